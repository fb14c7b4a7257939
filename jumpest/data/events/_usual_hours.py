"""Continue a model's trading hours, into the future or onto other events."""

from calendar import SATURDAY
from collections import Counter
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Flags, Floats
from jumpest.data._clock import Clock, as_times, describe_event
from jumpest.data._sessions import BUSY_DAY_EVENTS, Spans, localize_wall_times, session_ends

# Sessions that are numbers may repeat after up to this many, as a week of split days does.
_MAX_PATTERN_SESSIONS = 14
_MAX_SESSIONS = 1_000_000
# Hours are regular if this share of the days have their weekday's usual ones.
_MIN_REGULAR_SHARE = 0.6
# A weekday that was closed no more often than this had holidays, and is usually open.
_MAX_HOLIDAYS = 2
_DAY = pd.Timedelta(days=1)

# The opens and closes of one day in turn, counted from its midnight.
_Hours = tuple[pd.Timedelta, ...]


@runtime_checkable
class SessionRule(Protocol):
    """Sessions that are settled only when the events are known."""

    def ends(self, events: pd.Index, start: object, end: object) -> pd.Index:
        """The opens and closes in turn, for `events` in a window with either end perhaps None."""


@dataclass(frozen=True)
class UsualHours:
    """A model's sessions: its own on the dates that it has, and its usual ones on all others."""

    spans: Spans
    clock: Clock

    def ends(self, events: pd.Index, start: object, end: object) -> pd.Index:
        """The opens and closes in turn, for `events` in a window with either end perhaps None."""
        limits = [as_times([limit], "window") for limit in (start, end) if limit is not None]
        covered = [part for part in (events, *limits) if len(part)]
        if not covered:
            raise DataError("There are no events, so the sessions need start= and end=.")
        if any(isinstance(part, pd.DatetimeIndex) != bool(self.clock.unit) for part in covered):
            kind = "timestamps" if self.clock.unit else "numbers"
            raise DataError(f"The model's events are {kind}, so the new times must be too.")
        if self.clock.unit:
            ends = self._ends_as_timestamps(events, covered)
        else:
            ends = self._ends_as_numbers(covered)
        if (outside := _outside_sessions(ends, events)).any():
            raise DataError(
                f"The event at {describe_event(events, int(outside.argmax()))} lies outside the "
                f"model's trading hours ({outside.sum():,} in all). Check the time zone. If the "
                "new events have other hours, pass those as sessions=."
            )
        return ends

    def _ends_as_numbers(self, covered: list[pd.Index]) -> pd.Index:
        offsets = np.concatenate([self.clock.offsets(part) for part in covered])
        known = _known_sessions(self.spans, int(np.flatnonzero(self.spans.fresh)[-1]))
        if len(known) > 1 and offsets.max() > known[-1, 1]:
            more = _extend_periodically(known, offsets.max(), strict=True)
            known = np.vstack([known, more[more[:, 0] >= known[-1, 1]]])
        # The last session is kept in any case, so that events beyond it are named as outside.
        first = min(int(known[:, 1].searchsorted(offsets.min())), len(known) - 1)
        last = max(int(known[:, 0].searchsorted(offsets.max(), "right")), first + 1)
        return self.clock.labels(known[first:last].ravel())

    def _ends_as_timestamps(self, events: pd.Index, covered: list[pd.Index]) -> pd.Index:
        event_zone = getattr(covered[0], "tz", None)
        zone = event_zone and (self.clock.start.tz or event_zone)
        wall = [_wall_clock(part, event_zone, zone) for part in covered]
        earliest = min(part.min() for part in wall)
        latest = max(part.max() for part in wall)
        hours = _hours_by_date(_known_sessions(self.spans, 0), self.clock)
        week = _usual_week(hours)
        _check_regular(hours, week)
        # The window's ends may have cut the first and the last day short.
        full_days = dict(list(hours.items())[1:-1])
        longest = max(day[-1] for day in hours.values())
        dates = pd.date_range((earliest - longest).normalize(), latest.normalize())
        days = [
            [date + end for end in full_days.get(date, week[date.day_of_week])] for date in dates
        ]
        days = [day for day in days if day and day[-1] >= earliest and day[0] <= latest]
        if len(events):
            days = _without_holidays(days, wall[0], wall[1:])
        # A window that lies wholly in closed hours takes its ends from the session after it.
        ends = [end for day in days for end in day] or [latest + _DAY, latest + 2 * _DAY]
        wall_ends = session_ends(list(zip(ends[::2], ends[1::2], strict=True)), events)
        if zone is None:
            return wall_ends
        return localize_wall_times(list(wall_ends), zone).tz_convert(event_zone)


