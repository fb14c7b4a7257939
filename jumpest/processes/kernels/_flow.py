"""exp(M u) x for many values of u, with no eigenvalues.

Write u in base 256, in units of a short step. A table holds the exponential for each
digit in each place, and a Taylor polynomial covers what is left of a step. Repeated
and complex roots need no care. The tables are built as exp(M u) - I, which keeps a
slow mode accurate beside one that is a billion times faster.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._jit import inlined, kernel
from jumpest._core._simd import LANES, fma, load, mul, store
from jumpest._core._typing import Floats

# The base in which a time is written, and so the number of matrices for each place.
_BASE = 256
# With a step of 1/64 of the fastest time scale, six terms leave an error of 2e-14.
_TERMS = 6


class Flow(NamedTuple):
    """The tables. Each matrix is stored by columns, which are padded to `width`."""

    digits: Floats
    taylor: Floats
    steps_per_unit: float
    size: int
    width: int


def tabulate(matrix: Floats, speed: float, longest: float) -> Flow:
    """Tables for u up to `longest`. `speed` bounds the rate at which `matrix` moves a state."""
    if not 1e-100 < speed * longest < 1e100:
        raise ParameterError(
            f"A rate of {speed:g} is out of all proportion to a time of {longest:g}."
        )
    # A power of two splits u into digits with no rounding. A step need not outlast every u.
    steps_per_unit = 2.0 ** math.ceil(math.log2(64 * max(speed, 1 / longest)))
    places = max(2, int(math.log(longest * steps_per_unit * 1.001, _BASE)) + 1)
    size = len(matrix)
    width = -(-size // LANES) * LANES
    tables = _tables(np.ascontiguousarray(matrix.T) / steps_per_unit, places, width)
    return Flow(*tables, steps_per_unit, size, width)


@kernel
def _tables(step: Floats, places: int, width: int) -> tuple[Floats, Floats]:
    size = len(step)
    taylor = np.zeros((_TERMS, size, width))
    digits = np.zeros((places, _BASE, size, width))
    for row in range(size):
        taylor[0, row, row] = 1.0
    unit = np.zeros((size, size))
    change = np.zeros((size, size))
    product = np.zeros((size, size))
    for term in range(1, _TERMS):
        for row in range(size):
            for column in range(size):
                for inner in range(size):
                    taylor[term, row, column] += (
                        taylor[term - 1, row, inner] * step[inner, column] / term
                    )
                change[row, column] += taylor[term, row, column]
    for place in range(places):
        unit, change = change, unit
        change.fill(0.0)
        for digit in range(_BASE):
            for row in range(size):
                for column in range(size):
                    digits[place, digit, row, column] = change[row, column] + (row == column)
                    value = change[row, column] + unit[row, column]
                    for inner in range(size):
                        value += change[row, inner] * unit[inner, column]
                    # Subnormal numbers are slow.
                    product[row, column] = 0.0 if abs(value) < 1e-250 else value
            change, product = product, change
    return digits.ravel(), taylor.ravel()


@inlined
def _multiply(
    digits: Floats, entry: int, size: int, width: int, work: Floats, source: int, target: int
) -> None:
    for block in range(0, width, LANES):
        index = entry * size * width + block
        result = mul(load(digits, index), work[np.uint64(source)])
        for column in range(1, size):
            result = fma(
                load(digits, index + column * width), work[np.uint64(source + column)], result
            )
        store(work, target + block, result)


@inlined
def advance(
    digits: Floats, taylor: Floats, size: int, width: int, steps: float, work: Floats
) -> None:
    """Move the state in ``work[:size]`` on by `steps`. `work` has room for three widths."""
    high = np.floor(steps / _BASE**2)
    low = int(steps - high * _BASE**2)
    rest = steps - np.floor(steps)
    for block in range(0, width, LANES):
        result = mul(0.0, 0.0)
        for column in range(size):
            index = column * width + block
            entries = load(taylor, (_TERMS - 1) * size * width + index)
            for term in range(_TERMS - 2, -1, -1):
                entries = fma(entries, rest, load(taylor, term * size * width + index))
            result = fma(entries, work[np.uint64(column)], result)
        store(work, width + block, result)
    _multiply(digits, low & (_BASE - 1), size, width, work, width, 2 * width)
    _multiply(digits, _BASE + (low >> 8), size, width, work, 2 * width, 0)
    place = 2
    while high > 0:
        higher = np.floor(high / _BASE)
        _multiply(digits, place * _BASE + int(high - higher * _BASE), size, width, work, 0, width)
        for block in range(0, width, LANES):
            store(work, block, load(work, width + block))
        high = higher
        place = place + 1


@kernel
def _propagate(flow: Flow, states: Floats, times: Floats) -> Floats:
    digits, taylor, steps_per_unit, size, width = flow
    result = np.empty((len(times), size))
    work = np.zeros(3 * width)
    for index in range(len(times)):
        for row in range(size):
            work[row] = states[index, row]
        advance(digits, taylor, size, width, times[index] * steps_per_unit, work)
        for row in range(size):
            result[index, row] = work[row]
    return result


def propagate(matrix: Floats, speed: float, states: Floats, times: Floats) -> Floats:
    """exp(`matrix` u) x for each u in `times`, and x in `states`: one state, or one for each."""
    flow = tabulate(matrix, speed, max(float(times.max(initial=0.0)), 1 / speed))
    each = np.array(np.broadcast_to(states, (len(times), len(matrix))), dtype=float, order="C")
    return _propagate(flow, each, np.array(times, dtype=float))
