"""Infer the number of periods in a year from dates, and tell whether two series have one bar.

The pattern of the dates suggests a customary figure, such as 252. That stands only if the elapsed
time bears it out. Otherwise the figure is the count of periods over the elapsed years.
"""

from calendar import SATURDAY, SUNDAY
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError
from jumpest._core._typing import Floats

TRADING_DAYS = 252.0
# The longest that exchanges close for a holiday, in days. A longer gap is a hole in the data.
MAX_HOLIDAY_DAYS = 12.0
# A gap of more than this many usual steps is a break, such as a night.
BREAK_STEPS = 3.5

_DAYS_PER_YEAR = 365.25
_MIN_DATES = 10
# Each row holds the least and the greatest median gap in days, and the periods in a year.
_LONG_BARS = ((6, 8, 52), (13, 15, 26), (27, 33, 12), (88, 94, 4), (180, 186, 2), (360, 370, 1))
# The keys are the trading days in a year with weeks of five, six and seven days. The values are the
# shares by which the counted days may differ from them.
# Five-day markets have from about 240 days, in East Asia, to the 261 of currencies.
_TRADING_YEAR_TOLERANCES = {TRADING_DAYS: 0.06, 313.0: 0.02, 365.0: 0.06}
_LONG_BAR_TOLERANCE = 0.03
# A short sample may hold one long holiday, so it may lack this many more days.
_HOLIDAY_ALLOWANCE_DAYS = 7.0
# Bars that fill this share of the time are continuous. An hour's pause each day leaves 0.96.
_MIN_CONTINUOUS_SHARE = 0.98
# Bars are alike within this ratio, which covers months of 28 and 31 days.
_SAME_BAR_RATIO = 1.25
# Two series have different bars only if the first would give the second's gaps with a probability
# below this.
_SIGNIFICANCE = 1e-3


class AnnualFrequency(NamedTuple):
    """Periods in a year. `customary` is the figure that too many missing dates have displaced."""

    periods: float
    customary: float | None = None


def _datetime_index(index: pd.Index) -> pd.DatetimeIndex | None:
    dates = timestamps(index)
    return dates if isinstance(dates, pd.DatetimeIndex) else None


