"""Tests of a value at risk and of a forecast distribution. Each gives a statistic and a p-value."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from jumpest._core._threads import one_thread
from jumpest._core._typing import Flags, Floats

Tests = dict[str, tuple[float, float]]
BASEL_DAYS = 250
# The chances of no more violations at which the yellow and the red zone begin.
_YELLOW = 0.95
_RED = 0.9999
_LAGS = 4
_ROUNDS = 37
_DRAWS_PER_ROUND = 27
# With so many violations expected, the chi-squared law serves.
_MANY_VIOLATIONS = 200
# It serves Berkowitz's test from so many scores on. Fewer take so many simulated samples.
_MANY_SCORES = 100
_SAMPLES = 9999
# A sum of more uniform variables is taken as normal.
_MOST_EXACT_TERMS = 25


def _bernoulli(hits: Flags, chance: float | None = None) -> float:
    """The log-likelihood of `hits` at `chance`, or at their own share."""
    count = int(hits.sum())
    share = count / max(len(hits), 1) if chance is None else chance
    return float(special.xlogy(count, share) + special.xlog1py(len(hits) - count, -share))


def coverage_tests(hits: Flags, chance: float) -> Tests:
    """The likelihood ratios of Kupiec and of Christoffersen, with their chi-squared p-values."""
    before = hits[:-1]
    after = hits[1:]
    share = max(2 * (_bernoulli(hits) - _bernoulli(hits, chance)), 0.0)
    runs = max(
        2 * (_bernoulli(after[before]) + _bernoulli(after[~before]) - _bernoulli(after)), 0.0
    )
    ratios = {
        "kupiec": (share, 1),
        "independence": (runs, 1),
        "conditional_coverage": (share + runs, 2),
    }
    return {name: (ratio, float(special.chdtrc(df, ratio))) for name, (ratio, df) in ratios.items()}


def pit_tests(scores: Floats) -> Tests:
    """Tests of the probability integral transforms, given as their normal quantiles."""
    from scipy import stats

    uniform = stats.kstest(scores, "norm")
    return {
        "pit_ks": (float(uniform.statistic), float(uniform.pvalue)),
        "berkowitz": _berkowitz(scores),
    }


def _berkowitz(scores: Floats) -> tuple[float, float]:
    """The chi-squared law rejects too often on a few scores, so their ratio's law is simulated."""
    if len(scores) <= 3:
        return math.nan, math.nan
    ratio = float(_berkowitz_ratios(scores))
    if len(scores) >= _MANY_SCORES or math.isnan(ratio):
        return ratio, float(special.chdtrc(3, ratio))
    # The law depends on the number of scores alone, so one seed serves.
    drawn = _berkowitz_ratios(np.random.default_rng(0).standard_normal((_SAMPLES, len(scores))))
    return ratio, float((1 + (drawn >= ratio).sum()) / (1 + _SAMPLES))


def _berkowitz_ratios(scores: Floats) -> Floats:
    """Against an autoregression with its own mean and variance, given each row's first score."""
    later = scores[..., 1:]
    x = scores[..., :-1] - scores[..., :-1].mean(axis=-1, keepdims=True)
    y = later - later.mean(axis=-1, keepdims=True)
    slopes = np.vecdot(x, y) / np.maximum(np.vecdot(x, x), np.finfo(float).tiny)
    variances = np.mean((y - slopes[..., None] * x) ** 2, axis=-1)
    with np.errstate(divide="ignore"):
        return np.vecdot(later, later) - later.shape[-1] * (1 + np.log(variances))


@one_thread()
def dynamic_quantile(hits: Flags, risk: Floats, chance: float) -> tuple[float, float]:
    """Engle and Manganelli's test: do the last violations, or the `risk` itself, foretell one?

    With y = hit - chance regressed on X, DQ = y'X (X'X)⁻¹ X'y / (chance (1 - chance)). Its
    chi-squared law rejects far too often when violations are few, so they are simulated.
    """
    if len(hits) <= 3 * _LAGS:
        return math.nan, math.nan
    level = risk[_LAGS:] / np.abs(risk).mean()
    given = np.column_stack([np.ones(len(level)), level - level.mean()])

    def statistics(samples: Flags) -> Floats:
        recent = sliding_window_view(samples - chance, _LAGS + 1, axis=1)
        design = np.concatenate(
            [recent[..., :-1], np.broadcast_to(given, (len(samples), *given.shape))], axis=2
        )
        sums = design.mT @ recent[..., -1:]
        explained = sums.mT @ np.linalg.pinv(design.mT @ design, 1e-10, True) @ sums
        return explained[:, 0, 0] / (chance * (1 - chance))

    found = float(statistics(hits[None])[0])
    if chance * len(hits) >= _MANY_VIOLATIONS:
        return found, float(special.chdtrc(_LAGS + 1 + (np.ptp(level) > 1e-6), found))
    # The data seed the draws, so that the p-value can be repeated.
    rng = np.random.default_rng(np.flatnonzero(hits))
    shape = _DRAWS_PER_ROUND, len(hits)
    drawn = np.concatenate([statistics(rng.random(shape) < chance) for _ in range(_ROUNDS)])
    return found, float((1 + (drawn >= found * (1 - 1e-9)).sum()) / (1 + len(drawn)))


def shortfall_test(transforms: Floats, chance: float) -> tuple[float, float]:
    """Du and Escanciano's test of the expected shortfall. A positive statistic means too low.

    It sums the depths of the violations, H = max(1 - transform / chance, 0). Under the null their
    number is binomial and each is uniform, which gives the exact two-sided p-value.
    """
    from scipy import stats

    count = len(transforms)
    total = float(np.maximum(1 - transforms / chance, 0).sum())
    statistic = (total - count * chance / 2) / math.sqrt(count * chance * (1 / 3 - chance / 4))
    terms = np.arange(1, count + 1)
    beyond = special.ndtr((terms / 2 - total) / np.sqrt(terms / 12))
    few = terms[:_MOST_EXACT_TERMS]
    beyond[: len(few)] = stats.irwinhall.sf(total, few)
    above = float(stats.binom.pmf(terms, count, chance) @ beyond)
    return statistic, min(2 * min(above if total else 1.0, max(1 - above, 0.0)), 1.0)


def basel_zone(hits: Flags, chance: float) -> str:
    """The colour of the Basel traffic light for these violations."""
    # With none, a short record would otherwise count as yellow.
    no_more = special.bdtr(hits.sum(), len(hits), chance) if hits.any() else 0.0
    return "green" if no_more < _YELLOW else "yellow" if no_more < _RED else "red"
