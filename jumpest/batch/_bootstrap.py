"""The parametric bootstrap: refit samples that are simulated from a model."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._domains import Domain, as_count, as_number
from jumpest._core._errors import ConvergenceWarning, DataError, ParameterError, warn
from jumpest._core._labels import guarded
from jumpest._core._typing import PathLike, Seed, Values
from jumpest.estimation.runner._runner import Job, digest, run
from jumpest.results._results import Results, held_values, is_own_fit, results_of

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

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
        ends = {"lower": (tail, "lower"), "upper": (1 - tail, "higher")}
        bounds = {
            name: self.draws.quantile(q, interpolation=way) for name, (q, way) in ends.items()
        }
        return guarded(pd.DataFrame(bounds))

    def summary(self, alpha: float = 0.05) -> "Summary":
        """A statsmodels `Summary`."""
        with np.errstate(invalid="ignore"):
            table = pd.DataFrame({"coef": self.params, "std err": self.bse, "bias": self.bias})
        table[[f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]] = self.conf_int(alpha)
        facts = [("Model:", self._label)], [("Draws:", f"{len(self.draws)}")]
        notes = [*self._notes, "The intervals are percentiles, with no correction for bias."]
        return _tables.summary("Parametric Bootstrap", *facts, [table.map(_tables.number)], notes)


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

    def __repr__(self) -> str:
        return f"<Test of no clustering: statistic={self.statistic:.2f}, pvalue={self.pvalue:.3g}>"

    @property
    def pvalue(self) -> float:
        """The share of all samples, the real one among them, whose statistic is as large."""
        return (1 + int((self.draws >= self.statistic).sum())) / (1 + len(self.draws))

    def summary(self) -> "Summary":
        """A statsmodels `Summary`."""
        null = self.null.model._description.label
        left = [
            ("Model:", self._label),
            ("Null:", "no excitation" if null == self._label else null),
            ("Draws:", f"{len(self.draws)}"),
        ]
        right = [
            ("LR Statistic:", f"{self.statistic:.2f}"),
            ("5% Critical Value:", f"{self.draws.quantile(0.95, 'higher'):.2f}"),
            ("p-value:", f"{self.pvalue:.3g}"),
        ]
        notes = [*self._notes, f"The p-value cannot be below {1 / (1 + len(self.draws)):.3g}."]
        return _tables.summary("Bootstrap Test of No Clustering", left, right, [], notes)


@documented
def bootstrap(
    result: Any,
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
    seeds = _seeds(result, draws, rng, checkpoint)
    held = held_values(result)
    key = _key(result)
    model = result.model
    values = result._values
    jobs = [
        Job(digest(key, s), partial(_drawn, model, values, s), held, "hessian", values)
        for s in seeds
    ]
    rows = {}
    tally = _Tally()
    for at, outcome in run(jobs, n_jobs, checkpoint):
        if tally.usable(outcome):
            rows[at] = _quantities(outcome)
    notes = tally.reported(len(rows))
    table = pd.DataFrame.from_dict(rows, orient="index").sort_index().rename_axis("draw")
    params = pd.Series(_quantities(result))
    return Bootstrap(guarded(params), guarded(table), result.model._description.label, notes)


@documented
def clustering_test(
    result: Any,
    draws: int = 199,
    *,
    n_jobs: int | None = None,
    rng: Seed = None,
    checkpoint: PathLike | None = None,
) -> ClusteringTest:
    """Test "no clustering" by a likelihood ratio, whose law is found by simulation.

    The null puts the excitation on its boundary and leaves the decay unidentified, so the
    chi-squared law does not apply. Both models are fitted to each sample.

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
        With `statistic`, `pvalue`, `null`, `draws` and `summary()`.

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
    seeds = _seeds(result, draws, rng, checkpoint)
    held = held_values(result)
    model = result.model
    if not is_own_fit(result):
        raise ParameterError("The test needs a fit to these very data, and not given parameters.")
    if exciting := [name for name in held if name in model._estimator.excitations]:
        raise ParameterError(f"The test needs {exciting[0]} to be free, and the fit held it.")
    simple, pinned = model._estimator.without_clustering(held)
    null = results_of(simple._estimator.fit(pinned, None, "hessian"))
    key = digest(_key(null), model._builder.options(), type(model).__name__)
    jobs = []
    for seed in seeds:
        for is_null, fixed in ((False, held), (True, pinned)):
            build = partial(_drawn_as, model, simple, null._values, seed, is_null)
            jobs.append(Job(digest(key, seed, is_null), build, fixed, "hessian"))
    heights = np.full(len(jobs), np.nan)
    tally = _Tally()
    for at, outcome in run(jobs, n_jobs, checkpoint):
        if tally.usable(outcome):
            heights[at] = _maximised(outcome)
    ratios = pd.Series(_ratio(heights[::2], heights[1::2]), name="statistic").dropna()
    notes = tally.reported(len(ratios))
    statistic = float(_ratio(_maximised(result), _maximised(null)))
    return ClusteringTest(
        statistic, null, ratios.rename_axis("draw"), model._description.label, notes
    )


def _maximised(result: Any) -> float:
    """The log-likelihood of all that was fitted, which takes in any realised variances."""
    return float(result.llf + result.model._likelihood.llf_of_other_series(result._values))


def _ratio(full: Any, null: Any) -> Any:
    """A gain within the searches' own tolerance is none, so that such samples tie."""
    return np.where(full - null < 0.01, 0.0, 2 * (full - null))


def _seeds(result: Any, draws: int, rng: Seed, checkpoint: PathLike | None) -> list[int]:
    if not isinstance(result, Results):
        raise ParameterError(
            f"result must be what fit() returns; received {type(result).__name__}."
        )
    if checkpoint is not None and rng is None:
        raise ParameterError("A checkpoint needs a seed, such as rng=0, to draw the same samples.")
    count = as_count("draws", draws, 2, MAX_DRAWS)
    return np.random.default_rng(rng).integers(2**63, size=count).tolist()


def _key(result: Results) -> str:
    return digest(result.model._builder.to_dict(), result._values)


def _quantities(result: Any) -> Values:
    return result._values | {
        q.name: q.value for q in result.model._description.derived(result._values)
    }


def _drawn(model: Any, values: Values, seed: int) -> Any:
    return model._builder.with_data(
        model._builder.simulate_data(values, np.random.default_rng(seed))
    )


def _drawn_as(model: Any, simple: Any, values: Values, seed: int, is_null: bool) -> Any:
    return (simple if is_null else model)._builder.with_data(
        simple._builder.simulate_data(values, np.random.default_rng(seed))
    )


class _Tally:
    """The fits that failed, and those that did not converge."""

    def __init__(self) -> None:
        self.count = 0
        self.unfinished = 0
        self.errors = list[str]()

    def usable(self, outcome: Results | str) -> bool:
        self.count += 1
        if isinstance(outcome, str):
            self.errors.append(outcome)
            return False
        self.unfinished += not outcome.converged
        return True

    def reported(self, kept: int) -> list[str]:
        """The notes for a summary, each of which is a warning too."""
        if kept < 2:
            raise DataError(f"The simulated samples could not be fitted. {min(self.errors)}")
        notes = []
        if self.errors:
            notes.append(
                f"{len(self.errors):,} of {self.count:,} refits failed, and their samples are left "
                f"out, which may bias the result. One said: {min(self.errors)}"
            )
        if self.unfinished:
            notes.append(
                f"{self.unfinished:,} of {self.count:,} refits did not converge. They are kept."
            )
        for note in notes:
            warn(note, ConvergenceWarning)
        return notes
