"""The one-period kernel of a switching jump diffusion, and its derivative.

W(x)[i, j] is the sum over k of P[i, j, k] times the density at x of k jumps plus
noise. The noise has the mean and the variance of a *level*, and all the entries
(i, j) of one level are computed together by two matrix products: P times the mixture
weights, times the basis at the nodes.
"""

from typing import NamedTuple

import numpy as np

from jumpest._core._jit import inlined, kernel
from jumpest._core._simd import aligned_table
from jumpest._core._typing import Floats, Ints
from jumpest.filters.switching._convolution import RATE_DOWN, RATE_UP, fill_basis, integrate_basis
from jumpest.filters.switching._counts import Counts


class Emission(NamedTuple):
    """The law of a return, given the level and the number of jumps.

    Level s has the entries `members[bounds[s]:bounds[s + 1]]`, and its noise has
    `mean[s]` and `sd[s]`. `law` is (p_up, rate_up, rate_down), and `weights` its
    `mixture_weights`. Terms of the mixture less probable than `cutoff` are left out.
    """

    members: Ints
    bounds: Ints
    mean: Floats
    sd: Floats
    law: Floats
    weights: Floats
    cutoff: float


def tabulate(
    counts: Counts, emission: Emission, nodes: Floats, scales: Floats, tail: int
) -> Floats:
    """W / exp(scales), as (nodes, entries). A `tail` of 1 or -1 integrates it from x outward."""
    table = aligned_table(len(nodes), len(counts.min_count))
    _fill_table(counts, emission, nodes, scales, tail, table)
    return table


@kernel
def _fill_table(
    counts: Counts, emission: Emission, nodes: Floats, scales: Floats, tail: int, table: Floats
) -> None:
    for level in range(len(emission.mean)):
        members = emission.members[emission.bounds[level] : emission.bounds[level + 1]]
        if len(members) == 0:
            continue
        mean = emission.mean[level]
        sd = emission.sd[level]
        probability, _, weights, up_shapes = _level_mixture(counts, emission, members, 0)
        basis = np.empty((weights.shape[1], len(nodes)))
        fill_basis(nodes, scales, mean, sd, emission.law, up_shapes, basis)
        if tail != 0:
            integrate_basis(nodes, scales, mean, sd, emission.law, up_shapes, tail, basis)
        block = np.dot(basis.T, np.dot(probability, weights).T)
        for g in range(len(nodes)):
            for q in range(len(members)):
                table[g, np.uintp(members[q])] = block[g, q]


