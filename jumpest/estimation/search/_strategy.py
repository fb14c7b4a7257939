"""A strategy finds the maximum of a model's likelihood. Each model holds one."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, Self

from jumpest._core._typing import Floats, Values
from jumpest.estimation._findings import Finding
from jumpest.estimation.search._optimum import Optimum, covariance, refine_optimum
from jumpest.estimation.search._problem import Problem, SearchState
from jumpest.estimation.search._space import L, SearchSpace

# The gain that an ascent from a start may leave. Separate maxima differ by more.
ROUGH_TOLERANCE = 0.02


class Estimate(NamedTuple):
    """The outcome of a search. `top_state` is that of a Markov chain, which it may lengthen.

    `optimum` is where an ascent ended, so that a search in more parameters can go on from there.
    """

    values: Values
    covariance: Floats
    findings: list[Finding]
    top_state: int | None = None
    optimum: Optimum[Any] | None = None


class Strategy(Protocol):
    """A way to fit. It holds whatever it needs of the model and its data."""

    def estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""


@dataclass(frozen=True, kw_only=True)
class MultiStart(Generic[L]):
    """Ascend roughly from each start of the `space`, polish the best, and run the `checks`.

    `rough_accuracy` is a cheap one for the early search. Each check takes the estimate with the
    findings so far, and gives the findings as they should then stand.
    """

    space: SearchSpace[L]
    checks: Sequence[Callable[[Self, Optimum[L], Estimate], list[Finding]]] = ()
    rough_accuracy: Hashable = None

    def estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        optimum = self.maximise(Problem(self.space, fixed), start)
        matrix, findings = covariance(optimum, cov_type)
        return self.run_checks(optimum, Estimate(optimum.values, matrix, findings, optimum=optimum))

    def run_checks(self: Self, optimum: Optimum[L], estimate: Estimate) -> Estimate:
        """`estimate`, with what the `checks` find."""
        for check in self.checks:
            estimate = estimate._replace(findings=check(self, optimum, estimate))
        return estimate

    def maximise(self, problem: Problem[L], start: Values | None) -> Optimum[L]:
        """The maximum. Its problem may belong to a larger version of the model."""
        return refine_optimum(problem, self.best_of_starts(problem, start))

    def best_of_starts(self, problem: Problem[L], start: Values | None) -> SearchState:
        """The best of rough ascents from each start."""
        return problem.best_of(
            problem.ascend(position, self.rough_accuracy, ROUGH_TOLERANCE)
            for position in self.start_positions(problem, start)
        )

    def start_positions(self, problem: Problem[L], start: Values | None) -> list[SearchState]:
        """The model's starts, with the user's values in place of its own."""
        given = (start or {}) | problem.fixed
        starts = [given] if len(given) == len(problem.names) else problem.space.starts(given)
        return [problem.start(self.admissible(values | given, given)) for values in starts]

    def admissible(self, values: Values, given: Values) -> Values:
        """A start, with any of its values moved that do not suit those `given`."""
        return values
