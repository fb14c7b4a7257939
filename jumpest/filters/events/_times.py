"""The exact likelihood of event times under a CARMA-Hawkes process, in one pass.

The state is carried from event to event, with the integral of the intensity as one more
component. For the gradient, a second state W follows dW = (A W + e b'X) dt. The
derivative of the intensity by bj is a component of X, and by ak, minus one of W.
"""

import math

import numpy as np

from jumpest._core._jit import kernel as compiled
from jumpest._core._simd import LANES, aligned_zeros
from jumpest._core._typing import Floats
from jumpest.filters.core._interface import Evaluation
from jumpest.filters.events._timeline import CLOSED, EVENT, FRESH, Kinds, Timeline, Trace
from jumpest.processes.kernels._flow import Flow, advance, tabulate
from jumpest.processes.kernels._kernel import Kernel

# For each step, the baseline's shape at its end and the integral of that shape.
Shape = tuple[Floats, Floats]
# The gaps, the kinds and those two.
Steps = tuple[Floats, Kinds, Floats, Floats]


def evaluate(
    baseline: float,
    kernel: Kernel,
    timeline: Timeline,
    shape: Shape,
    longest: float,
    gradient: bool,
) -> tuple[Evaluation, Floats]:
    """The likelihood, with the gradient by the baseline, a and b, and the intensity at each step.

    No step is longer than `longest`.
    """
    intensity, exposure = np.empty((2, len(timeline.gaps)))
    steps = timeline.gaps, timeline.kinds, *shape
    if kernel.order == (1, 0):
        slopes = _exponential(
            baseline, kernel.a[0], kernel.b[0], steps, gradient, intensity, exposure
        )
    else:
        slopes = _general(baseline, kernel, steps, longest, gradient, intensity, exposure)
    return Evaluation(
        timeline.llf_obs(intensity, exposure), slopes if gradient else None
    ), intensity


def trace(baseline: float, kernel: Kernel, timeline: Timeline, shape: Shape) -> Trace:
    """What the intensity does over each step. The state is the scaled one."""
    intensity, exposure = np.empty((2, len(timeline.gaps)))
    flow = tabulate(kernel.integrating(), kernel.speed, float(timeline.gaps.max()))
    steps = timeline.gaps, timeline.kinds, *shape
    last = _sweep(flow, baseline, tuple(kernel.loadings), (0,), steps, intensity, exposure)[1]
    return Trace(intensity, exposure, last[0, : len(kernel.a)])


def _general(
    baseline: float,
    kernel: Kernel,
    steps: Steps,
    longest: float,
    gradient: bool,
    intensity: Floats,
    exposure: Floats,
) -> Floats:
    p, q = kernel.order
    matrix = kernel.integrating()
    scale = kernel.scale
    if gradient:
        # X, the integral of b'X, W, and the integrals of the first components of X and W.
        matrix = np.pad(matrix, (0, p + 2))
        matrix[p + 1 : -2, p + 1 : -2] = kernel.matrix
        matrix[2 * p, :p] = kernel.loadings
        matrix[-2, 0] = matrix[-1, p + 1] = 1.0
    flow = tabulate(matrix, kernel.speed, longest)
    loadings = tuple(kernel.loadings)
    extra = (0,) * (len(matrix) - p)
    sums, (end, change_while_closed) = _sweep(
        flow, baseline, loadings, extra, steps, intensity, exposure
    )
    if not gradient:
        return sums
    last = end - change_while_closed
    *_, areas = steps
    *_, integral_of_x, integral_of_w = last
    w = last[p + 1 : 2 * p + 1]
    # Each component but the first is the derivative of the one before it.
    by_b = sums[:p] / scale - np.append(integral_of_x / scale[0], (last[:p] / scale)[:-1])
    by_a = np.append(integral_of_w / scale[0], (w / scale)[:-1]) - sums[p + 1 :] / scale
    return np.concatenate([[sums[p] - areas.sum()], by_a[::-1], by_b[: q + 1]])


@compiled
def _sweep(
    flow: Flow,
    baseline: float,
    loadings: tuple[float, ...],
    extra: tuple[int, ...],
    steps: Steps,
    intensity: Floats,
    exposure: Floats,
) -> tuple[Floats, Floats]:
    """Fill the outputs. Gives the sums of (X, shape, W) / intensity, and two rows.

    They are the last state, and how much of its change was in closed hours.

    `extra` has an entry for each component beyond X. The length of a tuple is known at
    compile time, which unrolls the loops and makes them four times faster.
    """
    digits, taylor, steps_per_unit = flow[:3]
    p = len(loadings)
    size = len(loadings) + len(extra)
    width = (size + LANES - 1) // LANES * LANES
    work = aligned_zeros(3 * width)
    sums = np.zeros(2 * p + 1)
    gaps, kinds, shape, areas = steps
    ends = np.zeros((2, size))
    for step in range(len(gaps)):
        work[p] = 0.0
        if kinds[step] >= CLOSED:
            for row in range(size):
                ends[1, row] -= work[row]
        advance(digits, taylor, size, width, gaps[step] * steps_per_unit, work)
        if kinds[step] >= CLOSED:
            for row in range(size):
                work[row] *= kinds[step] != FRESH and row != p
                ends[1, row] += work[row]
        rate = baseline * shape[step]
        for row in range(p):
            rate += loadings[row] * work[row]
        intensity[step] = rate
        exposure[step] = baseline * areas[step] + work[p]
        if kinds[step] == EVENT:
            if size > p + 1:
                work[p] = shape[step]
                inverse = 1 / rate
                for row in range(2 * p + 1):
                    sums[row] += work[row] * inverse
            work[p - 1] += 1.0
    for row in range(size):
        ends[0, row] = work[row]
    return sums, ends


@compiled
def _exponential(
    baseline: float,
    decay: float,
    excitation: float,
    steps: Steps,
    gradient: bool,
    intensity: Floats,
    exposure: Floats,
) -> Floats:
    """The same in closed form. `aged` is minus the derivative of `state` by the decay."""
    state = aged = by_baseline = by_decay = by_excitation = 0.0
    gaps, kinds, shape, areas = steps
    for step in range(len(gaps)):
        gap = gaps[step]
        is_event = kinds[step] == EVENT
        x = decay * gap
        retained = math.exp(-x)
        # The integrals over the gap of exp(-decay u) and u exp(-decay u).
        if kinds[step] >= CLOSED:
            area = moment = 0.0
            retained *= kinds[step] != FRESH
        elif x < 1e-3:
            area = gap * (1 - x * (1 / 2 - x * (1 / 6 - x / 24)))
            moment = gap * gap * (1 / 2 - x * (1 / 3 - x * (1 / 8 - x / 30)))
        else:
            area = (1 - retained) / decay
            moment = (area - gap * retained) / decay
        rate = baseline * shape[step] + excitation * state * retained
        intensity[step] = rate
        exposure[step] = baseline * areas[step] + excitation * state * area
        if gradient:
            inverse = 1 / rate if is_event else 0.0
            by_decay += aged * area + state * moment
            aged = (aged + gap * state) * retained
            by_baseline += inverse * shape[step] - areas[step]
            by_decay -= aged * inverse
            by_excitation += state * (retained * inverse - area)
        state = state * retained + is_event
    return np.array([by_baseline, excitation * by_decay, by_excitation])
