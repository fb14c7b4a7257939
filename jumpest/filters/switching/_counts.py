"""The joint law of the next state and the number of jumps in one period.

P[i, j, k] is the probability that a chain which starts in state i ends the period in
state j after exactly k jumps. Uniformisation writes it as a Poisson mixture of the
powers of one stochastic matrix. Every term is positive, so tiny probabilities keep
their relative accuracy, which an outlier needs. No cap on k is fixed in advance: a
cell is dropped once it cannot add `cutoff` to any probability.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from jumpest._core._jit import kernel
from jumpest._core._simd import LANES, aligned_table, fma, lane_max, load, mul, store
from jumpest._core._typing import Floats, Ints
from jumpest.filters.core._hamilton import Band, padded
from jumpest.processes.chains._chain import Chain

# The row of `_uniformise`'s data that holds the derivative by the logarithm of time.
_BY_TIME = 3
# The two-term scheme sums its Poisson mixture until less than this, a rounding error, remains.
_ROUNDING_CUTOFF = 1e-17


class Counts(NamedTuple):
    """P, stored by entry (i, j) of `band`.

    Entry e holds the counts from `min_count[e]` upward in `probability[start[e]:start[e + 1]]`.
    """

    band: Band
    min_count: Ints
    start: Ints
    probability: Floats

    def cells(self) -> tuple[Ints, Ints]:
        """The entry and the number of jumps of each probability."""
        entry = np.repeat(np.arange(len(self.min_count)), np.diff(self.start))
        return entry, np.arange(len(entry)) - self.start[entry] + self.min_count[entry]


# It maps a derivative by `Counts.probability` to one by the chain's parameters.
Pullback = Callable[[Floats], Floats]


def any_number_of_jumps(
    baseline: float,
    excitation: float,
    decay: float,
    m: int,
    n: int,
    cutoff: float,
    tangents: bool,
    slack: float = 1.0,
) -> tuple[Counts, Pullback]:
    """P for the chain that falls one state at a time. Rates are per period.

    With `tangents`, the function returned maps a derivative with respect to
    `Counts.probability` to one with respect to baseline, excitation and decay. Cells are
    dropped at every step of the sum, and once more at its end, below `slack` times `cutoff`.
    """
    # A rate of at least one keeps the derivatives right where there are no jumps at all.
    rate = max(baseline + n * (excitation / m + decay), 1.0)
    states = np.arange(n + 1)
    up = np.zeros(n + m + 2)
    down = np.zeros(n + m + 2)
    up[m:-1] = (baseline + states * excitation / m) / rate
    down[m:-1] = decay * states / rate
    weights = _poisson_weights(rate, cutoff)
    power = aligned_table(len(weights) + 3, len(up) * LANES * (3 if tangents else 1))
    # This is a first guess of the size, which `_uniformise` enlarges if it must.
    data = np.empty((4 if tangents else 1, (n + 1) * min(n + 1, 100) * min(len(power), 48)))
    first, offset, min_count, start, data = _uniformise(
        power.ravel(), data, up, down, m, rate, weights, cutoff, slack * cutoff, tangents
    )

    def pullback(adjoint: Floats) -> Floats:
        by_baseline, by_excitation, by_time = (row[: len(adjoint)] @ adjoint for row in data[1:])
        # Scaling all three rates is the same as scaling time.
        by_decay = (by_time - baseline * by_baseline - excitation * by_excitation) / decay
        return np.array([by_baseline, by_excitation, by_decay])

    return Counts(Band(first, offset), min_count, start, data[0, : start[-1]]), pullback


def at_most_one_jump(chain: Chain, period: float) -> tuple[Counts, Pullback]:
    """P with k = 1 standing for "one jump or more".

    The function returned maps a derivative with respect to `Counts.probability` to one
    with respect to the chain's baseline, excitation and decay.
    """
    size = chain.n + 1
    width = padded(chain.n + 1)
    jump_rates = chain.intensity * period
    fall_rates = chain.down_rate * period
    jump_target = chain.jump_target
    down_target = chain.down_target
    rate = max(float((jump_rates + fall_rates).max()), 1.0)
    weights = _poisson_weights(rate, _ROUNDING_CUTOFF)
    probability = _uniformise_two_terms(
        jump_rates / rate, fall_rates / rate, jump_target, down_target, weights, width
    )

    def pullback(adjoint: Floats) -> Floats:
        # Both parts of P are blocks of the exponential of one matrix.
        generator, jumps = chain.matrices()
        block = period * np.block([[generator - jumps, jumps], [0 * jumps, generator]])
        by_exponential = np.zeros_like(block)
        by_count = adjoint.reshape(size, width, 2)[:, :size].transpose(0, 2, 1)
        by_exponential[:size] = by_count.reshape(size, 2 * size)
        by_block = period * linalg.expm_frechet(block.T, by_exponential, compute_expm=False)
        states = np.arange(size)
        by_generator = by_block[:size, :size] + by_block[size:, size:]
        by_jumps = by_block[:size, size:] + by_block[size:, size:]
        by_jump_rates = by_jumps[states, jump_target] - by_generator.diagonal()
        by_fall_rates = by_generator[states, down_target] - by_generator.diagonal()
        jump_slopes, fall_slopes = chain.slopes()
        return jump_slopes @ by_jump_rates + fall_slopes @ by_fall_rates

    band = Band(np.zeros(size, dtype=np.int64), np.arange(size + 1) * width)
    entries = np.arange(size * width + 1)
    return Counts(band, 0 * entries[1:], 2 * entries, probability.ravel()), pullback


@kernel
def _uniformise_two_terms(
    jump_probability: Floats,
    fall_probability: Floats,
    jump_target: Ints,
    down_target: Ints,
    weights: Floats,
    width: int,
) -> Floats:
    """P as (start, end, 2) by Horner's rule, each step conditioning on the first move."""
    old = np.zeros((len(jump_probability), width, 2))
    new = np.zeros((len(jump_probability), width, 2))
    for weight in weights[::-1]:
        for i in range(len(jump_probability)):
            stay = 1.0 - jump_probability[i] - fall_probability[i]
            row = new[i]
            same = old[i]
            after_fall = old[down_target[i]]
            after_jump = old[jump_target[i]]
            for j in range(width):
                row[j, 0] = stay * same[j, 0] + fall_probability[i] * after_fall[j, 0]
                row[j, 1] = (
                    stay * same[j, 1]
                    + fall_probability[i] * after_fall[j, 1]
                    + jump_probability[i] * (after_jump[j, 0] + after_jump[j, 1])
                )
            row[i, 0] += weight
        old, new = new, old
    return old


