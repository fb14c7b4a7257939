"""What forecasts and backtests need of a result or of a mixture, and how they are scored."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Flags, Floats, PathLike
from jumpest.data.returns._returns import Returns
from jumpest.diagnostics._backtests import Backtest, backtest
from jumpest.diagnostics._losses import tail_chance
from jumpest.results.forecasts._forecast import Forecast

# A density below this share of the median one is within reach of its numerical error.
_RESOLVED_DENSITY = 1e-7
# No density counts as less than this share of the median one, and no tail probability as less.
_FLOOR = 1e-9


class Scores(NamedTuple):
    """For each return: the log of its predictive density, and the normal quantile of its cdf."""

    log_scores: Floats
    resid: Floats


class RefitWindow(NamedTuple):
    """A refit to the returns from `start` to before `cut`, which then runs on to before `end`."""

    start: int
    cut: int
    end: int


class ForecastSource(Protocol):
    """Whatever gives the law of the next returns on each date of its own `returns`."""

    @property
    def returns(self) -> Returns: ...

    @property
    def name(self) -> str: ...

    @property
    def was_fitted(self) -> Flags:
        """For each of the returns, whether any parameter was fitted to it, or to its date."""

    def forecast(self, origins: slice, horizon: int = 1, cumulative: bool = False) -> Forecast:
        """The forecast from the dates at the positions `origins`."""

    def forecast_of_sum(self, origins: slice, count: int) -> Forecast:
        """The same with one step, which is the sum of the next `count` returns."""

    def one_step_scores(self, first: int, forecast: Forecast) -> Scores:
        """Those of the returns from `first` on that `forecast` covers, one step ahead."""

    def after(self, shocks: Floats) -> "ForecastSource":
        """The same, once the next returns have been these."""

    def refitted(
        self, windows: list[RefitWindow], n_jobs: int | None, checkpoint: PathLike | None
    ) -> Iterator["ForecastSource"]:
        """A refit for each of the `windows`."""


def scores_under(forecast: Forecast, returns: Floats) -> Scores:
    """The scores of the first step, at one of `returns` for each origin."""
    density, cdf, _ = forecast._predictive.distribution(1, returns)
    median = np.median(density)
    if not density.min() > _RESOLVED_DENSITY * median:
        warn("Some returns are so far out that their log scores are only rough.", AccuracyWarning)
    log_scores = np.log(np.maximum(density, _FLOOR * median))
    return Scores(log_scores, special.ndtri(cdf.clip(_FLOOR, 1 - _FLOOR)))


def scored_forecasts(
    source: ForecastSource,
    first: int,
    stop: int,
    span: int,
    chance: float,
    position: float | None = None,
) -> pd.DataFrame:
    """The forecasts of each `span` returns that start from `first` to before `stop`."""
    covered = slice(first, stop + span - 1)
    series = source.returns.series.iloc[covered]
    sums = sliding_window_view(series.to_numpy(), span).sum(axis=1)
    forecast = source.forecast_of_sum(slice(first - 1, stop - 1), span)
    scores = source.one_step_scores(first, forecast) if span == 1 else scores_under(forecast, sums)
    columns = {
        "return": sums,
        "value_at_risk": forecast.value_at_risk(chance, position=position)[1].to_numpy(),
        "expected_shortfall": forecast.expected_shortfall(chance, position=position)[1].to_numpy(),
        "log_score": scores.log_scores[: len(sums)],
        "resid": scores.resid[: len(sums)],
        "variance": forecast.variance[1].to_numpy(),
        "in_sample": sliding_window_view(source.was_fitted[covered], span).any(axis=1),
    }
    return pd.DataFrame(columns, series.index[span - 1 :])


def default_backtest(source: ForecastSource, first: int) -> Backtest:
    """The one-step backtest at 99%, of the returns from `first` on."""
    series = source.returns.series
    chance = tail_chance(0.99)
    frame = scored_forecasts(source, first, len(series), 1, chance)
    return backtest(frame, chance, source.name, 1, 0, series)
