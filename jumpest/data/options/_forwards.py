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
from jumpest.data.options._discounts import smooth_discounts
from jumpest.data.options._parity import ParityLine, call_put_pairs, rows_by_expiry

# Dividends and stale spots move a near forward by less than this share.
_SPOT_TOLERANCE = 0.02
# No usual dividend yield or cost of carry is larger than this.
_MAX_YIELD = 0.25
# Parity contradicts a forward if it differs by more than this share, and by more than the spreads.
FORWARD_ERROR = 0.005
# Parity contradicts a rate if it differs by more than this, at maturities from the minimum on.
_RATE_TOLERANCE = 0.02
_MIN_RATE_MATURITY = 0.25
# The last expiry's dividend yield is extrapolated up to this multiple of its maturity.
_MAX_EXTRAPOLATION = 2.0

_NO_PARITY = (
    "Put-call parity gives no forward: it needs the prices of a call and a put at two strikes or "
    "more of an expiry, that agree with one another. Pass spot= and rate=."
)
_ONE_ASSET_ADVICE = "Check that the quotes are on one asset, at one time."


def _has_pairs(frame: pd.DataFrame) -> bool:
    """Whether some expiry has both a call and a put at two strikes or more."""
    return "price" in frame and any(
        len(call_put_pairs(frame.iloc[rows])) > 1 for rows in rows_by_expiry(frame)
    )


def no_parity_error(frame: pd.DataFrame) -> DataError:
    """The error for quotes that give no forward."""
    return DataError(f"{_NO_PARITY} {_ONE_ASSET_ADVICE}" if _has_pairs(frame) else _NO_PARITY)


def assign_from_parity(frame: pd.DataFrame, lines: list[ParityLine]) -> pd.DataFrame:
    """The quotes with the `forward` and the `discount` of their line, or else NaN."""
    if not lines:
        raise no_parity_error(frame)
    forwards = np.full(len(frame), math.nan)
    discounts = np.full(len(frame), math.nan)
    for line in smooth_discounts(lines):
        forwards[line.rows] = line.forward
        discounts[line.rows] = line.discount
    return frame.assign(forward=forwards, discount=discounts)


def assign_from_rate(
    frame: pd.DataFrame, lines: list[ParityLine], rate: ZeroCurve, spot: float | None
) -> pd.DataFrame:
    """The quotes with the `discount` of `rate`, and the `forward` that they then imply, or NaN."""
    years = frame["maturity"].to_numpy()
    discounts = rate.discount(years)
    forwards = _implied_forwards(frame, lines, discounts)
    known = ~np.isnan(forwards)
    if spot is None:
        if not known.any():
            raise no_parity_error(frame)
        return frame.assign(forward=forwards, discount=discounts)
    without_dividends = spot / discounts
    if not known.any():
        if _has_pairs(frame):
            warn(
                "The calls and the puts contradict put-call parity, so the forwards are those of "
                f"the spot and the rate, with no dividend. {_ONE_ASSET_ADVICE} Or pass dividend= "
                "too.",
                DataWarning,
            )
        return frame.assign(forward=without_dividends, discount=discounts)
    cumulative_yields = fill_from_neighbours(forwards, years, without_dividends)
    _check_spot(spot, cumulative_yields.index.to_numpy(), cumulative_yields.to_numpy())
    return frame.assign(forward=forwards, discount=discounts)


def fill_from_neighbours(forwards: Floats, years: Floats, without_yield: Floats) -> pd.Series:
    """Give the missing `forwards` the yield of their neighbours, in place.

    It returns the known yields times their maturities, by maturity.
    """
    known = ~np.isnan(forwards)
    cumulative_yields = (
        pd.Series(np.log(without_yield / forwards)[known]).groupby(years[known]).mean()
    )
    maturities = cumulative_yields.index.to_numpy()
    dividend = ZeroCurve(maturities, cumulative_yields.to_numpy() / maturities)
    to_fill = ~known & (years <= _MAX_EXTRAPOLATION * maturities[-1])
    forwards[to_fill] = (without_yield * dividend.discount(years))[to_fill]
    return cumulative_yields


