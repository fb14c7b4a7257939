"""Finish a search, and measure the uncertainty of where it ended."""

import math
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Values
from jumpest.estimation._findings import Code, Finding
from jumpest.estimation._inference import MAX_INFORMATIVE_ERROR
from jumpest.estimation.search._optimiser import make_positive_definite
from jumpest.estimation.search._problem import Problem, SearchState
from jumpest.estimation.search._space import L, Side

# A direction that does not curve downward gets a standard error of 20 units, far beyond
# `MAX_INFORMATIVE_ERROR`.
_FLAT_CURVATURE = 1 / 20**2
# A further gain below this moves no estimate by more than a tenth of its standard error.
CONVERGED_GAIN = 5e-3
# Polishing has at most this many rounds, each of which ascends and then measures the Hessian.
_ROUNDS = 4
# A round ascends to within this gain, which leaves room for the error of the ascent's curvature.
POLISH_TOLERANCE = 1e-3
# A direction curves upward if a step of this many units along it should gain `CONVERGED_GAIN`.
_MAX_SADDLE_STEP = 0.3
# These multiples of the step that should gain that much are tried, for as long as they gain.
_SADDLE_MULTIPLES = 1, 2, 4
# The finding for a parameter at each of its limits.
LIMIT_CODES = {Side.LOWER: Code.LOWER_LIMIT, Side.UPPER: Code.UPPER_LIMIT}


class Optimum(NamedTuple, Generic[L]):
    """The end of a search.

    `information` is minus the Hessian by the active parameters, at the `accuracy` of the last
    steps. `gain` is the further log-likelihood that a Newton step expects.
    """

    problem: Problem[L]
    position: SearchState
    information: Floats
    accuracy: Hashable
    gain: float

    @property
    def values(self) -> Values:
        """The parameters."""
        return self.problem.values(self.position.point)

    @property
    def inverse_information(self) -> Floats:
        """The inverse of `information`, as a covariance of the parameters."""
        jacobian = self.problem.jacobian(self.position.point)[:, self.position.active]
        return jacobian @ _inverse(self.information) @ jacobian.T

    @property
    def binding_limits(self) -> dict[str, Side]:
        """The quantities that are pinned, each with its limit."""
        problem = self.problem
        point = self.position.point
        return {
            problem.names[index]: Side.UPPER if point[index] >= problem.upper[index] else Side.LOWER
            for index in np.flatnonzero(problem.free & ~self.position.active)
        }


def abandoned_optimum(problem: Problem[L], position: SearchState, accuracy: Hashable) -> Optimum[L]:
    """Where a search gave up. It has no information, so every parameter counts as unidentified."""
    active = int(position.active.sum())
    return Optimum(problem, position, np.zeros((active, active)), accuracy, math.inf)


def refine_optimum(
    problem: Problem[L],
    position: SearchState,
    accuracy_at: Callable[[Values], Hashable] | None = None,
) -> Optimum[L]:
    """Ascend at the accuracy that `accuracy_at` gives until the true Hessian confirms a maximum."""
    for rounds_left in reversed(range(_ROUNDS)):
        accuracy = accuracy_at and accuracy_at(problem.values(position.point))
        start = position
        position = problem.best_of([problem.ascend(position, accuracy, POLISH_TOLERANCE)])
        point, active, _, curvature = position
        if curvature is None or not active.any():
            return Optimum(problem, position, np.zeros((0, 0)), accuracy, 0.0)
        information = problem.information(position, accuracy)
        curvature[np.ix_(active, active)] = _definite(information)
        optimum = Optimum(problem, position, information, accuracy, gain=0.0)
        step, gain = newton_step(optimum)
        if rounds_left and (higher := _beyond_saddle(optimum)) is not None:
            position = higher
        # If the point has moved by a unit or more, the accuracy is chosen again.
        elif gain < CONVERGED_GAIN and np.abs(point - start.point).max() < 1.0:
            break
    return with_last_step(optimum._replace(gain=gain), step)


def _beyond_saddle(optimum: Optimum[L]) -> SearchState | None:
    """A higher point along a direction that curves upward, if there is one.

    An ascent can stop at a saddle between two maxima, where the Hessian gives no standard errors.
    """
    problem, position, information, accuracy, _ = optimum
    eigenvalues, axes = np.linalg.eigh(information)
    # By the Hessian, a step of the length t gains -eigenvalue t² / 2.
    if not -eigenvalues[0] * _MAX_SADDLE_STEP**2 / 2 > CONVERGED_GAIN:
        return None
    step = np.zeros_like(position.point)
    step[position.active] = axes[:, 0] * math.sqrt(-2 * CONVERGED_GAIN / eigenvalues[0])
    best = position
    for sign in 1, -1:
        for multiple in _SADDLE_MULTIPLES:
            point = (position.point + sign * multiple * step).clip(problem.lower, problem.upper)
            llf = problem.llf(point, accuracy)
            if not llf > best.llf:
                break
            best = position._replace(point=point, llf=llf)
    return best if best.llf > position.llf + POLISH_TOLERANCE else None


