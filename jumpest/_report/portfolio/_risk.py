"""A portfolio's risk over each horizon, what diversification saves, and each position's part."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._grouping import largest_and_rest
from jumpest._report.portfolio._holdings import NEGLIGIBLE, Holdings
from jumpest.portfolio._forecast import PortfolioForecast, tail_risks
from jumpest.portfolio._results import PortfolioResults

# At least this many scenarios lie beyond the value at risk.
_MIN_TAIL = 40


class BookRisk(NamedTuple):
    """The risk over so many `periods`, from so many `paths`, with its simulation `errors`.

    By asset, `own` has the value at risk of each position alone.
    """

    periods: int
    paths: int
    value_at_risk: float
    expected_shortfall: float
    errors: pd.Series
    own: pd.Series
    contributions: pd.Series

    @property
    def undiversified(self) -> float:
        return float(self.own.sum())

    @property
    def saved(self) -> float:
        return _without_rounding(self.undiversified - self.value_at_risk)

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.expected_shortfall)

    @property
    def unbounded(self) -> list[str]:
        """The assets whose contributions are infinite."""
        return list(self.contributions.index[np.isinf(self.contributions)])

    @property
    def largest_part(self) -> float:
        """The size of the largest contribution that is finite."""
        return float(self.contributions.replace(np.inf, 0.0).abs().max())


class ContributionRow(NamedTuple):
    """The `assets` in a row, their net `weight`, and their contribution over each horizon."""

    assets: list[str]
    weight: float
    amounts: list[float]


class BookOutlook(NamedTuple):
    """The `risks` over each horizon, and the `rows` of contributions to them."""

    risks: list[BookRisk]
    rows: list[ContributionRow]

    @property
    def axis(self) -> tuple[float, float]:
        """The ends of the axis for the first horizon's bars. An infinite one fills it."""
        amounts = np.array([row.amounts[0] for row in self.rows])
        is_finite = np.isfinite(amounts)
        low = amounts.min(initial=0.0)
        high = amounts[is_finite].max(initial=0.0)
        return low, high if is_finite.all() else 2 * max(high, -low) or 1.0


def least_paths(chance: float) -> int:
    """The power of 2 that resolves a tail of this `chance`."""
    return int(2 ** math.ceil(math.log2(_MIN_TAIL / chance)))


def resolved_forecast(result: PortfolioResults, periods: int, chance: float) -> PortfolioForecast:
    """The default forecast, or one with more paths if the tail needs them."""
    forecast = result.forecast(periods)
    if len(forecast.profits) >= least_paths(chance):
        return forecast
    return result.forecast(periods, paths=least_paths(chance))


def own_risks(returns: pd.DataFrame, weights: pd.Series, chance: float) -> pd.Series:
    """The value at risk of each position alone, over scenarios of simple `returns`."""
    losses = returns * -weights
    return losses.apply(lambda column: tail_risks(column.to_numpy(), chance)[0])


def book_outlook(
    forecasts: dict[int, PortfolioForecast], holdings: Holdings, chance: float
) -> BookOutlook:
    """What the `forecasts`, by their numbers of periods, say of the risk."""
    risks = [_risk(each, periods, holdings, chance) for periods, each in forecasts.items()]
    rows = [
        ContributionRow(
            assets=list(group),
            weight=holdings.weights[group].sum(),
            amounts=[risk.contributions[group].sum() for risk in risks],
        )
        for group in largest_and_rest(risks[0].contributions[holdings.weights != 0])
    ]
    return BookOutlook(risks, rows)


def _risk(forecast: PortfolioForecast, periods: int, holdings: Holdings, chance: float) -> BookRisk:
    gross = forecast.positions.abs().sum()
    level = 1 - chance
    return BookRisk(
        periods=periods,
        paths=len(forecast.profits),
        value_at_risk=_without_rounding(forecast.value_at_risk(level) / gross),
        expected_shortfall=_without_rounding(forecast.expected_shortfall(level) / gross),
        errors=(forecast.simulation_errors(level) / gross).map(_without_rounding),
        own=own_risks(forecast.returns, holdings.weights, chance),
        contributions=forecast.contributions(level) / gross,
    )


def _without_rounding(share: float) -> float:
    return float(share) if abs(share) > NEGLIGIBLE else 0.0
