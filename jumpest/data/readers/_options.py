"""Read an option chain from a file: a Cboe export, or a table with a row for each option."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import as_choice
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._escaping import printable
from jumpest._core._typing import PathLike
from jumpest.data._chain import OptionChain, as_chain
from jumpest.data._curves import Rates
from jumpest.data.readers import _quote_time, _symbols
from jumpest.data.readers._dates import in_format, looks_like_date, read_dates
from jumpest.data.readers._formats import read_rows, reading
from jumpest.data.readers._numbers import looks_like_number, read_numbers, shown_mark
from jumpest.data.readers._rows import Row
from jumpest.data.readers._words import plain

_CONTRACT = "(option|contract|instrument) ?(symbol|name)|calls|puts|symbol"
# For each field, the patterns of its headers, best first.
_HEADERS = {
    "strike": ["strike( price)?|exercise price|k"],
    "expiry": ["(expiration|expiry|expire|exp|maturity) ?date|expiration|expiry|exdate"],
    "maturity": ["maturity( years)?|t|ttm|tau|years|time to (maturity|expiry)"],
    "days": ["dte|days( to (maturity|expiry|expiration))?"],
    "kind": ["kind|(option )?type|cp( flag)?|c p|right|call put|put call"],
    "bid": ["(best )?bid( price| eod)?"],
    "ask": ["(best )?(ask|offer)( price| eod)?"],
    "price": [
        "mid( price)?|mark( price)?",
        "(option )?price|premium",
        "settle(ment)?( price)?",
        "last( price| sale)?|close|ltp",
    ],
    "implied_volatility": ["iv|implied ?vol(atility)?|impl volatility"],
    "forward": ["forward( price)?"],
    "discount": ["discount( factor)?"],
    "date": ["(quote|trade|data) ?date(time)?|date|as of"],
    "spot": ["spot( price)?|(underlying|stock) (price|last|close)"],
    "root": ["root", _CONTRACT],
    "contract": [_CONTRACT],
}
# India's National Stock Exchange gives the expiry only in the name of the file.
_EXPIRY_IN_NAME = re.compile(r"option-chain-.*?(\d\d-[a-z]{3}-\d{4})", re.IGNORECASE)
# A two-digit year of expiry is at most this far ahead.
_YEARS_AHEAD = 30


@documented
def read_option_chain(
    path: PathLike,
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
) -> OptionChain:
    """Read European option quotes from a CSV, xlsx or Parquet file, which may be compressed.

    Parameters
    ----------
    path : str or path
        An export of Cboe or the NSE, with calls and puts either side of the strike, or a table with
        the columns strike, expiry or maturity, kind, and bid and ask or price. A contract's symbol
        may stand for its expiry and kind, as with yfinance.
    date : str or date, optional
        When the quotes were made, if the file does not say. A date alone means its close. A time
        with no zone is on the exchange's clock.
    spot : float, optional
        The price of the asset, if the file does not say.
    rate, dividend : float, dict or Series, optional
        With the spot, these give the forwards and discounts, as constants or by maturity in years.
        By default put-call parity does, with its rates smoothed across expiries.
    {text_file}
    expiry : str or date, optional
        The expiry of all the options, if the file does not say.

    Returns
    -------
    OptionChain
        With `quotes`, `expiries`, and in `excluded` each quote that was left out and why.

    Raises
    ------
    DataError
        If the file cannot be read, lacks a date that it needs, or mixes units.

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
    with reading(path):
        content = read_rows(path, encoding, sheet)
        top = next((at for at, row in enumerate(content.rows) if _find("strike", row.cells)), None)
        if len(content.rows) == 1:
            raise DataError("The file has only a header, and no rows of data.")
        if top is None:
            raise DataError("No row has a header named strike.")
        title = content.rows[:top]
        try:
            frame = _fields(content.rows, top, decimal, dayfirst, date_format)
        except DataError as error:
            raise DataError(f"{error}{content.about_formulas()}") from None
        frame, listed_in_us = _with_symbols(frame)
        frame = _with_expiry(frame, expiry, Path(path).name)
        own = _single(frame, "date")
        if when is None and own is None and (stamp := _quote_time.stamp_in(title)):
            own = _quote_time.download_time(*stamp, dayfirst, date_format)
        spot = spot if spot is not None else _single(frame, "spot") or _last_price(title, decimal)
        frame = frame.drop(columns=["date", "spot"], errors="ignore")
        frame, when = _quote_time.with_maturity(frame, own if when is None else when, listed_in_us)
        chain = replace(as_chain(frame, spot, rate, dividend), date=when)
    if american := sorted(set(chain.quotes.get("root", ())) - _symbols.EUROPEAN - {""}):
        warn(
            f"Options on {', '.join(american[:3])} may be American. They are taken as European, "
            "which biases the forwards and the puts.",
            DataWarning,
        )
    return chain


def _find(field: str, header: list[str], prefix: str = "") -> list[int]:
    """The columns whose header is that of `field`, with a side's name before or after it."""
    for pattern in _HEADERS[field]:
        whole = f"({prefix}) ({pattern})|({pattern}) ({prefix})" if prefix else pattern
        if found := [at for at, cell in enumerate(header) if re.fullmatch(whole, plain(cell))]:
            return found
    return []


