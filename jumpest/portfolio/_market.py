"""The market, and the two fast states that follow its news.

The *market* is the first principal component of the scores. Let m be its standardised score, and d
the mean absolute score of the factors. The *common part* h and the *spillover* g are

    h_{t+1} = persistence h_t + size (|m_t| - √(2/π)) - leverage m_t
    g_{t+1} = persistence g_t + size (d_t - √(2/π)) - leverage m_t

with parameters of their own. h raises the correlations. exp(g) multiplies every score's standard
deviation: it is what the whole book's moves say of an asset's volatility, beyond its own.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._typing import Floats, Values

_MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)
# A score counts for at most this, and a state stays within the second.
_MAX_NEWS_SCORE = 5.0
_MAX_STATE = 1.5


def market_weights(correlation: Floats) -> Floats:
    """The first principal component, signed so that most assets rise with it."""
    _, axes = np.linalg.eigh(correlation)
    weights = axes[:, -1]
    # Two assets that move against each other have equal weights, and the first then decides.
    total = weights.sum() if not np.isclose(weights.sum(), 0.0) else weights[0]
    return weights * np.sign(total)


def market_loadings(correlation: Floats, weights: Floats) -> Floats:
    """Each factor's correlation with the sum that has these `weights`."""
    return correlation @ weights / np.sqrt(weights @ correlation @ weights)


def market_scores(scores: Floats, weights: Floats, correlation: Floats) -> Floats:
    """By date, the standardised mean of the `scores` that there are, with these `weights`."""
    seen = weights * ~np.isnan(scores)
    variances = ((seen @ correlation) * seen).sum(axis=1)
    return np.nan_to_num(scores) @ weights / np.sqrt(np.where(variances > 0, variances, 1.0))


class FastState(NamedTuple):
    """The parameters of h or of g."""

    persistence: float
    size: float
    leverage: float

    @classmethod
    def of(cls, values: Values, prefix: str) -> "FastState":
        """Those among the `values` whose names have the `prefix`."""
        return cls(*(values[f"{prefix}_{field}"] for field in cls._fields))

    def _news(self, sizes: Floats, market: Floats) -> Floats:
        fall = -market.clip(-_MAX_NEWS_SCORE, _MAX_NEWS_SCORE)
        return self.size * (sizes - _MEAN_ABSOLUTE_NORMAL) + self.leverage * fall

    def next(self, state: Floats, sizes: Floats, market: Floats) -> Floats:
        """On each path, the state after a date with these `sizes` and `market` scores."""
        return (self.persistence * state + self._news(sizes, market)).clip(-_MAX_STATE, _MAX_STATE)

    def path(self, sizes: Floats, market: Floats) -> Floats:
        """The state before each date, and then after the last."""
        return _bounded_autoregression(self._news(sizes, market), self.persistence)


def mean_sizes(scores: Floats) -> Floats:
    """For each row, the mean absolute value of the `scores` that it has."""
    sizes = np.minimum(np.abs(scores), _MAX_NEWS_SCORE).reshape(len(scores), -1)
    return np.nanmean(sizes, axis=1)


@kernel
def _bounded_autoregression(news: Floats, persistence: float) -> Floats:
    states = np.zeros(len(news) + 1)
    for t in range(len(news)):
        states[t + 1] = min(max(persistence * states[t] + news[t], -_MAX_STATE), _MAX_STATE)
    return states
