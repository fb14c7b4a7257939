"""The peaks-over-threshold estimate of a Hawkes jump diffusion."""

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter, declared
from jumpest._core._docs import documented
from jumpest._core._domains import as_choice, as_number
from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest._core._typing import Flags, Values
from jumpest.data._calendar import bar_ratio
from jumpest.data.returns._returns import Returns
from jumpest.diagnostics._detection import (
    DetectedJumps,
    checked_levels,
    jumps_beyond,
    peaks_over_threshold,
)
from jumpest.estimation._derived import Derived, of_kernel
from jumpest.estimation._model import (
    Builder,
    Description,
    Estimator,
    Fit,
    LikelihoodData,
    ModelInterface,
)
from jumpest.estimation.bayes._kernel_priors import kernel_priors
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.checks._chain import MAX_RELATIVE_MISMATCH
from jumpest.estimation.search.kernels._arrivals import arrivals_of_flags
from jumpest.estimation.search.kernels._fit import EXPLOSIVE, KernelSearch, excitation_names
from jumpest.estimation.search.kernels._orders import OrderFits
from jumpest.estimation.search.kernels._threshold import (
    CLOSED_FORMS,
    ThresholdSearch,
    require_jumps,
)
from jumpest.estimation.search.network._two_tails import TwoTailNetwork
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import AnyLikelihood
from jumpest.filters.events import _flags
from jumpest.filters.events._threshold import ThresholdFilter, ThresholdProcess
from jumpest.models._base import label_with_options
from jumpest.models.flags._two_tails import TwoTailPOTHawkes, threshold_facts
from jumpest.models.returns._base import ReturnsModel
from jumpest.processes._hawkes import CARMAHawkesProcess, HawkesJumpProcess
from jumpest.processes._jumps import DoubleExponentialJumps
from jumpest.processes._threshold_jumps import ThresholdJumps
from jumpest.processes.kernels._kernel import KernelForm, checked_order
from jumpest.results._ranking import OrderSelection, select_order
from jumpest.results.returns._threshold import POTResults

# The laws of a jump. The first is the default.
_DOUBLE_EXPONENTIAL = "double_exponential"
_BEYOND_THRESHOLD = "threshold"
# The order of the exponential kernel.
_EXPONENTIAL_ORDER = 1, 0
# Fewer returns than this say too little of their volatility to compare the process with.
_MIN_RETURNS_FOR_VOLATILITY = 20


