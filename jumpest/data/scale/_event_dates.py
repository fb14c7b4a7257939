"""Turn the dates, timings and time stamps that users give into the times at which news comes."""

import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._clock import as_times
from jumpest.data._series import format_label, from_polars
from jumpest.data.scale._periods import DAY, DAYS_PER_WEEK, TradingCalendar
from jumpest.data.scale._regressor_values import in_zone_of_returns

# The name of events that were given with none.
DEFAULT_NAME = "event"
_MAX_KINDS = 30
_FILE_NAME = re.compile(r"\.(csv|tsv|txt|xlsx?|parquet)$", re.IGNORECASE)
# The headers of a table of events.
_DATE_HEADER = re.compile(r"(\w+[ _])?(date|datetime|timestamp)")
_TIMING_HEADERS = "timing", "when", "time", "hour"
_NAME_HEADERS = "kind", "event", "name", "type"
_ASSET_HEADERS = "symbol", "ticker"
# Timings as vendors write them. News during the session counts as before its close.
_BEFORE = re.compile(r"before.*|after.*open.*|bmo|pre([ _-]?market)?|during.*|dmh")
_AFTER = re.compile(r"after.*|amc|post([ _-]?market)?")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d)?")
# For daily returns, a time stamp from this hour on comes after the close. Coins never close.
CLOSE_HOUR = 16
# In UTC, American markets close at this hour at the latest.
_LATEST_CLOSE_IN_UTC = 21


class GivenDates(NamedTuple):
    """The `dates` of one kind of event as they were given, and any `timings` beside them."""

    dates: Any
    timings: list[Any] | None = None


def read_events(given: Any, index: pd.Index, calendar: TradingCalendar) -> dict[str, pd.Index]:
    """By name, the rising times of each kind of event, on the clock of returns on `index`."""
    by_name = events_by_name(from_polars(given))
    if len(by_name) > _MAX_KINDS:
        raise DataError(
            f"events has {len(by_name):,} names, and the limit is {_MAX_KINDS}. Each name is a "
            "kind of event, as in events={'earnings': dates}."
        )
    return {
        name: _times(given_dates(_flags_by_label(dates, index), name), name, index, calendar)
        for name, dates in by_name.items()
    }


def events_by_name(given: Any) -> dict[str, Any]:
    """What was given for each kind of event."""
    if isinstance(given, Mapping):
        if unnamed := [name for name in given if not isinstance(name, str) or not name]:
            raise DataError(
                f"events must map names to dates, as {{'earnings': dates}} does; received the name "
                f"{unnamed[0]!r}."
            )
        return dict(given)
    if (
        isinstance(given, pd.DataFrame)
        and (header := find_column(given, _NAME_HEADERS)) is not None
    ):
        names = given[header].fillna(DEFAULT_NAME).astype(str)
        return {str(name): rows for name, rows in given.groupby(names.to_numpy(), sort=False)}
    return {DEFAULT_NAME: given}


def find_column(frame: pd.DataFrame, headers: tuple[str, ...]) -> Any:
    """The first of `headers` that `frame` has, in any case."""
    columns = {str(column).strip().lower(): column for column in frame.columns}
    return next((columns[header] for header in headers if header in columns), None)


def _flags_by_label(given: Any, index: pd.Index) -> Any:
    """`given`, as a Series if it is an array with a flag for each return."""
    is_array = isinstance(given, np.ndarray) and given.shape == index.shape
    if is_array and given.dtype.kind in "biuf" and np.isin(given, [0, 1]).all():
        return pd.Series(given.astype(bool), index)
    return given


