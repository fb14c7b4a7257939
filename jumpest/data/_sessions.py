"""The spans of time in which events could be seen: trading sessions, and separate realisations."""

import datetime
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data._clock import Clock, as_times

# With this many events on a usual day, a day with none was a holiday.
BUSY_DAY_EVENTS = 20


@dataclass(frozen=True)
class Spans:
    """The intervals of observation, in order, on the axis of the events' offsets.

    Attributes
    ----------
    opens, closes
        The ends of each span. A span includes both.
    fresh
        Whether each begins a realisation, which inherits no excitation.
    shifts
        Realisations lie one after another on the axis. This is how far each span was moved.
    later
        Pairs of ends of the sessions that were declared beyond the window.
    declared
        Whether the user gave sessions.
    """

    opens: Floats
    closes: Floats
    fresh: Flags
    shifts: Floats
    later: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    declared: bool = False

    @classmethod
    def of(cls, pairs: Floats, length: float, declared: bool) -> "Spans":
        """One realisation: the parts of these sessions that lie from 0 to `length`."""
        inside = pairs.clip(0.0, length)
        later = np.maximum(pairs, length)
        inside = inside[inside[:, 1] > inside[:, 0]]
        later = later[later[:, 1] > later[:, 0]]
        if not len(inside):
            # A window may lie wholly in closed hours.
            inside = np.full((1, 2), length)
        fresh = np.arange(len(inside)) == 0
        return cls(inside[:, 0], inside[:, 1], fresh, np.zeros(len(inside)), later, declared)

    @property
    def total(self) -> float:
        """The time observed."""
        return float((self.closes - self.opens).sum())

    @property
    def longest(self) -> float:
        """The most time that one realisation covers, closed hours included."""
        return float((self.closes[np.roll(self.fresh, -1)] - self.opens[self.fresh]).max())

    def holding(self, offsets: Floats) -> Ints:
        """The last span that opened by each of `offsets`, or the first."""
        return np.maximum(self.opens.searchsorted(offsets, "right") - 1, 0)

    def is_open(self, offsets: Floats) -> Flags:
        """Whether each of `offsets` lies in a span."""
        span = self.holding(offsets)
        return (offsets >= self.opens[span]) & (offsets <= self.closes[span])

    def elapsed(self, offsets: Floats) -> Floats:
        """The time observed up to each of `offsets`."""
        span = self.holding(offsets)
        lengths = self.closes - self.opens
        before_span = (lengths.cumsum() - lengths)[span]
        return before_span + (offsets - self.opens[span]).clip(0, lengths[span])

    def open_shares(self, times: Floats, delays: Floats) -> Floats:
        """The share of open time between each two successive `delays`, pooled over the `times`."""
        realisation = self.fresh.cumsum()[self.holding(times)] - 1
        ends = self.closes[np.roll(self.fresh, -1)][realisation]
        reached = np.minimum(times[:, None] + delays, ends[:, None])
        open_time = np.diff(self.elapsed(reached)).sum(axis=0)
        all_time = np.diff(reached).sum(axis=0)
        return np.divide(open_time, all_time, out=np.ones(len(open_time)), where=all_time > 0)

    def followed_by(self, other: "Spans", offset: float, shift: float, fresh: bool) -> "Spans":
        """These spans, and then others whose axis starts at `offset`."""
        opens = np.append(self.opens, other.opens + offset)
        closes = np.append(self.closes, other.closes + offset)
        begins = np.append(self.fresh, other.fresh & fresh)
        shifts = np.append(self.shifts, other.shifts + shift)
        # Spans that touch are one.
        first = np.append(True, opens[1:] > closes[:-1]) | begins
        return replace(
            self,
            opens=opens[first],
            closes=closes[np.roll(first, -1)],
            fresh=begins[first],
            shifts=shifts[first],
            later=other.later + offset,
            declared=self.declared or other.declared,
        )

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Spans":
        """The inverse of `to_dict`."""
        opens = np.array(content["opens"], float)
        closes = np.array(content["closes"], float)
        shifts = np.array(content["shifts"], float)
        later = np.reshape(content["later"], (-1, 2))
        fresh = np.array(content["fresh"], bool)
        if not (np.diff(np.column_stack([opens, closes]).ravel()) >= 0).all():
            raise ValueError("the sessions are out of order")
        return cls(opens, closes, fresh, shifts, later, bool(content["declared"]))


