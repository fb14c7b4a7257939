"""Each day's realised variance, from intraday prices."""

import math
from calendar import MONDAY, SATURDAY, SUNDAY
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._series import as_series, format_label
from jumpest.data.intraday._bars import Zone, intraday_bars
from jumpest.data.intraday._coverage import incomplete_days
from jumpest.data.intraday._filled import STALE_SHARE, stale_flags
from jumpest.data.intraday._lengths import change_of_length
from jumpest.data.returns._log_returns import checked_log_returns


@documented
def realized_measures(
    prices: Any, *, sessions: Any = None, tz: Zone = None, label: str | None = None
) -> pd.DataFrame:
    """Each day's return, realised variance and bipower variation, from intraday prices.

    Parameters
    ----------
    prices : Series
        Prices by timestamp, such as the closes of five-minute bars. Much shorter bars add the
        noise of the bid and the ask.
    sessions : optional
        Daily hours such as ("09:30", "16:00"), a list of such pairs, or each session's start and
        end as timestamps. Prices outside them are left out. Hours such as ("18:00", "17:00") start
        on the evening before. By default the trading days are found from the breaks in the bars.
    tz : str or tzinfo, optional
        The market's time zone, in which `sessions` and the dates are read. By default it is that
        of the timestamps. Timestamps with no zone are taken to be in this one.
    label : {"open", "close"}, optional
        Whether a bar is stamped at its open or its close. Its price is that at its close in either
        case. The default is "close", unless the index holds periods, or `sessions` is given and the
        day's last bar is stamped one bar before a close.

    Returns
    -------
    pandas.DataFrame
        By trading day: the log `return` from the last close, the realised variance `rv` and the
        bipower variation `bv`. The last two are daily decimals, and leave out the night. They are
        NaN on a day with under half of the usual bars or under three returns, and on a first or
        last day that is cut short. `bv` is NaN too where most returns are zero.

    Warns
    -----
    DataWarning
        Of days with too few bars, prices that were filled in, many zero returns, and a change in
        the bars' length or in the market's hours.

    Raises
    ------
    DataError
        If a price is not positive, or there are not several on a day.

    Notes
    -----
    With a day's n returns r_i, the second measure leaves out most of what jumps add to the first::

        rv = Σ r_i²,   bv = π/2 · n/(n - 1) · Σ |r_i r_(i-1)|

    A trading day runs from one daily pause to the next, so it may cross midnight. A market that
    pauses only at weekends begins each day at the hour at which its week opens. A market that never
    pauses has calendar days.

    References
    ----------
    Barndorff-Nielsen and Shephard, "Power and Bipower Variation with Stochastic Volatility and
    Jumps".

    Examples
    --------
    {import}
    >>> import numpy as np, pandas as pd
    >>> times = pd.date_range("2024-01-01", "2024-03-01", freq="5min", tz="UTC")
    >>> moves = np.random.default_rng(0).normal(0, 0.01 / 288**0.5, len(times))
    >>> prices = pd.Series(100 * np.exp(moves.cumsum()), times)
    >>> daily = je.realized_measures(prices)
    >>> print(list(daily), f"{daily['rv'].mean() ** 0.5:.3f}")
    ['return', 'rv', 'bv'] 0.010
    >>> daily = je.realized_measures(prices, sessions=("09:30", "16:00"), tz="America/New_York")
    >>> print(f"{daily['rv'].mean() ** 0.5:.3f}")
    0.005
    """
    prices = as_series(prices, "prices").dropna()
    if len(prices) < 2 or not ((prices > 0) & np.isfinite(prices)).all():
        # This raises the error that names the price.
        checked_log_returns(prices)
    bars = intraday_bars(prices.diff(), sessions, tz, label)
    if bars is None:
        raise DataError(
            "realized_measures needs prices by timestamp, with several on each day, such as "
            "five-minute bars. For daily prices, use log_returns."
        )
    prices = prices[bars.kept]
    if change := change_of_length(prices.index, bars.lengths):
        warn(
            f"{change} Longer bars make rv noisier, and leave more of a jump in bv. For measures "
            "that are alike throughout, resample the prices to the longer bars.",
            DataWarning,
        )
    returns = checked_log_returns(prices, nights=False).reindex(prices.index)
    intraday_returns = returns.where(~bars.nights)

    frame = pd.DataFrame({"return": returns.groupby(bars.days).sum()})
    frame["rv"] = (intraday_returns**2).groupby(bars.days).sum()
    frame["bv"] = _bipower_variation(intraday_returns, bars.days)
    frame.loc[incomplete_days(bars, declared=sessions is not None), ["rv", "bv"]] = np.nan
    # A day on which the price never moved has no variance to measure.
    frame[["rv", "bv"]] = frame[["rv", "bv"]].where(frame[["rv", "bv"]] > 0)
    # The first day has no close before it. If it is a close alone, it only starts the next day.
    frame.loc[frame.index[0], "return"] = np.nan
    if bars.days[0] != bars.days[1]:
        frame = frame.iloc[1:]
    _warn_of_shifted_weekdays(frame.index)
    return frame.rename_axis("date")


def _bipower_variation(returns: pd.Series, days: pd.DatetimeIndex) -> pd.Series:
    """Each day's bipower variation. It is NaN on a day on which most returns are zero."""
    known = returns.notna().to_numpy()
    sizes = returns.abs().set_axis(days)[known]
    by_day = sizes.groupby(level=0)
    counts = by_day.count()
    products = (sizes * by_day.shift()).groupby(level=0).sum()
    bipower = math.pi / 2 * counts / (counts - 1).where(counts > 1) * products

    zeros = stale_flags(sizes.to_numpy()) & (sizes == 0)
    mostly_zero = zeros.groupby(level=0).mean() > 0.5
    if zeros.any():
        warn(
            f"Over {STALE_SHARE:.0%} of the returns are exactly zero in places, first on "
            f"{format_label(zeros.idxmax())}, as when an asset trades rarely or moves by whole "
            f"ticks. That lowers bv, which then suggests jumps. It is NaN on the "
            f"{mostly_zero.sum():,} days on which most are zero. Use longer bars.",
            DataWarning,
        )
    return bipower.mask(mostly_zero)


def _warn_of_shifted_weekdays(dates: pd.DatetimeIndex) -> None:
    weekdays = dates.day_of_week
    if (weekdays == SATURDAY).sum() > 1 and not weekdays.isin([MONDAY, SUNDAY]).any():
        warn(
            "The trading days run from Tuesday to Saturday, so the timestamps seem to be in a zone "
            "east of the market's. Give them their zone, and pass the market's as tz=.",
            DataWarning,
        )
