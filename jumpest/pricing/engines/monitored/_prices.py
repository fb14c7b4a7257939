"""Undiscounted prices of contracts that share their dates, and the largest error among them."""

import math
from typing import Any

import numpy as np

from jumpest._core._typing import Floats
from jumpest.pricing._contracts import Asian, Barrier, Cliquet, VarianceOption, limit
from jumpest.pricing.engines import _european
from jumpest.pricing.engines._engine import Engine, Request, date_by_date
from jumpest.pricing.engines._variance import by_parity
from jumpest.pricing.engines.monitored import _asian, _barrier, _cliquet, _realised
from jumpest.pricing.engines.monitored._basis import Basis
from jumpest.pricing.engines.monitored._lattice import Tails
from jumpest.pricing.engines.monitored._refine import Solver
from jumpest.processes._base import Process

# The strikes of one barrier that share a recursion.
_TOGETHER = 64


def _accepts(process: Process) -> bool:
    """Whether the latent state, if there is one, is a chain or a single number."""
    states = process._latent_state.distribution()[0]
    return states is None or states.shape[1] == 1


def _parts(request: Request) -> tuple[Solver, Any, dict[str, Floats]]:
    maturity, start = request.dates
    steps = request.contract.steps
    basis = Basis(request.process, start, (maturity - start) / steps, request.shifts)
    return Solver(basis, request.tolerance), request.contract, request.terms


def _asians(request: Request) -> tuple[Floats, float]:
    """A call is a put and the expected mean."""
    solver, contract, terms = _parts(request)
    spot = terms["spot"]
    reach = Tails(solver.basis).round_trip(solver.tolerance)
    puts, error = solver.refined(_asian.puts(solver.kernel, terms["strike"] / spot, reach))
    parity = spot * solver.kernel.forwards.mean() - terms["strike"]
    puts = np.maximum(spot * puts, np.maximum(-parity, 0))
    return puts + parity * (contract.kind == "call"), error


def _barriers(request: Request) -> tuple[Floats, float]:
    """A knock-in is the European option less the knock-out."""
    solver, contract, terms = _parts(request)
    call = contract.kind == "call"
    strike = terms["strike"]
    spot = terms["spot"]
    vanilla = _european.values(solver.basis.process, call, strike, terms["maturity"], spot)
    tails = Tails(solver.basis)
    error = 0.0
    out = np.zeros(len(spot))
    reach = tails.round_trip(solver.tolerance)
    with np.errstate(divide="ignore"):
        logs = np.log(np.column_stack([limit(terms, "lower"), limit(terms, "upper")]))
    alive = (spot > limit(terms, "lower")) & (spot < limit(terms, "upper"))
    for at, side in enumerate((-1, 1)):
        far = side * (logs[:, at] - np.log(spot)) > tails.one_way(side, solver.tolerance)
        logs[far, at] = side * math.inf
    for pair in np.unique(logs[alive], axis=0):
        group = np.flatnonzero(alive & (logs == pair).all(axis=1))
        if np.isinf(pair).all():
            out[group] = vanilla[group]
            continue
        batches = np.unique(strike[group], return_inverse=True)[1] // _TOGETHER
        for rows in (group[batches == batch] for batch in np.unique(batches)):
            problem = _barrier.knock_out(
                solver.basis.deviation, call, strike[rows], spot[rows], tuple(pair), reach
            )
            found, missed = solver.refined(problem)
            out[rows] = np.clip(spot[rows] * found, 0.0, vanilla[rows])
            error = max(error, missed)
    return (out if contract.knock == "out" else vanilla - out), error


def _cliquets(request: Request) -> tuple[Floats, float]:
    """Contracts with the same local limits share the law of their sum."""
    solver, contract, terms = _parts(request)
    local = np.column_stack([limit(terms, "local_floor"), limit(terms, "local_cap")])
    floors = limit(terms, "global_floor")
    caps = limit(terms, "global_cap")
    found = np.clip(contract.steps * local[:, 1], floors, caps)
    error = 0.0
    for pair in np.unique(local[local[:, 1] > np.maximum(local[:, 0], -1)], axis=0):
        rows = (local == pair).all(axis=1)
        limits = tuple(pair), floors[rows], caps[rows]
        values, missed = solver.refined(_cliquet.cliquets(solver.kernel, *limits, solver.tolerance))
        found[rows] = values.clip(floors[rows], caps[rows])
        error = max(error, missed)
    return terms["notional"] * found, error


def _variance_options(request: Request) -> tuple[Floats, float]:
    """On the annual sum of squared returns."""
    solver = _parts(request)[0]
    strikes = request.terms["strike"]
    found = np.zeros(len(strikes))
    error = 0.0
    basis = solver.basis
    for strike in np.unique(strikes[strikes > 0]):
        problem = _realised.put(basis.deviation, strike * basis.period * basis.steps)
        share, missed = solver.refined(problem)
        found[strikes == strike] = strike * share.clip(0.0, 1.0)
        error = max(error, missed)
    return by_parity(request, found), error


_NEEDS = "monitored contracts needs a latent state of one number"
ENGINES = tuple(
    Engine(contract, date_by_date(solve, unit), _accepts, _NEEDS, monitored=True)
    for contract, solve, unit in (
        (Asian, _asians, "spot"),
        (Barrier, _barriers, "spot"),
        (Cliquet, _cliquets, "notional"),
        (VarianceOption, _variance_options, "strike"),
    )
)
