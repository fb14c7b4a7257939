"""From the parameters of a switching jump diffusion to the filter's arrays, and back."""

import functools
import math
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Ints
from jumpest.filters.core._lattice import NO_LATTICE, Lattice
from jumpest.filters.switching._convolution import mixture_gradient, mixture_weights
from jumpest.filters.switching._counts import (
    Counts,
    Pullback,
    any_number_of_jumps,
    at_most_one_jump,
)
from jumpest.filters.switching._tabulate import Emission
from jumpest.processes._jumps import DoubleExponentialJumps
from jumpest.processes.chains._chain import Chain

# The parameters, in the order of the filter's gradient.
GRADIENT_ORDER = (
    *("mu", "sigma", "variance_jump"),
    *("baseline", "excitation", "decay"),
    *("p_up", "rate_up", "rate_down"),
)
# The most jumps and falls that the top state may expect in one period.
MAX_EVENTS = 3000
# The lattice covers this many long-run standard deviations of the return.
_COMMON_DEVIATIONS = 3.5
# A tail is normal, and so steep, if a jump to that side is less probable in a period than this.
_RARE_JUMP = 1e-6
# It is also steep if the noise's standard deviation is more than this many mean jumps.
_MAX_NOISE_PER_JUMP = 3.0
# The lattice reaches at most this many standard deviations of the noise into a steep tail.
_STEEP_REACH = 5.0
# It reaches at most this many into any other tail.
_MAX_REACH = 500.0
# `excess_variance` leaves out terms that are less probable than this.
_VARIANCE_CUTOFF = 1e-9

# The last law is kept for the next evaluation, if it is a small one on the states of a rule.
_remembered_counts = functools.lru_cache(maxsize=1)(any_number_of_jumps)


class SwitchingParameters(NamedTuple):
    """Annual parameters, and the length of a period in years.

    The drift and the variance of a period are those of its first state or, with
    `average`, the mean of those of its first and last states.
    """

    mu: float
    sigma: float
    variance_jump: float
    chain: Chain
    jumps: DoubleExponentialJumps
    period: float
    average: bool = False


def _jumps_above_base(model: SwitchingParameters) -> Floats:
    """How many jumps above state 0 each level lies. Averaging puts levels between states."""
    chain = model.chain
    return np.arange(0, chain.n + 0.25, 0.5 if model.average else 1.0) / chain.m


def count_law(
    model: SwitchingParameters,
    cutoff: float,
    tangents: bool,
    slack: float = 1.0,
    spread: float = 0.0,
) -> tuple[Counts, Pullback]:
    """The law of the counts, and a pullback to the annual baseline, excitation and decay."""
    chain = model.chain
    period = model.period
    if chain.scheme == "exact":
        events = (chain.intensity[-1] + chain.decay * chain.n) * period
        if events > MAX_EVENTS:
            raise ParameterError(
                f"At these parameters the top state sees {events:,.0f} jumps and falls in one "
                f"period; the limit is {MAX_EVENTS:,}. Check periods_per_year, or lower n."
            )
        rates = chain.baseline * period, chain.excitation * period, chain.decay * period
        law = _remembered_counts if spread else any_number_of_jumps
        counts, by_rates = law(*rates, chain.m, chain.n, cutoff, tangents, slack, spread)
        return counts, lambda adjoint: period * by_rates(adjoint)

    return at_most_one_jump(chain, period)


def emission_law(
    model: SwitchingParameters, counts: Counts, states: Ints, cutoff: float
) -> Emission:
    """The law of the return at each level. The rows and columns of `counts` are these `states`."""
    mu, sigma, variance_jump, chain, jumps, period, average = model
    rows, columns = counts.band.coordinates()
    lengths = np.diff(counts.start)
    members = np.flatnonzero((lengths > 0) & (columns < len(states)))
    level = states[rows[members]]
    jumps_above = _jumps_above_base(model)
    if average:
        level += states[columns[members]]
        order = np.argsort(level, kind="stable")
        members = members[order]
        level = level[order]
    variance = sigma**2 + variance_jump * jumps_above
    intensity = chain.baseline + chain.excitation * jumps_above
    law = jumps.p_up, jumps.rate_up, jumps.rate_down
    return Emission(
        members=members,
        bounds=level.searchsorted(np.arange(len(jumps_above) + 1)),
        mean=(mu - variance / 2 - jumps._jump_sizes.compensator * intensity) * period,
        sd=np.sqrt(variance * period),
        law=np.array(law),
        weights=mixture_weights(int((counts.min_count + lengths).max()) - 1, *law),
        cutoff=cutoff,
    )


