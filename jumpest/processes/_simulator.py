"""Simulation in two stages: the path of the state, and then the returns given that path.

Monte Carlo engines stop after the first stage where they can, and integrate the second exactly.
"""

import math
from abc import ABC, abstractmethod
from typing import Generic, NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.processes._jumps import JumpLaw
from jumpest.processes._record import Numeric
from jumpest.processes._state import P_co


class PathArrays(NamedTuple):
    """Log returns, jump counts, and the two rates at each period's end, as (periods, paths)."""

    returns: Floats
    jumps: Numeric
    intensity: Floats
    variance: Floats | None = None


class Activity(NamedTuple):
    """All that a period's return depends on, as (periods, paths).

    `jumps` is what `JumpSizes.draw_counts` gives, and `intensity` is the value at the end of the
    period. `exposure` and `variance` are the integrals over the period of the intensity and of the
    Brownian variance. `shock` is the part of the return that the state's noise determines, and
    `variance` is then what is left of `whole_variance`. If the path of the state determines the
    jumps' sizes too, `sums` and `squares` are the sums of those sizes and of their squares.
    `states` has the factors at the end of the period, on a last axis, or the state of a chain. A
    simulator may leave it out if the Brownian variance is constant.
    """

    jumps: Numeric
    intensity: Floats
    exposure: Floats
    variance: Floats
    shock: Floats | float = 0.0
    sums: Floats | None = None
    squares: Floats | None = None
    whole_variance: Floats | None = None
    states: Numeric = None

    @property
    def brownian_variance(self) -> Floats:
        """The integral of the whole Brownian variance."""
        return self.variance if self.whole_variance is None else self.whole_variance


class PathSimulator(ABC, Generic[P_co]):
    """The simulation of a continuous-time process over periods of any lengths."""

    def __init__(self, process: P_co) -> None:
        self.process = process

    @abstractmethod
    def draw_activity(
        self, periods: Floats, paths: int, rng: np.random.Generator, approximate: bool = False
    ) -> Activity:
        """Simulate everything but the Brownian motion and the sizes of the jumps.

        With `approximate`, a square-root process moves by Andersen's scheme.
        """

    def step_count(self, periods: Floats) -> float:
        """About how many steps `draw_activity` takes for one path."""
        return len(periods)

    def conditional_drift(self, activity: Activity, periods: Floats | float) -> Floats:
        """The mean of the returns without their jumps, given the activity."""
        return self.process.mu * periods - activity.variance / 2 + activity.shock

    def draw_compensated_jumps(
        self, activity: Activity, rng: np.random.Generator
    ) -> Floats | float:
        """The sum of each period's jumps less its compensator, given the activity."""
        law = self.process._jump_law
        if law is None:
            return 0.0
        sizes = law._jump_sizes
        sums = sizes.draw_sums(activity.jumps, rng) if activity.sums is None else activity.sums
        return sums - sizes.compensator * activity.exposure

    def at_period_ends(self, activity: Activity, coefficients: Floats) -> Floats:
        """A linear function of the state at the end of each period, as (periods, paths)."""
        latent = self.process._latent_state
        if activity.states is None:
            constant = latent.linear_functions(latent.distribution()[0], coefficients)[0]
            return np.full(activity.exposure.shape, constant)
        if activity.states.dtype.kind == "i":
            return coefficients[activity.states]
        return latent.linear_functions(activity.states, coefficients)

    def draw_paths(self, periods: Floats, paths: int, rng: np.random.Generator) -> PathArrays:
        """Both stages of the simulation."""
        activity = self.draw_activity(periods, paths, rng)
        drift = self.conditional_drift(activity, periods[:, None])
        returns = rng.normal(drift, np.sqrt(np.maximum(activity.variance, 0.0)))
        returns += self.draw_compensated_jumps(activity, rng)
        _, rates = self.process._latent_state.mean_dynamics()
        variance = self.at_period_ends(activity, rates[:, 1])
        if isinstance(self.process._jump_law, JumpLaw | None):
            return PathArrays(returns, activity.jumps, activity.intensity, variance)
        jumps, intensity = np.full((2, *returns.shape), math.inf)
        return PathArrays(returns, jumps, intensity, variance)
