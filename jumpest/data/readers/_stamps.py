"""Parse one cell as a date and a time. The order of its day, month and year may stay open."""

import datetime
import functools
import re
from typing import NamedTuple

from jumpest.data.readers._words import month, plain

SECONDS_PER_DAY = 86_400
MAX_STAMP_LENGTH = 70
# These zones are this many hours ahead of UTC.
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
_NUMERIC_DATE = re.compile(
    r"(\d{4}|\d\d?)\s?([-/.年년 ])\s?(\d\d?)\s?(?:\2|[月월])\s?(\d{4}|\d\d?)[.日일]?"
)
# Years of an era, as in 113/01/02, 民國113年1月2日 or R6.1.4, and the year before each era's first.
_ERAS = {"民國": 1911, "民国": 1911, "S": 1925, "H": 1988, "R": 2018}
_ERAS |= {"昭和": 1925, "平成": 1988, "令和": 2018}
_ERA_DATE = re.compile(
    rf"(?:({'|'.join(_ERAS)})\s?(\d{{1,3}}|元)|([01]\d\d))\s?([-/.年])\s?(\d\d?)\s?(?:\4|月)"
    r"\s?(\d\d?)日?[*＊]?"
)
TAIWAN_STYLE = "years of Taiwan's calendar"
# Taiwan's stock exchange opened in its year 51. Two digits below that are a Western year.
_FIRST_TAIWANESE_YEAR = 51
# An epoch time counts one of these parts of a second, and lies between 1971 and 2103.
_EPOCH_UNITS = 1, 1e3, 1e6, 1e9
_MIN_EPOCH_SECONDS = 3e7
_MAX_EPOCH_SECONDS = 4.2e9
_EPOCH = datetime.datetime(1970, 1, 1)
SPREADSHEET_STYLE = "spreadsheet days"
# A spreadsheet counts days, and this range covers the years from 1927 to 2105.
_MIN_SPREADSHEET_DAY = 10_000
_MAX_SPREADSHEET_DAY = 75_000
_SPREADSHEET_DAY_OF_EPOCH = 25_569


class ParsedDay(NamedTuple):
    """Three numbers, the orders that they may be in, and how they were written."""

    numbers: tuple[int, int, int]
    orders: tuple[str, ...]
    style: str


class ParsedStamp(NamedTuple):
    day: ParsedDay
    seconds: float = 0.0
    # Hours ahead of UTC, or the name of a zone whose offset is not known.
    zone: float | str | None = None


@functools.lru_cache(maxsize=4096)
def _parse_day(text: str) -> ParsedDay | None:
    """Parse a date that has no time of day, or return None."""
    if match := _ERA_DATE.fullmatch(text):
        era = _ERAS[match[1] or "民國"]
        year = int((match[2] or match[3]).replace("元", "1"))
        style = TAIWAN_STYLE if era == _ERAS["民國"] else "years of a Japanese era"
        return ParsedDay((era + year, int(match[5]), int(match[6])), ("ymd",), style)
    if match := _NUMERIC_DATE.fullmatch(text):
        return _numeric_day(*match.groups())
    if match := re.fullmatch(r"((?:18|19|20)\d\d)([01]\d)([0-3]\d)", text):
        return ParsedDay((int(match[1]), int(match[2]), int(match[3])), ("ymd",), "digits")
    if match := re.fullmatch(r"((?:18|19|20)\d\d)[-/M](0?[1-9]|1[0-2])", text):
        return _first_of_month(int(match[1]), int(match[2]))
    if match := re.fullmatch(r"(0?[1-9]|1[0-2])[-/]((?:18|19|20)\d\d)", text):
        return _first_of_month(int(match[2]), int(match[1]))
    return _day_with_month_name(text)


def _first_of_month(year: int, month_number: int) -> ParsedDay:
    return ParsedDay((year, month_number, 1), ("ymd",), "months")


def _numeric_day(first: str, separator: str, second: str, third: str) -> ParsedDay | None:
    """A date of three numbers, whose lengths say where the year may be."""
    if len(first) == len(third) == 4 or max(len(first), len(third)) < 2:
        return None
    orders: tuple[str, ...]
    if len(first) == 4:
        orders = ("ymd",)
    elif len(first) == len(third) == 2:
        orders = ("dmy", "mdy", "ymd")
    else:
        orders = ("dmy", "mdy")
    return ParsedDay((int(first), int(second), int(third)), orders, separator + orders[0])


