"""The exact means of control variates."""

import math
from collections.abc import Callable

import numpy as np

from jumpest._core._typing import Complexes, Floats
from jumpest.pricing.engines import _european
from jumpest.pricing.engines._filon import doubling, expand
from jumpest.pricing.engines._variance import typical_volatility
from jumpest.processes._base import Process


def covered(transform: Callable[[Complexes], Complexes], strikes: Floats) -> tuple[Floats, bool]:
    """E min(exp(X), strike) for an X with this transform, and whether it is accurate."""

    def integrand(u: Floats, _: object) -> Complexes:
        return transform(np.asarray(0.5 + 1j * u, complex))[None] / (math.pi * (u**2 + 0.25))

    expansion = expand(integrand, 1, 1e-9, doubling(0.25, 256), 1e7)
    logs = np.log(np.where(strikes > 0, strikes, 1.0))
    return np.sqrt(np.maximum(strikes, 0)) * expansion.at(-logs), bool(expansion.error[0] < 1e-7)


def geometric_mean(process: Process, periods: Floats) -> Callable[[Complexes], Complexes]:
    """The transform of the mean log price, in which each return counts for the dates after it."""

    def transform(s: Complexes) -> Complexes:
        over = None
        for later, period in enumerate(periods, 1):
            over = process._return_transform.transform_exponents(
                s * later / (len(periods) + 1), period, followed_by=over
            )
        assert over is not None
        return process._return_transform.transform_given_current_state(over)

    return transform


def any_return(process: Process, periods: Floats) -> Callable[[Complexes], Complexes]:
    """The transform of the return of a period that is drawn at random."""

    def transform(s: Complexes) -> Complexes:
        over = process._return_transform.transform_exponents(s, periods[0])
        return process._return_transform.transform_by_period(
            over, 0.0, periods[0], len(periods)
        ).mean(axis=0)

    return transform


def final_puts(
    process: Process, maturity: float, *marks: float
) -> Callable[[Floats], list[Floats]]:
    """From the last prices over the spot to puts less their means: at `marks`, and a few more."""
    width = min(typical_volatility(process, maturity) * math.sqrt(maturity), 1.0)
    strikes = np.exp(process.mu * maturity + width * np.array([-1.0, 0.0, 1.0, 2.0]))
    # A mark that few paths reach would be a poor control, so it repeats the first strike.
    near = [mark if abs(math.log(mark)) < 2 * width else strikes[0] for mark in marks]
    strikes = np.append(strikes, near)
    same = np.ones(len(strikes))
    means = _european.values(process, False, strikes, maturity * same, same, None, 1e-7)
    return lambda last: list(np.maximum(strikes[:, None] - last, 0.0) - means[:, None])
