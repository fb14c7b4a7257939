"""Exact simulation of a CARMA-Hawkes process, by thinning.

The intensity can rise between events, so its present value bounds nothing. But for
f(u) = b' exp(Au) x, f(u)^2 is at most twice the product of the L2 norms of f and f', and
those are quadratic forms in x. Candidates come at the rate of that bound.
"""

from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._jit import kernel as compiled
from jumpest._core._typing import Floats, Ints
from jumpest.processes.kernels._flow import Flow, advance, tabulate
from jumpest.processes.kernels._kernel import Kernel

# The most events that one simulation may draw.
MAX_EVENTS = 200_000_000
# How the compiled loop ended.
_FINISHED = 0
_TOO_MANY_EVENTS = 1
_BOUND_EXCEEDED = 2


class Simulated(NamedTuple):
    """Paths on a grid of periods, as (steps, paths), and the times of all events, path by path.

    `intensity` is the value at the end of the period, and `exposure` its integral.
    """

    counts: Ints
    intensity: Floats
    exposure: Floats
    times: Floats


def simulate(
    baseline: float | Floats,
    kernel: Kernel,
    states: Floats,
    periods: Floats,
    rng: np.random.Generator,
    keep_times: bool = False,
    kick: float = 1.0,
) -> Simulated:
    """A path from each of the scaled `states`. An event adds `kick` to the last component.

    `baseline` may have a value for each period. Where that is NaN, no event can come.
    """
    matrix = kernel.matrix
    loadings = kernel.loadings
    identity = np.eye(len(kernel.a))
    # Elimination keeps the small entries of a graded solution, which Schur's method loses.
    lyapunov = np.kron(matrix.T, identity) + np.kron(identity, matrix.T)
    slopes = loadings @ matrix
    norms = np.linalg.solve(
        lyapunov, -np.array([np.kron(loadings, loadings), np.kron(slopes, slopes)]).T
    )
    forms = np.ascontiguousarray(norms.T).reshape(2, *matrix.shape)
    flow = tabulate(kernel.integrating(), kernel.speed, float(periods.max()))
    counts, intensity, exposure, times, status = _thin(
        flow,
        np.full(len(periods), baseline, dtype=float),
        loadings,
        forms,
        np.array(states, order="C"),
        periods,
        rng,
        keep_times,
        kick,
        MAX_EVENTS,
    )
    if status == _TOO_MANY_EVENTS:
        raise ParameterError(
            f"The simulation passed {MAX_EVENTS:,} events; the branching ratio is "
            f"{kick * kernel.branching_ratio:.3g}. Ask for a shorter time or fewer paths."
        )
    if status == _BOUND_EXCEEDED:
        raise ParameterError(
            f"The roots of the kernel, from {abs(kernel.roots[0]):.3g} to "
            f"{abs(kernel.roots[-1]):.3g} in size, lie too far apart to simulate. Use a lower "
            "order."
        )
    return Simulated(counts, intensity, exposure, times)


@compiled
def _thin(
    flow: Flow,
    baselines: Floats,
    loadings: Floats,
    forms: Floats,
    states: Floats,
    periods: Floats,
    rng: np.random.Generator,
    keep_times: bool,
    kick: float,
    max_events: int,
) -> tuple[Ints, Floats, Floats, Floats, int]:
    digits, taylor, steps_per_unit, size, width = flow
    p = size - 1
    shape = len(periods), len(states)
    counts = np.zeros(shape, np.int64)
    intensity = np.zeros(shape)
    exposure = np.zeros(shape)
    times = np.empty(1024)
    events = 0
    work = np.zeros(3 * width)
    for path in range(len(states)):
        for row in range(p):
            work[row] = states[path, row]
        began = 0.0
        for step, period in enumerate(periods):
            baseline = baselines[step]
            now = 0.0
            rate = baseline
            work[p] = 0.0
            if np.isnan(baseline):
                advance(digits, taylor, size, width, period * steps_per_unit, work)
                now = period
            while now < period:
                level = 0.0
                slope = 0.0
                for row in range(p):
                    for column in range(p):
                        level += work[row] * forms[0, row, column] * work[column]
                        slope += work[row] * forms[1, row, column] * work[column]
                bound = baseline + 1.001 * np.sqrt(2 * np.sqrt(abs(level * slope)))
                wait = rng.standard_exponential() / bound
                advance(digits, taylor, size, width, min(wait, period - now) * steps_per_unit, work)
                now = now + wait
                rate = baseline
                for row in range(p):
                    rate += loadings[row] * work[row]
                if rate > bound or events == max_events:
                    status = _TOO_MANY_EVENTS if events == max_events else _BOUND_EXCEEDED
                    return counts, intensity, exposure, times, status
                if now < period and rng.random() * bound < rate:
                    if keep_times:
                        if events == len(times):
                            times = np.concatenate((times, times))
                        times[events] = began + now
                    work[p - 1] += kick
                    counts[step, path] += 1
                    events += 1
            intensity[step, path] = rate
            exposure[step, path] = baseline * period + work[p]
            began += period
    kept = events if keep_times else 0
    return counts, intensity, exposure, times[:kept].copy(), _FINISHED
