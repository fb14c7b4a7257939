"""What every filter hands back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jumpest._core._typing import Floats


class Evaluation(NamedTuple):
    """The log-likelihood at one point.

    `grid` stands for the numerical choices made. Passing it back repeats them, so that
    differences between nearby points are smooth.
    """

    llf_obs: Floats
    gradient: Floats | None
    grid: Any = None

    def select(self, positions: Sequence[int]) -> "Evaluation":
        """The same, with only those entries of the gradient."""
        return (
            self
            if self.gradient is None
            else self._replace(gradient=self.gradient[list(positions)])
        )


class Latent(NamedTuple):
    """What the returns say about each period: given the past, the present, and all of them.

    Attributes
    ----------
    states : three of (returns, states)
        The law of the state at the end of the period: weights, or a `GammaMixture`.
    jump_probability : three of (returns,)
        The chance of at least one jump in the period.
    resid : (returns,)
        The normal quantile of each return's predictive distribution function.
    nodes : (states,), optional
        The values of a continuous state. Its law is then a set of quadrature weights.
    scores : (returns,), optional
        The log of each return's predictive density, if it is not `llf_obs` to the last bit.
    """

    states: tuple[Any, ...]
    jump_probability: tuple[Floats, ...]
    resid: Floats
    nodes: Floats | None = None
    scores: Floats | None = None


def normal_scores(log_lower: Floats, log_upper: Floats) -> Floats:
    """Normal quantiles from the logs of both tails, each from the tail that is accurate.

    A tail that lies opposite an extreme return may be wrong, but only by being too large.
    """
    lower = log_lower < log_upper
    return np.where(lower, 1.0, -1.0) * special.ndtri_exp(np.minimum(log_lower, log_upper))
