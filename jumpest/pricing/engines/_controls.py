"""The exact means of control variates."""

import math
from collections.abc import Callable

import numpy as np

from jumpest._core._typing import Complexes, Floats, Ints
from jumpest.pricing.engines import _european
from jumpest.pricing.engines._events import EventSchedule, move_transform
from jumpest.pricing.engines._filon import doubling_edges, expand
from jumpest.pricing.engines._variance import transform_of_each_return, typical_volatility
from jumpest.processes._base import Process
from jumpest.processes.affine._process import AffineProcess

# The largest error in the mean of a control.
_MAX_ERROR = 1e-7
# The errors of all panels together may be this many times the tolerance of each.
_ALLOWED_OVER_TOLERANCE = 100
# The frequencies of `StoppedMartingales`, times the standard deviation of the whole return.
_FREQUENCIES = np.geomspace(0.5, 16, 12)


def covered_calls(
    transform: Callable[[Complexes], Complexes], strikes: Floats, tolerance: float = 1e-9
) -> tuple[Floats, bool]:
    """E min(exp(X), strike) for an X with this transform, and whether it is accurate."""

    def integrand(u: Floats, _: object) -> Complexes:
        return transform(np.asarray(0.5 + 1j * u, complex))[None] / (math.pi * (u**2 + 0.25))

    expansion = expand(integrand, 1, tolerance, edges=doubling_edges(0.25, 256), max_frequency=1e7)
    log_strikes = np.log(np.where(strikes > 0, strikes, 1.0))
    values = np.sqrt(np.maximum(strikes, 0)) * expansion.at(-log_strikes)
    return values, bool(expansion.error[0] < _ALLOWED_OVER_TOLERANCE * tolerance)


def geometric_mean_transform(
    process: Process, periods: Floats, events: EventSchedule
) -> Callable[[Complexes], Complexes]:
    """The transform of the mean log price, in which each return counts for the dates after it."""
    returns = process._return_transform
    shares = np.arange(len(periods), 0, -1) / (len(periods) + 1)
    variances = events.by_period(periods)

    def transform(s: Complexes) -> Complexes:
        exponents = None
        for later_dates, period in enumerate(periods[::-1], 1):
            exponents = returns.transform_exponents(
                s * later_dates / (len(periods) + 1), period, followed_by=exponents
            )
        assert exponents is not None
        of_events = np.exp((s**2 * (variances @ shares**2) - s * (variances @ shares)) / 2)
        return returns.transform_given_current_state(exponents) * of_events

    return transform


def random_period_transform(
    process: Process, periods: Floats, events: EventSchedule
) -> Callable[[Complexes], Complexes]:
    """The transform of the return of a period that is drawn at random."""
    return lambda s: transform_of_each_return(process, s, 0.0, periods, events).mean(axis=0)


def _return_width(process: Process, maturity: float, events: EventSchedule) -> float:
    """The typical size of the log return to `maturity`, up to 1."""
    variance = typical_volatility(process, maturity) ** 2 * maturity + events.variance_by(maturity)
    return min(math.sqrt(variance), 1.0)


def terminal_put_controls(
    process: Process, maturity: float, *levels: float, events: EventSchedule
) -> Callable[[Floats], list[Floats]]:
    """A function from final prices over the spot to the payoffs of puts, less their means.

    The puts are struck at `levels`, and at a few strikes around the forward.
    """
    width = _return_width(process, maturity, events)
    strikes = np.exp(process.mu * maturity + width * np.array([-1.0, 0.0, 1.0, 2.0]))
    # A level that few paths reach would be a poor control, so it repeats the first strike.
    near = [level if abs(math.log(level)) < 2 * width else strikes[0] for level in levels]
    strikes = np.append(strikes, near)
    ones = np.ones(len(strikes))
    means = _european.undiscounted_prices(
        process,
        call=False,
        strike=strikes,
        maturity=maturity * ones,
        spot=ones,
        tolerance=_MAX_ERROR,
        events=events,
    )
    return lambda final_prices: list(
        np.maximum(strikes[:, None] - final_prices, 0.0) - means[:, None]
    )


class StoppedMartingales:
    """Controls for a contract that ends on a date that its path decides, as a knock-out does.

    For the log return X to maturity T, and the factors Y of an affine process,

        M(t) = E[exp(iuX) | t] = exp(iuX(t) + A(T - t) + B(T - t)'Y(t))

    is a bounded martingale. So it has the mean M(0) on that date too, by optional stopping. Until
    then the contract's value solves the same backward equation as M. A sum of a few of them, at
    different u, therefore leaves only its misfit at the barriers and at maturity.
    """

    # A real and an imaginary part for each frequency.
    count = 2 * len(_FREQUENCIES)

    def __init__(self, process: AffineProcess, periods: Floats, events: EventSchedule) -> None:
        self._s = 1j * _FREQUENCIES / _return_width(process, float(periods.sum()), events)
        # These run back from maturity.
        times_left = np.append(0.0, periods[::-1].cumsum())
        variances_left = np.append(0.0, events.by_period(periods)[::-1].cumsum())
        transform = process._return_transform
        self._exponents = transform.exponents_by_time(self._s, times_left)[::-1]
        self._of_events = move_transform(self._s, variances_left[::-1])
        now = transform.transform_given_current_state(self._exponents[0])
        self._means = now * self._of_events[0]

    def at(self, dates: Ints, log_prices: Floats, states: Floats) -> list[Floats]:
        """M less its mean, on one date for each path.

        `log_prices` start now, at date 0, and `states` are those after each period.
        """
        paths = np.arange(len(dates))
        exponents = self._exponents[dates]
        logs = np.outer(log_prices[dates, paths], self._s) + exponents[:, -1]
        logs += np.einsum("pf,pfu->pu", states[dates - 1, paths], exponents[:, :-1])
        changes = np.exp(logs) * self._of_events[dates] - self._means
        # A contract that ends at once leaves M where it started.
        changes[dates == 0] = 0.0
        return [*changes.real.T, *changes.imag.T]
