"""The standard stress tests: a large move against each of two positions."""

import math
from typing import NamedTuple

import pandas as pd

from jumpest._report.portfolio._holdings import Holdings
from jumpest.portfolio._results import PortfolioResults

# The asset's own model gives the move this chance in its next period.
SHOCK_CHANCE = 0.001
# `stress` takes no larger log return.
_MAX_SHOCK = 0.99
# The quantiles of the profit that give the low end, the median and the high end of the loss.
_QUANTILES = 0.95, 0.5, 0.05
_PATHS = 2**13


class StressTest(NamedTuple):
    """An `asset` whose price changes by the share `move`, and the `direct` loss on it.

    The book's loss has the `median`, and lies from `low` to `high` nine times in ten.
    """

    asset: str
    move: float
    direct: float
    low: float
    median: float
    high: float


def stress_tests(
    result: PortfolioResults, holdings: Holdings, contributions: pd.Series
) -> list[StressTest]:
    """Those of the largest position, and of the largest of the others' `contributions`."""
    net = holdings.net[holdings.held]
    assets = list(net.abs().nlargest(1).index)
    by_factor = contributions.groupby(result.model._book.factor_of).sum()
    assets += list(by_factor[net.index.drop(assets)].nlargest(1).index)
    gross = result.positions.abs().sum()
    tests = []
    for asset in assets:
        probability = SHOCK_CHANCE if net[asset] > 0 else 1 - SHOCK_CHANCE
        shock = result.assets[asset].forecast(1).quantile(probability).iloc[0, 0]
        shock = min(max(shock, -_MAX_SHOCK), _MAX_SHOCK)
        losses = -result.stress({asset: shock}, paths=_PATHS).quantile(_QUANTILES) / gross
        move = math.expm1(shock)
        tests.append(StressTest(asset, move, -net[asset] * move, *losses))
    return tests
