"""A cheap approximation of a log density near one mode, from its values and gradients.

Three transformations come first, each of which leaves less to be fitted:

1. Each coordinate is warped, as by Box and Cox, so that the gradient is as near to linear as it can
   be. A parameter that ceases to matter toward one end then hardly moves there.
2. With z the warped point, whitened by the mode's covariance, the directions in which the gradient
   is still not linear are stretched, which gives u.
3. The log density enters as g = √(c + its drop below the mode). For a normal law g is
   √(c + |z|² / 2). The root keeps a point of very low density from distorting the fit elsewhere.

The departure of g from that is the mean of a Gaussian process in u, conditioned on the values and
the gradients at the training points (Rasmussen and Williams, "Gaussian Processes for Machine
Learning"). Its accuracy decides how fast a chain mixes, and never what the chain converges to.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import linalg

from jumpest._core._jit import inlined, kernel
from jumpest._core._scipy import optimize
from jumpest._core._typing import Floats
from jumpest.estimation.bayes._modes import Mode

# A number in compiled code, and an array in Python.
_Elementwise = Any
_Function = TypeVar("_Function", bound=Callable[..., object])

# The rational quadratic kernel is (1 + 8 s / length²)^(-1/8), with s = distance² / 2. So small a
# power mixes many length scales, from a few standard deviations up, and needs only square roots.
_LENGTH_SCALE = 20.0
# The factors on the distances to choose from. Dense points, as in few dimensions, show more detail.
_SCALES = 1.0, 4.0, 12.0
# The noise variances of a value at the mode to choose from, as shares of the process's variance.
# A filter's likelihood has small discontinuities. Fitting them exactly would create false modes.
_NOISES = 1e-8, 1e-6, 1e-4
# The share of a partial derivative's variance that is noise is this many times that of a value.
_SLOPE_NOISE_FACTOR = 10.0
# The marginal likelihood of at most this many equations chooses the scale and the noise.
_MAX_EQUATIONS_TO_SELECT = 1200
# A subset's points lie further apart, and may not show the noise. Its choice is raised to this.
_MIN_NOISE_FROM_SUBSET = 1e-6
# The constant c, which is more than any log density near the mode exceeds the mode's.
_ROOT_OFFSET = 8.0
# No direction is stretched to less than this share of the mean.
_MIN_STRETCH = 0.01
# The ridge penalty that shrinks each warping parameter toward zero.
_WARP_PENALTY = 2.0
# This share of a coordinate stays linear, so that the prior's fall in a tail can be fitted.
_LINEAR_SHARE = 0.2
# The tail starts this many standard deviations below the log density of a typical draw.
_TAIL_DEVIATIONS = 2.5
# A chain sticks where the surrogate is too low, and merely rejects where it is too high. So in the
# tail, the surrogate's slope is multiplied by this.
_TAIL_SLOPE = 0.5
# Nothing is known far from the training points that had some density. This many standard deviations
# beyond their range in a coordinate, a normal tail is added.
_BOX_MARGIN = 1.0

# The rows of the kernel's argument `by_coordinate`.
_CENTRE, _DEVIATION, _WARP, _BOX_LOW, _BOX_HIGH = range(5)
# The matrices of its argument `linear_maps`, which lead from a warped point to z and to u.
_TO_Z, _TO_U = range(2)


class TrainingSet(NamedTuple):
    """Points by row, and the log density and its gradient at each."""

    points: Floats
    log_densities: Floats
    gradients: Floats

    def extended(self, more: "TrainingSet") -> "TrainingSet":
        """These points, and then those of `more`."""
        return TrainingSet(*(np.concatenate(pair) for pair in zip(self, more, strict=True)))


@inlined
def _rational_quadratic(s: _Elementwise) -> tuple[_Elementwise, _Elementwise, _Elementwise]:
    """The covariance kernel, and its first two derivatives by s."""
    base = 1 / (1 + s * (8 / _LENGTH_SCALE**2))
    value = np.sqrt(np.sqrt(np.sqrt(base)))
    slope = value * base * (-1 / _LENGTH_SCALE**2)
    return value, slope, slope * base * (-9 / _LENGTH_SCALE**2)


@inlined
def _warp(x: _Elementwise, rate: _Elementwise) -> tuple[_Elementwise, _Elementwise]:
    """Mostly (exp(rate x) - 1) / rate, and its slope. Where rate x > 0, it is a parabola."""
    rate = rate + np.copysign(1e-9, rate)
    negative = np.minimum(rate * x, 0.0)
    positive = np.maximum(rate * x, 0.0)
    curved = (np.expm1(negative) + positive + positive * positive / 2) / rate
    slope = np.exp(negative) + positive
    return curved + _LINEAR_SHARE * (x - curved), slope + _LINEAR_SHARE * (1 - slope)


def _uncompiled(function: _Function) -> _Function:
    """The Python form of an inlined function, which takes arrays."""
    return getattr(function, "py_func", function)


def _regression_residuals(z: Floats, gradients: Floats, weights: Floats) -> Floats:
    """The weighted residuals of each column of `gradients` from a linear function of `z`."""
    design = np.column_stack([z, np.ones(len(z))]) * weights.T[:, :, None]
    transposed = design.transpose(0, 2, 1)
    targets = (gradients * weights).T[:, :, None]
    ridge = 1e-9 * np.eye(design.shape[2])
    coefficients = np.linalg.solve(transposed @ design + ridge, transposed @ targets)
    return (targets - design @ coefficients)[:, :, 0].T


def _fit_warps(x: Floats, gradients: Floats, cholesky: Floats, weights: Floats) -> Floats:
    """The rates of `_warp` under which the `gradients` are nearest to linear."""

    def residuals(warps: Floats) -> Floats:
        warped, slope = _uncompiled(_warp)(x, warps)
        whitened = _regression_residuals(warped, gradients / slope, weights * slope) @ cholesky
        return np.append(whitened, _WARP_PENALTY * warps)

    return optimize.least_squares(residuals, np.zeros(len(cholesky)), max_nfev=10, ftol=1e-2).x


def _gram_matrix(u: Floats) -> Floats:
    """The covariances among the values, and then each partial derivative, at the points `u`."""
    count, dimension = u.shape
    differences = u[:, None] - u
    value, slope, curvature = _uncompiled(_rational_quadratic)((differences**2).sum(axis=2) / 2)
    by_coordinate = differences.transpose(2, 0, 1).copy()
    gram = np.empty((dimension + 1, count, dimension + 1, count))
    gram[0, :, 0] = value
    for i in range(dimension):
        gram[i + 1, :, 0] = slope * by_coordinate[i]
        gram[0, :, i + 1] = -slope * by_coordinate[i]
        factor = -curvature * by_coordinate[i]
        for j in range(dimension):
            np.multiply(factor, by_coordinate[j], out=gram[i + 1, :, j + 1])
        gram[i + 1, :, i + 1] -= slope
    return gram.reshape(count * (dimension + 1), -1)


class _ProcessFit(NamedTuple):
    """A Gaussian process on distances times `scale`, with a weight for each value and slope."""

    log_marginal_likelihood: float
    scale: float
    noise: float
    weights: Floats


def _fit_process(
    u: Floats, targets: Floats, precision: Floats, scale: float, noise: float
) -> _ProcessFit:
    """Condition on `targets`, whose rows hold a value and a gradient of a relative `precision`."""
    count, dimension = u.shape
    gram = _gram_matrix(scale * u)
    observed = (targets / np.append(1.0, np.full(dimension, scale))).T.ravel()
    noises = noise * np.append(1.0, np.full(dimension, _SLOPE_NOISE_FACTOR))
    gram[np.diag_indices(len(gram))] *= 1 + np.outer(noises, 1 / precision).ravel()
    # The transpose is the same matrix, in the order that LAPACK takes without a copy.
    factor = linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)
    weights = linalg.cho_solve(factor, observed, check_finite=False)
    log_volume = np.log(factor[0].diagonal()).sum() + count * dimension * math.log(scale)
    # The variance of the process is concentrated out.
    log_likelihood = -len(observed) / 2 * math.log(observed @ weights + 1e-300) - log_volume
    return _ProcessFit(log_likelihood, scale, noise, weights)


def _select_process(u: Floats, targets: Floats, precision: Floats) -> _ProcessFit:
    """Condition on `targets`, with the scale and the noise of the highest marginal likelihood.

    With many equations, evenly spaced points choose the noise. They say nothing of the detail that
    all the points would show, so the first scale is used.
    """
    stride = math.ceil(targets.size / _MAX_EQUATIONS_TO_SELECT)
    scales = _SCALES if stride == 1 else _SCALES[:1]
    subset = u[::stride], targets[::stride], precision[::stride]
    fits = (_fit_process(*subset, scale, noise) for scale in scales for noise in _NOISES)
    best = max(fits, key=lambda fit: fit.log_marginal_likelihood)
    if stride == 1:
        return best
    return _fit_process(u, targets, precision, best.scale, max(best.noise, _MIN_NOISE_FROM_SUBSET))


class Surrogate:
    """The approximation around `mode` that is fitted to a `training` set."""

    def __init__(self, mode: Mode, training: TrainingSet) -> None:
        dimension = len(mode.point)
        deviations = np.sqrt(mode.covariance.diagonal())
        x = (training.points - mode.point) / deviations
        gradients = training.gradients * deviations
        cholesky = mode.cholesky / deviations[:, None]
        ceiling = training.log_densities.max() + _ROOT_OFFSET
        g = np.sqrt(ceiling - training.log_densities)[:, None]
        # Points of low density count for less.
        precision = np.broadcast_to((_ROOT_OFFSET / g**2) ** 2, x.shape)

        warps = _fit_warps(x, gradients, cholesky, precision)
        warped, slope = _uncompiled(_warp)(x, warps)
        whiten = np.linalg.inv(cholesky).T
        z = warped @ whiten
        by_z = gradients / slope @ cholesky

        residuals = _regression_residuals(z, by_z, precision)
        eigenvalues, eigenvectors = np.linalg.eigh(residuals.T @ residuals)
        eigenvalues = eigenvalues + _MIN_STRETCH * eigenvalues.mean() + np.finfo(float).tiny
        stretch = eigenvectors * np.sqrt(eigenvalues / eigenvalues.mean())
        u = z @ stretch

        normal_g = np.sqrt(_ROOT_OFFSET + (z**2).sum(axis=1, keepdims=True) / 2)
        by_u = (-by_z / g - z / normal_g) / 2 @ np.linalg.inv(stretch).T
        targets = np.hstack([g - normal_g, by_u])
        best = _select_process(u, targets, precision[:, 0])

        tail_start = mode.log_density - dimension / 2 - _TAIL_DEVIATIONS * math.sqrt(dimension / 2)
        bulk = x[training.log_densities > tail_start - _ROOT_OFFSET / 2]
        box_low = bulk.min(axis=0) - _BOX_MARGIN
        box_high = bulk.max(axis=0) + _BOX_MARGIN
        self._by_coordinate = np.array([mode.point, deviations, warps, box_low, box_high])
        self._linear_maps = np.array([whiten, whiten @ (best.scale * stretch)])
        self._training_u = (best.scale * u).T.copy()
        self._weights = best.weights.reshape(dimension + 1, -1)
        self._ceiling = float(ceiling)
        self._tail_start = float(tail_start)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density and its gradient at each row."""
        log_densities = np.empty(len(points))
        gradients = np.empty(points.shape)
        _predict(
            self._by_coordinate, self._linear_maps, self._training_u, self._weights, self._ceiling,
            self._tail_start, np.ascontiguousarray(points), log_densities, gradients,
        )  # fmt: skip
        return log_densities, gradients


