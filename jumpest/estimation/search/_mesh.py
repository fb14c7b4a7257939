"""The search for an affine model, whose likelihood is computed on a mesh that has to follow it."""

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._declarations import DECLARED, Parameter
from jumpest._core._domains import POSITIVE
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Values
from jumpest.data._series import place
from jumpest.estimation._findings import Code, Finding, having
from jumpest.estimation._inference import VAGUEST
from jumpest.estimation.search._likelihood import Region, Side, Substitution
from jumpest.estimation.search._optimiser import positive_definite
from jumpest.estimation.search._optimum import Optimum, polish
from jumpest.estimation.search._problem import Position, Problem
from jumpest.estimation.search._sample import Sample
from jumpest.estimation.search._strategy import ROUGH_TOLERANCE, Estimate, MultiStart, stationary
from jumpest.filters.mesh._filter import REFINEMENT
from jumpest.filters.mesh._mesh import Effort, Mesh
from jumpest.filters.moments import _filter as moments

# The optimum has moved if a finer mesh shifts it by this many standard errors.
MOVED = 0.5
# The effort of the early search, whose errors are a fraction of a point of log-likelihood.
ROUGH = Effort(2**-0.25)
# A climb has at most so many legs, of so many steps. After more steps the mesh may not suit.
_LEGS = 12
_STEPS_PER_LEG = 12
# The gains that a first climb and a second may leave.
_FAR = 1.0
_CLOSE = 0.005
# First climbs within this of the best may yet overtake it, and a simpler model within this ties.
_CONTENDING = 4.0
_TIED = 0.1
# The moment filter climbs for at most so many steps. Its error is stated for so many returns.
_SCOUTING_STEPS = 60
_USUAL_LENGTH = 2500
# The work that exploring may take, as `Allowance` counts it: in all, for a nested model, and for
# one start under the moment filter.
_WORK = 100.0
_NESTED_WORK = 15.0
_SCOUTING_WORK = 15.0
# The limit is there for flawed series. An ordinary one has a maximum that is worth waiting for.
_PATIENCE = 10
# The meshes to polish on, in refinements of `loglike`'s.
_REFINEMENTS = -0.5, 0.5, 1.5
# A parameter within so many standard errors of zero is tried at zero too.
_NEAR_ZERO = 3


class NestedModel(NamedTuple):
    """A model that this one contains, where its fit lies in this one, and what it does without."""

    model: Any
    embed: Callable[[Values], Values]
    spared: tuple[str, ...]


class NestedFit(NamedTuple):
    """The maximum of such a model. If its search is not `finished`, a point below the maximum."""

    nested: NestedModel
    values: Values
    llf: float
    finished: bool


