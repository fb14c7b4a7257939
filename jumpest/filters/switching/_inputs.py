"""From the parameters of a switching jump diffusion to the filter's arrays, and back."""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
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

GRADIENT_ORDER = (
    *("mu", "sigma", "variance_jump"),
    *("baseline", "excitation", "decay"),
    *("p_up", "rate_up", "rate_down"),
)
MAX_EVENTS = 3000


class Switching(NamedTuple):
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


def _heights(model: Switching) -> Floats:
    """How many jumps above state 0 each level lies. Averaging puts levels between states."""
    chain = model.chain
    return np.arange(0, chain.n + 0.25, 0.5 if model.average else 1.0) / chain.m


def count_law(
    model: Switching, cutoff: float, slopes: bool, slack: float = 1.0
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
        counts, by_rates = any_number_of_jumps(*rates, chain.m, chain.n, cutoff, slopes, slack)
        return counts, lambda adjoint: period * by_rates(adjoint)

    return at_most_one_jump(chain, period)


def emission_law(model: Switching, counts: Counts, cutoff: float) -> Emission:
    """The law of the return at each level."""
    mu, sigma, variance_jump, chain, jumps, period, average = model
    rows, columns = counts.band.coordinates()
    lengths = np.diff(counts.start)
    members = np.flatnonzero((lengths > 0) & (columns <= chain.n))
    level = (rows + columns if average else rows)[members]
    height = _heights(model)
    if average:
        order = np.argsort(level, kind="stable")
        members = members[order]
        level = level[order]
    variance = sigma**2 + variance_jump * height
    intensity = chain.baseline + chain.excitation * height
    law = jumps.p_up, jumps.rate_up, jumps.rate_down
    return Emission(
        members=members,
        bounds=level.searchsorted(np.arange(len(height) + 1)),
        mean=(mu - variance / 2 - jumps._jump_sizes.compensator * intensity) * period,
        sd=np.sqrt(variance * period),
        law=np.array(law),
        weights=mixture_weights(int((counts.fewest + lengths).max()) - 1, *law),
        cutoff=cutoff,
    )


def choose_lattice(model: Switching, law: Floats, resolution: float) -> Lattice:
    """A lattice over the common returns, short of where the density is too steep for it."""
    mu, sigma, variance_jump, chain, jumps, period, _ = model
    if chain.n == 0:
        return NO_LATTICE
    noise = sigma * math.sqrt(period)
    # Spacings come from a fixed set, so that a small change of sigma moves no node.
    spacing = 2.0 ** (math.floor(4 * math.log2(noise / resolution) + 0.5) / 4)
    height = float(law @ np.arange(chain.n + 1)) / chain.m
    jump_variance = (chain.baseline + chain.excitation * height) * jumps._jump_sizes.second_moment
    common = 3.5 * math.sqrt((sigma**2 + variance_jump * height + jump_variance) * period)
    centre = (mu - sigma**2 / 2 - jumps._jump_sizes.compensator * chain.baseline) * period

    def reach(chance: float, rate: float) -> float:
        # Where jumps are too rare or too small to take over, the tail is normal, and steep.
        steep = chance * chain.baseline * period < 1e-6 or rate * noise > 3.0
        return min(common, noise * (5.0 if steep else 500.0))

    low = centre - reach(1 - jumps.p_up, jumps.rate_down)
    return Lattice(spacing, low, centre + reach(jumps.p_up, jumps.rate_up))


def parameter_gradient(
    model: Switching, by_chain: Floats, by_noise: Floats, by_rates: Floats, by_weights: Floats
) -> Floats:
    """The gradient in `GRADIENT_ORDER`, from the chain's part and those of `pull_back`."""
    _, sigma, _, chain, jumps, period, _ = model
    by_drift = by_noise[0] * period
    by_variance = by_noise[1] * period - by_drift / 2
    height = _heights(model)
    by_chain = by_chain - jumps._jump_sizes.compensator * np.array(
        [by_drift.sum(), by_drift @ height, 0]
    )

    p_up = jumps.p_up
    up = jumps.rate_up
    down = jumps.rate_down
    by_compensator = -by_drift @ (chain.baseline + chain.excitation * height)
    by_law = mixture_gradient(by_weights, p_up, up, down)
    by_law[1:] += by_rates
    by_law += by_compensator * np.array(
        [1 / (up - 1) + 1 / (down + 1), -p_up / (up - 1) ** 2, (1 - p_up) / (down + 1) ** 2]
    )
    by_diffusion = by_drift.sum(), 2 * sigma * by_variance.sum(), by_variance @ height
    return np.concatenate([by_diffusion, by_chain, by_law])


def excess_variance(model: Switching) -> float:
    """The long-run variance of one return in the filter over that in the process, less one."""
    _, sigma, variance_jump, chain, jumps, period, _ = model
    counts, _ = count_law(model, 1e-9, False)
    emission = emission_law(model, counts, 1e-9)
    law = chain.stationary()
    entry, number = counts.cells()
    level = np.zeros(len(counts.fewest), dtype=np.int64)
    level[emission.members] = np.repeat(np.arange(len(emission.mean)), np.diff(emission.bounds))
    weight = law[counts.band.coordinates()[0][entry]] * counts.probability
    size = jumps.p_up / jumps.rate_up - (1 - jumps.p_up) / jumps.rate_down
    mean = emission.mean[level[entry]] + number * size
    variance = emission.sd[level[entry]] ** 2 + number * (jumps._jump_sizes.second_moment - size**2)
    # Compensated, the process's return is all but a martingale, so its variance is the mean rate.
    rates = (
        sigma**2
        + variance_jump * np.arange(chain.n + 1) / chain.m
        + chain.intensity * jumps._jump_sizes.second_moment
    )
    return float(weight @ (variance + (mean - weight @ mean) ** 2) / (period * law @ rates)) - 1
