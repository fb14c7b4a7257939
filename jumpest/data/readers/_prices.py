"""Read one dated column of numbers from a file as people download or save it.

The reader takes what it can read in only one way, and says how it read it. It refuses the rest,
with the line, the reason and the argument that settles it.
"""

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import as_choice
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Flags, Floats, PathLike
from jumpest.data import _calendar
from jumpest.data._series import MAX_VALUES, as_series, format_label
from jumpest.data._units import MIN_RETURNS, warn_if_divided_twice
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.data.readers import _codes, _lines, _words
from jumpest.data.readers._assets import resolve_duplicates
from jumpest.data.readers._bulk import ColumnarRows, IrregularError
from jumpest.data.readers._content import FileContent, cells_of, lines_of
from jumpest.data.readers._dates import read_dates
from jumpest.data.readers._formats import naming_file_in_errors, read_rows
from jumpest.data.readers._many_dates import read_many_dates
from jumpest.data.readers._numbers import Numbers, infer_decimal_mark, read_numbers, shows_percent
from jumpest.data.readers._row import Row
from jumpest.data.readers._table import DatedTable, find_table
from jumpest.data.readers._value_column import (
    better_empty_column,
    choose_column,
    refuse_a_previous_close,
)

_Data = TypeVar("_Data")


class FileOptions(NamedTuple):
    """The arguments of `read_prices` that say how a file is written."""

    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    duplicates: str = "raise"
    symbol: str | int | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class TablePart:
    """One asset's part of a file that has been read. The readers take it in place of a path."""

    path: str
    content: FileContent
    table: DatedTable

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return self.path


class Extracted(NamedTuple):
    """A series, the messages of any warnings, and where in its table it came from.

    `dates` has the date of each of the `rows`, and `kept` says which of them are in the series.
    """

    series: pd.Series
    messages: list[str]
    column: int
    rows: Sequence[Row]
    dates: pd.Index
    kept: Flags
    likely_mark: str | None


