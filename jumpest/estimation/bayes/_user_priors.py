"""Make a user's prior a part of the PyMC model.

PyMC gives a density only to the random variables that a model has registered. Any other one in its
graph is drawn afresh at each evaluation, so the chains follow no posterior at all. A prior may hide
such variables in an expression, ``0.2 * pm.HalfNormal.dist()``, or among its own parameters. Each
is registered here, so that it is sampled along with the rest.
"""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from jumpest._core._declarations import Parameter
from jumpest._core._errors import ParameterError
from jumpest.estimation.bayes._arviz import name_in_file

# The draws that test whether a prior stays inside its parameter's domain.
_TRIAL_DRAWS = 500

# The registered copy of each random variable that a prior rests on.
_Copies = dict[TensorVariable, TensorVariable]


class UserPriors:
    """Adds the user's priors to `graph`, which must be the open model."""

    def __init__(self, graph: pm.Model) -> None:
        self._graph = graph
        # For each random variable that a prior rests on: that prior, and its quantity's name.
        self._dependants: dict[TensorVariable, tuple[TensorVariable, str]] = {}

    def add(self, quantity: Parameter, prior: object) -> TensorVariable:
        """The model's variable for `quantity`."""
        name = name_in_file(quantity.name)
        if isinstance(prior, int | float | np.number):
            return pm.Deterministic(name, pt.as_tensor(np.float64(quantity.check(prior))))
        if (
            not isinstance(prior, TensorVariable)
            or prior.ndim != 0
            or not prior.dtype.startswith("float")
        ):
            raise ParameterError(
                f"The prior for {name} must be a number, or one continuous PyMC distribution such "
                f"as pm.LogNormal.dist(-2, 0.5); received {prior!r}."
            )
        is_distribution = _is_random(prior) and prior.name is None
        for source in self._unregistered_sources(prior):
            self._check_source(source, prior, name)
        _check_support(quantity, prior, is_distribution)
        # A variable of an enclosing model is used as it is. Any other prior may serve several
        # quantities, each of which gets a copy of its own.
        if is_distribution:
            return self._register(prior, name)
        return pm.Deterministic(name, self._with_sources(prior, name))

    def _unregistered_sources(self, variable: TensorVariable) -> list[TensorVariable]:
        """The nearest random variables that the value or the density of `variable` rests on.

        A truncation or a mixture holds distributions too, but they are absent from its density.
        """
        known = self._graph.root.basic_RVs
        if variable in known:
            return []
        expression = variable
        if _is_random(variable) and variable.name is None:
            expression = pm.logp(variable, variable.type(), warn_rvs=False)
        random = [node for node in ancestors([expression]) if _is_random(node)]
        return [
            v for v in ancestors([expression], blockers=random) if v in random and v not in known
        ]

    def _check_source(self, source: TensorVariable, prior: TensorVariable, name: str) -> None:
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
        earlier, other = self._dependants.setdefault(source, (prior, name))
        if earlier is not prior:
            raise ParameterError(
                f"The priors for {other} and {name} are built from the same .dist(), so they could "
                "be meant to move together or not. Give each its own, or name the shared one in a "
                "PyMC model and call to_pymc inside that model's with block."
            )
        for ancestor in self._unregistered_sources(source):
            self._check_source(ancestor, prior, name)

    def _register(
        self, distribution: TensorVariable, name: str, copies: _Copies | None = None
    ) -> TensorVariable:
        rebuilt = self._with_sources(distribution, name, copies)
        return self._graph.register_rv(change_dist_size(rebuilt, ()), name)

    def _with_sources(
        self, variable: TensorVariable, name: str, copies: _Copies | None = None
    ) -> TensorVariable:
        """`variable` on registered copies of its sources. `copies` holds those made so far."""
        copies = {} if copies is None else copies
        sources = self._unregistered_sources(variable)
        for number, source in enumerate(sources, 1):
            if source not in copies:
                copies[source] = self._register(source, f"{name}_source{number}", copies)
        return graph_replace(variable, {s: copies[s] for s in sources}) if sources else variable


def _is_random(variable: object) -> bool:
    return (
        isinstance(variable, TensorVariable)
        and variable.owner is not None
        and isinstance(variable.owner.op, MeasurableOp)
    )


def _check_support(quantity: Parameter, prior: TensorVariable, has_density: bool) -> None:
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
