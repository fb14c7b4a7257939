"""Draws of every factor's return over a horizon.

One period's scores come from the copula, and each margin's own quantiles turn them into returns.

Over several periods, the scores are drawn date by date. On each path the common part follows the
market's score, and each asset's volatility follows its own, by a `VolatilityResponse`. So a shared
fall raises the correlation and all the volatilities. The sums along these paths give only the
*ranks*. The returns are again the margins' own quantiles, so each asset keeps its exact forecast.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._typing import Floats, Ints, Values
from jumpest.portfolio._book import MAX_SCORE, Asset, Book
from jumpest.portfolio._copula import StudentScale, correlation_with_common, next_common
from jumpest.portfolio._dependence import CopulaState, Dependence
from jumpest.portfolio._margins import SCORES, VolatilityResponse, quantile_table
from jumpest.portfolio._target import to_correlation

# The paths come in this many independent batches, whose spread gives the simulation error.
BATCHES = 16
# A book's period holds at most this many of an asset's, as after a long holiday.
_MAX_PERIODS_PER_DATE = 12
# The margins' quantiles are computed for this many origins at a time.
_ORIGINS_PER_CHUNK = 250


class Noise(NamedTuple):
    """For one period of every path: independent `normals` by factor, and one of the `uniforms`."""

    normals: Floats
    uniforms: Floats


def stratified_noise(paths: int, factors: int, rng: np.random.Generator) -> Noise:
    """Scrambled Sobol points, with a scramble for each batch."""
    from scipy.stats import qmc

    size = math.ceil(paths / BATCHES)
    power = math.ceil(math.log2(size))
    batches = [qmc.Sobol(factors + 1, rng=rng).random_base2(power)[:size] for _ in range(BATCHES)]
    # A point may lie at exactly 0, and each is the corner of a cell of 2^-30.
    points = np.concatenate(batches)[:paths] + 2.0**-31
    return Noise(special.ndtri(points[:, 1:]), points[:, 0])


class _Coverage(NamedTuple):
    """By origin, an asset's last known row and the `counts` of its periods within the horizon.

    `deviations` has the relative size of its return in each of the book's periods.
    """

    rows: Ints
    counts: Ints
    deviations: Floats


@dataclass(frozen=True, eq=False)
class ScenarioEngine:
    """Draws `paths` scenarios of `horizon` periods, at some `values` of the copula's parameters."""

    book: Book
    dependence: Dependence
    values: Values
    horizon: int
    paths: int
    seed: int

    @cached_property
    def _student(self) -> StudentScale:
        return StudentScale(self.values["degrees"])

    @cached_property
    def _first_noise(self) -> Noise:
        return stratified_noise(
            self.paths, len(self.book.factors), np.random.default_rng(self.seed)
        )

    @cached_property
    def _first_variables(self) -> Floats:
        """Uncorrelated Student variables for the first period. Every origin uses the same."""
        normals, uniforms = self._first_noise
        degrees = self.values["degrees"]
        return normals * np.sqrt((degrees - 2) / special.chdtri(degrees, uniforms))[:, None]

    def _uncorrelated(self) -> Iterator[Floats]:
        yield self._first_variables
        rng = np.random.default_rng([self.seed, 1])
        degrees = self.values["degrees"]
        for _ in range(1, self.horizon):
            normals = rng.standard_normal(self._first_variables.shape)
            yield normals * np.sqrt((degrees - 2) / rng.chisquare(degrees, self.paths))[:, None]

    def coverage(self, asset: Asset, origins: Ints) -> _Coverage:
        """Which of an asset's returns lie within the horizon after each of the book's `origins`."""
        book_ends = self.book.ends_with(self.horizon)
        edges = book_ends[origins[:, None] + np.arange(self.horizon + 1)]
        # An asset whose data end early has periods to skip before those of the horizon.
        skipped = math.ceil(max(self.book.ends[-1] - asset.ends[-1], 0.0) / asset.calendar.bar)
        ahead = skipped + self.horizon * _MAX_PERIODS_PER_DATE
        passed = asset.ends_with(ahead).searchsorted(edges, "right")
        last_row = len(asset.ends) - 1
        # A coin may have returns after the book's last date. They are known, and no part of the
        # risk.
        is_last = origins == len(self.book.ends) - 1
        passed[is_last] = np.maximum(passed[is_last], last_row + 1)
        squares = np.exp(2 * asset.results._data.scale_path.schedule(ahead).log_factor)
        variances = np.diff(np.append(0.0, squares.cumsum())[passed], axis=1)
        rows = np.minimum(passed[:, 0] - 1, last_row)
        return _Coverage(rows, passed[:, -1] - passed[:, 0], np.sqrt(variances))

    def returns(self, first: int, stop: int) -> Iterator[Floats]:
        """After each of the book's rows from `first` to before `stop`, by path and factor."""
        assets = list(self.book.factors.values())
        states = self.dependence.states(self.values, first)
        responses: list[VolatilityResponse] = []
        for start in range(first, stop, _ORIGINS_PER_CHUNK):
            origins = np.arange(start, min(start + _ORIGINS_PER_CHUNK, stop))
            covered = [self.coverage(asset, origins) for asset in assets]
            tables = [
                quantile_table(a, c.rows, c.counts) for a, c in zip(assets, covered, strict=True)
            ]
            if self.horizon > 1 and not responses:
                responses = [
                    VolatilityResponse.of(a, c.rows[0])
                    for a, c in zip(assets, covered, strict=True)
                ]
            for k, state in zip(range(len(origins)), states, strict=False):
                deviations = np.column_stack([each.deviations[k] for each in covered])
                scores = self._scores(state, deviations, responses)
                yield _at_scores([table[k] for table in tables], scores)

    def _scores(
        self, state: CopulaState, deviations: Floats, responses: list[VolatilityResponse]
    ) -> Floats:
        """The score of each factor's return over the whole horizon, by path."""
        lags = self.dependence.calibrated.lags
        if self.horizon == 1:
            correlation = correlation_with_common(
                state.matrix, self.dependence.weights, state.common
            )
            x = self._first_variables @ np.linalg.cholesky(correlation).T
            return state.means + lags.deviations * self._student.scores(x)

        sums = np.zeros(self._first_variables.shape)
        log_volatilities = np.zeros_like(sums)
        persistences = np.array([response.persistence for response in responses])
        for scores, deviation in zip(self._daily_scores(state), deviations, strict=True):
            shapes = _at_scores([response.shape for response in responses], scores)
            sums += deviation * np.exp(log_volatilities) * shapes
            effects = _at_scores([response.effects for response in responses], scores)
            moved = persistences * log_volatilities + effects
            log_volatilities = np.where(deviation > 0, moved, log_volatilities)
        ranked = np.empty_like(sums)
        ordered = special.ndtri((np.arange(self.paths) + 0.5) / self.paths)
        np.put_along_axis(ranked, sums.argsort(axis=0), ordered[:, None], axis=0)
        # What a follower already knows of its first period is this share of its whole deviation.
        totals = np.sqrt((deviations**2).sum(axis=0))
        shares = deviations[0] / np.where(totals > 0, totals, 1.0)
        return shares * state.means + np.sqrt(1 - (shares * lags.slopes) ** 2) * ranked

    def _daily_scores(self, state: CopulaState) -> Iterator[Floats]:
        """The scores of each period. Q is held at its mean over the horizon, and h moves."""
        values = self.values
        weights = self.dependence.weights
        lags = self.dependence.calibrated.lags
        target = self._target
        kept = np.mean((values["dcc_alpha"] + values["dcc_beta"]) ** np.arange(self.horizon))
        correlation = to_correlation(target + kept * (state.matrix - target))
        root = np.linalg.cholesky(correlation)
        market_deviation = math.sqrt(weights @ correlation @ weights)
        loadings = correlation @ weights / market_deviation
        long_run_deviation = math.sqrt(weights @ self.dependence.calibrated.correlation @ weights)
        common = np.full(self.paths, state.common)
        means = np.zeros(len(weights))
        for uncorrelated in self._uncorrelated():
            x = uncorrelated @ root.T
            x += np.outer(np.expm1(common) * (x @ weights) / market_deviation, loadings)
            x /= np.sqrt(1 + np.outer(np.expm1(2 * common), loadings**2))
            innovations = self._student.scores(x)
            scores = means + lags.deviations * innovations
            yield scores
            common = next_common(values, common, innovations @ weights / long_run_deviation)
            means = lags.means_after(scores)

    @cached_property
    def _target(self) -> Floats:
        return self.dependence.target(self.values)

    def has_finite_mean(self, asset: Asset) -> bool:
        """Whether the asset's price has one, over the horizon after the book's last date."""
        rows, counts, _ = self.coverage(asset, np.array([len(self.book.ends) - 1]))
        if not counts[0]:
            return True
        forecast = asset.results._forecast_source.forecast_of_sum(
            slice(rows[0], rows[0] + 1), int(counts[0])
        )
        return bool(np.isfinite(forecast._predictive.exponential_moment(1, np.ones(1))[0]))

    def given(self, shocks: dict[int, float]) -> tuple[Floats, Floats]:
        """The next period's returns, given those of some factors. Then the scores of those."""
        last = len(self.book.ends) - 1
        tables: list[Floats] = []
        for column, asset in enumerate(self.book.factors.values()):
            rows, counts, _ = self.coverage(asset, np.array([last]))
            # A shock is a move of its asset, even if that market is expected to be closed.
            counts = np.maximum(counts, column in shocks)
            tables.append(quantile_table(asset, rows, counts)[0])
        state = next(self.dependence.states(self.values, last))
        deviations = self.dependence.calibrated.lags.deviations
        correlation = correlation_with_common(state.matrix, self.dependence.weights, state.common)
        known = np.array(list(shocks))
        scores = np.array([np.interp(shock, tables[k], SCORES) for k, shock in shocks.items()])
        innovations = ((scores - state.means[known]) / deviations[known]).clip(
            -MAX_SCORE, MAX_SCORE
        )
        x = _conditional_student(
            self.values["degrees"],
            correlation,
            known,
            self._student.variables(innovations),
            self._first_noise,
        )
        returns = _at_scores(tables, state.means + deviations * self._student.scores(x))
        returns[:, known] = list(shocks.values())
        return returns, scores


