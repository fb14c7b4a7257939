"""Sort the lines of a table into those that hold a value, and those to skip for a reason."""

import re
from collections.abc import Sequence

import numpy as np

from jumpest._core._errors import DataError
from jumpest.data.readers._assets import of_symbol
from jumpest.data.readers._bulk import Columns, IrregularError
from jumpest.data.readers._numbers import is_missing, looks_like_number
from jumpest.data.readers._rows import Row
from jumpest.data.readers._table import DatedTable

CUT_SHORT = "cut short"
WITHOUT_DATE = "a value without a date"
_RECENT = 20
_MOST_RUNS = 30


def usable_rows(
    table: DatedTable, chosen: int, symbol: object, ended: bool
) -> tuple[Sequence[Row], dict[str, list[int]]]:
    """The rows to read, and the lines that are skipped for each reason."""
    if not isinstance(body := table.body, Columns):
        return _row_by_row(table, chosen, symbol, ended)
    rows, skipped = _row_by_row(table._replace(body=body.excerpt), chosen, None, ended)
    if len(rows) < len(body.excerpt):
        raise IrregularError
    wanted = (
        np.ones(len(body), bool) if symbol is None else np.array(of_symbol(table, chosen, symbol))
    )
    return body.among(wanted), skipped | {"another symbol": body.lines[~wanted].tolist()}


def _row_by_row(
    table: DatedTable, chosen: int, symbol: object, ended: bool
) -> tuple[list[Row], dict[str, list[int]]]:
    skipped = _around_the_body(table, chosen)
    skipped |= {"a dividend or split": [], "another symbol": [], CUT_SHORT: []}
    wanted = [True] * len(table.body) if symbol is None else of_symbol(table, chosen, symbol)
    rows: list[Row] = []
    width = len(table.labels)
    for row, is_wanted in zip(table.body, wanted, strict=True):
        values = [cell for cell in row.cells[table.when + 1 :] if not is_missing(cell)]
        if not is_wanted:
            skipped["another symbol"].append(row.line)
        elif (
            0 < len(values) < 3
            and re.search("divid|split", values[-1], re.IGNORECASE)
            and not (len(values) == 2 == width - 1)
        ):
            skipped["a dividend or split"].append(row.line)
        elif any(map(looks_like_number, row.cells[width:])):
            raise DataError(
                f"Line {row.line} has {len(row.cells)} fields, and the header has {width}: "
                f"{row.cells[:8]}. A number may hold the separator. Correct or remove that line."
            )
        elif row is table.body[-1] and _is_cut_short(row, rows[-_RECENT:], chosen, width, ended):
            skipped[CUT_SHORT].append(row.line)
        else:
            rows.append(row)
    if not rows:
        raise DataError("No row has a value.")
    return rows, skipped


def _around_the_body(table: DatedTable, chosen: int) -> dict[str, list[int]]:
    """Skip the rows with no date, unless one of them should have had it."""
    first = table.body[0].line
    last = table.body[-1].line
    skipped: dict[str, list[int]] = {"a title or header": [], "not dated": [], WITHOUT_DATE: []}
    for row in table.others:
        cell = row.cell(table.when)
        valued = looks_like_number(row.cell(chosen))
        adjacent = first - 1 <= row.line <= last + 1 and (
            not cell or len(re.findall(r"\d", cell)) > 3
        )
        if valued and (
            first < row.line < last or (adjacent and not re.search(r"[^\W\d]{4}", cell))
        ):
            raise DataError(
                f"Line {row.line} has a value, but {cell!r} is not a date like "
                f"{table.body[0].cell(table.when)!r}. Correct or remove it."
            )
        if valued and (table.below_header <= row.line < first or (cell and is_missing(cell))):
            skipped[WITHOUT_DATE].append(row.line)
        else:
            skipped["a title or header" if row.line < first else "not dated"].append(row.line)
    return skipped


def _is_cut_short(row: Row, recent: list[Row], chosen: int, width: int, ended: bool) -> bool:
    """Whether a download stopped inside the value of this last row.

    A row may also just lack its volume. A line break after it, or all its digits, show it whole.
    """
    cell = row.cell(chosen)
    before = [other.cell(chosen) for other in recent if looks_like_number(other.cell(chosen))]
    short = len(row.cells) < width and all(len(other.cells) >= width for other in recent)
    if len(row.cells) != chosen + 1 or len(before) < 5 or (ended and not short):
        return False

    def digits(text: str) -> int:
        return len(re.findall(r"\d", text))

    def has_mark(text: str) -> bool:
        return bool(re.search(r"[.,]", text))

    # 1034.5 cut to 10 has lost whole digits, where a price that really fell keeps its decimals.
    whole = min(digits(re.split(r"[.,]\d*$", text)[0]) for text in before[-3:])
    if not has_mark(cell) and 0 < digits(cell) < whole and (short or any(map(has_mark, before))):
        return True
    return short and not ended and digits(cell) < max(map(digits, before))


def listed(lines: list[int]) -> str:
    """Line numbers, with each run as its ends."""
    runs = np.split(lines, np.flatnonzero(np.diff(lines) != 1) + 1)
    shown = ", ".join(f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs[:_MOST_RUNS])
    rest = f", ... ({len(lines):,} in all)" * (len(runs) > _MOST_RUNS)
    return f"line{'s' * (len(lines) > 1)} {shown}{rest}"
