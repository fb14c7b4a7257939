"""Find the trading days that lack too many bars for their variance to be measured."""

import numpy as np
import pandas as pd

from jumpest._core._errors import DataWarning, warn
from jumpest.data._series import place
from jumpest.data.intraday._bars import Bars
from jumpest.data.intraday._days import DAY, HOUR, PAUSE

# A day needs so many returns for a variance.
_FEWEST_RETURNS = 3
# It needs this share of the usual bars, which an exchange's half day has.
_LEAST_SHARE = 0.5
# It needs this share where no half day is likely: at either end of the data, or with no closures.
_NEARLY_WHOLE = 0.8
# A day is compared with so many around it, for a market's hours may change.
_NEIGHBOURS = 41
# A change of hours by this ratio is worth a warning.
_OTHER_HOURS = 1.5
# In thin trading, gaps up to this quantile are usual, and no sign of missing data.
_USUAL_GAP = 0.95


def incomplete_days(bars: Bars, declared: bool) -> pd.Series:
    """By trading day, whether too much of it is missing. It warns of such days inside the data.

    Weeks of short days may be a change in the market's hours, unless those were `declared`.
    """
    within = ~bars.nights & ~np.isnan(bars.gaps)
    counts = _by_day(bars, within).sum()
    steps = bars.gaps / bars.lengths
    longest = max(np.quantile(steps[within], _USUAL_GAP, method="lower"), 1) if within.any() else 1
    # Each bar vouches for the time since the one before, unless that is a night or a hole.
    vouched = bars.lengths * np.where(within, np.minimum(steps, longest), 1.0)
    intraday = _by_day(bars, bars.lengths < DAY).any()
    covered = _by_day(bars, vouched / bars.hours).sum()[intraday]
    usual = _usual(covered)
    shares = (covered / (usual.max() if declared else usual)).reindex(counts.index)

    incomplete = (shares < _LEAST_SHARE) & ~_closes_at_lunch(bars)
    incomplete |= counts < _FEWEST_RETURNS
    if usual.median() > DAY - HOUR and not _has_weekends(bars):
        spanned = _by_day(bars, np.where(within, bars.gaps, 0.0)).sum()
        incomplete |= spanned < _NEARLY_WHOLE * spanned.median()
    # The first day of a series that begins with a close has that price alone.
    dates = counts.index[1:] if bars.days[0] != bars.days[1] else counts.index
    inner = counts.index.isin(dates[1:-1])
    incomplete |= ~inner & (shares < _NEARLY_WHOLE)

    if (counts[intraday] < _FEWEST_RETURNS).all():
        warn(
            f"rv and bv are NaN, for no day has {_FEWEST_RETURNS} returns. Use shorter bars, "
            "or longer sessions.",
            DataWarning,
        )
    elif (lost := incomplete & inner & intraday).any():
        date = lost.idxmax()
        warn(
            f"rv and bv are NaN on {lost.sum():,} of {len(dates):,} days, which have too few bars. "
            f"The first is {place(date)}, with {shares[date]:.0%} of the usual number. If the "
            "market closed early then, pass each day's start and end as sessions=.",
            DataWarning,
        )
    usual = usual[~incomplete[usual.index]]
    if usual.max() > _OTHER_HOURS * usual.min():
        warn(
            f"The bars cover {usual.min() / HOUR:.3g} hours a day around {place(usual.idxmin())}, "
            f"and {usual.max() / HOUR:.3g} around {place(usual.idxmax())}, so rv does not measure "
            "the same throughout. Pass the hours that all days have as sessions=.",
            DataWarning,
        )
    return incomplete


def _by_day(bars: Bars, values: np.ndarray) -> "pd.api.typing.SeriesGroupBy":
    return pd.Series(values, bars.days).groupby(level=0)


def _usual(covered: pd.Series) -> pd.Series:
    """The median over the days around each. The first and the last may be cut short."""
    whole = covered.iloc[1:-1]
    if len(whole) < 3:
        return pd.Series(covered.max(), covered.index)
    window = whole.rolling(min(_NEIGHBOURS, len(whole)), center=True)
    return window.quantile(0.5, interpolation="higher").reindex(covered.index).bfill().ffill()


def _has_weekends(bars: Bars) -> bool:
    return (
        bars.days.day_of_week.nunique() < 7 or (bars.gaps >= DAY).sum() > bars.days.nunique() / 14
    )


def _closes_at_lunch(bars: Bars) -> pd.Series:
    """By day, whether it has a whole morning and no more, as Hong Kong's half days do."""
    lunch = (bars.gaps > PAUSE * bars.lengths) & ~bars.nights
    morning = _by_day(bars, lunch).cumsum().to_numpy() == 0
    has_lunch = _by_day(bars, lunch).any()
    bars_before = _by_day(bars, morning).sum()
    last = _by_day(bars, np.where(morning, bars.elapsed, np.nan)).max()
    usual = (bars_before == bars_before.median()) & (last == last.median())
    return usual & ~has_lunch & (has_lunch.mean() > 0.5)
