"""The one form that every kind of file is read into, rows of text, and the limits on its size."""

import datetime
import decimal
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import DataError
from jumpest._core._typing import Flags, Ints
from jumpest.data.readers._bulk import Bulk, Columns
from jumpest.data.readers._numbers import Stored

MAX_BYTES = 200_000_000
MAX_CELLS = 30_000_000


class Row(NamedTuple):
    """The cells of a line that is not blank."""

    line: int
    cells: list[str]

    def cell(self, at: int) -> str:
        """A cell, which is empty beyond the end of a short row."""
        return self.cells[at] if at < len(self.cells) else ""


class Rows(NamedTuple):
    """A file's rows, its separator if it has one, and its form in words.

    `ended` is false for text whose last line has no line break, and so may be cut short.
    `uncalculated` has the line and the column of each formula that was saved with no value.
    With a `bulk`, the rows are only its excerpt.
    """

    rows: list[Row]
    separator: str
    form: str
    ended: bool = True
    uncalculated: tuple[tuple[int, int], ...] = ()
    bulk: Bulk | None = None

    def about_formulas(self, column: int | None = None) -> str:
        """A sentence on the formulas with no value, in `column` or in any, if there are some."""
        lines = [line for line, at in self.uncalculated if column in (None, at)]
        return (
            f" {len(lines):,} cells, from line {lines[0]} on, hold formulas with no stored value. "
            "Open the workbook in a spreadsheet program and save it, which stores them."
            if lines
            else ""
        )


def cells_of(rows: Sequence[Row], at: int) -> list[str]:
    """One column."""
    if isinstance(rows, Columns):
        return rows.column(at).to_pylist()
    return [row.cell(at) for row in rows]


def distinct_cells(rows: Sequence[Row], at: int) -> list[str]:
    """Those of one column, in the order in which they first appear."""
    if isinstance(rows, Columns):
        return rows.column(at).unique().to_pylist()
    return list(dict.fromkeys(str(row.cell(at)) for row in rows))


def lines_of(rows: Sequence[Row]) -> Ints:
    """Their numbers."""
    return rows.lines if isinstance(rows, Columns) else np.array([row.line for row in rows])


def among(rows: Sequence[Row], kept: Flags) -> Sequence[Row]:
    """The rows that are `kept`."""
    return rows.among(kept) if isinstance(rows, Columns) else list(compress(rows, kept))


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


def too_large(what: str = "The file is") -> DataError:
    """The refusal of more than `MAX_BYTES`."""
    return DataError(f"{what} over the limit of {MAX_BYTES // 10**6} MB. Split it.")


def check_size(cells: int, rows: int = 0, most_rows: int | None = None) -> None:
    """Refuse a table before it is built."""
    if most_rows is not None and rows > most_rows:
        raise DataError(
            f"The file is over the limit of {most_rows:,} rows. Split it, or use longer bars."
        )
    if cells > MAX_CELLS:
        raise DataError(f"The file is over the limit of {MAX_CELLS:,} cells. Split it.")
