"""Asian puts, by a recursion in one variable.

Let z be what the remaining prices must sum to for the put to end at the money, and x the log of
the price over z. A period adds a return to x, and a date then takes the price out of z. The put
over z depends on x and the latent state alone, so one recursion serves all strikes and spots.
"""

import math

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing.engines.monitored._kernel import Period
from jumpest.pricing.engines.monitored._lattice import PriceLattice
from jumpest.pricing.engines.monitored._refine import Recursion


def puts(first: Period, strike: Floats, reach: float) -> Recursion:
    """Undiscounted prices over the spot, for strikes over the spot."""
    steps = first.steps
    owed = strike * (first.steps + 1) - 1
    expected = first.forwards.sum()
    now = -np.log(np.where(owed > 0, owed, 1.0))
    low = min(now.min(), -math.log(expected)) - reach
    high = max(now.max(), 0.0) + min(reach, 1.5)

    def solve(kernel: Period, cells: int) -> Floats:
        spacing = (high - low) / cells
        x = spacing * np.arange(math.floor(low / spacing) - 3, math.ceil(high / spacing) + 4)
        lattice = PriceLattice(kernel, x, spacing)
        left = np.maximum(-np.expm1(np.minimum(x, 0)), 0.0)
        paid = lattice.interpolation(x - np.log(np.maximum(left, 1e-300)))
        values = (lattice.kinked(left, 0.0, 1.0) / lattice.roots)[:, None]
        total = 1.0
        for shift in kernel.shifts[::-1]:
            beyond = np.array([[1.0], [-total], [0], [0]])
            earlier = lattice.back(values[:, :, None], beyond, shift)
            values = (left / lattice.roots)[:, None] * (paid @ earlier[:, 1:, 0])
            total = 1 + kernel.growth * math.exp(shift) * total
        return np.maximum(owed, 0) / (steps + 1) * (lattice.interpolation(now) @ earlier[:, 0, 0])

    return Recursion(solve, 6 * (high - low) / min(first.deviation * steps**0.5, 0.5))
