"""Cliquets, from the law of a sum of limited returns.

Each return is shared between its two neighbours on a lattice from the floor to the cap. That keeps
its mean and the atoms at both ends, and the probabilities are second differences of call prices.
"""

import math

import numpy as np
from scipy import fft

from jumpest._core._typing import Complexes, Floats
from jumpest.pricing.engines.monitored._basis import PeriodTerms
from jumpest.pricing.engines.monitored._kernel import PeriodKernel
from jumpest.pricing.engines.monitored._refine import Recursion

# A local cap above this counts as no cap.
_MAX_GROSS_RETURN = 1e6


def _covered_calls(kernel: PeriodKernel, strikes: Floats, spacing: float) -> Floats:
    """E min(exp(X), strike), with the move of the state."""
    log_strikes = np.log(np.where(strikes > 0, strikes, 1.0))
    integrals = kernel.inverse(log_strikes, spacing, lambda s, k: k / (s * (1 - s))[:, None, None])
    return (np.sqrt(strikes)[:, None] * integrals).reshape(len(strikes), -1, kernel.size)


def _effective_return_range(kernel: PeriodKernel, tolerance: float) -> tuple[float, float]:
    """Gross returns beyond which a floor or a cap is worth nothing."""
    strikes = np.exp(np.outer([-1, 1], np.geomspace(min(kernel.deviation, 1.0), 8, 40)))
    widest = kernel.with_event(max(period.event_variance for period in kernel.periods))
    covered = _covered_calls(widest, strikes.ravel(), kernel.deviation / 4)[:, :2, 0].min(axis=1)
    values = np.minimum(strikes, kernel.growth) - covered.reshape(2, -1)
    low, high = (values > tolerance / (30 * kernel.steps)).cumsum(axis=1).argmax(axis=1) + 1
    gains = np.exp(kernel.shifts)
    lowest = np.append(strikes[0], 0.0)[low]
    highest = np.append(strikes[1], math.inf)[high]
    return lowest * gains.min(), highest * gains.max()


def cliquets(
    initial_kernel: PeriodKernel,
    local_limits: tuple[float, float],
    floors: Floats,
    caps: Floats,
    tolerance: float,
) -> Recursion:
    """Undiscounted prices for a notional of 1, for global `floors` and `caps`."""
    steps = initial_kernel.steps
    local_floor, local_cap = local_limits
    lowest, highest = _effective_return_range(initial_kernel, tolerance)
    low = max(local_floor, min(lowest - 1, local_cap - initial_kernel.deviation), -1.0)
    # One return above this takes the sum beyond every global limit.
    limits = np.append(floors, caps)
    saturating_return = limits[np.isfinite(limits)].max(initial=-math.inf) - (steps - 1) * low
    high = min(local_cap, max(min(saturating_return, highest - 1), low + initial_kernel.deviation))

    def solve(kernel: PeriodKernel, cells: int) -> Floats:
        spacing = (high - low) / cells
        strikes = np.append(
            1 + low + spacing * np.arange(cells + 1), min(1 + local_cap, _MAX_GROSS_RETURN)
        )
        length = fft.next_fast_len(steps * cells + 1, real=True)
        excess = {}

        def transform(period: PeriodTerms) -> Complexes:
            gain = math.exp(period.shift)
            moved = kernel.with_event(period.event_variance)
            covered = gain * _covered_calls(moved, strikes / gain, min(spacing, kernel.deviation))
            expected_gross_return = gain * kernel.growth * kernel.state_transition[:, 0]
            # The last strike is the cap, and the one before it is the top of the lattice.
            capped = expected_gross_return if local_cap > _MAX_GROSS_RETURN else covered[-1, :, 0]
            excess[period] = capped - covered[-2, :, 0]
            survival = np.diff(covered[:-1], axis=0) / spacing
            masses = -np.diff(survival, axis=0, prepend=kernel.state_transition[None], append=0.0)
            return fft.rfft(masses, length, axis=0)

        law = fft.irfft(kernel.compose_periods(transform), length)
        sums = steps * low + spacing * np.arange(length)
        prices = np.array([law @ sums.clip(*pair) for pair in zip(floors, caps, strict=True)])
        # With no global cap, the part of each return above the lattice is paid in full.
        total = np.zeros(kernel.size + 1)
        for period in kernel.periods[::-1]:
            total = excess[period] + kernel.state_transition @ total[1:]
        return np.where(np.isinf(caps), prices + total[0], prices)

    return Recursion(
        solve,
        cells=max(2 * (high - low) / initial_kernel.deviation, 4),
        points_per_cell=steps,
        is_second_order=True,
    )
