"""The scheduled events of a pricing measure: when each comes, in years, and its move."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import NON_NEGATIVE, POSITIVE, as_number
from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._escaping import printable
from jumpest.data._clock import as_times
from jumpest.data._series import format_label, from_polars
from jumpest.data.options._chain import OptionChain
from jumpest.data.options._tenors import DAYS_PER_YEAR, MAX_YEARS
from jumpest.data.scale._event_dates import (
    CLOSE_HOUR,
    DEFAULT_NAME,
    GivenDates,
    events_by_name,
    find_column,
    given_dates,
    news_times,
)
from jumpest.data.scale._periods import DAY, TradingCalendar

_YEAR = pd.Timedelta(days=DAYS_PER_YEAR)
_DAILY = TradingCalendar(is_dated=True, bar=DAY)
# News that is stamped with the time of an expiry comes after it.
_DELAY = pd.Timedelta(seconds=1)
# Maturities that put the quotes' time further apart than this are on another day count.
_MAX_TIME_SPREAD = pd.Timedelta(hours=12)
# A move of this size was probably meant as a percentage.
_MAX_MOVE = 1.0
# The first of some events this many years away was probably meant in days.
_MIN_SUSPICIOUS_YEARS = 5


def event_table(names: Any = (), dates: Any = (), years: Any = (), moves: Any = ()) -> pd.DataFrame:
    """Events in order of time. News after a close has the next day as its `date`."""
    table = pd.DataFrame(
        {
            "name": pd.Series([printable(str(name)) for name in names], dtype=object),
            "date": pd.DatetimeIndex(dates).as_unit("s"),
            "years": np.array(years, float),
            "move": np.array(moves, float),
        }
    )
    return table.sort_values("years", kind="stable", ignore_index=True)


def years_between(start: pd.Timestamp, end: Any) -> Any:
    """The years from `start` to a time, or to each of several."""
    return (end - start) / _YEAR


def wall_time(date: pd.Timestamp) -> pd.Timestamp:
    """The time on the exchange's clock. A date alone means its close."""
    date = date.tz_localize(None)
    return date + pd.Timedelta(hours=CLOSE_HOUR) if date == date.normalize() else date


def quote_time(chain: OptionChain) -> pd.Timestamp | None:
    """When the quotes were made. Rows that were taken from a chain show it by their expiries."""
    expiries = chain.quotes.get("expiry")
    if chain.date is not None or expiries is None or expiries.dtype.kind != "M":
        return chain.date
    lives = pd.to_timedelta(DAYS_PER_YEAR * chain.quotes["maturity"], unit="D")
    times = expiries.dropna().map(wall_time) - lives
    # Options that expire in the morning seem to be of a later time.
    return times.min().round("min") if times.max() - times.min() < _MAX_TIME_SPREAD else None


def dated_events(name: str, times: pd.DatetimeIndex, now: pd.Timestamp, moves: Any) -> pd.DataFrame:
    """The events whose news comes at `times`, with their years counted from `now`."""
    years = years_between(now, times + _DELAY)
    return event_table([name] * len(times), _reaction_dates(times), years, moves)


