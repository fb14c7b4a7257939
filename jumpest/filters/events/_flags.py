"""The likelihood of flags, each of which says that a period held at least one jump.

Given the state x of a CARMA-Hawkes process, a period has a hazard L, the integral of the
intensity if no jump comes, and a flag has the chance P = 1 - exp(-L). The state moves to
its exact mean given x and the flag. Replacing it by that mean is the one approximation.

The paper's recursion has the same shape, with P = L and one Euler step. Derivatives are
carried forward beside the state.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from jumpest._core._errors import ParameterError
from jumpest._core._jit import kernel as compiled
from jumpest._core._typing import Flags, Floats
from jumpest.filters.core._interface import Evaluation
from jumpest.processes.kernels._kernel import Kernel


class Transition(NamedTuple):
    """One period's maps of the scaled state and a 1, followed by their derivatives.

    `quiet` gives the next state if no jump comes, and then the hazard. `excess` gives what
    jumps add to the mean of the next state; in the paper's recursion, what a flag adds.
    Each is (1 + parameters, p + 1, p + 1).
    """

    quiet: Floats
    excess: Floats
    euler: bool


class FilterPass(NamedTuple):
    """For each period: its flag, hazard, the hazard's derivatives, and the next state.

    `expected` is the mean of the next state before the flag is seen.
    """

    flags: Flags
    hazard: Floats
    slopes: Floats
    states: Floats
    expected: Floats


def transition(
    baseline: float, kernel: Kernel, period: float, euler: bool, gradient: bool
) -> Transition:
    """One period's maps, with derivatives by the baseline, a and b if asked."""
    p, q = kernel.order
    scale = kernel.scale
    # The generator of (state, 1, hazard), and the rate at which jumps feed the state.
    drift = np.zeros((2 + p + q + 1 if gradient else 1, p + 2, p + 2))
    drift[0, :p, :p] = kernel.matrix
    drift[0, -1, :p] = kernel.loadings
    drift[0, -1, p] = baseline
    if gradient:
        drift[1, -1, p] = 1.0
        for k in range(p):
            drift[2 + k, p - 1, p - 1 - k] = -1 / scale[p - 1 - k]
        for j in range(q + 1):
            drift[2 + p + j, -1, j] = 1 / scale[j]
    drift *= period
    if euler:
        quiet = drift
        excess = np.zeros_like(drift)
        quiet[0] += np.eye(p + 2)
        excess[0, p - 1, p] = 1.0
    else:
        # The block above the diagonal is the difference that feedback makes, with no cancellation.
        feed = np.zeros_like(drift)
        feed[:, p - 1] = drift[:, -1]
        blocks = _exponentials(np.block([[drift + feed, feed], [np.zeros_like(drift), drift]]))
        quiet = blocks[:, p + 2 :, p + 2 :]
        excess = blocks[:, : p + 2, p + 2 :]
    rows = [*range(p), p + 1]
    quiet = np.ascontiguousarray(quiet[:, rows, : p + 1])
    excess = np.ascontiguousarray(excess[:, rows, : p + 1])
    return Transition(quiet, excess, euler)


def _exponentials(stack: Floats) -> Floats:
    """The exponential of the first matrix, and its derivative in the direction of each other."""
    size = len(stack[0])
    first = np.broadcast_to(stack[0], stack[1:].shape)
    with np.errstate(all="ignore"):
        if len(stack) == 1:
            return linalg.expm(stack)
        norms = np.abs(stack[1:]).max(axis=(1, 2), keepdims=True)
        both = linalg.expm(np.block([[first, stack[1:] / norms], [np.zeros_like(first), first]]))
    return np.concatenate([both[:1, :size, :size], both[:, :size, size:] * norms])


def run(maps: Transition, flags: Flags) -> FilterPass:
    """Filter the flags."""
    return FilterPass(*_recurse(*maps, flags.astype(float), False))


def probability(hazard: Floats, euler: bool) -> Floats:
    """The chance of a flag."""
    return hazard if euler else -np.expm1(-hazard)


