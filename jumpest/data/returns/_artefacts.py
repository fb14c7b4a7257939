"""Warn of what would pass for a jump, and is a fault of the data or of their sampling."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataWarning, warn
from jumpest._core._typing import Floats, Ints
from jumpest.data._calendar import BREAK, LONGEST_HOLIDAY, gaps_in_days
from jumpest.data._series import place
from jumpest.data.intraday._bars import sampling_faults

_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10])
# A move is suspect beyond this many standard deviations of the returns around it.
_OUTLIER = 8.0


def warn_of_artefacts(returns: pd.Series, first: int = 0, nights: bool = True) -> None:
    """One warning for each kind that finite log `returns` show, from the position `first` on.

    A caller that deals with overnight gaps and flawed bars itself turns `nights` off.
    """
    if len(returns) < 10:
        return
    messages = _moves(returns, first) + _long_gaps(returns.index, first)
    if nights:
        # Filled bars and longer bars would both be mistaken for overnight gaps.
        faults = sampling_faults(returns)
        if not faults:
            messages += _overnight_returns(returns, first)
        elif first == 0 or not sampling_faults(returns.iloc[:first]):
            messages += faults
    for message in messages:
        warn(message, DataWarning)


def _count(found: Ints) -> str:
    return f" There are {len(found):,} like it." if len(found) > 1 else ""


def _scales(values: Floats) -> Floats:
    """The standard deviation around each return, from a quantile that an outlier leaves alone."""
    sizes = pd.Series(np.abs(values))
    level = 0.9 if len(values) > 40 else 0.5
    local = sizes.rolling(61, 1, center=True).quantile(level).to_numpy()
    return np.maximum(local, sizes.quantile(level) / 2) / (1.645 if level > 0.5 else 0.674)


def _moves(returns: pd.Series, first: int) -> list[str]:
    values = returns.to_numpy()
    messages = []
    scales = _scales(values)
    sizes = np.abs(values)
    large = sizes > _OUTLIER * scales
    large[: max(first - 1, 0)] = False
    left = np.abs(values[:-1] + values[1:])
    reverses = (left < np.maximum(0.1 * sizes, 2.5 * scales)[:-1]) & (scales[:-1] > 0)
    if len(ticks := np.flatnonzero(large[:-1] & reverses)):
        at = ticks[sizes[ticks].argmax()]
        messages.append(
            f"The return of {values[at]:+.3g} at {place(returns.index[at])} reverses at once, "
            f"with {values[at + 1]:+.3g}, as a bad tick does.{_count(ticks)} A model takes it for "
            "two jumps that cluster. If that price is wrong, correct or remove it."
        )
    large[:first] = large[ticks] = large[ticks + 1] = False
    # A detector takes increments in any unit, and only decimal returns can show a split.
    at_large = np.flatnonzero(large & (sizes > 0.3) & (sizes < 20) & (np.median(scales) < 0.2))
    misses = np.abs(sizes[at_large, None] - np.log(_SPLITS)).min(axis=1)
    near = misses < np.clip(3 * scales[at_large], 0.02, 0.1)
    if len(splits := at_large[near | (sizes[at_large] > math.log(4))]):
        at = splits[0]
        move = "rises" if values[at] > 0 else "falls"
        real, split = ("surge", "reverse split") if values[at] > 0 else ("crash", "split")
        messages.append(
            f"At {place(returns.index[at])} the price {move} by a factor of "
            f"{math.exp(sizes[at]):.3g}. That is a {real}, or a {split}.{_count(splits)} A model "
            f"takes it for a jump, which is right for a {real}. For an unadjusted {split}, use "
            "adjusted prices."
        )
    return messages


def _long_gaps(index: pd.Index, first: int) -> list[str]:
    if not len(days := gaps_in_days(index)):
        return []
    is_new = np.arange(1, len(index)) >= first
    long = np.flatnonzero(is_new & (days > max(LONGEST_HOLIDAY, BREAK * np.median(days))))
    if not len(long):
        return []
    at = long[days[long].argmax()]
    return [
        f"The dates have a gap of {days[at]:,.0f} days, from {place(index[at])} to "
        f"{place(index[at + 1])}.{_count(long)} A model takes it for one period, so a return "
        "that spans it may pass for a jump. Leave that return out, or use one side of the gap."
    ]


def _overnight_returns(returns: pd.Series, first: int) -> list[str]:
    index = returns.index
    days = gaps_in_days(index)
    if not len(days) or np.median(days) >= 0.5:
        return []
    within = days <= BREAK * np.median(days)
    breaks = ~within & (np.arange(1, len(index)) >= first)
    sizes = np.abs(returns.to_numpy()[1:])
    if not (breaks.any() and sizes[within].any()):
        return []
    ratio = sizes[breaks].mean() / sizes[within].mean()
    if not ratio > 1 + max(0.5, 4 / math.sqrt(breaks.sum())):
        return []
    return [
        f"The {breaks.sum():,} returns across overnight gaps or other breaks in the bars, "
        f"the first at {place(index[breaks.argmax() + 1])}, are {ratio:.1f} times as large "
        "as the rest. A model takes them for jumps. Leave out the first return after each "
        "break. detect_jumps does that itself."
    ]
