"""A bootstrap particle filter on simulated paths: the judge of the affine filters.

It shares no code with the package. Jumps and their times are drawn exactly, and so is
Heston's variance, at several times within each period. Given a path, the return is normal.
"""

import math

import numba
import numpy as np

# Years of simulation that bring a particle to the long-run law, in units of the reversion time.
BURN_IN = 8
PIECES = 8


@numba.njit
def _jump(law, rng):
    p_up, first, second = law
    if p_up < 0:
        return rng.normal(first, second)
    return rng.exponential(1 / first) if rng.random() < p_up else -rng.exponential(1 / second)


@numba.njit
def _hawkes(excess, p, law, compensator, period, rng):
    """After Dassios and Zhao: a background jump or an excited one, whichever is first."""
    mu, sigma, baseline, excitation, decay = p[:5]
    left, total, exposure = period, 0.0, baseline * period
    while True:
        room = 1 - decay * rng.standard_exponential() / excess if excess > 0 else -1.0
        wait = min(rng.exponential(1 / baseline), -math.log(room) / decay if room > 0 else math.inf)
        faded = excess * math.exp(-decay * min(wait, left))
        exposure, excess, left = exposure + (excess - faded) / decay, faded, left - wait
        if left < 0:
            return (
                excess,
                total + (mu - sigma**2 / 2) * period - compensator * exposure,
                sigma**2 * period,
            )
        excess, total = excess + excitation, total + _jump(law, rng)


@numba.njit
def _gamma(v, p, law, compensator, period, rng):
    mu, baseline, excitation, decay, size_rate, leverage, floor = p[:7]
    left, total, integral = period, 0.0, 0.0
    while True:
        room = (
            1 - decay * rng.standard_exponential() / (excitation * v)
            if excitation * v > 0
            else -1.0
        )
        wait = min(rng.exponential(1 / baseline), -math.log(room) / decay if room > 0 else math.inf)
        faded = v * math.exp(-decay * min(wait, left))
        integral, v, left = integral + (v - faded) / decay, faded, left - wait
        if left < 0:
            variance, exposure = (
                integral + floor * period,
                baseline * period + excitation * integral,
            )
            drift = mu * period - variance / 2 + exposure * leverage / (size_rate + leverage)
            return v, drift - leverage * total, variance
        size = rng.exponential(1 / size_rate)
        v, total = v + size, total + size


@numba.njit
def _heston(v, p, law, compensator, period, rng):
    mu, kappa, theta, sigma, rho, rate = p[:6]
    piece, start, integral = period / PIECES, v, 0.0
    kept = math.exp(-kappa * piece)
    scale = sigma**2 * (1 - kept) / (4 * kappa)
    for _ in range(PIECES):
        new = scale * rng.noncentral_chisquare(4 * kappa * theta / sigma**2, v * kept / scale)
        integral, v = integral + (v + new) * piece / 2, new
    mean = (mu - rate * compensator) * period - integral / 2
    mean += rho / sigma * (v - start - kappa * theta * period + kappa * integral)
    for _ in range(rng.poisson(rate * period)):
        mean += _jump(law, rng)
    return v, mean, (1 - rho**2) * integral


@numba.njit
def _run(step, states, burn, p, law, compensator, returns, period, rng):
    size = len(states)
    for at in range(size):
        for _ in range(burn):
            states[at] = step(states[at], p, law, compensator, period, rng)[0]
    weights, total, means = np.empty(size), 0.0, np.empty(len(returns))
    for t, x in enumerate(returns):
        for at in range(size):
            states[at], mean, variance = step(states[at], p, law, compensator, period, rng)
            weights[at] = math.exp(-((x - mean) ** 2) / (2 * variance)) / math.sqrt(
                2 * math.pi * variance
            )
        total += math.log(weights.mean())
        means[t] = (weights * states).sum() / weights.sum()
        # Systematic resampling, of sorted particles, which has less noise.
        order = np.argsort(states)
        edges = np.cumsum(weights[order]) / weights.sum()
        chosen = np.searchsorted(edges, (np.arange(size) + rng.random()) / size)
        states = states[order][np.minimum(chosen, size - 1)]
    return total, means


def particle_filter(values, returns, particles, seed, period=1 / 252):
    """The log-likelihood, and the filtered mean of the state. `values` are in the model's order."""
    v, rng, burn = values, np.random.default_rng(seed), 0
    if "std" in v:
        law, compensator = (-1.0, v["mean"], v["std"]), math.expm1(v["mean"] + v["std"] ** 2 / 2)
    elif "p_up" in v:
        law = v["p_up"], v["rate_up"], v["rate_down"]
        compensator = v["p_up"] / (v["rate_up"] - 1) - (1 - v["p_up"]) / (v["rate_down"] + 1)
    else:
        law, compensator = (-1.0, 0.0, 0.0), 0.0
    if "kappa" in v:
        step, scale = _heston, v["sigma_v"] ** 2 / (2 * v["kappa"])
        states = rng.gamma(v["theta"] / scale, scale, particles)
    elif "size_rate" in v:
        step, rate = _gamma, v["size_rate"] - v["excitation"] / v["decay"]
        states = rng.gamma(v["baseline"] / v["decay"], 1 / rate, particles)
    else:
        reversion = v["decay"] - v["excitation"]
        step, burn = _hawkes, math.ceil(BURN_IN / reversion / period)
        states = np.full(particles, v["baseline"] * v["excitation"] / reversion)
    p, law = (*map(float, v.values()), 0.0), tuple(map(float, law))
    return _run(step, states, burn, p, law, compensator, np.asarray(returns), period, rng)
