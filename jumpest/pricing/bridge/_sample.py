"""What the bridge takes from the returns, above all the mean that the default tilt rests on.

In a model with a latent state, `mu` also steers the filter, and its estimate can lie far from the
mean return. The sample's mean has no such bias, but T years leave its Sharpe ratio an error of
1 / √T. So that ratio is shrunk toward 0, as a normal prior with the deviation `_SHARPE_RATIO` does.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import StationarityWarning, warn
from jumpest._core._typing import Floats
from jumpest.pricing.bridge._esscher import long_run_variance
from jumpest.processes._base import Process

_SHARPE_RATIO = 0.5
# A long-run volatility of this many times the usual is not to be believed.
_SEVERAL = 2.5
# Fewer years do not show the usual volatility.
_FEWEST_YEARS = 0.5


class Moments(NamedTuple):
    """The annual arithmetic mean and volatility of some years of returns."""

    mean: float
    volatility: float
    years: float

    @classmethod
    def of(cls, returns: Floats, periods_per_year: float) -> "Moments":
        """From log returns."""
        mean = periods_per_year * math.log1p(np.expm1(returns).mean())
        volatility = float(returns.std()) * math.sqrt(periods_per_year)
        return cls(mean, volatility, len(returns) / periods_per_year)

    def equity_premium(self, growth: float) -> tuple[float, float]:
        """The expected return above `growth`, and its standard error."""
        trust = _SHARPE_RATIO**2 / (_SHARPE_RATIO**2 + 1 / self.years)
        return trust * (self.mean - growth), self.volatility * math.sqrt(trust / self.years)


class FittedSample(NamedTuple):
    """What a result knows beyond its process.

    Attributes
    ----------
    moments, estimated
        Those of the returns that were fitted, and whether `mu` was estimated from them.
    dates, laws
        Those of the returns that were filtered, and the state's law on each.
    drawn
        Whether `mu` is one draw from a posterior.
    """

    moments: Moments
    estimated: bool
    dates: pd.Index
    laws: Callable[[], tuple[Floats | None, Any]]
    drawn: bool = False


def check_long_run(pricing: Process, physical: Process, sample: FittedSample | None) -> list[str]:
    """Warn of a long-run volatility far above the usual, and return that as a note."""
    usual = math.sqrt(long_run_variance(physical))
    whose = "physical process's"
    if sample is not None and sample.moments.years >= _FEWEST_YEARS:
        usual = sample.moments.volatility
        whose = "sample's"
    volatility = math.sqrt(long_run_variance(pricing))
    # An explosive measure has had a warning of its own.
    if not _SEVERAL * usual < volatility < math.inf:
        return []
    note = (
        f"Under the pricing measure the long-run volatility is {volatility:.0%}, which is "
        f"{volatility / usual:.1f} times the {whose}, so distrust long-dated prices. To set it by "
        "the market, pass vix= with several tenors, and leave the premia and state= out."
    )
    warn(note, StationarityWarning)
    return [note]
