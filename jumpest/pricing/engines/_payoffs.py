"""What a contract pays on simulated paths, with controls whose means are known.

Some processes carry part of their forward in jumps too rare to be drawn. So a call is simulated as
a bounded put, to which parity adds an exact amount, and every control is bounded too.
Payoffs see the returns with the shifts that curves give them, and controls see the process's own.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy import special

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.pricing import _contracts as contracts
from jumpest.pricing._contracts import limit
from jumpest.pricing.engines import _controls, _european, _variance
from jumpest.pricing.engines._engine import Request
from jumpest.pricing.engines._monte_carlo import Block, Plan

# Beyond this many dates, the mean of a control that needs each of them costs more than it saves.
_MOST_CONTROLLED = 1000


# A perpetual contract is followed until its discount has faded, which needs this rate.
LEAST_PERPETUAL_RATE = 1e-3
Numbers = dict[str, Floats]


@functools.singledispatch
def plan(contract: contracts.Contract, request: Request) -> Plan:
    """The plan for contracts with one maturity and one start."""
    raise ParameterError(f"There is no way to price a {type(contract).__name__}.")


def _periods(contract: Any, terms: Numbers) -> Floats:
    steps = contract.steps or 1
    start = terms.get("start", [0.0])[0]
    return np.full(steps, (terms["maturity"][0] - start) / steps)


def _leads(request: Request) -> Floats:
    """What the curves add to the log price, now and at each date, as a column."""
    return np.append(0.0, request.shifts.cumsum())[:, None]


@plan.register
def _vanilla(contract: contracts.European, request: Request) -> Plan:
    """Given the jumps and the variance, the price is lognormal, so a path pays Black's price.

    For the Gamma-OU Hawkes process this is Proposition 5 of Bernis, Scotti and Sgarra.
    """
    process = request.process
    terms = request.terms
    strike = terms["strike"]
    spot = terms["spot"]
    maturity = terms["maturity"][:1]

    def summarise(block: Block) -> tuple[Floats, ...]:
        mean, variance = block.moments()
        return mean[0], np.sqrt(np.maximum(variance[0], 1e-200))

    def pay(paths: tuple[Floats, ...], at: int) -> list[Floats]:
        mean, deviation = paths
        edge = (math.log(strike[at] / spot[at]) - mean) / deviation
        asset = np.exp(mean + deviation**2 / 2 + special.log_ndtr(edge - deviation))
        return [strike[at] * special.ndtr(edge) - spot[at] * asset]

    parity = spot * np.exp(process.mu * maturity) - strike
    return Plan(maturity, summarise, pay, parity * (contract.kind == "call"))


@plan.register
def _asian(contract: contracts.Asian, request: Request) -> Plan:
    """The control is the same put on the geometric mean."""
    process = request.process
    terms = request.terms
    periods = _periods(contract, terms)
    spot = terms["spot"]
    strike = terms["strike"] / terms["spot"]
    means = strike
    known = False
    leads = _leads(request)
    if len(periods) <= _MOST_CONTROLLED:
        means, known = _controls.covered(_controls.geometric_mean(process, periods), strike)

    def summarise(block: Block) -> tuple[Floats, ...]:
        logs = block.logs()
        return np.exp(logs + leads).mean(axis=0), np.exp(logs.mean(axis=0))

    def pay(paths: tuple[Floats, ...], at: int) -> list[Floats]:
        control = np.minimum(paths[1], strike[at]) - means[at]
        return [spot[at] * np.maximum(strike[at] - paths[0], 0.0), control * known]

    expected = np.exp(request.carry.growth(np.append(0.0, periods.cumsum()))).mean()
    return Plan(periods, summarise, pay, spot * (expected - strike) * (contract.kind == "call"))


@plan.register
def _barrier(contract: contracts.Barrier, request: Request) -> Plan:
    process = request.process
    terms = request.terms
    periods = _periods(contract, terms)
    spot = terms["spot"]
    call = contract.kind == "call"
    maturity = terms["maturity"][0]
    strike, lower, upper = (
        level / spot for level in (terms["strike"], limit(terms, "lower"), limit(terms, "upper"))
    )
    growth = request.carry.growth(np.append(0.0, periods.cumsum()))
    leads = _leads(request)
    carry = np.exp(growth[-1] - growth)
    marks = np.array([strike, lower, upper]).clip(1e-300).T
    controls = [_controls.final_puts(process, maturity, *row) for row in marks]
    # A call with no upper barrier is a put and a forward, which is given up on the date of a knock.
    unbounded = call and "upper" not in terms
    sign = 1 if contract.knock == "out" else -1

    def pay(paths: tuple[Floats, ...], at: int) -> list[Floats]:
        prices = paths[0]
        beyond = (prices <= lower[at]) | (prices >= upper[at]) if lower[at] else prices >= upper[at]
        first = beyond.argmax(axis=0)
        alive = ~beyond.any(axis=0)
        gain = (prices[-1] - strike[at]) * (1 if call and not unbounded else -1)
        lost = prices[first, np.arange(len(first))] * carry[first] - strike[at]
        paid = np.where(alive, np.maximum(gain, 0.0), -lost if unbounded else 0.0)
        return [sign * spot[at] * paid, *controls[at](prices[-1])]

    exact = sign * spot * (carry[0] - strike) * unbounded
    if contract.knock == "in":
        exact = exact + _european.values(process, call, terms["strike"], terms["maturity"], spot)
    return Plan(periods, lambda block: (np.exp(block.logs() + leads),), pay, exact)


@plan.register
def _cliquet(contract: contracts.Cliquet, request: Request) -> Plan:
    """The control is the sum itself. With no cap at all, the returns' own sum is taken exactly."""
    process = request.process
    terms = request.terms
    periods = _periods(contract, terms)
    names = "local_floor", "local_cap", "global_floor", "global_cap"
    floor, cap, least, most = (limit(terms, name) for name in names)
    steps = len(periods)
    shifts = request.shifts
    unbounded = "local_cap" not in terms and "global_cap" not in terms
    floor, top = np.maximum(floor, np.minimum(cap, -1)), np.minimum(cap, np.maximum(floor, 0) + 1)
    means = np.zeros(len(cap))
    known = False
    if steps <= _MOST_CONTROLLED:
        strikes = 1 + np.append(floor, top)
        found, known = _controls.covered(_controls.any_return(process, periods), strikes)
        means = steps * (floor + np.diff(found.reshape(2, -1), axis=0)[0])

    def pay(paths: tuple[Floats, ...], at: int) -> list[Floats]:
        returns, own = paths
        paid = returns.clip(floor[at], cap[at]).sum(axis=0).clip(least[at], most[at])
        paid -= returns.sum(axis=0) if unbounded else 0.0
        control = own.clip(floor[at], top[at]).sum(axis=0) - means[at]
        return [terms["notional"][at] * paid, control * known]

    def summarise(block: Block) -> tuple[Floats, ...]:
        logs = block.returns()
        own = np.expm1(logs)
        return np.expm1(logs + shifts[:, None]) if shifts.any() else own, own

    exact = terms["notional"] * np.expm1(process.mu * periods + shifts).sum() * unbounded
    return Plan(periods, summarise, pay, exact)


