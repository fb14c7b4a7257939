"""Turn prices into log returns."""

from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._errors import DataError, DataWarning, collected, warn
from jumpest.data._series import as_series, format_label, from_polars, trim_missing
from jumpest.data._units import mark_as_log_returns
from jumpest.data.readers._bar_headers import PRICES, columns_of
from jumpest.data.returns._artefacts import warn_of_artefacts
from jumpest.data.scale import _sessions

_MAX_LISTED_COLUMNS = 6


@documented
def log_returns(prices: Any) -> Any:
    """Decimal log returns of a series of prices, or of each column of a table.

    Parameters
    ----------
    prices : Series, DataFrame or array_like
        Positive prices, oldest first. A pandas or polars frame has a column for each asset.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        One return for each price after the first, on the later price's date. A missing
        price gives NaN on its date, and the next return spans the gap, so no move is lost.
        A frame of several columns gives a frame, in which an asset has NaN before it starts and
        on its own holidays. A frame of one column gives a Series.

    Warns
    -----
    DataWarning
        Of what looks like a split, a bad tick, a missing session, a long gap or overnight gaps.

    Raises
    ------
    DataError
        If a price is not positive, or there are fewer than two, or the columns are the open, high,
        low and close of one asset.

    Examples
    --------
    {import}
    >>> je.log_returns([100.0, 110.0, 99.0]).round(4).tolist()
    [0.0953, -0.1054]
    >>> import pandas as pd
    >>> table = pd.DataFrame({"A": [100.0, 110.0, 99.0], "B": [50.0, None, 55.0]})
    >>> je.log_returns(table).round(4).to_dict("list")
    {'A': [0.0953, -0.1054], 'B': [nan, 0.0953]}
    """
    data = from_polars(prices)
    if isinstance(data, pd.DataFrame) and data.shape[1] > 1:
        return _by_column(data)
    return checked_log_returns(data)


def _by_column(prices: pd.DataFrame) -> pd.DataFrame:
    _refuse_bars(prices.columns)
    index = as_series(pd.Series(1.0, prices.index), "prices").index
    columns = []
    for name, column in prices.items():
        try:
            with collected() as messages:
                columns.append(checked_log_returns(column).reindex(index[1:]).to_numpy())
        except DataError as error:
            raise DataError(f"In the column {name!r}: {error}") from None
        for message in messages:
            warn(f"In the column {name!r}: {message}", DataWarning)
    return pd.DataFrame(np.column_stack(columns), index[1:], prices.columns)


def _refuse_bars(names: pd.Index) -> None:
    """Refuse the columns of a bar. OPEN, LOW and single letters are tickers too."""
    labels = [name if isinstance(name, tuple) else (name,) for name in names]
    headers = {at: " ".join(map(str, label)) for at, label in enumerate(labels)}
    if not {"h", "l", "c"} <= {header.lower() for header in headers.values()}:
        headers = {at: header for at, header in headers.items() if len(header) > 1}
    kinds = {
        price
        for price in PRICES
        if columns_of(price, headers, False) or columns_of(price, headers, True)
    }
    if any("volume" in header.lower() for header in headers.values()):
        kinds.add("volume")
    if len(kinds) > 1 and kinds & {"high", "close"}:
        raise DataError(
            f"The columns {list(names[:_MAX_LISTED_COLUMNS])} look like the parts of a bar, and "
            "not like several assets. Choose the column of closes. A model takes the highs and "
            "lows as bars=. If they are assets, rename them."
        )


def checked_log_returns(prices: object, nights: bool = True) -> pd.Series:
    """`log_returns`, with no warning of overnight gaps unless `nights`."""
    series = trim_missing(as_series(prices, "prices"))
    returns = unchecked_log_returns(series)
    if len(series) < 2:
        raise DataError(f"Too few prices: received {len(series)}, and a return needs two.")
    present = returns.dropna()
    warn_of_artefacts(present, nights=nights)
    blanks = returns.index[returns.isna()]
    _sessions.warn_of_missing(present.index, _sessions.among_blanks(present.index, blanks))
    return returns


def unchecked_log_returns(series: pd.Series) -> pd.Series:
    """The log returns of a `series` of prices, of which there may be one, with no warnings."""
    invalid = (series <= 0) | np.isinf(series)
    if invalid.any():
        label = series.index[int(invalid.to_numpy().argmax())]
        raise DataError(
            f"The price at {format_label(label)} is {series[invalid].iloc[0]:g}. Log returns need "
            "positive, finite prices: correct it, or use a stretch of dates without it. If it "
            "marks a day without trades, leave it empty."
        )
    log_prices = series.transform(np.log)
    returns = (log_prices - log_prices.ffill().shift()).iloc[1:]
    mark_as_log_returns(returns)
    return returns
