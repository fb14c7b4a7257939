"""The volatility index of a process: now, and as a function of the state."""

import math

import numpy as np

from jumpest._core._typing import Floats
from jumpest.data.options._index_names import VIX_DAYS
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.processes._base import Process

VIX_MATURITY = VIX_DAYS / DAYS_PER_YEAR


def vix(process: Process, maturity: float = VIX_MATURITY) -> float:
    """The volatility, in points, that the strip of all options implies."""
    integrals = process._rate_moments.integrated_rates(maturity)
    return 100 * math.sqrt(integrals @ index_weights(process) / maturity)


def index_weights(process: Process, is_swap: bool = False) -> Floats:
    """What a jump and the Brownian variance count for in a squared index, or else in a swap.

    A jump J counts for 2 (exp(J) - 1 - J) in the index, and for J² in a swap.
    """
    if (law := process._jump_law) is None:
        return np.array([0.0, 1.0])
    sizes = law._jump_sizes
    per_jump = sizes.second_moment if is_swap else 2 * (sizes.compensator - sizes.mean)
    return np.array([per_jump, 1.0])


def squared_index_coefficients(process: Process) -> Floats:
    """The squared VIX, in points, as coefficients for `LatentState.linear_functions`."""
    integrals = process._rate_moments.integrated_rate_coefficients(np.array([VIX_MATURITY]))[0]
    return 100**2 * integrals @ index_weights(process) / VIX_MATURITY
