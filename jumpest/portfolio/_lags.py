"""Markets that close earlier than others, and so react to part of their news a day later.

The score e of such a *follower* is regressed on the previous date's first principal components L:

    e_t = b' L_{t-1} + √(1 - b'b) ε_t

The copula then describes the *innovations* ε. For every other factor, b is 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._typing import Floats
from jumpest.portfolio._target import second_moments, to_correlation

# Three components can tell the closes of Asia, Europe and America apart.
_COMPONENTS = 3
# They explain at least this share of a follower's variance, with a p-value below the second.
_MIN_EXPLAINED = 0.01
_SIGNIFICANCE = 1e-6
_MAX_EXPLAINED = 0.8


class Lags(NamedTuple):
    """By component and factor, the `slopes` b and the `weights` in L."""

    slopes: Floats
    weights: Floats

    @classmethod
    def of(cls, scores: Floats) -> "Lags":
        """The lags that a sample's `scores` show."""
        count = scores.shape[1]
        components = min(_COMPONENTS, count)
        if count == 1:
            return cls(np.zeros((1, 1)), np.zeros((1, 1)))
        _, axes = np.linalg.eigh(to_correlation(second_moments(scores)))
        axes = axes[:, -components:]
        # L is uncorrelated, with unit variances.
        raw = np.nan_to_num(scores) @ axes
        weights = np.linalg.solve(np.linalg.cholesky(second_moments(raw)), axes.T)
        leaders = np.nan_to_num(scores[:-1]) @ weights.T
        slopes = [_significant_slopes(column, leaders) for column in scores[1:].T]
        return cls(np.column_stack(slopes), weights)

    @property
    def explained(self) -> Floats:
        """The share of each score's variance that the date before explains."""
        return (self.slopes**2).sum(axis=0)

    @property
    def deviations(self) -> Floats:
        """Those of the scores, given the date before."""
        return np.sqrt(1 - self.explained)

    def means_after(self, scores: Floats) -> Floats:
        """For each row of `scores`, the means of the next date's."""
        return np.nan_to_num(scores) @ self.weights.T @ self.slopes

    def innovations(self, scores: Floats) -> Floats:
        """ε by date and factor."""
        means = np.vstack([np.zeros(scores.shape[1]), self.means_after(scores[:-1])])
        return (scores - means) / self.deviations


def _significant_slopes(scores: Floats, leaders: Floats) -> Floats:
    """The regression of one factor's `scores` on the `leaders`, or 0 if it explains little."""
    is_seen = ~np.isnan(scores)
    later = scores[is_seen] / np.sqrt(np.mean(scores[is_seen] ** 2))
    earlier = leaders[is_seen]
    slopes = np.linalg.lstsq(earlier, later)[0]
    explained = np.mean((earlier @ slopes) ** 2)
    # With no lag, the number of dates times that share is chi-squared.
    critical = special.chdtri(len(slopes), _SIGNIFICANCE) / len(later)
    if explained < max(_MIN_EXPLAINED, critical):
        return np.zeros(len(slopes))
    return slopes * min(1.0, np.sqrt(_MAX_EXPLAINED / (slopes @ slopes)))
