"""The unit of realised variances, as their returns and any earlier values show it."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._series import format_label

# Realised variance misses the night, so it is about this share of the squared return.
INTRADAY_VARIANCE_SHARE = 0.7
# These bound the mean realised variance over the mean squared return.
_MIN_RATIO = 0.02
_MAX_RATIO = 6.0
# Fewer squared returns are too noisy to judge by, so earlier measures serve, if there are any.
_MIN_DAYS = 20
# So few values draw a warning if their ratio to what was expected is outside the first bounds, and
# an error if it is outside the second. A real day passes 10 about once in ten years, and the
# nearest wrong units give 100.
_MIN_UNSUSPECTED_FACTOR = 1 / 50
_MAX_UNSUSPECTED_FACTOR = 10.0
_MIN_ACCEPTED_FACTOR = 1 / 500
_MAX_ACCEPTED_FACTOR = 50.0
# A unit fits so few values if it brings them within this factor of what was expected.
_MAX_MISFIT_OF_FEW_DAYS = 20.0
# Variances are told from volatilities by a regression in logs, on the means of blocks of days. The
# slope is about 1 for variances and 2 for volatilities.
_BLOCK_DAYS = 10
_MIN_BLOCKS = 12
_MIN_BLOCK_CORRELATION = 0.5
_MAX_SLOPE_OF_VARIANCES = 1.45
# The unit has changed if the ratio to the squared returns differs by this factor between two
# windows of this many days.
_UNIT_CHANGE_FACTOR = 100.0
_WINDOW_DAYS = 60
# A window whose returns are this share of the usual size has too few trades to judge by.
_STALE_SIZE_SHARE = 0.1
_UNIT_RULE = "must be each period's variance in decimals, such as 0.0001 for a volatility of 1%."


def in_percent_squared(values: pd.Series, returns: pd.Series, level: float | None) -> bool:
    """Whether `values` are nearer to variances in percent squared than to decimals."""
    return _ratio_to_expected(values, returns, level) > 100


def check_units(values: pd.Series, returns: pd.Series, periods: float, level: float | None) -> None:
    """Refuse `values` that are no daily variances. `level` is that of any earlier ones."""
    _check_constant_unit(values, returns)
    factor = _ratio_to_expected(values, returns, level)
    if math.isnan(factor):
        return
    if level is None or len(values) >= _MIN_DAYS:
        ratio = factor * INTRADAY_VARIANCE_SHARE
        if not _MIN_RATIO < ratio < _MAX_RATIO:
            raise DataError(
                f"realized is {ratio:.3g} times the squared returns, and {_UNIT_RULE}"
                + _likely_units_message(values, returns, periods, level)
            )
    elif not _MIN_UNSUSPECTED_FACTOR < factor < _MAX_UNSUSPECTED_FACTOR:
        message = (
            f"From {format_label(values.index[0])} on, realized is {factor:.3g} times what the "
            f"earlier values and the new returns suggest. It {_UNIT_RULE}"
        ) + _likely_units_message(values, returns, periods, level)
        if not _MIN_ACCEPTED_FACTOR < factor < _MAX_ACCEPTED_FACTOR:
            raise DataError(f"{message} If a bad price is the cause, make the day NaN.")
        warn(f"{message} If the values are right, nothing need be done.", DataWarning)


def _ratio_to_expected(values: pd.Series, returns: pd.Series, level: float | None) -> float:
    """The mean of `values` over the one expected. NaN if nothing is known."""
    expected = INTRADAY_VARIANCE_SHARE * (returns**2).mean()
    if level is not None and len(values) < _MIN_DAYS:
        # A large return explains a large measure, but a small one says little.
        expected = max(level, min(expected, values.mean()))
    return values.mean() / (expected or math.nan)


def _likely_units_message(
    values: pd.Series, returns: pd.Series, periods: float, level: float | None
) -> str:
    """Each unit that fits, with its remedy. A few days may fit several."""
    year = f"{periods:g}"
    # Values in each unit become daily variances as values**power / divisor.
    units = [
        (1, 1e4, "variances in percent squared. Divide them by 10,000"),
        (1, periods, f"annualised variances. Divide them by {year}"),
        (
            1,
            1e4 * periods,
            f"annualised variances in percent squared. Divide them by 10,000 * {year}",
        ),
        (2, 1.0, "volatilities. Square them"),
        (2, 1e4, "volatilities in percent. Divide them by 100, and square them"),
        (2, periods, f"annualised volatilities. Square them, and divide by {year}"),
        (
            2,
            1e4 * periods,
            f"annualised volatilities in percent. Square them, and divide by 10,000 * {year}",
        ),
    ]
    estimated_power = _power_to_variance(values, returns)
    log_misfits = {
        text: abs(math.log(_ratio_to_expected(values**power / divisor, returns, level)))
        for power, divisor, text in units
        if estimated_power in (None, power)
    }
    limit = math.log(_MAX_RATIO if len(values) >= _MIN_DAYS else _MAX_MISFIT_OF_FEW_DAYS)
    ranked = sorted(log_misfits, key=log_misfits.__getitem__)
    likely = [text for text in ranked if log_misfits[text] < limit]
    if len(likely) > 1:
        listed = " ".join(
            f"({number}) {text[0].upper()}{text[1:]}." for number, text in enumerate(likely, 1)
        )
        return f" Several units fit, so see which their source gives. {listed}"
    return f" They look like {likely[0]}." if likely else ""


def _power_to_variance(values: pd.Series, returns: pd.Series) -> int | None:
    """1 if the squared returns rise as the values do, 2 if as their squares, or None if unclear."""
    blocks = np.arange(len(values)) // _BLOCK_DAYS
    log_values = np.log(values.groupby(blocks).mean() + 1e-300)
    log_squares = np.log((returns**2).groupby(blocks).mean() + 1e-300)
    if len(log_values) < _MIN_BLOCKS or not log_values.std() > 0:
        return None
    if not log_values.corr(log_squares) > _MIN_BLOCK_CORRELATION:
        return None
    slope = log_values.cov(log_squares) / log_values.var()
    return 1 if slope < _MAX_SLOPE_OF_VARIANCES else 2


def _check_constant_unit(values: pd.Series, returns: pd.Series) -> None:
    """Refuse `values` whose unit changes, as it may where two sources were spliced."""
    if len(values) < 2 * _WINDOW_DAYS:
        return
    # Means of sizes, unlike those of squares, do not rest on one large move at night.
    sizes = returns.abs().rolling(_WINDOW_DAYS).mean()
    volatilities = np.sqrt(values).rolling(_WINDOW_DAYS).mean()
    ratios = (volatilities / sizes.where(sizes > _STALE_SIZE_SHARE * sizes.median())) ** 2
    if ratios.max() > _UNIT_CHANGE_FACTOR * ratios.min():
        raise DataError(
            f"Beside the squared returns, realized is {ratios.max() / ratios.min():,.0f} times as "
            f"large in the days up to {format_label(ratios.idxmax())} as in those up to "
            f"{format_label(ratios.idxmin())}. Give it in one unit throughout, and for the same "
            f"asset."
        )
