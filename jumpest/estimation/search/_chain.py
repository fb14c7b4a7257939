"""The two searches for a switching model, whose likelihood is computed on a Markov chain."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Flags, Floats, Values
from jumpest.estimation._nested import NestedTest
from jumpest.estimation.search._optimiser import make_positive_definite
from jumpest.estimation.search._optimum import (
    CONVERGED_GAIN,
    POLISH_TOLERANCE,
    Optimum,
    refine_optimum,
)
from jumpest.estimation.search._problem import Problem, SearchState
from jumpest.estimation.search._returns import AnyReturnsSearch, ReturnsSearch
from jumpest.estimation.search._space import SearchSpace
from jumpest.estimation.search._strategy import Estimate
from jumpest.filters.core._resumable import Latest
from jumpest.filters.switching._accuracy import ROUGH_GRID
from jumpest.filters.switching._filter import SwitchingFilter
from jumpest.filters.switching._switching import Grid

ChainProblem = Problem[SwitchingFilter]
ChainOptimum = Optimum[SwitchingFilter]

# The first chain has at least this many states.
_MIN_TOP_STATE = 20
# It also has room for at least this many jumps, as the paper's does.
MIN_JUMPS_IN_CHAIN = 7
# The default chain grows no further than this many states, or moves of its top state in a
# period. Beyond them a fit takes minutes.
_MAX_GROWN_TOP_STATE = 540
_MAX_TRANSITIONS_PER_PERIOD = 600
# The top state binds if doubling n raises the log-likelihood by 1. The margin covers the error of
# the coarse grid that measures it.
_BINDING_GAIN = 0.95
# The gain of doubling is measured again once any coordinate has moved by this.
_MAX_LAST_STEP = 0.05
# The gain that an ascent on a rough grid may leave.
_ROUGH_TOLERANCE = 0.05
# An optimum between these distances behind the best is a separate one, which may overtake it on a
# longer chain.
_SAME_MAXIMUM_GAP = 0.5
_CONTENDER_GAP = 5.0
# This many steps of `decay` are tried first, and then the neighbours of this many of the best.
_INITIAL_PROFILE_POINTS = 16
_LEADING_STARTS = 3
# The law of the counts depends on these alone.
_CHAIN_PARAMETERS = "baseline", "excitation", "decay"


class _DoublingGain(NamedTuple):
    """How far doubling n moves the log-likelihood at a `point`."""

    point: Floats
    gain: float

    def holds_at(self, position: SearchState) -> bool:
        """Whether `position` is the same point, as far as a converged search can tell."""
        step = position.point - self.point
        if position.curvature is None or np.abs(step).max() > _MAX_LAST_STEP:
            return False
        return bool(step @ position.curvature @ step / 2 < CONVERGED_GAIN)


class _CountSharingProblem(Problem[SwitchingFilter]):
    """A problem whose Hessian moves the chain's three parameters as seldom as it can.

    The other parameters leave the law of the counts alone, and the filter remembers its last one.
    """

    def information(self, position: SearchState, accuracy: Hashable) -> Floats:
        _, active, _, curvature = position
        assert isinstance(accuracy, Grid)
        assert curvature is not None
        if not accuracy.spread:
            return super().information(position, accuracy)
        of_chain = np.isin(self.names, _CHAIN_PARAMETERS)[active]
        axes = _conjugate_axes(curvature[np.ix_(active, active)], of_chain)
        steps = self.region.hessian_step * axes
        groups = np.split(steps, [np.count_nonzero(~of_chain)])
        changes = [self._gradient_changes(position, accuracy, g) for g in groups if len(g)]
        measured = np.vstack(changes) @ steps.T
        # Of the two estimates of each entry, the earlier axis gives the one with less error.
        symmetric = np.triu(measured) + np.triu(measured, 1).T
        inverse = np.linalg.inv(steps)
        return inverse @ symmetric @ inverse.T


def _conjugate_axes(curvature: Floats, last: Flags) -> Floats:
    """Conjugate directions as rows, each a standard error long, and at most one unit.

    The first ones hold still the coordinates marked `last`. In the rest, those coordinates move
    and the others follow along the ridge. Within each group, the shortest comes first.
    """
    first = ~last
    own = curvature[np.ix_(first, first)]
    cross = curvature[np.ix_(first, last)]
    held = np.eye(len(last))[first]
    followed = np.eye(len(last))[last]
    followed[:, first] = -np.linalg.solve(make_positive_definite(own, 1.0), cross).T
    groups = []
    for directions in (held, followed):
        eigenvalues, vectors = np.linalg.eigh(directions @ curvature @ directions.T)
        axes = vectors.T @ directions
        scales = np.maximum(np.sqrt(np.abs(eigenvalues)), np.linalg.norm(axes, axis=1))
        groups.append((axes / scales[:, None])[::-1])
    return np.vstack(groups)


@dataclass(frozen=True, kw_only=True)
class ChainSearch(ReturnsSearch[SwitchingFilter]):
    """What both searches know of the model.

    Attributes
    ----------
    jump_height
        The number of states that a jump climbs, which is the model's m.
    constant_intensity
        Given the fixed values: the search for Kou's model, and the values that it holds.
    """

    jump_height: int
    constant_intensity: Callable[[Values], tuple[AnyReturnsSearch, Values]]
    rough_accuracy: Hashable = ROUGH_GRID
    _kou_maxima: dict[frozenset[tuple[str, float]], float] = field(default_factory=dict)

    def test_against_kou(self, problem: ChainProblem, position: SearchState) -> NestedTest:
        """The test of clustering. It is skipped if `excitation` or `baseline` is fixed."""
        if problem.fixed.keys() & {"excitation", "baseline"}:
            return NestedTest(0.0, 0)
        search, fixed = self.constant_intensity(problem.fixed)
        nested = Problem(search.space, fixed)
        key = frozenset(fixed.items())
        if key not in self._kou_maxima:
            self._kou_maxima[key] = search.best_of_starts(nested, None).llf
        gain = position.llf - self._kou_maxima[key]
        return NestedTest(gain, self._estimated_count(problem) - int(nested.free.sum()))

    def _estimated_count(self, problem: ChainProblem) -> int:
        return int(problem.free.sum())


@dataclass(frozen=True, kw_only=True)
class GrowingChain(ChainSearch):
    """For the exact scheme, where the cost of an evaluation grows steeply with the top state n.

    It ascends from every start on a short chain, then doubles the chain up to its full length, each
    time from the last optimum and with the curvature learnt so far. If it `may_grow`, the chain is
    lengthened further while its top state binds. `with_top_state` gives the space for any n.
    """

    may_grow: bool
    with_top_state: Callable[[int], SearchSpace[SwitchingFilter]]
    _doubling_gains: dict[int, _DoublingGain] = field(default_factory=dict)

    def run_checks(self, optimum: ChainOptimum, estimate: Estimate) -> Estimate:
        top_state = optimum.problem.likelihood.top_state
        return super().run_checks(optimum, estimate._replace(top_state=top_state))

    def maximise(self, problem: ChainProblem, start: Values | None) -> ChainOptimum:
        self._doubling_gains.clear()
        if start is None:
            position = self._best_on_shorter_chains(problem)
        else:
            position = self.best_of_starts(problem, start)
        problem = _CountSharingProblem(problem.space, problem.fixed)
        while True:
            grid = problem.likelihood.working_accuracy(problem.values(position.point))
            start_point = position.point
            position = problem.best_of([problem.ascend(position, grid, POLISH_TOLERANCE)])
            # Only the last length needs a Hessian, which may yet move the maximum.
            if not self._should_grow(problem, position, grid):
                is_near = np.abs(position.point - start_point).max() < 1.0
                optimum = _refine(problem, position, grid if is_near else None)
                position = optimum.position
                if not self._should_grow(problem, position, optimum.accuracy):
                    return optimum
            longer = self.with_top_state(_next_top_state(problem))
            problem = _CountSharingProblem(longer, problem.fixed)

    def _best_on_shorter_chains(self, full: ChainProblem) -> SearchState:
        """The best position on a chain of half the length, or on a short chain itself."""
        positions = self.start_positions(full, None)
        top_states = [full.likelihood.top_state]
        while top_states[0] // 2 >= max(_MIN_TOP_STATE, MIN_JUMPS_IN_CHAIN * self.jump_height):
            top_states.insert(0, top_states[0] // 2)
        for top_state in top_states[:-1] or top_states:
            problem = Problem(self.with_top_state(top_state), full.fixed)
            ends = [
                problem.ascend(position, self.rough_accuracy, _ROUGH_TOLERANCE)
                for position in positions
            ]
            best = problem.best_of(ends)
            positions = [best]
            if self.test_against_normal(problem, best).is_significant:
                rivals = [
                    end for end in ends if _SAME_MAXIMUM_GAP < best.llf - end.llf < _CONTENDER_GAP
                ]
                positions += rivals[:1]
        return best

    def _should_grow(self, problem: ChainProblem, position: SearchState, grid: Hashable) -> bool:
        """Whether jumps cluster, the top state binds, and a longer chain is affordable."""
        if not self.may_grow:
            return False
        values = problem.values(position.point)
        longer = _next_top_state(problem)
        rate_per_state = values["excitation"] / self.jump_height + values["decay"]
        moves = longer * rate_per_state / self.sample.periods_per_year
        if longer > _MAX_GROWN_TOP_STATE or moves > _MAX_TRANSITIONS_PER_PERIOD:
            return False
        if not self.test_against_normal(problem, position).is_significant:
            return False
        if abs(self.doubling_gain(problem, position, grid) or 0.0) < _BINDING_GAIN:
            return False
        return self.test_against_kou(problem, position).is_significant

    def doubling_gain(
        self, problem: ChainProblem, position: SearchState, grid: Hashable
    ) -> float | None:
        """How far doubling n moves the log-likelihood. None if that chain is too long to try."""
        assert isinstance(grid, Grid)
        short = problem.likelihood
        known = self._doubling_gains.get(short.top_state)
        if known is None or not known.holds_at(position):
            # A difference needs less accuracy than its terms.
            cutoff = max(grid.cutoff, min(1e4 * grid.cutoff, 1e-8))
            coarse = grid._replace(cutoff=cutoff, resolution=2.0, lattice=None)
            values = problem.values(position.point)
            try:
                doubled = self.with_top_state(2 * short.top_state).likelihood
                short_llf = short.evaluate(values, accuracy=coarse).llf
                doubled_llf = doubled.evaluate(values, accuracy=coarse).llf
            except ParameterError:
                return None
            known = _DoublingGain(position.point, doubled_llf - short_llf)
            self._doubling_gains[short.top_state] = known
        return known.gain


@dataclass(frozen=True, kw_only=True)
class DecayProfile(ChainSearch):
    """For the paper's scheme, with its `time_step`, whose likelihood is a step function of `decay`.

    It profiles the other parameters out on one step after another, closing in on the best.
    """

    time_step: float

    def _estimated_count(self, problem: ChainProblem) -> int:
        # The last problem holds `decay` still, though the profile has estimated it.
        return int(problem.free.sum()) + 1

    def maximise(self, problem: ChainProblem, start: Values | None) -> ChainOptimum:
        if "decay" in problem.fixed:
            return _refine(problem, self.best_of_starts(problem, start))
        edges = decay_breakpoints(problem.likelihood.top_state, self.time_step)
        decays = (edges[:-1] + edges[1:]) / 2
        problems: dict[int, ChainProblem] = {}
        ends: dict[int, SearchState] = {}

        def profile(step: int) -> None:
            """Maximise on one step, from the end on the nearest step that has a likelihood."""
            held = Problem(self.space, problem.fixed | {"decay": float(decays[step])})
            if not ends:
                ends[step] = self.best_of_starts(held, start)
            else:
                usable = (other for other in ends if ends[other].llf > -math.inf)
                nearest = min(usable, key=lambda other: abs(other - step))
                ends[step] = held.ascend(ends[nearest], self.rough_accuracy, _ROUGH_TOLERANCE)
            problems[step] = held

        untried = self._first_steps(decays, start)
        while untried:
            for step in untried:
                if step not in ends:
                    profile(step)
            # The profile is jagged, so the gaps beside several of the best steps are bisected.
            leaders = sorted(ends, key=lambda step: ends[step].llf)[-_LEADING_STARTS:]
            order = sorted([-1, *ends, len(decays)])
            midpoints = {
                (order[order.index(step) + side] + step) // 2
                for step in leaders
                for side in (-1, 1)
            }
            untried = sorted(midpoints - {-1, *ends})
        best = leaders[-1]
        return _refine(problems[best], ends[best])

    def _first_steps(self, decays: Floats, start: Values | None) -> list[int]:
        """The step of a start's `decay`, and then steps that are even in its log, nearest first."""
        frequent_jumps = self.space.starts({})[1]
        guess = (frequent_jumps | (start or {}))["decay"]
        first = min(int(decays.searchsorted(guess)), len(decays) - 1)
        even = np.geomspace(decays[0], decays[-1], _INITIAL_PROFILE_POINTS)[:-1]
        others = np.unique(decays.searchsorted(even)).tolist()
        return [first, *sorted(others, key=lambda step: abs(step - first))]


def decay_breakpoints(top_state: int, time_step: float) -> Floats:
    """The values of `decay` at which the paper's chain changes, from 0 to 1 / `time_step`."""
    shares = np.concatenate([np.arange(state + 1) / state for state in range(1, top_state + 1)])
    return np.unique(shares) / time_step


def _next_top_state(problem: ChainProblem) -> int:
    return problem.likelihood.top_state * 3 // 2


def _refine(problem: ChainProblem, position: SearchState, grid: Grid | None = None) -> ChainOptimum:
    """Polish, and measure the Hessian. `grid` is the working one at `position`, if it is known."""
    if not isinstance(problem, _CountSharingProblem):
        problem = _CountSharingProblem(problem.space, problem.fixed)
    known = Latest[Grid | None]()
    known.keep(problem.values(position.point), grid)
    working = problem.likelihood.working_accuracy
    return refine_optimum(problem, position, lambda values: known.at(values) or working(values))
