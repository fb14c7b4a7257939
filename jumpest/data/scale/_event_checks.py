"""Warn of dates of events that look misplaced, or that have run out."""

import numpy as np

from jumpest._core._errors import DataWarning, warn
from jumpest.data._series import format_label
from jumpest.data.scale._events import ScheduledEvents
from jumpest.data.scale._path import ScalePath
from jumpest.data.scale._periods import as_seconds

# A neighbouring period holds the news if its mean size is this many times both the event's and an
# ordinary period's, over at least so many events.
_MISPLACED_RATIO = 1.5
_MIN_EVENTS = 8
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
    scale = path.scale
    sizes = np.minimum(path.relative_sizes, _MAX_SIZE)
    schedule = path.schedule()
    for events, flags in zip(scale.events, schedule.flags[1:-2].T, strict=True):
        rows = np.flatnonzero(flags) + 1
        if len(rows) < _MIN_EVENTS:
            continue
        before, own, after = (float(sizes[rows + lag].mean()) for lag in (-1, 0, 1))
        is_daily = scale.calendar is not None and not scale.calendar.is_intraday
        if is_daily and max(before, after) > _MISPLACED_RATIO * max(own, 1.0):
            remedy = "If the news comes after the close, give it the timing 'after'."
            if before > after:
                remedy = "If those are the dates of the price's reaction, give them no timing."
            warn(
                f"The returns {'before' if before > after else 'after'} the events "
                f"{events.name!r} are {max(before, after) / own:.1f} times as large as those of "
                f"their own periods. {remedy}",
                DataWarning,
            )
        first = as_seconds(events.times)[0]
        _, longest = _usual_waits(events)
        if first - schedule.periods.starts[0] > _MISSED_EVENTS * longest:
            warn(
                f"The events {events.name!r} start on {format_label(events.times[0])}, and the "
                f"returns on {format_label(path.series.index[0])}. Any earlier ones pass for "
                "jumps. Add their dates, or keep only the later returns.",
                DataWarning,
            )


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
                f"{format_label(events.times[-1])}. Any later one is taken for an ordinary period, "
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
