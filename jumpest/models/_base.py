"""What every model offers, and the few things that each must supply."""

import multiprocessing
from abc import ABC, abstractmethod
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import Domain, as_choice, as_count, as_number
from jumpest._core._errors import ParameterError, collected
from jumpest._core._labels import named_by_user
from jumpest._core._progress import counting
from jumpest._core._saving import Cached, Named
from jumpest._core._threads import one_thread
from jumpest._core._typing import Seed, Values
from jumpest.estimation._derived import Derived
from jumpest.estimation._findings import emit_warnings
from jumpest.estimation._inference import COV_TYPES, Inference
from jumpest.estimation._model import (
    Builder,
    Description,
    Estimator,
    Fit,
    LikelihoodData,
    ModelInterface,
    Restriction,
)
from jumpest.estimation._parameters import Params, all_values, some_values
from jumpest.estimation.bayes import _arviz, _sampler
from jumpest.estimation.bayes._density import LogPosterior
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.bayes._settings import Settings
from jumpest.estimation.search._strategy import Estimate, Strategy
from jumpest.filters.core._interface import AnyLikelihood
from jumpest.results._posterior import Posterior, new_posterior
from jumpest.results._results import Results, results_of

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

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in the order that an array of them follows."""
        return [parameter.name for parameter in self._all_parameters]

    @one_thread()
    def loglike(self, params: Params) -> float:
        """The log-likelihood at `params`: a dict, a Series, or an array in their order.

        Raises
        ------
        ParameterError
            If a value is missing or outside its domain, or the data cannot be filtered there.
        """
        return self._likelihood.evaluate(all_values(self._all_parameters, params)).llf

    @one_thread()
    @named_by_user
    def score(self, params: Params) -> pd.Series:
        """The gradient of the log-likelihood at `params`, computed analytically.

        Raises
        ------
        ParameterError
            If a value is missing or outside its domain, or the data cannot be filtered there.
        """
        values = all_values(self._all_parameters, params)
        gradient = self._likelihood.evaluate(values, gradient=True).gradient
        return pd.Series(gradient, self.param_names)

    def fix(self, params: Params) -> R:
        """The results at given parameters, with no estimation and so no standard errors.

        Raises
        ------
        ParameterError
            If a value is missing or outside its domain, or the data cannot be filtered there.
        """
        values = all_values(self._all_parameters, params)
        return cast(R, self._builder.results_class(self, values, None))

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
        held = {} if fixed is None else some_values(self._all_parameters, fixed, "fixed")
        start = None
        if start_params is not None:
            start = some_values(self._all_parameters, start_params, "start_params")
        with counting("Fitting", multiprocessing.parent_process() is None):
            fit = self._fit(held, start, cov_type)
            results = results_of(fit)
        emit_warnings(fit.findings)
        return cast(R, results)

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
        density = LogPosterior(self, priors)
        # The fit may enlarge the model.
        with collected(), counting("Fitting", settings.progress):
            fit = self._fit({}, None, "hessian")
        density.model = fit.model
        sampled = _sampler.run(density, fit.values, priors, settings, np.random.default_rng(rng))
        return new_posterior(fit.model, sampled, list(priors or ()))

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
            for q in self._estimator.priors().quantities
        }
        return pd.DataFrame(rows, ["distribution", "meaning", "unit"]).T

    def to_pymc(self, priors: dict[str, Any] | None = None, name: str = "") -> Any:
        """The PyMC model, to extend or to sample yourself.

        Called inside another model's ``with`` block, it becomes a part of that model, with
        `name` before the names of its variables. `priors` may then hold that model's
        variables, so that several series share them.
        """
        return _pymc_graph().build(self, priors, name)

    @named_by_user
    def sample_prior(
        self, draws: int = 500, priors: dict[str, Any] | None = None, rng: Seed = None
    ) -> pd.DataFrame:
        """Draws of the parameters from the priors, with the columns of a posterior's `draws`."""
        count = as_count("draws", draws, most=MAX_DRAWS)
        generator = np.random.default_rng(rng)
        return pd.DataFrame(_pymc_graph().draw_priors(self, priors, count, generator))

    # What other layers use. `estimation/_model.py` describes these five.

    @property
    @abstractmethod
    def _likelihood(self) -> AnyLikelihood:
        """The log-likelihood of this model's data."""

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(
            parameters=self._all_parameters,
            in_likelihood=self._in_likelihood,
            fit=self._fit,
            starts=self._starts,
            priors=self._priors,
            auxiliary_log_density=self._auxiliary_log_density,
            excitations=self._excitations,
            without_clustering=self._without_clustering,
            is_penalised=self._is_penalised,
            has_stochastic_volatility=self._has_stochastic_volatility,
            without_jumps=self._without_jumps,
        )

    @property
    def _description(self) -> Description:
        return Description(
            title=type(self).__name__,
            label=self._label(),
            facts=self._facts,
            derived=self._derived,
            remarks=self._remarks,
            process_mismatch=self._process_mismatch,
        )

    @property
    def _observed(self) -> LikelihoodData:
        return LikelihoodData(self._likelihood_of, self._observations, self._window)

    @property
    def _builder(self) -> Builder:
        return Builder(
            options=self._options,
            with_data=self._with_data,
            simulate_data=self._simulate_data,
            sized_like=self._sized_like,
            to_dict=self._saved_form,
            format_version=self._format_version,
            results_class=self._results_class,
            posterior_class=self._posterior_class,
        )

    @one_thread()
    def _fit(self, fixed: Values, start: Values | None, cov_type: str) -> Fit:
        estimate = self._estimate(fixed, start, cov_type)
        findings = estimate.findings
        inference = Inference.of(self.param_names, estimate.covariance, cov_type, fixed, findings)
        return Fit(self._as_fitted(estimate), estimate.values, inference, findings)

    def _saved_form(self) -> dict[str, Any]:
        return {"type": self._saved_name(), "options": self._options(), **self._saved_data()}

    # The hooks that a family of models supplies. Each means what its namesake does above.

    @property
    @abstractmethod
    def _parameters(self) -> tuple[Parameter, ...]: ...

    @property
    @abstractmethod
    def _search(self) -> Strategy: ...

    @property
    @abstractmethod
    def _observations(self) -> pd.Series: ...

    @abstractmethod
    def _priors(self) -> Priors: ...

    @abstractmethod
    def _simulate_data(self, values: Values, rng: np.random.Generator) -> object: ...

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]: ...

    @abstractmethod
    def _derived(self, values: Values) -> list[Derived]: ...

    @abstractmethod
    def _remarks(self, values: Values) -> list[str]: ...

    @abstractmethod
    def _saved_data(self) -> dict[str, Any]:
        """The data in JSON's types, under "returns", "events" or "frame"."""

    # The hooks that it may override.

    @property
    def _all_parameters(self) -> tuple[Parameter, ...]:
        """Those of `_search`, and any that `_estimate` adds."""
        return self._parameters

    def _estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        return self._search.estimate(fixed, start, cov_type)

    def _label(self) -> str:
        return type(self).__name__

    def _process_mismatch(self, values: Values) -> str | None:
        return None

    def _starts(self, given: Values) -> list[Values]:
        return []

    def _options(self) -> dict[str, Any]:
        return {}

    def _with_data(self, data: object, **options: object) -> Self:
        return type(self)(data, **self._options() | options)  # type: ignore[call-arg]

    @property
    def _format_version(self) -> int:
        return 1

    def _as_fitted(self, estimate: Estimate) -> Self:
        """The model that `estimate` belongs to. A search may have enlarged this one."""
        return self

    def _sized_like(self, previous: Self) -> Self:
        return self

    @property
    def _excitations(self) -> list[str]:
        return ["excitation"]

    def _without_clustering(self, fixed: Values) -> tuple[ModelInterface, Values]:
        if "excitation" not in self.param_names:
            raise ParameterError(
                f"{self._label()} has no excitation to test. Fit a self-exciting model, such as "
                "SESJD or Hawkes."
            )
        return self, fixed | {"excitation": 0.0}

    @property
    def _window(self) -> ArrayLike:
        return 0.0

    @property
    def _in_likelihood(self) -> list[str]:
        return self.param_names

    def _auxiliary_log_density(self, values: dict[str, Any]) -> Any:
        return 0.0

    @property
    def _is_penalised(self) -> bool:
        return False

    @property
    def _has_stochastic_volatility(self) -> bool:
        return False

    def _without_jumps(self, fixed: Values) -> Restriction | None:
        return None


def label_with_options(name: str, options: list[str]) -> str:
    """A model's label: its name, and any `options` that are not the defaults."""
    return f"{name}({', '.join(options)})" if options else name


def _pymc_graph() -> ModuleType:
    """The module that loads PyMC, which takes seconds."""
    _arviz.load()
    from jumpest.estimation.bayes import _graph

    return _graph
