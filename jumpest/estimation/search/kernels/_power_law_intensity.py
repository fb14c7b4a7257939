"""The intensity of events under a power-law kernel, which is computed as a sum of exponentials."""

import numpy as np

from jumpest._core._typing import Floats, Values
from jumpest.data.events._details import Marks
from jumpest.data.events._events import Events
from jumpest.data.events._seasons import Season
from jumpest.estimation.search.kernels._intensity import IntensityPath, UnivariateIntensity
from jumpest.filters.core._interface import Evaluation
from jumpest.filters.events._power_law import Sweep, sweep
from jumpest.filters.events._timeline import BaselineShape, Timeline, Trace
from jumpest.processes.kernels._future import Excitation
from jumpest.processes.kernels._power_law import Exponentials, exponentials, integral


class PowerLawIntensity(UnivariateIntensity):
    """A baseline and the kernel scale / (t + offset)^exponent, weighted by any `marks`."""

    def __init__(self, events: Events, season: Season | None, marks: Marks | None) -> None:
        super().__init__(events, season)
        self.marks = marks

    def evaluate(self, values: Values, gradient: bool) -> Evaluation:
        timeline = self.timeline
        coefficients = self.regressors.coefficients(values)
        terms = exponentials(values["offset"], values["exponent"], self.events.spans.longest)
        shape, areas = self.baseline_shape.by_step(coefficients)
        swept = self._sweep(values, timeline, terms, shape, areas)
        llf_obs = timeline.llf_obs(swept.intensity, swept.exposure)
        if not gradient:
            return Evaluation(llf_obs, None)
        scale = values["scale"]
        by_baseline = (shape / swept.intensity)[timeline.events].sum() - areas.sum()
        # After the rates come the weights, and their derivatives by the offset and the exponent.
        _, *weights_and_derivatives = terms
        by_kernel = np.array(weights_and_derivatives) @ swept.by_loading * [1.0, scale, scale]
        parts = [by_baseline, by_kernel]
        if self.marks:
            parts.append(scale * terms.weights @ swept.by_mark_weight)
        parts.append(values["baseline"] * self.baseline_shape.score(coefficients, swept.intensity))
        return Evaluation(llf_obs, np.hstack(parts))

    def trace(self, values: Values, timeline: Timeline, longest: float | None = None) -> Trace:
        """The state is that of the exponentials which serve for delays up to `longest`."""
        longest = self.events.spans.longest if longest is None else longest
        terms = exponentials(values["offset"], values["exponent"], longest)
        coefficients = self.regressors.coefficients(values)
        shape, areas = BaselineShape(timeline, self.regressors.cells).by_step(coefficients)
        swept = self._sweep(values, timeline, terms, shape, areas)
        return Trace(swept.intensity, swept.exposure, swept.state)

    def final_excitation(
        self, values: Values, paths: list[IntensityPath], horizon: float
    ) -> Excitation:
        # Longer delays need more exponentials than the paths have states for.
        longest = self.events.length + horizon
        state = self.trace(values, self.timeline, longest).state
        return self.excitation(values, state[None], longest)

    def excitation(self, values: Values, states: Floats | None, longest: float) -> Excitation:
        state = None if states is None else states[0]
        return power_law_excitation(values, state, longest, self._weights(values)[0])

    def response(self, values: Values, delays: Floats) -> Floats:
        return values["scale"] * (delays + values["offset"]) ** -values["exponent"]

    def time_scales(self, values: Values) -> tuple[float, float]:
        return values["offset"], self.events.spans.longest

    def branching_ratio(self, values: Values) -> float:
        """The kernel's integral may have no bound, so this counts within the window's length."""
        return self.offspring_within(values, self.events.spans.longest)

    def offspring_within(self, values: Values, time: float) -> float:
        """The number of events that one of mean weight triggers directly within `time`."""
        area = integral(values["offset"], values["exponent"], time)
        return values["scale"] * area * float(self._weights(values)[0].mean())

    def _weights(self, values: Values) -> Floats:
        """Each event's weight, and its derivative by `mark_weight`, as two rows."""
        if not self.marks:
            return np.outer([1.0, 0.0], np.ones(len(self.events.times)))
        return self.marks.weights(values["mark_weight"])[:2]

    def _sweep(
        self, values: Values, timeline: Timeline, terms: Exponentials, shape: Floats, areas: Floats
    ) -> Sweep:
        baseline = values["baseline"] * shape, values["baseline"] * areas
        loadings = values["scale"] * terms.weights
        return sweep(timeline, baseline, terms.rates, loadings, self._weights(values))


def power_law_excitation(
    values: Values, state: Floats | None, longest: float, weights: Floats
) -> Excitation:
    """The excitation in a `state` or at rest. Each new event draws one of the `weights`."""
    terms = exponentials(values["offset"], values["exponent"], longest)
    if state is None:
        state = np.zeros(len(terms.rates))
    return Excitation.of_terms(terms.rates, values["scale"] * terms.weights, 0, 0, state, [weights])
