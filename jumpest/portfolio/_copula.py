"""The copula's filter: Engle's dynamic conditional correlation, with a fast common part.

The Student variables y of `_skewed_student` update a slow matrix and a recent one:

    Q_{t+1} = (1 - alpha - beta) target + alpha N_t + beta Q_t
    F_{t+1} = 0.1 N_t + 0.9 F_t

The news N is w y y', averaged over whether the date had the shift. For n variables with the
quadratic form q, the weight is

    w = 1 + robustness ((degrees + n) / (degrees - 2 + q) - 1).

With a robustness of 1, that is the weight in the score of the Student density. R is
(1 - recent) Q + recent F, scaled to have ones on its diagonal, and c holds each factor's
correlation with the market under R. The common part h multiplies the market's standard deviation by
exp(h), so the correlation of y is that of

    R + (exp(2h) - 1) c c'.

A date's likelihood is that of the factors that have a score. In N, the others take their
conditional moments.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._jit import inlined, kernel
from jumpest._core._typing import Floats, Ints, Values
from jumpest.portfolio._skewed_student import SkewedStudent

RECENT_PERSISTENCE = 0.9
# For more factors than this, LAPACK's Cholesky factorisation is quicker than plain loops.
_MAX_LOOPED_FACTORS = 40


class CopulaPass(NamedTuple):
    """By date, the log density of x and the pairs' mean correlation. Then the last Q and F."""

    llf_obs: Floats
    mean_correlation: Floats
    matrices: Floats


class _CopulaConstants(NamedTuple):
    """The parameters that the filter uses. `probability` is that of the shift."""

    alpha: float
    beta: float
    recent: float
    robustness: float
    degrees: float
    probability: float


def run_copula(
    values: Values,
    law: SkewedStudent,
    x: Floats,
    target: Floats,
    weights: Floats,
    common: Floats,
    matrices: Floats | None = None,
) -> CopulaPass:
    """Filter `x`, with h = `common` on its dates. Q and F start at `matrices`, or at the target."""
    dcc = (values[f"dcc_{name}"] for name in ("alpha", "beta", "recent", "robustness"))
    constants = _CopulaConstants(*map(float, (*dcc, law.degrees, law.probability)))
    persistence = constants.alpha + constants.beta
    if not persistence < 1:
        raise ParameterError(f"dcc_alpha + dcc_beta must be below 1; received {persistence:g}.")
    matrices = np.array([target, target] if matrices is None else matrices)
    # Contiguous, writable copies keep the filter to one compiled signature.
    x, shifts, target, weights, common = (
        np.array(each, order="C") for each in (x, law.shifts, target, weights, common)
    )
    try:
        log_determinants, quadratics, means = _filter(
            x, shifts, target, weights, common, constants, matrices
        )
    except np.linalg.LinAlgError:
        raise ParameterError(
            "The correlation turns singular at these parameters. Lower downside_shift, dcc_alpha "
            "or dcc_recent."
        ) from None
    joint = law.log_density(np.isfinite(x).sum(axis=1), *quadratics) - log_determinants / 2
    return CopulaPass(joint, means, matrices)


def correlation_with_common(matrix: Floats, weights: Floats, common: float) -> Floats:
    """The correlation of y, where `matrix` is the blend of Q and F, and h is `common`."""
    correlation = np.array(matrix, order="C")
    _add_common_part(correlation, weights.copy(), common, np.empty((2, len(matrix))))
    return correlation


@kernel
def _add_common_part(matrix: Floats, weights: Floats, common: float, work: Floats) -> None:
    """Turn the blend of Q and F into the correlation of y, in place."""
    count = len(matrix)
    for i in range(count):
        work[0, i] = 1 / math.sqrt(matrix[i, i])
    market_variance = 0.0
    for i in range(count):
        covariance = 0.0
        for j in range(count):
            matrix[i, j] *= work[0, i] * work[0, j]
            covariance += matrix[i, j] * weights[j]
        work[1, i] = covariance
        market_variance += covariance * weights[i]
    excess = math.expm1(2 * common) / market_variance
    for i in range(count):
        work[0, i] = 1 / math.sqrt(1 + excess * work[1, i] ** 2)
    for i in range(count):
        for j in range(count):
            widened = matrix[i, j] + excess * work[1, i] * work[1, j]
            matrix[i, j] = widened * work[0, i] * work[0, j]


@inlined
def _mean_correlation(matrix: Floats, shifts: Floats, probability: float, work: Floats) -> float:
    """That of the pairs of x, where y has the correlation `matrix`."""
    count = len(matrix)
    variance = probability * (1 - probability)
    for i in range(count):
        work[0, i] = 1 / math.sqrt(1 + variance * shifts[i] ** 2)
    total = 0.0
    for i in range(count):
        for j in range(i):
            total += (matrix[i, j] + variance * shifts[i] * shifts[j]) * work[0, i] * work[0, j]
    return 2 * total / max(count * (count - 1), 1)


