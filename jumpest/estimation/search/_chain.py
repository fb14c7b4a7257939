"""The two searches for a switching model, whose likelihood is computed on a Markov chain."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Values
from jumpest.estimation._nested import NestedTest
from jumpest.estimation.search._optimum import Optimum, polish
from jumpest.estimation.search._problem import Position, Problem
from jumpest.estimation.search._sample import against_normal
from jumpest.estimation.search._strategy import MultiStart
from jumpest.filters.switching._switching import ROUGH_GRID, Grid, working_grid

# The first chain has at least so many states, and holds at least so many jumps, as the paper's
# does.
_SHORTEST = 20
JUMPS_HELD = 7
# The default chain grows no further than this many states, or moves of its top state in a
# period. Beyond them a fit takes minutes.
_LONGEST = 540
_BUSIEST = 600
# The top state binds if doubling n gains a point. The margin covers the coarse grid that measures
# it.
_BINDING = 0.95
_ROUGH_TOLERANCE = 0.05
# An optimum that is this far behind the best is a separate one, and may overtake on a longer chain.
_SEPARATE = 0.5
_CONTENDING = 5.0
# The steps of `decay` that are tried first, and the best ones that are then closed in on.
_FIRST_STEPS = 16
_LEADERS = 3


@dataclass(frozen=True, kw_only=True)
class GrowingChain(MultiStart):
    """For the exact scheme, where an evaluation costs about the cube of n.

    It climbs from every start on a short chain, then doubles the chain up to its full length, each
    time from the last optimum and with the curvature learnt so far. If the model `_grows`, the
    chain is lengthened further while its top state binds.
    """

    rough_grid: Any = ROUGH_GRID

    def maximise(self, problem: Problem, start: Values | None) -> Optimum:
        position = self._lengthened(problem) if start is None else self.explore(problem, start)
        while True:
            optimum = _polished(problem, position)
            position = optimum.position
            if not (problem.model._grows and _should_grow(problem, position, optimum.grid)):
                return optimum
            if not against_kou(optimum).is_clear:
                return optimum
            # Only the last length needs a Hessian.
            while True:
                problem = Problem(problem.model._resized(problem.model.n * 3 // 2), problem.fixed)
                grid = _final_grid(problem.model, problem.values(position.point))
                position = problem.ascend(position, grid, _ROUGH_TOLERANCE)
                if not _should_grow(problem, position, grid):
                    break

    def _lengthened(self, whole: Problem) -> Position:
        """The best position on a chain of half the length, or on a short chain itself."""
        model = whole.model
        positions = self.positions(whole, None)
        lengths = [model.n]
        while lengths[0] // 2 >= max(_SHORTEST, JUMPS_HELD * model.m):
            lengths.insert(0, lengths[0] // 2)
        for n in lengths[:-1] or lengths:
            problem = Problem(model._resized(n), whole.fixed)
            climbed = [problem.ascend(at, self.rough_grid, _ROUGH_TOLERANCE) for at in positions]
            best = problem.best_of(climbed)
            others = [at for at in climbed if _SEPARATE < best.llf - at.llf < _CONTENDING]
            positions = [best, *others[: against_normal(problem, best).is_clear]]
        return best


@dataclass(frozen=True, kw_only=True)
class DecayProfile(MultiStart):
    """For the paper's scheme, whose likelihood is a step function of `decay`.

    It maximises over the other parameters on one step after another, closing in on the best.
    """

    rough_grid: Any = ROUGH_GRID

    def maximise(self, problem: Problem, start: Values | None) -> Optimum:
        if "decay" in problem.fixed:
            return _polished(problem, self.explore(problem, start))
        model = problem.model
        edges = decay_steps(problem.model)
        decays = (edges[:-1] + edges[1:]) / 2
        tried: dict[int, tuple[Problem, Position]] = {}

        def height(step: int) -> float:
            return tried[step][1].llf

        def attempt(step: int) -> None:
            held = Problem(model, problem.fixed | {"decay": float(decays[step])})
            if not tried:
                tried[step] = held, self.explore(held, start)
            elif step not in tried:
                nearest = min(
                    (s for s in tried if height(s) > -np.inf), key=lambda s: abs(s - step)
                )
                tried[step] = (
                    held,
                    held.ascend(tried[nearest][1], self.rough_grid, _ROUGH_TOLERANCE),
                )

        guess = (model._starts({})[1] | (start or {}))["decay"]
        first = min(int(decays.searchsorted(guess)), len(decays) - 1)
        spread = np.unique(
            decays.searchsorted(np.geomspace(decays[0], decays[-1], _FIRST_STEPS)[:-1])
        )
        untried = [first, *sorted(spread.tolist(), key=lambda s: abs(s - first))]
        while untried:
            for step in untried:
                attempt(step)
            # The profile is jagged, so the gaps beside several of the best steps are split.
            order = sorted([-1, *tried, len(decays)])
            leaders = sorted(tried, key=height)[-_LEADERS:]
            gaps = {(order[order.index(s) + side] + s) // 2 for s in leaders for side in (-1, 1)}
            untried = sorted(gaps - {-1, *tried})
        return _polished(*tried[leaders[-1]])


def decay_steps(model: Any) -> Floats:
    """The values of `decay` at which the paper's chain changes, from 0 to 1 / time_step."""
    shares = np.concatenate([np.arange(state + 1) / state for state in range(1, model.n + 1)])
    return np.unique(shares) / model.time_step


def _final_grid(model: Any, values: Values) -> Grid:
    return working_grid(model._switching(values), model._sample.returns)


def _polished(problem: Problem, position: Position) -> Optimum:
    return polish(problem, position, functools.partial(_final_grid, problem.model))


def _should_grow(problem: Problem, position: Position, grid: Grid) -> bool:
    """Whether the top state binds, and a chain half as long again is affordable."""
    model = problem.model
    values = problem.values(position.point)
    longer = model.n * 3 // 2
    events = longer * (values["excitation"] / model.m + values["decay"]) / model.periods_per_year
    if longer > _LONGEST or events > _BUSIEST or not against_normal(problem, position).is_clear:
        return False
    return abs(doubling_gain(problem, position, grid) or 0.0) >= _BINDING


def doubling_gain(problem: Problem, position: Position, grid: Grid) -> float | None:
    """How far doubling n moves the log-likelihood. None if that chain is too long to try."""
    # A difference needs less accuracy than its terms.
    coarse = Grid(max(grid.cutoff, min(1e4 * grid.cutoff, 1e-8)), resolution=2.0, slack=grid.slack)
    key = "doubling", position.point.tobytes()
    model = problem.model
    if key not in problem.remembered:
        try:
            values = problem.values(position.point)
            pair = model, model._resized(2 * model.n)
            short, long = (each._evaluate(values, False, coarse).llf_obs.sum() for each in pair)
        except ParameterError:
            return None
        problem.remembered[key] = float(long - short)
    return problem.remembered[key]


def against_kou(optimum: Optimum) -> NestedTest:
    """The test of clustering. It passes if fixed values keep Kou's model from being a case."""
    problem = optimum.problem
    model = optimum.problem.model
    if problem.fixed.keys() & {"excitation", "baseline"}:
        return NestedTest(0.0, 0)
    nested = Problem(*model._unclustered(problem.fixed))
    extra = int(problem.free.sum() - nested.free.sum()) + (model.scheme == "paper")
    return NestedTest(optimum.position.llf - nested.model._search.explore(nested, None).llf, extra)
