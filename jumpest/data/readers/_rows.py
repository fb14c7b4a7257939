"""The one form that every kind of file is read into, rows of text, and the limits on its size."""

import datetime
import decimal
from typing import NamedTuple

from jumpest._core._errors import DataError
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
    """

    rows: list[Row]
    separator: str
    form: str
    ended: bool = True
    uncalculated: tuple[tuple[int, int], ...] = ()

    def about_formulas(self, column: int | None = None) -> str:
        """A sentence on the formulas with no value, in `column` or in any, if there are some."""
        lines = [line for line, at in self.uncalculated if column in (None, at)]
        return (
            f" {len(lines):,} cells, from line {lines[0]} on, hold formulas with no stored value. "
            "Open the workbook in a spreadsheet program and save it, which stores them."
            if lines
            else ""
        )


def as_text(value: object) -> str:
    """The cell for a value that a workbook or a Parquet file holds with its type."""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float | decimal.Decimal) and not isinstance(value, bool):
        return Stored(value)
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
