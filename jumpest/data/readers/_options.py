"""Read an option chain from files: a Cboe export, or a table with a row for each option."""

import contextlib
import math
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import as_choice
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._escaping import printable
from jumpest._core._typing import Floats, PathLike
from jumpest.data.options._chain import OptionChain, as_chain
from jumpest.data.options._curves import Rates
from jumpest.data.options._dividends import as_dividends
from jumpest.data.readers import _option_choice, _option_headers, _option_roots, _quote_time
from jumpest.data.readers._dates import parse_with_format, read_dates
from jumpest.data.readers._formats import naming_file_in_errors, read_rows
from jumpest.data.readers._numbers import infer_decimal_mark, looks_like_number, read_numbers
from jumpest.data.readers._row import Row
from jumpest.data.readers._stamps import looks_like_date, looks_like_time
from jumpest.data.readers._words import plain

_TEXT_FIELDS = {"kind", "style", "morning", *_option_roots.NAMES}
# Files that are read together must agree on which of these they have.
_SHARED_FIELDS = (
    "expiry",
    "maturity",
    "days",
    "kind",
    "bid",
    "price",
    "implied_volatility",
    "forward",
)
# Fields that may be given as a bid and an ask.
_MID_FIELDS = (
    ("spot", "spot_bid", "spot_ask"),
    ("implied_volatility", "bid_volatility", "ask_volatility"),
)
# India's National Stock Exchange gives the expiry only in the name of the file.
_EXPIRY_IN_NAME = re.compile(r"option-chain-.*?(\d\d-[a-z]{3}-\d{4})", re.IGNORECASE)
# A two-digit year of expiry is at most this far ahead.
_MAX_YEARS_AHEAD = 30
# The decimal mark is inferred from this many rows.
_SAMPLE_ROWS = 500


class _FileFormat(NamedTuple):
    """How the user says that the files are written."""

    dayfirst: bool | None
    date_format: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None


@documented
def read_option_chain(
    path: PathLike | Iterable[PathLike],
    *,
    date: Any = None,
    spot: float | None = None,
    rate: Rates | None = None,
    dividend: Rates | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    expiry: Any = None,
    symbol: str | int | None = None,
    exercise: str = "european",
    dividends: Any = None,
) -> OptionChain:
    """Read option quotes from a CSV, xlsx or Parquet file, which may be compressed.

    Parameters
    ----------
    path : str or path, or a list of them
        An export of Cboe or the NSE, with calls and puts either side of the strike, or a table with
        the columns strike, expiry or maturity, kind, and bid and ask or price. A contract's symbol
        may stand for its expiry and kind, as with yfinance. Several files make one chain.
    date : str or date, optional
        When the quotes were made. Among several days or times in the file, it chooses one. A date
        alone means its close. A time with no zone is on the exchange's clock.
    spot : float, optional
        The price of the asset, if the file does not say.
    rate : float, dict or Series, optional
        The interest rate, as a constant or by maturity in years. It gives the discount factors,
        and leaves the forwards to put-call parity. If no strike has both a call and a put, the
        forwards are those of the spot, with no dividend. By default parity gives the rates too.
    dividend : float, dict or Series, optional
        The dividend yield. With the spot and `rate`, it gives the forwards in place of parity.
    {text_file}
    expiry : str or date, optional
        The expiry of all the options, if the file does not say.
    symbol : str or int, optional
        The asset or the root to read, if the file has options on several assets.
    exercise : {"european", "american"}, default "european"
        American quotes, as on stocks and funds, are converted to European ones. Each bid, ask and
        price loses the premium for early exercise at its own implied volatility.
    dividends : dict, Series or DataFrame, optional
        For American quotes, the cash dividends of one share by ex-date, up to the last expiry.
        Whatever they leave unexplained in the forwards is taken as a continuous yield.

    Returns
    -------
    OptionChain
        With `quotes`, `expiries`, and in `excluded` each quote that was left out and why.

    Raises
    ------
    DataError
        If the file cannot be read, lacks a date that it needs, or mixes units, assets or days.

    Notes
    -----
    Each expiry's forward F and discount factor D come from put-call parity::

        call - put = D (F - strike)

    For American quotes, F and D are those at which the converted prices obey it.

    Examples
    --------
    {chain}
    >>> chain.expiries[["forward", "discount"]].round(2).iloc[0].tolist()
    [101.34, 0.97]
    """
    if decimal is not None:
        as_choice("decimal", decimal, ".", ",")
    is_american = _is_american(exercise, dividend, dividends)
    when = None if date is None else _quote_time.as_timestamp("date", date)
    file_format = _FileFormat(dayfirst, date_format, decimal, encoding, sheet)
    paths = _paths(path)
    frames = []
    for file in paths:
        with naming_file_in_errors(file):
            frames.append(_read_file(file, file_format, expiry, dated=when is not None))
    source = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    with naming_file_in_errors(source):
        frame = _option_choice.select_asset(_concatenate_files(frames, paths), symbol)
        frame, when = _option_choice.select_time(frame, when)
        spot = _option_choice.median_spot(frame) if spot is None else spot
        styles = frame.get("style")
        consumed = ["date", "time", "stamp", "spot", "underlying", "style"]
        if "forward" in frame and not _uses_forwards(frame, rate, dividend):
            consumed += ["forward", "discount"]
        frame = frame.drop(columns=consumed, errors="ignore").reset_index(drop=True)
        frame, when = _quote_time.with_maturity(frame, when)
        cash = as_dividends(dividends, _quote_time.time_of_quotes(when)) if is_american else None
        chain = replace(as_chain(frame, spot, rate, dividend, cash), date=when)
    _option_roots.check_exercise(chain.quotes, styles, is_american)
    return chain


