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
from jumpest.data.intraday._days import DAY, MINUTE

# The number of runs that chance may pass off as filled.
_FALSE_RUNS = 1e-3
# Quiet spells make flat bars cluster, so a shorter run along the clock proves nothing.
_SHORTEST_CLOSURE = 30 * MINUTE
# Log returns along a straight line of prices are equal within this share.
_STRAIGHT = 1e-3
# A fill ran backward if the moves before its runs are so many times those after them.
_BACKWARD = 2.0
# A time of day is a usual open or close if it is one this often, beside the commonest.
_USUAL_EDGE = 0.2
# Prices are stale where over this share of so many returns in a row are zero.
STALE_SHARE = 0.25
_STALE_WINDOW = 500


def filled_in(times: Floats, wall: Floats, changes: Floats) -> Flags:
    """Which prices were filled in. Each of `changes` ends at one of `times`, or is NaN."""
    clock = np.rint(wall % DAY).astype(np.int64)
    repeated = _closures(changes == 0, times, clock)
    if _ran_backward(repeated, changes):
        # Each price in the run is a copy of the next, and only the last is real.
        repeated = np.append(repeated[1:], False)
    following = np.append(changes[1:], np.nan)
    straight = np.abs(following - changes) < _STRAIGHT * np.abs(changes)
    filled = repeated | _closures(straight, times, clock)
    return filled & ~_real_edges(filled, clock)


def stale(returns: Floats) -> Flags:
    """Which returns lie in a stretch with many zeros."""
    zeros = pd.Series(returns == 0, dtype=float)
    shares = zeros.rolling(min(_STALE_WINDOW, len(zeros)), center=True).mean().bfill().ffill()
    return (shares > STALE_SHARE).to_numpy()


def _closures(flat: Flags, times: Floats, clock: Ints) -> Flags:
    """The `flat` bars that lie in runs too long for chance."""
    if not flat.any() or flat.all():
        return np.zeros(len(flat), bool)
    # The share of flat bars among those that follow a move, which long runs do not raise.
    share = ((flat[1:] & ~flat[:-1]).sum() + 1) / ((~flat).sum() + 2)
    fewest = math.log(_FALSE_RUNS / len(flat)) / math.log(share)

    runs = np.cumsum(~flat)
    gaps = np.diff(times, prepend=times[0])
    # A night inside a run says nothing of how long the price stood still while it was recorded.
    durations = _run_totals(flat * np.minimum(gaps, _SHORTEST_CLOSURE / 2), runs)
    closed = flat & (_run_totals(flat, runs) >= fewest) & (durations >= _SHORTEST_CLOSURE)

    # The other bars, sorted by their time of day and then by their date
    order = np.flatnonzero(~closed)
    order = order[np.argsort(clock[order], kind="stable")]
    runs = np.cumsum(~flat[order] | (np.diff(clock[order], prepend=-1) != 0))
    closed[order] = flat[order] & (_run_totals(flat[order], runs) >= fewest)
    return closed


def _run_totals(values: Floats | Flags, runs: Ints) -> Floats:
    return np.bincount(runs, values)[runs].astype(float)


def _ran_backward(filled: Flags, changes: Floats) -> bool:
    """Whether the night's move comes before each run, as `bfill` puts it, and not after."""
    before = np.abs(changes[:-1][filled[1:] & ~filled[:-1]])
    after = np.abs(changes[1:][filled[:-1] & ~filled[1:]])
    before = before[np.isfinite(before)]
    if not len(before) or not len(after):
        return False
    # The logarithm of a ratio of such medians has a standard error of about 1.65 / √n.
    by_chance = math.exp(2 * 1.65 / math.sqrt(len(after)))
    return bool(np.median(before) > max(_BACKWARD, by_chance) * np.median(after))


def _real_edges(filled: Flags, clock: Ints) -> Flags:
    """A day's first or last price that equals its neighbour by chance, and so joined a run."""
    real = np.zeros(len(filled), bool)
    for side in 1, -1:
        edges = np.flatnonzero(~filled & np.roll(filled, side))
        edges = edges[(edges - side >= 0) & (edges - side < len(filled))]
        if len(edges):
            hours, counts = np.unique(clock[edges], return_counts=True)
            usual = hours[counts >= _USUAL_EDGE * counts.max()]
            misplaced = ~np.isin(clock[edges], usual) & np.isin(clock[edges - side], usual)
            real[edges[misplaced] - side] = True
    return real
