"""Find the member of a family that has given coefficients, by Newton's method on their logs.

Most coefficients are products of powers of the parameters, as kappa theta is. Their logs are then
linear in the logs of the parameters, so the first step is exact. Dual numbers give the Jacobian.
"""

from collections.abc import Callable, Sequence

import numpy as np

from jumpest._core._dual import Dual, value_of
from jumpest._core._typing import Floats, Values
from jumpest.processes._record import Numeric, ParameterSet, R_co

_MAX_STEPS = 12
# A relative error or a step below this is rounding.
_NEGLIGIBLE = 1e-13
# A direction that moves the coefficients by less than this share of the strongest is redundant.
_MIN_SINGULAR_VALUE = 1e-12


def match_coefficients(
    parameters: ParameterSet[R_co],
    coefficients: Callable[[R_co, Sequence[Numeric]], list[Numeric]],
    wanted: Floats,
    guess: Values,
    extra_unknowns: int,
) -> tuple[R_co, Floats] | None:
    """The record and the extra unknowns at which the steps end, or None if they do not.

    They end where the `coefficients` are those `wanted`, or can come no nearer. They start from the
    record's values, with those of `guess` in their place, and from extra unknowns of 0.
    """
    values = parameters.values() | guess
    # A parameter at an end of its domain stays there.
    domains = {
        name: parameter.domain
        for name, parameter in parameters.declarations().items()
        if parameter.domain.slope(values[name]) > 0
    }
    extra_names = [f"extra {index}" for index in range(extra_unknowns)]
    columns = {name: column for column, name in enumerate([*domains, *extra_names])}
    extras = np.zeros(extra_unknowns)
    for _ in range(_MAX_STEPS):
        duals = {
            name: Dual(values[name], {name: domain.slope(values[name])})
            for name, domain in domains.items()
        }
        dual_extras = [Dual(x, {name: 1.0}) for name, x in zip(extra_names, extras, strict=True)]
        numbers = coefficients(parameters.replace_unchecked(values | duals), dual_extras)
        steps = _newton_step(numbers, wanted, columns)
        for (name, domain), step in zip(domains.items(), steps.tolist(), strict=False):
            if step:
                point = domain.to_unconstrained(values[name])
                values[name] = domain.from_unconstrained(point + step)
        extras = extras + steps[len(domains) :]
        record = parameters.replace(values)
        errors = np.abs(coefficients(record, extras.tolist()) - wanted)
        if not steps.any() or (errors <= _NEGLIGIBLE * np.abs(wanted)).all():
            return record, extras
    return None


def _newton_step(numbers: list[Numeric], wanted: Floats, columns: dict[str, int]) -> Floats:
    """The least-squares step. A number that has the wrong sign, or is 0, is not taken in logs."""
    jacobian = np.zeros((len(numbers), len(columns)))
    for row, number in enumerate(numbers):
        if isinstance(number, Dual):
            for name, slope in number.slopes.items():
                jacobian[row, columns[name]] = slope
    current = np.array([value_of(number) for number in numbers], float)
    in_logs = current * wanted > 0
    scale = np.where(in_logs, current, np.maximum(np.abs(current), np.abs(wanted)))
    scale[scale == 0] = 1.0
    shortfall = (wanted - current) / scale
    shortfall[in_logs] = np.log(wanted[in_logs] / current[in_logs])
    jacobian /= scale[:, None]
    if not np.isfinite(jacobian.sum() + shortfall.sum()):
        raise FloatingPointError("A coefficient or its slope is not finite.")
    steps = np.linalg.lstsq(jacobian, shortfall, rcond=_MIN_SINGULAR_VALUE)[0]
    return np.where(np.abs(steps) > _NEGLIGIBLE, steps, 0.0)
