"""The holding of the asset that minimises the variance of a hedged European option.

Let R be the asset's price after the hedge's horizon, over its forward. A share gains spot (R - 1)
in present value, and the option's value then is the conditional mean of its discounted payoff. So
the regression of one on the other has the slope

    discount E[payoff (R - 1)] / (spot Var R).

Weighting the paths by R raises the argument of the first period's transform by 1. Lewis's integral
then gives the numerator, with every effect of the jumps and of the state's correlation in it.
"""

from dataclasses import replace

import numpy as np

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._typing import Complexes, Floats
from jumpest.pricing._contracts import European, is_call
from jumpest.pricing.engines._controls import covered_calls
from jumpest.pricing.engines._engine import Request
from jumpest.pricing.engines._events import move_transform
from jumpest.processes._base import Process

# This share of the maturity stands for an instant. The delta's error is of about this size.
_INSTANT = 1e-5
_TOLERANCE = 1e-6


def minimum_variance_deltas(request: Request, horizon: float) -> Floats:
    """The number of shares for each option, for a hedge that is held for `horizon` years."""
    terms = request.terms
    if not isinstance(request.contract, European):
        raise ParameterError(
            f"A minimum-variance delta needs a European option; received a "
            f"{type(request.contract).__name__}. For its ordinary delta, call greeks."
        )
    if not terms["maturity"].all() or (terms["maturity"] < horizon).any():
        raise ParameterError(
            f"The maturity must be above 0, and at least the horizon of {horizon:g} years; "
            f"received {terms['maturity'].min():g}."
        )
    process = replace(request.process, mu=0.0)
    growth = np.exp(request.carry.growth(terms["maturity"]))
    strikes = terms["strike"] / (terms["spot"] * growth)
    slopes = np.zeros(len(strikes))
    for positions, group in request.grouped_by_dates():
        held = max(horizon, _INSTANT * group.maturity)
        # An instant holds no event.
        event_variances = request.events.by_period(np.array([horizon, group.maturity - horizon]))
        slopes[positions] = _covered_call_slopes(
            process, strikes[positions], group.maturity, held, event_variances
        )
    return request.discount * growth * (is_call(request.contract) - slopes)


def _covered_call_slopes(
    process: Process, strikes: Floats, maturity: float, held: float, event_variances: Floats
) -> Floats:
    """The regression of min(S_T / forward, strike) on R.

    `event_variances` are those of the events while the hedge is held, and afterwards.
    """
    during, afterwards = event_variances
    returns = process._return_transform
    variance = np.inf
    if returns.strip[1] > 2:
        variance = returns.evaluate(np.array([2 + 0j]), held)[0].real * np.exp(during) - 1
    if not 0 < variance < np.inf:
        raise ParameterError(
            "A minimum-variance delta needs a price whose variance over the horizon is finite and "
            "above 0. For the ordinary delta, call greeks."
        )

    def transform(s: Complexes) -> Complexes:
        later = returns.transform_exponents(s, maturity - held) if held < maturity else None
        weighted, plain = (
            returns.transform_given_current_state(
                returns.transform_exponents(argument, held, followed_by=later)
            )
            * move_transform(argument, during)
            for argument in (s + 1, s)
        )
        return (weighted - plain) * move_transform(s, afterwards) / variance

    slopes, is_accurate = covered_calls(transform, strikes, _TOLERANCE)
    if not is_accurate:
        warn(
            f"Minimum-variance deltas at maturity {maturity:g} may be inaccurate, because the law "
            "is close to having atoms. A longer horizon= is easier to resolve.",
            AccuracyWarning,
        )
    return slopes