def timestamps(index: pd.Index) -> pd.Index:
    """Periods as their starts, and any other index as it is."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def gaps_in_days(index: pd.Index) -> Floats:
    """The time from each date to the next. It is empty if `index` holds no dates."""
    dates = _datetime_index(index)
    if dates is None:
        return np.zeros(0)
    # With a type, NumPy gets the instants of any time zone in UTC.
    return np.diff(dates.to_numpy(f"datetime64[{dates.unit}]")) / np.timedelta64(1, "D")


def bar_in_days(index: pd.Index) -> float:
    """The usual time from one date to the next, or 0 if there are not two dates."""
    gaps = gaps_in_days(index)
    # Nights, weekends and holidays only lengthen gaps, so a low quantile is the bar.
    return float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 0.0


def infer_frequency(index: pd.Index) -> AnnualFrequency | None:
    """The periods in a year, or None if `index` holds no dates, or too few to tell."""
    dates = _datetime_index(index)
    gaps = gaps_in_days(index)
    if dates is None or len(dates) < _MIN_DATES:
        return None
    step = float(np.median(gaps))
    if (periods := _customary_periods(step)) is not None:
        return _frequency_of_long_bars(gaps, step, periods)
    bars_by_day = dates.tz_localize(None).normalize().value_counts().sort_index()
    days = (bars_by_day.index[-1] - bars_by_day.index[0]).days + 1
    spans_a_day = gaps.sum() + 1.5 * step > 1
    is_continuous = len(gaps) * step >= _MIN_CONTINUOUS_SHARE * gaps.sum()
    if step < 1 and is_continuous and spans_a_day:
        return AnnualFrequency(_round_periods(365 / step))
    is_sparse = 30 < len(bars_by_day) < days / 2
    if step > _SAME_BAR_RATIO or is_sparse or len(bars_by_day) < 3:
        raise DataError(
            f"Cannot infer periods_per_year from {len(dates):,} dates on {len(bars_by_day):,} "
            f"days, with a median gap of {step:.3g} days. Pass periods_per_year=."
        )
    # The first and the last day may be cut short.
    return _frequency_from_daily_counts(bars_by_day.iloc[1:-1])


def _round_periods(periods: float) -> float:
    return float(round(periods, 0 if periods > 100 else 1))


def _customary_periods(step: float) -> float | None:
    """The periods in a year of bars of `step` days, if they are weeks, months or the like."""
    return next((float(n) for low, high, n in _LONG_BARS if low <= step <= high), None)


def _frequency_of_long_bars(gaps: Floats, step: float, customary: float) -> AnnualFrequency:
    """The `customary` figure if the elapsed time agrees with it, and otherwise the counted one."""
    regular_gaps = gaps[gaps <= BREAK_STEPS * step]
    expected = customary * regular_gaps.sum() / _DAYS_PER_YEAR
    if abs(len(regular_gaps) - expected) <= _LONG_BAR_TOLERANCE * expected + 0.5:
        return AnnualFrequency(customary)
    # Even gaps are a calendar of their own, such as twice a month.
    lacks_dates = len(regular_gaps) < expected and regular_gaps.max() > 1.5 * step
    return AnnualFrequency(
        _round_periods(customary * len(regular_gaps) / expected), customary if lacks_dates else None
    )


def _frequency_from_daily_counts(bars_by_day: pd.Series) -> AnnualFrequency:
    """The periods in a year, from the number of bars on each day that has any."""
    full_day = float(round(bars_by_day.median()))
    # Each calendar day's share of a full day's bars, with the closed ones and without the holes.
    coverage = (bars_by_day / full_day).asfreq("D", fill_value=0.0)
    closure_days = (coverage == 0).groupby((coverage > 0).cumsum()).transform("sum")
    coverage = coverage[(coverage > 0) | (closure_days < MAX_HOLIDAY_DAYS)]
    by_weekday = coverage.groupby(coverage.index.day_of_week).mean()
    if len(by_weekday) < 7:
        weekend = by_weekday.reindex([SATURDAY, SUNDAY], fill_value=0.0)
        return AnnualFrequency(full_day * (365.0 if weekend.min() > 0.5 else TRADING_DAYS))
    counted_days = by_weekday.mean() * _DAYS_PER_YEAR
    customary = min(_TRADING_YEAR_TOLERANCES, key=lambda days: abs(days - counted_days))
    years = len(coverage) / _DAYS_PER_YEAR
    if (
        abs(counted_days - customary)
        <= _TRADING_YEAR_TOLERANCES[customary] * customary + _HOLIDAY_ALLOWANCE_DAYS / years
    ):
        return AnnualFrequency(full_day * customary)
    lacks_dates = counted_days < TRADING_DAYS
    return AnnualFrequency(
        _round_periods(full_day * counted_days), full_day * customary if lacks_dates else None
    )


def bar_ratio(old: pd.Index, new: pd.Index) -> float:
    """The length of the new bars over that of the old. It is 1 unless the dates prove otherwise."""
    old_gaps = gaps_in_days(old)
    new_gaps = gaps_in_days(new)
    if not len(old_gaps) or len(new_gaps) < 2:
        return 1.0
    new_bar = bar_in_days(new)
    ratio = new_bar / bar_in_days(old)
    if 1 / _SAME_BAR_RATIO <= ratio <= _SAME_BAR_RATIO:
        return 1.0
    # If a share p of the old gaps are as extreme as the new bar, k such gaps have the chance p^k.
    as_extreme = np.greater_equal if ratio > 1 else np.less_equal
    share = (int(as_extreme(old_gaps, new_bar).sum()) + 1) / (len(old_gaps) + 1)
    count = int(as_extreme(new_gaps, new_bar).sum())
    return ratio if share**count < _SIGNIFICANCE else 1.0


def frequency_of_other_bars(old: pd.Index, periods: float, new: pd.Index) -> AnnualFrequency:
    """The periods in a year of `new`, whose bars are not those of `old`, which has `periods`."""
    gaps = gaps_in_days(new)
    # Under a week of intraday bars does not show the market's hours, but the old series does.
    if gaps.sum() < 7 and max(np.median(gaps), np.median(gaps_in_days(old))) < 0.5:
        return AnnualFrequency(_round_periods(periods / bar_ratio(old, new)))
    if (frequency := infer_frequency(new)) is not None:
        return frequency
    if (customary := _customary_periods(float(np.median(gaps)))) is not None:
        return AnnualFrequency(customary)
    raise DataError(
        f"The new returns have other bars than the model's, and {len(new)} dates are too few to "
        "tell how many make a year. Pass periods_per_year=."
    )
