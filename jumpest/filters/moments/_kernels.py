"""The loops that run the filter's formulas, and their adjoints.

Nodes come in blocks of `LANES`. A table has a block on its first axis, then rows, then lanes. The
adjoint of a variable is the derivative of the log-likelihood by it.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._jit import inlined, kernel
from jumpest._core._simd import LANES, fma, load, store, total
from jumpest._core._typing import Floats, Ints
from jumpest._core.formulas._formula import Formula, backward, forward

# The classical Runge-Kutta method: its stages, where in a step each lies, and its weight.
STAGES_PER_STEP = 4
_STAGE_TIMES = 0.0, 0.5, 0.5, 1.0
_STAGE_WEIGHTS = 1 / 6, 1 / 3, 1 / 3, 1 / 6
# The time is the last shared input of the Riccati equations.
_TIME = -1

# A period's row of inputs to the update starts with these sections, each a full set of terms: those
# before the period, those given its return, and, if jumps are weighted, their part with no jump.
PRIOR = 0
GIVEN_RETURN = 1
NO_JUMP = 2
# The first of a set of terms is the constant one, which is the density of what was observed.
DENSITY = 0


class Truncation(NamedTuple):
    """Where the sum of an inversion ends.

    Attributes
    ----------
    tolerance
        It ends at a block whose modulus is below this share of the density.
    depth
        A density below this share of the integral of the modulus is not resolved.
    extrapolates
        Whether it ends a block sooner, if the last two predict that the next would be so small.
    """

    tolerance: float
    depth: float
    extrapolates: bool = False


WHOLE_SPAN = Truncation(0.0, 0.0)


@inlined
def _add_scaled(
    target: Floats, target_offset: int, base: Floats, base_offset: int, factor: float,
    rows: Floats, rows_offset: int, count: int,
) -> None:  # fmt: skip
    """`count` rows of `target` become those of `base` plus `factor` times those of `rows`."""
    for i in range(0, count * LANES, LANES):
        result = fma(factor, load(rows, rows_offset + i), load(base, base_offset + i))
        store(target, target_offset + i, result)


@kernel
def _integrate(
    derivatives: Formula, shared: Floats, node: Floats, period: float, stages: Floats, slope: Floats
) -> None:
    """Fill `stages` with the inputs of each stage, and last with the state at the period's end.

    A stage's inputs are the rows of the `node`, and then those of the solution.
    """
    count = len(stages) - 1
    size = stages[0].size
    step = STAGES_PER_STEP * period / count
    rows = len(slope)
    result = count * size + node.size
    for stage in range(count + 1):
        _add_scaled(stages, stage * size, node, 0, 0.0, node, 0, len(node))
    for offset in range(result, stages.size, LANES):
        store(stages, offset, 0.0)
    for stage in range(count):
        k = stage % STAGES_PER_STEP
        solution = stage * size + node.size
        if k == 0:
            _add_scaled(stages, solution, stages, result, 0.0, stages, result, rows)
        else:
            step_start = solution - k * size
            _add_scaled(
                stages, solution, stages, step_start, _STAGE_TIMES[k] * step, slope, 0, rows
            )
        shared[_TIME] = (stage // STAGES_PER_STEP + _STAGE_TIMES[k]) * step
        forward(derivatives, shared, stages, stage * size, slope)
        _add_scaled(stages, result, stages, result, _STAGE_WEIGHTS[k] * step, slope, 0, rows)
    shared[_TIME] = period


@kernel
def solve_riccati(
    derivatives: Formula, exponents: Formula, shared: Floats, nodes: Floats, period: float,
    stages: Floats, table: Floats,
) -> None:  # fmt: skip
    """Fill the `table` of exponents."""
    slope = np.zeros((stages.shape[1] - nodes.shape[1], LANES))
    for block in range(len(nodes)):
        _integrate(derivatives, shared, nodes[block], period, stages, slope)
        forward(exponents, shared, stages, stages.size - stages[0].size, table[block])


@kernel
def solve_riccati_adjoint(
    derivatives: Formula, exponents: Formula, shared: Floats, nodes: Floats, period: float,
    stages: Floats, table_adjoints: Floats, shared_adjoints: Floats, node_adjoints: Floats,
) -> None:  # fmt: skip
    """The adjoint of `solve_riccati`. It integrates each block again, and so keeps nothing."""
    count = len(stages) - 1
    size = stages[0].size
    node_size = nodes[0].size
    node_rows = nodes.shape[1]
    step = STAGES_PER_STEP * period / count
    rows = stages.shape[1] - node_rows
    end = count * size
    result = end + node_size
    slope = np.zeros((rows, LANES))
    adjoints = np.zeros_like(stages)
    for block in range(len(nodes)):
        if not table_adjoints[block].any():
            continue
        _integrate(derivatives, shared, nodes[block], period, stages, slope)
        for offset in range(0, adjoints.size, LANES):
            store(adjoints, offset, 0.0)
        backward(exponents, shared, stages, end, table_adjoints[block], shared_adjoints, adjoints)
        for stage in range(count - 1, -1, -1):
            # A stage's slope goes into the step's result, and into the next stage's input.
            k = stage % STAGES_PER_STEP
            solution = stage * size + node_size
            weight = _STAGE_WEIGHTS[k] * step
            _add_scaled(slope, 0, adjoints, solution, weight, adjoints, result, rows)
            if k < STAGES_PER_STEP - 1:
                weight = _STAGE_TIMES[k + 1] * step
                _add_scaled(slope, 0, slope, 0, weight, adjoints, solution + size, rows)
            shared[_TIME] = (stage // STAGES_PER_STEP + _STAGE_TIMES[k]) * step
            backward(derivatives, shared, stages, stage * size, slope, shared_adjoints, adjoints)
            if k == 0:
                # Every stage of a step starts from the result of the step before.
                for later in range(STAGES_PER_STEP):
                    offset = solution + later * size
                    _add_scaled(adjoints, result, adjoints, result, 1.0, adjoints, offset, rows)
        node = block * node_size
        for offset in range(0, adjoints.size, size):
            _add_scaled(node_adjoints, node, node_adjoints, node, 1.0, adjoints, offset, node_rows)


@kernel
def invert(
    integrand: Formula, law: Floats, table: Floats, span: Ints, truncation: Truncation,
    work: Floats, terms: Floats,
) -> float:  # fmt: skip
    """Sum the integrand over the blocks of `span`, and cut that short where it has decayed.

    `law` holds the mixture, and last the return. The result is the density as a share of the
    integral of the modulus, which says how much has cancelled. Over a `WHOLE_SPAN`, the modulus is
    not summed, and the result has only the sign of the density.
    `work` has rows for the integrand, one for its squared modulus, and rows for the totals.
    """
    count = len(terms)
    size = table.shape[1] * LANES
    squared_modulus = count * LANES
    totals = (count + 1) * LANES
    tolerance, depth, extrapolates = truncation
    mass = 0.0
    previous = 0.0
    for row in range(count):
        store(work, totals + row * LANES, 0.0)
    for block in range(span[0], span[1]):
        forward(integrand, law, table, block * size, work)
        _add_scaled(work, totals, work, totals, 1.0, work, 0, count)
        if tolerance == 0:
            continue
        modulus = math.sqrt(LANES * total(load(work, squared_modulus)))
        mass += modulus
        judged = modulus * modulus / previous if extrapolates and modulus < previous else modulus
        previous = modulus
        if judged < tolerance * max(abs(total(load(work, totals))), depth * mass):
            span[1] = block + 1
            break
    for row in range(count):
        terms[row] = total(load(work, totals + row * LANES))
    return terms[DENSITY] / mass


@kernel
def forward_pass(
    integrand: Formula, mixture: Formula, update: Formula, first: int, long_run: Floats,
    update_shared: Floats, table: Floats, no_jump_table: Floats, spans: Ints,
    truncation: Truncation, laws: Floats, rows: Floats, filtered: Floats,
) -> int:  # fmt: skip
    """Filter from the return `first` to the end, or to one whose density lies too deep.

    Row t of `filtered` and of `laws` describes the state before period t. `rows` are the inputs of
    `update`, and any before `first` are complete. `no_jump_table` is empty if it is not needed.
    """
    count = filtered.shape[1]
    work = np.zeros((2 * count + 1, LANES))
    for t in range(first, len(laws)):
        if t > 0:
            forward(update, update_shared, rows, (t - 1) * rows.shape[1], filtered[t])
        forward(mixture, long_run, filtered, t * count, laws[t])
        if t == len(spans):
            break
        for term in range(count):
            rows[t, PRIOR * count + term] = filtered[t, term]
        terms = rows[t, GIVEN_RETURN * count : (GIVEN_RETURN + 1) * count]
        share = invert(integrand, laws[t], table, spans[t], truncation, work, terms)
        if not share > truncation.depth:
            return t
        if len(no_jump_table):
            terms = rows[t, NO_JUMP * count : (NO_JUMP + 1) * count]
            invert(integrand, laws[t], no_jump_table, spans[t], WHOLE_SPAN, work, terms)
    return len(spans)


@kernel
def adjoint_pass(
    integrand: Formula, mixture: Formula, update: Formula, long_run: Floats, update_shared: Floats,
    table: Floats, no_jump_table: Floats, spans: Ints, laws: Floats, rows: Floats,
    filtered: Floats, joint: bool, through_prior: bool,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    """The adjoints of `long_run`, `update_shared`, both tables, `rows` and the returns.

    They are of the `joint` log-likelihood, or of that of the returns. Unless `through_prior`, the
    state before a period does not act on its update directly, which smoothing needs.
    """
    count = filtered.shape[1]
    long_run_adjoints = np.zeros(count)
    shared_adjoints = np.zeros(len(update_shared))
    filtered_adjoints = np.zeros(filtered.shape)
    table_adjoints = np.zeros(table.shape)
    no_jump_adjoints = np.zeros(no_jump_table.shape)
    row_adjoints = np.zeros(rows.shape)
    integrand_adjoints = np.zeros((count + 1, LANES))
    law_lanes = np.zeros((laws.shape[1], LANES))
    law_adjoints = np.zeros(laws.shape[1])
    return_adjoints = np.zeros(len(spans))
    return_density = GIVEN_RETURN * count + DENSITY
    for t in range(len(spans) - 1, -1, -1):
        law = laws[t]
        if joint:
            filtered_adjoints[t + 1, DENSITY] += 1 / filtered[t + 1, DENSITY]
        else:
            row_adjoints[t, return_density] += 1 / rows[t, return_density]
        backward(
            update, update_shared, rows, t * rows.shape[1], filtered_adjoints[t + 1],
            shared_adjoints, row_adjoints,
        )  # fmt: skip

        for term in range(count):
            store(integrand_adjoints, term * LANES, row_adjoints[t, GIVEN_RETURN * count + term])
        _invert_adjoint(
            integrand, law, table, spans[t], integrand_adjoints, law_lanes, table_adjoints
        )
        if len(no_jump_table):
            for term in range(count):
                store(integrand_adjoints, term * LANES, row_adjoints[t, NO_JUMP * count + term])
            _invert_adjoint(
                integrand, law, no_jump_table, spans[t], integrand_adjoints, law_lanes,
                no_jump_adjoints,
            )  # fmt: skip

        for entry in range(len(law)):
            law_adjoints[entry] = total(load(law_lanes, entry * LANES))
            store(law_lanes, entry * LANES, 0.0)
        return_adjoints[t] = law_adjoints[-1]
        if through_prior:
            for term in range(count):
                filtered_adjoints[t, term] += row_adjoints[t, PRIOR * count + term]
        backward(
            mixture, long_run, filtered, t * count, law_adjoints, long_run_adjoints,
            filtered_adjoints,
        )  # fmt: skip
    # The first period starts from the long-run law.
    for term in range(count):
        long_run_adjoints[term] += filtered_adjoints[0, term]
    return (
        long_run_adjoints, shared_adjoints, table_adjoints, no_jump_adjoints, row_adjoints,
        return_adjoints,
    )  # fmt: skip


@inlined
def _invert_adjoint(
    integrand: Formula, law: Floats, table: Floats, span: Ints, integrand_adjoints: Floats,
    law_adjoints: Floats, table_adjoints: Floats,
) -> None:  # fmt: skip
    """Add the adjoints of `invert`'s law, lane by lane, and of its table."""
    size = table.shape[1] * LANES
    for block in range(span[0], span[1]):
        backward(
            integrand, law, table, block * size, integrand_adjoints, law_adjoints, table_adjoints
        )


@kernel
def invert_each(integrand: Formula, laws: Floats, table: Floats, spans: Ints, count: int) -> Floats:
    """The `count` terms of each period, from a law of its own and over the whole of its span."""
    work = np.zeros((2 * count + 1, LANES))
    terms = np.zeros((len(spans), count))
    for t in range(len(spans)):
        invert(integrand, laws[t], table, spans[t], WHOLE_SPAN, work, terms[t])
    return terms


@kernel
def match_moments(mixture: Formula, long_run: Floats, terms: Floats, laws: Floats) -> None:
    """Fill `laws` from `terms`, row by row."""
    for t in range(len(terms)):
        forward(mixture, long_run, terms, t * terms.shape[1], laws[t])
