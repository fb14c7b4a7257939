"""Teach a surrogate the posterior around one mode.

In each round, draws from the surrogate so far are given to the true density. They show how good
it was, and then improve it just where it had gone wrong.
"""

import math
from typing import NamedTuple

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
# A point further below the mode than the first is of no use. One that the model refuses counts as
# at least the second below it, plus the number of coordinates.
_DEEPEST, _LOST = 150.0, 15.0
# The draws that stand for the surrogate's law, and the trajectories that bring them up to date.
_CLOUD, _TRAJECTORIES = 256, 4
# A point within this of the mode, plus the number of coordinates, is a typical draw.
_GOOD = 2.0
# The steps of a trajectory: at first, and at most.
_FIRST_STEPS, _MOST_STEPS = 6, 64
# Each coordinate's tails are first tried at so many standard deviations, until the density has
# fallen by the second in its logarithm.
_PROBES, _GONE = (3.0, 6.0, 12.0), 9.0
# A tail is heavy if it is not quite gone at the last of those, and falls by less than this in twice
# the distance. An exponential one falls by about 12, and Student's with four degrees by 3.5.
_HEAVY_FALL = 4.0
# A correlation below this may be the noise of the cloud.
_FAINT = 0.25


class Lesson(NamedTuple):
    """A mode's patch, draws from it, and the share of such draws that a chain would reject."""

    patch: Patch
    cloud: Floats
    rejected: float


def _look(density: Density, mode: Mode, points: Floats, seen: Seen | None) -> tuple[Seen, Floats]:
    """`seen` with `points` added, and their heights."""
    heights, gradients = map(np.array, zip(*map(density, points), strict=True))
    # Where the density has no usable value, the surrogate is told that it falls as a normal one.
    apart, lost = points - mode.point, ~(heights > mode.height - _DEEPEST)
    slopes = np.linalg.solve(mode.covariance, -apart.T).T
    normal = -(apart * slopes).sum(axis=1) / 2
    depth = np.clip(normal, _LOST + len(mode.point), _DEEPEST)
    slopes *= (depth / np.maximum(normal, 1.0))[:, None]
    taught = (
        np.where(lost, mode.height - depth, heights),
        np.where(lost[:, None], slopes, gradients),
    )
    new = Seen(points, *taught)
    return Seen(*map(np.concatenate, zip(seen, new, strict=True))) if seen else new, heights


def _settled(
    patch: Patch, cloud: Floats, settings: Settings, rng: np.random.Generator
) -> tuple[Patch, Floats]:
    """Move the `cloud` toward the surrogate's heated law, and shorten steps that fail."""
    for _ in range(_TRAJECTORIES):
        cloud, chance, _, diverged = patch.travel(cloud, rng, _HEAT)
        # A shorter step costs little, so half the allowed share may be rejected.
        if diverged.any() or 1 - chance.mean() > (1 - settings.target_accept) / 2:
            patch = patch._replace(steps=min(patch.steps * 4 // 3, _MOST_STEPS))
    return patch, cloud


def _shaped(patch: Patch, points: Floats) -> Patch:
    """With the mean and the covariance of `points` from the heated law."""
    root = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)) / _HEAT)
    return patch._replace(mean=points.mean(axis=0), root=root.astype(float))


def _rejected(true: Floats, imitated: Floats) -> float:
    """For independent proposals from the surrogate, from both heights at draws of its heated law.

    With w the ratio of the densities, the acceptance is about E min(w' / w, 1).
    """
    cooled = np.exp((imitated - imitated.max()) * (1 - 1 / _HEAT))
    errors, cooled = true - imitated, cooled / cooled.sum()
    possible = cooled * np.isfinite(errors)
    chances = np.nan_to_num(np.exp(np.minimum(errors - errors[:, None], 0.0)))
    return 1 - float(possible @ chances @ cooled / possible.sum())


def _directions(root: Floats) -> Floats:
    """A standard deviation either way in each coordinate, with the others following it."""
    covariance = root @ root.T
    deviations = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(deviations, deviations)
    steps = np.where(np.abs(correlation) > _FAINT, correlation, 0.0) * deviations
    return np.vstack([steps, -steps])


def _tail_points(density: Density, mode: Mode, others: list[Mode]) -> Floats:
    """Points out along each coordinate that still have some density."""
    points = []
    for direction in _directions(mode.root):
        for point in mode.point + np.outer(_PROBES, direction):
            if density.height(point) < mode.height - _GONE or any(m.holds(point) for m in others):
                break
            points.append(point)
    return np.reshape(points, (-1, len(mode.point)))


def _is_heavy(density: Density, mode: Mode, direction: Floats) -> bool:
    """Whether the density falls only as a power of the distance."""
    heights = []
    for distance in _PROBES[-1] * np.array([0.5, 1.0, 2.0]):
        heights.append(density.height(mode.point + distance * direction))
        if heights[-1] < mode.height - _GONE - _HEAVY_FALL * (len(heights) - 1):
            return False
    return 0 < heights[1] - heights[2] < _HEAVY_FALL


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
    if len(tails := _tail_points(density, mode, others)):
        seen = _look(density, mode, tails, seen)[0]
    patch, rejected = Patch(Surrogate(mode, seen), mode.point, mode.root, _FIRST_STEPS), 1.0
    while rejected > MOST_REPEATS and spent < most:
        patch, cloud = _settled(patch, cloud, settings, rng)
        points = rng.permutation(cloud)[: min(max(count, int(_GROWTH * spent)), most - spent)]
        seen, heights = _look(density, mode, points, seen)
        if len(points) >= count / 2:
            rejected = _rejected(heights, patch.surrogate(points)[0])
        patch, spent = patch._replace(surrogate=Surrogate(mode, seen)), spent + len(points)
        # The cloud starts afresh from points that are known to be good, in case it has strayed.
        good = seen.points[seen.heights >= mode.height - size - _GOOD]
        cloud = rng.choice(good, len(cloud))
        if len(good) > 2 * size:
            patch = _shaped(patch, good)
    patch, cloud = _settled(patch, cloud, settings, rng)
    if any(_is_heavy(density, mode, direction) for direction in _directions(patch.root)):
        raise UnsuitableError("the posterior has heavy tails")
    return Lesson(patch, cloud, rejected if math.isfinite(rejected) else 1.0)
