"""Knock-out options, by a recursion on a lattice whose cells end at the barriers."""

import math

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing.engines.monitored._kernel import PeriodKernel
from jumpest.pricing.engines.monitored._lattice import PriceLattice
from jumpest.pricing.engines.monitored._refine import Recursion

# Cells beyond each end, through which a value is interpolated for a spot beside the barrier.
_SPARE_CELLS = 3


def knock_out(
    deviation: float,
    call: bool,
    strike: Floats,
    spot: Floats,
    barriers: tuple[float, float],
    margin: float,
) -> Recursion:
    """Undiscounted prices over the spot. `barriers` are logs, and one may be infinite."""
    unit = math.exp(np.log(spot).mean())
    strikes, column = np.unique(strike / unit, return_inverse=True)
    x_now = np.log(spot / unit)
    sign = 1 if call else -1
    lower, upper = (barrier - math.log(unit) for barrier in barriers)
    log_levels = np.append(x_now, np.log(strikes))
    low = lower if math.isfinite(lower) else min(log_levels.min(), upper) - margin
    high = upper if math.isfinite(upper) else max(log_levels.max(), lower) + margin
    pays_outside = np.repeat([lower < low and not call, upper > high and call], 2)[:, None]

    def solve(kernel: PeriodKernel, cells: int) -> Floats:
        spacing = (high - low) / cells
        spare = _SPARE_CELLS + math.ceil(np.abs(kernel.shifts).max() / spacing)
        x = low + spacing * (np.arange(-spare, cells + spare) + 0.5)
        lattice = PriceLattice(kernel, x, spacing)
        is_inside = ((x > lower) & (x < upper))[:, None, None]
        payoffs = np.maximum(sign * (np.exp(x) - strikes[:, None]), 0.0)
        for i in np.flatnonzero((np.log(strikes) > lower) & (np.log(strikes) < upper)):
            payoffs[i] = lattice.correct_kink(payoffs[i], math.log(strikes[i]), strikes[i])
        values = (payoffs / lattice.scaling).T[:, None]
        outside = pays_outside * sign * np.array([-strikes, np.ones(len(strikes))] * 2)
        for period in kernel.periods[::-1]:
            earlier = lattice.step_back(values * is_inside, outside, period)
            values = earlier[:, 1:]
            outside[1::2] = outside[1::2] * kernel.growth * math.exp(period.shift)
        prices = lattice.interpolation(x_now) @ earlier[:, 0]
        return prices[np.arange(len(x_now)), column] * unit / spot

    return Recursion(
        solve,
        cells=max(2 * (high - low) / deviation, 8),
        points_per_cell=2 + len(strikes) / 4,
        is_second_order=True,
    )
