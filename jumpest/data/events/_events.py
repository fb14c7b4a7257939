"""Check event times, with their sessions, types and marks."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError
from jumpest._core._typing import Floats, Ints
from jumpest.data._clock import Clock, named_row
from jumpest.data._sessions import Spans
from jumpest.data._stored import frame_from_dict, frame_to_dict, index_from_dict, index_to_dict
from jumpest.data.events import _details as details


@dataclass(frozen=True)
class Events:
    """Rising `times` in a window from 0 to `length`, and how they were read.

    Attributes
    ----------
    labels
        The times as given.
    resolution, merged
        The width over which they were spread, or 0, and the tied events that were left out.
    sessions
        None if the whole window was observed, as one realisation.
    types, names
        Each event's position among the names of the types. Only different types share a time.
    covariates
        Values that hold from each time of their index on.
    """

    times: Floats
    length: float
    labels: pd.Index
    clock: Clock
    resolution: float = 0.0
    merged: int = 0
    sessions: Spans | None = None
    types: Ints | None = None
    names: tuple[Any, ...] = ()
    marks: Floats | None = None
    covariates: pd.DataFrame | None = None

    @cached_property
    def gaps(self) -> Floats:
        """From the start to the first event, and so on to the end."""
        return np.diff(self.times, prepend=0.0, append=self.length)

    @property
    def spans(self) -> Spans:
        """When events could be seen."""
        return self.sessions or Spans.of(np.array([[0.0, self.length]]), self.length, False)

    @property
    def is_plain(self) -> bool:
        """Whether these are times in one window, and nothing more."""
        return all(
            part is None for part in (self.sessions, self.types, self.marks, self.covariates)
        )

    def labelled(self, offsets: Floats) -> pd.Index:
        """`offsets` as the user's times. Those after the window continue the last realisation."""
        spans = self.spans
        return self.clock.labels(offsets - spans.shifts[spans.holding(offsets)])

    def taking(self, rows: Any) -> "Events":
        """Some of the events, in the same window."""
        each = {name: getattr(self, name) for name in ("times", "labels", "types", "marks")}
        return replace(self, **{name: v[rows] for name, v in each.items() if v is not None})

    def between(self, first: int, last: int) -> "Events":
        """The events from `first` up to `last`, observed from the one before them to their last."""
        start = self.times[first - 1] if first else 0.0
        end = self.times[last - 1] if last < len(self.times) else self.length
        part = self.taking(slice(first, last))
        spans = self.spans
        clock = replace(self.clock, start=self.clock.labels(np.array([start])).tolist()[0])
        part = replace(part, times=part.times - start, length=end - start, clock=clock)
        if self.sessions is None:
            return part
        kept = (spans.closes > start) & (spans.opens <= end)
        opens, closes = (
            ends[kept].clip(start, end) - start for ends in (spans.opens, spans.closes)
        )
        fresh = np.append(True, spans.fresh[kept][1:])
        return replace(
            part, sessions=Spans(opens, closes, fresh, spans.shifts[kept], declared=spans.declared)
        )

    def extended(self, later: "Events") -> "Events":
        """These events, and then those of a window that starts where this one ends."""
        if len(later.times) and not self.length + later.times[0] > self.times[-1]:
            raise DataError(
                f"The new events must come after the last one, {named_row(self.labels, -1)}."
            )
        if self.sessions is None and later.sessions is None:
            return self._joined(later, self.length, None)
        spans = self.spans.followed(later.spans, self.length, self.spans.shifts[-1], False)
        return self._joined(later, self.length, spans)

    def and_separate(self, other: "Events") -> "Events":
        """These events, and then another realisation, a little further along the axis."""
        offset = self.length + other.length / 100
        shift = offset - self.clock.time("start", other.clock.start)
        return self._joined(other, offset, self.spans.followed(other.spans, offset, shift, True))

    def _joined(self, other: "Events", offset: float, spans: Spans | None) -> "Events":
        each = {name: getattr(self, name) for name in ("types", "marks")}
        joined: Any = {n: np.append(v, getattr(other, n)) for n, v in each.items() if v is not None}
        labels = [part.labels for part in (self, other) if len(part.times)] or [self.labels]
        return replace(
            self,
            times=np.append(self.times, offset + other.times),
            length=offset + other.length,
            labels=labels[0].append(labels[1:]),
            resolution=max(self.resolution, other.resolution),
            merged=self.merged + other.merged,
            sessions=spans,
            **joined,
        )

    def in_zone(self, zone: tzinfo) -> "Events":
        """The same instants in another time zone, whose wall clock a season then follows."""
        clock = replace(self.clock, start=self.clock.start.tz_convert(zone))
        return replace(self, labels=self.labels.tz_convert(zone), clock=clock)

    def with_covariates(self, covariates: Any) -> "Events":
        """These events, with covariates that must cover them."""
        if covariates is None:
            return self
        frame = details.checked_covariates(covariates)
        spans = self.spans
        ends = (spans.opens - spans.shifts).min(), (spans.closes - spans.shifts).max()
        details.check_cover(self.clock.offsets(frame.index), frame.index, *ends)
        return replace(self, covariates=frame)

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types."""
        content = {
            "times": self.times.tolist(),
            "length": self.length,
            "labels": index_to_dict(self.labels),
            "start": index_to_dict(pd.Index([self.clock.start])),
            "unit": self.clock.unit,
            "resolution": self.resolution,
            "merged": self.merged,
        }
        if self.sessions is not None:
            content["sessions"] = self.sessions.to_dict()
        if self.types is not None:
            content |= {"types": self.types.tolist(), "names": list(self.names)}
        if self.marks is not None:
            content["marks"] = self.marks.tolist()
        if self.covariates is not None:
            content["covariates"] = frame_to_dict(self.covariates)
        return content

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Events":
        """The inverse of `to_dict`."""
        clock = Clock(index_from_dict(content["start"]).tolist()[0], content["unit"])
        times = np.array(content["times"], dtype=float)
        labels = index_from_dict(content["labels"])
        readers: dict[str, Any] = {"sessions": Spans.from_dict, "covariates": frame_from_dict}
        readers |= {"types": np.array, "names": tuple, "marks": lambda v: np.array(v, float)}
        more = {name: read(content[name]) for name, read in readers.items() if name in content}
        read = content["length"], labels, clock, content["resolution"], content["merged"]
        events = cls(times, *read, **more)
        counts = {len(part) for part in (labels, events.types, events.marks) if part is not None}
        if counts != {len(times)} or not (events.gaps >= 0).all():
            raise ValueError("the event times are out of order, or some are missing")
        if events.types is not None and not np.isin(events.types, range(len(events.names))).all():
            raise ValueError("an event has an unknown type")
        return events
