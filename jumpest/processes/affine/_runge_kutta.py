"""Follow complex differential equations at many frequencies, to each of several times.

Both ways use Dormand and Prince's method of order 8, with SciPy's coefficients. The compiled one
takes a formula, and steps `LANES` neighbouring frequencies together. Once a solution has blown up,
it is infinite.
"""

import math
from collections.abc import Callable

import numpy as np

from jumpest._core._jit import inlined, kernel
from jumpest._core._scipy import integrate
from jumpest._core._simd import LANES, fma, in_blocks, load, mul, store
from jumpest._core._typing import Complexes, Floats
from jumpest._core.formulas._formula import Formula, forward
from jumpest.processes.affine._tableau import STAGES, TABLEAU

# Steps shrink to this share of the time elapsed only at a pole, which the solver might step over.
_MIN_STEP = 1e-11
# A step is this share of what its error allows, and changes by at most these factors.
_SAFETY = 0.9
_SHRINK = 0.2
_GROW = 10.0
# The first step, as a share of the first time.
_FIRST_STEP = 0.1


def interpreted(
    slope: Callable[[float, Complexes], Complexes],
    start: Complexes,
    times: Floats,
    relative: float,
    absolute: Floats,
) -> Complexes:
    """The solution as (times, rows, frequencies). Each row has its own `absolute` tolerance."""
    solution = np.full((len(times), start.size), complex(math.inf))
    done = 0
    with np.errstate(all="ignore"):
        solver = integrate.DOP853(
            lambda t, flat: slope(t, flat.reshape(start.shape)).ravel(),
            0.0, start.ravel(), times[-1], rtol=relative, atol=absolute.repeat(start.shape[1]),
        )  # fmt: skip
        while solver.status == "running":
            solver.step()
            if solver.status == "running" and solver.step_size < _MIN_STEP * solver.t:
                solver.status = "failed"
            passed = int(times.searchsorted(solver.t))
            if passed > done and solver.status != "failed":
                solution[done:passed] = solver.dense_output()(times[done:passed]).T
                done = passed
    if solver.status != "failed":
        solution[done:] = solver.y
    return solution.reshape(len(times), *start.shape)


def compiled(
    slope: Formula,
    shared: Floats,
    by_frequency: Complexes,
    start: Complexes,
    times: Floats,
    relative: float,
    absolute: Floats,
) -> Complexes:
    """The same for a formula of (the time, `shared`) and of (the solution, `by_frequency`)."""
    blocks = in_blocks(np.vstack([start, by_frequency]))
    solution = np.full((len(times), len(start), len(blocks) * LANES), complex(math.inf))
    numbers = np.append(0.0, shared)
    _integrate_blocks(
        slope, numbers, blocks, times.astype(float), relative, absolute, TABLEAU, solution
    )
    return solution[:, :, : start.shape[1]]


@inlined
def _combine(
    target: Floats, state: Floats, step: float, weights: Floats, row: int, slopes: Floats, used: int
) -> None:
    """`target` becomes `state` plus `step` times the first `used` slopes, by a `row` of weights."""
    size = state.size
    for offset in range(0, size, LANES):
        total = mul(0.0, 0.0)
        for stage in range(used):
            total = fma(weights[row, stage], load(slopes, stage * size + offset), total)
        store(target, offset, fma(step, total, load(state, offset)))


@kernel
def _integrate_blocks(
    slope: Formula, shared: Floats, blocks: Floats, times: Floats, relative: float,
    absolute: Floats, tableau: Floats, solution: Complexes,
) -> None:  # fmt: skip
    rows = 2 * len(absolute)
    slopes = np.zeros((STAGES, rows, LANES))
    work = np.zeros((6, rows, LANES))
    state = work[0]
    proposal = work[1]
    fifth_order_error = work[2]
    third_order_error = work[3]
    zeros = work[4]
    out = work[5]
    for block in range(len(blocks)):
        inputs = blocks[block]
        time = 0.0
        step = 0.0
        done = 0
        for offset in range(0, state.size, LANES):
            store(state, offset, load(inputs, offset))
        while done < len(times):
            left = times[done] - time
            if left <= 0:
                for row in range(0, rows, 2):
                    for lane in range(LANES):
                        value = complex(state[row, lane], state[row + 1, lane])
                        solution[done, row // 2, block * LANES + lane] = value
                done += 1
                continue
            step = step or _FIRST_STEP * left
            taken = min(step, left)
            for stage in range(STAGES):
                _combine(inputs, state, taken, tableau, stage, slopes, stage)
                shared[0] = time + taken * tableau[-1, stage]
                forward(slope, shared, inputs, 0, out)
                for offset in range(0, out.size, LANES):
                    store(slopes, stage * out.size + offset, load(out, offset))
            _combine(proposal, state, taken, tableau, STAGES, slopes, STAGES)
            _combine(fifth_order_error, zeros, taken, tableau, STAGES + 1, slopes, STAGES)
            _combine(third_order_error, zeros, taken, tableau, STAGES + 2, slopes, STAGES)
            # Hairer's blend of the estimates of orders 5 and 3, as a share of the tolerance.
            fifth = 0.0
            third = 0.0
            for row in range(0, rows, 2):
                for lane in range(LANES):
                    size = abs(proposal[row, lane]) + abs(proposal[row + 1, lane])
                    weight = 1 / (absolute[row // 2] + relative * size) ** 2
                    fifth += weight * (
                        fifth_order_error[row, lane] ** 2 + fifth_order_error[row + 1, lane] ** 2
                    )
                    third += weight * (
                        third_order_error[row, lane] ** 2 + third_order_error[row + 1, lane] ** 2
                    )
            error = fifth / math.sqrt((fifth + 0.01 * third) * state.size + 1e-300)
            factor = _SAFETY * error**-0.125
            factor = min(factor, _GROW) if factor > _SHRINK else _SHRINK
            if error < 1:
                time = times[done] if taken == left else time + taken
                for offset in range(0, state.size, LANES):
                    store(state, offset, load(proposal, offset))
            # A step that was cut to reach a time says little of a longer one.
            step = max(step, taken * factor) if error < 1 and taken < step else taken * factor
            if step <= _MIN_STEP * time or step < 1e-300:
                break
