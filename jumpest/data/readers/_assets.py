"""Keep one asset of a file that has several, and one row for each of its dates."""

import functools
import math
import numbers
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Flags
from jumpest.data._series import format_label
from jumpest.data.readers import _words
from jumpest.data.readers._content import cells_of, distinct_cells, lines_of, select_rows
from jumpest.data.readers._numbers import is_missing, looks_like_number
from jumpest.data.readers._row import Row
from jumpest.data.readers._table import DatedTable

# A column tells assets apart if it leaves no more than this share of the repeated dates.
_MAX_UNEXPLAINED_SHARE = 0.1
# Assets come and go, so there may be this many times as many as the fullest date has.
_MAX_LABELS_PER_ROW = 2
# Two records of one price differ by less than this, in logs. Two assets' prices seldom do.
_MAX_REVISION = 0.05
# Values can show two assets only if this many dates are repeated.
_MIN_SHARED_DATES = 3
_MAX_LISTED_SYMBOLS = 6


def _normalised_symbol(symbol: object) -> str:
    """A symbol in a standard form, in which 600, 000600, '000600 and 600.0 are equal."""
    text = str(symbol).strip().lstrip("'")
    if match := re.fullmatch(r"(\d{1,30})(\.0*)?", text):
        return str(int(match[1]))
    return text


def _other_columns(table: DatedTable, value_column: int) -> list[int]:
    return [column for column in table.other_columns() if column != value_column]


def names_assets(table: DatedTable, column: int) -> bool:
    """Whether the header of a column, such as Ticker, says that it names assets."""
    name = table.plain_name(column)
    return bool(_words.ASSET.search(name)) and not (
        _words.OTHER.search(name) or _words.PRICE.search(name) or _words.CLOSE.search(name)
    )


def matches_symbol(table: DatedTable, value_column: int, symbol: object) -> list[bool]:
    """Whether each row of the body belongs to `symbol`.

    The symbol is matched in one column only. A number is not sought in a column such as the volume.
    """
    if isinstance(symbol, bool) or not isinstance(symbol, str | numbers.Real):
        raise ParameterError(f"symbol must be one name or number; received {symbol!r}.")
    columns = _other_columns(table, value_column)
    wanted = _normalised_symbol(symbol)
    tests = (
        lambda cell: cell == symbol,
        lambda cell: _normalised_symbol(cell).casefold() == wanted.casefold(),
    )
    named = [column for column in columns if names_assets(table, column)]
    possible = [column for column in columns if not _words.OTHER.search(table.plain_name(column))]
    groups = [named, possible]
    if not re.fullmatch(r"[\d.]+", wanted):
        groups.append(columns)
    for group in groups:
        for test in tests:
            matches = [
                list(map(functools.cache(test), cells_of(table.body, column))) for column in group
            ]
            if any(best := max(matches, key=sum, default=[])):
                return best
    remedy = "Leave symbol out."
    if named:
        remedy = (
            f"The column {table.name(named[0])!r} has {distinct_cells(table.body, named[0])[:20]}."
        )
    elif any(str(symbol) in labels for labels in table.labels):
        remedy = "It heads a column, so name that with column=, and leave symbol out."
    raise DataError(f"No row has the symbol {symbol!r}. {remedy}")


def resolve_duplicates(
    table: DatedTable, value_column: int, rows: Sequence[Row], series: pd.Series, duplicates: str
) -> tuple[Flags, str | None]:
    """Which rows to keep so that each date has one, and a warning if they may mix assets.

    A row with a value is preferred to one with a missing value.
    """
    if series.index.is_unique:
        return np.ones(len(series), bool), _successive_assets_warning(table, value_column, rows)
    present = series.notna().to_numpy()
    kept = present | ~series.index.isin(series.index[present])
    frame = pd.DataFrame({"date": series.index, "value": series.to_numpy()})[kept]
    conflicts = frame.drop_duplicates()["date"].duplicated()
    kept[kept] = ~frame["date"].duplicated(keep="last" if duplicates == "last" else "first")
    kept_rows = select_rows(rows, kept)
    if not conflicts.any():
        return kept, _successive_assets_warning(table, value_column, kept_rows)
    asset_columns = _asset_columns(table, value_column, rows, series.index)
    if duplicates == "raise":
        date = frame["date"][conflicts.idxmax()]
        lines = lines_of(rows)[series.index == date]
        remedy = "Pass duplicates='first' or duplicates='last'."
        if asset_columns and names_assets(table, asset_columns[0]):
            remedy = _symbol_advice(table, asset_columns[0], rows)
        elif asset_columns:
            remedy = (
                f"{_symbol_advice(table, asset_columns[0], rows)} Or if they are of one: {remedy}"
            )
        raise DataError(
            f"Lines {lines[0]} and {lines[-1]} disagree on a duplicate date, {format_label(date)}. "
            + remedy
        )
    splice = f"duplicates={duplicates!r} splices different assets into one series."
    if not asset_columns:
        return kept, _price_gap_warning(frame, splice)
    if any(len(distinct_cells(kept_rows, column)) == 1 for column in asset_columns):
        return kept, None
    if names_assets(table, asset_columns[0]):
        raise DataError(f"{splice} {_symbol_advice(table, asset_columns[0], rows)}")
    return kept, f"It seems that {splice} {_symbol_advice(table, asset_columns[0], rows)}"


