"""Read one dated column of numbers from a delimited text file.

The reader takes what it can read in only one way, and refuses the rest with the line
and the reason. It never guesses.
"""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from jumpest._errors import DataError, ParameterError
from jumpest._typing import PathLike
from jumpest.data._cells import looks_like_date, read_dates, read_numbers
from jumpest.data._series import as_series

_PREFERRED = (("adjclose", "adjustedclose"), ("close", "closelast", "last", "price"))

Row = tuple[int, list[str]]


def read_prices(
    path: PathLike, column: str | None = None, *, dayfirst: bool | None = None
) -> pd.Series:
    """Read a series of prices from a CSV file.

    Parameters
    ----------
    path : str or path
        A file with a header row, a column of dates and a column of prices, separated
        by commas, semicolons, tabs or bars.
    column : str, optional
        The header of the prices. By default the adjusted close, else the close, else
        the only column besides the dates.
    dayfirst : bool, optional
        Whether 01/02/2020 is the first of February. Needed only if no date settles it.

    Returns
    -------
    pandas.Series
        The prices, oldest first, named after their column. A missing price is NaN.
    """
    if dayfirst not in (None, True, False):
        raise ParameterError(f"dayfirst must be True, False or None; received {dayfirst!r}.")
    try:
        header, rows = _table(_decode(Path(path).expanduser().read_bytes()))
        when = next(i for i, cell in enumerate(rows[0][1]) if looks_like_date(cell))
        chosen = _choose(header, when, column)
        lines = [line for line, _ in rows]
        dates = read_dates([cells[when] for _, cells in rows], lines, dayfirst)
        values = read_numbers([cells[chosen] for _, cells in rows], lines)
        series = pd.Series(values, dates.rename("date"), name=header[chosen])
        return as_series(series.iloc[np.argsort(dates, kind="stable")], "prices")
    except (DataError, csv.Error) as error:
        raise DataError(f"{path}: {error}") from None


def _decode(raw: bytes) -> str:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise DataError("This is a workbook or an archive, not text. Save it as CSV.")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        # Dates and numbers are the same in every single-byte code page.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise DataError(
            "This is not text in UTF-8, or in UTF-16 with a byte-order mark. Save it as CSV."
        )
    return text


def _table(text: str) -> tuple[list[str], list[Row]]:
    """The header, which is the row above the first dated one, and the rows below it."""
    candidates = []
    for delimiter in "\t;|,":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        rows = [(line, cells) for line, cells in rows if any(cells)]
        dated = [len(cells) > 1 and any(map(looks_like_date, cells)) for _, cells in rows[:200]]
        candidates.append((sum(dated), dated, rows))
    count, dated, rows = max(candidates, key=lambda candidate: candidate[0])
    if count == 0:
        raise DataError(
            "Found no row with a date and a value. Dates must be numeric with a four-digit year, "
            "as in 2020-01-31 or 31/01/2020."
        )
    # A title may hold a date too, so the table starts where dated rows have their usual width.
    widths = Counter(len(cells) for (_, cells), has in zip(rows, dated, strict=False) if has)
    width = widths.most_common(1)[0][0]
    start = next(i for i, has in enumerate(dated) if has and len(rows[i][1]) >= width - 1)
    header = rows[start - 1][1] if start else []
    while header and not header[-1]:
        header = header[:-1]
    # A row whose date is missing or in another form must not pass for the header, and be lost.
    above = (
        name for name, cell in zip(header, rows[start][1], strict=False) if looks_like_date(cell)
    )
    has_value = any(re.fullmatch(r"[-+]?\d*[.,]\d+", cell) for cell in header)
    if len(header) < 2 or has_value or re.search(r"\d.*\d", next(above, "")):
        raise DataError(
            f"Line {rows[start][0]} holds data, but the line above it names no columns."
        )
    for line, cells in rows[start:]:
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise DataError(
                f"Line {line} has {len(cells)} fields, and the header has {len(header)}: "
                f"{cells[:6]}. Correct or remove that line."
            )
    return header, rows[start:]


def _choose(header: list[str], when: int, column: str | None) -> int:
    others = [i for i in range(len(header)) if i != when]
    keys = {i: re.sub(r"[\W\d_]", "", header[i].lower()) for i in others}
    if column is not None:
        groups = [
            [i for i in others if header[i] == column],
            [i for i in others if header[i].lower() == str(column).strip().lower()],
        ]
    else:
        groups = [[i for i in others if keys[i] in names] for names in _PREFERRED] + [others]
    found = next((group for group in groups if group), [])
    if len(found) == 1:
        return found[0]
    names = [header[i] for i in found or others]
    if column is None:
        raise DataError(f"Several columns could hold the values: {names}. Name one with column=.")
    problem = "Several columns are" if found else "No column is"
    raise DataError(f"{problem} named {column!r}. The columns are {names}.")
