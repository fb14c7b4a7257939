"""The search for an affine model whose likelihood comes from the moment filter."""

from dataclasses import dataclass

import numpy as np

from jumpest._core._typing import Floats, Values
from jumpest.estimation.search._optimum import (
    POLISH_TOLERANCE,
    Optimum,
    abandoned_optimum,
    refine_optimum,
)
from jumpest.estimation.search._problem import Problem, SearchState
from jumpest.estimation.search._refit import Refit
from jumpest.estimation.search._returns import ReturnsSearch, stationary_start
from jumpest.estimation.search._strategy import ROUGH_TOLERANCE
from jumpest.filters.moments._accuracy import COARSE, FINE, ROUGH, Accuracy
from jumpest.filters.moments._moment_filter import MomentFilter

# An ascent that needs more steps than this is lost on a spike, or is nearly there.
_ROUGH_STEPS = 60
# Below the tolerance of polishing, so that the fine inversion seldom takes a step.
_COARSE_TOLERANCE = 0.8 * POLISH_TOLERANCE
# If the fine inversion moves the log-likelihood by more, there is no maximum to polish.
_UNRESOLVED_GAP = 2.0
# If it moves that of the coarse inversion by more, the search goes on with the rough one.
_COARSE_GAP = 0.5
# A rough ascent that is off by this much is on a spike, and does not come down from it.
_SPIKE_GAP = 10.0
# Those two are checked after every so many steps. Most searches need fewer in all.
_STEPS_PER_CHECK = 16
# If it moves it by less than this, the two have the same maximum.
_NEGLIGIBLE_GAP = 0.05


@dataclass(frozen=True, kw_only=True)
class MomentSearch(ReturnsSearch[MomentFilter]):
    """Ascend with a coarse Fourier inversion, and polish with a fine one."""

    def maximise(
        self, problem: Problem[MomentFilter], start: Values | None
    ) -> Optimum[MomentFilter]:
        deviation = self.sample.typical_size
        coarse, rough, fine = (a._replace(deviation=deviation) for a in (COARSE, ROUGH, FINE))
        starts = self.start_positions(problem, start)
        # A family that the filter cannot follow at all is refused in its own words.
        problem.likelihood.coefficients(problem.values(starts[0].point))
        has_user_values = bool(problem.fixed or start)
        with self.reraising_as_data_error(
            has_user_values, "the filter cannot follow these returns"
        ):
            check = _GapCheck(problem, fine, _COARSE_GAP)
            ends = _ascents(problem, starts, coarse, check)
            if not check.has_failed:
                best = max(ends, key=lambda position: position.llf)
                best = problem.ascend(best, coarse, _COARSE_TOLERANCE, _ROUGH_STEPS, check)
                if _gap(problem, best, fine) < _COARSE_GAP:
                    return refine_optimum(problem, best, lambda _: fine)
            resumed = [_resumed(problem, *pair, rough) for pair in zip(starts, ends, strict=True)]
            check = _GapCheck(problem, fine, _SPIKE_GAP)
            best = problem.best_of(_ascents(problem, resumed, rough, check))
            gap = _gap(problem, best, fine)
            if check.has_failed or not gap < _UNRESOLVED_GAP:
                return abandoned_optimum(problem, best, rough)
            # Values on a limit cost the most to filter, and their errors are only indicative.
            is_on_a_limit = (best.active != problem.free).any()
            accuracy = rough if is_on_a_limit and gap < _NEGLIGIBLE_GAP else fine
            return refine_optimum(problem, best, lambda _: accuracy)

    def refit(self, fixed: Values) -> Refit:
        """A quick search from a nearby point."""
        deviation = self.sample.typical_size
        cheap, accurate = (a._replace(deviation=deviation) for a in (COARSE, ROUGH))
        return Refit(Problem(self.space, fixed), cheap, accurate)

    def admissible(self, values: Values, given: Values) -> Values:
        return stationary_start(self.space.likelihood.family, values, given)


class _GapCheck:
    """Stops ascents for good once their likelihood is `max_gap` away from the `fine` one."""

    def __init__(self, problem: Problem[MomentFilter], fine: Accuracy, max_gap: float) -> None:
        self._problem = problem
        self._fine = fine
        self._max_gap = max_gap
        self._steps = 0
        self.has_failed = False

    def __call__(self, point: Floats, llf: float) -> bool:
        """Whether to stop, after a step that has led to this `point` and `llf`."""
        self._steps += 1
        if not self.has_failed and self._steps % _STEPS_PER_CHECK == 0:
            self.has_failed = not abs(self._problem.llf(point, self._fine) - llf) < self._max_gap
        return self.has_failed


def _ascents(
    problem: Problem[MomentFilter], starts: list[SearchState], accuracy: Accuracy, check: _GapCheck
) -> list[SearchState]:
    """An ascent from each start.

    Each measures its own curvature. Taking another's saves little, and can lead to a lower maximum.
    """
    return [
        problem.ascend(start, accuracy, ROUGH_TOLERANCE, _ROUGH_STEPS, check) for start in starts
    ]


def _resumed(
    problem: Problem[MomentFilter], start: SearchState, end: SearchState, rough: Accuracy
) -> SearchState:
    """The `end` of a coarse ascent, unless it has no `rough` likelihood.

    Its curvature is dropped, since the steps in the coarse likelihood may have spoilt it.
    """
    llf, _ = problem.evaluate(end.point, rough)
    return end._replace(curvature=None) if np.isfinite(llf) else start


def _gap(problem: Problem[MomentFilter], position: SearchState, fine: Accuracy) -> float:
    """How far the `fine` inversion moves the log-likelihood. NaN if neither has a value."""
    fine_llf, _ = problem.evaluate(position.point, fine)
    return abs(fine_llf - position.llf)
