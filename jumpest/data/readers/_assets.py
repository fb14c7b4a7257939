"""Keep one asset of a file that has several, and one row for each of its dates."""

import functools
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Flags
from jumpest.data._series import place
from jumpest.data.readers import _words
from jumpest.data.readers._numbers import is_missing, looks_like_number
from jumpest.data.readers._rows import Row, among, cells_of, distinct_cells, lines_of
from jumpest.data.readers._table import DatedTable

# A column tells assets apart if it leaves no more than this share of the repeated dates.
_UNEXPLAINED = 0.1
# Assets come and go, so there may be this many times as many as the fullest date has.
_LABELS_PER_ROW = 2
# Two records of one price differ by less than this, in logs. Two assets' prices seldom do.
_REVISION = 0.05
_SHOWN = 6


def _key(symbol: Any) -> str:
    """The number 600 is also written 000600, '000600 and 600.0."""
    text = str(symbol).strip().lstrip("'")
    return str(int(found[1])) if (found := re.fullmatch(r"(\d{1,30})(\.0*)?", text)) else text


def _other_columns(table: DatedTable, chosen: int) -> list[int]:
    return [at for at in range(len(table.labels)) if at not in (table.when, table.clock, chosen)]


def _names_assets(table: DatedTable, at: int) -> bool:
    name = _words.plain(table.name(at))
    return bool(_words.ASSET.search(name)) and not (
        _words.OTHER.search(name) or _words.PRICE.search(name) or _words.CLOSE.search(name)
    )


def of_symbol(table: DatedTable, chosen: int, symbol: object) -> list[bool]:
    """Which rows of the body are of `symbol`. It counts in one column only, not as a volume."""
    if isinstance(symbol, bool) or not isinstance(symbol, str | numbers.Real):
        raise ParameterError(f"symbol must be one name or number; received {symbol!r}.")
    columns = _other_columns(table, chosen)
    wanted = _key(symbol)
    tests = (lambda cell: cell == symbol, lambda cell: _key(cell).casefold() == wanted.casefold())
    named = [at for at in columns if _names_assets(table, at)]
    unnamed = [at for at in columns if not _words.OTHER.search(_words.plain(table.name(at)))]
    for group in named, unnamed, columns if not re.fullmatch(r"[\d.]+", wanted) else []:
        for test in tests:
            found = [list(map(functools.cache(test), cells_of(table.body, at))) for at in group]
            if any(best := max(found, key=sum, default=[])):
                return best
    remedy = "Leave symbol out."
    if named:
        remedy = (
            f"The column {table.name(named[0])!r} has {distinct_cells(table.body, named[0])[:20]}."
        )
    elif any(str(symbol) in labels for labels in table.labels):
        remedy = "It heads a column, so name that with column=, and leave symbol out."
    raise DataError(f"No row has the symbol {symbol!r}. {remedy}")


def one_row_each(
    table: DatedTable, chosen: int, rows: Sequence[Row], series: pd.Series, duplicates: str
) -> tuple[Flags, str | None]:
    """Which rows to keep, so that each date has one, and any doubt that they are of one asset.

    A value beats a missing one.
    """
    if series.index.is_unique:
        return np.ones(len(series), bool), _doubt_in_turn(table, chosen, rows)
    present = series.notna().to_numpy()
    kept = present | ~series.index.isin(series.index[present])
    frame = pd.DataFrame({"date": series.index, "value": series.to_numpy()})[kept]
    clashes = frame.drop_duplicates()["date"].duplicated()
    kept[kept] = ~frame["date"].duplicated(keep="last" if duplicates == "last" else "first")
    staying = among(rows, kept)
    if not clashes.any():
        return kept, _doubt_in_turn(table, chosen, staying)
    telling = _telling_columns(table, chosen, rows, series.index)
    if duplicates == "raise":
        date = frame["date"][clashes.idxmax()]
        lines = lines_of(rows)[series.index == date]
        remedy = "Pass duplicates='first' or duplicates='last'."
        if telling:
            other = "" if _names_assets(table, telling[0]) else f" Or if they are of one: {remedy}"
            remedy = _choice(table, telling[0], rows) + other
        raise DataError(
            f"Lines {lines[0]} and {lines[-1]} disagree on a duplicate date, {place(date)}. "
            + remedy
        )
    splice = f"duplicates={duplicates!r} splices different assets into one series."
    if not telling:
        return kept, _doubt_by_values(frame, splice)
    if any(len(distinct_cells(staying, at)) == 1 for at in telling):
        return kept, None
    if _names_assets(table, telling[0]):
        raise DataError(f"{splice} {_choice(table, telling[0], rows)}")
    return kept, f"It seems that {splice} {_choice(table, telling[0], rows)}"


