"""Find the modes of a posterior, and the normal law that each resembles.

The maximum of the likelihood may lie on a limit or a ridge, where it has no covariance. So a climb
goes on from there to a mode. Climbs from other places then look for further ones.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.estimation.search._optimiser import Iterate, climb, positive_definite

LogDensity = Callable[[Floats], tuple[float, Floats]]

# A climb may leave so much of the log density ungained.
_TOLERANCE = 0.05
# A climb from afar has so many legs of so many steps, and ends early near a known mode.
_LEGS, _STEPS_PER_LEG = 10, 5
# A mode counts if it has this share of the greatest one's mass. Only so many are kept.
_LEAST_SHARE, _MOST_MODES = 1e-3, 4
# A peak this far below the highest would need to be vastly wider to have that share.
_DEEPEST = 12.0
# No direction is taken for flatter than this, which is a standard deviation of three units.
_FLATTEST = 0.1


class Mode(NamedTuple):
    """A peak. `root` times standard normal variables has the inverse of its curvature."""

    point: Floats
    height: float
    root: Floats

    @property
    def covariance(self) -> Floats:
        """The inverse of the curvature."""
        return self.root @ self.root.T

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, up to a constant."""
        return self.height + float(np.log(self.root.diagonal()).sum())

    def holds(self, point: Floats) -> bool:
        """Whether `point` is no further away than a typical draw."""
        return bool((np.linalg.solve(self.root, point - self.point) ** 2).sum() < len(point) + 1)


def best_start(density: LogDensity, fitted: Floats, centre: Floats) -> Floats:
    """The best point between the fit, which the priors may exclude, and their centre."""
    points = [centre + share * (fitted - centre) for share in (1, 0.9, 0.7, 0.4, 0)]
    heights = [density(point)[0] for point in points]
    if max(heights) == -math.inf:
        raise ParameterError(
            "The data are impossible under these priors. Move or widen them toward the fit's "
            "values."
        )
    return points[int(np.argmax(heights))]


def _unbounded(size: int) -> tuple[Floats, Floats]:
    return np.full(size, -np.inf), np.full(size, np.inf)


def laplace(density: LogDensity, point: Floats) -> Mode:
    """The mode above `point`."""
    axes = 1e-3 * np.eye(len(point))
    for attempt in range(4):
        value, gradient = density(point)
        changes = []
        for axis in axes.T:
            sides = [(sign, *density(point + sign * axis)) for sign in (1, -1)[: 1 + bool(attempt)]]
            slopes = [
                sign * (gradient - slope) for sign, height, slope in sides if height > -math.inf
            ]
            changes.append(np.mean(slopes, axis=0) if slopes else 100 * axis)
        curvature = positive_definite(np.linalg.solve(axes.T, np.array(changes)), _FLATTEST)
        start = Iterate(point, value, gradient, curvature)
        if start.gain < 0.5 and attempt:
            break
        # Steps of a third of a standard deviation see the bulk, and not the filter's small steps.
        sizes, vectors = np.linalg.eigh(curvature)
        axes = vectors / np.sqrt(sizes) / 3
        point, value, *_ = climb(density, start, _TOLERANCE, 60, _unbounded(len(point)))
    return Mode(point, value, np.linalg.cholesky(np.linalg.inv(curvature)))


def with_others(density: LogDensity, first: Mode, starts: Iterable[Floats]) -> list[Mode]:
    """`first`, and the modes that climbs from `starts` reach, from the greatest down."""
    modes, curvature = [first], np.linalg.inv(first.covariance).astype(float)
    for start in starts:
        at = Iterate(start, *density(start), curvature)
        for _ in range(_LEGS):
            if at.value == -math.inf or any(mode.holds(at.point) for mode in modes):
                break
            before = at.value
            at = climb(density, at, _TOLERANCE, _STEPS_PER_LEG, _unbounded(len(start)))
            if at.value - before < _TOLERANCE:
                break
        if at.value > first.height - _DEEPEST and not any(m.holds(at.point) for m in modes):
            found = laplace(density, at.point)
            modes += [found] * (not any(mode.holds(found.point) for mode in modes))
    modes.sort(key=lambda mode: -mode.log_mass)
    least = modes[0].log_mass + math.log(_LEAST_SHARE)
    return [mode for mode in modes[:_MOST_MODES] if mode.log_mass > least]
