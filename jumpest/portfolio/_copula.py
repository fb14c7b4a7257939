"""A Student copula with Engle's dynamic conditional correlation, and a fast common part.

Each score becomes a Student variable x with unit variance and the same distribution function. Then

    Q_{t+1} = (1 - alpha - beta) target + alpha x_t x_t' + beta Q_t

and R is Q with ones on its diagonal. The *market* is the first principal component, m is its
standardised score, and c holds each factor's correlation with it under R. The common part is

    h_{t+1} = persistence h_t + size (|m_t| - √(2/π)) - leverage m_t.

It multiplies the market's standard deviation by exp(h), so the copula's correlation is that of

    R + (exp(2h) - 1) c c'.

A date's likelihood is that of the factors that have a score. In Q, the others take their
conditional moments.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from jumpest._core._declarations import Parameter, Prior, lognormal
from jumpest._core._domains import REAL, Domain
from jumpest._core._errors import ParameterError
from jumpest._core._jit import inlined, kernel
from jumpest._core._typing import Floats, Values
from jumpest.portfolio._book import MAX_SCORE

_SHARE = Domain(0.0, 1.0, closed=True)
PARAMETERS = (
    Parameter("dcc_alpha", _SHARE, "share", "weight of the latest date", Prior("Beta", 1.5, 50)),
    Parameter(
        "dcc_beta", _SHARE, "share", "weight of the correlation before", Prior("Beta", 20, 1.5)
    ),
    Parameter("degrees", Domain(2.0), "degrees of freedom", "of the copula", lognormal(12, 0.8)),
    Parameter("common_persistence", _SHARE, "share", "of the common part", Prior("Beta", 9, 1.5)),
    Parameter(
        "common_size", REAL, "log", "effect of the market's size", Prior("Normal", 0.02, 0.05)
    ),
    Parameter("common_leverage", REAL, "log", "effect of its fall", Prior("Normal", 0.05, 0.05)),
)
_MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)
# The common part stays within this, and the market's score within the second.
_MAX_COMMON = 1.5
_MAX_MARKET_SCORE = 6.0
# A cubic spline through the Student quantiles at these scores has a relative error below 1e-8.
_KNOTS = np.linspace(0.0, MAX_SCORE, 329)


class StudentScale:
    """The map between normal scores and unit-variance Student variables with these `degrees`."""

    def __init__(self, degrees: float) -> None:
        quantiles = -special.stdtrit(degrees, special.ndtr(-_KNOTS)) * math.sqrt(1 - 2 / degrees)
        self._scores = np.concatenate([-_KNOTS[:0:-1], _KNOTS])
        self._variables = np.concatenate([-quantiles[:0:-1], quantiles])
        self._spline = interpolate.CubicSpline(self._scores, np.arcsinh(self._variables))

    def variables(self, scores: Floats) -> Floats:
        """x for each of the `scores`."""
        return np.sinh(self._spline(scores))

    def scores(self, variables: Floats) -> Floats:
        """The inverse, to about 1e-4, which is enough for draws."""
        return np.interp(variables, self._variables, self._scores)


def next_common(values: Values, common: Floats, market: Floats) -> Floats:
    """h after a date with this `market` score."""
    market = np.clip(market, -_MAX_MARKET_SCORE, _MAX_MARKET_SCORE)
    news = values["common_size"] * (np.abs(market) - _MEAN_ABSOLUTE_NORMAL)
    news -= values["common_leverage"] * market
    return np.clip(values["common_persistence"] * common + news, -_MAX_COMMON, _MAX_COMMON)


def common_path(values: Values, market: Floats) -> Floats:
    """h before each date, and then after the last."""
    return _common_path(
        next_common(values, np.zeros(len(market)), market), values["common_persistence"]
    )


@kernel
def _common_path(news: Floats, persistence: float) -> Floats:
    common = np.zeros(len(news) + 1)
    for t in range(len(news)):
        common[t + 1] = min(max(persistence * common[t] + news[t], -_MAX_COMMON), _MAX_COMMON)
    return common


class CopulaPass(NamedTuple):
    """By date, the log density and the pairs' mean correlation. Then Q after the last date."""

    llf_obs: Floats
    mean_correlation: Floats
    state: Floats


