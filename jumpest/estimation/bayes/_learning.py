"""Teach a surrogate the posterior around one mode.

In each round, draws from the surrogate so far are given to the true density. They show how good
it was, and then improve it just where it had gone wrong.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.estimation.bayes._density import Density
from jumpest.estimation.bayes._landscape import Patch
from jumpest.estimation.bayes._modes import Mode
from jumpest.estimation.bayes._settings import Settings, UnsuitableError
from jumpest.estimation.bayes._surrogate import Seen, Surrogate

# A kept draw may repeat the one before at most this often. R-hat then stays below 1.01.
MOST_REPEATS = 0.12
# The first round has so many points for each coordinate and one more. Later ones grow by half.
_FIRST_ROUND, _GROWTH = 5, 0.5
# Learning needs at least this many rounds' points, and solves at most so many equations.
_FEWEST_ROUNDS, _MOST_EQUATIONS = 3, 4500
# Lessons come from a law that is a little wider than the posterior, so that they cover its tails.
_HEAT = 1.2
# A point further below the mode than this, plus the number of coordinates, teaches nothing.
_DEEPEST = 150.0
# The draws that stand for the surrogate's law, and the trajectories that bring them up to date.
_CLOUD, _TRAJECTORIES = 256, 4
# The steps of a trajectory: at first, and at most.
_FIRST_STEPS, _MOST_STEPS = 6, 64
# Each coordinate's tails are tried at so many standard deviations. At the last, an exponential
# tail has fallen by 11 or more, and Student's with two degrees of freedom by only 8.
_PROBES, _HEAVY = (3.0, 6.0, 12.0), 9.0


class Lesson(NamedTuple):
    """A mode's patch, draws from it, and the share of such draws that a chain would reject."""

    patch: Patch
    cloud: Floats
    rejected: float


def _look(density: Density, mode: Mode, points: Floats, seen: Seen | None) -> tuple[Seen, Floats]:
    """`seen` with `points` added, and their heights."""
    heights, gradients = map(np.array, zip(*map(density, points), strict=True))
    useful = heights > mode.height - _DEEPEST - len(mode.point)
    new = Seen(points[useful], heights[useful], gradients[useful])
    return Seen(*map(np.concatenate, zip(seen, new, strict=True))) if seen else new, heights


def _settled(
    patch: Patch, cloud: Floats, settings: Settings, rng: np.random.Generator
) -> tuple[Patch, Floats]:
    """Move the `cloud` to the surrogate's heated law, and fit the trajectories to that."""
    for _ in range(_TRAJECTORIES):
        cloud, chance, _, diverged = patch.travel(cloud, rng, _HEAT)
        # A shorter step costs little, so half the allowed share may be rejected.
        if diverged.any() or 1 - chance.mean() > (1 - settings.target_accept) / 2:
            patch = patch._replace(steps=min(patch.steps * 4 // 3, _MOST_STEPS))
    root = np.linalg.cholesky(np.atleast_2d(np.cov(cloud.T)) / _HEAT)
    return patch._replace(mean=cloud.mean(axis=0), root=root), cloud


def _rejected(true: Floats, imitated: Floats) -> float:
    """For independent proposals from the surrogate, from both heights at draws of its heated law.

    With w the ratio of the densities, the acceptance is about E min(w' / w, 1).
    """
    cooled = np.exp((imitated - imitated.max()) * (1 - 1 / _HEAT))
    errors, cooled = true - imitated, cooled / cooled.sum()
    possible = cooled * np.isfinite(errors)
    chances = np.nan_to_num(np.exp(np.minimum(errors - errors[:, None], 0.0)))
    return 1 - float(possible @ chances @ cooled / possible.sum())


def _tail_points(
    density: Density, mode: Mode, root: Floats, others: list[Mode], probes: Any = _PROBES
) -> tuple[Floats, bool]:
    """Points out along each coordinate that still have some density, and whether a last one has.

    The other coordinates follow as the covariance with that `root` says.
    """
    covariance, points, heavy = root @ root.T, [], False
    directions = covariance / np.sqrt(covariance.diagonal())[:, None]
    for direction in (*directions, *-directions):
        for distance in probes:
            point = mode.point + distance * direction
            if density.height(point) < mode.height - _HEAVY or any(m.holds(point) for m in others):
                break
            points.append(point)
            heavy |= distance == probes[-1]
    return np.reshape(points, (-1, len(mode.point))), heavy


def learn(
    density: Density, mode: Mode, others: list[Mode], settings: Settings, rng: np.random.Generator
) -> Lesson:
    """Go on until few draws would be rejected, or the gradients that `tune` allows are spent."""
    size = len(mode.point)
    spent = count = _FIRST_ROUND * (size + 1)
    most = max(settings.tune * settings.chains, _FEWEST_ROUNDS * count)
    most = min(most, max(_MOST_EQUATIONS // (size + 1), 2 * count))
    cloud = mode.point + rng.standard_normal((max(_CLOUD, most // 2), size)) @ mode.root.T
    seen = _look(density, mode, np.vstack([mode.point, cloud[:count]]), None)[0]
    if len(tails := _tail_points(density, mode, mode.root, others)[0]):
        seen = _look(density, mode, tails, seen)[0]
    patch, rejected = Patch(Surrogate(mode, seen), mode.point, mode.root, _FIRST_STEPS), 1.0
    while rejected > MOST_REPEATS and spent < most:
        patch, cloud = _settled(patch, cloud, settings, rng)
        points = rng.permutation(cloud)[: min(max(count, int(_GROWTH * spent)), most - spent)]
        seen, heights = _look(density, mode, points, seen)
        if len(points) >= count / 2:
            rejected = _rejected(heights, patch.surrogate(points)[0])
        patch, spent = patch._replace(surrogate=Surrogate(mode, seen)), spent + len(points)
    patch, cloud = _settled(patch, cloud, settings, rng)
    if _tail_points(density, mode, patch.root, others, _PROBES[1:])[1]:
        raise UnsuitableError("the posterior has heavy tails")
    return Lesson(patch, cloud, rejected if math.isfinite(rejected) else 1.0)

