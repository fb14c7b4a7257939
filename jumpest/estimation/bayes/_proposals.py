"""Moves that leave a surrogate's density unchanged, and are reversible under it.

Within a mode they are Hamiltonian trajectories (Neal, "MCMC using Hamiltonian dynamics"). Between
modes they are independent proposals from a mixture of Student laws. Each point belongs to the mode
whose Student law is highest there, and has the density of that mode's surrogate.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Flags, Floats, Ints
from jumpest.estimation.bayes._surrogate import Surrogate

# After a quarter of its period, which is pi / 2, a trajectory under a normal law is independent of
# its start. A longer one also crosses the wide tails of a skewed law.
_TRAJECTORY_LENGTH = 0.75 * math.pi
# The step size varies by this share either way, so that no length resonates.
_STEP_JITTER = 0.25
# An error of the energy beyond this is a divergence, as in PyMC.
_MAX_ENERGY_ERROR = 1000.0
# The independent proposals before a move's trajectories, and again after them.
_INDEPENDENT_PROPOSALS = 20
# The degrees of freedom of each mode's Student law.
_DEGREES_OF_FREEDOM = 5


class Transitions(NamedTuple):
    """The outcome of one Hamiltonian transition from each of some points."""

    points: Floats
    acceptance: Floats
    kinetic_energy: Floats
    diverged: Flags


class HamiltonianSampler(NamedTuple):
    """Hamiltonian Monte Carlo on one mode's surrogate.

    `mean` and `cholesky` estimate the mean and the covariance's factor under the surrogate. That
    covariance is the inverse of the mass matrix. One move of a chain has that many `trajectories`.
    """

    surrogate: Surrogate
    mean: Floats
    cholesky: Floats
    leapfrog_steps: int
    trajectories: int = 1

    @property
    def step_size(self) -> float:
        """The size of a leapfrog step, in standard deviations."""
        return _TRAJECTORY_LENGTH / self.leapfrog_steps

    def transition(
        self, points: Floats, rng: np.random.Generator, temperature: float = 1.0
    ) -> Transitions:
        """One transition from each row, under the density to the power 1 / `temperature`."""
        momenta = rng.standard_normal(points.shape)
        initial_kinetic = (momenta**2).sum(axis=1) / 2
        step = self.step_size * rng.uniform(1 - _STEP_JITTER, 1 + _STEP_JITTER, (len(points), 1))
        cholesky = self.cholesky * math.sqrt(temperature)
        positions = points
        initial_log_density, gradients = self.surrogate(points)
        for index in range(self.leapfrog_steps):
            momentum_step = step if index else step / 2
            momenta = momenta + momentum_step / temperature * (gradients @ cholesky)
            positions = positions + step * (momenta @ cholesky.T)
            log_density, gradients = self.surrogate(positions)
        momenta = momenta + step / (2 * temperature) * (gradients @ cholesky)
        kinetic = (momenta**2).sum(axis=1) / 2
        potential_change = (initial_log_density - log_density) / temperature
        energy_error = np.nan_to_num(kinetic - initial_kinetic + potential_change, nan=math.inf)
        acceptance = np.exp(-energy_error.clip(0.0))
        accepted = rng.random(len(points)) < acceptance
        return Transitions(
            points=np.where(accepted[:, None], positions, points),
            acceptance=acceptance,
            kinetic_energy=np.where(accepted, kinetic, initial_kinetic),
            diverged=energy_error > _MAX_ENERGY_ERROR,
        )


class Move(NamedTuple):
    """A proposed point, and the statistics of its trajectories for ArviZ."""

    point: Floats
    kinetic_energy: float
    diverged: bool
    n_steps: int
    step_size: float


class SurrogateProposal:
    """The surrogate density of the whole posterior, and moves under it. Each mode has a sampler."""

    def __init__(self, samplers: list[HamiltonianSampler]) -> None:
        from scipy import stats

        self.samplers = samplers
        # With one mode there is no other to jump to, so this stays empty.
        self._student_laws = []
        if len(samplers) > 1:
            for sampler in samplers:
                shape = sampler.cholesky @ sampler.cholesky.T
                law = stats.multivariate_t(sampler.mean, shape, _DEGREES_OF_FREEDOM)
                self._student_laws.append(law)

    def _student_log_densities(self, points: Floats) -> Floats:
        """The log density of each mode's Student law, as (modes, points)."""
        return np.array([np.reshape(law.logpdf(points), -1) for law in self._student_laws])

    def modes_of(self, points: Floats) -> Ints:
        """The mode that each row belongs to."""
        if not self._student_laws:
            return np.zeros(len(points), int)
        return self._student_log_densities(points).argmax(axis=0)

    def log_densities(self, points: Floats, modes: Ints | None = None) -> Floats:
        """The log density at each row. `modes` saves finding those that the rows belong to."""
        if modes is None:
            modes = self.modes_of(points)
        log_densities = np.empty(len(points))
        for mode in set(modes.tolist()):
            is_own = modes == mode
            log_densities[is_own], _ = self.samplers[mode].surrogate(points[is_own])
        return log_densities

    def _independence_steps(self, row: Floats, rng: np.random.Generator) -> Floats:
        """A run of Metropolis-Hastings steps with independent proposals, which may change mode."""
        if not self._student_laws:
            return row
        count = _INDEPENDENT_PROPOSALS
        by_mode = np.array([law.rvs(count, rng).reshape(count, -1) for law in self._student_laws])
        modes = rng.integers(len(by_mode), size=count)
        points = np.vstack([row, by_mode[modes, np.arange(count)]])
        by_law = self._student_log_densities(points)
        log_mixture = np.logaddexp.reduce(by_law)
        log_weights = self.log_densities(points, by_law.argmax(axis=0)) - log_mixture
        current = 0
        # An exponential variable is minus the logarithm of a uniform one.
        for proposed, exponential in enumerate(rng.standard_exponential(count), 1):
            if log_weights[proposed] > log_weights[current] - exponential:
                current = proposed
        return points[current : current + 1]

    def propose(self, point: Floats, rng: np.random.Generator) -> Move:
        """Take independence steps, Hamiltonian transitions, and independence steps again.

        The sequence reads the same backward, so the move is reversible.
        """
        row = self._independence_steps(point[None], rng)
        (mode,) = self.modes_of(row)
        sampler = self.samplers[mode]
        diverged = False
        for _ in range(sampler.trajectories):
            transition = sampler.transition(row, rng)
            if self.modes_of(transition.points)[0] == mode:
                row = transition.points
            diverged |= bool(transition.diverged[0])
        return Move(
            point=self._independence_steps(row, rng)[0],
            kinetic_energy=transition.kinetic_energy[0],
            diverged=diverged,
            n_steps=sampler.trajectories * sampler.leapfrog_steps,
            step_size=sampler.step_size,
        )
