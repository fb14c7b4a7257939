"""Check that bars belong to the returns, by the changes of their closes."""

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data._series import format_label

# A return differs from the change of the close if they are this share of a usual range apart.
# That is more than rounding, and less than most days' difference between two stock indices.
_TOLERANCE = 0.1
# Dividends make lone differences, up to this size. So many in so few periods are no dividends.
_MAX_DIVIDEND = 0.1
_STRETCH_DIFFERENCES = 3
_STRETCH_PERIODS = 5
# All the bars are refused if more than this share are wrong, among at least so many.
_MAX_WRONG_SHARE = 0.5
_MIN_BARS_TO_REFUSE = 10
# They are of neighbouring dates if a shift leaves fewer than this share wrong.
_MAX_WRONG_SHARE_IF_SHIFTED = 0.2


def on_returns(values: Floats | Flags, rows: Ints) -> Floats:
    """The bars' `values` for each return, and NaN where `rows` is -1."""
    return np.append(values, np.nan)[rows]


def shifted(values: Floats, lag: int = 1) -> Floats:
    """The `values` of `lag` rows before, and NaN where there is no such row."""
    padding = np.full(abs(lag), np.nan)
    first = abs(lag) - lag
    return np.concatenate([padding, values, padding])[first : first + len(values)]


def recent_count(flags: Flags, periods: int) -> Ints:
    """How many of the last so many `flags` are set, up to and including each."""
    totals = np.concatenate([np.zeros(periods, int), np.cumsum(flags)])
    return totals[periods:] - totals[:-periods]


def compare_closes(
    bars: pd.DataFrame, usual_range: Floats, rows: Ints, returns: pd.Series
) -> tuple[Flags, Flags]:
    """Which returns' bars are not theirs, and which differ with too few others to tell why.

    A period is judged by itself and those before it. Bars that are mostly wrong are refused.
    """
    index = returns.index
    _refuse_longer_bars(rows, index)
    # After a return with no close, the change is that of several periods.
    lacks_close = np.isnan(on_returns(bars["close"].to_numpy(), rows))
    follows_gap = shifted(lacks_close.astype(float)) == 1

    def changes_of(closes: pd.Series) -> Floats:
        changes = np.log(closes.to_numpy()) - np.log(shifted(closes.ffill().to_numpy()))
        return np.where(follows_gap, np.nan, on_returns(changes, rows))

    changes = changes_of(bars["close"]), changes_of(bars["other_close"])
    tolerance = _TOLERANCE * on_returns(usual_range, rows)

    def differences(lag: int) -> Floats:
        # The returns may be of the adjusted closes, or of the unadjusted ones.
        first, second = (np.abs(shifted(each, lag) - returns.to_numpy()) for each in changes)
        return np.fmin(first, second)

    difference = differences(0)
    differs = difference > tolerance
    compared = np.count_nonzero(~np.isnan(difference))
    if compared >= _MIN_BARS_TO_REFUSE and differs.sum() > _MAX_WRONG_SHARE * compared:
        cause = "Check that they are of the same asset, currency, periods and closing time."
        for lag, direction in (1, "early"), (-1, "late"):
            if (differences(lag) > tolerance).sum() < _MAX_WRONG_SHARE_IF_SHIFTED * compared:
                cause = (
                    f"They seem to be dated a period {direction}. If so, pass bars.shift({lag})."
                )
        raise DataError(
            f"The closes of bars do not give the returns in {differs.sum():,} of {compared:,} "
            f"periods, first at {format_label(index[differs.argmax()])}. {cause}"
        )
    in_stretch = recent_count(differs, _STRETCH_PERIODS) >= _STRETCH_DIFFERENCES
    wrong = in_stretch | (differs & (difference > _MAX_DIVIDEND))
    return wrong, differs & ~wrong & (compared < _MIN_BARS_TO_REFUSE)


def _refuse_longer_bars(rows: Ints, index: pd.Index) -> None:
    """Refuse bars that seldom belong to two returns in a row, as weekly ones among days do."""
    matched = np.flatnonzero(rows >= 0)
    steps = np.diff(matched)
    if len(matched) >= _MIN_BARS_TO_REFUSE and (steps > 1).mean() > _MAX_WRONG_SHARE:
        raise DataError(
            f"bars has one row for every {np.median(steps):g} returns, from "
            f"{format_label(index[matched[0]])} on, so its periods seem to be longer. Give one bar "
            "for each return."
        )
