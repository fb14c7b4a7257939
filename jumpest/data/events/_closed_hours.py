"""Find closed hours inside the time that was declared open, which would pass for excitation.

The open time is laid out as a table, with a row for each day and a column for each minute. Events
that are numbers get a row for each session. A window of columns counts as closed if, in a block of
consecutive rows, it has no event while the open time on each side of it is busy, and so is the same
window in the other rows. The blocks are the whole table, its halves, its quarters, and so on down
to single rows. So a lunch break shows in the whole, a clock change in the rows of one season, and
an early close in its own row.

Events cluster, so a side's evidence is not its events but its stretches with any event. A stretch
is as long as the mean wait from a random moment to the next event. Stretches are then nearly
independent, and a window that should have held n busy ones is empty by a chance of about exp(-n).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataWarning, warn
from jumpest._core._typing import Flags, Ints
from jumpest.data.events._artefacts import warn_of_closed_hours
from jumpest.data.events._events import Events

_COLUMNS = 1440
# A window is closed if each of its sides has more than this many stretches with events.
_MIN_BUSY_STRETCHES = 20
# It must span this many columns, and this many times the usual run of empty ones, which times on a
# coarse grid leave.
_MIN_WINDOW_COLUMNS = 5
_MIN_RATIO_TO_USUAL_RUN = 3
# A longer history is judged by its last rows.
_MAX_ROWS = 10_000
_DAY = pd.Timedelta(days=1)


class _Window(NamedTuple):
    """The `columns` that have no event in any of the `rows`."""

    rows: range
    columns: Ints


@dataclass(frozen=True)
class _Occupancy:
    """By row and column: whether the time was declared open, and whether it had an event.

    `origins` are the rows' starts, and `step` is a column's length, both in the user's times.
    """

    is_open: Flags
    has_event: Flags
    origins: pd.Index
    step: pd.Timedelta | float

    @cached_property
    def active_rows(self) -> Ints:
        """The rows that have any event."""
        return np.flatnonzero(self.has_event.any(axis=1))

    def mean_wait(self, columns: Ints) -> int:
        """The mean wait for an event, in columns, over the open time of these `columns`."""
        return _mean_wait(self.has_event[:, columns][self.is_open[:, columns]])

    def usual_stretches(self, columns: Ints, stretch: int, excluded: range) -> float:
        """The mean number of busy stretches in these columns, over the other open rows."""
        others = np.asarray(self.is_open[:, columns].any(axis=1))
        others[excluded.start : excluded.stop] = False
        return _busy_stretches(self.has_event[:, columns][others], stretch) / max(others.sum(), 1)


def warn_of_closed_hours_in_sessions(events: Events) -> None:
    """Warn if a part of the sessions, or of the realisations, has no events as if it were shut."""
    if events.sessions is None or len(events.times) <= _MIN_BUSY_STRETCHES:
        return
    table = (
        _occupancy_by_session(events) if events.clock.unit is None else _occupancy_by_day(events)
    )
    windows = (_closed_window(table, rows) for rows in _dyadic_blocks(table))
    if (window := next(filter(None, windows), None)) is not None:
        warn(_closed_window_message(table, window), DataWarning)
    elif events.spans.declared:
        # A session with most of the events may hold nights or weekends of its own.
        sessions = events.spans.holding(events.times)
        in_fullest = sessions == np.bincount(sessions).argmax()
        if in_fullest.mean() > 0.5:
            warn_of_closed_hours(events.times[in_fullest], events.clock)


def _occupancy_by_session(events: Events) -> _Occupancy:
    spans = events.spans
    first = max(len(spans.opens) - _MAX_ROWS, 0)
    lengths = (spans.closes - spans.opens)[first:]
    step = float(lengths.max()) / _COLUMNS
    sessions = spans.holding(events.times)
    kept = sessions >= first
    columns = ((events.times - spans.opens[sessions]) / step).astype(int).clip(0, _COLUMNS - 1)
    has_event = np.zeros((len(lengths), _COLUMNS), bool)
    has_event[sessions[kept] - first, columns[kept]] = True
    is_open = np.arange(_COLUMNS) + 0.5 < lengths[:, None] / step
    return _Occupancy(is_open, has_event, events.labelled(spans.opens[first:]), step)


def _occupancy_by_day(events: Events) -> _Occupancy:
    """Days by the wall clock. They start at the hour of the first open, which keeps each whole."""
    spans = events.spans
    clock = events.clock
    opens = clock.labels(spans.opens - spans.shifts).tz_localize(None)
    closes = clock.labels(spans.closes - spans.shifts).tz_localize(None)
    times = events.labelled(events.times).tz_localize(None)
    step = _DAY / _COLUMNS
    all_days = (closes.max() - opens.min()) // _DAY + 1
    days = min(all_days, _MAX_ROWS)
    origin = opens.min().floor(step) + (all_days - days) * _DAY
    size = (days + 1) * _COLUMNS

    def cells(when: pd.DatetimeIndex, shift: float) -> Ints:
        return np.floor(np.asarray((when - origin) / step) + shift).astype(int)

    # A minute is open if its middle is.
    changes = np.bincount(cells(opens, 0.5).clip(0), minlength=size + 1)
    changes -= np.bincount(cells(closes, 0.5).clip(0), minlength=size + 1)
    is_open = (changes.cumsum()[:size] > 0).reshape(-1, _COLUMNS)
    minutes = cells(times, 0.0)
    has_event = (np.bincount(minutes[minutes >= 0], minlength=size) > 0).reshape(-1, _COLUMNS)
    kept = is_open.any(axis=1)
    origins = pd.date_range(origin, periods=days + 1)
    return _Occupancy(is_open[kept], has_event[kept], origins[kept], step)


def _dyadic_blocks(table: _Occupancy) -> Iterator[range]:
    """All the rows, then their halves, then theirs, while a block has events enough to tell."""
    counts = table.has_event.sum(axis=1)
    level = [range(len(counts))]
    while level := [rows for rows in level if rows]:
        yield from level
        parents = [
            rows
            for rows in level
            if len(rows) > 1 and counts[rows.start : rows.stop].sum() > _MIN_BUSY_STRETCHES
        ]
        halves = [(rows[: len(rows) // 2], rows[len(rows) // 2 :]) for rows in parents]
        level = [half for pair in halves for half in pair]


def _closed_window(table: _Occupancy, rows: range) -> _Window | None:
    """The longest window with no event in these rows, unless chance could explain it."""
    is_open = table.is_open[rows.start : rows.stop]
    has_event = table.has_event[rows.start : rows.stop]
    columns = np.flatnonzero(2 * is_open.sum(axis=0) > len(rows))
    if len(columns) < _MIN_WINDOW_COLUMNS:
        return None
    busy = np.flatnonzero(has_event[:, columns].any(axis=0))
    if not len(busy):
        return _Window(rows, columns) if _is_holiday(table, rows) else None
    # The runs of empty columns: before the first busy one, between each two, and after the last.
    runs = np.diff(busy, prepend=-1, append=len(columns)) - 1
    width = int(runs.max())
    if width < max(_MIN_WINDOW_COLUMNS, _MIN_RATIO_TO_USUAL_RUN * np.median(runs)):
        return None
    start = int(np.append(-1, busy)[runs.argmax()]) + 1
    inside = columns[start : start + width]
    # These run from the window's end around to its start. So at the open or the close, the other
    # end of the day stands in for the side that is missing.
    others = np.append(columns[start + width :], columns[:start])
    sides = has_event[:, others[:width]], has_event[:, others[-width:]]
    if min(side.sum() for side in sides) <= _MIN_BUSY_STRETCHES:
        return None
    stretch = max(_mean_wait(has_event[:, others]), table.mean_wait(others))
    expected: list[float] = [_busy_stretches(side, stretch) for side in sides]
    if len(rows) < len(table.origins):
        expected.append(len(rows) * table.usual_stretches(inside, stretch, rows))
    return _Window(rows, inside) if min(expected) > _MIN_BUSY_STRETCHES else None


def _is_holiday(table: _Occupancy, rows: range) -> bool:
    """Whether rows with no event lie between two that are busy at the same hours."""
    after = int(table.active_rows.searchsorted(rows.start))
    if not 0 < after < len(table.active_rows):
        return False
    hours = table.is_open[rows.start]
    neighbours = table.has_event[table.active_rows[after - 1 : after + 1]][:, hours]
    if neighbours.sum(axis=1).min() <= _MIN_BUSY_STRETCHES:
        return False
    stretch = _mean_wait(neighbours)
    return all(_busy_stretches(row[None], stretch) > _MIN_BUSY_STRETCHES for row in neighbours)


def _mean_wait(has_event: Flags) -> int:
    """In columns, Σ g² / (2 Σ g) over the gaps g between the events, with the rows end to end."""
    gaps = np.diff(np.flatnonzero(has_event), prepend=-1, append=has_event.size)
    return math.ceil((gaps**2).sum() / (2 * gaps.sum()))


def _busy_stretches(has_event: Flags, stretch: int) -> int:
    starts = np.arange(0, has_event.shape[1], stretch)
    return int(np.logical_or.reduceat(has_event, starts, axis=1).sum())


def _closed_window_message(table: _Occupancy, window: _Window) -> str:
    first, last = table.origins[[window.rows[0], window.rows[-1]]]
    start = table.step * window.columns[0]
    end = table.step * (window.columns[-1] + 1)
    count = len(window.rows)
    if isinstance(first, pd.Timestamp):
        silence = f"from {first + start:%H:%M} to {first + end:%H:%M}"
        where = f"on {first + start:%Y-%m-%d}"
        if count > 1:
            where = (
                f"on each of {count:,} days, {first + start:%Y-%m-%d} to {last + start:%Y-%m-%d}"
            )
        remedy = (
            "For a daily break, pass both parts, as in sessions=[('09:30', '11:30'), ('13:00', "
            "'15:00')]. If the hours move with a clock change, convert the times to the exchange's "
            "zone with tz_convert, and give its own hours. For a holiday, an early close or a "
            "halt, pass each session's start and end."
        )
    else:
        silence = f"from {start:.6g} to {end:.6g} after the start"
        where = f"of the session that starts at {first:.10g}"
        if count > 1:
            where = f"of each of {count:,} sessions, the first of which starts at {first:.10g}"
        remedy = "Pass sessions= with a start and an end for each span in which it was open."
    return (
        f"There are no events {silence} {where}, as if the market were closed. Those hours count "
        f"as observed, which passes for strong excitation. {remedy}"
    )
