"""Learn a market's holidays from the weekdays on which it was closed, to foresee the next ones.

A *rule* is a kind and a whole number. It holds if the market was closed on the latest days that it
describes. Holidays that follow a lunar calendar, other than Easter's, are not learnt. A short
sample cannot prove a rule, so a market that closed on New York's holidays is given all of those.
"""

from calendar import FRIDAY, MONDAY

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Ints

# For each kind of rule, the numbers of those that hold.
Holidays = dict[str, list[int]]

# A rule must have held on this many of its latest days, or in a short span on at least that many.
_LATEST_DAYS = 3
_MIN_DAYS = 2
# Maundy Thursday, Good Friday, Easter Monday, Ascension Day and Whit Monday.
_DAYS_AFTER_EASTER = -3, -2, 1, 39, 50
_NO_RULE = -100
_DAYS_PER_WEEK = 7
# The holidays of the New York Stock Exchange: those that move, and those with a date.
_NEW_YORK_MOVING = {"nth_weekday": [130, 230, 910, 1143], "last_weekday": [50], "easter": [-2]}
_NEW_YORK_DATED = {"date": [101, 704, 1225], "observed": [1020, 7034, 7050, 12244, 12260]}
_JUNETEENTH = {"date": [619], "observed": [6184, 6200]}
_FIRST_JUNETEENTH = 2022
# The days since 1980 on which that exchange closed for a storm, an attack or a state funeral.
_NEW_YORK_CLOSURES = pd.DatetimeIndex(
    [
        *("1985-09-27", "1994-04-27", "2001-09-11", "2001-09-12", "2001-09-13", "2001-09-14"),
        *("2004-06-11", "2007-01-02", "2012-10-29", "2012-10-30", "2018-12-05", "2025-01-09"),
    ]
)


def _rules(days: pd.DatetimeIndex) -> dict[str, Ints]:
    """For each kind, the rule that describes each of the `days`.

    Its digits are the month, and then the day, the count of the weekday, or the weekday from 0. So
    the "nth_weekday" 1143 is the fourth Thursday of November.
    """
    month = days.month.to_numpy(int)
    day = days.day.to_numpy(int)
    weekday = days.day_of_week.to_numpy(int)
    years, year_of_day = np.unique(days.year, return_inverse=True)
    easters = np.array(
        [(pd.Timestamp(year, 1, 1) + pd.offsets.Easter()).day_of_year for year in years], int
    )
    after_easter = days.day_of_year.to_numpy(int) - easters[year_of_day]
    is_in_last_week = day + _DAYS_PER_WEEK > days.days_in_month.to_numpy(int)
    nth = (day - 1) // _DAYS_PER_WEEK + 1
    return {
        "date": 100 * month + day,
        "nth_weekday": 100 * month + 10 * nth + weekday,
        "last_weekday": np.where(is_in_last_week, 10 * month + weekday, _NO_RULE),
        "easter": np.where(np.isin(after_easter, _DAYS_AFTER_EASTER), after_easter, _NO_RULE),
        "observed": 10 * (100 * month + day) + weekday,
    }


def learn_holidays(days: pd.DatetimeIndex, is_closed: Flags) -> Holidays:
    """The rules that hold on `days`, which are all the usual trading days of a span."""
    rules = _rules(days)
    observed = rules.pop("observed")
    candidates = [
        (kind, number, _latest_closures(numbers == number, is_closed))
        for kind, numbers in rules.items()
        for number in np.setdiff1d(numbers[is_closed], [_NO_RULE]).tolist()
    ]
    # The last Monday of May is often the fourth too, so the rule that has held longer comes first.
    holidays: Holidays = {kind: [] for kind in rules}
    is_explained = np.zeros(len(days), bool)
    for kind, number, rows in sorted(candidates, key=lambda candidate: -len(candidate[-1])):
        needed = max(min(int((rules[kind] == number).sum()), _LATEST_DAYS), _MIN_DAYS)
        if len(rows) >= needed and not is_explained[rows].all():
            holidays[kind].append(number)
            is_explained[rows] = True

    # A holiday that falls at a weekend may be observed on the Friday before or the Monday after.
    # That happens only once in several years, so the latest such day decides.
    shift = np.select([days.day_of_week == FRIDAY, days.day_of_week == MONDAY], [1, -1], 0)
    weekend_days = days + pd.to_timedelta(shift, unit="D")
    is_beside = (shift != 0) & np.isin(
        100 * weekend_days.month + weekend_days.day, holidays["date"]
    )
    beside = np.unique(observed[is_beside]).tolist()
    holidays["observed"] = [number for number in beside if is_closed[observed == number][-1]]
    return _with_new_york(holidays, days, is_closed)


def _with_new_york(holidays: Holidays, days: pd.DatetimeIndex, is_closed: Flags) -> Holidays:
    was_closed = is_closed[is_holiday(days, _NEW_YORK_MOVING)]
    if len(was_closed) < _MIN_DAYS or not was_closed.all():
        return holidays
    known = [holidays, _NEW_YORK_MOVING, _NEW_YORK_DATED]
    if days[-1].year >= _FIRST_JUNETEENTH:
        known.append(_JUNETEENTH)
    return {kind: sorted({n for rules in known for n in rules.get(kind, [])}) for kind in holidays}


def _latest_closures(is_described: Flags, is_closed: Flags) -> Ints:
    """The rows of a rule's days since the market was last open on one."""
    rows = np.flatnonzero(is_described)
    last_open = rows[~is_closed[rows]].max(initial=-1)
    return rows[rows > last_open]


def is_holiday(days: pd.DatetimeIndex, holidays: Holidays) -> Flags:
    """Whether any of the rules closes the market on each of the `days`."""
    matches = [np.isin(numbers, holidays.get(kind, [])) for kind, numbers in _rules(days).items()]
    return np.any(matches, axis=0)


def is_new_york(holidays: Holidays) -> bool:
    """Whether these are the holidays of New York's exchange, which are known in full."""
    return all(
        set(rules) <= set(holidays.get(kind, [])) for kind, rules in _NEW_YORK_MOVING.items()
    )


def is_new_york_closure(days: pd.DatetimeIndex, weekdays: list[int]) -> Flags:
    """Whether a market with these `weekdays` may have closed with New York on the `days`."""
    return days.isin(_NEW_YORK_CLOSURES) & (len(weekdays) < _DAYS_PER_WEEK)
