"""Draws from a posterior, with their summary and their checks."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._domains import Domain, as_count, as_number
from jumpest._core._drawing import figures
from jumpest._core._errors import ConvergenceWarning, DataWarning, collected, warn
from jumpest._core._labels import named_by_user
from jumpest._core._saving import Saved, likelihood_changed
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats
from jumpest.estimation._model import ModelInterface
from jumpest.estimation.bayes import _arviz
from jumpest.estimation.bayes._settings import MAX_R_HAT, MIN_ESS, Chains
from jumpest.results._inference_data import inference_data
from jumpest.results._results import model_from_dict

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


def interval_ends(alpha: float) -> list[float]:
    """The probabilities at the ends of a central interval of level 1 - `alpha`."""
    tail = as_number("alpha", alpha, Domain(0.0, 1.0)) / 2
    return [tail, 1 - tail]


@documented
class Posterior(Saved):
    """Draws from the posterior of a model, which its `sample` returns.

    Attributes
    ----------
    model
        The model that was sampled.
    gradient_evaluations : int
        The gradients of the likelihood that sampling took, tuning included.

    References
    ----------
    Vehtari et al., "Rank-normalization, folding, and localization: an improved R-hat for assessing
    convergence of MCMC".

    Examples
    --------
    {events}
    >>> posterior = je.Hawkes(times, end=500).sample(100, chains=2, cores=1, rng=0, progress=False)
    >>> posterior.draws.shape
    (200, 5)
    """

    _kind = "posterior"
    _restored = "model", "gradient_evaluations"
    # A sentence on how the draws were made. Release 0.1 stored none.
    _method = ""
    # The log-likelihood at the draw of the highest density, when the draws were made. It shows
    # whether a saved posterior still belongs to its model. Releases before 0.3 stored none.
    _llf: float | None = None

    def __init__(
        self,
        model: ModelInterface,
        draws: dict[str, Floats],
        statistics: dict[str, Any],
        gradients: int,
        method: str,
        own_priors: list[str],
    ) -> None:
        self.model = model
        self._draws = draws
        self._statistics = statistics
        self.gradient_evaluations = gradients
        self._own_priors = own_priors
        self._method = method

    def __repr__(self) -> str:
        chains, draws = self._statistics["diverging"].shape
        return f"<{self.model._description.label} posterior: {chains} chains of {draws:,} draws>"

    @property
    @named_by_user
    def draws(self) -> pd.DataFrame:
        """By chain and draw: the parameters, then the other quantities that have a prior."""
        index = pd.MultiIndex.from_product(
            map(range, self._statistics["diverging"].shape), names=["chain", "draw"]
        )
        return pd.DataFrame({name: values.ravel() for name, values in self._draws.items()}, index)

    @property
    @named_by_user
    def params(self) -> pd.Series:
        """The posterior medians. Along a ridge, they need not fit well together."""
        return self.draws[self.model.param_names].median()

    @named_by_user
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Central credible intervals of level 1 - `alpha`, with the columns `lower` and `upper`."""
        quantiles = self.draws[self.model.param_names].quantile(interval_ends(alpha))
        return quantiles.T.set_axis(["lower", "upper"], axis=1)

    @property
    def divergences(self) -> int:
        """The number of draws whose trajectory diverged."""
        return int(self._statistics["diverging"].sum())

    @property
    @named_by_user
    def diagnostics(self) -> pd.DataFrame:
        """`ess_bulk`, `ess_tail` and `r_hat`, by ArviZ, for each column of `draws`."""
        return self._diagnostics.copy()

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return _arviz.convergence(self._draws)

    def _parameter_draws(self, count: int | None = None) -> list[dict[str, float]]:
        """All the draws of the parameters, or about `count` of them, evenly spaced."""
        frame = self.draws[self.model.param_names]
        if count is not None and as_count("draws", count, 2) < len(frame):
            frame = frame.iloc[np.linspace(0, len(frame) - 1, count).round().astype(int)]
        return frame.to_dict("records")

    @cached_property
    def idata(self) -> Any:
        """The posterior for ArviZ: an InferenceData, or under ArviZ 1.x a DataTree.

        It has the groups `posterior`, `sample_stats`, `observed_data`, `log_likelihood` and
        `posterior_predictive`. The last two are computed on first use. They hold each
        observation's log density given those before it, and data simulated at about 100 of the
        draws.
        """
        with one_thread():
            return inference_data(
                self.model, self._draws, self._statistics, self._parameter_draws()
            )

    def _convergence_warnings(self) -> list[str]:
        """What is wrong with the chains, and what to do."""
        table = self._diagnostics
        messages = []
        size = self._statistics["diverging"].size
        if self.divergences:
            messages.append(
                f"{self.divergences} of {size:,} draws diverged, so part of the posterior may "
                "have been missed. Raise target_accept, say to 0.95, or narrow the priors of "
                "what the data leave open."
            )
        if table["r_hat"].isna().all():
            return [*messages, "The chains did not move. Raise tune and target_accept."]
        if table["r_hat"].max() > MAX_R_HAT:
            messages.append(
                f"R-hat is {table['r_hat'].max():.3f} for {table['r_hat'].idxmax()}, so the "
                "chains disagree. Raise draws and tune. If it stays high, plot_trace() will show "
                "whether there are several modes."
            )
        if table["ess_bulk"].min() < MIN_ESS:
            messages.append(
                f"{table['ess_bulk'].idxmin()} has only {table['ess_bulk'].min():.0f} effective "
                f"draws, and intervals need about {MIN_ESS}. Raise draws."
            )
        return messages

    @cached_property
    def _derived(self) -> tuple[pd.DataFrame, list[str]]:
        rows = [self.model._description.derived(values) for values in self._parameter_draws(2000)]
        frame = pd.DataFrame([{q.name: q.value for q in row} for row in rows])
        return frame, [quantity.label for quantity in rows[0]]

    @named_by_user
    def derived(self, alpha: float = 0.05) -> pd.DataFrame:
        """The quantities of a fit's `derived`, with the columns `median`, `lower` and `upper`."""
        frame = self._derived[0].quantile([0.5, *interval_ends(alpha)], interpolation="nearest")
        return frame.T.set_axis(["median", "lower", "upper"], axis=1)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """A statsmodels `Summary`, with intervals, effective sample sizes and R-hat."""
        draws = self.draws
        table = self._diagnostics
        names = self.model.param_names
        edges = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        estimates = pd.DataFrame({"mean": draws.mean(), "sd": draws.std()}).loc[names]
        estimates[edges] = self.conf_int(alpha)
        estimates = estimates.map(_tables.number)
        for column, label, form in (
            ("ess_bulk", "ESS", ".0f"),
            ("ess_tail", "tail ESS", ".0f"),
            ("r_hat", "R-hat", ".3f"),
        ):
            estimates[label] = [
                format(value, form).replace("nan", "-") for value in table[column][names]
            ]
        tables = [estimates]
        if self._derived[1]:
            derived = self.derived(alpha).map(_tables.number).set_axis(self._derived[1])
            tables.append(derived.set_axis(["median", *edges], axis=1))
        chains, length = self._statistics["diverging"].shape
        right = [
            ("No. Observations:", f"{len(self.model._observed.series)}"),
            ("Chains:", f"{chains}"),
            ("Draws per Chain:", f"{length}"),
            ("Divergences:", f"{self.divergences}"),
            ("Highest R-hat:", f"{table['r_hat'].max():.3f}"),
            ("Lowest ESS:", f"{table['ess_bulk'].min():.0f}"),
            ("Gradient Evaluations:", f"{self.gradient_evaluations}"),
        ]
        priors = "The priors are the defaults."
        if self._own_priors:
            priors = f"The priors are the defaults, except for {', '.join(self._own_priors)}."
        notes = [*self._convergence_warnings(), f"{priors} The intervals have equal tails."]
        if self._method:
            notes.append(self._method)
        notes += self.model._description.remarks(self._densest_draw)
        return _tables.summary(
            f"{self.model._description.title} Posterior",
            self.model._description.facts(),
            right,
            tables,
            notes,
        )

    @property
    def _densest_draw(self) -> dict[str, float]:
        """The draw with the highest density."""
        return self._parameter_draws()[int(np.argmax(self._statistics["lp"]))]

    def plot_trace(self) -> "Figure":
        """Plot each parameter's histogram, and its chains."""
        draws = {name: self._draws[name] for name in self.model.param_names}
        return figures("posterior").trace(
            self.model._description.label, draws, self._statistics["diverging"]
        )

    def plot(self) -> "Figure":
        """Plot each parameter's histogram, and its chains."""
        return self.plot_trace()

    @property
    def _version(self) -> int:
        return self.model._builder.format_version

    def _content(self) -> dict[str, Any]:
        return {
            "draws": {name: values.tolist() for name, values in self._draws.items()},
            "statistics": {n: np.nan_to_num(v).tolist() for n, v in self._statistics.items()},
            "gradient_evaluations": self.gradient_evaluations,
            "own_priors": self._own_priors,
            **({"method": self._method} if self._method else {}),
            **({"llf": self._llf} if self._llf and math.isfinite(self._llf) else {}),
            "model": self.model._builder.to_dict(),
        }

    def _llf_at_densest_draw(self) -> float:
        with collected():
            return self.model.loglike(self._densest_draw)

    def _check_against(self, content: dict[str, Any]) -> None:
        if self._llf is None:
            return
        stale = "The draws may no longer be from its posterior. Sample again."
        if message := likelihood_changed(
            self._llf, self._llf_at_densest_draw(), self.model._description.label, stale
        ):
            warn(message, DataWarning)

    @classmethod
    def _of_new_chains(cls, model: ModelInterface, chains: Chains, own_priors: list[str]) -> Self:
        posterior: Self = cls(model, *chains, own_priors)
        posterior._llf = posterior._llf_at_densest_draw()
        for message in posterior._convergence_warnings():
            warn(message, ConvergenceWarning)
        return posterior

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Any:
        model = model_from_dict(content["model"])
        draws = {name: np.array(values, dtype=float) for name, values in content["draws"].items()}
        statistics = {name: np.array(values) for name, values in content["statistics"].items()}
        shapes = {draws[name].shape for name in model.param_names} | {statistics["diverging"].shape}
        if len(shapes) > 1 or not all(np.isfinite(values).all() for values in draws.values()):
            raise ValueError("some draws are missing")
        rest = content["gradient_evaluations"], content.get("method", ""), content["own_priors"]
        posterior: Self = model._builder.posterior_class(model, draws, statistics, *rest)
        posterior._llf = content.get("llf")
        return posterior


def new_posterior(model: ModelInterface, chains: Chains, own_priors: list[str]) -> Posterior:
    """The posterior of chains that have just run. It warns of whatever is wrong with them."""
    posterior_class = cast(type[Posterior], model._builder.posterior_class)
    # This function is that constructor's name for other modules.
    return posterior_class._of_new_chains(model, chains, own_priors)  # noqa: SLF001
