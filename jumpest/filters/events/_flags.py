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


class Maps(NamedTuple):
    """One period's maps of the scaled state and a 1, followed by their derivatives.

    `quiet` gives the next state if no jump comes, and then the hazard. `excess` gives what
    jumps add to the mean of the next state; in the paper's recursion, what a flag adds.
    Each is (1 + parameters, p + 1, p + 1).
    """

    quiet: Floats
    excess: Floats
    euler: bool


class Run(NamedTuple):
    """For each period: its flag, hazard, the hazard's derivatives, and the next state.

    `expected` is the mean of the next state before the flag is seen.
    """

    flags: Flags
    hazard: Floats
    slopes: Floats
    states: Floats
    expected: Floats


def maps(baseline: float, kernel: Kernel, period: float, euler: bool, gradient: bool) -> Maps:
    """The maps, with derivatives by the baseline, a and b if asked."""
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
    quiet, excess = (np.ascontiguousarray(m[:, rows, : p + 1]) for m in (quiet, excess))
    return Maps(quiet, excess, euler)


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


def run(steps: Maps, flags: Flags) -> Run:
    """Filter the flags."""
    return Run(*_recurse(*steps, flags.astype(float), False))


def probability(hazard: Floats, euler: bool) -> Floats:
    """The chance of a flag."""
    return hazard if euler else -np.expm1(-hazard)


def evaluate(
    baseline: float, kernel: Kernel, flags: Flags, period: float, euler: bool, gradient: bool
) -> Evaluation:
    """The Bernoulli likelihood, with the gradient by the baseline, a and b."""
    found = run(maps(baseline, kernel, period, euler, gradient), flags)
    chance = probability(found.hazard.clip(-1.0), euler)
    bad = ~((chance > 0) & (found.hazard < (1 if euler else 1e100)))
    if bad.any():
        at = int(bad.argmax())
        raise ParameterError(
            f"The paper's recursion gives period {at + 1} a jump probability of {chance[at]:.4g}. "
            "The default scheme keeps probabilities between 0 and 1."
            if euler
            else f"The intensity overflows in period {at + 1}: the branching ratio is "
            f"{kernel.branching_ratio:.3g}."
        )
    terms = np.where(flags, np.log(chance), np.log1p(-chance) if euler else -found.hazard)
    return Evaluation(terms, _pull(found, euler)[0] @ found.slopes if gradient else None)


def _pull(found: Run, euler: bool) -> tuple[Floats, Floats]:
    """By each hazard: the derivative of the log-likelihood, and its expected square."""
    chance = probability(found.hazard, euler)
    if euler:
        weight = 1 / (chance * (1 - chance))
        return (found.flags - chance) * weight, weight
    return found.flags / chance - 1, np.exp(-found.hazard) / chance


def simulated(steps: Maps, size: int, rng: np.random.Generator) -> Flags:
    """Flags drawn with the chances that the earlier ones give."""
    return _recurse(*steps, rng.random(size), True)[0]


def refitted(steps: Maps, free: Flags, size: int, rng: np.random.Generator) -> tuple[Flags, Floats]:
    """Simulated flags, and their chances after one scoring step of the `free` parameters.

    The chances are infinite if the path explodes.
    """
    found = Run(*_recurse(*steps, rng.random(size), True))
    if not np.abs(found.slopes).max() < 1e100:
        return found.flags, found.hazard * np.inf
    if steps.euler:
        # The paper's recursion may leave the range of probabilities on another sample.
        found = found._replace(hazard=found.hazard.clip(1e-9, 1 - 1e-9))
    pull, weight = _pull(found, steps.euler)
    slopes = found.slopes[:, free]
    root = np.sqrt(np.maximum(weight, 1e-300))
    slopes = slopes / np.maximum(np.abs(slopes).max(axis=0, initial=0.0), 1e-300)
    step = np.linalg.lstsq(slopes * root[:, None], pull / root, rcond=1e-8)[0]
    # The step is linear, but for falls so large that they would leave no hazard.
    change = slopes @ step / found.hazard
    factor = np.where(change > -0.5, 1 + change, -0.25 / np.minimum(change, -0.5))
    return found.flags, probability(found.hazard * factor, steps.euler)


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
    state, calm, added = np.zeros((3, layers, p + 1))
    state[0, p] = 1.0
    for at in range(size):
        for layer in range(layers):
            for row in range(p + 1):
                first = second = 0.0
                for column in range(p + 1):
                    first += quiet[layer, row, column] * state[0, column]
                    second += excess[layer, row, column] * state[0, column]
                    if layer:
                        first += quiet[0, row, column] * state[layer, column]
                        second += excess[0, row, column] * state[layer, column]
                calm[layer, row] = first
                added[layer, row] = second
            if layer:
                slopes[at, layer - 1] = calm[layer, p]
        hazard[at] = calm[0, p]
        chance = hazard[at] if euler else -math.expm1(-hazard[at])
        flags[at] = given[at] < chance if draw else given[at] > 0
        share = flags[at] * (1.0 if euler else 1 / chance)
        for row in range(p):
            for layer in range(layers):
                state[layer, row] = calm[layer, row] + share * added[layer, row]
                if layer and not euler:
                    state[layer, row] -= (
                        share * added[0, row] * (1 - chance) / chance * calm[layer, p]
                    )
            states[at, row] = state[0, row]
            expected[at, row] = calm[0, row] + added[0, row] * (chance if euler else 1.0)
    return flags, hazard, slopes, states, expected
