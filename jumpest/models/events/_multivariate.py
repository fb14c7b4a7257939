"""Events of several types, which excite one another."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter, lognormal
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._labels import holding_names
from jumpest._core._typing import Floats, Seed, Values
from jumpest.data.events._details import Marks
from jumpest.data.events._events import Events
from jumpest.data.events._reading import as_typed_events
from jumpest.estimation._derived import Derived
from jumpest.estimation._parameters import Params, all_values
from jumpest.estimation.bayes._network_priors import network_priors
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.search.network._event_network import (
    EventNetwork,
    EventNetworkSearch,
    network_excitation,
)
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.models._network import NetworkModel, decay_fact
from jumpest.models.events._base import EventModel, constant_stretches
from jumpest.processes.kernels import _future
from jumpest.results.events._multivariate import MultivariateResults


@documented
class MultivariateHawkes(NetworkModel[MultivariateResults], EventModel[MultivariateResults]):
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
        given, types, marks = as_typed_events(times, types, marks)
        super().__init__(
            given, seasonality, start=start, end=end, unit=unit, ties=ties, resolution=resolution,
            rng=rng, sessions=sessions, covariates=covariates, types=types, marks=marks,
        )  # fmt: skip
        self._marks = Marks.of(self._events.marks, mark_origin)
        network = EventNetwork(self._events, self._season, self._marks, decay, scales)
        self._conditional_intensity = network
        self._layout = network.layout
        # Checked events come from results that were moved or loaded, and may lack a type.
        if not isinstance(times, Events):
            network.require_two_of_each_type()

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
        types = [match[1] for name in names if (match := re.fullmatch(r"baseline\[(.*)\]", name))]
        decays = [name for name in names if name.startswith("decay")]
        if not types or not decays:
            raise ParameterError("params must name baseline[a] for each type a, and the decays.")
        scales = len({name.partition("[")[0] for name in decays})
        layout = NetworkLayout(types, "pair" if "[" in decays[0] else "shared", scales)
        left_out = dict.fromkeys(layout.names_at(layout.mass), 0.0)
        used = np.isin([p.name for p in layout.parameters], names)[layout.mass]
        left_out |= dict.fromkeys(
            layout.names_at(np.setdiff1d(layout.rate, layout.rate[used])), 1.0
        )
        point = layout.point(all_values(layout.parameters, left_out | dict(params)))  # type: ignore[arg-type]
        length = as_number("end", end, POSITIVE)
        weights = [np.ones(1)] * len(types)
        stretches = constant_stretches(point[layout.baseline], length, sessions)
        excitation = network_excitation(layout, point, None, weights)
        drawn = _future.simulate(excitation, stretches, length, 1, np.random.default_rng(rng))
        frame = pd.DataFrame({"time": drawn.times, "type": np.array(types)[drawn.types]})
        return holding_names(frame, types)

    @cached_property
    def _conditional_intensity(self) -> EventNetwork:
        layout = self._layout
        return EventNetwork(self._events, self._season, self._marks, layout.decay, layout.scales)

    @property
    def _excitation_network(self) -> EventNetwork:
        return self._conditional_intensity

    @property
    def _parameters(self) -> tuple[Parameter, ...]:
        return self._layout.parameters

    @property
    def _search(self) -> EventNetworkSearch:
        return EventNetworkSearch(self._excitation_network)

    def _derived(self, values: Values) -> list[Derived]:
        derived = super()._derived(values)
        if self._events.spans.declared:
            radius = self._excitation_network.spectral_radius_in_hours(values)
            label = "spectral radius in trading hours"
            derived.insert(
                1, Derived("spectral_radius_in_hours", label, NON_NEGATIVE, radius, True)
            )
        return derived

    def _priors(self) -> Priors:
        intensity = self._conditional_intensity
        rates = np.array([len(rows) for rows in intensity.rows_by_type]) / self._events.spans.total
        return network_priors(
            self._layout, rates, lognormal(intensity.mean_gap, 3.0), intensity.unit
        )

    @property
    def _window(self) -> Floats:
        return np.append(self._events.spans.total, np.asarray(self._events.types))

    def _options(self) -> dict[str, Any]:
        options = {"decay": self._layout.decay, "scales": self._layout.scales} | super()._options()
        if self._marks:
            options["mark_origin"] = self._marks.origin
        return options

    def _label(self) -> str:
        return self._network_label(default_decay="pair")

    def _facts(self) -> list[tuple[str, str]]:
        layout = self._layout
        return [("Types:", f"{layout.size}"), decay_fact(layout.decay), *self._facts_of_events()]

    def _remarks(self, values: Values) -> list[str]:
        remarks = self._network_remarks(values)
        if self._marks:
            remarks.append(f"An event with the mark {self._marks.origin:g} has the weight 1.")
        return remarks + super()._remarks(values)
