"""By date, the law of a process's latent state: a point, a discrete law or a gamma mixture.

A process gives its *rates* at any state: the jump intensity and the Brownian variance, both annual.
Arrays of rates have those two on their first axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from jumpest._core._typing import Complexes, Floats, Ints
from jumpest.processes._base import Process
from jumpest.processes.affine._gamma_mixture import GammaMixture

Rows = slice | Ints
# What a process takes for a set of states. None stands for all those of a Markov chain.
States = Floats | GammaMixture | None

# Quadrature weights below this are rounding errors, and may be negative.
_MIN_WEIGHT = 1e-10
# Multiples of the golden ratio fill the unit interval evenly, however many are taken.
_GOLDEN_RATIO = 0.618034


class StateLaw(Protocol):
    """The law of the latent state on each of some dates."""

    def __getitem__(self, dates: slice) -> "StateLaw":
        """The laws of those dates alone."""

    def as_arrays(self) -> tuple[Floats | None, States]:
        """Weights by date and the states that they are on. With no weights, a state by date."""

    def expected_rates(self, process: Process, time: float = 0.0) -> tuple[Floats, Floats]:
        """By date, the expected intensity and Brownian variance `time` years later."""

    def transform(
        self, process: Process, exponents: Complexes, wait: float
    ) -> Callable[[Rows], Complexes]:
        """E exp(sX) as (dates, s), for a return with these `exponents` that starts after `wait`.

        The result is a function of the dates, since most frequencies are needed for only a few.
        """

    def draw_rates(self, process: Process, count: int, seed: int) -> Floats:
        """The rates at up to `count` equally likely states of each date, as (2, dates, draws)."""

    def process_at_last_date(self, process: Process) -> Process:
        """`process`, started from the law of the last date."""


def state_law(weights: Floats | None, states: States) -> StateLaw:
    """The inverse of `StateLaw.as_arrays`."""
    if isinstance(states, GammaMixture):
        return GammaLaw(states)
    if weights is not None:
        return DiscreteLaw(weights, states)
    assert states is not None
    return PointLaw(states)


@dataclass(frozen=True)
class PointLaw:
    """A state that the returns determine exactly, as (dates, factors)."""

    states: Floats

    def __getitem__(self, dates: slice) -> "PointLaw":
        return PointLaw(self.states[dates])

    def as_arrays(self) -> tuple[None, Floats]:
        return None, self.states

    def expected_rates(self, process: Process, time: float = 0.0) -> tuple[Floats, Floats]:
        intensity, variance = process._rate_moments.expected_rates(self.states, time)
        return intensity, variance

    def transform(
        self, process: Process, exponents: Complexes, wait: float
    ) -> Callable[[Rows], Complexes]:
        return lambda dates: (
            process._return_transform.transform_given_state(exponents, wait, self.states[dates]).T
        )

    def draw_rates(self, process: Process, count: int, seed: int) -> Floats:
        return np.array(self.expected_rates(process))[:, :, None]

    def process_at_last_date(self, process: Process) -> Process:
        return process._latent_state.with_distribution(self.states[-1:], np.ones(1))


@dataclass(frozen=True)
class DiscreteLaw:
    """`weights`, as (dates, states), on the states of a Markov chain or on the `nodes` of a mesh.

    `nodes` is (states, 1). Its weights are those of a quadrature, so some may be negative.
    """

    weights: Floats
    nodes: Floats | None = None

    def __getitem__(self, dates: slice) -> "DiscreteLaw":
        return DiscreteLaw(self.weights[dates], self.nodes)

    def as_arrays(self) -> tuple[Floats, Floats | None]:
        return self.weights, self.nodes

    def expected_rates(self, process: Process, time: float = 0.0) -> tuple[Floats, Floats]:
        intensity, variance = process._rate_moments.expected_rates(self.nodes, time)
        return self.weights @ intensity, self.weights @ variance

    def transform(
        self, process: Process, exponents: Complexes, wait: float
    ) -> Callable[[Rows], Complexes]:
        by_state = process._return_transform.transform_given_state(exponents, wait, self.nodes).T
        return lambda dates: self.weights[dates] @ by_state

    def draw_rates(self, process: Process, count: int, seed: int) -> Floats:
        """Quantiles stand for draws. Each seed shifts them, so that several reach the tails."""
        rates = process._latent_state.rates(self.nodes)
        shift = (0.5 + _GOLDEN_RATIO * seed) % 1
        levels = (np.arange(count) + shift) / count
        # The intensity and the variance rise together, so one order sorts both.
        order = np.lexsort(rates)
        cumulative = np.maximum.accumulate(self.weights[:, order].cumsum(axis=1), axis=1)
        chosen = np.array([row.searchsorted(levels) for row in cumulative])
        return rates[:, order][:, np.minimum(chosen, len(order) - 1)]

    def process_at_last_date(self, process: Process) -> Process:
        if self.nodes is None:
            return process._latent_state.with_distribution(None, self.weights[-1])
        nodes, probabilities = _as_probabilities(self.nodes[:, 0], self.weights[-1])
        return process._latent_state.with_distribution(nodes[:, None], probabilities)


@dataclass(frozen=True)
class GammaLaw:
    """A `mixture` of gamma laws for each date."""

    mixture: GammaMixture

    def __getitem__(self, dates: slice) -> "GammaLaw":
        return GammaLaw(self.mixture[dates])

    def as_arrays(self) -> tuple[None, GammaMixture]:
        return None, self.mixture

    def expected_rates(self, process: Process, time: float = 0.0) -> tuple[Floats, Floats]:
        intensity, variance = process._rate_moments.expected_rates(self.mixture, time)
        return intensity, variance

    def transform(
        self, process: Process, exponents: Complexes, wait: float
    ) -> Callable[[Rows], Complexes]:
        return lambda dates: (
            process._return_transform.transform_given_state(exponents, wait, self.mixture[dates]).T
        )

    def draw_rates(self, process: Process, count: int, seed: int) -> Floats:
        states = self.mixture.draw(count, np.random.default_rng(seed))
        factors = states.shape[-1]
        return process._latent_state.rates(states.reshape(-1, factors)).reshape(2, -1, count)

    def process_at_last_date(self, process: Process) -> Process:
        return process._latent_state.with_distribution(*self.mixture.last())


def _as_probabilities(nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Nodes and true probabilities that have the mean and the variance of quadrature `weights`."""
    mean = float(weights @ nodes)
    variance = max(float(weights @ (nodes - mean) ** 2), 0.0)
    kept = weights > _MIN_WEIGHT
    probabilities = weights[kept] / weights[kept].sum()
    offsets = nodes[kept] - probabilities @ nodes[kept]
    stretch = math.sqrt(variance / max(float(probabilities @ offsets**2), 1e-300))
    # No node may pass below zero.
    stretch = min(stretch, max(mean, 0.0) / max(-float(offsets.min()), 1e-300))
    return np.maximum(mean + stretch * offsets, 0.0), probabilities
