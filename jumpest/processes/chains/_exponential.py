"""exp(tA) applied to a vector, for many tilted generators A of one chain.

A is banded and stiff, and a dense exponential of a few hundred states for each of a
few hundred frequencies takes seconds. So the vector is stepped through time with a
subdiagonal Pade approximant, which damps the stiff modes and needs only banded solves.
The number of steps doubles until the answer stands still.
"""

from math import comb, factorial

import numpy as np
from scipy import linalg

from jumpest._core._jit import kernel
from jumpest._core._typing import Complexes, Flags, Floats, Ints
from jumpest.processes.chains._chain import Chain

_DEGREE = 6
_TOLERANCE = 1e-12
_MOST_STEPS = 1024


def _roots(degree: int, sign: float) -> Complexes:
    order = 2 * _DEGREE - 1
    terms = [comb(degree, j) * factorial(order - j) * sign**j for j in range(degree, -1, -1)]
    return np.roots(terms).astype(complex)


_ZEROS, _POLES = _roots(_DEGREE - 1, 1.0), _roots(_DEGREE, -1.0)


def propagated(
    chain: Chain, factor: Complexes, local: Complexes, time: float, start: Complexes | None = None
) -> Complexes:
    """exp(time * A) times `start`, or times ones, as (states, frequencies).

    A is the chain's generator with its jump rates multiplied by `factor` (frequencies,),
    plus the diagonal `local` (frequencies, states).
    """
    vectors = (
        np.ones(local.shape, complex) if start is None else np.array(start.T, complex, order="C")
    )
    rates = chain.intensity, chain.fall_rate, chain.fall_target, chain.m
    unsettled = _settle(*rates, factor + 0j, local, time, vectors, _ZEROS, _POLES)
    if unsettled.any():
        generator, jumps = chain.matrices()
        for row in np.flatnonzero(unsettled):
            tilted = generator + (factor[row] - 1) * jumps + np.diag(local[row])
            vectors[row] = linalg.expm(time * tilted) @ vectors[row]
    return vectors.T


@kernel
def _settle(
    rise: Floats,
    fall: Floats,
    target: Ints,
    m: int,
    factor: Complexes,
    local: Complexes,
    time: float,
    vectors: Complexes,
    zeros: Complexes,
    poles: Complexes,
) -> Flags:
    """Move each row of `vectors` on, and flag those that were left as they were."""
    size, lower = len(rise), 1
    for i in range(size):
        lower = max(lower, i - target[i])
    # band[i, lower + j - i] is entry (i, j).
    band = np.zeros((size, lower + m + 1), np.complex128)
    factored = np.zeros((len(poles), size, lower + m + 1), np.complex128)
    unsettled = np.zeros(len(factor), np.bool_)
    previous, current, solved = np.zeros((3, size), np.complex128)
    for row in range(len(factor)):
        growth, largest, gain = 0.0, 0.0, abs(factor[row]) - 1
        band.fill(0.0)
        for i in range(size):
            band[i, lower] += local[row, i] - rise[i] - fall[i]
            band[i, lower + min(m, size - 1 - i)] += factor[row] * rise[i]
            band[i, lower + target[i] - i] += fall[i]
            growth = max(growth, local[row, i].real + gain * rise[i])
            largest = max(largest, _size(vectors[row, i]))
        unsettled[row] = not growth * time < _MOST_STEPS
        if unsettled[row] or (largest < 1e-20 and growth * time < 1):
            continue
        # With no more growth than this in a step, the systems are diagonally dominant.
        steps, first = 1 + int(growth * time), True
        unsettled[row] = True
        while unsettled[row] and steps <= _MOST_STEPS:
            for at in range(len(poles)):
                _factorise(band, -time / steps / poles[at], lower, factored[at])
            for i in range(size):
                current[i] = vectors[row, i]
            for _ in range(steps):
                for at in range(len(poles)):
                    _solve(factored[at], lower, current, solved)
                    # (1 - z / zero) / (1 - z / pole) is a constant plus a multiple of the solve.
                    ratio = poles[at] / zeros[at] if at < len(zeros) else 0j
                    for i in range(size):
                        current[i] = solved[i] + ratio * (current[i] - solved[i])
            unsettled[row] = first
            for i in range(size):
                allowed = _TOLERANCE * (1 + steps) * max(1.0, _size(current[i]))
                unsettled[row] |= not _size(current[i] - previous[i]) < allowed
                previous[i] = current[i]
            steps, first = 2 * steps, False
        if not unsettled[row]:
            for i in range(size):
                vectors[row, i] = current[i]
    return unsettled


@kernel
def _size(value: complex) -> float:
    return max(abs(value.real), abs(value.imag))


@kernel
def _factorise(band: Complexes, scale: complex, lower: int, found: Complexes) -> None:
    """The LU factors of 1 + `scale` `band`, with the pivots inverted."""
    size, width = band.shape
    for i in range(size):
        for column in range(width):
            found[i, column] = scale * band[i, column]
        found[i, lower] += 1.0
        for gap in range(min(lower, i), 0, -1):
            found[i, lower - gap] *= found[i - gap, lower]
            for column in range(lower + 1, width):
                found[i, column - gap] -= found[i, lower - gap] * found[i - gap, column]
        pivot = found[i, lower]
        found[i, lower] = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))


@kernel
def _solve(factored: Complexes, lower: int, given: Complexes, found: Complexes) -> None:
    size, width = factored.shape
    for i in range(size):
        value = given[i]
        for gap in range(min(lower, i), 0, -1):
            value -= factored[i, lower - gap] * found[i - gap]
        found[i] = value
    for i in range(size - 1, -1, -1):
        value = found[i]
        for gap in range(min(width - lower, size - i) - 1, 0, -1):
            value -= factored[i, lower + gap] * found[i + gap]
        found[i] = value * factored[i, lower]
