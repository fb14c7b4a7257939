"""What a contract pays on simulated paths, with controls whose means are known.

Some processes carry part of their forward in jumps too rare to be drawn. So a call is simulated as
a bounded put, to which parity adds an exact amount, and every control is bounded too.
Payoffs see the returns with the shifts that curves give them, and controls see the process's own.
"""

import functools
import math

import numpy as np
from scipy import special

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.pricing import _contracts as contracts
from jumpest.pricing._contracts import limit
from jumpest.pricing.engines import _controls, _european, _variance, _vix
from jumpest.pricing.engines._engine import Request
from jumpest.pricing.engines._index import squared_index_coefficients
from jumpest.pricing.engines._intrinsic import payoff_on_paths
from jumpest.pricing.engines._monte_carlo import PathBlock, SimulationPlan
from jumpest.processes.affine._process import AffineProcess
from jumpest.processes.affine._simulation import AffineSimulator

# Beyond this many dates, the mean of a control that needs each of them costs more than it saves.
_MAX_CONTROLLED_STEPS = 1000
# A perpetual contract is followed until its discount factor has decayed, which needs this rate.
MIN_PERPETUAL_RATE = 1e-3
# Each period of a perpetual contract is this many times as long as the one before.
_PERIOD_GROWTH = 1.01
# Each of its events has a period of its own, of this many years.
_EVENT_PERIOD = 1e-6
# A variance of 0 is replaced by this, so that it can be divided by.
_MIN_VARIANCE = 1e-200


@functools.singledispatch
def simulation_plan(contract: contracts.Contract, request: Request) -> SimulationPlan:
    """The plan for contracts with one maturity and one start."""
    raise ParameterError(f"There is no way to price a {type(contract).__name__}.")


def simulated_periods(request: Request) -> Floats:
    """The lengths of the periods that are drawn for contracts with the same dates."""
    if "maturity" not in request.terms:
        return np.diff(_perpetual_dates(request))
    periods = request.periods
    return np.append(request.start, periods) if request.start else periods


def _curve_offsets(request: Request) -> Floats:
    """What the curves add to the log price, now and at each date, as a column."""
    return np.append(0.0, request.shifts.cumsum())[:, None]


@simulation_plan.register
def _european_plan(contract: contracts.European, request: Request) -> SimulationPlan:
    """Given the jumps and the variance, the price is lognormal, so a path pays Black's price.

    For the Gamma-OU Hawkes process this is Proposition 5 of Bernis, Scotti and Sgarra.
    """
    process = request.process
    terms = request.terms
    strike = terms["strike"]
    spot = terms["spot"]
    maturity = terms["maturity"][:1]

    def summarise(block: PathBlock) -> tuple[Floats, ...]:
        mean, variance = block.moments()
        return mean[0], np.sqrt(np.maximum(variance[0], _MIN_VARIANCE))

    def payoff_and_controls(statistics: tuple[Floats, ...], i: int) -> list[Floats]:
        mean, deviation = statistics
        threshold = (math.log(strike[i] / spot[i]) - mean) / deviation
        asset_leg = np.exp(mean + deviation**2 / 2 + special.log_ndtr(threshold - deviation))
        return [strike[i] * special.ndtr(threshold) - spot[i] * asset_leg]

    exact_part = np.zeros(len(spot))
    if contract.kind == "call":
        exact_part = spot * np.exp(process.mu * maturity) - strike
    return SimulationPlan(maturity, summarise, payoff_and_controls, exact_part)


@simulation_plan.register
def _asian_plan(contract: contracts.Asian, request: Request) -> SimulationPlan:
    """The control is the same put on the geometric mean."""
    process = request.process
    terms = request.terms
    periods = request.periods
    spot = terms["spot"]
    strike = terms["strike"] / terms["spot"]
    control_means = strike
    has_control = False
    offsets = _curve_offsets(request)
    if len(periods) <= _MAX_CONTROLLED_STEPS:
        transform = _controls.geometric_mean_transform(process, periods, request.events)
        control_means, has_control = _controls.covered_calls(transform, strike)

    def summarise(block: PathBlock) -> tuple[Floats, ...]:
        logs = block.log_prices()
        return np.exp(logs + offsets).mean(axis=0), np.exp(logs.mean(axis=0))

    def payoff_and_controls(statistics: tuple[Floats, ...], i: int) -> list[Floats]:
        arithmetic_mean, geometric_mean = statistics
        put = spot[i] * np.maximum(strike[i] - arithmetic_mean, 0.0)
        control = np.minimum(geometric_mean, strike[i]) - control_means[i]
        return [put, control if has_control else np.zeros_like(control)]

    exact_part = np.zeros(len(spot))
    if contract.kind == "call":
        expected_mean = np.exp(request.carry.growth(np.append(0.0, periods.cumsum()))).mean()
        exact_part = spot * (expected_mean - strike)
    return SimulationPlan(periods, summarise, payoff_and_controls, exact_part)


