"""The Poisson mixture of `_counts`, summed by Horner's rule for `LANES` starting states at a time.

Each step multiplies a table over the number of jumps k and the state j by the uniformised chain:

    new[k, j] = stay[j] old[k, j] + fall[j + 1] old[k, j + 1] + rise[j - m] old[k - 1, j - m].

The table's rows have a margin of one before them, and its columns a margin of m before and one
after, so that no edge needs a test.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._simd import LANES, aligned_table, fma, lane_max, load, mul, store
from jumpest._core._typing import Floats, Ints
from jumpest.filters.switching._quadrature import StateRule

# The rows of the result. Beside P they hold: its derivative along `rise_slope`, with `stay` held
# still; P times the states that jumps could not climb for the top; and P after one more step.
PROBABILITY, TANGENT, LOST, STEPPED = range(4)
# A sweep down the table takes this many steps at once, while its rows are in the nearest cache.
_STEPS_PER_SWEEP = 4
# The table's row for no jumps.
_FIRST_ROW = 1

# Constants go to other kernels as NumPy's types, since numba would compile again for each literal.
_Integer: TypeAlias = int | np.int64


class Moves(NamedTuple):
    """By column, the chance of each move in one step, and a derivative of that of a jump."""

    rise: Floats
    fall: Floats
    stay: Floats
    rise_slope: Floats


class _CellTable(NamedTuple):
    """Flat `cells` of `size` numbers. Only the columns `low[k]` to `high[k]` of row k are non-zero.

    A cell has one vector of probabilities, and may have a second for their `TANGENT`.
    """

    cells: Floats
    low: Ints
    high: Ints
    width: int
    size: int


class _Indices(NamedTuple):
    """The index arrays of `Counts`."""

    first: Ints
    offset: Ints
    min_count: Ints
    start: Ints


def uniformise(
    moves: Moves,
    m: int,
    rule: StateRule,
    weights: Floats,
    cutoff: float,
    final_cutoff: float,
    tangents: bool,
) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """The index arrays of `Counts`, and P as one row or, with `tangents`, the first of four.

    Cells below `cutoff` are dropped as the sum goes on, and those below `final_cutoff` at its end.
    """
    height = len(weights) + 3
    width = len(moves.rise)
    states = len(rule.states)

    def table(rows: int, size: int) -> _CellTable:
        cells = aligned_table(rows, width * size).ravel()
        return _CellTable(cells, np.full(rows, width), np.full(rows, -width), width, size)

    power = table(height, LANES * (2 if tangents else 1))
    lost = table(height if tangents else 0, LANES)
    # This is a first guess of the size.
    data = np.empty((STEPPED + 1 if tangents else 1, states * min(states, 100) * min(height, 48)))
    columns = rule.states + m
    first = np.zeros(states, np.int64)
    offset = np.zeros(states + 1, np.int64)
    min_count = np.zeros(states * (states + LANES), np.int64)
    start = np.zeros(len(min_count) + 1, np.int64)
    indices = _Indices(first, offset, min_count, start)
    # The lanes that are left over go to the lowest states, whose tables are the smallest.
    for end in range((states - 1) % LANES + 1, states + 1, LANES):
        base = max(end - LANES, 0)
        _sum_mixture(power, lost, moves, m, columns[base:end], weights, cutoff)
        _extend_indices(power, columns, base, end, final_cutoff, indices)
        needed = start[offset[end]]
        if needed > data.shape[1]:
            grown = np.empty((len(data), 2 * needed))
            grown[:, : data.shape[1]] = data
            data = grown
        _collect(power, lost, moves, m, rule, base, end, indices, data)
    return first, offset, min_count[: offset[-1]], start[: offset[-1] + 1], data


@kernel
def _sum_mixture(
    power: _CellTable,
    lost: _CellTable,
    moves: Moves,
    m: int,
    starts: Ints,
    weights: Floats,
    cutoff: float,
) -> None:
    """Fill the empty tables for a chain in each lane, which `starts` from some column."""
    # From the lowest states, no jump and one jump always stay, for the sake of their derivatives.
    first_trimmed = np.int64(_FIRST_ROW + 2 if starts[0] < m + LANES else _FIRST_ROW)
    overshoot = np.zeros((len(power.low), _STEPS_PER_SWEEP, LANES))
    reached_top = False
    rows: _Integer = np.int64(0)
    lost_rows = rows
    for left in range(len(weights), 0, -_STEPS_PER_SWEEP):
        part = weights[max(left - _STEPS_PER_SWEEP, 0) : left]
        reached_top |= _sweep(power, rows, moves, m, starts, part, overshoot, np.False_)
        if reached_top and len(lost.low) > 0:
            lost_rows = max(lost_rows, rows)
            _sweep(lost, lost_rows, moves, m, starts, part, overshoot, np.True_)
            lost_rows = _trim(lost, first_trimmed, lost_rows + len(part), cutoff)
        rows = _trim(power, first_trimmed, rows + len(part), cutoff)


@kernel
def _sweep(
    table: _CellTable,
    rows: _Integer,
    moves: Moves,
    m: int,
    starts: Ints,
    weights: Floats,
    overshoot: Floats,
    is_lost: np.bool_,
) -> bool:
    """Take a step for each of the `weights`, last first. Return whether the top stopped a jump.

    No row beyond `rows` is in use. The steps follow one another down the table, a row apart, so
    each works in place. The table of P gains each weight at its starting states, and writes to
    `overshoot[k, step]` how far jumps would have gone beyond the top. The table of `LOST` moves
    that into its top state.

    The body is in one piece because numba would count references at every call of a part.
    """
    cells, low, high, width, size = table
    rise, fall, stay, rise_slope = moves
    top = width - 2
    back = (width + m) * size
    steps = len(weights)
    reached_top = False
    for front in range(rows + 1, _FIRST_ROW - steps, -1):
        for step in range(max(_FIRST_ROW - front, 0), steps):
            k = front + step
            below_low = low[np.uintp(k - 1)]
            below_high = high[np.uintp(k - 1)]
            left = max(min(low[np.uintp(k)] - 1, min(below_low + m, top)), m)
            right = min(max(high[np.uintp(k)], below_high + m), top)
            if left <= right:
                low[np.uintp(k)] = left
                high[np.uintp(k)] = right
                here = (k * width + left) * size
                old = load(cells, here)
                if size == LANES:
                    for j in range(left, right + 1):
                        new = mul(rise[np.uintp(j - m)], load(cells, here - back))
                        new = fma(stay[np.uintp(j)], old, new)
                        old = load(cells, here + LANES)
                        store(cells, here, fma(fall[np.uintp(j + 1)], old, new))
                        here += LANES
                else:
                    old_tangent = load(cells, here + LANES)
                    for j in range(left, right + 1):
                        rises = rise[np.uintp(j - m)]
                        stays = stay[np.uintp(j)]
                        falls = fall[np.uintp(j + 1)]
                        source = load(cells, here - back)
                        new = fma(stays, old, mul(rises, source))
                        tangent = mul(rise_slope[np.uintp(j - m)], source)
                        tangent = fma(rises, load(cells, here - back + LANES), tangent)
                        tangent = fma(stays, old_tangent, tangent)
                        old = load(cells, here + 2 * LANES)
                        old_tangent = load(cells, here + 3 * LANES)
                        store(cells, here, fma(falls, old, new))
                        store(cells, here + LANES, fma(falls, old_tangent, tangent))
                        here += 2 * LANES

            # Jumps from the last m states all end in the top one.
            here = (k * width + top) * size
            place = (k * _STEPS_PER_SWEEP + step) * LANES
            for j in range(max(top - m + 1, below_low), below_high + 1):
                reached_top = True
                below = ((k - 1) * width + j) * size
                rises = rise[np.uintp(j)]
                source = load(cells, below)
                store(cells, here, fma(rises, source, load(cells, here)))
                if size > LANES:
                    tangent = fma(rises, load(cells, below + LANES), load(cells, here + LANES))
                    store(cells, here + LANES, fma(rise_slope[np.uintp(j)], source, tangent))
                    beyond = fma(rises * (j + m - top), source, load(overshoot, place))
                    store(overshoot, place, beyond)

            if is_lost:
                beyond = load(overshoot, place)
                if lane_max(beyond) > 0.0:
                    store(cells, here, fma(1.0, beyond, load(cells, here)))
                    store(overshoot, place, 0.0)
                    low[k] = min(low[k], top)
                    high[k] = top
            elif k == _FIRST_ROW:
                low[k] = min(low[k], starts[0])
                high[k] = max(high[k], starts[-1])
                for lane in range(len(starts)):
                    cells[(k * width + starts[lane]) * size + lane] += weights[-1 - step]
    return reached_top


@kernel
def _trim(table: _CellTable, begin: _Integer, end: _Integer, floor: float) -> _Integer:
    """Zero the cells below `floor` at both ends of the rows `begin` to `end`.

    Return the last row that may still be in use.
    """
    cells, low, high, width, size = table
    rows = min(begin - 1, end)
    for k in range(begin, end + 1):
        left = low[np.uintp(k)]
        right = high[np.uintp(k)]
        while left <= right and lane_max(load(cells, (k * width + left) * size)) < floor:
            store(cells, (k * width + left) * size, 0.0)
            store(cells, (k * width + left + 1) * size - LANES, 0.0)
            left += 1
        while left <= right and lane_max(load(cells, (k * width + right) * size)) < floor:
            store(cells, (k * width + right) * size, 0.0)
            store(cells, (k * width + right + 1) * size - LANES, 0.0)
            right -= 1
        if left <= right:
            rows = k
        else:
            left = width
            right = -width
        low[np.uintp(k)] = left
        high[np.uintp(k)] = right
    return rows


@kernel
def _extend_indices(
    power: _CellTable, columns: Ints, base: int, end: int, cutoff: float, indices: _Indices
) -> None:
    """Extend `indices` by the cells above `cutoff`, for the starting states `base` to `end`."""
    cells, low, high, width, size = power
    first, offset, min_count, start = indices
    min_row = np.full(width, len(low))
    max_row = np.full(width, -1)
    for k in range(len(low)):
        for j in range(low[k], high[k] + 1):
            min_row[j] = min(min_row[j], k)
            max_row[j] = k
    lowest = np.zeros((LANES, width + LANES), np.int64)
    length = np.zeros((LANES, width + LANES), np.int64)
    for column, j in enumerate(columns):
        for lane in range(end - base):
            below = min_row[j]
            above = max_row[j]
            while below <= above and cells[np.uintp((below * width + j) * size + lane)] <= cutoff:
                below += 1
            while below <= above and cells[np.uintp((above * width + j) * size + lane)] <= cutoff:
                above -= 1
            if below <= above:
                lowest[lane, column] = below - _FIRST_ROW
                # One more count stays: its derivative is not zero where its probability is.
                length[lane, column] = min(above + 1, max_row[j]) + 1 - below
    for lane in range(end - base):
        row = base + lane
        left = width
        right = -1
        for column in range(len(columns)):
            if length[lane, column] > 0:
                left = min(left, column)
                right = column
        first[row] = left // LANES * LANES
        offset[row + 1] = offset[row] + (right + LANES) // LANES * LANES - first[row]
        for e in range(offset[row], offset[row + 1]):
            column = e - offset[row] + first[row]
            min_count[e] = lowest[lane, column]
            start[e + 1] = start[e] + length[lane, column]


@kernel
def _collect(
    power: _CellTable,
    lost: _CellTable,
    moves: Moves,
    m: int,
    rule: StateRule,
    base: int,
    end: int,
    indices: _Indices,
    data: Floats,
) -> None:
    """Move the results for the starting states `base` to `end` into `data`, and empty the tables.

    What a state lost to the cutoff is shared out over the rest, so that no bias builds up.
    """
    values = np.int64(0)
    factors = np.ones(LANES)
    _extract(power, values, m, rule, base, end, indices, factors, data[PROBABILITY])
    for row in range(base, end):
        first = indices.start[indices.offset[row]]
        probability = data[PROBABILITY, first : indices.start[indices.offset[row + 1]]]
        factor = 1.0 / probability.sum()
        factors[row - base] = factor
        for cell in range(len(probability)):
            probability[cell] *= factor
    if power.size > LANES:
        _extract(power, values + LANES, m, rule, base, end, indices, factors, data[TANGENT])
        _extract(lost, values, m, rule, base, end, indices, factors, data[LOST])
        rows = len(power.low) - 2
        unused = np.zeros((len(power.low), _STEPS_PER_SWEEP, LANES))
        _sweep(power, rows, moves, m, rule.states[base:end] + m, np.zeros(1), unused, np.False_)
        _extract(power, values, m, rule, base, end, indices, factors, data[STEPPED])
    _empty(power)
    _empty(lost)


@kernel
def _extract(
    table: _CellTable,
    part: _Integer,
    m: int,
    rule: StateRule,
    base: int,
    end: int,
    indices: _Indices,
    factors: Floats,
    target: Floats,
) -> None:
    """Copy the vector at `part` of each cell to `target`, times its weight and lane's factor."""
    cells, _, _, width, size = table
    first, offset, min_count, start = indices
    stride = width * size
    # The lanes of a column share their cache lines, so they are read together.
    for column, j in enumerate(rule.states):
        for row in range(base, end):
            e = offset[row] + column - first[row]
            if offset[row] <= e < offset[row + 1]:
                factor = factors[row - base] * rule.weights[column]
                place = (min_count[e] + _FIRST_ROW) * stride + (j + m) * size + part + row - base
                for position in range(np.uintp(start[e]), np.uintp(start[e + 1])):
                    target[position] = factor * cells[np.uintp(place)]
                    place += stride


@kernel
def _empty(table: _CellTable) -> None:
    cells, low, high, width, size = table
    for k in range(len(low)):
        for place in range((k * width + low[k]) * size, (k * width + high[k] + 1) * size, LANES):
            store(cells, place, 0.0)
        low[k] = width
        high[k] = -width
