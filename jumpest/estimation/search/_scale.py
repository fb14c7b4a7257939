"""The search for a model whose scale has coefficients. It wraps the model's own search.

That search fits the standardised returns at preliminary coefficients, with all its starts and
checks. An ascent in all the parameters together then reaches the joint maximum. The coefficients
are nearly orthogonal to the other parameters, so those barely move, and their block of the Hessian
is kept. If they do move, the whole Hessian is measured again, or the model's search is repeated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from jumpest._core._declarations import Parameter
from jumpest._core._typing import Floats, Values
from jumpest.estimation._findings import Code, Finding, with_code
from jumpest.estimation._penalty import Penalty
from jumpest.estimation.search._optimum import (
    CONVERGED_GAIN,
    POLISH_TOLERANCE,
    Optimum,
    covariance,
    newton_step,
    refine_optimum,
    with_last_step,
)
from jumpest.estimation.search._problem import Problem, SearchState
from jumpest.estimation.search._refit import Refit
from jumpest.estimation.search._space import Region, SearchSpace
from jumpest.estimation.search._strategy import Estimate, Strategy
from jumpest.filters.core._scaled import ScaledFilter

JointOptimum = Optimum[ScaledFilter]

# The Fisher information about the log of the scale in one return. A normal law has 2.
_INFORMATION_PER_PERIOD = 1.6
# The Hessian by the other parameters is kept if they move by less, in standard errors.
_MAX_SHIFT = 0.3
# The model's own checks stand if the joint ascent gains less. Otherwise its search is repeated, up
# to this many times in all.
_MAX_GAIN = 20.0
_MAX_ROUNDS = 3


@dataclass(frozen=True, kw_only=True)
class ScaleSearch:
    """The search for the scale's `parameters` together with those of a model.

    Attributes
    ----------
    design
        The derivative of the log of the scale by each of them, as (periods, parameters).
    preliminary
        Their first values.
    search_at
        The model's own search, on the returns that some values of them standardise.
    """

    parameters: tuple[Parameter, ...]
    design: Floats
    preliminary: Values
    search_at: Callable[[Values], Strategy]

    def estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        coefficients, held = self._start(fixed, start)
        own_start = None if start is None else self._of_model(start) or None
        for _ in range(_MAX_ROUNDS):
            own = self.search_at(coefficients).estimate(self._of_model(fixed), own_start, cov_type)
            is_unusable = own.optimum is None or own.optimum.gain == np.inf
            if is_unusable or with_code(own.findings, Code.UNBOUNDED) or held == coefficients:
                return _with_held_coefficients(own, coefficients)
            assert own.optimum is not None
            joint = self._maximise_jointly(own.optimum, coefficients, held)
            coefficients = {name: joint.values[name] for name in coefficients}
            if self._checks_stand(own.optimum, joint):
                break
            own_start = self._of_model(joint.values)
        matrix, findings = covariance(joint, cov_type)
        findings = self._further_findings(findings, own.findings) + own.findings
        return Estimate(joint.values, matrix, findings, own.top_state)

    def refit(self, fixed: Values, own: Callable[[Values], Refit]) -> Refit:
        """The model's `own` refit, on the preliminary standardised returns, in all parameters."""
        _, held = self._start(fixed, None)
        inner = own(self._of_model(fixed))
        return inner._replace(problem=self._joint_problem(inner.problem, self.preliminary, held))

    def _start(self, fixed: Values, start: Values | None) -> tuple[Values, Values]:
        """The first values of all the coefficients, and those of them that are held."""
        # No period tells of an event that has yet to occur.
        seen = [p.name for p, x in zip(self.parameters, self.design.T, strict=True) if x.any()]
        free = [name for name in seen if name not in fixed]
        given = {name: value for name, value in (start or {}).items() if name in free} | fixed
        coefficients = {name: given.get(name, first) for name, first in self.preliminary.items()}
        held = {name: value for name, value in coefficients.items() if name not in free}
        return coefficients, held

    def _joint_problem(
        self, inner: Problem[Any], coefficients: Values, held: Values
    ) -> Problem[ScaledFilter]:
        """The model's own problem, which is `inner` at these `coefficients`, with them as well."""
        # The constant part of the Jacobian is left out, so the two objectives start equal.
        likelihood = ScaledFilter(inner.likelihood, 0.0, self.design, coefficients)
        parameters = inner.space.parameters + self.parameters
        space = SearchSpace(likelihood, parameters, self._joint_region(inner.region))
        return Problem(space, inner.fixed | held)

    def _of_model(self, values: Values) -> Values:
        return {name: value for name, value in values.items() if name not in self.preliminary}

    def _maximise_jointly(
        self, inner: Optimum[Any], coefficients: Values, held: Values
    ) -> JointOptimum:
        """Ascend from the model's own maximum, which is `inner`, at these `coefficients`."""
        problem = self._joint_problem(inner.problem, coefficients, held)
        count = len(inner.position.point)
        point = np.append(inner.position.point, np.array(list(coefficients.values())) / self._units)
        active = np.append(inner.position.active, problem.free[count:])
        inner_curvature = inner.position.curvature
        curvature = linalg.block_diag(
            np.eye(count) if inner_curvature is None else inner_curvature,
            self._expected_information(is_penalised=problem.region.penalty is not None),
        )
        start = SearchState(point, active, curvature=curvature)
        end = problem.best_of([problem.ascend(start, inner.accuracy, POLISH_TOLERANCE)])

        shift = (end.point - point)[:count][inner.position.active]
        is_near = abs(shift @ inner.information @ shift) < _MAX_SHIFT**2
        if is_near and np.array_equal(end.active, active):
            information = _bordered(inner.information, problem, end, inner.accuracy, count)
            optimum = Optimum(problem, end, information, inner.accuracy, gain=0.0)
            step, gain = newton_step(optimum)
            if gain < CONVERGED_GAIN:
                return with_last_step(optimum._replace(gain=gain), step)
        return refine_optimum(problem, end, lambda _: inner.accuracy)

    @property
    def _units(self) -> Floats:
        """For each coefficient, the change that multiplies some period's scale by e."""
        largest = np.abs(self.design).max(axis=0)
        return 1 / np.where(largest > 0, largest, 1.0)

    def _expected_information(self, is_penalised: bool) -> Floats:
        design = self.design * self._units
        information = _INFORMATION_PER_PERIOD * design.T @ design
        if not is_penalised:
            return information
        deviations = [parameter.prior.second for parameter in self.parameters if parameter.prior]
        return information + np.diag((self._units / deviations) ** 2)

    def _joint_region(self, region: Region) -> Region:
        """The model's `region` with the coefficients, whose priors join any penalty."""
        units = dict(zip(self.preliminary, self._units.tolist(), strict=True))
        region = region.extended(scales=units)
        if (maps := region.substitution) is not None:
            substitution = maps._replace(
                from_parameters=self._passing_coefficients(maps.from_parameters),
                to_parameters=self._passing_coefficients(maps.to_parameters),
            )
            region = region.extended(substitution=substitution)
        if (penalty := region.penalty) is not None:
            quantities = penalty.quantities | {p.name: p for p in self.parameters}
            to_quantities = self._passing_coefficients(penalty.to_quantities)
            region = region.extended(penalty=Penalty(quantities, to_quantities))
        return region

    def _passing_coefficients(self, of_model: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return lambda values: values | of_model(self._of_model(values))

    def _checks_stand(self, inner: Optimum[Any], joint: JointOptimum) -> bool:
        """Whether the findings at the model's `inner` maximum describe the `joint` one too."""
        gain = joint.position.llf - inner.position.llf
        return joint.binding_limits == inner.binding_limits and gain < _MAX_GAIN

    def _further_findings(self, joint: list[Finding], own: list[Finding]) -> list[Finding]:
        """Those of the `joint` findings that the model's `own` search could not make."""
        further = [] if with_code(own, Code.UNFINISHED) else with_code(joint, Code.UNFINISHED)
        return further + [f for f in joint if self.preliminary.keys() & set(f.invalid_errors)]


def _with_held_coefficients(own: Estimate, coefficients: Values) -> Estimate:
    """The model's `own` estimate, with `coefficients` that have no standard errors."""
    matrix = np.pad(own.covariance, (0, len(coefficients)))
    return Estimate(own.values | coefficients, matrix, own.findings, own.top_state)


def _bordered(
    block: Floats, problem: Problem[ScaledFilter], at: SearchState, accuracy: Any, count: int
) -> Floats:
    """Minus the Hessian by the active parameters, given its `block` for the first `count`."""
    assert at.curvature is not None
    accuracy = problem.held_accuracy(at, accuracy)
    _, gradient = problem.evaluate(at.point, accuracy)
    columns = []
    for position in count + np.flatnonzero(at.active[count:]):
        length = problem.region.hessian_step / np.sqrt(max(at.curvature[position, position], 1.0))
        _, moved = problem.evaluate(at.point + length * np.eye(len(at.point))[position], accuracy)
        columns.append((gradient - moved)[at.active] / length)
    border, corner = np.split(np.transpose(columns), [len(block)])
    return np.block([[block, border], [border.T, (corner + corner.T) / 2]])