@simulation_plan.register
def _barrier_plan(contract: contracts.Barrier, request: Request) -> SimulationPlan:
    """The controls are European puts. A knock-in is the European option less the knock-out.

    A process with several factors has no transform engine, so it gets stronger controls too.
    """
    process = request.process
    terms = request.terms
    periods = request.periods
    spot = terms["spot"]
    call = contract.kind == "call"
    maturity = request.maturity
    strike, lower, upper = (
        level / spot for level in (terms["strike"], limit(terms, "lower"), limit(terms, "upper"))
    )
    growth = request.carry.growth(np.append(0.0, periods.cumsum()))
    offsets = _curve_offsets(request)
    growth_to_maturity = np.exp(growth[-1] - growth)
    levels = np.array([strike, lower, upper]).clip(1e-300).T
    controls = [
        _controls.terminal_put_controls(process, maturity, *row, events=request.events)
        for row in levels
    ]
    # A call with no upper barrier is a put and a forward, which is given up on the date of a knock.
    unbounded = call and "upper" not in terms
    sign = 1 if contract.knock == "out" else -1
    martingales = None
    # The simulators that work by thinning do not keep the factors.
    keeps_factors = isinstance(process._path_simulator, AffineSimulator)
    if isinstance(process, AffineProcess) and keeps_factors and len(process.factors) > 1:
        martingales = _controls.StoppedMartingales(process, periods, request.events)

    def summarise(block: PathBlock) -> tuple[Floats, ...]:
        log_prices = block.log_prices()
        prices = log_prices + offsets
        return np.exp(prices, out=prices), log_prices, block.activity.states

    def payoff_and_controls(statistics: tuple[Floats, ...], i: int) -> list[Floats]:
        prices, log_prices, states = statistics
        is_breached = prices >= upper[i]
        if lower[i]:
            is_breached |= prices <= lower[i]
        survives = ~is_breached.any(axis=0)
        gain = (prices[-1] - strike[i]) * (1 if call and not unbounded else -1)
        payoffs = np.where(survives, np.maximum(gain, 0.0), 0.0)
        last_dates = np.where(survives, len(periods), is_breached.argmax(axis=0))
        if unbounded:
            last_prices = prices[last_dates, np.arange(len(last_dates))]
            forfeited = last_prices * growth_to_maturity[last_dates] - strike[i]
            payoffs = np.where(survives, payoffs, -forfeited)
        stopped = martingales.at(last_dates, log_prices, states) if martingales else []
        return [sign * spot[i] * payoffs, *controls[i](prices[-1]), *stopped]

    def knocks(statistics: tuple[Floats, ...]) -> Floats:
        prices = statistics[0]
        is_reached = (prices.max(axis=0) >= upper[:, None]) | (prices.min(axis=0) <= lower[:, None])
        # A barrier at zero or infinity has no effect to estimate.
        return np.where((lower > 0) | np.isfinite(upper), is_reached.sum(axis=1), np.inf)

    exact_part = np.zeros(len(spot))
    if unbounded:
        exact_part = sign * spot * (growth_to_maturity[0] - strike)
    if contract.knock == "in":
        exact_part = exact_part + _european.undiscounted_prices(
            process, call, terms["strike"], terms["maturity"], spot, events=request.events
        )
    shrunk = martingales.count if martingales else 0
    return SimulationPlan(
        periods, summarise, payoff_and_controls, exact_part, shrunk, knocks=knocks
    )


