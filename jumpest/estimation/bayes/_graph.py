"""Build the PyMC model: the priors, the parameters that they give, and the likelihood."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from jumpest._core._declarations import Parameter
from jumpest._core._errors import ParameterError
from jumpest._core._jit import COMPILES
from jumpest.estimation.bayes._op import LogLikelihood
from jumpest.estimation.bayes._own_priors import OwnPriors


def build(model: Any, priors: Any, grid: Any, name: str = "", alone: bool = False) -> pm.Model:
    """The model. Inside another one's `with` block, it becomes a part of that."""
    quantities, natural, _ = model._priors()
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
    with pm.Model(name=name, **({"model": None} if alone else {})) as graph:
        own, given = OwnPriors(graph), {}
        for quantity in quantities:
            prior = (priors or {}).get(quantity.name)
            given[quantity.name] = _default(quantity) if prior is None else own.add(quantity, prior)
        values = natural(given)
        for parameter in model.param_names:
            if parameter not in given:
                pm.Deterministic(parameter, values[parameter])
        llf, _ = LogLikelihood(model, grid)(pt.stack([values[p] for p in model.param_names]))
        pm.Potential("likelihood", llf + model._other_evidence(values))
    return graph


def build_alone(model: Any, priors: Any, grid: Any) -> pm.Model:
    """The model, as no part of whichever may be open."""
    return build(model, priors, grid, alone=True)


def backend() -> contextlib.AbstractContextManager[Any]:
    """PyTensor 3 compiles through numba, so under NUMBA_DISABLE_JIT it must run as Python."""
    return (
        contextlib.nullcontext() if COMPILES else pytensor.config.change_flags(mode="FAST_COMPILE")
    )


def _default(quantity: Parameter) -> Any:
    if quantity.prior is None:
        raise ParameterError(f"{quantity.name} has no default prior. Give it one with priors=.")
    family, first, second = quantity.prior
    name, law, domain = quantity.name, getattr(pm, family), quantity.domain
    if family == "LogNormal" and (domain.low > 0 or domain.high < math.inf):
        upper = domain.high if domain.high < math.inf else None
        return pm.Truncated(name, law.dist(first, second), lower=domain.low or None, upper=upper)
    return law(name, first, second)


def draw_priors(model: Any, priors: Any, draws: int, rng: np.random.Generator) -> dict[str, Any]:
    """Draws of every quantity and parameter."""
    graph = build_alone(model, priors, None)
    names = list(dict.fromkeys([*model.param_names, *(q.name for q in model._priors().quantities)]))
    with backend():
        found = pm.draw([graph[name] for name in names], draws, random_seed=rng)
    return {name: np.atleast_1d(values) for name, values in zip(names, found, strict=True)}
