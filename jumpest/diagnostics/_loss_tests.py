"""Tests of whether forecasts differ in their expected losses.

Both tests rest on Diebold and Mariano's statistic for the n differences d between two losses::

    DM = c mean(d) / sqrt(S / n),   S = g(0) + 2 sum over k of w(k) g(k)

Here g is the autocovariance of d. Forecasts of h periods overlap for h - 1 lags, so those lags have
the weight w = 1. Later ones have Bartlett's falling weights, for errors of the models that persist.

S is too small on average, which Harvey, Leybourne and Newbold's factor c corrects. S is noisy too,
so DM is referred to Student's t, with the window's equivalent degrees of freedom::

    c² = (n + 1 - 2 h + h (h - 1) / n) / n,   degrees = n / (1 + 2 sum over k of w(k)²)
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._typing import Floats

_RESAMPLES = 2000
# A block of the bootstrap has this many lags for each one over which the forecasts overlap.
_BLOCK_LAGS_PER_OVERLAP = 3
# The constant in Andrews's rule for the bandwidth of Bartlett's window.
_ANDREWS_CONSTANT = 1.1447
# Bartlett's window spans at most this share of the sample.
_MAX_BANDWIDTH_SHARE = 0.25
# A return that falls between two quantiles moves the difference by only a part of their gap.
_SHARE_OF_GAP = 0.5
# Losses that agree to this relative tolerance are those of one forecast.
_DUPLICATE_TOLERANCE = 1e-12


class DieboldMariano(NamedTuple):
    """The statistic, positive if the first loss is the greater, and its degrees of freedom."""

    statistic: float
    degrees: float

    @property
    def pvalue(self) -> float:
        """The two-sided p-value under Student's t."""
        return float(2 * special.stdtr(self.degrees, -abs(self.statistic)))


