"""Warn of what would pass for a jump, and is a fault of the data or of their sampling."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataWarning, warn
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data._calendar import BREAK_STEPS, MAX_HOLIDAY_DAYS, gaps_in_days
from jumpest.data._series import format_label
from jumpest.data.intraday._bars import sampling_faults

_MIN_RETURNS = 10
# An outlier lies beyond this many standard deviations of the returns around it.
_OUTLIER_DEVIATIONS = 8.0
_SCALE_WINDOW = 61
# The scale of a series of up to this length comes from the median, and not from the top decile.
_SHORT_SERIES = 40
# These are the median and the 0.9 quantile of |Z|, for a standard normal Z.
_NORMAL_MEDIAN_SIZE = 0.674
_NORMAL_TOP_DECILE_SIZE = 1.645
# An outlier reverses if the next return leaves less than this share of it, or less than this many
# standard deviations.
_REVERSAL_SHARE = 0.1
_REVERSAL_DEVIATIONS = 2.5
_SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10])
# The log return of a split lies between these sizes.
_MIN_SPLIT_SIZE = 0.3
_MAX_SPLIT_SIZE = 20
# A price that moves by more than this factor may have split, whatever the ratio.
_SUSPECT_FACTOR = 4
# Increments with a larger standard deviation are no decimal returns.
_MAX_DECIMAL_SCALE = 0.2


def warn_of_artefacts(
    returns: pd.Series, first: int = 0, nights: bool = True, has_season: bool = False
) -> None:
    """One warning for each kind that finite log `returns` show, from the position `first` on.

    A caller that deals with overnight gaps and flawed bars itself turns `nights` off. A model
    that `has_season` allows for the gaps alone.
    """
    if len(returns) < _MIN_RETURNS:
        return
    messages = _outlier_messages(returns, first) + _long_gap_messages(returns.index, first)
    if nights:
        # Filled bars and longer bars would both be mistaken for overnight gaps.
        faults = sampling_faults(returns)
        if not faults:
            messages += [] if has_season else _overnight_messages(returns, first)
        elif first == 0 or not sampling_faults(returns.iloc[:first]):
            messages += faults
    for message in messages:
        warn(message, DataWarning)


def _count_sentence(rows: Ints) -> str:
    return f" There are {len(rows):,} like it." if len(rows) > 1 else ""


def _quantile_of_scale(count: int) -> tuple[float, float]:
    """The level of the quantile that gives the scale of `count` returns, and that of |Z|."""
    return (0.9, _NORMAL_TOP_DECILE_SIZE) if count > _SHORT_SERIES else (0.5, _NORMAL_MEDIAN_SIZE)


def _least_scale(values: Floats) -> float:
    """Half of the standard deviation of all the returns."""
    level, normal_quantile = _quantile_of_scale(len(values))
    return float(np.quantile(np.abs(values), level)) / 2 / normal_quantile


def _local_scales(values: Floats) -> Floats:
    """The standard deviation around each return, from a quantile that an outlier leaves alone."""
    level, normal_quantile = _quantile_of_scale(len(values))
    local = pd.Series(np.abs(values)).rolling(_SCALE_WINDOW, 1, center=True).quantile(level)
    return local.to_numpy() / normal_quantile


def _outlier_messages(returns: pd.Series, first: int) -> list[str]:
    """A message for the outliers that look like bad ticks, and one for those like splits."""
    values = returns.to_numpy()
    # The first new return may reverse the last old one.
    first_suspect = max(first - 1, 0)
    least_scale = _least_scale(values)
    if not (np.abs(values[first_suspect:]) > _OUTLIER_DEVIATIONS * least_scale).any():
        return []
    scales = np.maximum(_local_scales(values), least_scale)
    is_outlier = np.abs(values) > _OUTLIER_DEVIATIONS * scales
    is_outlier[:first_suspect] = False
    ticks = np.flatnonzero(is_outlier[:-1] & _is_reversed(values, scales))
    is_outlier[:first] = False
    is_outlier[ticks] = False
    is_outlier[ticks + 1] = False
    splits = _split_rows(np.abs(values), scales, is_outlier)

    messages = []
    if len(ticks):
        messages.append(_bad_tick_message(returns, ticks))
    if len(splits):
        messages.append(_split_message(returns, splits))
    return messages


def _is_reversed(values: Floats, scales: Floats) -> Flags:
    """For each return but the last, whether the next one undoes it."""
    remainders = np.abs(values[:-1] + values[1:])
    tolerances = np.maximum(_REVERSAL_SHARE * np.abs(values), _REVERSAL_DEVIATIONS * scales)
    return (remainders < tolerances[:-1]) & (scales[:-1] > 0)


def _split_rows(sizes: Floats, scales: Floats, is_outlier: Flags) -> Ints:
    """The rows of the outliers whose absolute return is that of a split."""
    # A detector takes increments in any unit, and only decimal returns can show a split.
    is_decimal = np.median(scales) < _MAX_DECIMAL_SCALE
    in_range = (sizes > _MIN_SPLIT_SIZE) & (sizes < _MAX_SPLIT_SIZE)
    rows = np.flatnonzero(is_outlier & in_range & is_decimal)
    distances = np.abs(sizes[rows, None] - np.log(_SPLIT_RATIOS)).min(axis=1)
    # The day's own move adds to the split, by up to three standard deviations.
    near_a_ratio = distances < np.clip(3 * scales[rows], 0.02, 0.1)
    return rows[near_a_ratio | (sizes[rows] > math.log(_SUSPECT_FACTOR))]


def _bad_tick_message(returns: pd.Series, rows: Ints) -> str:
    values = returns.to_numpy()
    row = rows[np.abs(values[rows]).argmax()]
    return (
        f"The return of {values[row]:+.3g} at {format_label(returns.index[row])} reverses at once, "
        f"with {values[row + 1]:+.3g}, as a bad tick does.{_count_sentence(rows)} A model takes "
        "it for two jumps that cluster. If that price is wrong, correct or remove it."
    )


def _split_message(returns: pd.Series, rows: Ints) -> str:
    value = returns.iloc[rows[0]]
    direction = "rises" if value > 0 else "falls"
    real_move = "surge" if value > 0 else "crash"
    split = "reverse split" if value > 0 else "split"
    return (
        f"At {format_label(returns.index[rows[0]])} the price {direction} by a factor of "
        f"{math.exp(abs(value)):.3g}. That is a {real_move}, or a {split}.{_count_sentence(rows)} "
        f"A model takes it for a jump, which is right for a {real_move}. For an unadjusted "
        f"{split}, use adjusted prices."
    )


def _long_gap_messages(index: pd.Index, first: int) -> list[str]:
    if not len(gaps := gaps_in_days(index)):
        return []
    is_new = np.arange(1, len(index)) >= first
    long = np.flatnonzero(is_new & (gaps > max(MAX_HOLIDAY_DAYS, BREAK_STEPS * np.median(gaps))))
    if not len(long):
        return []
    row = long[gaps[long].argmax()]
    return [
        f"The dates have a gap of {gaps[row]:,.0f} days, from {format_label(index[row])} to "
        f"{format_label(index[row + 1])}.{_count_sentence(long)} A model takes it for one "
        "period, so a return that spans it may pass for a jump. Leave that return out, or use one "
        "side of the gap. A model with a scale allows for it only if the days between are NaN."
    ]


def _overnight_messages(returns: pd.Series, first: int) -> list[str]:
    index = returns.index
    gaps = gaps_in_days(index)
    if not len(gaps) or np.median(gaps) >= 0.5:
        return []
    within = gaps <= BREAK_STEPS * np.median(gaps)
    breaks = ~within & (np.arange(1, len(index)) >= first)
    sizes = np.abs(returns.to_numpy()[1:])
    if not (breaks.any() and sizes[within].any()):
        return []
    ratio = sizes[breaks].mean() / sizes[within].mean()
    if not ratio > 1 + max(0.5, 4 / math.sqrt(breaks.sum())):
        return []
    return [
        f"The {breaks.sum():,} returns across overnight gaps or other breaks in the bars, "
        f"the first at {format_label(index[breaks.argmax() + 1])}, are {ratio:.1f} times as large "
        "as the rest. A model takes them for jumps. Pass seasonality='day' to allow for them. "
        "Or leave out the first return after each break, as detect_jumps does itself."
    ]
