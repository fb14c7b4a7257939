"""A power law as a sum of exponentials.

With u = t + offset and p the exponent, u^-p Γ(p) is the integral of r^p exp(-r u) over ln r. The
trapezoid rule with a step h has a relative error of 2 |Γ(p + 2πi/h)| / Γ(p) at every u. The rates
that are too slow to fade within the data form a geometric series, and become one term.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats

# The relative error of the kernel, at every delay that the data hold, is below this.
ERROR = 1e-8
# The highest exponent for which that holds.
MAX_EXPONENT = 10.0
# The slowest rate that has a term of its own, over one per the longest delay.
_MIN_RATE_TIMES_DELAY = 1e-4
# The most exponentials that a kernel may need.
_MAX_TERMS = 400


class Exponentials(NamedTuple):
    """The terms `weights` exp(-`rates` t), with the weights' slopes by the offset and exponent."""

    rates: Floats
    weights: Floats
    by_offset: Floats
    by_exponent: Floats


def exponentials(offset: float, exponent: float, longest: float) -> Exponentials:
    """The terms of (t + `offset`)^-`exponent`, for t up to `longest`."""
    step = 0.4 if exponent <= 2 else 0.25
    slowest = _MIN_RATE_TIMES_DELAY / (longest + offset)
    fastest = (25 + 3 * exponent) / offset
    # The grid does not move with the parameters, so the sum is as smooth in them as the power.
    low = math.floor(math.log(slowest) / step)
    high = math.ceil(math.log(fastest) / step)
    if high - low > _MAX_TERMS:
        raise ParameterError(
            f"offset={offset:g} is out of all proportion to a time of {longest:g}."
        )
    logs = step * np.arange(low - 1, high + 1)
    rates = np.exp(logs)
    slopes = logs - special.digamma(exponent)
    # The first term holds the sum of all the slower ones, at their mean rate.
    tail = -1 / math.expm1(-step * exponent)
    next_tail = -1 / math.expm1(-step * (exponent + 1))
    rates[0] *= next_tail / tail
    weights = step * np.exp(exponent * logs - rates * offset - special.gammaln(exponent))
    weights[0] *= tail
    slopes[0] -= step * (tail - 1)
    return Exponentials(rates, weights, -rates * weights, slopes * weights)


def integral(offset: float, exponent: float, time: float) -> float:
    """The integral of (t + `offset`)^-`exponent`, from 0 to `time`."""
    span = math.log1p(time / offset)
    return offset ** (1 - exponent) * span * float(special.exprel((1 - exponent) * span))
