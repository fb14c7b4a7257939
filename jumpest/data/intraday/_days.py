"""Trading days, however they were found, and the dates that they go by.

Times are seconds since 1970. Those on a wall clock count as if their zone were UTC.
"""

from calendar import SATURDAY
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Floats, Ints

MINUTE = 60.0
HOUR = 3600.0
DAY = 86_400.0
# A gap of more than this many bars lacks at least one.
PAUSE_STEPS = 1.5

# The first day of 1970 was a Thursday.
_EPOCH_WEEKDAY = 3
# A weekend's bars belong to the weekday beside them if they last no longer than this.
_MAX_STUB_LENGTH = 4 * HOUR


class TradingDays(NamedTuple):
    """Where each bar lies.

    Attributes
    ----------
    dates
        The date of its trading day, in days since 1970.
    elapsed
        The seconds since that day began.
    reopens
        Whether the market was closed just before it.
    hours
        Its day's declared length, over the usual one.
    """

    dates: Ints
    elapsed: Floats
    reopens: Flags
    hours: Floats


def epoch_seconds(times: pd.DatetimeIndex) -> Floats:
    """The seconds from the start of 1970 in UTC to each of `times`."""
    utc = times if times.tz is None else times.tz_convert(None)
    return (utc.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def wall_seconds(times: pd.DatetimeIndex) -> Floats:
    """What the clock of their zone shows at `times`."""
    return epoch_seconds(times.tz_localize(None))


def weekdays(dates: Ints) -> Ints:
    """The weekday of each date, from 0 for a Monday to 6 for a Sunday."""
    return (dates + _EPOCH_WEEKDAY) % 7


def trading_dates(opens: Floats, length: float) -> Ints:
    """The dates of trading days that open at these wall times, and usually last so long.

    A day that crosses midnight has the date that holds most of it. It has the date of its close if
    that puts fewer days on weekends.
    """
    middle = ((opens + length / 2) // DAY).astype(np.int64)
    close = ((opens + length - 1) // DAY).astype(np.int64)
    if (weekdays(close) >= SATURDAY).sum() < (weekdays(middle) >= SATURDAY).sum():
        return close
    return middle


def without_weekend_stubs(dates: Ints, times: Floats) -> Ints:
    """`dates`, with Sunday evening as part of Monday, and Friday's last hours as part of Friday."""
    gaps = np.diff(times, prepend=-np.inf, append=np.inf)
    if not (gaps[1:-1] >= DAY).any():
        return dates
    starts = np.flatnonzero(np.diff(dates, prepend=dates[0] - 1))
    stops = np.append(starts[1:], len(dates))
    short = times[stops - 1] - times[starts] <= _MAX_STUB_LENGTH
    stubs = short & (weekdays(dates[starts]) >= SATURDAY)
    joined = dates.copy()
    for start, stop in zip(starts[stubs], stops[stubs], strict=True):
        if gaps[start] >= DAY and gaps[stop] <= _MAX_STUB_LENGTH:
            joined[start:stop] = dates[stop]
        elif gaps[stop] >= DAY and gaps[start] <= _MAX_STUB_LENGTH:
            joined[start:stop] = dates[start - 1]
    return joined