@plan.register
def _on_variance(contract: contracts.OnVariance, request: Request) -> Plan:
    """The controls are sums of cosines, which are bounded, and like squares for small returns."""
    process = request.process
    terms = request.terms
    periods = _periods(contract, terms)
    strike = terms["strike"]
    maturity = terms["maturity"][0]
    start = terms["start"][0]
    kind = getattr(contract, "kind", None)
    shifts = request.shifts[:, None]
    length = maturity - start
    first = int(start > 0)
    u = np.zeros(0)
    means = np.zeros(0)
    if contract.steps is not None:
        deviation = _variance.typical_volatility(process, maturity) * math.sqrt(periods[0])
        u = np.array([0.2, 0.6, 1.5]) / deviation
        over = process._return_transform.transform_exponents(
            np.asarray(1j * u, complex), periods[0]
        )
        means = process._return_transform.transform_by_period(
            over, start, periods[0], len(periods)
        ).real.sum(axis=0)

    def summarise(block: Block) -> tuple[Floats, ...]:
        activity = block.activity
        law = process._jump_law
        if contract.steps is not None:
            returns = block.returns()[first:]
            waves = [np.cos(w * returns).sum(axis=0) - m for w, m in zip(u, means, strict=True)]
            return ((returns + shifts) ** 2).sum(axis=0) / length, *waves
        squares = activity.squares
        if squares is None:
            squares = (
                law._jump_sizes.draw_sums(activity.jumps, block.rng, True) if law else np.zeros(1)
            )
        return ((activity.brownian_variance + squares)[first] / length,)

    def pay(paths: tuple[Floats, ...], at: int) -> list[Floats]:
        swap = paths[0] - strike[at]
        return [np.maximum(-swap, 0.0) if kind else swap, *paths[1:]]

    parity = _variance.fair_strike(request) - strike
    exact = parity * (kind == "call")
    return Plan(np.append([start] * first, periods), summarise, pay, exact)


