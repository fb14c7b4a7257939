"""A series that the scale follows: a volatility index, or a covariate.

Its regressor x is the latest value that is known when a period starts, less its mean over the
fitted sample. An index enters by its logarithm, so that its coefficient is a power.

Beyond the next period x is not known, and is simulated from an autoregression:

    x_{t+1} = persistence x_t + leverage e_t + size (|e_t| - 1) + noise ε_t

Here e is the standardised return over its mean absolute value, and ε is standard normal.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._errors import DataError
from jumpest._core._typing import Floats, Ints
from jumpest.data.scale._part import EFFECT_PREFIX, coefficient
from jumpest.data.scale._periods import DAY, NOON, Periods, TradingCalendar, as_seconds, midnights

IMPLIED = "implied"
# The prior of an index's power, and that of a covariate's effect for each standard deviation.
_POWER_MEAN = 1.0
_POWER_DEVIATION = 0.2
_EFFECT_DEVIATION = 0.5
# In the autoregression, a return counts as at most so many of the mean size.
_MAX_SHOCK = 8.0


class Autoregression(NamedTuple):
    """The coefficients above, and the `mean_size` of a standardised return."""

    persistence: float = 1.0
    leverage: float = 0.0
    size: float = 0.0
    noise: float = 0.0
    mean_size: float = 1.0

    @classmethod
    def of(cls, x: Floats, standardised: Floats) -> "Autoregression":
        """The least-squares fit to `x`, which has one more value than there are returns."""
        mean_size = float(np.abs(standardised).mean())
        shocks = (standardised / mean_size).clip(-_MAX_SHOCK, _MAX_SHOCK)
        design = np.column_stack([x[:-1], shocks, np.abs(shocks) - 1])
        coefficients = np.linalg.lstsq(design, x[1:])[0]
        persistence, leverage, size = coefficients.tolist()
        noise = float(np.std(x[1:] - design @ coefficients))
        return cls(min(max(persistence, -1.0), 1.0), leverage, size, noise, mean_size)

    def mean_after(self, x: float, standardised: Floats) -> Floats:
        """The mean of the value after `x`, given the `standardised` return between them."""
        shocks = np.clip(standardised / self.mean_size, -_MAX_SHOCK, _MAX_SHOCK)
        return self.persistence * x + self.leverage * shocks + self.size * (np.abs(shocks) - 1)

    def simulate(self, first: float, standardised: Floats, rng: np.random.Generator) -> Floats:
        """x in each period of some paths, as (periods, paths). It is `first` in the first."""
        x = np.full(standardised.shape, first)
        x[1:] = self.mean_after(0.0, standardised[:-1])
        x[1:] += self.noise * rng.standard_normal(x[1:].shape)
        for t in range(1, len(x)):
            x[t] += self.persistence * x[t - 1]
        return x


@dataclass(frozen=True, eq=False)
class Regressor:
    """The `values` of the series called `name`, labelled on the returns' wall clock.

    Attributes
    ----------
    is_daily
        Whether each value is the close of a date, or is known at its time stamp.
    centre, deviation, largest
        The mean over the fitted sample, and the standard deviation and the largest size of x.
    level_coefficient
        A first estimate of the coefficient, which a fit leaves as it is. The level follows the
        returns without that effect, so that it does not count x again.
    """

    name: str
    values: pd.Series
    calendar: TradingCalendar
    is_daily: bool
    centre: float = 0.0
    deviation: float = 1.0
    largest: float = math.inf
    level_coefficient: float = 0.0
    dynamics: Autoregression = Autoregression()  # noqa: RUF009  It is a tuple.

    @property
    def is_index(self) -> bool:
        """Whether it is the volatility index."""
        return self.name == IMPLIED

    @property
    def option(self) -> str:
        """The argument that gives it."""
        return "implied=" if self.is_index else "covariates="

    @property
    def title(self) -> str:
        """Its name at the start of a message."""
        return "The volatility index" if self.is_index else f"The covariate {self.name!r}"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        name = EFFECT_PREFIX + self.name
        if self.is_index:
            return (coefficient(name, "power of the index", _POWER_DEVIATION, _POWER_MEAN),)
        meaning = f"effect of a unit of {self.name}"
        return (coefficient(name, meaning, _EFFECT_DEVIATION / self.deviation),)

    @property
    def known_at(self) -> Floats:
        """When each value becomes known."""
        seconds = as_seconds(self.values.index)
        calendar = self.calendar
        if calendar.is_intraday:
            return seconds + DAY if self.is_daily else seconds
        return midnights(seconds) + NOON if calendar.is_dated else seconds

    def rows_known(self, periods: Periods) -> Ints:
        """For each period, the row of the latest value at its start, or -1 if there is none."""
        return self.known_at.searchsorted(periods.starts, "right") - 1

    def design(self, periods: Periods) -> Floats:
        values = self.values.to_numpy()
        x = (np.log(values) if self.is_index else values) - self.centre
        rows = self.rows_known(periods)
        return np.where(rows < 0, 0.0, x[rows])[:, None]

    def centred_on(self, periods: Periods) -> "Regressor":
        """The same series, with the centre and the deviation that it has over these `periods`."""
        x = self.design(periods)[self.rows_known(periods) >= 0, 0] + self.centre
        if not np.ptp(x) > 0:
            raise DataError(f"{self.title} is constant over the returns' dates. Leave it out.")
        largest = float(np.abs(x - x.mean()).max())
        return replace(self, centre=float(x.mean()), deviation=float(x.std()), largest=largest)
