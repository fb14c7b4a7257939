"""Find the trading days from the breaks between the bars.

A market that pauses every day begins its day after the longest such pause. One that pauses only at
weekends begins each day at the hour at which its week opens. One that never pauses has calendar
days.

The timestamps need not be in the market's zone. Its hours then move by an hour when either of the
two changes its clocks. Where the open and the close move together, that move is taken out.
"""

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats, Ints
from jumpest.data.intraday._days import (
    DAY,
    HOUR,
    MINUTE,
    PAUSE,
    SATURDAY,
    TradingDays,
    dates_of,
    weekdays,
)

# The times of day at which a pause is looked for, which lie between the usual timestamps
_SPACING = 5 * MINUTE
_CLOCK = np.arange(_SPACING / 2, DAY, _SPACING)
# A clock change moves a short pause off its hour on up to half of the days.
_PAUSED_QUANTILE = 0.6
# Thin trading leaves gaps too, so a pause shorter than this must be as long on nearly all days.
_SURE_PAUSE = 3 * HOUR
_SHORTEST_PAUSE = 10 * MINUTE
# The clocks of opposite hemispheres part by up to two hours.
_LARGEST_SHIFT = 2 * HOUR
# An open or a close has moved by whole hours if it is within this of doing so.
_SHIFT_TOLERANCE = 26 * MINUTE


def days_from_breaks(times: Floats, wall: Floats, lengths: Floats, label: str) -> TradingDays:
    """The trading days of bars with these `lengths`."""
    gaps = np.diff(times, prepend=np.nan)
    pauses = gaps > PAUSE * lengths
    # The hour that repeats when clocks go back stands still, which keeps the order.
    rising = np.maximum.accumulate(wall)
    half_bar = lengths.min() / 2

    if (nights := _nights(rising, lengths)) is not None:
        wall = wall - _clock_shifts(wall, lengths, nights, weekly=False)
        start = _middle_of_pause(np.maximum.accumulate(wall), lengths)
    elif (weekends := _weekends(wall, gaps)) is not None:
        wall = wall - _clock_shifts(wall, lengths, weekends, weekly=True)
        weekends = weekends[lengths[weekends] == lengths[weekends].min()]
        opening = _commonest(wall[weekends] % DAY)
        # If the week also ends with a price at that hour, each day does.
        ends_there = np.median(np.abs(_around(wall[weekends - 1] - opening))) < half_bar
        start = opening + half_bar if ends_there and label == "close" else opening - half_bar
    else:
        start = half_bar if label == "close" else -half_bar
        dates, elapsed = np.divmod(wall - start, DAY)
        return TradingDays(
            dates.astype(np.int64), elapsed, np.zeros(len(wall), bool), np.ones(len(wall))
        )

    numbers, elapsed = np.divmod(wall - start, DAY)
    days, which = np.unique(numbers, return_inverse=True)
    by_day = pd.Series(elapsed).groupby(which)
    first, last = (0.0, DAY) if nights is None else (by_day.min().median(), by_day.max().median())
    dates = dates_of(days * DAY + start + first, last - first)[which]
    new_day = np.diff(dates, prepend=dates[0]) != 0
    # Where most days join up, a bar that is missing between two of them is no pause.
    usually_pauses = nights is not None or (pauses & new_day).sum() > new_day.sum() / 2
    return TradingDays(dates, elapsed, pauses & new_day & usually_pauses, np.ones(len(wall)))


