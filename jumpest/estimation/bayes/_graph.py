"""Build the PyMC model: the priors, the parameters that they give, and the likelihood."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from jumpest._errors import ParameterError
from jumpest.estimation.bayes._op import LogLikelihood
from jumpest.processes._declarations import Parameter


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
        given = {q.name: _variable(graph, q, (priors or {}).get(q.name)) for q in quantities}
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


def _variable(graph: pm.Model, quantity: Parameter, prior: Any) -> Any:
    name = quantity.name
    if prior is None:
        assert quantity.prior is not None
        family, first, second = quantity.prior
        law, domain = getattr(pm, family), quantity.domain
        if family == "LogNormal" and (domain.low > 0 or domain.high < math.inf):
            upper = domain.high if domain.high < math.inf else None
            return pm.Truncated(
                name, law.dist(first, second), lower=domain.low or None, upper=upper
            )
        return law(name, first, second)
    if isinstance(prior, int | float):
        return pm.Deterministic(name, pt.as_tensor(np.float64(quantity.check(prior))))
    if (
        not isinstance(prior, pt.TensorVariable)
        or prior.ndim != 0
        or not prior.dtype.startswith("float")
    ):
        raise ParameterError(
            f"The prior for {name} must be a number, or one continuous PyMC distribution such as "
            f"pm.LogNormal.dist(-2, 0.5); received {prior!r}."
        )
    loose = prior.name is None and prior.owner is not None and hasattr(prior.owner.op, "ndim_supp")
    _check_support(quantity, prior, loose)
    # A variable of an enclosing model is used as it is. A bare distribution may serve several.
    return (
        graph.register_rv(change_dist_size(prior, ()), name)
        if loose
        else pm.Deterministic(name, prior)
    )


def _check_support(quantity: Parameter, prior: Any, has_density: bool) -> None:
    domain = quantity.domain
    ends = [
        end + side * 1e-9
        for end, side in ((domain.low, -1), (domain.high, 1))
        if math.isfinite(end)
    ]
    try:
        draws = pm.draw(prior, 500, random_seed=0, mode="FAST_COMPILE")
    except NotImplementedError:
        raise ParameterError(
            f"The prior for {quantity.name} must be a proper distribution."
        ) from None
    outside = ((draws < domain.low) | (draws > domain.high)).any()
    if outside or (
        has_density
        and ends
        and np.isfinite(pm.logp(prior, np.array(ends)).eval(mode="FAST_COMPILE")).any()
    ):
        raise ParameterError(
            f"The prior for {quantity.name} reaches outside its domain: it must be {domain}. Use a "
            "distribution on that range, or wrap this one in pm.Truncated.dist."
        )


def draw_priors(model: Any, priors: Any, draws: int, rng: np.random.Generator) -> dict[str, Any]:
    """Draws of every quantity and parameter."""
    graph = build_alone(model, priors, None)
    names = list(dict.fromkeys([*model.param_names, *(q.name for q in model._priors().quantities)]))
    found = pm.draw([graph[name] for name in names], draws, random_seed=rng)
    return {name: np.atleast_1d(values) for name, values in zip(names, found, strict=True)}
