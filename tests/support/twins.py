"""Slow, obvious versions of the filters. They share no code with the package."""

import itertools
import math

import numpy as np
from scipy import linalg, optimize, stats

DAY = 1 / 252


def chain(values, m, n, scheme="exact"):
    """The generator and the jump rates, entry by entry."""
    jumps, falls = np.zeros((2, n + 1, n + 1))
    for i in range(n + 1):
        intensity = values["baseline"] + i * values["excitation"] / m
        jumps[i, min(i + m, n)] = intensity
        if i > 0 and scheme == "exact":
            falls[i, i - 1] = values["decay"] * i
        elif i > 0:
            falls[i, max(i - math.ceil(values["decay"] * i / 200), 0)] = 200 - intensity
    return jumps + falls - np.diag((jumps + falls).sum(axis=1)), jumps


def stationary(generator):
    law = np.abs(linalg.null_space(generator.T)[:, 0])
    return law / law.sum()


def jump_transform(values, s):
    p, up, down = values["p_up"], values["rate_up"], values["rate_down"]
    return p * up / (up - s) + (1 - p) * down / (down + s)


def count_law(generator, jumps, most):
    """P[k, i, j] by uniformisation, with nothing skipped."""
    rate = np.abs(np.diag(generator - jumps)).max()
    quiet = np.eye(len(jumps)) + (generator - jumps) / rate
    power, total = np.zeros((2, most + 1, *jumps.shape))
    power[0] = np.eye(len(jumps))
    for step in range(int(3 * rate * DAY) + most + 40):
        total += stats.poisson.pmf(step, rate * DAY) * power
        jumped = power[:-1] @ jumps / rate
        power = power @ quiet
        power[1:] += jumped
    return total


def density(values, k, y, variance):
    """The density at y of k jumps plus noise: Fourier inversion through the saddle point."""
    if k == 0:
        return stats.norm.pdf(y, scale=math.sqrt(variance))

    def exponent(s):
        return k * np.log(jump_transform(values, s)) + variance * s**2 / 2 - s * y

    low, high = -values["rate_down"], values["rate_up"]
    tilt = optimize.minimize_scalar(exponent, bounds=(low + 1e-3, high - 1e-3)).x
    step = min(tilt - low, high - tilt, 1 / math.sqrt(variance)) / (6 + math.sqrt(k))
    u = step * (np.arange(int(9 / math.sqrt(variance) / step)) + 0.5)
    return step / math.pi * np.exp(exponent(tilt + 1j * u)).real.sum()


def level(values, m, state):
    """The mean and the variance of a day's noise, at a state or between two."""
    variance = values["sigma"] ** 2 + values.get("variance_jump", 0) * state / m
    intensity = values["baseline"] + values["excitation"] * state / m
    drift = values["mu"] - variance / 2 - intensity * (jump_transform(values, 1) - 1)
    return drift * DAY, variance * DAY


def kernels(values, returns, m, n, scheme="exact", timing="start", most=12):
    """The initial law, and W[t, k, i, j]: the density of x[t] with k jumps and ending in j."""
    generator, jumps = chain(values, m, n, scheme)
    if scheme == "exact":
        counts = count_law(generator, jumps, most)
    else:
        none = linalg.expm((generator - jumps) * DAY)
        counts = np.array([none, linalg.expm(generator * DAY) - none])
    i, j = np.indices(jumps.shape)
    states, where = np.unique(i if timing == "start" else (i + j) / 2, return_inverse=True)
    levels = [level(values, m, state) for state in states]
    table = [
        [[density(values, k, x - a, b) for a, b in levels] for k in range(len(counts))]
        for x in returns
    ]
    return stationary(generator), counts * np.array(table)[:, :, where.reshape(i.shape)]


def hamilton(law, steps):
    """The log-likelihood of each return, from W[t, i, j]."""
    terms = []
    for step in steps:
        law = law @ step
        terms.append(math.log(law.sum()))
        law = law / law.sum()
    return np.array(terms)


def path_weights(law, steps):
    """Every path of states, and its joint density with the returns."""
    paths = np.array(list(itertools.product(range(len(law)), repeat=len(steps) + 1)))
    weights = law[paths[:, 0]]
    for t, step in enumerate(steps):
        weights = weights * step[paths[:, t], paths[:, t + 1]]
    return paths, weights


def tilted_generator(values, m, n, s, scheme="exact"):
    """A(s), such that E exp(s X_T) is a row sum of expm(T A(s))."""
    generator, jumps = chain(values, m, n, scheme)
    mean, variance = np.array([level(values, m, i) for i in range(n + 1)]).T / DAY
    return (
        generator
        + (jump_transform(values, s) - 1) * jumps
        + np.diag(s * mean + s**2 * variance / 2)
    )


def continuous_loglike(values, returns, m, n):
    """The likelihood of the continuous-time process, whose drift moves within the day."""
    step = 2 * math.pi / 0.8
    u = step * (np.arange(int(7 / (values["sigma"] * math.sqrt(DAY)) / step)) + 0.5)
    transforms = np.array([linalg.expm(DAY * tilted_generator(values, m, n, 1j * v)) for v in u])
    steps = (
        step / math.pi * np.tensordot(np.exp(-1j * u * x), transforms, 1).real for x in returns
    )
    return hamilton(stationary(chain(values, m, n)[0]), steps).sum()
