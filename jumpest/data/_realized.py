"""Check realised variances against the returns that they go with."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._series import as_series, from_polars, place

# Realised variance misses the night, so it is a part of the squared return, and about this one.
_USUAL_RATIO, _LEAST_RATIO, _MOST_RATIO = 0.7, 0.02, 6.0
# Earlier returns count as so many typical ones, where the new ones are too few to judge by.
_EARLIER = 3
_BLOCK, _FEWEST_BLOCKS = 10, 12
# A neighbouring day must go with the returns better by so many standard errors.
_SHIFTED, _FEWEST_DAYS = 2.0, 100


def checked_realized(
    given: Any,
    returns: pd.Series,
    periods_per_year: float,
    percent: bool | None,
    earlier: pd.Series | None = None,
) -> pd.DataFrame:
    """The column `rv`, and any `bv`, as decimals on the dates of `returns`. NaN is a missing day.

    `earlier` returns help to judge the units of a few new days.
    """
    frame = _columns(given)
    if len(frame) == len(returns) and not isinstance(from_polars(given), pd.Series | pd.DataFrame):
        frame.index = returns.index
    elif not isinstance(from_polars(given), pd.Series | pd.DataFrame):
        raise DataError(
            f"realized has {len(frame):,} values for {len(returns):,} returns, and no dates to "
            "match them by. Pass a Series."
        )
    frame = _aligned(frame, returns.index)
    if (bad := (frame < 0) | np.isinf(frame)).any(axis=None):
        row = bad.any(axis=1).idxmax()
        raise DataError(
            f"realized is {frame.loc[row].min():g} at {place(row)}. It must be a variance, and not "
            "its log. Make a missing day NaN."
        )
    if zeros := int((frame == 0).any(axis=1).sum()):
        warn(f"realized is 0 on {zeros:,} days, which count as missing.", DataWarning)
    frame = frame.where(frame > 0)
    known = frame["rv"].notna()
    if known.any():
        # The returns' own unit is a natural one for their variance.
        if percent and _ratio(frame["rv"][known], returns[known], earlier) > 100 * _USUAL_RATIO:
            frame = frame / 100**2
        _check_units(frame["rv"][known], returns[known], periods_per_year, earlier)
        if (
            "bv" in frame
            and not 0.2 < (gap := (frame["bv"] / frame["rv"]).median()) < 2
            and gap > 0
        ):
            raise DataError(f"bv is typically {gap:.3g} times rv. Give both as daily variances.")
        _check_timing(frame["rv"], returns)
    elif earlier is None:
        raise DataError(
            f"realized has no value on the dates of the returns, {place(returns.index[0])} to "
            f"{place(returns.index[-1])}."
        )
    return frame


def _columns(given: Any) -> pd.DataFrame:
    given = from_polars(given)
    if not isinstance(given, pd.DataFrame) or given.shape[1] == 1:
        return as_series(given, "realised variances").to_frame("rv")
    found = {}
    for kind in "rv", "bv":
        names = [name for name in given if str(name).lower().rstrip("0123456789") == kind]
        if len(names) > 1 or (kind == "rv" and not names):
            raise DataError(
                f"realized needs one column named rv, and may have one named bv; it has "
                f"{list(given)[:8]}."
            )
        if names:
            found[kind] = as_series(given[names[0]], "realised variances")
    return pd.DataFrame(found)


def _aligned(frame: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    """Daily data are matched by their dates, whatever their zones and times of day."""
    both = [
        index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        for index in (frame.index, dates)
    ]
    if len({isinstance(index, pd.DatetimeIndex) for index in both}) > 1:
        raise DataError(
            "Only one of realized and the returns has dates. Give both a DatetimeIndex."
        )
    if isinstance(both[0], pd.DatetimeIndex):
        days = [index.tz_localize(None).normalize() for index in both]
        if days[0].has_duplicates and not days[1].has_duplicates:
            raise DataError("realized has several values on a day. Use realized_measures(prices).")
        both = both if days[1].has_duplicates else days
    return frame.set_axis(both[0]).reindex(both[1]).set_axis(dates)


def _ratio(variances: pd.Series, returns: pd.Series, earlier: pd.Series | None) -> float:
    usual = 0.0 if earlier is None else _EARLIER * float((earlier**2).mean())
    return (variances.sum() + _USUAL_RATIO * usual) / ((returns**2).sum() + usual or math.nan)


def _check_units(
    values: pd.Series, returns: pd.Series, periods: float, earlier: pd.Series | None
) -> None:
    ratio = _ratio(values, returns, earlier)
    if _LEAST_RATIO < ratio < _MOST_RATIO or math.isnan(ratio):
        return
    year = f"{periods:g}"
    readings = {
        "variances in percent squared. Divide them by 10,000": (1, 1e4),
        f"annualised variances. Divide them by {year}": (1, periods),
        f"annualised variances in percent squared. Divide them by 10,000 * {year}": (
            1,
            1e4 * periods,
        ),
        "volatilities. Square them": (2, 1.0),
        "volatilities in percent. Divide them by 100, and square them": (2, 1e4),
        f"annualised volatilities. Square them, and divide by {year}": (2, periods),
        f"annualised volatilities in percent. Square them, and divide by 10,000 * {year}": (
            2,
            1e4 * periods,
        ),
    }
    power = _power(values, returns)
    misses = {
        words: abs(math.log(_ratio(values**own / unit, returns, None) / _USUAL_RATIO))
        for words, (own, unit) in readings.items()
        if power in (None, own)
    }
    likeliest = min(misses, key=lambda words: misses[words])
    guess = f" They look like {likeliest}." * (misses[likeliest] < math.log(_MOST_RATIO))
    raise DataError(
        f"realized is {ratio:.3g} times the squared returns, and must be each period's variance in "
        f"decimals, such as 0.0001 for a volatility of 1%.{guess}"
    )


def _power(values: pd.Series, returns: pd.Series) -> int | None:
    """1 if the squared returns rise as the values do, 2 if as their squares, or None if unclear."""
    blocks = np.arange(len(values)) // _BLOCK
    x, y = (np.log(part.groupby(blocks).mean() + 1e-300) for part in (values, returns**2))
    if len(x) < _FEWEST_BLOCKS or not x.std() > 0 or not x.corr(y) > 0.5:
        return None
    return 1 if x.cov(y) / x.var() < 1.45 else 2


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
