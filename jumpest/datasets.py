"""Daily closes that come with the package. `datasets/README.md` gives their sources."""

import datetime as _datetime
from pathlib import Path as _Path

import pandas as _pd

from jumpest._core._errors import DataError as _DataError
from jumpest.data._lookup import rows_between as _rows_between
from jumpest.data.returns._log_returns import log_returns as _log_returns

__all__ = ["sp500", "sp500_returns", "vix"]


def _read_closes(name: str) -> _pd.Series:
    package = _Path(__file__).parent
    # A wheel carries the files inside the package, and a checkout beside it.
    folder = package / "data" / "bundled"
    if not folder.is_dir():
        folder = package.parent / "datasets"
    path = folder / f"{name}.csv"
    return _pd.read_csv(path, index_col="date", parse_dates=True)["close"].rename(name)


def sp500() -> _pd.Series:
    """Daily closes of the S&P 500 index, from 1999-01-04 to 2018-12-31.

    Examples
    --------
    >>> import jumpest as je
    >>> len(je.datasets.sp500())
    5031
    """
    return _read_closes("sp500")


def vix() -> _pd.Series:
    """Daily closes of the VIX index, from 2014-01-03 to 2019-01-03.

    Examples
    --------
    >>> import jumpest as je
    >>> float(je.datasets.vix().max())
    40.74
    """
    return _read_closes("vix")


def sp500_returns(
    start: str | _datetime.date | None = None, end: str | _datetime.date | None = None
) -> _pd.Series:
    """Daily decimal log returns of the S&P 500 index.

    Parameters
    ----------
    start, end : str or date, optional
        The dates of the first and the last return, both included.

    Raises
    ------
    DataError
        If no returns lie between them.

    Examples
    --------
    >>> import jumpest as je
    >>> len(je.datasets.sp500_returns("2008", "2008"))
    253
    """
    returns = _log_returns(sp500())
    try:
        chosen = returns.iloc[_rows_between(returns.index, start, end)]
    except (TypeError, ValueError, KeyError):
        raise _DataError(f"start and end must be dates; received {start!r} and {end!r}.") from None
    if chosen.empty:
        raise _DataError(f"No returns lie between {start} and {end}. The data cover 1999 to 2018.")
    return chosen
