"""What a sampler asks of a model, and the likelihood that it samples.

`ModelInterface` satisfies these protocols. It cannot be named here, since it refers to `Priors`.
"""

from collections.abc import Callable, Hashable
from typing import Any, Protocol

from jumpest._core._declarations import Parameter
from jumpest._core._typing import Values
from jumpest.estimation.bayes._priors import Numbers, Priors
from jumpest.filters.core._interface import AnyLikelihood, Evaluation


class SampledEstimator(Protocol):
    """The members of `Estimator` that a sampler uses."""

    @property
    def parameters(self) -> tuple[Parameter, ...]: ...

    @property
    def starts(self) -> Callable[[Values], list[Values]]: ...

    @property
    def priors(self) -> Callable[[], Priors]: ...

    @property
    def auxiliary_log_density(self) -> Callable[[Numbers], Any]: ...


class SampledModel(Protocol):
    """The members of `ModelInterface` that a sampler uses."""

    @property
    def param_names(self) -> list[str]: ...

    @property
    def _likelihood(self) -> AnyLikelihood: ...

    @property
    def _estimator(self) -> SampledEstimator: ...


def evaluate_for_sampling(
    model: SampledModel, values: Values, gradient: bool, accuracy: Hashable = None
) -> Evaluation:
    """The joint likelihood at `accuracy`, or else at one that serves for any posterior."""
    likelihood = model._likelihood
    if accuracy is None:
        accuracy = likelihood.sampling_accuracy
    return likelihood.evaluate(values, gradient=gradient, accuracy=accuracy, joint=True)
