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
_MOST_PANELS = 600
NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
# From values at the nodes to the multiples of each Bessel function.
ANALYSIS = np.polynomial.legendre.legvander(NODES, _ORDER - 1) * np.outer(
    _WEIGHTS, (2 * np.arange(_ORDER) + 1) * 1j ** np.arange(_ORDER)
)
_MIDDLE = _ORDER // 2

Integrand = Callable[[Floats, Ints], Complexes]


class Expansion(NamedTuple):
    """Several functions, or rows. Row r owns the panels from `first[r]` to `first[r + 1]`."""

    first: Ints
    centre: Floats
    half: Floats
    rotation: Floats
    terms: Complexes
    error: Floats

    def at(self, k: Floats, rows: Ints | None = None) -> Floats:
        """The real part of the integral of exp(iuk) f(u), for each k and its row."""
        rows = np.zeros(len(k), np.int64) if rows is None else rows
        return _integrals(*self[:5], np.array(k, dtype=float), rows)

    def alike(self, functions: Callable[[Floats], Complexes], k: Floats, rows: Ints) -> Floats:
        """The same for other functions that these panels suit, as (k, functions).

        `functions(u)` gives their values as (functions, rows, u).
        """
        (centre, half), panel = np.unique([self.centre, self.half], axis=1, return_inverse=True)
        values = functions((centre[:, None] + half[:, None] * NODES).ravel())
        owner = np.arange(len(self.first) - 1).repeat(np.diff(self.first))
        values = values.reshape(*values.shape[:2], -1, _ORDER)[:, owner, panel.ravel()]
        values *= np.exp(-1j * np.outer(self.rotation * self.half, NODES)) * self.half[:, None]
        terms = (values.reshape(-1, _ORDER) @ ANALYSIS).reshape(len(values), -1)
        found = np.zeros((len(k), len(values)))
        for row, (first, last) in enumerate(itertools.pairwise(self.first)):
            chosen = rows == row
            own = slice(first, last)
            each = waves(self.centre[own], self.half[own], self.rotation[own], k[chosen])
            # The real part of a product, in real arithmetic.
            found[chosen] = (
                each.view(float) @ terms[:, first * _ORDER : last * _ORDER].conj().view(float).T
            )
        return found


def expand(
    function: Integrand, count: int, tolerance: float, edges: Floats, furthest: float = 1e13
) -> Expansion:
    """Expand `count` functions, starting from the panels between `edges`.

    `function(u, rows)` gives the values of some of them, as (rows, u).
    """
    low = edges[:-1]
    high = edges[1:]
    end = float(edges[-1])
    active = np.ones((count, len(low)), bool)
    error = np.zeros(count)
    kept = []
    spent = len(low) - 2 * len(edges)
    open_ended = np.ones(count, bool)
    while len(low):
        rows = np.flatnonzero(active.any(axis=1))
        active = active[rows]
        centre = (high + low) / 2
        half = (high - low) / 2
        values, rotation, terms = _analysed(function, rows, centre, half)
        missed = np.abs(terms[:, :, -2:]).max(axis=2)
        spent += len(low)
        split = active & (missed > tolerance) & (spent < _MOST_PANELS)
        error[rows] += np.where(active & ~split, missed, 0.0).sum(axis=1)
        row, panel = np.nonzero(active & ~split & (np.abs(terms).max(axis=2) > 1e-5 * tolerance))
        kept.append(
            (rows[row], centre[panel], half[panel], rotation[row, panel], terms[row, panel])
        )
        halved = split.any(axis=0)
        further = np.zeros(0)
        if open_ended.any():
            # The last panel is the furthest. A tail that falls like 1 / u^2 is the last value
            # times u.
            tail = np.zeros(count)
            tail[rows] = np.abs(values[:, -1, -4:]).max(axis=1) * end * open_ended[rows]
            open_ended = (tail > tolerance) & (end < furthest)
            error += np.where(open_ended, 0.0, tail)
            if open_ended.any():
                further = end * 2.0 ** np.arange(2 if tail.max() < 1e3 * tolerance else 4)
                end = float(further[-1])
        low = np.concatenate([low[halved], centre[halved], further[:-1]])
        high = np.concatenate([centre[halved], high[halved], further[1:]])
        active = np.repeat(open_ended[:, None], len(low), axis=1)
        active[:, : 2 * halved.sum()] = False
        active[rows, : 2 * halved.sum()] = np.tile(split[:, halved], 2)
    owners, *columns = (np.concatenate(part) for part in zip(*kept, strict=True))
    order = np.argsort(owners, kind="stable")
    first = owners[order].searchsorted(np.arange(count + 1))
    centre, half, rotation, terms = (column[order] for column in columns)
    return Expansion(first, centre, half, rotation, terms, np.nan_to_num(error, nan=math.inf))


