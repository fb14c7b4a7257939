"""Send each contract to the engine that declares it, or to Monte Carlo, which takes them all."""

import numpy as np

from jumpest._core._domains import as_choice
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.pricing._contracts import Contract, uneven_shares
from jumpest.pricing.engines import _european, _monte_carlo, _payoffs, _perpetual, _variance, _vix
from jumpest.pricing.engines._engine import Engine, Request
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.pricing.engines._intrinsic import payoff_at_expiry
from jumpest.pricing.engines.monitored import _prices
from jumpest.processes._base import Process

ENGINES = _european.ENGINE, _perpetual.ENGINE, _vix.ENGINE, *_variance.ENGINES, *_prices.ENGINES


def engine_for(contract: Contract) -> Engine | None:
    """The deterministic engine for `contract`, if there is one."""
    return next((engine for engine in ENGINES if engine.handles(contract)), None)


def missing_engine_reason(
    process: Process, contract: Contract, events: EventSchedule = NO_EVENTS
) -> str | None:
    """Why no transform engine prices this contract, if none does."""
    if (engine := engine_for(contract)) is None:
        return "A payoff function has no transform engine."
    if events and not engine.supports_events:
        return f"The transform engine for a {type(contract).__name__} cannot take scheduled events."
    if engine.needs_equal_periods and uneven_shares(contract) is not None:
        return "The transform engine for this contract needs equally spaced dates."
    return None if engine.accepts(process) else f"The transform engine for {engine.requirement}."


def reason_to_simulate(request: Request) -> str | None:
    """Why Monte Carlo is needed, if it is: there is no engine, or it cannot follow the curves."""
    if reason := missing_engine_reason(request.process, request.contract, request.events):
        return reason
    engine = engine_for(request.contract)
    if request.carry.is_flat or (engine and engine.supports_curves):
        return None
    # A simulation with no end needs a discount factor that decays.
    discount_decays = request.carry.rate.rates[-1] >= _payoffs.MIN_PERPETUAL_RATE
    return (
        "The transform engine for this contract needs constant rates." if discount_decays else None
    )


def price(request: Request) -> Floats:
    """Present values by a deterministic engine."""
    engine = engine_for(request.contract)
    if engine and request.method is not None:
        as_choice("method", request.method, *engine.methods, "monte_carlo")
    reason = missing_engine_reason(request.process, request.contract, request.events)
    if reason or engine is None:
        raise ParameterError(f"{reason} Use monte_carlo.")
    return engine.price(request)


def simulate(request: Request, paths: int, rng: np.random.Generator, threads: int) -> Floats:
    """Present values and their standard errors, as two rows."""
    estimates = np.zeros((2, len(request.terms["spot"])))
    for positions, group in request.grouped_by_dates():
        if "maturity" in group.terms and group.maturity == 0:
            estimates[0, positions] = payoff_at_expiry(
                group.process, group.contract, group.terms, group.events
            )
        else:
            plan = _payoffs.simulation_plan(group.contract, group)._replace(events=group.events)
            estimates[:, positions] = _monte_carlo.estimate(
                group.process, plan, paths, rng, threads
            )
    return request.discount * estimates


def simulate_batches(request: Request, common: _monte_carlo.CommonNumbers) -> Floats:
    """Present values from each batch of common random numbers, for maturities above 0."""
    estimates = np.zeros((_monte_carlo.BATCHES, len(request.terms["spot"])))
    for positions, group in request.grouped_by_dates():
        plan = _payoffs.simulation_plan(group.contract, group)._replace(events=group.events)
        estimates[:, positions] = _monte_carlo.estimate_by_batch(group.process, plan, common)
    return request.discount * estimates


def common_numbers(
    request: Request, paths: int, rng: np.random.Generator, threads: int
) -> _monte_carlo.CommonNumbers:
    """Random numbers for this request and for nearby ones, in blocks that suit all its dates."""
    sizes = (
        _monte_carlo.paths_per_block(request.process, _payoffs.simulated_periods(group))
        for _, group in request.grouped_by_dates()
    )
    return _monte_carlo.CommonNumbers.of(paths, min(sizes, default=paths), rng, threads)
