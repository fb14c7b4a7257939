"""Make a user's prior a part of the PyMC model.

PyMC gives a density only to the random variables that a model has registered. Any other one in its
graph is drawn afresh at each evaluation, so the chains follow no posterior at all. A prior may hide
such variables in an expression, ``0.2 * pm.HalfNormal.dist()``, or among its own parameters. Each
is registered here, so that it is sampled along with the rest.
"""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from jumpest._core._declarations import Parameter
from jumpest._core._errors import ParameterError
from jumpest.estimation.bayes._arviz import name_in_memory

# The draws that test whether a prior stays inside its parameter's domain.
_TRIAL_DRAWS = 500


class OwnPriors:
    """Adds the user's priors to `graph`, which must be the open model."""

    def __init__(self, graph: pm.Model) -> None:
        self._graph = graph
        # For each random variable that a prior rests on: that prior, and its quantity's name.
        self._users: dict[Any, tuple[Any, str]] = {}

    def add(self, quantity: Parameter, prior: Any) -> Any:
        """The model's variable for `quantity`."""
        name = name_in_memory(quantity.name)
        if isinstance(prior, int | float | np.number):
            return pm.Deterministic(name, pt.as_tensor(np.float64(quantity.check(prior))))
        if (
            not isinstance(prior, pt.TensorVariable)
            or prior.ndim != 0
            or not prior.dtype.startswith("float")
        ):
            raise ParameterError(
                f"The prior for {name} must be a number, or one continuous PyMC distribution such "
                f"as pm.LogNormal.dist(-2, 0.5); received {prior!r}."
            )
        bare = _is_random(prior) and prior.name is None
        for source in self._unregistered(prior):
            self._check_source(source, prior, name)
        _check_support(quantity, prior, bare)
        # A variable of an enclosing model is used as it is. Any other prior may serve several
        # quantities, each of which gets a copy of its own.
        if bare:
            return self._register(prior, name)
        return pm.Deterministic(name, self._with_sources(prior, name))

    def _unregistered(self, variable: Any) -> list[Any]:
        """The nearest random variables that the value or the density of `variable` rests on.

        A truncation or a mixture holds distributions too, but they are absent from its density.
        """
        known = self._graph.root.basic_RVs
        if variable in known:
            return []
        top = variable
        if _is_random(variable) and variable.name is None:
            top = pm.logp(variable, variable.type(), warn_rvs=False)
        random = [found for found in ancestors([top]) if _is_random(found)]
        return [v for v in ancestors([top], blockers=random) if v in random and v not in known]

    def _check_source(self, source: Any, prior: Any, name: str) -> None:
        if source.name is not None:
            raise ParameterError(
                f"The prior for {name} uses the variable {source.name!r} of another model. Make it "
                "with .dist(), or call to_pymc inside that model's with block."
            )
        if not source.dtype.startswith("float") or source.ndim != 0:
            raise ParameterError(
                f"The prior for {name} is built from a discrete or a multivariate distribution. "
                "Use single continuous ones, or pm.Mixture.dist for a choice among them."
            )
        earlier, other = self._users.setdefault(source, (prior, name))
        if earlier is not prior:
            raise ParameterError(
                f"The priors for {other} and {name} are built from the same .dist(), so they could "
                "be meant to move together or not. Give each its own, or name the shared one in a "
                "PyMC model and call to_pymc inside that model's with block."
            )
        for deeper in self._unregistered(source):
            self._check_source(deeper, prior, name)

    def _register(self, distribution: Any, name: str, done: dict[Any, Any] | None = None) -> Any:
        whole = self._with_sources(distribution, name, done)
        return self._graph.register_rv(change_dist_size(whole, ()), name)

    def _with_sources(self, variable: Any, name: str, done: dict[Any, Any] | None = None) -> Any:
        """`variable` on registered copies of its sources. `done` holds those made so far."""
        done = {} if done is None else done
        sources = self._unregistered(variable)
        for number, source in enumerate(sources, 1):
            if source not in done:
                done[source] = self._register(source, f"{name}_source{number}", done)
        return graph_replace(variable, {s: done[s] for s in sources}) if sources else variable


def _is_random(variable: Any) -> bool:
    return (
        isinstance(variable, pt.TensorVariable)
        and variable.owner is not None
        and isinstance(variable.owner.op, MeasurableOp)
    )


def _check_support(quantity: Parameter, prior: Any, has_density: bool) -> None:
    domain = quantity.domain
    ends = [
        end + side * 1e-9
        for end, side in ((domain.low, -1), (domain.high, 1))
        if math.isfinite(end)
    ]
    try:
        draws = pm.draw(prior, _TRIAL_DRAWS, random_seed=0, mode="FAST_COMPILE")
    except NotImplementedError:
        raise ParameterError(
            f"The prior for {quantity.name} must be a proper distribution."
        ) from None
    outside = not ((draws >= domain.low) & (draws <= domain.high)).all()
    if has_density and ends and not outside:
        beyond = pm.logp(prior, np.array(ends), warn_rvs=False).eval(mode="FAST_COMPILE")
        outside = bool(np.isfinite(beyond).any())
    if outside:
        raise ParameterError(
            f"The prior for {quantity.name} reaches outside its domain: it must be {domain}. Use a "
            "distribution on that range, such as one from pm.Truncated.dist."
        )