@simulation_plan.register
def _cliquet_plan(contract: contracts.Cliquet, request: Request) -> SimulationPlan:
    """The control is the sum itself. With no cap at all, the returns' own sum is taken exactly."""
    process = request.process
    terms = request.terms
    periods = request.periods
    local_floor = limit(terms, "local_floor")
    local_cap = limit(terms, "local_cap")
    global_floor = limit(terms, "global_floor")
    global_cap = limit(terms, "global_cap")
    shifts = request.shifts
    unbounded = "local_cap" not in terms and "global_cap" not in terms
    # The control needs finite limits. No simple return is below -1, so that floor changes nothing.
    control_cap = np.minimum(local_cap, np.maximum(local_floor, 0) + 1)
    local_floor = np.maximum(local_floor, np.minimum(local_cap, -1))
    control_means = np.zeros(len(local_cap))
    has_control = False
    if request.steps <= _MAX_CONTROLLED_STEPS:
        transform = _controls.random_period_transform(process, periods, request.events)
        strikes = 1 + np.append(local_floor, control_cap)
        covered_calls, has_control = _controls.covered_calls(transform, strikes)
        at_floor, at_cap = covered_calls.reshape(2, -1)
        control_means = request.steps * (local_floor + (at_cap - at_floor))

    def summarise(block: PathBlock) -> tuple[Floats, ...]:
        log_returns = block.returns()
        unshifted = np.expm1(log_returns)
        returns = np.expm1(log_returns + shifts[:, None]) if shifts.any() else unshifted
        return returns, unshifted

    def payoff_and_controls(statistics: tuple[Floats, ...], i: int) -> list[Floats]:
        returns, unshifted = statistics
        total = returns.clip(local_floor[i], local_cap[i]).sum(axis=0)
        payoffs = total.clip(global_floor[i], global_cap[i])
        if unbounded:
            payoffs -= returns.sum(axis=0)
        control = unshifted.clip(local_floor[i], control_cap[i]).sum(axis=0) - control_means[i]
        return [terms["notional"][i] * payoffs, control if has_control else np.zeros_like(control)]

    exact_part = np.zeros(len(local_cap))
    if unbounded:
        exact_part = terms["notional"] * np.expm1(process.mu * periods + shifts).sum()
    return SimulationPlan(periods, summarise, payoff_and_controls, exact_part)


@simulation_plan.register
def _variance_plan(contract: contracts.OnVariance, request: Request) -> SimulationPlan:
    """The controls are sums of cosines, which are bounded, and like squares for small returns."""
    process = request.process
    terms = request.terms
    periods = request.periods
    strike = terms["strike"]
    maturity = request.maturity
    start = request.start
    kind = getattr(contract, "kind", None)
    shifts = request.shifts[:, None]
    length = maturity - start
    # A later start adds one period before those that count.
    first = int(start > 0)
    u = np.zeros(0)
    control_means = np.zeros(0)
    if contract.steps is not None:
        deviation = _variance.typical_volatility(process, maturity) * math.sqrt(request.period)
        u = np.array([0.2, 0.6, 1.5]) / deviation
        by_period = _variance.transform_of_each_return(
            process, np.asarray(1j * u, complex), start, periods, request.events
        )
        control_means = by_period.real.sum(axis=0)

    def summarise(block: PathBlock) -> tuple[Floats, ...]:
        activity = block.activity
        law = process._jump_law
        if contract.steps is not None:
            returns = block.returns()[first:]
            controls = [
                np.cos(frequency * returns).sum(axis=0) - mean
                for frequency, mean in zip(u, control_means, strict=True)
            ]
            return ((returns + shifts) ** 2).sum(axis=0) / length, *controls
        squares = activity.squares
        if squares is None:
            squares = (
                law._jump_sizes.draw_sums(activity.jumps, block.rng, True) if law else np.zeros(1)
            )
        total = (activity.brownian_variance + squares)[first]
        paths = activity.exposure.shape[1]
        of_events = request.events.draw_quadratic_variation(
            start, maturity, paths, block.brownian_rng
        )
        return ((total + of_events) / length,)

    def payoff_and_controls(statistics: tuple[Floats, ...], i: int) -> list[Floats]:
        variance, *controls = statistics
        swap = variance - strike[i]
        return [np.maximum(-swap, 0.0) if kind else swap, *controls]

    exact_part = np.zeros(len(strike))
    if kind == "call":
        exact_part = _variance.fair_strike(request) - strike
    return SimulationPlan(simulated_periods(request), summarise, payoff_and_controls, exact_part)


