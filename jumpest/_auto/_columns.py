"""Find the prices or the returns, any bars and any realised measures, in a file or in memory."""

import contextlib
import os
import re
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._auto._kinds import PRICES, RETURNS, kind_of
from jumpest._core._errors import DataError, ParameterError
from jumpest.data._series import as_series, from_polars
from jumpest.data.readers import _bar_headers, _words
from jumpest.data.readers._bar_columns import choose_unheaded_close
from jumpest.data.readers._bars import bars_beside
from jumpest.data.readers._content import FileContent
from jumpest.data.readers._prices import FileOptions, extract_series, read_file
from jumpest.data.readers._table import DatedTable
from jumpest.data.readers._value_column import choose_column

# The headers of each realised measure, the best first. Five minutes are the customary sampling.
_MEASURE_HEADERS = {
    "rv": (r"rv|reali[sz]ed var(iance)?", r"rv ?5( ?min)?", r"rv ?\d+( ?min)?"),
    "bv": (r"bv|bipower( variation)?", r"bv ?5( ?min)?", r"bv ?\d+( ?min)?"),
}
_MAX_LISTED_COLUMNS = 12
_NO_HEADER = (
    "The file has no header, and its columns are not an open, a high, a low and a close. Give the "
    "number of the one to use, from 1, with column=."
)


class ColumnRequest(NamedTuple):
    """What the user says of the data. `bars` and `realized` name some of their columns."""

    kind: str | None
    column: Any
    percent: bool | None
    bars: Mapping[str, str | int]
    realized: Mapping[str, str | int]
    file_options: Mapping[str, Any]


class Columns(NamedTuple):
    """What the data hold.

    Attributes
    ----------
    values, kind
        The series to model, and whether it holds prices or returns.
    bars
        Any highs and lows, yet to be checked, or the error that reading them gave.
    realized
        Any realised measures, yet to be checked, or the error that reading them gave.
    reading
        For a file, how it was read. Returns that were said to be in percent are then decimals.
    """

    values: pd.Series
    kind: str
    bars: pd.DataFrame | DataError | None = None
    realized: pd.DataFrame | DataError | None = None
    reading: str | None = None


def find_columns(data: Any, request: ColumnRequest) -> Columns:
    """The columns of a file, a frame, a series or an array."""
    if isinstance(data, str | os.PathLike):
        options = FileOptions(**request.file_options)
        return read_file(data, options, partial(_in_file, request=request, options=options))
    if unused := sorted(request.file_options.keys() - {"symbol"}):
        raise ParameterError(f"{unused[0]}= says how a file is written, and data is no path.")
    data = from_polars(data)
    if isinstance(data, Mapping):
        data = pd.DataFrame(data)
    if isinstance(data, np.ndarray) and data.shape[1:] == (len(_bar_headers.PRICES),):
        data = _array_of_bars(data)
    if isinstance(data, pd.DataFrame):
        return _in_frame(data, request)
    if request.column is not None or request.realized or request.file_options:
        raise ParameterError(
            "column=, symbol= and a name for realized= need a file or a frame; received "
            f"{type(data).__name__}."
        )
    values = as_series(data, request.kind or "data")
    values.attrs = getattr(data, "attrs", {})
    return Columns(values, request.kind or kind_of(values))


def _has_range(headers: Mapping[int, str]) -> bool:
    return all(
        any(_bar_headers.columns_of(price, headers, adjusted) for adjusted in (False, True))
        for price in ("high", "low")
    )


def _measure_columns(headers: Mapping[int, str]) -> dict[str, int]:
    """The position of the realised variance, and with it that of any bipower variation."""
    found: dict[str, int] = {}
    for measure, patterns in _MEASURE_HEADERS.items():
        for pattern in patterns:
            for position, header in headers.items():
                if re.fullmatch(pattern, _words.plain(header)):
                    found.setdefault(measure, position)
    return found if "rv" in found else {}


def _in_file(
    content: FileContent, table: DatedTable, request: ColumnRequest, options: FileOptions
) -> tuple[Columns, list[str]]:
    """The columns of a file's table, and the messages of any warnings."""
    headers = {position: table.name(position) for position in table.other_columns()}
    column = request.column
    is_unheaded = request.kind != RETURNS and choose_unheaded_close(table) is not None
    if column is None and is_unheaded:
        column = choose_unheaded_close(table)
    if column is None and request.kind is None:
        column = _column_of_returns_alone(table)
    kind = request.kind
    if kind != RETURNS:
        extracted = extract_series(content, table, column, options)
        kind = kind or kind_of(extracted.series)
        column = column if options.symbol else extracted.column + 1
    if kind == RETURNS:
        extracted = extract_series(content, table, column, options, True, bool(request.percent))

    messages = extracted.messages
    bars: pd.DataFrame | DataError | None = None
    if is_unheaded or (kind == PRICES and (request.bars or _has_range(headers))):
        named = {price: request.bars.get(price) for price in _bar_headers.PRICES}
        try:
            bars, messages = bars_beside(extracted, content, table, named, options)
        except DataError as error:
            # An excerpt of a long file is no proof, so the reader tries again with all of it.
            if content.bulk:
                raise
            if is_unheaded and request.column is None:
                raise DataError(_NO_HEADER) from None
            bars = error

    found = {measure: position + 1 for measure, position in _measure_columns(headers).items()}
    realized: pd.DataFrame | DataError | None = None
    if measures := request.realized or found:
        try:
            read = {m: extract_series(content, table, at, options) for m, at in measures.items()}
            realized = _measures_frame({measure: each.series for measure, each in read.items()})
        except DataError as error:
            if content.bulk:
                raise
            realized = DataError(str(error).replace("column=", "realized="))
    reading = (bars if isinstance(bars, pd.DataFrame) else extracted.series).attrs["reading"]
    return Columns(extracted.series, kind, bars, realized, reading), messages


