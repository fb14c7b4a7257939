"""Turn what a user passes as event times into `Events`, or say what is wrong with it."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import as_choice
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Seed
from jumpest.data._clock import as_times, clock_of, named_row
from jumpest.data._sessions import Spans, session_ends
from jumpest.data.events import _details as details
from jumpest.data.events._artefacts import warn_of_closed_hours, warn_of_nudges
from jumpest.data.events._closed_hours import warn_of_closed_hours_in_sessions
from jumpest.data.events._events import Events
from jumpest.data.events._matching import check_same_order, in_order_of
from jumpest.data.events._usual_hours import SessionRule

# After so many waits between events, one this many times the longest is a gap in the record.
_FEWEST_WAITS = 10
_LONG_SILENCE = 20


def checked_events(
    data: Any,
    *,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
    ties: str = "raise",
    resolution: Any = None,
    rng: Seed = 0,
    sessions: Any = None,
    covariates: Any = None,
    types: Any = None,
    marks: Any = None,
    names: tuple[Any, ...] = (),
    fewest: int = 2,
) -> Events:
    """`data` as `Events`. A list of arrays is several realisations. `names` are the known types."""
    if isinstance(data, Events):
        return data
    as_choice("ties", ties, "raise", "jitter", "merge")
    if resolution is not None and ties != "jitter":
        raise ParameterError("resolution is the width of the jitter, so it needs ties='jitter'.")
    several = isinstance(data, list | tuple) and len(data) > 0 and all(map(np.ndim, data))
    if several:
        types, marks = _matched_by_realisation(data, types, marks)
    else:
        types, marks = matched(data, types, marks)
    if types is not None and not names:
        names = details.type_names(types if several else [types])
    reader = _Reader(unit, ties, resolution, np.random.default_rng(rng), sessions, names)
    if several:
        given = {"start": start, "end": end, "types": types, "marks": marks}
        events = reader.several(data, *(_each(name, v, len(data)) for name, v in given.items()))
    else:
        events = reader.one(data, start, end, types, marks, fewest)
    if len(events.times) < fewest or not events.length > 0:
        raise DataError(
            f"Too few events: there are {len(events.times)} distinct times in a window of length "
            f"{events.length:g}. Estimating how events cluster takes a hundred or more."
        )
    warn_of_nudges(events.gaps[1:-1])
    warn_of_closed_hours_in_sessions(events)
    return events.with_covariates(covariates)


def matched(times: Any, types: Any, marks: Any) -> tuple[Any, Any]:
    """The types and the marks of one realisation, in the order of its times."""
    if not isinstance(types, pd.Series) and not isinstance(marks, pd.Series):
        return types, marks
    labels = as_times(times, "event times")
    types = in_order_of(times, labels, types, "types")
    marks = in_order_of(times, labels, marks, "marks")
    check_same_order(times, types, marks)
    return _unlabelled(types), _unlabelled(marks)


def _unlabelled(values: Any) -> Any:
    return values.reset_index(drop=True) if isinstance(values, pd.Series) else values


def _matched_by_realisation(data: Any, types: Any, marks: Any) -> tuple[Any, Any]:
    """A list of types and a list of marks, as `matched` gives them. None stays None."""
    given = zip(
        data, _each("types", types, len(data)), _each("marks", marks, len(data)), strict=True
    )
    pairs = []
    for at, arguments in enumerate(given):
        with _in_realisation(at):
            pairs.append(matched(*arguments))
    all_types, all_marks = zip(*pairs, strict=True)
    return None if types is None else all_types, None if marks is None else all_marks


@contextlib.contextmanager
def _in_realisation(at: int) -> Iterator[None]:
    """Name the realisation in an error."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In realisation {at}: {error}") from None


def _each(name: str, value: Any, count: int) -> list[Any]:
    """An argument's value for each of `count` realisations."""
    if not np.iterable(value) or isinstance(value, str):
        return [value] * count
    if len(values := list(value)) != count:
        raise DataError(
            f"There are {count} realisations, so {name} needs a list of {count}; received "
            f"{len(values):,}."
        )
    return values