@dataclass(frozen=True, kw_only=True)
class MeshSearch(MultiStart):
    """Scout with the moment filter, climb on rough meshes, and polish on finer ones.

    The fit never ends below that of a `nested` model, or below the special case in which one of
    `zeros` is 0.
    """

    nested: Sequence[NestedModel] = ()
    zeros: Sequence[str] = ()

    @cached_property
    def nested_fits(self) -> list[NestedFit]:
        """The maxima of those `nested` models that could be fitted."""
        fits = []
        for nested in self.nested:
            problem = Problem(nested.model, {})
            search = nested.model._search
            try:
                with _limited(problem, _NESTED_WORK * _patience(problem)):
                    position = search.explore(problem, None)
                    is_cut = (
                        isinstance(search, MeshSearch) and nested.model._filter.allowance.is_spent
                    )
            except ParameterError:
                continue
            # A mesh search ends close to its maximum, and the others only near it.
            if not isinstance(search, MeshSearch):
                position = polish(problem, position).position
            fits.append(NestedFit(nested, problem.values(position.point), position.llf, not is_cut))
        return fits

    def examined(self, optimum: Optimum, fit: Estimate) -> Estimate:
        if optimum.gain < math.inf:
            return super().examined(optimum, fit)
        message = (
            f"The search was cut short, since these returns need very fine meshes. "
            f"{_oddities(fit.model)} The estimates are no maximum. To go on for as long as it "
            "takes, fit again with start_params=result.params."
        )
        # The first check is that of soundness. A variance that has collapsed explains it all.
        collapse = having(self.checks[0](optimum, fit), Code.UNBOUNDED)
        unfinished = Finding(Code.UNFINISHED, message, tuple(fit.values))
        return fit._replace(findings=collapse or [unfinished])

    def maximise(self, problem: Problem, start: Values | None) -> Optimum:
        try:
            if start is not None:
                return _polished(problem, self.explore(problem, start))
            with _limited(problem, _WORK * _patience(problem)):
                position = self._from_starts(problem, None)
                if problem.model._filter.allowance.is_spent:
                    return _unfinished(problem, position)
            with _limited(problem, _WORK):
                position = self._from_special_cases(problem, position)
            return _polished(problem, position)
        except ParameterError as error:
            if problem.fixed or start:
                raise
            raise DataError(
                f"{problem.model._label()} cannot be fitted: no mesh follows these returns near "
                f"its maximum. {_oddities(problem.model)}"
            ) from error

    def admissible(self, problem: Problem, values: Values, given: Values) -> Values:
        return stationary(problem.model, values, given)

    def explore(self, problem: Problem, start: Values | None) -> Position:
        best = self._from_starts(problem, start)
        return self._from_special_cases(problem, best) if start is None else best

    def _from_starts(self, problem: Problem, start: Values | None) -> Position:
        starts = self.positions(problem, start)
        if not (near := _scouted(problem, starts)):
            climbs = [_climb(problem, position, _FAR) for position in starts]
            leader = _best(problem, climbs)
            near = [at for at in climbs if leader.llf - _CONTENDING < at.llf <= leader.llf]
        return _best(problem, [_climb(problem, at, _CLOSE) for at in near])

    def _from_special_cases(self, problem: Problem, best: Position) -> Position:
        for nested, values, llf, _ in [] if problem.fixed else self.nested_fits:
            best = _or_from(problem, best, nested.embed(values), llf)
        for name in self._perhaps_zero(problem, best):
            special = Problem(problem.model, problem.fixed | {name: 0.0})
            try:
                found = self.explore(special, None)
            except ParameterError:  # The special case cannot explain the data at all.
                continue
            best = _or_from(problem, best, special.values(found.point), found.llf)
        return best

    def _perhaps_zero(self, problem: Problem, best: Position) -> list[str]:
        """Those of `zeros` that the data do not clearly put above 0."""
        if best.curvature is None or not self.zeros:
            return []
        errors = np.sqrt(np.linalg.inv(positive_definite(best.curvature, 1e-3)).diagonal())
        point = problem.searched(best.point)
        names = []
        for name in (name for name in self.zeros if name not in problem.fixed):
            at = problem.own_names.index(name)
            value = point[problem.names[at]]
            domain = problem.parameters[at].domain
            if value < _NEAR_ZERO * errors[at] * domain.slope(value):
                names.append(name)
        return names


def along_the_ridge(
    sample: Sample,
    searched: dict[str, str],
    into: Callable[[Values], Values],
    back: Callable[[Values], Values],
) -> Region:
    """The region of a self-exciting model, with each key of `searched` replaced by its value.

    Its likelihood often rises along a ridge toward ever more, ever smaller jumps. The search
    therefore moves in the branching ratio, and in quantities that stay put along that ridge.
    """
    replaced = {
        own: DECLARED.get(name) or Parameter(name, POSITIVE) for own, name in searched.items()
    }
    region = sample.region()
    slowest, fastest = region.limits["kappa"]
    limits = {"reversion": (slowest, fastest), "decay": (slowest, 100 * sample.periods)}
    return region.extended(
        limits=limits | {"branching_ratio": (1e-6, 0.999)},
        advice={("branching_ratio", Side.LOWER): "The jumps do not excite one another."},
        substitution=Substitution(replaced, into, back),
    )


def _patience(problem: Problem) -> int:
    return _PATIENCE if problem.model._sample.is_ordinary else 1


def _limited(problem: Problem, work: float) -> Any:
    """A context that limits the `work` of a model on meshes, in proportion to a long series."""
    if not isinstance(problem.model._search, MeshSearch):
        return contextlib.nullcontext()
    length = max(len(problem.model._sample.returns) / _USUAL_LENGTH, 1.0)
    return problem.model._filter.allowance.limited(work * length)


def _oddities(model: Any) -> str:
    """What in the returns may be at fault, and what to do."""
    sample = model._sample
    return (
        f"{sample.zeros:,} of them are exactly zero, and the largest, at "
        f"{place(model.returns.abs().idxmax())}, is {sample.largest / sample.size:.0f} times a "
        "typical one. Remove days without trades and bad prices, or use weekly returns."
    )


def _unfinished(problem: Problem, position: Position) -> Optimum:
    """Where a search stood when its work was spent. Nothing is known of the curvature."""
    return Optimum(problem, position, np.zeros((position.active.sum(),) * 2), ROUGH, math.inf)


