"""Knock-out options, by a recursion on a lattice whose cells end at the barriers."""

import math

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing.engines.monitored._kernel import Period
from jumpest.pricing.engines.monitored._lattice import PriceLattice
from jumpest.pricing.engines.monitored._refine import Recursion

# Cells beyond each end, through which a value is interpolated for a spot beside the barrier.
_SPARE = 3


def knock_out(
    deviation: float,
    call: bool,
    strike: Floats,
    spot: Floats,
    barriers: tuple[float, float],
    reach: float,
) -> Recursion:
    """Undiscounted prices over the spot. `barriers` are logs, and one may be infinite."""
    unit = math.exp(np.log(spot).mean())
    strikes, column = np.unique(strike / unit, return_inverse=True)
    now = np.log(spot / unit)
    sign = 1 if call else -1
    lower, upper = (barrier - math.log(unit) for barrier in barriers)
    marks = np.append(now, np.log(strikes))
    low = lower if math.isfinite(lower) else min(marks.min(), upper) - reach
    high = upper if math.isfinite(upper) else max(marks.max(), lower) + reach
    open_ended = np.repeat([lower < low and not call, upper > high and call], 2)[:, None]

    def solve(kernel: Period, cells: int) -> Floats:
        spacing = (high - low) / cells
        spare = _SPARE + math.ceil(np.abs(kernel.shifts).max() / spacing)
        x = low + spacing * (np.arange(-spare, cells + spare) + 0.5)
        lattice = PriceLattice(kernel, x, spacing)
        alive = ((x > lower) & (x < upper))[:, None, None]
        payoffs = np.maximum(sign * (np.exp(x) - strikes[:, None]), 0.0)
        for at in np.flatnonzero((np.log(strikes) > lower) & (np.log(strikes) < upper)):
            payoffs[at] = lattice.kinked(payoffs[at], math.log(strikes[at]), strikes[at])
        values = (payoffs / lattice.roots).T[:, None]
        beyond = open_ended * sign * np.array([-strikes, np.ones(len(strikes))] * 2)
        for shift in kernel.shifts[::-1]:
            earlier = lattice.back(values * alive, beyond, shift)
            values = earlier[:, 1:]
            beyond[1::2] = beyond[1::2] * kernel.growth * math.exp(shift)
        found = lattice.interpolation(now) @ earlier[:, 0]
        return found[np.arange(len(now)), column] * unit / spot

    return Recursion(solve, max(2 * (high - low) / deviation, 8), 2 + len(strikes) / 4, True)