@kernel
def _predict(
    by_coordinate: Floats, linear_maps: Floats, training_u: Floats, weights: Floats, ceiling: float,
    tail_start: float, points: Floats, log_densities: Floats, gradients: Floats,
) -> None:  # fmt: skip
    """Fill `log_densities` and `gradients` with the surrogate's at the `points`."""
    dimension, count = training_u.shape
    # Two allocations hold all the work arrays.
    work = np.empty((6, dimension))
    x = work[0]
    warped = work[1]
    warp_slope = work[2]
    z = work[3]
    u = work[4]
    by_u = work[5]
    training_work = np.empty((3, count))
    half_squares = training_work[0]
    radial = training_work[1]
    slopes = training_work[2]
    for row in range(len(points)):
        for i in range(dimension):
            x[i] = (points[row, i] - by_coordinate[_CENTRE, i]) / by_coordinate[_DEVIATION, i]
            warped[i], warp_slope[i] = _warp(x[i], by_coordinate[_WARP, i])
        for n in range(count):
            half_squares[n] = 0.0
            radial[n] = 0.0
        normal_g = _ROOT_OFFSET
        for i in range(dimension):
            z[i] = 0.0
            u[i] = 0.0
            for j in range(dimension):
                z[i] += warped[j] * linear_maps[_TO_Z, j, i]
                u[i] += warped[j] * linear_maps[_TO_U, j, i]
            normal_g = normal_g + z[i] ** 2 / 2
            u_i = u[i]
            for n in range(count):
                half_squares[n] += (u_i - training_u[i, n]) ** 2 / 2
                radial[n] += (u_i - training_u[i, n]) * weights[i + 1, n]
        normal_g = math.sqrt(normal_g)
        g = normal_g
        for n in range(count):
            value, slopes[n], curvature = _rational_quadratic(half_squares[n])
            g += weights[0, n] * value - slopes[n] * radial[n]
            # From here on, `radial` is the derivative of g by `half_squares`.
            radial[n] = weights[0, n] * slopes[n] - curvature * radial[n]
        for i in range(dimension):
            total = 0.0
            u_i = u[i]
            for n in range(count):
                total += radial[n] * (u_i - training_u[i, n]) - slopes[n] * weights[i + 1, n]
            by_u[i] = total
        log_density = ceiling - g * g
        drop = tail_start - log_density
        softplus = max(drop, 0.0) + math.log1p(math.exp(-abs(drop)))
        log_densities[row] = log_density + (1 - _TAIL_SLOPE) * softplus
        tail_factor = 1 + (1 - _TAIL_SLOPE) * math.expm1(-softplus)
        for j in range(dimension):
            total = 0.0
            for i in range(dimension):
                total += linear_maps[_TO_U, j, i] * by_u[i] + linear_maps[_TO_Z, j, i] * z[i] / (
                    2 * normal_g
                )
            outside = x[j] - min(max(x[j], by_coordinate[_BOX_LOW, j]), by_coordinate[_BOX_HIGH, j])
            log_densities[row] -= outside**2 / 2
            by_x = -2 * g * total * tail_factor * warp_slope[j] - outside
            gradients[row, j] = by_x / by_coordinate[_DEVIATION, j]
