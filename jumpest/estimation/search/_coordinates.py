"""Map a model's parameters onto unbounded coordinates.

One unit on each line is a large change: a factor of e for a rate, and the model's own
scale for a parameter of either sign. Where parameters share a constraint, the model
gives each a ceiling in terms of those already known, so that every point is valid.
"""

from typing import Any

import numpy as np

from jumpest._core._domains import Domain
from jumpest._core._typing import Floats, Values
from jumpest.estimation.search._likelihood import Likelihood, Substitution

# The maps are smooth closed forms, so central differences with this step are good to 1e-10.
_STEP = 1e-5


class Coordinates:
    """The map for `model` with the parameters in `fixed` held still.

    Attributes
    ----------
    parameters, names
        Of the quantities searched.
    own_names
        Of the model's parameters.
    free
        Which parameters are not fixed.
    lower, upper
        The model's limits for the search, on the line.
    """

    def __init__(self, model: Likelihood, fixed: Values) -> None:
        self.model: Any = model
        self.fixed = fixed
        self.region = model._region
        substitution = self.region.substitution
        if substitution is None or fixed.keys() & substitution.replaced.keys():
            substitution = Substitution({}, dict, dict)
        replaced, self._into, self._back = substitution
        self.parameters = [replaced.get(own.name, own) for own in model._parameters]
        self.own_names = [parameter.name for parameter in model._parameters]
        self.names = [parameter.name for parameter in self.parameters]
        self.free = np.array([name not in fixed for name in self.names])
        self._scales = [self.region.scales.get(name, 1.0) for name in self.names]
        limits = self.region.limits
        self.lower, self.upper = np.full((2, len(self.names)), [[-np.inf], [np.inf]])
        for at, name in enumerate(self.names):
            if name in limits and name not in fixed:
                self.lower[at], self.upper[at] = (
                    self._coordinate(at, end, fixed) for end in limits[name]
                )

    def _domain(self, at: int, known: dict[str, float]) -> Domain:
        parameter = self.parameters[at]
        ceiling = self.region.ceiling and self.region.ceiling(parameter.name, known)
        return parameter.domain if ceiling is None else Domain(parameter.domain.low, ceiling)

    def _coordinate(self, at: int, value: float, known: dict[str, float]) -> float:
        domain = self._domain(at, known)
        if domain.high < self.parameters[at].domain.high:
            value = min(value, domain.high * (1 - 1e-6))
        return domain.to_line(value) / self._scales[at]

    def point(self, values: dict[str, float]) -> Floats:
        """The coordinates of `values`, moved inside the limits."""
        point = np.zeros(len(self.names))
        known = dict(self.fixed)
        values = self._into(values)
        for at in np.flatnonzero(self.free).tolist():
            name = self.names[at]
            point[at] = np.clip(
                self._coordinate(at, values[name], known), self.lower[at], self.upper[at]
            )
            known[name] = self._domain(at, known).from_line(point[at] * self._scales[at])
        return point

    def values(self, point: Floats) -> dict[str, float]:
        """The parameters at `point`."""
        values = self._back(self.searched(point))
        return {name: values[name] for name in self.own_names}

    def searched(self, point: Floats) -> dict[str, float]:
        """The quantities that the search moves in, at `point`."""
        known = dict(self.fixed)
        for at, (name, coordinate) in enumerate(zip(self.names, point.tolist(), strict=True)):
            if name not in known:
                known[name] = self._domain(at, known).from_line(coordinate * self._scales[at])
        return {name: known[name] for name in self.names}

    def jacobian(self, point: Floats) -> Floats:
        """The derivative of each parameter (rows) by each coordinate (columns)."""
        steps = _STEP * np.eye(len(point))
        moved = np.array(
            [[list(self.values(point + s * step).values()) for step in steps] for s in (1, -1)]
        )
        return (moved[0] - moved[1]).T / (2 * _STEP)
