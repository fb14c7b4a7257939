"""The means of a process's two *rates*: the intensity of its jumps, and its Brownian variance."""

import math
from typing import Generic

import numpy as np
from scipy import linalg

from jumpest._core._typing import Floats
from jumpest.processes._distributions import ScipyDistribution
from jumpest.processes._jumps import JumpLaw
from jumpest.processes._record import Numeric
from jumpest.processes._state import P_co, States, missing_capability

# Maturities are often whole numbers of days, of which a year has so many.
_DAYS = 365


class RateMoments(Generic[P_co]):
    """The long-run and the expected rates of a process, and the variance that they imply."""

    # What a warning says of the process if its branching ratio is 1 or more.
    explosion_warning = "The intensity grows without bound, so distrust long-dated prices."

    def __init__(self, process: P_co) -> None:
        self.process = process

    def long_run_rates(self) -> tuple[float, float]:
        """The long-run means of the intensity and of the Brownian variance. NaN if unknown."""
        return math.nan, math.nan

    def stationary_variance(self) -> ScipyDistribution:
        """The long-run law of the Brownian variance."""
        raise missing_capability(self.process, "formula for its stationary variance")

    @property
    def branching_ratio(self) -> float:
        """The mean number of jumps that one jump triggers directly."""
        return 0.0

    @property
    def has_finite_activity(self) -> bool:
        """Whether the jumps, if any, come at a finite rate."""
        return isinstance(self.process._jump_law, JumpLaw | None)

    def total_variance(self, intensity: Numeric, variance: Numeric) -> Numeric:
        """A Brownian variance plus the variance of jumps at an intensity."""
        law = self.process._jump_law
        return variance + intensity * (law._jump_sizes.second_moment if law else 0.0)

    @property
    def minimum_variance(self) -> float:
        """The lowest Brownian variance."""
        return float(getattr(self.process, "sigma", 0.0)) ** 2

    def minimum_quadratic_variation(self, start: float, end: float) -> float:
        """The least quadratic variation of the log price between two times."""
        return self.minimum_variance * (end - start)

    def expected_rates(self, states: States, time: float) -> Floats:
        """The expected intensity and Brownian variance `time` after `states`, as (2, states)."""
        state = self.process._latent_state
        if not time:
            return state.rates(states)
        generator, rates = state.mean_dynamics()
        return state.linear_functions(states, linalg.expm(generator * time) @ rates).T

    def integrated_rates(self, time: float) -> Floats:
        """The expected integrals of the two rates up to `time`, from the state now."""
        state = self.process._latent_state
        states, weights = state.distribution()
        coefficients = self.integrated_rate_coefficients(np.array([time]))[0]
        return weights @ state.linear_functions(states, coefficients)

    def integrated_rate_coefficients(self, times: Floats) -> Floats:
        """For each of `times`, those integrals as columns for `LatentState.linear_functions`.

        The integral of exp(Gt) R is the upper right block of the exponential of [[G, R], [0, 0]].
        """
        generator, rates = self.process._latent_state.mean_dynamics()
        size = len(generator)
        scales = np.abs(rates).max(axis=0) + 1e-300
        augmented = np.vstack([np.hstack([generator, rates / scales]), np.zeros((2, size + 2))])
        days = times * _DAYS
        if len(times) == 1 or not (
            np.allclose(days, days.round(), 1e-13, 0) and days.max() <= _DAYS
        ):
            return np.array([linalg.expm(augmented * t)[:size, size:] * scales for t in times])
        # For a long chain, steps of a day cost far less than an exponential for each time.
        step = linalg.expm(augmented / _DAYS)
        columns = [np.eye(size + 2)[:, size:]]
        for _ in range(round(days.max())):
            columns.append(step @ columns[-1])
        return np.array([columns[round(day)][:size] * scales for day in days])
