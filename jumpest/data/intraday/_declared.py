"""Put bars into the sessions that the user declared, and those sessions into trading days."""

from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data._series import format_label
from jumpest.data._sessions import is_time_of_day, localize_wall_times, session_ends
from jumpest.data.intraday._days import (
    DAY,
    HOUR,
    MINUTE,
    PAUSE_STEPS,
    TradingDays,
    epoch_seconds,
    trading_dates,
    wall_seconds,
)

# A trading day lasts no longer than this, even when the clocks go back.
_MAX_DAY_LENGTH = 25 * HOUR
# A closure of this length always ends a trading day.
_CERTAIN_NIGHT = 12 * HOUR
# Daily hours that are listed first, and start from this hour on, open the next date's trading.
_FIRST_EVENING_HOUR = 16
# The hours are suspect if bars lie outside them, and yet fill less than this share of them.
_MIN_COVERAGE = 0.8


class Sessions:
    """Sessions of at most a day each, in the zone of the bars."""

    def __init__(self, sessions: Any, index: pd.DatetimeIndex) -> None:
        if np.iterable(sessions) and not hasattr(sessions, "__len__"):
            sessions = list(sessions)
        # Daily hours go on every date, for only the bars can tell which dates were holidays.
        wall = index[[0, -1]].tz_localize(None).normalize()
        margin = pd.Timedelta(days=3)
        noons = pd.date_range(wall[0] - margin, wall[1] + margin) + pd.Timedelta(hours=12)
        ends = _in_zone_of(index, session_ends(sessions, noons.tz_localize(index.tz)))
        self._opens, self._closes = _split_into_days(ends[::2], ends[1::2])
        first = np.asarray(sessions, dtype=object).flat[0]
        self._first_hour = int(str(first).split(":")[0]) if is_time_of_day(first) else None

    @property
    def are_daily_hours(self) -> bool:
        """Whether they were given as times of day."""
        return self._first_hour is not None

    def infer_label(self, times: Floats, wall: Floats, lengths: Floats) -> str:
        """The end at which bars are stamped: the open, if the last one falls short of a close."""
        last = np.flatnonzero(np.diff(times) > PAUSE_STEPS * lengths[1:])
        closes = np.append(epoch_seconds(self._closes), np.inf)
        to_close = closes[closes.searchsorted(times[last])] - times[last]
        # The bars may run beyond the sessions, and markets close on the hour or the half hour.
        to_half_hour = -wall[last] % (30 * MINUTE)
        time_left = np.where(to_close <= lengths[last], to_close, to_half_hour)
        short = (time_left > 0) & (time_left <= lengths[last])
        return "open" if short.sum() > len(last) / 2 else "close"

    def days(
        self, index: pd.DatetimeIndex, lengths: Floats, label: str
    ) -> tuple[Flags, TradingDays]:
        """Which bars have their price in a session, and the trading days of those."""
        times = epoch_seconds(index)
        opens = epoch_seconds(self._opens)
        closes = epoch_seconds(self._closes)
        # A bar's price is that at its end. The price at the open starts the day's first return.
        ends = times + lengths if label == "open" else times
        session = closes.searchsorted(times, "right" if label == "open" else "left")
        inside = ends >= np.append(opens, np.inf)[session]
        if inside.sum() < 2:
            raise DataError(
                f"The sessions hold {inside.sum()} of the bars, which run from "
                f"{format_label(index[0])} to {format_label(index[-1])}. Check their dates, and "
                f"pass their zone as tz=."
            )
        session = session[inside]
        if not inside.all():
            self._warn_of_low_coverage(index[inside], session, lengths[inside])

        day = self._trading_days()
        wall_opens = pd.Series(wall_seconds(self._opens)).groupby(day).transform("min").to_numpy()
        wall_closes = pd.Series(wall_seconds(self._closes)).groupby(day).transform("max").to_numpy()
        if self._opens_in_evening:
            dates = ((wall_closes[session] - 1) // DAY).astype(np.int64)
            dates = self._with_evenings_carried(dates, session)
        else:
            usual = np.median((wall_closes - wall_opens)[session])
            dates = trading_dates(wall_opens[session], usual)
        elapsed = wall_seconds(index[inside]) - wall_opens[session]

        previous = np.append(session[0], session[:-1])
        paused = np.diff(times[inside], prepend=np.nan) > PAUSE_STEPS * lengths[inside]
        reopens = (session != previous) & (paused | (opens[session] > closes[previous]))
        hours = np.bincount(day, closes - opens)[day[session]]
        return inside, TradingDays(dates, elapsed, reopens, hours / np.median(hours))

    @property
    def _opens_in_evening(self) -> bool:
        return self._first_hour is not None and self._first_hour >= _FIRST_EVENING_HOUR

    def _trading_days(self) -> Ints:
        """For each session, the number of its trading day."""
        opens = epoch_seconds(self._opens)
        closes = epoch_seconds(self._closes)
        pauses = opens - np.append(np.nan, closes[:-1])
        if self._opens_in_evening:
            return np.cumsum(self._opens.hour == self._first_hour)
        if self.are_daily_hours:
            # The day begins after the longest pause, as it is on most dates.
            times_of_day = wall_seconds(self._opens) % DAY
            by_start = pd.Series(pauses).groupby(times_of_day).median()
            longest = by_start.index[by_start >= by_start.max()]
            pauses[times_of_day == longest[0]] = np.inf
        begins = np.zeros(len(opens), bool)
        day_open = -np.inf
        for session, pause in enumerate(pauses):
            if pause >= _CERTAIN_NIGHT or closes[session] - day_open > _MAX_DAY_LENGTH:
                begins[session] = True
                day_open = opens[session]
        return np.cumsum(begins)

    def _with_evenings_carried(self, dates: Ints, session: Ints) -> Ints:
        """An evening with no day session after it, such as Friday's, joins the next that trades."""
        evening = pd.Series((self._opens.hour == self._first_hour)[session]).groupby(dates)
        alone = evening.all() & ~evening.any().shift(-1, fill_value=True)
        own_dates = alone.index.to_series()
        return own_dates.mask(alone).bfill().loc[dates].to_numpy(np.int64)

    def _warn_of_low_coverage(
        self, index: pd.DatetimeIndex, session: Ints, lengths: Floats
    ) -> None:
        """Warn if the bars cover little of their sessions, as when those are in another zone."""
        times = epoch_seconds(index)
        spans = pd.Series(times + lengths).groupby(session).max()
        spans -= pd.Series(times).groupby(session).min()
        declared = (epoch_seconds(self._closes) - epoch_seconds(self._opens))[spans.index]
        share = float((spans / declared).median())
        if share < _MIN_COVERAGE:
            zone = "their own clock" if index.tz is None else index.tz
            warn(
                f"The bars fill only {share:.0%} of a usual session, and others lie outside the "
                f"sessions, which were read in {zone}. If the hours are of another zone, pass it "
                "as tz=. Timestamps in UTC that do not say so need .tz_localize('UTC') too.",
                DataWarning,
            )


def _in_zone_of(index: pd.DatetimeIndex, ends: pd.Index) -> pd.DatetimeIndex:
    if not isinstance(ends, pd.DatetimeIndex):
        raise DataError(
            f"The bars have timestamps, and the sessions numbers such as {ends[0]:g}. Pass pairs "
            "of timestamps, or daily hours such as ('09:30', '16:00')."
        )
    if ends.tz is None:
        return localize_wall_times(list(ends), index.tz)
    if index.tz is None:
        raise DataError(
            f"The sessions are in {ends.tz}, and the bars have no time zone. Pass theirs as tz=."
        )
    return ends.tz_convert(index.tz)


def _split_into_days(
    opens: pd.DatetimeIndex, closes: pd.DatetimeIndex
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Cut each session of several days at its opening hour. Days that touch come as one such."""
    long = epoch_seconds(closes) - epoch_seconds(opens) > _MAX_DAY_LENGTH
    for start, end in zip(opens[long], closes[long], strict=True):
        wall = pd.date_range(start.tz_localize(None), end.tz_localize(None), inclusive="neither")
        cuts = _in_zone_of(opens, wall)
        opens = opens.append(cuts)
        closes = closes.append(cuts)
    return opens.sort_values(), closes.sort_values()
