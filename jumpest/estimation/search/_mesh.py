"""The search for an affine model, whose likelihood is computed on a mesh that has to follow it."""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from jumpest._core._declarations import DECLARED, Parameter
from jumpest._core._domains import POSITIVE
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Values
from jumpest.estimation._findings import Code, Finding, with_code
from jumpest.estimation._inference import MAX_INFORMATIVE_ERROR
from jumpest.estimation.search._optimiser import make_positive_definite
from jumpest.estimation.search._optimum import Optimum, abandoned_optimum, refine_optimum
from jumpest.estimation.search._problem import Problem, SearchState
from jumpest.estimation.search._returns import AnyReturnsSearch, ReturnsSearch, stationary_start
from jumpest.estimation.search._sample_statistics import SampleStatistics
from jumpest.estimation.search._space import Region, SearchSpace, Side, Substitution
from jumpest.estimation.search._strategy import ROUGH_TOLERANCE, Estimate
from jumpest.filters.mesh._filter import REFINEMENT, ROUGH_RESOLUTION, MeshFilter
from jumpest.filters.mesh._mesh import Mesh, Resolution
from jumpest.filters.mesh._pass import Pass
from jumpest.filters.moments._accuracy import ROUGH
from jumpest.filters.moments._moment_filter import MomentFilter

MeshProblem = Problem[MeshFilter]

# The optimum has moved if a finer mesh shifts it by this many standard errors.
LARGE_SHIFT = 0.5
# The most stages of an ascent, and the steps in each. After more steps the mesh may not suit.
_STAGES = 12
_STEPS_PER_STAGE = 12
# The gains that a first ascent and a second may leave.
_FIRST_TOLERANCE = 1.0
_SECOND_TOLERANCE = 0.005
# First ascents within this of the best may yet overtake it.
_CONTENDER_GAP = 4.0
# Two log-likelihoods within this of each other are tied.
_TIE_TOLERANCE = 0.1
# The moment filter ascends for at most this many steps.
_MOMENT_STEPS = 60
# Limits on errors and on work are stated for this many returns, and grow in proportion beyond.
_REFERENCE_LENGTH = 2500
# The work that exploring may take, as `WorkBudget` counts it: in all, for a nested model, and for
# one start under the moment filter.
_WORK = 100.0
_NESTED_WORK = 15.0
_MOMENT_WORK = 15.0
# Those limits are there for flawed series. An ordinary one gets this many times as much.
_CLEAN_DATA_BUDGET_FACTOR = 10
# The meshes to polish on, in refinements of `loglike`'s.
_REFINEMENTS = -0.5, 0.5, 1.5
# A parameter within this many standard errors of zero is tried at zero too.
_NEAR_ZERO = 3


class NestedModel(NamedTuple):
    """A simpler model that this one contains, with its `search`.

    `embed` turns its values into this model's. `unidentified` names those that then have no effect.
    """

    search: AnyReturnsSearch
    embed: Callable[[Values], Values]
    unidentified: tuple[str, ...]


class NestedFit(NamedTuple):
    """The maximum of such a model. If its search is not `finished`, a point below the maximum."""

    nested: NestedModel
    values: Values
    llf: float
    finished: bool


