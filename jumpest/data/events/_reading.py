"""Turn what a user passes as event times into `Events`, or say what is wrong with it."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import as_choice
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Floats, Seed
from jumpest.data._clock import as_times, describe_event, window_clock
from jumpest.data._sessions import Spans, session_ends
from jumpest.data.events import _details as details
from jumpest.data.events._artefacts import warn_of_closed_hours, warn_of_near_ties
from jumpest.data.events._closed_hours import warn_of_closed_hours_in_sessions
from jumpest.data.events._details import TypeName
from jumpest.data.events._events import Events
from jumpest.data.events._matching import align_to_events, check_same_order
from jumpest.data.events._ties import resolve_ties
from jumpest.data.events._usual_hours import SessionRule

# After this many waits between events, one this many times the longest is a gap in the record.
_MIN_WAITS = 10
_LONG_WAIT_RATIO = 20


def checked_events(
    data: Any,
    *,
    start: object = None,
    end: object = None,
    unit: str | None = None,
    ties: str = "raise",
    resolution: object = None,
    rng: Seed = 0,
    sessions: object = None,
    covariates: object = None,
    types: Any = None,
    marks: Any = None,
    names: tuple[TypeName, ...] = (),
    min_events: int = 2,
) -> Events:
    """`data` as `Events`. A list of arrays is several realisations. `names` are the known types."""
    if isinstance(data, Events):
        return data
    as_choice("ties", ties, "raise", "jitter", "merge")
    if resolution is not None and ties != "jitter":
        raise ParameterError("resolution is the width of the jitter, so it needs ties='jitter'.")
    is_several = isinstance(data, list | tuple) and len(data) > 0 and all(map(np.ndim, data))
    if is_several:
        types, marks = _align_by_realisation(data, types, marks)
    else:
        types, marks = align_types_and_marks(data, types, marks)
    if types is not None and not names:
        names = details.type_names(types if is_several else [types])
    reader = _EventReader(unit, ties, resolution, np.random.default_rng(rng), sessions, names)
    if is_several:
        events = reader.read_realisations(data, start, end, types, marks)
    else:
        events = reader.read_one(data, start, end, types, marks, min_events)
    if len(events.times) < min_events or not events.length > 0:
        raise DataError(
            f"Too few events: there are {len(events.times)} distinct times in a window of length "
            f"{events.length:g}. Estimating how events cluster takes a hundred or more."
        )
    warn_of_near_ties(events.gaps[1:-1])
    warn_of_closed_hours_in_sessions(events)
    return events.with_covariates(covariates)


def align_types_and_marks(times: Any, types: Any, marks: Any) -> tuple[Any, Any]:
    """The types and the marks of one realisation, in the order of its times."""
    if not isinstance(types, pd.Series) and not isinstance(marks, pd.Series):
        return types, marks
    labels = as_times(times, "event times")
    types = align_to_events(times, labels, types, "types")
    marks = align_to_events(times, labels, marks, "marks")
    check_same_order(times, types, marks)
    return _without_labels(types), _without_labels(marks)


def _without_labels(values: object) -> Any:
    return values.reset_index(drop=True) if isinstance(values, pd.Series) else values


def _align_by_realisation(data: Any, types: Any, marks: Any) -> tuple[Any, Any]:
    """A list of types and a list of marks, each in the order of its times. None stays None."""
    given = zip(
        data,
        _per_realisation("types", types, len(data)),
        _per_realisation("marks", marks, len(data)),
        strict=True,
    )
    pairs = []
    for number, arguments in enumerate(given):
        with _naming_realisation(number):
            pairs.append(align_types_and_marks(*arguments))
    all_types = None if types is None else [pair[0] for pair in pairs]
    all_marks = None if marks is None else [pair[1] for pair in pairs]
    return all_types, all_marks


@contextlib.contextmanager
def _naming_realisation(number: int) -> Iterator[None]:
    """Name the realisation in an error."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In realisation {number}: {error}") from None


def _per_realisation(name: str, value: object, count: int) -> list[Any]:
    """An argument's value for each of `count` realisations."""
    if not np.iterable(value) or isinstance(value, str):
        return [value] * count
    if len(values := list(value)) != count:
        raise DataError(
            f"There are {count} realisations, so {name} needs a list of {count}; received "
            f"{len(values):,}."
        )
    return values


def as_typed_events(times: Any, types: Any, marks: Any) -> tuple[Any, Any, Any]:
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
    if not (nonempty := [part for part in parts.values() if len(part)]):
        return [], [], None
    labels = nonempty[0].append(nonempty[1:])
    order = labels.argsort(kind="stable")
    types = pd.Series(list(parts)).repeat(list(map(len, parts.values()))).to_numpy()
    if marks is not None:
        if not isinstance(marks, Mapping) or marks.keys() != parts.keys():
            raise DataError("With a dict of times, marks must be a dict with the same keys.")
        by_type = [
            details.checked_marks(align_to_events(times[name], part, marks[name], "marks"), part)
            for name, part in parts.items()
        ]
        marks = np.concatenate(by_type)[order]
    return labels[order], types[order], marks


