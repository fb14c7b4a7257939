"""Find the trading days from the breaks between the bars.

A market that pauses every day begins its day after the longest such pause. One that pauses only at
weekends begins each day at the hour at which its week opens. One that never pauses has calendar
days.

The timestamps need not be in the market's zone. Its hours then move by an hour when either of the
two changes its clocks. Where the open and the close move together, that move is taken out.
"""

from calendar import SATURDAY

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats, Ints
from jumpest.data.intraday._days import (
    DAY,
    HOUR,
    MINUTE,
    PAUSE_STEPS,
    TradingDays,
    trading_dates,
    weekdays,
)

# A pause is looked for at these times of day, which lie between the usual timestamps.
_PROBE_SPACING = 5 * MINUTE
_PROBE_TIMES = np.arange(_PROBE_SPACING / 2, DAY, _PROBE_SPACING)
# A clock change moves a short pause off its hour on up to half of the days.
_PAUSED_QUANTILE = 0.6
# Thin trading leaves gaps too, so a pause shorter than this must be as long on nearly all days.
_CERTAIN_PAUSE = 3 * HOUR
_MIN_PAUSE = 10 * MINUTE
# Two pauses are equally long, and two times of day are closed equally often, within these ratios.
_SAME_PAUSE_RATIO = 0.9
_SAME_SHARE_RATIO = 0.98
# The clocks of opposite hemispheres part by up to two hours.
_MAX_CLOCK_SHIFT = 2 * HOUR
# An open or a close has moved by whole hours if it is within this of doing so.
_SHIFT_TOLERANCE = 26 * MINUTE


def days_from_breaks(times: Floats, wall: Floats, lengths: Floats, label: str) -> TradingDays:
    """The trading days of bars with these `lengths`."""
    gaps = np.diff(times, prepend=np.nan)
    pauses = gaps > PAUSE_STEPS * lengths
    # The hour that repeats when clocks go back stands still, which keeps the order.
    rising = np.maximum.accumulate(wall)
    half_bar = lengths.min() / 2

    if (nights := _bars_after_nights(rising, lengths)) is not None:
        wall = wall - _clock_shifts(wall, lengths, nights, weekly=False)
        start = _middle_of_pause(np.maximum.accumulate(wall), lengths)
    elif (weekends := _bars_after_weekends(wall, gaps)) is not None:
        wall = wall - _clock_shifts(wall, lengths, weekends, weekly=True)
        weekends = weekends[lengths[weekends] == lengths[weekends].min()]
        opening = _modal_time(wall[weekends] % DAY)
        # If the week also ends with a price at that hour, each day does.
        ends_there = np.median(np.abs(_wrap_to_half_day(wall[weekends - 1] - opening))) < half_bar
        start = opening + half_bar if ends_there and label == "close" else opening - half_bar
    else:
        start = half_bar if label == "close" else -half_bar
        dates, elapsed = np.divmod(wall - start, DAY)
        return TradingDays(
            dates.astype(np.int64), elapsed, np.zeros(len(wall), bool), np.ones(len(wall))
        )

    numbers, elapsed = np.divmod(wall - start, DAY)
    days, day_of_bar = np.unique(numbers, return_inverse=True)
    by_day = pd.Series(elapsed).groupby(day_of_bar)
    first = 0.0 if nights is None else by_day.min().median()
    last = DAY if nights is None else by_day.max().median()
    dates = trading_dates(days * DAY + start + first, last - first)[day_of_bar]
    new_day = np.diff(dates, prepend=dates[0]) != 0
    # Where most days join up, a bar that is missing between two of them is no pause.
    usually_pauses = nights is not None or (pauses & new_day).sum() > new_day.sum() / 2
    return TradingDays(dates, elapsed, pauses & new_day & usually_pauses, np.ones(len(wall)))


