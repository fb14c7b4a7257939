"""A cheap imitation of a log density near one mode, from its values and gradients at some points.

Three maps come first, each of which leaves less to be learnt:

1. Each coordinate is bent, as by Box and Cox, so that the gradient is as near to linear as it can
   be. A parameter that ceases to matter toward one end then hardly moves there.
2. With z the bent point in the mode's standard deviations, the directions in which the gradient
   is still not linear are stretched, which gives u.
3. The density enters as g = √(c + its depth below the mode). For a normal law g is √(c + |z|² / 2).
   The root keeps a point far down a steep wall from bending the fit everywhere else.

The departure of g from that is the mean of a Gaussian process in u that has seen the values and the
gradients (Rasmussen and Williams, "Gaussian Processes for Machine Learning"). Its accuracy decides
how fast a chain mixes, and never what that converges to.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from jumpest._core._jit import inlined, kernel
from jumpest._core._typing import Floats
from jumpest.estimation.bayes._modes import Mode

# The rational quadratic kernel (1 + 8 s / LENGTH²)^(-1/8), of s = distance² / 2. So small a power
# mixes many lengths, from a few standard deviations upward, and needs only square roots.
_LENGTH = 20.0
# A factor on the distances, and the noise of a point at the mode as a share of the process's
# variance. Points that are dense, as in few dimensions, show detail and the small steps in a
# filter's likelihood, which the first choice would follow into wild swings. So while there are few
# equations, the marginal likelihood chooses.
_CHOICES = [(scale, noise) for scale in (1.0, 4.0, 12.0) for noise in (1e-8, 1e-5)]
_FEW_EQUATIONS = 1200
# c, which is more than any point near the mode rises above it.
_HEADROOM = 8.0
# No direction is stretched to less than this share of the mean.
_LEAST_STRETCH = 0.01
# The weight, in points, that holds each bend near none.
_STRAIGHTNESS = 2.0
# This share of a coordinate stays straight, so that the prior's fall in a tail can be learnt.
_STRAIGHT = 0.2
# A chain sticks where the imitation is too low, and merely rejects where it is too high. So from
# this many standard deviations beyond a typical draw's depth, it falls only by the second share.
_FAR, _FAR_SLOPE = 2.5, 0.5
# Nothing is known far from the points that had some density. This many standard deviations beyond
# their range in a coordinate, a normal tail is added.
_MARGIN = 1.0


class Seen(NamedTuple):
    """Points by row, and the log density and its gradient at each."""

    points: Floats
    heights: Floats
    gradients: Floats


@inlined
def _kernel(s: Any) -> tuple[Any, Any, Any]:
    """Its value, and its first two derivatives by s."""
    base = 1 / (1 + s * (8 / _LENGTH**2))
    value = np.sqrt(np.sqrt(np.sqrt(base)))
    slope = value * base * (-1 / _LENGTH**2)
    return value, slope, slope * base * (-9 / _LENGTH**2)


@inlined
def _bent(x: Any, bend: Any) -> tuple[Any, Any]:
    """Mostly (exp(bend x) - 1) / bend, and its slope. Where that would soar, it is a parabola."""
    bend = bend + np.copysign(1e-9, bend)
    low, high = np.minimum(bend * x, 0.0), np.maximum(bend * x, 0.0)
    curved, slope = (np.expm1(low) + high + high * high / 2) / bend, np.exp(low) + high
    return curved + _STRAIGHT * (x - curved), slope + _STRAIGHT * (1 - slope)


def _plain(function: Any) -> Any:
    """The Python form of an inlined function, which serves arrays."""
    return getattr(function, "py_func", function)


def _off_the_line(z: Floats, slopes: Floats, weights: Floats) -> Floats:
    """The weighted residuals of each column of `slopes` from a linear function of `z`."""
    design = np.column_stack([z, np.ones(len(z))]) * weights.T[:, :, None]
    targets, across = (slopes * weights).T[:, :, None], design.transpose(0, 2, 1)
    ridge = 1e-9 * np.eye(design.shape[2])
    return (targets - design @ np.linalg.solve(across @ design + ridge, across @ targets))[
        :, :, 0
    ].T


def _bends(x: Floats, gradients: Floats, root: Floats, weights: Floats) -> Floats:
    """Those under which the `gradients` are nearest to linear. `root` is the covariance's."""

    def misses(bends: Floats) -> Floats:
        bent, slope = _plain(_bent)(x, bends)
        left = _off_the_line(bent, gradients / slope, weights * slope) @ root
        return np.append(left, _STRAIGHTNESS * bends)

    return optimize.least_squares(misses, np.zeros(len(root)), max_nfev=10, ftol=1e-2).x


def _covariances(u: Floats) -> Floats:
    """Of the value and then the gradient at each point of `u`, with those at each other one."""
    (count, size), apart = u.shape, u[:, None] - u
    value, slope, curve = _plain(_kernel)((apart**2).sum(axis=2) / 2)
    found, across = np.empty((size + 1, count, size + 1, count)), apart.transpose(2, 0, 1).copy()
    found[0, :, 0] = value
    for i in range(size):
        found[i + 1, :, 0], found[0, :, i + 1] = slope * across[i], -slope * across[i]
        bent = -curve * across[i]
        for j in range(size):
            np.multiply(bent, across[j], out=found[i + 1, :, j + 1])
        found[i + 1, :, i + 1] -= slope
    return found.reshape(count * (size + 1), -1)


