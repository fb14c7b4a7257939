"""exp(tA) applied to a vector, for many tilted generators A of one chain.

A is banded and stiff, and a dense exponential of a few hundred states for each of a
few hundred frequencies takes seconds. So the vector is stepped through time with a
subdiagonal Pade approximant, which damps the stiff modes and needs only banded solves.
The number of steps doubles until the answer stands still.
"""

from math import comb, factorial
from typing import Any

import numpy as np
from scipy import linalg

from jumpest._core._jit import inlined, kernel
from jumpest._core._simd import LANES, divide, fma, in_blocks, load, mul, out_of_blocks, store
from jumpest._core._typing import Complexes, Flags, Floats, Ints
from jumpest.processes.chains._chain import Chain

_DEGREE = 6
_TOLERANCE = 1e-12
_MOST_STEPS = 1024
# A vector below this is left as it is.
_VANISHED = 1e-20


def _roots(degree: int, sign: float) -> Complexes:
    order = 2 * _DEGREE - 1
    terms = [comb(degree, j) * factorial(order - j) * sign**j for j in range(degree, -1, -1)]
    return np.roots(terms).astype(complex)


_ZEROS = _roots(_DEGREE - 1, 1.0)
_POLES = _roots(_DEGREE, -1.0)


def propagated(
    chain: Chain, factor: Complexes, local: Complexes, time: float, start: Complexes | None = None
) -> Complexes:
    """exp(time * A) times `start`, or times ones, as (states, frequencies).

    A is the chain's generator with its jump rates multiplied by `factor` (frequencies,),
    plus the diagonal `local` (frequencies, states).
    """
    generators = _Generators(chain, factor, local)
    vectors = in_blocks(np.ones(local.T.shape, complex) if start is None else start + 0j)
    generators.advance(vectors, time, True)
    return out_of_blocks(vectors)[:, : len(local)]


def averaged(
    chain: Chain, factor: Complexes, local: Complexes, lengths: Floats, law: Floats, checked: bool
) -> Complexes:
    """`law` times that after each of successive `lengths` of time, as (lengths, frequencies).

    If not `checked`, the first number of steps stands.
    """
    generators = _Generators(chain, factor, local)
    vectors = in_blocks(np.ones(local.T.shape, complex))
    found = np.empty((len(vectors), len(lengths), 2 * LANES))
    for at, length in enumerate(lengths):
        generators.advance(vectors, length, checked)
        found[:, at] = law @ vectors.reshape(len(vectors), len(law), 2 * LANES)
    return out_of_blocks(found.reshape(len(found), 2 * len(lengths), LANES))[:, : len(local)]


class _Generators:
    """The matrices A, as bands: entry (i, j) is in place `lower` + j - i of row i."""

    def __init__(self, chain: Chain, factor: Complexes, local: Complexes) -> None:
        self.chain = chain
        self.factor = factor + 0j
        self.local = local
        self.rates = chain.intensity, chain.fall_rate, chain.fall_target, chain.m
        self.own = in_blocks(np.vstack([local.T, self.factor]))
        # A bound on the rate at which a vector can grow.
        growth = (local.real + np.outer(np.abs(factor) - 1, self.rates[0])).max(axis=1, initial=0.0)
        self.growth = in_blocks(growth[None] + 0j)[:, 0].max(axis=1)

    def advance(self, vectors: Floats, time: float, checked: bool) -> None:
        """Multiply `vectors`, which are in blocks, by exp(time * A)."""
        terms: Any = self.own, self.growth, float(time), checked, vectors, _ZEROS, _POLES
        for block in np.flatnonzero(_settle(*self.rates, *terms)).tolist():
            generator, jumps = self.chain.matrices()
            for row in range(block * LANES, min((block + 1) * LANES, len(self.local))):
                tilted = generator + (self.factor[row] - 1) * jumps + np.diag(self.local[row])
                parts = vectors[block, :, row % LANES]
                parts[:] = (linalg.expm(time * tilted) @ parts.copy().view(complex)).view(float)


# In the kernels, a complex number in each lane is a pair of vectors, and `at` counts such pairs.


