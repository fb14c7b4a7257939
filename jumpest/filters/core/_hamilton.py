"""The forward-backward algorithm that the switching filter and the mesh filter share.

A model enters only through its one-period kernel: W(x)[i, j] is the density of the
return x jointly with ending in state j, having started in state i. Hamilton's filter
is then alpha_t = alpha_{t-1} W(x_t) / f_t, where the normaliser f_t is the predictive
density of x_t. The backward pass beta_{t-1} = W(x_t) beta_t / f_t gives the smoother,
alpha * beta, and the derivative of the log-likelihood with respect to every entry of W,
which is alpha_{t-1}[i] beta_t[j] / f_t. A model turns that into its gradient with one
pass of the chain rule.

W is supplied as a table over nodes in x, and interpolated (see `_lattice`), so the
cost of the densities does not grow with the number of returns. Each row of W is
stored from its first to its last entry that matters, padded to whole vectors.
"""

from typing import NamedTuple

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._simd import LANES, aligned_zeros, fma, load, mul, store, total
from jumpest._core._typing import Floats, Ints
from jumpest.filters.core._lattice import STENCIL_SIZE

# A smaller predictive density is treated as an underflow.
_MIN_DENSITY = 1e-305


class Band(NamedTuple):
    """Where the rows of a banded matrix lie in a flat array.

    Row i holds columns `first[i]` onward in positions `offset[i]:offset[i + 1]`.
    All of these numbers are multiples of `LANES`.
    """

    first: Ints
    offset: Ints

    def coordinates(self) -> tuple[Ints, Ints]:
        """The row and the column of each position."""
        rows = np.repeat(np.arange(len(self.first)), np.diff(self.offset))
        return rows, np.arange(len(rows)) + (self.first - self.offset[:-1])[rows]


