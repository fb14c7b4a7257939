"""The latent state as a few coordinates, which the market's variances can determine.

A squared index, or a variance swap's rate, is an expected integral of the intensity and of the
Brownian variance. So it is linear in an affine state, and a table over a chain's states.
Coordinates are those of the physical process. A tilt may change their units, which
`variance_table` allows for.
"""

from abc import ABC, abstractmethod

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing.bridge._esscher import Premia, to_pricing
from jumpest.pricing.engines._variance import VIX_MATURITY, index_weights
from jumpest.processes._base import Process
from jumpest.processes._state import States
from jumpest.processes.affine._process import AffineProcess

# A state that moves the 30-day variance by less than this share of it has no effect.
_MIN_EFFECT = 1e-9
# A factor at 0 keeps this share of its usual variance, so that it can still be moved.
_VARIANCE_SHARE_AT_ZERO = 1e-3


class StateCoordinates(ABC):
    """The states that a process can be in. Arrays of points have the shape (dates, `size`)."""

    # The coordinates of the process's mean state.
    current: Floats
    # The lower bound of every coordinate is 0.
    upper_bounds: Floats
    # The standard deviation of each coordinate, up to a common factor.
    std: Floats

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return len(self.current)

    @abstractmethod
    def process_at(self, physical: Process, point: Floats) -> Process:
        """The process in the state with these coordinates."""

    @abstractmethod
    def mean_coordinates(self, weights: Floats | None, states: States) -> Floats:
        """The coordinates of the mean state on each date, from `StateLaw.as_arrays`."""

    @abstractmethod
    def variance_table(
        self, physical: Process, premia: Premia, maturities: Floats, is_swap: bool = False
    ) -> Floats:
        """The squared index, or the swap rate, under Q as a function of the state.

        It has a row for each maturity, and `variances` evaluates it.
        """

    @abstractmethod
    def variances(self, table: Floats, points: Floats) -> Floats:
        """The variances that `table` gives at `points`, as (dates, maturities)."""

    @abstractmethod
    def project(self, row: Floats, targets: Floats, points: Floats) -> Floats:
        """For each date, the state nearest to `points` at which a table's `row` gives `targets`."""

    def search_scales(self, row: Floats, variance: float) -> Floats:
        """`std`, scaled so that a step of that size changes the value of `row` by `variance`."""
        values = self.variances(row[None], np.vstack([np.zeros(self.size), np.diag(self.std)]))
        return self.std * variance / np.linalg.norm(values[1:] - values[0])


def _variance_coefficients(process: Process, maturities: Floats, is_swap: bool = False) -> Floats:
    """For each maturity, the coefficients that give the variance in `linear_functions`."""
    weights = index_weights(process, is_swap)
    integrals = process._rate_moments.integrated_rate_coefficients(maturities)
    pairs = zip(integrals, maturities, strict=True)
    return np.array([integral @ weights / maturity for integral, maturity in pairs])


