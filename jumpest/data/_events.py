"""Check event times, given as numbers or as timestamps."""

import datetime
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import POSITIVE, as_choice, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Floats, Seed
from jumpest.data._series import as_series, place
from jumpest.data._stored import index_from_dict, index_to_dict

MAX_EVENTS = 50_000_000
_DATES = (datetime.date, np.datetime64, str)
_DURATIONS = (datetime.timedelta, np.timedelta64, str)
# A count of nanoseconds overflows at 292 years, and pandas 2 does not always say so.
_NANOSECOND_YEARS = 290
_MICROSECOND = pd.Timedelta(microseconds=1)


@dataclass(frozen=True)
class Clock:
    """Turns the user's times into numbers counted from the window's start, and back.

    `unit` is None if the times are numbers.
    """

    start: Any
    unit: str | None

    @property
    def _tick(self) -> pd.Timedelta:
        assert self.unit is not None
        return _duration("unit", self.unit if self.unit[:1].isdigit() else f"1{self.unit}")

    def offsets(self, labels: pd.Index) -> Floats:
        """The time from the start to each of `labels`."""
        if (self.unit is None) == isinstance(labels, pd.DatetimeIndex):
            kind = "numbers" if self.unit is None else "timestamps"
            raise DataError(f"The events are {kind}, so start, end and other times must be too.")
        if self.unit is None:
            return np.asarray(labels.to_numpy() - self.start, dtype=float)
        if labels.tz is None and self.start.tz is not None:
            labels = labels.tz_localize(self.start.tz)
        elif labels.tz is not None and self.start.tz is None:
            raise DataError("The events have no time zone, so other times may not have one.")
        if any(abs(e.year - self.start.year) > _NANOSECOND_YEARS for e in _extremes(labels)):
            spans = labels.as_unit("us") - self.start.as_unit("us")
            return np.asarray(spans.asi8 / (self._tick / _MICROSECOND), dtype=float)
        return np.asarray((labels - self.start) / self._tick, dtype=float)

    def labels(self, offsets: Floats) -> pd.Index:
        """The inverse of `offsets`."""
        if self.unit is None:
            return pd.Index(self.start + offsets)
        years = np.abs(offsets).max(initial=0.0) * (self._tick / pd.Timedelta(days=365))
        start, fine = self.start, "us"
        if years > _NANOSECOND_YEARS:
            start = start.as_unit("us")
        elif "ns" in (start.unit, self._tick.unit) and self._tick.value < 1e12:
            fine = "ns"
        ticks = np.rint(offsets * (self._tick / pd.Timedelta(1, fine)))
        return start + pd.TimedeltaIndex(ticks.astype(f"timedelta64[{fine}]"))

    def span(self, name: str, value: Any) -> float:
        """A positive length of time: a number of units, or a duration such as "5min"."""
        if self.unit is not None and isinstance(value, _DURATIONS):
            value = _duration(name, value) / self._tick
        return as_number(name, value, POSITIVE)


