"""Check an exported surface against the measure's own prices, between the nodes."""

from collections.abc import Callable

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest.data.options._curves import Carry
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._measure import Measure
from jumpest.pricing.engines._black import log_time_value
from jumpest.pricing.engines._events import EventSchedule
from jumpest.pricing.engines._lewis import time_values
from jumpest.pricing.export._surface import Surface

# The largest error that gets no warning, as a share of the larger of forward and strike.
_TOLERANCE = 1e-4
# The expiries that are checked, the strikes of each, and their greatest log distance from the spot.
_EXPIRIES = 12
_STRIKES = 60
_MAX_LOG_DISTANCE = 3.0


def check_prices(
    measure: Measure,
    carry: Carry,
    events: EventSchedule,
    spot: float,
    table: Surface,
    variance: Callable[[float, float], float],
) -> None:
    """Warn if the total `variance` by years and strike, as interpolated, misprices an option."""
    days = np.unique(np.geomspace(1, table.days[-1], 2 * _EXPIRIES + 1)[1::2].round())
    strikes = np.sqrt(table.strikes[1:] * table.strikes[:-1])
    strikes = strikes[np.abs(np.log(strikes / spot)) < _MAX_LOG_DISTANCE]
    strikes = strikes[:: len(strikes) // _STRIKES + 1]
    years, strikes = (grid.ravel() for grid in np.meshgrid(days / DAYS_PER_YEAR, strikes))
    moneyness = np.log(spot / strikes) + carry.growth(years)
    deviations = np.sqrt([variance(*option) for option in zip(years, strikes, strict=True)])
    surface_values = np.exp(log_time_value(deviations, moneyness))
    model_values = time_values(measure.process, moneyness, years, _TOLERANCE / 100, events)[0]
    # Time values are shares of the root of the forward times the strike.
    errors = np.nan_to_num(
        np.abs(surface_values - model_values) * np.exp(-np.abs(moneyness) / 2), nan=1.0
    )
    if (wrong := errors > _TOLERANCE).any():
        first = years[wrong].min() * DAYS_PER_YEAR
        warn(
            f"Between its nodes the surface misprices options by up to {errors.max():.1g} of the "
            f"forward or the strike, first at {first:.0f} days. Pass the strikes= and the "
            "maturities= that you need, at which it is exact.",
            AccuracyWarning,
        )
