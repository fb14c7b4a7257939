"""Black's formula and its inverse, in the units that make them symmetric.

With k = ln(forward / strike) and v = volatility * sqrt(maturity), the undiscounted
price of the out-of-the-money option, divided by sqrt(forward * strike), depends on
|k| and v alone.
"""

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from jumpest._core._typing import Floats


def log_time_value(deviation: Floats | float, moneyness: Floats) -> Floats:
    """The log of that normalised price. It stays accurate far out in the wings."""
    k = -np.abs(moneyness)
    upper = k / 2 + special.log_ndtr(k / deviation + deviation / 2)
    lower = -k / 2 + special.log_ndtr(k / deviation - deviation / 2)
    with np.errstate(divide="ignore"):
        return upper + np.log(-np.expm1(np.minimum(lower - upper, 0.0)))


def implied_deviation(log_value: Floats, moneyness: Floats) -> Floats:
    """The v that gives each log of a normalised price, or NaN where none does."""

    def gap(log_deviation: Floats, k: Floats, target: Floats) -> Floats:
        return np.maximum(log_time_value(np.exp(log_deviation), k), -1e9) - target

    with np.errstate(divide="ignore", invalid="ignore"):
        found = elementwise.find_root(gap, (-20.0, 4.0), args=(moneyness, log_value))
    return np.where(found.success, np.exp(found.x), np.nan)
