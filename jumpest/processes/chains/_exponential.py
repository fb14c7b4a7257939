"""exp(tA) applied to a vector, for many tilted generators A of one chain.

A is banded and stiff, and a dense exponential of a few hundred states for each of a
few hundred frequencies takes seconds. So the vector is stepped through time with a
subdiagonal Pade approximant, which damps the stiff modes and needs only banded solves.
The number of steps doubles until the answer stops changing.
"""

from math import comb, factorial
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg

from jumpest._core._jit import inlined, kernel
from jumpest._core._simd import LANES, divide, fma, in_blocks, load, mul, out_of_blocks, store
from jumpest._core._typing import Complexes, Flags, Floats, Ints
from jumpest.processes.chains._chain import Chain

# The degree of the approximant's denominator.
_DEGREE = 6
# Two numbers of steps agree if they differ by less than this for each step.
_TOLERANCE = 1e-12
# Beyond this many steps, a dense exponential is used.
_MAX_STEPS = 1024
# A vector below this is left as it is.
_NEGLIGIBLE = 1e-20


def _roots(degree: int, sign: float) -> Complexes:
    order = 2 * _DEGREE - 1
    terms = [comb(degree, j) * factorial(order - j) * sign**j for j in range(degree, -1, -1)]
    return np.roots(terms).astype(complex)


# The roots of the approximant's numerator and denominator.
_ZEROS = _roots(_DEGREE - 1, 1.0)
_POLES = _roots(_DEGREE, -1.0)


def exponential_action(
    chain: Chain,
    jump_factor: Complexes,
    diagonal_terms: Complexes,
    time: float,
    start: Complexes | None = None,
) -> Complexes:
    """exp(time * A) times `start`, or times ones, as (states, frequencies).

    A is the chain's generator with its jump rates multiplied by `jump_factor` (frequencies,),
    plus the diagonal `diagonal_terms` (frequencies, states).
    """
    generators = _Generators(chain, jump_factor, diagonal_terms)
    vectors = in_blocks(np.ones(diagonal_terms.T.shape, complex) if start is None else start + 0j)
    generators.advance(vectors, time, True)
    return out_of_blocks(vectors)[:, : len(diagonal_terms)]


def mean_exponential_action(
    chain: Chain,
    jump_factor: Complexes,
    diagonal_terms: Complexes,
    lengths: Floats,
    law: Floats,
    check_convergence: bool,
) -> Complexes:
    """`law` times that after each of successive `lengths` of time, as (lengths, frequencies).

    If not `check_convergence`, the first number of steps stands.
    """
    generators = _Generators(chain, jump_factor, diagonal_terms)
    vectors = in_blocks(np.ones(diagonal_terms.T.shape, complex))
    result = np.empty((len(vectors), len(lengths), 2 * LANES))
    for index, length in enumerate(lengths):
        generators.advance(vectors, length, check_convergence)
        result[:, index] = law @ vectors.reshape(len(vectors), len(law), 2 * LANES)
    return out_of_blocks(result.reshape(len(result), 2 * len(lengths), LANES))[
        :, : len(diagonal_terms)
    ]


class _Generators:
    """The matrices A, as bands: entry (i, j) is in place `lower` + j - i of row i."""

    def __init__(self, chain: Chain, jump_factor: Complexes, diagonal_terms: Complexes) -> None:
        self.chain = chain
        self.jump_factor = jump_factor + 0j
        self.diagonal_terms = diagonal_terms
        self.intensity = chain.intensity
        self.down_rate = chain.down_rate
        self.down_target = chain.down_target
        self.blocks = in_blocks(np.vstack([diagonal_terms.T, self.jump_factor]))
        # A bound on the rate at which a vector can grow.
        growth = (diagonal_terms.real + np.outer(np.abs(jump_factor) - 1, self.intensity)).max(
            axis=1, initial=0.0
        )
        self.growth = in_blocks(growth[None] + 0j)[:, 0].max(axis=1)

    def advance(self, vectors: Floats, time: float, check_convergence: bool) -> None:
        """Multiply `vectors`, which are in blocks, by exp(time * A)."""
        unconverged = _apply_pade(
            self.intensity, self.down_rate, self.down_target, self.chain.m, self.blocks,
            self.growth, float(time), check_convergence, vectors, _ZEROS, _POLES,
        )  # fmt: skip
        for block in np.flatnonzero(unconverged).tolist():
            generator, jumps = self.chain.matrices()
            for row in range(block * LANES, min((block + 1) * LANES, len(self.diagonal_terms))):
                tilted = (
                    generator
                    + (self.jump_factor[row] - 1) * jumps
                    + np.diag(self.diagonal_terms[row])
                )
                parts = vectors[block, :, row % LANES]
                parts[:] = (linalg.expm(time * tilted) @ parts.copy().view(complex)).view(float)


# In the kernels, a complex number in each lane is a pair of vectors. An index counts such pairs.
_Pair: TypeAlias = Any


@inlined
def _get(array: Floats, index: int) -> _Pair:
    return load(array, 2 * LANES * index), load(array, 2 * LANES * index + LANES)


