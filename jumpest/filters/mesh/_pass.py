"""One pass of the shared core over the returns, under an affine model on one mesh.

The density of the future returns is a smooth function of the state, so its values at a
few dozen nodes determine it. The filter therefore carries quadrature weights on those
nodes, a few of which may be negative, in place of probabilities. One period's kernel is
the Fourier series of `_spectrum`. Time is not discretised: as the mesh is refined, the
likelihood tends to that of the continuous-time process.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from jumpest._core._simd import aligned_table, aligned_zeros
from jumpest._core._typing import Complexes, Flags, Floats
from jumpest.filters.core import _hamilton
from jumpest.filters.core._lattice import Lattice, slope_weights, stencil
from jumpest.filters.core._limits import check_history
from jumpest.filters.mesh._generator import Generator
from jumpest.filters.mesh._mesh import Mesh
from jumpest.filters.mesh._spectrum import FREQUENCY_POINTS, FrequencyGroup, Spectrum
from jumpest.filters.mesh._stencils import interpolation

# The rounding of a Fourier series, as a share of its peak. Every density has this added.
_ROUNDING_ERROR = 1e-11
# A density within this factor of that rounding is mostly rounding.
_LOST_FACTOR = 30
# A sparse mesh cannot resolve a density below this share of the peak.
_MIN_SPARSE_DENSITY = 5e-6
# The taper is erfc(this times the relative distance from the cutoff), and 1e-14 at twice that.
_TAPER_RATE = 5.5
# The range of returns is too narrow if a return lies beyond this share of it.
_MAX_RANGE_SHARE = 0.8
# It is also too narrow if aliasing supplies this share of a return's density.
_MAX_ALIASED_SHARE = 0.03
# Aliasing counts only above this multiple of the rounding error.
_ALIASING_FLOOR = 1e4
# Weights sum to 1. If their absolute values sum to more than this, they oscillate spuriously.
_MAX_TOTAL_VARIATION = 10
# This many nodes at each end have poor stencils.
_END_NODES = 3
# Those at the top may hold this much weight.
_MAX_TOP_WEIGHT = 3e-3
# Those at the bottom may hold this much.
_MAX_BOTTOM_WEIGHT = 1e-3


def _fourier_basis(frequencies: Floats, points: Floats) -> Complexes:
    """exp(-iux) for even frequencies from 0, as products of far fewer exponentials."""
    block = math.isqrt(len(frequencies))
    coarse = np.exp(-1j * np.outer(frequencies[::block], points))
    fine = np.exp(-1j * np.outer(frequencies[:block], points))
    return (coarse[:, None] * fine).reshape(-1, len(points))[: len(frequencies)]


@functools.lru_cache(maxsize=32)
def _term_interpolation(terms: tuple[int, ...], count: int) -> sparse.csr_array:
    """From the sampled `terms` of a series to all `count` of them. Many meshes share this."""
    return interpolation(np.array(terms, float), np.arange(count, dtype=float), FREQUENCY_POINTS)


def _real_matmul(matrix: sparse.sparray, values: Complexes) -> Complexes:
    """A real sparse matrix times complex `values`, in real arithmetic, which is half the work."""
    return (matrix @ values.view(float)).view(complex)


class Layout:
    """What depends on the mesh and the returns, but not on the parameters."""

    def __init__(self, mesh: Mesh, returns: Floats) -> None:
        check_history(len(returns), mesh.last - mesh.first + 1)
        self.mesh = mesh
        self.offsets = returns - mesh.centre
        warped = np.arcsinh(self.offsets / mesh.core_width)
        self.warped = warped
        reach = float(np.abs(warped).max()) + 1
        nodes, self.node_index, self.weights = stencil(
            warped, Lattice(mesh.table_step, -reach, reach)
        )
        self.points = mesh.centre + mesh.core_width * np.sinh(nodes)
        u = mesh.frequencies
        self.frequencies = u
        # A smooth taper keeps the Gibbs oscillations of an unresolved peak close to that peak.
        self.taper = (
            special.erfc(_TAPER_RATE * (u / mesh.cutoff - 1))
            / special.erfc(-_TAPER_RATE)
            / mesh.half_range
        )
        self.taper[0] /= 2
        self.basis = _fourier_basis(u, self.points)
        self.basis *= self.taper[:, None]
        self.interpolation = _term_interpolation(mesh.sampled_terms, len(u))
        size = mesh.last - mesh.first + 1
        self.size = size
        self.width = _hamilton.padded(size)
        self.band = _hamilton.Band(np.zeros(size, np.int64), np.arange(size + 1) * self.width)


class MeshPassEnd(NamedTuple):
    """What it takes to continue a pass: its `spectrum`, and the `weights` after its last return."""

    mesh: Mesh
    spectrum: Spectrum
    weights: Floats


class Pass:
    """The forward pass. `keep` prepares for the gradient.

    `clipped` sets negative weights and densities to zero. That is biased, but cannot fail.
    A pass that continues another takes its end as the `start`, and has no gradient.
    """

    def __init__(
        self, generator: Generator, layout: Layout, keep: bool, clipped: bool,
        start: MeshPassEnd | None = None,
    ) -> None:  # fmt: skip
        self.generator = generator
        self.layout = layout
        self.spectrum = Spectrum(generator, layout.mesh, keep) if start is None else start.spectrum
        self.table, self.basis = tabulate(self.spectrum, layout)
        size = layout.size
        self.rounding_error = _ROUNDING_ERROR / layout.mesh.core_width
        self.clipped = clipped
        self.table[:, np.arange(size) * (layout.width + 1)] += self.rounding_error
        # The long-run law p has p L = 0 and sums to 1.
        self._deflated_generator = (
            self.spectrum.state_generator + np.abs(self.spectrum.state_generator).max() / size
        )
        self.stationary = np.linalg.solve(self._deflated_generator.T, np.ones(size))
        self.stationary /= self.stationary.sum()
        state = aligned_zeros(layout.width)
        first_law = self.stationary if start is None else start.weights
        state[:size] = np.maximum(first_law, 0.0) if clipped else first_law
        self.history = aligned_table(len(layout.node_index) + 1, layout.width)
        self.kernel = self.table, layout.band, layout.node_index, layout.weights
        cutoff = 0.0 if clipped else -np.inf
        self.density = _hamilton.forward_pass(*self.kernel, state, cutoff, self.history)

    def _backward(self, adjoint: Floats, betas: Floats) -> Floats:
        """Fill those of the two tables that have rows. Return the derivative by the first law."""
        beta = aligned_zeros(self.layout.width)
        beta[: self.layout.size] = 1.0
        _hamilton.backward_pass(*self.kernel, self.history, self.density, beta, adjoint, betas)
        return beta[: self.layout.size]

    def backward_messages(self) -> Floats:
        """After each return, the smoothed weights over the filtered ones."""
        betas = aligned_table(len(self.density), self.layout.width)
        self._backward(aligned_table(0, self.table.shape[1]), betas)
        return betas

    def gradient_by_returns(self) -> Floats:
        """The derivative of the log-likelihood by each return: alpha W'(x) beta / density."""
        layout = self.layout
        weights = slope_weights(layout.warped, layout.mesh.table_step)
        by_warped = _hamilton.bilinear_forms(
            self.table, layout.band, layout.node_index, weights, self.history,
            self.backward_messages(),
        )  # fmt: skip
        return by_warped / self.density / np.hypot(layout.offsets, layout.mesh.core_width)

    def gradient(self) -> dict[str, float]:
        """The derivative of the log-likelihood by each parameter.

        The table is the real part of the basis times the matrices, so each one's adjoint is the
        table's times the other. The first law p solves p L = 0, so dp = -p dL / L.
        """
        layout = self.layout
        by_table = aligned_table(*self.table.shape)
        by_stationary = self._backward(by_table, aligned_table(0, layout.width))
        by_table = by_table.reshape(len(by_table), layout.size, layout.width)
        spectrum = self.spectrum
        adjoints = []
        by_basis = np.zeros_like(self.basis)
        for size, groups, rows in _groups_by_size(spectrum):
            block = by_table[:, :size, :size].reshape(len(by_table), -1)
            basis = self.basis[rows]
            real, imaginary = np.split(np.concatenate([basis.real, basis.imag]) @ block, 2)
            by_matrices = (real + 1j * imaginary).reshape(-1, size, size)
            adjoints += np.split(
                by_matrices, [group.rows.start - rows.start for group in groups[1:]]
            )
            real, imaginary = (_real_and_imaginary_rows(groups) @ block.T).reshape(
                2, -1, len(block)
            )
            by_basis[rows] = real + 1j * imaginary
        by_scalar = (
            np.einsum("kx,kx->k", _real_matmul(layout.interpolation, by_basis), layout.basis)
            * spectrum.factor
        )
        by_state_generator = -np.outer(
            self.stationary, np.linalg.solve(self._deflated_generator, by_stationary)
        )
        return spectrum.pull_back(adjoints, by_state_generator, by_scalar)

    @property
    def operations(self) -> float:
        """About how many operations the exponentials, the table and the returns took."""
        layout = self.layout
        groups = self.spectrum.groups
        entries = sum(group.matrices.size for group in groups)
        products = sum(group.matrices.size * group.size for group in groups)
        # An exponential is about a dozen complex products. The loop over returns waits on memory.
        tables = len(layout.points) * (4 * entries + 200 * len(layout.frequencies))
        return 100 * products + tables + 20 * len(layout.node_index) * layout.size**2

    @property
    def laws(self) -> Floats:
        """The weights before the first return, and after each."""
        return self.history[:, : self.layout.size]

    @property
    def end(self) -> MeshPassEnd:
        """Where a pass over later returns would start."""
        return MeshPassEnd(self.layout.mesh, self.spectrum, self.laws[-1].copy())

    @property
    def lost(self) -> Flags:
        """The returns whose density is little but the allowance for rounding."""
        return self.density < _LOST_FACTOR * self.rounding_error

    def refinement_flags(self) -> dict[str, Flags]:
        """For each field of `Resolution`, the returns that need it refined."""
        layout = self.layout
        mesh = layout.mesh
        filtered = self.laws[1:]
        # The density at the end of the range measures what the series' next period adds.
        edge = np.exp(-1j * layout.frequencies * (mesh.centre + mesh.half_range)) * layout.taper
        aliasing = np.abs(self.laws[:-1] @ (edge @ transform(self.spectrum, layout)).real)
        allowed = np.maximum(
            _MAX_ALIASED_SHARE * self.density, _ALIASING_FLOOR * self.rounding_error
        )
        is_aliased = (aliasing > allowed) & (self.density > 0)
        is_near_edge = np.abs(layout.offsets) > _MAX_RANGE_SHARE * mesh.half_range
        oscillates = np.abs(filtered).sum(axis=1) > _MAX_TOTAL_VARIATION
        top_weight = np.abs(filtered[:, -_END_NODES:].sum(axis=1))
        bottom_weight = np.abs(filtered[:, :_END_NODES].sum(axis=1))
        is_unresolved = self.density < _MIN_SPARSE_DENSITY / mesh.core_width
        return {
            "is_sparse": is_unresolved & mesh.resolution.is_sparse,
            "return_extensions": is_near_edge | is_aliased,
            "fineness": (self.density == 0) | oscillates,
            "top_extensions": top_weight > _MAX_TOP_WEIGHT,
            "bottom_extensions": (bottom_weight > _MAX_BOTTOM_WEIGHT) & (mesh.first > 0),
        }