@simulation_plan.register
def _vix_plan(contract: contracts.OnVIX, request: Request) -> SimulationPlan:
    """The control is the squared index, whose mean needs no transform."""
    process = request.process
    terms = request.terms
    coefficients = squared_index_coefficients(process, request.maturity, request.events)
    mean_square = _vix.mean_squared_index(process, request.maturity, coefficients)
    sign = 1 if contracts.is_call(contract) else -1

    def summarise(block: PathBlock) -> tuple[Floats, ...]:
        activity = block.activity
        if activity.states is None and isinstance(process, AffineProcess):
            # Thinning keeps only the intensity, and the index needs every factor.
            paths = activity.exposure.shape[1]
            activity = AffineSimulator(process).draw_activity(block.periods, paths, block.rng)
        squares = process._path_simulator.at_period_ends(activity, coefficients)[-1]
        return np.sqrt(np.maximum(squares, 0.0)), squares - mean_square

    def payoff_and_controls(statistics: tuple[Floats, ...], i: int) -> list[Floats]:
        index, control = statistics
        if "strike" not in terms:
            return [index, control]
        return [np.maximum(sign * (index - terms["strike"][i]), 0.0), control]

    exact_part = np.zeros(len(terms["spot"]))
    return SimulationPlan(request.periods, summarise, payoff_and_controls, exact_part)


@simulation_plan.register
def _path_payoff_plan(contract: contracts.PathPayoff, request: Request) -> SimulationPlan:
    """The controls are European puts."""
    process = request.process
    terms = request.terms
    periods = request.periods
    spot = terms["spot"]
    offsets = _curve_offsets(request)
    controls = _controls.terminal_put_controls(process, float(periods.sum()), events=request.events)

    def payoff_and_controls(statistics: tuple[Floats, ...], i: int) -> list[Floats]:
        (prices,) = statistics
        return [payoff_on_paths(contract, spot[i] * prices.T), *controls(prices[-1])]

    return SimulationPlan(
        periods,
        lambda block: (np.exp(block.log_prices() + offsets),),
        payoff_and_controls,
        np.zeros(len(spot)),
    )


def _perpetual_dates(request: Request) -> Floats:
    rate = float(request.carry.rate.rates[-1])
    if rate < MIN_PERPETUAL_RATE:
        raise ParameterError(
            f"Simulating a perpetual binary needs a rate of at least {MIN_PERPETUAL_RATE}; "
            f"received {rate:g}."
        )
    # The dates run to about 10 / rate years, where the discount factor is exp(-10).
    dates = (_PERIOD_GROWTH ** np.arange(math.log(100 / rate) / math.log(_PERIOD_GROWTH)) - 1) / 10
    # An event's move is a step, which no Brownian bridge may span.
    times = request.events.times
    return np.union1d(dates, np.append(times, np.maximum(times - _EVENT_PERIOD, 0.0)))


@simulation_plan.register
def _perpetual_binary_plan(contract: contracts.PerpetualBinary, request: Request) -> SimulationPlan:
    """Each period is 1% longer than the last, and a Brownian bridge gives the chance of a touch."""
    process = request.process
    terms = request.terms
    times = _perpetual_dates(request)
    warn(
        "A perpetual binary is simulated on a grid of dates, whose bias the standard error leaves "
        "out. With jumps, it can reach half a percent of the payoff.",
        AccuracyWarning,
    )
    discounts = request.carry.discount((times[1:] + times[:-1]) / 2)
    barrier_ratio = terms["barrier"] / terms["spot"]
    offsets = request.carry.excess_growth(times, process.mu)

    def summarise(block: PathBlock) -> tuple[Floats, ...]:
        activity = block.activity
        # One jump is a step at an end of the bridge, and further ones act as noise.
        moments = process._rate_moments
        further_jumps = np.maximum(activity.jumps - 1, 0) if moments.has_finite_activity else 0.0
        variance = moments.total_variance(further_jumps, activity.brownian_variance)
        return block.log_prices() + offsets[:, None], np.maximum(variance, _MIN_VARIANCE)

    def payoff_and_controls(statistics: tuple[Floats, ...], i: int) -> list[Floats]:
        log_prices, variance = statistics
        barrier = math.log(barrier_ratio[i])
        distance = np.maximum((barrier - log_prices) * np.sign(barrier), 0.0)
        # A bridge between the distances a and b touches with probability exp(-2 a b / variance).
        survival = np.cumprod(-np.expm1(-2 * distance[1:] * distance[:-1] / variance), axis=0)
        payoffs = (
            discounts @ -np.diff(survival, axis=0, prepend=1.0) if barrier else 1 - survival[0]
        )
        return [terms["payoff"][i] * payoffs]

    return SimulationPlan(
        np.diff(times), summarise, payoff_and_controls, np.zeros(len(barrier_ratio))
    )
