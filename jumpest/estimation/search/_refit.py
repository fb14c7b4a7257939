"""Find a maximum from nearby, with no standard errors and no checks, as a bootstrap needs."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.estimation.search._optimum import CONVERGED_GAIN
from jumpest.estimation.search._problem import Problem, SearchState

# An ascent that needs more steps than this did not start nearby.
_MAX_STEPS = 40
# The cheap likelihood is trusted if the accurate one is within this of it.
_MAX_GAP = 0.02
# The gain that a polished maximum may leave.
_POLISHED_GAIN = 2e-4


class RefitEnd(NamedTuple):
    """Where a refit ended, and the log-likelihood there, without any penalty."""

    position: SearchState
    llf: float


class Refit(NamedTuple):
    """A `problem` with a `cheap` accuracy to ascend at, and an `accurate` one to check that by."""

    problem: Problem[Any]
    cheap: Hashable
    accurate: Hashable

    def maximum(
        self, point: Floats, curvature: Floats | None, tolerance: float = CONVERGED_GAIN
    ) -> RefitEnd | None:
        """The maximum near `point`, or None if the ascent does not converge."""
        problem = self.problem
        inside = point.clip(problem.lower, problem.upper)
        start = SearchState(inside, problem.free, curvature=curvature)
        end = problem.ascend(start, self.cheap, tolerance, _MAX_STEPS)
        if end.curvature is None or not np.isfinite(end.llf):
            return None
        information = end.curvature[np.ix_(end.active, end.active)]
        step, gain = problem.newton_step(end, information, self.cheap)
        if not gain < CONVERGED_GAIN:
            return None
        # The penalty has a slope at the maximum, so the last Newton step matters to the rest.
        penalty = problem.penalty_at(end.point + step).log_density
        return RefitEnd(end, end.llf + gain - penalty)

    def polished(self, maximum: RefitEnd) -> RefitEnd | None:
        """The same maximum, found more closely."""
        point, _, _, curvature = maximum.position
        return self.maximum(point, curvature, _POLISHED_GAIN)

    def is_accurate_at(self, maximum: RefitEnd) -> bool:
        """Whether the cheap likelihood holds there."""
        point, _, llf, _ = maximum.position
        return abs(self.problem.llf(point, self.accurate) - llf) < _MAX_GAP