@plan.register
def _own(contract: contracts.PathPayoff, request: Request) -> Plan:
    process = request.process
    terms = request.terms
    periods = _periods(contract, terms)
    spot = terms["spot"]
    leads = _leads(request)
    controls = _controls.final_puts(process, float(periods.sum()))

    def pay(paths: tuple[Floats, ...], at: int) -> list[Floats]:
        return [contract._paid(spot[at] * paths[0].T), *controls(paths[0][-1])]

    return Plan(periods, lambda block: (np.exp(block.logs() + leads),), pay, np.zeros(len(spot)))


@plan.register
def _binary(contract: contracts.PerpetualBinary, request: Request) -> Plan:
    """Each period is 1% longer than the last, and a Brownian bridge gives the chance of a touch."""
    process = request.process
    terms = request.terms
    rate = float(request.carry.rate.rates[-1])
    if rate < LEAST_PERPETUAL_RATE:
        raise ParameterError(
            f"Simulating a perpetual binary needs a rate of at least {LEAST_PERPETUAL_RATE}; "
            f"received {rate:g}."
        )
    warn(
        "A perpetual binary is simulated on a grid of dates, whose bias the standard error leaves "
        "out. With jumps, it can reach half a percent of the payoff.",
        AccuracyWarning,
    )
    times = (1.01 ** np.arange(math.log(100 / rate) / math.log(1.01)) - 1) / 10
    discounts = request.carry.discount((times[1:] + times[:-1]) / 2)
    distance = terms["barrier"] / terms["spot"]
    leads = request.carry.lead(times, process.mu)

    def summarise(block: Block) -> tuple[Floats, ...]:
        activity = block.activity
        # One jump is a step at an end of the bridge, and further ones act as noise.
        others = (
            np.maximum(activity.jumps - 1, 0) if process._rate_moments.has_finite_activity else 0.0
        )
        variance = process._rate_moments.total_variance(others, activity.brownian_variance)
        return block.logs() + leads[:, None], np.maximum(variance, 1e-200)

    def pay(paths: tuple[Floats, ...], at: int) -> list[Floats]:
        barrier = math.log(distance[at])
        room = np.maximum((barrier - paths[0]) * np.sign(barrier), 0.0)
        alive = np.cumprod(-np.expm1(-2 * room[1:] * room[:-1] / paths[1]), axis=0)
        paid = discounts @ -np.diff(alive, axis=0, prepend=1.0) if barrier else 1 - alive[0]
        return [terms["payoff"][at] * paid]

    return Plan(np.diff(times), summarise, pay, np.zeros(len(distance)))
