"""The pattern of volatility over the day, estimated so that jumps do not shape it.

This is the weighted standard deviation of Boudt, Croux and Laurent, "Robust Estimation of Intraweek
Periodicity in Volatility and Jump Detection". Returns are divided by their day's bipower
volatility. For each time of day, a first scale is the length of the shortest interval that holds
half of them, which stays bounded until half are jumps. The second is the root mean square of the
returns that the first does not find extreme.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data.intraday._bars import Bars

# The standard deviation of a normal law, over the length of its shortest half
_SHORTEST_HALF = 0.7413
# A return counts if its square is within the 99% quantile, and this makes up for those that do not.
_CUT = 6.635
_CONSISTENCY = 1.081
# The share of a plain standard deviation's precision that is left.
_EFFICIENCY = 0.69
# Neighbouring times of day are pooled until they hold so many returns.
_FEWEST = 20
_ROUNDS = 2
# Times are those of trades, and not of bars, if this share of the gaps differ from the usual one.
_IRREGULAR = 0.5


class Pattern(NamedTuple):
    """For each return: its usual size, NaN across a break, and that size's degrees of freedom.

    `moves` are the returns that have a usual size and are not zero. Only they show the volatility.
    `moves_per_day` is their mean number, among bars of the same length.
    """

    scale: Floats
    degrees: Floats
    moves: Flags
    moves_per_day: Floats


def pattern_of(returns: Floats, bars: Bars) -> Pattern:
    """The usual size of each return, as a multiple of that of the average bar."""
    breaks = _with_first_break(bars)
    moves = ~breaks & (returns != 0)
    if moves.sum() < _FEWEST:
        raise DataError(
            f"Only {moves.sum()} returns within the trading hours are not zero, and at least "
            f"{_FEWEST} must be. Use more days."
        )
    stretch = np.where(breaks, np.nan, _time_scale(returns, bars, moves))
    # A stale price catches up with its next move, which is larger for the zeros before it.
    rows = np.arange(len(returns))
    last_change = np.maximum.accumulate(np.where(breaks | moves, rows, -1))
    waits = (rows - np.append(-1, last_change[:-1])).astype(float)
    stretch *= waits ** _growth((returns / stretch)[moves], waits[moves])
    values = np.where(moves, returns / stretch, np.nan)

    factor = np.ones(len(returns))
    counts = np.ones(len(returns))
    per_day = np.ones(len(returns))
    slots = bars.slots
    fewest_days = _FEWEST
    for length in np.unique(bars.lengths[moves]):
        rows = bars.lengths == length
        days = bars.days[rows]
        fewest_days = min(fewest_days, days.nunique())
        per_day[rows] = moves[rows].sum() / days.nunique()
        factor[rows], counts[rows] = _factors(pd.Series(values[rows]), days, slots[rows])
    if fewest_days < _FEWEST:
        warn(
            f"{fewest_days} days show the pattern of volatility over the day only roughly, so a "
            f"busy open may pass for jumps. Use at least {_FEWEST}, with bars of one length.",
            DataWarning,
        )
    return Pattern(factor * stretch, _EFFICIENCY * counts, moves, per_day)


def shortest_half_scale(values: Floats) -> float:
    """The standard deviation that the shortest interval with over half of the values suggests.

    The interval must reach zero. Prices that move by ticks would else give one of no length.
    """
    ordered = np.sort(values)
    half = len(ordered) // 2 + 1
    lows = np.minimum(ordered[: len(ordered) - half + 1], 0)
    highs = np.maximum(ordered[half - 1 :], 0)
    return _SHORTEST_HALF * float((highs - lows).min())


def _with_first_break(bars: Bars) -> Flags:
    """The first return has no known start, so it spans a break if most at its time of day do."""
    breaks = bars.breaks.copy()
    slots = bars.slots
    alike = slots[1:] == slots[0]
    if alike.any():
        breaks[0] = breaks[1:][alike].mean() > 0.5
    # One that was left out may have come before it.
    breaks[0] |= not bars.kept[0]
    return breaks


def _time_scale(returns: Floats, bars: Bars, moves: Flags) -> Floats:
    """The size that each return has for the time that it spans."""
    spans = np.nan_to_num(bars.gaps / bars.lengths, nan=1.0)
    sizes = np.sqrt(bars.lengths / np.median(bars.lengths))
    if (spans[moves] != 1).mean() < _IRREGULAR:
        return sizes * np.sqrt(spans)
    return sizes * spans ** _growth((returns / sizes)[moves], spans[moves])


def _growth(returns: Floats, waits: Floats) -> float:
    """The exponent b in |r| ∝ w^b, by regression, for returns r that come after waits w.

    It is 1/2 if the price diffuses meanwhile, and near 0 if it moves by a tick at each trade.
    """
    if np.ptp(waits) == 0:
        return 0.5
    slope = np.polyfit(np.log(waits), np.log(np.abs(returns)), 1)[0]
    return float(np.clip(slope, 0, 0.5))


def _factors(values: pd.Series, days: pd.DatetimeIndex, slots: Ints) -> tuple[Floats, Floats]:
    """For bars of one length: each one's time-of-day factor, and the returns that it rests on."""
    seen = values.notna()
    slots = slots // math.ceil(_FEWEST / seen[seen].groupby(slots[seen]).count().median())
    factor = pd.Series(1.0, values.index)
    for _ in range(_ROUNDS):
        # The day's volatility is more precise once the pattern is out of it.
        sizes = (values / factor).abs()[seen]
        products = sizes * sizes.groupby(days[seen]).shift()
        bipower = math.pi / 2 * products.groupby(days[seen]).transform("mean")
        scaled = values / np.sqrt(bipower)

        usable = scaled.dropna()
        halves = usable.groupby(slots[usable.index]).agg(shortest_half_scale)
        variance = pd.Series(halves.reindex(slots).to_numpy() ** 2)
        # The shortest half of a small sample is too short, and alike at all times of day.
        variance /= variance[seen].mean()
        squares = (scaled**2).where(scaled**2 <= _CUT * variance).groupby(slots)
        variance = _CONSISTENCY * squares.transform("mean")
        count = squares.transform("count")
        # A time of day that is rarely seen is like the average.
        known = count >= _FEWEST / 4
        factor = np.sqrt(variance / variance[known & seen].mean()).where(known, 1.0)
    return factor.to_numpy(), count.where(known, _FEWEST / 4).to_numpy(float)
