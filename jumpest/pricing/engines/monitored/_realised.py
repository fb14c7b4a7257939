"""Puts on a sum of squared returns, by a Fourier series for their inverse Laplace transform.

A return whose square alone exceeds the strike makes the put worthless, so the lattice of returns
ends there, and a huge jump needs no room on it.
"""

import math

import numpy as np

from jumpest._core._typing import Complexes, Floats
from jumpest.pricing.engines.monitored._basis import PeriodTerms
from jumpest.pricing.engines.monitored._kernel import PeriodKernel
from jumpest.pricing.engines.monitored._refine import Recursion

# The series repeats after this many strikes, over which the damping is exp(-_DAMPING).
_PERIOD = 4.0
_DAMPING = 20.0


def put(deviation: float, strike: float) -> Recursion:
    """The undiscounted price over the strike, which is a sum and not an annual rate."""

    def solve(kernel: PeriodKernel, cells: int) -> Floats:
        spacing = 1.3 * math.sqrt(strike) / cells
        x = spacing * np.arange(-cells, cells + 1.0)
        order = np.arange(3 * cells)
        z = (_DAMPING + 2j * math.pi * order) / _PERIOD
        chunks = np.array_split(z, len(z) * cells // 1_000_000 + 1)

        def transform(period: PeriodTerms) -> Complexes:
            masses = kernel.with_event(period.event_variance).masses(x - period.shift, spacing)
            folded = masses[cells:] + masses[cells::-1]
            folded[0] /= 2
            squares = x[cells:] ** 2 / strike
            flat = folded.reshape(len(folded), -1)
            matrices = np.concatenate(
                [np.exp(-np.outer(chunk, squares)) @ flat for chunk in chunks]
            )
            return matrices.reshape(len(z), -1, kernel.size)

        terms = kernel.compose_periods(transform) * np.exp(z) / z**2
        # An exponential filter makes the truncated series converge quickly.
        weights = np.exp(-30 * (order / len(order)) ** 8) * np.where(order, 2, 1) / _PERIOD
        return np.array([terms.real @ weights])

    return Recursion(
        solve, cells=max(3 * math.sqrt(strike) / deviation, 32), points_per_cell=4.0, max_cells=4000
    )