def _layout(header: list[str], puts_first: bool) -> dict[str | None, dict[str, int]]:
    """The column of each field: for calls and for puts, or for rows that give their own kind."""
    found = {field: _find(field, header) for field in _HEADERS}
    shared = {field: columns[0] for field, columns in found.items() if columns}
    if "kind" in shared:
        return {None: shared}
    sides: dict[str | None, dict[str, int]] = {}
    for at, (kind, prefix) in enumerate((("call", "calls?|c"), ("put", "puts?|p"))):
        side = 1 - at if puts_first else at
        own = {field: columns[side] for field, columns in found.items() if len(columns) == 2}
        own |= {field: c[0] for field in _HEADERS if (c := _find(field, header, prefix))}
        bare = [at for at, cell in enumerate(header) if plain(cell) == kind]
        own = {"price": bare[0]} | own if bare else own
        if own.keys() & {"bid", "price", "implied_volatility"}:
            sides[kind] = shared | own
    return sides if len(sides) == 2 else {None: shared}


def _fields(
    lines: list[Row], top: int, decimal: str | None, dayfirst: bool | None, date_format: str | None
) -> pd.DataFrame:
    """A row for each option. `top` is the position of the header among the file's `lines`."""
    header, parts = lines[top].cells, []
    names = [plain(cell) for row in lines[max(top - 1, 0) : top + 1] for cell in row.cells]
    sides = [name for name in names if name in ("calls", "puts")]
    for kind, columns in _layout(header, sides[:2] == ["puts", "calls"]).items():
        rows = _body(lines[top + 1 :], header, columns["strike"])
        # The mid beats any other price, and a price beats a volatility.
        spare = {"price"} if {"bid", "ask"} <= columns.keys() else {"bid", "ask"}
        spare |= {"implied_volatility"} if columns.keys() & {"bid", "price"} else set()
        spare |= {"forward", "discount"} if not {"forward", "discount"} <= columns.keys() else set()
        likely = shown_mark(cell for row in rows[:500] for cell in row.cells)
        numbers, fields = [row.line for row in rows], dict[str, Any]()
        for field, at in columns.items():
            cells = [row.cell(at) for row in rows]
            if field == "maturity" and looks_like_date(cells[0]):
                field = "expiry"
            if field in ("expiry", "date"):
                fields[field] = _dates(cells, numbers, dayfirst, date_format)
            elif field in ("kind", "root", "contract"):
                fields[field] = [printable(cell) for cell in cells]
            elif field not in spare:
                fields[field] = read_numbers(cells, numbers, decimal, likely).values
        parts.append(pd.DataFrame(fields | ({"kind": kind} if kind else {}) | {"line": numbers}))
    return pd.concat(parts).sort_values("line", kind="stable", ignore_index=True)


def _dates(
    cells: list[str], lines: list[int], dayfirst: bool | None, date_format: str | None
) -> pd.DatetimeIndex:
    """A file may write its expiries in one form and its own date in another."""
    if date_format is not None and looks_like_date(cells[0], counts=True):
        date_format = None if in_format(cells, date_format).isna().all() else date_format
    return read_dates(cells, lines, dayfirst, date_format, ahead=_YEARS_AHEAD, instants=True).values


def _with_symbols(frame: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """The quotes with what their symbols add, and whether those are of a US exchange."""
    if "root" not in frame:
        return frame, False
    roots = [_symbols.parse_symbol(cell).root for cell in frame["root"]]
    frame = frame.assign(root=roots) if any(roots) else frame.drop(columns="root")
    listed_in_us = not _symbols.EUROPEAN.isdisjoint(roots)
    if "contract" not in frame:
        return frame, listed_in_us
    cells = frame.pop("contract")
    parsed = pd.DataFrame(map(_symbols.parse_symbol, cells))
    known = parsed["kind"].notna()
    lacking = ["expiry"] * frame.keys().intersection(["expiry", "maturity", "days"]).empty
    for field in [*lacking, *["kind"] * ("kind" not in frame)] if known.any() else []:
        if not known.all():
            raise DataError(
                f"Line {frame['line'][known.idxmin()]}: {cells[known.idxmin()]!r} is no symbol "
                f"like {cells[known.idxmax()]!r}, so its {field} is unknown. Correct or remove it."
            )
        frame[field] = parsed[field]
    return frame, listed_in_us or bool((known & (parsed["root"] != "")).any())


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


def _single(frame: pd.DataFrame, field: str) -> Any:
    """The one value in a column, or None if there is no such column."""
    values = frame[field].dropna().unique() if field in frame else []
    if field == "date" and len({value.date() for value in values}) > 1:
        raise DataError(
            f"The quotes are from several days, such as {values[0]} and {values[-1]}. Keep one."
        )
    return (max(values) if field == "date" else float(np.median(values))) if len(values) else None


def _last_price(title: list[Row], decimal: str | None) -> float | None:
    found = re.search(r"Last:\s*([\d.,]*\d)", " ".join(c for row in title for c in row.cells))
    return float(read_numbers([found[1]], [1], decimal, ".").values[0]) if found else None
