"""A quicker forward pass for a period that has either no jump or one.

Row i of the kernel is then f(x | i, 0) P[i, :, 0] + f(x | i, 1) P[i, :, 1]. Interpolating
the two densities and multiplying by P, which stays in the first-level cache, gives the
same numbers as interpolating every entry of the kernel, in half the time.
"""

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._simd import LANES, aligned_zeros, fma, load, mul, store
from jumpest._core._typing import Floats, Ints
from jumpest.filters.core._hamilton import interpolation_terms, normalise_into
from jumpest.filters.core._lattice import STENCIL_SIZE, Stencil
from jumpest.filters.switching._counts import Counts
from jumpest.filters.switching._tabulate import Emission, tabulate

# Less probable states are given probability zero, which avoids slow subnormal arithmetic.
_STATE_CUTOFF = 1e-288


def forward_pass(
    counts: Counts, emission: Emission, stencil: Stencil, scales: Floats, state: Floats
) -> Floats:
    """The Hamilton filter for the `counts` of `at_most_one_jump`, with a level for each state."""
    states = len(emission.mean)
    width = len(state)
    # The densities are the kernel of a chain in which entry k * width + i is certain.
    entries = np.arange(2 * width + 1)
    certain = Counts(counts.band, entries[:-1] // width, entries, np.ones(2 * width))
    members = np.add.outer(entries[:states], np.array([0, width])).ravel()
    by_state = emission._replace(members=members, bounds=2 * entries[: states + 1])
    table = tabulate(certain, by_state, stencil.nodes, scales, 0)

    transitions = aligned_zeros(len(counts.probability))
    probability = counts.probability.reshape(states, width // LANES, LANES, 2)
    transitions.reshape(-1, states, 2, LANES)[:] = probability.transpose(1, 0, 3, 2)
    return _two_term_pass(table, transitions, states, stencil.node_index, stencil.weights, state)


@kernel
def _two_term_pass(
    table: Floats, transitions: Floats, states: int, index: Ints, weights: Floats, state: Floats
) -> Floats:
    width = len(state)
    density = np.zeros(len(index))
    next_joint = aligned_zeros(width)
    joint = aligned_zeros(2 * width)
    weights_without = joint[:width]
    weights_with = joint[width:]
    for t in range(len(index)):
        starts, coefficients = interpolation_terms(index, weights, t, 2 * width)
        for e in range(0, 2 * width, LANES):
            row = mul(coefficients[0], load(table, starts[0] + e))
            for c in range(1, STENCIL_SIZE):
                row = fma(coefficients[c], load(table, starts[c] + e), row)
            store(joint, e, mul(row, load(state, e if e < width else e - width)))
        for j in range(0, width, LANES):
            sum_without = mul(0.0, 0.0)
            sum_with = mul(0.0, 0.0)
            for i in range(states):
                position = 2 * (j * states + i * LANES)
                sum_without = fma(weights_without[i], load(transitions, position), sum_without)
                sum_with = fma(weights_with[i], load(transitions, position + LANES), sum_with)
            store(next_joint, j, fma(1.0, sum_without, sum_with))
        density[t] = normalise_into(next_joint, state, _STATE_CUTOFF)
        if density[t] == 0.0:
            break
    return density
