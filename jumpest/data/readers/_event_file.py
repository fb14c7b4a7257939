"""Read the dates of scheduled events from a file, as a frame that `events=` accepts.

The file is a bare list of dates or time stamps, or a table that may also have columns for the
timing, the kind of event and the symbol. Its rows may come in any order. A row that is left out is
counted in the report of the reading, and a row that cannot be read is refused.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._escaping import printable
from jumpest._core._typing import PathLike
from jumpest.data._series import format_label
from jumpest.data.readers import _event_columns
from jumpest.data.readers._content import FileContent, cells_of, distinct_cells, lines_of
from jumpest.data.readers._dates import Dates, parse_with_format, read_dates
from jumpest.data.readers._event_columns import (
    AFTER,
    BEFORE,
    EventColumns,
    listed,
    symbol_key,
    timing_of,
)
from jumpest.data.readers._formats import naming_file_in_errors, read_rows
from jumpest.data.readers._lines import format_lines
from jumpest.data.readers._prices import FileOptions
from jumpest.data.readers._row import Row
from jumpest.data.readers._stamps import CLOCK, looks_like_date, looks_like_time, parse_stamp
from jumpest.data.readers._table import DatedTable, find_table
from jumpest.data.readers._words import DATE, month, plain

# A year of two digits lies at most this far in the future.
_MAX_YEARS_AHEAD = 10
_COMPRESSED_SUFFIX = re.compile(r"(\.tar)?\.(gz|bz2|xz|zst|zip|tar)$", re.IGNORECASE)
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)(s|nes|rs|ur)?(day)?")
# A title with a date lies within this many rows of the top.
_MAX_TITLE_ROWS = 5


class _Choice(NamedTuple):
    """What the user says of a file's events. `stem` names those that have no other name."""

    name: str | None
    stem: str
    column: str | int | None
    wall_clock: bool


def read_event_file(
    path: PathLike,
    name: str | None = None,
    column: str | int | None = None,
    *,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    symbol: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    wall_clock: bool = True,
) -> pd.DataFrame:
    """The events in a file, oldest first, in the columns `date`, `timing` and `kind`.

    A `name` that is one of the file's kinds keeps that kind, and any other names all the events.
    With neither a name nor kinds, they are named after the file. `column` is that of the dates.
    `symbol` chooses an asset, if the file names any. With `wall_clock`, times stay as they are
    written, and only a file that is all in UTC keeps its zone. Otherwise times with a zone are
    converted to UTC.

    ``attrs["reading"]`` says on one line how the file was read, and ``attrs["has_symbols"]``
    whether it names assets.
    """
    options = FileOptions(dayfirst, date_format, symbol=symbol, encoding=encoding, sheet=sheet)
    stem = PurePath(_COMPRESSED_SUFFIX.sub("", PurePath(path).name)).stem
    with naming_file_in_errors(path):
        content = read_rows(path, encoding, sheet)
        try:
            events, messages = _extract(content, _Choice(name, stem, column, wall_clock), options)
        except DataError as error:
            raise DataError(f"{error}{content.formula_note()}") from None
    for message in messages:
        warn(f"{path}: {message}", DataWarning)
    return events


