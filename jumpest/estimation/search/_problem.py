"""A model's likelihood as the optimiser sees it.

A model gives limits, beyond which the search has no business. A parameter that reaches
a limit is pinned there until the gradient points back inside.
"""

import contextlib
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._progress import tick
from jumpest._core._threads import side_by_side
from jumpest._core._typing import Flags, Floats
from jumpest.estimation._penalty import Pull
from jumpest.estimation.search._coordinates import Coordinates
from jumpest.estimation.search._likelihood import Likelihood
from jumpest.estimation.search._optimiser import LEAST_CURVATURE, Iterate, climb, positive_definite

# Curvature below this, a standard error above three units, says nothing about a step's length.
_FLATTEST = 0.1
# For the scores of single observations, which have no analytic form.
_SCORE_STEP = 1e-4
# The seconds of an evaluation. A quicker one is mostly Python, and a slower one needs much memory.
_WORTH_A_THREAD = 0.02, 0.4


class Position(NamedTuple):
    """A point on the line, with what the search has learnt there.

    `active` marks the parameters that are neither fixed nor pinned. `curvature`
    estimates minus the Hessian by all the parameters, or is None before the first climb.
    """

    point: Floats
    active: Flags
    llf: float = -np.inf
    curvature: Floats | None = None


class Problem(Coordinates):
    """The likelihood of `model`, by the coordinates of the parameters that are not `fixed`."""

    def __init__(self, model: Likelihood, fixed: dict[str, float]) -> None:
        super().__init__(model, fixed)
        self.penalty = self.region.penalty and self.region.penalty.without(fixed)
        # Evaluations, and whatever else a strategy would rather not compute twice.
        self.remembered: dict[Any, Any] = {}
        self._seconds = 0.0

    def start(self, values: dict[str, float]) -> Position:
        """The position of `values`, moved inside the limits."""
        return Position(self.point(values), self.free)

    def pull(self, point: Floats) -> Pull:
        """The penalty, which is a part of every log-likelihood here."""
        if self.penalty is None:
            return Pull(0.0, np.zeros(len(point)), np.zeros((0, len(point))))
        return self.penalty.at(self.values(point))

    def evaluate(self, point: Floats, grid: Any) -> tuple[float, Floats]:
        """The log-likelihood and its gradient. Minus infinity where the model has no value."""
        key = point.tobytes(), grid
        if key not in self.remembered:
            began = time.perf_counter()
            try:
                llf_obs, gradient, _ = self.model._evaluate(self.values(point), True, grid)
                pull = self.pull(point)
                slopes = np.where(self.free, gradient + pull.gradient, 0.0) @ self.jacobian(point)
                self.remembered[key] = float(llf_obs.sum()) + pull.height, slopes
            except ParameterError:
                self.remembered[key] = -np.inf, np.zeros_like(point)
            self._seconds = time.perf_counter() - began
            tick()
        return self.remembered[key]

    def height(self, point: Floats, grid: Any) -> float:
        """The log-likelihood alone."""
        try:
            llf_obs = self.model._evaluate(self.values(point), False, grid).llf_obs
            return float(llf_obs.sum()) + self.pull(point).height
        except ParameterError:
            return -np.inf

    def scores(self, point: Floats, which: Flags, grid: Any, central: bool) -> Floats:
        """The gradient of each observation's log-likelihood, as (observations, `which`).

        Each prior of a penalty counts as one more observation.
        """
        middle, _, grid = self.model._evaluate(self.values(point), False, grid)

        def slope(step: Floats) -> Floats | None:
            try:
                moved = self.model._evaluate(self.values(point + step), False, grid).llf_obs
            except ParameterError:
                return None
            return (moved - middle) / step.sum()

        columns = []
        for step in np.eye(len(point))[which] * _SCORE_STEP:
            ahead = slope(step)
            sides = [ahead, slope(-step) if central or ahead is None else None]
            usable = [side for side in sides if side is not None]
            if not usable:
                raise ParameterError(
                    f"The likelihood has no value on either side of {self.names[step.argmax()]}, "
                    "so the observations have no scores. Use cov_type='hessian'."
                )
            columns.append(np.mean(usable, axis=0))
        priors: Any = self.pull(point).rows @ self.jacobian(point)[:, which] if self.penalty else []
        return np.vstack([np.array(columns).T, *priors])

    def hessian(self, position: Position, grid: Any) -> Floats:
        """Minus the Hessian by the active parameters, from differences of the exact gradient.

        The steps are a small share of a standard error along each principal axis of the
        search's own curvature, so a narrow ridge is resolved as well as its flanks.
        """
        point, active, _, curvature = position
        assert curvature is not None
        sizes, axes = np.linalg.eigh(curvature[np.ix_(active, active)])
        lengths = self.region.hessian_step / np.sqrt(np.maximum(sizes, 1.0))
        gradient = self.evaluate(point, grid)[1]
        changes = []
        steps = np.zeros((len(sizes), len(point)))
        steps[:, active] = (axes * lengths).T
        if grid is not None and _WORTH_A_THREAD[0] < self._seconds < _WORTH_A_THREAD[1]:
            side_by_side(lambda step: self.evaluate(point + step, grid), list(steps))
        for step in steps:
            sign = 1 if np.isfinite(self.evaluate(point + step, grid)[0]) else -1
            changes.append(sign * (gradient - self.evaluate(point + sign * step, grid)[1])[active])
        measured = np.array(changes) @ axes / lengths[:, None]
        # Of the two estimates of each entry, the one from the shorter step has the smaller bias.
        shorter = np.tril(measured) + np.tril(measured, -1).T
        return axes @ shorter @ axes.T

    def ascend(
        self, position: Position, grid: Any, tolerance: float, budget: int = 100
    ) -> Position:
        """Climb from `position` within the limits."""
        point, active, _, curvature = position
        active = active & self.free
        llf, gradient = self.evaluate(point, grid)
        if not np.isfinite(llf) or not self.free.any():
            return Position(point, active, llf, curvature)
        if curvature is None:
            curvature = np.eye(len(point))
            # The search's allowance may have run out just now.
            with contextlib.suppress(ParameterError):
                scores = self.scores(point, self.free, grid, central=False)
                outer = positive_definite(scores.T @ scores, _FLATTEST)
                curvature[np.ix_(self.free, self.free)] = outer
        curvature = curvature.copy()
        for _ in range(2 * len(point)):
            if active.any():
                block = np.ix_(active, active)
                bent = positive_definite(curvature[block], LEAST_CURVATURE)
                start = Iterate(point[active], llf, gradient[active], bent)
                box = self.lower[active], self.upper[active]
                best = climb(self._restricted(point, active, grid), start, tolerance, budget, box)
                point = point.copy()
                point[active] = best.point
                curvature[block] = best.curvature
            crossed = active & ((point < self.lower) | (point > self.upper))
            if crossed.any():
                point = self._pinned(point, active, crossed, curvature)
                active = active & ~crossed
            llf, gradient = self.evaluate(point, grid)
            if not np.isfinite(llf):
                break
            if not crossed.any():
                inward = np.where(point >= self.upper, -gradient, gradient)
                worthwhile = inward > np.sqrt(2 * tolerance * curvature.diagonal())
                released = self.free & ~active & worthwhile
                if not released.any():
                    break
                active = active | released
        return Position(point, active, llf, curvature)

    def _restricted(self, point: Floats, active: Flags, grid: Any) -> Any:
        def objective(moved: Floats) -> tuple[float, Floats]:
            whole = point.copy()
            whole[active] = moved
            llf, gradient = self.evaluate(whole, grid)
            return llf, gradient[active]

        return objective

    def _pinned(self, point: Floats, active: Flags, crossed: Flags, curvature: Floats) -> Floats:
        """Move the `crossed` parameters back to their limits, and the others along the ridge."""
        inside = point.clip(self.lower, self.upper)
        rest = active & ~crossed
        pull = curvature[np.ix_(rest, crossed)] @ (inside - point)[crossed]
        shift = np.linalg.solve(positive_definite(curvature[np.ix_(rest, rest)], 1.0), pull)
        inside[rest] -= shift.clip(-1.0, 1.0)
        return inside.clip(self.lower, self.upper)

    def best_of(self, positions: Iterable[Position]) -> Position:
        """The highest of `positions`."""
        best = max(positions, key=lambda position: position.llf)
        if not np.isfinite(best.llf):
            # The model's own error says why, if it has one.
            self.model._evaluate(self.values(best.point), False, None)
            raise ParameterError(
                f"The data are impossible at the start values {self.values(best.point)}."
            )
        return best
