"""Bring premiums and strikes into one unit, or refuse them.

Crypto exchanges quote premiums in coins, OptionMetrics gives strikes times 1,000, and brokers
quote a contract of 100 shares. The slope of put-call parity is the ratio of the two units, times
a discount factor. Without pairs of calls and puts, the bounds on prices still give units away.
"""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data.options._curves import ZeroCurve
from jumpest.data.options._parity import Line, expiries

PREMIUMS = ["bid", "ask", "price"]

# A line of parity tells the units only if it is this straight.
_STRAIGHT = 0.05
# A conversion needs every discount that it implies to be within this, in logs, and a rate a year.
_DISCOUNT_ERROR = 0.02
_USUAL_RATE = 0.15
# No forward is this many times the spot, and no chain has all its strikes so far from both.
_FAR = 5.0
# An option is clearly in the money beyond this share of the forward.
_IN_THE_MONEY = 0.02
# Near the money a price moves by about half a change in strike, and never by more than all of it.
_FLATTEST = 0.01
_STEEPEST = 2.0
_USUAL = "premiums in coins, in cents or for a whole contract, or strikes times 1,000"


def conversion(
    frame: pd.DataFrame, lines: list[Line], spot: float | None, rate: ZeroCurve | None
) -> pd.DataFrame | None:
    """What multiplies the `premium` and the `strike` of each quote, or None if parity holds."""
    lines = [line for line in lines if line.misfit < _STRAIGHT]
    if 2 * sum(line.could_discount(line.discount) for line in lines) >= len(lines):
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
    level = frame["forward"].median() if "forward" in frame else spot
    forward = float(np.median([line.forward for line in lines]))
    strikes_agree = level is None or 1 / _FAR < forward / level < _FAR
    power = 10.0 ** round(math.log10(ratio))
    as_coins = _error(lines, [line.discount * line.forward for line in lines])
    as_power = _error(lines, [line.discount / power for line in lines]) if power != 1 else math.inf
    factors = pd.DataFrame({"premium": 1.0, "strike": 1.0}, frame.index)
    if strikes_agree and as_coins < min(as_power, 1):
        factors["premium"] = _value_of_a_coin(frame, lines, rate)
        done = f"the premiums are in units of the asset, as in coins of about {forward:.5g}"
    elif as_power < 1 and strikes_agree and (level is not None or power != 1e-3):
        factors["premium"] = 1 / power
        done = f"the premiums are in other units than the strikes, by a factor of {power:g}"
    elif as_power < 1 and (level is None or 1 / _FAR < forward * power / level < _FAR):
        factors["strike"] = power
        done = f"the strikes are in other units than the premiums, by a factor of {1 / power:g}"
    else:
        raise DataError(
            "The premiums and the strikes are in different units, such as two currencies: by "
            f"put-call parity a premium moves by {ratio:.4g} for each unit of strike, and not by "
            f"about 1. Convert the premiums into the strikes' unit, which takes a factor of about "
            f"{1 / ratio:.4g}."
        )
    warn(f"Put-call parity shows that {done}. They were converted.", DataWarning)
    return factors


def _error(lines: list[Line], discounts: list[float]) -> float:
    """How far the typical one of `discounts` is from 1, as a share of what is plausible."""
    room = _DISCOUNT_ERROR + _USUAL_RATE * np.array([line.maturity for line in lines])
    return float(np.median(np.abs(np.log(discounts)) / room))


def _value_of_a_coin(frame: pd.DataFrame, lines: list[Line], rate: ZeroCurve | None) -> np.ndarray:
    """A coin today is worth the discounted forward. Quotes in coins alone show no discount."""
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
    if moneyness.min() > math.log(_FAR) or moneyness.max() < -math.log(_FAR):
        raise DataError(
            f"The strikes, from {frame['strike'].min():g} to {frame['strike'].max():g}, are in "
            f"other units than the spot or the forward, {frame['forward'].median():g}, as when "
            "strikes are stored times 1,000. Give them in one unit."
        )
    if "price" not in frame:
        return
    calls = frame["kind"] == "call"
    depth = (frame["forward"] - frame["strike"]).where(calls, frame["strike"] - frame["forward"])
    inside = depth > _IN_THE_MONEY * frame["forward"]
    shares = (frame["price"] / (frame["discount"] * depth))[inside]
    if len(shares) > 1 and shares.quantile(0.75) < 0.5:
        raise DataError(
            f"The options in the money cost about {shares.median():.3g} times their intrinsic "
            "value, which is the least that they are worth. So the premiums are in other units "
            f"than the strikes and the spot, as with {_USUAL}. Give them all in one unit."
        )
    bound = frame["discount"] * frame["forward"].where(calls, frame["strike"])
    slopes, nearness = _slopes(frame)
    if (frame["price"] > bound).mean() > 0.5 or (len(slopes) and np.median(slopes) > _STEEPEST):
        raise DataError(
            "The premiums are above what an option can be worth, or change faster than the "
            f"strike. So they are in other units than the strikes, as with {_USUAL}. Give them in "
            "one unit."
        )
    if len(near := slopes[nearness < 1]) and np.median(near) < _FLATTEST and not len(shares):
        warn(
            f"Near the money the premiums move by only {np.median(near):.2g} for each unit of "
            f"strike, where a half is usual. They may be in other units, as with {_USUAL}.",
            DataWarning,
        )


def _slopes(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """For each expiry and kind, the slope of the price by the strike, nearest the money.

    With it comes the distance from the money, in lengths over which the price falls by a factor e.
    """
    found = []
    for rows in expiries(frame):
        for _, side in frame.iloc[rows].groupby("kind"):
            distance = (side["strike"] - side["forward"]).abs()
            nearest = side.iloc[distance.to_numpy().argsort()[:5]]
            if (width := np.ptp(nearest["strike"])) and (fall := np.ptp(nearest["price"])):
                slope = fall / width
                found.append((slope, distance.min() * slope / nearest["price"].mean()))
    slopes, nearness = np.reshape(found, (-1, 2)).T
    return slopes, nearness
