"""Split the change in a portfolio's one-period value at risk between margins and correlation.

The scenarios of each date give every asset's quantiles, and the ranks that join the assets. With
V(m, c) the value at risk from the quantiles of the date m and the ranks of the date c, the margins
get their Shapley value, and the correlation gets the rest:

    margins = [V(1, 0) - V(0, 0) + V(1, 1) - V(0, 1)] / 2

Both dates use the same random numbers, so most of the simulation error cancels.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, collected
from jumpest._report._change import Cause, RiskChange
from jumpest._report.portfolio._earlier import known_before
from jumpest._report.portfolio._holdings import Holdings
from jumpest._report.portfolio._risk import own_risks
from jumpest.portfolio._forecast import still_assets, tail_risks
from jumpest.portfolio._results import PortfolioResults

# Fewer dates show no calendar.
_MIN_EARLIER_DATES = 2


class MainMover(NamedTuple):
    """The `asset` whose own value at risk changed most, and those that `were_closed` before."""

    asset: str
    before: float
    after: float
    were_closed: list[str]


def book_change(
    result: PortfolioResults, new: pd.DataFrame, holdings: Holdings, chance: float
) -> tuple[RiskChange, MainMover] | tuple[None, None]:
    """The change over the last period, given the `new` scenarios of the next one's returns.

    There is none if the positions cancel, or if an asset has too few earlier returns.
    """
    last = len(holdings.profits) - 1
    if not holdings.held or last - holdings.start < _MIN_EARLIER_DATES:
        return None, None
    try:
        with collected():
            old = known_before(result, last).forecast(paths=len(new)).returns
    except DataError:
        return None, None
    weights = holdings.weights

    def value_at_risk(returns: pd.DataFrame) -> float:
        return tail_risks(-(returns @ weights).to_numpy(), chance)[0]

    before = value_at_risk(old)
    after = value_at_risk(new)
    causes = [Cause("margins", "", after - before)]
    if len(holdings.held) > 1:
        at_old_ranks = value_at_risk(_with_ranks_of(old, new)) - before
        at_new_ranks = after - value_at_risk(_with_ranks_of(new, old))
        margins = (at_old_ranks + at_new_ranks) / 2
        causes = [Cause("margins", "", margins), Cause("correlation", "", after - before - margins)]
    profit = float(holdings.profits.iloc[-1])
    deviation = float((old @ weights).std())
    change = RiskChange(before, after, causes, profit, abs(profit) / deviation if deviation else 0)

    own_before = own_risks(old, weights, chance)
    own_after = own_risks(new, weights, chance)
    asset = (own_after - own_before).abs().idxmax()
    were_closed = still_assets(old[holdings.held])
    return change, MainMover(asset, own_before[asset], own_after[asset], were_closed)


def _with_ranks_of(ranked: pd.DataFrame, returns: pd.DataFrame) -> pd.DataFrame:
    """Each column of `returns`, in the order that it has in `ranked`."""
    joined = returns.copy()
    # A closed market has no ranks, so it keeps those of the other date.
    for name in returns.columns.drop(still_assets(ranked)):
        column = np.empty(len(returns))
        column[ranked[name].to_numpy().argsort()] = np.sort(returns[name].to_numpy())
        joined[name] = column
    return joined