def _symbol_advice(table: DatedTable, column: int, rows: Sequence[Row]) -> str:
    """The advice to choose one of the symbols in `column`."""
    symbols = distinct_cells(rows, column)
    listed = ", ".join(map(repr, symbols[:_MAX_LISTED_SYMBOLS]))
    if len(symbols) > _MAX_LISTED_SYMBOLS:
        listed += ", ..."
    return (
        f"The column {table.name(column)!r} tells the rows apart, as {listed}. Choose an asset, as "
        f"with symbol={symbols[0]!r}."
    )


def _asset_columns(
    table: DatedTable, value_column: int, rows: Sequence[Row], dates: pd.Index
) -> list[int]:
    """The columns within whose values the dates do not repeat.

    Those with a header such as Ticker come first, and then those that hold words.
    """
    repeats = int(dates.duplicated().sum())
    is_shared = dates.duplicated(keep=False)
    most_labels = _MAX_LABELS_PER_ROW * dates.value_counts().max()
    columns = []
    for column in _other_columns(table, value_column):
        cells = pd.Series(cells_of(rows, column), dtype=object)
        unexplained = pd.DataFrame({"cell": cells, "date": dates}).duplicated().sum()
        if unexplained > _MAX_UNEXPLAINED_SHARE * repeats:
            continue
        # A volume or a trade's own number differs between the rows of a date too, but does not
        # recur. A small count recurs, but takes more values than a date has rows.
        labels = cells.unique()
        stated = cells[~cells.isin([label for label in labels if is_missing(label)])]
        recurs = stated.nunique() <= len(stated) / 2
        if names_assets(table, column):
            is_row_number = len(labels) == len(rows) and cells[0].isdecimal()
            separates = (recurs or len(labels) <= most_labels) and not is_row_number
        elif repeats < 2 or not recurs or _words.OTHER.search(table.plain_name(column)):
            separates = False
        elif _are_numbers(labels):
            shared = cells[is_shared].unique()
            separates = len(shared) <= most_labels and not any(map(is_missing, shared))
        else:
            separates = True
        if separates:
            columns.append(column)
    return sorted(
        columns,
        key=lambda column: (not names_assets(table, column), rows[0].cell(column).isdigit()),
    )


def _are_numbers(cells: Iterable[str]) -> bool:
    """Whether some cells are numbers, and the rest are missing."""
    present = [cell for cell in cells if not is_missing(cell)]
    return bool(present) and all(map(looks_like_number, present))


def _successive_assets_warning(
    table: DatedTable, value_column: int, rows: Sequence[Row]
) -> str | None:
    """A warning if one asset follows another, on dates that do not overlap.

    If another identifier stays constant, the asset has only changed its name.
    """
    named = [
        column for column in _other_columns(table, value_column) if names_assets(table, column)
    ]
    labels = {column: [cell for cell in distinct_cells(rows, column) if cell] for column in named}
    labels = {
        column: symbols for column, symbols in labels.items() if 0 < len(symbols) <= len(rows) / 2
    }
    changing = [column for column, symbols in labels.items() if len(symbols) > 1]
    constant = [
        column for column in labels if column not in changing and _is_identifier(table.name(column))
    ]
    if not changing or constant:
        return None
    return (
        "The series runs from one asset into another, unless that is a change of name. "
        + _symbol_advice(table, changing[0], [row for row in rows if row.cell(changing[0])])
    )


def _is_identifier(header: str) -> bool:
    """Whether a header identifies one asset. Many assets share a currency or a series code."""
    return not re.search("currency|series|asset|exch|code$", _words.plain(header)) or (
        _words.plain(header) == "code"
    )


def _price_gap_warning(frame: pd.DataFrame, splice: str) -> str | None:
    """A warning if prices on repeated dates are too far apart to be of one asset."""
    values = frame[frame["value"] > 0].groupby("date")["value"]
    shared = values.size() > 1
    if shared.sum() < _MIN_SHARED_DATES or shared.all():
        return None
    log_gap = float(np.median(np.abs(np.log(values.first() / values.last()))[shared]))
    if log_gap < _MAX_REVISION:
        return None
    return (
        f"It seems that {splice} On the {shared.sum():,} repeated dates the values differ by a "
        f"factor of about {math.exp(log_gap):.3g}. Keep one asset in the file."
    )
