"""Find the trading days that lack too many bars for their variance to be measured."""

import numpy as np
import pandas as pd

from jumpest._core._errors import DataWarning, warn
from jumpest.data._series import format_label
from jumpest.data.intraday._bars import Bars
from jumpest.data.intraday._days import DAY, HOUR, PAUSE_STEPS

# A day needs this many returns for a variance.
_MIN_RETURNS = 3
# It needs this share of the usual bars, which an exchange's half day has.
_MIN_COVERAGE = 0.5
# It needs this share where no half day is likely: at either end of the data, or with no closures.
_MIN_FULL_DAY_COVERAGE = 0.8
# A day is compared with this many around it, for a market's hours may change.
_WINDOW_DAYS = 41
# A change of hours by this ratio is worth a warning.
_OTHER_HOURS_RATIO = 1.5
# In thin trading, gaps up to this quantile are usual, and no sign of missing data.
_USUAL_GAP_QUANTILE = 0.95


def incomplete_days(bars: Bars, declared: bool) -> pd.Series:
    """By trading day, whether too much of it is missing. It warns of such days inside the data.

    Weeks of short days may be a change in the market's hours, unless those were `declared`.
    """
    within = ~bars.nights & ~np.isnan(bars.gaps)
    counts = _by_day(bars, within).sum()
    steps = bars.gaps / bars.lengths
    max_steps = 1.0
    if within.any():
        max_steps = max(np.quantile(steps[within], _USUAL_GAP_QUANTILE, method="lower"), 1.0)
    # Each bar covers the time since the one before, unless that is a night or a hole.
    covered_by_bar = bars.lengths * np.where(within, np.minimum(steps, max_steps), 1.0)
    intraday = _by_day(bars, bars.lengths < DAY).any()
    covered = _by_day(bars, covered_by_bar / bars.hours).sum()[intraday]
    usual = _usual_coverage(covered)
    coverage = (covered / (usual.max() if declared else usual)).reindex(counts.index)

    incomplete = (coverage < _MIN_COVERAGE) & ~_closes_at_lunch(bars)
    incomplete |= counts < _MIN_RETURNS
    if usual.median() > DAY - HOUR and not _has_weekends(bars):
        spanned = _by_day(bars, np.where(within, bars.gaps, 0.0)).sum()
        incomplete |= spanned < _MIN_FULL_DAY_COVERAGE * spanned.median()
    # The first day of a series that begins with a close has that price alone.
    dates = counts.index[1:] if bars.days[0] != bars.days[1] else counts.index
    inner = counts.index.isin(dates[1:-1])
    incomplete |= ~inner & (coverage < _MIN_FULL_DAY_COVERAGE)

    if (counts[intraday] < _MIN_RETURNS).all():
        warn(
            f"rv and bv are NaN, for no day has {_MIN_RETURNS} returns. Use shorter bars, "
            "or longer sessions.",
            DataWarning,
        )
    elif (reported := incomplete & inner & intraday).any():
        date = reported.idxmax()
        warn(
            f"rv and bv are NaN on {reported.sum():,} of {len(dates):,} days, which have too few "
            f"bars. The first is {format_label(date)}, with {coverage[date]:.0%} of the usual "
            "number. If the market closed early then, pass each day's start and end as sessions=.",
            DataWarning,
        )
    usual = usual[~incomplete[usual.index]]
    if usual.max() > _OTHER_HOURS_RATIO * usual.min():
        warn(
            f"The bars cover {usual.min() / HOUR:.3g} hours a day around "
            f"{format_label(usual.idxmin())}, and {usual.max() / HOUR:.3g} around "
            f"{format_label(usual.idxmax())}, so rv does not measure the same throughout. Pass the "
            "hours that all days have as sessions=.",
            DataWarning,
        )
    return incomplete


def _by_day(bars: Bars, values: np.ndarray) -> "pd.api.typing.SeriesGroupBy":
    return pd.Series(values, bars.days).groupby(level=0)


def _usual_coverage(covered: pd.Series) -> pd.Series:
    """The median over the days around each. The first and the last may be cut short."""
    whole = covered.iloc[1:-1]
    if len(whole) < 3:
        return pd.Series(covered.max(), covered.index)
    window = whole.rolling(min(_WINDOW_DAYS, len(whole)), center=True)
    return window.quantile(0.5, interpolation="higher").reindex(covered.index).bfill().ffill()


def _has_weekends(bars: Bars) -> bool:
    """Whether a weekday never has bars, or the market closes for a day in over half the weeks."""
    closures = (bars.gaps >= DAY).sum()
    weeks = bars.days.nunique() / 7
    return bars.days.day_of_week.nunique() < 7 or closures > weeks / 2


def _closes_at_lunch(bars: Bars) -> pd.Series:
    """By day, whether it has a whole morning and no more, as Hong Kong's half days do."""
    lunch = (bars.gaps > PAUSE_STEPS * bars.lengths) & ~bars.nights
    morning = _by_day(bars, lunch).cumsum().to_numpy() == 0
    has_lunch = _by_day(bars, lunch).any()
    bars_before = _by_day(bars, morning).sum()
    last = _by_day(bars, np.where(morning, bars.elapsed, np.nan)).max()
    usual = (bars_before == bars_before.median()) & (last == last.median())
    return usual & ~has_lunch & (has_lunch.mean() > 0.5)
