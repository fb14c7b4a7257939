"""Enlarge the basis and halve the lattice's spacing, until a price stands still."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing.engines.monitored._basis import Basis
from jumpest.pricing.engines.monitored._kernel import Period

_SIZES = 9, 13, 19, 27, 37
# Limits on the numbers that one period's lattice holds, and on those times the dates.
_MOST_HELD = 12_000_000
_MOST_WORK = 3_000_000_000


class Recursion(NamedTuple):
    """`solve` prices with a kernel and a number of cells, for which `cells` is a coarse choice.

    Its lattice has `length` points for each cell. If `squared`, its error falls as the square of
    the spacing, and is extrapolated away. `most` limits the cells where work outgrows them.
    """

    solve: Callable[[Period, int], Floats]
    cells: float
    length: float = 2.0
    squared: bool = False
    most: float = math.inf


class Solver:
    """The basis and the kernel of one process and one set of dates, which contracts share."""

    def __init__(self, basis: Basis, tolerance: float) -> None:
        self.basis = basis
        self.tolerance = tolerance
        self._sizes = list(_SIZES)
        self._enlarge()

    def _enlarge(self) -> None:
        self.basis.grow(self._sizes.pop(0))
        self.kernel = Period(self.basis, self.tolerance / 30)

    def _most_cells(self, problem: Recursion, size: int) -> float:
        each = (size + 3) ** 2 * problem.length
        return min(min(_MOST_HELD, _MOST_WORK / self.basis.steps) / each, problem.most)

    def refined(self, problem: Recursion) -> tuple[Floats, float]:
        """The values, and an estimate of their largest error."""
        while True:
            kernel = self.kernel
            missed = 0.0
            most = self._most_cells(problem, kernel.size)
            cells = max(math.ceil(min(problem.cells, most / 4)), 4)
            levels = [problem.solve(kernel, cells)]
            if not self.basis.complete:
                fewer = problem.solve(kernel.leading(kernel.size - 2 - kernel.size // 12), cells)
                missed = float(np.abs(levels[0] - fewer).max())
            if missed < self.tolerance / 2 or not self._sizes:
                break
            # A larger basis is no gain if it leaves no room for even a coarse lattice.
            if self._most_cells(problem, self._sizes[0]) < min(2 * problem.cells, most):
                break
            self._enlarge()
        best = levels[:]
        while True:
            cells *= 2
            levels.append(problem.solve(kernel, cells))
            best.append(levels[-1] + problem.squared * (levels[-1] - levels[-2]) / 3)
            error = float(np.abs(best[-1] - best[-2]).max())
            if error < self.tolerance / 2 or not 2 * cells < most:
                return best[-1], error + missed + kernel.samples.error
