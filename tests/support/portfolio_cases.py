"""Simulated books, and a slow twin of the copula's filter."""

import numpy as np
import pandas as pd
from scipy import special, stats

import jumpest as je

VALUES = {"dcc_alpha": 0.03, "dcc_beta": 0.94, "degrees": 8.0}
VALUES |= {"common_persistence": 0.85, "common_size": 0.04, "common_leverage": 0.09}
# With these, the copula is all but Gaussian, and its correlation is constant.
CONSTANT = dict.fromkeys(VALUES, 0.0) | {"degrees": 1e5}
CORRELATION = np.array([[1.0, 0.6, 0.4], [0.6, 1.0, 0.3], [0.4, 0.3, 1.0]])
SIGMA = 0.01 * np.sqrt(252)


def correlation_at(q, weights, common):
    r = q / np.sqrt(np.outer(q.diagonal(), q.diagonal()))
    loadings = r @ weights / np.sqrt(weights @ r @ weights)
    r = r + np.expm1(2 * common) * np.outer(loadings, loadings)
    return r / np.sqrt(np.outer(r.diagonal(), r.diagonal()))


def first_component(correlation):
    weights = np.linalg.eigh(correlation)[1][:, -1]
    return weights * np.sign(weights.sum())


def step(values, q, common, target, x, market):
    """Q and h after one date, straight from their definitions. `x` may be a matrix of moments."""
    alpha, beta = values["dcc_alpha"], values["dcc_beta"]
    news = np.outer(x, x) if x.ndim == 1 else x
    common = values["common_persistence"] * common - values["common_leverage"] * market
    common += values["common_size"] * (abs(market) - np.sqrt(2 / np.pi))
    return (1 - alpha - beta) * target + alpha * news + beta * q, common


def simulated_returns(count=1500, values=VALUES, seed=0):
    """Normal returns of 1%, joined by the copula."""
    rng = np.random.default_rng(seed)
    nu = values["degrees"]
    weights = first_component(CORRELATION)
    q, common = CORRELATION, 0.0
    normals = rng.standard_normal((count, 3)) * np.sqrt((nu - 2) / rng.chisquare(nu, (count, 1)))
    rows = []
    for draw in normals:
        x = np.linalg.cholesky(correlation_at(q, weights, common)) @ draw
        rows.append(normal_scores(x, nu))
        market = weights @ rows[-1] / np.sqrt(weights @ CORRELATION @ weights)
        q, common = step(values, q, common, CORRELATION, x, market)
    return pd.DataFrame(
        np.array(rows) / 100, pd.bdate_range("2015-01-05", periods=count), list("abc")
    )


def normal_scores(x, nu):
    return special.ndtri(special.stdtr(nu, x / np.sqrt(1 - 2 / nu)))


def normal_margins(returns):
    """The true model of each column: a normal law with the mean 0 and the deviation 1% a period."""
    return {
        name: je.Gaussian(column.dropna(), periods_per_year=252).fix([SIGMA**2 / 2, SIGMA])
        for name, column in returns.items()
    }


def slow_copula(scores, values, target, correlation):
    """The log density of each date, from SciPy's multivariate Student law."""
    nu = values["degrees"]
    student = stats.t.ppf(stats.norm.cdf(scores), nu)
    weights = first_component(correlation)
    q, common = target, 0.0
    densities = []
    for e, t in zip(scores, student, strict=True):
        seen = ~np.isnan(e)
        r = correlation_at(q, weights, common)
        block = r[np.ix_(seen, seen)]
        joint = stats.multivariate_t.logpdf(t[seen], shape=block, df=nu)
        densities.append(joint - stats.t.logpdf(t[seen], nu).sum())
        regression = r[:, seen] @ np.linalg.inv(block)
        mean = regression @ t[seen] * np.sqrt(1 - 2 / nu)
        moments = np.outer(mean, mean) + r - regression @ r[seen]
        w = weights[seen]
        market = w @ e[seen] / np.sqrt(w @ correlation[np.ix_(seen, seen)] @ w)
        q, common = step(values, q, common, target, moments, market)
    return np.array(densities)
