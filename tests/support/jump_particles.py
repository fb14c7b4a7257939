"""A particle filter for the Heston-Hawkes process: the judge of the moment filter.

It shares no code with the package. Jump times and the variances are drawn exactly. On a day that
looks like a jump, the first jump is made likelier and the weight corrects for that.
"""

import math

import numba
import numpy as np

PIECES, BURN_IN = 4, 3000
NAMES = "mu variance_floor baseline excitation decay p_up excess_rate cojump threshold"


@numba.njit
def _diffuse(v, law, time, rng):
    """The new variance, its integral, and the price's share of its shock."""
    kappa, theta, sigma, rho = law
    kept = math.exp(-kappa * time)
    scale = sigma**2 * (1 - kept) / (4 * kappa)
    new = scale * rng.noncentral_chisquare(4 * kappa * theta / sigma**2, v * kept / scale)
    area = (v + new) * time / 2
    return new, area, rho / sigma * (new - v - kappa * theta * time + kappa * area)


@numba.njit
def _period(state, x, p, laws, period, pieces, eager, rng):
    """Move `state`, and give its weight and its number of jumps."""
    mu, floor, baseline, excitation, decay, p_up, rate, cojump, a = p
    gain = (
        p_up * math.exp(a) * rate / (rate - 1) + (1 - p_up) * math.exp(-a) * rate / (rate + 1) - 1
    )
    whole = baseline * period - state[-1] * math.expm1(-decay * period) / decay
    chance = -math.expm1(-whole)
    tried = max(chance, eager)
    # `clock` is the exposure until the next jump.
    if rng.random() < tried:
        weight, clock = chance / tried, -math.log1p(-rng.random() * chance)
    else:
        weight, clock = (1 - chance) / (1 - tried), math.inf
    left, mean, variance, count = period, (mu - floor / 2) * period, floor * period, 0
    while left > 1e-12:
        time = min(left, period / pieces)
        used = baseline * time - state[-1] * math.expm1(-decay * time) / decay
        jumped = clock < used
        if jumped:
            time, used = 0.0, clock
            for _ in range(6):
                reached = baseline * time - state[-1] * math.expm1(-decay * time) / decay
                time += (clock - reached) / (baseline + state[-1] * math.exp(-decay * time))
        for at in range(len(laws)):
            state[at], area, shock = _diffuse(state[at], laws[at], max(time, 1e-12), rng)
            mean, variance = mean + shock - area / 2, variance + (1 - laws[at, 3] ** 2) * area
        state[-1] *= math.exp(-decay * time)
        mean, clock, left = mean - gain * used, clock - used, left - time
        if jumped:
            size = (a + rng.exponential(1 / rate)) * (1 if rng.random() < p_up else -1)
            state[0] += cojump * max(-size, 0.0)
            state[-1] += excitation
            mean, clock, count = mean + size, rng.standard_exponential(), count + 1
    density = math.exp(-((x - mean) ** 2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
    return weight * density, count


@numba.njit(nogil=True)
def _run(returns, particles, p, laws, period, rng, measure, lag):
    """`measure` holds each day's reading of the log variance, its noise and its degrees."""
    readings, noise, degrees = measure
    states, state = np.zeros((particles, len(laws) + 1)), np.append(laws[:, 1], 0.0)
    # The start is sampled along one long path.
    for at in range(-BURN_IN, particles):
        for _ in range(20):
            _period(state, 0.0, p, laws, period, 1, 0.0, rng)
        states[max(at, 0)] = state
    weights, jumped = np.empty(particles), np.empty(particles)
    found = np.empty((len(returns), 2 + states.shape[1]))
    # The last `lag` days of each particle's line: whether it jumped, its state, and its parent.
    past, parents = (
        np.zeros((lag, particles, found.shape[1] - 1)),
        np.zeros((lag, particles), np.int64),
    )
    for t, x in enumerate(returns):
        eager = 0.3 if abs(x) > 0.6 * p[-1] else 0.0
        for at in range(particles):
            weights[at], count = _period(states[at], x, p, laws, period, PIECES, eager, rng)
            jumped[at] = count > 0
            if len(readings):
                error = (readings[t] - math.log(p[1] + states[at, :-1].sum())) / noise
                weights[at] *= (1 + error**2 / degrees) ** (-(degrees + 1) / 2)
        shares = weights / weights.sum()
        found[t, 0], found[t, 1] = math.log(weights.mean()), (shares * jumped).sum()
        found[t, 2:] = (states * shares.reshape(-1, 1)).sum(axis=0)
        chosen = np.searchsorted(
            np.cumsum(shares), (np.arange(particles) + rng.random()) / particles
        )
        chosen = np.minimum(chosen, particles - 1)
        if lag:
            past[t % lag, :, 0], past[t % lag, :, 1:], parents[t % lag] = jumped, states, chosen
        states = states[chosen]
        if lag and (t % 5 == 0 or t == len(returns) - 1):
            lines = np.arange(particles)
            for day in range(t, max(t - lag, -1), -1):
                lines = parents[day % lag][lines]
                found[day, 1:] = past[day % lag][lines].sum(axis=0) / particles
    return found


def jump_particle_filter(values, threshold, returns, particles, seed, period=1 / 252, rv=(), lag=0):
    """By return: its log density, the chance of a jump, each variance and the excess intensity.

    With `lag`, all but the first know about so many later days too. With realised variances `rv`,
    `rv_leverage` and `rv_size` must be 0, and the density means nothing.
    """
    v = {"variance_floor": 0.0, "threshold": threshold} | dict(values)
    names = [[n + end for n in ("kappa", "theta", "sigma_v", "rho")] for end in ("", "_slow")]
    laws = np.array([[v[name] for name in law] for law in names if law[0] in v], float)
    p = tuple(float(v[name]) for name in NAMES.split())
    readings = np.log(np.asarray(rv, float) / period / v.get("rv_scale", 1.0))
    measure = readings, float(v.get("rv_noise", 1)), float(v.get("rv_degrees", 1))
    rng = np.random.default_rng(seed)
    return _run(np.asarray(returns), particles, p, laws, period, rng, measure, lag)
