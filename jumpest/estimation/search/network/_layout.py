"""The parameters of types that excite one another, and which of them each term uses.

A term is what one source adds to one target on one time scale. Target i has the terms
k = scale · types + source. The search moves in each term's mass, excitation / decay, and in the
logs of the decays. A *point* holds those in place of the parameters.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from jumpest._core._declarations import DECLARED, Parameter, Prior
from jumpest._core._domains import REAL, as_choice, as_count
from jumpest._core._errors import DataError
from jumpest._core._typing import Floats, Ints, Values

# The most exponentials in one kernel.
MAX_SCALES = 4
# The note that explains the names of the parameters.
NOTATION = "A name that ends in [a<-b] is of the effect on a of an event of b."


class NetworkLayout:
    """For types with these `names`. The index arrays give positions among the `parameters`.

    `decay` says which terms share a decay, and `scales` is the number of exponentials in a kernel.
    `shapes` declares the coefficients of a type's baseline, given the suffix of their names.

    Attributes
    ----------
    baseline, mark : (types,)
        The second is empty with no marks.
    mass, rate : (types, terms)
    shape : (types, regressors)
    """

    def __init__(
        self,
        names: Sequence[Hashable],
        decay: str,
        scales: int = 1,
        shapes: Callable[[str], tuple[Parameter, ...]] | None = None,
        mark_spread: float = 0.0,
    ) -> None:
        self.names = [str(name) for name in names]
        self.size = len(names)
        if len(set(self.names)) < self.size:
            raise DataError(f"The names {list(names)} must differ as text too.")
        self.decay = as_choice("decay", decay, "pair", "shared", "target", "source")
        self.scales = as_count("scales", scales, most=MAX_SCALES)
        self._places: dict[str, int] = {}
        self.parameters: tuple[Parameter, ...] = ()
        self.sources = np.tile(np.arange(self.size), self.scales)
        self.baseline = self._add([_named("baseline", f"[{name}]") for name in self.names])
        scale_names = [str(s + 1) for s in range(self.scales)] if self.scales > 1 else [""]
        terms = [(i, s, j) for i in self.names for s in scale_names for j in self.names]
        decay_suffix = {"pair": "[{0}<-{1}]", "shared": "", "target": "[{0}]", "source": "[{1}]"}[
            decay
        ]
        self.mass = self._add([_named("excitation", f"{s}[{i}<-{j}]") for i, s, j in terms])
        self.rate = self._add([_named("decay", s + decay_suffix.format(i, j)) for i, s, j in terms])
        self.mass = self.mass.reshape(self.size, -1)
        self.rate = self.rate.reshape(self.size, -1)
        prior = Prior("Normal", 0.0, 1 / (mark_spread or 1.0))
        weights = [
            Parameter(f"mark_weight[{name}]", REAL, "per unit of a mark", "", prior)
            for name in self.names
        ]
        self.mark = self._add(weights if mark_spread else [])
        coefficients = [p for name in self.names for p in (shapes(f"[{name}]") if shapes else ())]
        self.shape = self._add(coefficients).reshape(self.size, -1)

    def _add(self, parameters: list[Parameter]) -> Ints:
        new = {p.name: p for p in parameters}
        self._places |= {name: len(self.parameters) + position for position, name in enumerate(new)}
        self.parameters += tuple(new.values())
        return np.array([self._places[p.name] for p in parameters], int)

    def names_at(self, positions: Ints) -> list[str]:
        """The names of the parameters at these positions, each once."""
        return [self.parameters[position].name for position in np.unique(positions)]

    def of_target(self, target: int) -> Ints:
        """The positions that a target's likelihood depends on, in the order of its derivatives."""
        marks = self.mark[self.sources] if len(self.mark) else self.mark
        parts = self.baseline[[target]], self.mass[target], self.rate[target], marks
        return np.concatenate([*parts, self.shape[target]])

    def point(self, values: Values) -> Floats:
        """The point of `values`."""
        point = np.array([values[p.name] for p in self.parameters], dtype=float)
        rates = point[self.rate]
        point[self.mass] = point[self.mass] / rates
        point[self.rate] = np.log(rates)
        return point

    def values(self, point: Floats) -> Values:
        """The inverse of `point`."""
        numbers = point.copy()
        rates = np.exp(point[self.rate])
        numbers[self.mass] = point[self.mass] * rates
        numbers[self.rate] = rates
        return {p.name: value for p, value in zip(self.parameters, numbers.tolist(), strict=True)}

    def jacobian(self, point: Floats) -> Floats:
        """The derivative of each parameter (rows) by each coordinate."""
        jacobian = np.eye(len(point))
        rates = np.exp(point[self.rate])
        jacobian[self.mass, self.mass] = jacobian[self.rate, self.rate] = rates
        jacobian[self.mass, self.rate] = point[self.mass] * rates
        return jacobian

    def by_parameters(self, point: Floats, gradient: Floats) -> Floats:
        """A gradient by the coordinates, as one by the parameters."""
        score = gradient.copy()
        rates = np.exp(point[self.rate])
        np.subtract.at(score, self.rate, point[self.mass] * gradient[self.mass])
        score[self.mass] = score[self.mass] / rates
        score[self.rate] = score[self.rate] / rates
        return score

    def masses(self, point: Floats) -> Floats:
        """For each target and source, the mass on all the scales."""
        return point[self.mass].reshape(self.size, self.scales, self.size).sum(axis=1)

    def sorted_by_decay(self, point: Floats) -> Floats:
        """The same kernels, with the slowest scale first."""
        shape = self.size, self.scales, self.size
        reordered = point.copy()
        order = point[self.rate].reshape(shape).argsort(axis=1, kind="stable")
        for positions in self.mass, self.rate:
            reordered[positions] = np.take_along_axis(
                point[positions].reshape(shape), order, 1
            ).reshape(positions.shape)
        return reordered


def _named(name: str, suffix: str) -> Parameter:
    return replace(DECLARED[name], name=name + suffix)
