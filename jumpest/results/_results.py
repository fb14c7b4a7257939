"""A model at given values, and the inference that a fit adds to it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._domains import Domain, as_number
from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest._core._labels import named_by_user
from jumpest._core._saving import Saved, class_named, likelihood_changed
from jumpest._core._threads import one_thread
from jumpest._core._typing import Flags, Floats, Values
from jumpest.data.events._events import Events
from jumpest.data.returns._panel import Panel
from jumpest.data.returns._stored import returns_from_dict
from jumpest.estimation._inference import MAX_INFORMATIVE_ERROR, Inference
from jumpest.estimation._model import Fit, ModelInterface
from jumpest.estimation._parameters import all_values
from jumpest.results._clustering_evidence import ClusteringEvidence, clustering_evidence

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary
    from statsmodels.stats.contrast import ContrastResults

_OTHER_DATA = "The parameters and their standard errors come from a fit to other data."
# A share of each parameter's scale. The derived quantities are closed forms, so it can be small.
_STEP = 1e-7


@documented
class Results(Saved):
    """Parameter values with their likelihood and, after a fit, their uncertainty.

    A parameter has no standard error, and shows NaN, if it was fixed, if it ended at a
    limit, or if the data do not identify it.

    Attributes
    ----------
    model
        The model that these are the results of.

    Examples
    --------
    {sample}
    >>> result = je.Kou(returns).fit()
    >>> isinstance(result, je.Results), result.nobs, result.converged
    (True, 1008, True)
    >>> result.conf_int().loc["sigma"].round(2).tolist()
    [0.05, 0.08]
    """

    _kind = "results"

    def __init__(
        self,
        model: ModelInterface,
        values: Values,
        inference: Inference | None,
        llf_obs: Floats | None = None,
    ) -> None:
        self.model = model
        self._values = values
        self._inference = inference
        if llf_obs is None:
            with one_thread():
                llf_obs = model._likelihood.evaluate(values).llf_obs
        self._llf_obs = llf_obs

    def __repr__(self) -> str:
        return f"<{self.model._description.label} results: nobs={self.nobs}, llf={self.llf:.2f}>"

    def _by_name(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.model.param_names)

    @property
    @named_by_user
    def params(self) -> pd.Series:
        """The parameters, in annual units for a model on returns."""
        return pd.Series(self._values)

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return float(self._llf_obs.sum())

    @property
    def llf_obs(self) -> pd.Series:
        """The log-likelihood of each observation, given those before it."""
        return pd.Series(
            self._llf_obs, self.model._observed.series.index, name="llf_obs", copy=True
        )

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return len(self._llf_obs)

    @property
    def df_model(self) -> int:
        """The number of parameters in the information criteria: all but those fixed in a fit."""
        return len(set(self.model._estimator.in_likelihood) - set(held_values(self)))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self.df_model * math.log(self.nobs) - 2 * self.llf

    @property
    def hqic(self) -> float:
        """The Hannan-Quinn information criterion. NaN for a single observation."""
        return 2 * self.df_model * math.log(math.log(self.nobs) or math.nan) - 2 * self.llf

    @property
    def converged(self) -> bool | None:
        """Whether the search reached a maximum. None if there was no search."""
        return None if self._inference is None else self._inference.converged

    @property
    def cov_type(self) -> str | None:
        """The kind of covariance. None if there was no fit."""
        return None if self._inference is None else self._inference.cov_type

    @property
    def _covariance(self) -> Floats:
        size = len(self._values)
        return np.zeros((size, size)) if self._inference is None else self._inference.covariance

    @property
    def _has_error(self) -> Flags:
        """Which parameters have a standard error."""
        voided = () if self._inference is None else self._inference.voided
        return (self._covariance.diagonal() > 0) & ~np.isin(self.model.param_names, voided)

    @named_by_user
    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        known = self._has_error
        names = self.model.param_names
        return pd.DataFrame(
            np.where(np.outer(known, known), self._covariance, np.nan), names, names
        )

    @property
    @named_by_user
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._by_name(np.sqrt(np.diag(self.cov_params())))

    @property
    @named_by_user
    def tvalues(self) -> pd.Series:
        """Each estimate divided by its standard error."""
        return self.params / self.bse

    @property
    @named_by_user
    def pvalues(self) -> pd.Series:
        """Two-sided normal p-values for zero. Only indicative where zero is a boundary."""
        return self._by_name(2 * special.ndtr(-self.tvalues.abs().to_numpy()))

    @named_by_user
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals of level 1 - `alpha`, with the columns `lower` and `upper`.

        statsmodels numbers those columns 0 and 1. ``.iloc[:, 0]`` reads the first of either.

        They are Wald intervals for the log of a positive parameter and the logit of a
        probability, so they stay inside each parameter's domain.
        """
        domains = [parameter.domain for parameter in self.model._estimator.parameters]
        return wald_intervals(domains, self.params, self.bse, alpha)

    @named_by_user
    def derived(self, alpha: float = 0.05) -> pd.DataFrame:
        """Functions of the parameters, such as the branching ratio, by the delta method.

        The columns are `value`, `bse`, and `lower` and `upper` as in `conf_int`.
        """
        quantities = self.model._description.derived(self._values)
        values = pd.Series({quantity.name: quantity.value for quantity in quantities}, dtype=float)
        errors = pd.Series(self._derived_errors, values.index)
        domains = [quantity.domain for quantity in quantities]
        intervals = wald_intervals(domains, values, errors, alpha)
        return pd.concat([values.rename("value"), errors.rename("bse"), intervals], axis=1)

    @cached_property
    def _derived_errors(self) -> Floats:
        quantities = self.model._description.derived(self._values)
        variances = self._covariance.diagonal()
        slopes = np.zeros((len(quantities), len(self._values)))
        for at in np.flatnonzero(variances):
            name = self.model.param_names[at]
            domain = self.model._estimator.parameters[at].domain
            step = _STEP * domain.slope(self._values[name])
            if domain.low == -math.inf:
                step = _STEP * max(abs(self._values[name]), math.sqrt(variances[at]))
            try:
                moved = self.model._description.derived(
                    self._values | {name: self._values[name] - step}
                )
            except ParameterError:
                step = -step
                moved = self.model._description.derived(
                    self._values | {name: self._values[name] - step}
                )
            slopes[:, at] = [
                (a.value - b.value) / step for a, b in zip(quantities, moved, strict=True)
            ]
        with np.errstate(invalid="ignore"):
            errors = np.sqrt(np.einsum("ij,jk,ik->i", slopes, self._covariance, slopes))
        limits = MAX_INFORMATIVE_ERROR * np.array([q.domain.slope(q.value) for q in quantities])
        # A quantity inherits a voided error unless it also rests on parameters that have one.
        supported = (slopes[:, self._has_error] != 0).any(axis=1)
        is_identified = np.array([quantity.is_identified for quantity in quantities], dtype=bool)
        supported |= is_identified & (errors > 0) & (self._has_error.sum() > 1)
        return np.where(supported & (errors < limits), errors, np.nan)

    def t_test(self, r_matrix: object) -> "ContrastResults":
        """Test linear restrictions one by one, as in statsmodels: ``t_test("p_up = 0.5")``."""
        r_matrix = _by_parameter(r_matrix, self.model.param_names)
        return self._as_statsmodels(r_matrix).t_test(r_matrix, use_t=False)

    def wald_test(self, r_matrix: object) -> "ContrastResults":
        """Test linear restrictions jointly: ``wald_test("p_up=0.5, mu=0")``."""
        r_matrix = _by_parameter(r_matrix, self.model.param_names)
        return self._as_statsmodels(r_matrix).wald_test(r_matrix, use_f=False, scalar=True)

    def _as_statsmodels(self, r_matrix: object) -> Any:
        """These estimates as statsmodels results, if the restrictions use known errors alone."""
        from statsmodels.base.model import LikelihoodModelResults

        names = self.model.param_names
        known = self._has_error
        data = SimpleNamespace(param_names=names, cov_names=names, xnames=names)

        def results(covariance: Floats) -> Any:
            made = LikelihoodModelResults(
                SimpleNamespace(data=data), self.params.to_numpy(), covariance
            )
            made.df_resid = self.nobs - self.df_model
            return made

        try:
            with np.errstate(all="ignore"):
                touched = results(np.diag(~known * 1.0)).t_test(r_matrix, use_t=False).sd
        except Exception as error:  # Each formula engine has error classes of its own.
            raise ParameterError(
                f"Cannot read the restriction {r_matrix!r} on {names}: {error}"
            ) from error
        if np.any(touched > 0):
            lacking = [name for name, has in zip(names, known, strict=True) if not has]
            raise ParameterError(
                f"The restriction uses a parameter with no standard error, among {lacking}."
            )
        return results(self._covariance * np.outer(known, known))

    def summary(self, alpha: float = 0.05) -> "Summary":
        """A statsmodels `Summary`, which prints, and has `as_html`, `as_latex` and `as_csv`.

        For a fit of a self-exciting model, it says whether jumps cluster, by the likelihood ratio
        against no excitation. The first call therefore fits the model without excitation.
        """
        lower, upper = interval_headings(alpha)
        ends = self.conf_int(alpha)
        estimates = pd.DataFrame({"coef": self.params, "std err": self.bse}).map(_tables.number)
        estimates["z"] = [f"{z:.2f}".replace("nan", "-") for z in self.tvalues]
        estimates["P>|z|"] = [f"{p:.3f}".replace("nan", "-") for p in self.pvalues]
        estimates[[lower, upper]] = ends.map(_tables.number)
        tables = [estimates]
        derived = self.derived(alpha).map(_tables.number)
        if len(derived):
            derived.index = pd.Index(
                [q.label for q in self.model._description.derived(self._values)]
            )
            tables.append(derived.set_axis(["value", "std err", lower, upper], axis=1))
        remarks = [*(self._inference.remarks if self._inference else ()), *self._remarks()]
        return self._summary_of(tables, remarks)

    def _summary_of(
        self,
        tables: list[pd.DataFrame],
        remarks: list[str],
        facts: Sequence[tuple[str, str]] = (),
        list_names: Callable[[Sequence[str]], str] = ", ".join,
    ) -> "Summary":
        """The head with any further `facts`, the `tables`, the fit's notes and the `remarks`."""
        left = [*self.model._description.facts(), *facts]
        right = [
            ("No. Observations:", f"{self.nobs}"),
            ("Log Likelihood:", f"{self.llf:.3f}"),
            *((f"{n.upper()}:", f"{getattr(self, n):.3f}") for n in ("aic", "bic", "hqic")),
            ("Covariance Type:", self.cov_type or "-"),
            ("Converged:", {True: "yes", False: "no", None: "-"}[self.converged]),
            *self._clustering.facts,
        ]
        if self._inference is None:
            notes = ["The parameters were given, not estimated, so they have no standard errors."]
            notes += self._clustering.notes
        else:
            notes = []
            if self._inference.fixed:
                notes.append(f"The fit held these fixed: {list_names(self._inference.fixed)}.")
            if self._inference.carried:
                notes.append(_OTHER_DATA)
            notes += [*self._inference.notes, *self._clustering.notes]
        notes += [remark for remark in dict.fromkeys(remarks) if remark not in notes]
        title = f"{self.model._description.title} Model Results"
        return _tables.summary(title, left, right, tables, notes)

    @cached_property
    def _clustering(self) -> ClusteringEvidence:
        return clustering_evidence(self.model, self._values, self._inference)

    def _remarks(self) -> list[str]:
        return self.model._description.remarks(self._values)

    def _on_data(self, data: object) -> Self:
        """The same parameters on other checked data."""
        inference = self._inference and replace(self._inference, carried=True)
        return type(self)(self._model_on(data), self._values, inference)

    def _model_on(self, data: object) -> ModelInterface:
        return self.model._builder.with_data(data)

    @property
    def _version(self) -> int:
        return self.model._builder.format_version

    def _content(self) -> dict[str, Any]:
        return {
            "params": self._values,
            "llf": self.llf if math.isfinite(self.llf) else None,
            "inference": self._inference and self._inference.to_dict(),
            "model": self.model._builder.to_dict(),
        }

    def _check_against(self, content: dict[str, Any]) -> None:
        stale = "The parameters are as the file has them."
        if self._inference is not None:
            stale = "The estimates and their standard errors may no longer hold. Fit again."
        saved = content.get("llf", self.llf)
        if (
            message := likelihood_changed(saved, self.llf, self.model._description.label, stale)
        ) is None:
            return
        warn(message, DataWarning)
        if self._inference is not None:
            # The note outlasts the next save, whose log-likelihood will agree.
            self._inference = replace(self._inference, notes=(message, *self._inference.notes))

    def _shortcuts(self) -> dict[str, Any]:
        return {"llf_obs": self._llf_obs}

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Any:
        model = model_from_dict(content["model"])
        saved = content["inference"]
        values = all_values(model._estimator.parameters, content["params"])
        inference = None if saved is None else Inference.from_dict(saved)
        if inference and inference.covariance.shape != (len(values),) * 2:
            raise ValueError("the covariance does not match the parameters")
        return model._builder.results_class(model, values, inference, content.get("llf_obs"))


