"""The peaks-over-threshold estimate of a Hawkes jump diffusion."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from jumpest._core._declarations import declared
from jumpest._core._docs import documented
from jumpest._core._domains import as_choice, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Flags, Values
from jumpest.data._calendar import bar_ratio
from jumpest.data.returns._returns import Returns
from jumpest.diagnostics._detection import DetectedJumps, between, checked_levels, peaks
from jumpest.estimation._derived import Derived, of_kernel
from jumpest.estimation.bayes._kernel_priors import kernel_priors
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.checks._chain import MISMATCH
from jumpest.estimation.search.kernels._arrivals import of_flags
from jumpest.estimation.search.kernels._fit import EXPLOSIVE, KernelSearch
from jumpest.estimation.search.kernels._orders import OrderFits
from jumpest.estimation.search.kernels._threshold import STAGES, ThresholdSearch, stage_evidence
from jumpest.filters.core._interface import Evaluation, Latent
from jumpest.filters.events import _flags
from jumpest.filters.events._threshold import latent
from jumpest.models.flags._two_tails import TwoTailPOTHawkes
from jumpest.models.returns._base import ReturnsModel
from jumpest.models.returns._independent import Kou
from jumpest.processes._hawkes import CARMAHawkesProcess, HawkesJumpProcess
from jumpest.processes._threshold_jumps import ThresholdJumps
from jumpest.processes.kernels._kernel import KernelForm, checked_order
from jumpest.results._ranking import OrderSelection, select_order
from jumpest.results.returns._threshold import POTResults

_LAWS = "double_exponential", "threshold"


class _ByTails:
    """Separate tails have no process, so they are a model of another class."""

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        if as_choice("tails", options.get("tails", "common"), "common", "separate") == "common":
            return super().__new__(cls)
        sizes, decay = (options.pop(name, None) for name in ("sizes", "decay"))
        del options["tails"]
        return TwoTailPOTHawkes(cls(*arguments, **options), sizes, decay)


@documented
class POTHawkes(_ByTails, ReturnsModel[POTResults]):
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
    _law = _LAWS[0]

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
    ) -> None:
        if (sizes, decay) != (None, None):
            raise ParameterError("sizes= and decay= are options of tails='separate'.")
        super().__init__(
            returns, periods_per_year=periods_per_year, percent=percent, missing=missing
        )
        self.order = checked_order(order)
        self.scheme = as_choice("scheme", scheme, "filter", "paper")
        self._law = as_choice("jumps", jumps, *_LAWS)
        if scheme == "paper" and self.order != (1, 0):
            raise ParameterError(
                "scheme='paper' has the exponential kernel only. Leave out scheme or order."
            )
        # Results that move to other data, or come from a file, bring both.
        carried = returns is self._data
        if thresholds is None:
            self.jumps: DetectedJumps = peaks(self.returns, levels)
        elif levels is not None and not carried:
            raise ParameterError("Pass levels or thresholds, not both.")
        else:
            upper, lower = _checked_thresholds(thresholds)
            self.jumps = between(
                self.returns, lower, upper, "pot", levels and checked_levels(levels)
            )
        self._flags: Flags = self.jumps.flags.to_numpy()
        if not carried:
            self._require_jumps()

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
        return select_order(self, self._data, max_p)

    def _require_jumps(self) -> None:
        count = int(self._flags.sum())
        upper, lower = self.thresholds
        if count < 2:
            raise DataError(
                f"{'No jumps were' if count == 0 else 'Only one jump was'} detected beyond the "
                f"thresholds {lower:.3g} and {upper:.3g}, so there is no clustering to fit. Pass "
                "lower levels, such as levels=0.95, or use Gaussian."
            )
        if np.ptp(self._sample.returns[~self._flags]) == 0 if count < len(self._flags) else True:
            raise DataError(
                f"The returns between the thresholds {lower:.3g} and {upper:.3g} do not vary, so "
                "there is no diffusion to fit. Pass higher levels."
            )

    def _options(self) -> dict[str, Any]:
        options = {"levels": self.levels and list(self.levels), "order": list(self.order)}
        options |= {} if self._law == _LAWS[0] else {"jumps": self._law}  # type: ignore[dict-item]
        return options | {"scheme": self.scheme, "thresholds": list(self.thresholds)}

    def _with_data(self, data: object, **changes: object) -> Self:
        if isinstance(data, Returns) and data is not self._data:
            ratio = bar_ratio(self._data.series.index, data.series.index)
            if ratio != 1:
                warn(
                    f"The new bars are {ratio:.3g} times as long as the model's, whose thresholds "
                    "they keep. Their jumps are then of another kind than those fitted. Fit "
                    "POTHawkes to the new returns.",
                    DataWarning,
                )
        return super()._with_data(data, **changes)

    @property
    def _in_likelihood(self) -> list[str]:
        return [name for name in self.param_names if name not in STAGES]

    @property
    def _observations(self) -> pd.Series:  # type: ignore[override]
        return pd.Series(self._flags.astype(float), self._data.series.index)

    @cached_property
    def _form(self) -> KernelForm:
        return KernelForm(self.order, exponential=self.order == (1, 0))

    @property
    def _least_jump(self) -> float:
        """The size below which the law has no jumps."""
        upper, lower = self.thresholds
        return 0.0 if self._law == _LAWS[0] else max(min(upper, -lower), 0.0)

    @cached_property
    def _family(self) -> Any:
        beyond = ThresholdJumps(self._least_jump, 0.5, 2.0, 2.0)
        jumps = Kou._family.jumps if self._law == _LAWS[0] else beyond
        shared: Any = {"sigma": 1.0, "baseline": 1.0, "jumps": jumps}
        if self._form.exponential:
            return HawkesJumpProcess(**shared, excitation=0.0, decay=1.0)
        a = np.poly(-np.arange(1.0, self.order[0] + 1))[1:].tolist()
        return CARMAHawkesProcess(**shared, a=a, b=[0.0] * (self.order[1] + 1))

    @cached_property
    def _fits(self) -> OrderFits:
        return OrderFits(of_flags(self._flags, self.periods_per_year, self.scheme == "paper"), {})

    @property
    def _search(self) -> ThresholdSearch:  # type: ignore[override]
        return ThresholdSearch(KernelSearch(self._fits, self._form))

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        found = self._search.timing.evaluate(values, gradient)
        slopes = found.gradient
        return found._replace(gradient=None if slopes is None else np.pad(slopes, (2, 3)))

    def _simulate_data(self, values: dict[str, float], rng: np.random.Generator) -> Returns:
        """The likelihood is of flags, so those are drawn. Each gets a real return of its kind."""
        size = len(self._flags)
        flags = _flags.simulated(self._maps(values, False), size, rng)
        jumps, calm = (
            rng.choice(self._sample.returns[kind], size) for kind in (self._flags, ~self._flags)
        )
        return self._with_returns(np.where(flags, jumps, calm))

    def _without_clustering(self, held: dict[str, float]) -> tuple[Any, dict[str, float]]:
        model = self._with_data(self._data, order=(1, 0))
        kept = {name: value for name, value in held.items() if name in model.param_names}
        return model, {"decay": self.periods_per_year / 10} | kept | {"excitation": 0.0}

    def _priors(self) -> Priors:
        timing = kernel_priors(self._form, *declared("baseline", "half_life_years"))

        def natural(given: dict[str, Any]) -> dict[str, Any]:
            return {name: given[name] for name in STAGES} | timing.natural(given)

        return Priors((*declared(*STAGES), *timing.quantities), natural, timing.located)

    def _auxiliary_log_density(self, values: dict[str, Any]) -> Any:
        """The flags say nothing of the closed forms, so they enter by a normal approximation."""
        return stage_evidence(self, values)

    def _maps(self, values: dict[str, float], gradient: bool) -> _flags.Maps:
        period = 1 / self.periods_per_year
        euler = self.scheme == "paper"
        return _flags.maps(values["baseline"], self._form.kernel(values), period, euler, gradient)

    def _run(self, values: dict[str, float]) -> _flags.Run:
        return _flags.run(self._maps(values, False), self._flags)

    def _latent(self, values: dict[str, float]) -> Latent:
        terms = self._sample.returns, 1 / self.periods_per_year, self.scheme == "paper"
        return latent(self._run(values), self._process(values), *terms)

    def _facts(self) -> list[tuple[str, str]]:
        upper, lower = self.thresholds
        levels = [("Levels, Up / Down:", "{:g} / {:g}".format(*self.levels))] if self.levels else []
        return [
            *super()._facts(),
            ("Order, Scheme:", f"{self.order}, {self.scheme}"),
            *levels,
            ("Thresholds:", f"{upper:+.2%} / {lower:+.2%}"),
            ("Jumps, Up / Down:", f"{len(self.jumps.up)} / {len(self.jumps.down)}"),
        ]

    def _derived(self, values: dict[str, float]) -> list[Derived]:
        timing = of_kernel(self._form.kernel(values), self.periods_per_year, " (periods)")
        return timing + super()._derived(values)

    def _remarks(self, values: dict[str, float]) -> list[str]:
        notes = [EXPLOSIVE] if self._form.kernel(values).branching_ratio >= 1 else []
        notes.append(
            "The likelihood is that of the jump dates, not of the returns. The standard errors "
            "take the thresholds as given: see sensitivity() for how the estimates move with "
            "them."
        )
        return notes + super()._remarks(values)

    def _process_mismatch(self, values: dict[str, float]) -> str | None:
        process = self._derived(values)[-1].value
        sample = float(self._sample.returns.std()) * math.sqrt(self.periods_per_year)
        if len(self._sample.returns) < 20 or not abs(process / sample - 1) > MISMATCH:
            return None
        remedy = "fit with jumps='threshold', or " * (self._law == _LAWS[0])
        return (
            f"The process has a long-run volatility of {process:.1%}, and the returns "
            f"{sample:.1%}: its jumps fit the detected ones only roughly. Prices "
            f"inherit the difference. To price, {remedy}fit a model of the returns themselves, "
            "such as HestonHawkes."
        )

    def _label(self) -> str:
        options = [f"order={self.order}"] * (self.order != (1, 0))
        options += ["scheme='paper'"] * (self.scheme == "paper")
        options += ["jumps='threshold'"] * (self._law != _LAWS[0])
        return f"POTHawkes({', '.join(options)})" if options else "POTHawkes"


def _checked_thresholds(thresholds: Any) -> tuple[float, float]:
    if np.shape(thresholds) != (2,):
        raise ParameterError(f"thresholds must be a pair (upper, lower); received {thresholds!r}.")
    upper, lower = (as_number("Each of thresholds", value) for value in thresholds)
    if not upper > lower:
        raise ParameterError(
            f"thresholds are (upper, lower), such as (0.02, -0.02); received {thresholds!r}."
        )
    return upper, lower
