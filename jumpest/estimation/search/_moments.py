"""The search for an affine model whose likelihood comes from the moment filter."""

from dataclasses import dataclass

from jumpest._core._typing import Values
from jumpest.estimation.search._optimum import Optimum, abandoned_optimum, refine_optimum
from jumpest.estimation.search._problem import Problem
from jumpest.estimation.search._returns import ReturnsSearch, stationary_start
from jumpest.estimation.search._strategy import ROUGH_TOLERANCE
from jumpest.filters.moments._filter import FINE, ROUGH
from jumpest.filters.moments._moment_filter import MomentFilter

# An ascent that needs more steps than this is lost on a spike, or is nearly there.
_ROUGH_STEPS = 60
# If the fine inversion moves the log-likelihood by more, there is no maximum to polish.
_UNRESOLVED_GAP = 2.0
# If it moves it by less than this, the two have the same maximum.
_NEGLIGIBLE_GAP = 0.05


@dataclass(frozen=True, kw_only=True)
class MomentSearch(ReturnsSearch[MomentFilter]):
    """Ascend with a rough Fourier inversion, and polish with a fine one."""

    def maximise(
        self, problem: Problem[MomentFilter], start: Values | None
    ) -> Optimum[MomentFilter]:
        rough = ROUGH._replace(deviation=self.sample.typical_size)
        fine = FINE._replace(deviation=self.sample.typical_size)
        starts = self.start_positions(problem, start)
        # A family that the filter cannot follow at all is refused in its own words.
        problem.likelihood.coefficients(problem.values(starts[0].point))
        has_user_values = bool(problem.fixed or start)
        with self.reraising_as_data_error(
            has_user_values, "the filter cannot follow these returns"
        ):
            best = problem.best_of(
                problem.ascend(position, rough, ROUGH_TOLERANCE, _ROUGH_STEPS)
                for position in starts
            )
            fine_llf, _ = problem.evaluate(best.point, fine)
            gap = abs(fine_llf - best.llf)
            if not gap < _UNRESOLVED_GAP:
                return abandoned_optimum(problem, best, rough)
            # Values on a limit cost the most to filter, and their errors are only indicative.
            is_on_a_limit = (best.active != problem.free).any()
            accuracy = rough if is_on_a_limit and gap < _NEGLIGIBLE_GAP else fine
            return refine_optimum(problem, best, lambda _: accuracy)

    def admissible(self, values: Values, given: Values) -> Values:
        return stationary_start(self.space.likelihood.family, values, given)
