"""The standard stress tests: a large move against each of the largest positions."""

import math
from typing import NamedTuple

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


def stress_tests(result: PortfolioResults, holdings: Holdings) -> list[StressTest]:
    """Those of the largest long and the largest short position, or of the two largest."""
    net = holdings.net[holdings.held].sort_values(key=abs, ascending=False, kind="stable")
    assets = net.groupby(net > 0).head(1).index
    if len(assets) < 2:
        assets = net.index[:2]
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
