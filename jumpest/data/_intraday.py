"""Intraday bars: their trading days, their breaks, and each day's realised variance."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._errors import DataError
from jumpest._core._typing import Flags, Floats, Ints
from jumpest.data._calendar import BREAK, gaps_in_days, timestamps
from jumpest.data._returns import returns_of
from jumpest.data._series import as_series

# A day needs so many returns for a variance, and the first or last this share of the usual number.
_FEWEST_BARS, _NEARLY_WHOLE = 3, 0.8


class Bars(NamedTuple):
    """For each return: its trading day, its slot in that day, and its length in usual bars.

    `breaks` span a night, a lunch hour or a hole in the data, and `nights` begin a trading day
    after one. `step` is the usual bar, in days.
    """

    days: pd.DatetimeIndex
    slots: Ints
    lengths: Floats
    breaks: Flags
    nights: Flags
    step: float

    @classmethod
    def of(cls, index: pd.Index, before: Any = None) -> "Bars | None":
        """For returns that end at these times, if they are bars within a day.

        The first began at `before`, if that is known.
        """
        gaps = gaps_in_days(index)
        if not len(gaps) or (step := float(np.median(gaps))) > 1 / (_FEWEST_BARS + 1):
            return None
        wall = timestamps(index).tz_localize(None)
        hours = np.asarray((wall - wall.normalize()) / pd.Timedelta(days=1))
        # A trading day begins in the longest part of the clock that has no bar, and else at
        # midnight.
        seen = np.unique(hours.round(9))
        empty = np.diff(seen, append=seen[0] + 1)
        closes = empty.max() > 1.5 * step
        start = seen[empty.argmax()] + empty.max() / 2 if closes else step / 2
        since = wall - pd.to_timedelta(round(start * 86_400), "s")
        # It is named after the date of its close.
        close = (seen[empty.argmax()] - start) % 1 + start - step / 2 if closes else 0.0
        days = since.normalize() + pd.Timedelta(days=math.floor(close))
        along = (hours - start) % 1
        slots = np.rint((along - along.min()) / step).astype(int)
        first = step if before is None else gaps_in_days(index[:1].insert(0, before))[0]
        lengths, new = np.append(first, gaps) / step, np.append(True, days[1:] != days[:-1])
        breaks = (lengths > BREAK) | (new & closes & (lengths > 1.5))
        if before is None and (alike := slots[1:] == slots[0]).any():
            breaks[0] = breaks[1:][alike].mean() > 0.5
        return cls(days, slots, lengths, breaks, breaks & new, step)


@documented
def realized_measures(prices: Any) -> pd.DataFrame:
    """Each day's return, realised variance and bipower variation, from intraday prices.

    Parameters
    ----------
    prices : Series
        Prices by timestamp, such as the closes of five-minute bars. Much shorter bars add the
        noise of the bid and the ask.

    Returns
    -------
    pandas.DataFrame
        By trading day: the log `return` from the last close, the realised variance `rv` and the
        bipower variation `bv`. The last two are daily decimals, and leave out the night. They are
        NaN on a day with fewer than three returns, and on a first or last day that is cut short.

    Raises
    ------
    DataError
        If a price is not positive, or there are not several on a day.

    Notes
    -----
    With a day's n returns r_i, the second measure leaves out most of what jumps add to the first::

        rv = Σ r_i²,   bv = π/2 · n/(n - 1) · Σ |r_i r_(i-1)|

    A trading day runs from one daily pause to the next, so it may cross midnight, and has the date
    of its close. A market that never pauses has calendar days, in the zone of the timestamps.

    References
    ----------
    Barndorff-Nielsen and Shephard, "Power and Bipower Variation with Stochastic Volatility and
    Jumps".

    Examples
    --------
    {import}
    >>> import numpy as np, pandas as pd
    >>> times = pd.date_range("2024-01-01", "2024-03-01", freq="5min")
    >>> moves = np.random.default_rng(0).normal(0, 0.01 / 288**0.5, len(times))
    >>> daily = je.realized_measures(pd.Series(100 * np.exp(moves.cumsum()), times))
    >>> print(list(daily), f"{daily['rv'].mean() ** 0.5:.3f}")
    ['return', 'rv', 'bv'] 0.010
    """
    prices = as_series(prices, "prices").dropna()
    returns = returns_of(prices, nights=False)
    bars = Bars.of(returns.index, prices.index[0])
    if bars is None:
        raise DataError(
            "realized_measures needs prices by timestamp, with several on each day, such as "
            "five-minute bars. For daily prices, use log_returns."
        )
    sizes = returns.abs().where(~bars.nights).set_axis(bars.days).groupby(level=0)
    count = sizes.count()
    products = (sizes.obj * sizes.shift()).groupby(level=0).sum()
    frame = pd.DataFrame({"return": returns.groupby(bars.days).sum()})
    frame["rv"] = (sizes.obj**2).groupby(level=0).sum()
    frame["bv"] = math.pi / 2 * count / (count - 1) * products
    short = count < _FEWEST_BARS
    short.iloc[[0, -1]] |= count.iloc[[0, -1]] < _NEARLY_WHOLE * count.median()
    frame.loc[short, ["rv", "bv"]] = np.nan
    # The first day has no close before it, unless the prices begin with one.
    if not bars.nights[0] and (bars.nights.mean() * count.median() > 0.5 or bars.slots[0] > 0):
        frame.iloc[0, 0] = np.nan
    return frame.rename_axis("date")
