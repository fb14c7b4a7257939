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
REFUSALS = ParameterError, OverflowError, ZeroDivisionError

Map = Callable[[dict[str, Any]], dict[str, Any]]


class Priors(NamedTuple):
    """`quantities` carry the priors. `natural` gives the parameters, and `located` undoes it."""

    quantities: tuple[Parameter, ...]
    natural: Map
    located: Map

    def extended(self, parameters: tuple[Parameter, ...]) -> "Priors":
        """These priors, and then `parameters` that carry their own."""

        def natural(given: dict[str, Any]) -> dict[str, Any]:
            return self.natural(given) | {own.name: given[own.name] for own in parameters}

        return Priors(self.quantities + parameters, natural, self.located)


def checked_priors(model: Any, priors: object) -> dict[Parameter, Any]:
    """Each quantity of `model`, with its prior among the user's `priors`, or None."""
    quantities = model._estimator.priors().quantities
    names = [quantity.name for quantity in quantities]
    if priors is not None and not isinstance(priors, Mapping):
        raise ParameterError(
            f"priors must be a dict from names to PyMC distributions; received {priors!r}."
        )
    for unknown in sorted(set(priors or ()) - set(names), key=str):
        derived = " It follows from the others." if unknown in model.param_names else ""
        raise ParameterError(
            f"There is no prior for {unknown!r}.{derived} The priors are on {names}."
        )
    found = {quantity: (priors or {}).get(quantity.name) for quantity in quantities}
    for name in (q.name for q, prior in found.items() if prior is None and q.prior is None):
        raise ParameterError(f"{name} has no default prior. Give it one with priors=.")
    return found


def annual_priors(family: Process) -> Priors:
    """Priors on a family's parameters, with a branching ratio and a half-life in place of rates."""
    declared = family._parameter_set.declarations()
    rate = next((name for name in ("decay", "kappa") if name in declared), None)
    exciting = "excitation" in declared
    replaced = {"excitation": DECLARED["branching_ratio"], rate: DECLARED["half_life_years"]}

    def natural(given: dict[str, Any]) -> dict[str, Any]:
        values = given | ({rate: math.log(2) / given["half_life_years"]} if rate else {})
        if exciting:
            # The branching ratio is in proportion to the excitation.
            per_unit = family._parameter_set.replace_unchecked(
                values | {"excitation": 1.0}
            )._rate_moments.branching_ratio
            values["excitation"] = given["branching_ratio"] / per_unit
        return {name: values[name] for name in declared}

    def located(values: dict[str, Any]) -> dict[str, Any]:
        found = {"half_life_years": math.log(2) / values[rate]} if rate else {}
        ratio = (
            {
                "branching_ratio": family._parameter_set.replace_unchecked(
                    values
                )._rate_moments.branching_ratio
            }
            if exciting
            else {}
        )
        return values | found | ratio

    return Priors(
        tuple(replaced.get(name, own) for name, own in declared.items()), natural, located
    )
