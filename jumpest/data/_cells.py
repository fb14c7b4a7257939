"""Read a column of text as dates or as numbers, in the one format that fits all of it."""

import re

import numpy as np
import pandas as pd

from jumpest._errors import DataError
from jumpest._typing import Floats

_TIME = r"(?:[ T]\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)(" + _TIME + ")")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(" + _TIME + ")")
_MISSING = {"", ".", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")


def looks_like_date(cell: str) -> bool:
    """Whether `cell` is a numeric date with a four-digit year."""
    return bool(_YEAR_FIRST.fullmatch(cell) or _YEAR_LAST.fullmatch(cell))


def read_dates(cells: list[str], lines: list[int], dayfirst: bool | None) -> pd.DatetimeIndex:
    """`cells` as dates. `lines` are their line numbers, for errors."""
    pattern = _YEAR_FIRST if _YEAR_FIRST.fullmatch(cells[0]) else _YEAR_LAST
    parts = []
    for cell, line in zip(cells, lines, strict=True):
        match = pattern.fullmatch(cell)
        if match is None:
            raise DataError(
                f"Line {line}: {cell!r} is not a date like {cells[0]!r}. Correct or remove it."
            )
        parts.append((int(match[1]), int(match[3]), int(match[4]), match[5]))
    if pattern is _YEAR_LAST:
        if dayfirst is None:
            dayfirst = any(part[0] > 12 for part in parts)
            if not dayfirst and not any(part[1] > 12 for part in parts):
                raise DataError(
                    f"Dates such as {cells[0]!r} could start with the day or with the month. "
                    "Pass dayfirst=True or dayfirst=False."
                )
        parts = [
            (year, b, a, time) if dayfirst else (year, a, b, time) for a, b, year, time in parts
        ]
    text = [f"{year:04}-{month:02}-{day:02}{time}" for year, month, day, time in parts]
    zoned = [bool(re.search(r"(Z|[-+]\d\d:?\d\d)$", time)) for *_, time in parts]
    if all(zoned) and all(re.match(r".00:00(:00)?[Z+-]", time) for *_, time in parts):
        # Local midnight marks a date, which conversion to UTC could move to the day before.
        text, zoned = [stamp[:10] for stamp in text], [False] * len(text)
    dates = pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True))
    for cell, line, bad, has_zone in zip(cells, lines, dates.isna(), zoned, strict=True):
        if bad or has_zone != zoned[0]:
            raise DataError(
                f"Line {line}: {cell!r} is not a valid date in the format of the others."
            )
    return dates if zoned[0] else dates.tz_localize(None)


def read_numbers(cells: list[str], lines: list[int]) -> Floats:
    """`cells` as floats with a decimal point. A mark for a missing value gives NaN."""
    values = np.full(len(cells), np.nan)
    present = [(at, cell) for at, cell in enumerate(cells) if cell.lower() not in _MISSING]
    for at, cell in present:
        if not _NUMBER.fullmatch(cell):
            raise DataError(
                f"Line {lines[at]}: {cell!r} is not a plain number. Write numbers with a decimal "
                "point, and with no thousands marks or currency signs."
            )
        values[at] = float(cell)
    # 998, 1.002 and 1.015 are either side of a thousand, not a crash.
    dotted = [cell for _, cell in present if "." in cell]
    whole = [abs(float(cell)) for _, cell in present if "." not in cell]
    grouped = dotted and all(map(_GROUPED.fullmatch, dotted))
    if grouped and 100 <= max(whole, default=0) < 1000 and np.nanmin(np.abs(values)) < 10:
        raise DataError(f"The dot in {dotted[0]!r} may mark thousands. Remove such marks.")
    return values
