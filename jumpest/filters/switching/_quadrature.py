"""A sum over the states of a long chain, from a few of them.

In one period, a chain that moves one state at a time spreads from state j with a variance of about
`spread` j, where `spread` is (excitation + decay) times the period. So the filtered law and the
backward message are both smooth in j, and each sum over j in the filter is given by a quadrature
rule: the sum of weights[a] g(states[a]). The filter then runs on those states alone, with each
column of its kernel times the state's weight. That is Nystrom's method.

The states lie about half a standard deviation of that move apart, and closer toward the top, where
the sum ends abruptly. In u = 2 sqrt(j), the move has the same variance everywhere. The weights are
those that sum normal curves of that variance in u, by least squares.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Ints
from jumpest.processes.chains._chain import Chain

# The widest gap between states, in standard deviations of one period's move.
_GAP = 0.6
# Near the top, the gap is at most one plus this share of the distance to it.
_TAPER = 0.25
# A chain that moves faster than this forgets its state within a period, and spreads no further.
_MAX_SPREAD = 1.25
# Spreads come from a fixed set with this many to an octave, so that few rules are ever computed.
_SPREADS_PER_OCTAVE = 4
# The normal curves have this many centres to a standard deviation, to this many beyond the top.
_CENTRES_PER_DEVIATION = 3
_DEVIATIONS_BEYOND_TOP = 3
# A rule sums each of those curves with at most this relative error.
_TOLERANCE = 1e-8


class StateRule(NamedTuple):
    """Ascending `states`, from 0 to the top one, and their positive `weights`."""

    states: Ints
    weights: Floats


def spread_of(chain: Chain, period: float) -> float:
    """The spread that a rule for `chain` may count on. It is 0 if every state is needed."""
    spread = min((chain.excitation + chain.decay) * period, _MAX_SPREAD)
    if chain.scheme != "exact" or chain.m > 1 or _GAP * math.sqrt(spread * chain.n) < 2:
        return 0.0
    return 2.0 ** (math.floor(_SPREADS_PER_OCTAVE * math.log2(spread)) / _SPREADS_PER_OCTAVE)


@functools.lru_cache(maxsize=256)
def state_rule(top_state: int, spread: float) -> StateRule:
    """The rule for the states 0 to `top_state`. With no `spread`, it is the plain sum."""
    states = _spaced_states(top_state, spread)
    if len(states) > top_state:
        return StateRule(states, np.ones(len(states)))
    deviation = math.sqrt(spread)
    u = 2 * np.sqrt(np.arange(top_state + 1) + 0.5)
    last_centre = u[-1] + _DEVIATIONS_BEYOND_TOP * deviation
    centres = np.arange(0, last_centre, deviation / _CENTRES_PER_DEVIATION)
    curves = np.exp(-0.5 * ((u - centres[:, None]) / deviation) ** 2)
    sampled = curves[:, states] / curves.sum(axis=1, keepdims=True)
    # The weights are the least change to those of the trapezoid rule.
    edges = np.concatenate([[-0.5], (states[1:] + states[:-1]) / 2, [top_state + 0.5]])
    weights = np.diff(edges)
    weights += np.linalg.lstsq(sampled, 1 - sampled @ weights, rcond=_TOLERANCE / 10)[0]
    if weights.min() > 0 and np.abs(sampled @ weights - 1).max() < _TOLERANCE:
        return StateRule(states, weights)
    return state_rule(top_state, spread / 2 ** (1 / _SPREADS_PER_OCTAVE))


def _spaced_states(top_state: int, spread: float) -> Ints:
    states = [top_state]
    while (state := states[-1]) > 0:
        depth = top_state - state
        gap = max(int(min(_GAP * math.sqrt(spread * state), 1 + _TAPER * depth)), 1)
        if gap > 1:
            # At even depths, the pairs of states share half as many levels of the noise.
            gap -= (depth + gap) % 2
        states.append(state - gap)
    return np.array(states[::-1], dtype=np.int64)
