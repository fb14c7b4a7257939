"""The premia that a market is to decide, in coordinates that keep them plausible.

One day says little about the premia. So each coordinate is 0 at the default, and standard normal
before any data. Any values of them give a measure whose variance and intensity revert.

- The tilt, times the volatility of the jumps, is a Sharpe ratio for bearing them.
- The intensity premium goes by the log of the long-run number of jumps under Q.
- The variance premium goes by the log of the slowest variance's time scale under Q.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing.bridge import _esscher
from jumpest.pricing.bridge._esscher import Premia
from jumpest.processes._base import Process

# Standard deviations before any data: about the Sharpe ratio of equities, and a factor of 2.
_SHARPE_RATIO = 0.5
_LOG_FACTOR = math.log(2)
# Jumps count as at least this share of the volatility, or rare ones would allow any tilt.
_LEAST_JUMP_SHARE = 0.25
# The search stays within so many standard deviations, and this share of the admissible tilts.
_WIDEST = 12.0
_INSIDE = 0.99


class Free(NamedTuple):
    """Which premia are to be fitted."""

    tilt: bool = False
    intensity: bool = False
    variance: bool = False


class Unknowns:
    """The `free` premia of a process, around the default ones, `centre`."""

    def __init__(self, physical: Process, centre: Premia, free: Free) -> None:
        self._centre = centre
        self.free = free
        self.size = sum(free)
        intensity, variance = np.nan_to_num(physical._rate_moments.long_run_rates())
        whole = physical._rate_moments.total_variance(intensity, variance)
        at_risk = whole - variance if free.variance else whole
        self._tilt_unit = _SHARPE_RATIO / math.sqrt(max(at_risk, _LEAST_JUMP_SHARE**2 * whole) or 1)
        self.bounds = np.outer([-_WIDEST, _WIDEST], np.ones(self.size))
        if free.tilt:
            ends = physical._esscher_tilt.admissible_range(
                -math.inf if free.variance else centre.variance
            )
            room = _INSIDE * (np.array(ends) - centre.tilt) / self._tilt_unit
            self.bounds[:, 0] = room.clip(-_WIDEST, _WIDEST)

    def premia(self, physical: Process, point: Floats) -> Premia:
        """Those at `point`."""
        tilt, intensity, variance = self._centre
        centre = self._centre
        steps = iter(point.tolist())
        if self.free.tilt:
            tilt += next(steps) * self._tilt_unit
        if self.free.variance:
            reversion = physical._esscher_tilt.variance_reversion(centre.tilt) - centre.variance
            variance = physical._esscher_tilt.variance_reversion(tilt) - reversion * math.exp(
                -_LOG_FACTOR * next(steps)
            )
        if self.free.intensity:
            usual = physical._esscher_tilt.intensity_multiplier(centre.tilt, centre.intensity)
            usual_ratio, ratio = (
                _esscher.to_pricing(
                    physical, premia._replace(intensity=1.0)
                )._rate_moments.branching_ratio
                for premia in (centre, Premia(tilt, None, variance))
            )
            intensity = _multiplier(usual, usual_ratio, ratio, math.exp(_LOG_FACTOR * next(steps)))
        return Premia(tilt, intensity, variance)


def _multiplier(usual: float, usual_ratio: float, ratio: float, gain: float) -> float:
    """The f at which the long-run count, f / (1 - f ratio), is `gain` times the usual one."""
    if usual * usual_ratio >= 1:
        # The default is explosive, so the count is measured against the physical one.
        usual = 1.0 if usual_ratio < 1 else 0.99 / usual_ratio
    count = gain * usual / (1 - usual * usual_ratio)
    return count / (1 + count * ratio)
