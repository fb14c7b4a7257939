"""Read a column of text as dates, in the one order of day, month and year that fits all of it."""

import datetime
import functools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Ints
from jumpest.data.readers._words import month, plain

ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6}
ZONES |= {"PST": -8, "PDT": -7, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
ZONES |= {"EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
CLOCK = re.compile(
    r"(?:^|[\sT,_]+(?:at\s+)?)(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+|:\d{3})?))?|(?=-?\s?[AaPp][Mm]))"
    r"-?\s*(?:([AaPp])\.?[Mm]\.?(?![A-Z]))?\s*([A-Z][A-Za-z_/]*)?\s*(?:([-+])(\d\d?):?(\d\d)?)?(?:\s*\(.*\))?$"
)
# The day, hour, minute, second, its decimals and any Z, as in 20210517 170001283. A run of 16
# digits, or of 18 or more, is an epoch time.
COMPACT = re.compile(
    r"(?!\d{16}$|\d{18})((?:18|19|20)\d{6})[\sT_-]?(\d\d):?(\d\d)"
    r"(?::?(\d\d)(?:(?:[.,]|[\s:]?(?=\d{3}))(\d{1,9}))?)?(Z?)"
)
_WEEKDAY = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\b(de|of|г)\b|(?<=\d)(st|nd|rd|th)\b"
)
_NUMERIC = re.compile(
    r"(\d{4}|\d\d?)\s?([-/.年년 ])\s?(\d\d?)\s?(?:\2|[月월])\s?(\d{4}|\d\d?)[.日일]?"
)
# Years of an era, as in 113/01/02, 民國113年1月2日 or R6.1.4, and the year before each era's first.
_ERAS = {"民國": 1911, "民国": 1911, "S": 1925, "H": 1988, "R": 2018}
_ERAS |= {"昭和": 1925, "平成": 1988, "令和": 2018}
_OF_AN_ERA = re.compile(
    rf"(?:({'|'.join(_ERAS)})\s?(\d{{1,3}}|元)|([01]\d\d))\s?([-/.年])\s?(\d\d?)\s?(?:\4|月)"
    r"\s?(\d\d?)日?[*＊]?"
)
_TAIWAN = "years of Taiwan's calendar"
# Taiwan's stock exchange opened in its year 51. Two digits below that are a Western year.
_FIRST_TAIWANESE_YEAR = 51
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
# An epoch time counts one of these parts of a second, and lies between 1971 and 2103.
EPOCH_UNITS = 1, 1e3, 1e6, 1e9
EPOCH_YEARS = 3e7, 4.2e9
_EPOCH = datetime.datetime(1970, 1, 1)
_SPREADSHEET = "spreadsheet days"
_SPREADSHEET_ORIGIN = pd.Timestamp("1899-12-30")
# Other programs count days too, from these dates.
_OTHER_ORIGINS = {"1970-01-01": "R and pandas", "1960-01-01": "SAS and Stata"}
_SATURDAY = 5
_WORKING_DAYS = 5


class _Day(NamedTuple):
    """Three numbers, the orders that they may be in, and how they were written."""

    numbers: tuple[int, int, int]
    orders: tuple[str, ...]
    style: str


class _Stamp(NamedTuple):
    day: _Day
    seconds: float = 0.0
    # Hours ahead of UTC, or the name of a zone whose offset is not known.
    zone: float | str | None = None


class Dates(NamedTuple):
    """A column's dates, and their format in words."""

    values: pd.DatetimeIndex
    form: str


@functools.lru_cache(maxsize=4096)
def _day(text: str) -> _Day | None:
    if found := _OF_AN_ERA.fullmatch(text):
        era = _ERAS[found[1] or "民國"]
        year = int((found[2] or found[3]).replace("元", "1"))
        style = _TAIWAN if era == _ERAS["民國"] else "years of a Japanese era"
        return _Day((era + year, int(found[5]), int(found[6])), ("ymd",), style)
    if found := _NUMERIC.fullmatch(text):
        first, mark, second, third = found.groups()
        orders = (
            ("ymd",) if len(first) == 4 else ("dmy", "mdy", "ymd")[: 2 + (len(first + third) == 4)]
        )
        if (len(first) == 4) + (len(third) == 4) > 1 or max(len(first), len(third)) < 2:
            return None
        return _Day((int(first), int(second), int(third)), orders, mark + orders[0])
    if found := re.fullmatch(r"((?:18|19|20)\d\d)([01]\d)([0-3]\d)", text):
        return _Day((int(found[1]), int(found[2]), int(found[3])), ("ymd",), "digits")
    if found := re.fullmatch(r"((?:18|19|20)\d\d)[-/M](0?[1-9]|1[0-2])", text):
        return _Day((int(found[1]), int(found[2]), 1), ("ymd",), "months")
    if found := re.fullmatch(r"(0?[1-9]|1[0-2])[-/]((?:18|19|20)\d\d)", text):
        return _Day((int(found[2]), int(found[1]), 1), ("ymd",), "months")
    words = re.findall(r"\d+|[^\W\d]+", _WEEKDAY.sub("", plain(text)))
    # In another language, a weekday is whatever word comes before a whole date.
    words = words[1:] if len(words) == 4 and words[0].isalpha() else words
    numbers = [int(word) if word.isdecimal() else month(word) for word in words]
    shape = "".join(str(min(len(word), 5)) if word.isdecimal() else "m" for word in words)
    if None in numbers or not re.fullmatch("[12]m[24]|m[12][24]|4m[12]|m4|4m", shape):
        return None
    if len(words) == 2:
        return _Day((max(numbers), min(numbers), 1), ("ymd",), "months")  # type: ignore[type-var,arg-type]
    orders = {"m": ("mdy",), "4": ("ymd",)}.get(shape[0], ("dmy", "ymd")[: 1 + (shape == "2m2")])
    return _Day(tuple(numbers), orders, "names")  # type: ignore[arg-type]


def _stamp(cell: str, counts: bool = False) -> _Stamp | None:
    """With `counts`, a number may be an epoch time, a spreadsheet's day or a year and month."""
    if len(cell) > 70:
        return None
    if found := COMPACT.fullmatch(cell):
        cell = f"{found[1]} {found[2]}:{found[3]}:{found[4] or '00'}.{found[5] or 0}{found[6]}"
    if counts and not _day(cell) and re.fullmatch(r"\d+(\.\d+)?([eE]\+?\d\d?)?", cell):
        return _counted(cell)
    clock = CLOCK.search(cell)
    day = _day(cell[: clock.start()] if clock else cell)
    if day is None or clock is None:
        return day and _Stamp(day)
    hour, minute, second, half, name, sign, hours, minutes = clock.groups()
    if int(hour) > (12 if half else 24) or int(minute or 0) > 59:
        return None
    hour = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    seconds = 3600 * hour + 60 * int(minute or 0) + float(re.sub("[,:]", ".", second or "0"))
    zone = (
        float(sign + "1") * (int(hours) + int(minutes or 0) / 60) if sign else ZONES.get(name, name)
    )
    return _Stamp(day, seconds, zone)


def _counted(cell: str) -> _Stamp | None:
    value = float(cell)
    if re.fullmatch(r"(18|19|20)\d\d(0[1-9]|1[0-2])", cell):
        return _Stamp(_Day((int(cell[:4]), int(cell[4:]), 1), ("ymd",), "months"))
    if found := re.fullmatch(r"(1[0-4]\d)(0[1-9]|1[0-2])([0-3]\d)", cell):
        return _stamp("/".join(found.groups()))
    if 10_000 < value < 75_000:
        seconds = round((value - 25_569) * 86_400)
        style = _SPREADSHEET
    else:
        scale = next((s for s in EPOCH_UNITS if EPOCH_YEARS[0] < value / s < EPOCH_YEARS[1]), None)
        # A spreadsheet that shows 1.62423E+12 has rounded the time away.
        if scale is None or re.fullmatch(r"\d\.\d{1,6}[eE].*", cell):
            return None
        seconds, style = value / scale, "epoch times, in UTC"  # type: ignore[assignment]
    when = _EPOCH + datetime.timedelta(days=seconds // 86_400)
    return _Stamp(_Day((when.year, when.month, when.day), ("ymd",), style), seconds % 86_400)


def looks_like_date(cell: str, counts: bool = False) -> bool:
    """Whether `cell` has the form of a date. With `counts`, an epoch time has too."""
    return _stamp(cell, counts) is not None


def looks_like_time(cell: str) -> bool:
    """Whether `cell` is a time of day alone."""
    return bool(CLOCK.match(cell))


def _in_order(days: list[_Day], order: str, latest: int) -> pd.DatetimeIndex:
    """The dates, or NaT. A day that can be in one order alone is read in that."""
    places = {name: [name.index(part) for part in "ymd"] for name in _ORDERS}
    chosen = np.array([places[order if order in day.orders else day.orders[0]] for day in days])
    year, month, day = np.take_along_axis(np.array([day.numbers for day in days]), chosen, 1).T
    year = np.where(year < 100, latest - (latest - year) % 100, year)
    digits = np.where((month < 13) & (day < 32), year * 10_000 + month * 100 + day, 0)
    return pd.DatetimeIndex(pd.to_datetime(digits.astype(str), format="%Y%m%d", errors="coerce"))


def _is_sorted(dates: pd.DatetimeIndex) -> bool:
    return bool(dates.is_monotonic_increasing or dates.is_monotonic_decreasing)


def read_dates(
    cells: list[str],
    lines: list[int] | Ints,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    *,
    ahead: int = 1,
    taiwanese: bool = False,
    instants: bool = False,
) -> Dates:
    """`cells` as dates. `lines` are for errors.

    A two-digit year is at most `ahead` years from now, or with `taiwanese` may count from 1912.
    With `instants`, times keep their zone even if all are at one time of day.
    """

    def refuse(at: int) -> DataError:
        return DataError(
            f"Line {lines[at]}: {cells[at]!r} is not a valid date in the format of the others. "
            "Correct it, or pass date_format=."
        )

    if date_format is not None:
        dates = in_format(cells, date_format)
        if dates.hasnans:
            at = int(dates.isna().argmax())
            raise DataError(
                f"Line {lines[at]}: {cells[at]!r} is not a valid date in the format "
                f"{date_format!r}. Correct it, or pass another date_format=."
            )
        return Dates(dates, date_format)
    stamps = []
    for at, cell in enumerate(cells):
        if (stamp := _stamp(cell, True)) is None:
            raise refuse(at)
        stamps.append(stamp)
    days = [stamp.day for stamp in stamps]
    latest = datetime.date.today().year + ahead
    if taiwanese or any(day.style == _TAIWAN for day in days):
        days = [_in_taiwan(day) for day in days]
    years = np.array([max(day.numbers) for day in days])
    if (distant := (years > 2400) | ((years > 99) & (years < 1500))).any():
        raise DataError(
            f"Line {lines[distant.argmax()]}: {cells[distant.argmax()]!r} is centuries away. If it "
            "is of another calendar, such as the Buddhist or the Persian, convert the dates first."
        )
    orders = max((day.orders for day in days), key=len)
    if dayfirst is not None and "mdy" in orders and len(orders) > 1:
        orders = ("dmy",) if dayfirst else tuple(order for order in orders if order != "dmy")
    readings = {order: _in_order(days, order, latest) for order in orders}
    valid = {order: dates for order, dates in readings.items() if not dates.hasnans}
    if not valid:
        raise refuse(int(min((dates.isna() for dates in readings.values()), key=sum).argmax()))
    order = _settled(valid, cells[0])
    if len({day.style for day in days}) > 1 and not _is_sorted(valid[order]):
        other = next(
            cell for cell, day in zip(cells, days, strict=True) if day.style != days[0].style
        )
        raise DataError(
            f"The dates mix formats, as in {cells[0]!r} and {other!r}, and are out of order. A "
            "spreadsheet may have swapped days and months. Download the file again."
        )
    style = days[0].style
    zones = [stamp.zone for stamp in stamps]
    if style == _SPREADSHEET:
        _refuse_another_origin(valid[order], cells[0])
    form = style if " " in style[1:] or style == "months" else _ORDERS[order]
    seconds = np.array([stamp.seconds for stamp in stamps])
    local = valid[order] + pd.to_timedelta(np.round(seconds * 1e6), unit="us")
    # Bars at one local time mark days, which UTC could move. One zone that is only named stays too.
    marks_days = not seconds.any() if instants else not np.ptp(seconds)
    if marks_days or (len(set(zones)) == 1 and not isinstance(zones[0], int | float)):
        return Dates(local, form)
    if odd := [at for at, zone in enumerate(zones) if not isinstance(zone, int | float)]:
        raise refuse(odd[0])
    return Dates((local - pd.to_timedelta(zones, unit="h")).tz_localize("UTC"), f"{form}, in UTC")


def _refuse_another_origin(dates: pd.DatetimeIndex, example: str) -> None:
    """Counts of days from another origin would be read decades early, and with false weekends."""
    if (dates.day_of_week < _SATURDAY).all() or dates.day_of_week.nunique() < _WORKING_DAYS:
        return
    for origin, programs in _OTHER_ORIGINS.items():
        other = dates + (pd.Timestamp(origin) - _SPREADSHEET_ORIGIN)
        if (other.day_of_week < _SATURDAY).all() and other.max() <= pd.Timestamp.now():
            raise DataError(
                f"Dates such as {example!r} seem to count days from {origin}, as {programs} do: "
                "as a spreadsheet's days, some would be weekends. Write them as dates, as "
                f"pandas.to_datetime(days, unit='D', origin='{origin}') gives them."
            )


def in_format(cells: list[str], date_format: str) -> pd.DatetimeIndex:
    """`cells` by a format for `strptime`, with NaT where one does not fit it."""
    try:
        return pd.to_datetime(cells, format=date_format, errors="coerce", utc="%z" in date_format)
    except (TypeError, ValueError, re.error) as error:
        raise ParameterError(f"date_format={date_format!r} is no format: {error}") from None


def _in_taiwan(day: _Day) -> _Day:
    year, month, number = day.numbers
    if "ymd" in day.orders and _FIRST_TAIWANESE_YEAR <= year < 100:
        return _Day((_ERAS["民國"] + year, month, number), ("ymd",), _TAIWAN)
    return day


def _settled(valid: dict[str, pd.DatetimeIndex], example: str) -> str:
    """The one order that the dates can be in."""
    last = [order for order in valid if order != "ymd"]
    if "ymd" in valid and last:
        # A two-digit year can lead too, but a wrong reading is out of order or moves by years.
        fitting = [order for order in last if _is_sorted(valid[order])]
        if _is_sorted(valid["ymd"]) and not fitting:
            return "ymd"
        yearly = all(len(set(valid[order].year)) == len(set(valid[order])) for order in last)
        if _is_sorted(valid["ymd"]) and yearly and not valid["ymd"].equals(valid[last[0]]):
            raise DataError(
                f"Dates such as {example!r} could start or end with the year. Pass date_format=, "
                "such as '%y-%m-%d'."
            )
    if len(last) > 1 and not valid["dmy"].equals(valid["mdy"]):
        raise DataError(
            f"Dates such as {example!r} could start with the day or with the month. "
            "Pass dayfirst=True or dayfirst=False."
        )
    return last[0] if last else "ymd"
