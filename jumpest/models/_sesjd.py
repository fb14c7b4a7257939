"""The self-exciting switching jump diffusion, fitted by the modified Hamilton filter."""

from dataclasses import replace
from typing import Any, Self

from jumpest._domains import NON_NEGATIVE, POSITIVE, Domain, as_choice, as_count, as_number
from jumpest._errors import ParameterError
from jumpest.estimation._inference import Finding, Optimum
from jumpest.estimation._model import Derived
from jumpest.estimation._problem import Problem
from jumpest.estimation._returns_model import ReturnsModel
from jumpest.estimation._returns_results import RegimeResults
from jumpest.estimation.bayes._priors import Priors
from jumpest.filters import _switching
from jumpest.filters._dynamics import GRADIENT_ORDER, Dynamics
from jumpest.filters._outputs import Evaluation, Latent
from jumpest.models import _sesjd_checks, _sesjd_search
from jumpest.models._independent import Kou, constant_rate
from jumpest.models._kernel_fit import kernel_derived
from jumpest.models._shared import declared, exponential_law, exponential_limits
from jumpest.processes._chain import PAPER_TIME_STEP
from jumpest.processes._kernel import Kernel
from jumpest.processes._sesjd import SESJDProcess, check_states

_TOP_STATE = 160


def _usual_timing(scheme: str, m: int) -> str:
    return "average" if scheme == "exact" and m == 1 else "start"


