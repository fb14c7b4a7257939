"""Read a column of text as dates, in the one order of day, month and year that fits all of it."""

import datetime
import re
from calendar import SATURDAY
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Ints
from jumpest.data.readers._stamps import (
    SPREADSHEET_STYLE,
    TAIWAN_STYLE,
    ParsedDay,
    in_taiwanese_calendar,
    parse_stamp,
)

_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_SPREADSHEET_ORIGIN = pd.Timestamp("1899-12-30")
# Other programs count days too, from these dates.
_OTHER_ORIGINS = {"1970-01-01": "R and pandas", "1960-01-01": "SAS and Stata"}
_WORKING_DAYS = 5
# A year outside this range is of another calendar, unless it has two digits.
_MIN_YEAR = 1500
_MAX_YEAR = 2400
DAY_ORDER_REMEDY = "Pass dayfirst=True or dayfirst=False."


class Dates(NamedTuple):
    """A column's dates, and their format in words."""

    values: pd.DatetimeIndex
    form: str


def _dates_in_order(days: list[ParsedDay], order: str, latest_year: int) -> pd.DatetimeIndex:
    """The dates in `order`, with NaT for an invalid one. A day that allows one order keeps it."""
    positions = {name: [name.index(part) for part in "ymd"] for name in _ORDERS}
    chosen = np.array([positions[order if order in day.orders else day.orders[0]] for day in days])
    year, month, day = np.take_along_axis(np.array([day.numbers for day in days]), chosen, 1).T
    year = np.where(year < 100, latest_year - (latest_year - year) % 100, year)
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
    max_years_ahead: int = 1,
    taiwanese: bool = False,
    instants: bool = False,
) -> Dates:
    """Parse `cells` as dates. Errors name their `lines`.

    A two-digit year is at most `max_years_ahead` from now. With `taiwanese` it may count from 1912.
    With `instants`, times keep their zone even if all are at one time of day.
    """

    def invalid_date_error(row: int) -> DataError:
        return DataError(
            f"Line {lines[row]}: {cells[row]!r} is not a valid date in the format of the others. "
            "Correct it, or pass date_format=."
        )

    if date_format is not None:
        dates = parse_with_format(cells, date_format)
        if dates.hasnans:
            row = int(dates.isna().argmax())
            raise DataError(
                f"Line {lines[row]}: {cells[row]!r} is not a valid date in the format "
                f"{date_format!r}. Correct it, or pass another date_format=."
            )
        return Dates(dates, date_format)
    stamps = []
    for row, cell in enumerate(cells):
        if (stamp := parse_stamp(cell, True)) is None:
            raise invalid_date_error(row)
        stamps.append(stamp)
    days = [stamp.day for stamp in stamps]
    latest_year = datetime.date.today().year + max_years_ahead
    if taiwanese or any(day.style == TAIWAN_STYLE for day in days):
        days = [in_taiwanese_calendar(day) for day in days]
    years = np.array([max(day.numbers) for day in days])
    if (distant := (years > _MAX_YEAR) | ((years > 99) & (years < _MIN_YEAR))).any():
        raise DataError(
            f"Line {lines[distant.argmax()]}: {cells[distant.argmax()]!r} is centuries away. If it "
            "is of another calendar, such as the Buddhist or the Persian, convert the dates first."
        )
    orders = max((day.orders for day in days), key=len)
    if dayfirst is not None and "mdy" in orders and len(orders) > 1:
        orders = ("dmy",) if dayfirst else tuple(order for order in orders if order != "dmy")
    readings = {order: _dates_in_order(days, order, latest_year) for order in orders}
    valid = {order: dates for order, dates in readings.items() if not dates.hasnans}
    if not valid:
        raise invalid_date_error(
            int(min((dates.isna() for dates in readings.values()), key=sum).argmax())
        )
    order = _resolve_order(valid, cells[0])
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
    if style == SPREADSHEET_STYLE:
        _refuse_another_origin(valid[order], cells[0])
    # A style that is a phrase describes itself. For any other, the order is reported.
    form = style if " " in style[1:] or style == "months" else _ORDERS[order]
    seconds = np.array([stamp.seconds for stamp in stamps])
    local = valid[order] + pd.to_timedelta(np.round(seconds * 1e6), unit="us")
    # Bars at one local time mark days, which UTC could move. One zone that is only named stays too.
    marks_days = not seconds.any() if instants else not np.ptp(seconds)
    if marks_days or (len(set(zones)) == 1 and not isinstance(zones[0], int | float)):
        return Dates(local, form)
    if without_offset := [
        row for row, zone in enumerate(zones) if not isinstance(zone, int | float)
    ]:
        raise invalid_date_error(without_offset[0])
    return Dates((local - pd.to_timedelta(zones, unit="h")).tz_localize("UTC"), f"{form}, in UTC")


def _refuse_another_origin(dates: pd.DatetimeIndex, example: str) -> None:
    """Refuse counts of days from another origin, which would be read decades too early.

    They show themselves by dates on weekends.
    """
    if (dates.day_of_week < SATURDAY).all() or dates.day_of_week.nunique() < _WORKING_DAYS:
        return
    for origin, programs in _OTHER_ORIGINS.items():
        other = dates + (pd.Timestamp(origin) - _SPREADSHEET_ORIGIN)
        if (other.day_of_week < SATURDAY).all() and other.max() <= pd.Timestamp.now():
            raise DataError(
                f"Dates such as {example!r} seem to count days from {origin}, as {programs} do: "
                "as a spreadsheet's days, some would be weekends. Write them as dates, as "
                f"pandas.to_datetime(days, unit='D', origin='{origin}') gives them."
            )


def parse_with_format(cells: list[str], date_format: str) -> pd.DatetimeIndex:
    """Parse `cells` by a format for `strptime`, with NaT where one does not fit it."""
    try:
        return pd.to_datetime(cells, format=date_format, errors="coerce", utc="%z" in date_format)
    except (TypeError, ValueError, re.error) as error:
        raise ParameterError(f"date_format={date_format!r} is no format: {error}") from None


def _resolve_order(valid: dict[str, pd.DatetimeIndex], example: str) -> str:
    """The one order of day, month and year that fits. Ambiguous dates are refused."""
    year_last = [order for order in valid if order != "ymd"]
    if "ymd" in valid and year_last:
        # A two-digit year can lead too, but a wrong reading is out of order or moves by years.
        fitting = [order for order in year_last if _is_sorted(valid[order])]
        if _is_sorted(valid["ymd"]) and not fitting:
            return "ymd"
        yearly = all(len(set(valid[order].year)) == len(set(valid[order])) for order in year_last)
        if _is_sorted(valid["ymd"]) and yearly and not valid["ymd"].equals(valid[year_last[0]]):
            raise DataError(
                f"Dates such as {example!r} could start or end with the year. Pass date_format=, "
                "such as '%y-%m-%d'."
            )
    if len(year_last) > 1 and not valid["dmy"].equals(valid["mdy"]):
        raise DataError(
            f"Dates such as {example!r} could start with the day or with the month. "
            f"{DAY_ORDER_REMEDY}"
        )
    return year_last[0] if year_last else "ymd"