def with_types(times: Any, types: Any, marks: Any) -> tuple[Any, Any, Any]:
    """Times, types and marks, which may have been given as dicts with an array for each type."""
    if isinstance(times, Events):
        return times, None, None
    if (types is None) != isinstance(times, Mapping):
        raise DataError(
            "Pass types=, with the type of each event, or else a dict of times by type."
        )
    if types is not None:
        return times, types, marks
    parts = {name: as_times(part, f"times of {name!r}") for name, part in times.items()}
    if not (filled := [part for part in parts.values() if len(part)]):
        return [], [], None
    labels = filled[0].append(filled[1:])
    order = labels.argsort(kind="stable")
    types = pd.Series(list(parts)).repeat(list(map(len, parts.values()))).to_numpy()
    if marks is not None:
        if not isinstance(marks, Mapping) or marks.keys() != parts.keys():
            raise DataError("With a dict of times, marks must be a dict with the same keys.")
        by_type = [
            details.checked_marks(in_order_of(times[name], own, marks[name], "marks"), own)
            for name, own in parts.items()
        ]
        marks = np.concatenate(by_type)[order]
    return labels[order], types[order], marks


@dataclass(frozen=True)
class _Reader:
    """The options that all realisations share."""

    unit: str | None
    ties: str
    resolution: Any
    rng: np.random.Generator
    sessions: Any
    names: tuple[Any, ...]

    def several(self, data: Any, *arguments: list[Any]) -> Events:
        parts = []
        for at, (times, start, end, types, marks) in enumerate(zip(data, *arguments, strict=True)):
            with _in_realisation(at):
                parts.append(self.one(times, start, end, types, marks, fewest=0, alone=False))
                if not parts[-1].length > 0:
                    raise DataError("Its window has no length. Pass start= and end=.")
                parts[0].clock.time("start", parts[-1].clock.start)
        # Joining neighbours in rounds copies each event only a few times.
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=False)
            parts = [a.and_separate(b) for a, b in pairs] + parts[len(parts) // 2 * 2 :]
        return parts[0]

    def one(
        self, times: Any, start: Any, end: Any, types: Any, marks: Any,
        fewest: int, alone: bool = True,
    ) -> Events:  # fmt: skip
        labels = as_times(times, "event times")
        if len(labels) < fewest or (end is None and self.sessions is None and len(labels) == 0):
            raise DataError(
                f"Too few events: received {len(labels)}, and need at least {max(fewest, 1)}. "
                "Estimating how events cluster takes a hundred or more."
            )
        if not labels.is_monotonic_increasing:
            at = int(np.argmax(labels[1:] < labels[:-1])) + 1
            raise DataError(
                f"The event times are not sorted: {named_row(labels, at)} follows "
                f"{named_row(labels, at - 1)}. Sort them, and any types and marks along with "
                "them, as frame.sort_values('time') does. If they are the gaps between events, "
                "pass their cumulative sum."
            )
        events = self._in_window(labels, start, end, alone)
        events = replace(
            events,
            types=None if types is None else details.type_codes(types, labels, self.names),
            marks=None if marks is None else details.checked_marks(marks, labels),
            names=self.names,
        )
        if self.sessions is None:
            _warn_of_a_late_end(events, end)
            warn_of_closed_hours(events.times, events.clock)
        return self._untied(events)

    def _in_window(self, labels: pd.Index, start: Any, end: Any, alone: bool) -> Events:
        if isinstance(self.sessions, SessionRule):
            ends = self.sessions.ends(labels, start, end)
        else:
            ends = None if self.sessions is None else session_ends(self.sessions, labels)
        if ends is not None and start is None:
            start = ends[0]
        clock = clock_of(labels, start, self.unit)
        times = clock.offsets(labels) if len(labels) else np.zeros(0)
        if ends is None:
            length = float(times[-1]) if end is None else clock.time("end", end)
            _check_window(times, labels, length, clock.start, end)
            return Events(times, length, labels, clock)
        pairs = clock.offsets(ends).reshape(-1, 2)
        if not alone and clock.unit is not None and len(times):
            # A dated realisation has the sessions of its own dates.
            pairs = pairs[(pairs[:, 1] >= times[0]) & (pairs[:, 0] <= times[-1])]
        length = float(pairs.max(initial=0.0)) if end is None else clock.time("end", end)
        whole = Spans.of(pairs, float(pairs.max(initial=0.0)), True)
        if (outside := ~whole.is_open(times)).any():
            raise DataError(
                f"The event at {named_row(labels, int(outside.argmax()))} lies outside the "
                f"sessions ({outside.sum():,} in all). Leave those events out, or widen the "
                "sessions. Check their time zone too."
            )
        _check_window(times, labels, length, clock.start, end)
        return Events(times, length, labels, clock, sessions=Spans.of(pairs, length, True))

    def _untied(self, events: Events) -> Events:
        gaps = events.gaps[1:-1]
        if self.ties == "jitter" and (self.resolution is not None or not gaps.all()):
            return self._jittered(events)
        tied = np.append(False, gaps == 0)[: len(events.times)]
        if events.types is not None and tied.any():
            # Events of different types may share a time. Neither then excites the other.
            tied = (
                pd.DataFrame({"time": events.times, "type": events.types}).duplicated().to_numpy()
            )
        if not tied.any():
            return events
        if self.ties == "merge":
            merged = replace(events.taking(~tied), merged=int(tied.sum()))
            if events.marks is None:
                return merged
            keys = [events.times, np.zeros(len(tied)) if events.types is None else events.types]
            largest = pd.Series(events.marks).groupby(keys).transform("max").to_numpy()
            return replace(merged, marks=largest[~tied])
        raise DataError(
            f"The event times have ties, the first at "
            f"{named_row(events.labels, int(tied.argmax()) - 1)}, and {tied.sum():,} in all. With "
            "ties the likelihood has no maximum: the decay runs off to infinity. Pass "
            "ties='jitter' to spread the events over the clock's resolution, or ties='merge' to "
            "count each time once."
        )

    def _jittered(self, events: Events) -> Events:
        times = events.times
        gaps = events.gaps[1:-1]
        if self.resolution is None and not gaps.any():
            raise DataError(
                "All the events have the same time, so ties='jitter' needs resolution=."
            )
        given = gaps[gaps > 0].min() if self.resolution is None else self.resolution
        width = events.clock.span("resolution", given)
        length = events.length
        low = times
        high = times + width
        if (spans := events.sessions) is None:
            length = max(length, float(times.max(initial=0.0)) + width)
            spread = times + width * self.rng.random(len(times))
        else:
            # An event stays in its session, so one at the close moves back.
            at = spans.holding(times)
            high = np.minimum(high, spans.closes[at])
            low = np.where(high > low, low, np.maximum(high - width, spans.opens[at]))
            spread = low + (high - low) * self.rng.random(len(times))
        order = spread.argsort(kind="stable")
        if not np.diff(spread[order]).all():
            raise DataError(f"resolution = {width:g} is too fine to part the ties. Raise it.")
        moved = events.taking(order)
        return replace(
            moved, times=spread[order], labels=events.labels, length=length, resolution=width
        )


def _check_window(times: Any, labels: pd.Index, length: float, start: Any, end: Any) -> None:
    if len(times) and (times[0] < 0 or times[-1] > length):
        at = 0 if times[0] < 0 else int(np.argmax(times > length))
        side, name, edge = ("before", "start", start) if times[0] < 0 else ("after", "end", end)
        raise DataError(
            f"The event at {named_row(labels, at)} lies outside the window, {side} {name} = "
            f"{edge}. Move {name}=, or leave those events out."
        )


def _warn_of_a_late_end(events: Events, end: Any) -> None:
    times = events.times
    gaps = events.gaps
    if len(times) >= 10 and gaps[-1] > 20 * max(gaps[:-1].max(), times[-1] / 10):
        warn(
            f"The window runs on to end = {end}, long after the last event, "
            f"{named_row(events.labels, -1)}. That time counts as observed and quiet. Check that "
            "end has the events' unit.",
            DataWarning,
        )


def warn_of_a_long_silence(events: Events, first: int) -> None:
    """Warn if the open time before the event `first` is far longer than any wait before it."""
    if not _FEWEST_WAITS <= first < len(events.times):
        return
    waits = np.diff(events.spans.elapsed(events.times[: first + 1]))
    if waits[-1] > _LONG_SILENCE * waits[:-1].max():
        warn(
            f"The new events start at {named_row(events.labels, first)}, after a silence "
            f"{waits[-1] / waits[:-1].max():,.0f} times as long as any before. That time counts as "
            "observed and quiet. If it was not observed, give the spans that were as sessions=, "
            "or use apply() for a separate window.",
            DataWarning,
        )
