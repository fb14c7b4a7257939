"""Intraday bars: which are real, how long they are, and their trading days and breaks."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._domains import as_choice
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data._calendar import BREAK_STEPS, timestamps
from jumpest.data._series import format_label
from jumpest.data.intraday._breaks import days_from_breaks
from jumpest.data.intraday._days import (
    DAY,
    PAUSE_STEPS,
    TradingDays,
    epoch_seconds,
    wall_seconds,
    without_weekend_stubs,
)
from jumpest.data.intraday._declared import Sessions
from jumpest.data.intraday._filled import before_first_trade, detect_filled_prices
from jumpest.data.intraday._lengths import MAX_INTRADAY_BAR, bar_lengths, change_of_length

Zone = str | datetime.tzinfo | None

# A stretch of this many gaps is intraday if this share of them are short. The rest are nights.
_WINDOW_GAPS = 100
_MIN_INTRADAY_SHARE = 0.8


class Bars(NamedTuple):
    """The bars at which the market traded. Times are in seconds.

    Attributes
    ----------
    kept
        For each given timestamp, whether it is such a bar. The other arrays are of those alone.
    days
        The date of each bar's trading day.
    elapsed
        The time since that day began.
    lengths
        The length of the bars in use then.
    gaps
        The time since the bar before, which is NaN for the first.
    breaks
        Whether the return that ends there spans a night, a lunch hour or a hole in the data.
    hours
        The day's declared length, over the usual one.
    """

    kept: Flags
    days: pd.DatetimeIndex
    elapsed: Floats
    lengths: Floats
    gaps: Floats
    breaks: Flags
    hours: Floats

    @property
    def nights(self) -> Flags:
        """Which returns span a break between trading days, or one of a day or more."""
        new_day = np.append(True, self.days[1:] != self.days[:-1])
        return self.breaks & (new_day | (self.gaps >= DAY))

    @property
    def slots(self) -> Ints:
        """Each bar's place in its day, among bars of its length."""
        earliest = pd.Series(self.elapsed).groupby(self.lengths).transform("min").to_numpy()
        return np.rint((self.elapsed - earliest) / self.lengths).astype(np.int64)

    def without(self, dropped: Flags) -> "Bars":
        """The other bars. A return that spans a dropped one is a break."""
        rest = ~dropped
        kept = self.kept.copy()
        kept[self.kept] = rest
        gaps = np.diff(np.nancumsum(self.gaps)[rest], prepend=np.nan)
        breaks = self.breaks | np.append(False, dropped[:-1])
        return Bars(
            kept,
            self.days[rest],
            self.elapsed[rest],
            self.lengths[rest],
            gaps,
            breaks[rest],
            self.hours[rest],
        )


def intraday_bars(
    changes: pd.Series, sessions: object = None, tz: Zone = None, label: str | None = None
) -> Bars | None:
    """The bars at whose ends the price made these `changes`, or None if they are not intraday.

    It warns if prices were filled in, which are left out.
    """
    if label is not None:
        as_choice("label", label, "open", "close")
    elif isinstance(changes.index, pd.PeriodIndex):
        label = "open"
    if not _is_intraday(changes.index):
        return None
    index = _in_zone(timestamps(changes.index), tz)
    declared = None if sessions is None else Sessions(sessions, index)

    filled = detect_filled_prices(epoch_seconds(index), wall_seconds(index), changes.to_numpy())
    if filled.any():
        warn(
            f"{_filled_sentence(changes.index, filled)} They count as closed hours. To be sure of "
            "that, pass the bars with no filling, as resample(...).last().dropna() leaves them.",
            DataWarning,
        )
    kept = ~filled
    index = index[kept]
    if not _is_intraday(index):
        raise DataError(
            "Apart from those that were filled in, there are not several prices on a day. Use the "
            "daily prices."
        )
    times = epoch_seconds(index)
    wall = wall_seconds(index)
    lengths = _lengths_by_date(index)
    paused = np.diff(times, prepend=np.nan) > PAUSE_STEPS * lengths

    if declared is None:
        days = _inferred_days(times, wall, lengths, label or "close")
    else:
        label = label or declared.infer_label(times, wall, lengths)
        inside, days = declared.days(index, lengths, label)
        if tz is None and declared.are_daily_hours and not inside.all():
            _warn_of_hours_in_utc(index, lengths)
        kept[kept] = inside
        times = times[inside]
        paused = paused[inside]

    dates = without_weekend_stubs(days.dates, times)
    lengths = bar_lengths(times, dates)
    gaps = np.diff(times, prepend=np.nan)
    breaks = days.reopens | (gaps > BREAK_STEPS * lengths) | (lengths > MAX_INTRADAY_BAR)
    # The first price after a fill carries the whole move of the closed hours. A fill that only
    # spread the bars over a finer grid hid none.
    breaks |= np.append(False, filled[:-1])[kept] & (gaps > PAUSE_STEPS * lengths)
    labels = pd.DatetimeIndex(dates.astype("datetime64[D]")).as_unit(index.unit)
    bars = Bars(kept, labels, days.elapsed, lengths, gaps, breaks, days.hours)
    untraded = before_first_trade(changes.to_numpy()[kept], bars.nights & paused, paused)
    return bars.without(untraded)


