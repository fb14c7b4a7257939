"""The volatility index of a process: now, and as a function of the state."""

import math

import numpy as np

from jumpest._core._typing import Floats
from jumpest.data.options._index_names import VIX_DAYS
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.processes._base import Process
from jumpest.processes.affine._process import AffineProcess

VIX_MATURITY = VIX_DAYS / DAYS_PER_YEAR


def vix(
    process: Process, maturity: float = VIX_MATURITY, events: EventSchedule = NO_EVENTS
) -> float:
    """The volatility, in points, that the strip of all options implies."""
    integrals = process._rate_moments.integrated_rates(maturity)
    variance = integrals @ index_weights(process) + events.variance_by(maturity)
    return 100 * math.sqrt(variance / maturity)


def index_weights(process: Process, is_swap: bool = False) -> Floats:
    """What a jump and the Brownian variance count for in a squared index, or else in a swap.

    A jump J counts for 2 (exp(J) - 1 - J) in the index, and for J² in a swap.
    """
    if (law := process._jump_law) is None:
        return np.array([0.0, 1.0])
    sizes = law._jump_sizes
    per_jump = sizes.second_moment if is_swap else 2 * (sizes.compensator - sizes.mean)
    return np.array([per_jump, 1.0])


def squared_index_coefficients(process: Process, maturity: float, events: EventSchedule) -> Floats:
    """The squared VIX at `maturity`, in points, as `LatentState.linear_functions` takes it."""
    integrals = process._rate_moments.integrated_rate_coefficients(np.array([VIX_MATURITY]))[0]
    variances = integrals @ index_weights(process)
    # An affine function ends in its constant, and a chain has a value for each state.
    constant = slice(-1, None) if isinstance(process, AffineProcess) else slice(None)
    variances[constant] += events.between(maturity, maturity + VIX_MATURITY).sum()
    return 100**2 * variances / VIX_MATURITY
