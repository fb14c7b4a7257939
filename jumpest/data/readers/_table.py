"""Find the dated table among a file's rows, and the column of it that is wanted."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from jumpest._core._errors import DataError
from jumpest._core._escaping import printable
from jumpest._core._typing import Ints
from jumpest.data.readers import _words
from jumpest.data.readers._bulk import Bulk, Columns, IrregularError
from jumpest.data.readers._date_parts import with_whole_dates
from jumpest.data.readers._dates import looks_like_date, looks_like_time
from jumpest.data.readers._numbers import is_missing, looks_like_number
from jumpest.data.readers._rows import Row

_SAMPLE = 400
_HEADER_ROWS = 4
# Titles and headers lie within this many rows of the top.
_HEAD = 40
# A time of day as one number is HHMM, HHMMSS, or that and milliseconds.
_TO_MINUTES = 4
_TO_SECONDS = 6
_TO_MILLISECONDS = 9


class DatedTable(NamedTuple):
    """Dated rows, the rows around and among them, and the lines of each column's header.

    The values start at the line `below_header`, which is above the body if they lack dates.
    Where the column `clock` has times as numbers, the longest have `clock_digits`.
    """

    body: Sequence[Row]
    others: list[Row]
    labels: list[list[str]]
    when: int
    clock: int | None
    below_header: int
    clock_digits: int = 0

    def stamp(self, row: Row) -> str:
        """The date of a row, with its time if another column holds that."""
        time = "" if self.clock is None else row.cell(self.clock)
        return f"{row.cell(self.when)} {_with_colons(time, self.clock_digits)}".strip()

    def stamps(self, rows: Columns) -> Any:
        """The same for all the `rows`, as an Arrow array."""
        from pyarrow import compute

        if self.clock is None:
            return rows.column(self.when)
        times = rows.column(self.clock)
        if rows[0].cell(self.clock).isdecimal():
            distinct = times.unique().to_pylist()
            parted = compute.cast(
                [_with_colons(time, self.clock_digits) for time in distinct], "string"
            )
            times = parted.take(compute.index_in(times, times.unique()))
        elif compute.any(compute.utf8_is_decimal(times)).as_py():
            raise IrregularError
        return compute.utf8_trim_whitespace(
            compute.binary_join_element_wise(rows.column(self.when), times, " ")
        )

    def whole(self, bulk: Bulk) -> "DatedTable":
        """The table of the whole file, from this one of its excerpt."""
        table = self._replace(body=bulk.body(list(self.body), len(self.labels)), clock=None)
        return _with_clock(table)

    def name(self, at: int) -> str:
        """A column's header."""
        return " ".join(self.labels[at]) or f"column {at + 1}"

    @property
    def sample(self) -> Sequence[Row]:
        """Rows from all along the body."""
        return self.body[:: len(self.body) // _SAMPLE + 1]


def _with_colons(time: str, longest: int) -> str:
    """930 is 09:30, unless the column's `longest` are like 93000. It is then 00:09:30."""
    if not time.isdecimal():
        return time
    digits = max(len(time), longest)
    if digits > _TO_SECONDS:
        time = time.zfill(_TO_MILLISECONDS)
        return f"{time[:2]}:{time[2:4]}:{time[4:6]}.{time[6:]}"
    width = _TO_SECONDS if digits > _TO_MINUTES else _TO_MINUTES
    return ":".join(re.findall("..", time.zfill(width)))


def find_table(rows: list[Row], any_date: bool = False) -> DatedTable:
    """With `any_date`, whatever has digits under a header such as Date counts as one."""
    _refuse_a_bare_header(rows)
    rows = with_whole_dates(rows)
    when, counts = _date_column(rows, any_date)

    def dated(row: Row) -> bool:
        cell = row.cell(when)
        return looks_like_date(cell, counts) or (any_date and bool(re.search(r"\d.*\d", cell)))

    flags = [dated(row) for row in rows]
    # A title may hold a date too, so the table starts below the last header that precedes its bulk.
    if not (places := [at for at, flag in enumerate(flags) if flag]):
        raise DataError("Found no row with a date and a value.")
    start = next(
        (at for at in places if _has_value(rows[at], when) and not _title(rows, at, when)),
        places[0],
    )
    while start and flags[start - 1]:
        start -= 1
    body = [rows[at] for at in places if at >= start]
    others = [row for at, row in enumerate(rows) if at < start or not flags[at]]
    width = Counter(len(row.cells) for row in body[:_SAMPLE]).most_common(1)[0][0]
    spacing = min((b.line - a.line for a, b in pairwise(body[:_SAMPLE])), default=1)
    top = start
    while top and _lacks_its_date(rows[top - 1], body[0], when):
        top -= 1
    labels = _labels(rows[max(top - _HEADER_ROWS, 0) : top], width, when, spacing)
    table = DatedTable(body, others, labels, when, None, rows[top].line)
    return _with_clock(table)


def _refuse_a_bare_header(rows: list[Row]) -> None:
    """A download that found no data still has its header, and maybe a title and a footer."""
    if not rows:
        raise DataError("The file has no rows. The download may have failed.")
    if len(rows) > _HEAD:
        return
    figures = [
        row
        for row in rows
        if any(re.search(r"^\W*\d|(\d.*){4}", cell) for cell in row.cells)
        and not _words.ASSET.fullmatch(_words.plain(row.cells[0]))
    ]
    headers = [
        row for row in rows if row not in figures and _words.known_words(" ".join(row.cells))
    ]
    # A title may have a date or a number, after its label.
    if headers and all(
        row.line < headers[-1].line
        and not row.cells[0][:1].isdigit()
        and sum(bool(re.search(r"\d", cell)) for cell in row.cells) == 1
        for row in figures
    ):
        raise DataError(
            "The file has only a header, and no rows of data: there is no row with a date and a "
            "value below it. The download may have found none for its dates or its symbol."
        )


def _lacks_its_date(row: Row, first: Row, when: int) -> bool:
    """Whether a row above the body has values, and an error or a word such as Today for a date."""
    cell = row.cell(when)
    return (
        bool(cell)
        and (is_missing(cell) or bool(_words.NOW.search(_words.plain(cell))))
        and any(
            looks_like_number(text) and looks_like_number(first.cell(at))
            for at, text in enumerate(row.cells)
            if at != when
        )
    )


def _has_value(row: Row, when: int) -> bool:
    return any(looks_like_number(cell) for at, cell in enumerate(row.cells) if at != when)


def _title(rows: list[Row], at: int, when: int) -> bool:
    """Whether a dated row has no header above it, and one soon below."""

    def header(row: Row) -> bool:
        return bool(_words.DATE.search(_words.plain(row.cell(when)))) and not _has_value(row, when)

    wide = len(rows[at].cells)
    below = [row for row in rows[at + 1 : at + 4] if header(row) and len(row.cells) >= wide]
    return at < 30 and bool(below) and not any(row.cells == below[0].cells for row in rows[:at])


def _date_column(rows: list[Row], any_date: bool) -> tuple[int, bool]:
    """The column of dates, and whether they may be counts, such as epoch times."""
    sample = [row for row in rows[:_SAMPLE] if len(row.cells) > 1]
    columns = range(min(max((len(row.cells) for row in sample), default=0), 40))
    named = [
        at
        for at in columns
        if any(
            _words.DATE.search(_words.plain(row.cell(at))) or row.cell(at) == "t"
            for row in sample[:_HEAD]
        )
    ]
    for counts in (False, True):
        found = {}
        for at in columns if not counts else named or columns[:1]:
            cells = [row.cell(at) for row in sample]
            # Only its header can make a date of a number as small as a price.
            dates = [
                c
                for c in cells
                if looks_like_date(c, counts) and (at in named or not counts or len(c) > 8)
            ]
            if len(dates) >= max(sum(map(looks_like_number, cells)) * 0.9, 1):
                found[at] = len(dates), len(set(dates))
        least = max((count for count, _ in found.values()), default=0) * 0.8
        # A column that repeats one date, as an expiry does, is not the one.
        spread = max((distinct for _, distinct in found.values()), default=0) * 0.5
        likely = [
            at for at, (count, distinct) in found.items() if count >= least and distinct >= spread
        ]
        if likely and (counts or least > 0.1 * len(sample) or len(sample) < 60):
            return likely[0], counts
    if any_date and sample:
        return (named or [0])[0], False
    raise DataError(
        "Found no row with a date and a value. For dates in an unusual form, pass date_format=."
    )


def _labels(above: list[Row], width: int, when: int, spacing: int) -> list[list[str]]:
    """For each column, its cells in the header rows just above the table."""
    block: list[Row] = []
    for row in reversed(above):
        filled = sum(map(bool, row.cells))
        if block and len(row.cells) < len(block[0].cells) - 1:
            break
        # A blank line parts a title from the header, unless all rows are as far apart.
        if block and row.line < block[0].line - spacing and _tells_apart(block, when):
            break
        # Of the rows that name nothing but the dates, only the lowest belongs to the header.
        if filled > 1 or not row.cells[0] or (not block and len(row.cells) > 1):
            block.insert(0, row)
        elif block or _words.DATE.fullmatch(_words.plain(row.cells[0])) is None:
            break
    if not block:
        return [[] for _ in range(width)]
    named = max(len(row.cells) for row in block)
    dates = [
        at for at, cell in enumerate(block[-1].cells) if _words.DATE.search(_words.plain(cell))
    ]
    # R writes no header over its row names.
    shift = named == width - 1 and when - 1 == (dates or [-1])[0]
    cells = [[""] * shift + [printable(c) for c in row.cells] + [""] * named for row in block]
    for upper in cells[:-1]:
        # A merged cell names the columns to its right too.
        for at in range(when + 2, named):
            upper[at] = upper[at] or upper[at - 1]
    # A spreadsheet's error, such as #NAME?, names nothing.
    return [
        [row[at] for row in cells if not re.fullmatch(r"|#(N/A.*|[A-Z/0]+[?!])", row[at])]
        for at in range(named + shift)
    ]


def _tells_apart(block: list[Row], when: int) -> bool:
    """Whether header rows are more than a word for the dates, and one name over all the columns."""
    names = [[cell for at, cell in enumerate(row.cells) if cell and at != when] for row in block]
    return any(len(cells) == 1 or len(set(cells)) > 1 for cells in names)


def _are_times_as_numbers(cells: list[str]) -> bool:
    if not all(cell.isdecimal() for cell in cells):
        return False
    if max(map(len, cells)) <= _TO_SECONDS:
        return True
    # Longer numbers may be dates, or count from midnight or from 1970.
    form = r"([01]\d|2[0-3])[0-5]\d[0-5]\d{4}"
    are_valid = all(re.fullmatch(form, cell.zfill(_TO_MILLISECONDS)) for cell in cells)
    return are_valid and not all(map(looks_like_date, cells))


def _with_clock(table: DatedTable) -> DatedTable:
    """The table with its column of the times of day, if it has one beside the dates."""
    for at in range(len(table.labels)):
        cells = [row.cell(at) for row in table.sample]
        named = _words.plain(table.name(at)) == "time" and _are_times_as_numbers(cells)
        if (
            at != table.when
            and ":" not in table.sample[0].cell(table.when)
            and (named or all(map(looks_like_time, cells)))
        ):
            return table._replace(clock=at, clock_digits=max(map(len, cells)) if named else 0)
    return table


def choose_column(table: DatedTable, column: str | int | None, returns: bool) -> int:
    """The column that is named, or else the one that can be meant."""
    every = [at for at in range(len(table.labels)) if at not in (table.when, table.clock)]
    if isinstance(column, int):
        if column - 1 not in every:
            raise DataError(f"column={column} must be one of {[at + 1 for at in every]}.")
        return column - 1
    names = {at: table.name(at) for at in every}
    if column is None:
        found = [at for at in every if _holds_values(table, at)]
    else:
        wanted = str(column).strip()
        groups = (
            [at for at in every if names[at] == wanted],
            [at for at in every if _words.plain(names[at]) == _words.plain(wanted)],
            [at for at in every if _words.plain(wanted) in map(_words.plain, table.labels[at])],
        )
        found = next((group for group in groups if group), [])
    if not found:
        problem = "holds numbers" if column is None else f"is named {column!r}"
        raise DataError(f"No column {problem}. The columns are {list(names.values())[:50]}.")
    ranks = {at: _rank(_words.plain(names[at]), returns) for at in found}
    for at in found:
        # Alone, a last close is the close. Beside one, it is that of the day before.
        if re.match("last clos", _words.plain(names[at])):
            ranks[at] = 2
    best = [at for at in found if ranks[at] == min(ranks.values())]
    if len(found) == 1 or (len(best) == 1 and ranks[best[0]] < 9):
        return best[0]
    listed = [names[at] for at in (best if ranks[best[0]] < 9 else found)]
    raise DataError(
        f"Several columns could hold the values: {listed[:50]}. Name one with column=, or give its "
        "number, from 1."
    )


def passed_over(table: DatedTable, chosen: int) -> int | None:
    """A column whose header names the price better than that of `chosen`, if there is one."""
    ranks = [_rank(_words.plain(table.name(at)), False) for at in range(len(table.labels))]
    better = [at for at, rank in enumerate(ranks) if rank < min(ranks[chosen], 2)]
    return next((at for at in better if at != table.when and not _holds_values(table, at)), None)


def refuse_a_previous_close(
    table: DatedTable, chosen: int, body: Sequence[Row], order: Ints
) -> None:
    """Whatever its header says, a column that trails another by a row is not the latest price.

    `order` puts the rows oldest first.
    """
    rows = [body[at] for at in order[:_SAMPLE]]
    own = [row.cell(chosen) for row in rows]
    moves = [at for at in range(1, len(own)) if own[at] != own[at - 1]]
    for other in range(len(table.labels)):
        trailing = sum(own[at] == rows[at - 1].cell(other) for at in moves)
        if (
            trailing > max(0.9 * len(moves), 2)
            and _rank(_words.plain(table.name(other)), False) < 9
        ):
            raise DataError(
                f"The column {table.name(chosen)!r} repeats {table.name(other)!r} one row later, "
                "as a previous close does. Name the one to read with column=."
            )


def _holds_values(table: DatedTable, at: int) -> bool:
    cells = [cell for row in table.sample if not is_missing(cell := row.cell(at))]
    if _words.DATE.fullmatch(_words.plain(table.name(at))):
        return False
    # Some programs store 0 for every formula that they have not calculated.
    if _words.ADJUSTED.search(_words.plain(table.name(at))) and set(cells) <= {"0", "0.0"}:
        return False
    if not table.labels[at] and cells[:1] in (["0"], ["1"]) and at < table.when:
        return False
    # A close that cannot be read must be refused, and not passed over for another column.
    return sum(map(looks_like_number, cells)) > len(cells) / 2 or (
        any(re.search(r"\d", cell) for cell in cells)
        and _rank(_words.plain(table.name(at)), False) < 3
    )


def _rank(name: str, returns: bool) -> int:
    """How well a `plain` header names what is wanted: 0 is best, and 9 not at all."""
    if returns:
        return 0 if _words.RETURN.search(name) else 9
    if (
        _words.OTHER.search(name)
        or _words.RETURN.search(name)
        or re.search(r"\b(time|date|[td] 1)$", name)
    ):
        return 9
    kinds = [bool(kind.search(name)) for kind in (_words.CLOSE, _words.LAST, _words.PRICE)]
    if _words.ADJUSTED.search(name) and not re.search(r"\b(un|non|not) adj", name):
        return 0 if any(kinds) or _words.ADJUSTED.fullmatch(name.split()[-1]) else 9
    return 1 + kinds.index(True) if any(kinds) else 9
