"""The premium for early exercise, on a trinomial tree.

The price of the asset is a lognormal part plus the present value of the cash dividends up to the
expiry, which is the escrowed dividend model. A European option then has Black's price. Discounted
to today, exercise at the time t pays

    sign (M(t) asset(t) + dividends(t) - strike discount(t)),

where M is a lognormal martingale that starts at 1, and the three functions of t are known. The tree
is in ln M. It values the American and the European option together, so that most of its error
cancels in their difference. Its steps may differ in length, and so one ends at each ex-date.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._typing import Floats

# No step is longer than the maturity divided by this.
STEPS = 400
# The nodes' distance in standard deviations of ln M(T). A full step has three equal probabilities.
_SPACING = math.sqrt(1.5 / STEPS)
# The tree is cut off at 5.5 standard deviations.
_HALF_WIDTH = int(5.5 / _SPACING)
# The search for a standard deviation stays below this, and ends at this error, relative to price.
_MAX_DEVIATION = 4.0
_TOLERANCE = 1e-7
_MAX_SEARCH_STEPS = 60
_TINY = 1e-300


class ExerciseSchedule(NamedTuple):
    """The terms of the payoff at each time of the tree, which is a `fraction` of the maturity."""

    fraction: Floats
    asset: Floats
    dividends: Floats
    discount: Floats


@kernel
def exercise_premium(
    schedule: ExerciseSchedule, sign: float, strike: float, deviation: float
) -> float:
    """American less European value. `sign` is 1 for a call, and `deviation` is that of ln M(T)."""
    fraction, asset, dividends, discount = schedule
    size = 2 * _HALF_WIDTH + 1
    last = len(fraction) - 1
    jump = deviation * _SPACING
    nodes = np.empty(size)
    for node in range(size):
        nodes[node] = math.exp(jump * (node - _HALF_WIDTH))
    # M is a node divided by the nodes' mean at that time.
    convexity = 2 * (math.cosh(jump) - 1)
    probabilities = np.empty(last)
    mean = 1.0
    for step in range(last):
        probabilities[step] = (fraction[step + 1] - fraction[step]) / (2 * _SPACING**2)
        mean *= 1 + probabilities[step] * convexity

    american = np.empty(size)
    european = np.empty(size)
    next_american = np.empty(size)
    next_european = np.empty(size)
    for node in range(size):
        payoff = max(sign * (nodes[node] * asset[last] / mean - strike * discount[last]), 0.0)
        american[node] = european[node] = next_american[node] = next_european[node] = payoff
    for step in range(last - 1, -1, -1):
        move = probabilities[step]
        stay = 1 - 2 * move
        mean /= 1 + move * convexity
        slope = sign * asset[step] / mean
        level = sign * (dividends[step] - strike * discount[step])
        for node in range(size - 2):
            held = stay * american[node + 1] + move * (american[node] + american[node + 2])
            exercised = slope * nodes[node + 1] + level
            next_american[node + 1] = held if held > exercised else exercised
        for node in range(size - 2):
            moved = european[node] + european[node + 2]
            next_european[node + 1] = stay * european[node + 1] + move * moved
        american, next_american = next_american, american
        european, next_european = next_european, european
    return max(american[_HALF_WIDTH] - european[_HALF_WIDTH], 0.0)


@kernel
def exercise_premiums(
    schedule: ExerciseSchedule, signs: Floats, strikes: Floats, deviations: Floats
) -> Floats:
    """The premium of each option of one expiry."""
    premiums = np.empty(len(strikes))
    for row in range(len(strikes)):
        premiums[row] = exercise_premium(schedule, signs[row], strikes[row], deviations[row])
    return premiums


def exercise_values(schedule: ExerciseSchedule, signs: Floats, strikes: Floats) -> Floats:
    """What each option is worth with no volatility, if it is exercised at the best time."""
    payoffs = schedule.asset + schedule.dividends - np.outer(strikes, schedule.discount)
    return (signs[:, None] * payoffs).max(axis=1, initial=0.0)


@kernel
def _black(sign: float, asset: float, cash: float, deviation: float) -> tuple[float, float]:
    """Black's price and its slope by the deviation, from the discounted forward and strike."""
    upper = math.log(asset / cash) / deviation + deviation / 2
    lower = upper - deviation
    scale = -sign / math.sqrt(2)
    price = sign * (asset * math.erfc(scale * upper) - cash * math.erfc(scale * lower)) / 2
    return price, asset * math.exp(-upper * upper / 2) / math.sqrt(2 * math.pi)


@kernel
def implied_premiums(
    schedule: ExerciseSchedule, signs: Floats, strikes: Floats, prices: Floats, starts: Floats
) -> tuple[Floats, Floats]:
    """The deviations at which American options have these prices, and their premiums there.

    Both are NaN if a price is out of reach. The search is on the log price. It takes one step of
    Newton's method from `starts` and then secant steps, or bisects if they leave the bracket.
    """
    deviations = np.full(len(prices), np.nan)
    premiums = np.full(len(prices), np.nan)
    for row in range(len(prices)):
        cash = strikes[row] * schedule.discount[-1]
        low = 0.0
        high = _MAX_DEVIATION
        deviation = starts[row] if low < starts[row] < high else high / 16
        last_deviation = last_error = 0.0
        for step in range(_MAX_SEARCH_STEPS):
            european, vega = _black(signs[row], schedule.asset[-1], cash, deviation)
            premium = exercise_premium(schedule, signs[row], strikes[row], deviation)
            value = max(european + premium, _TINY)
            error = math.log(value / prices[row])
            if abs(error) < _TOLERANCE:
                deviations[row] = deviation
                premiums[row] = premium
                break
            if error > 0:
                high = deviation
            else:
                low = deviation
            slope = vega / value
            if step:
                slope = (error - last_error) / (deviation - last_deviation)
            last_deviation = deviation
            last_error = error
            deviation -= error / slope
            if not low < deviation < high:
                deviation = (low + high) / 2
    return deviations, premiums