@dataclass(frozen=True)
class HoursInEitherZone:
    """`sessions` in the zone of the events, or else in `zone` if they hold the events only then."""

    sessions: object
    zone: tzinfo

    def ends(self, events: pd.Index, start: object, end: object) -> pd.Index:
        """The opens and closes in turn."""
        in_event_zone = session_ends(self.sessions, events)
        if getattr(events, "tz", None) is None or not isinstance(in_event_zone, pd.DatetimeIndex):
            return in_event_zone
        in_model_zone = session_ends(self.sessions, events.tz_convert(self.zone))
        if in_event_zone.tz is None:
            in_event_zone = localize_wall_times(list(in_event_zone), events.tz)
            in_model_zone = localize_wall_times(list(in_model_zone), self.zone)
        if (
            _outside_sessions(in_event_zone, events).any()
            and not _outside_sessions(in_model_zone, events).any()
        ):
            return in_model_zone.tz_convert(events.tz)
        return in_event_zone


def future_sessions(spans: Spans, clock: Clock, start: float, end: float) -> Floats:
    """The sessions from `start` to `end`: those that were declared, and then the usual pattern."""
    if not spans.declared:
        return np.array([[start, end]])
    shift = spans.shifts[-1]
    known = _known_sessions(spans, int(np.flatnonzero(spans.fresh)[-1]))
    if known[-1, 1] < end - shift:
        if clock.unit is None:
            more = _extend_periodically(known, end - shift)
        else:
            more = _extend_weekly(known, clock, end - shift)
        known = np.vstack([known, more[more[:, 0] >= known[-1, 1]]])
    pairs = (known + shift).clip(start, end)
    return pairs[pairs[:, 1] > pairs[:, 0]]


def _known_sessions(spans: Spans, first: int) -> Floats:
    """The spans from the `first` on, and those declared beyond the window, on the user's clock."""
    past = np.column_stack([spans.opens, spans.closes]) - spans.shifts[:, None]
    known = np.vstack([past[first:], spans.later - spans.shifts[-1]])
    known = known[known[:, 0].argsort(kind="stable")]
    # The window's end may have cut a session in two, and realisations may share their sessions.
    closes = np.maximum.accumulate(known[:, 1])
    separate = np.append(True, known[1:, 0] > closes[:-1])
    return np.column_stack([known[separate, 0], closes[np.roll(separate, -1)]])


def _extend_periodically(known: Floats, end: float, strict: bool = False) -> Floats:
    """Continue sessions that are numbers up to `end`, by the pattern in which they repeat.

    If they have no pattern, that is an error if `strict`, and otherwise a warning.
    """
    if len(known) == 1:
        return np.array([[known[0, 1], end]])
    for count in range(1, min(_MAX_PATTERN_SESSIONS, len(known) - 1) + 1):
        periods = known[count:, 0] - known[:-count, 0]
        if np.ptp(periods) <= 1e-9 * periods[0] and (count == 1 or len(periods) > 1):
            pattern = known[-count:]
            period = periods[0]
            break
    else:
        if strict:
            raise _irregular_sessions_error()
        warn(
            "The sessions have no regular pattern, so those to come get the usual length and "
            "spacing. Pass them as sessions=.",
            DataWarning,
        )
        pattern = known[-1:, :1] + [0.0, np.median(np.diff(known))]
        period = np.median(np.diff(known[:, 0]))
    repeats = _checked_count((end - pattern[0, 0]) / period)
    return (pattern + period * np.arange(1, repeats + 1)[:, None, None]).reshape(-1, 2)


