"""Infer the number of periods in a year from dates."""

import numpy as np
import pandas as pd

from jumpest._errors import DataError

TRADING_DAYS = 252.0

# The median gap in days, from and to, and the periods in a year.
_LONG_PERIODS = ((6, 8, 52), (13, 15, 26), (27, 33, 12), (88, 94, 4), (180, 186, 2), (360, 370, 1))


def periods_per_year(index: pd.Index) -> float | None:
    """Periods in a year, or None if `index` holds no dates, or too few to tell."""
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 10:
        return None
    dates = dates.tz_localize(None)
    gap = float(np.median((dates[1:] - dates[:-1]) / pd.Timedelta(days=1)))
    for shortest, longest, periods in _LONG_PERIODS:
        if shortest <= gap <= longest:
            return float(periods)
    bars = dates.normalize().value_counts().sort_index()
    days = pd.DatetimeIndex(bars.index)
    coverage = len(days) / ((days[-1] - days[0]).days + 1)
    if gap > 1.25 or (coverage < 0.5 and len(days) > 30) or len(days) < 3:
        raise DataError(
            f"Cannot infer periods_per_year from {len(dates):,} dates on {len(days):,} days, with "
            f"a median gap of {gap:.3g} days. Pass periods_per_year=."
        )
    # A market that never closes is as busy on its quietest weekday as on the others.
    share = days.day_of_week.value_counts(normalize=True)
    always_open = len(share) == 7 and (share.min() > 0.07 or len(days) < 15)
    return float(round(bars.iloc[1:-1].median())) * (365.0 if always_open else TRADING_DAYS)