def _idle_times(wall: Floats, lengths: Floats) -> pd.DataFrame:
    """By date and time of day, how long the market stands idle then. NaN over a weekend."""
    if wall[-1] + PAUSE_STEPS * lengths[-1] < wall[0] + DAY:
        # Bars of less than a day show no night, so it is the rest of that day.
        wall = np.append(wall, wall[0] + DAY)
        lengths = np.append(lengths, lengths[-1])
    gaps = np.diff(wall, prepend=np.nan)
    idle = np.where(gaps > PAUSE_STEPS * lengths, gaps - lengths, 0.0)
    idle[~(gaps < DAY - HOUR)] = np.nan
    moments = np.add.outer(np.unique(wall // DAY) * DAY, _PROBE_TIMES)
    return pd.DataFrame(np.append(idle, np.nan)[wall.searchsorted(moments)])


def _middle_of_pause(wall: Floats, lengths: Floats) -> float:
    """The time of day in the longest daily pause at which the market is most surely closed."""
    idle = _idle_times(wall, lengths)
    usual_idle = idle.quantile(_PAUSED_QUANTILE).fillna(0.0)
    closed_share = (idle > 0).sum() / idle.count().clip(lower=1)
    closed_share = closed_share.where(usual_idle >= _SAME_PAUSE_RATIO * usual_idle.max(), 0.0)
    best = (closed_share >= _SAME_SHARE_RATIO * closed_share.max()).to_numpy()
    # The pause is the longest run of such times. Counting from any other time keeps each run whole.
    origin = int(best.argmin())
    run_edges = np.flatnonzero(np.diff(np.roll(best, -origin), prepend=False, append=False))
    first, stop = run_edges.reshape(-1, 2)[np.argmax(run_edges[1::2] - run_edges[::2])]
    return float(_PROBE_TIMES[(origin + (first + stop - 1) // 2) % len(_PROBE_TIMES)])


def _bars_after_nights(wall: Floats, lengths: Floats) -> Ints | None:
    """The bars that follow a daily pause, or None if the market has none."""
    longest = _idle_times(wall, lengths).quantile(_PAUSED_QUANTILE).max()
    if not longest >= _MIN_PAUSE:
        return None
    # Each day's night is its longest gap near the usual time of the pause.
    gaps = np.diff(wall, prepend=wall[0])
    moments = np.unique(wall // DAY) * DAY + _middle_of_pause(wall, lengths)
    firsts = wall.searchsorted(moments - HOUR).clip(1)
    lasts = wall.searchsorted(moments + HOUR).clip(max=len(wall) - 1)
    inside = (moments > wall[0]) & (moments < wall[-1])
    ranges = zip(firsts[inside], lasts[inside], strict=True)
    nights = np.unique([first + gaps[first : last + 1].argmax() for first, last in ranges])
    nights = nights.astype(np.int64)
    idle = (gaps - lengths)[nights]
    # Just after the data begin, a pause that a clock change has moved may lie before them.
    idle = idle[(idle < DAY) & (wall[nights] > wall[0] + _MAX_CLOCK_SHIFT)]
    varies = len(idle) > 0 and np.quantile(idle, 0.2) < _SAME_PAUSE_RATIO * np.median(idle)
    if longest < _CERTAIN_PAUSE and varies:
        return None
    return nights[gaps[nights] > PAUSE_STEPS * lengths[nights]]


def _bars_after_weekends(wall: Floats, gaps: Floats) -> Ints | None:
    """The bars that follow a closure of a day or more, or None if most weekends have none."""
    openings = np.flatnonzero(gaps >= DAY - HOUR)
    dates = np.arange(wall[0] // DAY, wall[-1] // DAY + 1).astype(np.int64)
    noons = dates[weekdays(dates) == SATURDAY] * DAY + DAY / 2
    closed = np.isin(wall.searchsorted(noons), openings)
    return openings if closed.sum() > len(noons) / 2 else None


def _clock_shifts(wall: Floats, lengths: Floats, openings: Ints, weekly: bool) -> Floats:
    """For each bar, the whole hours by which its day's or week's hours lie after the usual ones."""
    if not len(openings):
        return np.zeros(len(wall))
    firsts = np.append(0, openings)
    lasts = np.append(openings, len(wall)) - 1
    # A change in the bars' length moves the first stamp or the last, whichever is not at an end.
    by_closes = _whole_hour_shifts(wall[firsts] - lengths[firsts], wall[lasts], weekly)
    by_opens = _whole_hour_shifts(wall[firsts], wall[lasts] + lengths[lasts], weekly)
    shifts = max(by_closes, by_opens, key=pd.Series.count)
    # A half day shows no shift of its own. Clocks change at weekends, so it has that of its week.
    weeks = np.cumsum(wall[firsts] - wall[np.append(0, lasts[:-1])] >= DAY)
    shifts = shifts.groupby(weeks).ffill().groupby(weeks).bfill().ffill().bfill().fillna(0.0)
    return np.repeat(shifts.to_numpy(), lasts - firsts + 1)


def _whole_hour_shifts(opens: Floats, closes: Floats, weekly: bool) -> pd.Series:
    """The whole hours by which each open and its close are both late. NaN if they disagree."""
    late_open = _wrap_to_half_day(opens - _modal_time(opens[1:] % DAY))
    # The usual close must be of the same season as the usual open.
    in_season = (np.abs(late_open) <= _SHIFT_TOLERANCE)[:-1]
    usual_closes = closes[:-1][in_season] if in_season.any() else closes[:-1]
    late_close = _wrap_to_half_day(closes - _modal_time(usual_closes % DAY))
    if weekly:
        # The data may begin and end in the middle of a week, so only one end of those counts.
        lasts_whole_days = abs(_wrap_to_half_day(closes - opens)[0]) <= _SHIFT_TOLERANCE
        if lasts_whole_days and not in_season.any():
            late_close[0] = late_open[0]
        late_open[0] = late_close[0]
        late_close[-1] = late_open[-1]

    shifts = HOUR * np.rint(late_open / HOUR)
    errors = np.maximum(np.abs(late_open - shifts), np.abs(late_close - shifts))
    return pd.Series(shifts).where(
        (errors <= _SHIFT_TOLERANCE) & (np.abs(shifts) <= _MAX_CLOCK_SHIFT)
    )


def _modal_time(clock: Floats) -> float:
    """The mode of these times of day, to the minute."""
    minutes, counts = np.unique(np.rint(clock / MINUTE), return_counts=True)
    return float(minutes[counts.argmax()] * MINUTE)


def _wrap_to_half_day(difference: Floats) -> Floats:
    """A difference between times of day, the shorter way around the clock."""
    return (difference + DAY / 2) % DAY - DAY / 2
