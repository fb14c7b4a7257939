"""The one form that every kind of file is read into, rows of text, and the limits on its size."""

import datetime
import decimal
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import DataError
from jumpest._core._typing import Flags, Ints
from jumpest.data.readers._bulk import Bulk, ColumnarRows
from jumpest.data.readers._numbers import Stored
from jumpest.data.readers._row import Row

MAX_BYTES = 200_000_000
MAX_CELLS = 30_000_000


class FileContent(NamedTuple):
    """A file's rows, its separator if it has one, and its form in words.

    `ended` is false for text whose last line has no line break, and so may be cut short.
    `uncalculated` has the line and the column of each formula that was saved with no value.
    If the file is read in `bulk`, `rows` holds only the excerpt. For one asset of several,
    `likely_mark` is the decimal mark that the whole file suggests.
    """

    rows: list[Row]
    separator: str
    form: str
    ended: bool = True
    uncalculated: tuple[tuple[int, int], ...] = ()
    bulk: Bulk | None = None
    likely_mark: str | None = None

    def formula_note(self, column: int | None = None) -> str:
        """A sentence on the formulas with no value, in `column` or in any, if there are some."""
        lines = [line for line, at in self.uncalculated if column in (None, at)]
        if not lines:
            return ""
        return (
            f" {len(lines):,} cells, from line {lines[0]} on, hold formulas with no stored value. "
            "Open the workbook in a spreadsheet program and save it, which stores them."
        )


def cells_of(rows: Sequence[Row], column: int) -> list[str]:
    """The cells of one column."""
    if isinstance(rows, ColumnarRows):
        return rows.column(column).to_pylist()
    return [row.cell(column) for row in rows]


def distinct_cells(rows: Sequence[Row], column: int) -> list[str]:
    """The distinct cells of one column, in the order in which they first appear."""
    if isinstance(rows, ColumnarRows):
        return rows.column(column).unique().to_pylist()
    return list(dict.fromkeys(str(row.cell(column)) for row in rows))


def lines_of(rows: Sequence[Row]) -> Ints:
    """The line numbers of the rows."""
    return rows.lines if isinstance(rows, ColumnarRows) else np.array([row.line for row in rows])


def select_rows(rows: Sequence[Row], kept: Flags) -> Sequence[Row]:
    """The rows that are `kept`."""
    return rows.select(kept) if isinstance(rows, ColumnarRows) else list(compress(rows, kept))


def as_text(value: object) -> str:
    """The cell for a value that a workbook or a Parquet file holds with its type."""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float | decimal.Decimal) and not isinstance(value, bool):
        return Stored(value)
    if isinstance(value, bytes):
        # Some writers of Parquet do not mark their text as text.
        value = value.decode(errors="replace")
    return "" if value is None else str(value).strip()


def too_large_error(subject: str = "The file is") -> DataError:
    """The error for a file of more than `MAX_BYTES`."""
    return DataError(f"{subject} over the limit of {MAX_BYTES // 10**6} MB. Split it.")


def check_size(cells: int, rows: int = 0, max_rows: int | None = None) -> None:
    """Refuse a table that is too large, before it is built."""
    if max_rows is not None and rows > max_rows:
        raise DataError(
            f"The file is over the limit of {max_rows:,} rows. Split it, or use longer bars."
        )
    if cells > MAX_CELLS:
        raise DataError(f"The file is over the limit of {MAX_CELLS:,} cells. Split it.")
