"""What the bridge takes from the returns, above all the mean that the default tilt rests on.

In a model with a latent state, `mu` also affects the filter, and its estimate can lie far from the
mean return. The sample's mean has no such bias, but T years leave its Sharpe ratio an error of
1 / √T. So that ratio is shrunk toward 0, by a normal prior on it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import StationarityWarning, warn
from jumpest._core._typing import Floats
from jumpest.pricing.bridge._esscher import long_run_variance
from jumpest.pricing.bridge._fitted_events import FittedEvents
from jumpest.pricing.bridge._scale import MovingScale
from jumpest.pricing.bridge._state import StateCoordinates
from jumpest.processes._base import Process
from jumpest.processes._state import States

# The standard deviation of that prior.
_SHARPE_RATIO_STD = 0.5
# A long-run volatility under Q of more than this many times the physical one gets a warning.
_MAX_VOLATILITY_RATIO = 2.5
# A shorter sample does not show the long-run volatility.
_MIN_YEARS = 0.5


class Moments(NamedTuple):
    """The annual arithmetic mean and volatility of some years of returns."""

    mean: float
    volatility: float
    years: float

    @classmethod
    def of(cls, returns: Floats, periods_per_year: float) -> "Moments":
        """The moments of these log returns."""
        mean = periods_per_year * math.log1p(np.expm1(returns).mean())
        volatility = float(returns.std()) * math.sqrt(periods_per_year)
        return cls(mean, volatility, len(returns) / periods_per_year)

    def equity_premium(self, drift: float) -> tuple[float, float]:
        """The expected return above `drift`, and its standard error."""
        shrinkage = _SHARPE_RATIO_STD**2 / (_SHARPE_RATIO_STD**2 + 1 / self.years)
        return shrinkage * (self.mean - drift), self.volatility * math.sqrt(shrinkage / self.years)


class FittedSample(NamedTuple):
    """What a result knows beyond its process.

    Attributes
    ----------
    moments
        The moments of the returns that were fitted.
    is_mu_estimated
        Whether `mu` was estimated from those returns.
    dates
        The dates of the returns that were filtered.
    filtered_states
        Gives the law of the state on each of those dates, as weights and states.
    is_mu_drawn
        Whether `mu` is one draw from a posterior.
    scale
        The moving scale, if there is one. The process and the states are in the units of today's.
    events
        The scheduled events, if there are any.
    """

    moments: Moments
    is_mu_estimated: bool
    dates: pd.Index
    filtered_states: Callable[[], tuple[Floats | None, States]]
    is_mu_drawn: bool = False
    scale: MovingScale | None = None
    events: FittedEvents | None = None

    def filtered_coordinates(self, state: StateCoordinates | None, rows: pd.Index) -> Floats:
        """The coordinates of the mean filtered state in these `rows` of the returns."""
        if state is None:
            return np.zeros((len(rows), 0))
        return state.mean_coordinates(*self.filtered_states())[rows.to_numpy()]


def check_long_run_volatility(
    pricing: Process, physical: Process, sample: FittedSample | None
) -> list[str]:
    """Warn of a long-run volatility far above the physical one, and return that as a note."""
    benchmark = math.sqrt(long_run_variance(physical))
    source = "physical process's"
    if sample is not None and sample.scale is None and sample.moments.years >= _MIN_YEARS:
        benchmark = sample.moments.volatility
        source = "sample's"
    volatility = math.sqrt(long_run_variance(pricing))
    # An explosive measure has had a warning of its own.
    if not _MAX_VOLATILITY_RATIO * benchmark < volatility < math.inf:
        return []
    note = (
        f"Under the pricing measure the long-run volatility is {volatility:.0%}, which is "
        f"{volatility / benchmark:.1f} times the {source}, so long-dated prices are unreliable. To "
        "fit it to the market, pass vix= with several tenors, and leave the premia and state= out."
    )
    warn(note, StationarityWarning)
    return [note]
