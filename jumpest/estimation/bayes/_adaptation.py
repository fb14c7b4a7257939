"""Adapt the Hamiltonian moves to a surrogate: the step size, the mass matrix and the length.

A cloud of particles represents the surrogate's law. None of this evaluates the true density.
"""

import numpy as np

from jumpest._core._typing import Floats
from jumpest.estimation.bayes._proposals import HamiltonianSampler
from jumpest.estimation.bayes._settings import Settings

# Training points are drawn from the surrogate at this temperature, so that they cover the tails.
TEMPERATURE = 1.2
# The Hamiltonian transitions that adapt the particles to a new surrogate.
_TRANSITIONS_PER_ROUND = 4
# The leapfrog steps of a trajectory at first.
INITIAL_LEAPFROG_STEPS = 9
# Their number grows to at most this.
_MAX_LEAPFROG_STEPS = 96
# The least and the most trajectories in one move.
_MIN_TRAJECTORIES = 3
_MAX_TRAJECTORIES = 15
# A move is long enough if no coordinate keeps more than this correlation with its start.
_MAX_MOVE_CORRELATION = 0.12


def equilibrate(
    sampler: HamiltonianSampler, particles: Floats, settings: Settings, rng: np.random.Generator
) -> tuple[HamiltonianSampler, Floats]:
    """Move the `particles` toward the surrogate's tempered law, and shorten steps that fail."""
    for _ in range(_TRANSITIONS_PER_ROUND):
        particles, acceptance, _, diverged = sampler.transition(particles, rng, TEMPERATURE)
        # A shorter step costs little, so only half the allowed share may be rejected.
        if diverged.any() or 1 - acceptance.mean() > (1 - settings.target_accept) / 2:
            steps = min(sampler.leapfrog_steps * 4 // 3, _MAX_LEAPFROG_STEPS)
            sampler = sampler._replace(leapfrog_steps=steps)
    return sampler, particles


def adapt_move_length(
    sampler: HamiltonianSampler, particles: Floats, rng: np.random.Generator
) -> HamiltonianSampler:
    """`sampler`, with enough trajectories to a move that the `particles` forget their start.

    A trajectory costs far less than the true density, which is wasted on a point near the last.
    """
    dimension = particles.shape[1]
    moved = particles
    for count in range(1, _MAX_TRAJECTORIES + 1):
        moved = sampler.transition(moved, rng).points
        correlations = np.corrcoef(particles.T, moved.T).diagonal(dimension)
        if count >= _MIN_TRAJECTORIES and correlations.max() <= _MAX_MOVE_CORRELATION:
            break
    return sampler._replace(trajectories=count)


def adapt_mass_matrix(sampler: HamiltonianSampler, points: Floats) -> HamiltonianSampler:
    """`sampler`, with the mean and the covariance estimated from `points` of the tempered law."""
    cholesky = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)) / TEMPERATURE)
    return sampler._replace(mean=points.mean(axis=0), cholesky=cholesky.astype(float))
