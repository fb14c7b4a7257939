"""Tests and scores of the forecast probabilities of jumps in several assets.

A jump y has the forecast probability p. If the forecasts are right, the error y - p has a mean of
zero given the past. So for any weights w that are known the date before, this is nearly standard
normal::

    z = sum over dates of w'(y - p) / sqrt(sum over dates of w'C w)

Here C is the forecast covariance of one date's jumps. This is the score test of w in a logistic
regression that has the offset logit(p). The three tests differ only in their weights:

count          1
slope          logit(p), as in Cox's regression for calibration
independence   the sum of the asset's last five errors

The last two are centred for each asset, so that a wrong count alone seldom makes them reject. The
centre is the mean up to each date. That of the whole sample depends on the jumps to come, and makes
the test of the slope reject too often.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from jumpest._core._typing import Flags, Floats
from jumpest.diagnostics._loss_tests import diebold_mariano
from jumpest.diagnostics._risk_tests import StatisticAndPValue
from jumpest.processes.kernels._copula import joint_probability

# Gives the loss of each probability, given whether the jump came.
Loss = Callable[[Floats, Flags | bool], Floats]

INDEPENDENCE_LAGS = 5
# With fewer dates, nothing is tested.
MIN_TESTED_DATES = 20
# Weights that vary by less than this are constant but for rounding.
_MIN_WEIGHT_RANGE = 1e-9
# Probabilities that agree to this relative tolerance differ only by where two searches stopped.
_SAME_FORECAST_TOLERANCE = 1e-3
_UNTESTED = math.nan, math.nan


def log_loss(probabilities: Floats, jumps: Flags | bool) -> Floats:
    """Minus the log of the probability of what happened."""
    return -np.log(np.where(jumps, probabilities, 1 - probabilities))


def brier_loss(probabilities: Floats, jumps: Flags | bool) -> Floats:
    """The squared error of the probability."""
    return (probabilities - jumps) ** 2


@dataclass(frozen=True)
class JumpForecasts:
    """By date and asset: the `probabilities`, NaN where a market was closed, and the `jumps`.

    `correlation` is that of the Gaussian copula which joins the jumps of one date.
    """

    probabilities: Floats
    jumps: Flags
    correlation: Floats

    @cached_property
    def _is_open(self) -> Flags:
        return ~np.isnan(self.probabilities)

    @cached_property
    def _errors(self) -> Floats:
        return self.jumps - self.probabilities

    @cached_property
    def _covariances(self) -> Floats:
        """The forecast covariance of each date's jumps, as (dates, assets, assets)."""
        dates, assets = self.probabilities.shape
        covariances = np.zeros((dates, assets, assets))
        for a, b in zip(*np.triu_indices(assets), strict=True):
            both_open = self._is_open[:, a] & self._is_open[:, b]
            first = self.probabilities[both_open, a]
            second = self.probabilities[both_open, b]
            joint = first if a == b else joint_probability(first, second, self.correlation[a, b])
            covariances[both_open, a, b] = covariances[both_open, b, a] = joint - first * second
        return covariances

    def variance(self, weights: Floats) -> float:
        """The forecast variance of the weighted sum of all the jumps."""
        known = np.where(self._is_open, weights, 0.0)
        return float(np.einsum("ta,tab,tb->", known, self._covariances, known))

    def calibration_tests(self) -> dict[str, StatisticAndPValue]:
        """The tests `count`, `slope` and `independence`, of all these assets together."""
        weights = {
            "count": np.ones_like(self.probabilities),
            "slope": self._centred(special.logit(self.probabilities)),
            "independence": self._centred(self._recent_errors()),
        }
        return {name: self._score_test(weight) for name, weight in weights.items()}

    def _score_test(self, weights: Floats) -> StatisticAndPValue:
        variance = self.variance(weights)
        if len(weights) < MIN_TESTED_DATES or not variance > 0:
            return _UNTESTED
        statistic = float(np.nansum(weights * self._errors)) / math.sqrt(variance)
        return statistic, float(2 * special.ndtr(-abs(statistic)))

    def _centred(self, weights: Floats) -> Floats:
        """Each asset's `weights`, less their mean up to that date."""
        centred = np.zeros_like(weights)
        for asset, is_open in enumerate(self._is_open.T):
            own = weights[is_open, asset]
            if len(own) and np.ptp(own) > _MIN_WEIGHT_RANGE:
                variances = self._covariances[is_open, asset, asset]
                centred[is_open, asset] = own - np.cumsum(own * variances) / np.cumsum(variances)
        return centred

    def _recent_errors(self) -> Floats:
        """The sum of each asset's errors on the last few dates on which it was open."""
        sums = np.zeros_like(self.probabilities)
        window = np.append(0.0, np.ones(INDEPENDENCE_LAGS))
        for asset, is_open in enumerate(self._is_open.T):
            errors = self._errors[is_open, asset]
            if len(errors):
                sums[is_open, asset] = np.convolve(errors, window)[: len(errors)]
        return sums

    def comparison(self, rival: Floats, loss: Loss) -> StatisticAndPValue:
        """Diebold and Mariano's test, whose statistic is positive if `rival` has the greater loss.

        The losses of one date are summed, which allows for jumps that come together. In a sample
        with few jumps, the differences hardly vary, and the lower forecast would seem certainly the
        better. So their variance is at least what jumps would cause at the mean of the two
        forecasts, where they are about equally good.
        """
        own = self.probabilities
        is_same = np.allclose(rival, own, _SAME_FORECAST_TOLERANCE, 0.0, equal_nan=True)
        if len(own) < MIN_TESTED_DATES or is_same:
            return _UNTESTED

        def differences(jumps: Flags | bool) -> Floats:
            return loss(rival, jumps) - loss(own, jumps)

        null = replace(self, probabilities=(own + rival) / 2)
        min_variance = null.variance(differences(True) - differences(False)) / len(own)
        test = diebold_mariano(np.nansum(differences(self.jumps), axis=1), 1, min_variance)
        return test.statistic, test.pvalue
