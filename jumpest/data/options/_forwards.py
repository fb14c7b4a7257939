"""The forward and the discount factor of each quote, from the quotes and from a user's rates.

Put-call parity is call - put = D (F - strike). The quotes decide whatever the user leaves open:

    given                D              F
    nothing              parity         parity
    rate                 exp(-rate T)   parity, or spot exp(rate T) if no strike has a pair
    rate and dividend    exp(-rate T)   spot exp((rate - dividend) T)
"""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Floats
from jumpest.data.options._curves import ZeroCurve
from jumpest.data.options._discounts import smoothed
from jumpest.data.options._parity import Line, expiries, pairs

# Dividends and stale spots move a near forward by less than this share.
_SPOT_ERROR = 0.02
# No usual dividend yield, nor cost of carry, is larger.
_HIGHEST_YIELD = 0.25
# A forward is contradicted if parity's differs by more than this share, and than the spreads.
FORWARD_ERROR = 0.005
# A rate is contradicted if parity's differs by more than this, at so many years and later.
_RATE_ERROR = 0.02
_SHORTEST_RATE = 0.25
# The last expiry's dividend yield serves up to this multiple of its maturity.
_YIELD_REACH = 2.0

_NO_PARITY = (
    "Put-call parity gives no forward: it needs the prices of a call and a put at two strikes or "
    "more of an expiry, that agree with one another. Pass spot= and rate=."
)
_ONE_ASSET = "Check that the quotes are on one asset, at one time."


def _has_pairs(frame: pd.DataFrame) -> bool:
    return "price" in frame and any(len(pairs(frame.iloc[rows])) > 1 for rows in expiries(frame))


def _no_parity(frame: pd.DataFrame) -> DataError:
    return DataError(f"{_NO_PARITY} {_ONE_ASSET}" if _has_pairs(frame) else _NO_PARITY)


def by_parity(frame: pd.DataFrame, lines: list[Line]) -> pd.DataFrame:
    """The quotes with the `forward` and the `discount` of their line, or else NaN."""
    if not lines:
        raise _no_parity(frame)
    found = np.full((2, len(frame)), math.nan)
    for line in smoothed(lines):
        found[:, line.rows] = [[line.forward], [line.discount]]
    return frame.assign(forward=found[0], discount=found[1])


def at_rate(
    frame: pd.DataFrame, lines: list[Line], rate: ZeroCurve, spot: float | None
) -> pd.DataFrame:
    """The quotes with the `discount` of `rate`, and the `forward` that they then imply, or NaN."""
    years = frame["maturity"].to_numpy()
    discounts = rate.discount(years)
    forwards = _implied_forwards(frame, lines, discounts)
    known = ~np.isnan(forwards)
    if spot is None:
        if not known.any():
            raise _no_parity(frame)
        return frame.assign(forward=forwards, discount=discounts)
    without_dividends = spot / discounts
    if not known.any():
        if _has_pairs(frame):
            warn(
                "The calls and the puts contradict put-call parity, so the forwards are those of "
                f"the spot and the rate, with no dividend. {_ONE_ASSET} Or pass dividend= too.",
                DataWarning,
            )
        return frame.assign(forward=without_dividends, discount=discounts)
    # An expiry with no pair takes the dividend yield of its neighbours.
    paid = pd.Series(np.log(without_dividends / forwards)[known]).groupby(years[known]).mean()
    maturities = paid.index.to_numpy()
    dividend = ZeroCurve(maturities, paid.to_numpy() / maturities)
    _check_spot(spot, maturities, paid.to_numpy())
    filled = ~known & (years <= _YIELD_REACH * maturities[-1])
    forwards[filled] = (without_dividends * dividend.discount(years))[filled]
    return frame.assign(forward=forwards, discount=discounts)


