"""Moments of the number of events of a CARMA-Hawkes process.

The mean of the state follows the matrix G = A + e b', and so do the covariances.
Integrals of exp(Gt) come from exponentials of larger matrices, never from an inverse of
G, so short windows and a branching ratio near 1 lose no digits.
"""

import numpy as np
from scipy import linalg

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.processes.kernels._kernel import Kernel


def _mean_generator(kernel: Kernel) -> Floats:
    return kernel.matrix + np.outer(kernel.kick, kernel.loadings)


def mean_rate(baseline: float, kernel: Kernel) -> float:
    """The long-run mean intensity. NaN if there is none."""
    ratio = kernel.branching_ratio
    return baseline / (1 - ratio) if ratio < 1 else np.nan


def stationary(baseline: float, kernel: Kernel, window: float, lags: int) -> tuple[float, Floats]:
    """The mean count in a window, and its autocovariances at lags 0 to `lags`."""
    if kernel.branching_ratio >= 1:
        raise ParameterError(
            f"The branching ratio is {kernel.branching_ratio:.4g}, and counts have long-run "
            "moments only below 1."
        )
    rate = mean_rate(baseline, kernel)
    generator = _mean_generator(kernel)
    p = len(kernel.a)
    identity = np.eye(p)
    kick = kernel.kick
    lyapunov = np.kron(generator, identity) + np.kron(identity, generator)
    state_covariance = np.linalg.solve(lyapunov, -rate * np.kron(kick, kick)).reshape(p, p)
    source = state_covariance @ kernel.loadings + rate * kick
    blocks = np.eye(3 * p, k=p)
    blocks[:p, :p] = generator * window
    step, first_integral, second_integral = np.hsplit(linalg.expm(blocks)[:p], 3)
    weights = kernel.loadings * window**2
    covariances = [rate * window + 2 * weights @ second_integral @ source]
    for _ in range(lags):
        covariances.append(weights @ first_integral @ first_integral @ source)
        source = step @ source
    return rate * window, np.array(covariances)


def conditional(baseline: float, kernel: Kernel, state: Floats, horizons: Floats) -> Floats:
    """By horizon from a scaled `state`: the count's mean and variance, the intensity, P(any)."""
    p = len(kernel.a)
    # The means of (state, count, 1), then the covariances of (state, count).
    rates = np.append(kernel.loadings, [0.0, baseline])
    jump = np.append(kernel.kick, 1.0)
    means = np.outer(np.append(jump, 0.0), rates)
    means[:p, :p] += kernel.matrix
    drift = means[:-1, :-1]
    identity = np.eye(p + 1)
    whole = linalg.block_diag(means, np.kron(drift, identity) + np.kron(identity, drift))
    whole[p + 2 :, : p + 2] = np.outer(np.kron(jump, jump), rates)
    start = np.append(state, [0.0, 1.0])
    with np.errstate(over="ignore", invalid="ignore"):
        ends = linalg.expm(whole * horizons[:, None, None])[:, :, : p + 2] @ start
    if not np.isfinite(ends).all():
        raise ParameterError(
            f"The count overflows by {horizons.max():g}: the branching ratio is "
            f"{kernel.branching_ratio:.4g}. Use a shorter horizon."
        )
    hazards = baseline * horizons + [kernel.integral(horizon, state) for horizon in horizons]
    return np.column_stack([ends[:, p], ends[:, -1], ends[:, : p + 2] @ rates, -np.expm1(-hazards)])
