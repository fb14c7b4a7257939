"""The errors that a calibration squares. Each kind of quote implements `Errors`."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing._market import Quotes
from jumpest.pricing.engines._lewis import TimeValues
from jumpest.processes._base import Process

# The error allowed in a price, as a share of the spot.
_PRICE_TOLERANCE = 1e-9


class ErrorsOfProcess(NamedTuple):
    """The weighted errors of a process, and their changes for nearby ones, as (errors, nearby)."""

    values: Floats
    changes: Callable[[list[Process]], Floats]


class Errors(Protocol):
    """Some of one date's quotes. A process that cannot price them raises a `ParameterError`."""

    def evaluate(self, process: Process) -> ErrorsOfProcess:
        """The errors of `process`, whose norm is a root mean square error in volatility."""


class OptionErrors(NamedTuple):
    """Errors in the prices of European options.

    Each is multiplied by its entry of `weights`. Each row of `portfolios` gives one more error, as
    a linear combination of the errors in the options' time values.
    """

    market: Quotes
    weights: Floats
    portfolios: Floats
    tolerance: float = _PRICE_TOLERANCE

    @classmethod
    def weighted(cls, market: Quotes, power: float, counts: Floats | float = 1.0) -> "OptionErrors":
        """Price errors over vega to this `power`. Each quote stands for `counts` quotes."""
        weights = np.sqrt(counts) * market.price_unit / (market.price_unit * market.vega) ** power
        weights /= np.linalg.norm(weights * market.vega)
        return cls(market, weights, np.zeros((0, len(weights))))

    def evaluate(self, process: Process) -> ErrorsOfProcess:
        market = self.market
        prices = TimeValues(process, market.moneyness, market.maturity, self.tolerance)
        errors = self._combined((prices.values - market.time_value)[:, None])
        return ErrorsOfProcess(errors[:, 0], lambda nearby: self._combined(prices.changes(nearby)))

    def _combined(self, columns: Floats) -> Floats:
        return np.vstack([self.weights[:, None] * columns, self.portfolios @ columns])
