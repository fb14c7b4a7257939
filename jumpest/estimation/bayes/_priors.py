"""What the priors are put on, and how that gives a model's parameters.

The maps use arithmetic alone, so they serve numbers and PyTensor variables alike.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from jumpest.processes._declarations import Parameter, declaration

Map = Callable[[dict[str, Any]], dict[str, Any]]


class Priors(NamedTuple):
    """`quantities` carry the priors. `natural` gives the parameters, and `located` undoes it."""

    quantities: tuple[Parameter, ...]
    natural: Map
    located: Map


def annual_priors(names: list[str]) -> Priors:
    """Priors on `names`, with a branching ratio and a half-life in place of their rates."""
    rate = next((name for name in ("decay", "kappa") if name in names), None)
    renamed = {"excitation": "branching_ratio", rate: "half_life_years"}

    def natural(given: dict[str, Any]) -> dict[str, Any]:
        values = dict(given)
        if rate is not None:
            values[rate] = math.log(2) / given["half_life_years"]
        if "excitation" in names:
            values["excitation"] = (
                given["branching_ratio"] * values["decay"] * given.get("size_rate", 1.0)
            )
        return {name: values[name] for name in names}

    def located(values: dict[str, Any]) -> dict[str, Any]:
        found = dict(values)
        if rate is not None:
            found["half_life_years"] = math.log(2) / values[rate]
        if "excitation" in names:
            found["branching_ratio"] = (
                values["excitation"] / values["decay"] / values.get("size_rate", 1.0)
            )
        return found

    return Priors(tuple(declaration(renamed.get(name, name)) for name in names), natural, located)
