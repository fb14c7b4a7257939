"""One period as a matrix function K(s) along Re s = 1/2, and its Fourier integrals.

K is sampled once, on panels that follow its own smoothness. An integral is over K times a filter
that removes what a lattice of a given spacing cannot hold. The filter is 1 at s = 0 and s = 1, so
on any lattice the probabilities sum to 1 and the price is a martingale. Nothing is periodic, so a
rare jump far beyond the lattice does not wrap around.
"""

import copy
import math
from collections.abc import Callable
from typing import Self

import numpy as np

from jumpest._core._typing import Complexes, Floats
from jumpest.pricing.engines._filon import ANALYSIS, NODES, doubling, waves
from jumpest.pricing.engines.monitored._basis import Basis

_MOST_PANELS = 200
_LEGENDRE = np.linalg.inv(np.polynomial.legendre.legvander(NODES, len(NODES) - 1))


class _Samples:
    """Legendre series of K on panels, each with its rotation taken out."""

    def __init__(self, basis: Basis, tolerance: float) -> None:
        self._basis = basis
        self._tolerance = tolerance
        self.error = 0.0
        self.panels: list[tuple[float, float, float, Complexes]] = []
        self.end = 0.0
        self._faded = False
        law = basis.process._jump_law
        # Jumps of nearly one size make K recur, so a low stretch is not yet its end.
        self._echo = 2.5 * law._jump_sizes.oscillation_limit if law else 0.0

    def extend(self, reach: float) -> None:
        """Cover the frequencies up to `reach`, or up to where K has faded."""
        while self.end < reach and not self._faded:
            typical = 1 / self._basis.deviation
            if self.end:
                edges = self.end * np.array([1.0, 2.0 if self.end < self._echo else 3.0])
            else:
                edges = typical * np.array([0, 1 / 16, 1 / 2, 2, 6])
            low = edges[:-1]
            high = edges[1:]
            self.end = float(edges[-1])
            while len(low):
                low, high = self._sample(low, high)
            self.panels.sort(key=lambda panel: panel[0])
            self._faded = self._last < self._allowed(self.end) and self.end > self._echo

    def _allowed(self, u: Floats | float) -> Floats | float:
        """An error recurs at each date, unless its frequency is one that the periods smooth out."""
        return self._tolerance * (1 / self._basis.steps + (u * self._basis.deviation) ** 2 / 4)

    def _sample(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Keep the panels that are smooth enough, and give the halves of the others."""
        centre = (high + low) / 2
        half = (high - low) / 2
        offsets = half[:, None] * NODES
        step = np.minimum(half / 20, 0.03)
        u = centre[:, None] + np.column_stack([offsets, offsets[:, 0] + step])
        moved = self._basis.moved(0.5 + 1j * u.ravel())
        raw = moved.reshape(*u.shape, -1)
        rotation = np.angle((raw[:, -1] * raw[:, 0].conj()).sum(axis=1)) / step
        series = _LEGENDRE @ (raw[:, :-1] * np.exp(-1j * rotation[:, None] * offsets)[:, :, None])
        missed = np.abs(series[:, -2:]).max(axis=(1, 2)) / self._allowed(low)
        if high.max() == self.end:
            self._last = np.abs(raw[high.argmax(), -4:-1]).max()
        split = (missed > 1) & (len(self.panels) + 2 * len(low) < _MOST_PANELS)
        for at in np.flatnonzero(~split):
            terms = self._basis.mixed(series[at].reshape(len(NODES), *moved.shape[1:]))
            self.panels.append((low[at], high[at], rotation[at], terms))
            self.error = max(self.error, missed[at] * self._tolerance)
        return np.append(low[split], centre[split]), np.append(centre[split], high[split])


class Period:
    """K(s) as (1 + size, size): a row for the state now, and one for each basis function.

    `deviation` is the typical size of a return, and `growth` is E exp(X). Each period
    adds one of `shifts` to that X.
    """

    def __init__(self, basis: Basis, tolerance: float) -> None:
        self.size = len(basis)
        self.steps = basis.steps
        self.deviation = basis.deviation
        self.growth = math.exp(basis.process.mu * basis.period)
        self.shifts = basis.shifts
        self.samples = _Samples(basis, tolerance)
        self._still = basis.mixed(basis.moved(np.zeros(1, complex)))[0].real

    def leading(self, size: int) -> Self:
        """The kernel of the first `size` functions alone."""
        smaller = copy.copy(self)
        smaller.size = size
        return smaller

    @property
    def still(self) -> Floats:
        """K(0), which moves the state alone."""
        return self._still[: self.size + 1, : self.size]

    @property
    def forwards(self) -> Floats:
        """The expected price over the spot, now and at each date."""
        return np.append(1.0, (self.growth * np.exp(self.shifts)).cumprod())

    def inverse(
        self, x: Floats, spacing: float, parts: Callable[[Complexes, Complexes], Complexes]
    ) -> Floats:
        """The inverse transform of `parts`(s, K) at each x, times exp(x / 2), as (x, columns)."""
        highest = math.pi / spacing
        self.samples.extend(1.5 * highest)
        cuts = np.union1d(doubling(0.5, highest / 2)[:-1], highest * np.arange(2, 7) / 4)
        pieces = []
        values = []
        for low, high, rotation, terms in self.samples.panels:
            edges = np.unique(np.append(cuts, low).clip(low, high))
            if low < cuts[-1]:
                centre = (edges[1:] + edges[:-1]) / 2
                half = np.diff(edges) / 2
                pieces.append([centre, half, np.full(len(half), rotation)])
                offsets = (centre - (high + low) / 2)[:, None] + half[:, None] * NODES
                series = np.polynomial.legendre.legvander(
                    offsets.ravel() * (2 / (high - low)), len(NODES) - 1
                )
                turned = np.exp(1j * rotation * (centre - (high + low) / 2)).repeat(len(NODES))
                kept = terms[:, : self.size + 1, : self.size].reshape(len(NODES), -1)
                values.append((series * turned[:, None]) @ kept)
        centre, half, rotation = np.hstack(pieces)
        u = (centre[:, None] + half[:, None] * NODES).ravel()
        filtered = np.exp2(-(((u**2 + 0.25) / highest**2) ** 4)) * half.repeat(len(NODES)) / math.pi
        matrices = (np.concatenate(values) * filtered[:, None]).reshape(len(u), -1, self.size)
        columns = parts(0.5 + 1j * u, matrices).reshape(len(half), len(NODES), -1)
        terms = (ANALYSIS.T @ columns).reshape(len(u), -1)
        # With real and imaginary parts side by side, one real product gives the real part.
        stacked = np.stack([terms.real, -terms.imag], axis=1).reshape(2 * len(u), -1)
        chunks = np.array_split(-x, len(x) * len(u) // 100_000 + 1)
        return np.concatenate(
            [waves(centre, half, rotation, chunk).view(float) @ stacked for chunk in chunks]
        )

    def masses(self, x: Floats, spacing: float) -> Floats:
        """The chances of returns `x` on a lattice, with the state's move, as (x, rows, size)."""
        found = self.inverse(x, spacing, lambda _, matrices: matrices)
        return (spacing * np.exp(-x / 2)[:, None] * found).reshape(len(x), -1, self.size)

    def through(self, transform: Callable[[float], Complexes]) -> Complexes:
        """The value now of the constant, after every period.

        For a period's shift, `transform` gives its matrix at each of some frequencies.
        """
        matrices = transform(self.shifts[-1])
        found = np.zeros(len(matrices), complex)
        live = np.arange(len(matrices))
        values = matrices[:, :, :1]
        for step in range(1, self.steps):
            if step & (step - 1) == 0:
                kept = np.abs(values).max(axis=(1, 2)) > 1e-13
                live = live[kept]
                matrices = matrices[kept]
                values = values[kept]
            if (shift := self.shifts[-1 - step]) != self.shifts[-step]:
                matrices = transform(shift)[live]
            values = matrices @ values[:, 1:]
        found[live] = values[:, 0, 0]
        return found