def _groups_by_size(spectrum: Spectrum) -> list[tuple[int, list[FrequencyGroup], slice]]:
    """The groups of each size, with the frequencies that they cover."""
    by_size = []
    for size, members in itertools.groupby(spectrum.groups, lambda group: group.size):
        groups = list(members)
        by_size.append((size, groups, slice(groups[0].rows.start, groups[-1].rows.stop)))
    return by_size


def _real_and_imaginary_rows(groups: list[FrequencyGroup]) -> Floats:
    """A row for the real part of each matrix, and then one for each imaginary part."""
    parts = [group.matrices.real for group in groups] + [group.matrices.imag for group in groups]
    return np.concatenate(parts).reshape(-1, groups[0].size ** 2)


def tabulate(spectrum: Spectrum, layout: Layout) -> tuple[Floats, Complexes]:
    """W(x) at the layout's points, and what each sampled frequency contributes there."""
    table = aligned_table(len(layout.points), layout.size * layout.width)
    basis = _real_matmul(layout.interpolation.T, layout.basis * spectrum.factor[:, None])
    # One product of padded matrices is quicker than adding up a product for each size.
    count = spectrum.count
    parts = np.zeros((2, count, layout.size, layout.width))
    for rows, size, matrices, *_ in spectrum.groups:
        parts[0, rows, :size, :size] = matrices.real
        parts[1, rows, :size, :size] = matrices.imag
    coefficients = np.concatenate([basis[:count].real, -basis[:count].imag])
    np.matmul(coefficients.T, parts.reshape(2 * count, -1), out=table)
    return table, basis


def transform(spectrum: Spectrum, layout: Layout) -> Complexes:
    """E exp(iuX) from each state, as (frequencies, states)."""
    return spectrum.factor[:, None] * _real_matmul(layout.interpolation, spectrum.row_sums())


class Segment(NamedTuple):
    """A pass, and the number of returns for which it is accurate."""

    end: int
    run: Pass