def _poisson_weights(rate: float, cutoff: float) -> Floats:
    """Poisson probabilities from zero on, until less than `cutoff` remains."""
    log_inverse = -math.log(cutoff)
    steps = np.arange(int(rate + math.sqrt(2 * rate * log_inverse) + log_inverse))
    weights = np.exp(steps * math.log(rate) - rate - special.gammaln(steps + 1))
    return weights[np.cumsum(weights[::-1])[::-1] > cutoff]


@kernel
def _uniformise(
    power: Floats,
    data: Floats,
    up: Floats,
    down: Floats,
    m: int,
    rate: float,
    weights: Floats,
    cutoff: float,
    final_cutoff: float,
    tangents: bool,
) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """Sum the Poisson mixture by Horner's rule, for `LANES` starting states at a time.

    A cell (k, j) of `power` is one vector, or with `tangents` three: the probability and
    its derivatives by baseline and excitation. Only the columns `low[k]` to `high[k]` of
    row k are non-zero. Rows have a margin of one before them, and columns of m, which
    `up` and `down` share, so that no edge needs a test.

    `data` is replaced if it is too short. Its rows are the probabilities and, with `tangents`,
    their derivatives by baseline, by excitation and by the logarithm of time.
    """
    height = len(weights) + 3
    width = len(up)
    states = width - m - 1
    cell = LANES * (3 if tangents else 1)
    low = np.full(height, width)
    high = np.full(height, -width)

    columns = (states + LANES - 1) // LANES * LANES
    first = np.zeros(states, np.int64)
    offset = np.zeros(states + 1, np.int64)
    min_count = np.zeros(states * columns, np.int64)
    start = np.zeros(states * columns + 1, np.int64)

    for base in range(0, states, LANES):
        lanes = min(LANES, states - base)
        for step in range(len(weights)):
            _apply_transition(power, low, high, step + 1, up, down, m, rate, tangents)
            # No jump and one jump always stay, for the sake of their derivatives.
            _trim(power, low, high, 3, step + 1, cutoff, width, cell)
            low[1] = min(low[1], base + m)
            high[1] = max(high[1], base + m + lanes - 1)
            for lane in range(lanes):
                power[(width + base + m + lane) * cell + lane] += weights[-1 - step]

        min_row = np.full(width + LANES, height)
        max_row = np.full(width + LANES, -1)
        for k in range(height):
            for j in range(low[k], high[k] + 1):
                min_row[j] = min(min_row[j], k)
                max_row[j] = k
        used = start[offset[base]]
        needed = used + lanes * np.maximum(max_row - min_row + 1, 0).sum()
        if needed > data.shape[1]:
            grown = np.empty((len(data), 2 * needed))
            for c in range(len(data)):
                for position in range(used):
                    grown[c, position] = data[c, position]
            data = grown
        rows = np.arange(base, base + lanes)
        _extend_indices(
            power,
            min_row,
            max_row,
            rows,
            m,
            width,
            cell,
            final_cutoff,
            first,
            offset,
            min_count,
            start,
        )
        _extract(
            power, rows, m, width, cell, first, offset, min_count, start, data[: cell // LANES]
        )
        if tangents:
            # The derivative by time is the generator applied once more.
            _apply_transition(power, low, high, height - 1, up, down, m, rate, tangents)
            _extract(power, rows, m, width, cell, first, offset, min_count, start, data[_BY_TIME:])
        for row in rows:
            _normalise(data, start[offset[row]], start[offset[row + 1]], rate)
        _trim(power, low, high, 1, height - 1, np.inf, width, cell)
    return first, offset, min_count[: offset[-1]], start[: offset[-1] + 1], data


@kernel
def _apply_transition(
    power: Floats,
    low: Ints,
    high: Ints,
    rows: int,
    up: Floats,
    down: Floats,
    m: int,
    rate: float,
    tangents: bool,
) -> None:
    """Multiply by the uniformised chain in place: rows downward, columns upward."""
    width = len(up)
    top = width - 2
    cell = LANES * (3 if tangents else 1)
    unit = 1.0 / rate
    per_state = unit / m
    for k in range(rows, 0, -1):
        begin = max(min(low[k] - 1, min(low[k - 1] + m, top)), m)
        end = min(max(high[k], high[k - 1] + m), top)
        if begin > end:
            continue
        for j in range(begin, end + 1):
            here = (k * width + j) * cell
            below = here - (width + m) * cell
            stay = 1.0 - up[np.uintp(j)] - down[np.uintp(j)]
            fall = down[np.uintp(j + 1)]
            rise = up[np.uintp(j - m)]
            old = load(power, here)
            source = load(power, below)
            store(
                power, here, fma(stay, old, fma(fall, load(power, here + cell), mul(rise, source)))
            )
            if tangents:
                by_baseline = fma(unit, source, mul(-unit, old))
                by_excitation = fma(per_state * (j - 2 * m), source, mul(per_state * (m - j), old))
                for part, tangent in ((LANES, by_baseline), (2 * LANES, by_excitation)):
                    tangent = fma(rise, load(power, below + part), tangent)
                    tangent = fma(fall, load(power, here + cell + part), tangent)
                    store(power, here + part, fma(stay, load(power, here + part), tangent))
        # Jumps from the last m states all end in the top one.
        here = (k * width + top) * cell
        for j in range(max(top - m + 1, low[k - 1]), high[k - 1] + 1):
            below = ((k - 1) * width + j) * cell
            source = load(power, below)
            store(power, here, fma(up[j], source, load(power, here)))
            if tangents:
                for part, slope in ((LANES, unit), (2 * LANES, per_state * (j - m))):
                    tangent = fma(up[j], load(power, below + part), load(power, here + part))
                    store(power, here + part, fma(slope, source, tangent))
        low[k] = begin
        high[k] = end


@kernel
def _trim(
    power: Floats, low: Ints, high: Ints, begin: int, end: int, floor: float, width: int, cell: int
) -> None:
    """Zero the cells below `floor` at both ends of the rows `begin` to `end`."""
    for k in range(begin, end + 1):
        left = low[k]
        right = high[k]
        while left <= right and lane_max(load(power, (k * width + left) * cell)) < floor:
            for part in range(0, cell, LANES):
                store(power, (k * width + left) * cell + part, 0.0)
            left += 1
        while left <= right and lane_max(load(power, (k * width + right) * cell)) < floor:
            for part in range(0, cell, LANES):
                store(power, (k * width + right) * cell + part, 0.0)
            right -= 1
        if left <= right:
            low[k] = left
            high[k] = right
        else:
            low[k] = width
            high[k] = -width


@kernel
def _extend_indices(
    power: Floats,
    min_row: Ints,
    max_row: Ints,
    rows: Ints,
    m: int,
    width: int,
    cell: int,
    cutoff: float,
    first: Ints,
    offset: Ints,
    min_count: Ints,
    start: Ints,
) -> None:
    """Extend the index arrays of `Counts` by the cells of `rows` that exceed `cutoff`."""
    for lane in range(len(rows)):
        begin = np.zeros(len(min_row), np.int64)
        end = np.zeros(len(min_row), np.int64)
        row = rows[lane]
        left = width
        right = -1
        for j in range(m, width - 1):
            low_count = min_row[j]
            high_count = max_row[j]
            while (
                low_count <= high_count and power[(low_count * width + j) * cell + lane] <= cutoff
            ):
                low_count += 1
            while (
                low_count <= high_count and power[(high_count * width + j) * cell + lane] <= cutoff
            ):
                high_count -= 1
            if low_count <= high_count:
                # One more count stays: its derivative is not zero where its probability is.
                begin[j] = low_count
                end[j] = min(high_count + 1, max_row[j]) + 1
                left = min(left, j - m)
                right = j - m
        first[row] = left // LANES * LANES
        offset[row + 1] = offset[row] + (right + LANES) // LANES * LANES - first[row]
        for e in range(offset[row], offset[row + 1]):
            j = e - offset[row] + first[row] + m
            min_count[e] = max(begin[j] - 1, 0)
            start[e + 1] = start[e] + end[j] - begin[j]


@kernel
def _extract(
    power: Floats,
    rows: Ints,
    m: int,
    width: int,
    cell: int,
    first: Ints,
    offset: Ints,
    min_count: Ints,
    start: Ints,
    data: Floats,
) -> None:
    """Copy the cells of `rows` into `data`, one vector of each cell to each of its rows."""
    for lane in range(len(rows)):
        row = rows[lane]
        for e in range(offset[row], offset[row + 1]):
            corner = ((min_count[e] + 1) * width + e - offset[row] + first[row] + m) * cell + lane
            for c in range(len(data)):
                target = data[c, start[e] : start[e + 1]]
                for k in range(len(target)):
                    target[k] = power[np.uintp(corner + k * width * cell + c * LANES)]


@kernel
def _normalise(data: Floats, begin: int, end: int, rate: float) -> None:
    """Share out what one starting state lost to the cutoff, so that no bias builds up."""
    probability = data[0, begin:end]
    mass = probability.sum()
    for c in range(len(data) - 1, -1, -1):
        values = data[c, begin:end]
        drift = values.sum() / mass if c > 0 else 0.0
        factor = (rate if c == _BY_TIME else 1.0) / mass
        for position in range(len(values)):
            values[position] = factor * (values[position] - drift * probability[position])
