"""Read an option chain from files: a Cboe export, or a table with a row for each option."""

import contextlib
import math
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import as_choice
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._escaping import printable
from jumpest._core._typing import PathLike
from jumpest.data.options._chain import OptionChain, as_chain
from jumpest.data.options._curves import Rates
from jumpest.data.readers import _option_choice, _option_headers, _option_roots, _quote_time
from jumpest.data.readers._dates import in_format, looks_like_date, looks_like_time, read_dates
from jumpest.data.readers._formats import read_rows, reading
from jumpest.data.readers._numbers import looks_like_number, read_numbers, shown_mark
from jumpest.data.readers._rows import Row
from jumpest.data.readers._words import plain

_TEXT = {"kind", "style", "morning", *_option_roots.NAMES}
# Files that are read together must agree on which of these they have.
_TERMS = "expiry", "maturity", "days", "kind", "bid", "price", "implied_volatility", "forward"
# Fields that may be given as a bid and an ask.
_MIDS = ("spot", "spot_bid", "spot_ask"), ("implied_volatility", "bid_volatility", "ask_volatility")
# India's National Stock Exchange gives the expiry only in the name of the file.
_EXPIRY_IN_NAME = re.compile(r"option-chain-.*?(\d\d-[a-z]{3}-\d{4})", re.IGNORECASE)
# A two-digit year of expiry is at most this far ahead.
_YEARS_AHEAD = 30


