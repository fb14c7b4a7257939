"""The cumulants of a log return, as Taylor coefficients of the logarithm of its transform.

By Cauchy's formula, the discrete Fourier transform of a function's values on a circle gives its
Taylor coefficients. Nothing is differenced, so few digits are lost. The circle is the largest on
which the series converges quickly, and the coefficients of high order then measure the error.
"""

import math

import numpy as np
from scipy import special

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.processes._state import ProcessProtocol
from jumpest.processes._transform import ReturnTransform

MAX_ORDER = 8
# The number of points on the circle.
_POINTS = 64
# The radius lies between these.
_LARGEST_RADIUS = 2.0**14
_SMALLEST_RADIUS = 2.0**-20
# The logarithm stays within this of 0, and so on its principal branch.
_LARGEST_LOGARITHM = 1.0
# The series has converged if the second half of its coefficients are below this.
_CONVERGED = 1e-11
# The error that a standardised cumulant may have without a warning, if it is no larger than 1.
_TOLERANCE = 1e-4


def cumulants(transform: ReturnTransform[ProcessProtocol], maturity: float, order: int) -> Floats:
    """The first `order` cumulants of ln(S_T / S_0)."""
    radius, coefficients = _taylor_coefficients(transform, maturity)
    orders = np.arange(1, MAX_ORDER + 1)
    factors = special.factorial(orders) / radius**orders
    values = coefficients[orders] * factors
    errors = np.abs(coefficients[_POINTS // 2 :]).max() * factors
    sizes = np.maximum(np.abs(values), abs(values[1]) ** (orders / 2))
    if (inaccurate := np.flatnonzero((errors > _TOLERANCE * sizes)[:order])).size:
        first = inaccurate[0]
        warn(
            f"The cumulant of order {orders[first]} is accurate only to about {errors[first]:.0e}, "
            "because a tail is very long or the maturity very short. Lower orders are reliable.",
            AccuracyWarning,
        )
    return values[:order]


def _taylor_coefficients(
    transform: ReturnTransform[ProcessProtocol], maturity: float
) -> tuple[float, Floats]:
    """A radius, and the coefficients of ln E exp(sX) in powers of s over that radius."""
    low, high = transform.strip
    largest = min(_LARGEST_RADIUS, -low / 2, high / 2)
    # Growing from a small circle avoids orders at which the transform is slow or overflows.
    radius = min(1.0, largest)
    while 0 < 2 * radius <= largest and _is_moderate(transform, 2 * radius, maturity):
        radius *= 2
    half_circle = np.exp(-2j * math.pi * np.arange(_POINTS // 2 + 1) / _POINTS)
    while radius >= _SMALLEST_RADIUS:
        if _is_moderate(transform, radius, maturity):
            s = np.asarray(radius * half_circle, complex)
            values = transform.evaluate_by_maturity(s, np.array([maturity]))
            coefficients = np.fft.irfft(np.log(values[0]))
            if np.abs(coefficients[_POINTS // 2 :]).max() < _CONVERGED:
                return radius, coefficients
        radius /= 2
    raise ParameterError(
        f"The cumulants need E exp(sX) to be finite on both sides of s = 0. At maturity "
        f"{maturity:g} it is not, or it is too large to compute. Use simulate for sample moments."
    )


def _is_moderate(
    transform: ReturnTransform[ProcessProtocol], radius: float, maturity: float
) -> bool:
    """Whether the transform is finite and near 1 where the circle meets the real line."""
    with np.errstate(all="ignore"):
        ends = transform.evaluate(np.array([-radius, radius], complex), maturity)
        return bool((np.abs(np.log(ends)) < _LARGEST_LOGARITHM).all())
