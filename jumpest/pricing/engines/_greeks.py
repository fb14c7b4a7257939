"""The slopes of a price. Those by the spot are integrals of their own for a European option."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.data.options._curves import Carry
from jumpest.pricing.engines import _selection
from jumpest.pricing.engines._engine import Request
from jumpest.processes._base import Process

# Relative steps. One that an engine's error of 1e-9 allows, and one for an error of `_TOLERANCE`.
_FINE = 1e-4
_COARSE = 2e-2
_TOLERANCE = 3e-6


def greeks(request: Request) -> dict[str, Floats]:
    """The price, delta, gamma, vega, theta and rho."""
    process, carry, contract, terms = request[:4]
    if "maturity" in terms and not terms["maturity"].all():
        raise ParameterError("Greeks need a maturity above 0.")
    if reason := _selection.obstacle(process, contract):
        raise ParameterError(f"{reason} Greeks need one.")
    by_spot = _selection.engine_for(contract).by_spot  # type: ignore[union-attr]
    step = _FINE if by_spot else _COARSE
    tolerance = _TOLERANCE if contract._has_steps else None

    def price(process: Process = process, carry: Carry = carry, **moved: Floats) -> Floats:
        return _selection.price(Request(process, carry, contract, terms | moved, None, tolerance))

    found = {"price": price()}
    spot = terms["spot"]

    def slope(at: Callable[[float], Floats], step: float) -> Floats:
        """From one side, so that a value at its limit has a slope too."""
        return (4 * at(step) - at(2 * step) - 3 * found["price"]) / (2 * step)

    if by_spot:
        found["delta"], found["gamma"] = by_spot(request)
        found["rho"] = terms["maturity"] * (spot * found["delta"] - found["price"])
    else:
        # Each step leads away from the nearer barrier, at which the price has a kink or a jump.
        gaps = [
            np.log(spot / terms[name]) for name in ("barrier", "upper", "lower") if name in terms
        ]
        nearest = np.choose(np.abs(gaps).argmin(axis=0), gaps) if gaps else np.ones(len(spot))
        move = spot * 2e-3 * np.where(nearest < 0, -1, 1)
        # Priced together, the four spots share one lattice, whose error then cancels.
        together = {name: np.tile(values, 4) for name, values in terms.items()}
        together["spot"] = (spot + np.arange(4)[:, None] * move).ravel()
        here, one, two, three = price(process, carry, **together).reshape(4, -1)
        found["delta"] = (18 * one - 9 * two + 2 * three - 11 * here) / (6 * move)
        found["gamma"] = (2 * here - 5 * one + 4 * two - three) / move**2
        found["rho"] = slope(
            lambda h: price(replace(process, mu=process.mu + h), carry.raised(h)), step / 4
        )
    scale = (
        math.sqrt(process._latent_state.rates(process._latent_state.distribution()[0])[1].max())
        or 0.1
    )
    found["vega"] = slope(
        lambda h: price(process._latent_state.with_higher_volatility(h)), step * max(scale, 0.01)
    )
    found["theta"] = np.zeros(len(spot))
    if "maturity" in terms:
        start = terms.get("start", 0.0)
        # Time passes for both dates of a contract that has yet to start.
        span = np.where(start > 0, start, terms["maturity"])

        def earlier(h: float) -> Floats:
            dates = {"start": terms["start"] * (1 - h)} if "start" in terms else {}
            return price(process, carry, maturity=terms["maturity"] - h * span, **dates)

        found["theta"] = slope(earlier, step) / span
    return {name: found[name] for name in ("price", "delta", "gamma", "vega", "theta", "rho")}
