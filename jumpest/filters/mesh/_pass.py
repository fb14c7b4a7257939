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
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from jumpest._core._simd import aligned_table, aligned_zeros
from jumpest._core._typing import Complexes, Flags, Floats
from jumpest.filters.core import _hamilton
from jumpest.filters.core._lattice import Lattice, stencil
from jumpest.filters.core._limits import check_history
from jumpest.filters.mesh._generator import Generator
from jumpest.filters.mesh._mesh import Mesh
from jumpest.filters.mesh._spectrum import POINTS, Spectrum
from jumpest.filters.mesh._stencils import interpolation

# The rounding of a Fourier series, as a share of its peak. Every density has this added.
_NOISE = 1e-11
# A density within this factor of that rounding is mostly rounding.
_LOST = 30
# The series fades out as erfc(this times the distance from its cutoff), which is 1e-14 at twice it.
_FADE = 5.5
# A return is in trouble beyond this share of the range, or if the series' next repeat supplies this
# share of its density, and does so well above the rounding.
_NEAR_EDGE = 0.8
_ALIASED = 0.03
_CLEAR = 1e4
# Weights sum to 1. If their sizes sum to more than this, they are ripples.
_RIPPLES = 10
# The last three nodes have poor stencils, and may hold only so much weight at the top or bottom.
_END = 3
_AT_TOP = 3e-3
_AT_BOTTOM = 1e-3


def _waves(frequencies: Floats, points: Floats) -> Complexes:
    """exp(-iux) for even frequencies from 0, as products of far fewer exponentials."""
    block = math.isqrt(len(frequencies))
    coarse, fine = (
        np.exp(-1j * np.outer(u, points)) for u in (frequencies[::block], frequencies[:block])
    )
    return (coarse[:, None] * fine).reshape(-1, len(points))[: len(frequencies)]


@functools.lru_cache(maxsize=32)
def _between_terms(terms: tuple[int, ...], count: int) -> sparse.csr_array:
    """From the sampled `terms` of a series to all `count` of them. Many meshes share this."""
    return interpolation(np.array(terms, float), np.arange(count, dtype=float), POINTS)


def _applied(matrix: Any, values: Complexes) -> Complexes:
    """A real sparse matrix times complex `values`, in real arithmetic, which is half the work."""
    return (matrix @ values.view(float)).view(complex)


class Layout:
    """What depends on the mesh and the returns, but not on the parameters."""

    def __init__(self, mesh: Mesh, returns: Floats) -> None:
        check_history(len(returns), mesh.last - mesh.first + 1)
        self.mesh = mesh
        self.offsets = returns - mesh.centre
        warped = np.arcsinh(self.offsets / mesh.core)
        reach = float(np.abs(warped).max()) + 1
        nodes, self.taps, self.weights = stencil(warped, Lattice(mesh.pitch, -reach, reach))
        self.points = mesh.centre + mesh.core * np.sinh(nodes)
        self.frequencies = u = mesh.frequencies
        # A smooth fade keeps the ripples of an unresolved peak close to that peak.
        self.taper = special.erfc(_FADE * (u / mesh.cutoff - 1)) / special.erfc(-_FADE) / mesh.half
        self.taper[0] /= 2
        self.waves = _waves(u, self.points)
        self.waves *= self.taper[:, None]
        self.interpolation = _between_terms(mesh.terms, len(u))
        size = mesh.last - mesh.first + 1
        self.size = size
        self.width = _hamilton.padded(size)
        self.band = _hamilton.Band(np.zeros(size, np.int64), np.arange(size + 1) * self.width)


