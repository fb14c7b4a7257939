"""Warn of dates of events that look misplaced, or that have run out."""

import math

import numpy as np

from jumpest._core._errors import DataWarning, warn
from jumpest._core._typing import Ints
from jumpest.data._series import format_label
from jumpest.data.scale._events import ScheduledEvents
from jumpest.data.scale._path import ScalePath
from jumpest.data.scale._periods import as_seconds

# A neighbouring period holds the news if its mean size is this many times both the event's and an
# ordinary period's, over at least so many events.
_MISPLACED_RATIO = 1.5
_MIN_EVENTS = 8
_MIN_T_STATISTIC = 3.5
# By its lag: the word for a neighbouring period, and what to do if it holds the news.
_NEIGHBOURS = {
    -1: ("before", "If those are the dates of the price's reaction, give them no timing."),
    1: ("after", "If the news comes after the close, give it the timing 'after'."),
}
# A return counts as at most so many levels, so that one crash beside an event decides nothing.
_MAX_SIZE = 8.0
# Events recur if there are this many gaps, and the longer ones are within this ratio of the median.
_MIN_GAPS = 3
_GAP_QUANTILES = 0.1, 0.5, 0.9
_MAX_GAP_RATIO = 2.0
# The next of such events is overdue after this many of the longer gaps.
_OVERDUE_GAPS = 1.1
# The dates begin too late if they leave room for this many earlier events.
_MISSED_EVENTS = 2


def warn_of_doubtful_dates(path: ScalePath) -> None:
    """Warn if a sample's moves come a period off its events, or the events begin long after it."""
    calendar = path.scale.calendar
    schedule = path.schedule()
    for events, flags in zip(path.scale.events, schedule.flags[1:-2].T, strict=True):
        rows = np.flatnonzero(flags) + 1
        if len(rows) < _MIN_EVENTS:
            continue
        if calendar is not None and not calendar.is_intraday:
            _warn_of_misplaced_dates(path, events, rows)
        _, longest = _usual_waits(events)
        if as_seconds(events.times)[0] - schedule.periods.starts[0] > _MISSED_EVENTS * longest:
            warn(
                f"The events {events.name!r} start on {_label(events.times[0])}, and the returns "
                f"on {format_label(path.series.index[0])}. Any earlier ones pass for jumps. Add "
                "their dates, or keep only the later returns.",
                DataWarning,
            )


def _warn_of_misplaced_dates(path: ScalePath, events: ScheduledEvents, rows: Ints) -> None:
    sizes = np.minimum(path.relative_sizes, _MAX_SIZE)
    for lag, (side, remedy) in _NEIGHBOURS.items():
        # A neighbour that holds another event is large for that reason.
        usable = rows[~path.has_event[rows + lag]]
        if len(usable) < _MIN_EVENTS:
            continue
        own = max(float(sizes[usable].mean()), 1.0)
        excess = sizes[usable + lag] - own
        is_significant = excess.mean() * np.sqrt(len(excess)) > _MIN_T_STATISTIC * excess.std(
            ddof=1
        )
        if is_significant and excess.mean() > (_MISPLACED_RATIO - 1) * own:
            warn(
                f"The returns {side} the events {events.name!r} are {1 + excess.mean() / own:.1f} "
                f"times as large as those of their own periods. {remedy}",
                DataWarning,
            )


def _label(time: object) -> str:
    """An event's date or, for returns with no dates, its row."""
    return format_label(math.ceil(time) if isinstance(time, float) else time)


def warn_of_ended_dates(path: ScalePath, ahead: int = 0) -> None:
    """Warn if a recurring event is overdue at the last return, or is due within `ahead`."""
    if not path.scale.events:
        return
    end = path.schedule(max(ahead, 1)).periods.ends[len(path.series) - 1 + ahead]
    for events in path.scale.events:
        shortest, longest = _usual_waits(events)
        if len(events.times) and end - as_seconds(events.times)[-1] > (
            shortest if ahead else longest
        ):
            warn(
                f"The events {events.name!r} recur, but their dates end on "
                f"{_label(events.times[-1])}. Any later one is taken for an ordinary period, "
                "whose risk may be far lower. Pass events= with the later dates, to the model or "
                "to append().",
                DataWarning,
            )


def _usual_waits(events: ScheduledEvents) -> tuple[float, float]:
    """A short and a long gap between recurring events. For other events, both are infinite."""
    gaps = np.diff(as_seconds(events.times))
    if len(gaps) < _MIN_GAPS:
        return np.inf, np.inf
    short, median, long = np.quantile(gaps, _GAP_QUANTILES).tolist()
    return (short, _OVERDUE_GAPS * long) if long < _MAX_GAP_RATIO * median else (np.inf, np.inf)
