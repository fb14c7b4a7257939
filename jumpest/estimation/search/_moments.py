"""The search for an affine model whose likelihood comes from the moment filter."""

from dataclasses import dataclass
from typing import Any

from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Values
from jumpest.data._series import place
from jumpest.estimation.search._optimum import Optimum, polish
from jumpest.estimation.search._problem import Problem
from jumpest.estimation.search._strategy import MultiStart, stationary
from jumpest.filters.moments._filter import FINE, ROUGH


@dataclass(frozen=True, kw_only=True)
class MomentSearch(MultiStart):
    """Climb with a rough inversion, and polish with a fine one."""

    rough_grid: Any = ROUGH

    def maximise(self, problem: Problem, start: Values | None) -> Optimum:
        model, sample = problem.model, problem.model._sample
        # A family that the filter cannot follow at all is refused in its own words.
        model._coefficients(problem.values(self.positions(problem, start)[0].point))
        try:
            return polish(problem, self.explore(problem, start), lambda _: FINE)
        except ParameterError as error:
            if problem.fixed or start:
                raise
            raise DataError(
                f"{model._label()} cannot be fitted: the filter cannot follow these returns. "
                f"{sample.zeros:,} of them are exactly zero, and the largest, at "
                f"{place(model.returns.abs().idxmax())}, is {sample.largest / sample.size:.0f} "
                "times a typical one. Remove days without trades and bad prices, or use weekly "
                "returns."
            ) from error

    def admissible(self, problem: Problem, values: Values, given: Values) -> Values:
        return stationary(problem.model, values, given)
