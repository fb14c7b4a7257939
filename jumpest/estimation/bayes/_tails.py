"""Probe the tails of a posterior along each coordinate, further out than a sample would reach."""

import numpy as np

from jumpest._core._typing import Floats
from jumpest.estimation.bayes._density import LogPosterior
from jumpest.estimation.bayes._modes import Mode

# Each coordinate's tails are probed at these numbers of standard deviations.
_PROBE_DISTANCES = 3.0, 6.0, 12.0
# Probing stops once the log density has fallen by this much.
_NEGLIGIBLE_DROP = 9.0
# A tail is heavy if it is not negligible at the last probe, and falls by less than this at twice
# the distance. An exponential one falls by about 12, and Student's with four degrees by 3.5.
_HEAVY_TAIL_DROP = 4.0
# Another mode explains a log density that is within this of its normal approximation.
_EXPLAINED_GAP = 1.0
# A correlation below this may be sampling noise.
_MIN_CORRELATION = 0.25


def _probe_directions(cholesky: Floats) -> Floats:
    """A standard deviation either way in each coordinate, with the others regressed on it."""
    covariance = cholesky @ cholesky.T
    deviations = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(deviations, deviations)
    steps = np.where(np.abs(correlation) > _MIN_CORRELATION, correlation, 0.0) * deviations
    return np.vstack([steps, -steps])


def tail_points(density: LogPosterior, mode: Mode, other_modes: list[Mode]) -> Floats:
    """Points out along each coordinate whose density is not negligible."""
    points = []
    for direction in _probe_directions(mode.cholesky):
        for point in mode.point + np.outer(_PROBE_DISTANCES, direction):
            is_negligible = density.log_density(point) < mode.log_density - _NEGLIGIBLE_DROP
            if is_negligible or any(other.is_near(point) for other in other_modes):
                break
            points.append(point)
    return np.reshape(points, (-1, len(mode.point)))


def _is_heavy(
    density: LogPosterior, mode: Mode, other_modes: list[Mode], direction: Floats
) -> bool:
    """Whether the density falls only as a power of the distance."""
    log_densities = []
    for doublings, distance in enumerate(_PROBE_DISTANCES[-1] * np.array([0.5, 1.0, 2.0])):
        point = mode.point + distance * direction
        log_density = density.log_density(point)
        # A narrow mode may stand on the slope of a wide one.
        if any(other.log_density_at(point) > log_density - _EXPLAINED_GAP for other in other_modes):
            return False
        if log_density < mode.log_density - _NEGLIGIBLE_DROP - _HEAVY_TAIL_DROP * doublings:
            return False
        log_densities.append(log_density)
    _, far, farthest = log_densities
    return 0 < far - farthest < _HEAVY_TAIL_DROP


def has_heavy_tail(
    density: LogPosterior, mode: Mode, other_modes: list[Mode], cholesky: Floats
) -> bool:
    """Whether any coordinate has one, on the scale of the covariance factor `cholesky`."""
    directions = _probe_directions(cholesky)
    return any(_is_heavy(density, mode, other_modes, direction) for direction in directions)
