"""Black's implied volatilities of options on the VIX and on realised variance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.pricing._contracts import VarianceOption, VIXOption, is_monitored
from jumpest.pricing.engines import _selection, _variance, _vix
from jumpest.pricing.engines._black import implied_deviation
from jumpest.pricing.engines._engine import DEFAULT_TOLERANCE, Request
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.processes._base import Process

# A time value gives a volatility if it is this many times its error.
_MIN_VALUE_OVER_ERROR = 10
# Where no engine prices a variance option, it is simulated with this many paths.
_PATHS = 100_000


class Smile(NamedTuple):
    """Undiscounted puts with one maturity, their errors, and the forward of their underlying."""

    maturity: float
    forward: float
    strikes: Floats
    puts: Floats
    errors: Floats

    def volatilities(self) -> Floats:
        """They are 0 for a constant underlying, and NaN where the time value is too uncertain."""
        time_values = self.puts - np.maximum(self.strikes - self.forward, 0.0)
        is_resolved = time_values > _MIN_VALUE_OVER_ERROR * self.errors
        scaled = np.where(is_resolved, time_values, np.nan) / np.sqrt(self.forward * self.strikes)
        deviations = implied_deviation(np.log(scaled), np.log(self.forward / self.strikes))
        return np.where(self.errors == 0, 0.0, deviations / np.sqrt(self.maturity))


def vix_smile(
    process: Process, maturity: float, strikes: Floats, events: EventSchedule = NO_EVENTS
) -> Smile:
    """The future and all the options of one maturity, from one law of the index."""
    law = _vix.index_law(process, maturity, events)
    return Smile(maturity, law.mean, strikes, *law.puts(strikes, _vix.FINE_TOLERANCE))


def _variance_smile(group: Request) -> Smile:
    assert isinstance(group.contract, VarianceOption)
    strikes = group.terms["strike"]
    put = group._replace(contract=replace(group.contract, kind="put"))
    if reason := _selection.reason_to_simulate(put):
        puts, errors = _selection.simulate(put, _PATHS, np.random.default_rng(0), 1) / put.discount
        warn(
            f"{reason} So these volatilities are from Monte Carlo prices, with a standard error of "
            f"up to {errors.max():.2g}.",
            AccuracyWarning,
        )
    elif is_monitored(put.contract):
        puts = _selection.price(put) / put.discount
        errors = DEFAULT_TOLERANCE * strikes
    else:
        puts, relative_error = _variance.option_values(put, DEFAULT_TOLERANCE)
        errors = relative_error * strikes
    errors = np.maximum(errors, DEFAULT_TOLERANCE / 1000 * strikes)
    return Smile(group.maturity, _variance.fair_strike(group), strikes, puts, errors)


def option_volatilities(request: Request) -> Floats:
    """The implied volatilities of a `VIXOption` or a `VarianceOption`, warning of any NaN."""
    terms = request.terms
    if not isinstance(request.contract, VIXOption | VarianceOption):
        raise ParameterError(
            f"A {type(request.contract).__name__} has no implied volatility. Pass a European, a "
            "VIXOption or a VarianceOption."
        )
    if not (terms["maturity"].all() and terms["strike"].all()):
        raise ParameterError("An implied volatility needs a strike and a maturity above 0.")
    volatilities = np.zeros(len(terms["strike"]))
    for positions, group in request.grouped_by_dates():
        if isinstance(request.contract, VIXOption):
            smile = vix_smile(group.process, group.maturity, group.terms["strike"], group.events)
        else:
            smile = _variance_smile(group)
        volatilities[positions] = smile.volatilities()
    if (is_nan := np.isnan(volatilities)).any():
        warn(
            f"{is_nan.sum()} implied volatilities are NaN, the first at strike "
            f"{terms['strike'][is_nan][0]:g} and maturity {terms['maturity'][is_nan][0]:g}: the "
            "model gives that option no time value, or too little to tell from the pricing error. "
            "Use strikes nearer the forward.",
            AccuracyWarning,
        )
    return volatilities
