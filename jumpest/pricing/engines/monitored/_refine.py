"""Enlarge the basis and halve the lattice's spacing, until a price converges."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing.engines.monitored._basis import Basis
from jumpest.pricing.engines.monitored._kernel import PeriodKernel

_BASIS_SIZES = 9, 13, 19, 27, 37
# Limits on the numbers that one period's lattice holds, and on those times the dates.
_MAX_LATTICE_VALUES = 12_000_000
_MAX_WORK = 3_000_000_000


class Recursion(NamedTuple):
    """A pricing recursion. `solve` runs it with a kernel and a number of cells.

    `cells` is a coarse choice of that number. If `is_second_order`, the error falls as the square
    of the spacing, and is removed by Richardson extrapolation. `max_cells` limits a recursion whose
    work grows faster than its lattice.
    """

    solve: Callable[[PeriodKernel, int], Floats]
    cells: float
    points_per_cell: float = 2.0
    is_second_order: bool = False
    max_cells: float = math.inf


class RefiningSolver:
    """The basis and the kernel of one process and one set of dates, which contracts share."""

    def __init__(self, basis: Basis, tolerance: float) -> None:
        self.basis = basis
        self.tolerance = tolerance
        self._sizes = list(_BASIS_SIZES)
        self._enlarge_basis()

    def _enlarge_basis(self) -> None:
        self.basis.grow(self._sizes.pop(0))
        self.kernel = PeriodKernel(self.basis, self.tolerance / 30)

    def _cell_limit(self, recursion: Recursion, size: int) -> float:
        values_per_cell = (size + 3) ** 2 * recursion.points_per_cell
        return min(
            min(_MAX_LATTICE_VALUES, _MAX_WORK / self.basis.steps) / values_per_cell,
            recursion.max_cells,
        )

    def solve_to_tolerance(self, recursion: Recursion) -> tuple[Floats, float]:
        """The values, and an estimate of their largest error."""
        while True:
            kernel = self.kernel
            basis_error = 0.0
            max_cells = self._cell_limit(recursion, kernel.size)
            cells = max(math.ceil(min(recursion.cells, max_cells / 4)), 4)
            prices = [recursion.solve(kernel, cells)]
            if not self.basis.is_complete:
                smaller_kernel = kernel.truncated(kernel.size - 2 - kernel.size // 12)
                with_smaller_basis = recursion.solve(smaller_kernel, cells)
                basis_error = float(np.abs(prices[0] - with_smaller_basis).max())
            if basis_error < self.tolerance / 2 or not self._sizes:
                break
            # A larger basis is no gain if it leaves no room for even a coarse lattice.
            if self._cell_limit(recursion, self._sizes[0]) < min(2 * recursion.cells, max_cells):
                break
            self._enlarge_basis()
        extrapolated = prices[:]
        while True:
            cells *= 2
            prices.append(recursion.solve(kernel, cells))
            correction = (prices[-1] - prices[-2]) / 3 if recursion.is_second_order else 0.0
            extrapolated.append(prices[-1] + correction)
            error = float(np.abs(extrapolated[-1] - extrapolated[-2]).max())
            if error < self.tolerance / 2 or not 2 * cells < max_cells:
                return extrapolated[-1], error + basis_error + kernel.expansion.error
