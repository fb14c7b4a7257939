"""Map a model's parameters onto unbounded coordinates.

One unit on each line is a large change: a factor of e for a rate, and the model's own
scale for a parameter of either sign. Where parameters share a constraint, the model
gives each a ceiling in terms of those already known, so that every point is valid.
"""

from typing import TYPE_CHECKING

import numpy as np

from jumpest._domains import Domain
from jumpest._typing import Floats

if TYPE_CHECKING:
    from jumpest.estimation._likelihood import Likelihood


class Coordinates:
    """The map for `model` with the parameters in `fixed` held still.

    Attributes
    ----------
    free
        Which parameters are not fixed.
    lower, upper
        The model's limits for the search, on the line.
    """

    def __init__(self, model: "Likelihood", fixed: dict[str, float]) -> None:
        self.model, self.fixed, self.names = model, fixed, model.param_names
        self.free = np.array([name not in fixed for name in self.names])
        scales, limits = model._scales(), model._limits()
        self._scales = [scales.get(name, 1.0) for name in self.names]
        self.lower, self.upper = np.full((2, len(self.names)), [[-np.inf], [np.inf]])
        for at, name in enumerate(self.names):
            if name in limits and name not in fixed:
                self.lower[at], self.upper[at] = (
                    self._coordinate(at, end, fixed) for end in limits[name]
                )

    def _domain(self, at: int, known: dict[str, float]) -> Domain:
        parameter = self.model._parameters[at]
        ceiling = self.model._ceiling(parameter.name, known)
        return parameter.domain if ceiling is None else Domain(parameter.domain.low, ceiling)

    def _coordinate(self, at: int, value: float, known: dict[str, float]) -> float:
        domain = self._domain(at, known)
        if domain.high < self.model._parameters[at].domain.high:
            value = min(value, domain.high * (1 - 1e-6))
        return domain.to_line(value) / self._scales[at]

    def point(self, values: dict[str, float]) -> Floats:
        """The coordinates of `values`, moved inside the limits."""
        point, known = np.zeros(len(self.names)), dict(self.fixed)
        for at in np.flatnonzero(self.free).tolist():
            name = self.names[at]
            point[at] = np.clip(
                self._coordinate(at, values[name], known), self.lower[at], self.upper[at]
            )
            known[name] = self._domain(at, known).from_line(point[at] * self._scales[at])
        return point

    def values(self, point: Floats) -> dict[str, float]:
        """The parameters at `point`."""
        known = dict(self.fixed)
        for at, (name, coordinate) in enumerate(zip(self.names, point.tolist(), strict=True)):
            if name not in known:
                known[name] = self._domain(at, known).from_line(coordinate * self._scales[at])
        return {name: known[name] for name in self.names}

    def jacobian(self, point: Floats) -> Floats:
        """The derivative of each parameter (rows) by each coordinate (columns)."""
        steps = 1e-5 * np.eye(len(point))
        moved = np.array(
            [[list(self.values(point + s * step).values()) for step in steps] for s in (1, -1)]
        )
        return (moved[0] - moved[1]).T / 2e-5
