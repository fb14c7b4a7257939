"""Times as numbers or as timestamps, and the clock that turns both into floats."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data._series import as_series, format_label

MAX_EVENTS = 50_000_000
_DATE_TYPES = (datetime.date, np.datetime64, str)
_DURATION_TYPES = (datetime.timedelta, np.timedelta64, str)
# A count of nanoseconds overflows at 292 years, and pandas 2 does not always say so.
_MAX_NANOSECOND_YEARS = 290
_MICROSECOND = pd.Timedelta(microseconds=1)
# pandas 2 holds the timestamps of these years only.
_PANDAS_2_YEARS = range(1678, 2262)
# Times in a unit of this length or more are rounded to microseconds.
_COARSE_UNIT = pd.Timedelta(seconds=1000)
# Among this many events or more, a wait for the first of this many times the longest gap shows that
# the times count from an epoch, and not from the start of observation.
_MIN_EVENTS_FOR_EPOCH = 5
_EPOCH_GAP_RATIO = 20


@dataclass(frozen=True)
class Clock:
    """Turns the user's times into numbers counted from the window's start, and back.

    `unit` is None if the times are numbers.
    """

    start: Any  # A number if `unit` is None, and otherwise a timestamp.
    unit: str | None

    @property
    def _unit_length(self) -> pd.Timedelta:
        assert self.unit is not None
        return _as_duration("unit", self.unit if self.unit[:1].isdigit() else f"1{self.unit}")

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
        if any(
            abs(date.year - self.start.year) > _MAX_NANOSECOND_YEARS for date in _extremes(labels)
        ):
            spans = labels.as_unit("us") - self.start.as_unit("us")
            return np.asarray(spans.asi8 / (self._unit_length / _MICROSECOND), dtype=float)
        return np.asarray((labels - self.start) / self._unit_length, dtype=float)

    def labels(self, offsets: Floats) -> pd.Index:
        """The inverse of `offsets`."""
        if self.unit is None:
            return pd.Index(self.start + offsets)
        years = np.abs(offsets).max(initial=0.0) * (self._unit_length / pd.Timedelta(days=365))
        start = self.start
        precision = "us"
        if years > _MAX_NANOSECOND_YEARS:
            start = start.as_unit("us")
        elif "ns" in (start.unit, self._unit_length.unit) and self._unit_length < _COARSE_UNIT:
            precision = "ns"
        ticks = np.rint(offsets * (self._unit_length / pd.Timedelta(1, precision)))
        return start + pd.TimedeltaIndex(ticks.astype(f"timedelta64[{precision}]"))

    def time(self, name: str, value: object) -> float:
        """The offset of one time, which is the argument `name`."""
        return float(self.offsets(as_times([value], name))[0])

    def format_offset(self, offset: float) -> str:
        """One offset as the user would write it."""
        label = self.labels(np.array([offset]))[0]
        return f"{label:.10g}" if self.unit is None else f"{label:%Y-%m-%d %H:%M:%S}"

    def span(self, name: str, value: object) -> float:
        """A positive length of time: a number of units, or a duration such as "5min"."""
        if self.unit is not None and isinstance(value, _DURATION_TYPES):
            value = _as_duration(name, value) / self._unit_length
        return as_number(name, value, POSITIVE)


def as_times(data: object, what: str) -> pd.Index:
    """Finite numbers or timestamps, in the order given."""
    if hasattr(data, "flags") and hasattr(data, "sizes"):
        raise DataError(
            "Detected jumps say only which periods held one, and as event times they bias the "
            "fit unless the periods are short. Use POTHawkes, or for intraday "
            "bars, pass jumps.times and sessions=jumps.sessions."
        )
    values = _one_dimensional(data, what)
    if len(values) > MAX_EVENTS:
        raise DataError(f"There are {len(values):,} {what}, and the limit is {MAX_EVENTS:,}.")
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    index = pd.Index(values, copy=True)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.TimedeltaIndex):
        raise DataError(f"The {what} are durations. Divide them by a unit, or add them to a date.")
    if len(index) and index.dtype.kind != "M" and isinstance(index[0], _DATE_TYPES):
        try:
            index = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except (ValueError, TypeError):
            raise DataError(
                f"The {what} hold labels such as {index[0]!r}, which are neither numbers nor ISO "
                "timestamps of one time zone. Convert them with pandas.to_datetime or to_numeric."
            ) from None
    if isinstance(index, pd.DatetimeIndex):
        not_finite = index.isna()
        if pd.__version__.startswith("2.") and any(
            date.year < _PANDAS_2_YEARS[0] or date.year > _PANDAS_2_YEARS[-1]
            for date in _extremes(index)
        ):
            raise DataError(
                f"The {what} reach outside the years 1678 to 2261, which needs pandas 3. Upgrade "
                "it, or pass the times as numbers."
            )
    else:
        # Whole numbers stay whole: nanoseconds since 1970 have more digits than a float.
        if index.dtype not in (np.int64, np.float64):
            index = pd.Index(as_series(pd.Series(index), what).to_numpy())
        not_finite = ~np.isfinite(index.to_numpy())
    if not_finite.any():
        value = "NaN" if pd.isna(index[not_finite][0]) else "an infinity"
        raise DataError(
            f"The {what} have {value} in row "
            f"{not_finite.argmax()} ({not_finite.sum():,} missing or infinite in all). Remove or "
            "repair them."
        )
    return index


def _one_dimensional(data: Any, what: str) -> Any:
    """`data` as a Series, an index, an array, a list or a tuple, with one dimension."""
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    is_sequence = isinstance(data, pd.Series | pd.Index | np.ndarray | list | tuple)
    if not (is_sequence or hasattr(data, "__array__")) or np.ndim(data) != 1:
        raise DataError(
            f"The {what} must be one list, array or Series of numbers or timestamps; received "
            f"{type(data).__name__} of shape {np.shape(data)}."
        )
    return data if is_sequence else np.asarray(data)


def _extremes(dates: pd.DatetimeIndex) -> tuple[pd.Timestamp, pd.Timestamp]:
    return dates.min(), dates.max()


def window_clock(labels: pd.Index, start: object, unit: str | None) -> Clock:
    """The clock of a window that holds these times."""
    given_start = None if start is None else as_times([start], "start")
    is_dated = isinstance(labels if len(labels) else given_start, pd.DatetimeIndex)
    if not is_dated and unit is not None:
        raise ParameterError("unit is for timestamps. Numbers are used in the unit that they have.")
    if is_dated and not isinstance(unit, str | None):
        raise ParameterError(
            f"unit must be text such as 's', 'min', 'h' or 'D'; received {unit!r}."
        )
    unit = (unit or "D") if is_dated else None
    if given_start is not None:
        if len(labels):
            Clock(labels[0], unit).offsets(given_start)
        if is_dated and len(labels) and labels.tz is not None:
            if given_start.tz is None:
                given_start = given_start.tz_localize(labels.tz)
            else:
                given_start = given_start.tz_convert(labels.tz)
        return Clock(given_start.tolist()[0], unit)
    first = labels[:1].tolist()[0] if len(labels) else 0
    if is_dated:
        return Clock(first, unit)
    longest_gap = np.diff(labels.to_numpy()).max() if len(labels) >= _MIN_EVENTS_FOR_EPOCH else 0
    if first > _EPOCH_GAP_RATIO * longest_gap > 0:
        warn(
            f"The first event, at {first}, is far from 0, so the window starts there. Pass start= "
            "to say when observation began.",
            DataWarning,
        )
        return Clock(first, None)
    return Clock(0, None)


def _as_duration(name: str, value: object) -> pd.Timedelta:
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


def describe_event(labels: pd.Index, row: int) -> str:
    """An event's time and row, for a message."""
    label = labels[row]
    shown = format_label(label) if isinstance(label, pd.Timestamp) else label
    return f"{shown} (row {row % len(labels)})"