def sampling_faults(returns: pd.Series) -> list[str]:
    """Warnings for whatever takes each of these intraday `returns` for one period of trading."""
    if not _is_intraday(returns.index):
        return []
    index = timestamps(returns.index)
    messages = []
    filled = detect_filled_prices(epoch_seconds(index), wall_seconds(index), returns.to_numpy())
    if filled.any():
        messages.append(
            f"{_filled_sentence(index, filled)} A model takes them for calm trading, and the next "
            "move for a jump. Leave them out, as resample(...).last().dropna() does."
        )
    if change := change_of_length(index, _lengths_by_date(index)):
        messages.append(
            f"{change} A model takes each bar for one period, and so the longer ones for "
            "turbulence. Use bars of one length, or one side of the change."
        )
    return messages


def _is_intraday(index: pd.Index) -> bool:
    """Whether the timestamps, or a stretch of them, are of bars within a day."""
    times = timestamps(index)
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        return False
    gaps = np.diff(epoch_seconds(times))
    if gaps.min() > MAX_INTRADAY_BAR:
        return False
    if np.median(gaps) <= MAX_INTRADAY_BAR:
        return True
    # A long history of daily bars may end in a short one of intraday bars.
    return bool(
        pd.Series(gaps <= MAX_INTRADAY_BAR).rolling(_WINDOW_GAPS).mean().max()
        >= _MIN_INTRADAY_SHARE
    )


def _lengths_by_date(index: pd.DatetimeIndex) -> Floats:
    """The bars' lengths, before the trading days are known."""
    times = epoch_seconds(index)
    return bar_lengths(times, (times // DAY).astype(np.int64))


def _inferred_days(times: Floats, wall: Floats, lengths: Floats, label: str) -> TradingDays:
    """The days from the breaks. Daily bars among the others keep their own dates."""
    is_intraday = lengths < DAY
    intraday_days = days_from_breaks(
        times[is_intraday], wall[is_intraday], lengths[is_intraday], label
    )
    dates = (wall // DAY).astype(np.int64)
    days = TradingDays(dates, wall % DAY, ~is_intraday, np.ones(len(wall)))
    for field, intraday_field in zip(days, intraday_days, strict=True):
        field[is_intraday] = intraday_field
    return days


def _in_zone(index: pd.DatetimeIndex, tz: Zone) -> pd.DatetimeIndex:
    """Timestamps with a zone are converted, and those with none are taken to be in it."""
    if tz is None:
        return index
    try:
        if not isinstance(tz, str | datetime.tzinfo):
            raise TypeError
        zone = pd.DatetimeIndex([], tz=tz).tz
    except (KeyError, ValueError, TypeError, IndexError, OSError):
        raise ParameterError(
            f"tz must be a time zone, such as 'America/New_York'; received {tz!r}."
        ) from None
    if index.tz is not None:
        return index.tz_convert(zone)
    local = index.tz_localize(zone, ambiguous=np.ones(len(index), bool), nonexistent="NaT")
    if local.hasnans:
        raise DataError(
            f"The timestamps have no zone, so they were read in {tz}, whose clocks skip "
            f"{format_label(index[local.isna()][0])}. Give them their own, as .tz_localize('UTC') "
            f"does."
        )
    return local


def _filled_sentence(index: pd.Index, filled: Flags) -> str:
    return (
        f"{filled.sum():,} of {len(filled):,} prices, the first at "
        f"{format_label(index[filled.argmax()])}, seem to be filled in, as ffill() fills closed "
        f"hours."
    )


def _warn_of_hours_in_utc(index: pd.DatetimeIndex, lengths: Floats) -> None:
    """A market that closes keeps local hours, though its file may have been read into UTC."""
    if str(index.tz) == "UTC" and (np.diff(epoch_seconds(index)) > BREAK_STEPS * lengths[1:]).any():
        warn(
            "The hours of the sessions were read in UTC, the zone of the timestamps, and leave out "
            "some bars. Pass the market's zone as tz=, or tz='UTC' if that was meant.",
            DataWarning,
        )
