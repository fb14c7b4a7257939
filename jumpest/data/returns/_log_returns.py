"""Turn prices into log returns."""

from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._errors import DataError
from jumpest.data._series import as_series, format_label, trim_missing
from jumpest.data._units import mark_as_log_returns
from jumpest.data.returns._artefacts import warn_of_artefacts


@documented
def log_returns(prices: Any) -> pd.Series:
    """Decimal log returns of a series of prices.

    Parameters
    ----------
    prices : Series or array_like
        Positive prices, oldest first.

    Returns
    -------
    pandas.Series
        One return for each price after the first, on the later price's date. A missing
        price gives NaN on its date, and the next return spans the gap, so no move is lost.

    Warns
    -----
    DataWarning
        Of what looks like a split, a bad tick, a long gap or overnight gaps.

    Raises
    ------
    DataError
        If a price is not positive, or there are fewer than two.

    Examples
    --------
    {import}
    >>> je.log_returns([100.0, 110.0, 99.0]).round(4).tolist()
    [0.0953, -0.1054]
    """
    return checked_log_returns(prices)


def checked_log_returns(prices: object, nights: bool = True) -> pd.Series:
    """`log_returns`, with no warning of overnight gaps unless `nights`."""
    series = trim_missing(as_series(prices, "prices"))
    invalid = (series <= 0) | np.isinf(series)
    if invalid.any():
        label = series.index[int(invalid.to_numpy().argmax())]
        raise DataError(
            f"The price at {format_label(label)} is {series[invalid].iloc[0]:g}. Log returns need "
            "positive, finite prices: correct it, or use a stretch of dates without it. If it "
            "marks a day without trades, leave it empty."
        )
    if len(series) < 2:
        raise DataError(f"Too few prices: received {len(series)}, and a return needs two.")
    log_prices = series.transform(np.log)
    returns = (log_prices - log_prices.ffill().shift()).iloc[1:]
    warn_of_artefacts(returns.dropna(), nights=nights)
    mark_as_log_returns(returns)
    return returns
