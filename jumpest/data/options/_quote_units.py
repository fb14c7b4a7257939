"""Bring premiums and strikes into one unit, or refuse them.

Crypto exchanges quote premiums in coins, OptionMetrics gives strikes times 1,000, and brokers
quote a contract of 100 shares. The slope of put-call parity is the ratio of the two units, times
a discount factor. Without pairs of calls and puts, the bounds on prices still show the units.
"""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Floats
from jumpest.data.options._curves import ZeroCurve
from jumpest.data.options._parity import DISCOUNT_TOLERANCE, ParityLine, rows_by_expiry

PREMIUMS = ["bid", "ask", "price"]

# A line of parity shows the units only if its misfit is below this.
_MAX_MISFIT = 0.05
# A conversion must give discount factors D with |ln D| < DISCOUNT_TOLERANCE + _MAX_USUAL_RATE T.
_MAX_USUAL_RATE = 0.15
# No forward is this many times the spot, and no chain has all its strikes so far from both.
_MAX_PRICE_RATIO = 5.0
# An option is clearly in the money beyond this share of the forward.
_MIN_MONEYNESS = 0.02
# Near the money a price moves by about half a change in strike, and never by more than all of it.
_MIN_SLOPE = 0.01
_MAX_SLOPE = 2.0
# That slope is measured over this many strikes.
_STRIKES_PER_SLOPE = 5
# Parity has a slope of this size if the strikes are stored times 1,000.
_SLOPE_OF_SCALED_STRIKES = 1e-3
_EXAMPLES = "premiums in coins, in cents or for a whole contract, or strikes times 1,000"


def conversion_factors(
    frame: pd.DataFrame, lines: list[ParityLine], spot: float | None, rate: ZeroCurve | None
) -> pd.DataFrame | None:
    """The factors for the `premium` and the `strike` of each quote, or None if parity holds."""
    lines = [line for line in lines if line.misfit < _MAX_MISFIT]
    if 2 * sum(line.is_plausible_discount(line.discount) for line in lines) >= len(lines):
        return None
    ratio = float(np.median([line.discount for line in lines]))
    if ratio < 0:
        raise DataError(
            "Calls gain on puts as the strike rises, so the two are labelled the wrong way round. "
            "Swap them."
        )
    lines = [line for line in lines if line.discount > 0 < line.forward]
    if not lines:
        return None
    reference = frame["forward"].median() if "forward" in frame else spot
    forward = float(np.median([line.forward for line in lines]))
    strikes_agree = _same_scale(forward, reference)
    power = 10.0 ** round(math.log10(ratio))
    coin_error = _discount_error(lines, [line.discount * line.forward for line in lines])
    power_error = (
        _discount_error(lines, [line.discount / power for line in lines])
        if power != 1
        else math.inf
    )
    factors = pd.DataFrame({"premium": 1.0, "strike": 1.0}, frame.index)
    if strikes_agree and coin_error < min(power_error, 1):
        factors["premium"] = _value_of_a_coin(frame, lines, rate)
        finding = f"the premiums are in units of the asset, as in coins of about {forward:.5g}"
    elif (
        power_error < 1
        and strikes_agree
        and (reference is not None or power != _SLOPE_OF_SCALED_STRIKES)
    ):
        factors["premium"] = 1 / power
        finding = f"the premiums are in other units than the strikes, by a factor of {power:g}"
    elif power_error < 1 and _same_scale(forward * power, reference):
        factors["strike"] = power
        finding = f"the strikes are in other units than the premiums, by a factor of {1 / power:g}"
    else:
        raise DataError(
            "The premiums and the strikes are in different units, such as two currencies: by "
            f"put-call parity a premium moves by {ratio:.4g} for each unit of strike, and not by "
            f"about 1. Convert the premiums into the strikes' unit, which takes a factor of about "
            f"{1 / ratio:.4g}."
        )
    warn(f"Put-call parity shows that {finding}. They were converted.", DataWarning)
    return factors


def _same_scale(forward: float, reference: float | None) -> bool:
    """Whether `forward` could be in the unit of the `reference` price, if there is one."""
    return reference is None or 1 / _MAX_PRICE_RATIO < forward / reference < _MAX_PRICE_RATIO


