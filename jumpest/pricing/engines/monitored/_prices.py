"""Undiscounted prices of contracts that share their dates, and the largest error among them."""

import math

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing._contracts import Asian, Barrier, Cliquet, VarianceOption, is_call, limit
from jumpest.pricing.engines import _european
from jumpest.pricing.engines._engine import Engine, Request, price_by_dates
from jumpest.pricing.engines._intrinsic import is_inside_barriers
from jumpest.pricing.engines._variance import options_from_puts
from jumpest.pricing.engines.monitored import _asian, _barrier, _cliquet, _realised
from jumpest.pricing.engines.monitored._basis import Basis
from jumpest.pricing.engines.monitored._lattice import TailBounds
from jumpest.pricing.engines.monitored._refine import RefiningSolver
from jumpest.processes._base import Process

# The strikes of one barrier that share a recursion.
_MAX_BATCH_STRIKES = 64


def _accepts(process: Process) -> bool:
    """Whether the latent state, if there is one, is a chain or a single number."""
    states = process._latent_state.distribution()[0]
    return states is None or states.shape[1] == 1


def _solver_for(request: Request, tolerance: float) -> RefiningSolver:
    basis = Basis(
        request.process, request.start, request.period, request.shifts, request.event_variances
    )
    return RefiningSolver(basis, tolerance)


def _asian_values(request: Request, tolerance: float) -> tuple[Floats, float]:
    """A call is a put plus the expected mean less the strike."""
    solver = _solver_for(request, tolerance)
    terms = request.terms
    spot = terms["spot"]
    margin = TailBounds(solver.basis, request.events).return_distance(tolerance)
    puts, error = solver.solve_to_tolerance(
        _asian.puts(solver.kernel, terms["strike"] / spot, margin)
    )
    parity = spot * solver.kernel.forwards.mean() - terms["strike"]
    puts = np.maximum(spot * puts, np.maximum(-parity, 0))
    prices = puts + parity if is_call(request.contract) else puts
    return prices, error


def _barrier_values(request: Request, tolerance: float) -> tuple[Floats, float]:
    """A knock-in is the European option less the knock-out."""
    solver = _solver_for(request, tolerance)
    terms = request.terms
    contract = request.contract
    assert isinstance(contract, Barrier)
    call = is_call(contract)
    strike = terms["strike"]
    spot = terms["spot"]
    vanilla = _european.undiscounted_prices(
        solver.basis.process, call, strike, terms["maturity"], spot, events=request.events
    )
    tails = TailBounds(solver.basis, request.events)
    error = 0.0
    knock_outs = np.zeros(len(spot))
    margin = tails.return_distance(tolerance)
    with np.errstate(divide="ignore"):
        log_barriers = np.log(np.column_stack([limit(terms, "lower"), limit(terms, "upper")]))
    is_inside = is_inside_barriers(terms)
    for column, side in enumerate((-1, 1)):
        distances = side * (log_barriers[:, column] - np.log(spot))
        is_unreachable = distances > tails.unreachable_distance(side, tolerance)
        log_barriers[is_unreachable, column] = side * math.inf
    for pair in np.unique(log_barriers[is_inside], axis=0):
        group = np.flatnonzero(is_inside & (log_barriers == pair).all(axis=1))
        if np.isinf(pair).all():
            knock_outs[group] = vanilla[group]
            continue
        batches = np.unique(strike[group], return_inverse=True)[1] // _MAX_BATCH_STRIKES
        for rows in (group[batches == batch] for batch in np.unique(batches)):
            recursion = _barrier.knock_out(
                solver.basis.deviation, call, strike[rows], spot[rows], tuple(pair), margin
            )
            prices, batch_error = solver.solve_to_tolerance(recursion)
            knock_outs[rows] = np.clip(spot[rows] * prices, 0.0, vanilla[rows])
            error = max(error, batch_error)
    return (knock_outs if contract.knock == "out" else vanilla - knock_outs), error


def _cliquet_values(request: Request, tolerance: float) -> tuple[Floats, float]:
    """Contracts with the same local limits share the law of their sum."""
    solver = _solver_for(request, tolerance)
    terms = request.terms
    local_limits = np.column_stack([limit(terms, "local_floor"), limit(terms, "local_cap")])
    floors = limit(terms, "global_floor")
    caps = limit(terms, "global_cap")
    prices = np.clip(request.steps * local_limits[:, 1], floors, caps)
    error = 0.0
    for pair in np.unique(
        local_limits[local_limits[:, 1] > np.maximum(local_limits[:, 0], -1)], axis=0
    ):
        rows = (local_limits == pair).all(axis=1)
        recursion = _cliquet.cliquets(
            solver.kernel, tuple(pair), floors[rows], caps[rows], tolerance
        )
        values, batch_error = solver.solve_to_tolerance(recursion)
        prices[rows] = values.clip(floors[rows], caps[rows])
        error = max(error, batch_error)
    return terms["notional"] * prices, error


def _variance_option_values(request: Request, tolerance: float) -> tuple[Floats, float]:
    """The options are on the annual sum of squared returns."""
    solver = _solver_for(request, tolerance)
    strikes = request.terms["strike"]
    prices = np.zeros(len(strikes))
    error = 0.0
    basis = solver.basis
    for strike in np.unique(strikes[strikes > 0]):
        recursion = _realised.put(basis.deviation, strike * basis.period * basis.steps)
        share, batch_error = solver.solve_to_tolerance(recursion)
        prices[strikes == strike] = strike * share.clip(0.0, 1.0)
        error = max(error, batch_error)
    return options_from_puts(request, prices), error


_REQUIREMENT = "monitored contracts needs a latent state of one number"
ENGINES = tuple(
    Engine(
        contract,
        price_by_dates(solve, unit),
        _accepts,
        _REQUIREMENT,
        monitored=True,
        needs_equal_periods=True,
    )
    for contract, solve, unit in (
        (Asian, _asian_values, "spot"),
        (Barrier, _barrier_values, "spot"),
        (Cliquet, _cliquet_values, "notional"),
        (VarianceOption, _variance_option_values, "strike"),
    )
)
