"""Estimate each period's variance from its bar, and report the bars that cannot give one."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, collected, warn
from jumpest._core._typing import Flags, Floats
from jumpest.data._bar_shape import ROUNDING, outside_range, refuse_unlike_columns
from jumpest.data._calendar import gaps_in_days
from jumpest.data._series import format_label
from jumpest.data.readers._bar_headers import PRICES
from jumpest.data.returns._bar_closes import compare_closes, on_returns, recent_count, shifted
from jumpest.data.returns._bar_frame import as_bars, rows_of_returns

# The usual range is the median of this many bars, up to and including the present one.
_USUAL_BARS = 21
# A range below this share of the usual one is of a market that hardly opened.
_MIN_RANGE_RATIO = 0.02
# A range above this multiple of both the usual one and the return suggests a bad price.
_MAX_RANGE_RATIO = 25.0
# Opens are copies of their own closes once they have equalled them in this many bars in a row.
_COPIED_OPENS = 5
# Opens are stale if they equal the close before after this many breaks in a row. A break, such as
# a weekend, is a step between dates of over this many usual steps.
_STALE_BREAKS = 8
_BREAK_STEPS = 1.5
# With this many returns and no usable bar, the bars are refused.
_MIN_RETURNS_TO_REFUSE = 20

# Variances within this ratio of each other come from the same bar.
_SAME_VARIANCE = 1e-9

_FILTERED_ALONE = "Those ranges count as missing."


def checked_ranges(bars: object, returns: pd.Series, earlier: pd.Series | None = None) -> pd.Series:
    """Garman and Klass's variance of each period of `returns`. NaN is a missing or unusable bar.

    A bar with no usable open has Parkinson's estimate of the same variance. No value depends on a
    later bar or return, though a warning or a refusal may. The `earlier` variances, of the periods
    just before, give the usual range until there are enough bars.
    """
    index = returns.index
    given = as_bars(bars, index)
    rows = rows_of_returns(given.index, index)
    prices = _valid_prices(given)
    refuse_unlike_columns(
        prices.iloc[rows[rows >= 0]], "Correct them, or read the file with read_bars(path)."
    )
    log_range = _log_range(prices)
    moving = pd.Series(np.where(log_range > ROUNDING, log_range, np.nan))
    usual_range = moving.rolling(_USUAL_BARS, min_periods=1).median().to_numpy(copy=True)
    if earlier is not None and earlier.notna().any():
        # This inverts Parkinson's estimate.
        usual_variance = earlier.dropna().iloc[-_USUAL_BARS:].median()
        usual_range[: _USUAL_BARS - 1] = math.sqrt(4 * math.log(2) * usual_variance)
    foreign, unexplained = compare_closes(prices, usual_range, rows, returns)

    def at_returns(flags: Flags) -> Flags:
        return on_returns(flags, rows) == 1

    faults = {"has no high, low or close": rows < 0}
    for fault, flags in _faults(given, log_range, usual_range).items():
        faults[fault] = at_returns(flags) | faults.get(fault, False)
    faults["has closes that do not give the returns, by more than dividends explain,"] = foreign
    usable = np.ones(len(index), bool)
    reports = []
    for fault, flags in faults.items():
        reports.append((flags & usable, fault, _FILTERED_ALONE))
        usable = usable & ~flags
    if len(index) >= _MIN_RETURNS_TO_REFUSE and not usable.any():
        flags, fault, _ = max(reports, key=lambda report: report[0].sum())
        raise DataError(
            f"{_finding(flags, index, fault)} No range is left up to {format_label(index[-1])}. "
            "Pass bars with highs and lows on the dates of the returns, or leave bars out."
        )

    lacks_open = _lacks_open(prices)
    variances = np.where(lacks_open, _parkinson(log_range), _garman_klass(prices))
    usual_or_return = np.maximum(on_returns(usual_range, rows), np.abs(returns.to_numpy()))
    doubts = [
        (
            at_returns(lacks_open),
            "has no open, or one that is outside the range or a copy of a close,",
            "Their variances come from the high and the low alone, by Parkinson's estimate.",
        ),
        (
            at_returns(_stale_opens(prices)),
            "has stale opens, equal to the close before,",
            "Those bars are used, but may include the move overnight, which true opens leave out.",
        ),
        (
            on_returns(log_range, rows) > _MAX_RANGE_RATIO * usual_or_return,
            f"has a range of over {_MAX_RANGE_RATIO:g} times both the usual one and the return",
            "Those bars are used. If the high or the low is a bad price, make it NaN.",
        ),
        (
            unexplained,
            "has closes that do not give the returns",
            "Those bars are used. Unless a dividend explains it, check their asset and dates.",
        ),
    ]
    reports += [(flags & usable, doubt, outcome) for flags, doubt, outcome in doubts]
    for flags, finding, outcome in reports:
        if flags.any():
            warn(f"{_finding(flags, index, finding)} {outcome}", DataWarning)
    return pd.Series(np.where(usable, on_returns(variances, rows), np.nan), index, name="range")


def revised_ranges(bars: object, returns: pd.Series, old: pd.Series) -> pd.Series:
    """The `old` variances of `returns`, with those of any `bars` that have changed.

    Only the bars from the first change on are reported.
    """
    given = as_bars(bars, returns.index)
    rows = rows_of_returns(given.index, returns.index)
    prices = _valid_prices(given)
    is_open = rows >= 0
    # Which estimate a bar gets depends on the bars before it, which may not have been given again.
    for estimates in _garman_klass(prices), _parkinson(_log_range(prices)):
        is_open &= ~np.isclose(on_returns(estimates, rows), old, _SAME_VARIANCE, 0.0)
    if not is_open.any():
        return old

    def from_first(flags: Flags) -> pd.Series:
        first = int(flags.argmax())
        stop = np.flatnonzero(rows >= 0)[-1] + 1
        ranges = checked_ranges(bars, returns.iloc[first:stop], old.iloc[:first])
        return old.mask(is_open, ranges.reindex(old.index))

    with collected():
        ranges = from_first(rows >= 0)
    is_changed = is_open & (ranges.notna() | old.notna()).to_numpy()
    if is_changed.any():
        from_first(is_changed)
    return ranges


def _finding(flags: Flags, index: pd.Index, what: str) -> str:
    return (
        f"bars {what} in {flags.sum():,} of {len(flags):,} periods, first at "
        f"{format_label(index[flags.argmax()])}."
    )


def _columns(bars: pd.DataFrame) -> Floats:
    """The opens, the highs, the lows and the closes, which `as_bars` puts first."""
    return bars.to_numpy(float).T[: len(PRICES)]


def _valid_prices(given: pd.DataFrame) -> pd.DataFrame:
    """With NaN for each price that is not positive and finite."""
    values = given.to_numpy(float)
    valid = np.where((values > 0) & np.isfinite(values), values, np.nan)
    return pd.DataFrame(valid, given.index, given.columns)


def _log_range(prices: pd.DataFrame) -> Floats:
    _, highs, lows, _ = _columns(prices)
    return np.log(highs / lows)


def _garman_klass(prices: pd.DataFrame) -> Floats:
    """0.511 (u - d)^2 - 0.019 [c (u + d) - 2 u d] - 0.383 c^2, which is at least 0.109 (u - d)^2.

    u, d and c are the logs of the high, the low and the close over the open.
    """
    opens, highs, lows, closes = _columns(prices)
    # An open or a close may be outside the range by rounding.
    opens = opens.clip(lows, highs)
    closes = closes.clip(lows, highs)
    u = np.log(highs / opens)
    d = np.log(lows / opens)
    c = np.log(closes / opens)
    return 0.511 * (u - d) ** 2 - 0.019 * (c * (u + d) - 2 * u * d) - 0.383 * c**2


def _parkinson(log_range: Floats) -> Floats:
    """(u - d)^2 / (4 ln 2)."""
    return log_range**2 / (4 * math.log(2))


def _faults(given: pd.DataFrame, log_range: Floats, usual_range: Floats) -> dict[str, Flags]:
    """The bars with each fault that leaves no estimate. A bar is reported under its first."""
    columns = _columns(given)
    needed = columns[1:]
    is_invalid = (needed <= 0) | np.isinf(needed)
    is_flat = (log_range <= ROUNDING) | (log_range < _MIN_RANGE_RATIO * usual_range)
    is_outside = outside_range(given, "close").to_numpy()
    repeats = [column == shifted(column) for column in np.where(np.isnan(columns), 0.0, columns)]
    return {
        "has no high, low or close": np.isnan(needed).any(axis=0),
        "has a price that is not positive and finite": is_invalid.any(axis=0),
        "has a high below the low": log_range < -ROUNDING,
        "is flat, with a high that equals the low or nearly so,": is_flat,
        "has a close outside the range, as when prices are not adjusted alike,": is_outside,
        "repeats the bar before, as when a gap is filled in,": np.all(repeats, axis=0),
    }


def _are_equal(first: Floats, second: Floats) -> Flags:
    return np.abs(first / second - 1) <= ROUNDING


def _lacks_open(prices: pd.DataFrame) -> Flags:
    """Whether each bar's open is missing or false.

    Opens that were filled in from the close before show it by often lying outside the range. Those
    that lie inside it are as false, and would bias Garman and Klass's estimate upward.
    """
    opens, highs, lows, closes = _columns(prices)
    is_outside = outside_range(prices, "open").to_numpy()
    is_carried = _are_equal(opens, shifted(closes))
    recently_outside = recent_count(is_carried & is_outside, _USUAL_BARS) > 0
    equals_close = _are_equal(opens, closes) & (highs > lows)
    is_copy = recent_count(equals_close, _COPIED_OPENS) == _COPIED_OPENS
    return np.isnan(opens) | is_outside | is_copy | (is_carried & recently_outside)


def _stale_opens(prices: pd.DataFrame) -> Flags:
    """The opens that equal the close before, in stretches where even a break changes nothing.

    Where trading goes on from one bar to the next, as in currencies and coins, that is no fault.
    """
    opens, _, _, closes = _columns(prices)
    is_equal = _are_equal(opens, shifted(closes))
    follows_break = np.ones(len(prices), bool)
    if len(steps := gaps_in_days(prices.index)):
        follows_break = np.append(False, steps > _BREAK_STEPS * np.median(steps))
    if not follows_break.any():
        return follows_break
    after_breaks = is_equal[follows_break]
    runs = np.cumsum(~after_breaks)
    in_run = after_breaks & (np.bincount(runs, after_breaks)[runs] >= _STALE_BREAKS)
    # Each bar goes by the latest break, or else by the first.
    return is_equal & in_run[np.maximum(np.cumsum(follows_break) - 1, 0)]
