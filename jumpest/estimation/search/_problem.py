"""A model's likelihood as the optimiser sees it.

The search is constrained by the model's limits. A parameter that reaches
a limit is pinned there until the gradient points back inside.
"""

import contextlib
import math
import time
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._progress import tick
from jumpest._core._threads import map_in_threads
from jumpest._core._typing import Flags, Floats, Values
from jumpest.estimation._penalty import PenaltyTerms
from jumpest.estimation.search._coordinates import Coordinates
from jumpest.estimation.search._kinks import kinked_directions, with_rows_along
from jumpest.estimation.search._optimiser import (
    MIN_CURVATURE,
    Iterate,
    make_positive_definite,
    trust_region_maximise,
)
from jumpest.estimation.search._space import L, SearchSpace
from jumpest.filters.core._interface import Evaluation

# The floor of the eigenvalues of the first Hessian approximation: a standard error of three units.
_MIN_STEP_CURVATURE = 0.1
# For the scores of single observations, which have no analytic form.
_SCORE_STEP = 1e-4
# A cheaper accuracy serves for the Hessian if it changes the log-likelihood by less than this, and
# moves the maximum by less than this many standard errors.
_MAX_DISAGREEMENT = 0.05
# Across a kink, the Hessian is averaged over this many standard errors on either side.
_AVERAGING_STEP = 0.2
# Threads are used if one evaluation takes this many seconds. A quicker one is mostly Python, and a
# slower one needs too much memory.
_THREADED_SECONDS_RANGE = 0.02, 0.4


class SearchState(NamedTuple):
    """A point in the unconstrained coordinates, with the objective `llf` there.

    `active` marks the parameters that are neither fixed nor pinned. `curvature`
    estimates minus the Hessian by all the parameters, or is None before the first ascent.
    """

    point: Floats
    active: Flags
    llf: float = -np.inf
    curvature: Floats | None = None