def _implied_forwards(frame: pd.DataFrame, lines: list[ParityLine], discounts: Floats) -> Floats:
    """F = strike + (call - put) / D, for which one pair is enough.

    Between the strikes, F is where the call and the put cost the same, whatever D is.
    """
    forwards = np.full(len(frame), math.nan)
    if lines:
        lines = smooth_discounts(lines)
    for line in lines:
        fitted = line if line.brackets_forward else line.with_discount(discounts[line.rows[0]])
        forwards[line.rows] = fitted.forward
    if "price" not in frame:
        return forwards
    for rows in rows_by_expiry(frame):
        if np.isnan(forwards[rows[0]]) and len(table := call_put_pairs(frame.iloc[rows])) == 1:
            call_minus_put = table["price", "call"].item() - table["price", "put"].item()
            forward = table.index[0] + call_minus_put / discounts[rows[0]]
            forwards[rows] = forward if forward > 0 else math.nan
    return forwards


def _check_spot(spot: float, years: Floats, cumulative_yields: Floats) -> None:
    """Warn of a spot that the forwards of put-call parity contradict.

    `cumulative_yields` are the dividend yields times `years`. A wrong spot adds the same amount to
    each of them.
    """
    constant_yield = (
        _MAX_YIELD
        if len(years) == 1
        else (cumulative_yields[-1] - cumulative_yields[0]) / (years[-1] - years[0])
    )
    # A constant yield explains this much of the first expiry's dividends.
    low, high = sorted([0.0, constant_yield * years[0]])
    explained = np.clip(cumulative_yields[0], low, high)
    if abs(cumulative_yields[0] - explained) > _SPOT_TOLERANCE:
        gap = math.expm1(-cumulative_yields[0])
        warn(
            f"Put-call parity gives forwards {abs(gap):.1%} {'above' if gap > 0 else 'below'} "
            f"those of the rate and the spot of {spot:g}. Parity's are used. Check that spot= is "
            "of the quotes' time, or the dividend yields will be wrong.",
            DataWarning,
        )


def check_rate(rate: ZeroCurve, lines: list[ParityLine]) -> None:
    """Warn of an interest rate that the slopes of put-call parity contradict."""
    # A line counts only if three standard errors of its rate are within the tolerance.
    precise = [
        line
        for line in lines
        if line.maturity >= _MIN_RATE_MATURITY
        and 3 * line.standard_error < _RATE_TOLERANCE * line.maturity
    ]
    if not precise:
        return
    years = np.array([line.maturity for line in precise])
    implied = -np.log([line.discount for line in precise]) / years
    if abs(np.median(implied - rate.at(years))) > _RATE_TOLERANCE:
        warn(
            f"Put-call parity gives an interest rate of about {np.median(implied):.1%}, and rate= "
            f"gives {np.median(rate.at(years)):.1%}. The latter discounts the prices, so check it.",
            DataWarning,
        )


def check_forwards(frame: pd.DataFrame, lines: list[ParityLine], source: str, remedy: str) -> None:
    """Warn of forwards from `source` that contradict parity or, without lines, intrinsic values."""
    if lines:
        _check_against_parity(frame, lines, source, remedy)
    else:
        check_intrinsic_values(frame, source)


def check_intrinsic_values(frame: pd.DataFrame, source: str) -> None:
    """Warn if most options in the money cost less than the forwards from `source` allow."""
    if "price" not in frame:
        return
    sign = np.where(frame["kind"] == "call", 1, -1)
    min_payoff = sign * (frame["forward"] - frame["strike"]) - _SPOT_TOLERANCE * frame["forward"]
    is_too_cheap = (frame.get("ask", frame["price"]) < frame["discount"] * min_payoff)[
        min_payoff > 0
    ]
    if is_too_cheap.mean() > 0.5:
        warn(
            f"{is_too_cheap.sum():,} of the {len(is_too_cheap):,} options in the money cost less "
            f"than their intrinsic value. Check {source}, and the units of the premiums.",
            DataWarning,
        )


def _check_against_parity(
    frame: pd.DataFrame, lines: list[ParityLine], source: str, remedy: str
) -> None:
    gaps = {}
    for line in lines:
        expiry = frame.iloc[line.rows]
        forward = expiry["forward"].iloc[0]
        gap = line.with_discount(expiry["discount"].iloc[0]).forward / forward - 1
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
