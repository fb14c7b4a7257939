"""exp(tA) applied to a vector of ones, for many tilted generators A of one chain.

A is banded and stiff, and a dense exponential of a few hundred states for each of a
few hundred frequencies takes seconds. So the vector is stepped through time with a
subdiagonal Pade approximant, which damps the stiff modes and needs only banded solves.
The number of steps doubles until the answer stands still.
"""

from math import comb, factorial

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from jumpest._typing import Complexes
from jumpest.processes._chain import Chain

_DEGREE = 6
_TOLERANCE = 1e-12
_MOST_STEPS = 256


def _roots(degree: int, sign: float) -> Complexes:
    order = 2 * _DEGREE - 1
    terms = [comb(degree, j) * factorial(order - j) * sign**j for j in range(degree, -1, -1)]
    return np.roots(terms).astype(complex)


_ZEROS, _POLES = _roots(_DEGREE - 1, 1.0), _roots(_DEGREE, -1.0)


def exponential_row_sums(
    chain: Chain, factor: Complexes, local: Complexes, time: float
) -> Complexes:
    """The row sums of exp(time * A), as (frequencies, states).

    A is the chain's generator with its jump rates multiplied by `factor` (frequencies,),
    plus the diagonal `local` (frequencies, states).
    """
    generator, jumps = chain.matrices()
    sums = np.empty_like(local)
    # Any constant may be taken out of the diagonal. This one leaves no growing mode.
    shift = (local.real + (np.abs(factor)[:, None] - 1) * chain.intensity).max(axis=1)
    pending = np.flatnonzero(shift * time < 1.0)
    dense = np.flatnonzero(~(shift * time < 1.0))
    previous, steps = None, 2
    while len(pending) and steps <= _MOST_STEPS:
        current = _march(chain, factor[pending], local[pending], time / steps, steps)
        sums[pending] = current
        if previous is not None:
            moving = ~(np.abs(current - previous).max(axis=1) < _TOLERANCE * steps)
            pending, current = pending[moving], current[moving]
        previous, steps = current, 2 * steps
    for row in (*dense, *pending):
        tilted = generator + (factor[row] - 1) * jumps + np.diag(local[row])
        sums[row] = linalg.expm(time * tilted).sum(axis=1)
    return sums


def _march(chain: Chain, factor: Complexes, local: Complexes, step: float, steps: int) -> Complexes:
    """All the frequencies at once, as one block-diagonal banded system."""
    states = np.arange(chain.n + 1)
    up, down = chain.jump_target, chain.fall_target
    lower, upper = int((states - down).max()), chain.m
    # LAPACK keeps entry (i, j) at [lower + upper + i - j, j]; this is its transpose.
    middle = lower + upper
    band = np.zeros((*local.shape, middle + lower + 1), dtype=complex)
    band[:, :, middle] = local - chain.intensity - chain.fall_rate
    band[:, up, middle + states - up] += factor[:, None] * chain.intensity
    band[:, down, middle + states - down] += chain.fall_rate
    factored = []
    for pole in _POLES:
        system = band * (-step / pole)
        system[:, :, middle] += 1.0
        factored.append(
            lapack.zgbtrf(system.reshape(local.size, -1).T, lower, upper, overwrite_ab=1)
        )
    vector = np.ones(local.size, dtype=complex)
    for _ in range(steps):
        for position, (triangles, pivots, _) in enumerate(factored):
            solved, _ = lapack.zgbtrs(triangles, lower, upper, vector, pivots)
            # (1 - z / zero) / (1 - z / pole) is a constant plus a multiple of the solve.
            ratio = _POLES[position] / _ZEROS[position] if position < len(_ZEROS) else 0.0
            vector = solved + ratio * (vector - solved)
    return vector.reshape(local.shape)
