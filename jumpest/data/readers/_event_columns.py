"""Find the columns of a table of events: the date, the timing, the kind and the symbol."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jumpest._core._errors import DataError
from jumpest.data.readers import _words
from jumpest.data.readers._content import distinct_cells
from jumpest.data.readers._numbers import is_missing, looks_like_number
from jumpest.data.readers._stamps import looks_like_date, looks_like_time
from jumpest.data.readers._table import DatedTable
from jumpest.data.readers._value_column import choose_column

BEFORE = "before"
AFTER = "after"
MAX_LISTED = 8
# Timings as vendors write them, in `plain` words. News during the session is before its close.
_SESSION = r"( ?(the )?(market|mkt|trading))?"
_TIMINGS = {
    BEFORE: re.compile(
        rf"(before|pre){_SESSION}( ?(open|opens|opening|close|bell|hours))?|bmo|bto|am|morning"
        rf"|during{_SESSION}( hours| session)?|dmh|dmt|intraday"
    ),
    AFTER: re.compile(
        rf"(after|post){_SESSION}( ?(close|closes|closing|bell|hours))?|amc|pm|evening"
    ),
    "": re.compile(r"not supplied|tns|tas|tba|tbd|unknown|unspecified|all day|tentative"),
}
# Each role's `plain` headers, the likeliest first.
_TIMING_HEADER = re.compile(r"(\w+ )*(timing|time|when|hour)( of day)?|session")
_KIND_HEADERS = r"(event )?(kind|type)|(kind|type) of event", r"events?( name)?", "category|release"
_SYMBOL_HEADER = re.compile(r"(\w+ )?(symbol|ticker|tic)s?( \w+)?")
# These are words of `_words.ASSET` that a calendar uses for something else.
_NO_SYMBOL_HEADER = re.compile(r"(.* )?(id|currency|series)|name|(event|release|country) .*")
_TICKER = re.compile(r"[A-Z]{1,5}([.-][A-Z]{1,2})?")


class EventColumns(NamedTuple):
    """The columns beside the dates. Those of the `timings` hold words, times of day or both."""

    timings: list[int]
    kind: int | None
    symbol: int | None
    unused: list[int]


def timing_of(cell: str) -> str | None:
    """`BEFORE` or `AFTER` the close, "" if the cell does not say, or None if it is no timing."""
    # A lone letter is a code for a missing price, but here it may stand for "after".
    if is_missing(cell) and not re.fullmatch("[A-Z]", cell):
        return ""
    words = _words.plain(cell).removeprefix("time ")
    return next((timing for timing, form in _TIMINGS.items() if form.fullmatch(words)), None)


def symbol_key(symbol: object) -> str:
    """A form in which brk.b equals BRK-B, and 600 equals 000600 and 600.0."""
    text = str(symbol).strip()
    if number := re.fullmatch(r"'?0*(\d+?)(\.0*)?", text):
        return number[1]
    return _words.plain(text.lower()) or text


def listed(names: Sequence[str]) -> str:
    """The first few `names`, in quotes."""
    more = f" and {len(names) - MAX_LISTED:,} more" if len(names) > MAX_LISTED else ""
    return ", ".join(repr(str(name)) for name in names[:MAX_LISTED]) + more


def date_column(table: DatedTable, column: str | int | None) -> int:
    """The column that the user names, or else the only one of dates, or else that headed Date."""
    if column is not None:
        return choose_column(table._replace(date_column=-1), column, returns=False)
    dated = [
        other
        for other in range(len(table.labels))
        if other == table.date_column
        or 2 * sum(looks_like_date(row.cell(other)) for row in table.sample) > len(table.sample)
    ]
    plainest = [other for other in dated if table.plain_name(other) == "date"] or dated
    if len(plainest) > 1:
        raise DataError(
            f"Several columns hold dates: {listed([table.name(other) for other in plainest])}. "
            "Name that of the events with column=, or give its number, from 1."
        )
    return plainest[0]


def event_columns(table: DatedTable, symbol: str | int | None) -> EventColumns:
    """The role of each column. Whatever its header, one that has `symbol` names the assets."""
    free = [column for column in table.other_columns() if any(distinct_cells(table.body, column))]
    timings = [column for column in free if _holds_timings(table, column)]
    # The date of the price's reaction already allows for the timing.
    ignored = timings if "reaction" in table.plain_name(table.date_column) else []
    free = [column for column in free if column not in timings]
    kind = _headed(table, free, _KIND_HEADERS)
    free = [column for column in free if column != kind]
    asset = _symbol_column(table, free, symbol)
    free = [column for column in free if column != asset]
    # Beside symbols, a name is the company's.
    if kind is None and asset is None:
        kind = _headed(table, free, ("name",))
    unused = sorted(column for column in free + ignored if column != kind)
    for column in unused:
        if not table.labels[column] and len(words := _words_in(table, column)) > 1:
            raise DataError(
                f"Column {column + 1} has no header, and holds {listed(words)}. If those are "
                "assets, choose one with symbol=. Otherwise add a header, with 'kind' over any "
                "kinds of event."
            )
    return EventColumns([] if ignored else timings, kind, asset, unused)


def doubts(table: DatedTable, columns: EventColumns) -> list[str]:
    """A message for each unused column that seems to tell assets apart."""
    if columns.symbol is not None:
        return []
    return [
        f"The column {table.name(column)!r} holds {listed(words)}, and all their rows were read. "
        "If those are assets, choose one with symbol=. If they are kinds of event, head it 'kind'."
        for column in columns.unused
        if len(words := _words_in(table, column)) > 1 and all(map(_TICKER.fullmatch, words))
        if not _holds_timings(table, column)
    ]


def _words_in(table: DatedTable, column: int) -> list[str]:
    """The distinct cells of a column that are neither numbers nor dates."""
    return [
        cell
        for cell in distinct_cells(table.body, column)
        if cell and not looks_like_number(cell) and not looks_like_date(cell)
    ]


def _headed(table: DatedTable, columns: list[int], headers: Sequence[str]) -> int | None:
    """The column with the first of the `headers` that any of `columns` has."""
    matches = (
        column
        for header in headers
        for column in columns
        if re.fullmatch(header, table.plain_name(column))
    )
    return next(matches, None)


def _holds_timings(table: DatedTable, column: int) -> bool:
    """Whether its header says so, or else most of its cells. AMC is a symbol too."""
    header = table.plain_name(column)
    cells = [cell for row in table.sample if timing_of(cell := row.cell(column)) != ""]
    if _SYMBOL_HEADER.fullmatch(header) or any(map(looks_like_date, cells)):
        return False
    timings = sum(looks_like_time(cell) or timing_of(cell) is not None for cell in cells)
    return bool(_TIMING_HEADER.fullmatch(header)) or 2 * timings > len(cells)


def _symbol_column(table: DatedTable, columns: list[int], symbol: str | int | None) -> int | None:
    """The column that has `symbol`, or else the one whose header best says that it names assets."""
    headers = {column: table.plain_name(column) for column in columns}
    named = [column for column in columns if _SYMBOL_HEADER.fullmatch(headers[column])]
    named += [
        column
        for column, header in headers.items()
        if _words.ASSET.search(header)
        and not _NO_SYMBOL_HEADER.fullmatch(header)
        and not (_words.PRICE.search(header) or _words.OTHER.search(header))
        and not _words.RETURN.search(header)
    ]
    wanted = symbol_key(symbol)
    holding = [
        column
        for column in named + columns
        if symbol is not None and wanted in map(symbol_key, distinct_cells(table.body, column))
        # A number may also be a year or an estimate.
        if column in named or not wanted.isdecimal() or not table.labels[column]
    ]
    return next(iter(holding + named), None)
