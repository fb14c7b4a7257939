"""Tell the sessions that daily returns lack from the days on which their market was closed.

A return that follows k - 1 missing sessions spans k, so its standard deviation is √k times the
usual one. Weekends and holidays are no sessions. A day is held as its midnight, in seconds.

A *closure* is a run of days with no return, on which the learnt calendar expected trading. Lunar
holidays are closures, and they recur at about the same time of year. So a closure counts as missing
sessions only if the market has had none like it at that time of other years.
"""

import numpy as np
import pandas as pd

from jumpest._core._errors import DataWarning, warn
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data._calendar import MAX_HOLIDAY_DAYS, bar_in_days, gaps_in_days
from jumpest.data._series import format_label
from jumpest.data.scale._holidays import is_holiday, is_new_york, is_new_york_closure
from jumpest.data.scale._periods import (
    DAY,
    DAYS_PER_WEEK,
    TradingCalendar,
    as_seconds,
    as_timestamps,
    labels_of,
    midnights,
    weekdays_of,
)

# The days of missing sessions, in order.
MissingSessions = tuple[float, ...]

_YEAR = 365.25 * DAY
# Fewer returns than this show no calendar.
_MIN_RETURNS = 20
# Closures are remembered for this long.
_MEMORY = 12 * _YEAR
# A lunar holiday moves by up to a month from year to year.
_SEASON = 35 * DAY
# A closure recurs if its season had one in this many other years. A shorter record needs only one.
_RECURRENCES = 2
_SHORT_RECORD = 6 * _YEAR
# A weekend may hide this many days of a holiday, which is then so much longer in another year.
_WEEKEND_DAYS = 2
# One day alone is a missing session only if all the market's holidays are known, and it has had no
# closure for this long. Other markets move and add single holidays too often.
_RELIABLE_RECORD = _YEAR
# A file has empty rows for its holidays if more than this share of them have one.
_LISTED_SHARE = 0.5


def days_of(index: pd.Index) -> Floats:
    """The day of each label."""
    return midnights(as_seconds(labels_of(index))) if len(index) else np.empty(0)


def _is_daily(index: pd.Index) -> bool:
    if len(index) < _MIN_RETURNS or round(bar_in_days(index), 1) != 1:
        return False
    return bool(np.diff(days_of(index)).all())


def sessions_spanned(index: pd.Index, missing: MissingSessions) -> Ints:
    """The number of sessions that each return of `index` spans."""
    if not missing:
        return np.ones(len(index), int)
    days = days_of(index)
    rows = days.searchsorted(np.setdiff1d(missing, days))
    return 1 + np.bincount(rows, minlength=len(days) + 1)[:-1]


def from_row(missing: MissingSessions, index: pd.Index, row: int) -> MissingSessions:
    """Those `missing` sessions that belong to the returns of `index` from this `row` on."""
    if not missing or row == 0:
        return missing
    (previous,) = days_of(index[row - 1 : row])
    return tuple(day for day in missing if day > previous)


def still_missing(missing: MissingSessions, index: pd.Index) -> MissingSessions:
    """Those `missing` sessions that have no return in `index`, in order."""
    return tuple(np.setdiff1d(missing, days_of(index)).tolist()) if missing else ()


def among_blanks(index: pd.Index, blanks: pd.Index) -> MissingSessions:
    """The sessions among the `blanks`, which are the labels with no value between those of `index`.

    In a sample, a day with no row at all is taken for a closure of the exchange.
    """
    if not len(blanks) or not _is_daily(index):
        return ()
    days = days_of(index)
    calendar = TradingCalendar.of(index)
    absent = _absent_days(days, calendar)
    is_expected = _expects_trading(absent, calendar)
    is_blank = np.isin(absent, days_of(blanks))
    candidates = absent[is_blank & is_expected]
    if is_blank[~is_expected].sum() <= _LISTED_SHARE * (~is_expected).sum():
        return tuple(candidates.tolist())
    # The holidays are blank too, and so are those that the calendar has not learnt.
    closures = _runs(absent[is_expected], days)
    record = days[-1] - days[0]
    runs = [run for run in _runs(candidates, days) if not _recurs(run, closures, record)]
    return tuple(day for run in runs for day in run.tolist())