@documented
def read_prices(
    path: PathLike,
    column: str | int | None = None,
    *,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    duplicates: str = "raise",
    symbol: str | int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.Series:
    """Read a series of prices from a CSV, xlsx or Parquet file, which may be compressed.

    An argument is needed only where the file is ambiguous, and the error then names it.

    Parameters
    ----------
    path : str or path
        A file with a column of dates and a column of prices.
    column : str or int, optional
        The header of the prices, or their column's number from 1. By default the adjusted close,
        else the close, the last price, or the only column of numbers.
    {text_file}
    duplicates : {"raise", "first", "last"}
        Which line to keep of those that give one asset different prices on one date.
    symbol : str or int, optional
        The name or the number of the asset to keep, in a file of several.

    Returns
    -------
    pandas.Series
        The prices, oldest first, named after their column. A missing price is NaN.
        ``attrs["reading"]`` says which column and formats were chosen, and which lines skipped.

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in two ways.

    Examples
    --------
    {import}
    >>> je.datasets.vix().to_csv("vix.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    >>> je.read_prices("vix.csv").iloc[:2].tolist()
    [13.76, 13.55]
    """
    options = FileOptions(dayfirst, date_format, decimal, duplicates, symbol, encoding, sheet)
    return _read(path, column, options)


@documented
def read_returns(
    path: PathLike,
    column: str | int | None = None,
    *,
    simple: bool = False,
    percent: bool = False,
    **options: Any,
) -> pd.Series:
    """Read a series of returns from a file, as decimal log returns.

    Parameters
    ----------
    path : str or path
        A file with a column of dates and a column of returns.
    column : str or int, optional
        By default the column whose header speaks of returns, or the only column of numbers.
    simple : bool
        Whether the file holds simple returns, which are then converted.
    percent : bool
        Whether they are in percent. Cells with a percent sign or format show that themselves.
    duplicates : {"raise", "first", "last"}
        Which line to keep of those that give one asset different returns on one date.
    symbol : str or int, optional
        The name or the number of the asset to keep, in a file of several.
    {text_file}

    Returns
    -------
    pandas.Series

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in two ways.

    Examples
    --------
    {sample}
    >>> (100 * returns).to_csv("returns.csv")
    >>> bool(abs(je.read_returns("returns.csv", percent=True) - returns).max() < 1e-12)
    True
    """
    if unknown := sorted(options.keys() - FileOptions._fields):
        raise TypeError(f"read_returns() got an unexpected keyword argument {unknown[0]!r}")
    decimals = _read(path, column, FileOptions(**options), returns=True, percent=bool(percent))
    if simple and (total_loss := decimals <= -1).any():
        remedy = "Use the dates before it." if decimals.min() == -1 else "Correct it."
        if not percent and decimals.min() < -1:
            remedy = "If the file is in percent, pass percent=True."
        raise DataError(
            f"{path}: The simple return at {format_label(total_loss.idxmax())} is "
            f"{decimals[total_loss].iloc[0]:g}, a loss of everything. {remedy}"
        )
    returns = decimals.transform(np.log1p) if simple else decimals
    returns.attrs = decimals.attrs
    return returns


def _read(
    path: PathLike,
    column: str | int | None,
    options: FileOptions,
    returns: bool = False,
    percent: bool = False,
) -> pd.Series:
    def extract(content: FileContent, table: DatedTable) -> tuple[pd.Series, list[str]]:
        extracted = extract_series(content, table, column, options, returns, percent)
        return extracted.series, extracted.messages

    return read_file(path, options, extract)


def read_file(
    path: PathLike,
    options: FileOptions,
    extract: Callable[[FileContent, DatedTable], tuple[_Data, list[str]]],
) -> _Data:
    """Read a file by columns if it is long and regular, and otherwise row by row.

    `extract` gives the data in the file's table, and the messages of any warnings.
    """
    if options.dayfirst not in (None, True, False):
        raise ParameterError(
            f"dayfirst must be True, False or None; received {options.dayfirst!r}."
        )
    if options.decimal is not None:
        as_choice("decimal", options.decimal, ".", ",")
    as_choice("duplicates", options.duplicates, "raise", "first", "last")
    # Unless some rows are to be left out, there cannot be more of them than a series may have.
    keeps_all_rows = options.symbol is None and options.duplicates == "raise"
    max_rows = MAX_VALUES if keeps_all_rows else None

    def attempt(in_bulk: bool) -> tuple[_Data, list[str]]:
        content = read_rows(path, options.encoding, options.sheet, max_rows, in_bulk)
        try:
            table = find_table(content.rows, options.date_format is not None)
            if content.bulk:
                table = table.with_full_body(content.bulk)
            return extract(content, table)
        except DataError as error:
            # An excerpt may lack what would settle a doubt, or the first of several faults.
            if content.bulk:
                raise IrregularError from None
            raise DataError(f"{error}{content.formula_note()}") from None

    with naming_file_in_errors(path):
        outcome = None
        if isinstance(path, TablePart):
            outcome = extract(path.content, path.table)
        # A pipe cannot be read twice.
        elif Path(path).expanduser().is_file():
            with contextlib.suppress(IrregularError):
                outcome = attempt(True)
        data, messages = outcome or attempt(False)
    for message in messages:
        warn(f"{path}: {message}", DataWarning)
    return data


def extract_series(
    content: FileContent,
    table: DatedTable,
    column: str | int | None,
    options: FileOptions,
    returns: bool = False,
    percent: bool = False,
) -> Extracted:
    """One column of the table by date, with a report of how it was read in its `attrs`."""
    # In a table with a column for each asset, a symbol is a part of the header.
    is_wide = options.symbol is not None and any(
        str(options.symbol) in labels for labels in table.labels[1:]
    )
    if column is None and is_wide:
        column = str(options.symbol)
        options = options._replace(symbol=None)
    value_column = choose_column(table, column, returns)
    name = table.name(value_column)
    header = " ".join(map(table.name, range(len(table.labels))))
    rows, skipped = _lines.usable_rows(table, value_column, options.symbol, content.ended)
    lines = lines_of(rows)
    taiwanese = bool(_words.TAIWANESE.search(_words.plain(header)))
    if isinstance(rows, ColumnarRows):
        dates = read_many_dates(
            table.stamps(rows), lines, options.dayfirst, options.date_format, taiwanese
        )
    else:
        dates = read_dates(
            [table.stamp(row) for row in rows],
            lines,
            options.dayfirst,
            options.date_format,
            taiwanese=taiwanese,
        )
    order = dates.values.argsort(kind="stable")
    if column is None and not returns:
        refuse_a_previous_close(table, value_column, rows, order)

    likely_mark = content.likely_mark or likely_decimal_mark(content, table)
    numbers = numbers_in(rows, value_column, options.decimal, likely_mark)
    values = numbers.values
    if returns:
        values[order], changes = _codes.decoded_returns(values[order], percent)
    else:
        values[order], changes = _codes.decoded_prices(values[order], name)
    if np.isnan(values).all():
        raise DataError(f"The column {name!r} holds no values. Name another with column=.")

    series = pd.Series(values, dates.values.rename("date"), name=name)
    kept, asset_warning = resolve_duplicates(table, value_column, rows, series, options.duplicates)
    skipped["a repeated date"] = lines[~kept].tolist()
    series = as_series(series[kept].sort_index(), "returns" if returns else "prices")
    if percent and numbers.percent:
        _refuse_mixed_percent(rows, value_column, values)
    elif percent:
        series = _from_percent(series)

    notes = {f"Skipped as {reason}": noted_lines for reason, noted_lines in skipped.items()}
    notes |= {description: sorted(lines[order][flags]) for description, flags in changes.items()}
    series.attrs["reading"] = "\n".join(
        [
            f"Read {series.count():,} values, from {format_label(series.index[0])} to "
            f"{format_label(series.index[-1])}, in {content.form}.",
            f"Column: {name!r} ({numbers.form}), with {series.isna().sum():,} missing.",
            f"Dates: {table.name(table.date_column)!r} ({dates.form}).",
            *(
                f"{description}: {_lines.format_lines(noted_lines)}."
                for description, noted_lines in notes.items()
                if noted_lines
            ),
        ]
    )
    guessed = column is None and not returns
    messages = _lost_value_warnings(content, table, value_column, guessed, skipped)
    if asset_warning:
        messages.append(asset_warning)
    return Extracted(series, messages, value_column, rows, dates.values, kept, likely_mark)


def likely_decimal_mark(content: FileContent, table: DatedTable) -> str | None:
    """The decimal mark that the table's cells need, or else that its header suggests."""
    header = " ".join(map(table.name, range(len(table.labels))))
    return infer_decimal_mark(
        cell
        for row in table.sample
        for position, cell in enumerate(row.cells)
        if position != table.date_column
    ) or _mark_by_language(table, header, content.separator)


def numbers_in(
    rows: Sequence[Row], column: int, decimal: str | None, likely_mark: str | None
) -> Numbers:
    """The numbers in one column of the `rows`."""
    if isinstance(rows, ColumnarRows):
        cells = rows.column(column).combine_chunks()
    else:
        cells = cells_of(rows, column)
    return read_numbers(cells, lines_of(rows), decimal, likely_mark)


def _lost_value_warnings(
    content: FileContent,
    table: DatedTable,
    value_column: int,
    guessed: bool,
    skipped: dict[str, list[int]],
) -> list[str]:
    """A message for each way in which the file has lost values that the user would expect."""
    messages = []
    if cut := skipped[_lines.CUT_SHORT]:
        messages.append(f"Line {cut[0]} is cut short, and was skipped.")
    if undated := skipped[_lines.WITHOUT_DATE]:
        messages.append(
            f"The value on {_lines.format_lines(undated)} has no date, and was skipped."
        )
    if formulas := content.formula_note(value_column) or content.formula_note(table.date_column):
        messages.append(f"Some values of {table.name(value_column)!r} are lost.{formulas}")
    if guessed and (better := better_empty_column(table, value_column)) is not None:
        messages.append(
            f"The column {table.name(better)!r} holds no values, so {table.name(value_column)!r} "
            f"was read.{content.formula_note(better)} To accept that, pass "
            f"column={table.name(value_column)!r}."
        )
    return messages


def _refuse_mixed_percent(rows: Sequence[Row], value_column: int, values: Floats) -> None:
    """Beside cells that show percent, a bare 0.5 could be a half or a half of one percent."""
    for line, cell, value in zip(lines_of(rows), cells_of(rows, value_column), values, strict=True):
        if abs(value) > 0 and not shows_percent(cell):
            raise DataError(
                f"Line {line} has a plain {value:g}, and other cells are formatted as percent. "
                "Give all one format, or if that is a decimal too, pass percent=False."
            )


def _from_percent(series: pd.Series) -> pd.Series:
    decimals = series / 100
    years = _calendar.gaps_in_days(series.index).sum() / DAYS_PER_YEAR
    present = decimals[np.isfinite(decimals)].to_numpy()
    if len(present) >= MIN_RETURNS:
        warn_if_divided_twice(present, len(present) / years)
    return decimals


def _mark_by_language(table: DatedTable, header: str, separator: str) -> str | None:
    """The decimal mark that the language of the header suggests, if any.

    A file with commas between English headers has a decimal point, as has an East Asian one.
    """
    if re.search("[\u3040-\u9fff\uac00-\ud7af]", header):
        return "."
    english = re.search("date|time|close|price|column", header, re.IGNORECASE) and header.isascii()
    dotted = re.match(r"\d\d?\.\d", table.body[0].cell(table.date_column))
    return "." if separator == "," and english and not dotted else None
