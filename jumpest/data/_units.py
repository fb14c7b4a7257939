"""Tell decimal log returns from what is often passed in their place: levels, and percentages."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Floats
from jumpest.data._series import format_label

MIN_RETURNS = 20
# No traded asset has a higher annual volatility, and few in percent have a lower one.
_MAX_VOLATILITY = 2.5
_MIN_VOLATILITY = _MAX_VOLATILITY / 400
_MAX_RETURN = 20.0
# Levels have a lag-one autocorrelation above the first, and even a few are seldom below the second.
_LEVEL_AUTOCORRELATION = 0.8
_MAX_INTEREST_AUTOCORRELATION = 0.5
# Returns of one sign are interest, if they come to no more than this a year.
_MAX_INTEREST_RATE = 1.0
# Interest is steady: its lowest tenth is above this share of its median. Absolute returns are not.
_MIN_INTEREST_DECILE_RATIO = 1 / 3
# The returns of a money-market fund all lie within this of one another.
_MONEY_MARKET_RANGE = 0.02
# No statement by the user makes returns of values that are typically this large.
_MAX_MEDIAN_RETURN = 0.5
# The key in `attrs` under which `log_returns` leaves the range of what it made.
_RANGE_KEY = "log_return_range"
# Winsorising clips values at this many standard deviations, and is repeated this many times.
_WINSOR_LIMIT = 10
_WINSOR_ITERATIONS = 12


def winsorised_std(values: Floats) -> float:
    """The standard deviation, winsorised at ten standard deviations from the median."""
    centred = values - np.median(values)
    size = float(centred.std())
    for _ in range(_WINSOR_ITERATIONS):
        size = float(centred.clip(-_WINSOR_LIMIT * size, _WINSOR_LIMIT * size).std())
    return size


def mark_as_log_returns(returns: pd.Series) -> None:
    """Mark a series as log returns.

    pandas hands `attrs` on to sums and exponentials too. So the mark is a range, which those leave.
    """
    returns.attrs[_RANGE_KEY] = [float(returns.min()), float(returns.max())]


def is_marked_as_log_returns(data: object, values: Floats, at_any_width: bool = False) -> bool:
    """Whether `values` are the returns that `data` is marked as, or some of them.

    Squares and moving averages stay inside the range too, so a part counts only if that is narrow.
    """
    mark = data.attrs.get(_RANGE_KEY) if isinstance(data, pd.Series | pd.DataFrame) else None
    if not mark:
        return False
    low, high = mark
    if values.min() == low and values.max() == high:
        return True
    accepts_part = at_any_width or high - low < _MONEY_MARKET_RANGE
    return bool(accepts_part and low <= values.min() and values.max() <= high)


def as_decimal(series: pd.Series, data: object, percent: bool | None, periods: float) -> pd.Series:
    """The finite `series` that came from `data`, in decimals. Anything but returns is refused."""
    series = series / 100 if percent else series
    values = series.to_numpy()
    largest = int(np.abs(values).argmax())
    extreme = f"The return at {format_label(series.index[largest])} is {values[largest]:g}"
    if len(values) >= MIN_RETURNS:
        refuse_constant(values)
        if percent or not is_marked_as_log_returns(data, values):
            _check_for_levels(values, percent, periods)
        volatility = winsorised_std(values) * math.sqrt(periods)
        too_volatile = volatility > _MAX_VOLATILITY
        if (
            percent is None
            and too_volatile
            and not is_marked_as_log_returns(data, values, at_any_width=True)
        ):
            raise DataError(
                "These look like percent returns: as decimals, their annual volatility would be "
                f"{volatility:.0%}. Pass percent=True, or percent=False if they really are "
                "decimals."
            )
        if percent:
            warn_if_divided_twice(values, periods)
    elif percent is None and np.median(np.abs(values)) * math.sqrt(periods) > 2 * _MAX_VOLATILITY:
        warn(
            f"{extreme}, which looks like a percentage or a price. Returns are read as decimal log "
            "returns. If these are in percent, pass percent=True.",
            DataWarning,
        )
    if abs(values[largest]) > _MAX_RETURN:
        raise DataError(
            f"{extreme}, which no decimal log return can be. If it marks a missing value, make it "
            "NaN and pass missing='drop'. If these are prices, take their log returns first."
        )
    return series


def warn_if_divided_twice(values: Floats, periods: float) -> None:
    """Warn if `values`, which were said to be in percent, are now too small for any asset."""
    volatility = winsorised_std(values) * math.sqrt(periods)
    # A money-market fund is calmer still, but then its yield shows the unit.
    if max(volatility, abs(float(values.mean())) * periods) < _MIN_VOLATILITY:
        warn(
            f"With percent=True the annual volatility is only {volatility:.2%}. "
            "If the returns are decimals already, pass percent=False.",
            DataWarning,
        )


def refuse_constant(values: Floats) -> None:
    """Refuse values that differ by rounding alone."""
    if np.ptp(values) <= 1e-12 * max(np.abs(values).max(), 1e-2):
        raise DataError(
            f"The series is constant: every value is {values[0]:g}. There is nothing to fit."
        )


def check_increments(values: Floats, periods: float) -> None:
    """Refuse levels, where no unit can be stated. What could be interest passes with a warning."""
    if (message := _levels_message(values, periods)) is None:
        return
    if values.min() <= 0 or not _could_be_interest(values, periods):
        raise DataError(message)
    warn(f"{message} They are taken as returns, as they could be interest.", DataWarning)


def _levels_message(values: Floats, periods: float) -> str | None:
    """A message if `values` look like levels, and not like their changes."""
    # The lag-one autocorrelation is 1 - E[(x_t - x_(t-1))^2] / (2 Var x). Levels have about 1.
    autocorrelation = 1 - np.mean(np.diff(values) ** 2) / (2 * values.var())
    if values.min() > 0 or values.max() < 0:
        lowest_decile, median = np.quantile(np.abs(values), [0.1, 0.5])
        if (
            autocorrelation < _MAX_INTEREST_AUTOCORRELATION
            and lowest_decile > _MIN_INTEREST_DECILE_RATIO * median
            and _could_be_interest(values, periods)
        ):
            return None
        evidence = f"all are {'positive' if values[0] > 0 else 'negative'}"
    elif autocorrelation > _LEVEL_AUTOCORRELATION:
        evidence = f"their autocorrelation is {autocorrelation:.2f}"
    else:
        return None
    return (
        f"These look like prices, log prices or gross returns, not log returns: {evidence}, and "
        f"they run from {values.min():g} to {values.max():g}. Pass log_returns(prices), or the "
        "differences of the levels."
    )


def _could_be_interest(values: Floats, periods: float) -> bool:
    return bool(np.median(np.abs(values)) * periods <= _MAX_INTEREST_RATE)


def _check_for_levels(values: Floats, percent: bool | None, periods: float) -> None:
    """Refuse levels. If the user stated a unit, accept whatever could be returns in that unit."""
    if (message := _levels_message(values, periods)) is None:
        return
    is_small = np.median(np.abs(values)) < _MAX_MEDIAN_RETURN
    is_interest = _could_be_interest(values, periods)
    if percent is None and (is_small or _could_be_interest(values / 100, periods)):
        raise DataError(
            f"{message} If they are returns, as of a money-market fund, state their unit: pass "
            "percent=False for decimals, or percent=True."
        )
    if not (is_interest if percent else is_small):
        raise DataError(message)
    if percent or not is_interest:
        warn(f"{message} They are taken as returns, since their unit is stated.", DataWarning)
