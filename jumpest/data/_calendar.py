"""Infer the number of periods in a year from dates, and tell whether two series have one bar.

The pattern of the dates suggests a customary figure, such as 252. That stands only if the elapsed
time bears it out. Otherwise the figure is the count of periods over the elapsed years.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError
from jumpest._core._typing import Floats

TRADING_DAYS = 252.0
# The longest that exchanges close for a holiday, in days. A longer gap is a hole in the data.
LONGEST_HOLIDAY = 12.0
# A gap of more than this many usual steps is a break, such as a night.
BREAK = 3.5

_DAYS_PER_YEAR = 365.25
_FEWEST_DATES = 10
# The median gap in days, from and to, and the periods in a year.
_LONG_PERIODS = ((6, 8, 52), (13, 15, 26), (27, 33, 12), (88, 94, 4), (180, 186, 2), (360, 370, 1))
# Trading days a year in weeks of five, six and seven days, and by what share the count may differ.
# Five-day markets have from about 240 days, in East Asia, to the 261 of currencies.
_WEEKS = {TRADING_DAYS: 0.06, 313.0: 0.02, 365.0: 0.06}
_LONG_TOLERANCE = 0.03
# A short sample may hold one long holiday, so it may lack this many more days.
_SPARE_DAYS = 7.0
# Bars that fill this share of the time are unbroken. An hour's pause each day leaves 0.96.
_UNBROKEN = 0.98
# Bars are alike within this ratio, which covers months of 28 and 31 days.
_SAME_BAR = 1.25
# They differ only if the first series would give the second's gaps less often than this.
_CHANCE = 1e-3


class Rate(NamedTuple):
    """Periods in a year. `customary` is the figure that too many missing dates have displaced."""

    periods: float
    customary: float | None = None


def _dates(index: pd.Index) -> pd.DatetimeIndex | None:
    dates = timestamps(index)
    return dates if isinstance(dates, pd.DatetimeIndex) else None


def timestamps(index: pd.Index) -> pd.Index:
    """Periods as their starts, and any other index as it is."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def gaps_in_days(index: pd.Index) -> Floats:
    """From each date to the next. Empty if `index` holds no dates."""
    dates = _dates(index)
    if dates is None:
        return np.zeros(0)
    return ((dates[1:] - dates[:-1]) / pd.Timedelta(days=1)).to_numpy()


def infer(index: pd.Index) -> Rate | None:
    """The periods in a year, or None if `index` holds no dates, or too few to tell."""
    dates = _dates(index)
    gaps = gaps_in_days(index)
    if dates is None or len(dates) < _FEWEST_DATES:
        return None
    step = float(np.median(gaps))
    if (periods := _long_periods(step)) is not None:
        return _of_long_bars(gaps, step, periods)
    bars = dates.tz_localize(None).normalize().value_counts().sort_index()
    days = (bars.index[-1] - bars.index[0]).days + 1
    unbroken = len(gaps) * step >= _UNBROKEN * gaps.sum() and gaps.sum() + 1.5 * step > 1
    if step < 1 and unbroken:
        return Rate(_rounded(365 / step))
    if step > _SAME_BAR or (len(bars) < days / 2 and len(bars) > 30) or len(bars) < 3:
        raise DataError(
            f"Cannot infer periods_per_year from {len(dates):,} dates on {len(bars):,} days, with "
            f"a median gap of {step:.3g} days. Pass periods_per_year=."
        )
    # The first and the last day may be cut short.
    return _of_days(bars.iloc[1:-1])


def _rounded(periods: float) -> float:
    return float(round(periods, 0 if periods > 100 else 1))


def _long_periods(step: float) -> float | None:
    return next((float(n) for low, high, n in _LONG_PERIODS if low <= step <= high), None)


def _of_long_bars(gaps: Floats, step: float, customary: float) -> Rate:
    kept = gaps[gaps <= BREAK * step]
    expected = customary * kept.sum() / _DAYS_PER_YEAR
    if abs(len(kept) - expected) <= _LONG_TOLERANCE * expected + 0.5:
        return Rate(customary)
    # Even gaps are a calendar of their own, such as twice a month.
    missing = len(kept) < expected and kept.max() > 1.5 * step
    return Rate(_rounded(customary * len(kept) / expected), customary if missing else None)


def _of_days(bars: pd.Series) -> Rate:
    """From the number of bars on each day that has any."""
    full = float(round(bars.median()))
    # Each calendar day's share of a full day's bars, with the closed ones and without the holes.
    filled = (bars / full).asfreq("D", fill_value=0.0)
    closed_for = (filled == 0).groupby((filled > 0).cumsum()).transform("sum")
    filled = filled[(filled > 0) | (closed_for < LONGEST_HOLIDAY)]
    by_weekday = filled.groupby(filled.index.day_of_week).mean()
    if len(by_weekday) < 7:
        weekend = by_weekday.reindex([5, 6], fill_value=0.0)
        return Rate(full * (365.0 if weekend.min() > 0.5 else TRADING_DAYS))
    counted = by_weekday.mean() * _DAYS_PER_YEAR
    customary = min(_WEEKS, key=lambda days: abs(days - counted))
    years = len(filled) / _DAYS_PER_YEAR
    if abs(counted - customary) <= _WEEKS[customary] * customary + _SPARE_DAYS / years:
        return Rate(full * customary)
    missing = counted < TRADING_DAYS
    return Rate(_rounded(full * counted), full * customary if missing else None)


def bar_ratio(old: pd.Index, new: pd.Index) -> float:
    """How many times as long the new bars are as the old. It is 1 unless the dates prove it."""
    before = gaps_in_days(old)
    after = gaps_in_days(new)
    if not len(before) or len(after) < 2:
        return 1.0
    # Nights, weekends and holidays only lengthen gaps, so a low quantile is the bar.
    bar, new_bar = (float(np.quantile(gaps, 0.25, method="lower")) for gaps in (before, after))
    if 1 / _SAME_BAR <= new_bar / bar <= _SAME_BAR:
        return 1.0
    side = 1 if new_bar > bar else -1
    usual, seen = (int((side * (gaps - new_bar) >= 0).sum()) for gaps in (before, after))
    return new_bar / bar if ((usual + 1) / (len(before) + 1)) ** seen < _CHANCE else 1.0


def for_other_bars(old: pd.Index, periods: float, new: pd.Index) -> Rate:
    """The rate of `new`, whose bars are not those of `old`, which has `periods` in a year."""
    gaps = gaps_in_days(new)
    # Under a week of intraday bars does not show the market's hours, but the old series does.
    if gaps.sum() < 7 and max(np.median(gaps), np.median(gaps_in_days(old))) < 0.5:
        return Rate(_rounded(periods / bar_ratio(old, new)))
    if (rate := infer(new)) is not None:
        return rate
    if (long := _long_periods(float(np.median(gaps)))) is not None:
        return Rate(long)
    raise DataError(
        f"The new returns have other bars than the model's, and {len(new)} dates are too few to "
        "tell how many make a year. Pass periods_per_year=."
    )
