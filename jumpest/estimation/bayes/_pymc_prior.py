"""The part of a posterior's density that comes from priors which only PyMC knows.

Its graphs are small, so they run uncompiled.
"""

import math
from collections.abc import Iterator

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from jumpest._core._declarations import Parameter
from jumpest._core._typing import Floats, Values
from jumpest.estimation.bayes._graph import add_priors, centre_of, coordinates

# This many draws from a prior show a mode that holds a tenth of it 19 times in 20.
_TRIAL_DRAWS = 30


class PyMCPrior:
    """The joint prior of some quantities. Each has the user's prior, or None for its default."""

    def __init__(self, priors: dict[Parameter, object]) -> None:
        with pm.Model(model=None) as graph:
            variables = add_priors(graph, priors)
        self._graph = graph
        self._names = list(variables)
        self.centre = centre_of(graph)
        log_density = graph.logp()
        weights = pt.dvector()
        values = pt.stack(graph.replace_rvs_by_values(list(variables.values())))
        slopes = pytensor.grad(
            log_density + (weights * values).sum(), graph.value_vars, disconnected_inputs="ignore"
        )
        options = {"mode": "FAST_COMPILE", "point_fn": False, "on_unused_input": "ignore"}
        self._evaluate = graph.compile_fn([log_density, values], inputs=graph.value_vars, **options)
        self._gradient = graph.compile_fn(slopes, inputs=[*graph.value_vars, weights], **options)

    def evaluate(self, point: Floats) -> tuple[float, Values]:
        """The log density of the coordinates, and the quantities."""
        log_density, values = self._evaluate(*point)
        return float(log_density), dict(zip(self._names, values.tolist(), strict=True))

    def gradient(self, point: Floats, slopes: Values) -> Floats:
        """The gradient of the log density plus a function with these `slopes` by quantity."""
        return np.array(self._gradient(*point, [slopes.get(name, 0.0) for name in self._names]))

    def coordinates(self, wanted: Values) -> Floats:
        """The coordinates at which the quantities have the `wanted` values."""
        return coordinates(self._graph, wanted, self.centre)

    def modes(self, point: Floats) -> Iterator[Floats]:
        """`point` with one coordinate moved to each mode of its prior, if that has several."""
        graph = self._graph
        unbounded = []
        for variable in graph.free_RVs:
            transform = graph.rvs_to_transforms[variable]
            if transform is None:
                unbounded.append(variable)
            else:
                unbounded.append(transform.forward(variable, *variable.owner.inputs))
        draws = pm.draw(pt.stack(unbounded), _TRIAL_DRAWS, random_seed=0, mode="FAST_COMPILE")
        for index, positions in enumerate(np.sort(draws, axis=0).T):
            moved = np.tile(point, (len(positions), 1))
            moved[:, index] = positions
            log_densities = [self.evaluate(row)[0] for row in moved]
            padded = np.array([-math.inf, *log_densities, -math.inf])
            modes = moved[(padded[1:-1] > padded[:-2]) & (padded[1:-1] > padded[2:])]
            if len(modes) > 1:
                yield from modes
