"""A table of total variances w(K, T) that stays free of arbitrage between its nodes.

QuantLib joins the nodes by natural cubic splines, in time from w = 0 at T = 0, and differentiates
them for Dupire's local variance

    (dw/dT) / (1 - (y/w) w' + (y^2/w^2 - 1/w - 1/4) w'^2 / 4 + w''/2),

where y = ln(K / forward), primes are derivatives by y, and dw/dT is at a fixed y. The numerator
is negative at a calendar arbitrage, and the denominator at a butterfly arbitrage (Gatheral, "The
Volatility Surface"). Where prices jump, w in the wings leaps up from zero and then hardly grows, so
a spline through a few expiries overshoots and falls back. The table therefore has many more nodes
than were asked for, and rises to its first expiry along a smooth ramp.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import interpolate

from jumpest._core._domains import POSITIVE
from jumpest._core._errors import AccuracyWarning, ParameterError, collected, warn
from jumpest._core._typing import Flags, Floats
from jumpest.data._curves import Carry
from jumpest.pricing._measure import Measure
from jumpest.pricing._terms import as_numbers
from jumpest.pricing.engines._variance import swap_rate

_YEAR = 365
_DAYS = 7, 14, 30, 61, 91, 122, 182, 273, 365, 547, 730
# The default strikes reach three standard deviations of the last expiry, and at most a factor e^2.
_DEVIATIONS, _WIDEST = 3.0, 2.0
# Their logs are the sinh of an even grid up to this, which crowds them around the spot.
_STRIKES, _CROWDING = 121, 2.5
# From one expiry to the next, the ratio of those that are priced, and of those in the table.
_PRICED_RATIO, _NODE_RATIO = 1.5, 1.05
# Before the first expiry, the smile is that of a time between this share of it and all of it.
_RAMP_FROM = 2 / 3
# The points between two nodes at which the splines are checked.
_CHECKS = 4
# A smile levels off over this share of the strikes' range, at so many nodes, and stays so for more.
_LEVELLING, _LEVELLING_NODES, _LEVEL_NODES = 0.3, 14, 4
# An option this many standard deviations from the money has no time value.
_WORTHLESS = 6.0
# The step in years for the forward's rate of growth.
_INSTANT = 1e-6


class Surface(NamedTuple):
    """Total variances, with a row for each strike and a column for each expiry in days."""

    strikes: Floats
    days: Floats
    variances: Floats

    @property
    def volatilities(self) -> Floats:
        """The implied volatilities."""
        return np.sqrt(self.variances * _YEAR / self.days)


def tabulate(
    measure: Measure, spot: float, strikes: ArrayLike | None, maturities: ArrayLike | None
) -> Surface:
    """The surface, which is exact at `strikes` and at `maturities` rounded to whole days."""
    years = np.divide(_DAYS, _YEAR) if maturities is None else maturities
    days = np.unique(np.maximum(np.round(_YEAR * as_numbers("maturities", years, POSITIVE)), 1))
    asked = None if strikes is None else np.unique(as_numbers("strikes", strikes, POSITIVE))
    if not len(days) or (asked is not None and len(asked) < 2):
        raise ParameterError("A surface needs at least two strikes and one maturity.")
    first = min(days[0], _DAYS[0])
    grid = _strikes(measure, spot, asked, first, days[-1] / _YEAR)
    exact = _filled(np.union1d(days, first), _PRICED_RATIO)
    priced = np.append(_RAMP_FROM * first, exact)
    with collected():
        table = measure.implied_volatility(grid[:, None], priced / _YEAR, spot=spot)
    variances = _completed(table**2 * priced / _YEAR)
    wanted = np.isin(grid, grid if asked is None else asked)[:, None] & np.isin(priced, days)
    distances = np.abs(np.log(spot / grid)[:, None] + measure._carry.growth(priced / _YEAR))
    _check_lost(np.isnan(table)[wanted], np.sqrt(variances[wanted]), distances[wanted])

    grid, variances = _levelled(grid, variances)
    nodes = _filled(np.union1d(exact, np.arange(1, first)), _NODE_RATIO)
    # The ramp is c(x) w(K, first t(x)) in x = T / first. Both c and t rise, so there is no calendar
    # arbitrage, and a smile that is scaled down by c <= 1 has no butterfly arbitrage either.
    # With c'(1) = c''(1) = 0 and t'(1) = 1, it meets the true surface smoothly.
    x = np.minimum(nodes / first, 1.0)
    c = 1 - (1 - x) ** 3
    t = _RAMP_FROM + (1 - _RAMP_FROM) * x ** (1 / (1 - _RAMP_FROM))
    curve = interpolate.CubicSpline(np.log(priced), np.log(variances), axis=1)
    return Surface(grid, nodes, c * np.exp(curve(np.log(np.where(x < 1, first * t, nodes)))))


def _strikes(
    measure: Measure, spot: float, asked: Floats | None, first: float, years: float
) -> Floats:
    """The strikes that were asked for, within a grid that is as wide and as fine as the default."""
    width = min(_DEVIATIONS * np.sqrt(swap_rate(measure.process, years) * years), _WIDEST)
    scale, step = width / np.sinh(_CROWDING), 2 * _CROWDING / (_STRIKES - 1)
    # A smile's width grows as the root of its expiry.
    step *= np.sqrt(first / _DAYS[0])
    asked = np.zeros(0) if asked is None else asked
    given = np.arcsinh(np.log(asked / spot) / scale)
    reach = max(_CROWDING, np.abs(given).max(initial=0.0))
    even = step * np.arange(-round(reach / step), round(reach / step) + 1)
    # Nodes that nearly coincide would let rounding decide the curvature.
    apart = np.abs(even[:, None] - given).min(axis=1, initial=np.inf) > step / 3
    return np.union1d(asked, spot * np.exp(scale * np.sinh(even[apart])))


def _filled(days: Floats, ratio: float) -> Floats:
    """`days` and whole days between them, so that none is much over `ratio` times the last."""
    steps = np.ceil(np.diff(np.log(days)) / np.log(ratio) - 0.1).astype(int)
    between = [np.geomspace(days[at], days[at + 1], count + 1) for at, count in enumerate(steps)]
    return np.unique(np.round(np.concatenate([days, *between])))


def _completed(variances: Floats) -> Floats:
    """Fill in the options that are too far out to have a volatility, from the last expiry back.

    Each is the share of the next expiry's variance that the nearest known strike has.
    """
    filled, later = variances.copy(), np.ones(len(variances))
    for column in filled.T[::-1]:
        shares = pd.Series(column / later).interpolate(limit_direction="both")
        column[:] = later = later * shares.to_numpy()
    return filled


def _levelled(strikes: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Add strikes on both sides, over which each smile levels off.

    QuantLib holds the variance beyond the last strike. A corner there would be a butterfly
    arbitrage, which an engine meets whenever a point of its grid falls on it.
    """
    y, logs = np.log(strikes), np.log(variances)
    reach = _LEVELLING * np.ptp(y)
    steps = np.arange(1, _LEVELLING_NODES + _LEVEL_NODES + 1) / _LEVELLING_NODES
    # The slope of u - u^3 + u^4 / 2 falls from 1 to 0, with no curvature at either end.
    u = np.minimum(steps, 1.0)
    rise = reach * (u - u**3 + u**4 / 2)
    left, right = interpolate.CubicSpline(y, logs)(y[[0, -1]], 1)
    below, above = logs[0] - np.outer(rise[::-1], left), logs[-1] + np.outer(rise, right)
    wider = strikes[0] * np.exp(-reach * steps[::-1]), strikes, strikes[-1] * np.exp(reach * steps)
    return np.concatenate(wider), np.vstack([np.exp(below), variances, np.exp(above)])


