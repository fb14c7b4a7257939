"""Tables for people to read. statsmodels is imported only when a summary is asked for."""

import math
import textwrap
from itertools import zip_longest
from typing import TYPE_CHECKING

import pandas as pd

from jumpest._core._escaping import printable, without_controls

# Pickles of release 0.2 look for the class here.
from jumpest._core._labels import Table as Table

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

Facts = list[tuple[str, str]]
_WIDTH = 78


def number(value: float) -> str:
    """About five significant figures. A value that does not exist shows as a dash."""
    if math.isnan(value):
        return "-"
    if value == 0 or 0.01 <= abs(value) < 1e6:
        return f"{value:.{min(4, max(0, 4 - math.floor(math.log10(abs(value) or 1))))}f}"
    return f"{value:.3g}"


def summary(
    title: str, left: Facts, right: Facts, tables: list[pd.DataFrame], notes: list[str]
) -> "Summary":
    """Two columns of facts, then frames of text, then numbered notes."""
    from statsmodels.iolib.table import SimpleTable

    from jumpest._core._summary import Cell, Summary

    left, right = ([(name, without_controls(text)) for name, text in own] for own in (left, right))
    tables = [frame.rename(index=printable, columns=printable) for frame in tables]
    pairs = list(zip_longest(left, right, fillvalue=("", "")))
    rows = [[a[1], b[0], b[1]] for a, b in pairs]
    stub = max(len(a[0]) for a, _ in pairs)
    widths = [max(len(row[column]) for row in rows) for column in range(3)]
    spare = max(_WIDTH - stub - sum(widths) - 6, 0)
    widths = [widths[0] + spare // 2, widths[1] + 3, widths[2] + spare - spare // 2]
    rows = [[value, f"   {label}", other] for value, label, other in rows]
    style = {"colsep": " ", "data_aligns": "rlr", "colwidths": [stub, *widths]}
    stubs = [a[0] for a, _ in pairs]
    result = Summary()
    result.tables.append(
        SimpleTable(rows, stubs=stubs, title=printable(title), txt_fmt=style, celltype=Cell)
    )
    full = stub + sum(widths) + 3
    for frame in tables:
        count = frame.shape[1]
        stub = max(len(name) for name in frame.index)
        needed = [max(map(len, [name, *cells])) for name, cells in frame.items()]
        share = max(full - stub - count - sum(needed), 0) // count
        widths = [width + share for width in needed]
        style = {
            "colsep": " ",
            "data_aligns": "r",
            "colwidths": [max(stub, full - count - sum(widths)), *widths],
        }
        cells = frame.to_numpy().tolist()
        result.tables.append(
            SimpleTable(cells, list(frame.columns), list(frame.index), txt_fmt=style, celltype=Cell)
        )
    if notes:
        numbered = [f"[{position}] {printable(note)}" for position, note in enumerate(notes, 1)]
        lines = [
            line
            for note in numbered
            for line in textwrap.wrap(note, full, subsequent_indent="    ")
        ]
        result.add_extra_txt(["Notes:", *lines])
    return result