@dataclass(frozen=True, kw_only=True)
class MeshSearch(ReturnsSearch[MeshFilter]):
    """Ascend under the moment filter, then on rough meshes, and polish on finer ones.

    From the default starts, a fit also tries each `nested` model's maximum, and the special cases
    in which one of `zeros` is 0, as far as its budget of work allows.
    """

    nested: Sequence[NestedModel] = ()
    zeros: Sequence[str] = ()

    @cached_property
    def nested_fits(self) -> list[NestedFit]:
        """The maxima of those `nested` models that could be fitted."""
        fits = [_fit_nested(nested) for nested in self.nested]
        return [fit for fit in fits if fit is not None]

    @property
    def is_budget_exhausted(self) -> bool:
        """Whether the present limit on work has been reached."""
        return self.space.likelihood.budget.is_spent

    def limited(self, work: float) -> AbstractContextManager[None]:
        """A context that limits the filter's `work`, in proportion to a long series."""
        return self.space.likelihood.budget.limited(work * self._relative_length)

    @property
    def work_multiple(self) -> int:
        """The multiple of the usual budget of work that these returns get."""
        return _CLEAN_DATA_BUDGET_FACTOR if self.sample.is_ordinary else 1

    @property
    def _relative_length(self) -> float:
        return max(len(self.sample.returns) / _REFERENCE_LENGTH, 1.0)

    def run_checks(self, optimum: Optimum[MeshFilter], estimate: Estimate) -> Estimate:
        if optimum.gain < math.inf:
            return super().run_checks(optimum, estimate)
        message = (
            "The search was cut short, since these returns need very fine meshes. "
            f"{self.sample.data_anomalies()} The estimates are no maximum. To go on for as long as "
            "it takes, fit again with start_params=result.params."
        )
        unfinished = Finding(Code.UNFINISHED, message, tuple(estimate.values))
        # The first check is that of soundness. A variance that has collapsed explains it all.
        collapse = with_code(self.checks[0](self, optimum, estimate), Code.UNBOUNDED)
        return estimate._replace(findings=collapse or [unfinished])

    def maximise(self, problem: MeshProblem, start: Values | None) -> Optimum[MeshFilter]:
        has_user_values = bool(problem.fixed or start)
        reason = "no mesh follows these returns near its maximum"
        with self.reraising_as_data_error(has_user_values, reason):
            if start is not None:
                return _polish_on_finer_meshes(problem, self.best_of_starts(problem, start))
            with self.limited(_WORK * self.work_multiple):
                position = self._from_starts(problem, None)
                if self.is_budget_exhausted:
                    return abandoned_optimum(problem, position, ROUGH_RESOLUTION)
            with self.limited(_WORK):
                position = self._from_special_cases(problem, position)
            return _polish_on_finer_meshes(problem, position)

    def admissible(self, values: Values, given: Values) -> Values:
        return stationary_start(self.space.likelihood.family, values, given)

    def best_of_starts(self, problem: MeshProblem, start: Values | None) -> SearchState:
        best = self._from_starts(problem, start)
        return self._from_special_cases(problem, best) if start is None else best

    def _from_starts(self, problem: MeshProblem, start: Values | None) -> SearchState:
        starts = self.start_positions(problem, start)
        contenders = self._moment_filter_maxima(problem, starts)
        if not contenders:
            ends = [_ascend_in_stages(problem, position, _FIRST_TOLERANCE) for position in starts]
            leader = _best(problem, ends)
            contenders = [
                end for end in ends if leader.llf - _CONTENDER_GAP < end.llf <= leader.llf
            ]
        ends = [_ascend_in_stages(problem, position, _SECOND_TOLERANCE) for position in contenders]
        return _best(problem, ends)

    def _moment_filter_maxima(
        self, problem: MeshProblem, starts: list[SearchState]
    ) -> list[SearchState]:
        """The contending maxima of that much cheaper likelihood, or none if a mesh disagrees."""
        mesh_filter = problem.likelihood
        moment_filter = MomentFilter(mesh_filter.data, mesh_filter.family, mesh_filter.budget)
        space = SearchSpace(moment_filter, self.space.parameters, self.space.region)
        approximate = Problem(space, problem.fixed)
        accuracy = ROUGH._replace(deviation=self.sample.typical_size)
        ends = []
        for start in starts:
            with self.limited(_MOMENT_WORK):
                ends.append(approximate.ascend(start, accuracy, ROUGH_TOLERANCE, _MOMENT_STEPS))
        ends.sort(key=lambda end: -end.llf)
        leader = ends[0]
        if ends[-1].llf == -math.inf or (run := _rough_pass(problem, leader)) is None:
            return []
        with np.errstate(divide="ignore"):
            error = abs(np.log(run.density).sum() - leader.llf)
        if not error < _CONTENDER_GAP * self._relative_length:
            return []
        # Ascents that end at the same likelihood count as one maximum.
        distinct = [
            end for above, end in itertools.pairwise(ends) if above.llf - end.llf > _TIE_TOLERANCE
        ]
        return [leader, *(end for end in distinct if end.llf > leader.llf - _CONTENDER_GAP / 2)]

    def _from_special_cases(self, problem: MeshProblem, best: SearchState) -> SearchState:
        if not problem.fixed:
            for fit in self.nested_fits:
                best = _try_special_case(problem, best, fit.nested.embed(fit.values), fit.llf)
        for name in self._not_significantly_positive(problem, best):
            special = Problem(self.space, problem.fixed | {name: 0.0})
            try:
                end = self.best_of_starts(special, None)
            except ParameterError:  # The special case cannot explain the data at all.
                continue
            best = _try_special_case(problem, best, special.values(end.point), end.llf)
        return best

    def _not_significantly_positive(self, problem: MeshProblem, best: SearchState) -> list[str]:
        """Those of `zeros` that the data do not clearly put above 0."""
        if best.curvature is None or not self.zeros:
            return []
        errors = np.sqrt(np.linalg.inv(make_positive_definite(best.curvature, 1e-3)).diagonal())
        searched = problem.searched(best.point)
        names = []
        for name in self.zeros:
            if name in problem.fixed:
                continue
            index = problem.model_names.index(name)
            value = searched[problem.names[index]]
            if value < _NEAR_ZERO * errors[index] * problem.parameters[index].domain.slope(value):
                names.append(name)
        return names


def _fit_nested(nested: NestedModel) -> NestedFit | None:
    search = nested.search
    problem = Problem(search.space, {})
    finished = True
    try:
        if isinstance(search, MeshSearch):
            with search.limited(_NESTED_WORK * search.work_multiple):
                position = search.best_of_starts(problem, None)
                finished = not search.is_budget_exhausted
        else:
            position = search.best_of_starts(problem, None)
    except ParameterError:
        return None
    # The other searches stop at a looser tolerance than a mesh search, so refine their result.
    if not isinstance(search, MeshSearch):
        position = refine_optimum(problem, position).position
    return NestedFit(nested, problem.values(position.point), position.llf, finished)


