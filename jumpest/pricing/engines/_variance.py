"""Contracts on the quadratic variation Q of the log price: swap rates, the VIX, and options.

A put is the inverse Laplace transform of E exp(-zQ) / z^2, and a call follows by parity. This is
Proposition 7 of Bernis, Scotti and Sgarra, for any process. It is tested against simulation, and
against Merton's series.
"""

import math
from collections.abc import Callable

import numpy as np

from jumpest._core._typing import Complexes, Floats, Ints
from jumpest.pricing._contracts import VarianceOption, VarianceSwap
from jumpest.pricing.engines._engine import Engine, Request, date_by_date
from jumpest.pricing.engines._filon import doubling, expand
from jumpest.processes._base import Process

VIX_MATURITY = 30 / 365


def swap_rate(process: Process, maturity: float, start: float = 0.0) -> float:
    """The expected annual quadratic variation between two times."""
    exposure, variance = process._rate_moments.integrated_rates(maturity) - (
        process._rate_moments.integrated_rates(start) if start else 0.0
    )
    return float(process._rate_moments.total_variance(exposure, variance)) / (maturity - start)


def fair_strike(request: Request) -> float:
    """The expected annual variance that a group of contracts is written on.

    Second moments of returns come from transforms at three low frequencies, extrapolated to 0.
    """
    process = request.process
    maturity, start = request.dates
    steps = request.contract.steps
    if steps is None:
        return swap_rate(process, maturity, start)
    period = (maturity - start) / steps
    low, high = process._return_transform.strip
    jump = (
        math.sqrt(process._rate_moments.total_variance(1.0, 0.0))
        if process._rate_moments.has_finite_activity
        else 0.0
    )
    spread = math.sqrt(swap_rate(process, maturity, start) * period) + abs(process.mu) * period
    u = np.arange(1, 4) * 0.02 / max(2 * spread, jump, 1 / min(-low, high))
    values = process._return_transform.transform_by_period(
        process._return_transform.transform_exponents(np.asarray(1j * u, complex), period),
        start,
        period,
        steps,
    ) * np.exp(1j * np.outer(request.shifts, u))
    return float((2 * (1 - values.real) / u**2).sum(axis=0) @ [1.5, -0.6, 0.1]) / (maturity - start)


def typical_volatility(process: Process, maturity: float) -> float:
    """The volatility of the body of the law, which a rare huge jump does not move."""
    whole = math.sqrt(swap_rate(process, maturity) * maturity)
    u = np.geomspace(0.5, 300, 12) / whole
    for chunk in u.reshape(-1, 4):
        sizes = np.abs(
            process._return_transform.evaluate(np.asarray(1j * chunk, complex), maturity)
        )
        if sizes[-1] < 0.7:
            at = int((sizes < 0.7).argmax())
            return math.sqrt(-2 * math.log(max(sizes[at], 1e-3)) / maturity) / float(chunk[at])
    return whole / math.sqrt(maturity) / 30


def vix(process: Process, maturity: float = VIX_MATURITY) -> float:
    """The volatility, in points, that the strip of all options implies."""
    return 100 * math.sqrt(
        process._rate_moments.integrated_rates(maturity) @ index_weights(process) / maturity
    )


def index_weights(process: Process, swap: bool = False) -> Floats:
    """What a jump and the Brownian variance count for in a squared index, or else in a swap.

    A jump J counts for 2 (exp(J) - 1 - J) in the index, and for J² in a swap.
    """
    if (law := process._jump_law) is None:
        return np.array([0.0, 1.0])
    return np.array(
        [
            law._jump_sizes.second_moment
            if swap
            else 2 * (law._jump_sizes.compensator - law._jump_sizes.mean),
            1.0,
        ]
    )


def laplace_puts(
    transform: Callable[[Complexes], Complexes], strikes: Floats, least: float, tolerance: float
) -> tuple[Floats, Floats]:
    """E max(strike - Q, 0) for a Q that is at least `least`, and the errors over the strikes."""
    puts = np.zeros(len(strikes))
    errors = np.zeros(len(strikes))
    live = strikes > least
    sizes = 8.0 ** np.ceil(np.log(np.where(live, strikes, 1.0)) / math.log(8))
    for size in np.unique(sizes[live]):
        chosen = live & (sizes == size)
        rate = 2 / strikes[chosen].max()

        def integrand(u: Floats, _: Ints, rate: float = rate) -> Complexes:
            z = np.asarray(1 + 1j * u, complex)
            return transform(rate * z)[None] / (math.pi * z**2)

        expansion = expand(integrand, 1, tolerance / 30, doubling(1, 64))
        scaled = rate * strikes[chosen]
        puts[chosen] = np.exp(scaled) * expansion.at(scaled) / rate
        errors[chosen] = np.exp(scaled) * expansion.error[0] / scaled
    return np.clip(puts, 0.0, np.maximum(strikes - least, 0.0)), errors


def _swaps(request: Request) -> tuple[Floats, float]:
    return fair_strike(request) - request.terms["strike"], 0.0


def by_parity(request: Request, puts: Floats) -> Floats:
    """The options of `request`, from puts at their strikes."""
    swaps = _swaps(request)[0]
    return np.maximum(puts, -swaps) + swaps * (request.contract.kind == "call")


def _options(request: Request) -> tuple[Floats, float]:
    process = request.process
    maturity, start = request.dates
    length = maturity - start

    def transform(z: Complexes) -> Complexes:
        return process._return_transform.transform_given_current_state(
            process._return_transform.quadratic_variation_exponents(z / length, length), start
        )

    least = process._rate_moments.minimum_quadratic_variation(start, maturity) / length
    puts, errors = laplace_puts(transform, request.terms["strike"], least, request.tolerance / 1000)
    return by_parity(request, puts), float(errors.max())


_NEEDS = "options on the quadratic variation needs a formula for the squares of the jumps"
ENGINES = (
    Engine(VarianceSwap, date_by_date(_swaps, "strike")),
    Engine(
        VarianceOption,
        date_by_date(_options, "strike"),
        lambda p: p._return_transform.has_quadratic_variation,
        _NEEDS,
        False,
    ),
)
