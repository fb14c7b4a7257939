"""The density of normal noise plus k double-exponential jumps.

By partial fractions, a sum of k such jumps is a mixture of gamma laws of shapes 1 to
k, pointing up or down (Kou, "A Jump-Diffusion Model for Option Pricing"). So every
density needed is a mixture of one basis: the normal density G_0, and on each side
G_l, the normal convolved with a gamma law of shape l. With c = rate * sd and
w = c - z for a standardised return z,

    l G_(l+1) = c^2 G_(l-1) - c w G_l.

That recurrence is stable upward for w < 0. For larger w it is run downward as a
continued fraction. Derivatives stay inside the basis: G_l' = rate (G_(l-1) - G_l),
and dG_l / d rate = l (G_l - G_(l+1)) / rate.
"""

import math

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._typing import Complexes, Floats

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_STEP = 1e-30


def mixture_weights(most: int, p_up: float, rate_up: float, rate_down: float) -> Floats:
    """Weights [side, k, l] of G_l in the density of k jumps. G_0 is counted on side 0."""
    share = rate_down / (rate_up + rate_down)
    return np.ascontiguousarray(_weights(most, complex(p_up), complex(share)).real)


def mixture_gradient(adjoint: Floats, p_up: float, rate_up: float, rate_down: float) -> Floats:
    """Map a derivative by `mixture_weights` to one by p_up, rate_up and rate_down."""
    most = adjoint.shape[1] - 1
    both = rate_up + rate_down
    share = rate_down / both
    # The weights are polynomials, so a complex step differentiates them exactly.
    by_p = np.sum(adjoint * _weights(most, complex(p_up, _STEP), complex(share)).imag)
    by_share = np.sum(adjoint * _weights(most, complex(p_up), complex(share, _STEP)).imag)
    return np.array([by_p, -by_share * share / both, by_share * (1 - share) / both]) / _STEP


@kernel
def _weights(most: int, p_up: complex, share: complex) -> Complexes:
    weights = np.zeros((2, most + 1, most + 1), dtype=np.complex128)
    weights[0, 0, 0] = 1.0
    if most > 0:
        weights[0, 1, 1] = p_up
        weights[1, 1, 1] = 1.0 - p_up
    for k in range(1, most):
        for side in range(2):
            along, survives = (p_up, share) if side == 0 else (1.0 - p_up, 1.0 - share)
            # A jump against the sum cancels its exponential terms one by one.
            carried = 0j
            for shape in range(k, 0, -1):
                weights[side, k + 1, shape + 1] += along * weights[side, k, shape]
                carried += (1.0 - along) * weights[side, k, shape]
                weights[side, k + 1, shape] += survives * carried
                carried *= 1.0 - survives
            weights[1 - side, k + 1, 1] += carried
    return weights


@kernel
def log_scales(nodes: Floats, mean: Floats, sd: Floats, law: Floats, most: int) -> Floats:
    """A factor to divide each node's densities by, in logs. Zero unless they would underflow."""
    scales = np.zeros(len(nodes))
    for g in range(len(nodes)):
        largest = -np.inf
        growth = 0.0
        for level in range(len(mean)):
            z = (nodes[g] - mean[level]) / sd[level]
            chance, rate = (law[0], law[1]) if z > 0 else (1.0 - law[0], law[2])
            c = rate * sd[level]
            exponent = -0.5 * z * z
            if abs(z) > c and chance > 0.0 and most > 0:
                exponent = c * (0.5 * c - abs(z))
            largest = max(largest, exponent)
            if largest > -200.0:
                break
            if exponent > -0.5 * z * z:
                shape = min(most, -exponent)
                growth = max(growth, shape * (1.0 + math.log(-exponent / shape)))
        if largest <= -200.0:
            scales[g] = largest + max(growth - 550.0, 0.0)
    return scales