def _definite(information: Floats) -> Floats:
    return make_positive_definite(information, 1 / MAX_INFORMATIVE_ERROR**2)


def newton_step(optimum: Optimum[L]) -> tuple[Floats, float]:
    """The step from where a search stands, and the gain that it expects."""
    problem, position, information, accuracy, _ = optimum
    return problem.newton_step(position, _definite(information), accuracy)


def with_last_step(optimum: Optimum[L], step: Floats) -> Optimum[L]:
    """Take a last Newton `step`. It is too short to change the Hessian, and needs no gradient."""
    problem, position, _, accuracy, gain = optimum
    closer = (position.point + step).clip(problem.lower, problem.upper)
    if gain < CONVERGED_GAIN and (higher := problem.llf(closer, accuracy)) > position.llf:
        return optimum._replace(position=position._replace(point=closer, llf=higher))
    return optimum


def covariance_from_scores(
    cov_type: str, inverse_information: Floats, outer: Floats, invert: Callable[[Floats], Floats]
) -> Floats:
    """The "opg" covariance, or else the sandwich, from the `outer` product of the scores."""
    if cov_type == "opg":
        return invert(outer)
    return inverse_information @ outer @ inverse_information


def convergence_findings(gain: float) -> list[Finding]:
    """A finding if a Newton step expects a `gain` in log-likelihood that matters."""
    if gain >= CONVERGED_GAIN:
        message = (
            f"The search did not converge: the log-likelihood could rise by about {gain:.2g} more. "
            "Fit again with start_params=result.params, or fix some parameters."
        )
        return [Finding(Code.UNFINISHED, message)]
    return []


def covariance(optimum: Optimum[L], cov_type: str) -> tuple[Floats, list[Finding]]:
    """The covariance of the estimates, and what is doubtful about them."""
    problem = optimum.problem
    point = optimum.position.point
    active = optimum.position.active
    of_coordinates = _inverse(optimum.information)
    if cov_type != "hessian" and active.any():
        scores = problem.scores(point, active, optimum.accuracy, central=True)
        # A flat direction keeps the large variance that the Hessian gives it.
        flat_part = _inverse(optimum.information, only_flat=True)
        curved_part = of_coordinates - flat_part
        outer = scores.T @ scores
        of_coordinates = flat_part + covariance_from_scores(cov_type, curved_part, outer, _inverse)
    replaced = np.not_equal(problem.names, problem.model_names)
    jacobian = problem.jacobian(point)[:, active] * (active | replaced)[:, None]
    of_parameters = jacobian @ of_coordinates @ jacobian.T

    findings = convergence_findings(optimum.gain)
    for name, side in optimum.binding_limits.items():
        value = problem.searched(point)[name]
        message = (
            f"{name} stopped at the {side} limit of the search, {value:.4g}. "
            "It has no standard error, and the others are conditional on it. "
            f"{problem.region.advice.get((name, side), '')}"
        )
        findings.append(Finding(LIMIT_CODES[side], message.strip()))
    flat = np.zeros(len(point), dtype=bool)
    flat[active] = of_coordinates.diagonal() > MAX_INFORMATIVE_ERROR**2
    # A parameter that was replaced is positive, so its relative standard error is tested.
    sizes = np.array(list(optimum.values.values()))
    flat = np.where(replaced, of_parameters.diagonal() > (MAX_INFORMATIVE_ERROR * sizes) ** 2, flat)
    if unidentified := tuple(np.array(problem.model_names)[flat].tolist()):
        message = (
            f"The likelihood is nearly flat in {', '.join(unidentified)}, which the data leave "
            "unidentified, with no standard error. Use fixed=, use more data, or choose a "
            "simpler model."
        )
        findings.append(Finding(Code.FLAT, message, unidentified))
    return (of_parameters + of_parameters.T) / 2, findings


def _inverse(information: Floats, only_flat: bool = False) -> Floats:
    """The inverse, with a huge variance in any direction that does not curve downward."""
    eigenvalues, axes = np.linalg.eigh(information)
    variances = 1 / np.maximum(eigenvalues, _FLAT_CURVATURE)
    if only_flat:
        variances *= variances > MAX_INFORMATIVE_ERROR**2
    return (axes * variances) @ axes.T
