"""A few functions of the latent state that span the values of contracts.

A value is a mixture of the process's own transforms, E[exp(sX) | state], over frequencies and
horizons. So the basis is chosen greedily among those. A period takes each of them to another that
the process knows exactly, and only the projection back onto the basis is approximate. It is
weighted by the law of the state, so the Feller condition and the grid's ends play no part.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Complexes, Floats
from jumpest.pricing.engines._variance import typical_volatility
from jumpest.processes._base import Process

# A function's residual from the basis is rounding error if it is below this share of its norm.
_ROUNDING_SHARE = 3e-8
# Periods with one forward rate and equal events are then the very same, and can share their work.
_SHIFT_DIGITS = 12
# The most values of transforms that are held at once.
_MAX_CHUNK_VALUES = 400_000


class PeriodTerms(NamedTuple):
    """What a period adds to the process's return: the curves' `shift`, and its events' move."""

    shift: float
    event_variance: float


class Basis:
    """Orthonormal functions for `steps` periods from `start`, of which the first is constant.

    Each period's return is the process's own plus one of `shifts`, and plus the move of its events.
    Neither depends on the state, so neither changes the basis.
    """

    def __init__(
        self, process: Process, start: float, period: float, shifts: Floats, event_variances: Floats
    ) -> None:
        steps = len(shifts)
        self.shifts = shifts.round(_SHIFT_DIGITS)
        self.event_variances = event_variances.round(_SHIFT_DIGITS)
        self.process = process
        self._transform = process._return_transform
        self.start = start
        self.period = period
        self.steps = steps
        self.deviation = typical_volatility(process, start + period * steps) * math.sqrt(period)
        dates = start + period * np.unique(np.round(np.linspace(1, steps**0.5, 8) ** 2))
        self._nodes, weights = process._latent_state.covering_distribution(dates)
        self._root_weights = np.sqrt(weights)
        self._candidates = self._transform.transform_exponents(np.zeros(1, complex), period)
        self._importance = np.ones(1)
        if len(weights) > 1 and steps > 1:
            self._generate_candidates()
        self._residuals = self._weighted_values(self._candidates)
        self._norms = np.linalg.norm(self._residuals, axis=1)
        # `_coefficients` gives each function from the chosen candidates and their conjugates.
        self._chosen = self._candidates[..., :1]
        self._coefficients = np.ones((1, 1), complex)
        self._functions = self._root_weights[None]
        self._residuals = self._residuals - np.outer(
            self._residuals @ self._root_weights, self._root_weights
        )
        self.is_complete = False

    def __len__(self) -> int:
        return len(self._functions)

    def _weighted_values(self, exponents: Complexes) -> Complexes:
        """The transforms at each state of the grid, times the root of that state's weight."""
        return (
            self._transform.transform_given_state(exponents, 0.0, self._nodes) * self._root_weights
        )

    def _generate_candidates(self) -> None:
        """Add the transforms at many frequencies and horizons, with low frequencies favoured."""
        total_deviation = self.deviation * self.steps**0.5
        parts = [self._candidates]
        frequencies = [np.zeros(1)]
        for periods in np.unique(np.geomspace(1, self.steps, 4).round()):
            u = np.geomspace(0.2 / total_deviation, 60 / (self.deviation * periods**0.5), 24)
            exponents = self._transform.transform_exponents(0.5 + 1j * u, periods * self.period)
            # A contract that acts at each date mixes one frequency with another that follows it.
            other_u = np.roll(u, 3) * np.resize([1, -1], len(u))
            composed = self._transform.transform_exponents(
                0.5 + 1j * other_u, self.period, followed_by=exponents
            )
            parts += [exponents, composed]
            frequencies += [u, np.maximum(u, np.abs(other_u))]
        self._candidates = np.concatenate(parts, axis=-1)
        self._importance = 1 / (1 + np.concatenate(frequencies) * total_deviation)

    def grow(self, size: int) -> None:
        """Add functions until there are `size`, or no candidate has anything to add."""
        while len(self) < size and not self.is_complete:
            residual_norms = np.linalg.norm(self._residuals, axis=1)
            rounding = 2 * _ROUNDING_SHARE * np.maximum(self._norms, 1e-3)
            gains = np.where(residual_norms > rounding, residual_norms, 0.0)
            self.is_complete = not gains.any()
            if not self.is_complete:
                self._add_candidate_to_basis(int((gains * self._importance).argmax()))

    def _add_candidate_to_basis(self, index: int) -> None:
        """Orthonormalise a candidate's real and imaginary parts, by two passes of Gram-Schmidt."""
        exponents = self._candidates[..., index : index + 1]
        self._chosen = np.concatenate([self._chosen, exponents, exponents.conj()], axis=-1)
        self._coefficients = np.pad(self._coefficients, ((0, 2), (0, 0)))
        values = self._weighted_values(exponents)[0]
        # The phase puts the larger part of the residual into the first of the two functions.
        phase = np.exp(-0.5j * np.angle(self._residuals[index] @ self._residuals[index]))
        for rotation in (phase, -1j * phase):
            function = (rotation * values).real
            coefficients = np.zeros(len(self._coefficients), complex)
            coefficients[-2:] = rotation / 2, rotation.conjugate() / 2
            for _ in range(2):
                projections = self._functions @ function
                function = function - projections @ self._functions
                coefficients = coefficients - self._coefficients @ projections
            if (size := np.linalg.norm(function)) > _ROUNDING_SHARE * self._norms[index]:
                function = function / size
                self._functions = np.vstack([self._functions, function])
                self._coefficients = np.column_stack([self._coefficients, coefficients / size])
                self._residuals = self._residuals - np.outer(self._residuals @ function, function)
        self._norms[index] = math.inf

    def propagate(self, s: Complexes) -> Complexes:
        """E[exp(sX) f(next state)] for each chosen candidate f, as (s, 1 + functions, candidates).

        The first row is the value now for the first period, and the others are coordinates.
        """
        count = self._chosen.shape[-1]
        blocks = []
        chunk_count = len(s) * count * len(self._root_weights) // _MAX_CHUNK_VALUES + 1
        for chunk in np.array_split(s, chunk_count):
            following = np.tile(self._chosen, len(chunk))
            exponents = self._transform.transform_exponents(
                chunk.repeat(count), self.period, followed_by=following
            )
            current = self._transform.transform_given_current_state(exponents, self.start)
            coordinates = self._weighted_values(exponents) @ self._functions.T
            blocks.append(np.column_stack([current, coordinates]))
        return np.concatenate(blocks).reshape(len(s), count, -1).transpose(0, 2, 1)

    def to_basis(self, propagated: Complexes) -> Complexes:
        """The result of `propagate` for the basis functions themselves."""
        combined = propagated.reshape(-1, len(self._coefficients)) @ self._coefficients
        return combined.reshape(*propagated.shape[:2], -1)