@inlined
def _put(array: Floats, index: int, value: _Pair) -> None:
    store(array, 2 * LANES * index, value[0])
    store(array, 2 * LANES * index + LANES, value[1])


@inlined
def _product(a: _Pair, b: _Pair, plus: _Pair) -> _Pair:
    """a b + `plus`. Any of them may be a pair of scalars."""
    real = fma(a[0], b[0], fma(mul(-1.0, a[1]), b[1], plus[0]))
    return real, fma(a[0], b[1], fma(a[1], b[0], plus[1]))


@kernel
def _apply_pade(
    rise: Floats, fall: Floats, target: Ints, m: int, blocks: Floats, growth: Floats, time: float,
    check_convergence: bool, vectors: Floats, zeros: Complexes, poles: Complexes,
) -> Flags:  # fmt: skip
    """Multiply each block of `vectors` by exp(time A), or flag it and leave it as it was."""
    size = len(rise)
    lower = 1
    for i in range(size):
        lower = max(lower, i - target[i])
    band = np.zeros((size, lower + m + 1, 2, LANES))
    factored = np.zeros((size, lower + m + 1, 2, LANES))
    unconverged = np.zeros(len(blocks), np.bool_)
    work = np.zeros((3, 2 * size * LANES))
    previous = work[0]
    current = work[1]
    solved = work[2]
    for block in range(len(blocks)):
        given = vectors[block].reshape(-1)
        inputs = blocks[block]
        largest = 0.0
        for value in given:
            largest = max(largest, abs(value))
        unconverged[block] = not growth[block] * time < _MAX_STEPS
        if unconverged[block] or (largest < _NEGLIGIBLE and growth[block] * time < 1):
            continue
        band.fill(0.0)
        for i in range(size):
            diagonal = i * band.shape[1] + lower
            up = min(m, size - 1 - i)
            _put(band, diagonal, _product((1.0, 0.0), _get(inputs, i), (-rise[i] - fall[i], 0.0)))
            _put(
                band,
                diagonal + up,
                _product((rise[i], 0.0), _get(inputs, size), _get(band, diagonal + up)),
            )
            for lane in range(LANES):
                band[i, lower + target[i] - i, 0, lane] += fall[i]
        # With no more growth than this in a step, the systems are diagonally dominant.
        steps = 1 + int(growth[block] * time)
        first = True
        unconverged[block] = True
        while unconverged[block] and steps <= _MAX_STEPS:
            for index in range(len(given)):
                current[index] = given[index]
            for stage in range(steps * len(poles)):
                pole = poles[stage % len(poles)]
                ratio = 0j
                if stage % len(poles) < len(zeros):
                    ratio = pole / zeros[stage % len(poles)]
                _solve(band, -time / steps / pole, lower, factored, current, solved)
                # (1 - z / zero) / (1 - z / pole) is a constant plus a multiple of the solve.
                for i in range(size):
                    rest = _product((1 - ratio.real, -ratio.imag), _get(solved, i), (0.0, 0.0))
                    _put(current, i, _product((ratio.real, ratio.imag), _get(current, i), rest))
            differences = 0
            for index in range(len(given)):
                allowed = (
                    _TOLERANCE
                    * (1 + steps)
                    * max(1.0, abs(current[index]), abs(current[index ^ LANES]))
                )
                differences += not abs(current[index] - previous[index]) < allowed
                previous[index] = current[index]
            unconverged[block] = check_convergence and (first or differences > 0)
            steps = 2 * steps
            first = False
        if not unconverged[block]:
            for index in range(len(given)):
                given[index] = current[index]
    return unconverged


@kernel
def _solve(
    band: Floats, scale: complex, lower: int, factored: Floats, given: Floats, result: Floats
) -> None:
    """Solve (1 + `scale` `band`) `result` = `given` by elimination, inverting the pivots."""
    size = len(band)
    width = band.shape[1]
    for i in range(size):
        row = i * width
        value = _get(given, i)
        for column in range(width):
            one = (1.0 if column == lower else 0.0), 0.0
            _put(
                factored,
                row + column,
                _product((scale.real, scale.imag), _get(band, row + column), one),
            )
        for gap in range(min(lower, i), 0, -1):
            above = row - gap * width
            share = _product(
                _get(factored, row + lower - gap), _get(factored, above + lower), (0.0, 0.0)
            )
            share = mul(-1.0, share[0]), mul(-1.0, share[1])
            value = _product(share, _get(result, i - gap), value)
            for column in range(lower + 1, width):
                index = row + column - gap
                _put(
                    factored,
                    index,
                    _product(share, _get(factored, above + column), _get(factored, index)),
                )
        real, imag = _get(factored, row + lower)
        inverse = divide(1.0, fma(real, real, mul(imag, imag)))
        _put(factored, row + lower, (mul(real, inverse), mul(imag, mul(-1.0, inverse))))
        _put(result, i, value)
    for i in range(size - 1, -1, -1):
        value = _get(result, i)
        for gap in range(1, min(width - lower, size - i)):
            real, imag = _get(factored, i * width + lower + gap)
            value = _product((mul(-1.0, real), mul(-1.0, imag)), _get(result, i + gap), value)
        _put(result, i, _product(value, _get(factored, i * width + lower), (0.0, 0.0)))