def given_dates(given: Any, name: str) -> GivenDates:
    """The dates and timings in a table, a Series, a dict, a list of pairs or a list."""
    data = from_polars(given)
    if isinstance(data, pd.DataFrame):
        return _from_table(data, name)
    if isinstance(data, Mapping):
        return GivenDates(list(data), list(data.values()))
    if isinstance(data, pd.Series):
        if data.dtype.kind == "b":
            return GivenDates(data.index[data.to_numpy(bool, na_value=False)])
        if data.dtype.kind in "fiu" and isinstance(data.index, pd.DatetimeIndex):
            if not data.isin([0, 1]).all():
                raise DataError(
                    f"The events {name!r} are numbers by date. Pass their dates alone, as "
                    "series.index gives them, or pass the numbers as covariates=."
                )
            return GivenDates(data.index[data == 1])
        is_timing = [_is_timing(value) for value in data]
        return GivenDates(data.index, data.tolist()) if any(is_timing) else GivenDates(data)
    if isinstance(data, os.PathLike) or (isinstance(data, str) and _FILE_NAME.search(data)):
        raise DataError(
            f"The events {name!r} must be dates or a table, and {str(data)!r} is a path. Read the "
            "file first, as in events={'earnings': pandas.read_csv(path)}."
        )
    if isinstance(data, str) or not np.iterable(data):
        return GivenDates([data])
    if isinstance(data, np.ndarray | pd.Index) and data.dtype.kind != "O":
        return GivenDates(data)
    items = list(data)
    if len(items) == 2 and isinstance(items[1], str) and _is_timing(items[1]):
        # One timing for all the dates, as in (dates, "after").
        dates = given_dates(items[0], name).dates
        return GivenDates(dates, [items[1]] * len(dates))
    if not any(isinstance(item, tuple | list) for item in items):
        return GivenDates(items)
    pairs = [item if isinstance(item, tuple | list) else (item, None) for item in items]
    if any(len(pair) != 2 for pair in pairs):
        raise DataError(f"Each of the events {name!r} must be a date, or a pair (date, timing).")
    return GivenDates([date for date, _ in pairs], [timing for _, timing in pairs])


def _from_table(table: pd.DataFrame, name: str) -> GivenDates:
    if (header := find_column(table, _ASSET_HEADERS)) is not None and table[header].nunique() > 1:
        raise DataError(
            f"The events {name!r} are those of {table[header].nunique()} assets. Keep one asset's "
            f"rows, as table[table[{header!r}] == {table[header].iloc[0]!r}] does."
        )
    headers = [column for column in table if _DATE_HEADER.fullmatch(str(column).strip().lower())]
    date_header = find_column(table, ("date",)) or next(iter(headers), None)
    timing_header = find_column(table, _TIMING_HEADERS)
    if date_header is None and isinstance(table.index, pd.DatetimeIndex):
        dates = table.index
    elif date_header is None and table.shape[1] == 1:
        return GivenDates(table.iloc[:, 0])
    elif date_header is None:
        raise DataError(
            f"The table of the events {name!r} needs a column named date, and may have one named "
            f"timing; it has {list(table.columns[:8])}."
        )
    else:
        dates = table[date_header]
    # A date of the price's reaction already allows for the timing.
    if timing_header is None or "reaction" in str(date_header).lower():
        return GivenDates(dates)
    return GivenDates(dates, table[timing_header].tolist())


def _is_timing(value: object) -> bool:
    text = value.strip().lower() if isinstance(value, str) else ""
    return bool(_BEFORE.fullmatch(text) or _AFTER.fullmatch(text))


def _times(given: GivenDates, name: str, index: pd.Index, calendar: TradingCalendar) -> pd.Index:
    times = news_times(given, name, index, calendar, keeps_time_of_day=calendar.is_intraday)
    return times.unique().sort_values().rename(None)