def padded(states: int) -> int:
    """The length of a state vector: `states` rounded up to whole vectors."""
    return -(-states // LANES) * LANES


@kernel
def interpolation_terms(
    index: Ints, weights: Floats, t: int, entries: int
) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The table offsets and the weights of return t, as tuples, which stay in registers."""
    i = index[t]
    w = weights[t]
    starts = (
        i[0] * entries,
        i[1] * entries,
        i[2] * entries,
        i[3] * entries,
        i[4] * entries,
        i[5] * entries,
    )
    return starts, (w[0], w[1], w[2], w[3], w[4], w[5])


@kernel
def normalise_into(joint: Floats, state: Floats, cutoff: float) -> float:
    """Write `joint` over its sum into `state`, and clear it. Return the sum, or 0 on underflow."""
    sums = load(joint, 0)
    for j in range(LANES, len(state), LANES):
        sums = fma(1.0, load(joint, j), sums)
    mass = total(sums)
    if cutoff == 0.0:
        # Negative weights are set to zero below, so they stay out of the normaliser.
        mass = np.maximum(joint, 0.0).sum()
    if not _MIN_DENSITY < mass < np.inf:
        return 0.0
    inverse = 1.0 / mass
    for j in range(len(state)):
        share = joint[j] * inverse
        state[j] = share if share > cutoff else 0.0
        joint[j] = 0.0
    return mass


@kernel
def forward_pass(
    table: Floats,
    band: Band,
    index: Ints,
    weights: Floats,
    state: Floats,
    cutoff: float,
    history: Floats,
) -> Floats:
    """Run the filter, and return the predictive density of each return.

    Parameters
    ----------
    table : (nodes, entries)
        W at each node.
    index, weights : (returns, POINTS)
        The nodes that each return is interpolated from, and their weights.
    state : (padded states,)
        The law of the state before the first return. Overwritten with the last one.
    cutoff
        States less probable than this are given probability zero and skipped.
    history : (returns + 1, padded states), or no rows to keep nothing
        Receives the law before the first return and after each one.
    """
    first, offset = band
    size = len(state)
    entries = table.shape[1]
    density = np.zeros(len(index))
    joint = aligned_zeros(size)
    record = len(history) > 0
    if record:
        for j in range(size):
            history[0, j] = state[j]
    for t in range(len(index)):
        starts, coefficients = interpolation_terms(index, weights, t, entries)
        for i in range(len(first)):
            mass = state[i]
            if mass == 0.0:
                continue
            shift = first[i] - offset[i]
            for e in range(offset[i], offset[i + 1], LANES):
                row = mul(coefficients[0], load(table, starts[0] + e))
                for c in range(1, STENCIL_SIZE):
                    row = fma(coefficients[c], load(table, starts[c] + e), row)
                store(joint, e + shift, fma(mass, row, load(joint, e + shift)))
        density[t] = normalise_into(joint, state, cutoff)
        if density[t] == 0.0:
            break
        if record:
            for j in range(size):
                history[t + 1, j] = state[j]
    return density


@kernel
def backward_pass(
    table: Floats,
    band: Band,
    index: Ints,
    weights: Floats,
    history: Floats,
    density: Floats,
    beta: Floats,
    adjoint: Floats,
    betas: Floats,
) -> None:
    """Run the backward pass over the returns that `forward_pass` has just seen.

    Parameters
    ----------
    history, density
        As `forward_pass` left them.
    beta : (padded states,)
        Its value after the last return: ones at the end of the series. Overwritten with that
        before the first return, the derivative with respect to the initial law.
    adjoint : like `table`, or no rows
        The derivative with respect to `table` is added to it.
    betas : (returns, padded states), or no rows
        Receives beta after each return.
    """
    first, offset = band
    size = len(beta)
    entries = table.shape[1]
    scaled = aligned_zeros(size)
    differentiate = len(adjoint) > 0
    record = len(betas) > 0
    for t in range(len(index) - 1, -1, -1):
        if record:
            for j in range(size):
                betas[t, j] = beta[j]
        for j in range(size):
            scaled[j] = beta[j] / density[t]
            beta[j] = 0.0
        starts, coefficients = interpolation_terms(index, weights, t, entries)
        for i in range(len(first)):
            mass = history[t, i]
            if mass == 0.0:
                continue
            shift = first[i] - offset[i]
            sums = mul(0.0, 0.0)
            for e in range(offset[i], offset[i + 1], LANES):
                beta_part = load(scaled, e + shift)
                row = mul(coefficients[0], load(table, starts[0] + e))
                for c in range(1, STENCIL_SIZE):
                    row = fma(coefficients[c], load(table, starts[c] + e), row)
                sums = fma(row, beta_part, sums)
                if differentiate:
                    outer = mul(mass, beta_part)
                    for c in range(STENCIL_SIZE):
                        place = starts[c] + e
                        store(adjoint, place, fma(coefficients[c], outer, load(adjoint, place)))
            beta[i] = total(sums)


@kernel
def bilinear_forms(
    table: Floats, band: Band, index: Ints, weights: Floats, left: Floats, right: Floats
) -> Floats:
    """left[t] W(x[t]) right[t] for each return, where W may be any tabulated kernel."""
    first, offset = band
    entries = table.shape[1]
    values = np.empty(len(index))
    for t in range(len(index)):
        sums = mul(0.0, 0.0)
        for i in range(len(first)):
            if left[t, i] == 0.0:
                continue
            shift = t * right.shape[1] + first[i] - offset[i]
            for e in range(offset[i], offset[i + 1], LANES):
                outer = mul(left[t, i], load(right, e + shift))
                for c in range(STENCIL_SIZE):
                    term = mul(weights[t, c], load(table, index[t, c] * entries + e))
                    sums = fma(term, outer, sums)
        values[t] = total(sums)
    return values


@kernel
def max_row_sums(table: Floats, band: Band) -> Floats:
    """At each node, the largest density of the return among the starting states."""
    offset = band.offset
    largest = np.zeros(len(table))
    for g in range(len(table)):
        for i in range(len(offset) - 1):
            sums = mul(0.0, 0.0)
            for e in range(offset[i], offset[i + 1], LANES):
                sums = fma(1.0, load(table, g * table.shape[1] + e), sums)
            largest[g] = max(largest[g], total(sums))
    return largest
