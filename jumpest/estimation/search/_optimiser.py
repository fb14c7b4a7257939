"""Climb a smooth function of a few variables in as few evaluations as possible.

SciPy's trust-region method takes the steps. Its curvature is a BFGS estimate that the
caller seeds and may hand on to the next climb. The trust region matters beyond speed:
a line search may leap to rates at which one evaluation takes seconds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jumpest._core._scipy import optimize
from jumpest._core._typing import Floats

Objective = Callable[[Floats], tuple[float, Floats]]

# A floor that only keeps the curvature invertible.
MIN_CURVATURE = 1e-6
# A first step may double a rate, and none may multiply it by more than 4.5.
_TRUST_REGION_OPTIONS = {"initial_trust_radius": 0.7, "max_trust_radius": 1.5, "gtol": 0}
# Each failure quarters the radius, so after six the steps are too short to gain anything.
_MAX_FAILURES = 6
# A step that gains less than this share of the tolerance fails too. Such steps creep toward a
# point at which the likelihood's numerical choices change, and alternate with steps beyond it.
_NEGLIGIBLE_SHARE = 0.01
# Powell's choice: an update keeps at least this share of the curvature along its step.
_DAMPING = 0.2


class Iterate(NamedTuple):
    """The best point of a climb. `curvature` estimates minus the Hessian there."""

    point: Floats
    value: float
    gradient: Floats
    curvature: Floats

    @property
    def gain(self) -> float:
        """How much higher a Newton step expects to get."""
        return float(self.gradient @ np.linalg.solve(self.curvature, self.gradient)) / 2


def make_positive_definite(matrix: Floats, floor: float) -> Floats:
    """`matrix` with each eigenvalue replaced by its size, or by `floor` if that is larger."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    sizes = np.abs(values)
    return (vectors * np.maximum(sizes, max(floor, 1e-12 * sizes.max(initial=0.0)))) @ vectors.T


def trust_region_maximise(
    objective: Objective,
    start: Iterate,
    tolerance: float,
    max_iterations: int,
    box: tuple[Floats, Floats],
    should_stop: Callable[[Floats, float], bool] | None = None,
) -> Iterate:
    """Maximise from `start`, until the predicted gain is below `tolerance` or iterations run out.

    `objective` gives a value and its gradient. A value of minus infinity marks a point
    as impossible. The climb also ends as soon as it has left the `box` of lower and upper
    limits, or when step after step fails to gain. After any other step, `should_stop` is
    asked, with the best point and its value.
    """
    best = start
    failures = 0
    seen = {start.point.tobytes(): (start.value, start.gradient)}

    def negated_objective(point: Floats) -> tuple[float, Floats]:
        nonlocal best, failures
        if point.tobytes() not in seen:
            value, gradient = objective(point)
            has_gained = value > best.value + _NEGLIGIBLE_SHARE * tolerance
            failures = 0 if has_gained else failures + 1
            if np.isfinite(value) and np.isfinite(gradient).all():
                curvature = _damped_bfgs_update(
                    best.curvature, point - best.point, best.gradient - gradient
                )
                higher = Iterate(point.copy(), value, gradient, curvature)
                best = higher if value > best.value else best._replace(curvature=curvature)
            else:
                value = -np.inf
                gradient = np.zeros_like(point)
            seen[point.tobytes()] = value, gradient
        value, gradient = seen[point.tobytes()]
        return -value, -gradient

    def curvature_at(point: Floats) -> Floats:
        negated_objective(point)
        return best.curvature

    def stop_when_done(_: Floats) -> None:
        outside = (best.point < box[0]).any() or (best.point > box[1]).any()
        if best.gain < tolerance or outside or failures >= _MAX_FAILURES:
            raise StopIteration
        if should_stop and should_stop(best.point, best.value):
            raise StopIteration

    if start.gain >= tolerance:
        optimize.minimize(
            negated_objective, start.point, jac=True, hess=curvature_at, method="trust-exact",
            callback=stop_when_done, options=_TRUST_REGION_OPTIONS | {"maxiter": max_iterations},
        )  # fmt: skip
    return best


def _damped_bfgs_update(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = curvature @ step
    assumed = step @ expected
    observed_curvature = step @ change
    if not assumed > 0:
        return curvature
    if observed_curvature < _DAMPING * assumed:
        blend = (1 - _DAMPING) * assumed / (assumed - observed_curvature)
        change = blend * change + (1 - blend) * expected
    kept = curvature - np.outer(expected, expected) / assumed
    return make_positive_definite(kept + np.outer(change, change) / (step @ change), MIN_CURVATURE)
