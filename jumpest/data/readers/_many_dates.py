"""Read a long column of dates and times, by reading one cell of each day in the usual way.

Cells that differ only in their digits have the time of day in the same places. That time is taken
from all of them at once, and added to the day.
"""

import re
from typing import Any

import numpy as np

from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data.readers._bulk import IrregularError
from jumpest.data.readers._dates import CLOCK, COMPACT, EPOCH_UNITS, EPOCH_YEARS, Dates, read_dates
from jumpest.data.readers._patterns import grouped, patterns, text_of

_DAY = 86_400
_MOST_PATTERNS = 200
_LONGEST = 70
# So many further cells are read in the usual way, and must agree.
_CHECKED = 400
# So many cells are worked on together, which bounds the memory.
_AT_ONCE = 1 << 16


def _characters(cells: Any) -> Any:
    """The bytes of an Arrow array of strings, as (cells, width), padded with zeros."""
    from pyarrow import compute

    width = compute.max(compute.binary_length(cells)).as_py()
    if not 0 < width <= _LONGEST or not compute.all(compute.string_is_ascii(cells)).as_py():
        raise IrregularError
    text = text_of(compute.ascii_rpad(cells, width, "\0"))[0]
    return np.frombuffer(bytearray(text), np.uint8).reshape(-1, width)


def _number(characters: Any, rows: Any, span: tuple[int, int], cell: str) -> Any:
    """The number in those places of the `rows`, which are like `cell`. It is then blanked."""
    found = 0.0
    scale = 0.0
    for at in range(*span):
        if cell[at].isdigit():
            found = 10 * found + (characters[rows, at] - ord("0"))
            scale = 10 * scale
            characters[rows, at] = 0
        else:
            scale = 1.0
    return found / (scale or 1.0)


def _times_of_day(cells: Any, characters: Any) -> tuple[Floats, Floats]:
    """Seconds since midnight, and a count of days where a cell is one. It blanks what it reads."""
    numbers, examples = patterns(cells, b"0" * 10)
    seconds, days = np.zeros((2, len(cells)))
    if len(examples) > _MOST_PATTERNS:
        raise IrregularError
    for number, example in enumerate(examples.tolist()):
        cell = cells[example].as_py()
        chosen = numbers == number
        rows = slice(None) if len(examples) == 1 else np.flatnonzero(chosen)
        if found := COMPACT.fullmatch(cell) or CLOCK.search(cell):
            first = 2 if found.re is COMPACT else 1
            hour, minute, second = (
                _number(characters, rows, found.span(first + at), cell) for at in range(3)
            )
            if found.re is COMPACT and found[5]:
                second += _number(characters, rows, found.span(5), cell) / 10 ** len(found[5])
            half = found[4] if found.re is CLOCK else None
            if np.max(hour) > (12 if half else 24) or np.max(minute) > 59:
                raise IrregularError
            hour = hour % 12 + 12 * (half in "Pp") if half else hour
            seconds[rows] = 3600 * hour + 60 * minute + second
        elif re.fullmatch(r"\d{9,}(\.\d+)?", cell):
            counts = cells.filter(chosen).cast("double").to_numpy()
            characters[rows] = 0
            low, high = EPOCH_YEARS
            units = [u for u in EPOCH_UNITS if low < counts.min() / u and counts.max() / u < high]
            if not units:
                raise IrregularError
            days[rows], seconds[rows] = np.divmod(counts / units[0], _DAY)
    return seconds, days


def _runs(cells: Any) -> tuple[Floats, Flags]:
    """Each cell's time of day, and whether it differs from the one before in more than that."""
    characters = _characters(cells)
    seconds, days = _times_of_day(cells, characters)
    rest = grouped(characters.tobytes(), characters.shape[1] * np.arange(len(cells) + 1))[0]
    return seconds, np.append(True, (rest[1:] != rest[:-1]) | (days[1:] != days[:-1]))


def read_many_dates(
    cells: Any, lines: Ints, dayfirst: bool | None, date_format: str | None, taiwanese: bool
) -> Dates:
    """As `read_dates`, for an Arrow array."""
    if date_format is not None:
        return read_dates(cells.to_pylist(), lines, dayfirst, date_format)
    slices = (cells.slice(at, _AT_ONCE).combine_chunks() for at in range(0, len(cells), _AT_ONCE))
    seconds, heads = map(np.concatenate, zip(*map(_runs, slices), strict=True))
    # Whether all are at one time of day decides what becomes of their zone.
    read = heads.copy()
    read[[seconds.argmin(), seconds.argmax()]] = read[:: len(read) // _CHECKED + 1] = True
    places = np.flatnonzero(read)
    known = read_dates(cells.filter(read).to_pylist(), lines[places], dayfirst, taiwanese=taiwanese)
    times = np.round(seconds * 1e6).astype(np.int64).view("m8[us]")
    firsts = np.flatnonzero(heads)
    midnights = known.values[places.searchsorted(firsts)] - times[firsts]
    values = (midnights.repeat(np.diff(firsts, append=len(cells))) + times).as_unit(
        known.values.unit
    )
    if not values[places].equals(known.values):
        raise IrregularError
    return known._replace(values=values)
