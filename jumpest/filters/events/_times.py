"""The exact likelihood of event times under a CARMA-Hawkes process, in one pass.

The state is carried from event to event, with the integral of the intensity as one more
component. For the gradient, a second state W follows dW = (A W + e b'X) dt. The
derivative of the intensity by bj is a component of X, and by ak, minus one of W.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._jit import kernel as compiled
from jumpest._core._simd import LANES, aligned_zeros
from jumpest._core._typing import Floats
from jumpest.filters.core._outputs import Evaluation
from jumpest.processes.kernels._flow import Flow, advance, tabulate
from jumpest.processes.kernels._kernel import Kernel


class Trace(NamedTuple):
    """For each gap: the intensity at its end, its integral, and the scaled state at its start."""

    intensity: Floats
    exposure: Floats
    states: Floats


def evaluate(
    baseline: float, kernel: Kernel, gaps: Floats, longest: float, gradient: bool
) -> Evaluation:
    """The likelihood, with the gradient by the baseline, a and b.

    `gaps` run from the window's start to the first event, and so on to its end. None
    exceeds `longest`. The last event's term includes the quiet time after it.
    """
    intensity, exposure = np.empty((2, len(gaps)))
    if kernel.order == (1, 0):
        slopes = _exponential(
            baseline, kernel.a[0], kernel.b[0], gaps, gradient, intensity, exposure
        )
    else:
        slopes = _general(baseline, kernel, gaps, longest, gradient, intensity, exposure)
    with np.errstate(invalid="ignore", divide="ignore"):
        terms = np.log(intensity[:-1], out=intensity[:-1])
        terms -= exposure[:-1]
    terms[-1] -= exposure[-1]
    if not math.isfinite(terms.sum()):
        raise ParameterError(
            f"The intensity at event {np.isfinite(terms).argmin()} is not a positive number, "
            f"with baseline = {baseline:g}, a = {kernel.a} and b = {kernel.b}."
        )
    return Evaluation(terms, slopes if gradient else None)


def trace(baseline: float, kernel: Kernel, gaps: Floats) -> Trace:
    """What the intensity does over each of the `gaps`."""
    found = Trace(np.empty(len(gaps)), np.empty(len(gaps)), np.empty((len(gaps), len(kernel.a))))
    flow = tabulate(kernel.integrating(), kernel.speed, float(gaps.max()))
    _sweep(flow, baseline, tuple(kernel.loadings), (0,), gaps, *found)
    return found


def _general(
    baseline: float,
    kernel: Kernel,
    gaps: Floats,
    longest: float,
    gradient: bool,
    intensity: Floats,
    exposure: Floats,
) -> Floats:
    (p, q), matrix, scale = kernel.order, kernel.integrating(), kernel.scale
    if gradient:
        # X, the integral of b'X, W, and the integrals of the first components of X and W.
        matrix = np.pad(matrix, (0, p + 2))
        matrix[p + 1 : -2, p + 1 : -2], matrix[2 * p, :p] = kernel.matrix, kernel.loadings
        matrix[-2, 0] = matrix[-1, p + 1] = 1.0
    flow = tabulate(matrix, kernel.speed, longest)
    loadings, extra = tuple(kernel.loadings), (0,) * (len(matrix) - p)
    sums, last = _sweep(
        flow, baseline, loadings, extra, gaps, intensity, exposure, np.empty((0, p))
    )
    if not gradient:
        return sums
    # Each component but the first is the derivative of the one before it.
    by_b = sums[:p] / scale - np.append(last[-2] / scale[0], (last[:p] / scale)[:-1])
    by_a = np.append(last[-1] / scale[0], (last[p + 1 : -2] / scale)[:-1]) - sums[p + 1 :] / scale
    return np.concatenate([[sums[p] - gaps.sum()], by_a[::-1], by_b[: q + 1]])


@compiled
def _sweep(
    flow: Flow,
    baseline: float,
    loadings: tuple[float, ...],
    extra: tuple[int, ...],
    gaps: Floats,
    intensity: Floats,
    exposure: Floats,
    states: Floats,
) -> tuple[Floats, Floats]:
    """Fill the outputs. Gives the sums of (X, 1, W) / intensity, and the last state.

    `extra` has an entry for each component beyond X. The length of a tuple is known at
    compile time, which unrolls the loops and makes them four times faster.
    """
    digits, taylor, steps_per_unit = flow[:3]
    p, size = len(loadings), len(loadings) + len(extra)
    width = (size + LANES - 1) // LANES * LANES
    work, sums = aligned_zeros(3 * width), np.zeros(2 * p + 1)
    for at in range(len(gaps)):
        if len(states):
            for row in range(p):
                states[at, row] = work[row]
        work[p] = 0.0
        advance(digits, taylor, size, width, gaps[at] * steps_per_unit, work)
        rate = baseline
        for row in range(p):
            rate += loadings[row] * work[row]
        intensity[at], exposure[at] = rate, baseline * gaps[at] + work[p]
        if at + 1 < len(gaps):
            if size > p + 1:
                work[p], inverse = 1.0, 1 / rate
                for row in range(2 * p + 1):
                    sums[row] += work[row] * inverse
            work[p - 1] += 1.0
    return sums, work[:size]


@compiled
def _exponential(
    baseline: float,
    decay: float,
    excitation: float,
    gaps: Floats,
    gradient: bool,
    intensity: Floats,
    exposure: Floats,
) -> Floats:
    """The same in closed form. `aged` is minus the derivative of `state` by the decay."""
    state = aged = by_baseline = by_decay = by_excitation = 0.0
    for at in range(len(gaps)):
        gap = gaps[at]
        x = decay * gap
        kept = math.exp(-x)
        # The integrals over the gap of exp(-decay u) and u exp(-decay u).
        if x < 1e-3:
            area = gap * (1 - x * (1 / 2 - x * (1 / 6 - x / 24)))
            moment = gap * gap * (1 / 2 - x * (1 / 3 - x * (1 / 8 - x / 30)))
        else:
            area = (1 - kept) / decay
            moment = (area - gap * kept) / decay
        rate = baseline + excitation * state * kept
        intensity[at], exposure[at] = rate, baseline * gap + excitation * state * area
        if gradient:
            inverse = 1 / rate if at + 1 < len(gaps) else 0.0
            by_decay += aged * area + state * moment
            aged = (aged + gap * state) * kept
            by_baseline += inverse - gap
            by_decay -= aged * inverse
            by_excitation += state * (kept * inverse - area)
        state = state * kept + 1.0
    return np.array([by_baseline, excitation * by_decay, by_excitation])
