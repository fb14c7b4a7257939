"""Check that new returns continue old ones: the same asset, the same bars and the same calendar."""

import calendar
import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Flags
from jumpest.data._calendar import bar_in_days, timestamps
from jumpest.data._series import format_label

# The calendar period that holds one bar, by the bar's least and greatest length in days.
_CALENDAR_PERIODS = (
    (0.9, 1.1, "D", "day"),
    (6, 8, "W", "week"),
    (27, 33, "M", "month"),
    (88, 94, "Q", "quarter"),
    (360, 370, "Y", "year"),
)
# The calendar is read from the last returns, so that it is the one now in force.
_RECENT_DAYS = 730
# It takes a week to show that a market closes at weekends, and four to show any other closed day.
_MIN_DAYS_FOR_WEEKENDS = 7
_MIN_DAYS_FOR_WEEKDAYS = 28
# A weekday with less than this share of the busiest one's returns is closed, but for exceptions.
_CLOSED_SHARE = 0.05
# This many days of intraday bars show the market's hours. A clock change moves those by an hour.
_MIN_DAYS_FOR_HOURS = 5
_CLOCK_CHANGE_MINUTES = 60
_MINUTES_PER_DAY = 1440
_OVERLAP_REMEDY = "To take overlapping or corrected days, pass revise=True."


def in_zone_of(old: pd.Index, new: pd.Index) -> pd.Index:
    """`new` in the time zone of `old`, once it is seen to be an index of the same kind."""
    same_kind = str(new.dtype).split("[")[0] == str(old.dtype).split("[")[0]
    if isinstance(old, pd.PeriodIndex):
        same_kind = new.dtype == old.dtype
    zone = getattr(old, "tz", None)
    if not same_kind or (getattr(new, "tz", None) is None) != (zone is None):
        raise DataError(
            f"The new returns are indexed by {new.dtype} and the old ones by {old.dtype}. Pass a "
            "Series whose index continues the old one."
        )
    if zone is None:
        return new
    if bar_in_days(old) >= 1 and _all_at_midnight(old) and _all_at_midnight(new):
        # Midnight stands for a date, which must not move to the evening before.
        return new.tz_localize(None).tz_localize(zone, nonexistent="shift_forward")
    return new.tz_convert(zone)


@contextlib.contextmanager
def advising_a_backtest() -> Iterator[None]:
    """Make the refusal of returns that overlap the sample say how to backtest them."""
    try:
        yield
    except DataError as error:
        if _OVERLAP_REMEDY not in str(error):
            raise
        raise DataError(
            f"{str(error).partition(_OVERLAP_REMEDY)[0]}To test those dates out of sample, fit the "
            "returns before them, as auto(data, end=...) does. To test the fitted sample itself, "
            "pass no returns."
        ) from None


def check_starts_later(old: pd.Index, new: pd.Index, can_revise: bool = False) -> None:
    """Refuse new returns that start too early, or that repeat the last period at a later stamp."""
    if not new[0] > old[-1]:
        remedy = "Use apply() for a separate series."
        if can_revise:
            remedy = f"{_OVERLAP_REMEDY} {remedy}"
        raise DataError(
            f"The new returns start at {format_label(new[0])}, and must start after the last old "
            f"one, at {format_label(old[-1])}. {remedy}"
        )
    if (found := _calendar_period(old)) is None:
        return
    code, period = found
    if _share_a_period(old[-1:].append(new[:1]), code):
        remedy = "pass revise=True" if can_revise else "use apply() on the whole corrected series"
        raise DataError(
            f"The model has one return a {period}. The new one at {format_label(new[0])} is of "
            f"the same {period} as its last, at {format_label(old[-1])}, so that {period} "
            f"would count twice. Leave the new one out. To replace the old one, {remedy}."
        )