@dataclass(frozen=True)
class Events:
    """Strictly rising `times` in a window from 0 to `length`, and how they were read.

    `labels` are the times as given. `resolution` is the width over which they were
    spread, or 0. `merged` counts the tied events that were left out.
    """

    times: Floats
    length: float
    labels: pd.Index
    clock: Clock
    resolution: float = 0.0
    merged: int = 0

    @cached_property
    def gaps(self) -> Floats:
        """From the start to the first event, and so on to the end."""
        return np.diff(self.times, prepend=0.0, append=self.length)

    def extended(self, later: "Events") -> "Events":
        """These events, and then those of a window that starts where this one ends."""
        if len(later.times) and not self.length + later.times[0] > self.times[-1]:
            raise DataError(f"The new events must come after the last one, {_at(self.labels, -1)}.")
        return replace(
            self,
            times=np.append(self.times, self.length + later.times),
            length=self.length + later.length,
            labels=self.labels.append(later.labels) if len(later.times) else self.labels,
            resolution=max(self.resolution, later.resolution),
            merged=self.merged + later.merged,
        )

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types."""
        return {
            "times": self.times.tolist(),
            "length": self.length,
            "labels": index_to_dict(self.labels),
            "start": index_to_dict(pd.Index([self.clock.start])),
            "unit": self.clock.unit,
            "resolution": self.resolution,
            "merged": self.merged,
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Events":
        """The inverse of `to_dict`."""
        clock = Clock(index_from_dict(content["start"]).tolist()[0], content["unit"])
        times, labels = np.array(content["times"], dtype=float), index_from_dict(content["labels"])
        events = cls(
            times, content["length"], labels, clock, content["resolution"], content["merged"]
        )
        if len(labels) != len(times) or not (events.gaps >= 0).all():
            raise ValueError("the event times are out of order, or some are missing")
        return events


def checked_events(
    data: Any,
    *,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
    ties: str = "raise",
    resolution: Any = None,
    rng: Seed = 0,
    fewest: int = 2,
) -> Events:
    """`data` as `Events`, or a `DataError` that names what is wrong with it."""
    if isinstance(data, Events):
        return data
    as_choice("ties", ties, "raise", "jitter", "merge")
    if resolution is not None and ties != "jitter":
        raise ParameterError("resolution is the width of the jitter, so it needs ties='jitter'.")
    labels = as_times(data, "event times")
    if len(labels) < fewest or (end is None and len(labels) == 0):
        raise DataError(
            f"Too few events: received {len(labels)}, and need at least {max(fewest, 1)}. "
            "Estimating how events cluster takes a hundred or more."
        )
    if not labels.is_monotonic_increasing:
        at = int(np.argmax(labels[1:] < labels[:-1])) + 1
        raise DataError(
            f"The event times are not sorted: {_at(labels, at)} follows {_at(labels, at - 1)}. "
            "Sort them. If they are the gaps between events, pass their cumulative sum."
        )
    clock = _clock(labels, start, unit)
    times = clock.offsets(labels) if len(labels) else np.zeros(0)
    length = float(times[-1] if end is None else clock.offsets(as_times([end], "end"))[0])
    if len(times) and (times[0] < 0 or times[-1] > length):
        at = 0 if times[0] < 0 else int(np.argmax(times > length))
        side, name, edge = (
            ("before", "start", clock.start) if times[0] < 0 else ("after", "end", end)
        )
        raise DataError(
            f"The event at {_at(labels, at)} lies outside the window, {side} {name} = {edge}. Move "
            f"{name}=, or leave those events out."
        )
    events = _untied(Events(times, length, labels, clock), ties, resolution, rng)
    if len(events.times) < fewest or not events.length > 0:
        raise DataError(
            f"Too few events: there are {len(events.times)} distinct times in a window of length "
            f"{events.length:g}. Estimating how events cluster takes a hundred or more."
        )
    if len(times) >= 10 and events.gaps[-1] > 20 * max(events.gaps[:-1].max(), times[-1] / 10):
        warn(
            f"The window runs on to end = {end}, long after the last event, {_at(labels, -1)}. "
            "That time counts as observed and quiet. Check that end has the events' unit.",
            DataWarning,
        )
    return events


def as_times(data: Any, what: str) -> pd.Index:
    """Finite numbers or timestamps, in the order given."""
    if hasattr(data, "flags") and hasattr(data, "sizes"):
        raise DataError(
            "Detected jumps say only which periods held one, and as event times they bias the "
            "fit. Use POTHawkes, or pass jumps.sizes.index if that bias is acceptable."
        )
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    values = data if isinstance(data, pd.Series | pd.Index | np.ndarray | list | tuple) else None
    if values is None and hasattr(data, "__array__") and np.ndim(data) == 1:
        values = np.asarray(data)
    if values is None or np.ndim(values) != 1:
        raise DataError(
            f"The {what} must be one list, array or Series of numbers or timestamps; received "
            f"{type(data).__name__} of shape {np.shape(data)}."
        )
    if len(values) > MAX_EVENTS:
        raise DataError(f"There are {len(values):,} {what}, and the limit is {MAX_EVENTS:,}.")
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    index = pd.Index(values, copy=True)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.TimedeltaIndex):
        raise DataError(f"The {what} are durations. Divide them by a unit, or add them to a date.")
    if len(index) and index.dtype.kind != "M" and isinstance(index[0], _DATES):
        try:
            index = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except (ValueError, TypeError):
            raise DataError(
                f"The {what} hold labels such as {index[0]!r}, which are neither numbers nor ISO "
                "timestamps of one time zone. Convert them with pandas.to_datetime or to_numeric."
            ) from None
    if isinstance(index, pd.DatetimeIndex):
        bad = index.isna()
        if pd.__version__.startswith("2.") and any(
            e.year < 1678 or e.year > 2261 for e in _extremes(index)
        ):
            raise DataError(
                f"The {what} reach outside the years 1678 to 2261, which needs pandas 3. Upgrade "
                "it, or pass the times as numbers."
            )
    else:
        # Whole numbers stay whole: nanoseconds since 1970 have more digits than a float.
        if index.dtype != np.int64:
            floats = index.dtype == np.float64
            index = index if floats else pd.Index(as_series(pd.Series(index), what).to_numpy())
        bad = ~np.isfinite(index.to_numpy())
    if bad.any():
        raise DataError(
            f"The {what} have {'NaN' if pd.isna(index[bad][0]) else 'an infinity'} in row "
            f"{bad.argmax()} ({bad.sum():,} missing or infinite in all). Remove or repair them."
        )
    return index


def _extremes(dates: pd.DatetimeIndex) -> tuple[pd.Timestamp, pd.Timestamp]:
    return dates.min(), dates.max()


def _clock(labels: pd.Index, start: Any, unit: str | None) -> Clock:
    given = None if start is None else as_times([start], "start")
    dated = isinstance(labels if len(labels) else given, pd.DatetimeIndex)
    if not dated and unit is not None:
        raise ParameterError("unit is for timestamps. Numbers are used in the unit that they have.")
    if dated and not isinstance(unit, str | None):
        raise ParameterError(
            f"unit must be text such as 's', 'min', 'h' or 'D'; received {unit!r}."
        )
    unit = (unit or "D") if dated else None
    if given is not None:
        if len(labels):
            Clock(labels[0], unit).offsets(given)
        if dated and len(labels) and labels.tz is not None:
            given = (
                given.tz_localize(labels.tz) if given.tz is None else given.tz_convert(labels.tz)
            )
        return Clock(given.tolist()[0], unit)
    first = labels[:1].tolist()[0] if len(labels) else 0
    if dated:
        return Clock(first, unit)
    # A wait this long for the first event, among many, is an epoch and no observation.
    if len(labels) >= 5 and first > 20 * np.diff(labels.to_numpy()).max() > 0:
        warn(
            f"The first event, at {first}, is far from 0, so the window starts there. Pass start= "
            "to say when observation began.",
            DataWarning,
        )
        return Clock(first, None)
    return Clock(0, None)


def _untied(events: Events, ties: str, resolution: Any, rng: Seed) -> Events:
    times, gaps = events.times, events.gaps[1:-1]
    tied = gaps == 0
    if ties == "jitter" and (resolution is not None or tied.any()):
        if resolution is None and tied.all():
            raise DataError(
                "All the events have the same time, so ties='jitter' needs resolution=."
            )
        width = events.clock.span(
            "resolution", gaps[~tied].min() if resolution is None else resolution
        )
        spread = np.sort(times + width * np.random.default_rng(rng).random(len(times)))
        if not np.diff(spread).all():
            raise DataError(f"resolution = {width:g} is too fine to part the ties. Raise it.")
        length = max(events.length, float(times.max(initial=0.0)) + width)
        return replace(events, times=spread, length=length, resolution=width)
    if not tied.any():
        return events
    if ties == "merge":
        kept = np.append(True, ~tied)
        return replace(
            events, times=times[kept], labels=events.labels[kept], merged=int(tied.sum())
        )
    raise DataError(
        f"The event times have ties, the first at {_at(events.labels, int(tied.argmax()))}, and "
        f"{tied.sum():,} in all. With ties the likelihood has no maximum: the decay runs off to "
        "infinity. Pass ties='jitter' to spread the events over the clock's resolution, or "
        "ties='merge' to count each time once."
    )


def _duration(name: str, value: Any) -> pd.Timedelta:
    try:
        duration = pd.Timedelta(value)
    except (ValueError, TypeError):
        duration = pd.NaT
    if not duration > pd.Timedelta(0) or (isinstance(value, str) and value.isdigit()):
        raise ParameterError(
            f"{name} must be a fixed length of time, such as '1s', '5min', '1h' or '365D'; "
            f"received {value!r}."
        )
    return duration


def _at(labels: pd.Index, row: int) -> str:
    label = labels[row]
    return f"{place(label) if isinstance(label, pd.Timestamp) else label} (row {row % len(labels)})"
