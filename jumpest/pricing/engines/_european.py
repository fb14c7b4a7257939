"""European options: the choice of engine, implied volatilities, delta, gamma and densities."""

import math

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats
from jumpest.pricing._contracts import European, is_call
from jumpest.pricing.engines import _grids, _lewis
from jumpest.pricing.engines._black import implied_deviation
from jumpest.pricing.engines._engine import Engine, Request
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.processes._base import Process

# The default tolerance of the methods on an even grid, as a share of the spot.
_GRID_TOLERANCE = 1e-8
# The error above which a delta, a gamma or a density gets a warning.
_DERIVATIVE_TOLERANCE = 1e-6
# A time value gives a volatility if it is this many times its error from both its bounds.
_MIN_VALUE_OVER_ERROR = 1e4
# A time value below this many times its error is computed again, to a small relative error.
_WING_VALUE_OVER_ERROR = 1e6


def check_accuracy(what: str, error: Floats, allowed: float, maturity: Floats) -> None:
    """Warn if any error is above what is allowed."""
    if not (error <= allowed).all():
        worst = int(error.argmax())
        warn(
            f"{what} at maturity {maturity[worst]:g} are accurate only to about "
            f"{error[worst]:.0e}, because the law is close to having atoms.",
            AccuracyWarning,
        )


def undiscounted_prices(
    process: Process,
    call: bool,
    strike: Floats,
    maturity: Floats,
    spot: Floats,
    method: str | None = None,
    tolerance: float | None = None,
    *,
    events: EventSchedule,
) -> Floats:
    """The expected payoffs of calls, or else of puts."""
    forward = spot * np.exp(process.mu * maturity)
    unexpired = maturity > 0
    moneyness = np.log(forward / strike)
    time_values = np.zeros(len(strike))
    errors = np.zeros(len(strike))
    allowed = tolerance or (_GRID_TOLERANCE if method in _grids.METHODS else 100 * _lewis.TOLERANCE)
    if method in _grids.METHODS:
        for years in np.unique(maturity[unexpired]):
            rows = maturity == years
            time_values[rows], errors[rows] = _grids.time_values(
                method, process, moneyness[rows], years, allowed / 10, events
            )
    else:
        time_values[unexpired], errors[unexpired] = _lewis.time_values(
            process, moneyness[unexpired], maturity[unexpired], allowed / 100, events
        )
    check_accuracy("Prices, as shares of the spot,", errors, allowed, maturity)
    intrinsic = np.maximum(forward - strike if call else strike - forward, 0.0)
    return intrinsic + np.sqrt(forward * strike) * time_values


def volatilities(
    process: Process, moneyness: Floats, maturity: Floats, events: EventSchedule = NO_EVENTS
) -> Floats:
    """Implied volatilities, or NaN where the price cannot be told from one of its bounds."""
    value, error = _lewis.time_values(process, moneyness, maturity, events=events)
    upper_bound = np.exp(-np.abs(moneyness) / 2)
    is_resolved = np.minimum(value, upper_bound - value) > _MIN_VALUE_OVER_ERROR * error
    log_values = np.log(np.where(is_resolved, value, np.nan))
    in_wing = value < np.minimum(_WING_VALUE_OVER_ERROR * error, upper_bound / 2)
    for years in np.unique(maturity[in_wing]):
        for side in (moneyness < 0, moneyness >= 0):
            if (rows := in_wing & side & (maturity == years)).any():
                wing = _lewis.log_wing_values(process, moneyness[rows], years, events)
                log_values[rows] = np.where(np.isnan(wing), log_values[rows], wing)
    return implied_deviation(log_values, moneyness) / np.sqrt(maturity)


def _adjusted_spot(request: Request) -> Floats:
    """The spot from which the process, growing at its constant rate, reaches the forward."""
    lead = request.carry.excess_growth(request.terms["maturity"], request.process.mu)
    return request.terms["spot"] * np.exp(lead)


def _price(request: Request) -> Floats:
    terms = request.terms
    return request.discount * undiscounted_prices(
        request.process,
        is_call(request.contract),
        terms["strike"],
        terms["maturity"],
        _adjusted_spot(request),
        request.method,
        request.tolerance,
        events=request.events,
    )


def _delta_and_gamma(request: Request) -> Floats:
    """Differentiate Lewis's integral, which multiplies its integrand by s and by s (1 - s)."""
    process = request.process
    strike, maturity, spot = (request.terms[name] for name in ("strike", "maturity", "spot"))
    forward = _adjusted_spot(request) * np.exp(process.mu * maturity)
    moneyness = np.log(forward / strike)
    unit = np.sqrt(forward * strike)
    first, first_error = _lewis.invert_transform(
        process, moneyness, maturity, lambda s: 1 / (1 - s), tolerance=1e-10, events=request.events
    )
    second, second_error = _lewis.invert_transform(
        process, moneyness, maturity, lambda s: 1.0, tolerance=1e-9, events=request.events
    )
    check_accuracy("Delta and gamma", first_error + second_error, _DERIVATIVE_TOLERANCE, maturity)
    asset_leg = forward if is_call(request.contract) else 0.0
    delta = (asset_leg - unit * first) / spot
    gamma = unit * np.maximum(second, 0.0) / spot**2
    return request.discount * np.array([delta, gamma])


ENGINE = Engine(
    European, _price, methods=("lewis", *_grids.METHODS), delta_and_gamma=_delta_and_gamma
)


def density(process: Process, x: Floats, maturity: Floats, events: EventSchedule) -> Floats:
    """The density of ln(S_T / S_0)."""
    densities, error = _lewis.invert_transform(
        process,
        process.mu * maturity - x,
        maturity,
        lambda s: 1.0,
        order=0.0,
        tolerance=1e-10,
        events=events,
    )
    check_accuracy("Densities", error, _DERIVATIVE_TOLERANCE, maturity)
    return np.clip(densities, 0.0, math.inf)
