"""When each period starts and ends, in the sample and after it.

A return's label is the end of its period. Times here are seconds on the labels' wall clock. A bar
of a day or more ends at noon on its date, so that whatever comes before its close lies earlier, and
whatever comes after lies later. Returns with no dates keep their own numbers as times.
"""

import math
from calendar import MONDAY
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats, Ints
from jumpest.data._calendar import bar_in_days
from jumpest.data.scale._holidays import Holidays, is_holiday, learn_holidays

HOUR = 3600.0
DAY = 24 * HOUR
NOON = DAY / 2
DAYS_PER_WEEK = 7
WEEK = DAYS_PER_WEEK * DAY
_EPOCH = pd.Timestamp(0)
# Time 0 fell on a Thursday.
_FIRST_MONDAY = 4 * DAY
_WORKING_DAYS = 5
# Daily labels are this far apart at least, even when the clocks change.
_MIN_DAILY_GAP = 0.9
_DAYS_PER_MONTH = 365.25 / 12
_MIN_DAYS_PER_MONTH = 27
# A month's first trading day is among its first so many, and so many labels show their habit.
_FIRST_DAYS_OF_MONTH = 4
_MIN_LONG_BARS = 4
# The usual week is that of this many latest weeks, and the holidays are those of this many years.
_TYPICAL_WEEKS = 9
_HOLIDAY_YEARS = 12


class Periods(NamedTuple):
    """The times at which consecutive periods start and end."""

    starts: Floats
    ends: Floats


def labels_of(index: pd.Index) -> pd.Index:
    """The ends of the periods of `index`, with no time zone."""
    if isinstance(index, pd.PeriodIndex):
        is_intraday = index[0].end_time - index[0].start_time < pd.Timedelta(hours=12)
        return (index + 1).to_timestamp() if is_intraday else index.end_time.normalize()
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def as_seconds(labels: pd.Index) -> Floats:
    """Timestamps with no zone as seconds. Numbers stay as they are."""
    if isinstance(labels, pd.DatetimeIndex):
        return ((labels - _EPOCH) / pd.Timedelta(seconds=1)).to_numpy()
    return labels.to_numpy(float)


def as_timestamps(seconds: Floats) -> pd.DatetimeIndex:
    """The inverse of `as_seconds`, to the second."""
    return pd.DatetimeIndex(np.floor(seconds).astype(np.int64).astype("datetime64[s]"))


def _days(seconds: Floats) -> Floats:
    # NumPy's floor division of floats takes ten times as long.
    return np.floor(seconds / DAY)


def midnights(seconds: Floats) -> Floats:
    """The start of each time's day."""
    return _days(seconds) * DAY


def weekdays_of(seconds: Floats) -> Ints:
    """The day of the week of each time. Monday is 0."""
    return _days(seconds - _FIRST_MONDAY).astype(int) % DAYS_PER_WEEK


