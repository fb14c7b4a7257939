"""The slow drift in the ratio of a variance measure to the variance of the returns.

A range or a realised variance misses the move overnight, whose share of the variance changes over
the years. So the measurement equation has scale / D_t in place of its scale, with

    D_{t+1} = D_t + a (√(scale π/2) y_t - D_t),    y_t = min(|r_t| / √measure_t, 6),    D_1 = 1.

The *relative size* y has a mean near √(2/π / scale) while the ratio is `scale`, so the *drift* D
then stays near 1. It stands still in a period with no measure.

D is in units of volatility, so dividing a variance by it undoes half of a change in the log of the
ratio. The half hedges the noise of D, and keeps a simulated ratio from being a random walk.

Multiplying a period's return by any factor, and its measure by the square, leaves y as it is.
The drift is therefore the same under any scale of the returns.
"""

import math

import numpy as np
import pandas as pd

from jumpest._core._dual import Dual
from jumpest._core._jit import kernel
from jumpest._core._typing import Flags, Floats
from jumpest.data._calendar import timestamps

# In periods with a measure, whatever their length, as their number sets the noise of the drift.
_HALF_LIFE = 60.0
_WEIGHT = 1 - 2 ** (-1 / _HALF_LIFE)
# A jump overnight moves the drift little, as its relative size counts as at most this.
_MAX_RELATIVE_SIZE = 6.0
# A market with this many periods in a year has daily bars, at weekends too.
_DAYS_WITH_WEEKENDS = 350, 370
_DAYS_PER_WEEK = 7
_HALF_LIFE_WEEKS = 26.0


class MeasureDrift:
    """The drift of a `measure` beside the `returns`. NaN is a missing measure."""

    def __init__(self, measure: Floats, returns: Floats) -> None:
        observed = ~np.isnan(measure)
        sizes = np.abs(returns[observed]) / np.sqrt(measure[observed])
        sizes = np.append(0.0, np.minimum(sizes, _MAX_RELATIVE_SIZE))
        counts = np.append(0, np.cumsum(observed))
        # D = (1 - a)^count + √(scale π/2) (the average of y that starts at 0)
        self._weights_of_start = (1 - _WEIGHT) ** counts
        self._averages = pd.Series(sizes).ewm(alpha=_WEIGHT, adjust=False).mean().to_numpy()[counts]

    def path(self, scale: float) -> Floats:
        """D before each period, and then after the last."""
        return self._weights_of_start + _normalizer(scale) * self._averages

    def logs(self, scale: float, name: str) -> Dual:
        """ln D before each period, with its derivative by the `scale`, which has this `name`."""
        drifts = self.path(scale)[:-1]
        by_scale = (1 - self._weights_of_start[:-1] / drifts) / (2 * scale)
        return Dual(np.log(drifts), {name: by_scale})


def without_weekday_pattern(measure: pd.Series, period: float) -> Floats:
    """A daily `measure` of a market that never closes, over the usual ratio of its weekday.

    A coin is calm at weekends. The filter would take that for a fall in the variance, and Monday
    for a rise. The log of each measure is compared with the mean over the week that it ends, and
    the average of those differences on the earlier such weekdays is taken off.
    """
    low, high = _DAYS_WITH_WEEKENDS
    dates = timestamps(measure.index)
    if not (low < 1 / period < high and isinstance(dates, pd.DatetimeIndex)):
        return measure.to_numpy()
    logs = pd.Series(np.log(measure.to_numpy()))
    differences = logs - logs.rolling(_DAYS_PER_WEEK, min_periods=1).mean()
    weight = 1 - 2 ** (-1 / _HALF_LIFE_WEEKS)

    def earlier_average(weekday: pd.Series) -> pd.Series:
        return weekday.shift(fill_value=0.0).ewm(alpha=weight, adjust=False).mean()

    pattern = differences.groupby(dates.day_of_week).transform(earlier_average)
    return np.exp(logs - pattern).to_numpy()


def with_drift(measure: Floats, returns: Floats, observed: Flags, scale: float) -> Floats:
    """A simulated `measure`, divided by the drift that the result has where it is `observed`."""
    sizes = np.abs(returns) / np.sqrt(measure)
    return measure / _simulated_drifts(sizes, np.array(observed), _normalizer(scale))


def _normalizer(scale: float) -> float:
    return math.sqrt(scale * math.pi / 2)


@kernel
def _simulated_drifts(sizes: Floats, observed: Flags, normalizer: float) -> Floats:
    """D before each period, given the relative `sizes` that a drift of 1 would leave."""
    drifts = np.empty(len(sizes))
    drift = 1.0
    for t in range(len(sizes)):
        drifts[t] = drift
        if observed[t]:
            size = min(sizes[t] * math.sqrt(drift), _MAX_RELATIVE_SIZE)
            drift += _WEIGHT * (normalizer * size - drift)
    return drifts
