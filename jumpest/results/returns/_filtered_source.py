"""The forecasts of one model, from the filtered law of its state, and the refits of a backtest."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol, Self

import numpy as np

from jumpest._core._errors import JumpestWarning, warn
from jumpest._core._typing import Flags, Floats, PathLike, Values
from jumpest.data._series import format_label
from jumpest.data.returns._fitted_span import FittedSpan
from jumpest.data.returns._returns import Returns
from jumpest.data.scale._new_data import warn_of_horizon
from jumpest.estimation._inference import Inference
from jumpest.estimation._model import ReturnsModelInterface
from jumpest.estimation.runner._runner import WINDOWS_PER_COLD_START, Job, digest, run_jobs
from jumpest.filters.core._interface import FilteredStates, Latent
from jumpest.processes._base import Process
from jumpest.results._results import held_values
from jumpest.results.forecasts._forecast import AggregatedForecast, Forecast
from jumpest.results.forecasts._scaled import ScaleOrigins
from jumpest.results.forecasts._scaled_forecast import ScaledForecast
from jumpest.results.returns._forecast_source import (
    ForecastSource,
    RefitWindow,
    Scores,
    scores_under,
)
from jumpest.results.returns._scenario import after_shocks


class FilteredResults(Protocol):
    """The results of a model on returns, as far as their forecasts need them."""

    model: ReturnsModelInterface
    _values: Values
    _inference: Inference | None

    @property
    def _data(self) -> Returns: ...

    @property
    def _latent(self) -> Latent: ...

    @property
    def _last_state(self) -> FilteredStates: ...

    @property
    def _forecast_source(self) -> ForecastSource: ...

    def _on_data(self, data: object) -> Self: ...


@dataclass(frozen=True)
class FilteredSource:
    """The forecasts of `results`, whose parameters were fitted to the returns of `fitted_span`."""

    results: FilteredResults
    fitted_span: FittedSpan | None

    @property
    def returns(self) -> Returns:
        return self.results.model._data

    @property
    def name(self) -> str:
        return self.results.model._description.label

    @property
    def was_fitted(self) -> Flags:
        flags = np.zeros(len(self.returns.series), bool)
        if self.fitted_span is not None:
            flags[slice(*self.fitted_span.rows)] = True
        return flags

    def _filtered_at(self, origins: slice) -> FilteredStates:
        rows = range(len(self.returns.series))
        if rows[origins] == rows[-1:]:
            return self.results._last_state
        return self.results._latent.filtered_at(origins)

    def forecast(self, origins: slice, horizon: int = 1, cumulative: bool = False) -> Forecast:
        filtered = self._filtered_at(origins)
        standardised = Forecast(
            process=self._process,
            laws=filtered.states.as_arrays(),
            origins=self.returns.series.index[origins],
            period=1 / self.returns.periods_per_year,
            horizon=horizon,
            cumulative=cumulative,
            realized_ratio=filtered.realized_ratio,
        )
        return self._in_units_of_returns(standardised, origins, horizon)

    def forecast_of_sum(self, origins: slice, count: int) -> Forecast:
        standardised = AggregatedForecast(
            process=self._process,
            states=self._filtered_at(origins).states,
            origins=self.returns.series.index[origins],
            period=1 / self.returns.periods_per_year,
            count=count,
        )
        return self._in_units_of_returns(standardised, origins, count)

    def _in_units_of_returns(
        self, standardised: Forecast, origins: slice, periods: int
    ) -> Forecast:
        data = self.results._data
        if data.scale is None:
            return standardised
        rows = np.arange(len(data.series))[origins]
        warn_of_horizon(data.scale_path, rows, periods, data.periods_per_year)
        states = self._filtered_at(origins).states
        return ScaledForecast(
            standardised, ScaleOrigins(data.scale_path, rows, self._process, states)
        )

    @property
    def _process(self) -> Process:
        return self.results.model._processes.at_rest(self.results._values)

    def one_step_scores(self, first: int, forecast: Forecast) -> Scores:
        latent = self.results._latent
        covered = slice(first, first + len(forecast._predictive.horizon.origins))
        if latent.log_scores is None:
            return scores_under(forecast, self.returns.series.to_numpy()[covered])
        return Scores(latent.log_scores[covered], latent.resid[covered])

    def after(self, shocks: Floats) -> ForecastSource:
        return self.results._on_data(after_shocks(self.results._data, shocks))._forecast_source

    def refitted(
        self, windows: list[RefitWindow], n_jobs: int | None, checkpoint: PathLike | None
    ) -> Iterator[ForecastSource]:
        """A refit keeps the model's options, and the values that it held."""
        jobs = [self._job(window, checkpoint) for window in windows]
        outcomes = dict(run_jobs(jobs, n_jobs, checkpoint, WINDOWS_PER_COLD_START))
        results = self.results
        problems: dict[str, list[str]] = {}
        for number, window in enumerate(windows):
            outcome = outcomes[number]
            date = format_label(self.returns.series.index[window.cut - 1])
            if isinstance(outcome, str):
                failures = problems.setdefault("failed, and kept the parameters before", [])
                failures.append(f"{date}: {outcome}")
            else:
                results = outcome
                if notes := outcome._inference.notes:
                    problems.setdefault("gave warnings", []).append(f"{date}: {notes[0]}")
            yield results._on_data(self.returns.rows(window.start, window.end))._forecast_source
        for what, cases in problems.items():
            warn(
                f"Of {len(windows):,} refits of {self.name}, {len(cases):,} {what}. The first, on "
                f"{cases[0]}",
                JumpestWarning,
            )

    def _job(self, window: RefitWindow, checkpoint: PathLike | None) -> Job:
        returns = self.returns.rows(window.start, window.cut)
        build = partial(self.results.model._builder.with_data, returns)
        key = digest(build()._builder.to_dict()) if checkpoint else ""
        return Job(key, build, held_values(self.results), "hessian")
