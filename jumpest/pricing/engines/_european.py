"""European options: the choice of engine, implied volatilities and slopes by the spot."""

import math

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats
from jumpest.pricing._contracts import European
from jumpest.pricing.engines import _grids, _lewis
from jumpest.pricing.engines._black import implied_deviation
from jumpest.pricing.engines._engine import Engine, Request
from jumpest.processes._base import Process


def check_accuracy(what: str, error: Floats, allowed: float, maturity: Floats) -> None:
    """Warn if any error is above what is allowed."""
    if not (error <= allowed).all():
        worst = int(error.argmax())
        warn(
            f"{what} at maturity {maturity[worst]:g} are accurate only to about "
            f"{error[worst]:.0e}, because the law is close to having atoms.",
            AccuracyWarning,
        )


def values(
    process: Process,
    call: bool,
    strike: Floats,
    maturity: Floats,
    spot: Floats,
    method: str | None = None,
    tolerance: float | None = None,
) -> Floats:
    """Undiscounted prices."""
    forward = spot * np.exp(process.mu * maturity)
    live = maturity > 0
    moneyness = np.log(forward / strike)
    found = np.zeros((2, len(strike)))
    allowed = tolerance or (1e-8 if method in _grids.METHODS else 100 * _lewis.TOLERANCE)
    if method in _grids.METHODS:
        for years in np.unique(maturity[live]):
            chosen = maturity == years
            found[0, chosen], found[1, chosen] = _grids.time_values(
                method, process, moneyness[chosen], years, allowed / 10
            )
    else:
        found[:, live] = _lewis.time_values(process, moneyness[live], maturity[live], allowed / 100)
    check_accuracy("Prices, as shares of the spot,", found[1], allowed, maturity)
    intrinsic = np.maximum(forward - strike if call else strike - forward, 0.0)
    return intrinsic + np.sqrt(forward * strike) * found[0]


def volatilities(process: Process, moneyness: Floats, maturity: Floats) -> Floats:
    """Implied volatilities, or NaN where the price cannot be told from one of its bounds."""
    value, error = _lewis.time_values(process, moneyness, maturity)
    clear = np.minimum(value, np.exp(-np.abs(moneyness) / 2) - value) > 1e4 * error
    logs = np.log(np.where(clear, value, np.nan))
    faint = value < np.minimum(1e6 * error, np.exp(-np.abs(moneyness) / 2) / 2)
    for years in np.unique(maturity[faint]):
        for side in (moneyness < 0, moneyness >= 0):
            if (chosen := faint & side & (maturity == years)).any():
                wing = _lewis.log_wing_values(process, moneyness[chosen], years)
                logs[chosen] = np.where(np.isnan(wing), logs[chosen], wing)
    return implied_deviation(logs, moneyness) / np.sqrt(maturity)


def _market(request: Request) -> tuple[Process, bool, Floats, Floats, Floats]:
    """The spot is the one from which the process reaches the forward."""
    strike, maturity, spot = (request.terms[name] for name in ("strike", "maturity", "spot"))
    spot = spot * np.exp(request.carry.lead(maturity, request.process.mu))
    return request.process, request.contract.kind == "call", strike, maturity, spot


def _price(request: Request) -> Floats:
    return request.discount * values(*_market(request), request.method, request.tolerance)


def _by_spot(request: Request) -> Floats:
    process, call, strike, maturity, spot = _market(request)
    forward = spot * np.exp(process.mu * maturity)
    spot = request.terms["spot"]
    terms = process, np.log(forward / strike), maturity
    size = np.sqrt(forward * strike)
    first, error = _lewis.inverted(*terms, lambda s: 1 / (1 - s), tolerance=1e-10)
    second, more = _lewis.inverted(*terms, lambda s: 1.0, tolerance=1e-9)
    check_accuracy("Delta and gamma", error + more, 1e-6, maturity)
    delta = (call * forward - size * first) / spot
    gamma = size * np.maximum(second, 0.0) / spot**2
    return request.discount * np.array([delta, gamma])


ENGINE = Engine(European, _price, methods=("lewis", *_grids.METHODS), by_spot=_by_spot)


def density(process: Process, x: Floats, maturity: Floats) -> Floats:
    """The density of ln(S_T / S_0)."""
    found, error = _lewis.inverted(
        process, process.mu * maturity - x, maturity, lambda s: 1.0, 0.0, 1e-10
    )
    check_accuracy("Densities", error, 1e-6, maturity)
    return np.clip(found, 0.0, math.inf)
