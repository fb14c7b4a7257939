"""Draws of the factors' scores from the copula: for one period, over several, and under stress.

Over several periods, the scores are drawn date by date. On each path the common part and the
spillover follow the market's news, and each asset's volatility follows its own score, by a
`VolatilityResponse`. So a shared fall raises the correlation and all the volatilities. The sums
along these paths give only the *ranks*, so that each asset keeps the shape of its own forecast.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._typing import Floats, Ints, Values
from jumpest.portfolio._copula import RECENT_PERSISTENCE
from jumpest.portfolio._dependence import CopulaState, Dependence
from jumpest.portfolio._margins import VolatilityResponse, at_scores
from jumpest.portfolio._market import FastState, market_loadings, mean_sizes
from jumpest.portfolio._skewed_student import SkewedStudent
from jumpest.portfolio._target import to_correlation

# The paths come in this many independent batches, whose spread gives the simulation error.
BATCHES = 16
# A Sobol point is the corner of a cell of this width, and may lie at exactly 0.
_SOBOL_CELL = 2.0**-30


class Noise(NamedTuple):
    """For one period of every path: independent `normals` by factor, and two `uniforms`."""

    normals: Floats
    uniforms: Floats


def stratified_noise(paths: int, factors: int, rng: np.random.Generator) -> Noise:
    """Scrambled Sobol points, with a scramble for each batch."""
    from scipy.stats import qmc

    size = math.ceil(paths / BATCHES)
    power = math.ceil(math.log2(size))
    batches = [qmc.Sobol(factors + 2, rng=rng).random_base2(power)[:size] for _ in range(BATCHES)]
    points = np.concatenate(batches)[:paths] + _SOBOL_CELL / 2
    return Noise(special.ndtri(points[:, 2:]), points[:, :2])


@dataclass(frozen=True, eq=False)
class ScoreSampler:
    """Draws so many `paths` at some parameter `values`. Every origin uses the same numbers."""

    dependence: Dependence
    values: Values
    paths: int
    seed: int

    @cached_property
    def _law(self) -> SkewedStudent:
        return SkewedStudent.of(self.values, self.dependence.loadings)

    @cached_property
    def _first_noise(self) -> Noise:
        factors = len(self.dependence.weights)
        return stratified_noise(self.paths, factors, np.random.default_rng(self.seed))

    @cached_property
    def _first_variables(self) -> Floats:
        """Uncorrelated Student variables for the first period."""
        normals, uniforms = self._first_noise
        degrees = self._law.degrees
        return normals * np.sqrt((degrees - 2) / special.chdtri(degrees, uniforms[:, :1]))

    def _uncorrelated(self) -> Iterator[tuple[Floats, Floats]]:
        """For each period: such variables, and the uniforms that decide the shift."""
        yield self._first_variables, self._first_noise.uniforms[:, 1]
        rng = np.random.default_rng([self.seed, 1])
        degrees = self._law.degrees
        while True:
            normals = rng.standard_normal(self._first_variables.shape)
            radii = np.sqrt((degrees - 2) / rng.chisquare(degrees, (self.paths, 1)))
            yield normals * radii, rng.random(self.paths)

    def _deviations(self, state: CopulaState) -> Floats:
        """Those of the scores on the date after a `state`."""
        return math.exp(state.spillover) * self.dependence.calibrated.lags.deviations

    def next_period(self, state: CopulaState) -> Floats:
        """The scores on the date after a `state`, by path and factor."""
        root = np.linalg.cholesky(self.dependence.correlation(self.values, state))
        x = self._law.shifted(self._first_variables @ root.T, self._first_noise.uniforms[:, 1])
        return state.means + self._deviations(state) * self._law.scores(x)

    def given(self, state: CopulaState, known: Ints, scores: Floats) -> tuple[Floats, float]:
        """The same, where the `known` factors have these `scores`. Then the chance of such scores.

        That is the least of the chances of each one's own tail, and of the tail of all together.
        """
        deviations = self._deviations(state)
        every = np.zeros((1, len(deviations)))
        every[0, known] = (scores - state.means[known]) / deviations[known]
        given = self._law.variables(every)[0, known]
        correlation = self.dependence.correlation(self.values, state)
        x = self._law.conditional(correlation, known, given, *self._first_noise)
        together = self._law.outer_chance(correlation, known, given)
        chance = min(together, special.ndtr(-np.abs(every).max()))
        return state.means + deviations * self._law.scores(x), chance

    def over_horizon(
        self, state: CopulaState, deviations: Floats, responses: VolatilityResponse
    ) -> Floats:
        """The score of each factor's return over several periods, by path.

        By period and factor, `deviations` has the relative size of the return by the calendar.
        """
        sums = np.zeros(self._first_variables.shape)
        log_volatilities = np.zeros_like(sums)
        by_period = self._by_period(state, len(deviations))
        for deviation, scores in zip(deviations, by_period, strict=False):
            sums += deviation * np.exp(log_volatilities) * at_scores(responses.shape, scores)
            moved = responses.persistence * log_volatilities + at_scores(responses.effects, scores)
            log_volatilities = np.where(deviation > 0, moved, log_volatilities)
        ranked = np.empty(sums.shape[::-1])
        ordered = special.ndtri((np.arange(self.paths) + 0.5) / self.paths)
        np.put_along_axis(ranked, sums.T.copy().argsort(axis=1), ordered[None], axis=1)

        # What is known today shifts and widens each period, which has a share of the variance.
        totals = (deviations**2).sum(axis=0)
        shares = deviations**2 / np.where(totals > 0, totals, 1.0)
        fading = self.values["spillover_persistence"] ** np.arange(len(deviations))
        variances = np.exp(2 * state.spillover * fading)[:, None] * shares
        variances[0] *= self.dependence.calibrated.lags.deviations**2
        return np.sqrt(shares[0]) * state.means + np.sqrt(variances.sum(axis=0)) * ranked.T

    def _by_period(self, state: CopulaState, horizon: int) -> Iterator[Floats]:
        """Each period's scores, less the mean that is known today."""
        weights = self.dependence.weights
        lags = self.dependence.calibrated.lags
        correlation = self._mean_correlation(state, horizon)
        root = np.linalg.cholesky(correlation)
        loadings = market_loadings(correlation, weights)
        to_market = weights / math.sqrt(weights @ correlation @ weights)
        long_run_deviation = math.sqrt(weights @ self.dependence.calibrated.correlation @ weights)
        common = np.full(self.paths, state.common)
        spillover = np.full(self.paths, state.spillover)
        means = np.zeros(len(weights))
        for uncorrelated, uniforms in self._uncorrelated():
            y = uncorrelated @ root.T
            y += np.outer(np.expm1(common) * (y @ to_market), loadings)
            y /= np.sqrt(1 + np.outer(np.expm1(2 * common), loadings**2))
            x = self._law.shifted(y, uniforms)
            innovations = np.exp(spillover)[:, None] * self._law.scores(x)
            scores = means + lags.deviations * innovations
            yield scores
            market = innovations @ weights / long_run_deviation
            common = FastState.of(self.values, "common").next(common, mean_sizes(market), market)
            sizes = mean_sizes(innovations)
            spillover = FastState.of(self.values, "spillover").next(spillover, sizes, market)
            means = lags.means_after(scores)

    def _mean_correlation(self, state: CopulaState, horizon: int) -> Floats:
        """R, at about the means of Q and F over the horizon."""
        values = self.values
        ahead = np.arange(horizon)
        target = self.dependence.filtered(values).target
        slow_kept = np.mean((values["dcc_alpha"] + values["dcc_beta"]) ** ahead)
        slow = target + slow_kept * (state.slow - target)
        recent_persistence = RECENT_PERSISTENCE + (1 - RECENT_PERSISTENCE) * values["dcc_recent"]
        recent_share = values["dcc_recent"] * np.mean(recent_persistence**ahead)
        return to_correlation(slow + recent_share * (state.recent - slow))