def _discount_error(lines: list[ParityLine], discounts: list[float]) -> float:
    """The median distance of `discounts` from 1, as a share of the plausible distance."""
    tolerances = DISCOUNT_TOLERANCE + _MAX_USUAL_RATE * np.array([line.maturity for line in lines])
    return float(np.median(np.abs(np.log(discounts)) / tolerances))


def _value_of_a_coin(
    frame: pd.DataFrame, lines: list[ParityLine], rate: ZeroCurve | None
) -> Floats:
    """The value of a coin today, for each quote, which is the discounted forward.

    Quotes in coins do not reveal the discount factor, so it is 1 unless it was given.
    """
    if "forward" in frame:
        return (frame["forward"] * frame["discount"]).to_numpy()
    lines = sorted(lines, key=lambda line: line.maturity)
    values = np.interp(
        frame["maturity"], [line.maturity for line in lines], [line.forward for line in lines]
    )
    for line in lines:
        values[line.rows] = line.forward
    return values if rate is None else values * rate.discount(frame["maturity"].to_numpy())


def check_against_forwards(frame: pd.DataFrame) -> None:
    """Refuse quotes that cannot be in the units of the forwards that they were given."""
    moneyness = np.log(frame["strike"] / frame["forward"])
    if moneyness.min() > math.log(_MAX_PRICE_RATIO) or moneyness.max() < -math.log(
        _MAX_PRICE_RATIO
    ):
        raise DataError(
            f"The strikes, from {frame['strike'].min():g} to {frame['strike'].max():g}, are in "
            f"other units than the spot or the forward, {frame['forward'].median():g}, as when "
            "strikes are stored times 1,000. Give them in one unit."
        )
    if "price" not in frame:
        return
    calls = frame["kind"] == "call"
    payoff = (frame["forward"] - frame["strike"]).where(calls, frame["strike"] - frame["forward"])
    in_the_money = payoff > _MIN_MONEYNESS * frame["forward"]
    price_to_intrinsic = (frame["price"] / (frame["discount"] * payoff))[in_the_money]
    if len(price_to_intrinsic) > 1 and price_to_intrinsic.quantile(0.75) < 0.5:
        raise DataError(
            f"The options in the money cost about {price_to_intrinsic.median():.3g} times their "
            "intrinsic value, which is the least that they are worth. So the premiums are in other "
            f"units than the strikes and the spot, as with {_EXAMPLES}. Give them all in one unit."
        )
    upper_bound = frame["discount"] * frame["forward"].where(calls, frame["strike"])
    slopes, distances = _slopes_near_the_money(frame)
    if (frame["price"] > upper_bound).mean() > 0.5 or (
        len(slopes) and np.median(slopes) > _MAX_SLOPE
    ):
        raise DataError(
            "The premiums are above what an option can be worth, or change faster than the "
            f"strike. So they are in other units than the strikes, as with {_EXAMPLES}. Give them "
            "in one unit."
        )
    if (
        len(near_slopes := slopes[distances < 1])
        and np.median(near_slopes) < _MIN_SLOPE
        and not len(price_to_intrinsic)
    ):
        warn(
            f"Near the money the premiums move by only {np.median(near_slopes):.2g} for each unit "
            f"of strike, where a half is usual. They may be in other units, as with {_EXAMPLES}.",
            DataWarning,
        )


def _slopes_near_the_money(frame: pd.DataFrame) -> tuple[Floats, Floats]:
    """For each expiry and kind, the slope of the price by the strike, nearest the money.

    With it comes the distance from the money, in lengths over which the price falls by a factor e.
    """
    results = []
    for rows in rows_by_expiry(frame):
        for _, side in frame.iloc[rows].groupby("kind"):
            distance = (side["strike"] - side["forward"]).abs()
            nearest = side.iloc[distance.to_numpy().argsort()[:_STRIKES_PER_SLOPE]]
            if (strike_range := np.ptp(nearest["strike"])) and (
                price_range := np.ptp(nearest["price"])
            ):
                slope = price_range / strike_range
                results.append((slope, distance.min() * slope / nearest["price"].mean()))
    slopes, distances = np.reshape(results, (-1, 2)).T
    return slopes, distances
