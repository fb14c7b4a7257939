"""What the priors are put on, and how that gives a model's parameters.

The maps use arithmetic alone, so they serve numbers and PyTensor variables alike.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jumpest._core._declarations import DECLARED, Parameter
from jumpest._core._errors import ParameterError
from jumpest.processes._base import Process

# What a model raises at values that it cannot follow. They count as impossible.
EVALUATION_ERRORS = ParameterError, OverflowError, ZeroDivisionError

# Values by name. They may be floats, dual numbers or PyTensor variables.
Numbers = dict[str, Any]
Map = Callable[[Numbers], Numbers]


class Priors(NamedTuple):
    """The `quantities` that carry the priors, with the maps between them and the parameters."""

    quantities: tuple[Parameter, ...]
    to_parameters: Map
    to_quantities: Map

    def extended(self, parameters: tuple[Parameter, ...]) -> "Priors":
        """These priors, and then `parameters` that carry their own."""

        def to_parameters(given: Numbers) -> Numbers:
            return self.to_parameters(given) | {
                extra.name: given[extra.name] for extra in parameters
            }

        return Priors(self.quantities + parameters, to_parameters, self.to_quantities)


def checked_priors(
    priors: object, defaults: Priors, param_names: list[str]
) -> dict[Parameter, object]:
    """Each quantity of a model's `defaults`, with its prior among the user's `priors`, or None."""
    quantities = defaults.quantities
    names = [quantity.name for quantity in quantities]
    if priors is not None and not isinstance(priors, Mapping):
        raise ParameterError(
            f"priors must be a dict from names to PyMC distributions; received {priors!r}."
        )
    given = priors or {}
    unknown = sorted(set(given) - set(names), key=str)
    if unknown:
        hint = " It follows from the others." if unknown[0] in param_names else ""
        raise ParameterError(
            f"There is no prior for {unknown[0]!r}.{hint} The priors are on {names}."
        )
    for quantity in quantities:
        if given.get(quantity.name) is None and quantity.prior is None:
            raise ParameterError(f"{quantity.name} has no default prior. Give it one with priors=.")
    return {quantity: given.get(quantity.name) for quantity in quantities}


def annual_priors(family: Process) -> Priors:
    """Priors on a family's parameters, with a branching ratio and a half-life in place of rates."""
    declared = family._parameter_set.declarations()
    rate = next((name for name in ("decay", "kappa") if name in declared), None)
    is_self_exciting = "excitation" in declared
    replaced = {"excitation": DECLARED["branching_ratio"], rate: DECLARED["half_life_years"]}

    def to_parameters(given: Numbers) -> Numbers:
        values = dict(given)
        if rate:
            values[rate] = math.log(2) / given["half_life_years"]
        if is_self_exciting:
            # The branching ratio is in proportion to the excitation.
            per_unit = family._parameter_set.replace_unchecked(
                values | {"excitation": 1.0}
            )._rate_moments.branching_ratio
            values["excitation"] = given["branching_ratio"] / per_unit
        return {name: values[name] for name in declared}

    def to_quantities(values: Numbers) -> Numbers:
        given = dict(values)
        if rate:
            given["half_life_years"] = math.log(2) / values[rate]
        if is_self_exciting:
            given["branching_ratio"] = family._parameter_set.replace_unchecked(
                values
            )._rate_moments.branching_ratio
        return given

    quantities = tuple(replaced.get(name, parameter) for name, parameter in declared.items())
    return Priors(quantities, to_parameters, to_quantities)
