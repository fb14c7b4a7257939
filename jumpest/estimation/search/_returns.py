"""What the searches of all models of returns share."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Values
from jumpest.estimation._nested import NestedTest
from jumpest.estimation.search._problem import Problem, SearchState
from jumpest.estimation.search._sample_statistics import SampleStatistics
from jumpest.estimation.search._space import L
from jumpest.estimation.search._strategy import MultiStart
from jumpest.filters.core._family import ProcessFamily
from jumpest.processes._base import Process

# A start whose jumps would excite one another without bound is given this branching ratio.
_STATIONARY_RATIO = 0.9


@dataclass(frozen=True, kw_only=True)
class ReturnsSearch(MultiStart[L]):
    """The search for the model called `label`, on returns with these `sample` statistics."""

    label: str
    sample: SampleStatistics

    def test_against_normal(self, problem: Problem[L], position: SearchState) -> NestedTest:
        """The test of a fit against the best normal law that has its fixed `mu` and `sigma`."""
        fixed = problem.fixed
        returns = self.sample.returns
        periods = self.sample.periods_per_year
        variance = fixed["sigma"] ** 2 / periods if "sigma" in fixed else float(returns.var())
        mean = fixed["mu"] / periods - variance / 2 if "mu" in fixed else float(returns.mean())
        squares = float(((returns - mean) ** 2).sum())
        normal_llf = -(len(returns) * math.log(2 * math.pi * variance) + squares / variance) / 2
        extra_parameters = int(problem.free.sum()) - len({"mu", "sigma"} - set(fixed))
        # With fewer free parameters than the normal law has, a model does not contain it.
        extra_parameters = max(extra_parameters, 0)
        llf = position.llf - problem.penalty_at(position.point).log_density
        return NestedTest(llf - normal_llf, extra_parameters)

    @contextlib.contextmanager
    def reraising_as_data_error(self, has_user_values: bool, reason: str) -> Iterator[None]:
        """Turn a filter's refusal into a `DataError`, unless the user's values may be its cause."""
        try:
            yield
        except ParameterError as error:
            if has_user_values:
                raise
            raise DataError(
                f"{self.label} cannot be fitted: {reason}. {self.sample.data_anomalies()}"
            ) from error


# For checks, which make no use of the filter.
AnyReturnsSearch = ReturnsSearch[Any]


def stationary_start(family: ProcessFamily[Process], values: Values, given: Values) -> Values:
    """A start whose `excitation` or `decay` is moved, if the state would have no long-run law."""
    movable = {"excitation", "decay"} & values.keys() - given.keys()
    if not movable:
        return values
    ratio = family.prototype._parameter_set.replace_unchecked(values)._rate_moments.branching_ratio
    if ratio < 1:
        return values
    if "excitation" in movable:
        return values | {"excitation": values["excitation"] / ratio * _STATIONARY_RATIO}
    return values | {"decay": values["decay"] * ratio / _STATIONARY_RATIO}