def ridge_region(
    sample: SampleStatistics,
    searched: dict[str, str],
    from_parameters: Callable[[Values], Values],
    to_parameters: Callable[[Values], Values],
) -> Region:
    """The region of a self-exciting model. `searched` maps parameters to what replaces them.

    Its likelihood often rises along a ridge toward ever more, ever smaller jumps. The search
    therefore moves in the branching ratio, and in quantities that are constant along that ridge.
    """
    replaced = {
        parameter: DECLARED.get(quantity) or Parameter(quantity, POSITIVE)
        for parameter, quantity in searched.items()
    }
    region = sample.region()
    slowest, fastest = region.limits["kappa"]
    limits = {
        "reversion": (slowest, fastest),
        "decay": (slowest, 100 * sample.periods_per_year),
        "branching_ratio": (1e-6, 0.999),
    }
    return region.extended(
        limits=limits,
        advice={("branching_ratio", Side.LOWER): "The jumps do not excite one another."},
        substitution=Substitution(replaced, from_parameters, to_parameters),
    )


def _try_special_case(
    problem: MeshProblem, best: SearchState, values: Values, llf: float
) -> SearchState:
    """`best`, or an ascent from the `values` of a special case whose `llf` is about as high."""
    if llf <= best.llf - _TIE_TOLERANCE:
        return best
    end = _ascend_in_stages(problem, problem.start(values), _SECOND_TOLERANCE)
    return _best(problem, [best, end])


def _rough_pass(problem: MeshProblem, position: SearchState) -> Pass | None:
    """A pass on the coarsest mesh on which the filter gets through the returns, if there is one."""
    mesh_filter = problem.likelihood
    for resolution in ROUGH_RESOLUTION, Resolution(ROUGH_RESOLUTION.fineness * REFINEMENT**3):
        try:
            generator = mesh_filter.generator(problem.values(position.point))
            return mesh_filter.first_adequate_pass(generator, resolution, keep=False)
        except ParameterError:
            continue
    return None


def _ascend_in_stages(problem: MeshProblem, position: SearchState, tolerance: float) -> SearchState:
    """Ascend in short stages, each of which starts by finding a mesh.

    Far from the maximum, the mesh follows the parameters. Near it, the discontinuities that this
    puts in the likelihood would stall the ascent, so each stage keeps its mesh. An ascent that gets
    beyond all rough meshes ends there, and leaves the rest to the polish's finer ones.
    """
    for stage in range(_STAGES):
        run = _rough_pass(problem, position)
        if run is None:
            if stage == 0 and not problem.likelihood.budget.is_spent:
                return position._replace(llf=-math.inf)
            return position
        mesh = run.layout.mesh
        accuracy = mesh.resolution if tolerance >= _FIRST_TOLERANCE else mesh
        llf_before, _ = problem.evaluate(position.point, accuracy)
        position = problem.ascend(position, accuracy, tolerance, _STEPS_PER_STAGE)
        if position.llf - llf_before < 3 * tolerance:
            break
    return position


def _best(problem: MeshProblem, ends: list[SearchState]) -> SearchState:
    """The highest of the `ends` at which the fewest returns' densities are lost in rounding."""
    if len(ends) == 1:
        return problem.best_of(ends)
    lost = [_count_densities_below_roundoff(problem, end) for end in ends]
    return problem.best_of(end for end, count in zip(ends, lost, strict=True) if count == min(lost))


def _count_densities_below_roundoff(problem: MeshProblem, position: SearchState) -> float:
    run = _rough_pass(problem, position) if position.llf > -math.inf else None
    return math.inf if run is None else int(run.lost.sum())


def _polish_on_finer_meshes(problem: MeshProblem, position: SearchState) -> Optimum[MeshFilter]:
    """Polish on one mesh after another, until a finer one would barely shift the optimum."""
    for refinements in _REFINEMENTS:
        mesh_at = partial(problem.likelihood.refined_mesh, refinements=refinements)
        try:
            optimum = refine_optimum(problem, position, mesh_at)
        except ParameterError:
            if refinements == _REFINEMENTS[0]:
                continue
            raise
        position = optimum.position
        if refinements == _REFINEMENTS[-1] or not LARGE_SHIFT / 2 < mesh_shift(optimum) < math.inf:
            break
    return optimum


def mesh_shift(optimum: Optimum[MeshFilter]) -> float:
    """How many standard errors a finer mesh would move the optimum by: √(g' H⁻¹ g) on that mesh."""
    problem = optimum.problem
    mesh = optimum.accuracy
    assert isinstance(mesh, Mesh)
    try:
        finer = problem.likelihood.refined_mesh(optimum.values, 1, mesh.resolution)
    except ParameterError:
        return math.inf
    llf, gradient = problem.evaluate(optimum.position.point, finer)
    gradient = gradient[optimum.position.active]
    step = np.linalg.solve(
        make_positive_definite(optimum.information, 1 / MAX_INFORMATIVE_ERROR**2), gradient
    )
    return math.sqrt(gradient @ step) if math.isfinite(llf) else math.inf
