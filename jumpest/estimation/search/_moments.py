"""The search for an affine model whose likelihood comes from the moment filter."""

import math
from dataclasses import dataclass

import numpy as np

from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Values
from jumpest.data._series import place
from jumpest.estimation.search._optimum import Optimum, polish
from jumpest.estimation.search._problem import Problem
from jumpest.estimation.search._strategy import ROUGH_TOLERANCE, MultiStart, stationary
from jumpest.filters.moments._filter import FINE, ROUGH

# A climb that needs more steps than this is lost on a spike, or is nearly there.
_ROUGH_STEPS = 60
# If the fine inversion moves the log-likelihood by more, there is no maximum to polish.
_UNRESOLVED = 2.0
# If it moves it by less than this, the two have the same maximum.
_SAME = 0.05


@dataclass(frozen=True, kw_only=True)
class MomentSearch(MultiStart):
    """Climb with a rough inversion, and polish with a fine one."""

    def maximise(self, problem: Problem, start: Values | None) -> Optimum:
        model = problem.model
        sample = problem.model._sample
        rough, fine = (effort._replace(deviation=sample.size) for effort in (ROUGH, FINE))
        starts = self.positions(problem, start)
        # A family that the filter cannot follow at all is refused in its own words.
        model._coefficients(problem.values(starts[0].point))
        try:
            climbs = (problem.ascend(at, rough, ROUGH_TOLERANCE, _ROUGH_STEPS) for at in starts)
            best = problem.best_of(climbs)
            if (gap := abs(problem.evaluate(best.point, fine)[0] - best.llf)) < _UNRESOLVED:
                # Values on a limit cost the most to filter, and their errors are only indicative.
                pinned = (best.active != problem.free).any()
                return polish(problem, best, lambda _: rough if pinned and gap < _SAME else fine)
            # With no information, every parameter is reported as unidentified.
            return Optimum(problem, best, np.zeros((best.active.sum(),) * 2), rough, math.inf)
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
