"""Prices that were filled in while the market was closed, and prices that seldom move.

`resample().ffill()` leaves runs of zero returns, and `interpolate()` runs of equal ones. Trading
leaves such runs too, by chance. If a share p of the bars are flat, then n bars hold about n p^k
runs of k. A run counts as filled if that number is tiny. It may run along the clock, as a night
does, or over the days at one time of day, as a short daily pause does.
"""

import math

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data.intraday._days import DAY, MINUTE, PAUSE_STEPS

# This is the expected number of runs that chance passes off as filled.
_FALSE_ALARM_RATE = 1e-3
# Quiet spells make flat bars cluster, so a shorter run along the clock proves nothing.
_MIN_CLOSURE = 30 * MINUTE
# Log returns along a straight line of prices are equal within this share.
_LINEAR_TOLERANCE = 1e-3
# A fill ran backward if the moves before its runs are this many times those after them.
_BACKFILL_RATIO = 2.0
# Trading is thin if over this share of the returns are zero.
_THIN_SHARE = 0.05
# Prices are stale where over this share of this many returns in a row are zero.
STALE_SHARE = 0.25
_STALE_WINDOW = 500


def detect_filled_prices(times: Floats, wall: Floats, changes: Floats) -> Flags:
    """Which prices were filled in. Each of `changes` ends at one of `times`, or is NaN."""
    time_of_day = np.rint(wall % DAY).astype(np.int64)
    repeated = _in_improbable_runs(changes == 0, times, time_of_day)
    if _is_backfilled(repeated, changes):
        # Each price in the run is a copy of the next, and only the last is real.
        repeated = np.append(repeated[1:], False)
    following = np.append(changes[1:], np.nan)
    interpolated = np.abs(following - changes) < _LINEAR_TOLERANCE * np.abs(changes)
    filled = repeated | _in_improbable_runs(interpolated, times, time_of_day)
    return filled & ~_traded_at_edges(filled, time_of_day)


def stale_flags(returns: Floats) -> Flags:
    """Which returns lie in a stretch with many zeros."""
    zeros = pd.Series(returns == 0, dtype=float)
    shares = zeros.rolling(min(_STALE_WINDOW, len(zeros)), center=True).mean().bfill().ffill()
    return (shares > STALE_SHARE).to_numpy()


def before_first_trade(changes: Floats, opens: Flags, paused: Flags) -> Flags:
    """In thin trading, the prices from each of `opens` on that still repeat the last close.

    The night's move comes only with the first trade after them. Bars after the market
    `paused` say nothing of how thin trading is.
    """
    moved = changes != 0
    if (~moved & ~paused).mean() <= _THIN_SHARE:
        return np.zeros(len(changes), bool)
    rows = np.arange(len(changes))
    last_open = np.maximum.accumulate(np.where(opens, rows, -1))
    last_move = np.maximum.accumulate(np.where(moved, rows, -1))
    return last_open > last_move


def _in_improbable_runs(flat: Flags, times: Floats, time_of_day: Ints) -> Flags:
    """The `flat` bars that lie in runs too long for chance."""
    if not flat.any() or flat.all():
        return np.zeros(len(flat), bool)
    min_run = math.log(_FALSE_ALARM_RATE / len(flat)) / math.log(_flat_probability(flat))

    runs = np.cumsum(~flat, dtype=np.int64)
    gaps = np.diff(times, prepend=times[0])
    # A night inside a run says nothing of how long the price stood still while it was recorded.
    durations = _run_totals(flat * np.minimum(gaps, _MIN_CLOSURE / 2), runs)
    closed = flat & (_run_totals(flat, runs) >= min_run) & (durations >= _MIN_CLOSURE)

    # The other bars are sorted by time of day, and then by date. A bar that follows a real break
    # filled nothing in, and is left out.
    order = np.flatnonzero(~closed & (gaps <= PAUSE_STEPS * np.append(gaps[1:], np.inf)))
    order = order[np.argsort(time_of_day[order], kind="stable")]
    runs = np.cumsum(~flat[order] | (np.diff(time_of_day[order], prepend=-1) != 0), dtype=np.int64)
    closed[order] = flat[order] & (_run_totals(flat[order], runs) >= min_run)
    return closed


def _flat_probability(flat: Flags) -> float:
    """The chance that a bar of real trading is flat, by two estimates that ignore long runs."""
    runs = np.diff(np.flatnonzero(~flat), append=len(flat)) - 1
    after_a_move = ((runs > 0).sum() + 1) / (len(runs) + 2)
    # Long bars spread over a finer grid have a run after every move, but only short ones.
    # A share p^(k + 1) of the moves are followed by more than k flat bars.
    by_length = 0.1 ** (1 / (np.quantile(runs, 0.9) + 1))
    return float(min(after_a_move, by_length))


def _run_totals(values: Floats | Flags, runs: Ints) -> Floats:
    return np.bincount(runs, values)[runs].astype(float)


def _is_backfilled(filled: Flags, changes: Floats) -> bool:
    """Whether the night's move comes before each run, as `bfill` puts it, and not after."""
    firsts, stops = np.flatnonzero(np.diff(filled, prepend=False, append=False)).reshape(-1, 2).T
    # Only the longer runs tell, for a lunch break brings no large move.
    lengths = stops - firsts
    informative = (firsts > 1) & (stops < len(filled))
    if not informative.any():
        return False
    informative &= lengths >= np.quantile(lengths[informative], 0.75, method="lower")
    before = np.median(np.abs(changes[firsts[informative] - 1]))
    after = np.median(np.abs(changes[stops[informative]]))
    # The logarithm of a ratio of such medians has a standard error of about 1.65 / √n.
    critical_ratio = math.exp(2 * 1.65 / math.sqrt(informative.sum()))
    return bool(before > max(_BACKFILL_RATIO, critical_ratio) * after)


def _traded_at_edges(filled: Flags, time_of_day: Ints) -> Flags:
    """A day's first or last price that equals its neighbour by chance, and so joined a run.

    It lies at the edge of the run, at a time at which the days before and after open or close.
    """
    real = np.zeros(len(filled), bool)
    opens = np.flatnonzero(filled[:-1] & ~filled[1:]) + 1
    closes = np.flatnonzero(~filled[:-1] & filled[1:])
    for edges, beside in (opens, opens - 1), (closes, closes + 1):
        hours = pd.Series(time_of_day[edges])
        # With a lunch break, the same edge of another day is two away.
        earlier = (hours.shift(1) == time_of_day[beside]) | (hours.shift(2) == time_of_day[beside])
        later = (hours.shift(-1) == time_of_day[beside]) | (hours.shift(-2) == time_of_day[beside])
        real[beside[earlier & later]] = True
    return real
