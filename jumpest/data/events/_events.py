"""Event times that have been checked, with their sessions, types, marks and covariates."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data._clock import Clock, describe_event
from jumpest.data._covariates import check_coverage, checked_covariates
from jumpest.data._sessions import Spans
from jumpest.data._stored import frame_from_dict, frame_to_dict, index_from_dict, index_to_dict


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
        """The waits from the start to the first event, between the events, and on to the end."""
        return np.diff(self.times, prepend=0.0, append=self.length)

    @property
    def spans(self) -> Spans:
        """The intervals in which events could be observed."""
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

    def subset(self, rows: slice | Flags | Ints) -> "Events":
        """Some of the events, in the same window."""
        return replace(
            self,
            times=self.times[rows],
            labels=self.labels[rows],
            types=None if self.types is None else self.types[rows],
            marks=None if self.marks is None else self.marks[rows],
        )

    def between(self, first: int, last: int) -> "Events":
        """The events from `first` up to `last`, observed from the one before them to their last."""
        start = self.times[first - 1] if first else 0.0
        end = self.times[last - 1] if last < len(self.times) else self.length
        part = self.subset(slice(first, last))
        spans = self.spans
        clock = replace(self.clock, start=self.clock.labels(np.array([start])).tolist()[0])
        part = replace(part, times=part.times - start, length=end - start, clock=clock)
        if self.sessions is None:
            return part
        kept = (spans.closes > start) & (spans.opens <= end)
        opens = spans.opens[kept].clip(start, end) - start
        closes = spans.closes[kept].clip(start, end) - start
        fresh = np.append(True, spans.fresh[kept][1:])
        return replace(
            part, sessions=Spans(opens, closes, fresh, spans.shifts[kept], declared=spans.declared)
        )

    def extended(self, later: "Events") -> "Events":
        """These events, and then those of a window that starts where this one ends."""
        if len(later.times) and not self.length + later.times[0] > self.times[-1]:
            raise DataError(
                f"The new events must come after the last one, {describe_event(self.labels, -1)}."
            )
        if self.sessions is None and later.sessions is None:
            return self._joined(later, self.length, None)
        spans = self.spans.followed_by(later.spans, self.length, self.spans.shifts[-1], False)
        return self._joined(later, self.length, spans)

    def with_realisation(self, other: "Events") -> "Events":
        """These events, and then another realisation, a little further along the axis."""
        offset = self.length + other.length / 100
        shift = offset - self.clock.time("start", other.clock.start)
        return self._joined(other, offset, self.spans.followed_by(other.spans, offset, shift, True))

    def _joined(self, other: "Events", offset: float, spans: Spans | None) -> "Events":
        """These events, and then the `other` ones, whose window starts at `offset`."""
        labels = [part.labels for part in (self, other) if len(part.times)] or [self.labels]
        return replace(
            self,
            times=np.append(self.times, offset + other.times),
            length=offset + other.length,
            labels=labels[0].append(labels[1:]),
            resolution=max(self.resolution, other.resolution),
            merged=self.merged + other.merged,
            sessions=spans,
            types=_concatenated(self.types, other.types),
            marks=_concatenated(self.marks, other.marks),
        )

    def in_zone(self, zone: tzinfo) -> "Events":
        """The same instants in another time zone, whose wall clock a season then follows."""
        clock = replace(self.clock, start=self.clock.start.tz_convert(zone))
        return replace(self, labels=self.labels.tz_convert(zone), clock=clock)

    def with_covariates(self, covariates: object) -> "Events":
        """These events, with covariates that must cover them."""
        if covariates is None:
            return self
        frame = checked_covariates(covariates)
        spans = self.spans
        start = (spans.opens - spans.shifts).min()
        end = (spans.closes - spans.shifts).max()
        check_coverage(self.clock.offsets(frame.index), frame.index, start, end)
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
        events = cls(
            times,
            content["length"],
            labels,
            clock,
            content["resolution"],
            content["merged"],
            sessions=Spans.from_dict(content["sessions"]) if "sessions" in content else None,
            types=np.array(content["types"]) if "types" in content else None,
            names=tuple(content.get("names", ())),
            marks=np.array(content["marks"], float) if "marks" in content else None,
            covariates=frame_from_dict(content["covariates"]) if "covariates" in content else None,
        )
        counts = {len(part) for part in (labels, events.types, events.marks) if part is not None}
        if counts != {len(times)} or not (events.gaps >= 0).all():
            raise ValueError("the event times are out of order, or some are missing")
        if events.types is not None and not np.isin(events.types, range(len(events.names))).all():
            raise ValueError("an event has an unknown type")
        return events


def _concatenated(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    return None if first is None else np.append(first, np.asarray(second))