def news_times(
    given: GivenDates,
    name: str,
    index: pd.Index,
    calendar: TradingCalendar,
    keeps_time_of_day: bool,
) -> pd.Index:
    """When each event's news comes. Before a day's close is its start, and after it is its end."""
    what = f"events {name!r}"
    if not len(given.dates):
        return pd.DatetimeIndex([]) if calendar.is_dated else pd.Index([], float)
    dates = as_times(given.dates, what)
    if isinstance(dates, pd.DatetimeIndex) != calendar.is_dated:
        raise DataError(
            f"Only one of the {what} and the returns has dates. Give the returns a DatetimeIndex "
            "and the events dates, or give both row numbers."
        )
    timings = [_checked_timing(timing, name) for timing in given.timings or [""] * len(dates)]
    is_before = np.equal(timings, "before")
    is_after = np.equal(timings, "after")
    if not isinstance(dates, pd.DatetimeIndex):
        return dates + calendar.bar * (is_after - 0.5)

    clock_times = [timing if ":" in timing else "00:00:00" for timing in timings]
    is_date = dates == dates.normalize()
    stamps = dates.where(~is_date, dates + pd.to_timedelta(clock_times))
    # Where bars end at midnight, that is a time like any other, unless nothing shows it to be one.
    trades_at_midnight = calendar.is_intraday and any(slot % DAY == 0 for slot in calendar.slots)
    has_times = (stamps != stamps.normalize()).any() or (
        trades_at_midnight and stamps.tz is not None
    )
    stamps = (
        _on_wall_clock(stamps, what, index, calendar) if has_times else stamps.tz_localize(None)
    )
    days = stamps.normalize()
    is_untimed = (
        (stamps == days) & ~is_before & ~is_after & ~np.bool_(trades_at_midnight and has_times)
    )
    if calendar.is_intraday and is_untimed.all():
        raise DataError(
            f"The {what} have dates alone, and the returns are intraday. Give each its time of "
            "day. For news that comes while the market is closed, give the timing 'before' or "
            "'after'."
        )
    if is_untimed.any() and (is_after.any() or (stamps != days).any()):
        warn(
            f"{is_untimed.sum():,} of the {what} have no timing, such as that of "
            f"{format_label(days[is_untimed][0])}. They are taken to move that day's return. Give "
            "any that came after the close the timing 'after'.",
            DataWarning,
        )
    if not calendar.is_intraday and len(calendar.weekdays) < DAYS_PER_WEEK:
        is_after = is_after | (~is_before & (stamps.hour >= CLOSE_HOUR))
    times = days + pd.to_timedelta(is_after.astype(int), unit="D")
    return times.where(stamps == days, stamps) if keeps_time_of_day else times


def _checked_timing(timing: Any, name: str) -> str:
    """A timing as "before", "after" or HH:MM:SS. A missing one is empty."""
    text = "" if pd.api.types.is_scalar(timing) and pd.isna(timing) else str(timing).strip().lower()
    if _TIME_OF_DAY.fullmatch(text):
        return text if text.count(":") == 2 else f"{text}:00"
    if text and not _is_timing(text):
        raise DataError(
            f"The events {name!r} have the timing {timing!r}. It must be 'before' or 'after' the "
            "close, or a time such as '16:30'."
        )
    return text and ("before" if _BEFORE.fullmatch(text) else "after")


def _on_wall_clock(
    stamps: pd.DatetimeIndex, what: str, index: pd.Index, calendar: TradingCalendar
) -> pd.DatetimeIndex:
    """`stamps` with no zone. Daily returns in UTC or in no zone are taken to close in theirs."""
    if calendar.is_intraday:
        return in_zone_of_returns(stamps, index, f"The {what}").tz_localize(None)
    never_closes = len(calendar.weekdays) == DAYS_PER_WEEK
    zone = getattr(index, "tz", None)
    if stamps.tz is None:
        return stamps
    if never_closes or (zone is not None and str(zone) != "UTC"):
        # A day of a market that never closes ends at midnight, in UTC unless its labels say more.
        stamps = stamps.tz_convert(zone or "UTC")
    is_in_doubt = (stamps.hour >= CLOSE_HOUR) & (stamps.hour < _LATEST_CLOSE_IN_UTC)
    if str(stamps.tz) == "UTC" and not never_closes and is_in_doubt.any():
        warn(
            f"The {what} are in UTC, so jumpest cannot tell whether {stamps[is_in_doubt][0]} came "
            "after the close, and takes it to have. Convert them to the exchange's time zone, with "
            ".tz_convert().",
            DataWarning,
        )
    return stamps.tz_localize(None)