def _scouted(problem: Problem, starts: list[Position]) -> list[Position]:
    """The contending maxima of the moment filter's likelihood, or none if a mesh disagrees."""
    sample = problem.model._sample
    rough = moments.ROUGH._replace(deviation=sample.size)
    climbs = []
    for at in starts:
        with _limited(problem, _SCOUTING_WORK):
            climbs.append(problem.ascend(at, rough, ROUGH_TOLERANCE, _SCOUTING_STEPS))
    climbs.sort(key=lambda at: -at.llf)
    if climbs[-1].llf == -math.inf or (run := _rough_pass(problem, climbs[0])) is None:
        return []
    with np.errstate(divide="ignore"):
        error = abs(np.log(run.density).sum() - climbs[0].llf)
    if not error < _CONTENDING * max(len(sample.returns) / _USUAL_LENGTH, 1.0):
        return []
    # Climbs that end equally high have met.
    others = [b for a, b in itertools.pairwise(climbs) if a.llf - b.llf > _TIED]
    return [climbs[0], *(at for at in others if at.llf > climbs[0].llf - _CONTENDING / 2)]


def _or_from(problem: Problem, best: Position, values: Values, llf: float) -> Position:
    """`best`, or a climb from the `values` of a special case, if that reached about as high."""
    if llf <= best.llf - _TIED:
        return best
    return _best(problem, [best, _climb(problem, problem.start(values), _CLOSE)])


def _rough_pass(problem: Problem, position: Position) -> Any:
    """A pass on the coarsest mesh on which the filter gets through the returns, if there is one."""
    model = problem.model
    for effort in ROUGH, Effort(ROUGH.fineness * REFINEMENT**3):
        try:
            generator = model._generator(problem.values(position.point))
            return model._filter.quick(generator, effort, False)
        except ParameterError:
            continue
    return None


def _climb(problem: Problem, position: Position, tolerance: float) -> Position:
    """Climb in short legs, each of which starts by finding a mesh.

    Far from the top, the mesh follows the parameters. Near it, the steps that this puts
    in the likelihood would stall the climb, so each leg keeps its mesh. A climb that
    gets beyond all rough meshes ends there, and leaves the rest to the polish's finer ones.
    """
    for leg in range(_LEGS):
        if (run := _rough_pass(problem, position)) is None:
            kept = leg or problem.model._filter.allowance.is_spent
            return position if kept else position._replace(llf=-math.inf)
        grid = run.layout.mesh.effort if tolerance >= _FAR else run.layout.mesh
        before = problem.evaluate(position.point, grid)[0]
        position = problem.ascend(position, grid, tolerance, _STEPS_PER_LEG)
        if position.llf - before < 3 * tolerance:
            break
    return position


def _best(problem: Problem, climbs: list[Position]) -> Position:
    """The highest climb of those that lose the fewest returns in rounding."""
    runs = (len(climbs) > 1 and at.llf > -math.inf and _rough_pass(problem, at) for at in climbs)
    lost = [int(run.lost.sum()) if run else math.inf for run in runs]
    return problem.best_of(at for at, count in zip(climbs, lost, strict=True) if count == min(lost))


def _refined(model: Any, values: Values, refinements: float, effort: Effort | None = None) -> Mesh:
    """The mesh of `effort`, or else of `loglike`, after a number of refinements."""
    generator = model._generator(values)
    effort = effort or model._filter.checked(generator)[-1].run.layout.mesh.effort
    finer = effort._replace(fineness=effort.fineness * REFINEMENT**refinements)
    return model._filter.mesh(generator, finer)


def _polished(problem: Problem, position: Position) -> Optimum:
    for count in _REFINEMENTS:
        try:
            optimum = polish(problem, position, partial(_refined, problem.model, refinements=count))
        except ParameterError:
            if count == _REFINEMENTS[0]:
                continue
            raise
        position = optimum.position
        if count == _REFINEMENTS[-1] or not MOVED / 2 < mesh_shift(optimum) < math.inf:
            break
    return optimum


def mesh_shift(optimum: Optimum) -> float:
    """How many standard errors a finer mesh would move the optimum by."""
    problem, (point, active, *_), information, mesh, _ = optimum
    try:
        finer = _refined(problem.model, optimum.values, 1, mesh.effort)
    except ParameterError:
        return math.inf
    llf, slopes = problem.evaluate(point, finer)
    step = np.linalg.solve(positive_definite(information, 1 / VAGUEST**2), slopes[active])
    return math.sqrt(slopes[active] @ step) if math.isfinite(llf) else math.inf
