"""European prices, their derivatives and densities from the transform, by Lewis's integral.

The integral runs along Re s = 1/2, where every process with a finite forward has a transform.
Prices are in the units of `_black`, and a moneyness is ln(forward / strike).

It is tested against Black's and Merton's closed forms, against reference prices, against three
other engines and against simulation.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Flags, Floats, Ints
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.pricing.engines._filon import Expansion, doubling_edges, expand
from jumpest.processes._base import Process

TOLERANCE = 1e-11
# A transform that recurs is followed to this many times the jumps' `oscillation_limit`.
OSCILLATION_MARGIN = 2.5
_MAX_EVEN_PANELS = 4000
# The search for a contour takes at most this many steps, and avoids moments that would overflow.
_MAX_CONTOUR_STEPS = 90
_MAX_LOG_MOMENT = 600


def driftless(process: Process) -> Process:
    """The process of the price over its forward."""
    return replace(process, mu=0.0) if process.mu else process


Weight = Callable[[Complexes], Complexes | float]


class _MaturityGroup(NamedTuple):
    """The expansion for some `maturities`, the options that it serves, and the row of each."""

    expansion: Expansion
    maturities: Floats
    chosen: Flags
    rows: Ints

    def times(self, factor: Callable[[Floats, Floats], Floats]) -> "_MaturityGroup":
        """The group whose integrand has one more factor, by frequency and maturity."""
        years = self.maturities[:, None]
        return self._replace(expansion=self.expansion.times(lambda u, rows: factor(u, years[rows])))


def _expand_by_maturity(
    martingale: Process,
    maturity: Floats,
    weight: Weight,
    order: float,
    tolerance: float,
    events: EventSchedule,
) -> list[_MaturityGroup]:
    """One expansion for all maturities, or one for each if the transform oscillates."""
    distinct = np.unique(maturity)
    law = martingale._jump_law
    oscillation_limit = law._jump_sizes.oscillation_limit if law else 0.0

    def expand_group(maturities: Floats) -> _MaturityGroup:
        def integrand(u: Floats, active: Ints) -> Complexes:
            s = order + 1j * u
            values = martingale._return_transform.evaluate_by_maturity(s, maturities[active])
            values = values * (weight(s) / math.pi)
            if events:
                values = values * events.transform(s, maturities[active])
            if not np.isfinite(values).all():
                raise ParameterError(
                    f"The transform of the process overflows by {maturities[active][-1]:g} years."
                )
            return values

        edges = doubling_edges(0.25, min(max(16 / math.sqrt(maturities[0]), 8), 256))
        truncation_error = 0.0
        if oscillation_limit:
            edges, truncation_error = _edges_for_oscillation(
                martingale, float(maturities[0]), edges, oscillation_limit, tolerance
            )
        expansion = expand(integrand, len(maturities), tolerance, edges)
        chosen = np.isin(maturity, maturities)
        rows = maturities.searchsorted(maturity[chosen])
        expansion = expansion._replace(error=expansion.error + truncation_error)
        return _MaturityGroup(expansion, maturities, chosen, rows)

    if oscillation_limit:
        return [expand_group(single) for single in distinct[:, None]]
    return [expand_group(distinct)] if len(distinct) else []


def _integrate(groups: list[_MaturityGroup], moneyness: Floats) -> tuple[Floats, Floats]:
    """The integral for each option, and its error."""
    values, errors = np.zeros((2, len(moneyness)))
    for expansion, _, chosen, rows in groups:
        values[chosen] = expansion.at(moneyness[chosen], rows)
        errors[chosen] = expansion.error[rows]
    return values, errors


def invert_transform(
    process: Process,
    moneyness: Floats,
    maturity: Floats,
    weight: Weight,
    order: float = 0.5,
    tolerance: float = TOLERANCE,
    events: EventSchedule = NO_EVENTS,
) -> tuple[Floats, Floats]:
    """The inverse transform of `weight`(s) E exp(sX) along Re s = `order`, and its error.

    X is the log of the price over its forward.
    """
    groups = _expand_by_maturity(driftless(process), maturity, weight, order, tolerance, events)
    return _integrate(groups, moneyness)


def _edges_for_oscillation(
    process: Process, maturity: float, edges: Floats, oscillation_limit: float, tolerance: float
) -> tuple[Floats, float]:
    """Edges that no peak can hide between, where jumps of nearly one size make the transform recur.

    The second result bounds what lies beyond them.
    """
    assert process._jump_law is not None
    sizes = process._jump_law._jump_sizes
    u = 2.0 ** np.arange(24)
    # The transform of the process without jumps bounds the height of the peaks.
    jumpless = process._parameter_set.replace(sizes.zero_size_values)
    envelope = jumpless._return_transform.evaluate(np.asarray(0.5 + 1j * u, complex), maturity)
    tails = np.abs(envelope) / u
    cutoff = u[min((tails > tolerance).sum(), len(u) - 1)]
    max_frequency = min(OSCILLATION_MARGIN * oscillation_limit, cutoff)
    expected_jumps, _ = process._rate_moments.integrated_rates(maturity)
    width = 8 / math.sqrt(expected_jumps * sizes.second_moment + 1e-12)
    even = width * np.arange(1, min(int(max_frequency / width), _MAX_EVEN_PANELS) + 2)
    truncation_error = float(tails[u <= max(even[-1], 1)][-1]) if even[-1] < max_frequency else 0.0
    added = even if width < max_frequency else doubling_edges(0.25, max_frequency)
    return np.union1d(edges, added), truncation_error


def _covered_call(s: Complexes) -> Complexes:
    """The transform of the payoff min(price, strike)."""
    return 1 / (s * (1 - s))


class TimeValues:
    """Out-of-the-money prices, as `values`, and estimates of their `errors`."""

    def __init__(
        self,
        process: Process,
        moneyness: Floats,
        maturity: Floats,
        tolerance: float = TOLERANCE,
        events: EventSchedule = NO_EVENTS,
    ) -> None:
        self._process = driftless(process)
        self._moneyness = moneyness
        self._tolerance = tolerance
        self._events = events
        self._groups = _expand_by_maturity(
            self._process, maturity, _covered_call, 0.5, tolerance, events
        )
        self._first_groups = self._groups
        self._set_values()

    def _set_values(self) -> None:
        covered, error = _integrate(self._groups, self._moneyness)
        # Only an error smaller than the one reported can take a price out of its bounds.
        upper_bound = np.exp(-np.abs(self._moneyness) / 2)
        value = np.minimum(upper_bound - covered, upper_bound)
        self.values = np.where(value > np.minimum(error, self._tolerance), value, 0.0)
        self.errors = error + 1e-15

    def add_events(self, events: EventSchedule) -> None:
        """Give prices that were built with no events these. The process's transform is reused."""
        self._events = events
        self._groups = [
            group.times(lambda u, years: np.exp(-events.variance_by(years) * (u**2 + 0.25) / 2))
            for group in self._first_groups
        ]
        self._set_values()

    def event_slopes(self) -> Floats:
        """The derivative of each price by the variance of the events before its maturity."""
        groups = [group.times(lambda u, _: (u**2 + 0.25) / 2) for group in self._groups]
        return _integrate(groups, self._moneyness)[0]

    def changes(self, processes: list[Process]) -> Floats:
        """How much higher each of `processes` prices, as (options, processes).

        They must be close to this one, because they share its frequencies and Bessel functions.
        """
        price_changes = np.zeros((len(self._moneyness), len(processes)))
        for expansion, maturities, chosen, rows in self._groups:

            def differences(u: Floats, maturities: Floats = maturities) -> Complexes:
                s = 0.5 + 1j * u
                transforms = np.array(
                    [
                        process._return_transform.approximate_by_maturity(s, maturities)
                        for process in (self._process, *map(driftless, processes))
                    ]
                )
                weight = _covered_call(s) / math.pi
                if self._events:
                    weight = weight * self._events.transform(s, maturities)
                return (transforms[0] - transforms[1:]) * weight

            price_changes[chosen] = expansion.integrate_others(
                differences, self._moneyness[chosen], rows
            )
        return price_changes