class _Style(NamedTuple):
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
) -> OptionChain:
    """Read European option quotes from a CSV, xlsx or Parquet file, which may be compressed.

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

    Examples
    --------
    {chain}
    >>> chain.expiries[["forward", "discount"]].round(2).iloc[0].tolist()
    [101.34, 0.97]
    """
    if decimal is not None:
        as_choice("decimal", decimal, ".", ",")
    when = None if date is None else _quote_time.given_time("date", date)
    style = _Style(dayfirst, date_format, decimal, encoding, sheet)
    paths = _paths(path)
    frames = []
    for file in paths:
        with reading(file):
            frames.append(_read_file(file, style, expiry, dated=when is not None))
    with reading(paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"):
        frame = _option_choice.of_one_asset(_joined(frames, paths), symbol)
        frame, when = _option_choice.at_one_time(frame, when)
        spot = _option_choice.one_spot(frame) if spot is None else spot
        styles = frame.get("style")
        used = ["date", "time", "stamp", "spot", "underlying", "style"]
        if "forward" in frame and not _uses_forwards(frame, rate, dividend):
            used += ["forward", "discount"]
        frame = frame.drop(columns=used, errors="ignore").reset_index(drop=True)
        frame, when = _quote_time.with_maturity(frame, when)
        chain = replace(as_chain(frame, spot, rate, dividend), date=when)
    _option_roots.check_european(chain.quotes, styles)
    return chain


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


def _read_file(path: PathLike, style: _Style, expiry: Any, dated: bool) -> pd.DataFrame:
    """A row for each option. If the user has `dated` the quotes, the file's stamp may be bad."""
    content = read_rows(path, style.encoding, style.sheet)
    if len(content.rows) == 1:
        raise DataError("The file has only a header, and no rows of data.")
    headers = (
        at for at, row in enumerate(content.rows) if _option_headers.find("strike", row.cells)
    )
    top = next(headers, None)
    if top is None:
        raise DataError("No row has a header named strike.")
    try:
        frame = _fields(content.rows, top, style)
    except DataError as error:
        raise DataError(f"{error}{content.about_formulas()}") from None
    frame = _option_roots.with_roots(frame)
    frame = _with_expiry(frame, expiry, Path(path).name)
    title = content.rows[:top]
    if frame.get("date", pd.Series()).isna().all() and (stamp := _quote_time.stamp_in(title)):
        with contextlib.suppress(DataError) if dated else contextlib.nullcontext():
            frame["stamp"] = _quote_time.download_time(*stamp, style.dayfirst, style.date_format)
    if not (frame.get("spot", pd.Series()) > 0).any():
        frame["spot"] = _last_price(title, style.decimal)
    return frame


def _joined(frames: list[pd.DataFrame], paths: list[PathLike]) -> pd.DataFrame:
    """The rows of all the files. If there are several, a column `file` says whose each is."""
    if len(frames) == 1:
        return frames[0]
    terms = [[name for name in _TERMS if name in frame] for frame in frames]
    for path, own in zip(paths, terms, strict=True):
        if own != terms[0]:
            raise DataError(
                f"The first file gives {terms[0]}, and {path} gives {own}. Files that are read "
                "together must have the same columns."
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
        for part in dated[1:] if dated and dated[0][name].dt.tz else ():
            part[name] = part[name].dt.tz_convert(dated[0][name].dt.tz)
    frame = pd.concat(parts, ignore_index=True)
    if "date" in frame and "stamp" in frame and frame["date"].dt.tz is None:
        frame["date"] = frame["date"].fillna(frame["stamp"])
    return frame.fillna({"root": ""})


def _fields(lines: list[Row], top: int, style: _Style) -> pd.DataFrame:
    """A row for each option. `top` is the position of the header among the file's `lines`."""
    header = lines[top].cells
    names = [plain(cell) for row in lines[max(top - 1, 0) : top + 1] for cell in row.cells]
    sides = [name for name in names if name in ("calls", "puts")]
    parts = []
    for kind, columns in _option_headers.layout(header, sides[:2] == ["puts", "calls"]).items():
        body = _body(lines[top + 1 :], header, columns["strike"])
        unsorted = kind is None and "kind" not in columns
        if unsorted and (at := _option_headers.column_of_kinds(body)) is not None:
            columns["kind"] = at
        part = _values(body, columns, style)
        parts.append(part if kind is None else part.assign(kind=kind))
    if quotes := _option_headers.passed_over(header, columns):
        warn(
            f"Prices were read from the column {header[columns['price']]!r}, which may hold stale "
            f"trades, and not from {quotes[:4]}. If those are the quotes, name them bid and ask.",
            DataWarning,
        )
    frame = pd.concat(parts).sort_values("line", kind="stable", ignore_index=True)
    return frame[[*frame.columns.drop("line"), "line"]]


def _values(rows: list[Row], columns: _option_headers.Columns, style: _Style) -> pd.DataFrame:
    """The `columns` of the `rows`, each read as its field needs."""
    likely = shown_mark(cell for row in rows[:500] for cell in row.cells)
    lines = [row.line for row in rows]
    fields: dict[str, Any] = {}
    for field, at in columns.items():
        cells = [row.cell(at) for row in rows]
        if field == "maturity" and looks_like_date(cells[0]):
            field = "expiry"
        elif field == "underlying" and _holds_prices(cells):
            if "spot" in columns:
                continue
            field = "spot"
        if field in ("expiry", "date"):
            fields[field] = _dates(cells, lines, style)
        elif field == "time":
            fields |= _times(cells, lines, style, fields.get("date"))
        elif field in _TEXT:
            fields[field] = [printable(cell) for cell in cells]
        else:
            fields[field] = read_numbers(cells, lines, style.decimal, likely).values
    for field, bid, ask in _MIDS:
        if bid in fields:
            fields[field] = (fields.pop(bid) + fields.pop(ask)) / 2
    return pd.DataFrame(fields | {"line": lines})


def _holds_prices(cells: list[str]) -> bool:
    """Whether a column has numbers with decimals, which no code of an asset has."""
    return looks_like_number(cells[0]) and any(re.search(r"[.,]\d*[1-9]", cell) for cell in cells)


def _times(
    cells: list[str], lines: list[int], style: _Style, days: pd.DatetimeIndex | None
) -> dict[str, pd.DatetimeIndex]:
    """The field `time`, if a column that few chains need can be read as one."""
    if looks_like_time(cells[0]):
        if days is None:
            return {}
        cells = [f"{day} {cell}" for day, cell in zip(days.date, cells, strict=True)]
    try:
        return {"time": _dates(cells, lines, style)}
    except DataError:
        return {}


def _dates(cells: list[str], lines: list[int], style: _Style) -> pd.DatetimeIndex:
    """A file may write its expiries in one form and its own date in another."""
    form = style.date_format
    if form is not None and looks_like_date(cells[0], counts=True):
        form = None if in_format(cells, form).isna().all() else form
    return read_dates(cells, lines, style.dayfirst, form, ahead=_YEARS_AHEAD, instants=True).values


def _with_expiry(frame: pd.DataFrame, expiry: Any, file_name: str) -> pd.DataFrame:
    if not frame.keys().intersection(["expiry", "maturity", "days"]).empty:
        if expiry is not None:
            raise ParameterError("The file gives its own expiries, so leave expiry out.")
        return frame
    if expiry is not None:
        end = _quote_time.given_time("expiry", expiry)
        return frame.assign(expiry=end.tz_localize(None) if end == end.normalize() else end)
    if (named := _EXPIRY_IN_NAME.match(file_name)) and looks_like_date(named[1]):
        return frame.assign(expiry=read_dates([named[1]], [0]).values[0])
    return frame


def _body(rows: list[Row], header: list[str], strike: int) -> list[Row]:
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
    for row in body:
        if any(row.cells[len(header) :]) or len(row.cells) < len(header) - (not header[-1]):
            raise DataError(
                f"Line {row.line} has {len(row.cells)} fields, and the header has {len(header)}. "
                "Correct or remove that line."
            )
    if not body:
        raise DataError("There are no quotes below the header.")
    return body


def _last_price(title: list[Row], decimal: str | None) -> float:
    """The price of the asset above the header, or NaN."""
    found = re.search(r"Last:\s*([\d.,]*\d)", " ".join(c for row in title for c in row.cells))
    return float(read_numbers([found[1]], [1], decimal, ".").values[0]) if found else math.nan
