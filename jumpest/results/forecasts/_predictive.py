"""What a forecast may ask of the distribution of future returns."""

from typing import NamedTuple, Protocol

import pandas as pd

from jumpest._core._typing import Floats


class Horizon(NamedTuple):
    """Which returns are forecast: from each of the `origins`, so many `steps` of `period` years.

    Step h is the return of the h-th period or, if `cumulative`, the sum of the first h. A period
    is so many `substeps` of the model's own, which matters to a process in discrete time.
    """

    origins: pd.Index
    period: float
    steps: int
    cumulative: bool
    substeps: int = 1

    @property
    def each_step(self) -> range:
        """The steps, which count from 1."""
        return range(1, self.steps + 1)

    def length(self, step: int) -> float:
        """The years that the return of `step` spans."""
        return self.period * step if self.cumulative else self.period

    def wait(self, step: int) -> float:
        """The years from the origin until that return starts."""
        return 0.0 if self.cumulative else (step - 1) * self.period


class MeanAndVariance(NamedTuple):
    mean: Floats
    variance: Floats


class LowerTail(NamedTuple):
    """A `quantile`, and the `mean` of what lies below it."""

    quantile: Floats
    mean: Floats


class DistributionAtPoint(NamedTuple):
    """At some x: the `density`, its integral the `cdf`, and the integral of that, E (x - X)⁺."""

    density: Floats
    cdf: Floats
    lower_partial_moment: Floats


class Predictive(Protocol):
    """The distributions of the returns of a `horizon`. Arrays are (steps, origins)."""

    @property
    def horizon(self) -> Horizon: ...

    def moments(self) -> MeanAndVariance:
        """The mean and the variance."""

    def lower_tail(self, probability: float) -> LowerTail:
        """The quantile at `probability`, and the mean below it."""

    def distribution(self, step: int, returns: Floats) -> DistributionAtPoint:
        """The distribution of one step, at one of `returns` for each origin."""

    def put(self, step: int, returns: Floats, orders: Floats) -> Floats:
        """E (e^(bx) - e^(bX))⁺, at one x of `returns` and one positive order b for each origin."""

    def exponential_moment(self, step: int, orders: Floats) -> Floats:
        """E e^(bX), at one positive order b for each origin. It may be infinite."""

    def intensity(self) -> Floats:
        """The expected jumps per year, at the end of the step."""

    def jump_probability(self) -> Floats:
        """The chance of at least one jump."""

    def from_last_origin(self) -> "Predictive":
        """The distributions from the last origin alone."""
