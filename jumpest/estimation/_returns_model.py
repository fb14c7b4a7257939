"""What all models on returns share: the checked data, and the checks on a fit."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from jumpest._domains import NON_NEGATIVE, PROBABILITY, as_count
from jumpest._errors import ConvergenceWarning, IdentificationWarning
from jumpest._escaping import without_controls
from jumpest._progress import progress
from jumpest._typing import Floats, Seed
from jumpest.data._returns import Returns, checked_returns, is_stale
from jumpest.data._series import place
from jumpest.data._stored import returns_from_dict, returns_to_dict
from jumpest.data._units import typical_size
from jumpest.estimation._inference import EVIDENCE, Finding, Inference, Optimum, ratio_pvalue
from jumpest.estimation._model import Derived, Model
from jumpest.estimation._problem import Position, Problem
from jumpest.estimation._returns_results import ReturnsResults
from jumpest.estimation.bayes._returns_posterior import ReturnsPosterior, path_from_the_long_run
from jumpest.filters._outputs import Latent
from jumpest.processes._base import MAX_SIMULATED, Process
from jumpest.processes._jumps import JumpMeasure

R = TypeVar("R", bound=ReturnsResults)

# The smallest Brownian volatility tried, as a share of the returns'. The likelihood of
# any jump diffusion is unbounded as sigma shrinks onto one return, so there must be one.
LEAST_SIGMA = 0.05


def jump_derived(intensity: float, diffusion: float, law: JumpMeasure) -> list[Derived]:
    """What the long-run intensity and Brownian variance come to."""
    jumps = intensity * law._second_moment
    return [
        Derived("jumps_per_year", "jumps per year", NON_NEGATIVE, intensity),
        Derived("jump_share", "jumps' share of variance", PROBABILITY, jumps / (jumps + diffusion)),
        Derived("volatility", "long-run volatility", NON_NEGATIVE, math.sqrt(jumps + diffusion)),
    ]


class ReturnsModel(Model[R]):
    """A model of a series of log returns."""

    _results_class: ClassVar[type[ReturnsResults]] = ReturnsResults
    _posterior_class = ReturnsPosterior

    # What keeps the law of a calm period from becoming a spike.
    _noise = "sigma"

    def __init__(
        self,
        returns: Any,
        *,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str = "raise",
    ) -> None:
        self._data = checked_returns(returns, periods_per_year, percent, missing)
        self._array = self._data.series.to_numpy(copy=True)

    def __repr__(self) -> str:
        return f"<{self._label()} on {len(self._array):,} returns>"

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
        length = len(self._array) if steps is None else as_count("steps", steps)
        as_count("steps times draws", length * as_count("draws", draws), most=MAX_SIMULATED)
        generator = np.random.default_rng(rng)
        rows = self.sample_prior(draws, priors, generator)[self.param_names].to_dict("records")
        index = self._data.series.index if steps is None else pd.RangeIndex(1, length + 1)
        paths = [
            path_from_the_long_run(self, values, len(index), generator)
            for values in progress(rows, "Paths")
        ]
        return pd.DataFrame(np.transpose(paths), index).rename_axis(columns="draw")

    @abstractmethod
    def _process(self, values: dict[str, float]) -> Process:
        """The process at `values`, in its long-run state."""

    @abstractmethod
    def _latent(self, values: dict[str, float]) -> Latent:
        """Filter and smooth."""

    def _draw(self, values: dict[str, float], rng: np.random.Generator) -> Returns:
        return self._holding(path_from_the_long_run(self, values, len(self._array), rng))

    def _holding(self, returns: Floats) -> Returns:
        """Other values on this model's dates."""
        series = pd.Series(returns, self._data.series.index, name=self._data.series.name)
        return replace(self._data, series=series)

    def _with(self, data: Returns, **changes: Any) -> Self:
        """The same model on other data, or with other options."""
        return type(self)(data, **self._options() | changes)

    def _to_dict(self) -> dict[str, Any]:
        return {"options": self._options(), "returns": returns_to_dict(self._data)}

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        return cls(returns_from_dict(content["returns"]), **content["options"])

    def _results(self, values: dict[str, float], inference: Inference | None) -> R:
        return self._results_class(self, values, inference)  # type: ignore[return-value]

    @property
    def _observations(self) -> pd.Series:
        return self._data.series

    @cached_property
    def _size(self) -> float:
        """The size of a typical return, which one outlier does not sway."""
        return typical_size(self._array)

    @property
    def _zeros(self) -> int:
        return int((self._array == 0).sum())

    @property
    def _stale(self) -> bool:
        return is_stale(self._zeros, len(self._array))

    @property
    def _volatility(self) -> float:
        return self._size * math.sqrt(self.periods_per_year)

    @property
    def _mean_growth(self) -> float:
        """The sample's estimate of `mu`."""
        return float(self._array.mean()) * self.periods_per_year + self._volatility**2 / 2

    def _scales(self) -> dict[str, float]:
        # Short samples say little about the drift, and that is no failure to identify it.
        years = len(self._array) / self.periods_per_year
        return {
            "mu": (float(self._array.std()) or 1.0)
            * math.sqrt(self.periods_per_year / min(years, 1.0))
        }

    def _limits(self) -> dict[str, tuple[float, float]]:
        return {"sigma": (LEAST_SIGMA * self._volatility, math.inf)}

    def _limit_advice(self, name: str, side: str) -> str:
        if name != "sigma":
            return ""
        return "The diffusion has collapsed, and jumps explain every move. Hold sigma with fixed=."

    def _facts(self) -> list[tuple[str, str]]:
        series, data = self._data.series, self._data
        facts = [
            (
                "Dep. Variable:",
                "returns" if series.name is None else without_controls(str(series.name)),
            ),
            ("Sample:", place(series.index[0])),
            ("", f"- {place(series.index[-1])}"),
            ("Periods per Year:", f"{self.periods_per_year:g}"),
        ]
        return facts + ([("Missing, Dropped:", str(data.dropped))] if data.dropped else [])

    def _derived(self, values: dict[str, float]) -> list[Derived]:
        process = self._process(values)
        return [] if process._law is None else jump_derived(*process._long_run(), process._law)

    def _remarks(self, values: dict[str, float]) -> list[str]:
        remarks = ["Parameters are annual, for decimal log returns."]
        if self._data.percent:
            remarks[0] += " The percent returns were divided by 100."
        mismatch = self._mismatch(values)
        return remarks if mismatch is None else [mismatch, *remarks]

    def _mismatch(self, values: dict[str, float]) -> str | None:
        """A note if the likelihood is not that of the process at these values."""
        return None

    def _check_jumps(self, problem: Problem, optimum: Optimum) -> list[Finding]:
        """The model's own checks on a fit that has found jumps."""
        return []

    def _has_jumps(self, problem: Problem, position: Position) -> bool:
        """Whether the fit beats the best normal law by more than chance would."""
        extra = int(problem.free.sum()) - len({"mu", "sigma"} - set(problem.fixed))
        if extra == 0:
            return True
        mean, variance = float(self._array.mean()), float(self._array.var())
        if "sigma" in problem.fixed:
            variance = problem.fixed["sigma"] ** 2 / self.periods_per_year
        if "mu" in problem.fixed:
            mean = problem.fixed["mu"] / self.periods_per_year - variance / 2
        squares = float(((self._array - mean) ** 2).sum())
        normal = -(len(self._array) * math.log(2 * math.pi * variance) + squares / variance) / 2
        return ratio_pvalue(position.llf - normal, extra) < EVIDENCE

    def _collapsed(self, problem: Problem, optimum: Optimum) -> bool:
        """Whether only a limit of the search kept the density at zero from growing for ever."""
        return problem.limits_met(optimum.position).get(self._noise) == "lower"

    def _review(self, problem: Problem, optimum: Optimum, findings: list[Finding]) -> list[Finding]:
        if not self._has_jumps(problem, optimum.position):
            message = (
                "The fit is no better than a normal law's, so every parameter but mu is "
                "unidentified, and has no standard error. Use Gaussian."
            )
            voids = tuple(name for name in self.param_names if name != "mu")
            kept = [finding for finding in findings if finding.category is ConvergenceWarning]
            return [Finding(message, IdentificationWarning, voids), *kept]
        if self._zeros > 0.01 * len(self._array) and self._collapsed(problem, optimum):
            message = (
                f"{self._noise} has collapsed onto the {self._zeros:,} returns that are exactly "
                "zero, where the likelihood has no maximum. Do not use this fit. Remove the days "
                "without trades, or use weekly returns."
            )
            return [Finding(message, ConvergenceWarning, tuple(self.param_names)), *findings]
        return findings + self._check_jumps(problem, optimum)
