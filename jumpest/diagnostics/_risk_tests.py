"""Tests of a value at risk and of a forecast distribution. Each gives a statistic and a p-value."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from jumpest._core._threads import one_thread
from jumpest._core._typing import Flags, Floats

StatisticAndPValue = tuple[float, float]
BASEL_DAYS = 250
# The yellow and the red zone begin where the binomial distribution function reaches these values.
_YELLOW_PROBABILITY = 0.95
_RED_PROBABILITY = 0.9999

# Berkowitz's alternative has a mean, a variance and an autocorrelation.
_BERKOWITZ_PARAMETERS = 3
# From this many residuals on, his statistic is referred to the chi-squared distribution.
_MIN_ASYMPTOTIC_RESIDUALS = 100
_BERKOWITZ_SIMULATIONS = 9999

_DQ_LAGS = 4
_MIN_DQ_FORECASTS = 3 * _DQ_LAGS + 1
# From this many expected violations on, DQ is referred to the chi-squared distribution.
_MIN_ASYMPTOTIC_VIOLATIONS = 200
# Otherwise 37 * 27 = 999 samples are simulated, in batches that bound the memory.
_DQ_BATCHES = 37
_DQ_BATCH_SIZE = 27
# A value at risk whose relative range is smaller than this counts as constant.
_MIN_RELATIVE_RANGE = 1e-6
_PSEUDOINVERSE_CUTOFF = 1e-10
# Statistics that differ by this share are equal but for rounding.
_TIE_TOLERANCE = 1e-9

# A sum of more uniform variables than this is taken as normal.
_MAX_IRWIN_HALL_TERMS = 25


def monte_carlo_pvalue(simulated: Floats, observed: float) -> float:
    """The share of all samples, the real one included, whose statistic is at least `observed`."""
    return (1 + int((simulated >= observed).sum())) / (1 + len(simulated))


def _bernoulli_loglike(violations: Flags, probability: float | None = None) -> float:
    """The log-likelihood of `violations` at `probability`, or by default at its estimate."""
    count = int(violations.sum())
    if probability is None:
        probability = count / max(len(violations), 1)
    return float(
        special.xlogy(count, probability) + special.xlog1py(len(violations) - count, -probability)
    )


def _chi_squared_test(statistic: float, degrees: int) -> StatisticAndPValue:
    return statistic, float(special.chdtrc(degrees, statistic))


def coverage_tests(violations: Flags, tail_probability: float) -> dict[str, StatisticAndPValue]:
    """The likelihood-ratio tests of Kupiec and of Christoffersen."""
    gain = _bernoulli_loglike(violations) - _bernoulli_loglike(violations, tail_probability)
    unconditional = max(2 * gain, 0.0)
    # The alternative to independence is a Markov chain of the first order.
    previous = violations[:-1]
    current = violations[1:]
    markov_loglike = _bernoulli_loglike(current[previous]) + _bernoulli_loglike(current[~previous])
    independence = max(2 * (markov_loglike - _bernoulli_loglike(current)), 0.0)
    return {
        "kupiec": _chi_squared_test(unconditional, 1),
        "independence": _chi_squared_test(independence, 1),
        "conditional_coverage": _chi_squared_test(unconditional + independence, 2),
    }


def pit_tests(residuals: Floats) -> dict[str, StatisticAndPValue]:
    """Tests of the probability integral transforms, whose normal quantiles are `residuals`."""
    from scipy import stats

    ks = stats.kstest(residuals, "norm")
    return {
        "pit_ks": (float(ks.statistic), float(ks.pvalue)),
        "berkowitz": _berkowitz_test(residuals),
    }


def _berkowitz_test(residuals: Floats) -> StatisticAndPValue:
    """Berkowitz's test. The chi-squared limit rejects too often, so short samples are simulated."""
    if len(residuals) <= _BERKOWITZ_PARAMETERS:
        return math.nan, math.nan
    statistic = float(_berkowitz_statistics(residuals))
    if len(residuals) >= _MIN_ASYMPTOTIC_RESIDUALS or math.isnan(statistic):
        return _chi_squared_test(statistic, _BERKOWITZ_PARAMETERS)
    # The null distribution depends on the length of the sample alone, so one seed serves for all.
    samples = np.random.default_rng(0).standard_normal((_BERKOWITZ_SIMULATIONS, len(residuals)))
    return statistic, monte_carlo_pvalue(_berkowitz_statistics(samples), statistic)


