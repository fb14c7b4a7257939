"""Choose the columns of a dated table that make bars with its column of closes."""

from collections.abc import Mapping
from typing import TypeAlias

from jumpest._core._errors import DataError
from jumpest.data.readers._bar_headers import PRICES, columns_of, is_adjusted
from jumpest.data.readers._table import DatedTable
from jumpest.data.readers._value_column import choose_column, holds_values

# For each price, the header or the number by which the user names its column, if any.
Named: TypeAlias = Mapping[str, str | int | None]

_OTHER_PRICES = PRICES[:-1]
_MAX_LISTED_COLUMNS = 20


def choose_unheaded_close(table: DatedTable) -> int | None:
    """With no header, the number from 1 of the fourth column of numbers, as exchanges write it."""
    if any(table.labels):
        return None
    columns = [column for column in table.other_columns() if holds_values(table, column)]
    return columns[len(_OTHER_PRICES)] + 1 if len(columns) >= len(PRICES) else None


def choose_bar_columns(
    table: DatedTable, close: int, named: Named
) -> tuple[dict[str, int], int | None]:
    """The columns of the high, the low and any open, and the unadjusted close if they need it."""
    adjusted = is_adjusted(table.name(close))
    columns = {}
    for price in _OTHER_PRICES:
        if (given := named[price]) is not None:
            columns[price] = _named_column(table, price, given)
        elif found := _find(table, close, price, adjusted) or _find(table, close, price, False):
            if len(found) > 1:
                raise DataError(
                    f"Several columns could hold the {price}s: {_headers(table, found)}. Name one "
                    f"with {price}=, or give its number, from 1."
                )
            columns[price] = found[0]
    if lacking := [price for price in ("high", "low") if price not in columns]:
        raise DataError(
            f"Found no {' and no '.join(f'{price}s' for price in lacking)} to go with "
            f"{table.name(close)!r}. The columns are {_headers(table, table.other_columns())}. "
            "Name them with high= and low=, or read the closes alone with read_prices."
        )
    if len({close, *columns.values()}) <= len(columns):
        raise DataError(
            f"One column is taken for two prices: {_headers(table, [*columns.values(), close])}. "
            "Name a different one with each of open=, high=, low= and column=."
        )
    if not adjusted or all(is_adjusted(table.name(column)) for column in columns.values()):
        return columns, None
    unadjusted = _find(table, close, "close", False)
    if len(unadjusted) > 1:
        raise DataError(
            f"Several columns could hold the unadjusted closes: {_headers(table, unadjusted)}. "
            "Remove all but one, or name one with column= to read unadjusted bars."
        )
    return columns, next(iter(unadjusted), None)


def _find(table: DatedTable, close: int, price: str, adjusted: bool) -> list[int]:
    """The columns that could hold a price, by their headers or else by their places."""
    others = [column for column in table.other_columns() if column != close]
    if not any(table.labels):
        before = [column for column in others if column < close][-len(_OTHER_PRICES) :]
        return [before[PRICES.index(price)]] if len(before) == len(_OTHER_PRICES) else []
    headers = {column: table.name(column) for column in others}
    found = columns_of(price, headers, adjusted, table.name(close))
    if adjusted or price == "close":
        # An empty column can neither give adjusted prices nor adjust any.
        return [column for column in found if holds_values(table, column)]
    return found


def _named_column(table: DatedTable, price: str, given: str | int) -> int:
    try:
        return choose_column(table, given, returns=False)
    except DataError as error:
        raise DataError(str(error).replace("column=", f"{price}=")) from None


def _headers(table: DatedTable, columns: list[int]) -> list[str]:
    return [table.name(column) for column in columns[:_MAX_LISTED_COLUMNS]]
