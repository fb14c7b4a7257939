"""The latent state as a few coordinates, which a market's variances can set.

An index squared, or a variance swap's rate, is an expected integral of the intensity and of the
Brownian variance. So it is a straight line in an affine state, and a table over a chain's states.
Coordinates are those of the physical process. A tilt may change their units, which `table` allows
for.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing.bridge._esscher import Premia, to_pricing
from jumpest.pricing.engines._variance import VIX_MATURITY, index_weights
from jumpest.processes._base import Process
from jumpest.processes.affine._process import AffineProcess

# A state that moves the 30-day variance by less than this share of it has no effect.
_NO_EFFECT = 1e-9
# A factor at 0 keeps this share of its usual variance, so that it can be moved.
_AT_ZERO = 1e-3


class State(ABC):
    """The states that a process can be in. Arrays of coordinates are (dates, `size`)."""

    # The coordinates of the process's mean state, and their limits, which start from 0.
    now: Floats
    highest: Floats
    # How far each coordinate typically lies from its mean, up to a common factor.
    spread: Floats

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return len(self.now)

    @abstractmethod
    def placed(self, physical: Process, point: Floats) -> Process:
        """The process in the state with these coordinates."""

    @abstractmethod
    def filtered(self, weights: Floats | None, states: Any) -> Floats:
        """The coordinates of the means of a filter's laws."""

    @abstractmethod
    def table(self, physical: Process, premia: Premia, years: Floats, swaps: Any = False) -> Floats:
        """What gives the squared index, or the swap rate, under Q: a row for each maturity."""

    @abstractmethod
    def variances(self, table: Floats, points: Floats) -> Floats:
        """Those variances, as (dates, maturities)."""

    @abstractmethod
    def nearest(self, row: Floats, wanted: Floats, points: Floats) -> Floats:
        """For each date, the state closest to `points` at which a `row` gives the variance."""

    def reach(self, row: Floats, wanted: float) -> Floats:
        """`spread`, scaled so that it moves the variance of `row` by `wanted`."""
        ends = self.variances(row[None], np.vstack([np.zeros(self.size), np.diag(self.spread)]))
        return self.spread * wanted / np.linalg.norm(ends[1:] - ends[0])


def _columns(pricing: Process, years: Floats, swaps: Any) -> Floats:
    """For each maturity, what `LatentState.linear_functions` turns into the variance."""
    rows = zip(years, np.broadcast_to(swaps, len(years)), strict=True)
    columns = pricing._rate_moments.integrated_rate_coefficients(years)
    return np.array(
        [c @ index_weights(pricing, swap) / t for c, (t, swap) in zip(columns, rows, strict=True)]
    )


class _Factors(State):
    """The state of an affine process, as a sum of directions that it can move in from 0."""

    def __init__(self, physical: AffineProcess) -> None:
        self._directions = physical._latent_state.directions()
        self._index = _columns(physical, np.array([VIX_MATURITY]), False)[0, :-1]
        states, weights = physical._latent_state.distribution()
        self.now = self.filtered(weights[None], states)[0]
        self.highest = np.full(self.size, np.inf)
        self.spread = np.ones(self.size)
        self._usual = self.spread
        if self.size > 1:
            self.spread = physical._latent_state.monthly_std()
            means = np.nan_to_num(physical._affine_form.checked().long_run_mean)
            self._usual = np.where(means > 0, means, self.spread)

    def placed(self, physical: Process, point: Floats) -> Process:
        return physical._latent_state.with_distribution(point[None] @ self._directions, np.ones(1))

    def filtered(self, weights: Floats | None, states: Any) -> Floats:
        means = states @ np.eye(len(self._index)) if weights is None else weights @ states
        if len(self._directions) < len(self._index):
            # Along a single direction, the state that has the same index.
            means = (means @ self._index)[:, None] / (self._directions @ self._index)
        return np.maximum(means, 0.0)

    def table(self, physical: Process, premia: Premia, years: Floats, swaps: Any = False) -> Floats:
        probe = self.placed(physical, np.ones(self.size))
        pricing = to_pricing(probe, premia)
        before, after = (process._latent_state.distribution()[0][0] for process in (probe, pricing))
        units = np.divide(after, before, out=np.ones(len(before)), where=before != 0)
        columns = _columns(pricing, years, swaps)
        return np.column_stack([columns[:, :-1] * units @ self._directions.T, columns[:, -1]])

    def variances(self, table: Floats, points: Floats) -> Floats:
        return points @ table[:, :-1].T + table[:, -1]

    def nearest(self, row: Floats, wanted: Floats, points: Floats) -> Floats:
        # The likeliest step is along the variances times the slopes, and a factor's variance grows
        # with its level. So an intensity that no jump has raised stays low. A coordinate that
        # reaches 0 stays there, and the others go on.
        slopes = row[:-1]
        found = points
        push = self.spread**2 * slopes * (points / self._usual + _AT_ZERO)
        for _ in range(self.size):
            gaps = wanted - row[-1] - found @ slopes
            gains = push @ slopes
            steps = np.divide(gaps, gains, out=np.zeros(len(gaps)), where=gains > 0)
            found = np.maximum(found + steps[:, None] * push, 0.0)
            push = push * (found > 0)
        return found


class _StateOfChain(State):
    """The state of a chain, as a place between two neighbours that share the probability."""

    def __init__(self, physical: Process) -> None:
        law = physical._latent_state.distribution()[1]
        self._places = np.arange(len(law), dtype=float)
        self.now = law[None] @ self._places
        self.highest = self._places[-1:]
        self.spread = np.ones(1)

    def placed(self, physical: Process, point: Floats) -> Process:
        return physical._latent_state.with_distribution(
            None, np.maximum(1 - np.abs(self._places - point[0]), 0.0)
        )

    def filtered(self, weights: Any, states: Any) -> Floats:
        return weights @ self._places[:, None]

    def table(self, physical: Process, premia: Premia, years: Floats, swaps: Any = False) -> Floats:
        return _columns(to_pricing(physical, premia), years, swaps)

    def variances(self, table: Floats, points: Floats) -> Floats:
        return np.column_stack([np.interp(points[:, 0], self._places, row) for row in table])

    def nearest(self, row: Floats, wanted: Floats, points: Floats) -> Floats:
        return np.interp(wanted, np.maximum.accumulate(row), self._places)[:, None]


def state_of(physical: Process) -> State | None:
    """The states of a process, or None if it has none that matters to its variance."""
    row = _columns(physical, np.array([VIX_MATURITY]), False)[0]
    if isinstance(physical, AffineProcess):
        moves = np.abs(physical._latent_state.directions() @ row[:-1]).max() > 0
        return _Factors(physical) if moves else None
    return _StateOfChain(physical) if np.ptp(row) > _NO_EFFECT * row.max() else None
