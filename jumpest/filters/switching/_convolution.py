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
# The step of a derivative by the complex-step method.
_COMPLEX_STEP = 1e-30
# A node's densities are rescaled if even the largest exponent is at or below this.
_RESCALE_BELOW = -200.0
# After rescaling, the gamma terms may grow by at most this exponent.
_MAX_GROWTH = 550.0
# Exponents are capped here, short of overflow.
_MAX_EXPONENT = 600.0
# Beyond this many standard deviations, the normal tail comes from Mills's continued fraction.
_MILLS_FROM = 30.0

# The positions in an array of the jump law's parameters.
P_UP, RATE_UP, RATE_DOWN = range(3)


def mixture_weights(max_count: int, p_up: float, rate_up: float, rate_down: float) -> Floats:
    """Weights [side, k, l] of G_l in the density of k jumps. G_0 is counted on side 0."""
    share = rate_down / (rate_up + rate_down)
    return np.ascontiguousarray(_complex_weights(max_count, complex(p_up), complex(share)).real)


def mixture_gradient(adjoint: Floats, p_up: float, rate_up: float, rate_down: float) -> Floats:
    """Map a derivative by `mixture_weights` to one by p_up, rate_up and rate_down."""
    max_count = adjoint.shape[1] - 1
    rate_sum = rate_up + rate_down
    share = rate_down / rate_sum
    # The weights are polynomials, so a complex step differentiates them exactly.
    by_p = np.sum(
        adjoint * _complex_weights(max_count, complex(p_up, _COMPLEX_STEP), complex(share)).imag
    )
    by_share = np.sum(
        adjoint * _complex_weights(max_count, complex(p_up), complex(share, _COMPLEX_STEP)).imag
    )
    return (
        np.array([by_p, -by_share * share / rate_sum, by_share * (1 - share) / rate_sum])
        / _COMPLEX_STEP
    )


@kernel
def _complex_weights(max_count: int, p_up: complex, share: complex) -> Complexes:
    weights = np.zeros((2, max_count + 1, max_count + 1), dtype=np.complex128)
    weights[0, 0, 0] = 1.0
    if max_count > 0:
        weights[0, 1, 1] = p_up
        weights[1, 1, 1] = 1.0 - p_up
    for k in range(1, max_count):
        for side in range(2):
            p_same_side = p_up if side == 0 else 1.0 - p_up
            # The probability that an exponential term on this side exceeds one on the other.
            survives = share if side == 0 else 1.0 - share
            # A jump against the sum cancels its exponential terms one by one.
            carried = 0j
            for shape in range(k, 0, -1):
                weights[side, k + 1, shape + 1] += p_same_side * weights[side, k, shape]
                carried += (1.0 - p_same_side) * weights[side, k, shape]
                weights[side, k + 1, shape] += survives * carried
                carried *= 1.0 - survives
            weights[1 - side, k + 1, 1] += carried
    return weights


@kernel
def log_scales(nodes: Floats, mean: Floats, sd: Floats, law: Floats, max_count: int) -> Floats:
    """A factor to divide each node's densities by, in logs. Zero unless they would underflow."""
    scales = np.zeros(len(nodes))
    for g in range(len(nodes)):
        largest = -np.inf
        growth = 0.0
        for level in range(len(mean)):
            z = (nodes[g] - mean[level]) / sd[level]
            chance = law[P_UP] if z > 0 else 1.0 - law[P_UP]
            rate = law[RATE_UP] if z > 0 else law[RATE_DOWN]
            c = rate * sd[level]
            exponent = -0.5 * z * z
            if abs(z) > c and chance > 0.0 and max_count > 0:
                exponent = c * (0.5 * c - abs(z))
            largest = max(largest, exponent)
            if largest > _RESCALE_BELOW:
                break
            if exponent > -0.5 * z * z:
                shape = min(max_count, -exponent)
                growth = max(growth, shape * (1.0 + math.log(-exponent / shape)))
        if largest <= _RESCALE_BELOW:
            scales[g] = largest + max(growth - _MAX_GROWTH, 0.0)
    return scales


