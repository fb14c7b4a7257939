"""Put-call parity: call - put = discount (forward - strike), a line in the strike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats, Ints

_PAIRS = 40
_ENOUGH_PAIRS = 4
# A fitted discount is believed within this much in logs, and as much more a year as any currency
# has paid.
_DISCOUNT_ERROR = 0.02
_HIGHEST_RATE = 0.6


class Line(NamedTuple):
    """The line of one expiry, whose quotes are in the positions `rows`."""

    rows: Ints
    maturity: float
    forward: float
    # Minus the slope. It is a discount factor only if premiums and strikes are in one unit.
    discount: float
    # The share of the spread of call - put that the line leaves unexplained.
    misfit: float
    # The standard error of `discount`, and the strike at which the line is best known.
    error: float
    pivot: float
    # The typical sum of a call's and a put's bid-ask spreads.
    spread: float
    # Whether the strikes of the pairs lie on both sides of the forward.
    brackets: bool

    def turned(self, discount: float) -> "Line":
        """The line with another slope that fits the quotes best."""
        forward = self.pivot + (self.forward - self.pivot) * self.discount / discount
        return self._replace(forward=forward, discount=discount)

    def could_discount(self, factor: float) -> bool:
        """Whether `factor` could be the discount factor of this expiry."""
        most = _DISCOUNT_ERROR + _HIGHEST_RATE * self.maturity
        return factor > 0 and self.forward > 0 and abs(np.log(factor)) < most


def expiries(frame: pd.DataFrame) -> Iterator[Ints]:
    """The positions of the quotes of each maturity and root."""
    keys = [name for name in ("maturity", "root") if name in frame]
    yield from frame.groupby(keys, dropna=False).indices.values()


def parity_lines(frame: pd.DataFrame) -> list[Line]:
    """A line for each expiry that has a call and a put at two strikes or more."""
    if "price" not in frame:
        return []
    return [line for rows in expiries(frame) if (line := _line(frame.iloc[rows], rows))]


def pairs(expiry: pd.DataFrame) -> pd.DataFrame:
    """By strike, the `price` and the `spread` of the call and of the put, where both are quoted."""
    spread = expiry["ask"] - expiry["bid"] if {"bid", "ask"} <= set(expiry) else 0.0
    return (
        expiry.assign(spread=spread)
        .drop_duplicates(["strike", "kind"])
        .pivot(index="strike", columns="kind", values=["price", "spread"])
        .reindex(columns=pd.MultiIndex.from_product([["price", "spread"], ["call", "put"]]))
        .dropna()
    )


def _line(expiry: pd.DataFrame, rows: Ints) -> Line | None:
    """The line is fitted near the money, and without stale pairs, which lie off a median line."""
    from scipy import stats

    table = pairs(expiry)
    if len(table) < 2:
        return None
    gaps = table["price", "call"] - table["price", "put"]
    # Twice the straddle spans the likely range, but a slope needs some pairs however narrow it is.
    near = gaps.abs().rank(method="first") <= _PAIRS
    near |= gaps.abs() < 2 * table["price"].sum(axis=1).min()
    strikes = gaps.index[near].to_numpy()
    gaps = gaps[near].to_numpy()
    widths = table["spread"].sum(axis=1)[near].to_numpy()
    robust = stats.siegelslopes(gaps, strikes)
    off = np.abs(gaps - np.polyval(robust, strikes))
    rounding = 1e-12 * strikes * max(abs(robust.slope), 1.0)
    kept = off <= np.maximum(widths / 2, 5 * np.median(off) + rounding)
    weights = 1 / np.maximum(widths, np.median(widths) / 4 or 1.0)
    slope, level = np.polyfit(strikes[kept], gaps[kept], 1, w=weights[kept])
    if not np.ptp(gaps[kept]):
        return None
    # Two pairs always lie on a line, so their misfit is that of the spreads.
    misfit = (np.median(off) if len(gaps) > 2 else widths.max()) / np.ptp(gaps[kept])
    maturity = float(expiry["maturity"].iloc[0])
    left = gaps - level - slope * strikes
    error, pivot = _slope_error(strikes[kept], left[kept], weights[kept], widths[kept])
    spread = float(np.median(widths))
    forward = -level / slope
    brackets = bool(strikes[kept].min() <= forward <= strikes[kept].max())
    return Line(rows, maturity, forward, -slope, float(misfit), error, pivot, spread, brackets)


def _slope_error(
    strikes: Floats, left: Floats, weights: Floats, widths: Floats
) -> tuple[float, float]:
    """The standard error of a weighted line's slope, and the weighted mean of the strikes."""
    pivot = np.average(strikes, weights=weights**2)
    # Very few pairs show no scatter, and each may then lie anywhere within its spread.
    scatter = np.sum((weights * left) ** 2) / max(len(strikes) - 2, 1)
    if len(strikes) < _ENOUGH_PAIRS:
        scatter = max(scatter, np.mean((weights * widths) ** 2) / 12)
    variance = scatter / np.sum((weights * (strikes - pivot)) ** 2)
    return float(np.sqrt(variance)), float(pivot)