@dataclass(frozen=True)
class _EventReader:
    """The options that all realisations share."""

    unit: str | None
    ties: str
    resolution: object
    rng: np.random.Generator
    sessions: object
    names: tuple[TypeName, ...]

    def read_realisations(
        self, data: Any, starts: object, ends: object, all_types: object, all_marks: object
    ) -> Events:
        """Several independent realisations, laid one after another on one axis."""
        arguments = zip(
            data,
            _per_realisation("start", starts, len(data)),
            _per_realisation("end", ends, len(data)),
            _per_realisation("types", all_types, len(data)),
            _per_realisation("marks", all_marks, len(data)),
            strict=True,
        )
        parts = []
        for number, (times, start, end, types, marks) in enumerate(arguments):
            with _naming_realisation(number):
                parts.append(
                    self.read_one(times, start, end, types, marks, min_events=0, alone=False)
                )
                if not parts[-1].length > 0:
                    raise DataError("Its window has no length. Pass start= and end=.")
                # This refuses a realisation whose kind of time differs from the first one's.
                parts[0].clock.time("start", parts[-1].clock.start)
        # Joining neighbours in rounds copies each event only a few times.
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=False)
            unpaired = parts[-1:] if len(parts) % 2 else []
            parts = [first.with_realisation(second) for first, second in pairs] + unpaired
        return parts[0]

    def read_one(
        self,
        times: Any,
        start: object,
        end: object,
        types: Any,
        marks: Any,
        min_events: int,
        alone: bool = True,
    ) -> Events:
        """One realisation, which is one of several unless it is `alone`."""
        labels = as_times(times, "event times")
        if len(labels) < min_events or (end is None and self.sessions is None and len(labels) == 0):
            raise DataError(
                f"Too few events: received {len(labels)}, and need at least {max(min_events, 1)}. "
                "Estimating how events cluster takes a hundred or more."
            )
        if not labels.is_monotonic_increasing:
            row = int(np.argmax(labels[1:] < labels[:-1])) + 1
            raise DataError(
                f"The event times are not sorted: {describe_event(labels, row)} follows "
                f"{describe_event(labels, row - 1)}. Sort them, and any types and marks along "
                "with them, as frame.sort_values('time') does. If they are the gaps between "
                "events, pass their cumulative sum."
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
        return resolve_ties(events, self.ties, self.resolution, self.rng)

    def _in_window(self, labels: pd.Index, start: object, end: object, alone: bool) -> Events:
        """The events as offsets in their window, which must hold them, as must any sessions."""
        ends = None
        if isinstance(self.sessions, SessionRule):
            ends = self.sessions.ends(labels, start, end)
        elif self.sessions is not None:
            ends = session_ends(self.sessions, labels)
        if ends is not None and start is None:
            start = ends[0]
        clock = window_clock(labels, start, self.unit)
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
        all_sessions = Spans.of(pairs, float(pairs.max(initial=0.0)), True)
        if (outside := ~all_sessions.is_open(times)).any():
            raise DataError(
                f"The event at {describe_event(labels, int(outside.argmax()))} lies outside the "
                f"sessions ({outside.sum():,} in all). Leave those events out, or widen the "
                "sessions. Check their time zone too."
            )
        _check_window(times, labels, length, clock.start, end)
        return Events(times, length, labels, clock, sessions=Spans.of(pairs, length, True))


def _check_window(
    times: Floats, labels: pd.Index, length: float, start: object, end: object
) -> None:
    """Refuse events before the start of the window, or after its end."""
    if not len(times):
        return
    if times[0] < 0:
        row = 0
        problem = f"before start = {start}. Move start="
    elif times[-1] > length:
        row = int(np.argmax(times > length))
        problem = f"after end = {end}. Move end="
    else:
        return
    raise DataError(
        f"The event at {describe_event(labels, row)} lies outside the window, {problem}, or leave "
        "those events out."
    )


def _warn_of_a_late_end(events: Events, end: object) -> None:
    times = events.times
    gaps = events.gaps
    if len(times) >= _MIN_WAITS and gaps[-1] > _LONG_WAIT_RATIO * max(
        gaps[:-1].max(), times[-1] / 10
    ):
        warn(
            f"The window runs on to end = {end}, long after the last event, "
            f"{describe_event(events.labels, -1)}. That time counts as observed and quiet. "
            "Check that end has the events' unit.",
            DataWarning,
        )


def warn_of_a_long_silence(events: Events, first: int) -> None:
    """Warn if the open time before the event `first` is far longer than any wait before it."""
    if not _MIN_WAITS <= first < len(events.times):
        return
    waits = np.diff(events.spans.elapsed(events.times[: first + 1]))
    if waits[-1] > _LONG_WAIT_RATIO * waits[:-1].max():
        warn(
            f"The new events start at {describe_event(events.labels, first)}, after a "
            f"silence {waits[-1] / waits[:-1].max():,.0f} times as long as any before. That time "
            "counts as observed and quiet. If it was not observed, give the spans that were as "
            "sessions=, or use apply() for a separate window.",
            DataWarning,
        )
