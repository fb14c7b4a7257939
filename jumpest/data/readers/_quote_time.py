"""When a chain was quoted, and how long each option had left then.

Cboe's page writes its time stamp in the language and the zone of the browser. All times are
brought to the exchange's clock, which is New York's unless they show another.
"""

import calendar
import contextlib
import datetime
import re
import unicodedata

import pandas as pd

from jumpest._core._errors import DataError, ParameterError
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.data.readers._dates import parse_with_format, read_dates
from jumpest.data.readers._row import Row
from jumpest.data.readers._stamps import ZONES, looks_like_date

NEW_YORK = "America/New_York"
_OPEN = pd.Timedelta(hours=9.5)
_CLOSE = pd.Timedelta(hours=16)
# A time in these hours of an eastern zone may be on the exchange's own clock.
_OFFICE_HOURS = range(7, 19)
# Browsers write CST for Chicago alone. HNE and HAE are New York's in Canadian French.
_ZONES = ZONES | {"CST": -6, "AKST": -9, "AKDT": -8, "HST": -10, "HNE": -5, "HAE": -4, "МСК": 3}
_ZONES |= {"WET": 0, "WEST": 1, "BRT": -3, "SAST": 2, "NZST": 12, "NZDT": 13, "AWST": 8}
_REGIONS = {"ET": NEW_YORK, "CT": "America/Chicago", "PT": "America/Los_Angeles"}

_AFTERNOON = r"p\.?\s?m\.?|下午|中午|晚上|傍晚|午後|오후|μ\.μ\.|م"
_MORNING = r"a\.?\s?m\.?|上午|凌晨|清晨|早上|午前|오전|π\.μ\.|ص"
_MERIDIEM = rf"(?:{_AFTERNOON}|{_MORNING})(?![^\W\d_])"
_TIME = re.compile(
    rf"(?P<before>(?<![a-z]){_MERIDIEM})?\s*(?<![\d.:/])(?P<hour>\d\d?)(?::|\s?h\s?|\.(?=\d\d(?!\.?\d)))"
    rf"(?P<minute>\d\d)(?::\d\d(?:\.\d+)?)?(?!\d)\s*(?P<after>{_MERIDIEM})?",
    re.IGNORECASE,
)
_OFFSET = re.compile(
    r"(?:GMT|UTC|Гринуич|غرينتش|(?<=:\d\d))\s?([-+])(\d\d?)(?:[:.]?(\d\d))?(?!\d)", re.IGNORECASE
)
_DATE = re.compile(
    r"\d{1,4}([-/.])\s?\w+\1\s?\d{2,4}|\d\d?\.? (de )?[^\W\d]+[.,]? (de )?\d{4}"
    r"|[^\W\d]+\.? \d\d?,? \d{4}"
)


def as_timestamp(name: str, date: object) -> pd.Timestamp:
    """The argument `name` as a time stamp."""
    with contextlib.suppress(TypeError, ValueError):
        if not isinstance(date, int | float) and not pd.isna(when := pd.Timestamp(date)):
            return when
    raise ParameterError(f"{name} must be a date such as '2024-01-05'; received {date!r}.")


def time_of_quotes(when: pd.Timestamp | None) -> pd.Timestamp | None:
    """`when`, or its close if it is a date alone."""
    return when + _CLOSE if when is not None and when == when.normalize() else when


def find_title_stamp(title: list[Row]) -> tuple[int, str] | None:
    """The line and the text of a time stamp above the header."""
    for row in title:
        text = re.split(r",? ?(?:Bid|Last):", ", ".join(filter(None, row.cells)))[0]
        if match := re.search(r"\bDate:[\s,]*(.*\d.*)|(.* @ \d\d?:\d\d.*)", text):
            return row.line, match[1] or match[2]
    return None


def quote_time_of_download(
    line: int, stamp: str, dayfirst: bool | None, date_format: str | None
) -> pd.Timestamp:
    """When the quotes were made. A download outside trading hours holds those of the last close."""
    try:
        when = _parse_title_stamp(stamp, line, dayfirst, date_format)
    except ValueError as error:
        if isinstance(error, DataError | ParameterError):
            raise
        raise DataError(
            f"Line {line}: the time stamp {stamp!r} cannot be read: {error}. Pass date=, with the "
            "day of the quotes, and their time in New York unless they are of the close."
        ) from None
    if when.tz:
        when = when.tz_convert(NEW_YORK).tz_localize(None)
    day = when.normalize()
    if day.day_of_week > calendar.FRIDAY or when < day + _OPEN:
        return day - pd.offsets.BDay() + _CLOSE
    return min(when, day + _CLOSE)