def read_event_symbols(
    path: PathLike,
    column: str | int | None = None,
    *,
    date_format: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> list[str] | None:
    """The assets in a file of events, or None if it has no column that is headed as theirs."""
    with naming_file_in_errors(path):
        content = read_rows(path, encoding, sheet)
        table = _find_events_table(content, _is_bare_list(content, date_format), date_format)
        table = table._replace(date_column=_event_columns.date_column(table, column))
        table, _, _ = _with_all_rows(table, date_format)
        symbols = _event_columns.event_columns(table, None).symbol
    return None if symbols is None else list(distinct_cells(table.body, symbols))


def _extract(
    content: FileContent, choice: _Choice, options: FileOptions
) -> tuple[pd.DataFrame, list[str]]:
    """The events, with the report in their `attrs`, and the messages of any warnings."""
    is_list = _is_bare_list(content, options.date_format)
    table = _find_events_table(content, is_list, options.date_format)
    table = table._replace(date_column=_event_columns.date_column(table, choice.column))
    table, titles, footers = _with_all_rows(table, options.date_format)
    columns = _event_columns.event_columns(table, options.symbol)
    messages = _event_columns.doubts(table, columns)
    if formulas := content.formula_note():
        messages.append(f"Some cells are lost.{formulas}")

    rows, symbol_notes = _rows_of_symbol(table, columns, options.symbol)
    rows, kinds, kind_notes = _rows_and_kinds(table, columns, rows, choice)
    dates = _read_stamps(table, columns, rows, options, choice.wall_clock)
    timings = _read_timings(columns, rows)
    events = pd.DataFrame({"date": dates.values, "timing": timings, "kind": kinds})
    is_repeat = events.duplicated().to_numpy()
    events = events[~is_repeat].sort_values("date", kind="stable", ignore_index=True)

    form = content.form.partition(" separated by")[0] if is_list else content.form
    skipped = {
        "a title": titles,
        "a note or a repeated header": footers,
        "a repeated event": lines_of(rows)[is_repeat].tolist(),
    }
    notes = [
        f"Read {_describe_kinds(events)}, from {format_label(events['date'].iloc[0])} to "
        f"{format_label(events['date'].iloc[-1])}, in {form}.",
        f"Dates: {table.name(table.date_column)!r} ({dates.form}).",
        *_describe_timings(table, columns, events),
        *symbol_notes,
        *kind_notes,
        *(f"Skipped as {why}: {format_lines(lines)}." for why, lines in skipped.items() if lines),
    ]
    if columns.unused:
        notes.append(f"Not used: {listed([table.name(column) for column in columns.unused])}.")
    events.attrs = {"reading": " ".join(notes), "has_symbols": columns.symbol is not None}
    return events, messages


def _is_date(cell: str, date_format: str | None, allow_counts: bool = False) -> bool:
    if looks_like_date(cell, allow_counts):
        return True
    return date_format is not None and not parse_with_format([cell], date_format).hasnans


def _is_bare_list(content: FileContent, date_format: str | None) -> bool:
    """Whether each line is one date, which a space or a comma inside it may have cut up."""
    if not content.separator:
        return False

    def is_whole_date(row: Row) -> bool:
        text = _joined(row, content.separator)
        # A date may start with a weekday or a month, but any other word is a symbol or a kind.
        first = plain(row.cells[0])
        is_label = first.isalpha() and not _WEEKDAY.fullmatch(first)
        if is_label and (month(first) is None or not row.cell(1)[:1].isdecimal()):
            return False
        return _is_date(text, date_format)

    rest = [row for row in content.rows if not is_whole_date(row)]
    in_columns = sum(any(map(looks_like_date, row.cells)) for row in rest)
    has_header = any(len(row.cells) > 1 and DATE.fullmatch(plain(row.cells[0])) for row in rest)
    if content.separator not in " :" and (in_columns or has_header):
        return False
    return 2 * in_columns < len(content.rows) - len(rest)


def _joined(row: Row, separator: str) -> str:
    """The text of a row that was cut at each `separator`."""
    glue = separator if separator in " :" else f"{separator} "
    return glue.join(filter(None, row.cells))


def _find_events_table(content: FileContent, is_list: bool, date_format: str | None) -> DatedTable:
    """The table, found as one of prices is, although it may have one column and no number."""
    rows = content.rows
    if is_list:
        rows = [Row(row.line, [_joined(row, content.separator)]) for row in rows]
    first = _after_dated_titles(rows)
    padded = [Row(row.line, row.cells + [""] * (2 - len(row.cells))) for row in rows]
    try:
        table = find_table(padded[first:], date_format is not None)
    except DataError as error:
        raise DataError(str(error).replace("a date and a value", "a date")) from None
    return table._replace(others=padded[:first] + table.others, time_column=None)


def _after_dated_titles(rows: list[Row]) -> int:
    """The position of a header that has a title such as "As of, 2024-05-02" above it, or 0."""
    for position, row in enumerate(rows[: min(_MAX_TITLE_ROWS, len(rows) - 1)]):
        is_header = any(DATE.search(plain(cell)) for cell in row.cells)
        if is_header and not re.search(r"\d", "".join(row.cells)):
            dated = [title for title in rows[:position] if any(map(looks_like_date, title.cells))]
            are_labelled = all(not looks_like_date(title.cells[0]) for title in dated)
            return position if len(dated) == 1 and are_labelled else 0
    return 0


def _with_all_rows(
    table: DatedTable, date_format: str | None
) -> tuple[DatedTable, list[int], list[int]]:
    """The table with every row that may be an event, and the lines of its titles and its notes.

    Such a row may lack its date. It is refused later, unless it is of another asset or kind.
    """
    above = [row for row in table.others if row.line < table.below_header]
    header = above.pop() if above and any(table.labels) else None
    top = header or (above[-1] if above else None)
    if top and _is_mistyped_event(top, table):
        raise _no_date_error(top, table.date_column)
    is_dated = partial(_is_date, date_format=date_format, allow_counts=True)
    last = table.body[-1].line
    body = list(table.body)
    notes = []
    for row in table.others:
        if row.line < table.below_header:
            continue
        filled = list(filter(None, row.cells))
        # A footer is a sentence, or a label and its value, with no digit where a date would start.
        is_footer = row.line > last and bool(re.search(r"[^\W\d]{2}(:| \S)", filled[0]))
        is_footer &= len(filled) == 1 or filled[0].endswith(":")
        is_footer &= not filled[0][0].isdecimal() and not is_dated(row.cell(table.date_column))
        if is_footer or filled[0].startswith("# ") or (header and row.cells == header.cells):
            notes.append(row.line)
        else:
            body.append(row)
    width = len(table.labels)
    if wide := [row for row in body if any(row.cells[width:])]:
        raise DataError(
            f"Line {wide[0].line} has more fields than the table's {width}: {wide[0].cells[:8]}. A "
            "cell may hold the separator. Correct that line."
        )
    return table._replace(body=sorted(body)), [row.line for row in above], notes


def _is_mistyped_event(row: Row, table: DatedTable) -> bool:
    """Whether the row above the first date is an event with a bad date, and not a header."""
    cell = row.cell(table.date_column)
    if DATE.search(plain(cell)):
        return False
    recurs = any(
        text in distinct_cells(table.body, column) for column, text in enumerate(row.cells) if text
    )
    return recurs or bool(re.search(r"^\d|\d\D+\d", cell))


def _no_date_error(row: Row, date_column: int) -> DataError:
    cell = row.cell(date_column)
    problem = f"has {cell!r}, which is not a date" if cell else "has no date"
    return DataError(f"Line {row.line} {problem}. Correct or remove it.")


def _refuse_empty_cells(rows: Sequence[Row], column: int, what: str, remedy: str) -> None:
    if empty := [row.line for row in rows if not row.cell(column)]:
        raise DataError(f"Line {empty[0]} has no {what}. Fill it in, or {remedy}.")


def _rows_of_symbol(
    table: DatedTable, columns: EventColumns, symbol: str | int | None
) -> tuple[list[Row], list[str]]:
    """The rows of the one asset, and any sentence for the report."""
    column = columns.symbol
    if column is None:
        return list(table.body), []
    remedy = "move the events that concern every asset to a file of their own"
    _refuse_empty_cells(table.body, column, "symbol", remedy)
    spellings = distinct_cells(table.body, column)
    keys = {cell: symbol_key(cell) for cell in spellings}
    symbols = list({key: cell for cell, key in keys.items()}.values())
    found = f"The column {table.name(column)!r} has {listed(symbols)}"
    if symbol is None and len(symbols) > 1:
        raise DataError(
            f"The events are those of {len(symbols):,} assets. {found}. Choose one, as with "
            f"symbol={symbols[0]!r}."
        )
    wanted = symbol_key(symbols[0] if symbol is None else symbol)
    rows = [row for row in table.body if keys[row.cell(column)] == wanted]
    if not rows:
        raise DataError(f"No row has the symbol {symbol!r}. {found}. Choose one with symbol=.")
    note = f"Symbol: {rows[0].cell(column)!r}"
    if others := len(table.body) - len(rows):
        note += f", without the {_counted(others, 'row')} of other symbols"
    return rows, [f"{note}."]


def _rows_and_kinds(
    table: DatedTable, columns: EventColumns, rows: list[Row], choice: _Choice
) -> tuple[list[Row], list[str], list[str]]:
    """The rows of the chosen kinds, the name of each one's event, and any sentence to report."""
    column = columns.kind
    name = choice.name
    if column is None:
        return rows, [name or choice.stem] * len(rows), []
    cells = [unicodedata.normalize("NFKC", printable(cell)) for cell in cells_of(rows, column)]
    source = f"Kinds: {table.name(column)!r}"
    if name is None:
        _refuse_empty_cells(rows, column, "kind of event", "give all the events one name")
        # A kind keeps its first spelling.
        spellings = {cell.casefold(): cell for cell in reversed(cells)}
        return rows, [spellings[cell.casefold()] for cell in cells], [f"{source}."]
    wanted = unicodedata.normalize("NFKC", name).casefold()
    kept = [row for row, cell in zip(rows, cells, strict=True) if cell.casefold() == wanted]
    if not kept:
        kinds = listed(distinct_cells(rows, column))
        return rows, [name] * len(rows), [f"{source} has {kinds}, all taken for {name!r}."]
    if others := len(rows) - len(kept):
        source += f", without the {_counted(others, 'row')} of other kinds"
    return kept, [name] * len(kept), [f"{source}."]


def _read_stamps(
    table: DatedTable,
    columns: EventColumns,
    rows: list[Row],
    options: FileOptions,
    wall_clock: bool,
) -> Dates:
    """The date of each of the `rows`, with any time of day that its cell or another has."""
    is_dated = partial(_is_date, date_format=options.date_format, allow_counts=True)
    dated = [row for row in table.body if is_dated(row.cell(table.date_column))]
    positions = {row.line: position for position, row in enumerate(dated)}
    if undated := [row for row in rows if row.line not in positions]:
        if options.date_format is None:
            raise _no_date_error(undated[0], table.date_column)
        # Its error names the format.
        read_dates(
            [undated[0].cell(table.date_column)], [undated[0].line], None, options.date_format
        )
    # The rows of other assets and kinds help to tell the day from the month.
    days = _read_days(cells_of(dated, table.date_column), lines_of(dated).tolist(), options)
    stamps = days.values[[positions[row.line] for row in rows]]
    clocks = [_clock(row, table.date_column, columns.timings, options.date_format) for row in rows]
    has_clock = [clock is not None for clock in clocks]
    seconds = [clock[0] if clock else 0.0 for clock in clocks]
    stamps = stamps.where([not has for has in has_clock], stamps.normalize())
    stamps += pd.to_timedelta(seconds, unit="s")
    zones = {row.line: clock[1] for row, clock in zip(rows, clocks, strict=True) if clock}
    is_utc = days.form.endswith("UTC") or set(zones.values()) == {0}
    if stamps.tz is not None or is_utc:
        form = days.form if days.form.endswith("UTC") else f"{days.form}, in UTC"
        return Dates(stamps if stamps.tz else stamps.tz_localize("UTC"), form)
    offsets = {line: zone for line, zone in zones.items() if isinstance(zone, int | float)}
    if offsets and (not wall_clock or 0 in offsets.values()):
        _refuse_missing_offsets(zones, offsets)
    if wall_clock or not offsets:
        has_zones = any(zone is not None for zone in zones.values())
        return Dates(stamps, f"{days.form}, in local time as written" if has_zones else days.form)
    hours = pd.to_timedelta([offsets.get(row.line, 0) for row in rows], unit="h")
    return Dates((stamps - hours).tz_localize("UTC"), f"{days.form}, in UTC")


def _refuse_missing_offsets(
    zones: dict[int, float | str | None], offsets: dict[int, float]
) -> None:
    if unknown := [line for line in zones if line not in offsets]:
        raise DataError(
            f"The time on line {next(iter(offsets))} has an offset from UTC, and that on line "
            f"{unknown[0]} has none. Write all of them in one way."
        )


def _read_days(cells: list[str], lines: list[int], options: FileOptions) -> Dates:
    """The dates in `cells`. A time of day that is written as on a clock is read apart."""
    if options.date_format is not None:
        return read_dates(cells, lines, None, options.date_format)
    texts = [cell[: clock.start()] if (clock := CLOCK.search(cell)) else cell for cell in cells]
    texts = [
        text if looks_like_date(text) else cell for text, cell in zip(texts, cells, strict=True)
    ]
    for line, text in zip(lines, texts, strict=True):
        if (stamp := parse_stamp(text, True)) and stamp.day.style == "months":
            raise DataError(f"Line {line}: {text!r} is a month. Give each event its day.")
    days = read_dates(texts, lines, options.dayfirst, max_years_ahead=_MAX_YEARS_AHEAD)
    # Only their order shows where the year of dates such as 24-05-02 is, and events may have none.
    is_sorted = days.values.is_monotonic_increasing or days.values.is_monotonic_decreasing
    if not is_sorted and options.dayfirst is None:
        year_first = parse_with_format([text.replace("/", "-") for text in texts], "%y-%m-%d")
        if not year_first.hasnans and not year_first.equals(days.values):
            raise DataError(
                f"Dates such as {cells[0]!r} could start or end with the year. Pass date_format=, "
                "such as '%y-%m-%d'."
            )
    return Dates(days.values.tz_localize(None), days.form)


def _clock(
    row: Row, date_column: int, timing_columns: list[int], date_format: str | None
) -> tuple[float, float | str | None] | None:
    """A row's time of day in seconds and its zone, from beside its date or from another column."""
    cells = [row.cell(column) for column in timing_columns if looks_like_time(row.cell(column))]
    texts = [f"2000-01-01 {cell}" for cell in cells]
    stamps = [parse_stamp(text) for text in texts]
    if None in stamps:
        raise DataError(f"Line {row.line}: {cells[stamps.index(None)]!r} is not a time of day.")
    if date_format is None:
        stamps.append(parse_stamp(row.cell(date_column), True))
    # Programs write a date alone as midnight.
    timed = [stamp for stamp in stamps if stamp and (stamp.seconds or stamp.zone is not None)]
    timed = [stamp for stamp in timed if stamp.seconds] or timed
    if len({stamp.seconds for stamp in timed}) > 1:
        raise DataError(f"Line {row.line} has two times of day: {row.cells[:8]}. Keep one.")
    return (timed[0].seconds, timed[0].zone) if timed else None


def _read_timings(columns: EventColumns, rows: list[Row]) -> list[str]:
    """For each row, "before" or "after" the close, or "" if no word says which."""
    timings = []
    for row in rows:
        cells = [row.cell(column) for column in columns.timings]
        words = {cell: timing_of(cell) for cell in cells if not looks_like_time(cell)}
        if unknown := [cell for cell, timing in words.items() if timing is None]:
            raise DataError(
                f"Line {row.line} has the timing {unknown[0]!r}. It must be 'before' or 'after' "
                "the close, 'BMO' or 'AMC', a time such as '16:30', or empty."
            )
        if {BEFORE, AFTER} <= set(words.values()):
            raise DataError(f"Line {row.line} has two timings: {list(words)}. Keep one.")
        timings.append(next(filter(None, words.values()), ""))
    return timings


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _describe_kinds(events: pd.DataFrame) -> str:
    counts = Counter(events["kind"])
    total = _counted(len(events), "event")
    if len(counts) == 1:
        return f"{total} {next(iter(counts))!r}"
    shown = counts.most_common(_event_columns.MAX_LISTED)
    kinds = ", ".join(f"{count:,} {kind!r}" for kind, count in shown)
    return f"{total} ({kinds}{', ...' if len(shown) < len(counts) else ''})"


def _describe_timings(table: DatedTable, columns: EventColumns, events: pd.DataFrame) -> list[str]:
    is_timed = events["date"] != events["date"].dt.normalize()
    has_no_word = events["timing"] == ""
    counts = {
        "before the close": (events["timing"] == BEFORE).sum(),
        "after the close": (events["timing"] == AFTER).sum(),
        "by the time of day": (has_no_word & is_timed).sum(),
        "with none": (has_no_word & ~is_timed).sum(),
    }
    if not columns.timings and not is_timed.any():
        return ["Timing: none, so each moves the return of its own date."]
    names = listed([table.name(column) for column in columns.timings or [table.date_column]])
    described = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return [f"Timing: {names} ({described})."]