class Pass:
    """The forward pass. `keep` prepares for the gradient.

    `clipped` sets negative weights and densities to zero. That is biased, but cannot fail.
    """

    def __init__(self, generator: Generator, layout: Layout, keep: bool, clipped: bool) -> None:
        self.generator = generator
        self.layout = layout
        self.spectrum = Spectrum(generator, layout.mesh, keep)
        self.table, self.waves = tabulate(self.spectrum, layout)
        size = layout.size
        self.noise = _NOISE / layout.mesh.core
        self.clipped = clipped
        self.table[:, np.arange(size) * (layout.width + 1)] += self.noise
        # The long-run law p has p L = 0 and sums to 1.
        self._pinned = self.spectrum.rest + np.abs(self.spectrum.rest).max() / size
        self.start = np.linalg.solve(self._pinned.T, np.ones(size))
        self.start /= self.start.sum()
        state = aligned_zeros(layout.width)
        state[:size] = np.maximum(self.start, 0.0) if clipped else self.start
        self.history = aligned_table(len(layout.taps) + 1, layout.width)
        self.kernel = self.table, layout.band, layout.taps, layout.weights
        cutoff = 0.0 if clipped else -np.inf
        self.density = _hamilton.forward(*self.kernel, state, cutoff, self.history)

    def backward(self, differentiate: bool) -> tuple[Floats, Floats]:
        """The derivative by the first law, and that by the table or else b after each return."""
        layout = self.layout
        future = aligned_zeros(self.layout.width)
        future[: layout.size] = 1.0
        adjoint = aligned_table(len(self.table) * differentiate, self.table.shape[1])
        futures = aligned_table(len(self.density) * (not differentiate), layout.width)
        _hamilton.backward(*self.kernel, self.history, self.density, future, adjoint, futures)
        return future[: layout.size], adjoint if differentiate else futures

    def gradient(self) -> dict[str, float]:
        """The derivative of the log-likelihood by each parameter.

        The table is the real part of waves times matrices, so each one's adjoint is the table's
        times the other. The first law p solves p L = 0, so dp = -p dL / L.
        """
        layout = self.layout
        by_start, by_table = self.backward(True)
        by_table = by_table.reshape(len(by_table), layout.size, layout.width)
        spectrum = self.spectrum
        adjoints = []
        by_waves = np.zeros_like(self.waves)
        for size, groups, rows in _runs(spectrum):
            block = by_table[:, :size, :size].reshape(len(by_table), -1)
            waves = self.waves[rows]
            real, imaginary = np.split(np.concatenate([waves.real, waves.imag]) @ block, 2)
            whole = (real + 1j * imaginary).reshape(-1, size, size)
            adjoints += np.split(whole, [group.rows.start - rows.start for group in groups[1:]])
            real, imaginary = (_stacked(groups) @ block.T).reshape(2, -1, len(block))
            by_waves[rows] = real + 1j * imaginary
        by_scalar = (
            np.einsum("kx,kx->k", _applied(layout.interpolation, by_waves), layout.waves)
            * spectrum.factor
        )
        by_rest = -np.outer(self.start, np.linalg.solve(self._pinned, by_start))
        return spectrum.pull_back(adjoints, by_rest, by_scalar)

    @property
    def operations(self) -> float:
        """About how many the pass took: for its exponentials, its table and the returns."""
        layout = self.layout
        groups = self.spectrum.groups
        entries = sum(group.matrices.size for group in groups)
        products = sum(group.matrices.size * group.size for group in groups)
        # An exponential is about a dozen complex products. The loop over returns waits on memory.
        tables = len(layout.points) * (4 * entries + 200 * len(layout.frequencies))
        return 100 * products + tables + 20 * len(layout.taps) * layout.size**2

    @property
    def laws(self) -> Floats:
        """The weights before the first return, and after each."""
        return self.history[:, : self.layout.size]

    @property
    def lost(self) -> Flags:
        """The returns whose density is little but the allowance for rounding."""
        return self.density < _LOST * self.noise

    def troubles(self) -> dict[str, Flags]:
        """For each field of `Resolution`, the returns that ask for more of it."""
        layout = self.layout
        mesh = self.layout.mesh
        sizes = np.abs(self.laws)
        edge = np.exp(-1j * layout.frequencies * (mesh.centre + mesh.half)) * layout.taper
        aliased = np.abs(self.laws[:-1] @ (edge @ transform(self.spectrum, layout)).real)
        wrapped = aliased > np.maximum(_ALIASED * self.density, _CLEAR * self.noise)
        return {
            "wider": (np.abs(layout.offsets) > _NEAR_EDGE * mesh.half)
            | wrapped & (self.density > 0),
            "fineness": (self.density == 0) | (sizes[1:].sum(axis=1) > _RIPPLES),
            "higher": np.abs(self.laws[1:, -_END:].sum(axis=1)) > _AT_TOP,
            "lower": (np.abs(self.laws[1:, :_END].sum(axis=1)) > _AT_BOTTOM) & (mesh.first > 0),
        }


def _runs(spectrum: Spectrum) -> list[tuple[int, list[Any], slice]]:
    """The groups of each size, with the frequencies that they cover."""
    runs = [
        (size, list(groups))
        for size, groups in itertools.groupby(spectrum.groups, lambda g: g.size)
    ]
    return [
        (size, groups, slice(groups[0].rows.start, groups[-1].rows.stop)) for size, groups in runs
    ]


def _stacked(groups: list[Any]) -> Floats:
    """A row for the real part of each matrix, and then one for each imaginary part."""
    parts = [group.matrices.real for group in groups] + [group.matrices.imag for group in groups]
    return np.concatenate(parts).reshape(-1, groups[0].size ** 2)


def tabulate(spectrum: Spectrum, layout: Layout) -> tuple[Floats, Complexes]:
    """W(x) at the layout's points, and what each sampled frequency contributes there."""
    table = aligned_table(len(layout.points), layout.size * layout.width)
    cube = table.reshape(len(table), layout.size, layout.width)
    waves = _applied(layout.interpolation.T, layout.waves * spectrum.factor[:, None])
    for size, groups, rows in _runs(spectrum):
        part = np.concatenate([waves[rows].real, -waves[rows].imag]).T @ _stacked(groups)
        cube[:, :size, :size] += part.reshape(-1, size, size)
    return table, waves


def transform(spectrum: Spectrum, layout: Layout) -> Complexes:
    """E exp(iuX) from each state, as (frequencies, states)."""
    return spectrum.factor[:, None] * _applied(layout.interpolation, spectrum.row_sums())


class Stretch(NamedTuple):
    """A pass, and the number of returns that it is good for."""

    returns: int
    run: Pass
