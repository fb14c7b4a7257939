"""The length of the bars, which may change within a history.

Vendors keep short bars for recent weeks only, so a long history is often joined from several kinds.
"""

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data._series import format_label
from jumpest.data.intraday._days import DAY, HOUR, MINUTE

# Bars within a day are no longer than this.
MAX_INTRADAY_BAR = 6 * HOUR
# Two lengths are the same within this ratio.
_SAME_LENGTH_RATIO = 1.2
# A day shows its bars' length if it has this many gaps, and half of them are alike.
_MIN_GAPS = 4
# This many gaps in a row of nearly a day or more are daily bars.
_MIN_DAILY_RUN = 10
_MIN_DAILY_GAP = 22 * HOUR


def bar_lengths(times: Floats, days: Ints) -> Floats:
    """The length of the bars in use at each of `times`. It is judged for each of `days` in turn.

    Times too irregular for that, such as those of trades, all get their median gap.
    """
    gaps = np.diff(times, prepend=np.nan)
    daily = _in_daily_run(gaps)
    intraday_gaps = pd.Series(np.where(daily, np.nan, gaps))
    if intraday_gaps.isna().all():
        return np.full(len(times), DAY)
    by_day = intraday_gaps.groupby(days)
    medians = by_day.quantile(0.5, interpolation="lower")
    alike = pd.Series(_same_length(gaps, medians.loc[days].to_numpy())).groupby(days).sum()
    counts = by_day.count()
    has_enough_gaps = counts >= _MIN_GAPS
    regular = has_enough_gaps & (alike >= counts / 2)
    if regular.sum() <= has_enough_gaps.sum() / 2:
        return np.where(daily, DAY, intraday_gaps.quantile(0.5, interpolation="lower"))

    by_date = _cluster_medians(medians[regular]).reindex(medians.index).ffill().bfill()
    lengths = by_date.loc[days].to_numpy(copy=True)
    # The change may come within a day, whose other bars are then like those of a day beside it.
    for neighbour in by_date.shift(1), by_date.shift(-1):
        other = neighbour.loc[days].to_numpy()
        matches = _same_length(gaps, other)
        in_run = matches & (np.roll(matches, 1) | np.roll(matches, -1))
        lengths[in_run] = other[in_run]
    return np.where(daily, DAY, lengths)


def change_of_length(index: pd.Index, lengths: Floats) -> str | None:
    """A sentence on the first change in the bars' `lengths`, if there is one."""
    changes = np.flatnonzero(np.diff(lengths)) + 1
    if not len(changes):
        return None
    row = changes[0]
    others = f", the first of {len(changes):,} changes" if len(changes) > 1 else ""
    return (
        f"The bars' length changes from {_format_duration(lengths[row - 1])} to "
        f"{_format_duration(lengths[row])} at {format_label(index[row])}{others}."
    )


def _same_length(first: Floats, second: Floats) -> Flags:
    return (first < _SAME_LENGTH_RATIO * second) & (second < _SAME_LENGTH_RATIO * first)


def _in_daily_run(gaps: Floats) -> Flags:
    long = pd.Series(~(gaps < _MIN_DAILY_GAP))
    run_lengths = long.groupby((~long).cumsum()).transform("sum")
    return (long & (run_lengths >= _MIN_DAILY_RUN)).to_numpy()


def _cluster_medians(lengths: pd.Series) -> pd.Series:
    """Lengths that differ only by jitter in the timestamps become their median."""
    ordered = lengths.sort_values()
    clusters = (ordered > _SAME_LENGTH_RATIO * ordered.shift()).cumsum()
    return ordered.groupby(clusters).transform("median").sort_index()


def _format_duration(length: float) -> str:
    units = {"day": DAY, "hour": HOUR, "minute": MINUTE}
    name = next((name for name, size in units.items() if length >= size), "second")
    count = f"{length / units.get(name, 1.0):.3g}"
    return f"1 {name}" if count == "1" else f"{count} {name}s"