def _extend_weekly(known: Floats, clock: Clock, end: float) -> Floats:
    """Continue dated sessions up to `end`, with each weekday's commonest hours and no holidays."""
    if len(known) == 1 and known[0, 1] - known[0, 0] >= clock.span("A day", "1D"):
        return np.array([[known[0, 1], end]])
    hours = _hours_by_date(known, clock)
    week = _usual_week(hours)
    count = _checked_count((end - known[-1, 0]) / clock.span("A day", "1D"))
    dates = pd.date_range(max(hours), periods=count + 2)
    ends = [date + hour for date in dates for hour in week[date.day_of_week]]
    return clock.offsets(localize_wall_times(ends, clock.start.tz)).reshape(-1, 2)


def _hours_by_date(known: Floats, clock: Clock) -> dict[pd.Timestamp, _Hours]:
    """Each date's opens and closes, by the wall clock. A session has the date on which it opens."""
    wall = clock.labels(known.ravel()).tz_localize(None).round("ms")
    hours: dict[pd.Timestamp, _Hours] = {}
    for opening, close in zip(wall[::2], wall[1::2], strict=True):
        date = opening.normalize()
        hours[date] = (*hours.get(date, ()), opening - date, close - date)
    return hours


def _usual_week(hours: dict[pd.Timestamp, _Hours]) -> list[_Hours]:
    """For each weekday from Monday, the hours that it has had most often."""
    days = pd.date_range(min(hours), max(hours))
    usual = Counter(hours.values()).most_common(1)[0][0]
    week = []
    for weekday in range(7):
        seen = Counter(hours.get(date, ()) for date in days[days.day_of_week == weekday][::-1])
        commonest = seen.most_common(1)[0][0] if seen else ()
        if weekday < SATURDAY and not commonest and seen[()] <= _MAX_HOLIDAYS:
            commonest = usual
        week.append(commonest)
    return week


def _check_regular(hours: dict[pd.Timestamp, _Hours], week: list[_Hours]) -> None:
    """Hours are regular if most days have one weekday's, and no session reaches into the next."""
    counts = Counter(hours.values())
    repeated = sum(count for day_hours, count in counts.items() if count > 1 and day_hours in week)
    if len(hours) > 2 and repeated < _MIN_REGULAR_SHARE * len(hours):
        raise _irregular_sessions_error()
    fortnight = [day * _DAY + end for day, day_hours in enumerate(week + week) for end in day_hours]
    if any(earlier > later for earlier, later in pairwise(fortnight)):
        raise _irregular_sessions_error()


def _irregular_sessions_error() -> DataError:
    return DataError(
        "The model's sessions have no regular pattern, so pass those of the new events: sessions=."
    )


def _without_holidays(
    days: list[list[pd.Timestamp]], events: pd.DatetimeIndex, limits: list[pd.DatetimeIndex]
) -> list[list[pd.Timestamp]]:
    """In a busy market, a day with no event is a holiday, unless an end of the window cuts it."""
    counts = np.array(
        [events.searchsorted(day[-1], "right") - events.searchsorted(day[0]) for day in days]
    )
    if not counts.any() or np.median(counts[counts > 0]) < BUSY_DAY_EVENTS:
        return days
    return [
        day
        for day, count in zip(days, counts, strict=True)
        if count or any(day[0] < limit[0] < day[-1] for limit in limits)
    ]


def _wall_clock(
    times: pd.DatetimeIndex, event_zone: tzinfo | None, zone: tzinfo | None
) -> pd.Index:
    """`times` by the clocks of `zone`. Times with no zone are taken to be in `event_zone`."""
    if zone is None:
        return times.tz_localize(None)
    aware = times if times.tz is not None else times.tz_localize(event_zone)
    return aware.tz_convert(zone).tz_localize(None)


def _outside_sessions(ends: pd.Index, events: pd.Index) -> Flags:
    """Whether each event lies in none of the sessions that have these `ends`."""
    if not len(events):
        return np.zeros(0, bool)
    opened = _instants(ends)[::2].searchsorted(_instants(events), "right")
    closed = _instants(ends)[1::2].searchsorted(_instants(events), "left")
    return opened <= closed


def _instants(times: pd.Index) -> np.ndarray:
    """`times` as an array, in UTC if they have a zone."""
    return (times if getattr(times, "tz", None) is None else times.tz_convert(None)).to_numpy()


def _checked_count(repeats: float) -> int:
    if repeats > _MAX_SESSIONS:
        raise DataError(f"The horizon holds over {_MAX_SESSIONS:,} sessions. Check its unit.")
    return int(repeats) + 1