class SESJD(ReturnsModel[RegimeResults]):
    """A jump diffusion whose jump intensity is a hidden Markov chain that climbs at each jump.

    The parameters are `mu`, `sigma`, `baseline`, `excitation`, `decay`, `p_up`, `rate_up`
    and `rate_down`, as in `SESJDProcess`. The model is from Hainaut and Deelstra, "A
    Self-Exciting Switching Jump Diffusion: properties, calibration and hitting time".

    Parameters
    ----------
    returns : Series or array_like
        Log returns, oldest first. Leading and trailing NaN are trimmed.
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
    periods_per_year : float, optional
        By default inferred from the dates, or 252 without dates.
    percent : bool, optional
        True if the returns are in percent. By default they are decimals, and are refused
        if they look like percent; False turns that check off.
    missing : {"raise", "drop"}
        What to do about a NaN or an infinity inside the series. "drop" leaves the period
        out, as if the market had been closed.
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
    ) -> None:
        super().__init__(
            returns, periods_per_year=periods_per_year, percent=percent, missing=missing
        )
        self.scheme = as_choice("scheme", scheme, "exact", "paper")
        self.volatility = as_choice("volatility", volatility, "constant", "rising")
        self.min_jump = as_number("min_jump", min_jump, NON_NEGATIVE)
        exact = scheme == "exact"
        if exact and time_step is not None:
            raise ParameterError(
                "time_step belongs to scheme='paper'. The exact scheme needs none."
            )
        if not exact:
            time_step = as_number(
                "time_step", PAPER_TIME_STEP if time_step is None else time_step, POSITIVE
            )
        self.time_step = time_step
        self._doubling_gains: dict[tuple[float, ...], float] = {}
        self._grows = exact and n is None
        m = (1 if exact else 5) if m is None else as_count("m", m)
        if n is None:
            n = max(_TOP_STATE, 7 * m) if exact else 7 * m
        self.m, self.n = check_states(m, n)
        if timing is None:
            timing = _usual_timing(scheme, m)
        self.timing = as_choice("timing", timing, "average", "start")
        names = [
            name for name in GRADIENT_ORDER if name != "variance_jump" or volatility == "rising"
        ]
        self._parameters = declared(*names)
        self._order = [GRADIENT_ORDER.index(name) for name in names]

    def _options(self) -> dict[str, Any]:
        names = "m", "n", "scheme", "volatility", "timing", "min_jump", "time_step"
        return {name: getattr(self, name) for name in names}

    def _process(self, values: dict[str, float]) -> SESJDProcess:
        return SESJDProcess(
            **{
                name: value
                for name, value in values.items()
                if name not in ("p_up", "rate_up", "rate_down")
            },  # type: ignore[arg-type]
            jumps=exponential_law(values),
            m=self.m,
            n=self.n,
            scheme=self.scheme,
            time_step=self.time_step or PAPER_TIME_STEP,
        )

    def _dynamics(self, values: dict[str, float]) -> Dynamics:
        process, period = self._process(values), 1 / self.periods_per_year
        diffusion = process.mu, process.sigma, process.variance_jump
        return Dynamics(
            *diffusion, process._chain, exponential_law(values), period, self.timing == "average"
        )

    def _evaluate(self, values: dict[str, float], gradient: bool, grid: Any) -> Evaluation:
        return _switching.evaluate(self._dynamics(values), self._array, gradient, grid).select(
            self._order
        )

    def _latent(self, values: dict[str, float]) -> Latent:
        return _switching.latent(self._dynamics(values), self._array)

    def _rough_grid(self) -> _switching.Grid:
        return _switching.ROUGH_GRID

    def _final_grid(self, values: dict[str, float]) -> _switching.Grid:
        return _switching.working_grid(self._dynamics(values), self._array)

    def _starts(self) -> list[dict[str, float]]:
        return _sesjd_search.starts(self)

    def _optimise(
        self, fixed: dict[str, float], start: dict[str, float] | None
    ) -> tuple[Problem, Optimum]:
        return _sesjd_search.optimise(self, fixed, start)

    def _limits(self) -> dict[str, tuple[float, float]]:
        periods, variance = self.periods_per_year, self._volatility**2
        slowest = 1e-2 * periods / len(self._array)
        return {
            **super()._limits(),
            **exponential_limits(self, max(self.min_jump, 1 / 30)),
            "variance_jump": (1e-6 * variance, 100 * variance),
            "baseline": (slowest, 20 * periods),
            "excitation": (slowest, 4 * periods),
            "decay": (slowest, 4 * periods),
        }

    def _ceiling(self, name: str, known: dict[str, float]) -> float | None:
        if self.time_step is None or name not in ("baseline", "excitation"):
            return None
        # The paper's top intensity must stay below 1 / time_step.
        jumps = self.n / self.m
        room = (
            1 / self.time_step - known.get("baseline", 0.0) - jumps * known.get("excitation", 0.0)
        )
        if room <= 0:
            raise ParameterError(
                "With scheme='paper', baseline + n * excitation / m must stay below 1 / "
                f"time_step = {1 / self.time_step:g}, and the fixed values leave no room. Lower n "
                "or time_step."
            )
        return room if name == "baseline" else room / jumps

    def _limit_advice(self, name: str, side: str) -> str:
        if name in ("rate_up", "rate_down") and side == "upper":
            paper = "use scheme='paper', or " if self.scheme == "exact" else ""
            return (
                f"The data favour jumps smaller than min_jump={self.min_jump:g} standard "
                "deviations, which act as stochastic volatility. For rare, large jumps "
                f"{paper}raise min_jump."
            )
        return super()._limit_advice(name, side)

    def _following(self, previous: Self) -> Self:
        if not self._grows:
            return self
        model = self._with(self._data, n=previous.n)
        model._grows = True
        return model

    def _unclustered(self, held: dict[str, float]) -> tuple[Any, dict[str, float]]:
        return constant_rate(Kou(self._data), held)

    def _check_jumps(self, problem: Problem, optimum: Optimum) -> list[Finding]:
        return _sesjd_checks.findings(self, problem, optimum)

    def _derived(self, values: dict[str, float]) -> list[Derived]:
        return kernel_derived(
            Kernel.among(values), self.periods_per_year, " (periods)"
        ) + super()._derived(values)

    def _remarks(self, values: dict[str, float]) -> list[str]:
        return _sesjd_checks.remarks(self, values) + super()._remarks(values)

    def _mismatch(self, values: dict[str, float]) -> str | None:
        return _sesjd_checks.mismatch(self, values)

    def _priors(self) -> Priors:
        if self.scheme == "paper":
            raise ParameterError(
                "The paper's likelihood is a step function of decay, and NUTS needs a smooth "
                "one. Use scheme='exact'."
            )
        # Below the smallest jump of a fit, the top state would bind.
        priors, limits = super()._priors(), self._limits()
        quantities = tuple(
            replace(q, domain=Domain(1.0, limits[q.name][1])) if q.name.startswith("rate_") else q
            for q in priors.quantities
        )
        return priors._replace(quantities=quantities)

    def _sampling_grid(self) -> Any:
        return self._rough_grid()

    def _label(self) -> str:
        unusual = [
            option for option in (self.scheme, self.volatility) if option in ("paper", "rising")
        ]
        if self.timing != _usual_timing(self.scheme, self.m):
            unusual.append(self.timing)
        return f"SESJD({', '.join([f'm={self.m}', f'n={self.n}', *unusual])})"

    def _facts(self) -> list[tuple[str, str]]:
        return [
            *super()._facts(),
            ("Scheme:", f"{self.scheme}, m={self.m}, n={self.n}"),
            ("Volatility:", self.volatility),
            ("Timing:", self.timing),
        ]
