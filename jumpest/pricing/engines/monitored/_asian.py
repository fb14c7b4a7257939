"""Asian puts, by a recursion in one variable.

Let z be what the remaining prices must sum to for the put to end at the money, and x the log of
the price over z. A period adds a return to x, and a date then takes the price out of z. The put
over z depends on x and the latent state alone, so one recursion serves all strikes and spots.
"""

import math

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing.engines.monitored._kernel import PeriodKernel
from jumpest.pricing.engines.monitored._lattice import PriceLattice
from jumpest.pricing.engines.monitored._refine import Recursion


def puts(initial_kernel: PeriodKernel, strike: Floats, margin: float) -> Recursion:
    """Undiscounted prices over the spot, for strikes over the spot."""
    steps = initial_kernel.steps
    remaining_strike = strike * (steps + 1) - 1
    expected_sum = initial_kernel.forwards.sum()
    x_now = -np.log(np.where(remaining_strike > 0, remaining_strike, 1.0))
    low = min(x_now.min(), -math.log(expected_sum)) - margin
    high = max(x_now.max(), 0.0) + min(margin, 1.5)

    def solve(kernel: PeriodKernel, cells: int) -> Floats:
        spacing = (high - low) / cells
        x = spacing * np.arange(math.floor(low / spacing) - 3, math.ceil(high / spacing) + 4)
        lattice = PriceLattice(kernel, x, spacing)
        payoff = np.maximum(-np.expm1(np.minimum(x, 0)), 0.0)
        # A date takes the price out of z, which moves x to x - ln(1 - exp(x)).
        after_fixing = lattice.interpolation(x - np.log(np.maximum(payoff, 1e-300)))
        values = (lattice.correct_kink(payoff, position=0.0, slope_change=1.0) / lattice.scaling)[
            :, None
        ]
        remaining_sum = 1.0
        for period in kernel.periods[::-1]:
            outside = np.array([[1.0], [-remaining_sum], [0], [0]])
            earlier = lattice.step_back(values[:, :, None], outside, period)
            values = (payoff / lattice.scaling)[:, None] * (after_fixing @ earlier[:, 1:, 0])
            remaining_sum = 1 + kernel.growth * math.exp(period.shift) * remaining_sum
        per_unit = lattice.interpolation(x_now) @ earlier[:, 0, 0]
        return np.maximum(remaining_strike, 0) / (steps + 1) * per_unit

    return Recursion(
        solve, cells=6 * (high - low) / min(initial_kernel.deviation * steps**0.5, 0.5)
    )
