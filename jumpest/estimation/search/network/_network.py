"""The log-likelihood of types that excite one another, with its exact gradient and Hessian.

It is a sum over the targets. For one of them, with D the derivatives of λ at its events,

    gradient = Σ f' D - ∫ D,     -Hessian = Σ -f'' D D' - (Σ f' D² - ∫ D²),

where D² are the second derivatives of λ. Those only join the parameters of one term.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._progress import tick
from jumpest._core._typing import Floats
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.filters.events._receivers import Receiver


class Local(NamedTuple):
    """The likelihood near a point. `outer` is the first sum in `information`, minus the Hessian."""

    llf: float
    gradient: Floats
    information: Floats
    outer: Floats


class Network:
    """The `receivers`, one for each type. `marks` has each type's `Marks`, or is empty."""

    def __init__(self, layout: NetworkLayout, receivers: list[Any], marks: list[Any]) -> None:
        self.layout = layout
        self.receivers = receivers
        self.marks = marks
        self._last: dict[int, tuple[bytes, Local]] = {}

    def weights(self, point: Floats, source: int) -> Any:
        """The weights of a source's events and their two derivatives, or None alone."""
        return self.marks[source].weights(point[self.layout.mark[source]]) if self.marks else [None]

    def branching(self, point: Floats) -> Floats:
        """The events of each target (rows) that one of each source triggers directly."""
        weights = (self.weights(point, source)[0] for source in range(self.layout.size))
        means = [1.0 if own is None or not len(own) else own.mean() for own in weights]
        return self.layout.masses(point) * means

    def shape(self, point: Floats, target: int) -> tuple[Floats, Floats]:
        """The baseline's shape at the target's events, and its integral by row."""
        receiver = self.receivers[target]
        levels = np.exp(receiver.design @ point[self.layout.shape[target]])
        return levels[receiver.event_rows], levels * receiver.time_by_row

    def linear(self, point: Floats, target: int) -> tuple[Floats, Floats]:
        """What the baseline and each mass multiply at the target's events, and the integrals."""
        shape, areas = self.shape(point, target)
        rates = np.exp(point[self.layout.rate[target]]).tolist()
        terms = [
            self.term(point, target, *pair) for pair in zip(self.layout.sources, rates, strict=True)
        ]
        columns, totals = zip((shape, areas.sum()), *terms, strict=True)
        return np.array(columns), np.array(totals)

    def term(self, point: Floats, target: int, source: int, rate: float) -> tuple[Floats, float]:
        """One feature at the target's events, and its integral."""
        found, totals = self.receivers[target].feature(source, rate, self.weights(point, source)[0])
        return found[0], float(totals[0])

    def at(self, point: Floats, targets: Iterable[int] | None = None) -> Local:
        """The part of some `targets`, or of all."""
        size = len(point)
        llf = 0.0
        gradient = np.zeros(size)
        information = np.zeros((size, size))
        outer = np.zeros((size, size))
        for target in range(self.layout.size) if targets is None else targets:
            own = self.layout.own(target)
            if self._last.get(target, (None,))[0] != (key := point[own].tobytes()):
                with np.errstate(all="ignore"):
                    self._last[target] = key, self._of_target(point, target)
            part = self._last[target][1]
            block = np.ix_(own, own)
            llf += part.llf
            np.add.at(gradient, own, part.gradient)
            np.add.at(information, block, part.information)
            np.add.at(outer, block, part.outer)
        tick()
        usable = np.isfinite(llf) and np.isfinite(information).all()
        return Local(llf if usable else -np.inf, gradient, information, outer)

    def _of_target(self, point: Floats, target: int) -> Local:
        layout = self.layout
        own = self.layout.own(target)
        receiver: Receiver = self.receivers[target]
        count = len(layout.sources)
        baseline = point[own[0]]
        masses = point[layout.mass[target]]
        shape, areas = self.shape(point, target)
        rates = np.exp(point[layout.rate[target]]).tolist()
        terms = []
        for source, rate in zip(layout.sources, rates, strict=True):
            terms.append([receiver.feature(source, rate, w) for w in self.weights(point, source)])
        first = np.empty((len(own), len(shape)))
        totals = np.empty(len(own))
        first[0] = shape
        totals[0] = areas.sum()
        # A term's rows are count apart: by its mass, its rate, and any mark weight.
        for at, (mass, parts) in enumerate(zip(masses, terms, strict=True), 1):
            for step, (mark, order) in enumerate([(0, 0), (0, 1), (1, 0)][: 2 + bool(self.marks)]):
                factor = mass if step else 1.0
                found, integrals = parts[mark]
                np.multiply(found[order], factor, out=first[at + step * count])
                totals[at + step * count] = factor * integrals[order]
        shaped = slice(len(own) - receiver.design.shape[1], len(own))
        if receiver.design.size:
            first[shaped] = baseline * shape * receiver.design[receiver.event_rows].T
            totals[shaped] = baseline * areas @ receiver.design
        straight = np.append(baseline, masses)
        intensity = straight @ first[: count + 1]
        llf = float(receiver.gain(intensity).sum() - straight @ totals[: count + 1])
        slope, root = receiver.slopes(intensity)
        gradient = first @ slope - totals
        bends = np.zeros((len(own), len(own)))
        for at, (mass, parts) in enumerate(zip(masses, terms, strict=True), 1):
            sums = [found @ slope - integrals for found, integrals in parts]
            rate = at + count
            mark = at + 2 * count
            bends[at, rate] = sums[0][1]
            bends[rate, rate] = mass * sums[0][2] / 2
            if self.marks:
                bends[at, mark] = sums[1][0]
                bends[rate, mark] = mass * sums[1][1]
                bends[mark, mark] = mass * sums[2][0] / 2
        if receiver.design.size:
            by_row = np.bincount(receiver.event_rows, shape * slope, len(areas)) - areas
            bends[0, shaped] = by_row @ receiver.design
            bends[shaped, shaped] = baseline * (receiver.design.T * by_row) @ receiver.design / 2
        first *= root
        outer = first @ first.T
        return Local(llf, gradient, outer - bends - bends.T, outer)
