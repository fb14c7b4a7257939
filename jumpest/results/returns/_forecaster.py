"""Forecasts and backtests, for anything that gives the law of the next returns on each date."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from jumpest._core._docs import documented
from jumpest._core._domains import as_count
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Flags, Floats, PathLike
from jumpest.data._returns import Returns
from jumpest.data._series import position
from jumpest.data._units import FEWEST_RETURNS
from jumpest.diagnostics._backtests import Backtest, backtest
from jumpest.results.forecasts._forecast import Forecast, tail_chance

_LONGEST_HORIZON = 10_000


class Forecaster:
    """What the results of a model on returns share with a mixture of them."""

    @property
    def _returns(self) -> Returns:
        raise NotImplementedError

    @property
    def _name(self) -> str:
        raise NotImplementedError

    @property
    def _was_fitted(self) -> Flags:
        """For each of the returns, whether any parameter was fitted to it, or to its date."""
        raise NotImplementedError

    def append(
        self,
        returns: Any,
        *,
        percent: bool | None = None,
        missing: str | None = None,
        realized: Any = None,
    ) -> Self:
        """The same parameters on its returns followed by `returns`."""
        raise NotImplementedError

    def _forecast(
        self, rows: slice, horizon: int = 1, cumulative: bool = False, span: int = 1
    ) -> Forecast:
        """The forecast from the dates in `rows`, in steps of `span` periods."""
        raise NotImplementedError

    def _realised(self, forecast: Forecast, first: int) -> tuple[Floats, Floats]:
        """From the return `first` on: the one-step log scores, and the residuals."""
        raise NotImplementedError

    def _refitted(
        self, windows: list[tuple[int, int, int]], n_jobs: int | None, checkpoint: PathLike | None
    ) -> Iterator[Self]:
        """For each (start, cut, end): a fit to the returns from start to cut, run on until end."""
        raise NotImplementedError

    @documented
    def forecast(
        self, horizon: int = 1, *, start: Any = None, cumulative: bool = False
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

        Returns
        -------
        Forecast
            With the frames `mean`, `variance`, `intensity` and `jump_probability`, and the
            methods `value_at_risk(level)`, `expected_shortfall(level)` and `plot()`.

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
        first = -1 if start is None else position(self._returns.series.index, start, "start")
        steps = as_count("horizon", horizon, most=_LONGEST_HORIZON)
        return self._forecast(slice(first, None), steps, bool(cumulative))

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
        span = as_count("horizon", horizon, most=_LONGEST_HORIZON)
        _refuse_idle(
            returns,
            "describes new returns, and none were given",
            percent=percent,
            missing=missing,
            realized=realized,
        )
        _refuse_idle(
            returns, "needs later returns. Fit the early ones, and pass the rest", refit=refit
        )
        _refuse_idle(
            refit,
            "needs refit=",
            window=window,
            expanding=expanding or None,
            n_jobs=n_jobs,
            checkpoint=checkpoint,
        )
        if expanding and window is not None:
            raise ParameterError("window= cannot go with expanding=True.")
        whole = self
        first = 1
        if returns is not None:
            whole = self.append(returns, percent=percent, missing=missing, realized=realized)
            first = len(self._returns.series)
        series = whole._returns.series
        if returns is not None and len(series) == first:
            raise DataError("There are no returns to forecast. Check the dates that were selected.")
        # A forecast's place is that of the first return that it covers.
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
            size = as_count("window", window, FEWEST_RETURNS)
        windows = [(max(cut - size, 0), cut, end + span - 1) for cut, end in pairwise(cuts[1:])]
        frames = [whole._scored(first, cuts[1], span, chance)]
        refits = whole._refitted(windows, n_jobs, checkpoint) if windows else ()
        for (start, cut, end), fit in zip(windows, refits, strict=True):
            frames.append(fit._scored(cut - start, end - span + 1 - start, span, chance))
        return backtest(pd.concat(frames), chance, self._name, span, len(windows), series)

    def _backtest_from(self, first: int) -> Backtest:
        """The default backtest of the returns from `first` on."""
        series = self._returns.series
        chance = tail_chance(0.99)
        frame = self._scored(first, len(series), 1, chance)
        return backtest(frame, chance, self._name, 1, 0, series)

    def _scored(self, first: int, stop: int, span: int, chance: float) -> pd.DataFrame:
        """The forecasts of each `span` returns that start from `first` to before `stop`."""
        series = self._returns.series.iloc[first : stop + span - 1]
        sums = sliding_window_view(series.to_numpy(), span).sum(axis=1)
        fitted = self._was_fitted[first : stop + span - 1]
        forecast = self._forecast(slice(first - 1, stop - 1), span=span)
        scores, resid = self._realised(forecast, first) if span == 1 else forecast._judged(sums)
        columns = {
            "return": sums,
            "value_at_risk": forecast.value_at_risk(chance)[1],
            "expected_shortfall": forecast.expected_shortfall(chance)[1],
            "log_score": scores[: len(sums)],
            "resid": resid[: len(sums)],
            "variance": forecast.variance[1],
            "in_sample": sliding_window_view(fitted, span).any(axis=1),
        }
        return pd.DataFrame(
            {name: np.asarray(own) for name, own in columns.items()}, series.index[span - 1 :]
        )


def _refuse_idle(needed: Any, reason: str, **options: Any) -> None:
    for name, value in options.items():
        if needed is None and value is not None:
            raise ParameterError(f"{name}= {reason}.")