def _fitted(
    u: Floats, targets: Floats, trust: Floats, scale: float, noise: float
) -> tuple[float, float, Floats]:
    """The log marginal likelihood, the `scale`, and the weight of each value and slope."""
    count, size = u.shape
    matrix, flat = _covariances(scale * u), (targets / [1, *[scale] * size]).T.ravel()
    matrix[np.diag_indices(len(matrix))] *= 1 + noise / np.tile(trust, size + 1)
    # The transpose is the same matrix, in the order that LAPACK takes without a copy.
    factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    weights = linalg.cho_solve(factor, flat, check_finite=False)
    volume = np.log(factor[0].diagonal()).sum() + count * size * math.log(scale)
    return -len(flat) / 2 * math.log(flat @ weights + 1e-300) - volume, scale, weights


class Surrogate:
    """The imitation of what was `seen` around `mode`."""

    def __init__(self, mode: Mode, seen: Seen) -> None:
        size, deviations = len(mode.point), np.sqrt(mode.covariance.diagonal())
        x, root = (seen.points - mode.point) / deviations, mode.root / deviations[:, None]
        gradients, ceiling = seen.gradients * deviations, seen.heights.max() + _HEADROOM
        g, whiten = np.sqrt(ceiling - seen.heights)[:, None], np.linalg.inv(root).T
        trust = np.broadcast_to((_HEADROOM / g**2) ** 2, x.shape)
        bends = _bends(x, gradients, root, trust)
        bent, slope = _plain(_bent)(x, bends)
        z, by_z = bent @ whiten, gradients / slope @ root
        left = _off_the_line(z, by_z, trust)
        sizes, axes = np.linalg.eigh(left.T @ left)
        sizes = sizes + _LEAST_STRETCH * sizes.mean() + np.finfo(float).tiny
        stretch = axes * np.sqrt(sizes / sizes.mean())
        normal, u = np.sqrt(_HEADROOM + (z**2).sum(axis=1, keepdims=True) / 2), z @ stretch
        targets = np.hstack([g - normal, (-by_z / g - z / normal) / 2 @ np.linalg.inv(stretch).T])
        choices = _CHOICES if targets.size <= _FEW_EQUATIONS else _CHOICES[:1]
        fits = (_fitted(u, targets, trust[:, 0], *choice) for choice in choices)
        _, scale, weights = max(fits, key=lambda fit: fit[0])
        u, stretch = scale * u, scale * stretch
        far = mode.height - size / 2 - _FAR * math.sqrt(size / 2)
        inside = x[seen.heights > far - _HEADROOM / 2]
        fence = inside.min(axis=0) - _MARGIN, inside.max(axis=0) + _MARGIN
        self._terms = (
            np.array([mode.point, deviations, bends, *fence]), np.array([whiten, whiten @ stretch]),
            u.T.copy(), weights.reshape(size + 1, -1), float(ceiling), float(far),
        )  # fmt: skip

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density and its gradient at each row."""
        heights, gradients = np.empty(len(points)), np.empty(points.shape)
        _imitate(*self._terms, np.ascontiguousarray(points), heights, gradients)
        return heights, gradients


@kernel
def _imitate(
    axes: Floats, maps: Floats, known: Floats, weights: Floats, ceiling: float, far: float,
    points: Floats, heights: Floats, gradients: Floats,
) -> None:  # fmt: skip
    """Fill `heights` and `gradients`. `maps` lead from a bent point to z and to u."""
    size, count = known.shape
    own, each = np.empty((6, size)), np.empty((3, count))
    x, bent, stretch, z, u, by_u = own[0], own[1], own[2], own[3], own[4], own[5]
    distance, along, slopes = each[0], each[1], each[2]
    for row in range(len(points)):
        for i in range(size):
            x[i] = (points[row, i] - axes[0, i]) / axes[1, i]
            bent[i], stretch[i] = _bent(x[i], axes[2, i])
        for n in range(count):
            distance[n], along[n] = 0.0, 0.0
        normal = _HEADROOM
        for i in range(size):
            z[i], u[i] = 0.0, 0.0
            for j in range(size):
                z[i] += bent[j] * maps[0, j, i]
                u[i] += bent[j] * maps[1, j, i]
            normal, here = normal + z[i] ** 2 / 2, u[i]
            for n in range(count):
                distance[n] += (here - known[i, n]) ** 2 / 2
                along[n] += (here - known[i, n]) * weights[i + 1, n]
        g = normal = math.sqrt(normal)
        for n in range(count):
            value, slopes[n], curve = _kernel(distance[n])
            g += weights[0, n] * value - slopes[n] * along[n]
            along[n] = weights[0, n] * slopes[n] - curve * along[n]
        for i in range(size):
            total, here = 0.0, u[i]
            for n in range(count):
                total += along[n] * (here - known[i, n]) - slopes[n] * weights[i + 1, n]
            by_u[i] = total
        height = ceiling - g * g
        # A smooth max(far - height, 0), and its slope.
        beyond = max(far - height, 0.0) + math.log1p(math.exp(-abs(far - height)))
        heights[row] = height + (1 - _FAR_SLOPE) * beyond
        share = 1 + (1 - _FAR_SLOPE) * math.expm1(-beyond)
        for j in range(size):
            total = 0.0
            for i in range(size):
                total += maps[1, j, i] * by_u[i] + maps[0, j, i] * z[i] / (2 * normal)
            outside = x[j] - min(max(x[j], axes[3, j]), axes[4, j])
            heights[row] -= outside**2 / 2
            gradients[row, j] = (-2 * g * total * share * stretch[j] - outside) / axes[1, j]