def _is_american(exercise: object, dividend: Rates | None, dividends: object) -> bool:
    """Whether the quotes are American, once the two kinds of dividend are known to suit that."""
    style = exercise.lower() if isinstance(exercise, str) else exercise
    is_american = as_choice("exercise", style, "european", "american") == "american"
    if dividends is not None and not is_american:
        raise ParameterError(
            "dividends= serves to convert American quotes. Pass exercise='american' too, or leave "
            "it out: the forwards of put-call parity allow for dividends."
        )
    if dividends is not None and dividend is not None:
        raise ParameterError("Pass the cash dividends= or the yield dividend=, but not both.")
    return is_american


def _uses_forwards(frame: pd.DataFrame, rate: Rates | None, dividend: Rates | None) -> bool:
    """Whether the file's own forwards serve. With no discount factors, parity gives both."""
    if frame["forward"].isna().all():
        return False
    if "discount" in frame:
        return True
    return dividend is None and (rate is not None or "implied_volatility" in frame)


def _paths(path: PathLike | Iterable[PathLike]) -> list[PathLike]:
    if isinstance(path, str | os.PathLike):
        return [path]
    if isinstance(path, Iterable) and not isinstance(path, pd.DataFrame):
        paths = list(path)
        if not paths:
            raise ParameterError("path is an empty list. Pass the path of a file, or several.")
        if all(isinstance(item, str | os.PathLike) for item in paths):
            return paths
    raise ParameterError(
        f"path must be the path of a file, or a list of them; received {type(path).__name__}. "
        "A frame of quotes goes to calibrate as it is."
    )


def _read_file(
    path: PathLike, file_format: _FileFormat, expiry: object, dated: bool
) -> pd.DataFrame:
    """A row for each option. If the user has `dated` the quotes, the file's stamp may be bad."""
    content = read_rows(path, file_format.encoding, file_format.sheet)
    if len(content.rows) == 1:
        raise DataError("The file has only a header, and no rows of data.")
    headers = (
        position
        for position, row in enumerate(content.rows)
        if _option_headers.find_columns("strike", row.cells)
    )
    header_row = next(headers, None)
    if header_row is None:
        raise DataError("No row has a header named strike.")
    try:
        frame = _read_options(content.rows, header_row, file_format)
    except DataError as error:
        raise DataError(f"{error}{content.formula_note()}") from None
    frame = _option_roots.with_roots(frame)
    frame = _with_expiry(frame, expiry, Path(path).name)
    title = content.rows[:header_row]
    if frame.get("date", pd.Series()).isna().all() and (
        stamp := _quote_time.find_title_stamp(title)
    ):
        with contextlib.suppress(DataError) if dated else contextlib.nullcontext():
            frame["stamp"] = _quote_time.quote_time_of_download(
                *stamp, file_format.dayfirst, file_format.date_format
            )
    if not (frame.get("spot", pd.Series()) > 0).any():
        frame["spot"] = _last_price(title, file_format.decimal)
    return frame


