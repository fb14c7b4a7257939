"""Market quotes in the form that a fit needs, and how far a process is from them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data.options._chain import OptionChain, as_chain, without_quotes
from jumpest.data.options._curves import Rates, ZeroCurve
from jumpest.pricing.engines import _european, _lewis
from jumpest.pricing.engines._black import implied_deviation, log_time_value
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.processes._base import Process

# An option with less time value, in the units of `_black`, has no usable volatility.
_MIN_TIME_VALUE = 1e-9


class Quotes(NamedTuple):
    """Option quotes, with time values in the units of `_black`.

    `price_unit` turns those units into money. It is the discounted root of forward times strike.
    A process prices the quotes together with the `events`. If a calibration is to fit their moves,
    `move_groups` is 1 where an event shares a group's move, as (events, groups).
    """

    moneyness: Floats
    maturity: Floats
    time_value: Floats
    volatility: Floats
    price_unit: Floats
    events: EventSchedule = NO_EVENTS
    move_groups: Floats | None = None

    def subset(self, rows: Flags | Ints) -> "Quotes":
        """The quotes in these rows."""
        return self._replace(
            moneyness=self.moneyness[rows],
            maturity=self.maturity[rows],
            time_value=self.time_value[rows],
            volatility=self.volatility[rows],
            price_unit=self.price_unit[rows],
        )

    @property
    def vega(self) -> Floats:
        """The derivative of `time_value` with respect to the volatility."""
        deviation = self.volatility * np.sqrt(self.maturity)
        exponent = (self.moneyness / deviation) ** 2 / 2 + deviation**2 / 8
        return np.exp(-exponent) * np.sqrt(self.maturity / (2 * np.pi))

    def time_value_errors(self, process: Process) -> Floats:
        """The process's time values less the market's."""
        model_values, _ = _lewis.time_values(
            process, self.moneyness, self.maturity, events=self.events
        )
        return model_values - self.time_value

    def volatilities(self, process: Process) -> Floats:
        """The process's implied volatilities."""
        return _european.volatilities(process, self.moneyness, self.maturity, self.events)


def intrinsic_values(is_call: Flags, moneyness: Floats) -> Floats:
    """Intrinsic values in the units of `_black`: (F - K) / sqrt(F K) is 2 sinh(moneyness / 2)."""
    return np.maximum(np.where(is_call, 2, -2) * np.sinh(moneyness / 2), 0.0)


def prepare_quotes(
    quotes: object,
    spot: float | None,
    rate: Rates | ZeroCurve | None,
    dividend: Rates | ZeroCurve | None,
) -> tuple[OptionChain, Quotes]:
    """The chain with one quote for each strike, the one out of the money if there are two."""
    chain = as_chain(quotes, spot, rate, dividend)
    frame = chain.quotes
    forward = frame["forward"].to_numpy()
    strike = frame["strike"].to_numpy()
    moneyness = np.log(forward / strike)
    maturity = frame["maturity"].to_numpy()
    price_unit = frame["discount"].to_numpy() * np.sqrt(forward * strike)
    is_call = (frame["kind"] == "call").to_numpy()
    if "price" in frame:
        time_value = frame["price"].to_numpy() / price_unit - intrinsic_values(is_call, moneyness)
        with np.errstate(invalid="ignore", divide="ignore"):
            volatility = implied_deviation(np.log(time_value), moneyness) / np.sqrt(maturity)
    else:
        volatility = frame["implied_volatility"].to_numpy()
        time_value = np.exp(log_time_value(volatility * np.sqrt(maturity), moneyness))
    reasons = pd.Series("", frame.index)
    is_unusable = ~(time_value > _MIN_TIME_VALUE) | np.isnan(volatility)
    reasons[is_unusable] = "no time value, or a price above its bound"
    is_redundant: Flags = (is_call == (moneyness > 0)) & _has_calls_and_puts(frame)
    reasons[is_redundant] = "in the money"
    kept = (reasons == "").to_numpy()
    market = Quotes(moneyness, maturity, time_value, volatility, price_unit).subset(kept)
    return without_quotes(chain, reasons), market


def _has_calls_and_puts(frame: pd.DataFrame) -> Flags:
    """For each quote, whether its expiry has both kinds, and so needs none in the money."""
    return frame.groupby(["maturity", "forward"])["kind"].transform("nunique").to_numpy() > 1
