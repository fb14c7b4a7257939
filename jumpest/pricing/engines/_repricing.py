"""Pricing a request again after a small change, for finite differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.pricing._contracts import European, OnVIX, is_monitored
from jumpest.pricing.engines import _selection, _vix
from jumpest.pricing.engines._engine import Request

# Relative steps: for an engine with an error of 1e-9, for one with `_MONITORED_TOLERANCE`, and for
# a simulation, whose noise a longer step reduces.
_FINE_STEP = 1e-4
_COARSE_STEP = 2e-2
_SIMULATED_STEP = 5e-2
_MONITORED_TOLERANCE = 3e-6


class Repricer(NamedTuple):
    """A way to price changed requests, and the relative `step` that suits its error.

    A simulation's prices have a first axis for the batches. Every derivative is linear in the
    prices, so it has that axis too, and the spread over it gives its standard error.
    """

    price: Callable[[Request], Floats]
    step: float
    is_simulated: bool = False


def engine_repricer(request: Request) -> Repricer:
    """Reprice by the contract's deterministic engine."""
    _check_unexpired(request)
    contract = request.contract
    tolerance = _MONITORED_TOLERANCE if is_monitored(contract) else None
    if isinstance(contract, OnVIX):
        tolerance = _vix.FINE_TOLERANCE
    step = _FINE_STEP if isinstance(contract, European) else _COARSE_STEP
    return Repricer(lambda changed: _selection.price(changed._replace(tolerance=tolerance)), step)


def simulating_repricer(
    request: Request, paths: int, rng: np.random.Generator, threads: int
) -> Repricer:
    """Reprice by Monte Carlo, with common random numbers."""
    _check_unexpired(request)
    numbers = _selection.common_numbers(request, paths, rng, threads)
    return Repricer(
        lambda changed: _selection.simulate_batches(changed, numbers), _SIMULATED_STEP, True
    )


def one_sided_slope(here: Floats, price_at: Callable[[float], Floats], step: float) -> Floats:
    """A one-sided difference of second order, which also works at a parameter's limit."""
    return (4 * price_at(step) - price_at(2 * step) - 3 * here) / (2 * step)


def _check_unexpired(request: Request) -> None:
    if "maturity" in request.terms and not request.terms["maturity"].all():
        raise ParameterError("Greeks need a maturity above 0.")
