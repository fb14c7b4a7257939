"""The likelihood of events under a sum of exponentials, which stands for a power law.

Each rate has a state, the weighted sum of exp(-rate · age) over past events. The intensity and its
derivatives by the kernel's parameters are fixed combinations of those states, so one pass gives
all.
"""

import math

import numpy as np

from jumpest._core._jit import inlined, kernel
from jumpest._core._typing import Floats
from jumpest.filters.events._timeline import EVENT, FRESH, QUIET, Timeline

# Below this exponent four terms of a series are exact, and above the other nothing is left.
_SMALL = 1e-3
_LARGE = 38.0


def sweep(
    timeline: Timeline,
    base: tuple[Floats, Floats],
    rates: Floats,
    loadings: Floats,
    weights: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each step the intensity and its integral, and for each rate its slopes and last state.

    `base` is the baseline and its integral by step. The kernel is Σ `loadings` exp(-`rates` · age).
    The rows of `weights` are each event's weight and its derivative. The rows of the slopes are
    the log-likelihood's by each loading, and what each rate adds to the slope by the weights.
    """
    intensity, exposure = (part.copy() for part in base)
    slopes, state = _sweep(
        timeline.gaps, timeline.kinds, rates, loadings, weights, intensity, exposure
    )
    return intensity, exposure, slopes, state


@inlined
def _lost(x: float) -> float:
    """1 - exp(-x)."""
    if x < _SMALL:
        return x * (1 - x * (1 / 2 - x * (1 / 6 - x / 24)))
    return 1.0 if x > _LARGE else 1 - math.exp(-x)


@kernel
def _sweep(
    gaps: Floats,
    kinds: Floats,
    rates: Floats,
    loadings: Floats,
    weights: Floats,
    intensity: Floats,
    exposure: Floats,
) -> tuple[Floats, Floats]:
    size = len(rates)
    event = 0
    state = np.zeros(size)
    marked = np.zeros(size)
    lost = np.zeros(size)
    areas = np.zeros(size)
    slopes = np.zeros((2, size))
    lives = 1 / rates
    for at in range(len(gaps)):
        kind = kinds[at]
        for k in range(size):
            lost[k] = 1.0 if kind == FRESH else _lost(rates[k] * gaps[at])
        seen = 1.0 * (kind <= QUIET)
        excess = 0.0
        integral = 0.0
        for k in range(size):
            areas[k] = seen * lost[k] * lives[k]
            integral += loadings[k] * state[k] * areas[k]
            excess += loadings[k] * state[k] * (1 - lost[k])
        intensity[at] += excess
        exposure[at] += integral
        inverse = weight = change = 0.0
        if kind == EVENT:
            inverse = 1 / intensity[at]
            weight = weights[0, event]
            change = weights[1, event]
            event += 1
        for k in range(size):
            effect = (1 - lost[k]) * inverse - areas[k]
            slopes[0, k] += state[k] * effect
            slopes[1, k] += marked[k] * effect
            state[k] = state[k] * (1 - lost[k]) + weight
            marked[k] = marked[k] * (1 - lost[k]) + change
    return slopes, state
