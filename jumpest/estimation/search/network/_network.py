"""The log-likelihood of types that excite one another, with its exact gradient and Hessian.

It is a sum over the targets. For one of them, with D the derivatives of λ at its events,

    gradient = Σ f' D - ∫ D,     -Hessian = Σ -f'' D D' - (Σ f' D² - ∫ D²),

where D² are the second derivatives of λ. Those only join the parameters of one term.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jumpest._core._progress import tick
from jumpest._core._typing import Floats
from jumpest.data.events._details import Marks
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.filters.events._receivers import Receiver


class Derivatives(NamedTuple):
    """The likelihood near a point. `outer` is the first sum in `information`, minus the Hessian."""

    llf: float
    gradient: Floats
    information: Floats
    outer: Floats


class NetworkLikelihood:
    """The `receivers`, one for each type. `marks` has each type's `Marks`, or is empty."""

    def __init__(
        self, layout: NetworkLayout, receivers: Sequence[Receiver], marks: list[Marks]
    ) -> None:
        self.layout = layout
        self.receivers = receivers
        self.marks = marks
        # For each target: the coordinates at which it was last evaluated, and the outcome.
        self._cache: dict[int, tuple[bytes, Derivatives]] = {}

    def weights(self, point: Floats, source: int) -> Floats | None:
        """The weights of a source's events, or None if there are no marks."""
        return self._weights_and_derivatives(point, source)[0]

    def _weights_and_derivatives(self, point: Floats, source: int) -> list[Floats | None]:
        if not self.marks:
            return [None]
        return list(self.marks[source].weights(point[self.layout.mark[source]]))

    def branching(self, point: Floats) -> Floats:
        """The events of each target (rows) that one of each source triggers directly."""
        by_source = (self.weights(point, source) for source in range(self.layout.size))
        means = [1.0 if w is None or not len(w) else w.mean() for w in by_source]
        return self.layout.masses(point) * means

    def baseline_shape(self, point: Floats, target: int) -> tuple[Floats, Floats]:
        """The baseline's shape at the target's events, and its integral by row."""
        receiver = self.receivers[target]
        levels = np.exp(receiver.design @ point[self.layout.shape[target]])
        return levels[receiver.event_rows], levels * receiver.time_by_row

    def linear_terms(self, point: Floats, target: int) -> tuple[Floats, Floats]:
        """What the baseline and each mass multiply at the target's events, and the integrals."""
        shape, areas = self.baseline_shape(point, target)
        rates = np.exp(point[self.layout.rate[target]]).tolist()
        terms = [
            self.feature(point, target, *pair)
            for pair in zip(self.layout.sources, rates, strict=True)
        ]
        columns, totals = zip((shape, areas.sum()), *terms, strict=True)
        return np.array(columns), np.array(totals)

    def feature(self, point: Floats, target: int, source: int, rate: float) -> tuple[Floats, float]:
        """One feature at the target's events, and its integral."""
        features, totals = self.receivers[target].feature(source, rate, self.weights(point, source))
        return features[0], float(totals[0])

    def evaluate(self, point: Floats, targets: Iterable[int] | None = None) -> Derivatives:
        """The log-likelihood of some `targets`, or of all."""
        size = len(point)
        llf = 0.0
        gradient = np.zeros(size)
        information = np.zeros((size, size))
        outer = np.zeros((size, size))
        for target in range(self.layout.size) if targets is None else targets:
            positions = self.layout.of_target(target)
            key = point[positions].tobytes()
            if target not in self._cache or self._cache[target][0] != key:
                with np.errstate(all="ignore"):
                    self._cache[target] = key, self._of_target(point, target)
            _, part = self._cache[target]
            block = np.ix_(positions, positions)
            llf += part.llf
            np.add.at(gradient, positions, part.gradient)
            np.add.at(information, block, part.information)
            np.add.at(outer, block, part.outer)
        tick()
        usable = np.isfinite(llf) and np.isfinite(information).all()
        return Derivatives(llf if usable else -np.inf, gradient, information, outer)

    def _of_target(self, point: Floats, target: int) -> Derivatives:
        layout = self.layout
        positions = self.layout.of_target(target)
        receiver = self.receivers[target]
        count = len(layout.sources)
        baseline = point[positions[0]]
        masses = point[layout.mass[target]]
        shape, areas = self.baseline_shape(point, target)
        rates = np.exp(point[layout.rate[target]]).tolist()
        terms = []
        for source, rate in zip(layout.sources, rates, strict=True):
            weights = self._weights_and_derivatives(point, source)
            terms.append([receiver.feature(source, rate, row) for row in weights])
        jacobian = np.empty((len(positions), len(shape)))
        integrated_jacobian = np.empty(len(positions))
        jacobian[0] = shape
        integrated_jacobian[0] = areas.sum()
        # A term's rows are `count` apart: by its mass, its log decay, and any mark weight. Each
        # takes a derivative of the feature, of some order by the mark weight and by the log decay.
        orders = [(0, 0), (0, 1), (1, 0)] if self.marks else [(0, 0), (0, 1)]
        for mass_row, (mass, parts) in enumerate(zip(masses, terms, strict=True), 1):
            for step, (mark_order, decay_order) in enumerate(orders):
                factor = mass if step else 1.0
                features, integrals = parts[mark_order]
                np.multiply(features[decay_order], factor, out=jacobian[mass_row + step * count])
                integrated_jacobian[mass_row + step * count] = factor * integrals[decay_order]
        shape_rows = slice(len(positions) - receiver.design.shape[1], len(positions))
        if receiver.design.size:
            jacobian[shape_rows] = baseline * shape * receiver.design[receiver.event_rows].T
            integrated_jacobian[shape_rows] = baseline * areas @ receiver.design
        coefficients = np.append(baseline, masses)
        intensity = coefficients @ jacobian[: count + 1]
        llf = float(
            receiver.event_term(intensity).sum() - coefficients @ integrated_jacobian[: count + 1]
        )
        slope, root_curvature = receiver.event_term_derivatives(intensity)
        gradient = jacobian @ slope - integrated_jacobian
        # Half of Σ f' D² - ∫ D², so that this and its transpose sum to the whole.
        second_order = np.zeros((len(positions), len(positions)))
        for mass_row, (mass, parts) in enumerate(zip(masses, terms, strict=True), 1):
            sums = [features @ slope - integrals for features, integrals in parts]
            decay_row = mass_row + count
            mark_row = mass_row + 2 * count
            second_order[mass_row, decay_row] = sums[0][1]
            second_order[decay_row, decay_row] = mass * sums[0][2] / 2
            if self.marks:
                second_order[mass_row, mark_row] = sums[1][0]
                second_order[decay_row, mark_row] = mass * sums[1][1]
                second_order[mark_row, mark_row] = mass * sums[2][0] / 2
        if receiver.design.size:
            by_row = np.bincount(receiver.event_rows, shape * slope, len(areas)) - areas
            second_order[0, shape_rows] = by_row @ receiver.design
            second_order[shape_rows, shape_rows] = (
                baseline * (receiver.design.T * by_row) @ receiver.design / 2
            )
        jacobian *= root_curvature
        outer = jacobian @ jacobian.T
        return Derivatives(llf, gradient, outer - second_order - second_order.T, outer)
