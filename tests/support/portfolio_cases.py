"""Simulated books, and a slow twin of the copula's filter."""

import numpy as np
import pandas as pd
from scipy import special, stats

import jumpest as je

VALUES = {"dcc_alpha": 0.02, "dcc_beta": 0.96, "dcc_recent": 0.15, "dcc_robustness": 0.7}
VALUES |= {"degrees": 8.0, "downside_probability": 0.1, "downside_shift": 1.5}
VALUES |= {"common_persistence": 0.85, "common_size": 0.04, "common_leverage": 0.09}
VALUES |= {"spillover_persistence": 0.7, "spillover_size": 0.06, "spillover_leverage": 0.03}
# With these, the copula is all but Gaussian, and its correlation is constant.
CONSTANT = dict.fromkeys(VALUES, 0.0) | {"degrees": 1e5}
CORRELATION = np.array([[1.0, 0.6, 0.4], [0.6, 1.0, 0.3], [0.4, 0.3, 1.0]])
SIGMA = 0.01 * np.sqrt(252)


def first_component(correlation):
    weights = np.linalg.eigh(correlation)[1][:, -1]
    return weights * np.sign(weights.sum())


class Twin:
    """The copula's states, updated straight from their definitions."""

    def __init__(self, values, target, long_run):
        self.values, self.target, self.long_run = values, target, long_run
        self.weights = first_component(long_run)
        loadings = long_run @ self.weights / np.sqrt(self.weights @ long_run @ self.weights)
        shifts = -values["downside_shift"] * loadings
        # The chance and the mean of each of the two Student laws.
        self.cases = (
            (1 - values["downside_probability"], 0 * shifts),
            (values["downside_probability"], shifts),
        )
        self.nu = values["degrees"]
        self.scale = np.sqrt(1 - 2 / self.nu)
        self.slow = self.recent = target
        self.common = self.spillover = 0.0

    @property
    def correlation(self):
        share = self.values["dcc_recent"]
        r = unit_diagonal((1 - share) * self.slow + share * self.recent)
        loadings = r @ self.weights / np.sqrt(self.weights @ r @ self.weights)
        return unit_diagonal(r + np.expm1(2 * self.common) * np.outer(loadings, loadings))

    def normal_scores(self, x):
        cdf = sum(p * special.stdtr(self.nu, (x - mean) / self.scale) for p, mean in self.cases)
        return special.ndtri(cdf)

    def variables(self, scores):
        low, high = np.full(len(scores), -200.0), np.full(len(scores), 200.0)
        for _ in range(50):
            middle = (low + high) / 2
            is_above = self.normal_scores(middle) > scores
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        return np.where(np.isnan(scores), np.nan, middle)

    def update(self, x, scores):
        values = self.values
        seen = ~np.isnan(x)
        r = self.correlation
        inverse = np.linalg.inv(r[np.ix_(seen, seen)])
        regression = r[:, seen] @ inverse
        news = total = 0
        for p, mean in self.cases:
            y = (x - mean)[seen]
            weight = (self.nu + seen.sum()) / (self.nu - 2 + y @ inverse @ y)
            posterior = p * weight ** ((self.nu + seen.sum()) / 2)
            weight = 1 + values["dcc_robustness"] * (weight - 1)
            news = news + posterior * weight * np.outer(regression @ y, regression @ y)
            total += posterior
        news = news / total + r - regression @ r[seen]
        alpha, beta = values["dcc_alpha"], values["dcc_beta"]
        self.slow = (1 - alpha - beta) * self.target + alpha * news + beta * self.slow
        self.recent = 0.1 * news + 0.9 * self.recent
        w = self.weights[seen]
        market = w @ scores[seen] / np.sqrt(w @ self.long_run[np.ix_(seen, seen)] @ w)
        for name, size in ("common", abs(market)), ("spillover", np.abs(scores[seen]).mean()):
            state = values[f"{name}_persistence"] * getattr(self, name)
            state += values[f"{name}_size"] * (size - np.sqrt(2 / np.pi))
            setattr(self, name, state - values[f"{name}_leverage"] * market)


def unit_diagonal(matrix):
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def simulated_returns(count=1500, values=VALUES, seed=0):
    """Returns of about 1%, joined by the copula."""
    rng = np.random.default_rng(seed)
    twin = Twin(values, CORRELATION, CORRELATION)
    nu = values["degrees"]
    normals = rng.standard_normal((count, 3)) * np.sqrt((nu - 2) / rng.chisquare(nu, (count, 1)))
    is_shifted = rng.random(count) < values["downside_probability"]
    rows = []
    for draw, shifted in zip(normals, is_shifted, strict=True):
        x = np.linalg.cholesky(twin.correlation) @ draw + twin.cases[int(shifted)][1]
        rows.append(np.exp(twin.spillover) * twin.normal_scores(x))
        twin.update(x, rows[-1])
    dates = pd.bdate_range("2015-01-05", periods=count)
    return pd.DataFrame(np.array(rows) / 100, dates, list("abc"))


def normal_margins(returns):
    """The true model of each column: a normal law with the mean 0 and the deviation 1% a period."""
    return {
        name: je.Gaussian(column.dropna(), periods_per_year=252).fix([SIGMA**2 / 2, SIGMA])
        for name, column in returns.items()
    }


def slow_log_densities(scores, values, target, long_run):
    """That of each date's scores, from SciPy's multivariate Student law."""
    twin = Twin(values, target, long_run)
    densities = []
    for e in scores:
        seen = ~np.isnan(e)
        deviation = np.exp(twin.spillover)
        x = twin.variables(e / deviation)
        shape = twin.scale**2 * twin.correlation[np.ix_(seen, seen)]
        joint = sum(
            p * stats.multivariate_t.pdf((x - mean)[seen], shape=shape, df=twin.nu)
            for p, mean in twin.cases
        )
        each = sum(p * stats.t.pdf(x, twin.nu, mean, twin.scale) for p, mean in twin.cases)
        margins = stats.norm.pdf(e, scale=deviation)
        densities.append(np.log(joint * np.prod((margins / each)[seen])))
        twin.update(x, e)
    return np.array(densities)
