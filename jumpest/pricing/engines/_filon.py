"""Fourier integrals of smooth functions over the half line, to a stated error.

The line is cut into panels that double in length. On each, the function's own rotation is
taken out and the rest is expanded in Legendre polynomials, whose Fourier integrals are spherical
Bessel functions. So the nodes depend on the function alone, and not on how fast exp(iuk) turns.
A panel is halved until its last coefficients vanish, and panels are added until the tail does.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jumpest._core._jit import inlined, kernel
from jumpest._core._typing import Complexes, Floats, Ints

_ORDER = 20
_MAX_PANELS = 600
NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
# From values at the nodes to the coefficient of each Bessel function.
TO_BESSEL_COEFFICIENTS = np.polynomial.legendre.legvander(NODES, _ORDER - 1) * np.outer(
    _WEIGHTS, (2 * np.arange(_ORDER) + 1) * 1j ** np.arange(_ORDER)
)
_TO_VALUES = np.linalg.inv(TO_BESSEL_COEFFICIENTS)
_MIDDLE = _ORDER // 2
# Above this argument, the upward recurrence for the Bessel functions is accurate enough.
_MIN_UPWARD_ARGUMENT = 12
# A panel is dropped if all its terms are below this share of the tolerance.
_NEGLIGIBLE_SHARE = 1e-5

Integrand = Callable[[Floats, Ints], Complexes]


class Expansion(NamedTuple):
    """The Legendre expansions of several functions, or rows.

    Row r owns the panels from `first[r]` to `first[r + 1]`. On each panel, the function is a
    polynomial times exp(i `rotation` u), and `terms` has the coefficients of the Bessel functions
    in its Fourier integral. `error` estimates the error of each row's integral.
    """

    first: Ints
    centre: Floats
    half_width: Floats
    rotation: Floats
    terms: Complexes
    error: Floats

    def at(self, k: Floats, rows: Ints | None = None) -> Floats:
        """The real part of the integral of exp(iuk) f(u), for each k and its row."""
        rows = np.zeros(len(k), np.int64) if rows is None else rows
        return _integrals(
            self.first,
            self.centre,
            self.half_width,
            self.rotation,
            self.terms,
            np.array(k, dtype=float),
            rows,
        )

    def times(self, factor: Callable[[Floats, Ints], Floats]) -> "Expansion":
        """The expansion of each function times a factor that is smooth on every panel.

        `factor(u, rows)` takes the nodes as (panels, nodes), and the row of each panel.
        """
        u = self.centre[:, None] + self.half_width[:, None] * NODES
        values = (self.terms @ _TO_VALUES) * factor(u, self._owners)
        return self._replace(terms=np.asarray(values @ TO_BESSEL_COEFFICIENTS, complex))

    @property
    def _owners(self) -> Ints:
        return np.arange(len(self.first) - 1).repeat(np.diff(self.first))

    def integrate_others(
        self, functions: Callable[[Floats], Complexes], k: Floats, rows: Ints
    ) -> Floats:
        """The integrals of other functions on the same panels, as (k, functions).

        `functions(u)` gives their values as (functions, rows, u).
        """
        (centre, half_width), panel = np.unique(
            [self.centre, self.half_width], axis=1, return_inverse=True
        )
        values = functions((centre[:, None] + half_width[:, None] * NODES).ravel())
        values = values.reshape(*values.shape[:2], -1, _ORDER)[:, self._owners, panel.ravel()]
        demodulation = np.exp(-1j * np.outer(self.rotation * self.half_width, NODES))
        values *= demodulation * self.half_width[:, None]
        terms = (values.reshape(-1, _ORDER) @ TO_BESSEL_COEFFICIENTS).reshape(len(values), -1)
        integrals = np.zeros((len(k), len(values)))
        for row, (first, last) in enumerate(itertools.pairwise(self.first)):
            in_row = rows == row
            panels = slice(first, last)
            weights = panel_weights(
                self.centre[panels], self.half_width[panels], self.rotation[panels], k[in_row]
            )
            # The real part of a product, in real arithmetic.
            integrals[in_row] = (
                weights.view(float) @ terms[:, first * _ORDER : last * _ORDER].conj().view(float).T
            )
        return integrals


def expand(
    function: Integrand, count: int, tolerance: float, edges: Floats, max_frequency: float = 1e13
) -> Expansion:
    """Expand `count` functions, starting from the panels between `edges`.

    `function(u, rows)` gives the values of some of them, as (rows, u).
    """
    low = edges[:-1]
    high = edges[1:]
    end = float(edges[-1])
    active = np.ones((count, len(low)), bool)
    error = np.zeros(count)
    accepted = []
    # The count starts below 0, so that the initial panels do not use up the limit.
    panel_count = len(low) - 2 * len(edges)
    has_tail = np.ones(count, bool)
    while len(low):
        rows = np.flatnonzero(active.any(axis=1))
        active = active[rows]
        centre = (high + low) / 2
        half_width = (high - low) / 2
        values, rotation, terms = _expand_panels(function, rows, centre, half_width)
        truncation_error = np.abs(terms[:, :, -2:]).max(axis=2)
        panel_count += len(low)
        split = active & (truncation_error > tolerance) & (panel_count < _MAX_PANELS)
        error[rows] += np.where(active & ~split, truncation_error, 0.0).sum(axis=1)
        is_significant = np.abs(terms).max(axis=2) > _NEGLIGIBLE_SHARE * tolerance
        row, panel = np.nonzero(active & ~split & is_significant)
        accepted.append(
            (rows[row], centre[panel], half_width[panel], rotation[row, panel], terms[row, panel])
        )
        halved = split.any(axis=0)
        new_edges = np.zeros(0)
        if has_tail.any():
            # The last panel is the furthest. The integral of a tail that falls like 1 / u^2 is
            # its first value times u.
            tail = np.zeros(count)
            tail[rows] = np.abs(values[:, -1, -4:]).max(axis=1) * end * has_tail[rows]
            has_tail = (tail > tolerance) & (end < max_frequency)
            error += np.where(has_tail, 0.0, tail)
            if has_tail.any():
                new_edges = end * 2.0 ** np.arange(2 if tail.max() < 1e3 * tolerance else 4)
                end = float(new_edges[-1])
        low = np.concatenate([low[halved], centre[halved], new_edges[:-1]])
        high = np.concatenate([centre[halved], high[halved], new_edges[1:]])
        active = np.repeat(has_tail[:, None], len(low), axis=1)
        active[:, : 2 * halved.sum()] = False
        active[rows, : 2 * halved.sum()] = np.tile(split[:, halved], 2)
    owners, *columns = (np.concatenate(part) for part in zip(*accepted, strict=True))
    order = np.argsort(owners, kind="stable")
    first = owners[order].searchsorted(np.arange(count + 1))
    centre, half_width, rotation, terms = (column[order] for column in columns)
    return Expansion(first, centre, half_width, rotation, terms, np.nan_to_num(error, nan=math.inf))


def doubling_edges(first: float, last: float) -> Floats:
    """Edges at 0 and from `first`, doubling, to `last` or just beyond."""
    return np.append(0.0, first * 2.0 ** np.arange(max(math.ceil(math.log2(last / first)), 1) + 1))


def _expand_panels(
    function: Integrand, rows: Ints, centre: Floats, half_width: Floats
) -> tuple[Complexes, Floats, Complexes]:
    """For each row and panel: the values at the nodes, the rate of rotation, and the terms."""
    offsets = half_width[:, None] * NODES
    # One more point, a small step from the middle node, shows how fast the phase turns.
    step = np.minimum(half_width / 20, 0.03)
    u = centre[:, None] + np.column_stack([offsets, offsets[:, _MIDDLE] + step])
    values = function(u.ravel(), rows).reshape(len(rows), *u.shape)
    rotation = np.angle(values[:, :, -1] * values[:, :, _MIDDLE].conj()) / step
    values = values[:, :, :-1]
    demodulated = values * np.exp(-1j * (rotation[:, :, None] * offsets))
    terms = (demodulated.reshape(-1, _ORDER) @ TO_BESSEL_COEFFICIENTS).reshape(demodulated.shape)
    return values, rotation, terms * half_width[:, None]


@inlined
def _spherical_bessel(x: float, values: Floats) -> None:
    """Write the spherical Bessel functions j_n(x) into `values`, by their recurrence in n."""
    if abs(x) > _MIN_UPWARD_ARGUMENT:
        # The recurrence runs upward. The highest orders lose digits, but their terms are tiny.
        inverse = 1 / x
        below = math.cos(x) * inverse
        current = math.sin(x) * inverse
        for n in range(_ORDER):
            values[n] = current
            below, current = current, (2 * n + 1) * inverse * current - below
        return
    # Miller's recurrence runs downward for j_n / x^n, and is then scaled to a closed form.
    square = x * x
    above = 0.0
    current = 1e-30
    for n in range(_ORDER + int(1.3 * abs(x)), 0, -1):
        above, current = current, (2 * n + 1) * current - square * above
        values[min(n, _ORDER) - 1] = current
    if abs(x) < 1:
        scale = (math.sin(x) / x if x else 1.0) / current
    else:
        sine = x * current
        cosine = current - square * above
        scale = (math.sin(x) * sine + math.cos(x) * cosine) / (sine * sine + cosine * cosine)
    for n in range(_ORDER):
        values[n] *= scale
        scale *= x


@kernel
def panel_weights(centre: Floats, half_width: Floats, rotation: Floats, k: Floats) -> Complexes:
    """What multiplies each term of each panel in the integral against exp(iuk), for each k."""
    weights = np.empty((len(k), len(centre) * _ORDER), np.complex128)
    bessel = np.empty(_ORDER)
    for i in range(len(k)):
        for panel in range(len(centre)):
            _spherical_bessel(half_width[panel] * (k[i] + rotation[panel]), bessel)
            cosine = math.cos(centre[panel] * k[i])
            sine = math.sin(centre[panel] * k[i])
            for n in range(_ORDER):
                weights[i, panel * _ORDER + n] = complex(cosine * bessel[n], sine * bessel[n])
    return weights


@kernel
def _integrals(
    first: Ints,
    centre: Floats,
    half_width: Floats,
    rotation: Floats,
    terms: Complexes,
    k: Floats,
    rows: Ints,
) -> Floats:
    """The compiled loop of `Expansion.at`."""
    integrals = np.zeros(len(k))
    bessel = np.empty(_ORDER)
    for i in range(len(k)):
        for panel in range(first[rows[i]], first[rows[i] + 1]):
            _spherical_bessel(half_width[panel] * (k[i] + rotation[panel]), bessel)
            real = 0.0
            imag = 0.0
            angle = centre[panel] * k[i]
            for n in range(_ORDER):
                real += terms[panel, n].real * bessel[n]
                imag += terms[panel, n].imag * bessel[n]
            integrals[i] += real * math.cos(angle) - imag * math.sin(angle)
    return integrals
