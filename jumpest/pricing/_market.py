"""Market quotes in the form that a fit needs, and how far a process is from them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Floats
from jumpest.data.options._chain import OptionChain, as_chain
from jumpest.data.options._curves import Rates, ZeroCurve
from jumpest.pricing.engines import _european, _lewis
from jumpest.pricing.engines._black import implied_deviation, log_time_value
from jumpest.processes._base import Process


class Quotes(NamedTuple):
    """Time values in the units of `_black`, with what turns them into prices and volatilities."""

    moneyness: Floats
    maturity: Floats
    value: Floats
    volatility: Floats
    size: Floats

    def among(self, chosen: Any) -> "Quotes":
        """Some of the quotes."""
        return Quotes(*(column[chosen] for column in self))

    @property
    def vega(self) -> Floats:
        """The slope of `value` by the volatility."""
        deviation = self.volatility * np.sqrt(self.maturity)
        exponent = (self.moneyness / deviation) ** 2 / 2 + deviation**2 / 8
        return np.exp(-exponent) * np.sqrt(self.maturity / (2 * np.pi))

    def gaps(self, process: Process, tolerance: float = 1e-9) -> Floats:
        """The process's time values less the market's."""
        return _lewis.time_values(process, self.moneyness, self.maturity, tolerance)[0] - self.value

    def volatilities(self, process: Process) -> Floats:
        """The process's implied volatilities."""
        return _european.volatilities(process, self.moneyness, self.maturity)


def prepared(
    quotes: Any,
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
    size = frame["discount"].to_numpy() * np.sqrt(forward * strike)
    call = frame["kind"] == "call"
    intrinsic = np.maximum(np.where(call, 2, -2) * np.sinh(moneyness / 2), 0.0)
    if "price" in frame:
        value = frame["price"].to_numpy() / size - intrinsic
        with np.errstate(invalid="ignore", divide="ignore"):
            volatility = implied_deviation(np.log(value), moneyness) / np.sqrt(maturity)
    else:
        volatility = frame["implied_volatility"].to_numpy()
        value = np.exp(log_time_value(volatility * np.sqrt(maturity), moneyness))
    reasons = pd.Series("", frame.index)
    reasons[~(value > 1e-9) | np.isnan(volatility)] = "no time value, or a price above its bound"
    inside: Flags = (call.to_numpy() == (moneyness > 0)) & _two_sided(frame)
    reasons[inside] = "in the money"
    kept = (reasons == "").to_numpy()
    found = Quotes(moneyness, maturity, value, volatility, size).among(kept)
    return chain._without(reasons), found


def _two_sided(frame: pd.DataFrame) -> Flags:
    """Whether each quote's expiry has both kinds, and so no need of those in the money."""
    return frame.groupby(["maturity", "forward"])["kind"].transform("nunique").to_numpy() > 1
