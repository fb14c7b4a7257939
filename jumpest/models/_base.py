"""What every model offers, and the few things that each must supply."""

import multiprocessing
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import Domain, as_choice, as_count, as_number
from jumpest._core._errors import ConvergenceWarning, ParameterError, collected, warn
from jumpest._core._labels import named_by_user
from jumpest._core._progress import counting
from jumpest._core._saving import Cached, Named
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats, Seed, Values
from jumpest.estimation._derived import Derived
from jumpest.estimation._findings import Finding, announce
from jumpest.estimation._inference import COV_TYPES, Inference
from jumpest.estimation._parameters import Params, all_values, some_values
from jumpest.estimation.bayes import _arviz, _sampler
from jumpest.estimation.bayes._density import Density
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.bayes._settings import Settings
from jumpest.estimation.search._strategy import Strategy
from jumpest.filters.core._outputs import Evaluation
from jumpest.processes.kernels._kernel import EXPONENTIAL
from jumpest.results._posterior import Posterior
from jumpest.results._results import Results

R = TypeVar("R", bound=Results)

MAX_DRAWS = 10_000_000


@documented
class Model(Named, Cached, ABC, Generic[R]):
    """The type of all models: data, and a family of processes that may have produced them.

    A model checks its data when it is built, and computes nothing until it is asked to `fit`,
    `sample` or `fix`. To define your own, see `jumpest.extend.AffineModel`.

    Examples
    --------
    {sample}
    >>> model = je.Merton(returns)
    >>> isinstance(model, je.Model), model.param_names
    (True, ['mu', 'sigma', 'jump_rate', 'mean', 'std'])
    """

    _results_class: ClassVar[type[Results]]
    _posterior_class: ClassVar[type[Posterior]] = Posterior
    # Likelihoods of different things cannot be ranked.
    _likelihood_of: ClassVar[str] = "returns"
    # A cheap grid that serves wherever the posterior may be.
    _sampling_grid: ClassVar[Any] = None

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in the order that an array of them follows."""
        return [parameter.name for parameter in self._parameters]

    @one_thread()
    def loglike(self, params: Params) -> float:
        """The log-likelihood at `params`: a dict, a Series, or an array in their order.

        Raises
        ------
        ParameterError
            If a value is missing or outside its domain, or the data cannot be filtered there.
        """
        found = self._evaluate(all_values(self._parameters, params), False, None)
        return float(found.llf_obs.sum())

    @one_thread()
    @named_by_user
    def score(self, params: Params) -> pd.Series:
        """The gradient of the log-likelihood at `params`, computed analytically.

        Raises
        ------
        ParameterError
            If a value is missing or outside its domain, or the data cannot be filtered there.
        """
        gradient = self._evaluate(all_values(self._parameters, params), True, None).gradient
        return pd.Series(gradient, self.param_names)

    def fix(self, params: Params) -> R:
        """The results at given parameters, with no estimation and so no standard errors.

        Raises
        ------
        ParameterError
            If a value is missing or outside its domain, or the data cannot be filtered there.
        """
        return self._results_class(self, all_values(self._parameters, params), None)  # type: ignore[return-value]

    @documented
    def fit(
        self,
        start_params: Params | None = None,
        fixed: Params | None = None,
        cov_type: str = "hessian",
    ) -> R:
        """Estimate the parameters by maximum likelihood.

        Parameters
        ----------
        {fitting}

        Returns
        -------
        Results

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
        >>> je.Gaussian(returns).fit(fixed={"mu": 0.0}).params.round(3).to_dict()
        {'mu': 0.0, 'sigma': 0.275}
        """
        as_choice("cov_type", cov_type, *COV_TYPES)
        held = {} if fixed is None else some_values(self._parameters, fixed, "fixed")
        given = start_params is not None
        start = some_values(self._parameters, start_params, "start_params") if given else None
        with counting("Fitting", multiprocessing.parent_process() is None):
            results, findings = self._fit(held, start, cov_type)
        announce(findings)
        return results

    @one_thread()
    def _fit(self, held: Values, start: Values | None, cov_type: str) -> tuple[R, list[Finding]]:
        """The results, and the warnings that are yet to be given."""
        model, values, matrix, findings = self._search.estimate(self, held, start, cov_type)
        inference = Inference.of(self.param_names, matrix, cov_type, held, findings)
        return self._results_class(model, values, inference), findings  # type: ignore[return-value]

    @documented
    def sample(
        self,
        draws: int = 400,
        tune: int = 100,
        chains: int = 4,
        priors: dict[str, Any] | None = None,
        rng: Seed = None,
        *,
        cores: int | None = None,
        target_accept: float = 0.8,
        sampler: str = "pymc",
        progress: bool = True,
        start_method: str | None = None,
        method: str = "auto",
    ) -> Any:
        """Draw from the posterior. The filter integrates the latent states out.

        Parameters
        ----------
        draws, tune, chains : int
            The draws kept from each chain, the most steps that tune it first, and the chains.
        priors : dict, optional
            PyMC distributions, such as ``{"sigma": pm.HalfNormal.dist(0.2)}``, in place of any of
            the defaults in `priors`. A number holds that quantity fixed.
        {rng}
        cores : int, optional
            How many chains run at once. By default, as many as there are processors.
        target_accept : float
            A higher value takes shorter steps, which cures most divergences.
        sampler : {"pymc", "nutpie"}
            The package that runs NUTS. nutpie must be installed, and implies ``method="nuts"``. It
            finds its own mass matrix, so give it a longer `tune`.
        progress : bool
            Whether to show a progress bar.
        start_method : {"fork", "forkserver", "spawn"}, optional
            How the chains' processes start. With the last two, a script needs the usual
            ``if __name__ == "__main__":``.
        method : {"auto", "nuts"}
            By default the chains move on a learnt surrogate, and the true density accepts or
            rejects each move. That is exact too, and much faster than NUTS, which takes over if the
            posterior has heavy tails or those chains do not mix.

        Returns
        -------
        Posterior

        Raises
        ------
        ParameterError
            If a prior has an unknown name, or reaches outside its parameter's domain.

        Warns
        -----
        ConvergenceWarning
            For divergences, an R-hat above 1.01, or fewer than 400 effective draws.

        References
        ----------
        Liu, "Monte Carlo Strategies in Scientific Computing", for surrogate transitions.
        Hoffman and Gelman, "The No-U-Turn Sampler".

        Examples
        --------
        {sample}
        >>> posterior = je.Gaussian(returns).sample(cores=1, rng=0, progress=False)
        >>> print(f"{posterior.params['sigma']:.2f}")
        0.27
        """
        from joblib import cpu_count

        chains = as_count("chains", chains, most=1000)
        if start_method is not None:
            as_choice("start_method", start_method, *multiprocessing.get_all_start_methods())
        settings = Settings(
            as_count("draws", draws, 8, MAX_DRAWS // chains),
            as_count("tune", tune, most=MAX_DRAWS // chains),
            chains,
            min(cpu_count() if cores is None else as_count("cores", cores), chains),
            as_number("target_accept", target_accept, Domain(0.0, 1.0)),
            as_choice("sampler", sampler, "pymc", "nutpie"),
            as_choice("method", method, "auto", "nuts"),
            bool(progress),
            start_method,
        )
        # A mistake in the priors should not wait for the fit.
        _sampler.check(settings)
        density = Density(self, priors)
        # The fit may enlarge the model.
        with collected(), one_thread(), counting("Fitting", settings.progress):
            density.model, values, _, _ = self._search.estimate(self, {}, None, "hessian")
        chain = _sampler.run(density, values, priors, settings, np.random.default_rng(rng))
        posterior = self._posterior_class(density.model, *chain, list(priors or ()))
        posterior._llf = posterior._typical_llf()
        for doubt in posterior._doubts():
            warn(doubt, ConvergenceWarning)
        return posterior

    @property
    @named_by_user
    def priors(self) -> pd.DataFrame:
        """The default priors: each quantity's `distribution` in PyMC, `meaning` and `unit`."""
        rows = {
            q.name: (
                "{}({:.4g}, {:.4g})".format(*q.prior) if q.prior else "none",
                q.meaning,
                q.unit,
            )
            for q in self._priors().quantities
        }
        return pd.DataFrame(rows, ["distribution", "meaning", "unit"]).T

    def to_pymc(self, priors: dict[str, Any] | None = None, name: str = "") -> Any:
        """The PyMC model, to extend or to sample yourself.

        Called inside another model's ``with`` block, it becomes a part of that model, with
        `name` before the names of its variables. `priors` may then hold that model's
        variables, so that several series share them.
        """
        return _pymc_graph().build(self, priors, self._sampling_grid, name)

    @named_by_user
    def sample_prior(
        self, draws: int = 500, priors: dict[str, Any] | None = None, rng: Seed = None
    ) -> pd.DataFrame:
        """Draws of the parameters from the priors, with the columns of a posterior's `draws`."""
        count = as_count("draws", draws, most=MAX_DRAWS)
        generator = np.random.default_rng(rng)
        return pd.DataFrame(_pymc_graph().draw_priors(self, priors, count, generator))

    # What a family supplies.

    _parameters: tuple[Parameter, ...]
    _search: Strategy
    # What the likelihood is a density of. Likelihoods compare only if these are equal.
    _observations: pd.Series

    @abstractmethod
    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        """The likelihood, as `estimation.search._likelihood` describes it."""

    @abstractmethod
    def _priors(self) -> Priors:
        """What the priors are on."""

    @abstractmethod
    def _draw(self, values: Values, rng: np.random.Generator) -> Any:
        """Data like this model's, simulated at `values`, in the form that `_with` takes."""

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]:
        """Lines on the data and the options for the head of the summary."""

    @abstractmethod
    def _derived(self, values: Values) -> list[Derived]:
        """Functions of the parameters for the summary."""

    @abstractmethod
    def _remarks(self, values: Values) -> list[str]:
        """Notes for the summary that hold at `values`, whether fitted or not."""

    @abstractmethod
    def _saved_data(self) -> dict[str, Any]:
        """The data in JSON's types, under "returns", "events" or "frame"."""

    # What it may change.

    def _starts(self, given: Values) -> list[Values]:
        """Places that a search may start from, if those do not depend on the search itself."""
        return []

    def _options(self) -> dict[str, Any]:
        """The constructor's arguments, besides those that describe the data."""
        return {}

    def _with(self, data: Any, **changes: Any) -> Self:
        """The same model on other checked data, or with other options."""
        return type(self)(data, **self._options() | changes)  # type: ignore[call-arg]

    def _to_dict(self) -> dict[str, Any]:
        return {"type": self._saved_name(), "options": self._options(), **self._saved_data()}

    @property
    def _version(self) -> int:
        """The oldest version of the saved format that holds this model."""
        return 1

    def _following(self, previous: Self) -> Self:
        """This model, with what a fit to nearly the same data has learnt of its size."""
        return self

    @property
    def _exciting(self) -> list[str]:
        """The parameters that must be free for a test of clustering."""
        form = getattr(self, "_form", EXPONENTIAL)
        return ["excitation"] if form.exponential else [p.name for p in form.coefficients]

    def _unclustered(self, held: Values) -> tuple["Model[Any]", Values]:
        """The case in which nothing excites, on the same data, and the values that it holds."""
        if "excitation" not in self.param_names:
            raise ParameterError(
                f"{self._label()} has no excitation to test. Fit a self-exciting model, such as "
                "SESJD or Hawkes."
            )
        return self, held | {"excitation": 0.0}

    @property
    def _window(self) -> Any:
        """Numbers for what the observations leave open, such as the length of time observed."""
        return 0.0

    @property
    def _in_likelihood(self) -> list[str]:
        """The parameters that the likelihood depends on."""
        return self.param_names

    def _pointwise(self, values: Values) -> Floats:
        """A result's `llf_obs`, at the accuracy of a sampler."""
        return self._evaluate(values, False, self._sampling_grid).llf_obs

    def _llf_of_others(self, values: Values) -> float:
        """What a second series adds to the log-likelihood that a fit maximises, beyond `llf`."""
        return 0.0

    def _other_evidence(self, values: dict[str, Any]) -> Any:
        """What the data add to the log posterior besides the likelihood."""
        return 0.0

    @property
    def _title(self) -> str:
        """The name by which the user built this model."""
        return type(self).__name__

    def _label(self) -> str:
        """A short name that tells this model from others of its class."""
        return type(self).__name__


def _pymc_graph() -> Any:
    """The module that loads PyMC, which takes seconds."""
    _arviz.load()
    from jumpest.estimation.bayes import _graph

    return _graph
