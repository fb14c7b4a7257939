"""What all models on returns share: the checked data, and a family of processes."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._domains import as_count
from jumpest._core._progress import progress
from jumpest._core._typing import Floats, Seed, Values
from jumpest.data._series import format_label
from jumpest.data.returns._returns import Returns, checked_returns
from jumpest.data.returns._stored import format_version, returns_to_dict
from jumpest.data.scale._options import ScaleOptions
from jumpest.data.scale._path import ScalePath
from jumpest.estimation._derived import Derived, of_long_run
from jumpest.estimation._model import Description, Estimator
from jumpest.estimation.bayes._priors import Priors, annual_priors
from jumpest.estimation.checks._returns import degeneracy_check
from jumpest.estimation.search._refit import Refit
from jumpest.estimation.search._returns import AnyReturnsSearch, ReturnsSearch
from jumpest.estimation.search._sample_statistics import SampleStatistics
from jumpest.estimation.search._scale import ScaleSearch
from jumpest.estimation.search._space import Region, SearchSpace
from jumpest.estimation.search._strategy import Estimate, Strategy
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import AnyFilter, FilterData
from jumpest.filters.core._scaled import ScaledFilter
from jumpest.models._base import Model
from jumpest.models._call import described_with_call
from jumpest.models._scale import described_with_scale, few_event_findings
from jumpest.processes._base import MAX_SIMULATED, Process
from jumpest.results.returns._posterior import ReturnsPosterior
from jumpest.results.returns._results import ReturnsResults

R = TypeVar("R", bound=ReturnsResults)
S = TypeVar("S", bound=AnyReturnsSearch)


class ReturnsModel(Model[R]):
    """A model of a series of log returns."""

    _results_class: ClassVar[type[ReturnsResults]] = ReturnsResults
    _posterior_class = ReturnsPosterior

    def __init__(
        self,
        returns: Any,
        *,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str = "raise",
        scale: str = "fixed",
        implied: Any = None,
        events: Any = None,
        seasonality: Any = None,
        covariates: Any = None,
    ) -> None:
        has_season = seasonality is not None
        data = checked_returns(returns, periods_per_year, percent, missing, has_season)
        self._data = data.with_scale(ScaleOptions(scale, implied, events, seasonality, covariates))

    def __repr__(self) -> str:
        return f"<{self._description.label} on {len(self._data.series):,} returns>"

    @property
    def returns(self) -> pd.Series:
        """The decimal log returns that the model uses."""
        return self._data.series.copy()

    @property
    def periods_per_year(self) -> float:
        """The number of returns in a year."""
        return self._data.periods_per_year

    def prior_predictive(
        self,
        draws: int = 100,
        priors: dict[str, Any] | None = None,
        rng: Seed = None,
        *,
        steps: int | None = None,
    ) -> pd.DataFrame:
        """Returns simulated under the priors: a column for each draw, on the data's index.

        `steps` asks for another length. `sample_prior` with the same seed gives the parameters.
        """
        index = self._data.series.index
        index = index if steps is None else pd.RangeIndex(1, as_count("steps", steps) + 1)
        as_count("steps times draws", len(index) * as_count("draws", draws), most=MAX_SIMULATED)
        generator = np.random.default_rng(rng)
        rows = self.sample_prior(draws, priors, generator)[self.param_names].to_dict("records")
        paths: list[Floats] = [
            self._processes.simulate_stationary(
                values, len(index), self.periods_per_year, generator
            )
            for values in progress(rows, "Paths")
        ]
        if self._data.scale is not None:
            paths = [
                _with_own_level(path, self._data.at(values).scale_path)
                for path, values in zip(paths, rows, strict=True)
            ]
        return pd.DataFrame(np.transpose(paths), index).rename_axis(columns="draw")

    # A family of models supplies these two, and `_starts`.

    @property
    @abstractmethod
    def _processes(self) -> ProcessFamily[Process]:
        """The map from the parameters to a process."""

    @property
    @abstractmethod
    def _filter(self) -> AnyFilter:
        """The filter of `_filter_data`."""

    @cached_property
    def _likelihood(self) -> AnyFilter:
        if self._data.scale is None:
            return self._filter
        path = self._data.scale_path
        return ScaledFilter(
            self._filter, np.log(path.total[:-1]), path.design[:-1], self._coefficients
        )

    @property
    def _scale_parameters(self) -> tuple[Parameter, ...]:
        """The coefficients of the scale that are estimated with the model."""
        return self._data.scale_path.scale.parameters

    @property
    def _coefficients(self) -> Values:
        """Their preliminary values, at which `_filter_data` are standardised."""
        coefficients = self._data.scale_path.scale.coefficients
        return {p.name: coefficients[p.name] for p in self._scale_parameters}

    @cached_property
    def _all_parameters(self) -> tuple[Parameter, ...]:
        return self._parameters + self._scale_parameters

    @property
    def _filter_names(self) -> list[str]:
        """The names of the parameters that `_filter` takes."""
        return [parameter.name for parameter in self._parameters]

    @cached_property
    def _estimator(self) -> Estimator:
        refit = self._refit
        estimator = super()._estimator._replace(refit=refit)
        if not self._scale_parameters:
            return estimator
        return estimator._replace(
            starts=self._starts_with_scale,
            priors=self._priors_with_scale,
            refit=refit and partial(self._scale_search.refit, own=refit),
        )

    @property
    def _refit(self) -> Callable[[Values], Refit] | None:
        """A quick search of the standardised returns from a nearby point, if that is safe."""
        return None

    @property
    def _scale_search(self) -> ScaleSearch:
        return ScaleSearch(
            parameters=self._scale_parameters,
            design=self._data.scale_path.design[:-1],
            preliminary=self._coefficients,
            search_at=self._search_at,
        )

    def _starts_with_scale(self, given: Values) -> list[Values]:
        return [start | self._coefficients for start in self._starts(given)]

    def _priors_with_scale(self) -> Priors:
        return self._priors().extended(self._scale_parameters)

    def _estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        path = self._data.scale_path
        search = self._scale_search if self._scale_parameters else self._search
        estimate = search.estimate(fixed, start, cov_type)
        findings = few_event_findings(path, fixed, can_be_fixed=bool(self._scale_parameters))
        return estimate._replace(findings=estimate.findings + findings)

    def _search_at(self, coefficients: Values) -> Strategy:
        """This model's search, on the returns that these `coefficients` standardise."""
        data = self._data.at(coefficients)
        if data is self._data:
            return self._search
        # A copy keeps the options as they stand, and drops all that was cached.
        model = copy.copy(self)
        vars(model)["_data"] = data
        return search_of(model)

    @property
    def _description(self) -> Description:
        description = described_with_scale(super()._description, self._data)
        return described_with_call(description, self._data, self._label_options())

    def _label_options(self) -> list[str]:
        """The model's own options that are not the defaults, as Python."""
        return []

    @property
    def _format_version(self) -> int:
        return format_version(self._data)

    @cached_property
    def _filter_data(self) -> FilterData:
        """The standardised returns. Filters and searches know nothing of the scale."""
        series = self._data.standardised.series
        # A message that names a return may give its size, which is then the standardised one.
        suffix = "" if self._data.scale is None else " (divided by its scale)"
        return FilterData(
            returns=series.to_numpy(copy=True),
            period=1 / self.periods_per_year,
            locate=lambda position: format_label(series.index[position]) + suffix,
        )

    @cached_property
    def _sample(self) -> SampleStatistics:
        data = self._filter_data
        return SampleStatistics(data.returns, self.periods_per_year, data.locate)

    @cached_property
    def _parameters(self) -> tuple[Parameter, ...]:
        return tuple(self._processes.prototype._parameter_set.declarations().values())

    @cached_property
    def _region(self) -> Region:
        return self._sample.region()

    @cached_property
    def _space(self) -> SearchSpace[Any]:
        return SearchSpace(self._filter, self._parameters, self._region, self._starts)

    @cached_property
    def _search(self) -> Strategy:
        return self._search_by(ReturnsSearch, checks=[degeneracy_check()])

    def _search_by(self, strategy: type[S], **options: Any) -> S:
        """A search of this model's space."""
        return strategy(space=self._space, label=self._label(), sample=self._sample, **options)

    def _priors(self) -> Priors:
        return annual_priors(self._processes.prototype)

    def _simulate_data(self, values: Values, rng: np.random.Generator) -> Returns:
        return self._data.at(values).from_standardised(self._simulate_standardised(values, rng))

    def _simulate_standardised(self, values: Values, rng: np.random.Generator) -> Returns:
        steps = len(self._data.series)
        path = self._processes.simulate_stationary(values, steps, self.periods_per_year, rng)
        return self._with_returns(path)

    def _with_returns(self, returns: Floats) -> Returns:
        """Other standardised returns on this model's dates."""
        series = pd.Series(returns, self._data.series.index, name=self._data.series.name)
        return replace(self._data.standardised, series=series)

    def _saved_data(self) -> dict[str, Any]:
        return {"returns": returns_to_dict(self._data)}

    @property
    def _observations(self) -> pd.Series:
        return self._data.series

    def _facts(self) -> list[tuple[str, str]]:
        series = self._data.series
        dropped = self._data.dropped
        name = "returns" if series.name is None else str(series.name)
        facts = [
            ("Dep. Variable:", name),
            ("Sample:", format_label(series.index[0])),
            ("", f"- {format_label(series.index[-1])}"),
            ("Periods per Year:", f"{self.periods_per_year:g}"),
        ]
        if dropped:
            facts.append(("Missing Returns Dropped:", str(dropped)))
        return facts

    def _derived(self, values: Values) -> list[Derived]:
        process = self._processes.at_rest(values)
        # A process that can only be simulated need not know its long-run rates.
        return of_long_run(process) if process._jump_law and process._has_transform else []

    def _remarks(self, values: Values) -> list[str]:
        remarks = self._likelihood.accuracy_warnings(values)
        if (mismatch := self._process_mismatch(values)) is not None:
            remarks.append(mismatch)
        units = "Parameters are annual, for decimal log returns."
        if self._data.percent:
            units += " The percent returns were divided by 100."
        return [*remarks, units]


def _with_own_level(standardised: Floats, path: ScalePath) -> Floats:
    """Returns with the scale of `path`. The level's mean is their own, as it would be in a fit."""
    size = float(np.abs(standardised).mean())
    scale = replace(path.scale, level=replace(path.scale.level, start=size, mean=size))
    return (
        standardised * ScalePath(scale, path.series).scales_in_sample(standardised[:, None])[:, 0]
    )


def search_of(model: ReturnsModel[Any]) -> AnyReturnsSearch:
    """The search of a simpler model, which the search of one that contains it compares with."""
    # Only models of returns use this, and only on one another.
    search = model._search  # noqa: SLF001
    assert isinstance(search, ReturnsSearch)
    return search