@kernel
def pull_back(
    counts: Counts, emission: Emission, nodes: Floats, scales: Floats, adjoint: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Turn a derivative by the table into derivatives by what `tabulate` was given.

    They are by `counts.probability`, by each level's mean and variance (2, levels), by
    the two rates with the weights held still, and by the weights.
    """
    by_probability = np.zeros(len(counts.probability))
    by_noise = np.zeros((2, len(emission.mean)))
    by_rates = np.zeros(2)
    by_weights = np.zeros(emission.weights.shape)
    for level in range(len(emission.mean)):
        members = emission.members[emission.bounds[level] : emission.bounds[level + 1]]
        if len(members) == 0:
            continue
        mean = emission.mean[level]
        sd = emission.sd[level]
        # One more shape on each side, for the derivatives by the rates.
        probability, min_count, weights, up_shapes = _level_mixture(counts, emission, members, 1)
        shapes = weights.shape[1]
        # Two more rows hold the first and second derivatives of the normal density.
        basis = np.empty((shapes + 2, len(nodes)))
        fill_basis(nodes, scales, mean, sd, emission.law, up_shapes, basis[:shapes])
        block = np.empty((len(nodes), len(members)))
        for g in range(len(nodes)):
            z = (nodes[g] - mean) / sd
            basis[shapes, g] = -z / sd * basis[0, g]
            basis[shapes + 1, g] = (z * z - 1.0) / sd**2 * basis[0, g]
            for q in range(len(members)):
                block[g, q] = adjoint[g, np.uintp(members[q])]
        by_entry = np.dot(basis, block)

        by_count = np.dot(by_entry[:shapes].T, weights.T)
        for q in range(len(members)):
            e = members[q]
            shift = counts.min_count[e] - min_count - counts.start[e]
            for position in range(counts.start[e], counts.start[e + 1]):
                by_probability[position] = by_count[q, position + shift]

        by_shape = np.dot(probability.T, by_entry.T)
        for k in range(len(weights)):
            _add(by_weights[0, k + min_count], by_shape[k, :up_shapes], 1.0)
            _add(by_weights[1, k + min_count, 1:], by_shape[k, up_shapes + 1 : shapes - 1], 1.0)

        mixture = np.dot(probability, weights)
        for q in range(len(members)):
            row = by_entry[:, q]
            weight = mixture[q]
            slope = weight[0] * row[shapes]
            curvature = weight[0] * row[shapes + 1]
            for side in range(2):
                begin = 1 if side == 0 else up_shapes + 1
                end = up_shapes if side == 0 else shapes - 1
                rate = emission.law[RATE_UP] if side == 0 else -emission.law[RATE_DOWN]
                last = row[0]
                last_slope = row[shapes]
                for column in range(begin, end):
                    shape = column - begin + 1
                    this_slope = rate * (last - row[column])
                    slope += weight[column] * this_slope
                    curvature += weight[column] * rate * (last_slope - this_slope)
                    by_rates[side] += weight[column] * shape * (row[column] - row[column + 1])
                    last = row[column]
                    last_slope = this_slope
            by_noise[0, level] -= slope
            by_noise[1, level] += 0.5 * curvature
    by_rates[0] /= emission.law[RATE_UP]
    by_rates[1] /= emission.law[RATE_DOWN]
    return by_probability, by_noise, by_rates, by_weights


@kernel
def _level_mixture(
    counts: Counts, emission: Emission, members: Ints, extra_shapes: int
) -> tuple[Floats, int, Floats, int]:
    """One level's P as (members, counts), and the mixture weights as (counts, basis rows).

    Also gives the lowest count, and the number of upward rows. Each side ends with
    `extra_shapes` rows of weight zero.
    """
    min_count = emission.weights.shape[1]
    max_count = 0
    for e in members:
        min_count = min(min_count, counts.min_count[e])
        max_count = max(max_count, counts.min_count[e] + counts.start[e + 1] - counts.start[e] - 1)
    size = max_count - min_count + 1
    probability = np.zeros((len(members), size))
    marginal = np.zeros(size)
    for q in range(len(members)):
        e = members[q]
        shift = counts.min_count[e] - min_count - counts.start[e]
        for position in range(counts.start[e], counts.start[e + 1]):
            probability[q, position + shift] = counts.probability[position]
        for k in range(size):
            marginal[k] += probability[q, k]

    kept = np.zeros(2, np.int64)
    for side in range(2):
        by_shape = np.zeros(max_count + 1)
        for k in range(size):
            _add(by_shape, emission.weights[side, k + min_count, : k + min_count + 1], marginal[k])
        # Shapes 1 and 2 stay, since a derivative lives there even where the weight is zero.
        shape = max_count
        left_out = 0.0
        while shape > 2:
            left_out += by_shape[shape]
            if left_out > emission.cutoff:
                break
            shape -= 1
        kept[side] = shape
    up_shapes = kept[0] + extra_shapes
    weights = np.zeros((size, 1 + up_shapes + kept[1] + extra_shapes))
    for k in range(size):
        _add(weights[k], emission.weights[0, k + min_count, : kept[0] + 1], 1.0)
        _add(weights[k, up_shapes + 1 :], emission.weights[1, k + min_count, 1 : kept[1] + 1], 1.0)
    return probability, min_count, weights, up_shapes


@inlined
def _add(total: Floats, terms: Floats, factor: float) -> None:
    """Add `factor` times the `terms` to the first entries of `total`, in vector code."""
    for i in range(len(terms)):
        total[i] += factor * terms[i]
