"""Choose the column of a dated table that holds the prices or the returns."""

import re
from collections.abc import Sequence

from jumpest._core._errors import DataError
from jumpest._core._typing import Ints
from jumpest.data.readers import _words
from jumpest.data.readers._numbers import is_missing, looks_like_number
from jumpest.data.readers._row import Row
from jumpest.data.readers._table import SAMPLE_ROWS, DatedTable

# Headers have these ranks. The best is that of an adjusted close, or of a return if one is wanted.
_BEST = 0
_CLOSE = 1
_LAST_PRICE = 2
_ANY_PRICE = 3
_UNRELATED = 9
# A column is a previous close if more than this share of its moves repeat another a row later.
_MIN_LAGGED_SHARE = 0.9
_MAX_LISTED_COLUMNS = 50


def choose_column(table: DatedTable, column: str | int | None, returns: bool) -> int:
    """The column that the user names, or else the only one that can be meant."""
    columns = table.other_columns()
    if isinstance(column, int):
        if column - 1 not in columns:
            raise DataError(f"column={column} must be one of {[index + 1 for index in columns]}.")
        return column - 1
    names = {index: table.name(index) for index in columns}
    if column is None:
        candidates = [index for index in columns if holds_values(table, index)]
    else:
        wanted = str(column).strip()
        groups = (
            [index for index in columns if names[index] == wanted],
            [index for index in columns if _words.plain(names[index]) == _words.plain(wanted)],
            [
                index
                for index in columns
                if _words.plain(wanted) in map(_words.plain, table.labels[index])
            ],
        )
        candidates = next((group for group in groups if group), [])
    if not candidates:
        problem = "holds numbers" if column is None else f"is named {column!r}"
        raise DataError(
            f"No column {problem}. The columns are {list(names.values())[:_MAX_LISTED_COLUMNS]}."
        )
    ranks = {index: _header_rank(table, index, returns) for index in candidates}
    for index in candidates:
        # Alone, a last close is the close. Beside one, it is that of the day before.
        if re.match("last clos", _words.plain(names[index])):
            ranks[index] = _LAST_PRICE
    best = [index for index in candidates if ranks[index] == min(ranks.values())]
    if len(candidates) == 1 or (len(best) == 1 and ranks[best[0]] < _UNRELATED):
        return best[0]
    listed = [names[index] for index in (best if ranks[best[0]] < _UNRELATED else candidates)]
    raise DataError(
        f"Several columns could hold the values: {listed[:_MAX_LISTED_COLUMNS]}. Name one with "
        "column=, or give its number, from 1."
    )


def better_empty_column(table: DatedTable, value_column: int) -> int | None:
    """An empty column whose header names the price better than that of `value_column`, if any."""
    ranks = [_header_rank(table, column) for column in range(len(table.labels))]
    better = [
        column for column, rank in enumerate(ranks) if rank < min(ranks[value_column], _LAST_PRICE)
    ]
    return next(
        (
            column
            for column in better
            if column != table.date_column and not holds_values(table, column)
        ),
        None,
    )


def refuse_a_previous_close(
    table: DatedTable, value_column: int, body: Sequence[Row], order: Ints
) -> None:
    """Refuse a column that lags another by one row, whatever its header says.

    `order` puts the rows oldest first.
    """
    rows = [body[position] for position in order[:SAMPLE_ROWS]]
    cells = [row.cell(value_column) for row in rows]
    moves = [
        position for position in range(1, len(cells)) if cells[position] != cells[position - 1]
    ]
    for other in range(len(table.labels)):
        lagged = sum(cells[position] == rows[position - 1].cell(other) for position in moves)
        if (
            lagged > max(_MIN_LAGGED_SHARE * len(moves), 2)
            and _header_rank(table, other) < _UNRELATED
        ):
            raise DataError(
                f"The column {table.name(value_column)!r} repeats {table.name(other)!r} one row "
                "later, as a previous close does. Name the one to read with column=."
            )


def holds_values(table: DatedTable, column: int) -> bool:
    """Whether a column could hold the values, rather than dates, row numbers or nothing."""
    cells = [cell for row in table.sample if not is_missing(cell := row.cell(column))]
    if _words.DATE.fullmatch(table.plain_name(column)):
        return False
    # Some programs store 0 for every formula that they have not calculated.
    if _words.ADJUSTED.search(table.plain_name(column)) and set(cells) <= {"0", "0.0"}:
        return False
    if not table.labels[column] and cells[:1] in (["0"], ["1"]) and column < table.date_column:
        return False
    # A close that cannot be read must be refused, and not passed over for another column.
    return sum(map(looks_like_number, cells)) > len(cells) / 2 or (
        any(re.search(r"\d", cell) for cell in cells) and _header_rank(table, column) < _ANY_PRICE
    )


def _header_rank(table: DatedTable, column: int, returns: bool = False) -> int:
    """How well a column's header names a price, or with `returns` a return. Lower is better."""
    name = table.plain_name(column)
    if returns:
        return _BEST if _words.RETURN.search(name) else _UNRELATED
    if (
        _words.OTHER.search(name)
        or _words.RETURN.search(name)
        or re.search(r"\b(time|date|[td] 1)$", name)
    ):
        return _UNRELATED
    patterns = {_CLOSE: _words.CLOSE, _LAST_PRICE: _words.LAST, _ANY_PRICE: _words.PRICE}
    ranks = [rank for rank, pattern in patterns.items() if pattern.search(name)]
    if _words.ADJUSTED.search(name) and not re.search(r"\b(un|non|not) adj", name):
        return _BEST if ranks or _words.ADJUSTED.fullmatch(name.split()[-1]) else _UNRELATED
    return min(ranks, default=_UNRELATED)