def _day_with_month_name(text: str) -> ParsedDay | None:
    """A date such as 2 Jan 2024, or a month such as Jan 2024."""
    words = re.findall(r"\d+|[^\W\d]+", _WEEKDAY.sub("", plain(text)))
    # In another language, a weekday is whatever word comes before a whole date.
    if len(words) == 4 and words[0].isalpha():
        words = words[1:]
    parsed = [int(word) if word.isdecimal() else month(word) for word in words]
    numbers = [number for number in parsed if number is not None]
    # The shape has the count of digits for each number, and m for a word.
    shape = "".join(str(min(len(word), 5)) if word.isdecimal() else "m" for word in words)
    if None in parsed or not re.fullmatch("[12]m[24]|m[12][24]|4m[12]|m4|4m", shape):
        return None
    if len(words) == 2:
        return _first_of_month(max(numbers), min(numbers))
    orders: tuple[str, ...]
    if shape[0] == "m":
        orders = ("mdy",)
    elif shape[0] == "4":
        orders = ("ymd",)
    elif shape == "2m2":
        orders = ("dmy", "ymd")
    else:
        orders = ("dmy",)
    return ParsedDay((numbers[0], numbers[1], numbers[2]), orders, "names")


def parse_stamp(cell: str, allow_counts: bool = False) -> ParsedStamp | None:
    """Parse a date with any time of day and zone, or return None.

    With `allow_counts`, a number may be an epoch time, a spreadsheet's day or a year and month.
    """
    if len(cell) > MAX_STAMP_LENGTH:
        return None
    if match := COMPACT.fullmatch(cell):
        cell = f"{match[1]} {match[2]}:{match[3]}:{match[4] or '00'}.{match[5] or 0}{match[6]}"
    if allow_counts and not _parse_day(cell) and re.fullmatch(r"\d+(\.\d+)?([eE]\+?\d\d?)?", cell):
        return _parse_count(cell)
    clock = CLOCK.search(cell)
    day = _parse_day(cell[: clock.start()] if clock else cell)
    if day is None or clock is None:
        return day and ParsedStamp(day)
    hour, minute, second, meridiem, zone_name, sign, offset_hours, offset_minutes = clock.groups()
    if int(hour) > (12 if meridiem else 24) or int(minute or 0) > 59:
        return None
    hour = int(hour)
    if meridiem:
        hour %= 12
        if meridiem in "Pp":
            hour += 12
    seconds = 3600 * hour + 60 * int(minute or 0) + float(re.sub("[,:]", ".", second or "0"))
    zone = ZONES.get(zone_name, zone_name)
    if sign:
        zone = float(sign + "1") * (int(offset_hours) + int(offset_minutes or 0) / 60)
    return ParsedStamp(day, seconds, zone)


def _parse_count(cell: str) -> ParsedStamp | None:
    """Parse a number as a month, a date in Taiwan, a spreadsheet's day or an epoch time."""
    value = float(cell)
    if re.fullmatch(r"(18|19|20)\d\d(0[1-9]|1[0-2])", cell):
        return ParsedStamp(_first_of_month(int(cell[:4]), int(cell[4:])))
    if match := re.fullmatch(r"(1[0-4]\d)(0[1-9]|1[0-2])([0-3]\d)", cell):
        return parse_stamp("/".join(match.groups()))
    seconds: float
    if _MIN_SPREADSHEET_DAY < value < _MAX_SPREADSHEET_DAY:
        seconds = round((value - _SPREADSHEET_DAY_OF_EPOCH) * SECONDS_PER_DAY)
        style = SPREADSHEET_STYLE
    else:
        scale = epoch_unit(value, value)
        # A spreadsheet that shows 1.62423E+12 has rounded the time away.
        if scale is None or re.fullmatch(r"\d\.\d{1,6}[eE].*", cell):
            return None
        seconds = value / scale
        style = "epoch times, in UTC"
    when = _EPOCH + datetime.timedelta(days=seconds // SECONDS_PER_DAY)
    return ParsedStamp(
        ParsedDay((when.year, when.month, when.day), ("ymd",), style), seconds % SECONDS_PER_DAY
    )


def epoch_unit(smallest: float, largest: float) -> float | None:
    """The counts per second under which all numbers in this range are epoch times, if any."""
    for unit in _EPOCH_UNITS:
        if smallest / unit > _MIN_EPOCH_SECONDS and largest / unit < _MAX_EPOCH_SECONDS:
            return unit
    return None


def looks_like_date(cell: str, allow_counts: bool = False) -> bool:
    """Whether `cell` has the form of a date. With `allow_counts`, an epoch time has too."""
    return parse_stamp(cell, allow_counts) is not None


def looks_like_time(cell: str) -> bool:
    """Whether `cell` is a time of day alone."""
    return bool(CLOCK.match(cell))


def in_taiwanese_calendar(day: ParsedDay) -> ParsedDay:
    """The day with a two-digit year read in Taiwan's calendar, if it can be."""
    year, month_number, day_number = day.numbers
    if "ymd" in day.orders and _FIRST_TAIWANESE_YEAR <= year < 100:
        return ParsedDay((_ERAS["民國"] + year, month_number, day_number), ("ymd",), TAIWAN_STYLE)
    return day
