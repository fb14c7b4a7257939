"""Refuse or warn of a volatility index or a covariate that does not serve the returns."""

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._calendar import MAX_HOLIDAY_DAYS
from jumpest.data._series import format_label
from jumpest.data.scale._periods import DAY, NOON, Periods, TradingCalendar, midnights
from jumpest.data.scale._regressors import Regressor

# A series whose values are at most this many bars apart should have one for every period.
_DENSE_BARS = 1.5
# The last value of a sparser series may hold for this many times its longest step.
_MAX_STEPS_HELD = 3
# Fewer values than this show no usual step.
_MIN_VALUES = 3
# New levels of an index are in another unit if their median is this many times the old, or as few.
_MAX_INDEX_RATIO = 10.0
# A covariate is extrapolated if it lies this many times as far from its mean as it ever did.
_MAX_EXTRAPOLATION = 2.0


def check_coverage(
    regressor: Regressor, labels: pd.Index, periods: Periods, first_row: int = 0
) -> None:
    """Check that returns with these `labels` have fresh values, from `first_row` on.

    `periods` are theirs and the next one.
    """
    _check_start(regressor, labels, periods)
    _warn_of_extrapolation(regressor, periods, first_row)
    known_at = regressor.known_at
    if len(known_at) < _MIN_VALUES:
        return
    steps = np.diff(known_at)
    bar = max(regressor.calendar.bar, DAY if regressor.is_daily else 0.0)
    if np.median(steps) <= _DENSE_BARS * bar:
        has_ended = _next_value_due(regressor) <= periods.starts[-1]
        _warn_of_hole(regressor, periods, first_row)
    else:
        has_ended = periods.starts[-1] - known_at[-1] > _MAX_STEPS_HELD * steps.max()
    if has_ended:
        warn(
            f"{regressor.title} ends on {format_label(regressor.values.index[-1])}, and the "
            f"returns on {format_label(labels[-1])}. Its last value is held, so the forecasts "
            f"ignore any change since. Pass {regressor.option} with the later values.",
            DataWarning,
        )


def _check_start(regressor: Regressor, labels: pd.Index, periods: Periods) -> None:
    """The first return needs no value, as the prices and this series often begin on one date."""
    is_lacking = regressor.rows_known(periods) < 0
    is_lacking[0] = False
    if regressor.calendar.is_intraday:
        is_lacking &= periods.starts >= midnights(periods.ends[0]) + DAY
    if is_lacking.any():
        raise DataError(
            f"{regressor.title} starts on {format_label(regressor.values.index[0])}, and the "
            f"returns on {format_label(labels[0])}. Give earlier values, or keep only the later "
            "returns."
        )


def _next_value_due(regressor: Regressor) -> float:
    """When the value after the last would be known. The series has holidays of its own."""
    labels = regressor.values.index
    due = float(TradingCalendar.of(labels).periods(labels[-1:], ahead=1).ends[-1])
    return due + NOON if regressor.is_daily and regressor.calendar.is_intraday else due


def _warn_of_hole(regressor: Regressor, periods: Periods, first_row: int) -> None:
    calendar = regressor.calendar
    known_at = regressor.known_at
    rows = regressor.rows_known(periods)
    longest = MAX_HOLIDAY_DAYS * max(calendar.bar, DAY if calendar.is_dated else 0.0)
    is_stale = (periods.starts - known_at[rows] > longest) & (rows < len(known_at) - 1)
    is_stale[: max(first_row, 1)] = False
    if is_stale.any():
        before, after = regressor.values.index[rows[is_stale.argmax()] :][:2]
        warn(
            f"{regressor.title} has no value between {format_label(before)} and "
            f"{format_label(after)}, so the earlier one is held. Fill the gap.",
            DataWarning,
        )


def _warn_of_extrapolation(regressor: Regressor, periods: Periods, first_row: int) -> None:
    x = regressor.design(periods)[first_row:, 0]
    if regressor.is_index or not np.abs(x).max() > _MAX_EXTRAPOLATION * regressor.largest:
        return
    warn(
        f"{regressor.title} reaches {x[np.abs(x).argmax()] + regressor.centre:.3g}. In the fit it "
        f"stayed within {regressor.largest:.3g} of {regressor.centre:.3g}, so the scale is "
        "extrapolated, and may be far off. Check its unit. If it has a trend, fit a model to its "
        "changes.",
        DataWarning,
    )


def check_unit(regressor: Regressor, values: pd.Series) -> None:
    """Refuse new `values` of an index that are in another unit."""
    if not regressor.is_index:
        return
    median = float(values.median())
    typical = float(np.exp(regressor.centre))
    if not 1 / _MAX_INDEX_RATIO < median / typical < _MAX_INDEX_RATIO:
        raise DataError(
            f"implied is now about {median:.3g}, and was about {typical:.3g} in the fit. Give it "
            "in the same unit."
        )


def warn_of_simulated_dummy(regressor: Regressor) -> None:
    """Warn that a forecast of several periods does not use a dummy's later values."""
    if regressor.values.isin([0, 1]).all():
        warn(
            f"{regressor.title} is a dummy. Beyond the next period it is simulated as if it were "
            "continuous, and any later values are ignored. For dates that are known in advance, "
            "use events=.",
            DataWarning,
        )
