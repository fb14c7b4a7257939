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
BUSY_DAY = 20


@dataclass(frozen=True)
class Spans:
    """Rising spans, on the axis of the events' offsets.

    Attributes
    ----------
    opens, closes
        Their ends, which belong to them.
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
        inside, later = (part[part[:, 1] > part[:, 0]] for part in (inside, later))
        if not len(inside):
            # A window may lie wholly in closed hours.
            inside = np.full((1, 2), length)
        first = np.arange(len(inside)) == 0
        return cls(inside[:, 0], inside[:, 1], first, np.zeros(len(inside)), later, declared)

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
        at = self.holding(offsets)
        return (offsets >= self.opens[at]) & (offsets <= self.closes[at])

    def elapsed(self, offsets: Floats) -> Floats:
        """The time observed up to each of `offsets`."""
        at = self.holding(offsets)
        lengths = self.closes - self.opens
        return (lengths.cumsum() - lengths)[at] + (offsets - self.opens[at]).clip(0, lengths[at])

    def open_shares(self, times: Floats, delays: Floats) -> Floats:
        """Of the time from each of `delays` to the next after `times`, the share that is open."""
        realisation = self.fresh.cumsum()[self.holding(times)] - 1
        ends = self.closes[np.roll(self.fresh, -1)][realisation]
        reached = np.minimum(times[:, None] + delays, ends[:, None])
        seen, whole = (np.diff(part).sum(axis=0) for part in (self.elapsed(reached), reached))
        return np.divide(seen, whole, out=np.ones(len(seen)), where=whole > 0)

    def followed(self, other: "Spans", offset: float, shift: float, fresh: bool) -> "Spans":
        """These spans, and then others whose axis starts at `offset`."""
        opens = np.append(self.opens, other.opens + offset)
        closes = other.closes + offset
        closes = np.append(self.closes, closes)
        begins = np.append(self.fresh, other.fresh & fresh)
        shifts = np.append(self.shifts, other.shifts + shift)
        # Spans that touch are one.
        first = np.append(True, opens[1:] > closes[:-1]) | begins
        return replace(
            self, opens=opens[first], closes=closes[np.roll(first, -1)], fresh=begins[first],
            shifts=shifts[first], later=other.later + offset,
            declared=self.declared or other.declared,
        )  # fmt: skip

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Spans":
        """The inverse of `to_dict`."""
        opens, closes, shifts = (np.array(content[n], float) for n in ("opens", "closes", "shifts"))
        later = np.reshape(content["later"], (-1, 2))
        fresh = np.array(content["fresh"], bool)
        if not (np.diff(np.column_stack([opens, closes]).ravel()) >= 0).all():
            raise ValueError("the sessions are out of order")
        return cls(opens, closes, fresh, shifts, later, bool(content["declared"]))


def session_ends(sessions: Any, events: pd.Index, weekdays: bool = False) -> pd.Index:
    """The starts and ends in turn, in order.

    Hours of the day are put on the days of `events`, or only on the `weekdays` that those span.
    """
    if isinstance(sessions, pd.IntervalIndex):
        sessions = pd.DataFrame({"start": sessions.left, "end": sessions.right})
    if isinstance(sessions, pd.DataFrame):
        sessions = list(sessions.itertuples(index=False, name=None))
    rows = list(sessions) if np.iterable(sessions) and not isinstance(sessions, str) else []
    if len(rows) == 2 and not any(map(np.ndim, rows)):
        rows = [rows]
    if not rows or any(np.shape(row) != (2,) for row in rows):
        raise DataError(
            "sessions must be pairs of a start and an end, as a list or a frame of two columns, "
            "or daily hours such as ('09:30', '16:00')."
        )
    values = [end for row in rows for end in row]
    if all(map(is_hour, values)):
        values = _daily(values, events, weekdays)
    ends = as_times(values, "sessions")
    order = ends[::2].argsort(kind="stable")
    starts = ends[::2][order]
    closes = ends[1::2][order]
    if (backward := closes <= starts).any():
        at = backward.argmax()
        raise DataError(
            f"The session that starts at {starts[at]} must end later, not at {closes[at]}."
        )
    if (overlap := starts[1:] < closes[:-1]).any():
        at = overlap.argmax()
        raise DataError(
            f"The sessions overlap: one runs from {starts[at]} to {closes[at]}, and the next "
            f"starts at {starts[at + 1]}. Join them, or pass separate realisations as a list of "
            "arrays."
        )
    # Sessions that touch are one.
    first = np.append(True, starts[1:] > closes[:-1])
    joined = starts[first].append(closes[np.roll(first, -1)])
    return joined.sort_values()


def is_hour(value: Any) -> bool:
    clock = isinstance(value, str) and re.fullmatch(r"\d\d?:\d\d(:\d\d)?", value.strip())
    return isinstance(value, datetime.time) or bool(clock)


def _daily(hours: list[Any], events: pd.Index, weekdays: bool) -> pd.DatetimeIndex:
    """The hours on each day that had events, and if those are few, on each weekday between."""
    if not isinstance(events, pd.DatetimeIndex) or not len(events):
        raise DataError("Hours of the day need events with timestamps. Pass pairs of numbers.")
    day = pd.Timedelta(days=1)
    pairs = [
        pd.Timedelta(f"{hour}:00" if str(hour).count(":") == 1 else str(hour)) for hour in hours
    ]
    # A session that ends at an earlier hour runs through midnight.
    pairs[1::2] = [
        end + day * int(end <= start) for start, end in zip(pairs[::2], pairs[1::2], strict=True)
    ]
    counts = (events.tz_localize(None) - min(pairs)).normalize().value_counts()
    days = counts.index
    if counts.median() < BUSY_DAY:
        # Such a market opens on the evening before each weekday.
        early = day * int(max(pairs) > day)
        usual = (
            pd.bdate_range(days.min() + early, days.max() + early + day * (3 * weekdays)) - early
        )
        days = usual if weekdays else days.union(usual)
    return on_the_wall([date + hour for date in days.sort_values() for hour in pairs], events.tz)


def on_the_wall(times: list[pd.Timestamp], zone: Any) -> pd.DatetimeIndex:
    """Readings of the wall clock in `zone`, as timestamps. An hour that repeats is the first."""
    summer = np.ones(len(times), bool)
    return pd.DatetimeIndex(times).tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")


def session_offsets(
    sessions: Any, clock: Clock, events: pd.Index, weekdays: bool = False
) -> Floats:
    """A row for each session: its start and its end on `clock`."""
    return clock.offsets(session_ends(sessions, events, weekdays)).reshape(-1, 2)