@kernel
def fill_basis(
    nodes: Floats, scales: Floats, mean: float, sd: float, law: Floats, ups: int, basis: Floats
) -> None:
    """Write G_0, then `ups` upward G_l, then downward G_l, into the rows of `basis`.

    `nodes` ascend, and `law` is (p_up, rate_up, rate_down).
    """
    z = np.empty(len(nodes))
    constant = math.log(sd) + _LOG_ROOT_TWO_PI
    for g in range(len(nodes)):
        z[g] = (nodes[g] - mean) / sd
        basis[0, g] = math.exp(min(-0.5 * z[g] ** 2 - constant - scales[g], 600.0))
    _fill_side(z, scales, 1.0, law[1], sd, basis[0], basis[1 : ups + 1])
    _fill_side(z, scales, -1.0, law[2], sd, basis[0], basis[ups + 1 :])


@kernel
def _fill_side(
    z: Floats, scales: Floats, sign: float, rate: float, sd: float, normal: Floats, rows: Floats
) -> None:
    shapes, size = rows.shape
    if shapes == 0:
        return
    c = rate * sd
    w = np.empty(size)
    # Rounding error grows by exp(2 w sqrt(l)) on the way up: at most 1e5 below this w.
    switch = 5.75 / math.sqrt(shapes)
    upward = 0
    for g in range(size):
        w[g] = c - sign * z[g]
        upward += w[g] < switch

    a, b = (size - upward, size) if sign > 0 else (0, upward)
    for g in range(a, b):
        exponent = min(c * (w[g] - 0.5 * c) - scales[g], 600.0)
        rows[0, g] = 0.5 * rate * math.exp(exponent) * math.erfc(w[g] * math.sqrt(0.5))
    slope = w[a:b]
    for shape in range(1, shapes):
        before = normal[a:b] if shape == 1 else rows[shape - 2, a:b]
        last = rows[shape - 1, a:b]
        new = rows[shape, a:b]
        factor = c / shape
        for g in range(b - a):
            new[g] = factor * (c * before[g] - slope[g] * last[g])

    a, b = (0, size - upward) if sign > 0 else (upward, size)
    if a == b:
        return
    # The error of the starting ratio shrinks by the same factor on the way down.
    slope = w[a:b]
    deepest = int((math.sqrt(shapes) + 8.0 / min(slope[0], slope[-1])) ** 2) + 12
    ratio = np.empty(b - a)
    for g in range(b - a):
        ratio[g] = 2.0 / (slope[g] + math.sqrt(slope[g] ** 2 + 4.0 * deepest + 2.0))
    for shape in range(deepest, 0, -1):
        for g in range(b - a):
            ratio[g] = 1.0 / (slope[g] + shape * ratio[g])
        if shape <= shapes:
            new = rows[shape - 1, a:b]
            for g in range(b - a):
                new[g] = c * ratio[g]
    for shape in range(shapes):
        last = normal[a:b] if shape == 0 else rows[shape - 1, a:b]
        new = rows[shape, a:b]
        for g in range(b - a):
            new[g] *= last[g]


@kernel
def integrate_basis(
    nodes: Floats,
    scales: Floats,
    mean: float,
    sd: float,
    law: Floats,
    ups: int,
    tail: int,
    basis: Floats,
) -> None:
    """Replace each density in `basis` by its upper (`tail` 1) or lower (-1) tail probability."""
    for g in range(len(nodes)):
        z = tail * (nodes[g] - mean) / sd
        if z < 30.0:
            normal = 0.5 * math.erfc(z * math.sqrt(0.5)) * math.exp(min(-scales[g], 600.0))
        else:
            normal = basis[0, g] * sd / (z + 1.0 / (z + 2.0 / (z + 3.0 / (z + 4.0 / z))))
        basis[0, g] = running = normal
        for row in range(1, len(basis)):
            if row == ups + 1:
                running = normal
            running += tail * basis[row, g] / (law[1] if row <= ups else -law[2])
            basis[row, g] = max(running, 0.0)
