"""The Greeks, by finite differences. A European option's delta and gamma have formulas."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.data.options._curves import Carry
from jumpest.pricing._contracts import is_monitored
from jumpest.pricing.engines import _selection
from jumpest.pricing.engines._engine import Request
from jumpest.processes._base import Process

# Relative steps: for an engine with an error of 1e-9, and for one with `_MONITORED_TOLERANCE`.
_FINE_STEP = 1e-4
_COARSE_STEP = 2e-2
_MONITORED_TOLERANCE = 3e-6
_SPOT_STEP = 2e-3
# The step for vega is relative to the volatility, but at least to this, or to the default at 0.
_MIN_VOLATILITY = 0.01
_DEFAULT_VOLATILITY = 0.1


def greeks(request: Request) -> dict[str, Floats]:
    """The price, delta, gamma, vega, theta and rho."""
    process = request.process
    carry = request.carry
    contract = request.contract
    terms = request.terms
    if "maturity" in terms and not terms["maturity"].all():
        raise ParameterError("Greeks need a maturity above 0.")
    if reason := _selection.missing_engine_reason(process, contract):
        raise ParameterError(f"{reason} Greeks need one.")
    engine = _selection.engine_for(contract)
    assert engine is not None
    delta_and_gamma = engine.delta_and_gamma
    step = _FINE_STEP if delta_and_gamma else _COARSE_STEP
    tolerance = _MONITORED_TOLERANCE if is_monitored(contract) else None

    def price(process: Process = process, carry: Carry = carry, **changed_terms: Floats) -> Floats:
        return _selection.price(
            Request(process, carry, contract, terms | changed_terms, None, tolerance)
        )

    results = {"price": price()}
    spot = terms["spot"]

    def derivative(price_at: Callable[[float], Floats], step: float) -> Floats:
        """A one-sided difference of second order, which also works at a parameter's limit."""
        return (4 * price_at(step) - price_at(2 * step) - 3 * results["price"]) / (2 * step)

    if delta_and_gamma:
        results["delta"], results["gamma"] = delta_and_gamma(request)
        results["rho"] = terms["maturity"] * (spot * results["delta"] - results["price"])
    else:
        # Each step leads away from the nearer barrier, at which the price has a kink or a jump.
        distances = [
            np.log(spot / terms[name]) for name in ("barrier", "upper", "lower") if name in terms
        ]
        nearest = (
            np.choose(np.abs(distances).argmin(axis=0), distances)
            if distances
            else np.ones(len(spot))
        )
        spot_step = spot * _SPOT_STEP * np.where(nearest < 0, -1, 1)
        # Priced together, the four spots share one lattice, whose error then cancels.
        stacked = {name: np.tile(values, 4) for name, values in terms.items()}
        stacked["spot"] = (spot + np.arange(4)[:, None] * spot_step).ravel()
        here, one, two, three = price(process, carry, **stacked).reshape(4, -1)
        results["delta"] = (18 * one - 9 * two + 2 * three - 11 * here) / (6 * spot_step)
        results["gamma"] = (2 * here - 5 * one + 4 * two - three) / spot_step**2
        results["rho"] = derivative(
            lambda h: price(replace(process, mu=process.mu + h), carry.with_rate_shift(h)), step / 4
        )
    latent = process._latent_state
    states, _ = latent.distribution()
    _, variances = latent.rates(states)
    volatility = math.sqrt(variances.max()) or _DEFAULT_VOLATILITY
    results["vega"] = derivative(
        lambda h: price(latent.with_higher_volatility(h)), step * max(volatility, _MIN_VOLATILITY)
    )
    results["theta"] = np.zeros(len(spot))
    if "maturity" in terms:
        start = terms.get("start", 0.0)
        # Time passes for both dates of a contract that has yet to start.
        span = np.where(start > 0, start, terms["maturity"])

        def price_after(h: float) -> Floats:
            dates = {"start": terms["start"] * (1 - h)} if "start" in terms else {}
            return price(process, carry, maturity=terms["maturity"] - h * span, **dates)

        results["theta"] = derivative(price_after, step) / span
    return {name: results[name] for name in ("price", "delta", "gamma", "vega", "theta", "rho")}
