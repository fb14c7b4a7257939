"""Numbers that vendors write in place of a value: for no trade, a midpoint, or no return."""

import re

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Floats
from jumpest.data.readers._words import plain

# CRSP's names for a price, which is negative where it is the mean of the bid and the ask.
_CRSP_PRICE = re.compile(r"(dly|mth|alt|open)? ?prc")
# Kenneth French's library and others mark a missing return so, in percent too.
_NO_RETURN = -99.0, -99.99, -999.0, -9999.0, -99999.0
# CRSP's further codes could be real in percent, but not as decimals.
_NO_DECIMAL_RETURN = -44.0, -55.0, -66.0, -77.0, -88.0
# A price that is this many of its usual steps above zero did not walk there.
_STEPS_FROM_ZERO = 5.0
_STEPS_AROUND = 21


def decoded_prices(values: Floats, name: str) -> tuple[Floats, dict[str, Flags]]:
    """Prices, oldest first, without their codes, and the rows of each change in words."""
    crsp = bool(_CRSP_PRICE.fullmatch(plain(name)))
    midpoints = (values < 0) & crsp
    values = np.where(midpoints, -values, values)
    idle = values == 0 if crsp else _idle(values)
    changes = {
        "Read as positive, since CRSP marks a bid-ask midpoint by a minus sign": midpoints,
        "Read as missing, since a price of 0 marks a day without trades": idle,
    }
    return np.where(idle, np.nan, values), changes


def decoded_returns(values: Floats, percent: bool) -> tuple[Floats, dict[str, Flags]]:
    """Returns without their codes, and the rows of each change in words."""
    coded = np.isin(values, _NO_RETURN + (() if percent else _NO_DECIMAL_RETURN))
    return np.where(coded, np.nan, values), {"Read as missing, by a code such as -99": coded}


def _idle(values: Floats) -> Flags:
    """The zeros that are no prices. A rate or a spread may really reach zero, or cross it."""
    zeros = values == 0
    prices = pd.Series(values).where(values > 0)
    if not zeros.any() or (values < 0).any():
        return np.zeros(len(values), dtype=bool)
    steps = prices.dropna().diff().abs()
    tick = steps[steps > 0].min()
    usual = steps.rolling(_STEPS_AROUND, 1, center=True).median().clip(lower=tick)
    distance = (prices / usual).reindex(prices.index)
    return zeros & ~(np.fmin(distance.ffill(), distance.bfill()) <= _STEPS_FROM_ZERO).to_numpy()
