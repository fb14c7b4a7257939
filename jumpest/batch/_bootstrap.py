"""The parametric bootstrap: refit samples that are simulated from a model."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._domains import Domain, as_count, as_number
from jumpest._core._errors import ConvergenceWarning, DataError, ParameterError, warn
from jumpest._core._labels import guarded
from jumpest._core._typing import PathLike, Seed, Values
from jumpest.batch._warm_ratios import WarmRatios
from jumpest.diagnostics._risk_tests import monte_carlo_pvalue
from jumpest.estimation._clustering import (
    fit_null,
    held_excitations,
    joint_loglike,
    jumps_ratio,
    lr_statistic,
)
from jumpest.estimation._model import ModelInterface
from jumpest.estimation._nested import NestedTest
from jumpest.estimation.runner._runner import Job, digest, run_jobs
from jumpest.results._results import Results, held_values, is_own_fit, results_of

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

MIN_DRAWS = 2
MAX_DRAWS = 100_000


@documented
@dataclass(frozen=True, repr=False)
class Bootstrap:
    """Estimates from samples that were simulated at `params`.

    Attributes
    ----------
    params
        The parameters, and then the derived quantities.
    draws
        Their estimates, with a row for each sample whose fit gave any.

    Examples
    --------
    {sample}
    >>> found = je.bootstrap(je.Gaussian(returns).fit(), draws=50, rng=0)
    >>> found.conf_int().loc["sigma"].round(2).tolist()
    [0.26, 0.29]
    """

    params: pd.Series
    draws: pd.DataFrame
    _label: str
    _notes: list[str]

    def __repr__(self) -> str:
        return f"<Bootstrap of {self._label}: {len(self.draws):,} draws>"

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of the estimates."""
        return guarded(self.draws.std())

    @property
    def bias(self) -> pd.Series:
        """The mean of the estimates, less the values that they were simulated at."""
        return guarded(self.draws.mean() - self.params)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        return guarded(self.draws.cov())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals of level 1 - `alpha`, with the columns `lower` and `upper`."""
        tail = as_number("alpha", alpha, Domain(0.0, 1.0)) / 2
        bounds = {
            "lower": self.draws.quantile(tail, interpolation="lower"),
            "upper": self.draws.quantile(1 - tail, interpolation="higher"),
        }
        return guarded(pd.DataFrame(bounds))

    def summary(self, alpha: float = 0.05) -> "Summary":
        """A statsmodels `Summary`."""
        with np.errstate(invalid="ignore"):
            table = pd.DataFrame({"coef": self.params, "std err": self.bse, "bias": self.bias})
        table[[f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]] = self.conf_int(alpha)
        left = [("Model:", self._label)]
        right = [("Draws:", f"{len(self.draws)}")]
        notes = [*self._notes, "The intervals are percentiles, with no correction for bias."]
        return _tables.summary(
            "Parametric Bootstrap", left, right, [table.map(_tables.number)], notes
        )


@documented
@dataclass(frozen=True, repr=False)
class ClusteringTest:
    """A likelihood-ratio test whose null is that jumps do not excite one another.

    Attributes
    ----------
    statistic
        Twice the gain in log-likelihood over `null`.
    null
        The fit without clustering.
    draws
        The statistic of each sample that was simulated from `null`.

    Examples
    --------
    {events}
    >>> test = je.clustering_test(je.Hawkes(times, end=500).fit(), draws=19, rng=0)
    >>> len(test.draws), test.null.params["excitation"].item()
    (19, 0.0)
    """

    statistic: float
    null: Results
    draws: pd.Series
    _label: str
    _notes: list[str]
    _jumps: NestedTest | None = None

    def __repr__(self) -> str:
        return f"<Test of no clustering: statistic={self.statistic:.2f}, pvalue={self.pvalue:.3g}>"

    @property
    def pvalue(self) -> float:
        """The larger of `excitation_pvalue` and `jumps_pvalue`: clustering needs both."""
        return max(self.excitation_pvalue, self.jumps_pvalue or 0.0)

    @property
    def excitation_pvalue(self) -> float:
        """The share of all samples, the real one among them, whose statistic is as large."""
        return monte_carlo_pvalue(self.draws.to_numpy(), self.statistic)

    @property
    def jumps_pvalue(self) -> float | None:
        """That of the chi-squared test against no jumps at all, or None if there is no such test.

        Only `HestonHawkes` has one, and only if its `baseline` is free.
        """
        return None if self._jumps is None else self._jumps.pvalue

    def summary(self) -> "Summary":
        """A statsmodels `Summary`."""
        null = self.null.model._description.label
        if null == self._label:
            null = "no excitation" if self._jumps is None else "no excitation, or no jumps"
        left = [
            ("Model:", self._label),
            ("Null hypothesis:", null),
            ("Draws:", f"{len(self.draws)}"),
        ]
        right = [
            ("Likelihood-ratio statistic:", f"{self.statistic:.2f}"),
            ("Critical value at 5%:", f"{self.draws.quantile(0.95, 'higher'):.2f}"),
            ("p-value:", f"{self.pvalue:.3g}"),
        ]
        notes = [*self._notes, f"The p-value cannot be below {1 / (1 + len(self.draws)):.3g}."]
        if self._jumps is not None:
            left.append(("LR vs. No Jumps:", f"{lr_statistic(self._jumps.gain):.2f}"))
            left.append(("Its degrees of freedom:", f"{self._jumps.extra}"))
            right.append(("p-value vs. No Excitation:", f"{self.excitation_pvalue:.3g}"))
            right.append(("p-value vs. No Jumps:", f"{self._jumps.pvalue:.3g}"))
            notes.append(
                "The p-value is the larger of the two below it, since bursts of volatility can "
                "pass for clusters where there are no jumps at all."
            )
        return _tables.summary("Bootstrap Test of No Clustering", left, right, [], notes)


@documented
def bootstrap(
    result: Results,
    draws: int = 200,
    *,
    n_jobs: int | None = None,
    rng: Seed = None,
    checkpoint: PathLike | None = None,
) -> Bootstrap:
    """Standard errors and intervals from refits of samples simulated at a result's parameters.

    Parameters
    ----------
    result : results
        Of any model. Each sample is as long as its data, and what it held fixed stays so.
    draws : int
        The number of samples.
    {rng}
    {workers}

    Returns
    -------
    Bootstrap
        With `bse`, `bias`, `draws`, `conf_int()`, `cov_params()` and `summary()`.

    Raises
    ------
    ParameterError
        If `result` is none, or there is a checkpoint and no seed.
    DataError
        If the simulated samples cannot be fitted.

    Examples
    --------
    {sample}
    >>> found = je.bootstrap(je.Gaussian(returns).fit(), draws=50, rng=0)
    >>> print(f"{found.bse['sigma']:.3f}")
    0.006
    """
    _check_is_results(result)
    seeds = _draw_seeds(draws, rng, checkpoint)
    fixed = held_values(result)
    key = _checkpoint_key(result)
    model = result.model
    values = result._values
    jobs = []
    for seed in seeds:
        build = partial(_on_simulated_data, model, model, values, seed)
        jobs.append(Job(digest(key, seed), build, fixed, "hessian", start=values))
    rows = {}
    failures = _RefitFailures()
    for position, outcome in run_jobs(jobs, n_jobs, checkpoint):
        failures.record(outcome)
        if not isinstance(outcome, str):
            rows[position] = _parameters_and_derived(outcome)
    notes = failures.report(len(rows))
    table = pd.DataFrame.from_dict(rows, orient="index").sort_index().rename_axis("draw")
    params = pd.Series(_parameters_and_derived(result))
    return Bootstrap(guarded(params), guarded(table), model._description.label, notes)


@documented
def clustering_test(
    result: Results,
    draws: int = 199,
    *,
    n_jobs: int | None = None,
    rng: Seed = None,
    checkpoint: PathLike | None = None,
) -> ClusteringTest:
    """Test "no clustering" by a likelihood ratio, whose law is found by simulation.

    The null puts the excitation on its boundary and leaves the decay unidentified, so the
    chi-squared law does not apply. Both models are fitted to each sample. The fit's own
    `summary()` shows the same statistic, with a rough verdict in place of a p-value.

    Bursts of volatility can pass for clusters of jumps. So a fit of `HestonHawkes` must also beat
    the same model with no jumps at all, and the p-value is the larger of the two tests'.

    Parameters
    ----------
    result : results
        The fit of a self-exciting model, on returns or on event times.
    draws : int
        The number of samples that are simulated from the null.
    {rng}
    {workers}

    Returns
    -------
    ClusteringTest
        With `statistic`, `pvalue`, `excitation_pvalue`, `jumps_pvalue`, `null`, `draws` and
        `summary()`.

    Raises
    ------
    ParameterError
        If `result` is no fit of a free excitation to these very data.
    DataError
        If the simulated samples cannot be fitted.

    Examples
    --------
    {events}
    >>> test = je.clustering_test(je.Hawkes(times, end=500).fit(), draws=19, rng=0)
    >>> test.pvalue
    0.05
    """
    _check_is_results(result)
    seeds = _draw_seeds(draws, rng, checkpoint)
    fixed = held_values(result)
    model = result.model
    if not is_own_fit(result):
        raise ParameterError("The test needs a fit to these very data, and not given parameters.")
    if held := held_excitations(model, fixed):
        raise ParameterError(f"The test needs {held[0]} to be free, and the fit held it.")
    null_model, null_fixed = model._estimator.without_clustering(fixed)
    null = results_of(fit_null(null_model, null_fixed))
    statistic = float(lr_statistic(_joint_loglike(result) - _joint_loglike(null)))
    jumps = jumps_ratio(model, result._values, fixed)
    key = digest(_checkpoint_key(null), model._builder.options(), type(model).__name__)
    gains: dict[int, float] = {}
    if model._estimator.refit is not None and null_model is model:
        warm = WarmRatios(model, fixed, null_fixed, null._values, observed=statistic / 2)
        gains = warm.gains(seeds, n_jobs, checkpoint, digest(key, fixed, statistic))
    # Each other sample has two jobs: the fit of the full model, and then that of the null.
    hypotheses = (False, model, fixed), (True, null_model, null_fixed)
    failures = _RefitFailures(refits=len(hypotheses) * len(gains))
    others = [seed for seed in seeds if seed not in gains]
    jobs = []
    for seed in others:
        for is_null, refitted_model, refit_fixed in hypotheses:
            build = partial(_on_simulated_data, refitted_model, null_model, null._values, seed)
            jobs.append(Job(digest(key, seed, is_null), build, refit_fixed, "hessian"))
    loglikes = np.full(len(jobs), np.nan)
    for position, outcome in run_jobs(jobs, n_jobs, checkpoint):
        failures.record(outcome)
        if not isinstance(outcome, str):
            loglikes[position] = _joint_loglike(outcome)
    full_loglikes, null_loglikes = loglikes.reshape(len(others), len(hypotheses)).T
    gains.update(zip(others, full_loglikes - null_loglikes, strict=True))
    statistics = lr_statistic(np.array([gains[seed] for seed in seeds]))
    simulated = pd.Series(statistics, name="statistic").dropna()
    notes = failures.report(len(simulated))
    if jumps is not None and not jumps.converged:
        notes.append("The fit without jumps did not converge, so jumps_pvalue may be too small.")
        warn(notes[-1], ConvergenceWarning)
    label = model._description.label
    jumps_test = None if jumps is None else jumps.test
    return ClusteringTest(statistic, null, simulated.rename_axis("draw"), label, notes, jumps_test)


def _joint_loglike(result: Results) -> float:
    return joint_loglike(result.model, result._values, result.llf)


def _check_is_results(result: object) -> None:
    if not isinstance(result, Results):
        raise ParameterError(
            f"result must be what fit() returns; received {type(result).__name__}."
        )


def _draw_seeds(draws: int, rng: Seed, checkpoint: PathLike | None) -> list[int]:
    """A seed for each simulated sample."""
    if checkpoint is not None and rng is None:
        raise ParameterError("A checkpoint needs a seed, such as rng=0, to draw the same samples.")
    count = as_count("draws", draws, MIN_DRAWS, MAX_DRAWS)
    return np.random.default_rng(rng).integers(2**63, size=count).tolist()


def _checkpoint_key(result: Results) -> str:
    return digest(result.model._builder.to_dict(), result._values)


def _parameters_and_derived(result: Results) -> Values:
    derived = result.model._description.derived(result._values)
    return result._values | {quantity.name: quantity.value for quantity in derived}


def _on_simulated_data(
    model: ModelInterface, true_model: ModelInterface, true_values: Values, seed: int
) -> ModelInterface:
    """`model` on a sample that is simulated from `true_model` at `true_values`."""
    data = true_model._builder.simulate_data(true_values, np.random.default_rng(seed))
    return model._builder.with_data(data)


class _RefitFailures:
    """A record of the refits that raised an error, and of those that did not converge."""

    def __init__(self, refits: int = 0) -> None:
        self.refits = refits
        self.unconverged = 0
        self.errors: list[str] = []

    def record(self, outcome: Results | str) -> None:
        self.refits += 1
        if isinstance(outcome, str):
            self.errors.append(outcome)
        elif not outcome.converged:
            self.unconverged += 1

    def report(self, usable_draws: int) -> list[str]:
        """Warn of the failures, and return the same messages as notes for a summary."""
        # The outcomes arrive in any order, so the error that is quoted is the first by alphabet.
        if usable_draws < MIN_DRAWS:
            raise DataError(f"The simulated samples could not be fitted. {min(self.errors)}")
        notes = []
        if self.errors:
            notes.append(
                f"{len(self.errors):,} of {self.refits:,} refits failed, and their samples are "
                f"left out, which may bias the result. One said: {min(self.errors)}"
            )
        if self.unconverged:
            notes.append(
                f"{self.unconverged:,} of {self.refits:,} refits did not converge. They are kept."
            )
        for note in notes:
            warn(note, ConvergenceWarning)
        return notes