def session_ends(sessions: object, events: pd.Index, weekdays: bool = False) -> pd.Index:
    """The starts and ends in turn, in order.

    Hours of the day are put on the days of `events`, or only on the `weekdays` that those span.
    """
    if isinstance(sessions, pd.IntervalIndex):
        sessions = pd.DataFrame({"start": sessions.left, "end": sessions.right})
    if isinstance(sessions, pd.DataFrame):
        sessions = list(sessions.itertuples(index=False, name=None))
    rows: list[Any] = []
    if np.iterable(sessions) and not isinstance(sessions, str):
        rows = list(sessions)
    if len(rows) == 2 and not any(map(np.ndim, rows)):
        rows = [rows]
    if not rows or any(np.shape(row) != (2,) for row in rows):
        raise DataError(
            "sessions must be pairs of a start and an end, as a list or a frame of two columns, "
            "or daily hours such as ('09:30', '16:00')."
        )
    values = [end for row in rows for end in row]
    if all(map(is_time_of_day, values)):
        values = _daily_session_ends(values, events, weekdays)
    ends = as_times(values, "sessions")
    order = ends[::2].argsort(kind="stable")
    starts = ends[::2][order]
    closes = ends[1::2][order]
    if (backward := closes <= starts).any():
        row = backward.argmax()
        raise DataError(
            f"The session that starts at {starts[row]} must end later, not at {closes[row]}."
        )
    if (overlap := starts[1:] < closes[:-1]).any():
        row = overlap.argmax()
        raise DataError(
            f"The sessions overlap: one runs from {starts[row]} to {closes[row]}, and the next "
            f"starts at {starts[row + 1]}. Join them, or pass separate realisations as a list of "
            "arrays."
        )
    # Sessions that touch are one.
    first = np.append(True, starts[1:] > closes[:-1])
    joined = starts[first].append(closes[np.roll(first, -1)])
    return joined.sort_values()


def is_time_of_day(value: object) -> bool:
    """Whether `value` is a `datetime.time`, or text such as "09:30"."""
    if isinstance(value, str):
        return re.fullmatch(r"\d\d?:\d\d(:\d\d)?", value.strip()) is not None
    return isinstance(value, datetime.time)


def _since_midnight(hour: object) -> pd.Timedelta:
    text = str(hour)
    return pd.Timedelta(f"{hour}:00" if text.count(":") == 1 else text)


def _daily_session_ends(hours: list[object], events: pd.Index, weekdays: bool) -> pd.DatetimeIndex:
    """The hours on each day that had events, and if those are few, on each weekday between."""
    if not isinstance(events, pd.DatetimeIndex) or not len(events):
        raise DataError("Hours of the day need events with timestamps. Pass pairs of numbers.")
    day = pd.Timedelta(days=1)
    ends = [_since_midnight(hour) for hour in hours]
    for close in range(1, len(ends), 2):
        # A session that ends at an earlier hour runs through midnight.
        if ends[close] <= ends[close - 1]:
            ends[close] += day
    counts = (events.tz_localize(None) - min(ends)).normalize().value_counts()
    days = counts.index
    if counts.median() < BUSY_DAY_EVENTS:
        # A market that trades through midnight opens on the evening before each weekday.
        lead = day if max(ends) > day else pd.Timedelta(0)
        last = days.max() + lead
        if weekdays:
            # Three more days reach the next weekday, even across a weekend.
            last += 3 * day
        usual = pd.bdate_range(days.min() + lead, last) - lead
        days = usual if weekdays else days.union(usual)
    wall_times = [date + end for date in days.sort_values() for end in ends]
    return localize_wall_times(wall_times, events.tz)


def localize_wall_times(
    times: list[pd.Timestamp], zone: datetime.tzinfo | None
) -> pd.DatetimeIndex:
    """Readings of the wall clock in `zone`, as timestamps. An hour that repeats is the first."""
    summer = np.ones(len(times), bool)
    return pd.DatetimeIndex(times).tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")


def session_offsets(
    sessions: object, clock: Clock, events: pd.Index, weekdays: bool = False
) -> Floats:
    """A row for each session: its start and its end on `clock`."""
    return clock.offsets(session_ends(sessions, events, weekdays)).reshape(-1, 2)
