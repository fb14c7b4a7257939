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
    from statsmodels.iolib.table import SimpleTable

# Each fact is a label and a value.
Facts = list[tuple[str, str]]
_MIN_WIDTH = 78
# This many spaces set the right column of facts apart from the left one.
_GUTTER = 3
# Outside this range, a number is shown to three significant figures.
_MIN_FIXED_POINT = 0.01
_MAX_FIXED_POINT = 1e6
_MAX_DECIMALS = 4


def number(value: float) -> str:
    """`value` to about five significant figures. A value that does not exist shows as a dash."""
    if math.isnan(value):
        return "-"
    if value != 0 and not _MIN_FIXED_POINT <= abs(value) < _MAX_FIXED_POINT:
        return f"{value:.3g}"
    magnitude = math.floor(math.log10(max(abs(value), 1)))
    decimals = max(_MAX_DECIMALS - magnitude, 0)
    return f"{value:.{decimals}f}"


def fixed(value: float, decimals: int) -> str:
    """`value` to so many `decimals`. A value that does not exist shows as a dash."""
    return "-" if math.isnan(value) else f"{value:z.{decimals}f}"


def summary(
    title: str, left: Facts, right: Facts, tables: list[pd.DataFrame], notes: list[str]
) -> "Summary":
    """A summary with two columns of facts, then frames of text, and then numbered notes."""
    from jumpest._core._summary import Summary

    header, width = _table_of_facts(title, left, right)
    result = Summary()
    result.tables = [header, *(_table_of_frame(frame, width) for frame in tables)]
    if notes:
        lines = ["Notes:"]
        for position, note in enumerate(notes, 1):
            numbered = f"[{position}] {printable(note)}"
            lines += textwrap.wrap(numbered, width, subsequent_indent="    ")
        result.add_extra_txt(lines)
    return result


def _table_of_facts(title: str, left: Facts, right: Facts) -> tuple["SimpleTable", int]:
    """The head of a summary, and its width in characters."""
    from statsmodels.iolib.table import SimpleTable

    from jumpest._core._summary import Cell

    stubs = []
    rows = []
    for left_fact, right_fact in zip_longest(left, right, fillvalue=("", "")):
        left_label, left_value = left_fact
        right_label, right_value = right_fact
        stubs.append(left_label)
        rows.append(
            [
                without_controls(left_value),
                " " * _GUTTER + right_label,
                without_controls(right_value),
            ]
        )
    widths = [max(map(len, column)) for column in (stubs, *zip(*rows, strict=True))]
    separators = len(widths) - 1
    # The two columns of values share any spare width.
    spare = max(_MIN_WIDTH - sum(widths) - separators, 0)
    padding = 0, spare // 2, 0, spare - spare // 2
    widths = [width + extra for width, extra in zip(widths, padding, strict=True)]
    style = {"colsep": " ", "data_aligns": "rlr", "colwidths": widths}
    table = SimpleTable(rows, stubs=stubs, title=printable(title), txt_fmt=style, celltype=Cell)
    return table, sum(widths) + separators


def _table_of_frame(frame: pd.DataFrame, total_width: int) -> "SimpleTable":
    """A frame of text as a table, whose columns are padded alike to fill `total_width`."""
    from statsmodels.iolib.table import SimpleTable

    from jumpest._core._summary import Cell

    frame = frame.rename(index=printable, columns=printable)
    column_count = frame.shape[1]
    # One space comes before each column.
    available = total_width - column_count
    min_stub_width = max(map(len, frame.index))
    min_widths = [max(map(len, [name, *cells])) for name, cells in frame.items()]
    padding = max(available - min_stub_width - sum(min_widths), 0) // column_count
    widths = [width + padding for width in min_widths]
    stub_width = max(min_stub_width, available - sum(widths))
    style = {"colsep": " ", "data_aligns": "r", "colwidths": [stub_width, *widths]}
    cells = frame.to_numpy().tolist()
    return SimpleTable(cells, list(frame.columns), list(frame.index), txt_fmt=style, celltype=Cell)
