"""Split files that hold several assets into a table for each, which any reader then takes.

A *wide* table names the assets in its header, and a *long* one in a column. A file of one asset is
named after it. A row on which an asset has no price is a holiday, and is no part of its table.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from jumpest._core._errors import DataError
from jumpest._core._typing import PathLike
from jumpest.data.readers import _words
from jumpest.data.readers._assets import names_assets
from jumpest.data.readers._bulk import IrregularError
from jumpest.data.readers._content import FileContent, distinct_cells
from jumpest.data.readers._event_columns import listed, symbol_key
from jumpest.data.readers._numbers import is_missing, looks_like_number
from jumpest.data.readers._prices import FileOptions, TablePart, likely_decimal_mark, read_file
from jumpest.data.readers._row import Row
from jumpest.data.readers._table import DatedTable

_PACKED_SUFFIXES = ".gz", ".bz2", ".xz", ".zst", ".zip"
_VALUE_WORDS = _words.CLOSE, _words.LAST, _words.PRICE, _words.ADJUSTED, _words.RETURN
# A header may join an asset and a field, as AAPL.Close and Adj Close_AAPL do.
_FIELD = r"(?:adj(?:usted)?[ ._]?)?(?:open|high|low|close)|adjusted|volume|price|last"
_JOINED_HEADERS = (
    re.compile(rf"(?P<asset>.+?)[ ._:-]+(?P<field>{_FIELD})", re.IGNORECASE),
    re.compile(rf"(?P<field>{_FIELD})[ ._:-]+(?P<asset>.+)", re.IGNORECASE),
)

_Table = tuple[FileContent, DatedTable]


class AssetTables(NamedTuple):
    """The `parts` of the assets that were asked for and found, and the names of all `seen`."""

    parts: dict[str, TablePart]
    seen: list[str]


def stem_of(path: PathLike) -> str:
    """A file's name, without the suffixes of its format and of any compression."""
    file = Path(path)
    return Path(file.stem).stem if file.suffix.lower() in _PACKED_SUFFIXES else file.stem


