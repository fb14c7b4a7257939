"""Maximise a network's likelihood by Newton's method, within limits.

A mass of 0 is a common estimate, and a limit that the search must reach exactly. So each step
maximises the quadratic model within the limits and a trust region, which is bounded least squares.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from jumpest._core._scipy import optimize
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.estimation.search._optimiser import make_positive_definite
from jumpest.estimation.search.network._network import Derivatives, NetworkLikelihood

# The least curvature of coordinates that are scaled to a curvature near 1.
_MIN_CURVATURE = 1e-9
# An ascent ends after this many steps, or after this many in a row that were rejected.
_MAX_STEPS = 100
_MAX_FAILURES = 12


class Bounds(NamedTuple):
    """The limits of each coordinate, and its longest step.

    `fixed_excitations` are those held above 0, by position. Their masses follow their decays.
    """

    lower: Floats
    upper: Floats
    longest_step: Floats
    fixed_excitations: dict[int, float]


class Maximum(NamedTuple):
    """The end of an ascent. `gain` is the log-likelihood that a further step expects."""

    point: Floats
    llf: float
    gain: float


def with_fixed_excitations(likelihood: NetworkLikelihood, bounds: Bounds, point: Floats) -> Floats:
    """`point`, with the masses of held excitations at excitation / decay."""
    point = point.copy()
    layout = likelihood.layout
    for position, excitation in bounds.fixed_excitations.items():
        point[position] = excitation * np.exp(-point[layout.rate[layout.mass == position][0]])
    return point


def constrained_derivatives(
    likelihood: NetworkLikelihood, bounds: Bounds, point: Floats, derivatives: Derivatives
) -> tuple[Derivatives, Floats]:
    """The `derivatives` as those masses follow, and the Jacobian of the point by what is free."""
    constraint_jacobian = np.eye(len(point))
    layout = likelihood.layout
    second_order = np.zeros(len(point))
    if not bounds.fixed_excitations:
        return derivatives, constraint_jacobian
    for position in bounds.fixed_excitations:
        rate = layout.rate[layout.mass == position][0]
        constraint_jacobian[position, rate] = -point[position]
        second_order[rate] += point[position] * derivatives.gradient[position]
    information = constraint_jacobian.T @ derivatives.information @ constraint_jacobian
    outer = constraint_jacobian.T @ derivatives.outer @ constraint_jacobian
    gradient = derivatives.gradient @ constraint_jacobian
    return Derivatives(
        derivatives.llf, gradient, information - np.diag(second_order), outer
    ), constraint_jacobian


def targets_of(likelihood: NetworkLikelihood, free: Flags) -> Ints:
    """The targets whose likelihood depends on any `free` coordinate."""
    return np.flatnonzero(
        [
            free[likelihood.layout.of_target(target)].any()
            for target in range(likelihood.layout.size)
        ]
    )


def newton_ascent(
    likelihood: NetworkLikelihood, bounds: Bounds, point: Floats, free: Flags, tolerance: float
) -> Maximum:
    """Ascend in the `free` coordinates. The likelihood is that of the targets that use them."""
    targets = targets_of(likelihood, free)
    trust_radius = 1.0
    gain = 0.0
    failures = 0
    point = with_fixed_excitations(likelihood, bounds, point)
    derivatives = constrained_derivatives(
        likelihood, bounds, point, likelihood.evaluate(point, targets)
    )[0]
    for _ in range(_MAX_STEPS if np.isfinite(derivatives.llf) else 0):
        step, gain = _bounded_newton_step(derivatives, bounds, point, free, trust_radius)
        if gain < tolerance * trust_radius or failures >= _MAX_FAILURES:
            break
        trial = with_fixed_excitations(
            likelihood, bounds, (point + step).clip(bounds.lower, bounds.upper)
        )
        at_trial = likelihood.evaluate(trial, targets)
        if at_trial.llf > derivatives.llf:
            trust_radius = (
                min(2 * trust_radius, 1.0)
                if at_trial.llf - derivatives.llf > gain / 2
                else trust_radius
            )
            point = trial
            derivatives = constrained_derivatives(likelihood, bounds, trial, at_trial)[0]
            failures = 0
        else:
            trust_radius = trust_radius / 3
            failures += 1
    return Maximum(point, derivatives.llf, gain)


def _bounded_newton_step(
    derivatives: Derivatives, bounds: Bounds, point: Floats, free: Flags, trust_radius: float
) -> tuple[Floats, float]:
    """The step that maximises the quadratic model, and the gain that the model expects."""
    # The decay of a term with no mass has no effect, and a limit holds if the gradient points out.
    binding = ((point <= bounds.lower) & (derivatives.gradient <= 0)) | (
        (point >= bounds.upper) & (derivatives.gradient >= 0)
    )
    scales = np.sqrt(derivatives.outer.diagonal())
    step = np.zeros(len(point))
    # A feature that is 0 at every event only lowers the likelihood, so its mass goes to 0.
    vanishing = free & (scales == 0) & (derivatives.gradient < 0) & ~binding
    step[vanishing] = trust_radius * (bounds.lower - point)[vanishing]
    if (moving := free & ~binding & (scales > 0)).any():
        scales = scales[moving]
        block = np.ix_(moving, moving)
        scaled = derivatives.information[block] / np.outer(scales, scales)
        cholesky = linalg.cholesky(make_positive_definite(scaled, _MIN_CURVATURE))
        scaled_gradient = derivatives.gradient[moving] / scales
        right_side = linalg.solve_triangular(cholesky, scaled_gradient, trans="T")
        # A baseline or a mass may fall to its limit at once, while steps go well.
        low = scales * trust_radius * np.maximum(bounds.lower - point, -bounds.longest_step)[moving]
        high = scales * trust_radius * np.minimum(bounds.upper - point, bounds.longest_step)[moving]
        scaled_step = linalg.solve_triangular(cholesky, right_side)
        if (scaled_step < low).any() or (scaled_step > high).any():
            solution = optimize.lsq_linear(cholesky, right_side, (low, high), "bvls")
            scaled_step = np.where(solution.active_mask < 0, low * (1 + 1e-12), solution.x)
        step[moving] = scaled_step / scales
        return step, float(derivatives.gradient @ step - np.sum((cholesky @ scaled_step) ** 2) / 2)
    return step, float(derivatives.gradient @ step)
