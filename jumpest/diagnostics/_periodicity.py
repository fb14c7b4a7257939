"""The pattern of volatility over the day, estimated so that jumps do not shape it.

This is the weighted standard deviation of Boudt, Croux and Laurent, "Robust Estimation of Intraweek
Periodicity in Volatility and Jump Detection". Returns are divided by their day's bipower
volatility. For each time of day, a first scale is robust, and the second is the root mean square of
the returns that the first does not find extreme.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._errors import DataWarning, warn
from jumpest._core._typing import Flags, Floats
from jumpest.data._intraday import Bars

# A return counts if its square is within the 99% quantile, and this makes up for those that do not.
_CUT, _CONSISTENCY = 6.635, 1.081
# The share of a plain standard deviation's precision that is left.
_EFFICIENCY = 0.69
# Neighbouring times of day are pooled until they hold so many returns.
_FEWEST = 20
_ROUNDS = 2


class Pattern(NamedTuple):
    """For each return: its usual size, NaN across a break, and that size's degrees of freedom."""

    scale: Floats
    degrees: Floats
    bars_per_day: float

    @property
    def tested(self) -> Flags:
        """Which returns have a usual size."""
        return ~np.isnan(self.scale)


def pattern_of(returns: Floats, bars: Bars) -> Pattern:
    """The usual size of each return, as a multiple of that of the average bar."""
    stretch = np.where(bars.breaks, np.nan, np.sqrt(bars.lengths))
    sizes, days = pd.Series(np.abs(returns) / stretch), bars.days.nunique()
    width = math.ceil(_FEWEST / days)
    if width > 1:
        warn(
            f"{days} days show the pattern of volatility over the day only roughly, so a busy open "
            f"may pass for jumps. Use at least {_FEWEST}.",
            DataWarning,
        )
    slots, factor = bars.slots // width, pd.Series(1.0, sizes.index)
    for _ in range(_ROUNDS):
        # The day's volatility is more precise once the pattern is out of it.
        level = sizes / factor
        daily = (level * level.groupby(bars.days).shift()).groupby(bars.days).transform("mean")
        scaled = sizes / np.sqrt(daily.where(daily > 0))
        # Prices that move by ticks have many zeros, so the first scale is from the upper quartile.
        first = scaled.groupby(slots).transform("quantile", 0.75) / special.ndtri(0.875)
        squares = (scaled**2).where((scaled**2 <= _CUT * first**2) | (first == 0)).groupby(slots)
        count, variance = squares.transform("count"), _CONSISTENCY * squares.transform("mean")
        # A time of day that is rarely seen, or never moves, is like the average.
        known = (count >= _FEWEST / 4) & (variance > 0)
        factor = np.sqrt(variance / variance[known & sizes.notna()].mean()).where(known, 1.0)
    degrees = _EFFICIENCY * count.where(known, _FEWEST / 4)
    return Pattern(
        factor.to_numpy() * stretch, degrees.to_numpy(float), float(sizes.count() / days)
    )