def loss_tests(
    losses: pd.DataFrame,
    benchmark: str | None,
    horizon: int,
    rng: np.random.Generator,
    min_variances: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Test each column against the `benchmark` or the best, and find the model confidence set.

    `min_variances` has a floor on S for each pair. A column with a loss that is missing or
    infinite is not tested.
    """
    is_tested = np.isfinite(losses.to_numpy()).all(axis=0)
    names = losses.columns[is_tested].tolist()
    values = losses.to_numpy().T[is_tested]
    pair_tests = {}
    for i, j in itertools.combinations(range(len(names)), 2):
        if not np.allclose(values[i], values[j], rtol=_DUPLICATE_TOLERANCE, atol=0):
            floor = 0.0 if min_variances is None else min_variances.at[names[i], names[j]]
            pair_tests[i, j] = diebold_mariano(values[i] - values[j], horizon, floor)
    if benchmark is None and names:
        benchmark = names[values.mean(axis=1).argmin()]
    statistics = np.full(len(names), np.nan)
    pvalues = np.full(len(names), np.nan)
    for (i, j), test in pair_tests.items():
        if names[j] == benchmark:
            statistics[i] = test.statistic
            pvalues[i] = test.pvalue
        elif names[i] == benchmark:
            statistics[j] = -test.statistic
            pvalues[j] = test.pvalue
    columns = {
        "dm": statistics,
        "dm_pvalue": pvalues,
        "mcs_pvalue": _model_confidence_set_pvalues(values, pair_tests, horizon, rng),
    }
    return pd.DataFrame(columns, names).reindex(losses.columns)


def diebold_mariano(differences: Floats, horizon: int, min_variance: float = 0.0) -> DieboldMariano:
    """The test that `differences` have a mean of zero. S is at least `min_variance`."""
    count = len(differences)
    covariances = _autocovariances(differences)
    weights = np.append(np.ones(horizon - 1), _bartlett_weights(_bandwidth(covariances, horizon)))
    lagged = covariances[1 : len(weights) + 1]
    variance = covariances[0] + 2 * weights @ lagged
    if variance <= 0:
        # Bartlett's weights alone cannot give a negative sum.
        variance = covariances[0] + 2 * _bartlett_weights(len(weights)) @ lagged
    variance = max(variance, min_variance)
    correction = math.sqrt((count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count)
    with np.errstate(divide="ignore"):
        statistic = correction * differences.mean() / np.sqrt(variance / count)
    degrees = count / (1 + 2 * weights @ weights)
    return DieboldMariano(float(statistic), float(degrees))


def min_quantile_loss_variances(
    values_at_risk: pd.DataFrame, tail_probability: float, horizon: int
) -> pd.DataFrame:
    """For each pair of values at risk, the S that violations at the stated rate would cause.

    A short sample often has no violation. The difference of two quantile losses then hardly varies,
    and the lower value at risk would seem certainly the better. A violation moves that difference
    by up to the gap between the quantiles. For normal returns, with Owen's T function, the
    indicators of violations k periods apart have the covariance::

        p (1 - p) - 2 T(z, sqrt(k / (2 h - k))),   where z is the normal quantile of p
    """
    p = tail_probability
    lags = np.abs(np.arange(1 - horizon, horizon))
    owens_t = special.owens_t(special.ndtri(p), np.sqrt(lags / (2 * horizon - lags)))
    long_run_variance = (p * (1 - p) - 2 * owens_t).sum()
    means = values_at_risk.mean().to_numpy()
    gaps = means[:, None] - means
    names = values_at_risk.columns
    return pd.DataFrame(_SHARE_OF_GAP * long_run_variance * gaps**2, names, names)


def _autocovariances(values: Floats) -> Floats:
    """The autocovariances at every lag from 0, each divided by the number of values."""
    spectrum = np.fft.rfft(values - values.mean(), 2 * len(values))
    return np.fft.irfft(np.abs(spectrum) ** 2)[: len(values)] / len(values)


def _bartlett_weights(lags: int) -> Floats:
    return 1 - np.arange(1, lags + 1) / (lags + 1)


def _bandwidth(covariances: Floats, horizon: int) -> int:
    """The number of lags in Bartlett's window: n^(1/3), or more if the differences persist.

    Andrews's rule for an autoregression, 1.1447 (m (2 r / (1 - r²))²)^(1/3), is applied to the m
    forecasts that do not overlap, whose neighbours have the correlation r.
    """
    count = len(covariances)
    correlation = max(covariances[horizon] / covariances[0], 0.0) if covariances[0] else 0.0
    persistence = (2 * correlation / (1 - correlation**2)) ** 2
    andrews = horizon * _ANDREWS_CONSTANT * (count / horizon * persistence) ** (1 / 3)
    return round(max(count ** (1 / 3), min(andrews, _MAX_BANDWIDTH_SHARE * count)))


def _model_confidence_set_pvalues(
    losses: Floats,
    pair_tests: dict[tuple[int, int], DieboldMariano],
    horizon: int,
    rng: np.random.Generator,
) -> Floats:
    """The p-values of Hansen, Lunde and Nason's set, for the rows of `losses`.

    Each round eliminates the worse model of the pair with the largest |DM|, the range statistic.
    A block bootstrap gives the joint law of the pairs' means. It takes their variances as known,
    and with long blocks would eliminate a good model far too often. So each pair's resampled mean
    is scaled to have the t law of that pair's own test.
    """
    pvalues = np.ones(len(losses))
    if not pair_tests:
        return pvalues
    means = _block_bootstrap_means(losses, horizon, rng)
    # The pairs share their data, so one set of normals gives the errors of all their variances.
    normals = rng.permutation(special.ndtri(np.arange(0.5, _RESAMPLES) / _RESAMPLES))
    resampled = {}
    for (i, j), test in pair_tests.items():
        differences = means[i] - means[j]
        error = differences.std() * np.sqrt(_scaled_chi_squared(normals, test.degrees))
        # Losses that differ by a constant have no standard error.
        error = np.where(error > 0, error, np.inf)
        resampled[i, j] = np.abs(differences - differences.mean()) / error
    pvalue = 0.0
    while resampled:
        first, second = max(resampled, key=lambda pair: abs(pair_tests[pair].statistic))
        statistic = pair_tests[first, second].statistic
        range_statistics = np.max(list(resampled.values()), axis=0)
        pvalue = max(pvalue, float(np.mean(range_statistics >= abs(statistic))))
        worst = first if statistic > 0 else second
        # The worst model is eliminated together with its duplicates, which form no pair with it.
        for model in range(len(losses)):
            if (min(model, worst), max(model, worst)) not in pair_tests:
                pvalues[model] = pvalue
                resampled = {pair: draws for pair, draws in resampled.items() if model not in pair}
    return pvalues


def _scaled_chi_squared(normals: Floats, degrees: float) -> Floats:
    """Chi-squared variables over their `degrees`, by Wilson and Hilferty's cube of a normal one."""
    variance = 2 / (9 * degrees)
    return np.maximum(1 - variance + math.sqrt(variance) * normals, 0.0) ** 3


def _block_bootstrap_means(losses: Floats, horizon: int, rng: np.random.Generator) -> Floats:
    """The centred mean of each row of `losses`, in each resample of a circular block bootstrap."""
    count = losses.shape[1]
    length = round(count ** (1 / 3)) + _BLOCK_LAGS_PER_OVERLAP * (horizon - 1)
    centred = losses - losses.mean(axis=1, keepdims=True)
    totals = np.cumsum(np.hstack([centred, centred[:, :length]]), axis=1)
    block_means = (totals[:, length:] - totals[:, :-length]) / length
    blocks = round(count / length)
    return sum(block_means[:, rng.integers(count, size=_RESAMPLES)] for _ in range(blocks)) / blocks
