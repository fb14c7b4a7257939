"""Mistakes in realised variances that show when they are set beside their returns."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._series import format_label
from jumpest.data.returns._realized_units import check_units

# The dates seem shifted if a neighbouring day's value correlates better with the returns by this
# many standard errors. That test needs a least number of days.
_SHIFT_STANDARD_ERRORS = 2.0
_MIN_DAYS_FOR_TIMING = 100
# The HAR model predicts a variance from its means over the last day, week and month.
_HAR_WINDOWS = 1, 5, 22
# An outlier is this many times both its day's squared return and the median of its month.
_OUTLIER_RATIO = 200.0
_DAYS_PER_MONTH = 21
# These bound the median of bv / rv. On the day of a jump, bv may be a small part of rv.
_MIN_BIPOWER_RATIO = 0.2
_MIN_BIPOWER_RATIO_OF_FEW_DAYS = 0.01
_MAX_BIPOWER_RATIO = 2.0
# Values that repeat the day before are suspect if they exceed both this share and this count.
_MAX_REPEAT_SHARE = 0.1
_MAX_REPEAT_COUNT = 3
# The rank correlation with the absolute returns is usually about 0.4. This many days suffice to
# tell that from the minimum.
_MIN_RANK_CORRELATION = 0.06
_MIN_DAYS_FOR_CORRELATION = 250


def check_measures(
    frame: pd.DataFrame, returns: pd.Series, periods: float, level: float | None
) -> None:
    """Refuse wrong units, and warn of values or dates that look wrong."""
    values = frame["rv"]
    outliers = _outliers(frame["rv"], returns)
    check_units(*regular_days(values, returns), periods, level)
    ratios = frame.get("bv", values) / values
    is_long = ratios.count() >= _DAYS_PER_MONTH
    min_ratio = _MIN_BIPOWER_RATIO if is_long else _MIN_BIPOWER_RATIO_OF_FEW_DAYS
    ratio = ratios.median()
    if ratio <= min_ratio or ratio >= _MAX_BIPOWER_RATIO:
        raise DataError(f"bv is typically {ratio:.3g} times rv. Give both as daily variances.")
    if outliers.any():
        worst = values[outliers].idxmax()
        warn(
            f"realized is {values[worst]:.3g} at {format_label(worst)}, over {_OUTLIER_RATIO:g} "
            f"times that day's squared return and its usual level ({outliers.sum():,} such in "
            "all). A bad price does that, and inflates the forecasts of realised variance. If it "
            "is one, make the day NaN.",
            DataWarning,
        )
    repeats = int((values.diff() == 0).sum())
    if repeats > max(_MAX_REPEAT_SHARE * values.count(), _MAX_REPEAT_COUNT):
        warn(
            f"realized repeats the day before on {repeats:,} of {values.count():,} days, which a "
            "fit takes for news. If gaps were filled in, leave them NaN. If it was rounded, keep "
            "more digits.",
            DataWarning,
        )
    elif (
        values.count() >= _MIN_DAYS_FOR_CORRELATION
        and (correlation := values.corr(returns.abs(), "spearman")) < _MIN_RANK_CORRELATION
    ):
        warn(
            "realized hardly rises with the size of the returns: their rank correlation is "
            f"{correlation:.2f}. Check that it is of the same asset and the same dates.",
            DataWarning,
        )
    else:
        _warn_of_shifted_dates(values, returns)


def regular_days(values: pd.Series, returns: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The values and the returns of the days whose value is neither missing nor an outlier."""
    regular = values.notna() & ~_outliers(values, returns)
    return values[regular], returns[regular]


def _outliers(values: pd.Series, returns: pd.Series) -> pd.Series:
    level = values.rolling(_DAYS_PER_MONTH, min_periods=_DAYS_PER_MONTH // 4, center=True).median()
    return values > _OUTLIER_RATIO * np.maximum(level, returns**2)


def _warn_of_shifted_dates(variances: pd.Series, returns: pd.Series) -> None:
    """Warn if the returns correlate better with the variance of the day before or after.

    The innovation of the log variance is its residual in a HAR regression. A return's size
    correlates with its own day's innovation for any asset. Its sign does so for shares, even where
    a large part of the move comes at night.
    """
    log_variances = np.log(variances)
    means = [log_variances.shift().rolling(days, min_periods=1).mean() for days in _HAR_WINDOWS]
    regressors = pd.concat(means, axis=1).assign(constant=1.0)
    known = regressors.notna().all(axis=1) & log_variances.notna()
    if known.sum() < _MIN_DAYS_FOR_TIMING or not log_variances.std() > 1e-6:
        return
    innovations = (
        log_variances - regressors @ np.linalg.lstsq(regressors[known], log_variances[known])[0]
    )
    # The scale is older than any of the three days that are compared.
    standardised = returns / np.exp(log_variances.shift(3).ewm(span=10).mean() / 2)
    standardised = standardised.clip(*standardised.quantile([0.005, 0.995]))
    correlations = {
        lag: math.hypot(
            innovations.shift(lag).corr(standardised),
            innovations.shift(lag).corr(standardised.abs()),
        )
        for lag in (0, 1, -1)
    }
    lag = max(correlations, key=lambda lag: correlations[lag])
    if correlations[lag] - correlations[0] > _SHIFT_STANDARD_ERRORS * math.sqrt(2 / known.sum()):
        if lag > 0:
            finding = (
                "early: a return goes with the value of the day before more than with its own. "
                "Forecasts would then see the future."
            )
        else:
            finding = "late: a return goes with the value of the day after more than with its own."
        warn(
            f"realized seems to be dated a day {finding} If so, pass realized.shift({lag}).",
            DataWarning,
        )
