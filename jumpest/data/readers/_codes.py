"""Numbers that vendors write in place of a value: for no trade, a midpoint, or no return."""

import re

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Floats
from jumpest.data.readers._words import plain

# CRSP's names for a price, which is negative where it is the mean of the bid and the ask.
_CRSP_PRICE = re.compile(r"(dly|mth|alt|open)? ?prc")
# Kenneth French's library and others mark a missing return so, in percent too.
_MISSING_RETURN_CODES = -99.0, -99.99, -999.0, -9999.0, -99999.0
# CRSP's further codes could be real in percent, but not as decimals.
_MISSING_DECIMAL_RETURN_CODES = -44.0, -55.0, -66.0, -77.0, -88.0
# A zero is a real price only if a neighbouring price is within this many typical steps of it.
_MAX_STEPS_TO_ZERO = 5.0
# The typical step is a rolling median over this many changes of price.
_STEP_WINDOW = 21


def decoded_prices(values: Floats, name: str) -> tuple[Floats, dict[str, Flags]]:
    """Decode prices that are sorted by date. Also return the rows of each kind of change."""
    is_crsp = bool(_CRSP_PRICE.fullmatch(plain(name)))
    midpoints = (values < 0) & is_crsp
    values = np.where(midpoints, -values, values)
    no_trade = values == 0 if is_crsp else _no_trade_zeros(values)
    changes = {
        "Read as positive, since CRSP marks a bid-ask midpoint by a minus sign": midpoints,
        "Read as missing, since a price of 0 marks a day without trades": no_trade,
    }
    return np.where(no_trade, np.nan, values), changes


def decoded_returns(values: Floats, percent: bool) -> tuple[Floats, dict[str, Flags]]:
    """Replace codes by NaN. Also return the rows that were changed, under a description."""
    coded = np.isin(values, _MISSING_RETURN_CODES)
    if not percent:
        coded |= np.isin(values, _MISSING_DECIMAL_RETURN_CODES)
    return np.where(coded, np.nan, values), {"Read as missing, by a code such as -99": coded}


def _no_trade_zeros(values: Floats) -> Flags:
    """Which zeros mark a day without trades. A rate or a spread may really reach zero."""
    zeros = values == 0
    prices = pd.Series(values).where(values > 0)
    if not zeros.any() or (values < 0).any():
        return np.zeros(len(values), dtype=bool)
    steps = prices.dropna().diff().abs()
    tick = steps[steps > 0].min()
    typical_step = steps.rolling(_STEP_WINDOW, 1, center=True).median().clip(lower=tick)
    distance = (prices / typical_step).reindex(prices.index)
    return zeros & ~(np.fmin(distance.ffill(), distance.bfill()) <= _MAX_STEPS_TO_ZERO).to_numpy()
