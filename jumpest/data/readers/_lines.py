"""Sort the lines of a table into those that hold a value, and those to skip for a reason."""

import re
from collections.abc import Sequence

import numpy as np

from jumpest._core._errors import DataError
from jumpest.data.readers._assets import matches_symbol
from jumpest.data.readers._bulk import ColumnarRows, IrregularError
from jumpest.data.readers._numbers import is_missing, looks_like_number
from jumpest.data.readers._row import Row
from jumpest.data.readers._table import DatedTable

CUT_SHORT = "cut short"
WITHOUT_DATE = "a value without a date"
# The last row is compared with up to this many rows before it, which need this many values.
_RECENT_ROWS = 20
_MIN_RECENT_VALUES = 5
_MAX_LISTED_RUNS = 30


def usable_rows(
    table: DatedTable, value_column: int, symbol: object, ended: bool
) -> tuple[Sequence[Row], dict[str, list[int]]]:
    """The rows to read, and the lines that are skipped for each reason."""
    if not isinstance(body := table.body, ColumnarRows):
        return _classify_rows(table, value_column, symbol, ended)
    rows, skipped = _classify_rows(table._replace(body=body.excerpt), value_column, None, ended)
    if len(rows) < len(body.excerpt):
        raise IrregularError
    if symbol is None:
        wanted = np.ones(len(body), bool)
    else:
        wanted = np.array(matches_symbol(table, value_column, symbol))
    return body.select(wanted), skipped | {"another symbol": body.lines[~wanted].tolist()}


def _classify_rows(
    table: DatedTable, value_column: int, symbol: object, ended: bool
) -> tuple[list[Row], dict[str, list[int]]]:
    skipped = _undated_lines(table, value_column)
    skipped |= {"a dividend or split": [], "another symbol": [], CUT_SHORT: []}
    wanted = (
        [True] * len(table.body) if symbol is None else matches_symbol(table, value_column, symbol)
    )
    rows: list[Row] = []
    width = len(table.labels)
    for row, is_wanted in zip(table.body, wanted, strict=True):
        if not is_wanted:
            skipped["another symbol"].append(row.line)
        elif _is_dividend_or_split(row, table.date_column, width):
            skipped["a dividend or split"].append(row.line)
        elif any(map(looks_like_number, row.cells[width:])):
            raise DataError(
                f"Line {row.line} has {len(row.cells)} fields, and the header has {width}: "
                f"{row.cells[:8]}. A number may hold the separator. Correct or remove that line."
            )
        elif row is table.body[-1] and _is_cut_short(
            row, rows[-_RECENT_ROWS:], value_column, width, ended
        ):
            skipped[CUT_SHORT].append(row.line)
        else:
            rows.append(row)
    if not rows:
        raise DataError("No row has a value.")
    return rows, skipped


def _is_dividend_or_split(row: Row, date_column: int, width: int) -> bool:
    """Whether a row notes a corporate action, as in "0.5 Dividend", in place of prices."""
    values = [cell for cell in row.cells[date_column + 1 :] if not is_missing(cell)]
    if len(values) not in (1, 2) or not re.search("divid|split", values[-1], re.IGNORECASE):
        return False
    # A full row of a table with three columns is a price with a remark.
    return not (len(values) == 2 and width == 3)


def _undated_lines(table: DatedTable, value_column: int) -> dict[str, list[int]]:
    """The lines with no date, by reason. A row that should have had a date is refused."""
    first = table.body[0].line
    last = table.body[-1].line
    skipped: dict[str, list[int]] = {"a title or header": [], "not dated": [], WITHOUT_DATE: []}
    for row in table.others:
        cell = row.cell(table.date_column)
        has_value = looks_like_number(row.cell(value_column))
        adjacent = first - 1 <= row.line <= last + 1 and (
            not cell or len(re.findall(r"\d", cell)) > 3
        )
        if has_value and (
            first < row.line < last or (adjacent and not re.search(r"[^\W\d]{4}", cell))
        ):
            raise DataError(
                f"Line {row.line} has a value, but {cell!r} is not a date like "
                f"{table.body[0].cell(table.date_column)!r}. Correct or remove it."
            )
        if has_value and (table.below_header <= row.line < first or (cell and is_missing(cell))):
            skipped[WITHOUT_DATE].append(row.line)
        else:
            skipped["a title or header" if row.line < first else "not dated"].append(row.line)
    return skipped


def ends_inside(rows: Sequence[Row], column: int, width: int, ended: bool) -> bool:
    """Whether a download stopped inside the cell that the last of the `rows` has in `column`."""
    return _is_cut_short(rows[-1], list(rows[-_RECENT_ROWS - 1 : -1]), column, width, ended)


def _is_cut_short(row: Row, recent: list[Row], value_column: int, width: int, ended: bool) -> bool:
    """Whether a download stopped inside the value of this last row.

    A row may also just lack its volume. A line break after it, or all its digits, show it whole.
    """
    cell = row.cell(value_column)
    recent_values = [
        other.cell(value_column) for other in recent if looks_like_number(other.cell(value_column))
    ]
    lacks_cells = len(row.cells) < width and all(len(other.cells) >= width for other in recent)
    if (
        len(row.cells) != value_column + 1
        or len(recent_values) < _MIN_RECENT_VALUES
        or (ended and not lacks_cells)
    ):
        return False

    def count_digits(text: str) -> int:
        return len(re.findall(r"\d", text))

    def has_decimal_mark(text: str) -> bool:
        return bool(re.search(r"[.,]", text))

    # 1034.5 cut to 10 has lost whole digits, where a price that really fell keeps its decimals.
    integer_digits = min(
        count_digits(re.split(r"[.,]\d*$", text)[0]) for text in recent_values[-3:]
    )
    if (
        not has_decimal_mark(cell)
        and 0 < count_digits(cell) < integer_digits
        and (lacks_cells or any(map(has_decimal_mark, recent_values)))
    ):
        return True
    return lacks_cells and not ended and count_digits(cell) < max(map(count_digits, recent_values))


def format_lines(lines: list[int]) -> str:
    """Line numbers in words, as in 'lines 3, 7-9'."""
    runs = np.split(lines, np.flatnonzero(np.diff(lines) != 1) + 1)
    parts = [
        f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_MAX_LISTED_RUNS]
    ]
    if len(runs) > _MAX_LISTED_RUNS:
        parts.append(f"... ({len(lines):,} in all)")
    noun = "lines" if len(lines) > 1 else "line"
    return f"{noun} {', '.join(parts)}"
