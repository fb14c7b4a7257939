"""Find the best kernel of an order, by way of the orders that it contains.

The likelihood has several maxima. Each order starts from the fits of the orders just
below it: once exactly as they are, so that it never fits worse, and then with a new
root at each time scale in turn. Long data are screened on their first part.
"""

import itertools
import math

import numpy as np

from jumpest._core._typing import Flags, Floats, Values
from jumpest.estimation.search._optimum import Optimum, refine_optimum
from jumpest.estimation.search._problem import Problem, SearchState
from jumpest.estimation.search.kernels._arrivals import Arrivals
from jumpest.estimation.search.kernels._charts import NEGLIGIBLE, Chart, ComplexChart, RealChart
from jumpest.processes.kernels._kernel import Kernel

# This many events are enough to rank the starts, and take a few milliseconds.
_SCREENED_EVENTS = 20_000
# The gain that an ascent may leave. It is small, so that no order fits worse than one inside it.
TOLERANCE = 1e-6


class OrderFits:
    """The fits of `arrivals` at any order, each found once. `fixed` holds no kernel's part."""

    def __init__(self, arrivals: Arrivals, fixed: Values) -> None:
        self.arrivals = arrivals
        self.fixed = fixed
        self._fits: dict[tuple[type[Chart], int, int], Optimum[Chart]] = {}

    def best(self, order: tuple[int, int]) -> Optimum[Chart]:
        """The better family's fit. Complex roots are chosen only if they fit better."""
        real = self._fit(RealChart, *order)
        if order[0] < 3:
            return real
        with_complex_pair = self._fit(ComplexChart, *order)
        return (
            with_complex_pair
            if with_complex_pair.position.llf > real.position.llf + TOLERANCE
            else real
        )

    def contained(self, order: tuple[int, int]) -> list[tuple[int, int]]:
        """The orders that `order` contains, or has as a limit."""
        p, q = order
        return [(i, j) for i in range(1, p + 1) for j in range(min(i, q + 1)) if (i, j) != order]

    def from_start(self, values: Values, kernel: Kernel) -> Optimum[Chart]:
        """The maximum nearest to the user's start."""
        has_complex_pair = (
            len(kernel.a) >= 3 and (kernel.roots.imag > 1e-3 * np.abs(kernel.roots)).any()
        )
        chart = (ComplexChart if has_complex_pair else RealChart)(self.arrivals, kernel.order)
        return self._maximise(
            chart, [self._shape(values) | chart.locate(values["baseline"], kernel)], []
        )

    def _shape(self, values: Values) -> Values:
        return {name: values[name] for name in self.arrivals.poisson_shape}

    def _fit(self, family: type[Chart], p: int, q: int) -> Optimum[Chart]:
        if (family, p, q) not in self._fits:
            chart = family(self.arrivals, (p, q))
            if isinstance(chart, RealChart):
                new_starts, nested_fits = self._real_starts(chart)
            else:
                new_starts, nested_fits = self._complex_starts(chart)
            self._fits[family, p, q] = self._maximise(chart, new_starts, nested_fits)
        return self._fits[family, p, q]

    def _decay_grid(self) -> list[float]:
        """Rates of decay a factor of about five apart, over all that the data can show."""
        low = 3 / self.arrivals.length
        high = self.arrivals.fastest_decay / 4
        count = math.ceil(abs(math.log(high / low, 5))) + 1
        return np.geomspace(low, high, min(count, 16)).tolist()

    def _real_starts(self, chart: RealChart) -> tuple[list[Values], list[Values]]:
        p, q = chart.order
        new_starts = []
        nested_fits = []
        if p == 1:
            return [
                chart.coordinates(self.arrivals.poisson_baseline / 2, [k], [0.5])
                for k in self._decay_grid()
            ], []
        for order in (p, q - 1), (p - 1, q), (p - 1, q - 1):
            if not order[0] > order[1] >= 0:
                continue
            lower = self._fit(RealChart, *order)
            baseline = lower.values["baseline"]
            simpler = lower.problem.likelihood
            assert isinstance(simpler, RealChart)
            shape = self._shape(lower.values)
            rates = simpler.rates(lower.values)
            masses = simpler.masses(lower.values)
            equal_masses = [max(sum(masses), 0.1) / (q + 1)] * (q + 1)
            if order[0] == p:
                nested_fits.append(
                    shape | chart.coordinates(baseline, rates, [*masses, NEGLIGIBLE])
                )
                new_starts.append(
                    chart.coordinates(baseline, rates, [*masses, equal_masses[0] / 10])
                )
                continue
            if order[1] == q:
                nested_fits.append(
                    shape
                    | chart.coordinates(
                        baseline, [*rates, rates[-1] + self.arrivals.instant_decay], masses
                    )
                )
            else:
                nested_fits.append(
                    shape
                    | chart.coordinates(baseline, [rates[0] / 2, *rates], [NEGLIGIBLE, *masses])
                )
            # A root that the lower order sent to infinity is moved back to a finite rate.
            rates = [min(rate, self.arrivals.fastest_decay / 2) for rate in rates]
            for rate in self._decay_grid():
                separated = np.sort([*rates, rate]) * 1.3 ** np.arange(p)
                new_starts.append(chart.coordinates(baseline, separated.tolist(), equal_masses))
        return new_starts, nested_fits

    def _complex_starts(self, chart: Chart) -> tuple[list[Values], list[Values]]:
        p, q = chart.order
        new_starts = []
        nested_fits = []
        if q > 0:
            lower = self._fit(ComplexChart, p, q - 1).values
            name = ["share", "angle", f"share{q + 1}"][min(q, 3) - 1]
            nested_fits.append(lower | {name: NEGLIGIBLE})
            new_starts += [lower | {name: share} for share in (0.1, 0.5)]
        if p > 3 and q < p - 1:
            lower = self._fit(ComplexChart, p - 1, q).values
            nested_fits.append(lower | {f"rate{p}": self.arrivals.instant_decay})
            new_starts += [lower | {f"rate{p}": rate} for rate in self._decay_grid()]
        if p == 3:
            single = self._fit(RealChart, 1, 0).values | {"share": 0.5, "angle": 0.3}
            single["mass1"] = max(single["mass1"], 0.1)
            for slower, damping, frequency in itertools.product((1, 3), (0.3, 3), (0.7, 2, 6, 18)):
                shape = {"damping": damping, "frequency": frequency}
                new_starts.append(single | shape | {"rate1": single["rate1"] / slower})
        return new_starts, nested_fits

    def _maximise(
        self, chart: Chart, new_starts: list[Values], nested_fits: list[Values]
    ) -> Optimum[Chart]:
        """Ascend from the best of the `new_starts`. End no lower than the `nested_fits`."""
        problem = Problem(chart.space, self.fixed)
        size = self.arrivals.size
        # The first events need not cover a season, or the range of a covariate.
        screened = (
            _SCREENED_EVENTS
            if size > 2 * _SCREENED_EVENTS and not self.arrivals.shape_parameters
            else None
        )
        starts = [problem.start(self.arrivals.poisson_shape | values) for values in new_starts]
        start_llfs = np.array([problem.llf(start.point, screened) for start in starts])
        # The highest starts, and every one that is higher than its neighbours in the list.
        is_peak = is_local_maximum(start_llfs)
        ranked = np.argsort(-start_llfs, kind="stable")
        chosen = {*ranked[is_peak[ranked]][:4].tolist(), *ranked[: 2 * chart.order[0] - 1].tolist()}
        rough = [problem.ascend(starts[index], screened, 0.01, 60) for index in sorted(chosen)]
        rough.sort(key=lambda position: -position.llf)
        if screened is not None:
            # The first part may rank two maxima wrongly, so all of the data choose between them.
            rough = [
                SearchState(
                    position.point,
                    position.active,
                    problem.llf(position.point, None),
                    position.curvature * size / screened,
                )
                for previous, position in zip([None, *rough], rough, strict=False)
                if position.curvature is not None
                and (previous is None or previous.llf - position.llf > 0.1)
            ] or starts
        best = problem.best_of(rough)
        best = max(best, problem.ascend(best, None, TOLERANCE), key=lambda position: position.llf)
        for values in nested_fits:
            lower = problem.start(values)
            if problem.llf(lower.point, None) > best.llf:
                best = problem.ascend(lower, None, math.inf)
        best = _pin_at_limits(problem, best)
        optimum = refine_optimum(problem, best)
        pinned = _pin_at_limits(problem, optimum.position)
        if (pinned.active != optimum.position.active).any():
            optimum = refine_optimum(problem, pinned)
        # Pinning a coordinate can cost log-likelihood, and the nested start's must be kept.
        if optimum.position.llf < best.llf - TOLERANCE:
            optimum = Optimum(problem, best, problem.information(best, None), None, 0.0)
        return optimum


def is_local_maximum(values: Floats) -> Flags:
    """Which of `values` are no lower than their neighbours."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    return (values >= padded[:-2]) & (values >= padded[2:])


def _pin_at_limits(problem: Problem[Chart], position: SearchState) -> SearchState:
    """Pin each coordinate that is only creeping toward a limit, on a logarithmic scale."""
    if position.curvature is None:
        return position
    for index in np.flatnonzero(position.active & (position.curvature.diagonal() < 1)):
        for limit in problem.lower[index], problem.upper[index]:
            point = position.point.copy()
            point[index] = limit
            if np.isfinite(limit) and (llf := problem.llf(point, None)) > position.llf - 1e-8:
                active = position.active & (np.arange(len(point)) != index)
                position = position._replace(point=point, active=active, llf=llf)
                break
    return position
