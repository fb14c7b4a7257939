"""Draws of every factor's return over a horizon.

The copula gives the scores, and each margin's own quantiles turn them into returns.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Ints
from jumpest.portfolio._book import Asset, Book
from jumpest.portfolio._draws import ScoreSampler
from jumpest.portfolio._margins import SCORES, VolatilityResponse, at_scores, quantile_table

# A book's period holds at most this many of an asset's, as after a long holiday.
_MAX_PERIODS_PER_DATE = 12
# The margins' quantiles are computed for this many origins at a time.
_ORIGINS_PER_CHUNK = 250


class _PeriodsAhead(NamedTuple):
    """By origin, an asset's last known row and the `counts` of its periods within the horizon.

    `deviations` has the relative size of its return in each of the book's periods.
    """

    rows: Ints
    counts: Ints
    deviations: Floats


@dataclass(frozen=True, eq=False)
class ScenarioEngine:
    """Draws scenarios of a `book` over `horizon` periods."""

    book: Book
    sampler: ScoreSampler
    horizon: int

    @cached_property
    def _book_ends(self) -> Floats:
        return self.book.ends_with(self.horizon)

    def _periods_ahead(self, asset: Asset, origins: Ints) -> _PeriodsAhead:
        """Which of an asset's returns lie within the horizon after each of the book's `origins`."""
        edges = self._book_ends[origins[:, None] + np.arange(self.horizon + 1)]
        # An asset whose data end early has periods to skip before those of the horizon.
        skipped = math.ceil(max(self.book.ends[-1] - asset.ends[-1], 0.0) / asset.calendar.bar)
        ahead = skipped + self.horizon * _MAX_PERIODS_PER_DATE
        passed = asset.ends_with(ahead).searchsorted(edges, "right")
        last_row = len(asset.ends) - 1
        # A coin may have returns after the book's last date. They are known, so they hold no risk.
        is_last = origins == len(self.book.ends) - 1
        passed[is_last] = np.maximum(passed[is_last], last_row + 1)
        squares = np.exp(2 * asset.results._data.scale_path.schedule(ahead).log_factor)
        variances = np.diff(np.append(0.0, squares.cumsum())[passed], axis=1)
        rows = np.minimum(passed[:, 0] - 1, last_row)
        return _PeriodsAhead(rows, passed[:, -1] - passed[:, 0], np.sqrt(variances))

    def returns(self, first: int, stop: int) -> Iterator[Floats]:
        """After each of the book's rows from `first` to before `stop`, by path and factor."""
        assets = list(self.book.factors.values())
        sampler = self.sampler
        states = sampler.dependence.states(sampler.values, first)
        responses = None
        for start in range(first, stop, _ORIGINS_PER_CHUNK):
            origins = np.arange(start, min(start + _ORIGINS_PER_CHUNK, stop))
            ahead = [self._periods_ahead(asset, origins) for asset in assets]
            each = [quantile_table(a, p.rows, p.counts) for a, p in zip(assets, ahead, strict=True)]
            tables = np.stack(each, axis=1)
            deviations = np.stack([periods.deviations for periods in ahead], axis=2)
            if self.horizon > 1 and responses is None:
                responses = VolatilityResponse.of(assets, [periods.rows[0] for periods in ahead])
            for table, deviation, state in zip(tables, deviations, states, strict=False):
                if responses is None:
                    yield at_scores(table, sampler.next_period(state))
                else:
                    yield at_scores(table, sampler.over_horizon(state, deviation, responses))

    def has_finite_mean(self, asset: Asset) -> bool:
        """Whether the asset's price has one, over the horizon after the book's last date."""
        rows, counts, _ = self._periods_ahead(asset, np.array([len(self.book.ends) - 1]))
        if not counts[0]:
            return True
        forecast = asset.results._forecast_source.forecast_of_sum(
            slice(rows[0], rows[0] + 1), int(counts[0])
        )
        return bool(np.isfinite(forecast._predictive.exponential_moment(1, np.ones(1))[0]))

    def given(self, shocks: dict[int, float]) -> tuple[Floats, float]:
        """The next period's returns, given those of some factors. Then the chance of those."""
        last = len(self.book.ends) - 1
        tables: list[Floats] = []
        for column, asset in enumerate(self.book.factors.values()):
            rows, counts, _ = self._periods_ahead(asset, np.array([last]))
            # A shock is a move of its asset, even if that market is expected to be closed.
            counts = np.maximum(counts, column in shocks)
            tables.append(quantile_table(asset, rows, counts)[0])
        sampler = self.sampler
        state = next(sampler.dependence.states(sampler.values, last))
        known = np.array(list(shocks))
        scores = np.array([np.interp(shock, tables[k], SCORES) for k, shock in shocks.items()])
        drawn, chance = sampler.given(state, known, scores)
        returns = at_scores(np.array(tables), drawn)
        returns[:, known] = list(shocks.values())
        return returns, chance
