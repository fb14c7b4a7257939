"""All that results, samplers and batches may ask of a model.

A model is a public class, so these members have an underscore. Each is a small object whose own
members are plain. The base class builds them from the hooks that a family of models supplies.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._declarations import Parameter
from jumpest._core._typing import Values
from jumpest.data.returns._returns import Returns
from jumpest.estimation._derived import Derived
from jumpest.estimation._findings import Finding
from jumpest.estimation._inference import Inference
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.search._refit import Refit
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import AnyFilter, AnyLikelihood
from jumpest.processes._base import Process


class ModelInterface(Protocol):
    """Any model."""

    @property
    def param_names(self) -> list[str]: ...

    @property
    def _likelihood(self) -> AnyLikelihood: ...

    @property
    def _estimator(self) -> "Estimator": ...

    @property
    def _description(self) -> "Description": ...

    @property
    def _observed(self) -> "LikelihoodData": ...

    @property
    def _builder(self) -> "Builder": ...

    def loglike(self, params: Values) -> float: ...


class ReturnsModelInterface(ModelInterface, Protocol):
    """A model of returns. Its likelihood is a filter, and its parameters give a process."""

    _data: Returns

    @property
    def returns(self) -> pd.Series: ...

    @property
    def periods_per_year(self) -> float: ...

    @property
    def _likelihood(self) -> AnyFilter: ...

    @property
    def _processes(self) -> ProcessFamily[Process]: ...


class Fit(NamedTuple):
    """The outcome of a fit, whose `findings` are yet to be given as warnings.

    `model` may be a larger version of the one that was fitted.
    """

    model: ModelInterface
    values: Values
    inference: Inference
    findings: list[Finding]


class Restriction(NamedTuple):
    """The `fixed` values that give a simpler model, and the `degrees` of freedom that they take."""

    fixed: Values
    degrees: int


class Estimator(NamedTuple):
    """What it takes to estimate the parameters.

    Attributes
    ----------
    parameters
        Their declarations, in order.
    in_likelihood
        The names of those that the likelihood depends on.
    fit
        Maximises the likelihood, given the fixed values, a start or None, and the `cov_type`.
    starts
        Values that a search may start from, given some of them.
    priors
        The quantities that carry the priors.
    auxiliary_log_density
        What the data add to the log posterior for the parameters that the likelihood leaves out. It
        uses arithmetic alone, so it takes dual numbers and tensors too.
    excitations
        The names of the parameters that must be free for a test of clustering.
    without_clustering
        Given the fixed values: the model in which nothing excites, and the values that it holds.
    is_penalised
        Whether a fit adds priors on the branching ratio and the decay to the log-likelihood.
    has_stochastic_volatility
        Whether the variance has shocks of its own, and so can change without any jump.
    without_jumps
        Given the fixed values: what leaves that variance and no jumps, or None if nothing does.
    refit
        Given the fixed values: a quick search from a nearby point. None if the model needs all its
        starts and checks to find its maximum.
    """

    parameters: tuple[Parameter, ...]
    in_likelihood: list[str]
    fit: Callable[[Values, Values | None, str], Fit]
    starts: Callable[[Values], list[Values]]
    priors: Callable[[], Priors]
    auxiliary_log_density: Callable[[dict[str, Any]], Any]
    excitations: list[str]
    without_clustering: Callable[[Values], tuple[ModelInterface, Values]]
    is_penalised: bool
    has_stochastic_volatility: bool
    without_jumps: Callable[[Values], Restriction | None]
    refit: Callable[[Values], Refit] | None = None


class Description(NamedTuple):
    """What a summary says of the model.

    Attributes
    ----------
    title, label
        The class's name, alone and with the options that tell this model from others of that class.
    facts
        Lines on the data and the options, for the head of the summary.
    derived
        Functions of the parameters, at some values.
    remarks
        Notes that hold at some values, whether those were fitted or not.
    process_mismatch
        A note if, at some values, the likelihood is not that of the process that is priced.
    """

    title: str
    label: str
    facts: Callable[[], list[tuple[str, str]]]
    derived: Callable[[Values], list[Derived]]
    remarks: Callable[[Values], list[str]]
    process_mismatch: Callable[[Values], str | None]


class LikelihoodData(NamedTuple):
    """What the likelihood is a density of. Two likelihoods compare only if all of this is equal.

    `kind` names it, as "returns" or "event times". `window` has numbers for what the `series`
    leaves open, such as the length of time observed.
    """

    kind: str
    series: pd.Series
    window: ArrayLike


class WithData(Protocol):
    def __call__(self, data: object, **options: object) -> ModelInterface: ...


class Builder(NamedTuple):
    """What it takes to build the model again.

    Attributes
    ----------
    options
        The constructor's arguments, besides those that describe the data.
    with_data
        The same model on other checked data, or with other options.
    simulate_data
        Data like this model's, simulated at some values, in the form that `with_data` takes.
    sized_like
        This model, with the size that a fit of another to nearly the same data has grown to.
    to_dict, format_version
        The saved form, and the oldest version of the format that holds it.
    results_class, posterior_class
        The classes of its results and its posteriors, which lie in a higher layer.
    """

    options: Callable[[], dict[str, Any]]
    with_data: WithData
    simulate_data: Callable[[Values, np.random.Generator], object]
    sized_like: Callable[[Any], ModelInterface]
    to_dict: Callable[[], dict[str, Any]]
    format_version: int
    results_class: type
    posterior_class: type
