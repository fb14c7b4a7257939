"""Moves that leave a surrogate's density unchanged, and are reversible under it.

Within a mode they are Hamiltonian trajectories (Neal, "MCMC using Hamiltonian dynamics"). Between
modes they are independent proposals from a mixture of Student laws. Each point belongs to the mode
whose Student law is highest there, and has the density of that mode's surrogate.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._typing import Flags, Floats
from jumpest.estimation.bayes._surrogate import Surrogate

# After a quarter of its period, a trajectory under a normal law has forgotten its start.
_DURATION = math.pi / 2
# Steps vary by this share either way, so that no length resonates.
_JITTER = 0.25
# An error of the energy beyond this is a divergence, as in PyMC.
_DIVERGENT = 1000.0
# The trajectories in a move, and the proposals of another mode before and after them.
_TRAJECTORIES, _LEAPS = 3, 20
_DEGREES_OF_FREEDOM = 5


class Trajectories(NamedTuple):
    """Where each ended, with its chance of being accepted and its kinetic energy."""

    points: Floats
    chance: Floats
    kinetic: Floats
    diverged: Flags


class Patch(NamedTuple):
    """A mode's surrogate, the mean and the covariance's root under it, and a trajectory's steps."""

    surrogate: Surrogate
    mean: Floats
    root: Floats
    steps: int

    @property
    def step_size(self) -> float:
        """In standard deviations."""
        return _DURATION / self.steps

    def travel(self, points: Floats, rng: np.random.Generator, heat: float = 1.0) -> Trajectories:
        """One trajectory from each row, under the density to the power 1 / `heat`."""
        first = momenta = rng.standard_normal(points.shape)
        step = self.step_size * rng.uniform(1 - _JITTER, 1 + _JITTER, (len(points), 1))
        root, ends = self.root * math.sqrt(heat), points
        before, slopes = self.surrogate(points)
        for at in range(self.steps):
            momenta = momenta + (step if at else step / 2) / heat * (slopes @ root)
            ends = ends + step * (momenta @ root.T)
            after, slopes = self.surrogate(ends)
        momenta = momenta + step / (2 * heat) * (slopes @ root)
        kinetic = (first**2).sum(axis=1) / 2, (momenta**2).sum(axis=1) / 2
        error = np.nan_to_num(kinetic[1] - kinetic[0] + (before - after) / heat, nan=math.inf)
        chance = np.exp(-error.clip(0.0))
        taken = rng.random(len(points)) < chance
        ends = np.where(taken[:, None], ends, points)
        return Trajectories(ends, chance, np.where(taken, *kinetic[::-1]), error > _DIVERGENT)


class Move(NamedTuple):
    """A proposal, and what ArviZ is told of its trajectories."""

    point: Floats
    kinetic: float
    diverged: bool
    n_steps: int
    step_size: float


class Landscape:
    """The `patches` of all the modes."""

    def __init__(self, patches: list[Patch]) -> None:
        from scipy import stats

        self.patches = patches
        self._laws = [
            stats.multivariate_t(patch.mean, patch.root @ patch.root.T, _DEGREES_OF_FREEDOM)
            for patch in patches * (len(patches) > 1)
        ]

    def _students(self, points: Floats) -> Floats:
        """The log density of each mode's Student law, as (modes, points)."""
        return np.array([np.reshape(law.logpdf(points), -1) for law in self._laws])

    def _owner(self, points: Floats) -> int:
        return int(self._students(points).argmax()) if self._laws else 0

    def heights(self, points: Floats) -> Floats:
        """The log density at each row."""
        each = np.array([patch.surrogate(points)[0] for patch in self.patches])
        owners = self._students(points).argmax(axis=0) if self._laws else 0
        return each[owners, np.arange(len(points))]

    def _leap(self, here: Floats, rng: np.random.Generator) -> Floats:
        """A run of Metropolis-Hastings steps with independent proposals."""
        if not self._laws:
            return here
        each = np.array([law.rvs(_LEAPS, rng).reshape(_LEAPS, -1) for law in self._laws])
        points = np.vstack([here, each[rng.integers(len(each), size=_LEAPS), np.arange(_LEAPS)]])
        weights, at = self.heights(points) - special.logsumexp(self._students(points), axis=0), 0
        for tried, allowance in enumerate(rng.standard_exponential(_LEAPS), 1):
            at = tried if weights[tried] > weights[at] - allowance else at
        return points[at : at + 1]

    def move(self, point: Floats, rng: np.random.Generator) -> Move:
        """Leaps, trajectories and leaps. It reads the same backward, and so is reversible."""
        here, diverged = self._leap(point[None], rng), False
        patch = self.patches[owner := self._owner(here)]
        for _ in range(_TRAJECTORIES):
            found = patch.travel(here, rng)
            here = found.points if self._owner(found.points) == owner else here
            diverged |= bool(found.diverged[0])
        steps = _TRAJECTORIES * patch.steps
        return Move(self._leap(here, rng)[0], found.kinetic[0], diverged, steps, patch.step_size)
