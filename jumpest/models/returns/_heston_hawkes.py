"""Stochastic volatility, with jumps that are large by definition and excite one another."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from jumpest._core._declarations import DECLARED, Parameter, declared
from jumpest._core._docs import documented
from jumpest._core._domains import POSITIVE, as_count, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Values
from jumpest.data.returns._returns import Returns
from jumpest.estimation._derived import Derived, of_kernel, of_long_run
from jumpest.estimation._model import ModelInterface, Restriction
from jumpest.estimation._parameters import Params
from jumpest.estimation.bayes import _heston_hawkes as priors
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.checks import _jumps as jump_checks
from jumpest.estimation.checks import _returns as checks
from jumpest.estimation.search._moments import MomentSearch
from jumpest.estimation.search._refit import Refit
from jumpest.estimation.search._sample_statistics import measured_variance
from jumpest.estimation.search._space import Region, Side, Substitution
from jumpest.filters.core._family import ProcessFamily
from jumpest.models.returns._moments import MomentModel
from jumpest.models.returns._observation import Observation
from jumpest.models.returns._realized import realized_observations
from jumpest.processes._heston_hawkes import SLOW, HestonHawkesProcess
from jumpest.processes._threshold_jumps import ThresholdJumps
from jumpest.processes.kernels._kernel import EXPONENTIAL
from jumpest.results.returns._results import ReturnsResults

# The parameters of the fast variance, and of the jumps.
_FAST = "kappa", "theta", "sigma_v", "rho"
_JUMPS = "baseline", "excitation", "decay", "p_up", "excess_rate", "cojump"
# The penalty all but fixes these, so they are no degrees of freedom.
_SET_BY_PENALTY = "decay", "excess_rate"
# The default threshold, in standard deviations.
_DEFAULT_THRESHOLD = 2.0
# A return beyond this many robust standard deviations is a broken peg or a bad price. It is left
# out of the standard deviation.
_OUTLIER_SIZE = 30.0
# The second start, as multiples of the first. Each variance stays about as widely spread.
_SECOND_START = {"net_reversion": 4.0, "sigma_v": 2.0, "kappa_slow": 3.0, "sigma_v_slow": 2.0}
_SECOND_START |= {"jumps_per_year": 0.5, "cojump_share": 0.5}
BOTH_MEASURES = (
    "realized= and bars= measure the same variance, and the model takes their errors for "
    "independent. It is then too sure of the variance. Pass realized= alone."
)


@documented
class HestonHawkes(MomentModel):
    """Stochastic volatility, and rare, large jumps that may come in clusters.

    The variance has a factor of its own, and no jump is smaller than a threshold. So the jumps are
    left to explain the days that volatility cannot, and can be dated.

    The parameters are `mu`, `variance_floor`, `kappa`, `theta`, `sigma_v`, `rho`, `baseline`,
    `excitation`, `decay`, `p_up`, `excess_rate` and `cojump`.

    Parameters
    ----------
    {returns}
    threshold : float, optional
        The size of the smallest jump, as a decimal log return. By default, two standard deviations
        of the returns. It defines what a jump is, and is not estimated.
    factors : {1, 2}
        The number of variances. A second, slow one replaces the floor, and has `kappa_slow`,
        `theta_slow`, `sigma_v_slow` and `rho_slow`.
    realized : Series or DataFrame, optional
        Each period's realised variance, in decimals, as a second observation. A frame has it as
        `rv`, and may have the bipower variation `bv`, as `realized_measures` gives them. Days may
        be missing. It adds `rv_scale`, `rv_leverage`, `rv_size`, `rv_noise` and `rv_degrees`, and
        with `bv` also `jump_seen`. A fit maximises the joint likelihood, and reports that of the
        returns.
    penalty : bool
        Whether a fit adds the weak `priors` to the log-likelihood, unless it is told otherwise.
    {reading}
    {bars}

    Attributes
    ----------
    threshold, factors, penalty

    {refuses_returns}

    Notes
    -----
    {heston_hawkes}
    The size of J is `threshold` plus an exponential variable at the rate `excess_rate`, and J is
    upward with the chance `p_up`.

    {moments}

    References
    ----------
    {bates_filter}

    Examples
    --------
    {sample}
    >>> result = je.HestonHawkes(returns).fit()
    >>> print(result.jump_dates()["return"].idxmin().date())
    2008-09-29
    """

    def __init__(
        self,
        returns: Any,
        threshold: float | None = None,
        factors: int = 1,
        realized: Any = None,
        *,
        penalty: bool = True,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str = "raise",
        scale: str = "fixed",
        bars: Any = None,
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
            bars=bars,
        )
        if realized is not None:
            self._data = self._data.with_realized(realized)
            if bars is not None:
                warn(BOTH_MEASURES, DataWarning)
        self.factors = as_count("factors", factors, most=2)
        self.penalty = _checked_penalty(penalty)
        given = _DEFAULT_THRESHOLD * self._trimmed_std if threshold is None else threshold
        self.threshold = as_number("threshold", given, POSITIVE)
        # Checked returns come from `append`, `apply` or `load`, whose threshold stands.
        if threshold is not None and not isinstance(returns, Returns):
            self._check_threshold()

    def _check_threshold(self) -> None:
        threshold = self.threshold
        largest = self._sample.largest_size
        if threshold > largest:
            warn(
                f"threshold={threshold:g} is a log return of {threshold:.1%}, and the largest in "
                f"the sample is {largest:.1%}, so it can hold no jump. Two standard deviations "
                f"are threshold={_DEFAULT_THRESHOLD * self._trimmed_std:.3g}.",
                DataWarning,
            )

    @documented
    def fit(
        self,
        start_params: Params | None = None,
        fixed: Params | None = None,
        cov_type: str = "hessian",
        *,
        penalty: bool | None = None,
    ) -> ReturnsResults:
        """Estimate the parameters by maximum likelihood, with a weak penalty.

        The penalty is the log density of `priors`, except those on `mu`, on the mean variance and
        on the volatilities of variance. The reported log-likelihood is the plain one.

        Parameters
        ----------
        {fitting}
        penalty : bool, optional
            False gives the plain maximum, which usually lies on a limit, since ten years hold few
            jumps. By default, as the model was built.

        Returns
        -------
        ReturnsResults

        Raises
        ------
        ParameterError
            If a name is unknown, or the data are impossible at the start.

        Warns
        -----
        JumpestWarning
            A subclass for each doubt about the fit. The summary repeats them.

        Examples
        --------
        {sample}
        >>> result = je.HestonHawkes(returns).fit(fixed={"excitation": 0.0})
        >>> print(result.derived().loc["branching_ratio", "value"])
        0.0
        """
        if penalty is None or _checked_penalty(penalty) == self.penalty:
            return super().fit(start_params, fixed, cov_type)
        return self._with_data(self._data, penalty=penalty).fit(start_params, fixed, cov_type)

    def _options(self) -> dict[str, Any]:
        return {"threshold": self.threshold, "factors": self.factors, "penalty": self.penalty}

    def _label_options(self) -> list[str]:
        options = []
        if self.factors == 2:
            options.append("factors=2")
        if not self.penalty:
            options.append("penalty=False")
        return options

    def _process_facts(self) -> list[tuple[str, str]]:
        return [
            ("Jump Threshold:", f"{self.threshold:.2%}"),
            ("Variance Factors:", f"{self.factors}"),
        ]

    def _observations_in(self, data: Returns) -> list[Observation]:
        realized = realized_observations(data, self.threshold, drifts=data.had_scale)
        return realized + super()._observations_in(data)

    @cached_property
    def _trimmed_std(self) -> float:
        """The standard deviation of a return."""
        returns = self._sample.returns
        inliers = np.abs(returns - np.median(returns)) <= _OUTLIER_SIZE * self._sample.typical_size
        return float(returns[inliers].std(ddof=1))

    def _process_parameters(self) -> tuple[Parameter, ...]:
        variances = ("variance_floor", *_FAST) if self.factors == 1 else (*_FAST, *SLOW)
        return declared("mu", *variances, *_JUMPS)

    @cached_property
    def _processes(self) -> ProcessFamily[HestonHawkesProcess]:
        slow = ("v0_slow", *SLOW) if self.factors == 2 else ()
        ones: Any = dict.fromkeys(("v0", *_FAST, "baseline", "decay", *slow), 1.0)
        jumps = ThresholdJumps(self.threshold, 0.5, 2.0, 2.0)
        prototype = HestonHawkesProcess(**ones, excitation=0.0, jumps=jumps)
        return ProcessFamily(prototype, tied={"excess_rate": ["rate_up", "rate_down"]})

    @cached_property
    def _scaled_priors(self) -> priors.HestonHawkesPriors:
        if not self._trimmed_std < 1:
            raise DataError("The returns have a standard deviation above 100%. Are they percent?")
        return priors.HestonHawkesPriors(
            deviation=self._trimmed_std,
            periods=self.periods_per_year,
            threshold=self.threshold,
            names=tuple(self._filter_names),
            observation_parameters=self._observation_parameters(),
            unpenalised=tuple(name for series in self._other_series for name in series.unpenalised),
        )

    def _priors(self) -> Priors:
        return self._scaled_priors.for_sampling()

    @cached_property
    def _search(self) -> MomentSearch:
        degeneracy_check = checks.degeneracy_check(
            "The variance", checks.floor_or_variance_collapsed
        )
        return self._search_by(
            MomentSearch,
            checks=(
                degeneracy_check,
                jump_checks.abandoned_search,
                jump_checks.outliers,
                jump_checks.penalty,
            ),
        )

    @property
    def _refit(self) -> Callable[[Values], Refit] | None:
        # Without the penalty, a maximum may lie anywhere along the ridge of the excitation.
        return self._own_refit if self.penalty else None

    def _own_refit(self, fixed: Values) -> Refit:
        return self._search.refit(fixed)

    @cached_property
    def _region(self) -> Region:
        region = self._sample.region()
        periods = self.periods_per_year
        limits = region.limits
        variance = self._sample.volatility**2
        rates = limits["jump_rate"][0], periods
        process_limits = {slow: limits[fast] for slow, fast in zip(SLOW, _FAST, strict=True)}
        process_limits |= {
            "variance_floor": (limits["theta"][0], 10 * variance),
            "baseline": rates,
            "jumps_per_year": rates,
            "branching_ratio": (1e-6, 0.999),
            "decay": limits["kappa"],
            "excess_rate": limits["rate_down"],
            # From a jump that leaves the variance alone, to one that multiplies it by 100.
            "cojump": (1e-6 * variance / self._trimmed_std, 30 * variance / self._trimmed_std),
        }
        replaced = {
            "baseline": Parameter("jumps_per_year", POSITIVE),
            "excitation": DECLARED["branching_ratio"],
        }
        return self._with_observation_limits(region).extended(
            limits=process_limits,
            advice={("branching_ratio", Side.LOWER): "The jumps do not excite one another."},
            substitution=Substitution(replaced, self._scaled_priors.to_quantities, _from_long_run),
            penalty=self._scaled_priors.penalty() if self.penalty else None,
        )

    def _starts(self, given: Values) -> list[Values]:
        """The centre of the priors, with the variance as the returns suggest it.

        Two variances have a second maximum on many series, at which both move much faster.
        """
        sample = self._sample
        periods = self.periods_per_year
        variation, reversion, rho = sample.variance_guess
        variance = 0.8 * sample.volatility**2
        reversion = max(reversion, priors.FAST_REVERSION * periods) * self.factors
        # In the long run, the variance of V is its mean times sigma_v^2 / (2 kappa).
        sigma_v = math.sqrt(2 * reversion * variance * max(variation, 0.5) / self.factors)
        start = {"mu": sample.drift, "variance_floor": priors.FLOOR_SHARE * variance}
        start |= {
            "net_reversion": reversion,
            "mean_variance": variance,
            "sigma_v": sigma_v,
            "rho": rho,
        }
        if self.factors == 2:
            slow = priors.SLOW_REVERSION * periods
            start |= {"kappa_slow": slow, "slow_share": 0.5, "rho_slow": rho / 2}
            start["sigma_v_slow"] = math.sqrt(slow * variance / 2)
        start |= {"jumps_per_year": priors.JUMPS_PER_PERIOD * periods, "branching_ratio": 0.5}
        start |= {"half_life_years": priors.HALF_LIFE / periods, "p_up": 0.4, "cojump_share": 0.2}
        start |= self._observation_start()
        start |= self._start_from_ranges(variance + start["variance_floor"])
        starts = [start | {"excess_rate": 1 / self._trimmed_std}]
        if self.factors == 2:
            faster = {name: start[name] * factor for name, factor in _SECOND_START.items()}
            starts.append(starts[0] | faster)
        return [self._scaled_priors.to_parameters(start) for start in starts]

    def _start_from_ranges(self, mean_variance: float) -> Values:
        """One factor and its floor, with this mean in all. Empty if the ranges do not tell them."""
        ranges = self._data.standardised.ranges
        if ranges is None or self.factors == 2:
            return {}
        measured = measured_variance(ranges.to_numpy(), self.periods_per_year)
        if measured is None:
            return {}
        floor = measured.floor_share * mean_variance
        factor_mean = mean_variance - floor
        # Var(V) = factor_mean sigma_v^2 / (2 kappa), and the floor adds nothing to it.
        factor_variance = measured.variation * mean_variance**2
        return {
            "variance_floor": floor,
            "mean_variance": factor_mean,
            "net_reversion": measured.reversion,
            "sigma_v": math.sqrt(2 * measured.reversion * factor_variance / factor_mean),
        }

    def _without_clustering(self, fixed: Values) -> tuple[ModelInterface, Values]:
        decay = math.log(2) / priors.HALF_LIFE * self.periods_per_year
        return self, {"decay": decay} | fixed | {"excitation": 0.0}

    def _without_jumps(self, fixed: Values) -> Restriction | None:
        if "baseline" in fixed:
            return None
        # The baseline cannot be 0. At its limit, one sample in a thousand has a jump.
        baseline, _ = self._region.limits["baseline"]
        held = {"baseline": baseline, "p_up": 0.5, "excess_rate": 1 / self._trimmed_std}
        _, held = self._without_clustering(held | {"cojump": 0.0} | fixed)
        estimated = set(_JUMPS).difference(fixed, _SET_BY_PENALTY if self.penalty else ())
        return Restriction(held, len(estimated))

    @property
    def _is_penalised(self) -> bool:
        return self.penalty

    def _derived(self, values: Values) -> list[Derived]:
        periods = self.periods_per_year
        size = self.threshold + 1 / values["excess_rate"]
        derived = of_long_run(self._processes.at_rest(values))
        derived.insert(1, Derived("jump_size", "mean size of a jump", POSITIVE, size))
        derived += of_kernel(EXPONENTIAL.kernel(values), periods, " (periods)")
        reversions = {"variance": values["kappa"]}
        if self.factors == 2:
            reversions["slow variance"] = values["kappa_slow"]
        for label, reversion in reversions.items():
            half_life = math.log(2) / reversion * periods
            name = f"{label.replace(' ', '_')}_half_life"
            derived.append(Derived(name, f"half-life of {label} (periods)", POSITIVE, half_life))
        return derived


def _checked_penalty(penalty: object) -> bool:
    if not isinstance(penalty, bool | np.bool_):
        raise ParameterError(f"penalty must be True or False; received {penalty!r}.")
    return bool(penalty)


def _from_long_run(searched: Values) -> Values:
    ratio = searched["branching_ratio"]
    baseline = searched["jumps_per_year"] * (1 - ratio)
    return searched | {"baseline": baseline, "excitation": ratio * searched["decay"]}
