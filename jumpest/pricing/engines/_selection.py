"""Send each contract to the engine that declares it, or to Monte Carlo, which takes them all."""

import numpy as np

from jumpest._core._domains import as_choice
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.pricing._contracts import Contract
from jumpest.pricing.engines import _european, _monte_carlo, _payoffs, _perpetual, _variance
from jumpest.pricing.engines._engine import Engine, Request
from jumpest.pricing.engines.monitored import _prices
from jumpest.processes._base import Process

ENGINES = _european.ENGINE, _perpetual.ENGINE, *_variance.ENGINES, *_prices.ENGINES


def engine_for(contract: Contract) -> Engine | None:
    """The deterministic engine for `contract`, if there is one."""
    return next((engine for engine in ENGINES if engine.takes(contract)), None)


def obstacle(process: Process, contract: Contract) -> str | None:
    """Why no transform engine prices this contract, if none does."""
    if (engine := engine_for(contract)) is None:
        return "A payoff function has no transform engine."
    return None if engine.accepts(process) else f"The transform engine for {engine.needs}."


def reason_to_simulate(request: Request) -> str | None:
    """That obstacle, or curves that the engine would only approximate."""
    if reason := obstacle(request.process, request.contract):
        return reason
    engine = engine_for(request.contract)
    if request.carry.is_flat or (engine and engine.takes_curves):
        return None
    # A simulation with no end needs a discount that fades.
    fades = request.carry.rate.rates[-1] >= _payoffs.LEAST_PERPETUAL_RATE
    return "The transform engine for this contract needs constant rates." if fades else None


def price(request: Request) -> Floats:
    """Present values by a deterministic engine."""
    engine = engine_for(request.contract)
    if engine and request.method is not None:
        as_choice("method", request.method, *engine.methods, "monte_carlo")
    if (reason := obstacle(request.process, request.contract)) or engine is None:
        raise ParameterError(f"{reason} Use monte_carlo.")
    return engine.price(request)


def simulate(request: Request, paths: int, rng: np.random.Generator, threads: int) -> Floats:
    """Present values and their standard errors, as two rows."""
    found = np.zeros((2, len(request.terms["spot"])))
    for chosen, group in request.by_dates():
        if "maturity" in group.terms and group.dates[0] == 0:
            found[0, chosen] = group.contract._paid_at_once(group.terms)
        else:
            plan = _payoffs.plan(group.contract, group)
            found[:, chosen] = _monte_carlo.estimate(group.process, plan, paths, rng, threads)
    return request.discount * found