def _parse_title_stamp(
    stamp: str, line: int, dayfirst: bool | None, date_format: str | None
) -> pd.Timestamp:
    # Browsers put narrow spaces and true minus signs in it.
    text = unicodedata.normalize("NFKC", stamp).replace("−", "-")
    zone: datetime.timezone | str | None = None
    if offset := _OFFSET.search(text):
        minutes = int(offset[1] + "1") * (60 * int(offset[2]) + int(offset[3] or 0))
        zone = datetime.timezone(datetime.timedelta(minutes=minutes))
    rest = _OFFSET.sub(" ", re.sub(r"(?<=\d)T(?=\d)", " ", text))
    clock = _CLOSE
    if times := list(_TIME.finditer(rest)):
        time = times[-1]
        hour = int(time["hour"])
        meridiem = time["after"] or time["before"]
        if meridiem and hour <= 12:
            hour %= 12
            if re.fullmatch(_AFTERNOON, meridiem, re.IGNORECASE):
                hour += 12
        clock = pd.Timedelta(datetime.time(hour, int(time["minute"])).isoformat())
        zone = zone or _named_zone(rest[time.end() :])
        rest = f"{rest[: time.start()]} | {rest[time.end() :]}"
    day = _formatted_day(text, date_format) or _find_day(rest, line, dayfirst)
    # A date alone stands for that day's close, in any zone.
    return (day + clock).tz_localize(zone if times else None)


def _named_zone(text: str) -> datetime.timezone | str | None:
    """The zone that the first word in capitals names, or None if there is no such word."""
    for word in filter(str.isupper, re.findall(r"[^\W\d]+", text)):
        if word in _ZONES:
            return datetime.timezone(datetime.timedelta(hours=_ZONES[word]))
        if word not in _REGIONS:
            raise ValueError(f"the zone {word} is unknown or ambiguous")
        return _REGIONS[word]
    return None


def _formatted_day(text: str, date_format: str | None) -> pd.Timestamp | None:
    """The day by the user's format, which may leave out the end of the stamp."""
    if date_format is None:
        return None
    prefixes = [text[: end.start()] for end in re.finditer(r"[\s,]|$", text)]
    days = parse_with_format(
        prefixes, date_format.replace("%z", "").replace("%Z", "").strip()
    ).dropna()
    return days[-1].normalize() if len(days) else None


def _find_day(text: str, line: int, dayfirst: bool | None) -> pd.Timestamp:
    """The date that some language writes so in full, or else one in a common short form."""
    from babel import localedata

    languages = [name for name in localedata.locale_identifiers() if len(name) == 2]
    for group in ["en", "en_GB"], languages:
        if len(days := _long_dates_in(text, group)) == 1:
            return pd.Timestamp(days.pop())
    if not days and (match := _DATE.search(text)) and looks_like_date(match[0]):
        return read_dates([match[0]], [line], dayfirst).values[0]
    raise ValueError("its date is in no known form")


def _long_dates_in(text: str, languages: list[str]) -> set[datetime.date]:
    """The dates whose long form, in one of the `languages`, occurs in `text`."""
    from babel.dates import format_date

    candidates = []
    for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", text):
        for day in set(re.findall(r"(?<!\d)\d\d?(?!\d)", text)):
            for month in range(1, 13):
                with contextlib.suppress(ValueError):
                    candidates.append(datetime.date(int(year), month, int(day)))
    dates = set()
    for language in languages:
        for date in candidates:
            written = unicodedata.normalize("NFKC", format_date(date, "long", locale=language))
            # A date of digits alone could have its day and month either way round.
            if re.search(r"[^\W\d]", written) and re.search(
                rf"(?<!\d){re.escape(written)}(?!\d)", text, re.IGNORECASE
            ):
                dates.add(date)
    return dates


def with_maturity(
    frame: pd.DataFrame, when: pd.Timestamp | None
) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    """The quotes with their `maturity` in years, and `when` on the exchange's clock.

    The columns `morning` and `listed_in_us`, which `with_roots` adds, are used up.
    """
    frame = frame.copy()
    days = frame.pop("days") if "days" in frame else None
    morning = frame.pop("morning")
    listed_in_us = frame.pop("listed_in_us").any()
    expiries = frame.get("expiry")
    zone = None if expiries is None else expiries.dt.tz
    # A date with no time of day stands for that day's close.
    has_time = when is not None and (when != when.normalize() or bool(zone and when.tz))
    if when is not None and when.tz is not None:
        eastern = when.utcoffset() > datetime.timedelta(0) and when.hour in _OFFICE_HOURS
        exchange = zone or (when.tz if eastern and not listed_in_us else NEW_YORK)
        if has_time:
            when = when.tz_convert(exchange)
        when = when.tz_localize(None)
    if expiries is not None:
        expiries = expiries.dt.tz_localize(None)
        frame["expiry"] = expiries
    if "maturity" in frame:
        return frame, when
    if expiries is not None and when is not None:
        now = when
        if not has_time or (expiries == expiries.dt.normalize()).all():
            day = expiries.dt.normalize()
            expiries = (day + _OPEN).where(morning, day + _CLOSE)
            now = when if has_time else when + _CLOSE
        days = (expiries - now) / pd.Timedelta(days=1)
    if days is None:
        lacking = []
        arguments = []
        if expiries is None:
            lacking.append("an expiry or a maturity")
            arguments.append("expiry=")
        if when is None:
            lacking.append("the date of the quotes")
            arguments.append("date=")
        raise DataError(
            f"The file does not give {', nor '.join(lacking)}. Pass {' and '.join(arguments)}."
        )
    return frame.assign(maturity=days / DAYS_PER_YEAR), when