@kernel
def fill_basis(
    nodes: Floats,
    scales: Floats,
    mean: float,
    sd: float,
    law: Floats,
    up_shapes: int,
    basis: Floats,
) -> None:
    """Write G_0, then `up_shapes` upward G_l, then downward G_l, into the rows of `basis`.

    `nodes` ascend, and `law` is (p_up, rate_up, rate_down).
    """
    z = np.empty(len(nodes))
    constant = math.log(sd) + _LOG_ROOT_TWO_PI
    for g in range(len(nodes)):
        z[g] = (nodes[g] - mean) / sd
        basis[0, g] = math.exp(min(-0.5 * z[g] ** 2 - constant - scales[g], _MAX_EXPONENT))
    _fill_side(z, scales, 1.0, law[RATE_UP], sd, basis[0], basis[1 : up_shapes + 1])
    _fill_side(z, scales, -1.0, law[RATE_DOWN], sd, basis[0], basis[up_shapes + 1 :])


@kernel
def _fill_side(
    z: Floats, scales: Floats, sign: float, rate: float, sd: float, normal: Floats, rows: Floats
) -> None:
    """Write G_1, G_2, ... of one side into `rows`, by the stable recurrence at each node."""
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

    begin = size - upward if sign > 0 else 0
    end = begin + upward
    for g in range(begin, end):
        exponent = min(c * (w[g] - 0.5 * c) - scales[g], _MAX_EXPONENT)
        rows[0, g] = 0.5 * rate * math.exp(exponent) * math.erfc(w[g] * math.sqrt(0.5))
    w_part = w[begin:end]
    for shape in range(1, shapes):
        before = normal[begin:end] if shape == 1 else rows[shape - 2, begin:end]
        last = rows[shape - 1, begin:end]
        new = rows[shape, begin:end]
        factor = c / shape
        for g in range(end - begin):
            new[g] = factor * (c * before[g] - w_part[g] * last[g])

    begin = 0 if sign > 0 else upward
    end = begin + size - upward
    if begin == end:
        return
    # The error of the starting ratio shrinks by the same factor on the way down.
    w_part = w[begin:end]
    start_shape = int((math.sqrt(shapes) + 8.0 / min(w_part[0], w_part[-1])) ** 2) + 12
    ratio = np.empty(end - begin)
    for g in range(end - begin):
        ratio[g] = 2.0 / (w_part[g] + math.sqrt(w_part[g] ** 2 + 4.0 * start_shape + 2.0))
    for shape in range(start_shape, 0, -1):
        for g in range(end - begin):
            ratio[g] = 1.0 / (w_part[g] + shape * ratio[g])
        if shape <= shapes:
            new = rows[shape - 1, begin:end]
            for g in range(end - begin):
                new[g] = c * ratio[g]
    for shape in range(shapes):
        last = normal[begin:end] if shape == 0 else rows[shape - 1, begin:end]
        new = rows[shape, begin:end]
        for g in range(end - begin):
            new[g] *= last[g]


@kernel
def integrate_basis(
    nodes: Floats,
    scales: Floats,
    mean: float,
    sd: float,
    law: Floats,
    up_shapes: int,
    tail: int,
    basis: Floats,
) -> None:
    """Replace each density in `basis` by its upper (`tail` 1) or lower (-1) tail probability."""
    for g in range(len(nodes)):
        z = tail * (nodes[g] - mean) / sd
        if z < _MILLS_FROM:
            normal = 0.5 * math.erfc(z * math.sqrt(0.5)) * math.exp(min(-scales[g], _MAX_EXPONENT))
        else:
            normal = basis[0, g] * sd / (z + 1.0 / (z + 2.0 / (z + 3.0 / (z + 4.0 / z))))
        basis[0, g] = normal
        running = normal
        for row in range(1, len(basis)):
            if row == up_shapes + 1:
                running = normal
            running += (
                tail * basis[row, g] / (law[RATE_UP] if row <= up_shapes else -law[RATE_DOWN])
            )
            basis[row, g] = max(running, 0.0)
