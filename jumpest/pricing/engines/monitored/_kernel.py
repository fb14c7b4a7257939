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
from jumpest.pricing.engines._events import move_transform
from jumpest.pricing.engines._filon import (
    NODES,
    TO_BESSEL_COEFFICIENTS,
    doubling_edges,
    panel_weights,
)
from jumpest.pricing.engines._lewis import OSCILLATION_MARGIN
from jumpest.pricing.engines.monitored._basis import Basis, PeriodTerms

_MAX_PANELS = 200
_MAX_CHUNK_WEIGHTS = 100_000
_NEGLIGIBLE_VALUE = 1e-13
_TO_LEGENDRE = np.linalg.inv(np.polynomial.legendre.legvander(NODES, len(NODES) - 1))


class _KernelPanels:
    """Legendre series of K on panels, each with its rotation taken out."""

    def __init__(self, basis: Basis, tolerance: float) -> None:
        self._basis = basis
        self._tolerance = tolerance
        self.error = 0.0
        self.panels: list[tuple[float, float, float, Complexes]] = []
        self.end = 0.0
        self._has_decayed = False
        law = basis.process._jump_law
        # Jumps of nearly one size make K recur, so a low stretch is not yet its end.
        self._oscillation_end = (
            OSCILLATION_MARGIN * law._jump_sizes.oscillation_limit if law else 0.0
        )

    def extend(self, max_frequency: float) -> None:
        """Cover the frequencies up to `max_frequency`, or up to where K has decayed."""
        while self.end < max_frequency and not self._has_decayed:
            typical = 1 / self._basis.deviation
            if self.end:
                edges = self.end * np.array([1.0, 2.0 if self.end < self._oscillation_end else 3.0])
            else:
                edges = typical * np.array([0, 1 / 16, 1 / 2, 2, 6])
            low = edges[:-1]
            high = edges[1:]
            self.end = float(edges[-1])
            while len(low):
                low, high = self._sample(low, high)
            self.panels.sort(key=lambda panel: panel[0])
            self._has_decayed = (
                self._last_modulus < self._allowed_error(self.end)
                and self.end > self._oscillation_end
            )

    def _allowed_error(self, u: Floats | float) -> Floats | float:
        """An error recurs at each date, unless its frequency is one that the periods smooth out."""
        return self._tolerance * (1 / self._basis.steps + (u * self._basis.deviation) ** 2 / 4)

    def _sample(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Keep the panels that are smooth enough, and give the halves of the others."""
        centre = (high + low) / 2
        half_width = (high - low) / 2
        offsets = half_width[:, None] * NODES
        # One more point, a small step from the first node, shows how fast the phase turns.
        step = np.minimum(half_width / 20, 0.03)
        u = centre[:, None] + np.column_stack([offsets, offsets[:, 0] + step])
        propagated = self._basis.propagate(0.5 + 1j * u.ravel())
        raw = propagated.reshape(*u.shape, -1)
        rotation = np.angle((raw[:, -1] * raw[:, 0].conj()).sum(axis=1)) / step
        demodulated = raw[:, :-1] * np.exp(-1j * rotation[:, None] * offsets)[:, :, None]
        series = _TO_LEGENDRE @ demodulated
        error_ratio = np.abs(series[:, -2:]).max(axis=(1, 2)) / self._allowed_error(low)
        if high.max() == self.end:
            self._last_modulus = np.abs(raw[high.argmax(), -4:-1]).max()
        split = (error_ratio > 1) & (len(self.panels) + 2 * len(low) < _MAX_PANELS)
        for panel in np.flatnonzero(~split):
            terms = self._basis.to_basis(series[panel].reshape(len(NODES), *propagated.shape[1:]))
            self.panels.append((low[panel], high[panel], rotation[panel], terms))
            self.error = max(self.error, error_ratio[panel] * self._tolerance)
        return np.append(low[split], centre[split]), np.append(centre[split], high[split])


class PeriodKernel:
    """K(s) as (1 + size, size): a row for the state now, and one for each basis function.

    `deviation` is the typical size of a return, and `growth` is E exp(X). Each period
    adds its entry of `periods` to that X.
    """

    def __init__(self, basis: Basis, tolerance: float) -> None:
        self.size = len(basis)
        self.steps = basis.steps
        self.deviation = basis.deviation
        self.growth = math.exp(basis.process.mu * basis.period)
        self.shifts = basis.shifts
        self.periods = list(map(PeriodTerms, basis.shifts, basis.event_variances))
        self._event_variance = 0.0
        self.expansion = _KernelPanels(basis, tolerance)
        self._state_transition = basis.to_basis(basis.propagate(np.zeros(1, complex)))[0].real

    def truncated(self, size: int) -> Self:
        """The kernel of the first `size` functions alone."""
        smaller = copy.copy(self)
        smaller.size = size
        return smaller

    def with_event(self, variance: float) -> Self:
        """The kernel of a period whose events have this variance."""
        kernel = copy.copy(self)
        kernel._event_variance = variance  # noqa: SLF001
        return kernel

    @property
    def state_transition(self) -> Floats:
        """K(0), which moves the state alone."""
        return self._state_transition[: self.size + 1, : self.size]

    @property
    def forwards(self) -> Floats:
        """The expected price over the spot, now and at each date."""
        return np.append(1.0, (self.growth * np.exp(self.shifts)).cumprod())

    def inverse(
        self, x: Floats, spacing: float, integrands: Callable[[Complexes, Complexes], Complexes]
    ) -> Floats:
        """The inverse transform of `integrands`(s, K) at each x, times exp(x / 2).

        The result has the shape (x, columns).
        """
        nyquist = math.pi / spacing
        self.expansion.extend(1.5 * nyquist)
        cuts = np.union1d(doubling_edges(0.5, nyquist / 2)[:-1], nyquist * np.arange(2, 7) / 4)
        pieces = []
        values = []
        for low, high, rotation, terms in self.expansion.panels:
            edges = np.unique(np.append(cuts, low).clip(low, high))
            if low < cuts[-1]:
                centre = (edges[1:] + edges[:-1]) / 2
                half_width = np.diff(edges) / 2
                pieces.append([centre, half_width, np.full(len(half_width), rotation)])
                offsets = (centre - (high + low) / 2)[:, None] + half_width[:, None] * NODES
                series = np.polynomial.legendre.legvander(
                    offsets.ravel() * (2 / (high - low)), len(NODES) - 1
                )
                phases = np.exp(1j * rotation * (centre - (high + low) / 2)).repeat(len(NODES))
                kept = terms[:, : self.size + 1, : self.size].reshape(len(NODES), -1)
                values.append((series * phases[:, None]) @ kept)
        centre, half_width, rotation = np.hstack(pieces)
        u = (centre[:, None] + half_width[:, None] * NODES).ravel()
        filter_weights = (
            np.exp2(-(((u**2 + 0.25) / nyquist**2) ** 4)) * half_width.repeat(len(NODES)) / math.pi
        )
        filter_weights *= move_transform(
            np.asarray(0.5 + 1j * u, complex), self._event_variance
        ).real
        matrices = (np.concatenate(values) * filter_weights[:, None]).reshape(len(u), -1, self.size)
        columns = integrands(0.5 + 1j * u, matrices).reshape(len(half_width), len(NODES), -1)
        terms = (TO_BESSEL_COEFFICIENTS.T @ columns).reshape(len(u), -1)
        # With real and imaginary parts side by side, one real product gives the real part.
        stacked = np.stack([terms.real, -terms.imag], axis=1).reshape(2 * len(u), -1)
        chunks = np.array_split(-x, len(x) * len(u) // _MAX_CHUNK_WEIGHTS + 1)
        return np.concatenate(
            [
                panel_weights(centre, half_width, rotation, chunk).view(float) @ stacked
                for chunk in chunks
            ]
        )

    def masses(self, x: Floats, spacing: float) -> Floats:
        """The joint law of returns `x` on a lattice and the state's move, as (x, rows, size)."""
        densities = self.inverse(x, spacing, lambda _, matrices: matrices)
        return (spacing * np.exp(-x / 2)[:, None] * densities).reshape(len(x), -1, self.size)

    def compose_periods(self, transform: Callable[[PeriodTerms], Complexes]) -> Complexes:
        """Apply every period's matrix to the constant function, and return the value now.

        `transform` gives a period's matrix at each of some frequencies.
        """
        matrices = transform(self.periods[-1])
        composed = np.zeros(len(matrices), complex)
        active = np.arange(len(matrices))
        values = matrices[:, :, :1]
        for step in range(1, self.steps):
            # At each power of two, the frequencies whose values have vanished are dropped.
            if step.bit_count() == 1:
                kept = np.abs(values).max(axis=(1, 2)) > _NEGLIGIBLE_VALUE
                active = active[kept]
                matrices = matrices[kept]
                values = values[kept]
            if (period := self.periods[-1 - step]) != self.periods[-step]:
                matrices = transform(period)[active]
            values = matrices @ values[:, 1:]
        composed[active] = values[:, 0, 0]
        return composed
