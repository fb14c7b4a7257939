"""What all models on returns share: the checked data, and a family of processes."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._domains import as_count
from jumpest._core._progress import progress
from jumpest._core._typing import Floats, Seed, Values
from jumpest.data._returns import Returns, checked_returns
from jumpest.data._series import place
from jumpest.data._stored import returns_to_dict
from jumpest.estimation._derived import Derived, of_long_run
from jumpest.estimation.bayes._priors import Priors, annual_priors
from jumpest.estimation.search._likelihood import Region
from jumpest.estimation.search._sample import Sample
from jumpest.filters.core._outputs import Latent
from jumpest.models._base import Model
from jumpest.processes._base import MAX_SIMULATED
from jumpest.results.returns._posterior import ReturnsPosterior
from jumpest.results.returns._results import ReturnsResults

R = TypeVar("R", bound=ReturnsResults)


class ReturnsModel(Model[R]):
    """A model of a series of log returns."""

    _results_class: ClassVar[type[ReturnsResults]] = ReturnsResults
    _posterior_class = ReturnsPosterior
    # Any process of the family. The model's parameters are its parameters.
    _family: Any
    # But these each stand for several of the process's.
    _tied: ClassVar[dict[str, list[str]]] = {}

    def __init__(
        self,
        returns: Any,
        *,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str = "raise",
    ) -> None:
        self._data = checked_returns(returns, periods_per_year, percent, missing)

    def __repr__(self) -> str:
        return f"<{self._label()} on {len(self._data.series):,} returns>"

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
        paths = [self._path(values, len(index), generator) for values in progress(rows, "Paths")]
        return pd.DataFrame(np.transpose(paths), index).rename_axis(columns="draw")

    @cached_property
    def _sample(self) -> Sample:
        return Sample(self._data.series.to_numpy(copy=True), self.periods_per_year)

    @cached_property
    def _parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return tuple(self._family._declared().values())

    @cached_property
    def _region(self) -> Region:
        return self._sample.region()

    def _process(self, values: Values) -> Any:
        """The process at `values`, before it has seen any data."""
        return self._family._with(self._for_process(values))._at_rest()

    def _for_process(self, values: Values) -> Values:
        """`values` under the process's names."""
        return {name: v for own, v in values.items() for name in self._tied.get(own, [own])}

    @abstractmethod
    def _latent(self, values: Values) -> Latent:
        """Filter and smooth."""

    def _priors(self) -> Priors:
        return annual_priors(self._family)

    def _path(self, values: Values, steps: int, rng: np.random.Generator) -> Floats:
        """Returns at `values`, after the process has had time to forget where it began."""
        process = self._process(values)
        periods = self.periods_per_year
        burn = process._burn_in(periods)
        return process.simulate(steps + burn, periods_per_year=periods, rng=rng)[0].to_numpy()[
            burn:
        ]

    def _draw(self, values: Values, rng: np.random.Generator) -> Returns:
        return self._holding(self._path(values, len(self._data.series), rng))

    def _holding(self, returns: Floats) -> Returns:
        """Other values on this model's dates."""
        series = pd.Series(returns, self._data.series.index, name=self._data.series.name)
        return replace(self._data, series=series)

    def _saved_data(self) -> dict[str, Any]:
        return {"returns": returns_to_dict(self._data)}

    @property
    def _observations(self) -> pd.Series:  # type: ignore[override]
        return self._data.series

    def _facts(self) -> list[tuple[str, str]]:
        series = self._data.series
        dropped = self._data.dropped
        name = "returns" if series.name is None else str(series.name)
        facts = [
            ("Dep. Variable:", name),
            ("Sample:", place(series.index[0])),
            ("", f"- {place(series.index[-1])}"),
            ("Periods per Year:", f"{self.periods_per_year:g}"),
        ]
        return facts + ([("Missing, Dropped:", str(dropped))] if dropped else [])

    def _derived(self, values: Values) -> list[Derived]:
        process = self._process(values)
        return of_long_run(process) if process._law else []

    def _remarks(self, values: Values) -> list[str]:
        units = "Parameters are annual, for decimal log returns."
        units += " The percent returns were divided by 100." if self._data.percent else ""
        return [*filter(None, [self._mismatch(values)]), units]

    def _mismatch(self, values: Values) -> str | None:
        """A note if the likelihood is not that of the process at these values."""
        return None
