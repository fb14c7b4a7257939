"""The part of a posterior's density that comes from priors which only PyMC knows.

Its graphs are small, so they run uncompiled.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from jumpest._core._declarations import Parameter
from jumpest._core._typing import Floats, Values
from jumpest.estimation.bayes._graph import add_priors, centre_of, coordinates

# So many draws from a prior show a peak that holds a tenth of it 19 times in 20.
_TRIAL_DRAWS = 30


class OwnDensity:
    """For some quantities, each with the user's prior or None for its default."""

    def __init__(self, priors: dict[Parameter, Any]) -> None:
        with pm.Model(model=None) as graph:
            given = add_priors(graph, priors)
        self._graph, self._names, self.centre = graph, list(given), centre_of(graph)
        height, weights = graph.logp(), pt.dvector()
        values = pt.stack(graph.replace_rvs_by_values(list(given.values())))
        slopes = pytensor.grad(
            height + (weights * values).sum(), graph.value_vars, disconnected_inputs="ignore"
        )
        options = {"mode": "FAST_COMPILE", "point_fn": False, "on_unused_input": "ignore"}
        self._forward = graph.compile_fn([height, values], inputs=graph.value_vars, **options)
        self._backward = graph.compile_fn(slopes, inputs=[*graph.value_vars, weights], **options)

    def at(self, point: Floats) -> tuple[float, Values]:
        """The log density of the coordinates, and the quantities."""
        height, values = self._forward(*point)
        return float(height), dict(zip(self._names, values.tolist(), strict=True))

    def gradient(self, point: Floats, slopes: Values) -> Floats:
        """That of the log density, plus that of a function with these `slopes` by quantity."""
        return np.array(self._backward(*point, [slopes.get(name, 0.0) for name in self._names]))

    def point(self, wanted: Values) -> Floats:
        """The coordinates at which the quantities have the `wanted` values."""
        return coordinates(self._graph, wanted, self.centre)

    def peaks(self, point: Floats) -> Iterator[Floats]:
        """`point` with one coordinate moved to each peak of its prior, if that has several."""
        graph, lines = self._graph, []
        for variable in graph.free_RVs:
            transform = graph.rvs_to_transforms[variable]
            lines.append(
                variable
                if transform is None
                else transform.forward(variable, *variable.owner.inputs)
            )
        draws = pm.draw(pt.stack(lines), _TRIAL_DRAWS, random_seed=0, mode="FAST_COMPILE")
        for at, tried in enumerate(np.sort(draws, axis=0).T):
            moved = np.tile(point, (len(tried), 1))
            moved[:, at] = tried
            heights = np.array([-math.inf, *(self.at(row)[0] for row in moved), -math.inf])
            peaks = moved[(heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])]
            if len(peaks) > 1:
                yield from peaks
