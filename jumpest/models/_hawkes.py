"""Hawkes and CARMA-Hawkes models of event times."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Seed, Values
from jumpest.data._events import Events, checked_events
from jumpest.estimation._derived import Derived, of_kernel
from jumpest.estimation._parameters import Params, all_values
from jumpest.estimation.bayes._kernel_priors import event_priors
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.search.kernels._arrivals import of_times
from jumpest.estimation.search.kernels._fit import EXPLOSIVE, EventSearch
from jumpest.estimation.search.kernels._orders import OrderFits
from jumpest.filters.core._outputs import Evaluation
from jumpest.models._base import Model
from jumpest.processes.kernels import _thinning
from jumpest.processes.kernels._count_moments import mean_rate
from jumpest.processes.kernels._kernel import EXPONENTIAL, MAX_ORDER, KernelForm, checked_order
from jumpest.results._events import EventResults
from jumpest.results._ranking import OrderSelection, select_order

_UNITS = {"D": "day", "h": "hour", "min": "minute", "s": "second", "ms": "millisecond"}


class _EventModel(Model[EventResults]):
    """A baseline and a kernel, for events with no history before the window."""

    _likelihood_of = "event times"
    _results_class = EventResults
    _events: Events
    _form: KernelForm

    def __repr__(self) -> str:
        return f"<{self._label()} on {len(self._events.times):,} events>"

    @property
    def times(self) -> pd.Index:
        """The times of the events that the model uses, after any jitter or merging."""
        events = self._events
        return events.clock.labels(events.times) if events.resolution else events.labels

    @classmethod
    def simulate(cls, params: Params, end: float, *, rng: Seed = None) -> Floats:
        """Draw the times of events from 0 to `end`, exactly, with no history before 0.

        `params` is a dict or a Series. To continue from data, use the results' `simulate`.

        Raises
        ------
        ParameterError
            If the kernel could turn negative, or the events would be too many.
        """
        form = cls._form_of(params)
        values = all_values(form.parameters, params)
        kernel, length = form.kernel(values).checked(), as_number("end", end, POSITIVE)
        state, generator = np.zeros((1, len(kernel.a))), np.random.default_rng(rng)
        return _thinning.simulate(
            values["baseline"], kernel, state, np.array([length]), generator, True
        ).times

    @classmethod
    def _form_of(cls, params: Any) -> KernelForm:
        return cls._form

    @property
    def _parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return self._form.parameters

    def _draw(self, values: dict[str, float], rng: np.random.Generator) -> Events:
        length = self._events.length
        return checked_events(self.simulate(values, length, rng=rng), start=0.0, end=length)

    def _unclustered(self, held: dict[str, float]) -> tuple[Model[Any], dict[str, float]]:
        """A Poisson process, whose decay is idle."""
        kept = {name: value for name, value in held.items() if name == "baseline"}
        return Hawkes(self._events), kept | {"excitation": 0.0, "decay": 1 / self._events.length}

    def _saved_data(self) -> dict[str, Any]:
        return {"events": self._events.to_dict()}

    @cached_property
    def _fits(self) -> OrderFits:
        return OrderFits(of_times(self._events), {})

    @property
    def _search(self) -> EventSearch:  # type: ignore[override]
        return EventSearch(self._fits, self._form)

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        return self._search.evaluate(values, gradient)

    @property
    def _observations(self) -> pd.Series:  # type: ignore[override]
        return pd.Series(self._events.times, self._events.labels)

    @property
    def _window(self) -> float:
        return self._events.length

    @property
    def _unit(self) -> str:
        unit = self._events.clock.unit
        return "unit of time" if unit is None else _UNITS.get(unit, unit)

    def _priors(self) -> Priors:
        return event_priors(self._form, self._events.length / len(self._events.times), self._unit)

    def _facts(self) -> list[tuple[str, str]]:
        events = self._events
        ends = events.clock.labels(np.array([0.0, events.length]))
        start, end = (f"{e:%Y-%m-%d %H:%M:%S}" if events.clock.unit else f"{e:.10g}" for e in ends)
        facts = [("Model:", self._label()), ("Window:", start), ("", f"- {end}")]
        facts.append(("Unit of Time:", self._unit if events.clock.unit else "as given"))
        if events.resolution:
            facts.append(("Ties, Spread Over:", f"{events.resolution:.4g}"))
        return facts + ([("Ties, Merged:", f"{events.merged}")] if events.merged else [])

    def _derived(self, values: dict[str, float]) -> list[Derived]:
        kernel = self._form.kernel(values)
        rate = mean_rate(values["baseline"], kernel)
        return [
            *of_kernel(kernel),
            Derived("mean_intensity", "long-run intensity", NON_NEGATIVE, rate),
        ]

    def _remarks(self, values: dict[str, float]) -> list[str]:
        notes = [EXPLOSIVE] if self._form.kernel(values).branching_ratio >= 1 else []
        return [*notes, f"Rates are per {self._unit}. No events before the window are assumed."]


@documented
class Hawkes(_EventModel):
    """Events whose intensity rises by `excitation` at each one, and decays to `baseline`.

    The parameters are `baseline`, `excitation` and `decay`, all per unit of time.

    Parameters
    ----------
    times : array_like
        The times of the events, in order: numbers or timestamps.
    {window}

    Notes
    -----
    With events at the times t_i, and none before the window::

        λ(t) = baseline + Σ excitation exp(-decay (t - t_i)) over t_i < t
        ln L = Σ ln λ(t_i) - ∫ λ(t) dt

    Each event triggers ``excitation / decay`` others directly, which is the branching ratio.

    References
    ----------
    {hawkes}

    Examples
    --------
    {events}
    >>> print(f"{je.Hawkes(times, end=500).fit().derived()['value']['branching_ratio']:.2f}")
    0.52
    """

    _form = EXPONENTIAL

    def __init__(
        self,
        times: Any,
        end: Any = None,
        *,
        start: Any = None,
        unit: str | None = None,
        ties: str = "raise",
        resolution: Any = None,
        rng: Seed = 0,
    ) -> None:
        self._events = checked_events(
            times, start=start, end=end, unit=unit, ties=ties, resolution=resolution, rng=rng
        )


@documented
class CARMAHawkes(_EventModel):
    """Events whose excitation has the Laplace transform b(z) / a(z).

    The parameters are `baseline`, `a1` to `ap` and `b0` to `bq`. The kernel can have several
    time scales, rise before it falls, or swing.

    Parameters
    ----------
    times : array_like
        The times of the events, in order: numbers or timestamps.
    order : (int, int)
        p and q, with p above q. (1, 0) is `Hawkes`, with `a1` its decay and `b0` its excitation.
    {window}

    Notes
    -----
    With events at the times t_i, the intensity is ``baseline + Σ h(t - t_i)``. The kernel h has
    the Laplace transform::

        (b0 + b1 z + ... + bq z^q) / (z^p + a1 z^(p-1) + ... + ap)

    The branching ratio is ``b0 / ap``. A fit keeps to kernels that are nowhere negative.

    References
    ----------
    {mercuri}

    Examples
    --------
    {events}
    >>> je.CARMAHawkes(times, order=(2, 1), end=500).param_names
    ['baseline', 'a1', 'a2', 'b0', 'b1']
    """

    def __init__(
        self,
        times: Any,
        order: tuple[int, int] = (2, 1),
        end: Any = None,
        *,
        start: Any = None,
        unit: str | None = None,
        ties: str = "raise",
        resolution: Any = None,
        rng: Seed = 0,
    ) -> None:
        self.order = checked_order(order)
        self._events = checked_events(
            times, start=start, end=end, unit=unit, ties=ties, resolution=resolution, rng=rng
        )

    def select_order(self, max_p: int = 3) -> OrderSelection:
        """Fit every order with p up to `max_p`, whatever this model's own, and choose by BIC.

        Returns
        -------
        OrderSelection
            The best `order`, its `result`, and a `table` of all.

        Raises
        ------
        ParameterError
            If `max_p` is not from 1 to 10.
        """
        return select_order(self, self._events, max_p)

    @cached_property
    def _form(self) -> KernelForm:  # type: ignore[override]
        return KernelForm(self.order)

    @classmethod
    def _form_of(cls, params: Any) -> KernelForm:
        if not isinstance(params, Mapping | pd.Series) or "a1" not in params or "b0" not in params:
            raise ParameterError(
                "params must name baseline, a1 to ap and b0 to bq, which give the order."
            )
        p, terms = (sum(f"{c}{k}" in params for k in range(MAX_ORDER + 1)) for c in "ab")
        return KernelForm(checked_order((p, terms - 1)))

    def _options(self) -> dict[str, Any]:
        return {"order": list(self.order)}

    def _label(self) -> str:
        return f"CARMAHawkes{self.order}"