def skipped(
    index: pd.Index, first_row: int, blanks: pd.Index, known: MissingSessions
) -> MissingSessions:
    """The sessions that the returns of `index` skip, from `first_row` on.

    Each skip is judged by the returns before it, so it does not matter how many come at once.
    `blanks` are the labels that had no value, and `known` the sessions missing before.
    """
    if first_row >= len(index) or not _is_daily(index[:first_row]):
        return ()
    days = days_of(index)
    if not (np.diff(days[first_row - 1 :]) > DAY).any():
        return ()
    calendar = TradingCalendar.of(index[:first_row])
    absent = _absent_days(days[first_row - 1 :], calendar)
    found: list[float] = []
    for run in _runs(absent[_expects_trading(absent, calendar)], days):
        row = days.searchsorted(run[0])
        is_blank = bool(np.isin(run, days_of(blanks)).any())
        # After a long gap, the returns in between have more likely been left out than summed.
        if is_blank or days[row] - days[row - 1] <= MAX_HOLIDAY_DAYS * DAY:
            found += _missing_in(run, index[:row], (*known, *found), is_blank)
    return tuple(found)


def _missing_in(
    run: Floats, earlier: pd.Index, known: MissingSessions, is_blank: bool
) -> list[float]:
    """The missing sessions in a `run` of days, which follows the returns on `earlier`."""
    calendar = TradingCalendar.of(earlier)
    run = run[_expects_trading(run, calendar)]
    if not len(run):
        return []
    days = days_of(earlier)
    days = days[days >= days[-1] - _MEMORY]
    absent = np.setdiff1d(_absent_days(days, calendar), known)
    closures = _runs(absent[_expects_trading(absent, calendar)], days)
    if run[-1] - run[0] < MAX_HOLIDAY_DAYS * DAY and _recurs(run, closures, days[-1] - days[0]):
        return []
    last_closure = closures[-1][-1] if closures else days[0]
    is_known = len(calendar.weekdays) == DAYS_PER_WEEK or is_new_york(calendar.holidays)
    is_reliable = is_known and run[0] - last_closure > _RELIABLE_RECORD
    return run.tolist() if len(run) > 1 or is_blank or is_reliable else []


def _absent_days(days: Floats, calendar: TradingCalendar) -> Floats:
    """The usual weekdays of the `calendar` that lie between the `days`, and are none of them."""
    span = np.arange(days[0], days[-1], DAY)
    return span[np.isin(weekdays_of(span), calendar.weekdays) & ~np.isin(span, days)]


def _expects_trading(days: Floats, calendar: TradingCalendar) -> Flags:
    if not len(days):
        return np.zeros(0, bool)
    dates = as_timestamps(days)
    return ~is_holiday(dates, calendar.holidays) & ~is_new_york_closure(dates, calendar.weekdays)


def _runs(absent: Floats, days: Floats) -> list[Floats]:
    """The `absent` days, in groups that lie between the same two of the `days`."""
    if not len(absent):
        return []
    return np.split(absent, np.flatnonzero(np.diff(days.searchsorted(absent))) + 1)


def _recurs(run: Floats, closures: list[Floats], record: float) -> bool:
    """Whether other years had `closures` like this `run`, in a `record` of so many seconds."""
    lengths = np.array([len(closure) for closure in closures])
    distances = np.array([closure[0] for closure in closures]) - run[0]
    years = np.round(distances / _YEAR)
    in_season = (years != 0) & (np.abs(distances - years * _YEAR) <= _SEASON)
    needed = 1 if record < _SHORT_RECORD else _RECURRENCES
    if len(set(years[in_season])) < needed:
        return False
    return bool(len(run) <= lengths[in_season].max() + _WEEKEND_DAYS)


def warn_of_missing(index: pd.Index, missing: MissingSessions) -> None:
    """Warn of the returns of `index` that span the `missing` sessions."""
    if not missing:
        return
    sessions = sessions_spanned(index, missing)
    # A long gap has a warning of its own.
    sessions[1:][gaps_in_days(index) > MAX_HOLIDAY_DAYS] = 1
    if not (count := int((sessions > 1).sum())):
        return
    row = int(sessions.argmax())
    others = f" In all, {count:,} returns follow such a gap." if count > 1 else ""
    warn(
        f"The return at {format_label(index[row])} seems to span {sessions[row]} sessions: there "
        f"is none since {format_label(index[max(row - 1, 0)])}, though the market usually trades "
        f"in between.{others} A model with a scale allows for that length, and one without may "
        "take the return for a jump. If the market was open, supply the missing days. If it was "
        "closed, no action is needed.",
        DataWarning,
    )
