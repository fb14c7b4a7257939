"""Find the dated table among a file's rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from jumpest._core._errors import DataError
from jumpest._core._escaping import printable
from jumpest.data.readers import _words
from jumpest.data.readers._bulk import Bulk, ColumnarRows, IrregularError
from jumpest.data.readers._date_parts import join_date_parts
from jumpest.data.readers._numbers import is_missing, looks_like_number
from jumpest.data.readers._row import Row
from jumpest.data.readers._stamps import looks_like_date, looks_like_time

if TYPE_CHECKING:
    import pyarrow

SAMPLE_ROWS = 400
_MAX_HEADER_ROWS = 4
# Titles and headers lie within this many rows of the top.
_HEAD_ROWS = 40
# A title with a date lies within this many rows of the top, and this many above its header.
_MAX_TITLE_ROWS = 30
_MAX_ROWS_TO_HEADER = 3
# Dates are sought in this many columns.
_MAX_DATE_COLUMNS = 40
# A column of dates has this many of them for each cell that is a number.
_MIN_DATES_PER_NUMBER = 0.9
# It has these shares of the dates, and of the distinct dates, of the column that has most.
_MIN_SHARE_OF_DATES = 0.8
_MIN_SHARE_OF_DISTINCT_DATES = 0.5
# In a sample that is not short, dates fill at least this share of the rows.
_MIN_SHARE_OF_ROWS = 0.1
_SHORT_SAMPLE_ROWS = 60
# A number with no more characters than this could be a price.
_MAX_PRICE_LENGTH = 8
# A time of day as one number is HHMM, HHMMSS, or that and milliseconds.
_DIGITS_TO_MINUTES = 4
_DIGITS_TO_SECONDS = 6
_DIGITS_TO_MILLISECONDS = 9


class DatedTable(NamedTuple):
    """Dated rows, the rows around and among them, and the lines of each column's header.

    The values start at the line `below_header`, which is above the body if they lack dates.
    If `time_column` has times as numbers, the longest have `time_digits`.
    """

    body: Sequence[Row]
    others: list[Row]
    labels: list[list[str]]
    date_column: int
    time_column: int | None
    below_header: int
    time_digits: int = 0

    def stamp(self, row: Row) -> str:
        """The date of a row, with its time if another column holds that."""
        time = "" if self.time_column is None else row.cell(self.time_column)
        return f"{row.cell(self.date_column)} {_with_colons(time, self.time_digits)}".strip()

    def stamps(self, rows: ColumnarRows) -> "pyarrow.ChunkedArray":
        """The date and time of each of the `rows`, as `stamp` gives them."""
        from pyarrow import compute

        if self.time_column is None:
            return rows.column(self.date_column)
        times = rows.column(self.time_column)
        if rows[0].cell(self.time_column).isdecimal():
            distinct = times.unique().to_pylist()
            with_colons = compute.cast(
                [_with_colons(time, self.time_digits) for time in distinct], "string"
            )
            times = with_colons.take(compute.index_in(times, times.unique()))
        elif compute.any(compute.utf8_is_decimal(times)).as_py():
            raise IrregularError
        return compute.utf8_trim_whitespace(
            compute.binary_join_element_wise(rows.column(self.date_column), times, " ")
        )

    def with_full_body(self, bulk: Bulk) -> "DatedTable":
        """Extend this table, which was found in the excerpt of `bulk`, to the whole file."""
        table = self._replace(body=bulk.body(list(self.body), len(self.labels)), time_column=None)
        return _with_time_column(table)

    def name(self, column: int) -> str:
        """A column's header."""
        return " ".join(self.labels[column]) or f"column {column + 1}"

    def plain_name(self, column: int) -> str:
        """A column's header in the form that the patterns of `_words` match."""
        return _words.plain(self.name(column))

    def other_columns(self) -> list[int]:
        """The columns that hold neither the dates nor the times of day."""
        return [
            column
            for column in range(len(self.labels))
            if column not in (self.date_column, self.time_column)
        ]

    @property
    def sample(self) -> Sequence[Row]:
        """Rows from all along the body."""
        return self.body[:: len(self.body) // SAMPLE_ROWS + 1]


def _with_colons(time: str, longest: int) -> str:
    """Put colons into a time that is written as one number.

    930 is 09:30, unless the column's `longest` are like 93000. It is then 00:09:30.
    """
    if not time.isdecimal():
        return time
    digits = max(len(time), longest)
    if digits > _DIGITS_TO_SECONDS:
        time = time.zfill(_DIGITS_TO_MILLISECONDS)
        return f"{time[:2]}:{time[2:4]}:{time[4:6]}.{time[6:]}"
    width = _DIGITS_TO_SECONDS if digits > _DIGITS_TO_MINUTES else _DIGITS_TO_MINUTES
    return ":".join(re.findall("..", time.zfill(width)))


def find_table(rows: list[Row], any_date: bool = False) -> DatedTable:
    """Find the dated rows and their header.

    With `any_date`, any cell with digits under a header such as Date counts as a date.
    """
    _refuse_a_bare_header(rows)
    rows = join_date_parts(rows)
    date_column, allow_counts = _find_date_column(rows, any_date)

    def has_date(row: Row) -> bool:
        cell = row.cell(date_column)
        return looks_like_date(cell, allow_counts) or (
            any_date and bool(re.search(r"\d.*\d", cell))
        )

    is_dated = [has_date(row) for row in rows]
    # A title may hold a date too, so the table starts below the last header that precedes the rest.
    if not (dated_rows := [position for position, dated in enumerate(is_dated) if dated]):
        raise DataError("Found no row with a date and a value.")
    start = next(
        (
            position
            for position in dated_rows
            if _has_value(rows[position], date_column)
            and not _is_title(rows, position, date_column)
        ),
        dated_rows[0],
    )
    while start and is_dated[start - 1]:
        start -= 1
    body = [rows[position] for position in dated_rows if position >= start]
    others = [
        row for position, row in enumerate(rows) if position < start or not is_dated[position]
    ]
    width = Counter(len(row.cells) for row in body[:SAMPLE_ROWS]).most_common(1)[0][0]
    spacing = min((b.line - a.line for a, b in pairwise(body[:SAMPLE_ROWS])), default=1)
    first_value_row = start
    while first_value_row and _lacks_its_date(rows[first_value_row - 1], body[0], date_column):
        first_value_row -= 1
    labels = _column_labels(
        rows[max(first_value_row - _MAX_HEADER_ROWS, 0) : first_value_row],
        width,
        date_column,
        spacing,
    )
    table = DatedTable(body, others, labels, date_column, None, rows[first_value_row].line)
    return _with_time_column(table)


def _refuse_a_bare_header(rows: list[Row]) -> None:
    """Refuse a download that found no data. It has a header, and maybe a title and a footer."""
    if not rows:
        raise DataError("The file has no rows. The download may have failed.")
    if len(rows) > _HEAD_ROWS:
        return
    numeric_rows = [
        row
        for row in rows
        if any(re.search(r"^\W*\d|(\d.*){4}", cell) for cell in row.cells)
        and not _words.ASSET.fullmatch(_words.plain(row.cells[0]))
    ]
    headers = [
        row
        for row in rows
        if row not in numeric_rows and _words.count_header_words(" ".join(row.cells))
    ]
    # A title may have a date or a number, after its label.
    if headers and all(
        row.line < headers[-1].line
        and not row.cells[0][:1].isdigit()
        and sum(bool(re.search(r"\d", cell)) for cell in row.cells) == 1
        for row in numeric_rows
    ):
        raise DataError(
            "The file has only a header, and no rows of data: there is no row with a date and a "
            "value below it. The download may have found none for its dates or its symbol."
        )


def _lacks_its_date(row: Row, first: Row, date_column: int) -> bool:
    """Whether a row above the body has values, and an error or a word such as Today for a date."""
    cell = row.cell(date_column)
    return (
        bool(cell)
        and (is_missing(cell) or bool(_words.NOW.search(_words.plain(cell))))
        and any(
            looks_like_number(text) and looks_like_number(first.cell(column))
            for column, text in enumerate(row.cells)
            if column != date_column
        )
    )


def _has_value(row: Row, date_column: int) -> bool:
    return any(
        looks_like_number(cell) for column, cell in enumerate(row.cells) if column != date_column
    )


def _is_title(rows: list[Row], position: int, date_column: int) -> bool:
    """Whether a dated row has no header above it, and one soon below."""

    def is_header(row: Row) -> bool:
        return bool(_words.DATE.search(_words.plain(row.cell(date_column)))) and not _has_value(
            row, date_column
        )

    width = len(rows[position].cells)
    below = [
        row
        for row in rows[position + 1 : position + 1 + _MAX_ROWS_TO_HEADER]
        if is_header(row) and len(row.cells) >= width
    ]
    return (
        position < _MAX_TITLE_ROWS
        and bool(below)
        and not any(row.cells == below[0].cells for row in rows[:position])
    )


def _find_date_column(rows: list[Row], any_date: bool) -> tuple[int, bool]:
    """The column of dates, and whether they may be counts, such as epoch times."""
    sample = [row for row in rows[:SAMPLE_ROWS] if len(row.cells) > 1]
    columns = range(min(max((len(row.cells) for row in sample), default=0), _MAX_DATE_COLUMNS))
    named = [
        column
        for column in columns
        if any(
            _words.DATE.search(_words.plain(row.cell(column))) or row.cell(column) == "t"
            for row in sample[:_HEAD_ROWS]
        )
    ]
    for allow_counts in (False, True):
        date_counts = {}
        candidates: Sequence[int] = columns
        if allow_counts:
            candidates = named or columns[:1]
        for column in candidates:
            cells = [row.cell(column) for row in sample]
            # Only its header can make a date of a number as small as a price.
            dates = [
                cell
                for cell in cells
                if looks_like_date(cell, allow_counts)
                and (column in named or not allow_counts or len(cell) > _MAX_PRICE_LENGTH)
            ]
            if len(dates) >= max(sum(map(looks_like_number, cells)) * _MIN_DATES_PER_NUMBER, 1):
                date_counts[column] = len(dates), len(set(dates))
        min_count = (
            max((count for count, _ in date_counts.values()), default=0) * _MIN_SHARE_OF_DATES
        )
        # A column that repeats one date, as an expiry does, is not the one.
        min_distinct = (
            max((distinct for _, distinct in date_counts.values()), default=0)
            * _MIN_SHARE_OF_DISTINCT_DATES
        )
        likely = [
            column
            for column, (count, distinct) in date_counts.items()
            if count >= min_count and distinct >= min_distinct
        ]
        if likely and (
            allow_counts
            or min_count > _MIN_SHARE_OF_ROWS * len(sample)
            or len(sample) < _SHORT_SAMPLE_ROWS
        ):
            return likely[0], allow_counts
    if any_date and sample:
        return (named or [0])[0], False
    raise DataError(
        "Found no row with a date and a value. For dates in an unusual form, pass date_format=."
    )


def _column_labels(above: list[Row], width: int, date_column: int, spacing: int) -> list[list[str]]:
    """For each column, its cells in the header rows just above the table."""
    block: list[Row] = []
    for row in reversed(above):
        filled = sum(map(bool, row.cells))
        if block and len(row.cells) < len(block[0].cells) - 1:
            break
        # A blank line parts a title from the header, unless all rows are as far apart.
        if (
            block
            and row.line < block[0].line - spacing
            and _distinguishes_columns(block, date_column)
        ):
            break
        # Of the rows that name nothing but the dates, only the lowest belongs to the header.
        if filled > 1 or not row.cells[0] or (not block and len(row.cells) > 1):
            block.insert(0, row)
        elif block or _words.DATE.fullmatch(_words.plain(row.cells[0])) is None:
            break
    if not block:
        return [[] for _ in range(width)]
    header_width = max(len(row.cells) for row in block)
    date_headers = [
        column
        for column, cell in enumerate(block[-1].cells)
        if _words.DATE.search(_words.plain(cell))
    ]
    # R writes no header over its row names.
    date_header = date_headers[0] if date_headers else -1
    has_row_names = header_width == width - 1 and date_header == date_column - 1
    padding = [""] if has_row_names else []
    cells = [
        padding + [printable(cell) for cell in row.cells] + [""] * header_width for row in block
    ]
    for upper in cells[:-1]:
        # A merged cell names the columns to its right too.
        for column in range(date_column + 2, header_width):
            upper[column] = upper[column] or upper[column - 1]
    # A spreadsheet's error, such as #NAME?, names nothing.
    return [
        [row[column] for row in cells if not re.fullmatch(r"|#(N/A.*|[A-Z/0]+[?!])", row[column])]
        for column in range(header_width + len(padding))
    ]


def _distinguishes_columns(block: list[Row], date_column: int) -> bool:
    """Whether header rows are more than a word for the dates, and one name over all the columns."""
    names = [
        [cell for column, cell in enumerate(row.cells) if cell and column != date_column]
        for row in block
    ]
    return any(len(cells) == 1 or len(set(cells)) > 1 for cells in names)


def _are_times_as_numbers(cells: list[str]) -> bool:
    if not all(cell.isdecimal() for cell in cells):
        return False
    if max(map(len, cells)) <= _DIGITS_TO_SECONDS:
        return True
    # Longer numbers may be dates, or count from midnight or from 1970.
    form = r"([01]\d|2[0-3])[0-5]\d[0-5]\d{4}"
    are_valid = all(re.fullmatch(form, cell.zfill(_DIGITS_TO_MILLISECONDS)) for cell in cells)
    return are_valid and not all(map(looks_like_date, cells))


def _with_time_column(table: DatedTable) -> DatedTable:
    """The table with its column of the times of day, if it has one beside the dates."""
    for column in range(len(table.labels)):
        cells = [row.cell(column) for row in table.sample]
        are_numbers = table.plain_name(column) == "time" and _are_times_as_numbers(cells)
        if (
            column != table.date_column
            and ":" not in table.sample[0].cell(table.date_column)
            and (are_numbers or all(map(looks_like_time, cells)))
        ):
            return table._replace(
                time_column=column, time_digits=max(map(len, cells)) if are_numbers else 0
            )
    return table