def _concatenate_files(frames: list[pd.DataFrame], paths: list[PathLike]) -> pd.DataFrame:
    """The rows of all the files. If there are several, a column `file` says whose each is."""
    if len(frames) == 1:
        return frames[0]
    terms = [[name for name in _SHARED_FIELDS if name in frame] for frame in frames]
    for path, file_terms in zip(paths, terms, strict=True):
        if file_terms != terms[0]:
            raise DataError(
                f"The first file gives {terms[0]}, and {path} gives {file_terms}. Files that are "
                "read together must have the same columns."
            )
    parts = [
        frame.assign(file=printable(str(path))) for frame, path in zip(frames, paths, strict=True)
    ]
    for name in "expiry", "date", "time":
        dated = [part for part in parts if name in part]
        if len({part[name].dt.tz is None for part in dated}) > 1:
            raise DataError(
                f"Only some of the files give a zone with the {name}. Write them alike."
            )
        if dated and (zone := dated[0][name].dt.tz):
            for part in dated[1:]:
                part[name] = part[name].dt.tz_convert(zone)
    frame = pd.concat(parts, ignore_index=True)
    if "date" in frame and "stamp" in frame and frame["date"].dt.tz is None:
        frame["date"] = frame["date"].fillna(frame["stamp"])
    return frame.fillna({"root": ""})


def _read_options(rows: list[Row], header_row: int, file_format: _FileFormat) -> pd.DataFrame:
    """A row for each option. `header_row` is the position of the header among the file's `rows`."""
    header = rows[header_row].cells
    names = [
        plain(cell) for row in rows[max(header_row - 1, 0) : header_row + 1] for cell in row.cells
    ]
    sides = [name for name in names if name in ("calls", "puts")]
    parts = []
    for kind, columns in _option_headers.layout(header, sides[:2] == ["puts", "calls"]).items():
        body = _quote_rows(rows[header_row + 1 :], header, columns["strike"])
        lacks_kind = kind is None and "kind" not in columns
        if lacks_kind and (column := _option_headers.column_of_kinds(body)) is not None:
            columns["kind"] = column
        part = _read_fields(body, columns, file_format)
        parts.append(part if kind is None else part.assign(kind=kind))
    if quotes := _option_headers.ignored_quote_headers(header, columns):
        warn(
            f"Prices were read from the column {header[columns['price']]!r}, which may hold stale "
            f"trades, and not from {quotes[:4]}. If those are the quotes, name them bid and ask.",
            DataWarning,
        )
    frame = pd.concat(parts).sort_values("line", kind="stable", ignore_index=True)
    return frame[[*frame.columns.drop("line"), "line"]]


def _read_fields(
    rows: list[Row], columns: _option_headers.FieldColumns, file_format: _FileFormat
) -> pd.DataFrame:
    """The `columns` of the `rows`, each read as its field needs."""
    likely_mark = infer_decimal_mark(cell for row in rows[:_SAMPLE_ROWS] for cell in row.cells)
    lines = [row.line for row in rows]
    fields: dict[str, pd.DatetimeIndex | Floats | list[str]] = {}
    for field, column in columns.items():
        cells = [row.cell(column) for row in rows]
        if field == "maturity" and looks_like_date(cells[0]):
            field = "expiry"
        elif field == "underlying" and _holds_prices(cells):
            if "spot" in columns:
                continue
            field = "spot"
        if field in ("expiry", "date"):
            fields[field] = _read_date_column(cells, lines, file_format)
        elif field == "time":
            fields |= _read_times(cells, lines, file_format, fields.get("date"))
        elif field in _TEXT_FIELDS:
            fields[field] = [printable(cell) for cell in cells]
        else:
            fields[field] = read_numbers(cells, lines, file_format.decimal, likely_mark).values
    for field, bid, ask in _MID_FIELDS:
        if bid in fields:
            fields[field] = np.add(fields.pop(bid), fields.pop(ask)) / 2
    return pd.DataFrame(fields | {"line": lines})


