"""Check that new returns continue old ones: the same asset, the same bars and the same calendar."""

import calendar

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._calendar import gaps_in_days, timestamps
from jumpest.data._series import place

# The calendar period that holds one bar, by the bar's least and greatest length in days.
_PERIODS = (
    (0.9, 1.1, "D", "day"),
    (6, 8, "W", "week"),
    (27, 33, "M", "month"),
    (88, 94, "Q", "quarter"),
    (360, 370, "Y", "year"),
)
# The calendar is read from the last returns, so that it is the one now in force.
_RECENT_DAYS = 730
# So many days show that a market closes at weekends, and so many that it closes on another day.
_DAYS_FOR_WEEKENDS = 7
_DAYS_FOR_WEEKDAYS = 28
# A weekday with less than this share of the busiest one's returns is closed, but for exceptions.
_CLOSED_SHARE = 0.05
# So many days of intraday bars show the market's hours. A clock change moves them by one.
_DAYS_FOR_HOURS = 5
_CLOCK_CHANGE_MINUTES = 60
_DAY_MINUTES = 1440


def on_the_clock_of(old: pd.Index, new: pd.Index) -> pd.Index:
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
    if _bar_in_days(old) >= 1 and _are_dates(old) and _are_dates(new):
        # Midnight stands for a date, which must not move to the evening before.
        return new.tz_localize(None).tz_localize(zone, nonexistent="shift_forward")
    return new.tz_convert(zone)


def check_later(old: pd.Index, new: pd.Index) -> None:
    """Refuse new returns that start too early, or that repeat the last period at a later stamp."""
    if not new[0] > old[-1]:
        raise DataError(
            f"The new returns start at {place(new[0])}, and must start after the last old one, at "
            f"{place(old[-1])}. Use apply() for a separate series."
        )
    if not isinstance(old, pd.DatetimeIndex):
        return
    bar = _bar_in_days(old)
    for shortest, longest, code, period in _PERIODS:
        if not shortest <= bar <= longest or _wall(_recent(old)).to_period(code).has_duplicates:
            continue
        if _wall(old[-1:].append(new[:1])).to_period(code).has_duplicates:
            raise DataError(
                f"The model has one return a {period}. The new one at {place(new[0])} is of the "
                f"same {period} as its last, at {place(old[-1])}, so that {period} would count "
                "twice. Leave the new one out. To replace the old one, use apply() on the whole "
                "corrected series."
            )


def warn_of_another_calendar(old: pd.Index, new: pd.Index) -> None:
    """Warn of new returns on a weekday, or at an hour, that the old ones show to be closed."""
    if not isinstance(timestamps(old), pd.DatetimeIndex) or not 0 < _bar_in_days(old) < 2:
        return
    before = _wall(_recent(timestamps(old)))
    after = _wall(timestamps(new))
    if (closed := np.isin(after.day_of_week, _closed_weekdays(before))).any():
        when = f"on a {calendar.day_name[after.day_of_week[closed.argmax()]]}"
    elif (closed := _at_closed_hours(before, after)).any():
        when = "at a time of day"
    else:
        return
    warn(
        f"The new return at {place(new[closed.argmax()])} falls {when} when the model's market is "
        f"closed ({closed.sum():,} in all). Each counts as a whole period. Check the dates and "
        "their time zone, and leave out what is no part of the same trading hours.",
        DataWarning,
    )


def _wall(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return dates.tz_localize(None)


def _are_dates(index: pd.DatetimeIndex) -> bool:
    return bool((_wall(index) == _wall(index).normalize()).all())


def _recent(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return dates[dates.searchsorted(dates[-1] - pd.Timedelta(days=_RECENT_DAYS)) :]


def _bar_in_days(index: pd.Index) -> float:
    """The usual time from one return to the next, or 0 if there is only one."""
    gaps = gaps_in_days(index)
    return float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 0.0


def _closed_weekdays(dates: pd.DatetimeIndex) -> list[int]:
    days = dates.normalize().unique()
    span = (days[-1] - days[0]).days + 1
    if span < _DAYS_FOR_WEEKENDS:
        return []
    counts = np.bincount(days.day_of_week, minlength=7)
    candidates = range(7) if span >= _DAYS_FOR_WEEKDAYS else (calendar.SATURDAY, calendar.SUNDAY)
    return [day for day in candidates if counts[day] < _CLOSED_SHARE * counts.max()]


def _at_closed_hours(before: pd.DatetimeIndex, after: pd.DatetimeIndex) -> np.ndarray:
    """Whether each new intraday bar lies more than a clock change from every old one's time."""
    days = before.normalize()
    if not days.has_duplicates or days.nunique() < _DAYS_FOR_HOURS:
        return np.zeros(len(after), bool)
    seen = np.unique(60 * before.hour + before.minute)
    reach = np.arange(-_CLOCK_CHANGE_MINUTES, _CLOCK_CHANGE_MINUTES + 1)
    return ~np.isin(60 * after.hour + after.minute, (seen[:, None] + reach) % _DAY_MINUTES)