@documented
class POTHawkes(ReturnsModel[POTResults]):
    """A Hawkes jump diffusion, estimated from the returns that pass a threshold.

    Those returns are taken for the jumps, and give `p_up`, `rate_up` and `rate_down`. The
    rest give `sigma`. Their dates give `baseline`, `excitation` and `decay`, or for a
    higher order `baseline`, `a1` to `ap` and `b0` to `bq`. `mu` makes the mean return
    the sample's.

    The likelihood is that of the dates alone. It cannot be ranked against a likelihood of
    returns, nor against one for other thresholds.

    Parameters
    ----------
    {returns}
    levels : float or (float, float), optional
        The levels of the upper and the lower threshold, as quantiles of the normal law that fits
        the returns. By default, those that leave the rest closest to normal.
    order : (int, int)
        The order of the kernel. (1, 0) is the exponential one.
    scheme : {"filter", "paper"}
        "filter" reads a flag as at least one jump, with the chance 1 - exp(-integrated
        intensity). "paper" reads it as one jump, with the chance intensity times period,
        which can pass 1, and takes Euler steps. It has the exponential kernel only.
    thresholds : (float, float), optional
        The upper and the lower threshold as decimal returns, in place of those from `levels`.
    jumps : {"double_exponential", "threshold"}
        The law of a jump. The first is the paper's, and overstates the variance. The second is
        `ThresholdJumps` beyond the nearer threshold, with rates that match the detected returns'
        variance.
    {reading}
    tails : {"common", "separate"}
        With "separate", falls and rises are two types, "down" and "up", that excite each other.
        The parameters are then ``baseline[down]``, ``excitation[down<-up]`` and so on, and the fit
        gives `TwoTailResults`, with a branching matrix and no pricing measure.
    sizes : {"exponential", "pareto"}, optional
        For separate tails: the law of a jump's excess over its threshold. The second is the
        generalised Pareto law.
    decay : {"source", "shared", "target", "pair"}, optional
        For separate tails: by default the excitations of a fall and of a rise each have a decay.

    Attributes
    ----------
    jumps
        What was detected, as `detect_jumps` gives it.
    types, flags
        Only for separate tails: their names, and by period whether each had a jump.

    {refuses_returns}

    Notes
    -----
    {price}
    Here v is ``sigma²`` and J has the law of `jumps`. With the exponential kernel::

        dλ = decay (baseline - λ) dt + excitation dN

    References
    ----------
    Appendix B of:
    {hainaut}

    Examples
    --------
    {sample}
    >>> model = je.POTHawkes(returns, levels=0.99)
    >>> len(model.jumps), round(model.fit().llf, 1)
    (36, -101.8)
    """

    _results_class = POTResults
    _likelihood_of = "jump dates"
    # A model that release 0.1 pickled has no law of its own.
    _law = _DOUBLE_EXPONENTIAL
    # The model that does the work if the tails are separate.
    _two_tails: TwoTailPOTHawkes | None = None

    def __init__(
        self,
        returns: Any,
        levels: Any = None,
        order: tuple[int, int] = (1, 0),
        *,
        scheme: str = "filter",
        thresholds: Any = None,
        jumps: str = "double_exponential",
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str = "raise",
        tails: str = "common",
        sizes: str | None = None,
        decay: str | None = None,
        scale: str = "fixed",
        implied: Any = None,
        events: Any = None,
        seasonality: Any = None,
        covariates: Any = None,
    ) -> None:
        as_choice("tails", tails, "common", "separate")
        if tails == "common" and (sizes, decay) != (None, None):
            raise ParameterError("sizes= and decay= are options of tails='separate'.")
        super().__init__(
            returns,
            periods_per_year=periods_per_year,
            percent=percent,
            missing=missing,
            scale=scale,
            implied=implied,
            events=events,
            seasonality=seasonality,
            covariates=covariates,
        )
        self.order = checked_order(order)
        self.scheme = as_choice("scheme", scheme, "filter", "paper")
        self._law = as_choice("jumps", jumps, _DOUBLE_EXPONENTIAL, _BEYOND_THRESHOLD)
        if scheme == "paper" and self.order != _EXPONENTIAL_ORDER:
            raise ParameterError(
                "scheme='paper' has the exponential kernel only. Leave out scheme or order."
            )
        # Checked returns come from `append`, `apply` or `load`. Those bring both the levels
        # and the thresholds, and may have few jumps.
        is_rebuilt = isinstance(returns, Returns)
        standardised = self._data.standardised.series.copy()
        if thresholds is None:
            self.jumps: DetectedJumps = peaks_over_threshold(standardised, levels)
        elif levels is not None and not is_rebuilt:
            raise ParameterError("Pass levels or thresholds, not both.")
        else:
            upper, lower = _checked_thresholds(thresholds)
            self.jumps = jumps_beyond(
                standardised, lower, upper, "pot", levels and checked_levels(levels)
            )
        self._flags: Flags = self.jumps.flags.to_numpy()
        if not is_rebuilt:
            require_jumps(self._filter_data.returns, self._flags, self.thresholds)
        if tails == "separate":
            if self._non_default_options():
                raise ParameterError(
                    "tails='separate' has no order, scheme or jumps. Use sizes= and decay=."
                )
            self._two_tails = TwoTailPOTHawkes(copy.copy(self), sizes, decay)
            self.types = self._two_tails.types
            self.flags = self._two_tails.flags

    def __repr__(self) -> str:
        return super().__repr__() if self._two_tails is None else repr(self._two_tails)

    @property
    def levels(self) -> tuple[float, float] | None:
        """The levels of the upper and the lower threshold. None if `thresholds` were given."""
        return self.jumps.levels

    @property
    def thresholds(self) -> tuple[float, float]:
        """The upper and the lower threshold."""
        lower, upper = self.jumps.thresholds.iloc[0].tolist()
        return upper, lower

    def select_order(self, max_p: int = 3) -> OrderSelection:
        """Fit every order with p up to `max_p` to these jumps, and choose by BIC.

        Returns
        -------
        OrderSelection
            The best `order`, its `result`, and a `table` of all.

        Raises
        ------
        ParameterError
            If `max_p` is not from 1 to 10.
        """
        self._require_common_tails("order to select")
        return select_order(self._of_order, max_p)

    def _of_order(self, order: tuple[int, int]) -> Self:
        """This model at another order. They share their fits, as each order starts from others."""
        other: Self = self._with_data(self._data, order=order)
        other._order_fits = self._order_fits
        return other

    # With separate tails, every interface is that of `_two_tails`. Where one would hand out that
    # model, it hands out this one.

    @property
    def _likelihood(self) -> AnyLikelihood:  # type: ignore[override]
        """It is of flags, so a scale adds no Jacobian. With separate tails it is not a filter."""
        return self._filter if self._two_tails is None else self._two_tails._likelihood

    @cached_property
    def _estimator(self) -> Estimator:
        if self._two_tails is None:
            return super()._estimator
        estimator = self._two_tails._estimator

        def without_clustering(fixed: Values) -> tuple[ModelInterface, Values]:
            _, null_values = estimator.without_clustering(fixed)
            return self, null_values

        return estimator._replace(fit=self._fit, without_clustering=without_clustering)

    @property
    def _description(self) -> Description:
        return super()._description if self._two_tails is None else self._two_tails._description

    @property
    def _observed(self) -> LikelihoodData:
        return super()._observed if self._two_tails is None else self._two_tails._observed

    @property
    def _builder(self) -> Builder:
        if self._two_tails is None:
            return super()._builder
        return self._two_tails._builder._replace(sized_like=self._sized_like)

    @property
    def _excitation_network(self) -> TwoTailNetwork:
        assert self._two_tails is not None
        return self._two_tails._excitation_network

    @cached_property
    def _parameters(self) -> tuple[Parameter, ...]:
        if self._two_tails is None:
            return super()._parameters
        return self._two_tails._estimator.parameters

    def _fit(self, fixed: Values, start: Values | None, cov_type: str) -> Fit:
        if self._two_tails is None:
            return super()._fit(fixed, start, cov_type)
        return self._two_tails._estimator.fit(fixed, start, cov_type)._replace(model=self)

    def _require_common_tails(self, lacking: str) -> None:
        if self._two_tails is not None:
            raise ParameterError(
                f"With tails='separate' there is no {lacking}. Leave out tails to have one."
            )

    @property
    def _scale_parameters(self) -> tuple[Parameter, ...]:
        """There are none, since the scale decides which returns are flagged."""
        return ()

    # The rest are the hooks of the model with common tails.

    def _options(self) -> dict[str, Any]:
        options: dict[str, Any] = {
            "levels": self.levels and list(self.levels),
            "order": list(self.order),
        }
        if self._law != _DOUBLE_EXPONENTIAL:
            options["jumps"] = self._law
        return options | {"scheme": self.scheme, "thresholds": list(self.thresholds)}

    def _with_data(self, data: object, **options: object) -> Self:
        if isinstance(data, Returns):
            ratio = bar_ratio(self._data.series.index, data.series.index)
            if ratio != 1:
                warn(
                    f"The new bars are {ratio:.3g} times as long as the model's, whose thresholds "
                    "they keep. Their jumps are then of another kind than those fitted. Fit "
                    "POTHawkes to the new returns.",
                    DataWarning,
                )
        return super()._with_data(data, **options)

    @property
    def _in_likelihood(self) -> list[str]:
        return [name for name in self.param_names if name not in CLOSED_FORMS]

    @property
    def _observations(self) -> pd.Series:
        return pd.Series(self._flags.astype(float), self._data.series.index)

    @cached_property
    def _form(self) -> KernelForm:
        return KernelForm(self.order, exponential=self.order == _EXPONENTIAL_ORDER)

    @property
    def _min_jump_size(self) -> float:
        """The size below which the law has no jumps."""
        upper, lower = self.thresholds
        return 0.0 if self._law == _DOUBLE_EXPONENTIAL else max(min(upper, -lower), 0.0)

    @cached_property
    def _processes(self) -> ProcessFamily[ThresholdProcess]:
        self._require_common_tails("process of returns")
        jumps: DoubleExponentialJumps | ThresholdJumps = DoubleExponentialJumps(0.5, 2.0, 2.0)
        if self._law == _BEYOND_THRESHOLD:
            jumps = ThresholdJumps(self._min_jump_size, 0.5, 2.0, 2.0)
        if self._form.exponential:
            return ProcessFamily(
                HawkesJumpProcess(sigma=1.0, baseline=1.0, jumps=jumps, excitation=0.0, decay=1.0)
            )
        p, q = self.order
        # Any stable kernel of this order serves as the prototype. This one has the roots -1 to -p.
        a = np.poly(-np.arange(1.0, p + 1))[1:].tolist()
        return ProcessFamily(
            CARMAHawkesProcess(sigma=1.0, baseline=1.0, jumps=jumps, a=a, b=[0.0] * (q + 1))
        )

    @cached_property
    def _filter(self) -> ThresholdFilter:
        return ThresholdFilter(
            processes=self._processes,
            form=self._form,
            returns=self._filter_data.returns,
            flags=self._flags,
            period=self._filter_data.period,
            euler=self.scheme == "paper",
        )

    @cached_property
    def _order_fits(self) -> OrderFits:
        euler = self.scheme == "paper"
        return OrderFits(arrivals_of_flags(self._flags, self.periods_per_year, euler), {})

    @cached_property
    def _search(self) -> ThresholdSearch:
        timing = KernelSearch(self._order_fits, self._form)
        return ThresholdSearch(
            timing, self._filter, self.thresholds, self._min_jump_size, self.periods_per_year
        )

    def _simulate_standardised(self, values: Values, rng: np.random.Generator) -> Returns:
        """The likelihood is of flags, so those are drawn. Each gets a real return of its kind."""
        returns = self._filter_data.returns
        flags = _flags.simulate(self._filter.transition(values), len(returns), rng)
        jumps = rng.choice(returns[self._flags], len(returns))
        others = rng.choice(returns[~self._flags], len(returns))
        return self._with_returns(np.where(flags, jumps, others))

    @property
    def _excitations(self) -> list[str]:
        return excitation_names(self._form)

    def _without_clustering(self, fixed: Values) -> tuple[ModelInterface, Values]:
        model = self._with_data(self._data, order=_EXPONENTIAL_ORDER)
        kept = {name: value for name, value in fixed.items() if name in model.param_names}
        return model, {"decay": self.periods_per_year / 10} | kept | {"excitation": 0.0}

    def _priors(self) -> Priors:
        timing = kernel_priors(self._form, *declared("baseline", "half_life_years"))

        def to_parameters(given: dict[str, Any]) -> dict[str, Any]:
            return {name: given[name] for name in CLOSED_FORMS} | timing.to_parameters(given)

        return Priors(
            (*declared(*CLOSED_FORMS), *timing.quantities), to_parameters, timing.to_quantities
        )

    def _auxiliary_log_density(self, values: dict[str, Any]) -> Any:
        """The jumps' dates do not inform the other parameters, whose estimates enter as normal."""
        return self._search.closed_form_log_density(values)

    def _facts(self) -> list[tuple[str, str]]:
        facts = [*super()._facts(), ("Kernel Order:", f"{self.order}"), ("Scheme:", self.scheme)]
        if self.levels:
            facts.append(("Threshold Levels:", "{:g} and {:g}".format(*self.levels)))
        return facts + threshold_facts(self.thresholds, self.jumps)

    def _derived(self, values: Values) -> list[Derived]:
        timing = of_kernel(self._form.kernel(values), self.periods_per_year, " (periods)")
        return timing + super()._derived(values)

    def _remarks(self, values: Values) -> list[str]:
        notes = [EXPLOSIVE] if self._form.kernel(values).branching_ratio >= 1 else []
        notes.append(
            "The likelihood is that of the jump dates, not of the returns. The standard errors "
            "take the thresholds as given: see sensitivity() for how the estimates move with "
            "them."
        )
        return notes + super()._remarks(values)

    def _process_mismatch(self, values: Values) -> str | None:
        returns = self._filter_data.returns
        *_, long_run_volatility = self._derived(values)
        process = long_run_volatility.value
        sample = float(returns.std()) * math.sqrt(self.periods_per_year)
        if (
            len(returns) < _MIN_RETURNS_FOR_VOLATILITY
            or not abs(process / sample - 1) > MAX_RELATIVE_MISMATCH
        ):
            return None
        remedy = "fit a model of the returns themselves, such as HestonHawkes"
        if self._law == _DOUBLE_EXPONENTIAL:
            remedy = f"fit with jumps='threshold', or {remedy}"
        return (
            f"The process has a long-run volatility of {process:.1%}, and the returns "
            f"{sample:.1%}: its jumps fit the detected ones only roughly. Prices "
            f"inherit the difference. To price, {remedy}."
        )

    def _non_default_options(self) -> list[str]:
        options = []
        if self.order != _EXPONENTIAL_ORDER:
            options.append(f"order={self.order}")
        if self.scheme == "paper":
            options.append("scheme='paper'")
        if self._law == _BEYOND_THRESHOLD:
            options.append("jumps='threshold'")
        return options

    def _label(self) -> str:
        return label_with_options("POTHawkes", self._non_default_options())


def _checked_thresholds(thresholds: Any) -> tuple[float, float]:
    if np.shape(thresholds) != (2,):
        raise ParameterError(f"thresholds must be a pair (upper, lower); received {thresholds!r}.")
    upper, lower = (as_number("Each of thresholds", value) for value in thresholds)
    if not upper > lower:
        raise ParameterError(
            f"thresholds are (upper, lower), such as (0.02, -0.02); received {thresholds!r}."
        )
    return upper, lower