@dataclass(frozen=True)
class TradingCalendar:
    """When a market's bars usually end.

    Attributes
    ----------
    bar
        The usual length of a period.
    slots
        For bars of up to a day: when they end, in seconds from the start of Monday.
    """

    is_dated: bool
    bar: float
    slots: tuple[float, ...] = ()
    holidays: Holidays = field(default_factory=dict)

    @classmethod
    def of(cls, index: pd.Index) -> "TradingCalendar":
        """The calendar that the latest labels of `index` show."""
        labels = labels_of(index)
        if not isinstance(labels, pd.DatetimeIndex):
            return cls(is_dated=False, bar=float(np.diff(as_seconds(labels)).min()))
        days = bar_in_days(labels)
        bar = round(days) * DAY if days > _MIN_DAILY_GAP else round(days * DAY, 6)
        if bar > DAY:
            return cls(is_dated=True, bar=bar)
        ends = cls(is_dated=True, bar=bar).ends(index)
        slots = _usual_slots(ends)
        first_day, last_day = midnights(ends[[0, -1]])
        first_day = max(first_day, last_day - _HOLIDAY_YEARS * 365 * DAY)
        open_days = np.unique(midnights(ends[ends >= first_day]))
        span = np.arange(first_day, last_day + DAY, DAY)
        usual_days = span[np.isin(weekdays_of(span), slots // DAY)]
        holidays = learn_holidays(as_timestamps(usual_days), ~np.isin(usual_days, open_days))
        return cls(is_dated=True, bar=bar, slots=tuple(slots.tolist()), holidays=holidays)

    @property
    def is_intraday(self) -> bool:
        """Whether bars are shorter than a day."""
        return self.is_dated and self.bar < DAY

    @property
    def weekdays(self) -> list[int]:
        """The days of the week on which the market trades."""
        return sorted({int(slot // DAY) for slot in self.slots})

    def with_holidays_of(self, index: pd.Index) -> "TradingCalendar":
        """This calendar, with the holidays that a longer sample shows."""
        return replace(self, holidays=TradingCalendar.of(index).holidays) if self.slots else self

    def ends(self, index: pd.Index) -> Floats:
        """When the periods of `index` end."""
        seconds = as_seconds(labels_of(index))
        if self.is_dated and not self.is_intraday:
            return midnights(seconds) + NOON
        # The wall clock repeats an hour each autumn.
        return np.maximum.accumulate(seconds)

    def periods(self, index: pd.Index, ahead: int) -> Periods:
        """Those of `index`, and then the `ahead` that are expected to follow."""
        ends = self.ends(index)
        edges = np.concatenate([self._before(ends[:1]), ends, self._after(ends[-1], ahead)])
        return Periods(edges[:-1], edges[1:])

    def usual_starts(self, ends: Floats) -> Floats:
        """When periods with these `ends` start, in a week with no holiday."""
        if not self.slots:
            return ends - self.bar
        slots = np.array([self.slots[-1] - WEEK, *self.slots])
        in_week = (ends - _FIRST_MONDAY) % WEEK
        return ends - in_week + slots[slots.searchsorted(in_week) - 1]

    def _before(self, end: Floats) -> Floats:
        """When the period with this one `end` started, if the market was closed on its holidays."""
        start = self.usual_starts(end)
        while self.holidays and is_holiday(as_timestamps(start), self.holidays)[0]:
            start = self.usual_starts(midnights(start))
        return start

    def _after(self, last: float, count: int) -> Floats:
        """The ends of the `count` periods that follow the end `last`."""
        steps = np.arange(1, count + 1)
        if self.is_dated and self.bar >= _MIN_DAYS_PER_MONTH * DAY:
            return _month_ends(last, round(self.bar / DAY / _DAYS_PER_MONTH) * steps)
        if not self.slots:
            return last + self.bar * steps
        # Twice as many weeks as are needed leave room for any holidays.
        weeks = np.arange(2 * math.ceil(count / len(self.slots)) + 2)
        monday = last - (last - _FIRST_MONDAY) % WEEK
        ends = (monday + WEEK * weeks[:, None] + self.slots).ravel()
        days, day_of_end = np.unique(midnights(ends), return_inverse=True)
        is_open = ~is_holiday(as_timestamps(days), self.holidays)[day_of_end]
        return ends[is_open & (ends > last)][:count]


def _month_ends(last: float, months_later: Ints) -> Floats:
    """Noon on the last day of each month that comes so much later than that of `last`."""
    month = np.datetime64(int(last), "s").astype("datetime64[M]")
    next_months = month + (months_later + 1).astype("timedelta64[M]")
    return next_months.astype("datetime64[s]").astype(float) - NOON


def _usual_slots(ends: Floats) -> Floats:
    """The times of the week at which a bar ended in at least half of the latest weeks."""
    first = max(ends[0], ends[-1] - _TYPICAL_WEEKS * WEEK)
    recent = np.unique(ends[ends >= first])
    # A short sample does not show a whole week, so each of its days counts for every working day.
    cycle = WEEK if ends[-1] - first >= WEEK else DAY
    slots, counts = np.unique((recent - _FIRST_MONDAY) % cycle, return_counts=True)
    chances = (ends[-1] - _FIRST_MONDAY - slots) // cycle - (first - _FIRST_MONDAY - slots) // cycle
    slots = slots[2 * counts >= chances]
    if cycle == WEEK:
        return slots
    days = DAYS_PER_WEEK if weekdays_of(recent).max() >= _WORKING_DAYS else _WORKING_DAYS
    return (DAY * np.arange(days)[:, None] + slots).ravel()


def is_labelled_by_start(index: pd.Index) -> bool:
    """Whether `index` has weeks on their Mondays, or months or longer on their first days."""
    days = bar_in_days(index)
    if not isinstance(index, pd.DatetimeIndex) or len(index) < _MIN_LONG_BARS:
        return False
    if days >= _MIN_DAYS_PER_MONTH:
        return bool((index.day <= _FIRST_DAYS_OF_MONTH).all())
    return round(days) == DAYS_PER_WEEK and np.mean(index.day_of_week == MONDAY) > 1 / 2