def _column_of_returns_alone(table: DatedTable) -> int | None:
    """The number of the column of returns, if no other can be taken for the prices."""
    try:
        choose_column(table, None, returns=False)
    except DataError:
        with contextlib.suppress(DataError):
            return choose_column(table, None, returns=True) + 1
    return None


def _measures_frame(measures: Mapping[str, pd.Series]) -> pd.DataFrame:
    frame = pd.DataFrame(measures)
    frame.attrs = {"headers": [str(series.name) for series in measures.values()]}
    return frame


def _array_of_bars(array: np.ndarray) -> pd.DataFrame:
    """An array with four columns as a frame, if they are not those of four assets."""
    frame = pd.DataFrame(array, columns=list(_bar_headers.PRICES))
    is_bar = (frame["high"] == frame.max(axis=1)) & (frame["low"] == frame.min(axis=1))
    if is_bar.mean() < 1 / 2:
        raise DataError(
            "The array has four columns, and they are not the open, the high, the low and the "
            "close. Put them in that order, or pass one column."
        )
    return frame


def _in_frame(frame: pd.DataFrame, request: ColumnRequest) -> Columns:
    frame = _indexed_by_date(_of_one_asset(frame, request.file_options.get("symbol")))
    headers = dict(enumerate(map(str, frame.columns)))

    def series_at(position: int, what: str) -> pd.Series:
        return as_series(frame.iloc[:, position], what)

    if request.column is None:
        position = _value_position(headers, request.kind)
    else:
        position = _named_position(frame.columns, request.column, "column")
    values = series_at(position, request.kind or "data")
    named = {m: _named_position(frame.columns, n, "realized") for m, n in request.realized.items()}
    realized: pd.DataFrame | DataError | None = None
    if measures := named or _measure_columns(headers):
        try:
            read = {m: series_at(at, "realised variances") for m, at in measures.items()}
            realized = _measures_frame(read)
        except DataError as error:
            realized = error
    bars = frame if _has_range(headers) else None
    return Columns(values, request.kind or kind_of(values), bars, realized)


def _of_one_asset(frame: pd.DataFrame, symbol: object) -> pd.DataFrame:
    """The part of `frame` that is of `symbol`, with one level of headers."""
    names = frame.columns
    if isinstance(names, pd.MultiIndex):
        levels = range(names.nlevels)
        if symbol is not None and (having := [n for n in levels if symbol in names.unique(n)]):
            return _of_one_asset(frame.xs(symbol, axis=1, level=having[-1]), None)
        varying = [level for level in levels if len(names.unique(level)) > 1]
        if symbol is not None or len(varying) > 1:
            raise DataError(
                f"The frame has the columns {list(names[:_MAX_LISTED_COLUMNS])}. Name one of its "
                "assets with symbol=."
            )
        return frame.set_axis(names.get_level_values(varying[0] if varying else 0), axis=1)
    if symbol is None:
        return frame
    if symbol in names:
        return frame[[name for name in names if name == symbol or _is_date(name)]]
    for name in names:
        if _words.ASSET.search(_words.plain(str(name))) and (frame[name] == symbol).any():
            return frame[frame[name] == symbol].drop(columns=name)
    raise DataError(
        f"The frame has no asset {symbol!r}. Its columns are {list(names[:_MAX_LISTED_COLUMNS])}."
    )


def _is_date(name: object) -> bool:
    return bool(_words.DATE.fullmatch(_words.plain(str(name))))


def _indexed_by_date(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with its column of dates as the index, if it has one and no dated index."""
    if frame.index.dtype.kind not in "iu":
        return frame
    dates = [name for name, kind in frame.dtypes.items() if kind.kind == "M" or _is_date(name)]
    if len(dates) > 1:
        raise DataError(f"Several columns could hold the dates: {dates}. Make one the index.")
    if dates and frame[dates[0]].dtype.kind in "iuf":
        raise DataError(
            f"The column {dates[0]!r} holds numbers, and not dates. Convert it with "
            "pandas.to_datetime, or drop it."
        )
    return frame.set_index(dates[0]) if dates else frame


def _value_position(headers: Mapping[int, str], kind: str | None) -> int:
    """That of the adjusted close, else the close, else the returns, else the only column."""
    closes = _bar_headers.columns_of("close", headers, True)
    closes = closes or _bar_headers.columns_of("close", headers, False)
    returns = [at for at, header in headers.items() if _words.RETURN.search(_words.plain(header))]
    candidates = (returns or closes) if kind == RETURNS else (closes or returns)
    candidates = candidates or list(headers)
    if len(candidates) != 1:
        listed = [headers[position] for position in candidates[:_MAX_LISTED_COLUMNS]]
        raise DataError(
            f"{len(candidates)} columns could hold the values: {listed}. Name one with column=."
        )
    return candidates[0]


def _named_position(names: pd.Index, given: object, option: str) -> int:
    """The position of the column with this header, or else with this number from 1."""
    positions = [position for position, name in enumerate(names) if name == given]
    if not positions and isinstance(given, int) and 1 <= given <= len(names):
        return given - 1
    if len(positions) != 1:
        raise DataError(
            f"{option}={given!r} must name one of the columns {list(names[:_MAX_LISTED_COLUMNS])}."
        )
    return positions[0]
