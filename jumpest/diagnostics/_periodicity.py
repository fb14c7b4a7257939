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

# This is the standard deviation of a normal law, over the length of its shortest half.
_SHORTEST_HALF_FACTOR = 0.7413
# A squared return counts if it lies within the 99% quantile of the chi-squared law.
_MAX_STANDARDISED_SQUARE = 6.635
# This factor makes up for the squares that are left out.
_CONSISTENCY_FACTOR = 1.081
# This is the estimator's efficiency, relative to the plain standard deviation.
_EFFICIENCY = 0.69
# Neighbouring times of day are pooled until they hold this many returns.
_MIN_RETURNS = 20
# A time of day that still has fewer than this takes the average factor.
_MIN_RETURNS_FOR_FACTOR = _MIN_RETURNS / 4
_MIN_DAYS = 20
_ITERATIONS = 2
# The timestamps are those of trades, not of bars, if this share of the gaps are irregular.
_MIN_IRREGULAR_SHARE = 0.5
# The size of a diffusion's move grows with this power of time.
_DIFFUSION_EXPONENT = 0.5


class Periodicity(NamedTuple):
    """The intraday pattern of volatility, with one entry for each return.

    Attributes
    ----------
    scale
        The return's volatility, as a multiple of the average bar's. It is NaN across a break.
    degrees
        The degrees of freedom of that estimate.
    moves
        Whether the return has a scale and is not zero. Only such returns show the volatility.
    moves_per_day
        The mean number of those in a day, among bars of the same length.
    """

    scale: Floats
    degrees: Floats
    moves: Flags
    moves_per_day: Floats


def estimate_periodicity(returns: Floats, bars: Bars) -> Periodicity:
    """The volatility that each return has from its time of day and from its duration."""
    breaks = _breaks_with_first_return(bars)
    moves = ~breaks & (returns != 0)
    if moves.sum() < _MIN_RETURNS:
        raise DataError(
            f"Only {moves.sum()} returns within the trading hours are not zero, and at least "
            f"{_MIN_RETURNS} must be. Use more days."
        )
    duration_scale = np.where(breaks, np.nan, _duration_scale(returns, bars, moves))
    # A stale price catches up with its next move, which is larger for the zeros before it.
    positions = np.arange(len(returns))
    last_change = np.maximum.accumulate(np.where(breaks | moves, positions, -1))
    waits = (positions - np.append(-1, last_change[:-1])).astype(float)
    duration_scale *= waits ** _scaling_exponent((returns / duration_scale)[moves], waits[moves])
    scaled_returns = np.where(moves, returns / duration_scale, np.nan)

    factors = np.ones(len(returns))
    counts = np.ones(len(returns))
    moves_per_day = np.ones(len(returns))
    slots = bars.slots
    day_counts = []
    for length in np.unique(bars.lengths[moves]):
        rows = bars.lengths == length
        days = bars.days[rows]
        day_counts.append(days.nunique())
        moves_per_day[rows] = moves[rows].sum() / days.nunique()
        factors[rows], counts[rows] = _time_of_day_factors(
            pd.Series(scaled_returns[rows]), days, slots[rows]
        )
    if min(day_counts) < _MIN_DAYS:
        warn(
            f"{min(day_counts)} days show the pattern of volatility over the day only roughly, so "
            f"a busy open may pass for jumps. Use at least {_MIN_DAYS}, with bars of one length.",
            DataWarning,
        )
    return Periodicity(factors * duration_scale, _EFFICIENCY * counts, moves, moves_per_day)


def shortest_half_scale(values: Floats) -> float:
    """The standard deviation that the shortest interval with over half of the values suggests.

    The interval must reach zero. Otherwise prices that move by ticks would give one of no length.
    """
    ordered = np.sort(values)
    half = len(ordered) // 2 + 1
    lows = np.minimum(ordered[: len(ordered) - half + 1], 0)
    highs = np.maximum(ordered[half - 1 :], 0)
    return _SHORTEST_HALF_FACTOR * float((highs - lows).min())


def _breaks_with_first_return(bars: Bars) -> Flags:
    """Which returns span a break, with a guess for the first one, whose start is unknown.

    The first return spans a break if most others at its time of day do.
    """
    breaks = bars.breaks.copy()
    slots = bars.slots
    is_same_slot = slots[1:] == slots[0]
    if is_same_slot.any():
        breaks[0] = breaks[1:][is_same_slot].mean() > 0.5
    # It does so too if it follows a bar that was left out.
    if not bars.kept[0]:
        breaks[0] = True
    return breaks


def _duration_scale(returns: Floats, bars: Bars, moves: Flags) -> Floats:
    """The relative volatility that each return has from the time that it spans."""
    bars_spanned = np.nan_to_num(bars.gaps / bars.lengths, nan=1.0)
    bar_scale = np.sqrt(bars.lengths / np.median(bars.lengths))
    if (bars_spanned[moves] != 1).mean() < _MIN_IRREGULAR_SHARE:
        return bar_scale * np.sqrt(bars_spanned)
    exponent = _scaling_exponent((returns / bar_scale)[moves], bars_spanned[moves])
    return bar_scale * bars_spanned**exponent


def _scaling_exponent(returns: Floats, waits: Floats) -> float:
    """The exponent b in |r| ∝ w^b, by regression, for returns r that come after waits w.

    It is 1/2 if the price diffuses meanwhile, and near 0 if it moves by a tick at each trade.
    """
    if np.ptp(waits) == 0:
        return _DIFFUSION_EXPONENT
    slope, _ = np.polyfit(np.log(waits), np.log(np.abs(returns)), 1)
    return float(np.clip(slope, 0, _DIFFUSION_EXPONENT))


def _time_of_day_factors(
    returns: pd.Series, days: pd.DatetimeIndex, slots: Ints
) -> tuple[Floats, Floats]:
    """For bars of one length: each one's factor, and the number of returns in its estimate."""
    is_observed = returns.notna()
    returns_per_slot = returns[is_observed].groupby(slots[is_observed]).count().median()
    slots = slots // math.ceil(_MIN_RETURNS / returns_per_slot)
    observed_days = days[is_observed]
    factors = pd.Series(1.0, returns.index)
    for _ in range(_ITERATIONS):
        # The day's volatility is more precise once the periodicity is taken out of it.
        sizes = (returns / factors).abs()[is_observed]
        products = sizes * sizes.groupby(observed_days).shift()
        bipower = math.pi / 2 * products.groupby(observed_days).transform("mean")
        standardised = returns / np.sqrt(bipower)

        usable = standardised.dropna()
        robust_scales = usable.groupby(slots[usable.index]).agg(shortest_half_scale)
        robust_variance = pd.Series(robust_scales.reindex(slots).to_numpy() ** 2)
        # The shortest half of a small sample is biased low, by the same factor at all times of day.
        robust_variance /= robust_variance[is_observed].mean()

        squares = standardised**2
        is_inlier = squares <= _MAX_STANDARDISED_SQUARE * robust_variance
        inliers = squares.where(is_inlier).groupby(slots)
        variance = _CONSISTENCY_FACTOR * inliers.transform("mean")
        counts = inliers.transform("count")
        has_factor = counts >= _MIN_RETURNS_FOR_FACTOR
        mean_variance = variance[has_factor & is_observed].mean()
        factors = np.sqrt(variance / mean_variance).where(has_factor, 1.0)
    return factors.to_numpy(), counts.where(has_factor, _MIN_RETURNS_FOR_FACTOR).to_numpy(float)
