"""A few functions of the latent state that span the values of contracts.

A value is a mixture of the process's own transforms, E[exp(sX) | state], over frequencies and
horizons. So the basis is chosen greedily among those. A period takes each of them to another that
the process knows exactly, and only the projection back onto the basis is approximate. It is
weighted by the law of the state, so the Feller condition and the grid's ends play no part.
"""

import math

import numpy as np

from jumpest._core._typing import Complexes, Floats
from jumpest.pricing.engines._variance import typical_volatility
from jumpest.processes._base import Process

# What is left of a function, beside the basis so far, is rounding below this share of it.
_NOISE = 3e-8
# Periods with one forward rate then have the very same shift, and can share their work.
_SHIFT_DIGITS = 12


class Basis:
    """Orthonormal functions for `steps` periods from `start`, of which the first is constant.

    Each period's return is the process's own plus one of `shifts`.
    """

    def __init__(self, process: Process, start: float, period: float, shifts: Floats) -> None:
        steps = len(shifts)
        self.shifts = shifts.round(_SHIFT_DIGITS)
        self.process = process
        self.start = start
        self.period = period
        self.steps = steps
        self.deviation = typical_volatility(process, start + period * steps) * math.sqrt(period)
        dates = start + period * np.unique(np.round(np.linspace(1, steps**0.5, 8) ** 2))
        self._nodes, weights = process._latent_state.covering_distribution(dates)
        self._roots = np.sqrt(weights)
        self._candidates = process._return_transform.transform_exponents(
            np.zeros(1, complex), period
        )
        self._importance = np.ones(1)
        if len(weights) > 1 and steps > 1:
            self._add_candidates()
        self._left = self._values(self._candidates)
        self._sizes = np.linalg.norm(self._left, axis=1)
        # Each function is `_mix` of the chosen candidates and their conjugates.
        self._chosen = self._candidates[..., :1]
        self._mix = np.ones((1, 1), complex)
        self._functions = self._roots[None]
        self._left = self._left - np.outer(self._left @ self._roots, self._roots)
        self.complete = False

    def __len__(self) -> int:
        return len(self._functions)

    def _values(self, over: Complexes) -> Complexes:
        return (
            self.process._return_transform.transform_given_state(over, 0.0, self._nodes)
            * self._roots
        )

    def _add_candidates(self) -> None:
        whole = self.deviation * self.steps**0.5
        parts = [self._candidates]
        frequencies = [np.zeros(1)]
        for periods in np.unique(np.geomspace(1, self.steps, 4).round()):
            u = np.geomspace(0.2 / whole, 60 / (self.deviation * periods**0.5), 24)
            over = self.process._return_transform.transform_exponents(
                0.5 + 1j * u, periods * self.period
            )
            # A contract that acts at each date mixes one frequency with another that follows it.
            turned = np.roll(u, 3) * np.resize([1, -1], len(u))
            parts += [
                over,
                self.process._return_transform.transform_exponents(
                    0.5 + 1j * turned, self.period, followed_by=over
                ),
            ]
            frequencies += [u, np.maximum(u, np.abs(turned))]
        self._candidates = np.concatenate(parts, axis=-1)
        self._importance = 1 / (1 + np.concatenate(frequencies) * whole)

    def grow(self, size: int) -> None:
        """Add functions until there are `size`, or no candidate has anything to add."""
        while len(self) < size and not self.complete:
            left = np.linalg.norm(self._left, axis=1)
            gains = np.where(left > 2 * _NOISE * np.maximum(self._sizes, 1e-3), left, 0.0)
            self.complete = not gains.any()
            if not self.complete:
                self._take(int((gains * self._importance).argmax()))

    def _take(self, at: int) -> None:
        over = self._candidates[..., at : at + 1]
        self._chosen = np.concatenate([self._chosen, over, over.conj()], axis=-1)
        self._mix, values = np.pad(self._mix, ((0, 2), (0, 0))), self._values(over)[0]
        # The larger part of what is new comes first.
        turn = np.exp(-0.5j * np.angle(self._left[at] @ self._left[at]))
        for share in (turn, -1j * turn):
            function = (share * values).real
            mix = np.zeros(len(self._mix), complex)
            mix[-2:] = share / 2, share.conjugate() / 2
            for _ in range(2):
                known = self._functions @ function
                function = function - known @ self._functions
                mix = mix - self._mix @ known
            if (size := np.linalg.norm(function)) > _NOISE * self._sizes[at]:
                function = function / size
                self._functions = np.vstack([self._functions, function])
                self._mix = np.column_stack([self._mix, mix / size])
                self._left = self._left - np.outer(self._left @ function, function)
        self._sizes[at] = math.inf

    def moved(self, s: Complexes) -> Complexes:
        """E[exp(sX) f(next state)] for each chosen candidate f, as (s, 1 + functions, candidates).

        The first row is the value now for the first period, and the others are coordinates.
        """
        count = self._chosen.shape[-1]
        found = []
        for part in np.array_split(s, len(s) * count * len(self._roots) // 400_000 + 1):
            then = np.tile(self._chosen, len(part))
            over = self.process._return_transform.transform_exponents(
                part.repeat(count), self.period, followed_by=then
            )
            now = self.process._return_transform.transform_given_current_state(over, self.start)
            found.append(np.column_stack([now, self._values(over) @ self._functions.T]))
        return np.concatenate(found).reshape(len(s), count, -1).transpose(0, 2, 1)

    def mixed(self, moved: Complexes) -> Complexes:
        """The result of `moved` for the basis functions themselves."""
        return (moved.reshape(-1, len(self._mix)) @ self._mix).reshape(*moved.shape[:2], -1)
