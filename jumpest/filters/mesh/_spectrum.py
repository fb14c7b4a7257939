"""One period's transform between the states of a mesh, and its derivative.

At each frequency u, the matrix M(u) = exp(period L(iu)) gives E[exp(iuX) f(v')] from
each state. A state of high variance damps a high frequency at once, so the matrices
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
# On a sparse mesh it is dropped below this, which errs less than the fewer frequencies do.
_NEGLIGIBLE_IF_SPARSE = 1e-6
# Taylor's series to degree 16, in four blocks of a polynomial in the fourth power.
_TAYLOR_BLOCKS = np.array([[1 / math.factorial(4 * i + j) for j in range(5)] for i in range(4)])
_TAYLOR_BLOCKS[:3, 4] = 0.0
# At this norm the series' first missing term, 1.5^17 / 17!, is 3e-12.
_MAX_NORM = 1.5
# The transform is interpolated from this many of the sampled frequencies.
FREQUENCY_POINTS = 12
# Matrices of one size are multiplied together, up to this many entries, which the cache holds.
_GROUP_ENTRIES = 20_000
# `powers[k]` is the power k + 1. Each triple says that the first is the product of the other two.
_POWER_PRODUCTS = (1, 0, 0), (2, 1, 0), (3, 1, 1)
# Each operator's weight is a constant plus a multiple of the state. The resolvent's two come last.
_RESOLVENT_CONSTANT = -2
_RESOLVENT_SLOPE = -1


@functools.lru_cache(maxsize=32)
def _fixed_operators(mesh: Mesh) -> dict[str, Floats]:
    return _stencils.operators(mesh.states, mesh.jump_size)


class MatrixExponential:
    """exp of a stack of matrices by scaling and squaring, kept so that it can be differentiated."""

    def __init__(self, matrices: Complexes) -> None:
        norm = float(np.abs(matrices).sum(axis=2).max())
        if not norm < 1e12:
            raise ParameterError("The parameters are too extreme to filter: a rate overflows.")
        self.squarings = max(math.ceil(math.log2(norm / _MAX_NORM + 1e-300)), 0)
        powers = np.empty((4, *matrices.shape), complex)
        self.powers = powers
        np.multiply(matrices, 0.5**self.squarings, out=powers[0])
        for index, left, right in _POWER_PRODUCTS:
            np.matmul(powers[left], powers[right], out=powers[index])
        sums = _linear_combinations(_TAYLOR_BLOCKS[:, 1:], powers)
        self.sums = sums
        # Add each block's constant term to the diagonal, and then sum the blocks by Horner's rule.
        diagonals = sums.reshape(4, len(matrices), -1)[:, :, :: matrices.shape[1] + 1]
        diagonals += _TAYLOR_BLOCKS[:, :1, None]
        for index in 2, 1, 0:
            sums[index] += powers[3] @ sums[index + 1]
        self.squares = [sums[0]]
        for _ in range(self.squarings):
            self.squares.append(self.squares[-1] @ self.squares[-1])

    @property
    def value(self) -> Complexes:
        """The exponential of each matrix."""
        return self.squares[-1]

    def derivative(self, direction: Complexes) -> Complexes:
        """The derivative in `direction`. It is also the adjoint, between transposes."""
        powers = self.powers
        power_changes = np.empty_like(self.powers)
        np.multiply(direction, 0.5**self.squarings, out=power_changes[0])
        for index, left, right in _POWER_PRODUCTS:
            np.matmul(power_changes[left], powers[right], out=power_changes[index])
            power_changes[index] += powers[left] @ power_changes[right]
        sums = _linear_combinations(_TAYLOR_BLOCKS[:, 1:], power_changes)
        for index in 2, 1, 0:
            sums[index] += powers[3] @ sums[index + 1]
            sums[index] += power_changes[3] @ self.sums[index + 1]
        change = sums[0]
        for square in self.squares[:-1]:
            right_term = change @ square
            change = square @ change
            change += right_term
        return change


def _linear_combinations(weights: Floats, stack: Complexes) -> Complexes:
    flat = weights @ stack.reshape(len(stack), -1).view(float)
    return flat.view(complex).reshape(stack.shape)


class FrequencyGroup(NamedTuple):
    """Neighbouring frequencies, on the first `size` states."""

    rows: slice
    size: int
    matrices: Complexes
    exponential: MatrixExponential | None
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

    def __init__(
        self, generator: Generator, mesh: Mesh, keep: bool, without_jumps: bool = False
    ) -> None:
        period = generator.period
        frequencies = mesh.sampled_frequencies
        self.nodes = mesh.states
        self.period = period
        terms = generator.operators(np.multiply(1j, frequencies), without_jumps)
        self.terms = terms
        operators = dict(_fixed_operators(mesh))
        if "shift" in terms.weights:
            operators["shift"] = _stencils.shift(self.nodes, terms.jump_size, 0)
            operators["shift_derivative"] = _stencils.shift(self.nodes, terms.jump_size, 1)
        self._upward = operators["upward"]
        zeros = np.zeros(len(frequencies), complex)
        names = [name for name in terms.weights if name != "resolvent"]
        self._basis = np.array(
            [operators[n] * scale for n in names for scale in (1.0, self.nodes[:, None])]
        )
        if terms.pole is not None:
            names.append("resolvent")
        self._duals = [Dual.of(c) for name in names for c in terms.weights[name].row(1)[::-1]]
        self._weights = period * np.array([dual.value + zeros for dual in self._duals]).T
        self.scalar = period * generator.scalar(np.multiply(1j, mesh.frequencies), without_jumps)
        self.factor = np.exp(self.scalar.value)
        # The most that the factor comes to, wherever a sampled frequency is still used.
        envelope = np.maximum.accumulate(np.abs(self.factor)[::-1])[::-1]
        envelope = np.interp(
            np.append(np.zeros(FREQUENCY_POINTS // 4), frequencies), mesh.frequencies, envelope
        )
        self.groups: list[FrequencyGroup] = []
        self.count = 0
        self._negligible = _NEGLIGIBLE_IF_SPARSE if mesh.resolution.is_sparse else _NEGLIGIBLE
        self._exponentiate(generator, frequencies, envelope, keep)

    def _exponentiate(
        self, generator: Generator, frequencies: Floats, envelope: Floats, keep: bool
    ) -> None:
        """Fill `groups` from the lowest frequency up, dropping states as they become negligible."""
        size = len(self.nodes)
        while self.count < len(frequencies):
            group_length = min(4 + self.count // 8, 2 + _GROUP_ENTRIES // size**2)
            rows = slice(self.count, min(self.count + group_length, len(frequencies)))
            matrices, resolvent = self._generator_matrices(rows, size)
            if not self.count:
                self.state_generator = matrices[0].real.copy()
            exponential = MatrixExponential(matrices)
            result = exponential.value
            self.count = rows.stop
            if keep:
                self.groups.append(FrequencyGroup(rows, size, result, exponential, resolvent))
            else:
                self.groups.append(FrequencyGroup(rows, size, result, None, None))
            last = np.abs(result[-1])
            factor_bound = envelope[rows.stop - 1]
            revival_bound = generator.revival_bound(self.nodes[:size], frequencies[rows.stop - 1])
            by_state = np.maximum(last.max(axis=0), last.max(axis=1)) + revival_bound
            significant = np.flatnonzero(by_state * factor_bound > self._negligible)
            if not len(significant):
                break
            # Sizes are rounded up to a multiple of four, so that more matrices share one.
            size = min(int(significant[-1]) // 4 * 4 + 4, size)

    def _generator_matrices(self, rows: slice, size: int) -> tuple[Complexes, Complexes | None]:
        basis = self._basis[:, :size, :size]
        weights = self._weights[rows]
        matrices = (weights[:, : len(basis)] @ basis.reshape(len(basis), -1)).reshape(
            -1, size, size
        )
        if self.terms.pole is None:
            return matrices, None
        resolvent = np.linalg.inv(
            self.terms.pole.value[rows, None, None] * np.eye(size) - self._upward[:size, :size]
        )
        matrices += self._resolvent_weights(rows, size) * resolvent
        return matrices, resolvent

    def _resolvent_weights(self, rows: slice, size: int) -> Complexes:
        """What multiplies each row of the resolvent."""
        weights = self._weights[rows]
        constant = weights[:, _RESOLVENT_CONSTANT, None]
        slope = weights[:, _RESOLVENT_SLOPE, None]
        return (constant + slope * self.nodes[:size])[:, :, None]

    def row_sums(self) -> Complexes:
        """The row sums of the matrices, as (sampled frequencies, states)."""
        sums = np.zeros((len(self._weights), len(self.nodes)), complex)
        for group in self.groups:
            sums[group.rows, : group.size] = group.matrices.sum(axis=2)
        return sums

    def pull_back(
        self, adjoints: list[Complexes], by_state_generator: Floats, by_scalar: Complexes
    ) -> dict[str, float]:
        """The gradient, from the derivatives by the matrices, `state_generator` and `scalar`."""
        by_weights = np.zeros((self.count, len(self._duals)), complex)
        by_pole = np.zeros(self.count, complex)
        for (rows, size, _, exponential, resolvent), adjoint in zip(
            self.groups, adjoints, strict=True
        ):
            assert exponential is not None
            by_generator = exponential.derivative(adjoint.transpose(0, 2, 1)).transpose(0, 2, 1)
            if rows.start == 0:
                by_generator[0] += by_state_generator
            basis = self._basis[:, :size, :size].reshape(len(self._basis), -1)
            by_weights[rows, : len(basis)] = by_generator.reshape(len(by_generator), -1) @ basis.T
            if resolvent is not None:
                by_row = np.einsum("kij,kij->ki", by_generator, resolvent)
                by_weights[rows, _RESOLVENT_CONSTANT] = by_row.sum(axis=1)
                by_weights[rows, _RESOLVENT_SLOPE] = by_row @ self.nodes[:size]
                by_pole[rows] = -np.einsum(
                    "kij,kij->k",
                    by_generator * self._resolvent_weights(rows, size),
                    resolvent @ resolvent,
                )
        pairs = [(self.scalar, by_scalar), (Dual.of(self.terms.pole), by_pole)]
        pairs += zip(self._duals, self.period * by_weights.T, strict=True)
        gradient: dict[str, float] = {}
        for dual, adjoint in pairs:
            for name, slope in dual.slopes.items():
                part = slope[: len(adjoint)] if np.ndim(slope) else slope
                gradient[name] = gradient.get(name, 0.0) + float((adjoint * part).sum().real)
        return gradient
