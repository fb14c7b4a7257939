"""The errors that a calibration squares. Each kind of quote implements `Errors`."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing._market import Quotes
from jumpest.pricing.calibration._move_fit import MoveFit, fit_moves
from jumpest.pricing.engines._events import NO_EVENTS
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
        prices = self.prices(process)
        moves = None if self.market.move_groups is None else self.fit_moves(prices)
        errors = self._combined((prices.values - self.market.time_value)[:, None])

        def changes(nearby: list[Process]) -> Floats:
            at_same_moves = self._combined(prices.changes(nearby))
            return at_same_moves if moves is None else moves.projected(at_same_moves)

        return ErrorsOfProcess(errors[:, 0], changes)

    def prices(self, process: Process) -> TimeValues:
        """The process's time values. They have no events yet if moves are to be fitted."""
        market = self.market
        events = market.events if market.move_groups is None else NO_EVENTS
        return TimeValues(process, market.moneyness, market.maturity, self.tolerance, events)

    def fit_moves(self, prices: TimeValues) -> MoveFit:
        """The moves that minimise these errors, which are then added to the `prices`."""
        return fit_moves(prices, self.market, self._combined)

    def _combined(self, columns: Floats) -> Floats:
        return np.vstack([self.weights[:, None] * columns, self.portfolios @ columns])
