"""The intensities of event times of several types, under exponential kernels."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from jumpest._core._errors import DataError
from jumpest._core._typing import Floats, Values
from jumpest.data.events._details import Marks
from jumpest.data.events._events import Events
from jumpest.data.events._seasons import Cells, Season, baseline_cells
from jumpest.estimation.search._strategy import Estimate
from jumpest.estimation.search.kernels._arrivals import fastest_decay
from jumpest.estimation.search.kernels._fit import tie_findings
from jumpest.estimation.search.kernels._intensity import ConditionalIntensity, IntensityPath
from jumpest.estimation.search.network._excitation_network import ExcitationNetwork
from jumpest.estimation.search.network._fit import SLOWEST_DECAY, NetworkSearch, spectral_radius
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.estimation.search.network._network import NetworkLikelihood
from jumpest.filters.core._interface import Evaluation
from jumpest.filters.events._receivers import TimesReceiver
from jumpest.filters.events._timeline import Timeline, Trace
from jumpest.processes.kernels._future import Excitation

# This many events of each type are enough to rank the starts.
_SCREENED_EVENTS = 3000


class EventNetwork(ConditionalIntensity, ExcitationNetwork):
    """Events of several types, which may have `marks`.

    `decay` and `scales` say which decays the kernels have, as `NetworkLayout` describes.
    """

    def __init__(
        self, events: Events, season: Season | None, marks: Marks | None, decay: str, scales: int
    ) -> None:
        super().__init__(events, season)
        self.marks = marks
        mark_spread = marks.spread if marks else 0.0
        self.layout = NetworkLayout(
            events.names, decay, scales, self.regressors.parameters, mark_spread
        )

    def require_two_of_each_type(self) -> None:
        """Refuse a type that is too rare to show what excites it."""
        for name, rows in zip(self.events.names, self.rows_by_type, strict=True):
            if len(rows) < 2:
                raise DataError(
                    f"The type {name!r} has {'only one event' if len(rows) else 'no events'}, "
                    "which cannot show what excites it. Leave it out, or join it to another type."
                )

    @cached_property
    def likelihood(self) -> NetworkLikelihood:
        return self._likelihood_of(self._receivers)

    @cached_property
    def search(self) -> NetworkSearch:
        self.require_two_of_each_type()
        events = self.events
        layout = self.layout
        poisson = np.zeros(len(layout.parameters))
        poisson[layout.rate] = -math.log(self.mean_gap)
        for target, receiver in enumerate(self._receivers):
            fit = self.regressors.fit_poisson(receiver.event_rows)
            poisson[layout.baseline[target]] = fit.baseline
            poisson[layout.shape[target]] = fit.coefficients
        screening = None
        if len(events.times) > 2 * _SCREENED_EVENTS * layout.size:
            first = events.between(0, _SCREENED_EVENTS * layout.size)
            screening = self._likelihood_of(
                self._receivers_of(first, baseline_cells(first, self.season))
            )
        return NetworkSearch(
            likelihood=self.likelihood,
            poisson=poisson,
            decay_range=(SLOWEST_DECAY / events.spans.longest, fastest_decay(events)),
            outer_product=self.outer_product,
            is_explosive=self.is_explosive,
            screening=screening,
        )

    def evaluate(self, values: Values, gradient: bool) -> Evaluation:
        llf_obs = np.zeros(len(self.events.times))
        for rows, (timeline, trace) in zip(self.rows_by_type, self.paths(values), strict=True):
            if len(rows):
                llf_obs[rows] += timeline.llf_obs(trace.intensity, trace.exposure)
            else:
                llf_obs[-1] -= trace.exposure.sum()
        return Evaluation(llf_obs, self.score(values) if gradient else None)

    def paths(self, values: Values, probes: Floats | None = None) -> list[IntensityPath]:
        """A type's state is that of each of its terms at the window's end."""
        layout = self.layout
        if probes is None:
            receivers = self._receivers
        else:
            receivers = self._receivers_of(self.events, self.regressors.cells, probes)
        point = layout.point(values)
        weights = [self.likelihood.weights(point, source) for source in range(layout.size)]
        paths = []
        for target, receiver in enumerate(receivers):
            shape, shape_areas = receiver.baseline_shape.by_step(point[layout.shape[target]])
            intensity = point[layout.baseline[target]] * shape
            exposure = point[layout.baseline[target]] * shape_areas
            states = np.zeros(len(layout.sources))
            decays = np.exp(point[layout.rate[target]])
            masses = point[layout.mass[target]]
            for term in np.flatnonzero(masses):
                source = layout.sources[term]
                source_weights = weights[source]
                feature, areas = receiver.by_step(source, decays[term], source_weights)
                intensity += masses[term] * feature
                exposure += masses[term] * areas
                # An event at the very end has yet to act on the feature.
                last_row = self.rows_by_type[source][-1:]
                is_at_end = self.events.times[last_row] == self.events.length
                last_weight = 1.0 if source_weights is None else source_weights[-1:]
                states[term] = feature[-1] / decays[term] + np.sum(is_at_end * last_weight)
            paths.append(IntensityPath(receiver.timeline, Trace(intensity, exposure, states)))
        return paths

    def kernels(self, values: Values, delays: Floats) -> Floats:
        layout = self.layout
        point = layout.point(values)
        decays = np.exp(point[layout.rate])[..., None]
        masses = point[layout.mass][..., None]
        terms = masses * decays * np.exp(-decays * delays)
        return terms.reshape(layout.size, layout.scales, layout.size, -1).sum(axis=1)

    def excitation(self, values: Values, states: Floats | None, longest: float) -> Excitation:
        point = self.layout.point(values)
        weights = [np.ones(1)] * self.layout.size
        if self.marks:
            pairs = zip(point[self.layout.mark], self.marks_by_type, strict=True)
            weights = [np.exp(slope * (marks - self.marks.origin)) for slope, marks in pairs]
        return network_excitation(self.layout, point, states, weights)

    def spectral_radius_in_hours(self, values: Values) -> float:
        """The spectral radius of the part of the branching matrix that falls in trading hours."""
        shares = self.open_share(partial(self.kernels, values))
        return spectral_radius(self.branching_matrix(values) * shares)

    def is_explosive(self, values: Values) -> bool:
        return self.spectral_radius_in_hours(values) >= 1

    @cached_property
    def _receivers(self) -> list[TimesReceiver]:
        return self._receivers_of(self.events, self.regressors.cells)

    def _receivers_of(
        self, events: Events, cells: Cells, probes: Floats | None = None
    ) -> list[TimesReceiver]:
        """A receiver for each type. `events` are the model's, or the first of them."""
        sources = [events.times[rows[rows < len(events.times)]] for rows in self.rows_by_type]
        return [
            TimesReceiver(Timeline.of(times, events.spans, events.length, probes), cells, sources)
            for times in sources
        ]

    def _likelihood_of(self, receivers: list[TimesReceiver]) -> NetworkLikelihood:
        marks = []
        if self.marks:
            for receiver, rows in zip(receivers, self.rows_by_type, strict=True):
                excess = self.marks.excess[rows[: len(receiver.event_rows)]]
                marks.append(replace(self.marks, excess=excess))
        return NetworkLikelihood(self.layout, receivers, marks)


@dataclass(frozen=True)
class EventNetworkSearch:
    """The search of a `network`, and then a check of whether its kernels describe ties."""

    network: EventNetwork

    def estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        estimate = self.network.search.estimate(fixed, start, cov_type)
        layout = self.network.layout
        point = layout.point(estimate.values)
        masses = point[layout.mass]
        decays = np.exp(point[layout.rate])
        ties = tie_findings(
            self.network.events,
            lambda time: -np.sum(masses * np.expm1(-decays * time)),
            masses.sum(),
        )
        return estimate._replace(findings=estimate.findings + ties)


def network_excitation(
    layout: NetworkLayout, point: Floats, states: Floats | None, weights: list[Floats]
) -> Excitation:
    """The excitation in `states` or at rest. A new event draws one of its type's `weights`."""
    decays = np.exp(point[layout.rate])
    masses = point[layout.mass]
    if states is None:
        states = np.zeros(masses.shape)
    kept = masses > 0
    # The system needs at least one term.
    kept[0, 0] = True
    targets, terms = np.nonzero(kept)
    sources = layout.sources[terms]
    return Excitation.of_terms(
        decays[kept], (masses * decays)[kept], targets, sources, states[kept], weights
    )
