"""The Greeks, by finite differences. A European option's delta and gamma have formulas."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jumpest._core._domains import as_choice
from jumpest._core._typing import Floats
from jumpest.data.options._curves import REFERENCE_MATURITY
from jumpest.pricing._contracts import uneven_shares, with_times
from jumpest.pricing.engines import _european, _selection, _variance
from jumpest.pricing.engines._engine import Request
from jumpest.pricing.engines._extra_variance import with_extra_variance
from jumpest.pricing.engines._repricing import Repricer, engine_repricer, one_sided_slope

# The step in the spot, as a share of it.
_SPOT_STEP = 2e-3
# In a simulation it is this share of the return's standard deviation, and at most the second share.
_SIMULATED_SPOT_STEP = 0.1
_MAX_SIMULATED_SPOT_STEP = 0.02
# The step in the interest rate in a simulation.
_SIMULATED_RATE_STEP = 5e-3
# The step for vega is relative to the volatility, but at least to this, or to the default at 0.
_MIN_VOLATILITY = 0.01
_DEFAULT_VOLATILITY = 0.1


def greeks(
    request: Request, repricer: Repricer | None = None, vega: str = "parameter"
) -> dict[str, Floats]:
    """The price, delta, gamma, vega, theta and rho. By default the contract's engine prices."""
    as_choice("vega", vega, "parameter", "implied")
    repricer = repricer or engine_repricer(request)
    terms = request.terms
    here = repricer.price(request)
    engine = _selection.engine_for(request.contract)
    if engine and engine.delta_and_gamma and not repricer.is_simulated:
        delta, gamma = engine.delta_and_gamma(request)
        rho = terms["maturity"] * (terms["spot"] * delta - here)
    else:
        delta, gamma = _delta_and_gamma(request, repricer)
        rho = _rho(request, repricer, here)
    if vega == "implied":
        by_volatility = _implied_vega(request, repricer)
    else:
        by_volatility = _parameter_vega(request, repricer, here)
    return {
        "price": here,
        "delta": delta,
        "gamma": gamma,
        "vega": by_volatility,
        "theta": _theta(request, repricer, here),
        "rho": rho,
    }


def _slope(
    repricer: Repricer, here: Floats, price_at: Callable[[float], Floats], step: float
) -> Floats:
    """A derivative by a variable with room on both sides. A central difference has less noise."""
    if repricer.is_simulated:
        return (price_at(step) - price_at(-step)) / (2 * step)
    return one_sided_slope(here, price_at, step)


def _maturities(request: Request) -> Floats:
    """Each contract's maturity, or a year for a perpetual one."""
    return request.terms.get("maturity", np.full(len(request.terms["spot"]), REFERENCE_MATURITY))


def _delta_and_gamma(request: Request, repricer: Repricer) -> tuple[Floats, Floats]:
    terms = request.terms
    spot = terms["spot"]
    # Each step leads away from the nearer barrier, at which the price has a kink or a jump.
    barriers = [terms[name] for name in ("barrier", "upper", "lower") if name in terms]
    distances = [np.log(spot / barrier) for barrier in barriers] or [np.ones(len(spot))]
    nearest = np.choose(np.abs(distances).argmin(axis=0), distances)
    share = _simulated_spot_steps(request) if repricer.is_simulated else _SPOT_STEP
    step = spot * share * np.where(nearest < 0, -1, 1)
    is_central = repricer.is_simulated & (np.abs(nearest) > 2 * share)
    # Priced together, the four spots share one lattice or one set of paths, whose error cancels.
    stacked = {name: np.tile(values, 4) for name, values in terms.items()}
    stacked["spot"] = (spot + (np.arange(4)[:, None] - is_central) * step).ravel()
    prices = repricer.price(request._replace(terms=stacked))
    first, second, third, fourth = np.split(prices, 4, axis=-1)
    delta = np.where(
        is_central, (third - first) / 2, (18 * second - 9 * third + 2 * fourth - 11 * first) / 6
    )
    gamma = np.where(
        is_central, first - 2 * second + third, 2 * first - 5 * second + 4 * third - fourth
    )
    return delta / step, gamma / step**2