def _implied_forwards(frame: pd.DataFrame, lines: list[Line], discounts: Floats) -> Floats:
    """F = strike + (call - put) / D, for which one pair is enough.

    Between the strikes, F is where the call and the put cost the same, whatever D is.
    """
    forwards = np.full(len(frame), math.nan)
    for line in smoothed(lines) if lines else ():
        own = line if line.brackets else line.turned(discounts[line.rows[0]])
        forwards[line.rows] = own.forward
    for rows in expiries(frame) if "price" in frame else ():
        if np.isnan(forwards[rows[0]]) and len(table := pairs(frame.iloc[rows])) == 1:
            gap = table["price", "call"].item() - table["price", "put"].item()
            forward = table.index[0] + gap / discounts[rows[0]]
            forwards[rows] = forward if forward > 0 else math.nan
    return forwards


def _check_spot(spot: float, years: Floats, paid: Floats) -> None:
    """`paid` is the dividend yield times `years`. A wrong spot adds the same to each."""
    steady = _HIGHEST_YIELD if len(years) == 1 else (paid[-1] - paid[0]) / (years[-1] - years[0])
    # What a steady yield explains of the first.
    low, high = sorted([0.0, steady * years[0]])
    explained = np.clip(paid[0], low, high)
    if abs(paid[0] - explained) > _SPOT_ERROR:
        gap = math.expm1(-paid[0])
        warn(
            f"Put-call parity gives forwards {abs(gap):.1%} {'above' if gap > 0 else 'below'} "
            f"those of the rate and the spot of {spot:g}. Parity's are used. Check that spot= is "
            "of the quotes' time, or the dividend yields will be wrong.",
            DataWarning,
        )


def check_rate(rate: ZeroCurve, lines: list[Line]) -> None:
    """Warn of an interest rate that the slopes of put-call parity contradict."""
    # Three standard errors of a slope must be small beside the gap that is looked for.
    clear = [
        line
        for line in lines
        if line.maturity >= _SHORTEST_RATE and 3 * line.error < _RATE_ERROR * line.maturity
    ]
    if not clear:
        return
    years = np.array([line.maturity for line in clear])
    implied = -np.log([line.discount for line in clear]) / years
    if abs(np.median(implied - rate.at(years))) > _RATE_ERROR:
        warn(
            f"Put-call parity gives an interest rate of about {np.median(implied):.1%}, and rate= "
            f"gives {np.median(rate.at(years)):.1%}. The latter discounts the prices, so check it.",
            DataWarning,
        )


def check_forwards(frame: pd.DataFrame, lines: list[Line], source: str, remedy: str) -> None:
    """Warn of forwards from `source` that parity contradicts, or else the intrinsic values do."""
    if lines:
        _check_against_parity(frame, lines, source, remedy)
    else:
        check_intrinsic_values(frame, source)


def check_intrinsic_values(frame: pd.DataFrame, source: str) -> None:
    """Warn if most options in the money cost less than the forwards from `source` allow."""
    if "price" not in frame:
        return
    sign = np.where(frame["kind"] == "call", 1, -1)
    depth = sign * (frame["forward"] - frame["strike"]) - _SPOT_ERROR * frame["forward"]
    below = (frame.get("ask", frame["price"]) < frame["discount"] * depth)[depth > 0]
    if below.mean() > 0.5:
        warn(
            f"{below.sum():,} of the {len(below):,} options in the money cost less than their "
            f"intrinsic value. Check {source}, and the units of the premiums.",
            DataWarning,
        )


def _check_against_parity(frame: pd.DataFrame, lines: list[Line], source: str, remedy: str) -> None:
    gaps = {}
    for line in lines:
        expiry = frame.iloc[line.rows]
        forward = expiry["forward"].iloc[0]
        gap = line.turned(expiry["discount"].iloc[0]).forward / forward - 1
        if abs(gap) > max(FORWARD_ERROR, line.spread / forward):
            gaps[line.maturity] = gap
    if gaps:
        years = max(gaps, key=lambda maturity: abs(gaps[maturity]))
        warn(
            f"At {len(gaps)} of {len(lines)} expiries, put-call parity gives forwards up to "
            f"{abs(gaps[years]):.1%} {'above' if gaps[years] > 0 else 'below'} those of {source}, "
            f"the most at {years:.3g} years. That skews the smile. Correct them, or leave out "
            f"{remedy} to use parity.",
            DataWarning,
        )
