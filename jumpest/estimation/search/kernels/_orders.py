"""Find the best kernel of an order, by way of the orders that it contains.

The likelihood has several maxima. Each order starts from the fits of the orders just
below it: once exactly as they are, so that it never fits worse, and then with a new
root at each time scale in turn. Long data are screened on their first part.
"""

import itertools
import math

import numpy as np

from jumpest._core._typing import Values
from jumpest.estimation.search._optimum import Optimum, polish
from jumpest.estimation.search._problem import Position, Problem
from jumpest.estimation.search.kernels._arrivals import Arrivals
from jumpest.estimation.search.kernels._charts import NOTHING, Chart, ComplexChart, RealChart
from jumpest.processes.kernels._kernel import Kernel

# So many events rank the starts well, and take a few milliseconds.
_SCREENED = 20_000
# The gain that a climb may leave. It is small, so that no order fits worse than one inside it.
TOLERANCE = 1e-6


class OrderFits:
    """The fits of `arrivals` at any order, each found once. `fixed` holds no kernel's part."""

    def __init__(self, arrivals: Arrivals, fixed: Values) -> None:
        self.arrivals = arrivals
        self.fixed = fixed
        self._fits: dict[tuple[type[Chart], int, int], Optimum] = {}

    def best(self, order: tuple[int, int]) -> Optimum:
        """The better family's fit. Complex roots must earn their place."""
        real = self._fit(RealChart, *order)
        if order[0] < 3:
            return real
        other = self._fit(ComplexChart, *order)
        return other if other.position.llf > real.position.llf + TOLERANCE else real

    def contained(self, order: tuple[int, int]) -> list[tuple[int, int]]:
        """The orders that `order` contains, or has as a limit."""
        p, q = order
        return [(i, j) for i in range(1, p + 1) for j in range(min(i, q + 1)) if (i, j) != order]

    def from_start(self, values: Values, kernel: Kernel) -> Optimum:
        """The maximum nearest to the user's start."""
        pair = len(kernel.a) >= 3 and (kernel.roots.imag > 1e-3 * np.abs(kernel.roots)).any()
        chart = (ComplexChart if pair else RealChart)(self.arrivals, kernel.order)
        return self._climb(
            chart, [self._shape(values) | chart.locate(values["baseline"], kernel)], []
        )

    def _shape(self, values: Values) -> Values:
        return {name: values[name] for name in self.arrivals.guess}

    def _fit(self, family: type[Chart], p: int, q: int) -> Optimum:
        if (family, p, q) not in self._fits:
            chart = family(self.arrivals, (p, q))
            if isinstance(chart, RealChart):
                fresh, nested = self._real_starts(chart)
            else:
                fresh, nested = self._complex_starts(chart)
            self._fits[family, p, q] = self._climb(chart, fresh, nested)
        return self._fits[family, p, q]

    def _scales(self) -> list[float]:
        """Rates of decay a factor of about five apart, over all that the data can show."""
        low = 3 / self.arrivals.length
        high = self.arrivals.fastest / 4
        count = math.ceil(abs(math.log(high / low, 5))) + 1
        return np.geomspace(low, high, min(count, 16)).tolist()

    def _real_starts(self, chart: RealChart) -> tuple[list[Values], list[Values]]:
        p, q = chart.order
        fresh = []
        nested = []
        if p == 1:
            return [chart.at(self.arrivals.rate / 2, [k], [0.5]) for k in self._scales()], []
        for order in (p, q - 1), (p - 1, q), (p - 1, q - 1):
            if not order[0] > order[1] >= 0:
                continue
            lower = self._fit(RealChart, *order)
            baseline = lower.values["baseline"]
            simpler = lower.problem.model
            shape = self._shape(lower.values)
            rates = simpler.rates(lower.values)
            masses = simpler.masses(lower.values)
            even = [max(sum(masses), 0.1) / (q + 1)] * (q + 1)
            if order[0] == p:
                nested.append(shape | chart.at(baseline, rates, [*masses, NOTHING]))
                fresh.append(chart.at(baseline, rates, [*masses, even[0] / 10]))
                continue
            if order[1] == q:
                nested.append(
                    shape | chart.at(baseline, [*rates, rates[-1] + self.arrivals.instant], masses)
                )
            else:
                nested.append(
                    shape | chart.at(baseline, [rates[0] / 2, *rates], [NOTHING, *masses])
                )
            # A root that the lower order sent to infinity is brought back into play.
            rates = [min(rate, self.arrivals.fastest / 2) for rate in rates]
            for rate in self._scales():
                apart = np.sort([*rates, rate]) * 1.3 ** np.arange(p)
                fresh.append(chart.at(baseline, apart.tolist(), even))
        return fresh, nested

    def _complex_starts(self, chart: Chart) -> tuple[list[Values], list[Values]]:
        p, q = chart.order
        fresh = []
        nested = []
        if q > 0:
            lower = self._fit(ComplexChart, p, q - 1).values
            name = ["share", "angle", f"share{q + 1}"][min(q, 3) - 1]
            nested.append(lower | {name: NOTHING})
            fresh += [lower | {name: share} for share in (0.1, 0.5)]
        if p > 3 and q < p - 1:
            lower = self._fit(ComplexChart, p - 1, q).values
            nested.append(lower | {f"rate{p}": self.arrivals.instant})
            fresh += [lower | {f"rate{p}": rate} for rate in self._scales()]
        if p == 3:
            single = self._fit(RealChart, 1, 0).values | {"share": 0.5, "angle": 0.3}
            single["mass1"] = max(single["mass1"], 0.1)
            for slower, damping, frequency in itertools.product((1, 3), (0.3, 3), (0.7, 2, 6, 18)):
                shape = {"damping": damping, "frequency": frequency}
                fresh.append(single | shape | {"rate1": single["rate1"] / slower})
        return fresh, nested

    def _climb(self, chart: Chart, fresh: list[Values], nested: list[Values]) -> Optimum:
        problem = Problem(chart, self.fixed)
        size = self.arrivals.size
        # The first events need not cover a season, or the range of a covariate.
        grid = _SCREENED if size > 2 * _SCREENED and not self.arrivals.shape else None
        starts = [problem.start(self.arrivals.guess | values) for values in fresh]
        heights = np.array([problem.height(start.point, grid) for start in starts])
        # The highest starts, and every one that is higher than its neighbours in the list.
        around = np.pad(heights, 1, constant_values=-np.inf)
        local = (heights >= around[:-2]) & (heights >= around[2:])
        ranked = np.argsort(-heights, kind="stable")
        chosen = {*ranked[local[ranked]][:4].tolist(), *ranked[: 2 * chart.order[0] - 1].tolist()}
        rough = [problem.ascend(starts[at], grid, 0.01, 60) for at in sorted(chosen)]
        rough.sort(key=lambda position: -position.llf)
        if grid is not None:
            # The first part may rank two maxima wrongly, so all of the data choose between them.
            rough = [
                Position(
                    at.point, at.active, problem.height(at.point, None), at.curvature * size / grid
                )
                for before, at in zip([None, *rough], rough, strict=False)
                if at.curvature is not None and (before is None or before.llf - at.llf > 0.1)
            ] or starts
        best = problem.best_of(rough)
        best = max(best, problem.ascend(best, None, TOLERANCE), key=lambda at: at.llf)
        for values in nested:
            lower = problem.start(values)
            if problem.height(lower.point, None) > best.llf:
                best = problem.ascend(lower, None, math.inf)
        best = _settled(problem, best)
        optimum = polish(problem, best)
        settled = _settled(problem, optimum.position)
        if (settled.active != optimum.position.active).any():
            optimum = polish(problem, settled)
        # Pinning a coordinate can cost height, and the nested start's must be kept.
        if optimum.position.llf < best.llf - TOLERANCE:
            optimum = Optimum(problem, best, problem.hessian(best, None), None, 0.0)
        return optimum


def _settled(problem: Problem, position: Position) -> Position:
    """Pin each coordinate that is only creeping toward a limit, on a logarithmic scale."""
    if position.curvature is None:
        return position
    for at in np.flatnonzero(position.active & (position.curvature.diagonal() < 1)):
        for limit in problem.lower[at], problem.upper[at]:
            point = position.point.copy()
            point[at] = limit
            if np.isfinite(limit) and (llf := problem.height(point, None)) > position.llf - 1e-8:
                active = position.active & (np.arange(len(point)) != at)
                position = position._replace(point=point, active=active, llf=llf)
                break
    return position
