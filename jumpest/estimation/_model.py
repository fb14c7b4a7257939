"""What every model offers, and the few things that each must supply."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import pandas as pd

from jumpest._domains import Domain, as_choice
from jumpest._errors import ConvergenceWarning, warn
from jumpest._threads import one_thread
from jumpest.estimation._inference import COV_TYPES, Finding, Inference, Optimum, covariance, polish
from jumpest.estimation._parameters import Params, all_values, some_values
from jumpest.estimation._problem import Position, Problem
from jumpest.filters._outputs import Evaluation
from jumpest.processes._declarations import Parameter

R = TypeVar("R")


class Derived(NamedTuple):
    """A function of the parameters that the summary reports with a standard error."""

    name: str
    label: str
    domain: Domain
    value: float


class Model(ABC, Generic[R]):
    """Data, and a family of processes that may have produced them."""

    _kinds: ClassVar[dict[str, type["Model[Any]"]]] = {}
    _parameters: tuple[Parameter, ...]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        Model._kinds.setdefault(cls.__name__, cls)

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in the order that an array of them follows."""
        return [parameter.name for parameter in self._parameters]

    @one_thread()
    def loglike(self, params: Params) -> float:
        """The log-likelihood at `params`: a dict, a Series, or an array in their order."""
        return float(
            self._evaluate(all_values(self._parameters, params), False, None).llf_obs.sum()
        )

    @one_thread()
    def score(self, params: Params) -> pd.Series:
        """The gradient of `loglike`, computed analytically."""
        gradient = self._evaluate(all_values(self._parameters, params), True, None).gradient
        return pd.Series(gradient, self.param_names)

    def fix(self, params: Params) -> R:
        """The results at given parameters, with no estimation and so no standard errors."""
        return self._results(all_values(self._parameters, params), None)

    @one_thread()
    def fit(
        self,
        start_params: Params | None = None,
        fixed: Params | None = None,
        cov_type: str = "hessian",
    ) -> R:
        """Estimate the parameters by maximum likelihood.

        Parameters
        ----------
        start_params : dict, Series or array, optional
            Where to start, for some or all of the parameters. By default the search
            tries several starts taken from the data. It is deterministic either way.
        fixed : dict or Series, optional
            Parameters to hold at given values.
        cov_type : {"hessian", "opg", "robust"}
            The covariance of the estimates: the inverse of the observed information, the
            inverse of the outer product of the scores, or the sandwich of the two, which
            does not assume that the model is right.

        Warns
        -----
        JumpestWarning
            A subclass for each doubt about the fit. The summary repeats them.
        """
        as_choice("cov_type", cov_type, *COV_TYPES)
        held = {} if fixed is None else some_values(self._parameters, fixed, "fixed")
        start = (
            None
            if start_params is None
            else some_values(self._parameters, start_params, "start_params")
        )
        problem, optimum = self._optimise(held, start)
        model, values = problem.model, problem.values(optimum.position.point)
        matrix, findings = covariance(problem, optimum, cov_type)
        findings = model._review(problem, optimum, findings)
        for finding in findings:
            warn(finding.message, finding.category)
        inference = Inference(
            covariance=matrix,
            cov_type=cov_type,
            converged=not any(finding.category is ConvergenceWarning for finding in findings),
            fixed=tuple(name for name in self.param_names if name in held),
            voided=tuple(
                n for n in self.param_names if any(n in finding.voids for finding in findings)
            ),
            notes=tuple(finding.message for finding in findings),
        )
        return model._results(values, inference)  # type: ignore[no-any-return]

    def _optimise(
        self, fixed: dict[str, float], start: dict[str, float] | None
    ) -> tuple[Problem, Optimum]:
        """Find the maximum. The problem returned may belong to a larger version of the model."""
        problem = Problem(self, fixed)
        return problem, polish(problem, self._search(problem, start))

    def _search(self, problem: Problem, start: dict[str, float] | None) -> Position:
        """The best of rough climbs from each start."""
        climbs = (
            problem.ascend(p, self._rough_grid(), 0.02) for p in self._positions(problem, start)
        )
        return problem.best_of(climbs)

    def _positions(self, problem: Problem, start: dict[str, float] | None) -> list[Position]:
        starts = self._starts()
        if start is not None:
            starts = (
                [starts[0] | start] if len(start) == len(starts[0]) else [s | start for s in starts]
            )
        return [problem.start(values) for values in starts]

    @abstractmethod
    def _evaluate(self, values: dict[str, float], gradient: bool, grid: Any) -> Evaluation:
        """The likelihood, with the gradient in the order of `param_names`.

        Without a `grid`, the model chooses one that is accurate at these values.
        """

    @abstractmethod
    def _starts(self) -> list[dict[str, float]]:
        """Start values taken from the data, for every parameter."""

    @abstractmethod
    def _results(self, values: dict[str, float], inference: Inference | None) -> R:
        """The results object."""

    @abstractmethod
    def _to_dict(self) -> dict[str, Any]:
        """The data and the options, in JSON's types."""

    @classmethod
    @abstractmethod
    def _from_dict(cls, content: dict[str, Any]) -> Self:
        """The inverse of `_to_dict`."""

    @property
    @abstractmethod
    def _observations(self) -> pd.Series:
        """What the likelihood is a density of. Likelihoods compare only if these are equal."""

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]:
        """Lines on the data and the options for the head of the summary."""

    def _label(self) -> str:
        """A short name that tells this model from others of its class."""
        return type(self).__name__

    def _scales(self) -> dict[str, float]:
        """The size of a large change, for each parameter that may have either sign."""
        return {}

    def _limits(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest values that the search tries."""
        return {}

    def _ceiling(self, name: str, known: dict[str, float]) -> float | None:
        """A bound that `name` must stay below, given the fixed parameters and those before it."""
        return None

    def _limit_advice(self, name: str, side: str) -> str:
        """What it means that `name` ended at its "lower" or "upper" limit."""
        return ""

    def _rough_grid(self) -> Any:
        """A cheap grid for the early search."""
        return None

    def _final_grid(self, values: dict[str, float]) -> Any:
        """A grid for the last steps and the Hessian, near `values`."""
        return None

    def _review(self, problem: Problem, optimum: Optimum, findings: list[Finding]) -> list[Finding]:
        """`findings`, with whatever else this model knows to look for."""
        return findings

    def _derived(self, values: dict[str, float]) -> list[Derived]:
        """Functions of the parameters for the summary."""
        return []

    def _remarks(self, values: dict[str, float]) -> list[str]:
        """Notes for the summary that hold at `values`, whether fitted or not."""
        return []
