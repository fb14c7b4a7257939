"""Hawkes and CARMA-Hawkes models of event times."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Seed, Values
from jumpest.estimation._derived import Derived, of_kernel
from jumpest.estimation._parameters import Params, all_values
from jumpest.estimation.bayes._kernel_priors import event_priors
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.search.kernels._arrivals import likelihood_of_times, of_times
from jumpest.estimation.search.kernels._fit import EXPLOSIVE, EventSearch
from jumpest.estimation.search.kernels._orders import OrderFits
from jumpest.filters.core._interface import Evaluation
from jumpest.filters.events._timeline import Background, Timeline, Trace
from jumpest.filters.events._times import trace
from jumpest.models._base import Model
from jumpest.models.events._base import OneTypeModel, constant_stretches
from jumpest.processes.kernels import _thinning
from jumpest.processes.kernels._count_moments import mean_rate
from jumpest.processes.kernels._future import Drawn, Excitation, Stretches
from jumpest.processes.kernels._kernel import (
    EXPONENTIAL,
    MAX_ORDER,
    Kernel,
    KernelForm,
    checked_order,
)
from jumpest.results._ranking import OrderSelection, select_order


class _KernelModel(OneTypeModel):
    """A baseline and a CARMA kernel."""

    _form: KernelForm
    _has_carma_kernel = True

    @classmethod
    def simulate(
        cls, params: Params, end: float, *, rng: Seed = None, sessions: Any = None
    ) -> Floats:
        """Draw the times of events from 0 to `end`, exactly, with no history before 0.

        `params` is a dict or a Series, and the baseline is constant. With `sessions`, events come
        only within those. To continue from data, use the results' `simulate`.

        Raises
        ------
        ParameterError
            If the kernel could turn negative, or the events would be too many.
        """
        form = cls._form_of(params)
        values = all_values(form.parameters, params)
        kernel = form.kernel(values).checked()
        length = as_number("end", end, POSITIVE)
        stretches = constant_stretches([values["baseline"]], length, sessions)
        state = np.zeros(len(kernel.a))
        generator = np.random.default_rng(rng)
        return _thinned(kernel, state, stretches, length, 1, generator).times

    @classmethod
    def _form_of(cls, params: Any) -> KernelForm:
        return cls._form

    @cached_property
    def _parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return self._form.parameters + self._regressors.parameters()

    @cached_property
    def _fits(self) -> OrderFits:
        return OrderFits(
            of_times(self._events, self._timeline, self._background, self._regressors), {}
        )

    @property
    def _search(self) -> EventSearch:  # type: ignore[override]
        return EventSearch(self._fits, self._form)

    @cached_property
    def _likelihood(self) -> Any:
        return likelihood_of_times(self._timeline, self._background, self._regressors)

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        found = self._likelihood(values, self._form.kernel(values).checked(), gradient, None)
        return found.select(
            [*self._form.places, *range(len(self._form.places), len(self._parameters))]
        )

    def _trace(self, values: Values, timeline: Timeline, longest: float) -> Trace:
        shape = Background(timeline, self._regressors.cells).at(self._regressors.of(values))
        return trace(values["baseline"], self._form.kernel(values), timeline, shape)

    def _response(self, values: Values, delays: Floats) -> Floats:
        kernel = self._form.kernel(values)
        return kernel.response(kernel.kick, delays)

    def _time_scales(self, values: Values) -> tuple[float, float]:
        kernel = self._form.kernel(values)
        rates = np.abs(kernel.roots)
        return 1 / rates[-1], max(1 / rates[0], kernel.mean_delay)

    def _excitation(self, values: Values, state: Floats | None, longest: float) -> Excitation:
        kernel = self._form.kernel(values)
        now = np.zeros(len(kernel.a)) if state is None else state
        return Excitation(
            kernel.matrix, kernel.kick[None], kernel.loadings[None], now, [np.ones(1)]
        )

    def _simulated(
        self,
        values: Values,
        system: Excitation,
        stretches: Stretches,
        horizon: float,
        paths: int,
        rng: np.random.Generator,
    ) -> Drawn:
        return _thinned(self._form.kernel(values), system.state, stretches, horizon, paths, rng)

    def _without_clustering(self, held: Values) -> tuple[Model[Any], Values]:
        return poisson_case(self, held)

    def _priors(self) -> Priors:
        timing = event_priors(self._form, self._mean_gap, self._unit)
        return timing.extended(self._regressors.parameters())

    def _derived(self, values: Values) -> list[Derived]:
        kernel = self._form.kernel(values)
        rate = mean_rate(
            values["baseline"] * self._regressors.mean_shape(self._regressors.of(values)), kernel
        )
        ratio, *times = of_kernel(kernel)
        return [
            ratio,
            *self._in_hours(values),
            *times,
            Derived("mean_intensity", "long-run intensity", NON_NEGATIVE, rate),
        ]

    def _remarks(self, values: Values) -> list[str]:
        return [EXPLOSIVE] * bool(self._explodes(values)) + super()._remarks(values)

    def _branching_ratio(self, values: Values) -> float:
        return self._form.kernel(values).branching_ratio


def poisson_case(model: OneTypeModel, held: Values) -> tuple[Model[Any], Values]:
    """The model with the same baseline and no excitation, whose decay is idle."""
    events = replace(model._events, marks=None)
    simple = Hawkes(events, **OneTypeModel._options(model))
    kept = {n: value for n, value in held.items() if n in ("baseline", *model._regressors.names)}
    return simple, kept | {"excitation": 0.0, "decay": 1 / events.spans.longest}


def _thinned(
    kernel: Kernel,
    state: Floats,
    stretches: Stretches,
    horizon: float,
    paths: int,
    rng: np.random.Generator,
) -> Drawn:
    edges, baselines = stretches.in_periods(horizon)
    states = np.tile(state, (paths, 1))
    found = _thinning.simulate(baselines[:, 0], kernel, states, np.diff(edges), rng, True)
    first = np.zeros(len(found.times), int)
    return Drawn(np.repeat(np.arange(paths), found.counts.sum(axis=0)), found.times, first, first)


@documented
class Hawkes(_KernelModel):
    """Events whose intensity rises by `excitation` at each one, and decays to `baseline`.

    The parameters are `baseline`, `excitation` and `decay`, all per unit of time.

    Parameters
    ----------
    times : array_like
        The times of the events, in order: numbers or timestamps. A list of arrays is several
        realisations.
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
        sessions: Any = None,
        seasonality: Any = None,
        covariates: Any = None,
    ) -> None:
        super().__init__(
            times, seasonality, start=start, end=end, unit=unit, ties=ties, resolution=resolution,
            rng=rng, sessions=sessions, covariates=covariates,
        )  # fmt: skip


@documented
class CARMAHawkes(_KernelModel):
    """Events whose excitation has the Laplace transform b(z) / a(z).

    The parameters are `baseline`, `a1` to `ap` and `b0` to `bq`. The kernel can have several
    time scales, rise before it falls, or swing.

    Parameters
    ----------
    times : array_like
        The times of the events, in order: numbers or timestamps. A list of arrays is several
        realisations.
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
        sessions: Any = None,
        seasonality: Any = None,
        covariates: Any = None,
    ) -> None:
        self.order = checked_order(order)
        super().__init__(
            times, seasonality, start=start, end=end, unit=unit, ties=ties, resolution=resolution,
            rng=rng, sessions=sessions, covariates=covariates,
        )  # fmt: skip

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
        return {"order": list(self.order)} | super()._options()

    def _label(self) -> str:
        return f"CARMAHawkes{self.order}"
