"""The likelihood of events under a sum of exponentials, which stands for a power law.

Each rate has a state, the weighted sum of exp(-rate · age) over past events. The intensity and its
derivatives by the kernel's parameters are fixed combinations of those states, so one pass gives
all.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._jit import inlined, kernel
from jumpest._core._typing import Floats
from jumpest.filters.events._timeline import EVENT, FRESH, QUIET, Kinds, Timeline

# Below this exponent four terms of a series are exact, and above the other nothing is left.
_SMALL = 1e-3
_LARGE = 38.0


class Sweep(NamedTuple):
    """For each step, the `intensity` and its integral. For each rate, the rest.

    `by_loading` is the log-likelihood's derivative by the rate's loading. `by_mark_weight` is what
    a unit of that loading adds to the derivative by the mark weight. `state` is the last one.
    """

    intensity: Floats
    exposure: Floats
    by_loading: Floats
    by_mark_weight: Floats
    state: Floats


def sweep(
    timeline: Timeline,
    baseline: tuple[Floats, Floats],
    rates: Floats,
    loadings: Floats,
    weights: Floats,
) -> Sweep:
    """One pass along the `timeline`, under the kernel Σ `loadings` exp(-`rates` · age).

    `baseline` has its value and its integral by step. The rows of `weights` are each event's weight
    and its derivative by the mark weight.
    """
    levels, areas = baseline
    intensity = levels.copy()
    exposure = areas.copy()
    (by_loading, by_mark_weight), state = _sweep(
        timeline.gaps, timeline.kinds, rates, loadings, weights, intensity, exposure
    )
    return Sweep(intensity, exposure, by_loading, by_mark_weight, state)


@inlined
def _decayed_share(x: float) -> float:
    """1 - exp(-x)."""
    if x < _SMALL:
        return x * (1 - x * (1 / 2 - x * (1 / 6 - x / 24)))
    return 1.0 if x > _LARGE else 1 - math.exp(-x)


@kernel
def _sweep(
    gaps: Floats,
    kinds: Kinds,
    rates: Floats,
    loadings: Floats,
    weights: Floats,
    intensity: Floats,
    exposure: Floats,
) -> tuple[Floats, Floats]:
    size = len(rates)
    event = 0
    state = np.zeros(size)
    state_by_mark = np.zeros(size)
    decayed = np.zeros(size)
    areas = np.zeros(size)
    slopes = np.zeros((2, size))
    mean_lives = 1 / rates
    for step in range(len(gaps)):
        kind = kinds[step]
        for k in range(size):
            decayed[k] = 1.0 if kind == FRESH else _decayed_share(rates[k] * gaps[step])
        observed = 1.0 * (kind <= QUIET)
        excess = 0.0
        integral = 0.0
        for k in range(size):
            areas[k] = observed * decayed[k] * mean_lives[k]
            integral += loadings[k] * state[k] * areas[k]
            excess += loadings[k] * state[k] * (1 - decayed[k])
        intensity[step] += excess
        exposure[step] += integral
        inverse = weight = weight_by_mark = 0.0
        if kind == EVENT:
            inverse = 1 / intensity[step]
            weight = weights[0, event]
            weight_by_mark = weights[1, event]
            event += 1
        for k in range(size):
            effect = (1 - decayed[k]) * inverse - areas[k]
            slopes[0, k] += state[k] * effect
            slopes[1, k] += state_by_mark[k] * effect
            state[k] = state[k] * (1 - decayed[k]) + weight
            state_by_mark[k] = state_by_mark[k] * (1 - decayed[k]) + weight_by_mark
    return slopes, state
