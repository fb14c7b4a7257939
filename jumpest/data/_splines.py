"""The cubic spline that describes a cycle, for event times and for returns."""

import math

import numpy as np

from jumpest._core._scipy import interpolate
from jumpest._core._typing import Floats

DEGREE = 3
MIN_TERMS = 3
MAX_TERMS = 60
_MAX_DEFAULT_TERMS = 14
WEEKDAYS = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"


def default_terms(observations: float) -> int:
    """The free coefficients. Bias and noise balance at about the fourth root of the sample."""
    return int(np.clip(round(observations**0.25), MIN_TERMS, _MAX_DEFAULT_TERMS))


def spline_basis(x: Floats, count: int, periodic: bool) -> Floats:
    """`count` cubic B-splines at `x` from 0 to 1, which sum to 1.

    Unless they are `periodic`, their knots lie closer at the two ends.
    """
    if not len(x):
        # A horizon may lie wholly in closed hours, and SciPy refuses an empty array.
        return np.zeros((0, count))
    if periodic:
        knots = np.arange(-DEGREE, count + DEGREE + 1) / count
        basis = interpolate.BSpline.design_matrix(x, knots, DEGREE).toarray()
        basis[:, :DEGREE] += basis[:, count:]
        return basis[:, :count]
    inner = (1 - np.cos(np.linspace(0, math.pi, count - DEGREE + 1))) / 2
    return interpolate.BSpline.design_matrix(x, np.pad(inner, DEGREE, "edge"), DEGREE).toarray()
