"""The intensity of events under a CARMA kernel, of which the exponential is the simplest."""

from functools import cached_property

import numpy as np

from jumpest._core._typing import Floats, Values
from jumpest.data.events._events import Events
from jumpest.data.events._seasons import Season
from jumpest.estimation.search.kernels._arrivals import (
    Arrivals,
    KernelLikelihood,
    arrivals_of_times,
    likelihood_of_times,
)
from jumpest.estimation.search.kernels._intensity import UnivariateIntensity
from jumpest.filters.core._interface import Evaluation
from jumpest.filters.events import _times
from jumpest.filters.events._timeline import BaselineShape, Timeline, Trace
from jumpest.processes.kernels import _thinning
from jumpest.processes.kernels._future import Drawn, Excitation, Stretches
from jumpest.processes.kernels._kernel import Kernel, KernelForm


class CARMAIntensity(UnivariateIntensity):
    """A baseline and a kernel whose coefficients are named as in `form`."""

    def __init__(self, events: Events, season: Season | None, form: KernelForm) -> None:
        super().__init__(events, season)
        self.form = form

    @cached_property
    def arrivals(self) -> Arrivals:
        """What the search for a kernel of any order needs."""
        return arrivals_of_times(self.events, self.timeline, self.baseline_shape, self.regressors)

    @cached_property
    def _kernel_likelihood(self) -> KernelLikelihood:
        return likelihood_of_times(self.timeline, self.baseline_shape, self.regressors)

    def evaluate(self, values: Values, gradient: bool) -> Evaluation:
        kernel = self.form.kernel(values).checked()
        evaluation = self._kernel_likelihood(values, kernel, gradient, None)
        return evaluation.select(gradient_order(self.form, len(self.regressors.names)))

    def trace(self, values: Values, timeline: Timeline) -> Trace:
        coefficients = self.regressors.coefficients(values)
        shape = BaselineShape(timeline, self.regressors.cells).by_step(coefficients)
        return _times.trace(values["baseline"], self.form.kernel(values), timeline, shape)

    def response(self, values: Values, delays: Floats) -> Floats:
        kernel = self.form.kernel(values)
        return kernel.response(kernel.kick, delays)

    def time_scales(self, values: Values) -> tuple[float, float]:
        kernel = self.form.kernel(values)
        rates = np.abs(kernel.roots)
        return 1 / rates[-1], max(1 / rates[0], kernel.mean_delay)

    def branching_ratio(self, values: Values) -> float:
        return self.form.kernel(values).branching_ratio

    def excitation(self, values: Values, states: Floats | None, longest: float) -> Excitation:
        kernel = self.form.kernel(values)
        state = np.zeros(len(kernel.a)) if states is None else states[0]
        return Excitation(
            kernel.matrix, kernel.kick[None], kernel.loadings[None], state, [np.ones(1)]
        )

    def simulate(
        self,
        values: Values,
        excitation: Excitation,
        stretches: Stretches,
        horizon: float,
        paths: int,
        rng: np.random.Generator,
    ) -> Drawn:
        kernel = self.form.kernel(values)
        return simulate_by_thinning(kernel, excitation.state, stretches, horizon, paths, rng)


def gradient_order(form: KernelForm, regressors: int) -> list[int]:
    """Where each parameter stands in a gradient by the baseline, a, b and the regressors."""
    first_regressor = len(form.places)
    return [*form.places, *range(first_regressor, first_regressor + regressors)]


def simulate_by_thinning(
    kernel: Kernel,
    state: Floats,
    stretches: Stretches,
    horizon: float,
    paths: int,
    rng: np.random.Generator,
) -> Drawn:
    """Exact paths from `state` up to `horizon`, by Ogata's thinning."""
    edges, baselines = stretches.in_periods(horizon)
    states = np.tile(state, (paths, 1))
    thinned = _thinning.simulate(baselines[:, 0], kernel, states, np.diff(edges), rng, True)
    path_of_event = np.repeat(np.arange(paths), thinned.counts.sum(axis=0))
    # There is one type, and there are no marks.
    zeros = np.zeros(len(thinned.times), int)
    return Drawn(path_of_event, thinned.times, zeros, zeros)
