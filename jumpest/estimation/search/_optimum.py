"""Finish a search, and measure the uncertainty of where it ended."""

import math
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Values
from jumpest.estimation._findings import Code, Finding
from jumpest.estimation._inference import VAGUEST
from jumpest.estimation.search._optimiser import positive_definite
from jumpest.estimation.search._problem import Position, Problem
from jumpest.estimation.search._space import L, Side

# A direction that does not curve downward gets a standard error of 20 units, far beyond `VAGUEST`.
_FLAT = 1 / 20**2
# A further gain below this moves no estimate by more than a tenth of its standard error.
_CONVERGED = 5e-3
# Each round climbs to within this gain, which leaves room for the error of the climb's curvature.
_ROUNDS = 4
_TOLERANCE = 1e-3


class Optimum(NamedTuple, Generic[L]):
    """The end of a search.

    `information` is minus the Hessian by the active parameters, at the `accuracy` of the last
    steps. `gain` is the further log-likelihood that a Newton step expects.
    """

    problem: Problem[L]
    position: Position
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
    def limits_met(self) -> dict[str, Side]:
        """The quantities that are pinned, each with its limit."""
        problem = self.problem
        point = self.position.point
        return {
            problem.names[at]: Side.UPPER if point[at] >= problem.upper[at] else Side.LOWER
            for at in np.flatnonzero(problem.free & ~self.position.active)
        }


def unresolved_optimum(problem: Problem[L], position: Position, accuracy: Hashable) -> Optimum[L]:
    """Where a search gave up. It has no information, so every parameter counts as unidentified."""
    active = int(position.active.sum())
    return Optimum(problem, position, np.zeros((active, active)), accuracy, math.inf)


def polish(
    problem: Problem[L], position: Position, accuracy_at: Callable[[Values], Hashable] | None = None
) -> Optimum[L]:
    """Ascend at the accuracy that `accuracy_at` gives until the true Hessian confirms a maximum."""
    for _ in range(_ROUNDS):
        accuracy = accuracy_at and accuracy_at(problem.values(position.point))
        start = position
        position = problem.best_of([problem.ascend(position, accuracy, _TOLERANCE)])
        point, active, llf, curvature = position
        if curvature is None or not active.any():
            return Optimum(problem, position, np.zeros((0, 0)), accuracy, 0.0)
        information = problem.information(position, accuracy)
        curvature[np.ix_(active, active)] = usable = positive_definite(information, 1 / VAGUEST**2)
        gradient = problem.evaluate(point, accuracy)[1][active]
        step = np.zeros_like(point)
        step[active] = np.linalg.solve(usable, gradient)
        gain = float(gradient @ step[active]) / 2
        # After a long way the accuracy may no longer suit.
        if gain < _CONVERGED and np.abs(point - start.point).max() < 1.0:
            break
    # A last Newton step is too short to change the Hessian, and needs no gradient.
    closer = (point + step).clip(problem.lower, problem.upper)
    if gain < _CONVERGED and (higher := problem.llf(closer, accuracy)) > llf:
        position = position._replace(point=closer, llf=higher)
    return Optimum(problem, position, information, accuracy, gain)


def covariance(optimum: Optimum[L], cov_type: str) -> tuple[Floats, list[Finding]]:
    """The covariance of the estimates, and what is doubtful about them."""
    problem, (point, active, *_), information, accuracy, gain = optimum
    on_line = _inverse(information)
    if cov_type != "hessian" and active.any():
        scores = problem.scores(point, active, accuracy, central=True)
        loose = _inverse(information, only_flat=True)
        outer = scores.T @ scores
        # Where the likelihood is flat, the outer product cannot make it otherwise.
        firm = on_line - loose
        on_line = loose + (_inverse(outer) if cov_type == "opg" else firm @ outer @ firm)
    replaced = np.not_equal(problem.names, problem.model_names)
    jacobian = problem.jacobian(point)[:, active] * (active | replaced)[:, None]
    whole = jacobian @ on_line @ jacobian.T

    findings = []
    if gain >= _CONVERGED:
        message = (
            f"The search did not converge: the log-likelihood could rise by about {gain:.2g} more. "
            "Fit again with start_params=result.params, or fix some parameters."
        )
        findings.append(Finding(Code.UNFINISHED, message))
    for name, side in optimum.limits_met.items():
        value = problem.searched(point)[name]
        message = (
            f"{name} stopped at the {side} limit of the search, {value:.4g}. "
            "It has no standard error, and the others are conditional on it. "
            f"{problem.region.advice.get((name, side), '')}"
        )
        findings.append(Finding(LIMIT_CODES[side], message.strip()))
    flat = np.zeros(len(point), dtype=bool)
    flat[active] = on_line.diagonal() > VAGUEST**2
    # A parameter that was replaced is positive, and is judged by its own logarithm.
    sizes = np.array(list(optimum.values.values()))
    flat = np.where(replaced, whole.diagonal() > (VAGUEST * sizes) ** 2, flat)
    if vague := tuple(np.array(problem.model_names)[flat].tolist()):
        message = (
            f"The likelihood is nearly flat in {', '.join(vague)}, which the data leave "
            "unidentified, with no standard error. Use fixed=, use more data, or choose a "
            "simpler model."
        )
        findings.append(Finding(Code.FLAT, message, vague))
    return (whole + whole.T) / 2, findings


LIMIT_CODES = {Side.LOWER: Code.LOWER_LIMIT, Side.UPPER: Code.UPPER_LIMIT}


def _inverse(information: Floats, only_flat: bool = False) -> Floats:
    """The inverse, with a huge variance in any direction that does not curve downward."""
    sizes, axes = np.linalg.eigh(information)
    variances = 1 / np.maximum(sizes, _FLAT)
    if only_flat:
        variances *= variances > VAGUEST**2
    return (axes * variances) @ axes.T
