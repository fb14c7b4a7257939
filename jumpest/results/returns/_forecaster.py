"""Forecasts and backtests, for anything that gives the law of the next returns on each date."""

from itertools import pairwise
from typing import Any, Self

import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import as_count
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import PathLike
from jumpest.data._lookup import row_position
from jumpest.data._units import MIN_RETURNS
from jumpest.data.returns._continuation import advising_a_backtest
from jumpest.diagnostics._backtests import Backtest, backtest
from jumpest.diagnostics._losses import checked_position, tail_chance
from jumpest.results.forecasts._forecast import Forecast
from jumpest.results.returns._forecast_source import ForecastSource, RefitWindow, scored_forecasts
from jumpest.results.returns._scenario import checked_shocks

_MAX_HORIZON = 10_000


class Forecaster:
    """What the results of a model on returns share with a mixture of them."""

    @property
    def _forecast_source(self) -> ForecastSource:
        """All that other objects use of this one's forecasts."""
        raise NotImplementedError

    def append(
        self,
        returns: Any,
        *,
        percent: bool | None = None,
        missing: str | None = None,
        realized: Any = None,
        bars: Any = None,
        implied: Any = None,
        events: Any = None,
        covariates: Any = None,
    ) -> Self:
        """The same parameters on its returns followed by `returns`."""
        raise NotImplementedError

    @documented
    def forecast(
        self, horizon: int = 1, *, start: Any = None, cumulative: bool = False, shock: Any = None
    ) -> Forecast:
        """Forecast the returns of the next `horizon` periods.

        Parameters
        ----------
        horizon : int
            The number of periods.
        start : date or int, optional
            Forecast from every period from this one on: a date, or a position, so that 0 is
            the whole sample. By default, from the last period alone. A forecast uses the
            returns up to and including the period that it is made in.
        cumulative : bool
            If true, step h describes the sum of the first h returns, as a 10-day value at
            risk needs. By default it describes the h-th return alone, as in `arch`.
        shock : float or list of float, optional
            A scenario: the log return of the next period, or those of several. The forecast is
            then made after them, and its steps do not include them.

        Returns
        -------
        Forecast
            With the frames `mean`, `variance`, `intensity` and `jump_probability`, and the
            methods `value_at_risk`, `expected_shortfall`, `quantile`, `cdf` and `plot`.

        Raises
        ------
        ParameterError
            If `start` lies outside the sample, or the horizon is not from 1 to 10,000.

        Examples
        --------
        {sample}
        >>> ten_days = je.Kou(returns).fit().forecast(10, cumulative=True)
        >>> print(f"{ten_days.value_at_risk(0.99).iloc[0, -1]:.1%}")
        13.2%
        """
        if cumulative not in (True, False):
            raise ParameterError(f"cumulative must be True or False; received {cumulative!r}.")
        source = self._forecast_source
        if shock is not None:
            _refuse_without(
                None, "cannot go with shock=, which follows the last return", start=start
            )
            source = source.after(checked_shocks(shock))
        first = -1 if start is None else row_position(source.returns.series.index, start, "start")
        steps = as_count("horizon", horizon, most=_MAX_HORIZON)
        return source.forecast(slice(first, None), steps, bool(cumulative))

    @documented
    def backtest(
        self,
        returns: Any = None,
        level: float = 0.99,
        *,
        percent: bool | None = None,
        missing: str | None = None,
        realized: Any = None,
        horizon: int = 1,
        refit: int | None = None,
        window: int | None = None,
        expanding: bool = False,
        n_jobs: int | None = None,
        checkpoint: PathLike | None = None,
        bars: Any = None,
        implied: Any = None,
        events: Any = None,
        covariates: Any = None,
        position: float | None = None,
    ) -> Backtest:
        """Forecast each return from the period before it, and test those forecasts.

        Parameters
        ----------
        returns : Series or array_like, optional
            Returns that continue the sample. By default the sample's own, from the second on.
        level : float
            The level of the value at risk.
        percent, missing : optional
            How to read `returns`. By default, as the model's were read.
        realized : Series or DataFrame, optional
            The realised measures of `returns`, for a model that has such.
        horizon : int
            Forecast the sum of so many returns, from every date. The tests take the sums that do
            not overlap.
        refit : int, optional
            Fit again after every so many of `returns`, such as 252. By default, never.
        window : int, optional
            The number of returns in a refit. By default, as many as the sample has.
        expanding : bool
            Whether each refit takes all the earlier returns instead.
        {workers}
        bars : DataFrame, optional
            The highs and lows of `returns`, for a model that has such.
        implied, events, covariates : optional
            Later values and dates, for a model whose own do not cover `returns`.
        position : float, optional
            An amount of money, which is negative if short, held at the start of each forecast. The
            risks are then in that money, and the frame has its `loss` too.

        Returns
        -------
        Backtest
            With `frame`, `tests`, `log_score`, `traffic_light`, `summary()` and `plot()`.

        Warns
        -----
        JumpestWarning
            Once for each model, with the number of its refits that failed or gave warnings. After a
            failure, the parameters before it stay in use.

        Raises
        ------
        DataError
            If `returns` do not continue the sample, or have other bars.
        ParameterError
            If an option would have no effect.

        Examples
        --------
        {sample}
        >>> test = je.Kou(returns).fit().backtest(je.datasets.sp500_returns("2011", "2012"))
        >>> int(test.frame["violation"].sum()), len(test.frame)
        (1, 502)
        """
        chance = tail_chance(level)
        amount = checked_position(position)
        span = as_count("horizon", horizon, most=_MAX_HORIZON)
        with_returns = {
            "percent": percent,
            "missing": missing,
            "realized": realized,
            "bars": bars,
            "implied": implied,
            "events": events,
            "covariates": covariates,
        }
        _refuse_without(returns, "describes new returns, and none were given", **with_returns)
        _refuse_without(
            returns, "needs later returns. Fit the early ones, and pass the rest", refit=refit
        )
        _refuse_without(
            refit,
            "needs refit=",
            window=window,
            expanding=expanding or None,
            n_jobs=n_jobs,
            checkpoint=checkpoint,
        )
        if expanding and window is not None:
            raise ParameterError("window= cannot go with expanding=True.")
        source = self._forecast_source
        first = 1
        if returns is not None:
            first = len(source.returns.series)
            with advising_a_backtest():
                source = self.append(returns, **with_returns)._forecast_source
            if len(source.returns.series) == first:
                raise DataError(
                    "There are no returns to forecast. Check the dates that were selected."
                )
        series = source.returns.series
        # A forecast's position is that of the first return that it covers.
        stop = len(series) - span + 1
        if stop <= first:
            raise DataError(
                "A backtest needs at least two returns."
                if span == 1
                else f"horizon={span} exceeds the {len(series) - first:,} returns to forecast."
            )
        cuts = [*range(first, stop, stop if refit is None else as_count("refit", refit)), stop]
        size = len(series) if expanding else first
        if window is not None:
            size = as_count("window", window, MIN_RETURNS)
        windows = [
            RefitWindow(max(cut - size, 0), cut, next_cut + span - 1)
            for cut, next_cut in pairwise(cuts[1:])
        ]
        frames = [scored_forecasts(source, first, cuts[1], span, chance, amount)]
        refits = source.refitted(windows, n_jobs, checkpoint) if windows else ()
        for (start, cut, end), fit in zip(windows, refits, strict=True):
            rows = cut - start, end - span + 1 - start
            frames.append(scored_forecasts(fit, *rows, span, chance, amount))
        return backtest(pd.concat(frames), chance, source.name, span, len(windows), series, amount)


def _refuse_without(needed: object, reason: str, **options: object) -> None:
    """Refuse any of `options` that was given, if the argument that it `needed` was not."""
    for name, value in options.items():
        if needed is None and value is not None:
            raise ParameterError(f"{name}= {reason}.")
