"""Read a column of text as numbers, in the one convention that fits all of it."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._errors import DataError
from jumpest._core._typing import Floats, Ints
from jumpest.data.readers._patterns import patterns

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
    rf"(\()?([-+]?)\s*({_CURRENCY}?)\s*([-+]?)([\d.,][\d.,'’\s]*?(?:[eE][-+]?\d+)?)\s*({_CURRENCY}?)\s*(%?)(?(1)\))"
)


def _convention(point: str, group: str) -> re.Pattern[str]:
    """Digits in threes or in the Indian way, or not grouped, and then decimals."""
    mark = rf"[{group}'’\s]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"
    return re.compile(rf"(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?")


_CONVENTIONS = {".": _convention(".", ","), ",": _convention(",", ".")}
# No rule here tells one digit from another, but for zero.
_DISGUISE = b"0111111111"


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


def _parts(cell: str) -> re.Match[str] | None:
    return _DECORATED.fullmatch(cell.replace("−", "-"))


def _marks(cell: str) -> set[str]:
    """The decimal marks under which `cell` is a number."""
    if isinstance(cell, Stored):
        return set(_CONVENTIONS)
    parts = _parts(cell)
    return {mark for mark, form in _CONVENTIONS.items() if parts and form.fullmatch(parts[5])}


def looks_like_number(cell: str) -> bool:
    """Whether `cell` is a number under some convention."""
    return bool(_marks(cell))


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some of `cells` need, if none needs the other."""
    needed = {marks.pop() for cell in cells if len(marks := _marks(cell)) == 1}
    return needed.pop() if len(needed) == 1 else None


def _converter(parts: re.Match[str] | None, mark: str) -> Callable[[str], float]:
    """What gives the value of any cell that has the pattern of `parts`."""
    if parts is None:
        return float
    if parts[0] == parts[5] and re.fullmatch(r"[\d.]+" if mark == "." else r"\d+", parts[0]):
        return float
    digits = slice(*parts.span(5))
    others = re.findall(rf"[^\deE+{mark}-]", parts[5])
    plain = str.maketrans({",": ".", "−": "-"} | dict.fromkeys(others))
    sign = -1 if parts[1] or "-" in parts[2] + parts[4] else 1
    divisor = 100 if parts[7] else 1
    return lambda cell: sign * float(cell[digits].translate(plain)) / divisor


def _values(
    column: Any, like: Ints, parts: dict[int, Any], present: list[int], mark: str
) -> Floats:
    """Of all cells. `like` has the position of the first cell of each one's pattern."""
    plain = re.compile(rf"-?\d*[{mark}]?\d*([eE][-+]?\d+)?", re.ASCII)
    if not isinstance(column, list):
        from pyarrow import compute

        if all(plain.fullmatch(column[at].as_py()) for at in parts):
            filled = np.zeros(len(like), bool)
            filled[present] = True
            text = compute.replace_substring(column, ",", ".") if mark == "," else column
            text = text if filled[like].all() else compute.if_else(filled[like], text, "nan")
            return text.cast("double").to_numpy().copy()
        column = column.to_pylist()
    ways = {at: _converter(parts.get(at), mark) for at in present}
    pairs = zip(like.tolist(), column, strict=True)
    return np.array([ways[at](cell) if at in ways else math.nan for at, cell in pairs])


def _alike(column: Any) -> tuple[Ints, dict[int, str]]:
    """The position of the first cell with each one's pattern, and those first cells."""
    if isinstance(column, list):
        return np.arange(len(column)), dict(enumerate(column))
    numbers, firsts = patterns(column, _DISGUISE)
    return firsts[numbers], dict(zip(firsts.tolist(), column.take(firsts).to_pylist(), strict=True))


def read_numbers(
    column: Any, lines: list[int] | Ints, decimal: str | None = None, likely: str | None = None
) -> Numbers:
    """A list or an Arrow array of cells as floats, with NaN for a missing one.

    The decimal mark is `decimal`, or else the one that the column needs, or else `likely`.
    `lines` are for errors.
    """
    like, cells = _alike(column)
    present = [at for at, cell in cells.items() if not is_missing(cell)]
    parts = {at: _parts(cells[at]) for at in present if not isinstance(cells[at], Stored)}
    misfits = {
        mark: [at for at, found in parts.items() if not (found and form.fullmatch(found[5]))]
        for mark, form in _CONVENTIONS.items()
        if decimal in (None, mark)
    }
    readings = {
        mark: _values(column, like, parts, present, mark)
        for mark, bad in misfits.items()
        if not bad
    }
    if not readings:
        at = min(misfits.values(), key=len)[0]
        raise DataError(
            f"Line {lines[at]}: {cells[at]!r} is not a number in the format of the others. "
            "Correct it, or leave the cell empty."
        )
    mark = next(iter(readings))
    if len(readings) > 1 and not np.array_equal(readings["."], readings[","], equal_nan=True):
        mark = _smoother(readings) or likely or ""
        if not mark:
            cell = str(column[int(np.nanargmax(np.abs(readings["."] - readings[","])))])
            raise DataError(
                f"The mark in {cell!r} could be for decimals or for thousands. Pass decimal='.' "
                "or decimal=','."
            )
    found = [match for match in parts.values() if match]
    units = {match[3] + match[6] for match in found} - {""}
    percent = {bool(match[7]) for match in found if re.search("[1-9]", match[5])}
    if len(units) > 1 or len(percent) > 1:
        raise DataError(f"The column mixes units: {sorted(units) or 'percent and plain'}. Use one.")
    form = [f"decimal {'point' if mark == '.' else 'comma'}"] if found else ["stored as numbers"]
    form += ["thousands marks"] * any(re.search(rf"[^\deE+{mark}-]", match[5]) for match in found)
    form += [f"in {unit}" for unit in units] + ["percent divided by 100"] * (True in percent)
    shown = any(isinstance(cells[at], StoredPercent) for at in present)
    form += ["shown in percent"] * shown
    return Numbers(readings[mark], ", ".join(form), shown or True in percent)


def _smoother(readings: dict[str, Floats]) -> str | None:
    """The mark under which 998 and 1.002 are neighbours, if the column has such a step."""
    steps = {}
    for mark, values in readings.items():
        logs = np.log(values[values > 0])
        steps[mark] = int((np.abs(np.diff(logs)) > math.log(100)).sum())
    calm = [mark for mark, count in steps.items() if not count]
    return calm[0] if len(calm) == 1 else None
