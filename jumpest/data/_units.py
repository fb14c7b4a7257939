"""Tell decimal log returns from what is often passed in their place: levels, and percentages."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Floats
from jumpest.data._series import place

FEWEST_RETURNS = 20
# No traded asset has a higher annual volatility, and few in percent have a lower one.
_HIGHEST_VOLATILITY = 2.5
_LOWEST_VOLATILITY = _HIGHEST_VOLATILITY / 400
_LARGEST_RETURN = 20.0
# Levels have a lag-one autocorrelation above the first, and even a few are seldom below the second.
_PERSISTENT = 0.8
_FLEETING = 0.5
# Returns of one sign are interest, if they come to no more than this a year.
_HIGHEST_INTEREST = 1.0
# Interest is steady: its lowest tenth is above this share of its median. Absolute returns are not.
_STEADY = 1 / 3
# The returns of a money-market fund all lie within this of one another.
_NARROW = 0.02
# No statement by the user makes returns of values that are typically this large.
_SURELY_A_LEVEL = 0.5
# The key in `attrs` under which `log_returns` leaves the range of what it made.
_RANGE = "log_return_range"


def typical_size(values: Floats) -> float:
    """The standard deviation, with values beyond ten of them pulled in to that distance."""
    centred = values - np.median(values)
    size = float(centred.std())
    for _ in range(12):
        size = float(centred.clip(-10 * size, 10 * size).std())
    return size


def vouch_for(returns: pd.Series) -> None:
    """Mark a series as log returns.

    pandas hands `attrs` on to sums and exponentials too. So the mark is a range, which those leave.
    """
    returns.attrs[_RANGE] = [float(returns.min()), float(returns.max())]


def is_vouched_for(data: Any, values: Floats, at_any_width: bool = False) -> bool:
    """Whether `values` are the returns that `data` is marked as, or some of them.

    Squares and moving averages stay inside the range too, so a part counts only if that is narrow.
    """
    if not (mark := data.attrs.get(_RANGE) if isinstance(data, pd.Series | pd.DataFrame) else None):
        return False
    low, high = mark
    least = values.min()
    most = values.max()
    narrow = at_any_width or high - low < _NARROW
    return bool((least, most) == (low, high) or (narrow and low <= least and most <= high))


def as_decimal(series: pd.Series, data: Any, percent: bool | None, periods: float) -> pd.Series:
    """The finite `series` that came from `data`, in decimals, unless it holds no returns."""
    series = series / 100 if percent else series
    values = series.to_numpy()
    largest = int(np.abs(values).argmax())
    extreme = f"The return at {place(series.index[largest])} is {values[largest]:g}"
    if len(values) >= FEWEST_RETURNS:
        refuse_constant(values)
        if percent or not is_vouched_for(data, values):
            _check_for_levels(values, percent, periods)
        volatility = typical_size(values) * math.sqrt(periods)
        wild = volatility > _HIGHEST_VOLATILITY
        if percent is None and wild and not is_vouched_for(data, values, at_any_width=True):
            raise DataError(
                "These look like percent returns: as decimals, their annual volatility would be "
                f"{volatility:.0%}. Pass percent=True, or percent=False if they really are "
                "decimals."
            )
        if percent:
            warn_if_divided_twice(values, periods)
    elif (
        percent is None and np.median(np.abs(values)) * math.sqrt(periods) > 2 * _HIGHEST_VOLATILITY
    ):
        warn(
            f"{extreme}, which looks like a percentage or a price. Returns are read as decimal log "
            "returns. If these are in percent, pass percent=True.",
            DataWarning,
        )
    if abs(values[largest]) > _LARGEST_RETURN:
        raise DataError(
            f"{extreme}, which no decimal log return can be. If it marks a missing value, make it "
            "NaN and pass missing='drop'."
        )
    return series


def warn_if_divided_twice(values: Floats, periods: float) -> None:
    """Warn if `values`, which were said to be in percent, are now too small for any asset."""
    volatility = typical_size(values) * math.sqrt(periods)
    # A money-market fund is calmer still, but then its yield shows the unit.
    if max(volatility, abs(float(values.mean())) * periods) < _LOWEST_VOLATILITY:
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
    if (message := _sign_of_levels(values, periods)) is None:
        return
    if values.min() <= 0 or not _could_be_interest(values, periods):
        raise DataError(message)
    warn(f"{message} They are taken as returns, as they could be interest.", DataWarning)


def _sign_of_levels(values: Floats, periods: float) -> str | None:
    """A message if `values` look like levels, and not like their changes."""
    # Returns change about as much from one period to the next as they vary overall. Levels do not.
    persistence = 1 - np.mean(np.diff(values) ** 2) / (2 * values.var())
    if values.min() > 0 or values.max() < 0:
        low, middle = np.quantile(np.abs(values), [0.1, 0.5])
        if (
            persistence < _FLEETING
            and low > _STEADY * middle
            and _could_be_interest(values, periods)
        ):
            return None
        evidence = f"all are {'positive' if values[0] > 0 else 'negative'}"
    elif persistence > _PERSISTENT:
        evidence = f"their autocorrelation is {persistence:.2f}"
    else:
        return None
    return (
        f"These look like prices, log prices or gross returns, not log returns: {evidence}, and "
        f"they run from {values.min():g} to {values.max():g}. Pass log_returns(prices), or the "
        "differences of the levels."
    )


def _could_be_interest(values: Floats, periods: float) -> bool:
    return bool(np.median(np.abs(values)) * periods <= _HIGHEST_INTEREST)


def _check_for_levels(values: Floats, percent: bool | None, periods: float) -> None:
    """Stating the unit says that these are returns, which is believed as far as it can be."""
    if (message := _sign_of_levels(values, periods)) is None:
        return
    small = np.median(np.abs(values)) < _SURELY_A_LEVEL
    interest = _could_be_interest(values, periods)
    if percent is None and (small or _could_be_interest(values / 100, periods)):
        raise DataError(
            f"{message} If they are returns, as of a money-market fund, state their unit: pass "
            "percent=False for decimals, or percent=True."
        )
    if not (interest if percent else small):
        raise DataError(message)
    if percent or not interest:
        warn(f"{message} They are taken as returns, since their unit is stated.", DataWarning)
