"""One period's transform between the states of a mesh, and its derivative.

At each frequency u, the matrix M(u) = exp(period L(iu)) gives E[exp(iuX) f(v')] from
each state. A state of high variance forgets a high frequency at once, so the matrices
shrink as u grows, and most are tiny.

The gradient needs, for each frequency, the adjoint of A -> exp(A) applied to the derivative G by
M. The derivative of exp at A in the direction E is the integral over t from 0 to 1 of
exp(tA) E exp((1 - t)A). Its inner product with G is that of E with the same integral taken at the
transpose of A, in the direction G. So one forward derivative gives the adjoint, as in Al-Mohy and
Higham, "Computing the Fréchet derivative of the matrix exponential". L is linear in its weights, so
inner products with the operators finish the chain rule.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from jumpest._core._dual import Dual
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats
from jumpest.filters.mesh import _stencils
from jumpest.filters.mesh._generator import Generator
from jumpest.filters.mesh._mesh import Mesh

# A state is dropped at a frequency once its transform is below the rounding of the series.
_NEGLIGIBLE = 1e-11
# Taylor's series to degree 16, in four blocks of a polynomial in the fourth power.
_BLOCKS = np.array([[1 / math.factorial(4 * i + j) for j in range(5)] for i in range(4)])
_BLOCKS[:3, 4] = 0.0
# At this norm the series' first missing term, 1.5^17 / 17!, is 3e-12.
_LARGEST_NORM = 1.5
# The transform is interpolated from this many of the sampled frequencies.
POINTS = 12
# Matrices of one size are multiplied together, up to so many entries, which the cache holds.
_GROUP_ENTRIES = 20_000


@functools.lru_cache(maxsize=32)
def _derivatives(mesh: Mesh) -> dict[str, Floats]:
    return _stencils.operators(mesh.states, mesh.leap)


class Exponential:
    """exp of a stack of matrices by scaling and squaring, kept so that it can be differentiated."""

    def __init__(self, matrices: Complexes) -> None:
        norm = float(np.abs(matrices).sum(axis=2).max())
        if not norm < 1e12:
            raise ParameterError("The parameters are too extreme to filter: a rate overflows.")
        self.halvings = max(math.ceil(math.log2(norm / _LARGEST_NORM + 1e-300)), 0)
        self.powers = powers = np.empty((4, *matrices.shape), complex)
        np.multiply(matrices, 0.5**self.halvings, out=powers[0])
        for at, (left, right) in enumerate(((0, 0), (1, 0), (1, 1)), 1):
            np.matmul(powers[left], powers[right], out=powers[at])
        self.sums = sums = _combined(_BLOCKS[:, 1:], powers)
        sums.reshape(4, len(matrices), -1)[:, :, :: matrices.shape[1] + 1] += _BLOCKS[:, :1, None]
        for at in 2, 1, 0:
            sums[at] += powers[3] @ sums[at + 1]
        self.squares = [sums[0]]
        for _ in range(self.halvings):
            self.squares.append(self.squares[-1] @ self.squares[-1])

    def derivative(self, direction: Complexes) -> Complexes:
        """The derivative in `direction`. It is also the adjoint, between transposes."""
        powers = self.powers
        moved = np.empty_like(self.powers)
        np.multiply(direction, 0.5**self.halvings, out=moved[0])
        for at, (left, right) in enumerate(((0, 0), (1, 0), (1, 1)), 1):
            np.matmul(moved[left], powers[right], out=moved[at])
            moved[at] += powers[left] @ moved[right]
        sums = _combined(_BLOCKS[:, 1:], moved)
        for at in 2, 1, 0:
            sums[at] += powers[3] @ sums[at + 1]
            sums[at] += moved[3] @ self.sums[at + 1]
        change = sums[0]
        for square in self.squares[:-1]:
            change, half = square @ change, change @ square
            change += half
        return change


def _combined(weights: Floats, stack: Complexes) -> Complexes:
    flat = weights @ stack.reshape(len(stack), -1).view(float)
    return flat.view(complex).reshape(stack.shape)


class _Group(NamedTuple):
    """Neighbouring frequencies, on the first `size` states."""

    rows: slice
    size: int
    matrices: Complexes
    exponential: Exponential | None
    resolvent: Complexes | None


class Spectrum:
    """M(u) is `factor` times a matrix, for the first `count` frequencies of the mesh.

    Attributes
    ----------
    groups
        The matrices, in runs of equal size.
    rest
        period L(0), the generator of the state alone.
    """

    def __init__(self, generator: Generator, mesh: Mesh, keep: bool, quiet: bool = False) -> None:
        period = generator.period
        frequencies = mesh.sampled
        self.nodes = mesh.states
        self.period = period
        self.terms = terms = generator.operators(1j * frequencies, quiet)
        operators = dict(_derivatives(mesh))
        if "shift" in terms.weights:
            operators["shift"] = _stencils.shift(self.nodes, terms.leap, 0)
            operators["shift_slope"] = _stencils.shift(self.nodes, terms.leap, 1)
        self._rise = operators["rise"]
        zeros = np.zeros(len(frequencies), complex)
        names = [name for name in terms.weights if name != "resolvent"]
        self._basis = np.array(
            [operators[n] * scale for n in names for scale in (1.0, self.nodes[:, None])]
        )
        names += ["resolvent"] * (terms.pole is not None)
        self._duals = [Dual.of(c) for name in names for c in terms.weights[name].row(1)[::-1]]
        self._weights = period * np.array([dual.value + zeros for dual in self._duals]).T
        self.scalar = period * generator.scalar(1j * mesh.frequencies, quiet)
        self.factor = np.exp(self.scalar.value)
        # The most that the factor comes to, wherever a sampled frequency is still used.
        envelope = np.maximum.accumulate(np.abs(self.factor)[::-1])[::-1]
        envelope = np.interp(
            np.append(np.zeros(POINTS // 4), frequencies), mesh.frequencies, envelope
        )
        self.groups: list[_Group] = []
        self.count = 0
        size = len(self.nodes)
        while size and self.count < len(frequencies):
            together = min(4 + self.count // 8, 2 + _GROUP_ENTRIES // size**2)
            rows = slice(self.count, min(self.count + together, len(frequencies)))
            matrices, resolvent = self._generator(rows, size)
            if not self.count:
                self.rest = matrices[0].real.copy()
            exponential = Exponential(matrices)
            result = exponential.squares[-1]
            self.count = rows.stop
            kept = (exponential, resolvent) if keep else (None, None)
            self.groups.append(_Group(rows, size, result, *kept))
            last = np.abs(result[-1])
            fading = envelope[rows.stop - 1]
            echo = generator.echo(self.nodes[:size], frequencies[rows.stop - 1])
            alive = (np.maximum(last.max(axis=0), last.max(axis=1)) + echo) * fading > _NEGLIGIBLE
            size = min(int(np.flatnonzero(alive)[-1]) // 4 * 4 + 4, size) if alive.any() else 0

    def _generator(self, rows: slice, size: int) -> tuple[Complexes, Complexes | None]:
        basis = self._basis[:, :size, :size]
        weights = self._weights[rows]
        matrices = (weights[:, : len(basis)] @ basis.reshape(len(basis), -1)).reshape(
            -1, size, size
        )
        if self.terms.pole is None:
            return matrices, None
        resolvent = np.linalg.inv(
            self.terms.pole.value[rows, None, None] * np.eye(size) - self._rise[:size, :size]
        )
        matrices += self._rates(rows, size) * resolvent
        return matrices, resolvent

    def _rates(self, rows: slice, size: int) -> Complexes:
        """What multiplies each row of the resolvent."""
        weights = self._weights[rows]
        return (weights[:, -2:-1] + weights[:, -1:] * self.nodes[:size])[:, :, None]

    def row_sums(self) -> Complexes:
        """The row sums of the matrices, as (sampled frequencies, states)."""
        sums = np.zeros((len(self._weights), len(self.nodes)), complex)
        for group in self.groups:
            sums[group.rows, : group.size] = group.matrices.sum(axis=2)
        return sums

    def pull_back(
        self, adjoints: list[Complexes], by_rest: Floats, by_scalar: Complexes
    ) -> dict[str, float]:
        """The gradient, from the derivatives by the matrices, by `rest` and by `scalar`."""
        by_weights = np.zeros((self.count, len(self._duals)), complex)
        by_pole = np.zeros(self.count, complex)
        for (rows, size, _, exponential, resolvent), adjoint in zip(
            self.groups, adjoints, strict=True
        ):
            assert exponential is not None
            pulled = exponential.derivative(adjoint.transpose(0, 2, 1)).transpose(0, 2, 1)
            if rows.start == 0:
                pulled[0] += by_rest
            basis = self._basis[:, :size, :size].reshape(len(self._basis), -1)
            by_weights[rows, : len(basis)] = pulled.reshape(len(pulled), -1) @ basis.T
            if resolvent is not None:
                by_row = np.einsum("kij,kij->ki", pulled, resolvent)
                by_weights[rows, -2] = by_row.sum(axis=1)
                by_weights[rows, -1] = by_row @ self.nodes[:size]
                by_pole[rows] = -np.einsum(
                    "kij,kij->k", pulled * self._rates(rows, size), resolvent @ resolvent
                )
        pairs = [(self.scalar, by_scalar), (Dual.of(self.terms.pole), by_pole)]
        pairs += zip(self._duals, self.period * by_weights.T, strict=True)
        gradient: dict[str, float] = {}
        for dual, adjoint in pairs:
            for name, slope in dual.slopes.items():
                part = slope[: len(adjoint)] if np.ndim(slope) else slope
                gradient[name] = gradient.get(name, 0.0) + float((adjoint * part).sum().real)
        return gradient
