"""Hawkes and CARMA-Hawkes models of event times."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Seed, Values
from jumpest.estimation._derived import Derived, of_kernel
from jumpest.estimation._model import ModelInterface
from jumpest.estimation._parameters import Params, all_values
from jumpest.estimation.bayes._kernel_priors import event_priors
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.search.kernels._carma_intensity import CARMAIntensity, simulate_by_thinning
from jumpest.estimation.search.kernels._fit import EXPLOSIVE, EventSearch, excitation_names
from jumpest.estimation.search.kernels._intensity import UnivariateIntensity
from jumpest.estimation.search.kernels._orders import OrderFits
from jumpest.models.events._base import EventModel, constant_stretches, derived_in_trading_hours
from jumpest.processes.kernels._count_moments import mean_rate
from jumpest.processes.kernels._kernel import EXPONENTIAL, MAX_ORDER, KernelForm, checked_order
from jumpest.results._ranking import OrderSelection, select_order
from jumpest.results.events._one_type import EventResults


class _KernelModel(EventModel[EventResults]):
    """A baseline and a CARMA kernel."""

    _form: KernelForm
    _results_class = EventResults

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
        return simulate_by_thinning(kernel, state, stretches, length, 1, generator).times

    @classmethod
    def _form_of(cls, params: Params) -> KernelForm:
        return cls._form

    @cached_property
    def _conditional_intensity(self) -> CARMAIntensity:
        return CARMAIntensity(self._events, self._season, self._form)

    @cached_property
    def _parameters(self) -> tuple[Parameter, ...]:
        return self._form.parameters + self._conditional_intensity.regressors.parameters()

    @cached_property
    def _order_fits(self) -> OrderFits:
        return OrderFits(self._conditional_intensity.arrivals, {})

    @property
    def _search(self) -> EventSearch:
        return EventSearch(self._order_fits, self._conditional_intensity)

    @property
    def _excitations(self) -> list[str]:
        return excitation_names(self._form)

    def _without_clustering(self, fixed: Values) -> tuple[ModelInterface, Values]:
        return poisson_case(self._conditional_intensity, fixed)

    def _priors(self) -> Priors:
        intensity = self._conditional_intensity
        timing = event_priors(self._form, intensity.mean_gap, intensity.unit)
        return timing.extended(intensity.regressors.parameters())

    def _derived(self, values: Values) -> list[Derived]:
        intensity = self._conditional_intensity
        regressors = intensity.regressors
        kernel = self._form.kernel(values)
        mean_baseline = values["baseline"] * regressors.mean_shape(regressors.coefficients(values))
        mean_intensity = mean_rate(mean_baseline, kernel)
        branching_ratio, *time_scales = of_kernel(kernel)
        return [
            branching_ratio,
            *derived_in_trading_hours(intensity, values),
            *time_scales,
            Derived("mean_intensity", "long-run intensity", NON_NEGATIVE, mean_intensity),
        ]

    def _remarks(self, values: Values) -> list[str]:
        remarks = super()._remarks(values)
        if self._conditional_intensity.is_explosive(values):
            return [EXPLOSIVE, *remarks]
        return remarks


def poisson_case(intensity: UnivariateIntensity, fixed: Values) -> tuple["Hawkes", Values]:
    """The model with the same baseline and no excitation, whose decay then has no effect."""
    events = replace(intensity.events, marks=None)
    seasonality = None if intensity.season is None else intensity.season.to_dict()
    baseline_names = "baseline", *intensity.regressors.names
    fixed_baseline = {name: value for name, value in fixed.items() if name in baseline_names}
    no_excitation = {"excitation": 0.0, "decay": 1 / events.spans.longest}
    return Hawkes(events, seasonality=seasonality), fixed_baseline | no_excitation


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
        return select_order(self._of_order, max_p)

    def _of_order(self, order: tuple[int, int]) -> Self:
        """This model at another order. They share their fits, as each order starts from others."""
        other: Self = self._with_data(self._events, order=order)
        other._order_fits = self._order_fits
        return other

    @cached_property
    def _form(self) -> KernelForm:  # type: ignore[override]
        return KernelForm(self.order)

    @classmethod
    def _form_of(cls, params: Params) -> KernelForm:
        if not isinstance(params, Mapping | pd.Series) or "a1" not in params or "b0" not in params:
            raise ParameterError(
                "params must name baseline, a1 to ap and b0 to bq, which give the order."
            )
        p = sum(f"a{k}" in params for k in range(MAX_ORDER + 1))
        q = sum(f"b{k}" in params for k in range(MAX_ORDER + 1)) - 1
        return KernelForm(checked_order((p, q)))

    def _options(self) -> dict[str, Any]:
        return {"order": list(self.order)} | super()._options()

    def _label(self) -> str:
        return f"CARMAHawkes{self.order}"
