"""Read a column of text as numbers, in the one convention that fits all of it."""

import math
import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from jumpest._core._errors import DataError
from jumpest._core._typing import Floats, Ints
from jumpest.data.readers._patterns import group_by_pattern

if TYPE_CHECKING:
    import pyarrow

_Cells: TypeAlias = "list[str] | pyarrow.Array"

_MISSING = re.compile(
    r"[-.–—?*\s]*|#.*|<?n[./ ]?[ad]\.?>?|nan|nat|null|nil|none|nc|k\.?a\.?|s/[dc]|missing|closed"
    r"|holiday|bank holiday|no data|not available"
    # The letter codes of CRSP, and those of SAS and Stata.
    r"|(?-i:[A-EPST])|\.[a-z_]",
    re.IGNORECASE,
)
_CURRENCY = (
    r"(?:[A-Z]{0,3}[$€£¥₹₩₽₺₪₫฿₱₦￥\x80\ufffd]|[A-Z]{3}|Rs\.?|Rp\.?|"
    r"RM|R|Fr\.?|kr\.?|zł|Kč|Ft|GB[px]|p|руб\.?|[円元원])"
)
_DECORATED = re.compile(
    rf"(?P<bracket>\()?(?P<outer_sign>[-+]?)\s*(?P<prefix>{_CURRENCY}?)\s*(?P<inner_sign>[-+]?)"
    r"(?P<digits>[\d.,][\d.,'’\s]*?(?:[eE][-+]?\d+)?)"
    rf"\s*(?P<suffix>{_CURRENCY}?)\s*(?P<percent>%?)(?(bracket)\))"
)


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    """The pattern of a number whose digits are in threes, in Indian groups or not grouped."""
    mark = rf"[{group}'’\s]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"
    return re.compile(rf"(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?")


_CONVENTIONS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
# No rule here tells one digit from another, but for zero.
_DIGIT_MASK = b"0111111111"
# Neighbouring values that differ by a larger factor show that the decimal mark was misread.
_MAX_STEP_RATIO = 100


class Stored(str):
    """A number that a workbook holds as such, and that no convention bears on."""


class StoredPercent(Stored):
    """A decimal that a workbook shows in percent."""


class Numbers(NamedTuple):
    """A column's values, its format in words, and whether any cell showed a percent sign."""

    values: Floats
    form: str
    percent: bool


def is_missing(cell: str) -> bool:
    """Whether `cell` is empty, or a mark for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def shows_percent(cell: str) -> bool:
    """Whether `cell` has a percent sign, in its text or by its format."""
    return isinstance(cell, StoredPercent) or "%" in cell


def _match_number(cell: str) -> re.Match[str] | None:
    return _DECORATED.fullmatch(cell.replace("−", "-"))


def _possible_marks(cell: str) -> set[str]:
    """The decimal marks under which `cell` is a number."""
    if isinstance(cell, Stored):
        return set(_CONVENTIONS)
    parts = _match_number(cell)
    return {
        mark for mark, form in _CONVENTIONS.items() if parts and form.fullmatch(parts["digits"])
    }


def looks_like_number(cell: str) -> bool:
    """Whether `cell` is a number under some convention."""
    return bool(_possible_marks(cell))


def infer_decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some of `cells` need, if none needs the other."""
    needed = {marks.pop() for cell in cells if len(marks := _possible_marks(cell)) == 1}
    return needed.pop() if len(needed) == 1 else None


def _group_separators(parts: re.Match[str], mark: str) -> list[str]:
    """The characters that group the digits of a number whose decimal mark is `mark`."""
    return re.findall(rf"[^\deE+{mark}-]", parts["digits"])


def _converter(parts: re.Match[str] | None, mark: str) -> Callable[[str], float]:
    """A function that gives the value of any cell with the pattern of `parts`."""
    if parts is None:
        return float
    if parts[0] == parts["digits"] and re.fullmatch(r"[\d.]+" if mark == "." else r"\d+", parts[0]):
        return float
    digits = slice(*parts.span("digits"))
    separators = _group_separators(parts, mark)
    translation = str.maketrans({",": ".", "−": "-"} | dict.fromkeys(separators))
    sign = -1 if parts["bracket"] or "-" in parts["outer_sign"] + parts["inner_sign"] else 1
    divisor = 100 if parts["percent"] else 1
    return lambda cell: sign * float(cell[digits].translate(translation)) / divisor


