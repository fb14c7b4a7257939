"""Read a long column of dates and times, by reading one cell of each day in the usual way.

Cells that differ only in their digits have the time of day in the same places. That time is taken
from all of them at once, and added to the day.
"""

import re
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data.readers._bulk import IrregularError
from jumpest.data.readers._dates import Dates, read_dates
from jumpest.data.readers._patterns import bytes_and_offsets, group_by_pattern, group_pieces
from jumpest.data.readers._stamps import (
    CLOCK,
    COMPACT,
    MAX_STAMP_LENGTH,
    SECONDS_PER_DAY,
    epoch_unit,
)

if TYPE_CHECKING:
    import pyarrow

_MAX_PATTERNS = 200
# This many further cells are read in the usual way, and must agree.
_SPOT_CHECKS = 400
# This many cells are worked on together, which bounds the memory.
_BATCH_CELLS = 1 << 16


def _character_matrix(cells: "pyarrow.Array") -> NDArray[np.uint8]:
    """The bytes of an Arrow array of strings, as (cells, width), padded with zeros."""
    from pyarrow import compute

    width = compute.max(compute.binary_length(cells)).as_py()
    if not 0 < width <= MAX_STAMP_LENGTH or not compute.all(compute.string_is_ascii(cells)).as_py():
        raise IrregularError
    text = bytes_and_offsets(compute.ascii_rpad(cells, width, "\0"))[0]
    return np.frombuffer(bytearray(text), np.uint8).reshape(-1, width)


def _extract_number(
    characters: NDArray[np.uint8], rows: slice | Ints, span: tuple[int, int], cell: str
) -> float | NDArray[np.floating]:
    """The number at `span` in each of `rows`, which have the pattern of `cell`.

    Its digits are erased from `characters`.
    """
    value: float | NDArray[np.floating] = 0.0
    scale = 0.0
    for position in range(*span):
        if cell[position].isdigit():
            value = 10 * value + (characters[rows, position] - ord("0"))
            scale = 10 * scale
            characters[rows, position] = 0
        else:
            scale = 1.0
    return value / (scale or 1.0)


def _extract_times(cells: "pyarrow.Array", characters: NDArray[np.uint8]) -> tuple[Floats, Floats]:
    """Each cell's seconds since midnight, and its day if it is an epoch time.

    What was read is erased from `characters`.
    """
    groups, examples = group_by_pattern(cells, b"0" * 10)
    seconds = np.zeros(len(cells))
    days = np.zeros(len(cells))
    if len(examples) > _MAX_PATTERNS:
        raise IrregularError
    for group, example in enumerate(examples.tolist()):
        cell = cells[example].as_py()
        in_group = groups == group
        rows = slice(None) if len(examples) == 1 else np.flatnonzero(in_group)
        if match := COMPACT.fullmatch(cell) or CLOCK.search(cell):
            hour_group = 2 if match.re is COMPACT else 1
            hour, minute, second = (
                _extract_number(characters, rows, match.span(hour_group + offset), cell)
                for offset in range(3)
            )
            if match.re is COMPACT and match[5]:
                second += _extract_number(characters, rows, match.span(5), cell) / 10 ** len(
                    match[5]
                )
            meridiem = match[4] if match.re is CLOCK else None
            if np.max(hour) > (12 if meridiem else 24) or np.max(minute) > 59:
                raise IrregularError
            if meridiem:
                hour = hour % 12
                if meridiem in "Pp":
                    hour = hour + 12
            seconds[rows] = 3600 * hour + 60 * minute + second
        elif re.fullmatch(r"\d{9,}(\.\d+)?", cell):
            counts = cells.filter(in_group).cast("double").to_numpy()
            characters[rows] = 0
            unit = epoch_unit(counts.min(), counts.max())
            if unit is None:
                raise IrregularError
            days[rows], seconds[rows] = np.divmod(counts / unit, SECONDS_PER_DAY)
    return seconds, days


def _times_and_run_starts(cells: "pyarrow.Array") -> tuple[Floats, Flags]:
    """Each cell's time of day, and whether it differs from the one before in more than that."""
    characters = _character_matrix(cells)
    seconds, days = _extract_times(cells, characters)
    groups = group_pieces(characters.tobytes(), characters.shape[1] * np.arange(len(cells) + 1))[0]
    return seconds, np.append(True, (groups[1:] != groups[:-1]) | (days[1:] != days[:-1]))


def read_many_dates(
    cells: "pyarrow.ChunkedArray",
    lines: Ints,
    dayfirst: bool | None,
    date_format: str | None,
    taiwanese: bool,
) -> Dates:
    """Parse an Arrow array of cells, with the outcome of `read_dates`."""
    if date_format is not None:
        return read_dates(cells.to_pylist(), lines, dayfirst, date_format)
    batches = (
        cells.slice(start, _BATCH_CELLS).combine_chunks()
        for start in range(0, len(cells), _BATCH_CELLS)
    )
    seconds, starts_run = map(
        np.concatenate, zip(*map(_times_and_run_starts, batches), strict=True)
    )
    # Whether all are at one time of day decides what becomes of their zone.
    is_parsed = starts_run.copy()
    is_parsed[[seconds.argmin(), seconds.argmax()]] = True
    is_parsed[:: len(is_parsed) // _SPOT_CHECKS + 1] = True
    parsed_rows = np.flatnonzero(is_parsed)
    parsed = read_dates(
        cells.filter(is_parsed).to_pylist(), lines[parsed_rows], dayfirst, taiwanese=taiwanese
    )
    times = np.round(seconds * 1e6).astype(np.int64).view("m8[us]")
    run_starts = np.flatnonzero(starts_run)
    midnights = parsed.values[parsed_rows.searchsorted(run_starts)] - times[run_starts]
    values = (midnights.repeat(np.diff(run_starts, append=len(cells))) + times).as_unit(
        parsed.values.unit
    )
    if not values[parsed_rows].equals(parsed.values):
        raise IrregularError
    return parsed._replace(values=values)
