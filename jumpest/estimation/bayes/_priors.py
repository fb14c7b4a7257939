"""What the priors are put on, and how that gives a model's parameters.

The maps use arithmetic alone, so they serve numbers and PyTensor variables alike.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from jumpest._core._declarations import DECLARED, Parameter
from jumpest.processes._base import Process

Map = Callable[[dict[str, Any]], dict[str, Any]]


class Priors(NamedTuple):
    """`quantities` carry the priors. `natural` gives the parameters, and `located` undoes it."""

    quantities: tuple[Parameter, ...]
    natural: Map
    located: Map


def annual_priors(family: Process) -> Priors:
    """Priors on a family's parameters, with a branching ratio and a half-life in place of rates."""
    declared = family._declared()
    rate = next((name for name in ("decay", "kappa") if name in declared), None)
    exciting = "excitation" in declared
    replaced = {"excitation": DECLARED["branching_ratio"], rate: DECLARED["half_life_years"]}

    def natural(given: dict[str, Any]) -> dict[str, Any]:
        values = given | ({rate: math.log(2) / given["half_life_years"]} if rate else {})
        if exciting:
            # The branching ratio is in proportion to the excitation.
            per_unit = family._unchecked(values | {"excitation": 1.0})._branching_ratio
            values["excitation"] = given["branching_ratio"] / per_unit
        return {name: values[name] for name in declared}

    def located(values: dict[str, Any]) -> dict[str, Any]:
        found = {"half_life_years": math.log(2) / values[rate]} if rate else {}
        ratio = {"branching_ratio": family._unchecked(values)._branching_ratio} if exciting else {}
        return values | found | ratio

    return Priors(
        tuple(replaced.get(name, own) for name, own in declared.items()), natural, located
    )
