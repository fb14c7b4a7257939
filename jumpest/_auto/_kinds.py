"""Tell prices from returns, and percent from decimals, or refuse to guess."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError
from jumpest.data._units import (
    MIN_RETURNS,
    is_marked_as_log_returns,
    refuse_constant,
    winsorised_std,
)
from jumpest.data.readers import _words

PRICES = "prices"
RETURNS = "returns"
# Prices have a lag-one autocorrelation above this, and returns have one below it.
_LEVEL_AUTOCORRELATION = 0.5
# Each sign has at least this share of the returns that are not 0.
_MIN_SIGN_SHARE = 0.1
# No more than this share of prices are zero or negative. A spread or a sum of returns has more.
_MAX_NONPOSITIVE_SHARE = 0.005
# Smaller positive values could be a day's interest or its variance.
_MIN_UNNAMED_PRICE = 0.005
# A few coins exceed this annual volatility, but no price moves by a factor of e this often.
_MAX_DECIMAL_VOLATILITY = 2.5
_MAX_SHARE_BEYOND_ONE = 0.02
_PERCENT_WORDS = {"%", "pct", "percent"}


def kind_of(series: pd.Series) -> str:
    """Whether `series` holds `PRICES` or `RETURNS`.

    The values decide. A name is weak evidence, since returns often keep that of their prices.
    """
    values = series[np.isfinite(series)].to_numpy()
    if len(values) < MIN_RETURNS:
        raise too_few(len(values), "values")
    refuse_constant(values)
    # Ranks keep one bad price from hiding the persistence of the others.
    ranks = pd.Series(values).rank().to_numpy()
    autocorrelation = 1 - np.mean(np.diff(ranks) ** 2) / (2 * ranks.var())
    is_persistent = autocorrelation > _LEVEL_AUTOCORRELATION
    negative_share = np.mean(values[values != 0] < 0)
    if not is_persistent and _MIN_SIGN_SHARE < negative_share < 1 - _MIN_SIGN_SHARE:
        return RETURNS
    name = _words.plain(str(series.name))
    is_named_price = any(kind.search(name) for kind in (_words.CLOSE, _words.LAST, _words.PRICE))
    if not is_persistent:
        doubt = "They have one sign, as prices do, but do not stay near the value before"
    elif np.mean(values <= 0) > _MAX_NONPOSITIVE_SHARE:
        doubt = "They stay near the value before, as prices do, but many are not positive"
    elif {"log", "ln"} & set(name.split()):
        doubt = f"Their name, {series.name!r}, suggests logarithms"
    elif np.median(values) < _MIN_UNNAMED_PRICE and not is_named_price:
        doubt = "They are positive, but as small as a day's interest or its variance"
    else:
        return PRICES
    raise DataError(
        f"Cannot tell whether these are prices or returns. {doubt}. They run from "
        f"{values.min():g} to {values.max():g}. Pass kind='prices' or kind='returns'. Log prices, "
        "gross returns and spreads are neither, so convert them first."
    )


def is_in_percent(returns: pd.Series, periods_per_year: float) -> bool:
    """Whether `returns` are clearly in percent. A model refuses those that only may be."""
    values = returns[np.isfinite(returns)].to_numpy()
    if is_marked_as_log_returns(returns, values, at_any_width=True):
        return False
    if not values.min() < 0 < values.max():
        # These are prices or interest, and the model's own check tells which.
        return False
    volatility = winsorised_std(values) * math.sqrt(periods_per_year)
    if volatility / 100 > _MAX_DECIMAL_VOLATILITY:
        raise DataError(
            f"These are too large for returns: even in percent, their annual volatility would be "
            f"{volatility / 100:.0%}. If they are changes of a price, pass the prices. If they are "
            "basis points, divide them by 10,000. If they are in percent, pass percent=True."
        )
    # pandas' pct_change gives decimals, so a name counts only if the size agrees.
    is_named = bool(_PERCENT_WORDS & set(_words.plain(str(returns.name)).split()))
    is_often_huge = bool(np.mean(np.abs(values) > 1) > _MAX_SHARE_BEYOND_ONE)
    return volatility > _MAX_DECIMAL_VOLATILITY and (is_named or is_often_huge)


def too_few(count: int, what: str) -> DataError:
    """The error for data that are too short for any model."""
    return DataError(
        f"Too few {what}: received {count}, and no model can be fitted to fewer than "
        f"{MIN_RETURNS} returns. Use a longer history or shorter bars: a model with jumps needs "
        "hundreds of returns."
    )
