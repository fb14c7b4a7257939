"""The prior on the premia that are fitted to a market, as a system of coordinates.

One day says little about the premia. So each coordinate is 0 at the default, and has a standard
normal prior. Any values of them give a measure whose variance and intensity revert.

- The tilt, times the volatility of the jumps, is a Sharpe ratio for bearing them.
- The intensity premium is measured by the log of the long-run number of jumps under Q.
- The variance premium is measured by the log of the slowest variance's time scale under Q.
- The size premium is measured by the whole tilt of the jumps' law, times the size of a jump.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing.bridge import _esscher
from jumpest.pricing.bridge._esscher import Premia
from jumpest.processes._base import Process

# The prior standard deviations: about the Sharpe ratio of equities, and a factor of 2.
_SHARPE_RATIO_STD = 0.5
_LOG_FACTOR_STD = math.log(2)
# That of the size premium, times the root mean square jump.
_SIZE_STD = 1.0
# Jumps count as at least this share of the volatility, or rare ones would allow any tilt.
_MIN_JUMP_SHARE = 0.25
# The search stays within this many standard deviations, and this share of the admissible tilts.
_MAX_COORDINATE = 12.0
_MAX_ADMISSIBLE_SHARE = 0.99
# The branching ratio that is taken as the default where the process is explosive under P too.
_NEAR_CRITICAL_RATIO = 0.99


class FreePremia(NamedTuple):
    """Which premia are to be fitted."""

    tilt: bool = False
    intensity: bool = False
    variance: bool = False
    jump_size: bool = False

    @property
    def size(self) -> int:
        """The number of premia to fit."""
        return sum(self)

    @property
    def size_without_tilt(self) -> int:
        """The number of premia to fit, other than the tilt."""
        return self.intensity + self.variance + self.jump_size


class PremiaCoordinates:
    """Coordinates for the `free` premia of a process, which are 0 at the `default` premia.

    Their order is the tilt, the variance premium, the size premium and the intensity premium.
    """

    def __init__(self, physical: Process, default: Premia, free: FreePremia) -> None:
        self._default = default
        self._free = free
        self.size = free.size
        intensity, brownian_variance = np.nan_to_num(physical._rate_moments.long_run_rates())
        total_variance = physical._rate_moments.total_variance(intensity, brownian_variance)
        # The tilt pays for the Brownian variance too, unless that has a premium of its own.
        tilted_variance = total_variance - brownian_variance if free.variance else total_variance
        tilted_variance = max(tilted_variance, _MIN_JUMP_SHARE**2 * total_variance)
        self._tilt_unit = _SHARPE_RATIO_STD / math.sqrt(tilted_variance or 1)
        self.bounds = np.outer([-_MAX_COORDINATE, _MAX_COORDINATE], np.ones(self.size))
        if free.tilt:
            variance_premium = -math.inf if free.variance else default.variance
            size_premium = 0.0 if free.jump_size else default.size
            admissible = _esscher.tilt_range(physical, variance_premium, size_premium)
            self.bounds[:, 0] = _limits(admissible, default.tilt, self._tilt_unit)
        if free.jump_size:
            self._size_unit = _SIZE_STD / _esscher.typical_jump(physical)
            self.bounds[:, free.tilt + free.variance] = _limits(
                _esscher.jump_tilt_range(physical), default.tilt + default.size, self._size_unit
            )

    def at(self, physical: Process, point: Floats) -> Premia:
        """The premia that have the coordinates `point`."""
        default = self._default
        tilt, intensity, variance, size = default
        esscher = physical._esscher_tilt
        coordinates = iter(point.tolist())
        if self._free.tilt:
            tilt += next(coordinates) * self._tilt_unit
        if self._free.variance:
            default_reversion = esscher.variance_reversion(default.tilt) - default.variance
            reversion = default_reversion * math.exp(-_LOG_FACTOR_STD * next(coordinates))
            variance = esscher.variance_reversion(tilt) - reversion
        if self._free.jump_size:
            size += default.tilt - tilt + next(coordinates) * self._size_unit
        if self._free.intensity:
            intensity = _intensity_multiplier(
                default=esscher.intensity_multiplier(default.tilt, default.intensity),
                default_ratio=_unit_branching_ratio(physical, default),
                ratio=_unit_branching_ratio(physical, Premia(tilt, None, variance, size)),
                gain=math.exp(_LOG_FACTOR_STD * next(coordinates)),
            )
        return Premia(tilt, intensity, variance, size)


def _limits(admissible: tuple[float, float], default: float, unit: float) -> Floats:
    """The bounds of a coordinate that measures a tilt from its `default`, in this `unit`."""
    limits = _MAX_ADMISSIBLE_SHARE * (np.array(admissible) - default) / unit
    return limits.clip(-_MAX_COORDINATE, _MAX_COORDINATE)


def _unit_branching_ratio(physical: Process, premia: Premia) -> float:
    """The branching ratio under Q, if the intensity premium is 1."""
    pricing = _esscher.to_pricing(physical, premia._replace(intensity=1.0))
    return pricing._rate_moments.branching_ratio


def _intensity_multiplier(default: float, default_ratio: float, ratio: float, gain: float) -> float:
    """The f at which the long-run jump count, f / (1 - f ratio), is `gain` times the default's."""
    if default * default_ratio >= 1:
        # The default is explosive, so the count is measured against the physical one.
        default = 1.0 if default_ratio < 1 else _NEAR_CRITICAL_RATIO / default_ratio
    count = gain * default / (1 - default * default_ratio)
    return count / (1 + count * ratio)
