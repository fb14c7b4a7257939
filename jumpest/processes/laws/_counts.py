"""The law of the number of jumps, from its generating function at the roots of unity.

With n roots, the discrete Fourier transform gives the law of the count modulo n. The mean of that
law falls short of the true mean by at least n P(N >= n), which bounds the error. So n doubles until
the two means agree.
"""

import math

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.processes._state import ProcessProtocol
from jumpest.processes._transform import ReturnTransform

# The probability of the counts that are left out.
_TOLERANCE = 1e-10
_MIN_ROOTS = 32
_MAX_ROOTS = 2**17


def count_probabilities(
    transform: ReturnTransform[ProcessProtocol], maturity: float, mean: float
) -> Floats:
    """P(N = 0), P(N = 1) and so on, for the count N up to `maturity`, which has this `mean`."""
    roots = _MIN_ROOTS
    while roots <= _MAX_ROOTS:
        if roots > 2 * mean:
            z = np.exp(-2j * math.pi * np.arange(roots // 2 + 1) / roots)
            probabilities = np.fft.irfft(transform.count_generating_function(z, maturity))
            if abs(mean - probabilities @ np.arange(roots)) < _TOLERANCE * roots:
                remainder = probabilities[::-1].cumsum()[::-1]
                last = np.flatnonzero(remainder > _TOLERANCE)[-1]
                # Only rounding takes a probability outside its range.
                return probabilities[: last + 1].clip(0.0, 1.0)
        roots *= 2
    raise ParameterError(
        f"By maturity {maturity:g} the mean number of jumps is {mean:.3g}, and its law reaches "
        f"beyond {_MAX_ROOTS:,}. Ask for a shorter maturity."
    )