def evaluate(
    baseline: float, kernel: Kernel, flags: Flags, period: float, euler: bool, gradient: bool
) -> Evaluation:
    """The Bernoulli likelihood, with the gradient by the baseline, a and b."""
    filtered = run(transition(baseline, kernel, period, euler, gradient), flags)
    chance = probability(filtered.hazard.clip(-1.0), euler)
    invalid = ~((chance > 0) & (filtered.hazard < (1 if euler else 1e100)))
    if invalid.any():
        t = int(invalid.argmax())
        raise ParameterError(
            f"The paper's recursion gives period {t + 1} a jump probability of {chance[t]:.4g}. "
            "The default scheme keeps probabilities between 0 and 1."
            if euler
            else f"The intensity overflows in period {t + 1}: the branching ratio is "
            f"{kernel.branching_ratio:.3g}."
        )
    terms = np.where(flags, np.log(chance), np.log1p(-chance) if euler else -filtered.hazard)
    return Evaluation(
        terms, _score_and_information(filtered, euler)[0] @ filtered.slopes if gradient else None
    )


def _score_and_information(filtered: FilterPass, euler: bool) -> tuple[Floats, Floats]:
    """By each hazard: the derivative of the log-likelihood, and its expected square."""
    chance = probability(filtered.hazard, euler)
    if euler:
        weight = 1 / (chance * (1 - chance))
        return (filtered.flags - chance) * weight, weight
    return filtered.flags / chance - 1, np.exp(-filtered.hazard) / chance


def simulate(maps: Transition, size: int, rng: np.random.Generator) -> Flags:
    """Flags drawn with the chances that the earlier ones give."""
    return FilterPass(*_recurse(*maps, rng.random(size), True)).flags


def simulate_and_refit(
    maps: Transition, free: Flags, size: int, rng: np.random.Generator
) -> tuple[Flags, Floats]:
    """Simulated flags, and their chances after one scoring step of the `free` parameters.

    The chances are infinite if the path explodes.
    """
    filtered = FilterPass(*_recurse(*maps, rng.random(size), True))
    if not np.abs(filtered.slopes).max() < 1e100:
        return filtered.flags, filtered.hazard * np.inf
    if maps.euler:
        # The paper's recursion may leave the range of probabilities on another sample.
        filtered = filtered._replace(hazard=filtered.hazard.clip(1e-9, 1 - 1e-9))
    score, weight = _score_and_information(filtered, maps.euler)
    slopes = filtered.slopes[:, free]
    root = np.sqrt(np.maximum(weight, 1e-300))
    slopes = slopes / np.maximum(np.abs(slopes).max(axis=0, initial=0.0), 1e-300)
    step = np.linalg.lstsq(slopes * root[:, None], score / root, rcond=1e-8)[0]
    # The step is linear, but for falls so large that they would leave no hazard.
    change = slopes @ step / filtered.hazard
    factor = np.where(change > -0.5, 1 + change, -0.25 / np.minimum(change, -0.5))
    return filtered.flags, probability(filtered.hazard * factor, maps.euler)


@compiled
def _recurse(
    quiet: Floats, excess: Floats, euler: bool, given: Floats, draw: bool
) -> tuple[Flags, Floats, Floats, Floats, Floats]:
    """`given` holds the flags, or if `draw`, uniform numbers to draw them with."""
    size = len(given)
    layers = len(quiet)
    p = quiet.shape[1] - 1
    flags = np.zeros(size, np.bool_)
    hazard = np.empty(size)
    slopes = np.empty((size, layers - 1))
    states = np.empty((size, p))
    expected = np.empty((size, p))
    state, without_jump, from_jumps = np.zeros((3, layers, p + 1))
    state[0, p] = 1.0
    for t in range(size):
        for layer in range(layers):
            for row in range(p + 1):
                quiet_sum = excess_sum = 0.0
                for column in range(p + 1):
                    quiet_sum += quiet[layer, row, column] * state[0, column]
                    excess_sum += excess[layer, row, column] * state[0, column]
                    if layer:
                        quiet_sum += quiet[0, row, column] * state[layer, column]
                        excess_sum += excess[0, row, column] * state[layer, column]
                without_jump[layer, row] = quiet_sum
                from_jumps[layer, row] = excess_sum
            if layer:
                slopes[t, layer - 1] = without_jump[layer, p]
        hazard[t] = without_jump[0, p]
        chance = hazard[t] if euler else -math.expm1(-hazard[t])
        flags[t] = given[t] < chance if draw else given[t] > 0
        share = flags[t] * (1.0 if euler else 1 / chance)
        for row in range(p):
            for layer in range(layers):
                state[layer, row] = without_jump[layer, row] + share * from_jumps[layer, row]
                if layer and not euler:
                    state[layer, row] -= (
                        share * from_jumps[0, row] * (1 - chance) / chance * without_jump[layer, p]
                    )
            states[t, row] = state[0, row]
            expected[t, row] = without_jump[0, row] + from_jumps[0, row] * (
                chance if euler else 1.0
            )
    return flags, hazard, slopes, states, expected