def _berkowitz_statistics(residuals: Floats) -> Floats:
    """For each row z, the likelihood ratio of an AR(1) to independent standard normals.

    Given the first value, LR = sum(z²) - n (1 + ln s²), where s² is the AR(1)'s residual variance.
    """
    previous = residuals[..., :-1]
    current = residuals[..., 1:]
    x = previous - previous.mean(axis=-1, keepdims=True)
    y = current - current.mean(axis=-1, keepdims=True)
    slopes = np.vecdot(x, y) / np.maximum(np.vecdot(x, x), np.finfo(float).tiny)
    variances = np.mean((y - slopes[..., None] * x) ** 2, axis=-1)
    with np.errstate(divide="ignore"):
        return np.vecdot(current, current) - current.shape[-1] * (1 + np.log(variances))


@one_thread()
def dynamic_quantile_test(
    violations: Flags, value_at_risk: Floats, tail_probability: float
) -> StatisticAndPValue:
    """Engle and Manganelli's test that neither past violations nor the value at risk predict one.

    With y = violation - p regressed on X, DQ = y'X (X'X)⁻¹ X'y / (p (1 - p)). The chi-squared limit
    rejects far too often when violations are few, so the null distribution is then simulated.
    """
    if len(violations) < _MIN_DQ_FORECASTS:
        return math.nan, math.nan
    relative_risk = value_at_risk[_DQ_LAGS:] / np.abs(value_at_risk).mean()
    exogenous = np.column_stack([np.ones(len(relative_risk)), relative_risk - relative_risk.mean()])

    def statistics(samples: Flags) -> Floats:
        windows = sliding_window_view(samples - tail_probability, _DQ_LAGS + 1, axis=1)
        lagged = windows[..., :_DQ_LAGS]
        response = windows[..., _DQ_LAGS:]
        repeated = np.broadcast_to(exogenous, (len(samples), *exogenous.shape))
        design = np.concatenate([lagged, repeated], axis=2)
        cross_products = design.mT @ response
        inverse = np.linalg.pinv(design.mT @ design, _PSEUDOINVERSE_CUTOFF, hermitian=True)
        explained = cross_products.mT @ inverse @ cross_products
        return explained[:, 0, 0] / (tail_probability * (1 - tail_probability))

    statistic = float(statistics(violations[None])[0])
    if tail_probability * len(violations) >= _MIN_ASYMPTOTIC_VIOLATIONS:
        degrees = _DQ_LAGS + 1
        if np.ptp(relative_risk) > _MIN_RELATIVE_RANGE:
            degrees += 1
        return _chi_squared_test(statistic, degrees)
    # The data seed the draws, so that the p-value can be repeated.
    rng = np.random.default_rng(np.flatnonzero(violations))
    shape = _DQ_BATCH_SIZE, len(violations)
    batches = [statistics(rng.random(shape) < tail_probability) for _ in range(_DQ_BATCHES)]
    return statistic, monte_carlo_pvalue(np.concatenate(batches), statistic * (1 - _TIE_TOLERANCE))


def shortfall_test(pit: Floats, tail_probability: float) -> StatisticAndPValue:
    """Du and Escanciano's test. The statistic is positive if the expected shortfall is too low.

    It sums the cumulative violations H = max(1 - pit / p, 0), whose mean is p / 2 and whose
    variance is p (1/3 - p/4). Under the null the number of violations is binomial and each has a
    uniform H, which gives the exact two-sided p-value.
    """
    from scipy import stats

    p = tail_probability
    nobs = len(pit)
    total = float(np.maximum(1 - pit / p, 0).sum())
    statistic = (total - nobs * p / 2) / math.sqrt(nobs * p * (1 / 3 - p / 4))
    # For each number of violations, `survival` is the probability of a greater total.
    counts = np.arange(1, nobs + 1)
    survival = special.ndtr((counts / 2 - total) / np.sqrt(counts / 12))
    small_counts = counts[:_MAX_IRWIN_HALL_TERMS]
    survival[: len(small_counts)] = stats.irwinhall.sf(total, small_counts)
    greater = float(stats.binom.pmf(counts, nobs, p) @ survival)
    # The total has an atom at zero, which belongs to both tails.
    upper_tail = greater if total else 1.0
    lower_tail = max(1 - greater, 0.0)
    return statistic, min(2 * min(upper_tail, lower_tail), 1.0)


def basel_zone(violations: Flags, tail_probability: float) -> str:
    """The colour of the Basel traffic light for these violations."""
    # By the probabilities alone, a short record with no violation would be yellow.
    if not violations.any():
        return "green"
    probability = special.bdtr(violations.sum(), len(violations), tail_probability)
    if probability < _YELLOW_PROBABILITY:
        return "green"
    if probability < _RED_PROBABILITY:
        return "yellow"
    return "red"