class HasEstimates(Protocol):
    """What other layers may ask of any results: the values, and the inference of a fit."""

    _values: Values
    _inference: Inference | None


def results_of(fit: Fit) -> Results:
    """The results of a fit, of the class that its model has for them."""
    return fit.model._builder.results_class(fit.model, fit.values, fit.inference)


def held_values(results: HasEstimates) -> Values:
    """The values that the fit held."""
    names = results._inference.fixed if results._inference else ()
    return {name: results._values[name] for name in names}


def is_own_fit(results: HasEstimates) -> bool:
    """Whether the parameters were estimated from these very data."""
    return results._inference is not None and not results._inference.carried


def model_from_dict(content: dict[str, Any]) -> ModelInterface:
    """The model in a saved form."""
    kind = class_named(content["type"], "model", "_results_class")
    if "assets" in content:
        # A portfolio lies in a higher layer, so it reads its own form.
        return kind._from_saved_data(content)  # noqa: SLF001
    if "events" in content:
        return kind(Events.from_dict(content["events"]), **content["options"])
    if "frame" in content:
        return kind(Panel.from_dict(content["frame"]), **content["options"])
    return kind(returns_from_dict(content["returns"]), **content["options"])


def _by_parameter(restriction: object, names: list[str]) -> object:
    """R, or the pair (R, q), of the restriction R params = q, with R's columns in order of `names`.

    statsmodels reads a frame by position. A parameter that the frame leaves out has the weight 0.
    """
    if isinstance(restriction, tuple) and len(restriction) == 2:
        matrix, constants = restriction
        if isinstance(matrix, pd.DataFrame) and isinstance(constants, pd.Series):
            if set(constants.index) != set(matrix.index):
                raise ParameterError("The restriction's constants need the labels of its rows.")
            constants = constants.reindex(matrix.index).to_numpy()
        return _by_parameter(matrix, names), constants
    frame = restriction.to_frame().T if isinstance(restriction, pd.Series) else restriction
    if not isinstance(frame, pd.DataFrame) or frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        return restriction
    if unknown := [name for name in frame.columns if name not in names]:
        raise ParameterError(
            f"The restriction has the unknown name {unknown[0]!r}. The parameters are {names}."
        )
    return frame.reindex(columns=names, fill_value=0.0).to_numpy(float)


def interval_headings(alpha: float) -> tuple[str, str]:
    """What a summary calls the two ends of an interval."""
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"


def wald_intervals(
    domains: list[Domain], values: pd.Series, errors: pd.Series, alpha: float
) -> pd.DataFrame:
    """Intervals of level 1 - `alpha`, each of which stays inside its domain."""
    quantile = -float(special.ndtri(as_number("alpha", alpha, Domain(0.0, 1.0)) / 2))
    rows = [d.interval(v, quantile * e) for d, v, e in zip(domains, values, errors, strict=True)]
    return pd.DataFrame(rows, values.index, ["lower", "upper"], dtype=float)
