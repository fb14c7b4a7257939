"""Build the PyMC model: the priors, the parameters that they give, and the likelihood."""

import contextlib
import math
from collections.abc import Hashable

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from scipy import optimize

from jumpest._core._declarations import Parameter
from jumpest._core._jit import COMPILES
from jumpest._core._typing import Floats
from jumpest.estimation.bayes._arviz import name_in_file
from jumpest.estimation.bayes._op import LogLikelihood
from jumpest.estimation.bayes._priors import checked_priors
from jumpest.estimation.bayes._sampled_model import SampledModel
from jumpest.estimation.bayes._user_priors import UserPriors


def build(
    model: SampledModel,
    priors: object,
    name: str = "",
    alone: bool = False,
    accuracy: Hashable = None,
) -> pm.Model:
    """The model. Inside another one's `with` block, it becomes a part of that."""
    estimator = model._estimator
    defaults = estimator.priors()
    checked = checked_priors(priors, defaults, model.param_names)
    with pm.Model(name=name, **({"model": None} if alone else {})) as graph:
        given = add_priors(graph, checked)
        values = defaults.to_parameters(given)
        for parameter in model.param_names:
            if parameter not in given:
                pm.Deterministic(name_in_file(parameter), values[parameter])
        llf, _ = LogLikelihood(model, accuracy)(pt.stack([values[p] for p in model.param_names]))
        pm.Potential("likelihood", llf + estimator.auxiliary_log_density(values))
    return graph


def add_priors(graph: pm.Model, priors: dict[Parameter, object]) -> dict[str, pt.TensorVariable]:
    """The variable of each quantity in `graph`, which must be open. None asks for the default."""
    user_priors = UserPriors(graph)
    variables = {}
    for quantity, prior in priors.items():
        if prior is None:
            variables[quantity.name] = _default_prior(quantity)
        else:
            variables[quantity.name] = user_priors.add(quantity, prior)
    return variables


def build_standalone(model: SampledModel, priors: object, accuracy: Hashable = None) -> pm.Model:
    """The model, independent of any PyMC model whose `with` block is open."""
    return build(model, priors, alone=True, accuracy=accuracy)


def backend() -> contextlib.AbstractContextManager[object]:
    """PyTensor 3 compiles through numba, so under NUMBA_DISABLE_JIT it must run as Python."""
    return (
        contextlib.nullcontext() if COMPILES else pytensor.config.change_flags(mode="FAST_COMPILE")
    )


def _default_prior(quantity: Parameter) -> pt.TensorVariable:
    assert quantity.prior is not None
    family, first, second = quantity.prior
    name = name_in_file(quantity.name)
    law = getattr(pm, family)
    domain = quantity.domain
    if family == "LogNormal" and (domain.low > 0 or domain.high < math.inf):
        upper = domain.high if domain.high < math.inf else None
        return pm.Truncated(name, law.dist(first, second), lower=domain.low or None, upper=upper)
    return law(name, first, second)


def draw_priors(
    model: SampledModel, priors: object, draws: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """Draws of every quantity and parameter."""
    graph = build_standalone(model, priors)
    quantities = model._estimator.priors().quantities
    names = list(dict.fromkeys([*model.param_names, *(quantity.name for quantity in quantities)]))
    with backend():
        samples = pm.draw([graph[name_in_file(name)] for name in names], draws, random_seed=rng)
    return {name: np.atleast_1d(values) for name, values in zip(names, samples, strict=True)}


def prior_centre(graph: pm.Model) -> Floats:
    """The priors' centre, in PyMC's unbounded coordinates."""
    terms = make_initial_point_expression(
        free_rvs=graph.free_RVs, rvs_to_transforms=graph.rvs_to_transforms,
        initval_strategies=graph.rvs_to_initial_values, return_transformed=True,
    )  # fmt: skip
    centre = np.array(pm.draw(terms, random_seed=0, mode="FAST_COMPILE"), float).reshape(-1)
    # PyMC may centre a truncated prior on its very bound.
    return np.where(np.isfinite(centre), centre, 0.0)


def coordinates(graph: pm.Model, wanted: dict[str, float], fallback: Floats) -> Floats:
    """The point at which the quantities have the `wanted` values. `fallback` fills any gaps."""
    point = fallback.copy()
    wanted = {name_in_file(name): value for name, value in wanted.items()}
    if all(variable.name in wanted for variable in graph.free_RVs):
        for index, variable in enumerate(graph.free_RVs):
            transform = graph.rvs_to_transforms[variable]
            value = np.float64(wanted[variable.name])
            if transform is not None:
                value = transform.forward(value, *variable.owner.inputs)
                value = value.eval(mode="FAST_COMPILE") if hasattr(value, "eval") else value
            point[index] = value if np.isfinite(value) else fallback[index]
        return point
    # A prior that is an expression has no inverse to call, so its sources are solved for.
    names = [name for name in wanted if name in graph.named_vars]
    outputs = graph.replace_rvs_by_values([graph[name] for name in names])
    quantities = pytensor.function(
        graph.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    targets = np.array([wanted[name] for name in names])
    scales = np.abs(targets) + np.abs(quantities(*fallback)) + np.finfo(float).tiny

    def residuals(point: Floats) -> Floats:
        return np.nan_to_num((np.array(quantities(*point)) - targets) / scales)

    return optimize.least_squares(residuals, fallback, max_nfev=100).x
