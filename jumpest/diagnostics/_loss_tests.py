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
_BLOCK_PER_OVERLAP = 3
# The constant in Andrews's rule for the width of Bartlett's window.
_ANDREWS = 1.1447
# The falling weights span at most this share of the sample.
_WIDEST_TAPER = 0.25
# A return that falls between two quantiles moves the difference by only a part of their gap.
_SHARE_OF_GAP = 0.5
# Losses that agree to this share of their size are those of one forecast.
_SAME = 1e-12


class Difference(NamedTuple):
    """A statistic, positive if the first loss is the greater, and the degrees of its t law."""

    statistic: float
    degrees: float

    @property
    def pvalue(self) -> float:
        """Two-sided."""
        return float(2 * special.stdtr(self.degrees, -abs(self.statistic)))


def loss_tests(
    losses: pd.DataFrame,
    benchmark: str | None,
    horizon: int,
    rng: np.random.Generator,
    least_variances: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Each column's test against the `benchmark` or the best, and its p-value for the set.

    `least_variances` has a floor on S for each pair. A column with a loss that is missing or
    infinite is not tested.
    """
    is_tested = np.isfinite(losses.to_numpy()).all(axis=0)
    names = losses.columns[is_tested].tolist()
    values = losses.to_numpy().T[is_tested]
    pairs = {}
    for i, j in itertools.combinations(range(len(names)), 2):
        if not np.allclose(values[i], values[j], _SAME, 0):
            least = 0.0 if least_variances is None else least_variances.at[names[i], names[j]]
            pairs[i, j] = diebold_mariano(values[i] - values[j], horizon, least)
    if benchmark is None and names:
        benchmark = names[values.mean(axis=1).argmin()]
    rows = np.full((len(names), 3), np.nan)
    for (i, j), found in pairs.items():
        if names[j] == benchmark:
            rows[i, :2] = found.statistic, found.pvalue
        elif names[i] == benchmark:
            rows[j, :2] = -found.statistic, found.pvalue
    rows[:, 2] = _confidence_set(values, pairs, horizon, rng)
    return pd.DataFrame(rows, names, ["dm", "dm_pvalue", "mcs_pvalue"]).reindex(losses.columns)


def diebold_mariano(differences: Floats, horizon: int, least_variance: float = 0.0) -> Difference:
    """The test that `differences` have a mean of zero. S is at least `least_variance`."""
    count = len(differences)
    covariances = _autocovariances(differences)
    weights = np.append(np.ones(horizon - 1), _bartlett(_taper(covariances, horizon)))
    lagged = covariances[1 : len(weights) + 1]
    variance = covariances[0] + 2 * weights @ lagged
    if variance <= 0:
        # Bartlett's weights alone cannot give a negative sum.
        variance = covariances[0] + 2 * _bartlett(len(weights)) @ lagged
    variance = max(variance, least_variance)
    correction = math.sqrt((count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count)
    with np.errstate(divide="ignore"):
        statistic = correction * differences.mean() / np.sqrt(variance / count)
    return Difference(float(statistic), float(count / (1 + 2 * weights @ weights)))


def least_quantile_variances(risks: pd.DataFrame, chance: float, horizon: int) -> pd.DataFrame:
    """For each pair of values at risk, the S that violations at the stated rate would cause.

    A short sample often has no violation. The difference of two quantile losses then hardly varies,
    and the lower value at risk would seem certainly the better. A violation moves that difference
    by up to the gap between the quantiles. For normal returns, with Owen's T function, the
    indicators of violations k periods apart have the covariance::

        p (1 - p) - 2 T(z, sqrt(k / (2 h - k))),   where z is the normal quantile of p
    """
    lags = np.abs(np.arange(1 - horizon, horizon))
    apart = special.owens_t(special.ndtri(chance), np.sqrt(lags / (2 * horizon - lags)))
    of_violations = (chance * (1 - chance) - 2 * apart).sum()
    means = risks.mean().to_numpy()
    gaps = means[:, None] - means
    return pd.DataFrame(_SHARE_OF_GAP * of_violations * gaps**2, risks.columns, risks.columns)


def _autocovariances(values: Floats) -> Floats:
    """At every lag from 0, each divided by the number of values."""
    spectrum = np.fft.rfft(values - values.mean(), 2 * len(values))
    return np.fft.irfft(np.abs(spectrum) ** 2)[: len(values)] / len(values)


def _bartlett(lags: int) -> Floats:
    return 1 - np.arange(1, lags + 1) / (lags + 1)


def _taper(covariances: Floats, horizon: int) -> int:
    """The number of lags with falling weights: n^(1/3), or more if the differences persist.

    Andrews's rule for an autoregression, 1.1447 (m (2 r / (1 - r²))²)^(1/3), is applied to the m
    forecasts that do not overlap, whose neighbours have the correlation r.
    """
    count = len(covariances)
    correlation = max(covariances[horizon] / covariances[0], 0.0) if covariances[0] else 0.0
    persistence = (2 * correlation / (1 - correlation**2)) ** 2
    by_andrews = horizon * _ANDREWS * (count / horizon * persistence) ** (1 / 3)
    return round(max(count ** (1 / 3), min(by_andrews, _WIDEST_TAPER * count)))


def _confidence_set(
    losses: Floats, pairs: dict[tuple[int, int], Difference], horizon: int, rng: np.random.Generator
) -> Floats:
    """The p-values of Hansen, Lunde and Nason's set, for the rows of `losses`.

    While the models that are left differ, the worse one of the pair with the largest |DM| goes.
    A block bootstrap gives the joint law of the pairs' means. It takes their variances as known,
    and with long blocks would drop a good model far too often. So each pair's resampled mean is
    scaled to have the t law of that pair's own test.
    """
    pvalues = np.ones(len(losses))
    if not pairs:
        return pvalues
    means = _resampled_means(losses, horizon, rng)
    # The pairs share their data, and so the errors of their variances.
    normals = rng.permutation(special.ndtri(np.arange(0.5, _RESAMPLES) / _RESAMPLES))
    draws = {}
    for (i, j), found in pairs.items():
        gaps = means[i] - means[j]
        error = gaps.std() * np.sqrt(_variance_ratios(normals, found.degrees))
        # Losses that differ by a constant have no error.
        draws[i, j] = np.abs(gaps - gaps.mean()) / np.where(error > 0, error, np.inf)
    pvalue = 0.0
    while draws:
        widest = max(draws, key=lambda pair: abs(pairs[pair].statistic))
        statistic = pairs[widest].statistic
        ranges = np.max(list(draws.values()), axis=0)
        pvalue = max(pvalue, float(np.mean(ranges >= abs(statistic))))
        worst = widest[0] if statistic > 0 else widest[1]
        # A forecast that was entered twice goes with its twin, which is in no pair with it.
        for model in range(len(losses)):
            if (min(model, worst), max(model, worst)) not in pairs:
                pvalues[model] = pvalue
                draws = {pair: own for pair, own in draws.items() if model not in pair}
    return pvalues


def _variance_ratios(normals: Floats, degrees: float) -> Floats:
    """Chi-squared variables over their `degrees`, by Wilson and Hilferty's cube of a normal one."""
    spread = 2 / (9 * degrees)
    return np.maximum(1 - spread + math.sqrt(spread) * normals, 0.0) ** 3


def _resampled_means(losses: Floats, horizon: int, rng: np.random.Generator) -> Floats:
    """The mean of each row of `losses` in each resample of the circular block bootstrap."""
    count = losses.shape[1]
    length = round(count ** (1 / 3)) + _BLOCK_PER_OVERLAP * (horizon - 1)
    centred = losses - losses.mean(axis=1, keepdims=True)
    totals = np.cumsum(np.hstack([centred, centred[:, :length]]), axis=1)
    block_means = (totals[:, length:] - totals[:, :-length]) / length
    blocks = round(count / length)
    return sum(block_means[:, rng.integers(count, size=_RESAMPLES)] for _ in range(blocks)) / blocks
