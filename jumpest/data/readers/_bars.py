"""Read the open, the high, the low and the close from a file, all adjusted alike."""

from functools import partial

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._errors import DataError
from jumpest._core._typing import PathLike
from jumpest.data._bar_shape import outside_range, refuse_unlike_columns
from jumpest.data._series import format_label
from jumpest.data.readers import _codes, _lines
from jumpest.data.readers._bar_columns import Named, choose_bar_columns, choose_unheaded_close
from jumpest.data.readers._bar_headers import PRICES, is_adjusted
from jumpest.data.readers._content import FileContent, lines_of
from jumpest.data.readers._prices import (
    Extracted,
    FileOptions,
    extract_series,
    numbers_in,
    read_file,
)
from jumpest.data.readers._table import DatedTable

_NAME_THE_COLUMNS = "Name the right ones with open=, high=, low= and, for the close, column=."
# So many bars show whether the columns taken for the open and the close are the other way round.
_MIN_BARS_FOR_ORDER = 20


@documented
def read_bars(
    path: PathLike,
    column: str | int | None = None,
    *,
    open: str | int | None = None,
    high: str | int | None = None,
    low: str | int | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    duplicates: str = "raise",
    symbol: str | int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read opens, highs, lows and closes from a CSV, xlsx or Parquet file, which may be compressed.

    The close is the one that `read_prices` gives. If it is adjusted and the other prices are not,
    they are multiplied by the adjusted close over the unadjusted one.

    Parameters
    ----------
    path : str or path
        A file with columns of dates, highs, lows and closes, and usually one of opens.
    column : str or int, optional
        The header of the closes, or their column's number from 1. By default the adjusted close,
        else the close or the last price.
    open, high, low : str or int, optional
        The header or the number of each other column. By default those that go with the close.
        With no header, they are the three columns before it.
    {text_file}
    duplicates : {"raise", "first", "last"}
        Which line to keep of those that give one asset different prices on one date.
    symbol : str or int, optional
        The name or the number of the asset to keep, in a file of several.

    Returns
    -------
    pandas.DataFrame
        The columns `open`, `high`, `low` and `close`, oldest first. A missing price is NaN.
        ``attrs["reading"]`` says which columns and formats were chosen, and which lines skipped.

    Warns
    -----
    DataWarning
        Of prices that the file has lost, as when a download was cut short, or that could not be
        adjusted alike.

    Raises
    ------
    DataError
        If the file cannot be read, could be read in two ways, or has no highs and lows that fit
        its closes.

    Examples
    --------
    {import}
    >>> with open("bars.csv", "w") as file:
    ...     print("Date,Open,High,Low,Close,Adj Close", file=file)
    ...     print("2024-03-14,100,104,98,102,51", file=file)
    >>> je.read_bars("bars.csv").round(2).to_numpy().tolist()
    [[50.0, 52.0, 49.0, 51.0]]
    """
    options = FileOptions(dayfirst, date_format, decimal, duplicates, symbol, encoding, sheet)
    named = {"open": open, "high": high, "low": low, "close": column}
    return read_file(path, options, partial(_extract_bars, named=named, options=options))


def _extract_bars(
    content: FileContent, table: DatedTable, named: Named, options: FileOptions
) -> tuple[pd.DataFrame, list[str]]:
    """The bars, with a report of how they were read in `attrs`, and any warnings' messages."""
    column = named["close"]
    if column is None:
        column = choose_unheaded_close(table)
    close = extract_series(content, table, column, options)
    return bars_beside(close, content, table, named, options)


def bars_beside(
    close: Extracted, content: FileContent, table: DatedTable, named: Named, options: FileOptions
) -> tuple[pd.DataFrame, list[str]]:
    """The bars that go with a `close`, and the messages of any warnings, its own among them."""
    columns, unadjusted_close = choose_bar_columns(table, close.column, named)
    notes = [close.series.attrs["reading"]]
    messages = list(close.messages)

    def read(column: int) -> pd.Series:
        prices, changes = _prices_beside(close, table, column, options)
        notes.extend(changes)
        is_last_line = close.rows[-1].line == table.body[-1].line and close.kept[-1]
        if is_last_line and _lines.ends_inside(
            close.rows, column, len(table.labels), content.ended
        ):
            prices.loc[close.dates[-1]] = np.nan
            messages.append(
                f"Line {close.rows[-1].line} is cut short, so {table.name(column)!r} is missing."
            )
        if formulas := content.formula_note(column):
            messages.append(f"Some values of {table.name(column)!r} are lost.{formulas}")
        return prices

    bars = pd.DataFrame(np.nan, close.series.index, list(PRICES))
    bars["close"] = close.series
    unadjusted = None if unadjusted_close is None else read(unadjusted_close)
    if "open" not in columns:
        notes.append("Open: the file has none.")
    for price, source in columns.items():
        bars[price] = read(source)
        note = f"{price.capitalize()}: {table.name(source)!r}"
        if unadjusted_close is not None and not is_adjusted(table.name(source)):
            # Dividing first keeps a high that equals the close exactly equal to it.
            bars[price] = (bars[price] / unadjusted * bars["close"]).where(unadjusted != 0)
            note += f" times {table.name(close.column)!r} over {table.name(unadjusted_close)!r}"
        notes.append(f"{note}, with {bars[price].isna().sum():,} missing.")
        if price != "open" and bars[price].isna().all():
            raise DataError(
                f"The column {table.name(source)!r} gives no {price}s. Name another with {price}=, "
                "or read the closes alone with read_prices."
            )
    refuse_unlike_columns(bars, _NAME_THE_COLUMNS)
    is_unlike = is_adjusted(table.name(close.column)) != is_adjusted(table.name(columns["high"]))
    if is_unlike and unadjusted is None and (outside := outside_range(bars, "close")).any():
        messages.append(
            f"{table.name(close.column)!r} is outside the range in {outside.sum():,} bars, first "
            f"at {format_label(outside.idxmax())}. The file has no close that is adjusted like its "
            "highs and lows, so they are as it gives them. Download it again with both closes."
        )
    if not any(table.labels) and named["open"] is None:
        _refuse_an_open_after_the_close(bars)
    bars.attrs["reading"] = "\n".join(notes)
    return bars, messages


def _prices_beside(
    close: Extracted, table: DatedTable, column: int, options: FileOptions
) -> tuple[pd.Series, list[str]]:
    """Another column's prices on the dates of the `close`, and notes on any codes among them."""
    name = table.name(column)
    lines = lines_of(close.rows)
    order = close.dates.argsort(kind="stable")
    values = numbers_in(close.rows, column, options.decimal, close.likely_mark).values
    values[order], changes = _codes.decoded_prices(values[order], name)
    prices = pd.Series(values, close.dates)
    if options.duplicates == "raise" and not close.kept.all():
        conflicts = prices.groupby(level=0).nunique() > 1
        if conflicts.any():
            repeated = lines[close.dates == conflicts.idxmax()]
            raise DataError(
                f"Lines {repeated[0]} and {repeated[-1]} disagree on {name!r} on a duplicate date, "
                f"{format_label(conflicts.idxmax())}. Pass duplicates='first' or duplicates='last'."
            )
    notes = [
        f"{description}: {name!r} on {_lines.format_lines(sorted(lines[order][flags]))}."
        for description, flags in changes.items()
        if flags.any()
    ]
    return prices[close.kept].sort_index().set_axis(close.series.index), notes


def _refuse_an_open_after_the_close(bars: pd.DataFrame) -> None:
    """With no header, only this tells the two apart: an open is near the close before it."""
    gaps = (bars["open"] - bars["close"].shift()).abs()
    gaps_if_swapped = (bars["close"] - bars["open"].shift()).abs()
    if gaps.count() >= _MIN_BARS_FOR_ORDER and gaps.median() > gaps_if_swapped.median():
        raise DataError(
            "The file has no header, and its columns do not seem to be in the order open, high, "
            f"low, close. {_NAME_THE_COLUMNS}"
        )
