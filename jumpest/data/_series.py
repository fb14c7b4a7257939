"""Turn whatever a user passes into one numeric series with an ordered index."""

import datetime
import numbers
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError
from jumpest._core._typing import Floats

MAX_VALUES = 5_000_000
# A network has a parameter for each pair of types, which are kinds of event or assets.
MAX_TYPES = 30
_READERS = "auto(path) or read_prices(path)"


def format_label(label: object) -> str:
    """A date or a row number, as a message names it."""
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return f"row {label}" if isinstance(label, numbers.Real) else str(label)


def as_series(given: object, what: str) -> pd.Series:
    """A copy of `given` as floats, with missing values as NaN. `what` names it in errors."""
    data = from_polars(given)
    if isinstance(data, pd.DataFrame):
        if data.shape[1] != 1:
            raise DataError(
                f"The {what} have {data.shape[1]} columns, {list(data.columns[:6])}. "
                "A model takes one series: choose a column."
            )
        data = data.iloc[:, 0]
    count = operator.length_hint(data) if getattr(data, "ndim", 1) else 0
    if count > MAX_VALUES:
        raise DataError(
            f"There are {count:,} {what}, and the limit is {MAX_VALUES:,}. Use longer bars."
        )
    series = data if isinstance(data, pd.Series) else _from_array(data, what)
    return pd.Series(_as_floats(series, what), _checked_index(series.index, what), name=series.name)


def from_polars(data: Any) -> Any:
    """A polars Series or frame in pandas, with its one column of dates as the index."""
    if type(data).__module__.partition(".")[0] != "polars":
        return data
    if not hasattr(data, "to_numpy"):
        raise DataError(f"A polars {type(data).__name__} holds no values yet. Collect it first.")
    if not hasattr(data, "get_columns"):
        return pd.Series(data.to_numpy(), name=data.name or None)
    frame = pd.DataFrame({column.name: column.to_numpy() for column in data.get_columns()})
    dates = [name for name in frame if frame[name].dtype.kind == "M"]
    if len(dates) != 1:
        return frame
    frame = frame.set_index(dates[0])
    zone = getattr(data.schema[dates[0]], "time_zone", None)
    return frame.tz_localize("UTC").tz_convert(zone) if zone else frame


def as_columns(data: object) -> tuple[pd.Index, list[pd.Series]]:
    """The names and the series in a frame, a dict or an array. Each is yet to be checked."""
    data = from_polars(data)
    if isinstance(data, np.ndarray) and data.ndim == 2:
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame | Mapping) or not len(data.keys()):
        raise DataError(
            "frame must be a DataFrame, a dict or an array with a column for each series, and at "
            f"least one; received {type(data).__name__}."
        )
    columns = [pd.Series(from_polars(column), name=name) for name, column in data.items()]
    return pd.Index(list(data) if isinstance(data, Mapping) else data.columns), columns


def _from_array(data: object, what: str) -> pd.Series:
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data, dtype=object if isinstance(data, list | tuple) else None)
    except ValueError as error:
        raise DataError(f"The {what} are not one series of numbers: {error}") from None
    if array.ndim == 0:
        raise DataError(
            f"The {what} must be a Series, an array or a list; received {type(data).__name__}. "
            "For a file, use log_returns(read_prices(path))."
        )
    if array.ndim > 2 or array.size != len(array):
        raise DataError(
            f"The {what} have shape {array.shape}, which is several columns. "
            "A model takes one series: choose a column."
        )
    return pd.Series(array.reshape(-1))


def _as_floats(series: pd.Series, what: str) -> Floats:
    if series.dtype.kind not in "fiu":
        for label, value in series.dropna().items():
            if isinstance(value, bool | complex) or not isinstance(value, numbers.Number):
                raise DataError(
                    f"The {what} must be real numbers, but the value at {format_label(label)} is "
                    f"{value!r}. Convert them first, for example with pandas.to_numeric. For a "
                    f"file, {_READERS} does that."
                )
    return series.to_numpy(dtype=float, na_value=np.nan, copy=True)


def _checked_index(index: pd.Index, what: str) -> pd.Index:
    """The index, with dates as a DatetimeIndex, once it is known to rise strictly."""
    if isinstance(index, pd.MultiIndex):
        raise DataError(f"The {what} have a MultiIndex. Select one series, indexed by date.")
    if len(index) and not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        if isinstance(index[0], str | datetime.date):
            try:
                index = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
            except (ValueError, TypeError):
                raise DataError(
                    f"The index of the {what} holds labels such as {index[0]!r}, whose order "
                    "cannot be checked. Convert it with pandas.to_datetime, and sort it. For a "
                    f"file, {_READERS} does both."
                ) from None
        elif index.dtype.kind not in "fiu":
            raise DataError(
                f"The index of the {what} must hold dates or numbers, not {index.dtype}. "
                "Convert it, or pass the values alone."
            )
    if index.hasnans:
        raise DataError(f"The {what} have no date in row {index.isna().argmax()}. Remove that row.")
    if index.has_duplicates:
        raise DataError(
            f"The {what} have a duplicate date, {format_label(index[index.duplicated()][0])}. "
            "Keep one value for each date."
        )
    if not index.is_monotonic_increasing:
        row = int(np.argmax(index[1:] < index[:-1]))
        remedy = "Sort them with .sort_index()."
        if what in ("prices", "returns"):
            remedy = "Sort the prices with .sort_index() before taking returns."
        raise DataError(
            f"The {what} are not sorted by date: {format_label(index[row + 1])} follows "
            f"{format_label(index[row])}. {remedy}"
        )
    return index


def trim_missing(series: pd.Series) -> pd.Series:
    """`series` without the NaN at its start and at its end."""
    present = np.flatnonzero(series.notna())
    return series.iloc[present[0] : present[-1] + 1] if len(present) else series.iloc[:0]
