"""The transform E exp(sX) of a log return X, from the state now or from any other.

It comes in two steps. `transform_exponents` does the work that does not depend on the state, and
`transform_given_state` finishes it for many states at once. For an affine process the first step
gives the exponents (B, A) of exp(A + B'Y). For a Markov chain, or a process with no state, it gives
the transform itself in each state. Either way `s` is on the last axis.
"""

import math
from abc import ABC, abstractmethod
from typing import Generic

import numpy as np

from jumpest._core._typing import Complexes, Floats
from jumpest.processes._jumps import strip_of
from jumpest.processes._state import P_co, States, missing_capability


class ReturnTransform(ABC, Generic[P_co]):
    """The transforms of the log return, and of its quadratic variation."""

    def __init__(self, process: P_co) -> None:
        self.process = process

    @property
    def strip(self) -> tuple[float, float]:
        """The open interval of orders for which a jump has an exponential moment."""
        return strip_of(self.process._jump_law)

    def evaluate(self, s: Complexes, maturity: float) -> Complexes:
        """E exp(s ln(S_T / S_0)) for a vector `s`. It is infinite where the moment is."""
        return self.evaluate_by_maturity(s, np.array([maturity]))[0]

    @abstractmethod
    def evaluate_by_maturity(self, s: Complexes, times: Floats) -> Complexes:
        """The transform as (`times`, `s`), for rising `times` and moments that are finite."""

    def approximate_by_maturity(self, s: Complexes, times: Floats) -> Complexes:
        """The same where `mu` is 0, to a small error that is nearly that of a nearby process."""
        return self.evaluate_by_maturity(s, times)

    @abstractmethod
    def transform_exponents(
        self,
        s: Complexes,
        length: float,
        no_jumps: bool = False,
        followed_by: Complexes | None = None,
    ) -> Complexes:
        """The exponents for the return over a `length` of time.

        With `no_jumps`, the expectation is over the paths that have no jump. `followed_by` is
        another result of this method, for the return that comes next.
        """

    @abstractmethod
    def transform_given_state(self, exponents: Complexes, wait: float, states: States) -> Complexes:
        """E exp(sX) as (s, states), for a return that starts `wait` after each of `states`."""

    def transform_given_current_state(self, exponents: Complexes, wait: float = 0.0) -> Complexes:
        """The same, averaged over the law of the state now."""
        states, weights = self.process._latent_state.distribution()
        return self.transform_given_state(exponents, wait, states) @ weights

    @abstractmethod
    def transform_by_period(
        self, exponents: Complexes, first_wait: float, period: float, count: int
    ) -> Complexes:
        """The same after each of `count` equally spaced waits, as (waits, s)."""

    def rate_exponents(self, orders: Complexes) -> Complexes:
        """The exponents of exp(aλ + bv), for the intensity λ, the variance v, and rows a and b."""
        return np.exp(self.process._latent_state.mean_dynamics()[1] @ orders)

    def evaluate_jointly(self, s: Complexes, orders: Complexes, maturity: float) -> Complexes:
        """`evaluate`, with the factor of `rate_exponents` at the maturity."""
        exponents = self.transform_exponents(s, maturity, followed_by=self.rate_exponents(orders))
        return self.transform_given_current_state(exponents)

    def count_generating_function(self, z: Complexes, maturity: float) -> Complexes:
        """E z^N for the number N of jumps, if it is finite, and for `z` in the unit disc."""
        raise missing_capability(self.process, "law of its number of jumps")

    def explosion_time(self, order: float) -> float:
        """When a moment that the jumps have becomes infinite. With bounded rates it never does."""
        return math.inf

    @property
    def has_quadratic_variation(self) -> bool:
        """Whether `quadratic_variation_exponents` has a formula."""
        law = self.process._jump_law
        return law is None or law._jump_sizes.has_squared_jump_transform

    @abstractmethod
    def quadratic_variation_exponents(self, z: Complexes, length: float) -> Complexes:
        """The exponents of E exp(-zQ), where Q is the quadratic variation of the log price."""
