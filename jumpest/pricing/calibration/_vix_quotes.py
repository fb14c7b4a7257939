"""Options on the VIX and their futures, as further quotes of a calibration."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._domains import Domain
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Floats
from jumpest.data._series import from_polars
from jumpest.pricing._implied import Smile, vix_smile
from jumpest.pricing._terms import as_numbers
from jumpest.pricing.calibration._errors import ErrorsOfProcess
from jumpest.pricing.engines._black import log_time_value
from jumpest.pricing.engines._events import EventSchedule
from jumpest.processes._base import Process

# The range of each column, and its unit.
_COLUMNS = {
    "strike": (Domain(1.0), "in index points"),
    "maturity": (Domain(0.0, 5.0), "in years"),
    "forward": (Domain(1.0), "the future's price in index points"),
    "implied_volatility": (Domain(0.0, 10.0), "as a decimal"),
}
# The futures of one maturity differ by at most this share.
_SAME_FUTURE = 1e-3
# A smaller time value, in index points, would get an overwhelming weight.
_MIN_PRICE = 1e-3


def checked_vix_quotes(given: object) -> pd.DataFrame:
    """A user's frame of options on the VIX, with its four columns as numbers."""
    frame = from_polars(given)
    if not isinstance(frame, pd.DataFrame) or frame.empty or not set(_COLUMNS) <= set(frame):
        raise DataError(
            f"vix_quotes must be a frame with the columns {', '.join(_COLUMNS)}, and a row for "
            "each option. Its forward is the price of the VIX future."
        )
    try:
        columns = {
            name: as_numbers(f"Each {name} in vix_quotes, {unit},", frame[name], domain)
            for name, (domain, unit) in _COLUMNS.items()
        }
    except ParameterError as error:
        raise DataError(f"{error} Correct that row, or leave it out.") from None
    futures = pd.Series(columns["forward"]).groupby(columns["maturity"])
    spread = futures.max() / futures.min() - 1
    if spread.max() > _SAME_FUTURE:
        raise DataError(
            f"In vix_quotes, the maturity {spread.idxmax():g} has several forwards. Give all of "
            "its options the price of their one future."
        )
    checked = frame.assign(**columns)
    if (is_worthless := _market_prices(checked) < _MIN_PRICE).any():
        strike, maturity, _, volatility = checked[list(_COLUMNS)].to_numpy()[is_worthless.argmax()]
        raise DataError(
            f"In vix_quotes, the volatility of {volatility:g} at the strike {strike:g} and the "
            f"maturity {maturity:g} gives a time value below {_MIN_PRICE} points, which no market "
            "quotes. Correct that row, or leave it out."
        )
    return checked


def _market_prices(quotes: pd.DataFrame) -> Floats:
    """The undiscounted prices of the options out of the money."""
    strike, maturity, forward, volatility = quotes[list(_COLUMNS)].to_numpy().T
    log_values = log_time_value(volatility * np.sqrt(maturity), np.log(forward / strike))
    return np.sqrt(forward * strike) * np.exp(log_values)


def with_model_columns(
    quotes: pd.DataFrame, process: Process, events: EventSchedule
) -> pd.DataFrame:
    """The `quotes` with the model's future, and its volatility on that future."""
    forwards = np.empty(len(quotes))
    volatilities = np.empty(len(quotes))
    for rows, smile in _smiles(quotes, process, events):
        forwards[rows] = smile.forward
        volatilities[rows] = smile.volatilities()
    return quotes.assign(model_forward=forwards, model_volatility=volatilities)


def _smiles(
    quotes: pd.DataFrame, process: Process, events: EventSchedule
) -> list[tuple[np.ndarray, Smile]]:
    strikes = quotes["strike"].to_numpy()
    groups = quotes.groupby("maturity").indices.items()
    return [(rows, vix_smile(process, float(time), strikes[rows], events)) for time, rows in groups]


class VIXErrors(NamedTuple):
    """Errors in the options out of the money, and then in the logs of their futures.

    As for a chain, each squared price error is divided by a power of vega. The options' errors are
    relative to their volatility, and the futures' to their price. Times the chain's volatility,
    each kind then counts as much as the same relative error in the chain.
    """

    quotes: pd.DataFrame
    prices: Floats
    weights: Floats
    chain_volatility: float
    events: EventSchedule

    @classmethod
    def of(
        cls, quotes: pd.DataFrame, power: float, chain_volatility: float, events: EventSchedule
    ) -> "VIXErrors":
        """Those of checked `quotes`, with price errors over vega to this `power`."""
        strike, maturity, forward, volatility = quotes[list(_COLUMNS)].to_numpy().T
        moneyness = np.log(forward / strike)
        deviation = volatility * np.sqrt(maturity)
        prices = _market_prices(quotes)
        d1 = moneyness / deviation + deviation / 2
        vega = forward * np.sqrt(maturity / (2 * np.pi)) * np.exp(-(d1**2) / 2)
        weights = vega**-power
        weights *= chain_volatility / np.linalg.norm(weights * vega * volatility)
        return cls(quotes, prices, weights, chain_volatility, events)

    def evaluate(self, process: Process) -> ErrorsOfProcess:
        errors = self._errors(process)

        def changes(nearby: list[Process]) -> Floats:
            return np.column_stack([self._errors(other) - errors for other in nearby])

        return ErrorsOfProcess(errors, changes)

    def _errors(self, process: Process) -> Floats:
        forwards = self.quotes["forward"].to_numpy()
        prices = np.empty(len(forwards))
        log_ratios = []
        for rows, smile in _smiles(self.quotes, process, self.events):
            is_call = smile.strikes > forwards[rows]
            prices[rows] = smile.puts + is_call * (smile.forward - smile.strikes)
            log_ratios.append(np.log(smile.forward / forwards[rows[0]]))
        futures = self.chain_volatility * np.array(log_ratios) / np.sqrt(len(log_ratios))
        return np.append(self.weights * (prices - self.prices), futures)
