"""Slow, obvious versions of the likelihoods of events and of flags."""

import mpmath
import numpy as np
from scipy.linalg import expm

# The events of the reference table, in a window of length 10.
TIMES = [0.5, 0.9, 1.0, 2.7, 3.1, 3.15, 6.0, 8.4]


def named(baseline, a, b):
    names = [f"a{k + 1}" for k in range(len(a))] + [f"b{j}" for j in range(len(b))]
    return {"baseline": baseline} | dict(zip(names, [*a, *b], strict=True))


def order_of(a, b):
    return len(a), len(b) - 1


def matrices(a, b):
    companion = np.eye(len(a), k=1)
    companion[-1] = -np.array(a[::-1], dtype=float)
    return companion, np.pad(np.array(b, dtype=float), (0, len(a) - len(b))), np.eye(len(a))[-1]


def kernel(a, b, delay):
    companion, loadings, jump_vector = matrices(a, b)
    return loadings @ expm(companion * delay) @ jump_vector


def double_sum(baseline, a, b, times, end):
    """The log-likelihood from partial fractions with 120 digits. The roots must be distinct."""
    with mpmath.workdps(120):
        roots = mpmath.eig(mpmath.matrix(matrices(a, b)[0].tolist()), left=False, right=False)
        roots = roots[0] if isinstance(roots, tuple) else roots
        weights = [
            sum(c * r**j for j, c in enumerate(b)) / mpmath.fprod(r - s for s in roots if s != r)
            for r in roots
        ]
        modes, times = list(zip(weights, roots, strict=True)), [mpmath.mpf(t) for t in times]
        total = -mpmath.mpf(baseline) * end
        for at, time in enumerate(times):
            excited = sum(c * mpmath.exp(r * (time - s)) for c, r in modes for s in times[:at])
            total += mpmath.log(baseline + excited)
            total -= sum(c * mpmath.expm1(r * (end - time)) / r for c, r in modes)
        return float(mpmath.re(total))


def flag_filter(baseline, a, b, flags, period):
    """The likelihood of flags, from the closed forms that need a stationary process."""
    companion, loadings, jump_vector = matrices(a, b)
    v = np.linalg.solve(companion.T, loadings)
    mean = np.eye(len(a))[0] * baseline / (1 - b[0] / a[-1]) / a[-1]
    quiet, fed = (
        expm(companion * period),
        expm((companion + np.outer(jump_vector, loadings)) * period),
    )
    x, total = np.zeros(len(a)), 0.0
    for flag in flags:
        z = quiet @ x
        hazard = baseline * period + v @ (z - x)
        chance = 1 - np.exp(-hazard)
        total += np.log(chance) if flag else -hazard
        x = z + flag * (mean + fed @ (x - mean) - z) / chance
    return total