def doubling(first: float, last: float) -> Floats:
    """Edges at 0 and from `first`, doubling, to `last` or just beyond."""
    return np.append(0.0, first * 2.0 ** np.arange(max(math.ceil(math.log2(last / first)), 1) + 1))


def _analysed(
    function: Integrand, rows: Ints, centre: Floats, half: Floats
) -> tuple[Complexes, Floats, Complexes]:
    offsets = half[:, None] * NODES
    step = np.minimum(half / 20, 0.03)
    u = centre[:, None] + np.column_stack([offsets, offsets[:, _MIDDLE] + step])
    values = function(u.ravel(), rows).reshape(len(rows), *u.shape)
    rotation = np.angle(values[:, :, -1] * values[:, :, _MIDDLE].conj()) / step
    values = values[:, :, :-1]
    still = values * np.exp(-1j * (rotation[:, :, None] * offsets))
    return (
        values,
        rotation,
        (still.reshape(-1, _ORDER) @ ANALYSIS).reshape(still.shape) * half[:, None],
    )


@inlined
def _bessel(x: float, found: Floats) -> None:
    """The spherical Bessel functions j_n(x)."""
    if abs(x) > 12:
        # Upward. The highest orders lose digits, but their terms are tiny.
        inverse = 1 / x
        below = math.cos(x) * inverse
        here = math.sin(x) * inverse
        for n in range(_ORDER):
            found[n] = here
            below, here = here, (2 * n + 1) * inverse * here - below
        return
    # Downward, for j_n / x^n, and then scaled to a closed form.
    square = x * x
    above = 0.0
    here = 1e-30
    for n in range(_ORDER + int(1.3 * abs(x)), 0, -1):
        above, here = here, (2 * n + 1) * here - square * above
        found[min(n, _ORDER) - 1] = here
    if abs(x) < 1:
        scale = (math.sin(x) / x if x else 1.0) / here
    else:
        sine = x * here
        cosine = here - square * above
        scale = (math.sin(x) * sine + math.cos(x) * cosine) / (sine * sine + cosine * cosine)
    for n in range(_ORDER):
        found[n] *= scale
        scale *= x


@kernel
def waves(centre: Floats, half: Floats, rotation: Floats, k: Floats) -> Complexes:
    """What multiplies each term of each panel in the integral against exp(iuk), for each k."""
    found = np.empty((len(k), len(centre) * _ORDER), np.complex128)
    bessel = np.empty(_ORDER)
    for at in range(len(k)):
        for panel in range(len(centre)):
            _bessel(half[panel] * (k[at] + rotation[panel]), bessel)
            cosine = math.cos(centre[panel] * k[at])
            sine = math.sin(centre[panel] * k[at])
            for n in range(_ORDER):
                found[at, panel * _ORDER + n] = complex(cosine * bessel[n], sine * bessel[n])
    return found


@kernel
def _integrals(
    first: Ints,
    centre: Floats,
    half: Floats,
    rotation: Floats,
    terms: Complexes,
    k: Floats,
    rows: Ints,
) -> Floats:
    found = np.zeros(len(k))
    bessel = np.empty(_ORDER)
    for at in range(len(k)):
        for panel in range(first[rows[at]], first[rows[at] + 1]):
            _bessel(half[panel] * (k[at] + rotation[panel]), bessel)
            real = 0.0
            imag = 0.0
            angle = centre[panel] * k[at]
            for n in range(_ORDER):
                real += terms[panel, n].real * bessel[n]
                imag += terms[panel, n].imag * bessel[n]
            found[at] += real * math.cos(angle) - imag * math.sin(angle)
    return found
