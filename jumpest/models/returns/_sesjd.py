"""The self-exciting switching jump diffusion, fitted by the modified Hamilton filter."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self, cast

from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, Domain, as_choice, as_count, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Values
from jumpest.estimation._derived import Derived, of_kernel
from jumpest.estimation._findings import FOR_RARE_JUMPS
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.checks import _chain as checks
from jumpest.estimation.checks._returns import degeneracy_check
from jumpest.estimation.search._chain import (
    MIN_JUMPS_IN_CHAIN,
    ChainSearch,
    DecayProfile,
    GrowingChain,
)
from jumpest.estimation.search._returns import AnyReturnsSearch
from jumpest.estimation.search._sample_statistics import MIN_JUMP
from jumpest.estimation.search._space import Region, SearchSpace, Side
from jumpest.estimation.search._strategy import Estimate
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.switching._filter import SwitchingFilter
from jumpest.filters.switching._inputs import SwitchingParameters
from jumpest.models._base import label_with_options
from jumpest.models.returns._base import ReturnsModel, search_of
from jumpest.models.returns._independent import DOUBLE_EXPONENTIAL_JUMPS, Kou, as_constant_intensity
from jumpest.processes._jumps import DoubleExponentialJumps, law_of_size
from jumpest.processes._sesjd import SESJDProcess, check_states
from jumpest.processes.chains._chain import PAPER_TIME_STEP
from jumpest.processes.kernels._kernel import EXPONENTIAL
from jumpest.results.returns._results import RegimeResults

# The default top state of the exact scheme, and the paper's height of a jump.
_TOP_STATE = 160
_PAPER_HEIGHT = 5
# The branching ratios of the starts with rare, frequent and very frequent jumps.
_START_RATIOS = 0.6, 0.8, 0.9


def _usual_timing(scheme: str, m: int) -> str:
    return "average" if scheme == "exact" and m == 1 else "start"


@documented
class SESJD(ReturnsModel[RegimeResults]):
    """A jump diffusion whose jump intensity is a hidden Markov chain that climbs at each jump.

    The parameters are `mu`, `sigma`, `baseline`, `excitation`, `decay`, `p_up`, `rate_up`
    and `rate_down`.

    Parameters
    ----------
    {returns}
    m, n : int, optional
        The number of states that a jump climbs, and the top state. For the exact scheme,
        m is 1 and n is 160, and `fit` raises n while the top state binds; the results'
        `model` then has the larger n. For the paper's scheme, m is 5 and n is 7 m.
    scheme : {"exact", "paper"}
        "exact" lets the chain fall one state at a time, and counts any number of jumps in
        a period. "paper" has the paper's chain, and counts one jump at most.
    volatility : {"constant", "rising"}
        "rising" adds the parameter `variance_jump`, by which each jump raises the
        Brownian variance. It fades with the intensity.
    timing : {"average", "start"}, optional
        A period has the average of the drifts and variances of its first and last states,
        which matches the continuous-time process, or those of its first state, as in the
        paper. The default is "average" for the exact scheme with m = 1. Otherwise it is
        "start", the convention of the published figures for those chains.
    min_jump : float
        The smallest mean jump, up or down, that `fit` tries, in standard deviations of the
        returns. On many assets the likelihood keeps rising toward ever more, ever smaller
        jumps, which no n can hold. With 0, the limit is a thirtieth.
    time_step : float, optional
        The paper's time step in years, by default 1/200. Only for ``scheme="paper"``.
    {reading}

    {refuses_returns}

    Notes
    -----
    {price}
    With the chance `p_up`, J is exponential at the rate `rate_up`, and otherwise -J is at
    `rate_down`. In state i of 0 to n::

        λ = baseline + i excitation / m,   v = sigma² + i variance_jump / m

    A jump moves the chain up by m states. In the exact scheme it falls by one at the rate
    ``decay i``, so λ behaves as a Hawkes intensity. The likelihood is Hamilton's filter, on the
    joint density of a return and the next state.

    References
    ----------
    {hainaut}

    Examples
    --------
    {sample}
    >>> paper = [0.162, 0.1084, 2.83, 17.01, 20.83, 0.40, 47.41, 46.87]
    >>> result = je.SESJD(returns, scheme="paper").fix(paper)
    >>> print(result.smoothed["intensity"].idxmax().date())
    2008-11-24
    """

    _results_class = RegimeResults

    def __init__(
        self,
        returns: Any,
        m: int | None = None,
        n: int | None = None,
        scheme: str = "exact",
        *,
        volatility: str = "constant",
        timing: str | None = None,
        min_jump: float = 0.25,
        time_step: float | None = None,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str = "raise",
        scale: str = "fixed",
        implied: Any = None,
        events: Any = None,
        seasonality: Any = None,
        covariates: Any = None,
    ) -> None:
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
        self.scheme = as_choice("scheme", scheme, "exact", "paper")
        self.volatility = as_choice("volatility", volatility, "constant", "rising")
        self.min_jump = as_number("min_jump", min_jump, NON_NEGATIVE)
        exact = scheme == "exact"
        if exact and time_step is not None:
            raise ParameterError(
                "time_step belongs to scheme='paper'. The exact scheme needs none."
            )
        step = PAPER_TIME_STEP if time_step is None else time_step
        self.time_step = None if exact else as_number("time_step", step, POSITIVE)
        self._grows = exact and n is None
        if m is None:
            m = 1 if exact else _PAPER_HEIGHT
        m = as_count("m", m)
        if n is None:
            n = max(_TOP_STATE, MIN_JUMPS_IN_CHAIN * m) if exact else MIN_JUMPS_IN_CHAIN * m
        self.m, self.n = check_states(m, n)
        timing = _usual_timing(scheme, m) if timing is None else timing
        self.timing = as_choice("timing", timing, "average", "start")

    def _options(self) -> dict[str, Any]:
        names = "m", "n", "scheme", "volatility", "timing", "min_jump", "time_step"
        return {name: getattr(self, name) for name in names}

    @cached_property
    def _processes(self) -> ProcessFamily[SESJDProcess]:
        step = self.time_step or PAPER_TIME_STEP
        prototype = SESJDProcess(
            sigma=1.0,
            baseline=0.5 / step,
            excitation=0.0,
            decay=1.0,
            jumps=DOUBLE_EXPONENTIAL_JUMPS,
            variance_jump=1.0 if self.volatility == "rising" else 0.0,
            m=self.m,
            n=self.n,
            scheme=self.scheme,
            time_step=step,
        )
        return ProcessFamily(prototype)

    @cached_property
    def _filter(self) -> SwitchingFilter:
        return SwitchingFilter(self._filter_data, self.n, self._filter_inputs, self._filter_names)

    def _filter_inputs(self, values: Values) -> SwitchingParameters:
        process = self._processes.with_values(values)
        return SwitchingParameters(
            mu=process.mu,
            sigma=process.sigma,
            variance_jump=process.variance_jump,
            chain=process._latent_state.chain,
            jumps=cast(DoubleExponentialJumps, process.jumps),
            period=self._filter_data.period,
            average=self.timing == "average",
        )

    @cached_property
    def _search(self) -> ChainSearch:
        shared = {
            "checks": (degeneracy_check(), checks.clustering),
            "jump_height": self.m,
            "constant_intensity": self._kou_search,
        }
        if self.time_step is not None:
            return self._search_by(DecayProfile, time_step=self.time_step, **shared)
        return self._search_by(
            GrowingChain, may_grow=self._grows, with_top_state=self._space_with_top_state, **shared
        )

    def _kou_search(self, fixed: Values) -> tuple[AnyReturnsSearch, Values]:
        kou, held = self._without_clustering(fixed)
        return search_of(kou), held

    def _space_with_top_state(self, n: int) -> SearchSpace[SwitchingFilter]:
        return search_of(self._with_top_state(n)).space

    def _starts(self, given: Values) -> list[Values]:
        """Rare, frequent and very frequent jumps, clustered as the sizes of the returns are."""
        sample = self._sample
        starts = []
        for (sigma, rate, size), ratio in zip(sample.jump_guesses(), _START_RATIOS, strict=True):
            # The mean intensity reverts at decay - excitation, and is baseline / (1 - ratio).
            decay = sample.persistence() / (1 - ratio)
            baseline = rate * (1 - ratio)
            excitation = ratio * decay
            if self.time_step is not None:
                # Together they leave a fifth of the room below the paper's ceiling.
                baseline = min(baseline, 0.2 / self.time_step)
                excitation = min(excitation, 0.6 * self.m / (self.n * self.time_step))
            values = law_of_size(DOUBLE_EXPONENTIAL_JUMPS, size)._parameter_set.values() | {
                "p_up": 0.4
            }
            values |= {"mu": sample.drift, "sigma": sigma, "decay": decay}
            if self.volatility == "rising":
                values |= {"sigma": 0.7 * sigma, "variance_jump": 0.5 * sigma**2 * decay / rate}
            starts.append(values | {"baseline": baseline, "excitation": excitation})
        return starts

    @cached_property
    def _region(self) -> Region:
        sample = self._sample
        periods = self.periods_per_year
        slowest = 0.01 / sample.years
        variance = sample.volatility**2
        limits = sample.exponential_limits(max(self.min_jump, MIN_JUMP))
        limits["variance_jump"] = 1e-6 * variance, 100 * variance
        limits["baseline"] = slowest, 20 * periods
        limits["excitation"] = limits["decay"] = slowest, 4 * periods
        paper = "use scheme='paper', or " if self.scheme == "exact" else ""
        smaller = (
            f"The data favour jumps smaller than min_jump={self.min_jump:g} standard deviations, "
            f"which act as stochastic volatility and are no news events. {FOR_RARE_JUMPS} For "
            f"larger jumps in this model, {paper}raise min_jump."
        )
        advice = {(name, Side.UPPER): smaller for name in ("rate_up", "rate_down")}
        return sample.region().extended(limits=limits, advice=advice, ceiling=self._paper_ceiling)

    def _paper_ceiling(self, name: str, known: dict[str, float]) -> float | None:
        if self.time_step is None or name not in ("baseline", "excitation"):
            return None
        # The paper's top intensity must stay below 1 / time_step.
        jumps = self.n / self.m
        used = known.get("baseline", 0.0) + jumps * known.get("excitation", 0.0)
        room = 1 / self.time_step - used
        if room <= 0:
            raise ParameterError(
                "With scheme='paper', baseline + n * excitation / m must stay below 1 / "
                f"time_step = {1 / self.time_step:g}, and the fixed values leave no room. Lower n "
                "or time_step."
            )
        return room if name == "baseline" else room / jumps

    def _with_top_state(self, n: int) -> Self:
        """The same model on a chain of another length, which may grow if this one may."""
        model: Self = self._with_data(self._data, n=n)
        model._grows = self._grows
        return model

    def _as_fitted(self, estimate: Estimate) -> Self:
        if estimate.top_state is None or estimate.top_state == self.n:
            return self
        return self._with_top_state(estimate.top_state)

    def _sized_like(self, previous: Self) -> Self:
        return self._with_top_state(previous.n) if self._grows else self

    def _without_clustering(self, fixed: Values) -> tuple[Kou, Values]:
        kou = Kou(self._data)
        return kou, as_constant_intensity(kou, fixed)

    def _derived(self, values: Values) -> list[Derived]:
        timing = of_kernel(EXPONENTIAL.kernel(values), self.periods_per_year, " (periods)")
        return timing + super()._derived(values)

    def _remarks(self, values: Values) -> list[str]:
        remarks = checks.explosive_remarks(values)
        if self.time_step is not None:
            remarks += checks.paper_scheme_remarks(values["decay"], self.n, self.time_step)
        return remarks + super()._remarks(values)

    def _process_mismatch(self, values: Values) -> str | None:
        return checks.variance_mismatch(self._filter_inputs(values))

    def _priors(self) -> Priors:
        if self.scheme == "paper":
            raise ParameterError(
                "The paper's likelihood is a step function of decay, and sampling needs a smooth "
                "one. Use scheme='exact'."
            )
        # Below the smallest jump of a fit, the top state would bind.
        priors = super()._priors()
        limits = self._region.limits
        quantities = tuple(
            replace(q, domain=Domain(1.0, limits[q.name][1])) if q.name.startswith("rate_") else q
            for q in priors.quantities
        )
        return priors._replace(quantities=quantities)

    def _label(self) -> str:
        unusual = [word for word in (self.scheme, self.volatility) if word in ("paper", "rising")]
        if self.timing != _usual_timing(self.scheme, self.m):
            unusual.append(self.timing)
        return label_with_options("SESJD", [f"m={self.m}", f"n={self.n}", *unusual])

    def _facts(self) -> list[tuple[str, str]]:
        return [
            *super()._facts(),
            ("Scheme:", f"{self.scheme}, m={self.m}, n={self.n}"),
            ("Volatility:", self.volatility),
            ("State Within a Period:", "averaged" if self.timing == "average" else "the first"),
        ]