def _idle_times(wall: Floats, lengths: Floats) -> pd.DataFrame:
    """By date and time of day, how long the market stands idle then. NaN over a weekend."""
    if wall[-1] + PAUSE * lengths[-1] < wall[0] + DAY:
        # Bars of less than a day show no night, so it is the rest of that day.
        wall = np.append(wall, wall[0] + DAY)
        lengths = np.append(lengths, lengths[-1])
    gaps = np.diff(wall, prepend=np.nan)
    idle = np.where(gaps > PAUSE * lengths, gaps - lengths, 0.0)
    idle[~(gaps < DAY - HOUR)] = np.nan
    moments = np.add.outer(np.unique(wall // DAY) * DAY, _CLOCK)
    return pd.DataFrame(np.append(idle, np.nan)[wall.searchsorted(moments)])


def _middle_of_pause(wall: Floats, lengths: Floats) -> float:
    """The time of day in the longest daily pause at which the market is most surely closed."""
    idle = _idle_times(wall, lengths)
    usual = idle.quantile(_PAUSED_QUANTILE).fillna(0.0)
    closed = (idle > 0).sum() / idle.count().clip(lower=1)
    closed = closed.where(usual >= 0.9 * usual.max(), 0.0)
    best = (closed >= 0.98 * closed.max()).to_numpy()
    # The longest run of such times, counted from one that is not among them
    origin = int(best.argmin())
    turns = np.flatnonzero(np.diff(np.roll(best, -origin), prepend=False, append=False))
    first, stop = turns.reshape(-1, 2)[np.argmax(turns[1::2] - turns[::2])]
    return float(_CLOCK[(origin + (first + stop - 1) // 2) % len(_CLOCK)])


def _nights(wall: Floats, lengths: Floats) -> Ints | None:
    """The bars that follow a daily pause, or None if the market has none."""
    longest = _idle_times(wall, lengths).quantile(_PAUSED_QUANTILE).max()
    if not longest >= _SHORTEST_PAUSE:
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
    idle = idle[(idle < DAY) & (wall[nights] > wall[0] + _LARGEST_SHIFT)]
    if longest < _SURE_PAUSE and len(idle) and np.quantile(idle, 0.2) < 0.9 * np.median(idle):
        return None
    return nights[gaps[nights] > PAUSE * lengths[nights]]


def _weekends(wall: Floats, gaps: Floats) -> Ints | None:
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
    by_closes = _moves_of_hours(wall[firsts] - lengths[firsts], wall[lasts], weekly)
    by_opens = _moves_of_hours(wall[firsts], wall[lasts] + lengths[lasts], weekly)
    known = max(by_closes, by_opens, key=pd.Series.count)
    # A half day shows no shift of its own. Clocks change at weekends, so it has that of its week.
    weeks = np.cumsum(wall[firsts] - wall[np.append(0, lasts[:-1])] >= DAY)
    known = known.groupby(weeks).ffill().groupby(weeks).bfill().ffill().bfill().fillna(0.0)
    return np.repeat(known.to_numpy(), lasts - firsts + 1)


def _moves_of_hours(opens: Floats, closes: Floats, weekly: bool) -> pd.Series:
    """The whole hours by which each open and its close are both late. NaN if they disagree."""
    late_open = _around(opens - _commonest(opens[1:] % DAY))
    # The usual close must be of the same season as the usual open.
    in_season = (np.abs(late_open) <= _SHIFT_TOLERANCE)[:-1]
    usual_closes = closes[:-1][in_season] if in_season.any() else closes[:-1]
    late_close = _around(closes - _commonest(usual_closes % DAY))
    if weekly:
        # The data may begin and end in the middle of a week, so only one end of those counts.
        lasts_whole_days = abs(_around(closes - opens)[0]) <= _SHIFT_TOLERANCE
        if lasts_whole_days and not in_season.any():
            late_close[0] = late_open[0]
        late_open[0] = late_close[0]
        late_close[-1] = late_open[-1]

    shifts = HOUR * np.rint(late_open / HOUR)
    errors = np.maximum(np.abs(late_open - shifts), np.abs(late_close - shifts))
    return pd.Series(shifts).where(
        (errors <= _SHIFT_TOLERANCE) & (np.abs(shifts) <= _LARGEST_SHIFT)
    )


def _commonest(clock: Floats) -> float:
    """The mode of these times of day, to the minute."""
    minutes, counts = np.unique(np.rint(clock / MINUTE), return_counts=True)
    return float(minutes[counts.argmax()] * MINUTE)


def _around(difference: Floats) -> Floats:
    """A difference between times of day, the shorter way around the clock."""
    return (difference + DAY / 2) % DAY - DAY / 2
