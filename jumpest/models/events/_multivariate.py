"""Events of several types, which excite one another."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter, around
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, as_number
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._labels import holding_names
from jumpest._core._typing import Floats, Ints, Seed, Values
from jumpest.data.events._details import Marks
from jumpest.data.events._events import Events
from jumpest.data.events._reading import with_types
from jumpest.data.events._seasons import cells_of
from jumpest.estimation._derived import Derived
from jumpest.estimation._parameters import Params, all_values
from jumpest.estimation.bayes._network_priors import network_priors
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.search._strategy import Estimate
from jumpest.estimation.search.kernels._arrivals import fastest_decay
from jumpest.estimation.search.kernels._fit import tied_kernel
from jumpest.estimation.search.network._fit import NetworkSearch, spectral_radius
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.estimation.search.network._network import Network
from jumpest.filters.core._interface import Evaluation
from jumpest.filters.events._receivers import TimesReceiver
from jumpest.filters.events._timeline import Timeline, Trace
from jumpest.models._network import NetworkModel
from jumpest.models.events._base import EventModel, constant_stretches
from jumpest.processes.kernels import _future
from jumpest.processes.kernels._future import Excitation
from jumpest.results.events._multivariate import MultivariateResults

# So many events of each type rank the starts well.
_SCREENED = 3000
# A slower decay than this many over the window cannot be told from a trend.
_SLOWEST = 3.0


@documented
class MultivariateHawkes(NetworkModel, EventModel[MultivariateResults]):
    """Events of several types, each of which excites every type through exponential kernels.

    The parameters are ``baseline[a]``, ``excitation[a<-b]`` for the effect of b on a, the decays,
    and with marks ``mark_weight[b]``. Rates are per unit of time.

    Parameters
    ----------
    times : array_like or dict
        The times of all the events, in order: numbers or timestamps. A list of arrays is several
        realisations. A dict has the times of each type, and needs no `types`.
    types : array_like
        The type of each event, of at most 30. Events of different types may share a time. A Series
        is matched to the times by label, as one of `marks` is.
    decay : {"pair", "shared", "target", "source"}
        A decay for each pair of types, one for all, or one for each type that is excited or that
        excites.
    scales : int
        The number of exponentials in each kernel, up to 4. The names then have a number, as in
        ``decay2``, and the slowest comes first.
    marks : array_like, optional
        A number for each event, such as the log of a trade's size.
    mark_origin : float, optional
        The mark whose weight is 1. By default the smallest.
    {window}

    Notes
    -----
    With events of type b at the times t_k, whose marks are m_k, the intensity of type a is::

        λ_a(t) = baseline[a] + Σ_b Σ_k w_k excitation[a<-b] exp(-decay[a<-b] (t - t_k))
        w_k = exp(mark_weight[b] (m_k - mark_origin))

    The branching matrix holds ``excitation / decay`` times the mean weight. The process is
    stationary if its spectral radius is below 1.

    References
    ----------
    {hawkes}

    Examples
    --------
    {two_types}
    >>> result = je.MultivariateHawkes(events["time"], events["type"], decay="shared").fit()
    >>> result.branching_matrix.round(1).to_numpy().tolist()
    [[0.3, 0.0], [0.4, 0.2]]
    """

    _results_class = MultivariateResults
    _likelihood_of = "event times and types"

    def __init__(
        self,
        times: Any,
        types: Any = None,
        start: Any = None,
        end: Any = None,
        decay: str = "pair",
        *,
        scales: int = 1,
        marks: Any = None,
        mark_origin: float | None = None,
        unit: str | None = None,
        ties: str = "raise",
        resolution: Any = None,
        rng: Seed = 0,
        sessions: Any = None,
        seasonality: Any = None,
        covariates: Any = None,
    ) -> None:
        given, types, marks = with_types(times, types, marks)
        super().__init__(
            given, seasonality, start=start, end=end, unit=unit, ties=ties, resolution=resolution,
            rng=rng, sessions=sessions, covariates=covariates, types=types, marks=marks,
        )  # fmt: skip
        self._marks = Marks.of(self._events.marks, mark_origin)
        spread = self._marks.spread if self._marks else 0.0
        self._layout = NetworkLayout(self.types, decay, scales, self._regressors.parameters, spread)
        # Results may move to events that lack a type.
        if times is not self._events:
            self._check_counts()

    @property
    def types(self) -> list[Any]:
        """The types, in the order of the branching matrix."""
        return list(self._events.names)

    @classmethod
    def simulate(
        cls, params: Params, end: float, *, rng: Seed = None, sessions: Any = None
    ) -> pd.DataFrame:
        """Draw events from 0 to `end`, exactly, as a frame with `time` and `type`.

        `params` is a dict or a Series under the model's names, with constant baselines and no
        marks. An excitation that is left out is 0, but a decay for each target cannot be told
        from one for each source: give those for each pair. With `sessions`, events come only
        within those. To continue from data, use the results' `simulate`.

        Raises
        ------
        ParameterError
            If a name is unknown or missing, or the events would be too many.
        """
        names = list(map(str, params.keys())) if isinstance(params, Mapping | pd.Series) else []
        types = [found[1] for name in names if (found := re.fullmatch(r"baseline\[(.*)\]", name))]
        decays = [name for name in names if name.startswith("decay")]
        if not types or not decays:
            raise ParameterError("params must name baseline[a] for each type a, and the decays.")
        scales = len({name.partition("[")[0] for name in decays})
        layout = NetworkLayout(types, "pair" if "[" in decays[0] else "shared", scales)
        idle = dict.fromkeys(layout.named(layout.mass), 0.0)
        used = np.isin([p.name for p in layout.parameters], names)[layout.mass]
        idle |= dict.fromkeys(layout.named(np.setdiff1d(layout.rate, layout.rate[used])), 1.0)
        point = layout.point(all_values(layout.parameters, idle | dict(params)))  # type: ignore[arg-type]
        length = as_number("end", end, POSITIVE)
        weights = [np.ones(1)] * len(types)
        stretches = constant_stretches(point[layout.baseline], length, sessions)
        system = _as_system(layout, point, None, weights)
        drawn = _future.simulate(system, stretches, length, 1, np.random.default_rng(rng))
        frame = pd.DataFrame({"time": drawn.times, "type": np.array(types)[drawn.types]})
        return holding_names(frame, types)

    def _check_counts(self) -> None:
        for name, rows in zip(self.types, self._rows, strict=True):
            if len(rows) < 2:
                raise DataError(
                    f"The type {name!r} has {'only one event' if len(rows) else 'no events'}, "
                    "which cannot show what excites it. Leave it out, or join it to another type."
                )

    @property
    def _parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return self._layout.parameters

    @cached_property
    def _rows(self) -> list[Ints]:
        """The positions of each type's events."""
        return [np.flatnonzero(self._events.types == at) for at in range(len(self.types))]

    def _network_of(self, events: Events, cells: Any, probes: Floats | None = None) -> Network:
        rows = [own[own < len(events.times)] for own in self._rows]
        times = [events.times[own] for own in rows]
        timelines = (Timeline.of(own, events.spans, events.length, probes) for own in times)
        receivers = [TimesReceiver(timeline, cells, times) for timeline in timelines]
        marks = (
            [replace(self._marks, excess=self._marks.excess[own]) for own in rows]
            if self._marks
            else []
        )
        return Network(self._layout, receivers, marks)

    @cached_property
    def _network(self) -> Network:
        return self._network_of(self._events, self._regressors.cells)

    @cached_property
    def _network_search(self) -> NetworkSearch:
        self._check_counts()
        events = self._events
        layout = self._layout
        screen = None
        rates = _SLOWEST / events.spans.longest, fastest_decay(events)
        point = np.zeros(len(layout.parameters))
        point[layout.rate] = -math.log(self._mean_gap)
        for at, receiver in enumerate(self._network.receivers):
            point[layout.baseline[at]], point[layout.shape[at]], _ = self._regressors.poisson(
                receiver.event_rows
            )
        if len(events.times) > 2 * _SCREENED * layout.size:
            first = events.between(0, _SCREENED * layout.size)
            screen = self._network_of(first, cells_of(first, self._season))
        return NetworkSearch(self._network, point, rates, screen)

    @property
    def _search(self) -> Any:  # type: ignore[override]
        return _WithTies(self._network_search)

    def _traces(self, values: Values, network: Network | None = None) -> list[Trace]:
        """Along each type's timeline. The states are those of its terms at the window's end."""
        network = network or self._network
        layout = self._layout
        traces = []
        point = layout.point(values)
        weights = [network.weights(point, source)[0] for source in range(layout.size)]
        for target, receiver in enumerate(network.receivers):
            shape = receiver.background.at(point[layout.shape[target]])
            intensity, exposure = (point[layout.baseline[target]] * part for part in shape)
            states = np.zeros(len(layout.sources))
            rates = np.exp(point[layout.rate[target]])
            for term in np.flatnonzero(masses := point[layout.mass[target]]):
                source = layout.sources[term]
                feature, areas = receiver.by_step(source, rates[term], weights[source])
                intensity += masses[term] * feature
                exposure += masses[term] * areas
                # An event at the very end has yet to act on the feature.
                last = self._rows[source][-1:]
                just_now = self._events.times[last] == self._events.length
                weight = 1.0 if weights[source] is None else weights[source][-1:]
                states[term] = feature[-1] / rates[term] + np.sum(just_now * weight)
            traces.append(Trace(intensity, exposure, states))
        return traces

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        llf_obs = np.zeros(len(self._events.times))
        for rows, receiver, trace in zip(
            self._rows, self._network.receivers, self._traces(values), strict=True
        ):
            if len(rows):
                llf_obs[rows] += receiver.timeline.terms(trace.intensity, trace.exposure)
            else:
                llf_obs[-1] -= trace.exposure.sum()
        return Evaluation(llf_obs, self._network_gradient(values) if gradient else None)

    def _excitation(self, values: Values, state: Floats | None, longest: float) -> Excitation:
        point = self._layout.point(values)
        weights = [np.ones(1)] * self._layout.size
        if self._marks:
            slopes = zip(point[self._layout.mark], self._marks_by_type, strict=True)
            weights = [np.exp(slope * (marks - self._marks.origin)) for slope, marks in slopes]
        return _as_system(self._layout, point, state, weights)

    def _kernels(self, values: Values, delays: Floats) -> Floats:
        """As (targets, sources, delays), for a weight of 1."""
        layout = self._layout
        point = self._layout.point(values)
        rates = np.exp(point[layout.rate])[..., None]
        masses = point[layout.mass][..., None]
        terms = masses * rates * np.exp(-rates * delays)
        return terms.reshape(layout.size, layout.scales, layout.size, -1).sum(axis=1)

    def _radius_in_hours(self, values: Values) -> float:
        shares = self._open_share(partial(self._kernels, values))
        return spectral_radius(self._branching(values) * shares)

    def _explodes(self, values: Values) -> bool:
        return self._radius_in_hours(values) >= 1

    def _derived(self, values: Values) -> list[Derived]:
        found = super()._derived(values)
        if self._events.spans.declared:
            names = "spectral_radius_in_hours", "the same, in trading hours"
            found.insert(1, Derived(*names, NON_NEGATIVE, self._radius_in_hours(values), True))
        return found

    def _priors(self) -> Priors:
        rates = np.array([len(rows) for rows in self._rows]) / self._events.spans.total
        return network_priors(self._layout, rates, around(self._mean_gap, 3.0), self._unit)

    @property
    def _window(self) -> Any:
        return np.append(self._events.spans.total, np.asarray(self._events.types))

    def _options(self) -> dict[str, Any]:
        options = {"decay": self._layout.decay, "scales": self._layout.scales} | super()._options()
        return options | ({"mark_origin": self._marks.origin} if self._marks else {})

    def _label(self) -> str:
        return self._labelled("pair")

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Types:", f"{self._layout.size}"),
            ("Decays:", self._layout.decay),
            *super()._facts()[1:],
        ]

    def _remarks(self, values: Values) -> list[str]:
        marks = [f"Marks count from {self._marks.origin:g}."] if self._marks else []
        return self._network_remarks(values) + marks + super()._remarks(values)


class _WithTies:
    """A network's search, and then a look at whether its kernels describe ties."""

    def __init__(self, search: NetworkSearch) -> None:
        self._search = search

    def estimate(self, model: Any, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        found = self._search.estimate(model, fixed, start, cov_type)
        layout = model._layout
        point = layout.point(found.values)
        masses = point[layout.mass]
        rates = np.exp(point[layout.rate])
        ties = tied_kernel(
            model._events,
            lambda time: -np.sum(masses * np.expm1(-rates * time)),
            masses.sum() or 1.0,
        )
        return found._replace(findings=found.findings + ties)


def _as_system(
    layout: NetworkLayout, point: Floats, state: Floats | None, weights: list[Floats]
) -> Excitation:
    rates = np.exp(point[layout.rate])
    masses = point[layout.mass]
    now = np.zeros(masses.shape) if state is None else state
    kept = masses > 0
    kept[0, 0] = True
    targets, terms = np.nonzero(kept)
    return Excitation.of_terms(
        rates[kept], (masses * rates)[kept], targets, layout.sources[terms], now[kept], weights
    )
