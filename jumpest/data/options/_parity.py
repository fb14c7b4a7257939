"""Put-call parity: call - put = discount (forward - strike), a line in the strike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats, Ints

# A line is fitted to at least this many pairs near the money, if the expiry has so many.
_MIN_NEAR_PAIRS = 40
# Fewer pairs than this cannot estimate their own residual variance.
_MIN_PAIRS_FOR_VARIANCE = 4
# A pair is an outlier if its residual exceeds this many median residuals, and half its spread.
_MAX_RESIDUAL_RATIO = 5
_RELATIVE_ROUNDING = 1e-12
# A discount factor D is plausible if |ln D| < DISCOUNT_TOLERANCE + _MAX_RATE T.
DISCOUNT_TOLERANCE = 0.02
_MAX_RATE = 0.6


class ParityLine(NamedTuple):
    """The regression of call - put on the strike for one expiry, whose quotes are at `rows`."""

    rows: Ints
    maturity: float
    forward: float
    # This is minus the slope. It is a discount factor only if premiums and strikes share a unit.
    discount: float
    # The typical residual, as a share of the range of call - put.
    misfit: float
    # The standard error of `discount`.
    standard_error: float
    # The weighted mean of the strikes, at which the line is best determined.
    mean_strike: float
    # The typical sum of a call's and a put's bid-ask spreads.
    spread: float
    # Whether the strikes of the pairs lie on both sides of the forward.
    brackets_forward: bool

    def with_discount(self, discount: float) -> "ParityLine":
        """The line that fits the quotes best if its slope is minus `discount`."""
        forward = self.mean_strike + (self.forward - self.mean_strike) * self.discount / discount
        return self._replace(forward=forward, discount=discount)

    def is_plausible_discount(self, factor: float) -> bool:
        """Whether `factor` could be the discount factor of this expiry."""
        bound = DISCOUNT_TOLERANCE + _MAX_RATE * self.maturity
        return factor > 0 and self.forward > 0 and abs(np.log(factor)) < bound


def rows_by_expiry(frame: pd.DataFrame) -> Iterator[Ints]:
    """The positions of the quotes of each maturity and root."""
    keys = [name for name in ("maturity", "root") if name in frame]
    yield from frame.groupby(keys, dropna=False).indices.values()


def parity_lines(frame: pd.DataFrame) -> list[ParityLine]:
    """A line for each expiry that has a call and a put at two strikes or more."""
    if "price" not in frame:
        return []
    return [line for rows in rows_by_expiry(frame) if (line := _fit_line(frame.iloc[rows], rows))]


def call_put_pairs(expiry: pd.DataFrame) -> pd.DataFrame:
    """By strike, the `price` and the `spread` of the call and of the put, where both are quoted."""
    spread = expiry["ask"] - expiry["bid"] if {"bid", "ask"} <= set(expiry) else 0.0
    return (
        expiry.assign(spread=spread)
        .drop_duplicates(["strike", "kind"])
        .pivot(index="strike", columns="kind", values=["price", "spread"])
        .reindex(columns=pd.MultiIndex.from_product([["price", "spread"], ["call", "put"]]))
        .dropna()
    )


def _fit_line(expiry: pd.DataFrame, rows: Ints) -> ParityLine | None:
    """Fit one expiry's line by weighted least squares, near the money.

    Stale pairs are left out. They are the outliers from Siegel's repeated-median line.
    """
    from scipy import stats

    table = call_put_pairs(expiry)
    if len(table) < 2:
        return None
    call_minus_put = table["price", "call"] - table["price", "put"]
    # Twice the straddle spans the likely range, but a slope needs some pairs however narrow it is.
    near = call_minus_put.abs().rank(method="first") <= _MIN_NEAR_PAIRS
    near |= call_minus_put.abs() < 2 * table["price"].sum(axis=1).min()
    strikes = call_minus_put.index[near].to_numpy()
    call_minus_put = call_minus_put[near].to_numpy()
    spreads = table["spread"].sum(axis=1)[near].to_numpy()
    robust_line = stats.siegelslopes(call_minus_put, strikes)
    robust_residuals = np.abs(call_minus_put - np.polyval(robust_line, strikes))
    rounding = _RELATIVE_ROUNDING * strikes * max(abs(robust_line.slope), 1.0)
    inliers = robust_residuals <= np.maximum(
        spreads / 2, _MAX_RESIDUAL_RATIO * np.median(robust_residuals) + rounding
    )
    weights = 1 / np.maximum(spreads, np.median(spreads) / 4 or 1.0)
    slope, intercept = np.polyfit(strikes[inliers], call_minus_put[inliers], 1, w=weights[inliers])
    if not np.ptp(call_minus_put[inliers]):
        return None
    # Two pairs always lie on a line, so their misfit is that of the spreads.
    misfit = (np.median(robust_residuals) if len(call_minus_put) > 2 else spreads.max()) / np.ptp(
        call_minus_put[inliers]
    )
    maturity = float(expiry["maturity"].iloc[0])
    residuals = call_minus_put - intercept - slope * strikes
    error, mean_strike = _slope_standard_error(
        strikes[inliers], residuals[inliers], weights[inliers], spreads[inliers]
    )
    spread = float(np.median(spreads))
    forward = -intercept / slope
    brackets = bool(strikes[inliers].min() <= forward <= strikes[inliers].max())
    return ParityLine(
        rows, maturity, forward, -slope, float(misfit), error, mean_strike, spread, brackets
    )


def _slope_standard_error(
    strikes: Floats, residuals: Floats, weights: Floats, spreads: Floats
) -> tuple[float, float]:
    """The standard error of a weighted line's slope, and the weighted mean of the strikes."""
    mean_strike = np.average(strikes, weights=weights**2)
    residual_variance = np.sum((weights * residuals) ** 2) / max(len(strikes) - 2, 1)
    if len(strikes) < _MIN_PAIRS_FOR_VARIANCE:
        # Each pair is taken to be uniform within its spread, with the variance spread^2 / 12.
        residual_variance = max(residual_variance, np.mean((weights * spreads) ** 2) / 12)
    slope_variance = residual_variance / np.sum((weights * (strikes - mean_strike)) ** 2)
    return float(np.sqrt(slope_variance)), float(mean_strike)
