"""A likelihood to be maximised: all that the search and the inference need of a model."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from jumpest._typing import Floats
from jumpest.estimation._coordinates import Substitution
from jumpest.estimation._inference import Finding, Optimum, covariance, polish
from jumpest.estimation._problem import Position, Problem
from jumpest.filters._outputs import Evaluation
from jumpest.processes._declarations import Parameter


class Estimate(NamedTuple):
    """The outcome of a fit. `model` may be a larger version of the one that was asked for."""

    model: Any
    values: dict[str, float]
    covariance: Floats
    findings: list[Finding]


class Likelihood(ABC):
    """A function of named parameters, with hooks that guide its search."""

    _parameters: tuple[Parameter, ...]
    # In standard errors. A shorter step has less bias, but needs a gradient with less noise.
    _hessian_step = 0.01

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in the order that an array of them follows."""
        return [parameter.name for parameter in self._parameters]

    def _estimate(
        self, fixed: dict[str, float], start: dict[str, float] | None, cov_type: str
    ) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        problem, optimum = self._optimise(fixed, start)
        matrix, findings = covariance(problem, optimum, cov_type)
        findings = problem.model._review(problem, optimum, findings)
        return Estimate(problem.model, problem.values(optimum.position.point), matrix, findings)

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

    def _starts(self) -> list[dict[str, float]]:
        """Start values taken from the data, for every parameter, unless the search is replaced."""
        raise NotImplementedError

    def _substitution(self, fixed: dict[str, float]) -> Substitution | None:
        """Quantities to search in place of the parameters. The hooks below use their names."""
        return None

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