def run_copula(
    values: Values, x: Floats, target: Floats, weights: Floats, common: Floats, state: Floats
) -> CopulaPass:
    """Filter the Student variables `x`, from Q = `state`. `common` has h on their dates."""
    alpha = values["dcc_alpha"]
    beta = values["dcc_beta"]
    if not alpha + beta < 1:
        raise ParameterError(f"dcc_alpha + dcc_beta must be below 1; received {alpha + beta:g}.")
    state = np.array(state, order="C")
    intercept = np.array((1 - alpha - beta) * target, order="C")
    try:
        log_determinants, quadratics, means = _filter(
            np.array(x, order="C"), intercept, alpha, beta, weights.copy(), common.copy(), state
        )
    except np.linalg.LinAlgError:
        raise ParameterError("The correlation turns singular at these parameters.") from None
    degrees = values["degrees"]
    joint = _log_student(degrees, np.isfinite(x).sum(axis=1), quadratics) - log_determinants / 2
    return CopulaPass(joint - np.nansum(_log_student(degrees, 1, x**2), axis=1), means, state)


def _log_student(degrees: float, count: Floats | int, quadratic: Floats) -> Floats:
    """The log density of `count` uncorrelated Student variables with this sum of squares."""
    constant = special.gammaln((degrees + count) / 2) - special.gammaln(degrees / 2)
    constant -= count / 2 * math.log(math.pi * (degrees - 2))
    return constant - (degrees + count) / 2 * np.log1p(quadratic / (degrees - 2))


@kernel
def correlation_with_common(state: Floats, weights: Floats, common: float) -> Floats:
    """The copula's correlation, where Q is `state` and h is `common`."""
    count = len(state)
    inverse = 1 / np.sqrt(np.diag(state))
    covariances = inverse * (state @ (inverse * weights))
    loadings = covariances / math.sqrt(covariances @ weights)
    excess = math.expm1(2 * common)
    shrink = 1 / np.sqrt(1 + excess * loadings**2)
    correlation = np.empty((count, count))
    for i in range(count):
        for j in range(count):
            plain = state[i, j] * inverse[i] * inverse[j]
            correlation[i, j] = (plain + excess * loadings[i] * loadings[j]) * shrink[i] * shrink[j]
    return correlation


@inlined
def _quadratic_form(root: Floats, x: Floats) -> float:
    """x' (root root')⁻¹ x, by forward substitution."""
    solved = x.copy()
    total = 0.0
    for i in range(len(x)):
        for k in range(i):
            solved[i] -= root[i, k] * solved[k]
        solved[i] /= root[i, i]
        total += solved[i] ** 2
    return total


@kernel
def _filter(
    x: Floats, intercept: Floats, alpha: float, beta: float, weights: Floats, common: Floats,
    state: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """By date: the log determinant, the quadratic form and the mean correlation. It updates Q."""
    dates, count = x.shape
    log_determinants = np.zeros(dates)
    quadratics = np.zeros(dates)
    means = np.empty(dates)
    for t in range(dates):
        correlation = correlation_with_common(state, weights, common[t])
        means[t] = (correlation.sum() - count) / max(count * (count - 1), 1)
        seen = np.flatnonzero(~np.isnan(x[t]))
        # The mean of x given what was seen, and the covariance that is left.
        mean = x[t].copy()
        covariance = np.zeros((0, 0))
        block = correlation
        if len(seen) < count:
            rows = correlation[seen]
            block = np.ascontiguousarray(rows[:, seen])
            mean[:] = 0.0
            covariance = correlation
            if len(seen):
                regression = np.linalg.solve(block, rows)
                mean = x[t][seen] @ regression
                covariance = correlation - rows.T @ regression
        if len(seen):
            root = np.linalg.cholesky(block).astype(np.float64)
            log_determinants[t] = 2 * np.log(np.diag(root)).sum()
            quadratics[t] = _quadratic_form(root, x[t][seen])
        for i in range(count):
            for j in range(count):
                news = mean[i] * mean[j] + (covariance[i, j] if len(covariance) else 0.0)
                state[i, j] = intercept[i, j] + alpha * news + beta * state[i, j]
    return log_determinants, quadratics, means