class Problem(Coordinates, Generic[L]):
    """The joint, penalised likelihood of a `space`, by the coordinates that are not `fixed`.

    Each `accuracy` below is passed on to that likelihood.
    """

    def __init__(self, space: SearchSpace[L], fixed: Values) -> None:
        super().__init__(space.parameters, space.region, fixed)
        self.space = space
        self.likelihood = space.likelihood
        self.penalty = self.region.penalty and self.region.penalty.without(fixed)
        self._cache: dict[tuple[bytes, Hashable], tuple[float, Floats]] = {}
        self._choices: dict[tuple[bytes, Hashable], Hashable] = {}
        self._seconds_per_evaluation = 0.0

    def start(self, values: Values) -> SearchState:
        """The position of `values`, moved inside the limits."""
        return SearchState(self.point(values), self.free)

    def penalty_at(self, point: Floats) -> PenaltyTerms:
        """The penalty, which is a part of every log-likelihood here."""
        if self.penalty is None:
            return PenaltyTerms(0.0, np.zeros(len(point)), np.zeros((0, len(point))))
        return self.penalty.at(self.values(point))

    def _evaluation(self, point: Floats, accuracy: Hashable, gradient: bool = False) -> Evaluation:
        values = self.values(point)
        return self.likelihood.evaluate(values, gradient=gradient, accuracy=accuracy, joint=True)

    def evaluate(self, point: Floats, accuracy: Hashable) -> tuple[float, Floats]:
        """The log-likelihood and its gradient. Minus infinity where the model has no value."""
        key = point.tobytes(), accuracy
        if key not in self._cache:
            began = time.perf_counter()
            try:
                evaluation = self._evaluation(point, accuracy, gradient=True)
                assert evaluation.gradient is not None
                penalty = self.penalty_at(point)
                by_parameter = np.where(self.free, evaluation.gradient + penalty.gradient, 0.0)
                llf = evaluation.llf + penalty.log_density
                self._cache[key] = llf, by_parameter @ self.jacobian(point)
                self._choices[key] = evaluation.accuracy
            except ParameterError:
                self._cache[key] = -np.inf, np.zeros_like(point)
            self._seconds_per_evaluation = time.perf_counter() - began
            tick()
        return self._cache[key]

    def llf(self, point: Floats, accuracy: Hashable) -> float:
        """The log-likelihood alone."""
        try:
            return self._evaluation(point, accuracy).llf + self.penalty_at(point).log_density
        except ParameterError:
            return -np.inf

    def scores(self, point: Floats, which: Flags, accuracy: Hashable, central: bool) -> Floats:
        """The gradient of each observation's log-likelihood, as (observations, `which`).

        It comes from differences, which may be `central`. Each prior of a penalty counts as one
        more observation.
        """
        middle = self._evaluation(point, accuracy)

        def difference(step: Floats) -> Floats | None:
            try:
                moved = self._evaluation(point + step, middle.accuracy)
            except ParameterError:
                return None
            return (moved.llf_obs - middle.llf_obs) / step.sum()

        columns = []
        for step in np.eye(len(point))[which] * _SCORE_STEP:
            forward = difference(step)
            backward = difference(-step) if central or forward is None else None
            usable = [side for side in (forward, backward) if side is not None]
            if not usable:
                raise ParameterError(
                    f"The likelihood has no value on either side of {self.names[step.argmax()]}, "
                    "so the observations have no scores. Use cov_type='hessian'."
                )
            columns.append(np.mean(usable, axis=0))
        scores = [np.array(columns).T]
        if self.penalty:
            scores.append(self.penalty_at(point).curvature_roots @ self.jacobian(point)[:, which])
        return np.vstack(scores)

    def expected_curvature(self, point: Floats, accuracy: Hashable) -> Floats:
        """The outer product of the scores, with a 1 for each fixed parameter."""
        scores = self.scores(point, self.free, accuracy, central=False)
        curvature = np.eye(len(point))
        outer = make_positive_definite(scores.T @ scores, _MIN_STEP_CURVATURE)
        curvature[np.ix_(self.free, self.free)] = outer
        return curvature

    def held_accuracy(self, position: SearchState, accuracy: Hashable) -> Hashable:
        """The cheapest accuracy that agrees with `accuracy` here, with its numerical choices held.

        It is `accuracy` itself if the likelihood offers no such thing.
        """
        point, active, _, curvature = position
        assert curvature is not None
        llf, gradient = self.evaluate(point, accuracy)
        for candidate in self.likelihood.hessian_accuracies(accuracy):
            other_llf, other_gradient = self.evaluate(point, candidate)
            error = (other_gradient - gradient)[active]
            block = make_positive_definite(curvature[np.ix_(active, active)], _MIN_STEP_CURVATURE)
            shift = math.sqrt(error @ np.linalg.solve(block, error))
            if abs(other_llf - llf) < _MAX_DISAGREEMENT and shift < _MAX_DISAGREEMENT:
                held = self._choices[point.tobytes(), candidate]
                self._cache[point.tobytes(), held] = other_llf, other_gradient
                return held
        return accuracy

    def information(self, position: SearchState, accuracy: Hashable) -> Floats:
        """Minus the Hessian by the active parameters, from differences of the exact gradient.

        The steps are a small share of a standard error along each principal axis of the
        search's own curvature, so a narrow ridge is resolved as well as its flanks.
        """
        _, active, _, curvature = position
        assert curvature is not None
        eigenvalues, axes = np.linalg.eigh(curvature[np.ix_(active, active)])
        errors = 1 / np.sqrt(np.maximum(eigenvalues, 1.0))
        # In this basis, a unit is a standard error.
        basis = axes * errors
        held = self.held_accuracy(position, accuracy)

        def rows_along(directions: Floats, step: float) -> Floats:
            moves = step * directions @ basis.T
            return self._gradient_changes(position, held, moves) @ basis / step

        step = self.region.hessian_step
        measured = rows_along(np.eye(len(errors)), step)
        # Of the two estimates of each entry, the one from the shorter step has the smaller bias.
        matrix = np.tril(measured) + np.tril(measured, -1).T
        # Unless the numerical choices are held, their noise may pass for a kink.
        if held is not accuracy and len(kinked := kinked_directions(measured, step)):
            rows = (rows_along(kinked, _AVERAGING_STEP) + rows_along(kinked, -_AVERAGING_STEP)) / 2
            matrix = with_rows_along(matrix, kinked, rows)
        return (axes / errors) @ matrix @ (axes / errors).T

    def _gradient_changes(self, position: SearchState, accuracy: Hashable, moves: Floats) -> Floats:
        """How far the gradient falls with each row of `moves` of the active parameters."""
        point, active, _, _ = position
        steps = np.zeros((len(moves), len(point)))
        steps[:, active] = moves
        _, gradient = self.evaluate(point, accuracy)
        quickest, slowest = _THREADED_SECONDS_RANGE
        if accuracy is not None and quickest < self._seconds_per_evaluation < slowest:
            map_in_threads(lambda step: self.evaluate(point + step, accuracy), list(steps))
        changes = []
        for step in steps:
            forward_llf, _ = self.evaluate(point + step, accuracy)
            sign = 1 if np.isfinite(forward_llf) else -1
            _, moved_gradient = self.evaluate(point + sign * step, accuracy)
            changes.append(sign * (gradient - moved_gradient)[active])
        return np.array(changes)

    def newton_step(
        self, position: SearchState, information: Floats, accuracy: Hashable
    ) -> tuple[Floats, float]:
        """The step, and the gain that it expects, for a positive definite `information`."""
        point, active, _, _ = position
        _, gradient = self.evaluate(point, accuracy)
        step = np.zeros_like(point)
        step[active] = np.linalg.solve(information, gradient[active])
        return step, float(gradient[active] @ step[active]) / 2

    def ascend(
        self,
        position: SearchState,
        accuracy: Hashable,
        tolerance: float,
        budget: int = 100,
        should_stop: Callable[[Floats, float], bool] | None = None,
    ) -> SearchState:
        """Ascend from `position` within the limits, until less than `tolerance` is left to gain.

        Each pass ascends in the active parameters, in at most `budget` steps. It then pins those
        that crossed a limit, or else releases those whose gradient points back inside.
        `should_stop` may end a pass, given the point that it has reached and the value there.
        """
        point, active, _, curvature = position
        active = active & self.free
        llf, gradient = self.evaluate(point, accuracy)
        if not np.isfinite(llf) or not self.free.any():
            return SearchState(point, active, llf, curvature)
        if curvature is None:
            curvature = np.eye(len(point))
            # The search's work budget may have run out just now.
            with contextlib.suppress(ParameterError):
                curvature = self.expected_curvature(point, accuracy)
        curvature = curvature.copy()
        for _ in range(2 * len(point)):
            if active.any():
                block = np.ix_(active, active)
                definite = make_positive_definite(curvature[block], MIN_CURVATURE)
                start = Iterate(point[active], llf, gradient[active], definite)
                box = self.lower[active], self.upper[active]
                restricted = _ActiveProblem(self, point, active, accuracy, should_stop)
                best = trust_region_maximise(
                    restricted.objective, start, tolerance, budget, box, restricted.stops
                )
                point = restricted.whole(best.point)
                curvature[block] = best.curvature
            crossed = active & ((point < self.lower) | (point > self.upper))
            if crossed.any():
                point = self._projected(point, active, crossed, curvature)
                active = active & ~crossed
            llf, gradient = self.evaluate(point, accuracy)
            if not np.isfinite(llf):
                break
            if not crossed.any():
                inward = np.where(point >= self.upper, -gradient, gradient)
                worthwhile = inward > np.sqrt(2 * tolerance * curvature.diagonal())
                released = self.free & ~active & worthwhile
                if not released.any():
                    break
                active = active | released
        return SearchState(point, active, llf, curvature)

    def _projected(self, point: Floats, active: Flags, crossed: Flags, curvature: Floats) -> Floats:
        """Move the `crossed` parameters back to their limits, and the others along the ridge."""
        inside = point.clip(self.lower, self.upper)
        rest = active & ~crossed
        displacement = curvature[np.ix_(rest, crossed)] @ (inside - point)[crossed]
        shift = np.linalg.solve(
            make_positive_definite(curvature[np.ix_(rest, rest)], 1.0), displacement
        )
        inside[rest] -= shift.clip(-1.0, 1.0)
        return inside.clip(self.lower, self.upper)

    def best_of(self, positions: Iterable[SearchState]) -> SearchState:
        """The highest of `positions`."""
        best = max(positions, key=lambda position: position.llf)
        if not np.isfinite(best.llf):
            # The model's own error says why, if it has one.
            self.likelihood.evaluate(self.values(best.point))
            raise ParameterError(
                f"The data are impossible at the start values {self.values(best.point)}."
            )
        return best


class _ActiveProblem(NamedTuple):
    """A `problem` in its `active` coordinates, with the others as at `point`."""

    problem: Problem[Any]
    point: Floats
    active: Flags
    accuracy: Hashable
    should_stop: Callable[[Floats, float], bool] | None

    def whole(self, moved: Floats) -> Floats:
        point = self.point.copy()
        point[self.active] = moved
        return point

    def objective(self, moved: Floats) -> tuple[float, Floats]:
        llf, gradient = self.problem.evaluate(self.whole(moved), self.accuracy)
        return llf, gradient[self.active]

    def stops(self, moved: Floats, llf: float) -> bool:
        return self.should_stop is not None and self.should_stop(self.whole(moved), llf)
