"""Contracts on the quadratic variation Q of the log price: swap rates and options.

A put is the inverse Laplace transform of E exp(-zQ) / z^2, and a call follows by parity. This is
Proposition 7 of Bernis, Scotti and Sgarra, for any process. It is tested against simulation, and
against Merton's series.
"""

import math
from collections.abc import Callable

import numpy as np

from jumpest._core._typing import Complexes, Floats, Ints
from jumpest.pricing._contracts import VarianceOption, VarianceSwap, is_call, is_monitored
from jumpest.pricing.engines._engine import Engine, Request, price_by_dates
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule, move_transform
from jumpest.pricing.engines._filon import doubling_edges, expand
from jumpest.pricing.engines._index import VIX_MATURITY as VIX_MATURITY
from jumpest.pricing.engines._index import index_weights as index_weights
from jumpest.pricing.engines._index import vix as vix
from jumpest.processes._base import Process

# These weights extrapolate an even function from u, 2u and 3u to 0.
_RICHARDSON_WEIGHTS = 1.5, -0.6, 0.1
# The body of a law is measured where the modulus of its characteristic function falls below this.
_BODY_MODULUS = 0.7
# Strikes within this factor of each other may share one expansion of the transform.
_STRIKE_GROUP_RATIO = 8.0


def swap_rate(
    process: Process, maturity: float, start: float = 0.0, events: EventSchedule = NO_EVENTS
) -> float:
    """The expected annual quadratic variation between two times."""
    moments = process._rate_moments
    integrals = moments.integrated_rates(maturity)
    if start:
        integrals = integrals - moments.integrated_rates(start)
    expected_jumps, brownian_variance = integrals
    variance = float(moments.total_variance(expected_jumps, brownian_variance))
    return (variance + events.quadratic_variation(start, maturity)) / (maturity - start)


def transform_of_each_return(
    process: Process, s: Complexes, start: float, periods: Floats, events: EventSchedule
) -> Complexes:
    """E exp(sX) for the return X of each of the `periods` after `start`, as (periods, s)."""
    transform = process._return_transform
    of_events = move_transform(s, events.by_period(periods, start)) if events else 1.0
    if not np.ptp(periods):
        exponents = transform.transform_exponents(s, periods[0])
        return transform.transform_by_period(exponents, start, periods[0], len(periods)) * of_events
    starts = start + np.append(0.0, periods[:-1].cumsum())
    each = [
        transform.transform_given_current_state(transform.transform_exponents(s, period), begin)
        for begin, period in zip(starts.tolist(), periods.tolist(), strict=True)
    ]
    return np.array(each) * of_events


def fair_strike(request: Request) -> float:
    """The expected annual variance that a group of contracts is written on.

    The second moment of a return X is the limit of 2 (1 - E cos(uX)) / u^2 as u goes to 0. It is
    extrapolated from three low frequencies.
    """
    process = request.process
    continuous_rate = swap_rate(process, request.maturity, request.start, request.events)
    if not is_monitored(request.contract):
        return continuous_rate
    periods = request.periods
    period = periods.max()
    transform = process._return_transform
    moments = process._rate_moments
    low, high = transform.strip
    jump_size = math.sqrt(moments.total_variance(1.0, 0.0)) if moments.has_finite_activity else 0.0
    event_variances = request.event_variances
    return_size = (
        math.sqrt(continuous_rate * period + event_variances.max()) + abs(process.mu) * period
    )
    u = np.arange(1, 4) * 0.02 / max(2 * return_size, jump_size, 1 / min(-low, high))
    s = np.asarray(1j * u, complex)
    values = transform_of_each_return(process, s, request.start, periods, request.events)
    values = values * np.exp(1j * np.outer(request.shifts, u))
    second_moments = (2 * (1 - values.real) / u**2).sum(axis=0)
    return float(second_moments @ _RICHARDSON_WEIGHTS) / (request.maturity - request.start)


def typical_volatility(process: Process, maturity: float) -> float:
    """The volatility of the body of the law, which a rare huge jump does not move.

    It is that of the normal law whose characteristic function has the same modulus at one point.
    """
    deviation = math.sqrt(swap_rate(process, maturity) * maturity)
    frequencies = np.geomspace(0.5, 300, 12) / deviation
    for u in frequencies.reshape(-1, 4):
        moduli = np.abs(process._return_transform.evaluate(np.asarray(1j * u, complex), maturity))
        if moduli[-1] < _BODY_MODULUS:
            first = int((moduli < _BODY_MODULUS).argmax())
            return math.sqrt(-2 * math.log(max(moduli[first], 1e-3)) / maturity) / float(u[first])
    # The law is close to an atom.
    return deviation / math.sqrt(maturity) / 30


def laplace_puts(
    transform: Callable[[Complexes], Complexes], strikes: Floats, minimum: float, tolerance: float
) -> tuple[Floats, Floats]:
    """E max(strike - Q, 0) for a Q that is at least `minimum`, and the errors over the strikes."""
    puts = np.zeros(len(strikes))
    errors = np.zeros(len(strikes))
    has_value = strikes > minimum
    groups = np.ceil(np.log(np.where(has_value, strikes, 1.0)) / math.log(_STRIKE_GROUP_RATIO))
    for group in np.unique(groups[has_value]):
        rows = has_value & (groups == group)
        damping = 2 / strikes[rows].max()

        def integrand(u: Floats, _: Ints, damping: float = damping) -> Complexes:
            z = np.asarray(1 + 1j * u, complex)
            return transform(damping * z)[None] / (math.pi * z**2)

        expansion = expand(integrand, 1, tolerance / 30, doubling_edges(1, 64))
        scaled = damping * strikes[rows]
        puts[rows] = np.exp(scaled) * expansion.at(scaled) / damping
        errors[rows] = np.exp(scaled) * expansion.error[0] / scaled
    return np.clip(puts, 0.0, np.maximum(strikes - minimum, 0.0)), errors


def _swap_values(request: Request, tolerance: float) -> tuple[Floats, float]:
    return fair_strike(request) - request.terms["strike"], 0.0


def options_from_puts(request: Request, puts: Floats) -> Floats:
    """The options of `request` from puts at their strikes. A call is a put plus a swap."""
    swaps = fair_strike(request) - request.terms["strike"]
    puts = np.maximum(puts, -swaps)
    return puts + swaps if is_call(request.contract) else puts


def option_values(request: Request, tolerance: float) -> tuple[Floats, float]:
    """Undiscounted options with the same dates, and their largest error over the strike."""
    process = request.process
    returns = process._return_transform
    length = request.maturity - request.start

    def transform(z: Complexes) -> Complexes:
        exponents = returns.quadratic_variation_exponents(z / length, length)
        of_events = request.events.quadratic_variation_transform(
            z / length, request.start, request.maturity
        )
        return returns.transform_given_current_state(exponents, request.start) * of_events

    minimum = process._rate_moments.minimum_quadratic_variation(request.start, request.maturity)
    puts, errors = laplace_puts(
        transform, request.terms["strike"], minimum / length, tolerance / 1000
    )
    return options_from_puts(request, puts), float(errors.max())


_REQUIREMENT = "options on the quadratic variation needs a formula for the squares of the jumps"
ENGINES = (
    Engine(VarianceSwap, price_by_dates(_swap_values, "strike")),
    Engine(
        VarianceOption,
        price_by_dates(option_values, "strike"),
        accepts=lambda process: process._return_transform.has_quadratic_variation,
        requirement=_REQUIREMENT,
        monitored=False,
    ),
)
