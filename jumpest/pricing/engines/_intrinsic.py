"""What a contract pays where no model is needed: at a maturity of 0, or on given paths."""

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Flags, Floats
from jumpest.pricing._contracts import (
    Barrier,
    Cliquet,
    Contract,
    OnVIX,
    PathPayoff,
    is_call,
    limit,
    step_count,
)
from jumpest.pricing.engines._events import EventSchedule
from jumpest.pricing.engines._index import vix
from jumpest.processes._base import Process


def payoff_at_expiry(
    process: Process, contract: Contract, terms: dict[str, Floats], events: EventSchedule
) -> Floats:
    """The payoff at a maturity of 0, when the price on every date is the spot."""
    spot = terms["spot"]
    if isinstance(contract, OnVIX):
        spot = np.full(len(spot), vix(process, events=events))
        if "strike" not in terms:
            return spot
    if isinstance(contract, PathPayoff):
        return payoff_on_paths(contract, np.repeat(spot[:, None], step_count(contract) + 1, axis=1))
    if isinstance(contract, Cliquet):
        each_return = np.clip(0, limit(terms, "local_floor"), limit(terms, "local_cap"))
        total = step_count(contract) * each_return
        total = total.clip(limit(terms, "global_floor"), limit(terms, "global_cap"))
        return terms["notional"] * total
    sign = 1 if is_call(contract) else -1
    payoff = np.maximum(sign * (spot - terms["strike"]), 0.0)
    if isinstance(contract, Barrier):
        is_inside = is_inside_barriers(terms)
        return np.where(is_inside if contract.knock == "out" else ~is_inside, payoff, 0.0)
    return payoff


def is_inside_barriers(terms: dict[str, Floats]) -> Flags:
    """Whether each spot lies strictly between the barriers of its contract."""
    return (terms["spot"] > limit(terms, "lower")) & (terms["spot"] < limit(terms, "upper"))


def payoff_on_paths(contract: PathPayoff, prices: Floats) -> Floats:
    """Call the user's payoff function on a row of prices for each path, and check its result."""
    payoffs = np.asarray(contract.function(prices), dtype=float)
    is_finite = np.isfinite(payoffs).all()
    if payoffs.shape != prices.shape[:1] or not is_finite:
        received = f"shape {payoffs.shape}" if is_finite else "NaN or infinity"
        raise ParameterError(
            f"For prices of shape {prices.shape}, the payoff function must give a finite "
            f"number for each row; it gave {received}."
        )
    return payoffs
