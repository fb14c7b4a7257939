"""A table of total variances w(K, T), from one day on, that is fine enough to interpolate.

QuantLib joins the nodes by natural cubic splines in the strike, and by straight lines in time from
w = 0 at T = 0. It differentiates them for Dupire's local variance

    (dw/dT) / (1 - (y/w) w' + (y^2/w^2 - 1/w - 1/4) w'^2 / 4 + w''/2),

where y = ln(K / forward), primes are derivatives by y, and dw/dT is at a fixed y. The numerator
is negative at a calendar arbitrage, and the denominator at a butterfly arbitrage (Gatheral, "The
Volatility Surface"). Where prices jump, w in the wings leaps up from zero and then hardly grows.
The table therefore has a node for each of the first days, and many more than were asked for.
A scheduled event makes w leap too, so the days on both sides of it are nodes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._domains import POSITIVE
from jumpest._core._errors import AccuracyWarning, ParameterError, collected, warn
from jumpest._core._scipy import interpolate
from jumpest._core._typing import Flags, Floats
from jumpest.data.options._curves import Carry
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._measure import Measure
from jumpest.pricing._terms import as_numbers
from jumpest.pricing.engines._events import EventSchedule
from jumpest.pricing.engines._variance import typical_volatility

# The expiries in days that are always priced, and the others that are by default. The last is 30
# years, with their leap days.
_FIRST_DAYS = 1, 2, 3, 4, 5, 6, 7
_DEFAULT_DAYS = 14, 30, 61, 91, 122, 182, 273, 365, 547, 730, 1095, 1825, 3650, 7300, 10958
# The strikes reach this many standard deviations of the last expiry, and at most this far in logs.
_RANGE_DEVIATIONS = 5.0
_MAX_LOG_RANGE = 8.0
# Their logs are the sinh of a grid with this step, which crowds them around the spot. There they
# lie evenly over this many standard deviations of a day.
_GRID_STEP = 0.04
_EVEN_DEVIATIONS = 3.0
# From one expiry to the next, the ratio of those that are priced, and of those in the table.
_PRICED_RATIO = 1.3
_NODE_RATIO = 1.025
# The points between two nodes at which the interpolation is checked.
_CHECKS_PER_INTERVAL = 3
# A smile flattens over this share of the strikes' range, at this many nodes.
_FLATTENING_SHARE = 0.3
_FLATTENING_NODES = 20
# It then stays flat, at nodes with this step in logs, until this far beyond.
_FLAT_STEP = 0.25
_FLAT_RANGE = 10.0
# An option this many standard deviations from the money has no time value.
_WORTHLESS_DEVIATIONS = 6.0
# The step in years for the forward's rate of growth.
_TIME_STEP = 1e-6


class Surface(NamedTuple):
    """Total variances, with a row for each strike and a column for each expiry in days."""

    strikes: Floats
    days: Floats
    variances: Floats

    @property
    def volatilities(self) -> Floats:
        """The implied volatilities."""
        return np.sqrt(self.variances * DAYS_PER_YEAR / self.days)


def tabulate(
    measure: Measure,
    carry: Carry,
    events: EventSchedule,
    spot: float,
    strikes: ArrayLike | None,
    maturities: ArrayLike | None,
) -> Surface:
    """The surface, which is exact at `strikes` and at `maturities` rounded to whole days."""
    years = np.divide(_DEFAULT_DAYS, DAYS_PER_YEAR) if maturities is None else maturities
    days = np.round(DAYS_PER_YEAR * as_numbers("maturities", years, POSITIVE))
    days = np.unique(np.maximum(days, 1))
    requested = None if strikes is None else np.unique(as_numbers("strikes", strikes, POSITIVE))
    if not len(days) or (requested is not None and len(requested) < 2):
        raise ParameterError("A surface needs at least two strikes and one maturity.")
    days_needed = np.union1d(days, _FIRST_DAYS)
    days_needed = np.union1d(days_needed, _days_beside_events(events, days_needed[-1]))
    priced_days = _refine_days(days_needed, _PRICED_RATIO)
    grid = _strike_grid(measure, carry, events, spot, requested, priced_days[-1] / DAYS_PER_YEAR)
    with collected():
        table = measure.implied_volatility(grid[:, None], priced_days / DAYS_PER_YEAR, spot=spot)
    variances = _fill_missing(table**2 * priced_days / DAYS_PER_YEAR)
    if requested is not None:
        is_requested = np.isin(grid, requested)[:, None] & np.isin(priced_days, days)
        growth = carry.growth(priced_days / DAYS_PER_YEAR)
        distances = np.abs(np.log(spot / grid)[:, None] + growth)
        _check_missing(
            np.isnan(table)[is_requested], np.sqrt(variances[is_requested]), distances[is_requested]
        )

    grid, variances = _extend_with_flat_wings(grid, variances)
    nodes = _refine_days(priced_days, _NODE_RATIO)
    return Surface(grid, nodes, _interpolate_in_time(priced_days, variances, nodes, events))


def _days_beside_events(events: EventSchedule, last_day: float) -> Floats:
    """Up to `last_day`: the days on both sides of each event, and those midway to the next."""
    days = np.arange(1.0, min(last_day, DAYS_PER_YEAR * events.times.max(initial=0.0) + 2) + 1)
    eves = days[:-1][np.diff(events.count_by(days / DAYS_PER_YEAR)) > 0]
    middles = np.round((eves + np.append(eves[1:], last_day)[: len(eves)]) / 2)
    return np.concatenate([eves, eves + 1, middles])


def _interpolate_in_time(
    days: Floats, variances: Floats, nodes: Floats, events: EventSchedule
) -> Floats:
    """The variances at `nodes`, by a spline in logs for each stretch between two events."""
    stretches, node_stretches = (events.count_by(each / DAYS_PER_YEAR) for each in (days, nodes))
    columns = []
    for stretch in np.unique(stretches):
        is_inside = stretches == stretch
        logs = np.log(variances[:, is_inside])
        if is_inside.sum() > 1:
            curve = interpolate.CubicSpline(np.log(days[is_inside]), logs, axis=1)
            logs = curve(np.log(nodes[node_stretches == stretch]))
        columns.append(logs)
    return np.exp(np.hstack(columns))


def _strike_grid(
    measure: Measure,
    carry: Carry,
    events: EventSchedule,
    spot: float,
    requested: Floats | None,
    years: float,
) -> Floats:
    """The strikes that were asked for, in a grid that suits every expiry from a day to `years`."""
    day = 1 / DAYS_PER_YEAR
    scale = _EVEN_DEVIATIONS * typical_volatility(measure.process, day) * np.sqrt(day)
    deviation = typical_volatility(measure.process, years) * np.sqrt(years)
    deviation = np.hypot(deviation, np.sqrt(events.variance_by(years)))
    width = min(_RANGE_DEVIATIONS * deviation + abs(carry.growth(years)), _MAX_LOG_RANGE)
    requested = np.zeros(0) if requested is None else requested
    given = np.arcsinh(np.log(requested / spot) / scale)
    extent = max(np.arcsinh(max(width, 1.0) / scale), np.abs(given).max(initial=0.0))
    count = round(extent / _GRID_STEP)
    even = _GRID_STEP * np.arange(-count, count + 1)
    # Nodes that nearly coincide would let rounding decide the curvature.
    is_distinct = np.abs(even[:, None] - given).min(axis=1, initial=np.inf) > _GRID_STEP / 3
    return np.union1d(requested, spot * np.exp(scale * np.sinh(even[is_distinct])))


def _refine_days(days: Floats, ratio: float) -> Floats:
    """`days` and whole days between them, so that none is much over `ratio` times the last."""
    steps = np.ceil(np.diff(np.log(days)) / np.log(ratio) - 0.1).astype(int)
    between = [np.geomspace(days[at], days[at + 1], count + 1) for at, count in enumerate(steps)]
    return np.unique(np.round(np.concatenate([days, *between])))


def _fill_missing(variances: Floats) -> Floats:
    """Fill in the options that are too far out to have a volatility, from the last expiry back.

    Each is the share of the next expiry's variance that the nearest known strike has.
    """
    filled = variances.copy()
    later = np.ones(len(variances))
    for column in filled.T[::-1]:
        shares = pd.Series(column / later).interpolate(limit_direction="both")
        later = later * shares.to_numpy()
        column[:] = later
    return filled


def _extend_with_flat_wings(strikes: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Add strikes on both sides, over which each smile flattens.

    An engine's grid reaches far beyond any option of value. A corner where a smile ends would be a
    butterfly arbitrage, which the engine meets whenever a point of its grid falls on it.
    """
    y = np.log(strikes)
    logs = np.log(variances)
    width = _FLATTENING_SHARE * np.ptp(y)
    steps = np.arange(1, _FLATTENING_NODES + 1) / _FLATTENING_NODES
    steps = np.append(steps, 1 + np.arange(_FLAT_STEP, _FLAT_RANGE, _FLAT_STEP) / width)
    # The slope of u - u^3 + u^4 / 2 falls from 1 to 0, with no curvature at either end.
    u = np.minimum(steps, 1.0)
    rise = width * (u - u**3 + u**4 / 2)
    left_slope, right_slope = interpolate.CubicSpline(y, logs)(y[[0, -1]], 1)
    below = logs[0] - np.outer(rise[::-1], left_slope)
    above = logs[-1] + np.outer(rise, right_slope)
    low_strikes = strikes[0] * np.exp(-width * steps[::-1])
    high_strikes = strikes[-1] * np.exp(width * steps)
    extended = np.concatenate([low_strikes, strikes, high_strikes])
    return extended, np.vstack([np.exp(below), variances, np.exp(above)])


