"""Black's formula and its inverse, in the units that make them symmetric.

With k = ln(forward / strike) and v = volatility * sqrt(maturity), the undiscounted
price of the out-of-the-money option, divided by sqrt(forward * strike), depends on
|k| and v alone.
"""

import numpy as np
from scipy import special

from jumpest._core._scipy import elementwise
from jumpest._core._typing import Floats

# The range that is searched for ln v, and a finite stand-in for the log of a price of 0.
_LOG_DEVIATION_RANGE = -20.0, 4.0
_MIN_LOG_VALUE = -1e9


def log_time_value(deviation: Floats | float, moneyness: Floats) -> Floats:
    """The log of that normalised price. It stays accurate far out in the wings."""
    k = -np.abs(moneyness)
    log_asset_leg = k / 2 + special.log_ndtr(k / deviation + deviation / 2)
    log_strike_leg = -k / 2 + special.log_ndtr(k / deviation - deviation / 2)
    with np.errstate(divide="ignore"):
        return log_asset_leg + np.log(-np.expm1(np.minimum(log_strike_leg - log_asset_leg, 0.0)))


def implied_deviation(log_value: Floats, moneyness: Floats) -> Floats:
    """The v that gives each log of a normalised price, or NaN where none does."""

    def excess(log_deviation: Floats, k: Floats, target: Floats) -> Floats:
        return np.maximum(log_time_value(np.exp(log_deviation), k), _MIN_LOG_VALUE) - target

    with np.errstate(divide="ignore", invalid="ignore"):
        root = elementwise.find_root(excess, _LOG_DEVIATION_RANGE, args=(moneyness, log_value))
    return np.where(root.success, np.exp(root.x), np.nan)