def choose_lattice(model: SwitchingParameters, stationary: Floats, resolution: float) -> Lattice:
    """A lattice over the common returns, short of where the density is too steep for it."""
    mu, sigma, variance_jump, chain, jumps, period, _ = model
    if chain.n == 0:
        return NO_LATTICE
    noise = sigma * math.sqrt(period)
    # Spacings come from a fixed set, so that a small change of sigma moves no node.
    spacing = 2.0 ** (math.floor(4 * math.log2(noise / resolution) + 0.5) / 4)
    jumps_above = float(stationary @ np.arange(chain.n + 1)) / chain.m
    jump_variance = (
        chain.baseline + chain.excitation * jumps_above
    ) * jumps._jump_sizes.second_moment
    common = _COMMON_DEVIATIONS * math.sqrt(
        (sigma**2 + variance_jump * jumps_above + jump_variance) * period
    )
    centre = (mu - sigma**2 / 2 - jumps._jump_sizes.compensator * chain.baseline) * period

    def reach(chance: float, rate: float) -> float:
        # Where jumps are too rare or too small to take over, the tail is normal, and steep.
        steep = chance * chain.baseline * period < _RARE_JUMP or rate * noise > _MAX_NOISE_PER_JUMP
        return min(common, noise * (_STEEP_REACH if steep else _MAX_REACH))

    low = centre - reach(1 - jumps.p_up, jumps.rate_down)
    return Lattice(spacing, low, centre + reach(jumps.p_up, jumps.rate_up))


def parameter_gradient(
    model: SwitchingParameters,
    by_chain: Floats,
    by_noise: Floats,
    by_rates: Floats,
    by_weights: Floats,
) -> Floats:
    """The gradient in `GRADIENT_ORDER`, from the chain's part and those of `pull_back`."""
    _, sigma, _, chain, jumps, period, _ = model
    by_drift = by_noise[0] * period
    by_variance = by_noise[1] * period - by_drift / 2
    jumps_above = _jumps_above_base(model)
    by_chain = by_chain - jumps._jump_sizes.compensator * np.array(
        [by_drift.sum(), by_drift @ jumps_above, 0]
    )

    p_up = jumps.p_up
    rate_up = jumps.rate_up
    rate_down = jumps.rate_down
    by_compensator = -by_drift @ (chain.baseline + chain.excitation * jumps_above)
    by_law = mixture_gradient(by_weights, p_up, rate_up, rate_down)
    by_law[1:] += by_rates
    by_law += by_compensator * np.array(
        [
            1 / (rate_up - 1) + 1 / (rate_down + 1),
            -p_up / (rate_up - 1) ** 2,
            (1 - p_up) / (rate_down + 1) ** 2,
        ]
    )
    by_diffusion = by_drift.sum(), 2 * sigma * by_variance.sum(), by_variance @ jumps_above
    return np.concatenate([by_diffusion, by_chain, by_law])


def excess_variance(model: SwitchingParameters) -> float:
    """The long-run variance of one return in the filter over that in the process, less one."""
    _, sigma, variance_jump, chain, jumps, period, _ = model
    counts, _ = count_law(model, _VARIANCE_CUTOFF, tangents=False)
    emission = emission_law(model, counts, np.arange(chain.n + 1), _VARIANCE_CUTOFF)
    stationary = chain.stationary()
    entry, jump_count = counts.cells()
    level = np.zeros(len(counts.min_count), dtype=np.int64)
    level[emission.members] = np.repeat(np.arange(len(emission.mean)), np.diff(emission.bounds))
    weight = stationary[counts.band.coordinates()[0][entry]] * counts.probability
    mean_jump = jumps.p_up / jumps.rate_up - (1 - jumps.p_up) / jumps.rate_down
    mean = emission.mean[level[entry]] + jump_count * mean_jump
    variance = emission.sd[level[entry]] ** 2 + jump_count * (
        jumps._jump_sizes.second_moment - mean_jump**2
    )
    # Compensated, the process's return is all but a martingale, so its variance is the mean rate.
    rates = (
        sigma**2
        + variance_jump * np.arange(chain.n + 1) / chain.m
        + chain.intensity * jumps._jump_sizes.second_moment
    )
    return (
        float(weight @ (variance + (mean - weight @ mean) ** 2) / (period * stationary @ rates)) - 1
    )