def match_names(wanted: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """For each `wanted` name, the `known` one that is the same, or else the only one alike."""
    alike: dict[str, list[str]] = {}
    for name in known:
        alike.setdefault(symbol_key(name), []).append(name)
    matches = {}
    for name in wanted:
        candidates = [name] if name in known else alike.get(symbol_key(name), [])
        if len(candidates) == 1:
            matches[name] = candidates[0]
    return matches


def read_asset_tables(paths: Sequence[str], names: list[str], options: FileOptions) -> AssetTables:
    """The table of each of the `names`. A file that is not needed is not read."""
    owners = {path: list(match_names(names, [stem_of(path)])) for path in paths}
    parts: dict[str, TablePart] = {}
    seen: list[str] = []
    for group in [path for path in paths if owners[path]], [p for p in paths if not owners[p]]:
        for path in group if len(parts) < len(names) else []:
            split = partial(_split, path=path, names=names, owners=owners[path])
            found = read_file(path, options, split)
            if repeated := [name for name in found.parts if name in parts]:
                raise DataError(
                    f"Both {parts[repeated[0]]} and {path} hold {repeated[0]!r}. Keep each "
                    "asset's prices in one file."
                )
            parts |= found.parts
            seen += found.seen
    return AssetTables(parts, list(dict.fromkeys(seen)))


def _split(
    content: FileContent, table: DatedTable, path: str, names: list[str], owners: list[str]
) -> tuple[AssetTables, list[str]]:
    """The assets in one file. If it names none of them, it is that of the `owners`."""
    if content.bulk:
        raise IrregularError
    content = content._replace(likely_mark=likely_decimal_mark(content, table))
    fields = _fields_by_asset(table, names)
    headed = match_names(names, fields)
    column = _symbol_column(table, names)
    rows = {} if column is None else _rows_by_symbol(table, column)
    if symbols := match_names(names, rows):
        seen = list(rows)
        tables = {name: _of_rows(content, table, rows[key]) for name, key in symbols.items()}
    elif headed:
        seen = list(fields)
        tables = {name: _of_columns(content, table, fields[key]) for name, key in headed.items()}
    else:
        is_wide = len(fields) > 1 and not all(map(_is_field, fields))
        seen = list(rows) or (list(fields) if is_wide else [stem_of(path)])
        tables = dict.fromkeys(owners, (content, table))
    parts = {
        name: TablePart(path, own_content, _without_holidays(own_table, name))
        for name, (own_content, own_table) in tables.items()
    }
    return AssetTables(parts, seen), []


def _is_field(label: str) -> bool:
    """Whether a label, such as Close or Volume, says what a column holds, and not whose it is."""
    words = _words.plain(label)
    return any(kind.search(words) for kind in (*_VALUE_WORDS, _words.OTHER))


def _symbol_column(table: DatedTable, names: list[str]) -> int | None:
    """The column of a long table that has most of the `names`, or else one headed as Ticker is."""
    scores = {}
    for column in table.other_columns():
        is_named = names_assets(table, column)
        cells = [cell for row in table.sample if not is_missing(cell := row.cell(column))]
        # A column of prices may be headed STOCK too, and a price may equal a numeric symbol.
        is_numeric = 2 * sum(map(looks_like_number, cells)) > len(cells)
        if is_numeric and not (is_named and all(cell.isalnum() for cell in cells)):
            continue
        count = len(match_names(names, set(distinct_cells(table.body, column))))
        if count or (is_named and not is_numeric):
            scores[column] = count, is_named
    return max(scores, key=scores.__getitem__, default=None)


def _rows_by_symbol(table: DatedTable, column: int) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    # One asset's symbol may be spelt in several ways. The first then stands for all.
    first_with_key: dict[str, str] = {}
    spellings = {
        symbol: first_with_key.setdefault(symbol_key(symbol), symbol)
        for symbol in distinct_cells(table.body, column)
    }
    for row in table.body:
        symbol = spellings[row.cell(column)]
        if symbol != row.cell(column):
            row = Row(row.line, [*row.cells[:column], symbol, *row.cells[column + 1 :]])
        rows.setdefault(symbol, []).append(row)
    unnamed = rows.pop("", [])
    if priced := [row for row in unnamed if any(map(looks_like_number, row.cells[column:]))]:
        raise DataError(
            f"Line {priced[0].line} has a value, and nothing under {table.name(column)!r}. Name "
            "its asset, or remove it."
        )
    return rows


def _fields_by_asset(table: DatedTable, names: list[str]) -> dict[str, dict[int, list[str]]]:
    """For each asset in the header, its columns, and what else their headers say."""
    headers = {column: table.labels[column] for column in table.other_columns()}
    headers = {column: labels for column, labels in headers.items() if labels}
    if all(len(labels) == 1 for labels in headers.values()):
        headers = {column: _unjoined(labels[0], names) for column, labels in headers.items()}

    def score(level: int) -> tuple[bool, int]:
        # LOW and OPEN are tickers too, so a level is judged by all its labels.
        labels = {each[level] for each in headers.values() if level < len(each)}
        return 2 * sum(map(_is_field, labels)) <= len(labels), len(match_names(names, labels))

    level = max(range(max(map(len, headers.values()), default=0)), key=score, default=0)
    fields: dict[str, dict[int, list[str]]] = {}
    for column, labels in headers.items():
        asset = labels[min(level, len(labels) - 1)]
        rest = labels[:level] + labels[level + 1 :]
        fields.setdefault(asset, {})[column] = rest if any(map(_is_field, rest)) else [asset]
    # The columns of one asset's bars are no assets.
    words = {_words.plain(asset) for asset in fields}
    has_range = {"high", "low"} <= words and 2 * sum(map(_is_field, words)) > len(words)
    is_one_asset = has_range or bool({"close", "adj close"} & words)
    return {} if is_one_asset else fields


def _unjoined(header: str, names: list[str]) -> list[str]:
    """The asset and the field in a header that has both, or else the header alone."""
    if header not in names and not re.fullmatch(_FIELD, header, re.IGNORECASE):
        for form in _JOINED_HEADERS:
            if parts := form.fullmatch(header):
                return [parts["asset"], parts["field"]]
    return [header]


def _of_rows(content: FileContent, table: DatedTable, rows: list[Row]) -> _Table:
    """The table of one asset's `rows`. Only the file's last line can have been cut short."""
    ended = content.ended or rows[-1].line < table.body[-1].line
    return content._replace(ended=ended), table._replace(body=rows)


def _of_columns(content: FileContent, table: DatedTable, fields: dict[int, list[str]]) -> _Table:
    """The table of the dates and of one asset's columns, which have the headers in `fields`."""
    # The empty column after a last separator takes the header of its neighbour.
    filled = {at: own for at, own in fields.items() if any(row.cell(at) for row in table.body)}
    fields = filled or fields
    label, count = Counter(map(tuple, fields.values())).most_common(1)[0]
    if count > 1:
        numbers = [column + 1 for column, labels in fields.items() if tuple(labels) == label]
        raise DataError(
            f"The columns {listed(list(map(str, numbers)))} have the same header, "
            f"{table.name(numbers[0] - 1)!r}. Remove or rename all but one."
        )
    stamps = [column for column in (table.date_column, table.time_column) if column is not None]
    kept = sorted([*stamps, *fields])
    width = len(table.labels)

    def narrowed(row: Row) -> Row:
        # A row that is too short or too long stays so, for the reader to judge.
        cells = [row.cells[column] for column in kept if column < len(row.cells)]
        return Row(row.line, cells + row.cells[width:])

    labels = [fields.get(column, table.labels[column]) for column in kept]
    for position, column in enumerate(kept):
        # DAY is a ticker too.
        if column in fields and _words.DATE.fullmatch(_words.plain(" ".join(labels[position]))):
            labels[position] = [*labels[position], "value"]
    own_table = table._replace(
        body=[narrowed(row) for row in table.body],
        others=[narrowed(row) for row in table.others],
        labels=labels,
        date_column=kept.index(table.date_column),
        time_column=None if table.time_column is None else kept.index(table.time_column),
    )
    own_content = content._replace(
        ended=content.ended or len(table.body[-1].cells) > kept[-1] + 1,
        uncalculated=tuple((n, kept.index(at)) for n, at in content.uncalculated if at in kept),
    )
    return own_content, own_table


def _without_holidays(table: DatedTable, name: str) -> DatedTable:
    """One asset's table, without the rows that have no price."""
    others = table.other_columns()
    priced = [
        column
        for column in others
        if any(kind.search(table.plain_name(column)) for kind in _VALUE_WORDS)
    ]
    columns = priced or others
    rows = [row for row in table.body if not all(is_missing(row.cell(at)) for at in columns)]
    if not rows:
        raise DataError(
            f"Every price of {name!r} is missing. Give a file with dates on which it traded."
        )
    return table._replace(body=rows)