def _reaction_dates(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The date of the first close after each of the `times`."""
    return times.normalize() + pd.to_timedelta((times.hour >= CLOSE_HOUR).astype(int), unit="D")


def joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The events of several tables, in order of time."""
    rows = [row for table in tables for row in table.itertuples(index=False)]
    return event_table(*zip(*rows, strict=True))


def read_moves(given: Any, now: pd.Timestamp | None, date_remedy: str) -> pd.DataFrame:
    """The future events in a user's `events`. A move that was not given is NaN.

    `date_remedy` says how to supply `now`, which dates need.
    """
    given = from_polars(given)
    if isinstance(given, Mapping) and not all(map(_is_name, given)):
        given = {DEFAULT_NAME: given}
    named = events_by_name(given).items()
    table = joined([_read_kind(name, events, now, date_remedy) for name, events in named])
    future = table[table["years"] > 0].reset_index(drop=True)
    if now is not None and wall_time(now).hour < CLOSE_HOUR:
        today = table[(table["years"] <= 0) & (table["date"] == wall_time(now).normalize())]
        for name in sorted(set(today["name"]) & set(future["name"])):
            warn(
                f"An event {name!r} is on the day of the prices, and counts as past. If it is "
                "still to come, give its time of day.",
                DataWarning,
            )
    for name in sorted(set(table["name"]) - set(future["name"])):
        warn(
            f"All the events {name!r} come before the date of the prices, {format_label(now)}, so "
            "they change no price. Add the future dates.",
            DataWarning,
        )
    return future


def checked_move(move: object, name: str) -> float:
    """A move as a decimal."""
    value = as_number(f"Each move of the events {name!r}", move, NON_NEGATIVE)
    if value >= _MAX_MOVE:
        raise DataError(
            f"The events {name!r} have a move of {value:g}, which means {value:.0%}. A move is the "
            f"standard deviation of a log return: for {value:g}%, pass {value / 100:g}."
        )
    return value


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_name(key: object) -> bool:
    """Whether a key is no time in years and no date, such as "2024-05-02"."""
    return isinstance(key, str) and not (key[:4].isdigit() and key[4:5] == "-")


def _read_kind(name: str, given: Any, now: pd.Timestamp | None, date_remedy: str) -> pd.DataFrame:
    when, moves = _dates_and_moves(from_polars(given), name, now)
    if not len(when.dates):
        return event_table()
    if np.ndim(moves) and len(moves) != len(when.dates):
        raise DataError(
            f"The events {name!r} have {len(when.dates)} dates and {len(moves)} moves. Give one "
            "move for all, or one for each."
        )
    moves = np.broadcast_to(np.array(moves, object), len(when.dates))
    moves = [np.nan if pd.isna(move) else checked_move(move, name) for move in moves]
    times = as_times(when.dates, f"events {name!r}")
    if not isinstance(times, pd.DatetimeIndex):
        years = _checked_years(times, when.timings, name)
        table = event_table([name] * len(years), [pd.NaT] * len(years), years, moves)
    elif now is None:
        raise DataError(
            f"The events {name!r} have dates, so they need the date of the prices. {date_remedy}, "
            "or give the events' times in years."
        )
    else:
        news = news_times(when, name, pd.DatetimeIndex([now]), _DAILY, keeps_time_of_day=True)
        table = dated_events(name, news, wall_time(now), moves)
    table = table.drop_duplicates()
    if table["years"].duplicated().any():
        raise DataError(f"Two of the events {name!r} have the same time and other moves. Keep one.")
    return table


def _checked_years(times: pd.Index, timings: list[Any] | None, name: str) -> list[float]:
    years = [as_number(f"Each time of the events {name!r}, in years,", t, POSITIVE) for t in times]
    if any(isinstance(timing, str) and timing for timing in timings or ()):
        raise DataError(f"The events {name!r} are times in years, so leave out their timings.")
    remedy = f"Times are in years: divide days by {DAYS_PER_YEAR}, or give dates."
    if max(years) > MAX_YEARS:
        raise DataError(f"The events {name!r} have a time of {max(years):g}. {remedy}")
    if min(years) >= _MIN_SUSPICIOUS_YEARS:
        warn(
            f"The first of the events {name!r} is {min(years):g} years away. {remedy}", DataWarning
        )
    return years


def _dates_and_moves(given: Any, name: str, now: pd.Timestamp | None) -> tuple[GivenDates, Any]:
    """Take the moves out of one kind of event. They are one for all, one for each, or None."""
    if isinstance(given, pd.DataFrame):
        return _from_frame(given, name, now)
    is_by_time = isinstance(given, pd.Series) and given.index.dtype.kind != "i"
    if (is_by_time or isinstance(given, Mapping)) and all(map(_is_number, dict(given).values())):
        return given_dates(list(given.keys()), name), [move for _, move in given.items()]
    if _ends_in_move(given):
        return given_dates(given[0] if len(given) == 2 else given[:-1], name), given[-1]
    if isinstance(given, list | tuple) and any(map(_ends_in_move, given)):
        rows = [row if _ends_in_move(row) else _with_no_move(row) for row in given]
        dates = [row[0] if len(row) == 2 else row[:-1] for row in rows]
        return given_dates(dates, name), [row[-1] for row in rows]
    return given_dates(given, name), None


def _ends_in_move(given: Any) -> bool:
    """Whether this is (dates, move) or (dates, timing, move), with one move or a list of them."""
    if not isinstance(given, tuple | list) or len(given) not in (2, 3):
        return False
    if isinstance(given, list):
        # JSON has no tuples, but a list of numbers is one of times.
        return _is_number(given[-1]) and not all(map(_is_number, given))
    last = given[-1]
    is_column = isinstance(last, list | np.ndarray | pd.Series) and all(map(_is_number, last))
    return is_column or _is_number(last)


def _with_no_move(row: Any) -> tuple[Any, ...]:
    return (*row, None) if isinstance(row, tuple | list) else (row, None)


def _from_frame(frame: pd.DataFrame, name: str, now: pd.Timestamp | None) -> tuple[GivenDates, Any]:
    """A frame with both dates and years is read by its dates, if those can be placed in time."""
    move, years, date = (find_column(frame, (header,)) for header in ("move", "years", "date"))
    moves = None if move is None else frame[move].tolist()
    if years is None:
        return given_dates(frame, name), moves
    if now is None or date is None or frame[date].isna().any():
        return GivenDates(frame[years]), moves
    if frame[years].dtype.kind == "f" and frame[date].dtype.kind == "M":
        # A table of events keeps the times of day in its years, if they count from `now`.
        times = pd.DatetimeIndex(wall_time(now) + frame[years] * _YEAR - _DELAY).round("s")
        if _reaction_dates(times).tolist() == frame[date].tolist():
            timings = ["before" if time == time.normalize() else None for time in times]
            return GivenDates(times, timings), moves
    return given_dates(frame, name), moves