def _calendar_period(index: pd.Index) -> tuple[str, str] | None:
    """The code and the name of the calendar period that holds one bar of `index`, if any does."""
    if not isinstance(index, pd.DatetimeIndex):
        return None
    bar = bar_in_days(index)
    for shortest, longest, code, period in _CALENDAR_PERIODS:
        if shortest <= bar <= longest and not _share_a_period(_recent_dates(index), code):
            return code, period
    return None


def restamped(old: pd.Index, new: pd.Index) -> pd.Index:
    """`old`, with the label of `new` for each day, week or month that has another stamp there.

    A bar that was partial has such a stamp once it is complete.
    """
    if (found := _calendar_period(old)) is None:
        return old
    old_periods, new_periods = (_wall_times(each).to_period(found[0]) for each in (old, new))
    if new_periods.has_duplicates:
        raise DataError(
            f"The model has one return a {found[1]}, and the new returns have several in that of "
            f"{format_label(new[new_periods.duplicated()][0])}. Use bars of the model's length."
        )
    rows = new_periods.get_indexer(old_periods)
    is_moved = (rows >= 0) & ~old.isin(new) & ~old_periods.duplicated(keep=False)
    return old.where(~is_moved, new[rows]) if is_moved.any() else old


def warn_of_another_calendar(old: pd.Index, new: pd.Index) -> None:
    """Warn of new returns on a weekday, or at an hour, that the old ones show to be closed."""
    if not isinstance(timestamps(old), pd.DatetimeIndex) or not 0 < bar_in_days(old) < 2:
        return
    old_times = _wall_times(_recent_dates(timestamps(old)))
    new_times = _wall_times(timestamps(new))
    if (closed := np.isin(new_times.day_of_week, _closed_weekdays(old_times))).any():
        when = f"on a {calendar.day_name[new_times.day_of_week[closed.argmax()]]}"
    elif (closed := _at_closed_hours(old_times, new_times)).any():
        when = "at a time of day"
    else:
        return
    warn(
        f"The new return at {format_label(new[closed.argmax()])} falls {when} when the model's "
        f"market is closed ({closed.sum():,} in all). Each counts as a whole period. Check the "
        f"dates and their time zone, and leave out what is no part of the same trading hours.",
        DataWarning,
    )


def _wall_times(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return dates.tz_localize(None)


def _share_a_period(dates: pd.DatetimeIndex, code: str) -> bool:
    """Whether any two `dates` lie in one calendar period, such as a week for the code "W"."""
    return bool(_wall_times(dates).to_period(code).has_duplicates)


def _all_at_midnight(index: pd.DatetimeIndex) -> bool:
    return bool((_wall_times(index) == _wall_times(index).normalize()).all())


def _recent_dates(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return dates[dates.searchsorted(dates[-1] - pd.Timedelta(days=_RECENT_DAYS)) :]


def _closed_weekdays(dates: pd.DatetimeIndex) -> list[int]:
    days = dates.normalize().unique()
    span = (days[-1] - days[0]).days + 1
    if span < _MIN_DAYS_FOR_WEEKENDS:
        return []
    counts = np.bincount(days.day_of_week, minlength=7)
    candidates = (
        range(7) if span >= _MIN_DAYS_FOR_WEEKDAYS else (calendar.SATURDAY, calendar.SUNDAY)
    )
    return [day for day in candidates if counts[day] < _CLOSED_SHARE * counts.max()]


def _at_closed_hours(old_times: pd.DatetimeIndex, new_times: pd.DatetimeIndex) -> Flags:
    """Whether each new intraday bar lies more than a clock change from every old one's time."""
    days = old_times.normalize()
    if not days.has_duplicates or days.nunique() < _MIN_DAYS_FOR_HOURS:
        return np.zeros(len(new_times), bool)
    old_minutes = np.unique(60 * old_times.hour + old_times.minute)
    clock_shifts = np.arange(-_CLOCK_CHANGE_MINUTES, _CLOCK_CHANGE_MINUTES + 1)
    open_minutes = (old_minutes[:, None] + clock_shifts) % _MINUTES_PER_DAY
    return ~np.isin(60 * new_times.hour + new_times.minute, open_minutes)
