"""Cliquets, from the law of a sum of limited returns.

Each return is shared between its two neighbours on a lattice from the floor to the cap. That keeps
its mean and the atoms at both ends, and the chances are second differences of call prices.
"""

import math

import numpy as np
from scipy import fft

from jumpest._core._typing import Complexes, Floats
from jumpest.pricing.engines.monitored._kernel import Period
from jumpest.pricing.engines.monitored._refine import Recursion


def _covered(kernel: Period, strikes: Floats, spacing: float) -> Floats:
    """E min(exp(X), strike), with the move of the state."""
    logs = np.log(np.where(strikes > 0, strikes, 1.0))
    found = kernel.inverse(logs, spacing, lambda s, k: k / (s * (1 - s))[:, None, None])
    return (np.sqrt(strikes)[:, None] * found).reshape(len(strikes), -1, kernel.size)


def _likely(kernel: Period, tolerance: float) -> tuple[float, float]:
    """Gross returns beyond which a floor or a cap is worth nothing."""
    strikes = np.exp(np.outer([-1, 1], np.geomspace(min(kernel.deviation, 1.0), 8, 40)))
    covered = _covered(kernel, strikes.ravel(), kernel.deviation / 4)[:, :2, 0].min(axis=1)
    values = np.minimum(strikes, kernel.growth) - covered.reshape(2, -1)
    low, high = (values > tolerance / (30 * kernel.steps)).cumsum(axis=1).argmax(axis=1) + 1
    gains = np.exp(kernel.shifts)
    least = np.append(strikes[0], 0.0)[low]
    most = np.append(strikes[1], math.inf)[high]
    return least * gains.min(), most * gains.max()


def cliquets(
    first: Period, local: tuple[float, float], floors: Floats, caps: Floats, tolerance: float
) -> Recursion:
    """Undiscounted prices for a notional of 1, for global `floors` and `caps`."""
    steps = first.steps
    least, most = _likely(first, tolerance)
    low = max(local[0], min(least - 1, local[1] - first.deviation), -1.0)
    # One return above this takes the sum beyond every global limit.
    limits = np.append(floors, caps)
    enough = limits[np.isfinite(limits)].max(initial=-math.inf) - (steps - 1) * low
    high = min(local[1], max(min(enough, most - 1), low + first.deviation))

    def solve(kernel: Period, cells: int) -> Floats:
        spacing = (high - low) / cells
        strikes = np.append(1 + low + spacing * np.arange(cells + 1), min(1 + local[1], 1e6))
        length = fft.next_fast_len(steps * cells + 1, real=True)
        excess = {}

        def transform(shift: float) -> Complexes:
            gain = math.exp(shift)
            covered = gain * _covered(kernel, strikes / gain, min(spacing, kernel.deviation))
            whole = gain * kernel.growth * kernel.still[:, 0]
            excess[shift] = (whole if local[1] > 1e6 else covered[-1, :, 0]) - covered[-2, :, 0]
            above = np.diff(covered[:-1], axis=0) / spacing
            masses = -np.diff(above, axis=0, prepend=kernel.still[None], append=0.0)
            return fft.rfft(masses, length, axis=0)

        law = fft.irfft(kernel.through(transform), length)
        sums = steps * low + spacing * np.arange(length)
        found = np.array([law @ sums.clip(*pair) for pair in zip(floors, caps, strict=True)])
        # With no global cap, the part of each return above the lattice is paid in full.
        total = np.zeros(kernel.size + 1)
        for shift in kernel.shifts[::-1]:
            total = excess[shift] + kernel.still @ total[1:]
        return found + np.isinf(caps) * total[0]

    return Recursion(solve, max(2 * (high - low) / first.deviation, 4), steps, True)
