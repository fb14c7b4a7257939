"""European prices, their slopes and densities from the transform, by Lewis's integral.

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
from jumpest.pricing.engines._filon import Expansion, doubling, expand
from jumpest.processes._base import Process

TOLERANCE = 1e-11


def driftless(process: Process) -> Process:
    """The process of the price over its forward."""
    return replace(process, mu=0.0) if process.mu else process


Weight = Callable[[Complexes], Complexes | float]


class _Part(NamedTuple):
    """The expansion for some `times`, the options that it serves, and the row of each."""

    expansion: Expansion
    times: Floats
    chosen: Flags
    rows: Ints


def _expanded(
    centred: Process, maturity: Floats, weight: Weight, order: float, tolerance: float
) -> list[_Part]:
    """One expansion for all maturities, or one for each if the transform has echoes."""
    distinct = np.unique(maturity)
    echo = centred._jump_law._jump_sizes.oscillation_limit if centred._jump_law else 0.0

    def part(times: Floats) -> _Part:
        def integrand(u: Floats, wanted: Ints) -> Complexes:
            s = order + 1j * u
            values = centred._return_transform.evaluate_by_maturity(s, times[wanted]) * (
                weight(s) / math.pi
            )
            if not np.isfinite(values).all():
                raise ParameterError(
                    f"The transform of the process overflows by {times[wanted][-1]:g} years."
                )
            return values

        edges = doubling(0.25, min(max(16 / math.sqrt(times[0]), 8), 256))
        missed = 0.0
        if echo:
            edges, missed = _through_echoes(centred, float(times[0]), edges, echo, tolerance)
        found = expand(integrand, len(times), tolerance, edges)
        chosen = np.isin(maturity, times)
        rows = times.searchsorted(maturity[chosen])
        return _Part(found._replace(error=found.error + missed), times, chosen, rows)

    return [part(times) for times in (distinct[:, None] if echo else [distinct]) if len(times)]


def _summed(parts: list[_Part], moneyness: Floats) -> tuple[Floats, Floats]:
    values, errors = np.zeros((2, len(moneyness)))
    for expansion, _, chosen, rows in parts:
        values[chosen] = expansion.at(moneyness[chosen], rows)
        errors[chosen] = expansion.error[rows]
    return values, errors


def inverted(
    process: Process,
    moneyness: Floats,
    maturity: Floats,
    weight: Weight,
    order: float = 0.5,
    tolerance: float = TOLERANCE,
) -> tuple[Floats, Floats]:
    """The inverse transform of `weight`(s) E exp(sX) along Re s = `order`, and its error.

    X is the log of the price over its forward.
    """
    return _summed(_expanded(driftless(process), maturity, weight, order, tolerance), moneyness)


def _through_echoes(
    process: Process, maturity: float, edges: Floats, echo: float, tolerance: float
) -> tuple[Floats, float]:
    """Edges that no peak can hide between, where jumps of nearly one size make the transform recur.

    The second result bounds what lies beyond them.
    """
    assert process._jump_law is not None
    u = 2.0 ** np.arange(24)
    jumpless = process._parameter_set.replace(process._jump_law._jump_sizes.zero_size_values)
    left = (
        np.abs(jumpless._return_transform.evaluate(np.asarray(0.5 + 1j * u, complex), maturity)) / u
    )
    reach = min(2.5 * echo, u[min((left > tolerance).sum(), len(u) - 1)])
    exposure = (
        process._rate_moments.integrated_rates(maturity)[0]
        * process._jump_law._jump_sizes.second_moment
    )
    width = 8 / math.sqrt(exposure + 1e-12)
    even = width * np.arange(1, min(int(reach / width), 4000) + 2)
    missed = float(left[u <= max(even[-1], 1)][-1]) if even[-1] < reach else 0.0
    return np.union1d(edges, even if width < reach else doubling(0.25, reach)), missed


def _covered_call(s: Complexes) -> Complexes:
    """The transform of the payoff min(price, strike)."""
    return 1 / (s * (1 - s))


class TimeValues:
    """Out-of-the-money prices, as `values`, and estimates of their `errors`."""

    def __init__(
        self, process: Process, moneyness: Floats, maturity: Floats, tolerance: float = TOLERANCE
    ) -> None:
        self._process = driftless(process)
        self._moneyness = moneyness
        self._parts = _expanded(self._process, maturity, _covered_call, 0.5, tolerance)
        covered, error = _summed(self._parts, moneyness)
        # Only an error smaller than the one reported can take a price out of its bounds.
        most = np.exp(-np.abs(moneyness) / 2)
        value = np.minimum(most - covered, most)
        self.values = np.where(value > np.minimum(error, tolerance), value, 0.0)
        self.errors = error + 1e-15

    def changes(self, nearby: list[Process]) -> Floats:
        """How much higher each `nearby` process prices, as (options, processes).

        They all share this one's frequencies and Bessel functions.
        """
        found = np.zeros((len(self._moneyness), len(nearby)))
        for expansion, times, chosen, rows in self._parts:

            def differences(u: Floats, times: Floats = times) -> Complexes:
                s = 0.5 + 1j * u
                processes = [self._process, *map(driftless, nearby)]
                each = np.array(
                    [
                        process._return_transform.approximate_by_maturity(s, times)
                        for process in processes
                    ]
                )
                return (each[0] - each[1:]) * (_covered_call(s) / math.pi)

            found[chosen] = expansion.alike(differences, self._moneyness[chosen], rows)
        return found


def time_values(
    process: Process, moneyness: Floats, maturity: Floats, tolerance: float = TOLERANCE
) -> tuple[Floats, Floats]:
    """Out-of-the-money prices, and estimates of their errors."""
    found = TimeValues(process, moneyness, maturity, tolerance)
    return found.values, found.errors


def log_wing_values(process: Process, moneyness: Floats, maturity: float) -> Floats:
    """The logs of tiny prices on one side of the forward, to a small relative error, or NaN.

    The contour moves to where the integrand is least, as in Lord and Kahl, "Optimal Fourier
    inversion in semi-analytical option pricing".
    """
    centred = driftless(process)
    found = np.full(len(moneyness), np.nan)
    orders, moments = _moments(centred, float(moneyness[np.abs(moneyness).argmax()]), maturity)
    if not len(orders):
        return found
    bounds = moments + np.outer(moneyness, orders - 0.5)
    best = (bounds - np.log(orders * (orders - 1))).argmin(axis=1)
    for at in np.unique(best):
        chosen = best == at
        size = abs(orders[at]) * math.exp(-moments[at])
        values, error = inverted(
            centred,
            moneyness[chosen],
            np.full(chosen.sum(), maturity),
            lambda s, size=size: size / (s * (s - 1)),  # type: ignore[misc]
            float(orders[at]),
            1e-13,
        )
        sure = np.where(values > 1e4 * (error + 1e-15), values / abs(orders[at]), np.nan)
        found[chosen] = np.log(sure) + bounds[chosen, at]
    return found


def _moments(process: Process, moneyness: float, maturity: float) -> tuple[Floats, Floats]:
    """Orders out toward the best one for this moneyness, and the logs of their finite moments."""
    side = -math.copysign(1, moneyness)
    low, high = process._return_transform.strip
    edge = high - 1 if side > 0 else -low
    distance = 0.0
    least = math.inf
    orders = []
    moments = []
    for _ in range(90):
        trial = min(max(1.25 * distance, distance + 0.5), (distance + edge) / 2)
        order = 0.5 + side * (0.5 + trial)
        with np.errstate(all="ignore"):
            moment = float(
                np.log(process._return_transform.evaluate(np.array([order + 0j]), maturity)[0].real)
            )
        if not abs(moment) < 600:
            edge = trial
        else:
            orders.append(order)
            moments.append(moment)
            size = moment + order * moneyness - math.log(order * (order - 1))
            distance = trial
            if size > least:
                break
            least = size
        if edge - distance < 0.004 * distance:
            break
    return np.array(orders), np.array(moments)
