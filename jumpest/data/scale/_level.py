"""The moving level of volatility, which gives each return a scale that is known beforehand.

    r_t = s_t z_t,    s_t = (m_t / mean)^0.8,    m_{t+1} = m_t + a (min(|r_t|, 6 m_t) - m_t)

The *standardised* returns z follow a model's process. The *level* m is an exponential average of
the absolute returns, and skips those of scheduled events. This is a multiplicative component model,
as in Engle and Rangel, "The Spline-GARCH Model for Low-Frequency Volatility and Its Global
Macroeconomic Causes".

The power and the half-life are constants. Estimating them for each sample makes forecasts worse.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from jumpest._core._jit import inlined, kernel
from jumpest._core._typing import Floats
from jumpest.data._calendar import TRADING_DAYS

# With a power below 1, the scale reverts: to (E|z| / mean)^4, which is near 1 for a good model.
POWER = 0.8
HALF_LIFE_DAYS = 60.0
# Long bars get at least this half-life in periods, since an average of fewer is mostly noise.
_MIN_HALF_LIFE = 24.0
# Bars that come this often in a year are days, whether or not the market trades at weekends.
_DAILY_RATES = 200.0, 370.0
# The level starts at the mean absolute return over so many days.
_INITIAL_DAYS = 250.0
# A return counts as at most so many levels, so that one jump moves the level little.
_MAX_LEVELS = 6.0
# The level stays above this share of its mean, even in a long run of zero returns.
_MIN_SHARE = 0.05


@dataclass(frozen=True)
class MovingLevel:
    """The level's value at the `start`, its `mean`, and its `half_life` in periods."""

    start: float
    mean: float
    half_life: float

    def __post_init__(self) -> None:
        if not all(0 < value < math.inf for value in (self.start, self.mean, self.half_life)):
            raise ValueError("the moving level needs a positive start, mean and half-life")

    @classmethod
    def of(cls, returns: Floats, periods_per_year: float) -> "MovingLevel":
        """The level whose start and mean are those of a sample of `returns`."""
        half_life = _half_life(periods_per_year)
        sizes = np.abs(returns)
        initial_count = round(half_life * _INITIAL_DAYS / HALF_LIFE_DAYS)
        mean = float(sizes.mean())
        start = max(float(sizes[:initial_count].mean()), _MIN_SHARE * mean)
        return cls(start, mean, half_life)

    def for_other_bars(self, old_rate: float, new_rate: float) -> "MovingLevel":
        """The same level for bars that come `new_rate` times a year, in place of `old_rate`."""
        if new_rate == old_rate:
            return self
        size = math.sqrt(old_rate / new_rate)
        return MovingLevel(size * self.start, size * self.mean, _half_life(new_rate))

    def starting_at(self, level: float) -> "MovingLevel":
        """The same recursion from another first value."""
        return replace(self, start=float(level))

    def levels(self, returns: Floats) -> Floats:
        """The level before each of the `returns`, and then after the last. It skips any NaN."""
        return _levels(np.array(returns, float), self.start, self.mean, self.weight)

    def scale(self, levels: Floats) -> Floats:
        """The scale at these `levels`."""
        return (levels / self.mean) ** POWER

    @property
    def weight(self) -> float:
        """a, the weight of the newest return."""
        return 1 - 2 ** (-1 / self.half_life)


def _half_life(periods_per_year: float) -> float:
    """The periods in 60 trading days, but no fewer than `_MIN_HALF_LIFE`."""
    low, high = _DAILY_RATES
    if low <= periods_per_year <= high:
        return HALF_LIFE_DAYS
    return max(HALF_LIFE_DAYS * periods_per_year / TRADING_DAYS, _MIN_HALF_LIFE)


@inlined
def next_level(level: float, size: float, mean: float, weight: float) -> float:
    """The level after a return of this absolute `size`."""
    return max(level + weight * (min(size, _MAX_LEVELS * level) - level), _MIN_SHARE * mean)


@kernel
def _levels(returns: Floats, start: float, mean: float, weight: float) -> Floats:
    levels = np.empty(len(returns) + 1)
    levels[0] = start
    for t in range(len(returns)):
        levels[t + 1] = levels[t]
        if not math.isnan(returns[t]):
            levels[t + 1] = next_level(levels[t], abs(returns[t]), mean, weight)
    return levels