@inlined
def _get(array: Floats, at: int) -> Any:
    return load(array, 2 * LANES * at), load(array, 2 * LANES * at + LANES)


@inlined
def _put(array: Floats, at: int, value: Any) -> None:
    store(array, 2 * LANES * at, value[0])
    store(array, 2 * LANES * at + LANES, value[1])


@inlined
def _product(a: Any, b: Any, plus: Any) -> Any:
    """a b + `plus`. Any of them may be a pair of scalars."""
    real = fma(a[0], b[0], fma(mul(-1.0, a[1]), b[1], plus[0]))
    return real, fma(a[0], b[1], fma(a[1], b[0], plus[1]))


@kernel
def _settle(
    rise: Floats, fall: Floats, target: Ints, m: int, own: Floats, growth: Floats, time: float,
    checked: bool, vectors: Floats, zeros: Complexes, poles: Complexes,
) -> Flags:  # fmt: skip
    """Move each block of `vectors` on, and flag those that were left as they were."""
    size = len(rise)
    lower = 1
    for i in range(size):
        lower = max(lower, i - target[i])
    band = np.zeros((size, lower + m + 1, 2, LANES))
    factored = np.zeros((size, lower + m + 1, 2, LANES))
    unsettled = np.zeros(len(own), np.bool_)
    work = np.zeros((3, 2 * size * LANES))
    previous = work[0]
    current = work[1]
    solved = work[2]
    for block in range(len(own)):
        given = vectors[block].reshape(-1)
        inputs = own[block]
        largest = 0.0
        for value in given:
            largest = max(largest, abs(value))
        unsettled[block] = not growth[block] * time < _MOST_STEPS
        if unsettled[block] or (largest < _VANISHED and growth[block] * time < 1):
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
        unsettled[block] = True
        while unsettled[block] and steps <= _MOST_STEPS:
            for at in range(len(given)):
                current[at] = given[at]
            for turn in range(steps * len(poles)):
                pole = poles[turn % len(poles)]
                ratio = 0j
                if turn % len(poles) < len(zeros):
                    ratio = pole / zeros[turn % len(poles)]
                _solve(band, -time / steps / pole, lower, factored, current, solved)
                # (1 - z / zero) / (1 - z / pole) is a constant plus a multiple of the solve.
                for i in range(size):
                    rest = _product((1 - ratio.real, -ratio.imag), _get(solved, i), (0.0, 0.0))
                    _put(current, i, _product((ratio.real, ratio.imag), _get(current, i), rest))
            apart = 0
            for at in range(len(given)):
                allowed = (
                    _TOLERANCE * (1 + steps) * max(1.0, abs(current[at]), abs(current[at ^ LANES]))
                )
                apart += not abs(current[at] - previous[at]) < allowed
                previous[at] = current[at]
            unsettled[block] = checked and (first or apart > 0)
            steps = 2 * steps
            first = False
        if not unsettled[block]:
            for at in range(len(given)):
                given[at] = current[at]
    return unsettled


@kernel
def _solve(
    band: Floats, scale: complex, lower: int, factored: Floats, given: Floats, found: Floats
) -> None:
    """Solve (1 + `scale` `band`) `found` = `given` by elimination, with the pivots inverted."""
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
            value = _product(share, _get(found, i - gap), value)
            for column in range(lower + 1, width):
                at = row + column - gap
                _put(
                    factored,
                    at,
                    _product(share, _get(factored, above + column), _get(factored, at)),
                )
        real, imag = _get(factored, row + lower)
        inverse = divide(1.0, fma(real, real, mul(imag, imag)))
        _put(factored, row + lower, (mul(real, inverse), mul(imag, mul(-1.0, inverse))))
        _put(found, i, value)
    for i in range(size - 1, -1, -1):
        value = _get(found, i)
        for gap in range(1, min(width - lower, size - i)):
            real, imag = _get(factored, i * width + lower + gap)
            value = _product((mul(-1.0, real), mul(-1.0, imag)), _get(found, i + gap), value)
        _put(found, i, _product(value, _get(factored, i * width + lower), (0.0, 0.0)))