def _choice(table: DatedTable, at: int, rows: Sequence[Row]) -> str:
    symbols = distinct_cells(rows, at)
    listed = ", ".join(map(repr, symbols[:_SHOWN])) + ", ..." * (len(symbols) > _SHOWN)
    return (
        f"The column {table.name(at)!r} tells the rows apart, as {listed}. Choose an asset, as "
        f"with symbol={symbols[0]!r}."
    )


def _telling_columns(
    table: DatedTable, chosen: int, rows: Sequence[Row], dates: pd.Index
) -> list[int]:
    """The columns within whose values the dates do not repeat: named ones first, and then words."""
    repeats = int(dates.duplicated().sum())
    is_shared = dates.duplicated(keep=False)
    most_labels = _LABELS_PER_ROW * dates.value_counts().max()
    found = []
    for at in _other_columns(table, chosen):
        cells = pd.Series(cells_of(rows, at), dtype=object)
        left = pd.DataFrame({"cell": cells, "date": dates}).duplicated().sum()
        if left > _UNEXPLAINED * repeats:
            continue
        # A volume or a trade's own number differs between the rows of a date too, but does not
        # recur. A small count recurs, but takes more values than a date has rows.
        labels = cells.unique()
        stated = cells[~cells.isin([label for label in labels if is_missing(label)])]
        recurs = stated.nunique() <= len(stated) / 2
        if _names_assets(table, at):
            is_row_number = len(labels) == len(rows) and cells[0].isdecimal()
            tells = (recurs or len(labels) <= most_labels) and not is_row_number
        elif repeats < 2 or not recurs or _words.OTHER.search(_words.plain(table.name(at))):
            tells = False
        elif _are_numbers(labels):
            shared = cells[is_shared].unique()
            tells = len(shared) <= most_labels and not any(map(is_missing, shared))
        else:
            tells = True
        if tells:
            found.append(at)
    return sorted(found, key=lambda at: (not _names_assets(table, at), rows[0].cell(at).isdigit()))


def _are_numbers(cells: Iterable[str]) -> bool:
    """Whether some are numbers, and the rest are missing."""
    present = [cell for cell in cells if not is_missing(cell)]
    return bool(present) and all(map(looks_like_number, present))


def _doubt_in_turn(table: DatedTable, chosen: int, rows: Sequence[Row]) -> str | None:
    """Assets whose dates do not overlap. One constant label shows a mere change of name."""
    named = [at for at in _other_columns(table, chosen) if _names_assets(table, at)]
    labels = {at: [s for s in distinct_cells(rows, at) if s] for at in named}
    labels = {at: found for at, found in labels.items() if 0 < len(found) <= len(rows) / 2}
    changing = [at for at, found in labels.items() if len(found) > 1]
    steady = [at for at in labels if at not in changing and _is_identifier(table.name(at))]
    if not changing or steady:
        return None
    return (
        "The series runs from one asset into another, unless that is a change of name. "
        + _choice(table, changing[0], [row for row in rows if row.cell(changing[0])])
    )


def _is_identifier(header: str) -> bool:
    """A currency or a series code is shared by many assets."""
    return not re.search("currency|series|asset|exch|code$", _words.plain(header)) or (
        _words.plain(header) == "code"
    )


def _doubt_by_values(frame: pd.DataFrame, splice: str) -> str | None:
    """With no label, only prices that are far apart on the shared dates give two assets away."""
    values = frame[frame["value"] > 0].groupby("date")["value"]
    shared = values.size() > 1
    if shared.sum() < 3 or shared.all():
        return None
    apart = float(np.median(np.abs(np.log(values.first() / values.last()))[shared]))
    if apart < _REVISION:
        return None
    return (
        f"It seems that {splice} On the {shared.sum():,} repeated dates the values differ by a "
        f"factor of about {math.exp(apart):.3g}. Keep one asset in the file."
    )
