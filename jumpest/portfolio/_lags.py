"""Markets that close earlier than others, and so react to part of their news a day later.

The score e of such a *follower* is regressed on the previous date's score L of the other factors:

    e_t = b L_{t-1} + √(1 - b²) ε_t

The copula then describes the *innovations* ε. For every other factor, b is 0.
"""

from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.portfolio._book import MAX_SCORE
from jumpest.portfolio._target import market_weights, second_moments, to_correlation

# A follower's b has at least this size, and is so many standard errors from 0.
_MIN_SLOPE = 0.1
_MIN_STANDARD_ERRORS = 5.0
_MAX_SLOPE = 0.9


class Lags(NamedTuple):
    """Each factor's slope b, and its weight in L."""

    slopes: Floats
    weights: Floats

    @classmethod
    def of(cls, scores: Floats) -> "Lags":
        """The lags that a sample's `scores` show."""
        count = scores.shape[1]
        none = cls(np.zeros(count), np.zeros(count))
        if count == 1:
            return none
        filled = np.nan_to_num(scores)
        others = filled.sum(axis=1, keepdims=True) - filled
        is_follower = _significant_slopes(scores, others) > 0
        if is_follower.all() or not is_follower.any():
            return none
        leading = to_correlation(second_moments(scores[:, ~is_follower]))
        weights = np.zeros(count)
        weights[~is_follower] = market_weights(leading)
        weights /= np.sqrt(weights[~is_follower] @ leading @ weights[~is_follower])
        slopes = _significant_slopes(scores, (filled @ weights)[:, None])
        return cls(np.where(is_follower, slopes, 0.0), weights)

    @property
    def deviations(self) -> Floats:
        """Those of the scores, given the date before."""
        return np.sqrt(1 - self.slopes**2)

    def means_after(self, scores: Floats) -> Floats:
        """For each row of `scores`, the means of the next date's."""
        return np.outer(np.nan_to_num(scores) @ self.weights, self.slopes)

    def innovations(self, scores: Floats) -> Floats:
        """ε by date and factor."""
        means = np.vstack([np.zeros(scores.shape[1]), self.means_after(scores[:-1])])
        return ((scores - means) / self.deviations).clip(-MAX_SCORE, MAX_SCORE)

    def log_density_ratio(self, scores: Floats) -> Floats:
        """By date, the scores' log density given the date before, less the standard normal one."""
        ratios = (scores**2 - self.innovations(scores) ** 2) / 2 - np.log(self.deviations)
        return np.nansum(ratios, axis=1)


def _significant_slopes(scores: Floats, leaders: Floats) -> Floats:
    """The correlation of each score with the previous date's `leaders`, or 0 if it is small."""
    is_seen = ~np.isnan(scores[1:])
    later = np.nan_to_num(scores[1:])
    earlier = leaders[:-1] * is_seen
    slopes = (later * earlier).sum(axis=0) / np.sqrt(
        (later**2).sum(axis=0) * (earlier**2).sum(axis=0)
    )
    least = np.maximum(_MIN_SLOPE, _MIN_STANDARD_ERRORS / np.sqrt(is_seen.sum(axis=0)))
    return np.where(np.abs(slopes) > least, slopes.clip(-_MAX_SLOPE, _MAX_SLOPE), 0.0)