def _check_lost(lost: Flags, deviations: Floats, distances: Floats) -> None:
    """Of the options that were asked for, those with no volatility must have no time value."""
    if not lost.any():
        return
    if not (distances / deviations - deviations / 2 > _WORTHLESS)[lost].all():
        raise ParameterError("Some strikes have no implied volatility. Pass narrower strikes=.")
    warn(
        f"{lost.sum()} of the surface's {lost.size} options are too far from the money to have an "
        "implied volatility. Each follows the nearest strike, and still has no time value.",
        AccuracyWarning,
    )


def dupire_terms(surface: Surface, spot: float, carry: Carry) -> tuple[Floats, Floats]:
    """Dupire's numerator and denominator under QuantLib's splines, on a grid between the nodes."""

    def finer(nodes: Floats) -> Floats:
        return np.interp(
            np.arange(0.5, _CHECKS * (len(nodes) - 1)) / _CHECKS, range(len(nodes)), nodes
        )

    years = np.append(0.0, surface.days / _YEAR)
    times, strikes = finer(years), finer(surface.strikes)
    table = np.pad(surface.variances, ((0, 0), (1, 0)))
    in_time = interpolate.CubicSpline(years, table, axis=1, bc_type="natural")
    smile, change = (
        interpolate.CubicSpline(surface.strikes, in_time(times, order), bc_type="natural")
        for order in (0, 1)
    )
    k = strikes[:, None]
    y, w, slope = np.log(k / spot) - carry.growth(times), smile(strikes), k * smile(strikes, 1)
    curvature = slope + k**2 * smile(strikes, 2)
    denominator = 1 - y * slope / w + (y**2 / w**2 - 1 / w - 1 / 4) * slope**2 / 4 + curvature / 2
    drift = (carry.growth(times + _INSTANT) - carry.growth(times)) / _INSTANT
    return change(strikes) + drift * slope, denominator
