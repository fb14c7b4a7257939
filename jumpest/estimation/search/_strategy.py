"""A strategy finds the maximum of a model's likelihood. Each model holds one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from jumpest._core._typing import Floats, Values
from jumpest.estimation._findings import Finding
from jumpest.estimation.search._optimum import Optimum, covariance, polish
from jumpest.estimation.search._problem import Position, Problem

# The gain that a climb from a start may leave. Separate maxima differ by more.
ROUGH_TOLERANCE = 0.02
# A start whose jumps would feed on themselves for ever gets this branching ratio.
_SAFE_RATIO = 0.9


class Estimate(NamedTuple):
    """The outcome of a fit. `model` may be a larger version of the one that was asked for."""

    model: Any
    values: Values
    covariance: Floats
    findings: list[Finding]


class Strategy(Protocol):
    """A way to fit."""

    def estimate(self, model: Any, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""


# A check takes the findings so far, and gives them as it thinks that they should stand.
Check = Callable[[Optimum, Estimate], list[Finding]]


@dataclass(frozen=True, kw_only=True)
class MultiStart:
    """Climb roughly from each of the model's `_starts`, polish the best, and run the `checks`.

    `rough_grid` is a cheap grid for the early search.
    """

    checks: Sequence[Check] = ()
    rough_grid: Any = None

    def estimate(self, model: Any, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        optimum = self.maximise(Problem(model, fixed), start)
        found = Estimate(optimum.problem.model, optimum.values, *covariance(optimum, cov_type))
        return self.examined(optimum, found)

    def examined(self, optimum: Optimum, fit: Estimate) -> Estimate:
        """`fit`, with what the `checks` find."""
        for check in self.checks:
            fit = fit._replace(findings=check(optimum, fit))
        return fit

    def maximise(self, problem: Problem, start: Values | None) -> Optimum:
        """The maximum. Its problem may belong to a larger version of the model."""
        return polish(problem, self.explore(problem, start))

    def explore(self, problem: Problem, start: Values | None) -> Position:
        """The best of rough climbs from each start."""
        starts = self.positions(problem, start)
        return problem.best_of(
            problem.ascend(at, self.rough_grid, ROUGH_TOLERANCE) for at in starts
        )

    def positions(self, problem: Problem, start: Values | None) -> list[Position]:
        """The model's starts, with the user's values in place of its own."""
        given = (start or {}) | problem.fixed
        starts = [given] if len(given) == len(problem.names) else problem.model._starts(given)
        return [problem.start(self.admissible(problem, values | given, given)) for values in starts]

    def admissible(self, problem: Problem, values: Values, given: Values) -> Values:
        """A start, with any of its values moved that do not suit those `given`."""
        return values


def stationary(model: Any, values: Values, given: Values) -> Values:
    """A start whose `excitation` or `decay` is moved, if the state would have no long run."""
    free = {"excitation", "decay"} & values.keys() - given.keys()
    if not free or (ratio := model._family._unchecked(values)._branching_ratio) < 1:
        return values
    if "excitation" in free:
        return values | {"excitation": values["excitation"] / ratio * _SAFE_RATIO}
    return values | {"decay": values["decay"] * ratio / _SAFE_RATIO}