class _AffineCoordinates(StateCoordinates):
    """The state of an affine process, as a non-negative combination of fixed directions.

    A row of a variance table holds the slope for each coordinate, and then the intercept.
    """

    def __init__(self, physical: AffineProcess) -> None:
        latent = physical._latent_state
        self._directions = latent.directions()
        self._vix_slopes = _variance_coefficients(physical, np.array([VIX_MATURITY]))[0, :-1]
        states, weights = latent.distribution()
        self.current = self.mean_coordinates(weights[None], states)[0]
        self.upper_bounds = np.full(self.size, np.inf)
        self.std = np.ones(self.size)
        self._typical_levels = self.std
        if self.size > 1:
            self.std = latent.monthly_std()
            means = np.nan_to_num(physical._affine_form.checked().long_run_mean)
            self._typical_levels = np.where(means > 0, means, self.std)

    def process_at(self, physical: Process, point: Floats) -> Process:
        return physical._latent_state.with_distribution(point[None] @ self._directions, np.ones(1))

    def mean_coordinates(self, weights: Floats | None, states: States) -> Floats:
        means = states @ np.eye(len(self._vix_slopes)) if weights is None else weights @ states
        if len(self._directions) < len(self._vix_slopes):
            # There is a single direction. The state along it is the one that has the same index.
            means = (means @ self._vix_slopes)[:, None] / (self._directions @ self._vix_slopes)
        return np.maximum(means, 0.0)

    def variance_table(
        self, physical: Process, premia: Premia, maturities: Floats, is_swap: bool = False
    ) -> Floats:
        # The image of a unit state shows how the change of measure rescales each factor.
        probe = self.process_at(physical, np.ones(self.size))
        pricing = to_pricing(probe, premia)
        before, after = (process._latent_state.distribution()[0][0] for process in (probe, pricing))
        rescaling = np.divide(after, before, out=np.ones(len(before)), where=before != 0)
        coefficients = _variance_coefficients(pricing, maturities, is_swap)
        slopes = coefficients[:, :-1] * rescaling @ self._directions.T
        intercepts = coefficients[:, -1]
        return np.column_stack([slopes, intercepts])

    def variances(self, table: Floats, points: Floats) -> Floats:
        slopes = table[:, :-1]
        intercepts = table[:, -1]
        return points @ slopes.T + intercepts

    def project(self, row: Floats, targets: Floats, points: Floats) -> Floats:
        # The likeliest step is along the factors' variances times the slopes. A factor's variance
        # grows with its level, so an intensity that no jump has raised stays low. A coordinate
        # that reaches 0 stays there, and the others go on.
        slopes = row[:-1]
        intercept = row[-1]
        direction = self.std**2 * slopes * (points / self._typical_levels + _VARIANCE_SHARE_AT_ZERO)
        for _ in range(self.size):
            shortfalls = targets - intercept - points @ slopes
            gains = direction @ slopes
            steps = np.divide(shortfalls, gains, out=np.zeros(len(shortfalls)), where=gains > 0)
            points = np.maximum(points + steps[:, None] * direction, 0.0)
            direction = direction * (points > 0)
        return points


class _MarkovChainCoordinates(StateCoordinates):
    """The state of a chain, as a fractional position between two neighbouring states.

    A row of a variance table holds the variance in each state.
    """

    def __init__(self, physical: Process) -> None:
        _, probabilities = physical._latent_state.distribution()
        self._positions = np.arange(len(probabilities), dtype=float)
        self.current = probabilities[None] @ self._positions
        self.upper_bounds = self._positions[-1:]
        self.std = np.ones(1)

    def process_at(self, physical: Process, point: Floats) -> Process:
        probabilities = np.maximum(1 - np.abs(self._positions - point[0]), 0.0)
        return physical._latent_state.with_distribution(None, probabilities)

    def mean_coordinates(self, weights: Floats | None, states: States) -> Floats:
        assert weights is not None
        return weights @ self._positions[:, None]

    def variance_table(
        self, physical: Process, premia: Premia, maturities: Floats, is_swap: bool = False
    ) -> Floats:
        return _variance_coefficients(to_pricing(physical, premia), maturities, is_swap)

    def variances(self, table: Floats, points: Floats) -> Floats:
        return np.column_stack([np.interp(points[:, 0], self._positions, row) for row in table])

    def project(self, row: Floats, targets: Floats, points: Floats) -> Floats:
        return np.interp(targets, np.maximum.accumulate(row), self._positions)[:, None]


def state_coordinates(physical: Process) -> StateCoordinates | None:
    """The coordinates of a process's state, or None if no state affects its variance."""
    row = _variance_coefficients(physical, np.array([VIX_MATURITY]))[0]
    if isinstance(physical, AffineProcess):
        has_effect = np.abs(physical._latent_state.directions() @ row[:-1]).max() > 0
        return _AffineCoordinates(physical) if has_effect else None
    has_effect = np.ptp(row) > _MIN_EFFECT * row.max()
    return _MarkovChainCoordinates(physical) if has_effect else None