@inlined
def _put_observed_first(x: Floats, t: int, order: Ints) -> int:
    """Fill `order` with the factors that have a score at `t`, then the rest. Count the first."""
    observed = 0
    last = len(order) - 1
    for i in range(len(order)):
        if np.isnan(x[t, i]):
            order[last] = i
            last -= 1
        else:
            order[observed] = i
            observed += 1
    return observed


@kernel
def _cholesky(matrix: Floats, order: Ints, root: Floats) -> None:
    """Fill `root` with the lower Cholesky factor of the `matrix`, taken in this `order`."""
    count = len(matrix)
    if count > _MAX_LOOPED_FACTORS:
        for i in range(count):
            for j in range(count):
                root[i, j] = matrix[order[i], order[j]]
        root[:] = np.linalg.cholesky(root)
        return
    for j in range(count):
        for i in range(j, count):
            rest = matrix[order[i], order[j]]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j and not rest > 0:
                raise np.linalg.LinAlgError
            root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]


@inlined
def _complete(y: Floats, case: int, root: Floats, order: Ints, seen: int, work: Floats) -> float:
    """Give the missing entries of `y[case]` their conditional means. Return the rest's q."""
    quadratic = 0.0
    for i in range(len(order)):
        mean = 0.0
        for k in range(min(i, seen)):
            mean += root[i, k] * work[0, k]
        if i < seen:
            work[0, i] = (y[case, order[i]] - mean) / root[i, i]
            quadratic += work[0, i] ** 2
        else:
            y[case, order[i]] = mean
    return quadratic


@inlined
def _news_weights(
    plain: float, shifted: float, seen: int, c: _CopulaConstants
) -> tuple[float, float]:
    """The weights of y y' without the shift and with it, from the two quadratic forms."""
    without = (c.degrees + seen) / (c.degrees - 2 + plain)
    with_shift = (c.degrees + seen) / (c.degrees - 2 + shifted)
    log_ratio = (c.degrees + seen) / 2 * np.log(without / with_shift)
    chance = 1 / (1 + np.exp(log_ratio + np.log(1 - c.probability) - np.log(c.probability)))
    first = (1 - chance) * (1 + c.robustness * (without - 1))
    return first, chance * (1 + c.robustness * (with_shift - 1))


@kernel
def _add_conditional_covariance(news: Floats, root: Floats, order: Ints, seen: int) -> None:
    """Add that of the missing factors, given the others."""
    corner = root[seen:, seen:].copy()
    covariance = corner @ corner.T
    for i in range(len(corner)):
        for j in range(len(corner)):
            news[order[seen + i], order[seen + j]] += covariance[i, j]


@kernel
def _filter(
    x: Floats, shifts: Floats, target: Floats, weights: Floats, common: Floats, c: _CopulaConstants,
    matrices: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """By date: the log determinant, the two quadratic forms and the mean correlation.

    It updates Q and F, which are the `matrices`.
    """
    dates, count = x.shape
    log_determinants = np.zeros(dates)
    quadratics = np.zeros((2, dates))
    means = np.empty(dates)
    correlation = np.empty((count, count))
    news = np.empty((count, count))
    root = np.zeros((count, count))
    order = np.arange(count)
    y = np.empty((2, count))
    work = np.empty((2, count))
    slow = matrices[0]
    recent = matrices[1]
    for t in range(dates):
        for i in range(count):
            for j in range(count):
                correlation[i, j] = slow[i, j] + c.recent * (recent[i, j] - slow[i, j])
        _add_common_part(correlation, weights, common[t], work)
        means[t] = _mean_correlation(correlation, shifts, c.probability, work)

        seen = _put_observed_first(x, t, order)
        _cholesky(correlation, order, root)
        for i in range(seen):
            log_determinants[t] += 2 * math.log(root[i, i])
        for case in range(2):
            for i in range(count):
                y[case, i] = x[t, i] - case * shifts[i]
            quadratics[case, t] = _complete(y, case, root, order, seen, work)

        plain, shifted = _news_weights(quadratics[0, t], quadratics[1, t], seen, c)
        for i in range(count):
            for j in range(count):
                news[i, j] = plain * y[0, i] * y[0, j] + shifted * y[1, i] * y[1, j]
        if seen < count:
            _add_conditional_covariance(news, root, order, seen)
        for i in range(count):
            for j in range(count):
                intercept = (1 - c.alpha - c.beta) * target[i, j]
                slow[i, j] = intercept + c.alpha * news[i, j] + c.beta * slow[i, j]
                recent[i, j] = news[i, j] + RECENT_PERSISTENCE * (recent[i, j] - news[i, j])
    return log_determinants, quadratics, means
