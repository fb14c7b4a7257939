"""Map a model's parameters onto unbounded coordinates.

One unit on each line is a large change: a factor of e for a rate, and the model's own
scale for a parameter of either sign. Where parameters share a constraint, the model
gives each a ceiling in terms of those already known, so that every point is valid.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._domains import Domain
from jumpest._core._typing import Floats, Values
from jumpest.estimation.search._space import Region, Substitution

# The maps are smooth closed forms, so central differences with this step are good to 1e-10.
_STEP = 1e-5


class Coordinates:
    """The map for a model's `parameters`, with those in `fixed` held still.

    Attributes
    ----------
    parameters, names
        Of the quantities searched.
    model_names
        Of the model's parameters.
    free
        Which parameters are not fixed.
    lower, upper
        The model's limits for the search, on the line.
    """

    def __init__(self, parameters: tuple[Parameter, ...], region: Region, fixed: Values) -> None:
        self.region = region
        self.fixed = fixed
        substitution = region.substitution
        if substitution is None or fixed.keys() & substitution.replaced.keys():
            substitution = Substitution({}, dict, dict)
        self._substitution = substitution
        self.model_names = [parameter.name for parameter in parameters]
        self.parameters = [substitution.replaced.get(p.name, p) for p in parameters]
        self.names = [parameter.name for parameter in self.parameters]
        self.free = np.array([name not in fixed for name in self.names])
        self._scales = [region.scales.get(name, 1.0) for name in self.names]
        self.lower = np.full(len(self.names), -np.inf)
        self.upper = np.full(len(self.names), np.inf)
        for index, name in enumerate(self.names):
            if name in region.limits and name not in fixed:
                lowest, highest = region.limits[name]
                self.lower[index] = self._coordinate(index, lowest, fixed)
                self.upper[index] = self._coordinate(index, highest, fixed)

    def _domain(self, index: int, known: Values) -> Domain:
        parameter = self.parameters[index]
        ceiling = self.region.ceiling and self.region.ceiling(parameter.name, known)
        return parameter.domain if ceiling is None else Domain(parameter.domain.low, ceiling)

    def _coordinate(self, index: int, value: float, known: Values) -> float:
        domain = self._domain(index, known)
        if domain.high < self.parameters[index].domain.high:
            value = min(value, domain.high * (1 - 1e-6))
        return domain.to_unconstrained(value) / self._scales[index]

    def point(self, values: Values) -> Floats:
        """The coordinates of `values`, moved inside the limits."""
        point = np.zeros(len(self.names))
        known = dict(self.fixed)
        values = self._substitution.from_parameters(values)
        for index in np.flatnonzero(self.free).tolist():
            name = self.names[index]
            point[index] = np.clip(
                self._coordinate(index, values[name], known), self.lower[index], self.upper[index]
            )
            known[name] = self._domain(index, known).from_unconstrained(
                point[index] * self._scales[index]
            )
        return point

    def values(self, point: Floats) -> Values:
        """The parameters at `point`."""
        values = self._substitution.to_parameters(self.searched(point))
        return {name: values[name] for name in self.model_names}

    def searched(self, point: Floats) -> Values:
        """The quantities that the search moves in, at `point`."""
        known = dict(self.fixed)
        for index, (name, coordinate) in enumerate(zip(self.names, point.tolist(), strict=True)):
            if name not in known:
                known[name] = self._domain(index, known).from_unconstrained(
                    coordinate * self._scales[index]
                )
        return {name: known[name] for name in self.names}

    def jacobian(self, point: Floats) -> Floats:
        """The derivative of each parameter (rows) by each coordinate (columns)."""
        searched = self.searched(point)
        coordinates = point.tolist()

        def moved(index: int, step: float) -> Iterator[float]:
            if self.region.ceiling is None:
                # No coordinate then moves any quantity but its own.
                coordinate = (coordinates[index] + step) * self._scales[index]
                own = self.parameters[index].domain.from_unconstrained(coordinate)
                quantities = searched | {self.names[index]: own}
            else:
                quantities = self.searched(point + step * np.eye(len(point))[index])
            return map(self._substitution.to_parameters(quantities).__getitem__, self.model_names)

        free = np.flatnonzero(self.free).tolist()
        moves = (moved(index, step) for index in free for step in (_STEP, -_STEP))
        values = np.fromiter(chain.from_iterable(moves), float).reshape(len(free), 2, len(point))
        jacobian = np.zeros((len(point), len(point)))
        jacobian[:, free] = (values[:, 0] - values[:, 1]).T / (2 * _STEP)
        return jacobian