def _check_missing(is_missing: Flags, deviations: Floats, distances: Floats) -> None:
    """Of the options that were asked for, those with no volatility must have no time value."""
    if not is_missing.any():
        return
    if not (distances / deviations - deviations / 2 > _WORTHLESS_DEVIATIONS)[is_missing].all():
        raise ParameterError("Some strikes have no implied volatility. Pass narrower strikes=.")
    warn(
        f"{is_missing.sum()} of the surface's {is_missing.size} options are too far from the money "
        "to have an implied volatility. Each follows the nearest strike, and still has no time "
        "value.",
        AccuracyWarning,
    )


def find_arbitrage(
    surface: Surface, spot: float, carry: Carry, linear: bool
) -> tuple[float, float] | None:
    """The days and the strike nearest the spot at which Dupire's local variance is not positive.

    Time is interpolated by straight lines if `linear`, and else by a natural spline.
    """

    def check_points(nodes: Floats) -> Floats:
        positions = np.arange(0.5, _CHECKS_PER_INTERVAL * (len(nodes) - 1)) / _CHECKS_PER_INTERVAL
        return np.interp(positions, range(len(nodes)), nodes)

    years = np.append(0.0, surface.days / DAYS_PER_YEAR)
    times = check_points(years)
    strikes = check_points(surface.strikes)
    table = np.pad(surface.variances, ((0, 0), (1, 0)))
    if linear:
        in_time = interpolate.make_interp_spline(years, table, k=1, axis=1)
    else:
        in_time = interpolate.CubicSpline(years, table, axis=1, bc_type="natural")
    smile = interpolate.CubicSpline(surface.strikes, in_time(times), bc_type="natural")
    time_derivative = interpolate.CubicSpline(surface.strikes, in_time(times, 1), bc_type="natural")

    k = strikes[:, None]
    y = np.log(k / spot) - carry.growth(times)
    w = smile(strikes)
    slope = k * smile(strikes, 1)
    curvature = slope + k**2 * smile(strikes, 2)
    drift = (carry.growth(times + _TIME_STEP) - carry.growth(times)) / _TIME_STEP
    numerator = time_derivative(strikes) + drift * slope
    denominator = 1 - y * slope / w + (y**2 / w**2 - 1 / w - 1 / 4) * slope**2 / 4 + curvature / 2
    rows, columns = np.nonzero((numerator <= 0) | (denominator <= 0))
    if not len(rows):
        return None
    nearest = np.abs(np.log(strikes[rows] / spot)).argmin()
    return times[columns[nearest]] * DAYS_PER_YEAR, strikes[rows[nearest]]
