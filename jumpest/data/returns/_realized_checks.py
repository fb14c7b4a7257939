"""Mistakes in realised variances that show when they are set beside their returns."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._series import place
from jumpest.data.returns._realized_units import check_units

# A neighbouring day must go with the returns better by so many standard errors.
_SHIFTED = 2.0
_FEWEST_DAYS = 100
# A value is a freak at so many times both its day's squared return and the median of its month.
_FREAK = 200.0
_MONTH = 21
# The median of bv over rv. On the day of a jump, bv may be a small part of rv.
_LEAST_SHARE = 0.2
_LEAST_SHARE_OF_A_DAY = 0.01
_MOST_SHARE = 2.0
_MOST_REPEATS = 0.1
_FEWEST_REPEATS = 3
# The rank correlation with the returns' sizes is about 0.4. So many days tell this from that.
_LEAST_LINK = 0.06
_LINK_DAYS = 250


def check_measures(
    frame: pd.DataFrame, returns: pd.Series, periods: float, level: float | None
) -> None:
    """Refuse wrong units, and warn of values or dates that look wrong."""
    values = frame["rv"]
    freaks = _freaks(frame["rv"], returns)
    check_units(*usual_days(values, returns), periods, level)
    shares = frame.get("bv", values) / values
    least = _LEAST_SHARE if shares.count() >= _MONTH else _LEAST_SHARE_OF_A_DAY
    if (gap := shares.median()) <= least or gap >= _MOST_SHARE:
        raise DataError(f"bv is typically {gap:.3g} times rv. Give both as daily variances.")
    if freaks.any():
        worst = values[freaks].idxmax()
        warn(
            f"realized is {values[worst]:.3g} at {place(worst)}, over {_FREAK:g} times that day's "
            f"squared return and its usual level ({freaks.sum():,} such in all). A bad price does "
            "that, and inflates the forecasts of realised variance. If it is one, make the day "
            "NaN.",
            DataWarning,
        )
    repeats = int((values.diff() == 0).sum())
    if repeats > max(_MOST_REPEATS * values.count(), _FEWEST_REPEATS):
        warn(
            f"realized repeats the day before on {repeats:,} of {values.count():,} days, which a "
            "fit takes for news. If gaps were filled in, leave them NaN. If it was rounded, keep "
            "more digits.",
            DataWarning,
        )
    elif (
        values.count() >= _LINK_DAYS
        and (link := values.corr(returns.abs(), "spearman")) < _LEAST_LINK
    ):
        warn(
            "realized hardly rises with the size of the returns: their rank correlation is "
            f"{link:.2f}. Check that it is of the same asset and the same dates.",
            DataWarning,
        )
    else:
        _check_timing(values, returns)


def usual_days(values: pd.Series, returns: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Both, on the days whose value is neither missing nor a freak."""
    usual = values.notna() & ~_freaks(values, returns)
    return values[usual], returns[usual]


def _freaks(values: pd.Series, returns: pd.Series) -> pd.Series:
    level = values.rolling(_MONTH, min_periods=_MONTH // 4, center=True).median()
    return values > _FREAK * np.maximum(level, returns**2)


def _check_timing(variances: pd.Series, returns: pd.Series) -> None:
    """A return goes with the surprise in its own day's variance more than with a neighbour's.

    Its size does so for any asset. Its sign does for shares, and shows it even where a large part
    of the move comes at night.
    """
    logs = np.log(variances)
    means = [logs.shift().rolling(days, min_periods=1).mean() for days in (1, 5, 22)]
    past = pd.concat(means, axis=1).assign(constant=1.0)
    known = past.notna().all(axis=1) & logs.notna()
    if known.sum() < _FEWEST_DAYS or not logs.std() > 1e-6:
        return
    surprise = logs - past @ np.linalg.lstsq(past[known], logs[known])[0]
    # The scale is older than any of the three days that are compared.
    moves = returns / np.exp(logs.shift(3).ewm(span=10).mean() / 2)
    moves = moves.clip(*moves.quantile([0.005, 0.995]))
    links = {
        step: math.hypot(surprise.shift(step).corr(moves), surprise.shift(step).corr(moves.abs()))
        for step in (0, 1, -1)
    }
    step = max(links, key=lambda step: links[step])
    if links[step] - links[0] > _SHIFTED * math.sqrt(2 / known.sum()):
        word, day = ("early", "before") if step > 0 else ("late", "after")
        warn(
            f"realized seems to be dated a day {word}: a return goes with the value of the day "
            f"{day} more than with its own.{' Forecasts would then see the future.' * (step > 0)} "
            f"If so, pass realized.shift({step}).",
            DataWarning,
        )