def time_values(
    process: Process,
    moneyness: Floats,
    maturity: Floats,
    tolerance: float = TOLERANCE,
    events: EventSchedule = NO_EVENTS,
) -> tuple[Floats, Floats]:
    """Out-of-the-money prices, and estimates of their errors."""
    prices = TimeValues(process, moneyness, maturity, tolerance, events)
    return prices.values, prices.errors


def log_wing_values(
    process: Process, moneyness: Floats, maturity: float, events: EventSchedule = NO_EVENTS
) -> Floats:
    """The logs of tiny prices on one side of the forward, to a small relative error, or NaN.

    The contour moves to where the integrand is least, as in Lord and Kahl, "Optimal Fourier
    inversion in semi-analytical option pricing".
    """
    martingale = driftless(process)
    log_values = np.full(len(moneyness), np.nan)
    orders, log_moments = _log_moments(
        martingale, float(moneyness[np.abs(moneyness).argmax()]), maturity, events
    )
    if not len(orders):
        return log_values
    log_bounds = log_moments + np.outer(moneyness, orders - 0.5)
    best = (log_bounds - np.log(orders * (orders - 1))).argmin(axis=1)
    for position in np.unique(best):
        chosen = best == position
        scale = abs(orders[position]) * math.exp(-log_moments[position])
        values, error = invert_transform(
            martingale,
            moneyness[chosen],
            np.full(chosen.sum(), maturity),
            lambda s, scale=scale: scale / (s * (s - 1)),  # type: ignore[misc]
            order=float(orders[position]),
            tolerance=1e-13,
            events=events,
        )
        resolved = np.where(values > 1e4 * (error + 1e-15), values / abs(orders[position]), np.nan)
        log_values[chosen] = np.log(resolved) + log_bounds[chosen, position]
    return log_values


def _log_moments(
    process: Process, moneyness: float, maturity: float, events: EventSchedule
) -> tuple[Floats, Floats]:
    """Orders out toward the best one for this moneyness, and the logs of their finite moments."""
    side = -math.copysign(1, moneyness)
    low, high = process._return_transform.strip
    edge = high - 1 if side > 0 else -low
    # `distance` and `edge` are measured outward from the interval of orders [0, 1].
    distance = 0.0
    min_log_integrand = math.inf
    orders = []
    log_moments = []
    for _ in range(_MAX_CONTOUR_STEPS):
        trial = min(max(1.25 * distance, distance + 0.5), (distance + edge) / 2)
        order = 0.5 + side * (0.5 + trial)
        with np.errstate(all="ignore"):
            s = np.array([order + 0j])
            moment = process._return_transform.evaluate(s, maturity) * events.transform(s, maturity)
            log_moment = float(np.log(moment[0].real))
        if not abs(log_moment) < _MAX_LOG_MOMENT:
            edge = trial
        else:
            orders.append(order)
            log_moments.append(log_moment)
            log_integrand = log_moment + order * moneyness - math.log(order * (order - 1))
            distance = trial
            if log_integrand > min_log_integrand:
                break
            min_log_integrand = log_integrand
        if edge - distance < 0.004 * distance:
            break
    return np.array(orders), np.array(log_moments)
