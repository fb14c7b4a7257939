"""What other layers may ask of a likelihood and of a filter, and what they get back."""

import copy
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from scipy import special

from jumpest._core._typing import Floats, Values
from jumpest.filters.core._state_laws import StateLaw

# The type in which a likelihood states its accuracy, such as a mesh or a number of nodes.
A = TypeVar("A")
T = TypeVar("T")

# Which returns a period's state is conditioned on: the earlier ones, its own too, or all.
Information = Literal["predicted", "filtered", "smoothed"]


class Evaluation(NamedTuple):
    """The log-likelihood at one point: that of each observation, and the gradient of their sum.

    `accuracy` stands for the numerical choices that were made. Passing it back repeats them, so
    that differences between nearby points are smooth.
    """

    llf_obs: Floats
    gradient: Floats | None
    accuracy: Hashable = None

    @property
    def llf(self) -> float:
        """The log-likelihood of all the observations."""
        return float(self.llf_obs.sum())

    def select(self, positions: Sequence[int]) -> "Evaluation":
        """The same, with only those entries of the gradient."""
        if self.gradient is None:
            return self
        return self._replace(gradient=self.gradient[list(positions)])


class ByInformation(NamedTuple, Generic[T]):
    """One value for each `Information`."""

    predicted: T
    filtered: T
    smoothed: T

    def given(self, information: Information) -> T:
        """The value that has this name."""
        return self[self._fields.index(information)]


class LazilySmoothed(Generic[T]):
    """The same, with a smoothed value that `smooth` gives when it is asked for."""

    def __init__(self, predicted: T, filtered: T, smooth: Callable[[], T]) -> None:
        self.predicted = predicted
        self.filtered = filtered
        self._smooth = smooth

    @property
    def smoothed(self) -> T:
        return self._smooth()

    def given(self, information: Information) -> T:
        """The value that has this name."""
        return getattr(self, information)


class FilteredStates(NamedTuple):
    """All that a forecast from some dates needs of a `Latent`."""

    states: StateLaw
    realized_ratio: Floats | None


class Latent(NamedTuple):
    """What the returns say about each period.

    Attributes
    ----------
    states
        The law of the state at the end of the period.
    jump_probability
        The chance of at least one jump in the period.
    resid
        The normal quantile of each return's predictive distribution function.
    log_scores
        The log of each return's predictive density. None if the likelihood is not of the returns.
    realized_ratio
        By date, the realised variance to be expected for each unit of the Brownian variance. None
        if realised variance is not observed.
    """

    states: ByInformation[StateLaw] | LazilySmoothed[StateLaw]
    jump_probability: ByInformation[Floats] | LazilySmoothed[Floats]
    resid: Floats
    log_scores: Floats | None
    realized_ratio: Floats | None = None

    def filtered_at(self, dates: slice) -> FilteredStates:
        """What is known after the returns of those `dates`."""
        ratio = self.realized_ratio
        return FilteredStates(self.states.filtered[dates], None if ratio is None else ratio[dates])


class Likelihood(Protocol[A]):
    """A log-likelihood, as a function of a model's parameters."""

    @property
    def sampling_accuracy(self) -> A | None:
        """A cheap accuracy that serves wherever a posterior may be."""
        return None

    def cheapest_accuracy(self, typical: Sequence[Values]) -> A | None:
        """The cheapest that serves for a posterior of which these are `typical` draws."""
        return self.sampling_accuracy

    def hessian_accuracies(self, accuracy: A) -> Sequence[A]:
        """Those that may serve for the Hessian of a likelihood at `accuracy`, the cheapest first.

        A search takes the first that agrees with `accuracy`, and differences gradients at the
        choices that its `Evaluation` holds. With none, it differences them at `accuracy` itself.
        """
        return ()

    def evaluate(
        self,
        values: Values,
        *,
        gradient: bool = False,
        accuracy: A | None = None,
        joint: bool = False,
    ) -> Evaluation:
        """The log-likelihood at `values`, or a `ParameterError` if it has no value there.

        Parameters
        ----------
        gradient
            Whether to compute the gradient, in the order of `values`.
        accuracy
            By default the likelihood chooses one that is checked at these values.
        joint
            Whether to include the series that are observed beside the returns. A fit maximises the
            joint likelihood, and reports that of the returns alone.
        """

    def llf_of_other_series(self, values: Values) -> float:
        """What those series add to the joint log-likelihood."""
        return 0.0


class Filter(Likelihood[A], Protocol):
    """A likelihood of returns, which also infers the latent states."""

    def latent(self, values: Values) -> Latent:
        """The predicted, filtered and smoothed states, with the jumps and the residuals."""

    def last_state(self, values: Values) -> FilteredStates | None:
        """What is known after the last return, or None if that takes the whole of `latent`."""
        return None

    def resume(self, values: Values, earlier: "Filter[A]") -> None:
        """Go on from the work of an `earlier` filter at `values`, if these data begin with its own.

        That saves time at `values`, and changes no result but for rounding.
        """
        return

    def latent_since_resuming(self, values: Values) -> Latent | None:
        """The rows of `latent` after the earlier filter's last. None if none were resumed.

        It has no `realized_ratio`, and its `log_scores` are of the standardised returns.
        """
        return None

    def accuracy_warnings(self, values: Values) -> list[str]:
        """Why the likelihood at `values` is inaccurate, if it is."""
        return []

    def rescaled(self, factors: Floats) -> Self:
        """The same filter, with each period's return multiplied by a factor.

        A measure of variance is multiplied by its square. By default, the filter is taken to hold
        its `FilterData` as `data`, and nothing that follows from them.
        """
        other = copy.copy(self)
        vars(other)["data"] = vars(self)["data"].times(factors)
        return other

    def evaluate_with_data_gradient(
        self, values: Values, accuracy: A | None, joint: bool
    ) -> tuple[Evaluation, Floats | None]:
        """An evaluation with its gradient, and the derivative by the log of each such factor.

        A filter that gives None is differentiated numerically.
        """
        return self.evaluate(values, gradient=True, accuracy=accuracy, joint=joint), None


# For code that only hands an accuracy back to the likelihood that it came from.
AnyLikelihood = Likelihood[Any]
AnyFilter = Filter[Any]


@dataclass(frozen=True)
class ExactLikelihood(Likelihood[None]):
    """A likelihood with no numerical choices and no second series: `function(values, gradient)`."""

    function: Callable[[Values, bool], Evaluation]

    def evaluate(
        self, values: Values, *, gradient: bool = False, accuracy: None = None, joint: bool = False
    ) -> Evaluation:
        return self.function(values, gradient)


class FilterData(NamedTuple):
    """The `returns` to filter, over periods of `period` years.

    `locate` gives the date or the row of a return from its position, for a message.
    """

    returns: Floats
    period: float
    locate: Callable[[int], str]

    def times(self, factors: Floats) -> "FilterData":
        """The same with each return multiplied by a factor."""
        return self._replace(returns=self.returns * factors)

    def starts_with(self, earlier: "FilterData") -> bool:
        """Whether these are the `earlier` returns, followed by any others."""
        first = self.returns[: len(earlier.returns)]
        return self.period == earlier.period and np.array_equal(first, earlier.returns)


def normal_scores(log_lower: Floats, log_upper: Floats) -> Floats:
    """Normal quantiles from the logs of both tails, each from the tail that is accurate.

    For an extreme return the other tail may be overstated, so the smaller of the two is used.
    """
    lower = log_lower < log_upper
    return np.where(lower, 1.0, -1.0) * special.ndtri_exp(np.minimum(log_lower, log_upper))
