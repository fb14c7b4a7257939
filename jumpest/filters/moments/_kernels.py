"""The loops that run the filter's formulas, and their reverse passes.

Nodes come in blocks of `LANES`. A table has a block on its first axis, then rows, then lanes. For a
variable x, `x_bars` is the derivative of the log-likelihood by it.
"""

import math

import numpy as np

from jumpest._core._jit import inlined, kernel
from jumpest._core._simd import LANES, fma, load, store, total
from jumpest._core._typing import Floats, Ints
from jumpest._core.formulas._formula import Formula, backward, forward

# The classical Runge-Kutta method: where in a step each stage lies, and its weight.
_STAGE_TIMES = 0.0, 0.5, 0.5, 1.0
_STAGE_WEIGHTS = 1 / 6, 1 / 3, 1 / 3, 1 / 6


@inlined
def _add(
    target: Floats,
    at: int,
    base: Floats,
    start: int,
    factor: float,
    rows: Floats,
    first: int,
    count: int,
) -> None:
    """`count` rows of `target` become those of `base` plus `factor` times those of `rows`."""
    for place in range(0, count * LANES, LANES):
        store(target, at + place, fma(factor, load(rows, first + place), load(base, start + place)))


@kernel
def _integrate(
    slopes: Formula, shared: Floats, node: Floats, period: float, stages: Floats, slope: Floats
) -> None:
    """Fill `stages` with the inputs of each stage, and last with the state at the period's end."""
    count = len(stages) - 1
    size = stages[0].size
    fixed = node.size
    step = 4 * period / count
    rows = len(slope)
    end = count * size
    for stage in range(count + 1):
        _add(stages, stage * size, node, 0, 0.0, node, 0, len(node))
    for place in range(fixed, size, LANES):
        store(stages, end + place, 0.0)
    for stage in range(count):
        k = stage % 4
        at = stage * size + fixed
        if k == 0:
            _add(stages, at, stages, end + fixed, 0.0, stages, end + fixed, rows)
        else:
            _add(stages, at, stages, at - k * size, _STAGE_TIMES[k] * step, slope, 0, rows)
        shared[-1] = (stage // 4 + _STAGE_TIMES[k]) * step
        forward(slopes, shared, stages, stage * size, slope)
        _add(stages, end + fixed, stages, end + fixed, _STAGE_WEIGHTS[k] * step, slope, 0, rows)
    shared[-1] = period


@kernel
def solve(
    slopes: Formula, exponents: Formula, shared: Floats, nodes: Floats, period: float,
    stages: Floats, table: Floats,
) -> None:  # fmt: skip
    """Fill the `table` of exponents. The last of `shared` is a place for the time."""
    slope = np.zeros((stages.shape[1] - nodes.shape[1], LANES))
    for block in range(len(nodes)):
        _integrate(slopes, shared, nodes[block], period, stages, slope)
        forward(exponents, shared, stages, stages.size - stages[0].size, table[block])


@kernel
def solve_back(
    slopes: Formula, exponents: Formula, shared: Floats, nodes: Floats, period: float,
    stages: Floats, table_bars: Floats, shared_bars: Floats, node_bars: Floats,
) -> None:  # fmt: skip
    """The reverse of `solve`. It integrates each block again, and so keeps nothing."""
    count = len(stages) - 1
    size = stages[0].size
    fixed = nodes[0].size
    step = 4 * period / count
    rows = stages.shape[1] - nodes.shape[1]
    end = count * size
    slope = np.zeros((rows, LANES))
    bars = np.zeros_like(stages)
    for block in range(len(nodes)):
        if not table_bars[block].any():
            continue
        _integrate(slopes, shared, nodes[block], period, stages, slope)
        for place in range(0, bars.size, LANES):
            store(bars, place, 0.0)
        backward(exponents, shared, stages, end, table_bars[block], shared_bars, bars)
        for stage in range(count - 1, -1, -1):
            # A stage's slope goes into the step's result, and into the next stage's input.
            k = stage % 4
            at = stage * size + fixed
            _add(slope, 0, bars, at, _STAGE_WEIGHTS[k] * step, bars, end + fixed, rows)
            if k < 3:
                _add(slope, 0, slope, 0, _STAGE_TIMES[k + 1] * step, bars, at + size, rows)
            shared[-1] = (stage // 4 + _STAGE_TIMES[k]) * step
            backward(slopes, shared, stages, stage * size, slope, shared_bars, bars)
            for later in range(4 if k == 0 else 0):
                _add(bars, end + fixed, bars, end + fixed, 1.0, bars, at + later * size, rows)
        for place in range(0, bars.size, size):
            _add(
                node_bars, block * fixed, node_bars, block * fixed, 1.0, bars, place, nodes.shape[1]
            )


@kernel
def invert(
    terms: Formula, law: Floats, table: Floats, span: Ints, tolerance: float, depth: float,
    work: Floats, sums: Floats,
) -> float:  # fmt: skip
    """Sum the terms over the blocks of `span`, and cut that short where they have faded.

    `law` holds the mixture, and last the return. The result is the density as a share of the
    terms' sizes, which says how much has cancelled. It is not resolved below `depth`.
    """
    count = len(sums)
    size = table.shape[1] * LANES
    mass = 0.0
    totals = (count + 1) * LANES
    for row in range(count):
        store(work, totals + row * LANES, 0.0)
    for block in range(span[0], span[1]):
        forward(terms, law, table, block * size, work)
        _add(work, totals, work, totals, 1.0, work, 0, count)
        last = math.sqrt(LANES * total(load(work, count * LANES)))
        mass += last
        if last < tolerance * max(abs(total(load(work, totals))), depth * mass):
            span[1] = block + 1
            break
    for row in range(count):
        sums[row] = total(load(work, totals + row * LANES))
    return sums[0] / mass


@kernel
def advance(
    terms: Formula, mixture: Formula, first: int, usual: Floats, table: Floats, spans: Ints,
    tolerance: float, depth: float, laws: Floats, sums: Floats,
) -> int:  # fmt: skip
    """Filter from the return `first` to the end, or to one whose density lies below `depth`.

    Row t of `sums` and of `laws` describes the state before return t.
    """
    work = np.zeros((2 * sums.shape[1] + 1, LANES))
    for t in range(first, len(laws)):
        forward(mixture, usual, sums, t * sums.shape[1], laws[t])
        if t < len(spans) and not (
            invert(terms, laws[t], table, spans[t], tolerance, depth, work, sums[t + 1]) > depth
        ):
            return t
    return len(spans)


@kernel
def retreat(
    terms: Formula, mixture: Formula, usual: Floats, table: Floats, spans: Ints, laws: Floats,
    sums: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The reverse of `advance`: the bars of `usual`, `table` and `sums`."""
    count = sums.shape[1]
    size = table.shape[1] * LANES
    usual_bars = np.zeros(count)
    table_bars = np.zeros(table.shape)
    sum_bars = np.zeros(sums.shape)
    bars = np.zeros((count + 1, LANES))
    lanes = np.zeros((laws.shape[1], LANES))
    law_bars = np.zeros(laws.shape[1])
    for t in range(len(spans) - 1, -1, -1):
        law = laws[t]
        sum_bars[t + 1, 0] += 1 / sums[t + 1, 0]
        for row in range(count):
            store(bars, row * LANES, sum_bars[t + 1, row])
        for block in range(spans[t, 0], spans[t, 1]):
            backward(terms, law, table, block * size, bars, lanes, table_bars)
        for row in range(len(law)):
            law_bars[row] = total(load(lanes, row * LANES))
            store(lanes, row * LANES, 0.0)
        backward(mixture, usual, sums, t * count, law_bars, usual_bars, sum_bars)
    return usual_bars, table_bars, sum_bars


@kernel
def replay(terms: Formula, laws: Floats, table: Floats, spans: Ints, count: int) -> Floats:
    """The `count` sums of each period, from a law of its own and over the whole of its span."""
    work = np.zeros((2 * count + 1, LANES))
    sums = np.zeros((len(spans), count))
    for t in range(len(spans)):
        invert(terms, laws[t], table, spans[t], 0.0, 0.0, work, sums[t])
    return sums


@kernel
def mixtures(mixture: Formula, usual: Floats, sums: Floats, laws: Floats) -> None:
    """Fill `laws` from `sums`, row by row."""
    for t in range(len(sums)):
        forward(mixture, usual, sums, t * sums.shape[1], laws[t])
