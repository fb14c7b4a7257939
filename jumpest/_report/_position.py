"""The position whose losses a report gives, and how those are written."""

import html
import math
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.diagnostics._losses import checked_position, is_short, loss_of
from jumpest.results.forecasts._forecast import Forecast, tail_chance

# A model's amounts are written to this many significant digits.
_DIGITS = 3
# This goes only into the page, which is UTF-8, and never to a terminal.
MINUS = html.unescape("&minus;")


class Exposure(NamedTuple):
    """An `amount` of money, which is None if none was given, and the `chance` of a worse loss.

    Every loss here is a share of the position's value.
    """

    amount: float | None
    chance: float

    @classmethod
    def of(cls, position: float | None, level: float) -> "Exposure":
        """The exposure that a user's arguments describe."""
        return cls(checked_position(position), tail_chance(level))

    @property
    def is_short(self) -> bool:
        return is_short(self.amount)

    @property
    def sign(self) -> float:
        return -1.0 if self.is_short else 1.0

    @property
    def level(self) -> str:
        """The confidence level, such as 99%."""
        return f"{100 * (1 - self.chance):g}%"

    @property
    def one_in(self) -> str:
        """The number of periods that hold one worse loss, on average."""
        return f"{1 / self.chance:,.1f}".removesuffix(".0")

    @property
    def size(self) -> str:
        """The amount as it was given, without its sign."""
        return self.exact(1.0)

    def exact(self, share: float) -> str:
        """A share of the amount's size, to the cent."""
        cents = round(share * abs(self.amount or 0.0), 2)
        return f"{MINUS if cents < 0 else ''}{abs(cents):,.2f}".removesuffix(".00")

    def loss(self, log_returns: Floats) -> Floats:
        """The loss in each of these returns: sign (1 - exp(r))."""
        return loss_of(self.sign, log_returns)

    def log_return(self, losses: Floats) -> Floats:
        """The inverse of `loss`."""
        return np.log1p(-self.sign * losses)

    def value_at_risk(self, forecast: Forecast) -> Floats:
        """That of each origin and step."""
        return forecast.value_at_risk(self.chance, position=self.sign).to_numpy()

    def expected_shortfall(self, forecast: Forecast) -> Floats:
        """That of each origin and step."""
        return forecast.expected_shortfall(self.chance, position=self.sign).to_numpy()

    def precision(self, like: float) -> float:
        """The loss that the last digit of a loss of `like` stands for."""
        size = 100.0 if self.amount is None else abs(self.amount)
        return 10.0 ** -_decimals(like * size, _DIGITS) / size

    def shown(self, loss: float) -> float:
        """A finite loss, rounded as it is written."""
        step = self.precision(loss)
        return round(loss / step) * step

    def written(self, loss: float, like: float | None = None, signed: bool = False) -> str:
        """A loss in money, or else in percent. It is rounded as a loss of `like` would be."""
        if self.amount is None or math.isinf(loss):
            return percent(loss, like, signed)
        size = abs(self.amount)
        return rounded(loss * size, (loss if like is None else like) * size, signed)


def _decimals(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(value))) if value else 0


def rounded(value: float, like: float, signed: bool = False, digits: int = _DIGITS) -> str:
    """`value`, to the place of the last significant digit of `like`."""
    decimals = _decimals(like, digits)
    value = round(value, decimals)
    sign = MINUS if value < 0 else "+" if signed and value > 0 else ""
    return f"{sign}{abs(value):,.{max(decimals, 0)}f}"


def percent(
    share: float, like: float | None = None, signed: bool = False, digits: int = _DIGITS
) -> str:
    """A share in percent."""
    if math.isinf(share):
        return "unbounded"
    return rounded(100 * share, 100 * (share if like is None else like), signed, digits) + "%"
