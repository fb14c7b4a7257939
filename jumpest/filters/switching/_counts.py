"""The joint law of the next state and the number of jumps in one period.

P[i, j, k] is the probability that a chain which starts in state i ends the period in
state j after exactly k jumps. Uniformisation writes it as a Poisson mixture of the
powers of one stochastic matrix. Every term is positive, so tiny probabilities keep
their relative accuracy, which an outlier needs. No cap on k is fixed in advance: a
cell is dropped once it cannot add `cutoff` to any probability.
`_uniformisation` sums the mixture.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from jumpest._core._jit import kernel
from jumpest._core._typing import Floats, Ints
from jumpest.filters.core._hamilton import Band, padded
from jumpest.filters.switching._quadrature import state_rule
from jumpest.filters.switching._uniformisation import (
    LOST,
    PROBABILITY,
    STEPPED,
    TANGENT,
    Moves,
    uniformise,
)
from jumpest.processes.chains._chain import Chain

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
    spread: float = 0.0,
) -> tuple[Counts, Pullback]:
    """P for the chain that falls one state at a time. Rates are per period.

    With `tangents`, the function returned maps a derivative with respect to
    `Counts.probability` to one with respect to baseline, excitation and decay. Cells are
    dropped at every step of the sum, and once more at its end, below `slack` times `cutoff`.
    Rows and columns are the states of the `state_rule` for `spread`, and columns have its weights.
    """
    # A rate of at least one keeps the derivatives right where there are no jumps at all.
    rate = max(baseline + n * (excitation / m + decay), 1.0)
    jumps_above = np.arange(n + 1) / m
    # The sum differentiates by the smaller of these two, since the pullback divides by the other.
    by_baseline = baseline <= excitation
    chances = Moves(*np.zeros((len(Moves._fields), n + m + 2)))
    chances.rise[m:-1] = (baseline + excitation * jumps_above) / rate
    chances.fall[m:-1] = decay * np.arange(n + 1) / rate
    chances.stay[m:-1] = 1.0 - chances.rise[m:-1] - chances.fall[m:-1]
    chances.rise_slope[m:-1] = (1.0 if by_baseline else jumps_above) / rate
    rule = state_rule(n, spread)
    first, offset, min_count, start, data = uniformise(
        chances, m, rule, _poisson_weights(rate, cutoff), cutoff, slack * cutoff, tangents
    )
    counts = Counts(Band(first, offset), min_count, start, data[PROBABILITY, : start[-1]])

    def pullback(adjoint: Floats) -> Floats:
        jumps, rise, tangent, lost, stepped = _weighted_sums(counts, rule.states, data, adjoint)
        # A path's density is the product of the rates of its moves, times
        # exp(-baseline - (excitation / m + decay) area), where area is the integral of the state.
        # Factors that all paths share drop out, since each row of P sums to one.
        falls = m * jumps - lost - rise
        by_log_time = rate * stepped
        area = (jumps + falls - by_log_time) / (excitation / m + decay)
        # The rates of the jumps give: baseline by_baseline + excitation by_excitation = jumps.
        if not by_baseline:
            by_rates = (jumps - excitation * tangent) / baseline, tangent
        elif excitation > 0:
            by_rates = tangent, (jumps - baseline * tangent) / excitation
        else:
            by_rates = tangent, 0.0
        return np.array([by_rates[0], by_rates[1] - area / m, falls / decay - area])

    return counts, pullback


@kernel
def _weighted_sums(
    counts: Counts, states: Ints, data: Floats, adjoint: Floats
) -> tuple[float, float, float, float, float]:
    """The products of `adjoint` with k P, with (j - i) P, and with the other rows of `data`.

    In each row of P, the adjoint is first centred on its mean.
    """
    first, offset = counts.band
    start = counts.start
    jumps = 0.0
    rise = 0.0
    tangent = 0.0
    lost = 0.0
    stepped = 0.0
    for i in range(len(first)):
        begin = start[offset[i]]
        end = start[offset[i + 1]]
        mean = 0.0
        for cell in range(np.uintp(begin), np.uintp(end)):
            mean += adjoint[cell] * data[PROBABILITY, cell]
        for cell in range(np.uintp(begin), np.uintp(end)):
            centred = adjoint[cell] - mean
            tangent += centred * data[TANGENT, cell]
            lost += centred * data[LOST, cell]
            stepped += centred * data[STEPPED, cell]
        for e in range(offset[i], offset[i + 1]):
            if start[e] == start[e + 1]:
                continue
            k = float(counts.min_count[e])
            distance = states[first[i] + e - offset[i]] - states[i]
            for cell in range(np.uintp(start[e]), np.uintp(start[e + 1])):
                share = (adjoint[cell] - mean) * data[PROBABILITY, cell]
                jumps += k * share
                rise += distance * share
                k += 1.0
    return jumps, rise, tangent, lost, stepped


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
