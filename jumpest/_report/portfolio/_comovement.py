"""How closely a portfolio's assets move together, and the chance that several crash at once."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._report._outlook import Gauge
from jumpest.portfolio._forecast import PortfolioForecast, still_assets
from jumpest.portfolio._results import PortfolioResults

# Besides two and three, the table counts these shares of the assets.
_CRASH_SHARES = 0.1, 0.25, 0.5, 1.0
# A chance that rests on fewer scenarios is given only as a bound.
_MIN_SCENARIOS = 10


class JointCrash(NamedTuple):
    """The `chance` that at least so many `assets` crash, and what it would be if `independent`."""

    assets: int
    chance: float
    independent: float


class Comovement(NamedTuple):
    """The mean `correlation`, and the `closest` pair with its own.

    So many assets are `trading` in the next period. A chance below `resolution` is not known.
    """

    correlation: Gauge
    closest: tuple[str, str, float]
    trading: int
    crashes: list[JointCrash]
    resolution: float


def comovement(
    result: PortfolioResults, forecast: PortfolioForecast, chance: float
) -> Comovement | None:
    """That of the next period, whose `forecast` is given. None if there is one risk factor."""
    book = result.model._book
    names = list(book.factors)
    if len(names) == 1:
        return None
    rows, columns = np.triu_indices(len(names), 1)
    pairs = result.correlation.loc[names, names].to_numpy()[rows, columns]
    best = pairs.argmax()
    closest = names[rows[best]], names[columns[best]], float(pairs[best])
    # Each date has the correlation of the period after it.
    history = np.append(result.mean_correlation.to_numpy()[1:], pairs.mean())

    returns = forecast.returns[names]
    trading = returns.shape[1] - len(still_assets(returns))
    counts = {2, 3} | {math.ceil(share * trading) for share in _CRASH_SHARES}
    chances = forecast.crash_probabilities(1 - chance)
    crashes = [
        JointCrash(count, chances[count], special.bdtrc(count - 1, trading, chance))
        for count in sorted(counts)
        if 2 <= count <= trading
    ]
    resolution = _MIN_SCENARIOS / len(returns)
    return Comovement(Gauge.of(history, book.dates), closest, trading, crashes, resolution)
