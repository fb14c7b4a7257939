"""Read a file of positions: the name of each asset, and the amount of money in it."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Floats, PathLike
from jumpest.data.readers import _words
from jumpest.data.readers._content import FileContent, cells_of, distinct_cells, lines_of
from jumpest.data.readers._event_columns import listed, symbol_key
from jumpest.data.readers._formats import naming_file_in_errors, read_rows
from jumpest.data.readers._lines import format_lines
from jumpest.data.readers._numbers import (
    infer_decimal_mark,
    is_missing,
    looks_like_number,
    read_numbers,
)
from jumpest.data.readers._position_columns import PositionColumns, find_position_columns
from jumpest.data.readers._row import Row

_TOTAL = re.compile(r"((grand|net|portfolio) )?(totals?|totale|totaal|sum|summe|gesamt\w*)( .*)?|")
# A total may differ from the sum of its rounded parts by this share of the gross amount.
_TOTAL_TOLERANCE = 1e-3
_SIGN_OF_SIDE = dict.fromkeys(("long", "l", "buy", "b"), 1.0)
_SIGN_OF_SIDE |= dict.fromkeys(("short", "s", "sell"), -1.0)
# Accountants write the currency outside the brackets of a negative amount.
_BRACKETED = re.compile(r"([^\d()]*)\((.*)\)([^\d()]*)")


def read_position_file(
    path: PathLike,
    column: str | int | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.Series:
    """By asset, the amount of money, which is negative if short. `column` is that of the amounts.

    ``attrs["reading"]`` says how the file was read.
    """
    with naming_file_in_errors(path):
        content = read_rows(path, encoding, sheet, is_dated=False)
        try:
            positions, messages = _extract(content, column, decimal)
        except DataError as error:
            raise DataError(f"{error}{content.formula_note()}") from None
    for message in messages:
        warn(f"{path}: {message}", DataWarning)
    return positions


def _extract(
    content: FileContent, column: str | int | None, decimal: str | None
) -> tuple[pd.Series, list[str]]:
    body, columns = find_position_columns(content.rows, column)
    rows, notes = _without_notes(body, columns)
    amounts, form = _amounts(rows, columns.amount, content.separator, decimal)
    is_total = _is_total(rows[-1].cell(columns.asset), amounts)
    if is_total:
        rows, amounts = rows[:-1], amounts[:-1]
    if columns.side is not None:
        amounts = _signed(amounts, rows, columns.side)
    positions = pd.Series(amounts, _names(rows, columns.asset), name="position")
    if not positions.any():
        raise DataError("Every amount is 0. Give amounts of money, negative if short.")

    reading = [
        f"Read {len(positions):,} positions, in {content.form}.",
        f"Assets: {columns.name(columns.asset)!r}. Amounts: {columns.name(columns.amount)!r} "
        f"({form}), of which {np.count_nonzero(amounts < 0):,} short.",
    ]
    if skipped := sorted({row.line for row in content.rows} - set(lines_of(rows).tolist())):
        reading.append(f"Skipped as a title, header, total or note: {format_lines(skipped)}.")
    positions.attrs["reading"] = "\n".join(reading)
    messages = [
        f"Line {row.line}, {row.cell(columns.asset)!r}, has no amount, and was taken for a note."
        for row in notes
        if row.cell(columns.asset)
    ]
    if columns.currency is not None and len(codes := distinct_cells(rows, columns.currency)) > 1:
        messages.append(
            f"The column {columns.name(columns.currency)!r} has {listed(codes)}, and the amounts "
            "are added as they stand. Unless they are all in one currency, convert them."
        )
    return positions, messages


def _without_notes(body: list[Row], columns: PositionColumns) -> tuple[list[Row], list[Row]]:
    """The rows of positions, and the notes below them. A position needs an amount."""
    rows = list(body)
    notes: list[Row] = []
    while rows and sum(map(bool, rows[-1].cells)) == 1 and _is_prose(rows[-1]):
        notes.insert(0, rows.pop())
    if not rows:
        raise DataError("The file has no positions. Give each asset and its amount a line.")
    for row in rows:
        if any(row.cells[len(columns.headers) :]) or _splits_its_amount(row, columns):
            raise DataError(
                f"Line {row.line} has too many fields: {row.cells[:8]}. "
                "If a number holds the separator, put it in quotation marks."
            )
        if is_missing(row.cell(columns.amount)):
            raise DataError(
                f"Line {row.line} has no amount for {row.cell(columns.asset)!r}. Give it one, or "
                "remove the line."
            )
    return rows, notes


def _splits_its_amount(row: Row, columns: PositionColumns) -> bool:
    """Whether the thousands of an amount such as 1,000 seem to have run into the next column."""
    following = columns.amount + 1
    rest = row.cell(following)
    if following == columns.asset or not re.fullmatch(r"\d{3}(\.\d+)?", rest):
        return False
    return rest[0] == "0" or len(row.cells) > len(columns.headers) or not columns.headers[following]


def _is_prose(row: Row) -> bool:
    text = "".join(row.cells)
    return " " in text and not looks_like_number(text)


def _amounts(
    rows: Sequence[Row], column: int, separator: str, decimal: str | None
) -> tuple[Floats, str]:
    """The numbers in a column, and their format in words."""
    cells = [_in_usual_form(cell) for cell in cells_of(rows, column)]
    likely = infer_decimal_mark(cell for row in rows for cell in row.cells)
    # Where commas separate the fields, one inside an amount marks its thousands.
    if likely is None and separator == "," and not any("." in cell for cell in cells):
        likely = "."
    numbers = read_numbers(cells, lines_of(rows), decimal, likely, is_series=False)
    if numbers.percent:
        raise DataError("The amounts are in percent. Multiply them by the portfolio's value.")
    if not (is_finite := np.isfinite(numbers.values)).all():
        raise DataError(f"The amount on line {lines_of(rows)[~is_finite][0]} is too large.")
    return numbers.values, numbers.form


def _in_usual_form(cell: str) -> str:
    """An amount without the marks of a negative one that only accountants use."""
    if parts := _BRACKETED.fullmatch(cell):
        return f"({''.join(parts.groups())})"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell


def _is_total(name: str, amounts: Floats) -> bool:
    """Whether the last of the `amounts`, which has this `name`, is the sum of the others."""
    tolerance = _TOTAL_TOLERANCE * np.abs(amounts[:-1]).sum()
    is_sum = len(amounts) > 1 and math.isclose(amounts[-1], amounts[:-1].sum(), abs_tol=tolerance)
    return is_sum and bool(_TOTAL.fullmatch(_words.plain(name)))


def _signed(amounts: Floats, rows: Sequence[Row], column: int) -> Floats:
    """The `amounts`, with the signs that a column of long and short gives them."""
    signs = []
    for row, amount in zip(rows, amounts, strict=True):
        sign = _SIGN_OF_SIDE.get(row.cell(column).casefold())
        if sign is None or (sign > 0 > amount):
            raise DataError(
                f"Line {row.line} has the side {row.cell(column)!r} and the amount {amount:,.10g}. "
                "Write long with a positive amount, or short."
            )
        signs.append(sign)
    return np.abs(amounts) * signs


def _names(rows: Sequence[Row], column: int) -> list[str]:
    """The assets. Each must have a name, and one line."""
    first_line: dict[str, int] = {}
    for row in rows:
        if not (name := row.cell(column)):
            raise DataError(f"Line {row.line} has an amount and no asset. Name it, or remove it.")
        if (first := first_line.setdefault(symbol_key(name), row.line)) != row.line:
            raise DataError(
                f"Lines {first} and {row.line} both have a position in {name!r}. Keep one line, "
                "with the net amount."
            )
    return [str(cell) for cell in cells_of(rows, column)]
