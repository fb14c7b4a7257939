"""The function `auto`."""

import os
from typing import Any

from jumpest._auto._choice import choose_model
from jumpest._auto._contents import ReadingOptions, read_contents
from jumpest._core._docs import documented
from jumpest.data.readers._bars import read_bars
from jumpest.data.readers._prices import FileOptions, read_prices
from jumpest.data.scale._options import ScaleOptions
from jumpest.models._base import Model
from jumpest.results.returns._results import ReturnsResults


@documented
def auto(
    data: Any,
    *,
    bars: Any = None,
    realized: Any = None,
    implied: Any = None,
    events: Any = None,
    seasonality: Any = None,
    covariates: Any = None,
    scale: str | None = None,
    kind: str | None = None,
    column: str | int | None = None,
    start: Any = None,
    end: Any = None,
    periods_per_year: float | None = None,
    percent: bool | None = None,
    simple: bool = False,
    missing: str | None = None,
    **options: Any,
) -> Model[ReturnsResults]:
    """The model that we recommend for one asset's data, ready to `fit`.

    It uses whatever the data hold: highs and lows, realised variance, and the seasons of intraday
    bars or of a market that trades at weekends. An option that you give always wins.

    The choice may improve between releases. The fit's summary prints the call that it amounts to,
    with the reasons. Use that call where results must not change.

    Parameters
    ----------
    data : path, Series, DataFrame or array_like
        Prices, bars or returns, oldest first. A frame may be from pandas, polars or yfinance.
    bars : DataFrame, path or bool, optional
        Each period's `open`, `high`, `low` and `close`. By default those in `data`, if they are
        usable and there is no realised variance. True insists on them, and False leaves them out.
    realized : Series, DataFrame, str or bool, optional
        Each period's realised variance, or the header of its column. By default a column such as
        `rv` or `rv5`, if it is usable. True insists on it, and False leaves it out.
    implied : Series or path, optional
        A volatility index, such as the VIX. It takes the place of the moving scale.
    events : dict or DataFrame, optional
        The dates of each kind of scheduled event, past and future, by name.
    seasonality : {"day", "week"}, str or False, optional
        A cycle of the volatility. By default it follows from the dates. False leaves it out.
    covariates : Series, DataFrame or dict, optional
        Other series that predict volatility, each labelled by when it became known.
    scale : {"moving", "fixed"}, optional
        By default "moving", unless there is `implied`.
    kind : {"prices", "returns"}, optional
        What `data` holds. It is needed only if the values leave a doubt.
    column : str or int, optional
        The header of the prices or the returns, or their column's number from 1. By default the
        adjusted close, else the close, else the returns.
    start, end : date or str, optional
        The dates of the first and the last return to use.
    periods_per_year : float, optional
        By default inferred from the dates, or 252 without dates.
    percent : bool, optional
        Whether returns are in percent. By default their size decides, if it leaves no doubt.
    simple : bool
        Whether returns are simple ones, which are then converted. By default they are log returns.
    missing : {"raise", "drop"}, optional
        What to do about a missing value. By default it is left out, with a warning.
    **options
        Those of `read_prices` that say how a file is written: `dayfirst`, `date_format`,
        `decimal`, `duplicates`, `symbol`, `encoding` and `sheet`. `symbol` serves a frame too.

    Returns
    -------
    Model
        A model of returns, not yet fitted.

    Warns
    -----
    DataWarning
        Of missing values, of few returns, and of all that the model itself warns of.

    Raises
    ------
    DataError
        If the data cannot be read, could be prices or returns, or are too few.
    ParameterError
        If an option is not one of its choices, or does not suit the data.

    Examples
    --------
    {import}
    >>> prices = je.datasets.sp500()
    >>> je.auto(prices, start="2012", end="2017")
    <HestonHawkes(scale='moving') on 1,509 returns>
    """
    if unknown := sorted(options.keys() - FileOptions._fields):
        raise TypeError(f"auto() got an unexpected keyword argument {unknown[0]!r}")
    names_column = isinstance(realized, str)
    reading = ReadingOptions(
        kind=kind,
        column=column,
        start=start,
        end=end,
        periods_per_year=periods_per_year,
        percent=percent,
        simple=simple,
        missing=missing,
        realized_columns={"rv": realized} if names_column else {},
        file_options=options,
    )
    contents = read_contents(data, reading)
    if isinstance(bars, str | os.PathLike):
        bars = read_bars(bars)
    if isinstance(implied, str | os.PathLike):
        implied = read_prices(implied)
    parts = ScaleOptions(scale, implied, events, seasonality, covariates)
    return choose_model(contents, parts, bars, True if names_column else realized)