def _holds_prices(cells: list[str]) -> bool:
    """Whether a column has numbers with decimals, which no code of an asset has."""
    return looks_like_number(cells[0]) and any(re.search(r"[.,]\d*[1-9]", cell) for cell in cells)


def _read_times(
    cells: list[str], lines: list[int], file_format: _FileFormat, days: pd.DatetimeIndex | None
) -> dict[str, pd.DatetimeIndex]:
    """The field `time`, or nothing if the column cannot be read. Few chains need it."""
    if looks_like_time(cells[0]):
        if days is None:
            return {}
        cells = [f"{day} {cell}" for day, cell in zip(days.date, cells, strict=True)]
    try:
        return {"time": _read_date_column(cells, lines, file_format)}
    except DataError:
        return {}


def _read_date_column(
    cells: list[str], lines: list[int], file_format: _FileFormat
) -> pd.DatetimeIndex:
    """Parse a column of dates, in the user's format unless that fits none of them.

    A file may write its expiries in one form and its own date in another.
    """
    date_format = file_format.date_format
    if (
        date_format is not None
        and looks_like_date(cells[0], allow_counts=True)
        and parse_with_format(cells, date_format).isna().all()
    ):
        date_format = None
    return read_dates(
        cells,
        lines,
        file_format.dayfirst,
        date_format,
        max_years_ahead=_MAX_YEARS_AHEAD,
        instants=True,
    ).values


def _with_expiry(frame: pd.DataFrame, expiry: object, file_name: str) -> pd.DataFrame:
    """The quotes with an expiry, from the file, the argument `expiry` or the file's name."""
    if _option_roots.has_expiry(frame):
        if expiry is not None:
            raise ParameterError("The file gives its own expiries, so leave expiry out.")
        return frame
    if expiry is not None:
        end = _quote_time.as_timestamp("expiry", expiry)
        return frame.assign(expiry=end.tz_localize(None) if end == end.normalize() else end)
    if (match := _EXPIRY_IN_NAME.match(file_name)) and looks_like_date(match[1]):
        return frame.assign(expiry=read_dates([match[1]], [0]).values[0])
    return frame


def _quote_rows(rows: list[Row], header: list[str], strike: int) -> list[Row]:
    """The rows of quotes, without footers and repeated headers."""
    body = [
        row
        for row in rows
        if sum(map(looks_like_number, row.cells[: len(header)])) > 1
        or looks_like_number(row.cell(strike))
    ]
    totals = [row for row in body if re.fullmatch("(grand )?totals?|summe?", plain(row.cells[0]))]
    if totals == body[-1:]:
        body = body[:-1]
    # A header that ends in a separator has an empty last cell, which the rows may lack.
    min_width = len(header) if header[-1] else len(header) - 1
    for row in body:
        if any(row.cells[len(header) :]) or len(row.cells) < min_width:
            raise DataError(
                f"Line {row.line} has {len(row.cells)} fields, and the header has {len(header)}. "
                "Correct or remove that line."
            )
    if not body:
        raise DataError("There are no quotes below the header.")
    return body


def _last_price(title: list[Row], decimal: str | None) -> float:
    """The price of the asset above the header, or NaN."""
    match = re.search(r"Last:\s*([\d.,]*\d)", " ".join(cell for row in title for cell in row.cells))
    return float(read_numbers([match[1]], [1], decimal, ".").values[0]) if match else math.nan