def _conditional_student(
    degrees: float, correlation: Floats, known: Ints, given: Floats, noise: Noise
) -> Floats:
    """Draws of Student variables with unit variances, `given` the values of the `known` ones.

    The rest are Student with one more degree of freedom for each, and wider after a larger
    surprise.
    """
    rest = np.setdiff1d(np.arange(len(correlation)), known)
    block = correlation[np.ix_(known, known)]
    regression = np.linalg.solve(block, correlation[np.ix_(known, rest)])
    covariance = correlation[np.ix_(rest, rest)] - correlation[np.ix_(rest, known)] @ regression
    spread = degrees - 2 + given @ np.linalg.solve(block, given)
    radii = np.sqrt(spread / special.chdtri(degrees + len(known), noise.uniforms))
    x = np.empty(noise.normals.shape)
    x[:, known] = given
    x[:, rest] = (
        given @ regression
        + radii[:, None] * noise.normals[:, rest] @ np.linalg.cholesky(covariance).T
    )
    return x


def _at_scores(tables: list[Floats], scores: Floats) -> Floats:
    """Each factor's function, which is tabulated at `SCORES`, at its column of `scores`."""
    return np.column_stack(
        [np.interp(s, SCORES, table) for s, table in zip(scores.T, tables, strict=True)]
    )