def _values(
    column: _Cells,
    examples: Ints,
    parts: dict[int, re.Match[str] | None],
    present: list[int],
    mark: str,
) -> Floats:
    """The values of all cells. `examples` has the row of the first cell of each one's pattern."""
    undecorated = re.compile(rf"-?\d*[{mark}]?\d*([eE][-+]?\d+)?", re.ASCII)
    if not isinstance(column, list):
        from pyarrow import compute

        if all(undecorated.fullmatch(column[row].as_py()) for row in parts):
            filled = np.zeros(len(examples), bool)
            filled[present] = True
            text = compute.replace_substring(column, ",", ".") if mark == "," else column
            if not filled[examples].all():
                text = compute.if_else(filled[examples], text, "nan")
            return text.cast("double").to_numpy().copy()
        column = column.to_pylist()
    converters = {row: _converter(parts.get(row), mark) for row in present}
    pairs = zip(examples.tolist(), column, strict=True)
    return np.array(
        [converters[row](cell) if row in converters else math.nan for row, cell in pairs]
    )


def _pattern_examples(column: _Cells) -> tuple[Ints, dict[int, str]]:
    """The position of the first cell with each one's pattern, and those first cells."""
    if isinstance(column, list):
        return np.arange(len(column)), dict(enumerate(column))
    groups, firsts = group_by_pattern(column, _DIGIT_MASK)
    return firsts[groups], dict(zip(firsts.tolist(), column.take(firsts).to_pylist(), strict=True))


def read_numbers(
    column: _Cells,
    lines: list[int] | Ints,
    decimal: str | None = None,
    likely: str | None = None,
    is_series: bool = True,
) -> Numbers:
    """A list or an Arrow array of cells as floats, with NaN for a missing one.

    The decimal mark is `decimal`, or else the one that the column needs, or else `likely`.
    `lines` are for errors. If the column `is_series`, it may have gaps, and its neighbouring
    values are of like size.
    """
    examples, cells = _pattern_examples(column)
    present = [row for row, cell in cells.items() if not is_missing(cell)]
    parts = {
        row: _match_number(cells[row]) for row in present if not isinstance(cells[row], Stored)
    }
    misfits = {
        mark: [
            row for row, match in parts.items() if not (match and form.fullmatch(match["digits"]))
        ]
        for mark, form in _CONVENTIONS.items()
        if decimal in (None, mark)
    }
    readings = {
        mark: _values(column, examples, parts, present, mark)
        for mark, bad in misfits.items()
        if not bad
    }
    if not readings:
        row = min(misfits.values(), key=len)[0]
        remedy = "Correct it, or leave the cell empty." if is_series else "Correct it."
        raise DataError(
            f"Line {lines[row]}: {cells[row]!r} is not a number in the format of the others. "
            + remedy
        )
    mark = next(iter(readings))
    if len(readings) > 1 and not np.array_equal(readings["."], readings[","], equal_nan=True):
        mark = (_mark_without_jumps(readings) if is_series else None) or likely or ""
        if not mark:
            cell = str(column[int(np.nanargmax(np.abs(readings["."] - readings[","])))])
            raise DataError(
                f"The mark in {cell!r} could be for decimals or for thousands. Pass decimal='.' "
                "or decimal=','."
            )
    matches = [match for match in parts.values() if match]
    units = {match["prefix"] + match["suffix"] for match in matches} - {""}
    percent = {bool(match["percent"]) for match in matches if re.search("[1-9]", match["digits"])}
    if len(units) > 1 or len(percent) > 1:
        raise DataError(f"The column mixes units: {sorted(units) or 'percent and plain'}. Use one.")
    form = []
    if not matches:
        form.append("stored as numbers")
    elif mark == ".":
        form.append("decimal point")
    else:
        form.append("decimal comma")
    if any(_group_separators(match, mark) for match in matches):
        form.append("thousands marks")
    form += [f"in {unit}" for unit in units]
    if True in percent:
        form.append("percent divided by 100")
    shown_in_percent = any(isinstance(cells[row], StoredPercent) for row in present)
    if shown_in_percent:
        form.append("shown in percent")
    return Numbers(readings[mark], ", ".join(form), shown_in_percent or True in percent)


def _mark_without_jumps(readings: dict[str, Floats]) -> str | None:
    """The only decimal mark under which the values never jump, as from 998 to 1.002, if any."""
    jumps = {}
    for mark, values in readings.items():
        logs = np.log(values[values > 0])
        jumps[mark] = int((np.abs(np.diff(logs)) > math.log(_MAX_STEP_RATIO)).sum())
    smooth = [mark for mark, count in jumps.items() if not count]
    return smooth[0] if len(smooth) == 1 else None
