"""Read several dated columns of numbers from a file, as a frame that `covariates=` accepts.

The readers of prices and of returns take some numbers, such as 0 or -99, for a missing value. A
covariate may have any value, so here each number stands for itself.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from jumpest._core._typing import PathLike
from jumpest.data._series import format_label
from jumpest.data.readers import _codes, _words
from jumpest.data.readers._content import FileContent, lines_of
from jumpest.data.readers._lines import format_lines
from jumpest.data.readers._prices import FileOptions, extract_series, numbers_in, read_file
from jumpest.data.readers._table import DatedTable
from jumpest.data.readers._value_column import choose_column, holds_values


def read_covariate_file(
    path: PathLike, columns: Sequence[str | int], options: FileOptions
) -> pd.DataFrame:
    """The `columns` of a file, or if none is named, all that hold numbers. A missing value is NaN.

    ``attrs["reading"]`` says how the file was read.
    """
    return read_file(path, options, partial(_extract, columns=columns, options=options))


def _extract(
    content: FileContent, table: DatedTable, columns: Sequence[str | int], options: FileOptions
) -> tuple[pd.DataFrame, list[str]]:
    chosen = _chosen_columns(table, columns)
    values = []
    forms = []
    notes: list[str] = []
    messages = []
    for column in chosen:
        name = table.name(column)
        extracted = extract_series(content, table, column + 1, options, returns=True)
        numbers = numbers_in(extracted.rows, column, options.decimal, extracted.likely_mark)
        series = pd.Series(numbers.values, extracted.dates, name=name)[extracted.kept]
        values.append(series)
        forms.append(f"{name!r} ({numbers.form}), with {series.isna().sum():,} missing")
        reading = extracted.series.attrs["reading"].splitlines()
        notes += [line for line in reading if line.startswith(("Dates:", "Skipped"))]
        messages += extracted.messages
        decoded, _ = _codes.decoded_returns(numbers.values, percent=True)
        is_code = np.isnan(decoded) & (numbers.values == np.nanmin(numbers.values))
        if is_code.any():
            messages.append(
                f"{name!r} is {numbers.values[is_code][0]:g} on "
                f"{format_lines(lines_of(extracted.rows)[is_code].tolist())}, and that was read as "
                "a number. If it marks a missing value, leave the cell empty."
            )
    frame = pd.concat(values, axis=1, sort=True).sort_index().rename_axis("date")
    if unused := [table.name(other) for other in table.other_columns() if other not in chosen]:
        notes.append(f"Not used: {', '.join(map(repr, unused))}.")
    frame.attrs["reading"] = "\n".join(
        [
            f"Read {len(frame):,} rows, from {format_label(frame.index[0])} to "
            f"{format_label(frame.index[-1])}, in {content.form}.",
            f"Columns: {'; '.join(forms)}.",
            *dict.fromkeys(notes),
        ]
    )
    return frame, list(dict.fromkeys(messages))


def _chosen_columns(table: DatedTable, columns: Sequence[str | int]) -> list[int]:
    if columns:
        return list(dict.fromkeys(choose_column(table, column, False) for column in columns))
    numeric = [
        column
        for column in table.other_columns()
        # A number such as a PERMNO names the asset.
        if holds_values(table, column) and not _words.ASSET.fullmatch(table.plain_name(column))
    ]
    # The error for a table with no numbers lists its columns.
    return numeric or [choose_column(table, None, False)]