def _simulated_spot_steps(request: Request) -> Floats:
    years, position = np.unique(_maturities(request), return_inverse=True)
    volatilities = [_variance.typical_volatility(request.process, maturity) for maturity in years]
    steps = _SIMULATED_SPOT_STEP * np.sqrt(years) * volatilities
    return np.minimum(steps, _MAX_SIMULATED_SPOT_STEP)[position]


def _rho(request: Request, repricer: Repricer, here: Floats) -> Floats:
    def price_at(shift: float) -> Floats:
        process = replace(request.process, mu=request.process.mu + shift)
        carry = request.carry.with_rate_shift(shift)
        return repricer.price(request._replace(process=process, carry=carry))

    if "maturity" not in request.terms and repricer.is_simulated:
        # A perpetual contract is simulated only at rates above 0.
        return one_sided_slope(here, price_at, repricer.step * request.carry.rate.rates[-1])
    step = _SIMULATED_RATE_STEP if repricer.is_simulated else repricer.step / 4
    return _slope(repricer, here, price_at, step)


def _theta(request: Request, repricer: Repricer, here: Floats) -> Floats:
    terms = request.terms
    if "maturity" not in terms:
        return np.zeros(here.shape)
    start = terms.get("start", 0.0)
    # Time passes for both dates of a contract that has yet to start.
    span = np.where(start > 0, start, terms["maturity"])
    # Given dates all come nearer by the same time, so only the first period shortens.
    given_times = None
    if uneven_shares(request.contract) is not None and not request.start:
        given_times = request.times[1:]
        span = np.full(len(span), given_times[0])

    def price_after(share: float) -> Floats:
        dates = {"maturity": terms["maturity"] - share * span}
        if "start" in terms:
            dates["start"] = terms["start"] * (1 - share)
        later = request._replace(terms=terms | dates)
        if given_times is not None:
            moved = given_times - share * given_times[0]
            later = later._replace(contract=with_times(request.contract, moved))
        if not request.events:
            return repricer.price(later)
        # The events move with the dates, so that each stays in its period however long the step.
        prices = np.zeros(here.shape)
        times = request.events.times
        for years in np.unique(span):
            rows = span == years
            group = later._replace(
                terms={name: values[rows] for name, values in later.terms.items()},
                events=request.events._replace(times=times - share * np.minimum(times, years)),
            )
            prices[..., rows] = repricer.price(group)
        return prices

    return _slope(repricer, here, price_after, repricer.step) / span


def _parameter_vega(request: Request, repricer: Repricer, here: Floats) -> Floats:
    latent = request.process._latent_state
    states, _ = latent.distribution()
    _, variances = latent.rates(states)
    volatility = math.sqrt(variances.max()) or _DEFAULT_VOLATILITY
    return one_sided_slope(
        here,
        lambda h: repricer.price(request._replace(process=latent.with_higher_volatility(h))),
        repricer.step * max(volatility, _MIN_VOLATILITY),
    )


def _implied_vega(request: Request, repricer: Repricer) -> Floats:
    """The slope of the price by an extra variance, over that of the at-the-money volatility."""
    years, position = np.unique(_maturities(request), return_inverse=True)

    def volatilities_at(extra: float) -> Floats:
        process = with_extra_variance(request.process, extra)
        return _european.volatilities(process, np.zeros(len(years)), years, request.events)[
            position
        ]

    def price_at(extra: float) -> Floats:
        return repricer.price(request._replace(process=with_extra_variance(request.process, extra)))

    volatilities = volatilities_at(0.0)
    step = repricer.step * volatilities.min(initial=1.0) ** 2
    by_variance = one_sided_slope(price_at(0.0), price_at, step)
    return by_variance / one_sided_slope(volatilities, volatilities_at, step)
