"""A particle filter on simulated paths: the judge of the affine filters.

It shares no code with the package. The times of jumps are drawn exactly, and so is Heston's
variance, at several times within each period. Sizes of jumps that the state does not depend on are
integrated out. Drawing them too would leave a large return to a handful of particles, and the mean
of a few runs would then fall short of the likelihood by more than their spread suggests.
"""

import math

import numba
import numpy as np

# Years of simulation that bring a particle to the long-run law, in units of the reversion time.
BURN_IN = 8
PIECES = 8
# The table of the density of noise plus k jumps.
REACH, CELLS, MAX_JUMPS = 0.64, 2**14, 150


@numba.njit
def _normal(x, variance):
    return math.exp(-x * x / (2 * variance)) / math.sqrt(2 * math.pi * variance)


@numba.njit
def _with_one_jump(x, variance, law):
    p_up, first, second = law
    if p_up < 0:
        return _normal(x - first, variance + second**2)
    density = 0.0
    for chance, rate, distance in (p_up, first, x), (1 - p_up, second, -x):
        tail = math.erfc((rate * variance - distance) / math.sqrt(2 * variance)) / 2
        density += chance * rate * math.exp(rate * (rate * variance / 2 - distance)) * tail
    return density


@numba.njit
def _jump(law, rng):
    p_up, first, second = law
    if p_up < 0:
        return rng.normal(first, second)
    return rng.exponential(1 / first) if rng.random() < p_up else -rng.exponential(1 / second)


def _densities(variance, law):
    u, (p_up, first, second) = np.fft.rfftfreq(CELLS, REACH / np.pi / CELLS), law
    if p_up < 0:
        jump = np.exp(-1j * u * first - (u * second) ** 2 / 2)
    else:
        jump = p_up * first / (first + 1j * u) + (1 - p_up) * second / (second - 1j * u)
    transforms = np.exp(-variance * u**2 / 2) * jump ** np.arange(MAX_JUMPS)[:, None]
    return np.fft.fftshift(np.fft.irfft(transforms), axes=1).clip(0) * CELLS / (2 * REACH)


@numba.njit
def _hawkes(excess, x, p, law, compensator, table, period, rng):
    """After Dassios and Zhao: a background jump or an excited one, whichever is first."""
    mu, sigma, baseline, excitation, decay = p[:5]
    left, count, exposure = period, 0, baseline * period
    while True:
        room = 1 - decay * rng.standard_exponential() / excess if excess > 0 else -1.0
        wait = min(rng.exponential(1 / baseline), -math.log(room) / decay if room > 0 else math.inf)
        faded = excess * math.exp(-decay * min(wait, left))
        exposure, excess, left = exposure + (excess - faded) / decay, faded, left - wait
        if left < 0:
            break
        excess, count = excess + excitation, count + 1
    rest = x - (mu - sigma**2 / 2) * period + compensator * exposure
    cell, share = divmod((rest / REACH + 1) * CELLS / 2, 1.0)
    row = table[min(count, MAX_JUMPS - 1)]
    return excess, (1 - share) * row[int(cell)] + share * row[int(cell) + 1]


@numba.njit
def _gamma(v, x, p, law, compensator, table, period, rng):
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
            return v, _normal(x - drift + leverage * total, variance)
        size = rng.exponential(1 / size_rate)
        v, total = v + size, total + size


@numba.njit
def _heston(v, x, p, law, compensator, table, period, rng):
    mu, kappa, theta, sigma, rho, rate = p[:6]
    piece, start, integral = period / PIECES, v, 0.0
    kept = math.exp(-kappa * piece)
    scale = sigma**2 * (1 - kept) / (4 * kappa)
    for _ in range(PIECES):
        new = scale * rng.noncentral_chisquare(4 * kappa * theta / sigma**2, v * kept / scale)
        integral, v = integral + (v + new) * piece / 2, new
    mean = (mu - rate * compensator) * period - integral / 2
    mean += rho / sigma * (v - start - kappa * theta * period + kappa * integral)
    variance, quiet = (1 - rho**2) * integral, math.exp(-rate * period)
    density = quiet * _normal(x - mean, variance)
    if rate > 0:
        # Given a first jump, the others come in the time that is left. The first is integrated out.
        first = -math.log1p(-rng.random() * (1 - quiet)) / rate
        for _ in range(rng.poisson(rate * (period - first))):
            mean += _jump(law, rng)
        density += (1 - quiet) * _with_one_jump(x - mean, variance, law)
    return v, density


@numba.njit
def _svcj(v, x, p, law, compensator, table, period, rng):
    """Heston's moves between jumps, whose normal parts are integrated out."""
    mu, kappa, theta, sigma, rho, rate, jump_mean, std, mean_rise, beta = p[:10]
    mean = (mu - rate * ((1 + compensator) / (1 - beta * mean_rise) - 1)) * period
    left, variance = period, 0.0
    while left > 0:
        wait = rng.exponential(1 / rate)
        piece = min(wait, left, period / PIECES)
        kept = math.exp(-kappa * piece)
        scale = sigma**2 * (1 - kept) / (4 * kappa)
        new = scale * rng.noncentral_chisquare(4 * kappa * theta / sigma**2, v * kept / scale)
        integral = (v + new) * piece / 2
        mean += rho / sigma * (new - v - kappa * theta * piece + kappa * integral) - integral / 2
        v, variance, left = new, variance + (1 - rho**2) * integral, left - piece
        if wait == piece:
            rise = rng.exponential(mean_rise)
            v, mean, variance = v + rise, mean + jump_mean + beta * rise, variance + std**2
        left *= left > 1e-12
    return v, _normal(x - mean, variance)


@numba.njit
def _run(step, states, burn, p, law, compensator, table, returns, period, rng):
    size = len(states)
    for at in range(size):
        for _ in range(burn):
            states[at] = step(states[at], 0.0, p, law, compensator, table, period, rng)[0]
    weights, total, means = np.empty(size), 0.0, np.empty(len(returns))
    for t, x in enumerate(returns):
        for at in range(size):
            states[at], weights[at] = step(states[at], x, p, law, compensator, table, period, rng)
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
    if "mean_rise" in v:
        step, burn = _svcj, math.ceil(BURN_IN / v["kappa"] / period)
        states = np.full(particles, v["theta"])
    elif "kappa" in v:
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
    table = _densities(v["sigma"] ** 2 * period, law) if step is _hawkes else np.zeros((1, 1))
    return _run(step, states, burn, p, law, compensator, table, np.asarray(returns), period, rng)
