"""Find the modes of a posterior, and Laplace's normal approximation at each.

The maximum of the likelihood may lie on a limit or a ridge, where it has no covariance. So an
ascent goes on from there to a mode. Ascents from other starts then look for further modes.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.estimation.search._optimiser import (
    Iterate,
    make_positive_definite,
    trust_region_maximise,
)

LogDensity = Callable[[Floats], tuple[float, Floats]]

# An ascent may end this far below the maximum of the log density.
_TOLERANCE = 0.05
# An ascent from a distant start has at most this many stages, and ends early near a known mode.
_MAX_STAGES = 10
# The steps in one stage.
_STEPS_PER_STAGE = 5
# A mode counts if it has this share of the greatest one's mass.
_MIN_MASS_SHARE = 1e-3
# At most this many modes are kept.
_MAX_MODES = 4
# A mode whose log density is this far below the first would need to be vastly wider to count.
_MAX_DROP = 12.0
# The least curvature in any direction, which is a standard deviation of three units.
_MIN_CURVATURE = 0.1
# Typical points reach this many standard deviations from the mode.
_TYPICAL_DEVIATIONS = 2.0
# Laplace's approximation measures the curvature and ascends at most this many times.
_LAPLACE_ROUNDS = 4
# The steps of each of those ascents.
_STEPS_PER_ROUND = 60


class Mode(NamedTuple):
    """A local maximum of the posterior, with the `cholesky` factor of its `covariance`."""

    point: Floats
    log_density: float
    cholesky: Floats

    @property
    def covariance(self) -> Floats:
        """The inverse of the curvature."""
        return self.cholesky @ self.cholesky.T

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, up to a constant."""
        return self.log_density + float(np.log(self.cholesky.diagonal()).sum())

    @property
    def typical_points(self) -> Floats:
        """The mode, and a point either way in each coordinate, with the others regressed on it."""
        covariance = self.covariance
        steps = _TYPICAL_DEVIATIONS * covariance / np.sqrt(covariance.diagonal())[:, None]
        return np.vstack([self.point, self.point + steps, self.point - steps])

    def _squared_distance(self, point: Floats) -> float:
        """Mahalanobis's, from the mode."""
        return float((np.linalg.solve(self.cholesky, point - self.point) ** 2).sum())

    def log_density_at(self, point: Floats) -> float:
        """By the normal approximation."""
        return self.log_density - self._squared_distance(point) / 2

    def is_near(self, point: Floats) -> bool:
        """Whether `point` is no further away than a typical draw."""
        return self._squared_distance(point) < len(point) + 1


def best_start(density: LogDensity, fitted: Floats, centre: Floats) -> Floats:
    """The best point between the fit, which the priors may exclude, and their centre."""
    points = [centre + share * (fitted - centre) for share in (1, 0.9, 0.7, 0.4, 0)]
    log_densities = [density(point)[0] for point in points]
    if max(log_densities) == -math.inf:
        raise ParameterError(
            "The data are impossible under these priors. Move or widen them toward the fit's "
            "values."
        )
    return points[int(np.argmax(log_densities))]


def _unbounded(size: int) -> tuple[Floats, Floats]:
    return np.full(size, -np.inf), np.full(size, np.inf)


def _gradient_change(
    density: LogDensity, point: Floats, gradient: Floats, step: Floats, central: bool
) -> Floats:
    """The curvature times `step`, by a forward or a `central` difference of the gradient."""
    changes = []
    for sign in (1, -1) if central else (1,):
        log_density, moved_gradient = density(point + sign * step)
        if log_density > -math.inf:
            changes.append(sign * (gradient - moved_gradient))
    # Where the density has no value on either side, its curvature is taken to be high.
    return np.mean(changes, axis=0) if changes else 100 * step


def laplace(density: LogDensity, point: Floats) -> Mode:
    """The mode that an ascent from `point` reaches, with its normal approximation."""
    steps = 1e-3 * np.eye(len(point))
    for attempt in range(_LAPLACE_ROUNDS):
        value, gradient = density(point)
        changes = [
            _gradient_change(density, point, gradient, step, attempt > 0) for step in steps.T
        ]
        measured = np.linalg.solve(steps.T, np.array(changes)).astype(float)
        curvature = make_positive_definite(measured, _MIN_CURVATURE)
        start = Iterate(point, value, gradient, curvature)
        if start.gain < 0.5 and attempt:
            break
        # Steps of a third of a standard deviation pass over a filter's small discontinuities.
        eigenvalues, eigenvectors = np.linalg.eigh(curvature)
        steps = eigenvectors / np.sqrt(eigenvalues) / 3
        point, value, *_ = trust_region_maximise(
            density, start, _TOLERANCE, _STEPS_PER_ROUND, _unbounded(len(point))
        )
    return Mode(point, value, np.linalg.cholesky(np.linalg.inv(curvature)))


def find_modes(density: LogDensity, known: list[Mode], starts: Iterable[Floats]) -> list[Mode]:
    """The `known` modes, and those that ascents from `starts` reach, from the greatest down."""
    modes = list(known)
    first = modes[0]
    curvature = np.linalg.inv(first.covariance).astype(float)

    def is_known(point: Floats) -> bool:
        return any(mode.is_near(point) for mode in modes)

    for start in starts:
        iterate = Iterate(start, *density(start), curvature)
        for _ in range(_MAX_STAGES):
            if iterate.value == -math.inf or is_known(iterate.point):
                break
            before = iterate.value
            iterate = trust_region_maximise(
                density, iterate, _TOLERANCE, _STEPS_PER_STAGE, _unbounded(len(start))
            )
            if iterate.value - before < _TOLERANCE:
                break
        if iterate.value > first.log_density - _MAX_DROP and not is_known(iterate.point):
            candidate = laplace(density, iterate.point)
            if not is_known(candidate.point):
                modes.append(candidate)
    modes.sort(key=lambda mode: -mode.log_mass)
    min_log_mass = modes[0].log_mass + math.log(_MIN_MASS_SHARE)
    return [mode for mode in modes[:_MAX_MODES] if mode.log_mass > min_log_mass]
