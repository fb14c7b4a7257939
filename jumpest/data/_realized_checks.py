"""Mistakes in realised variances that show when they are set beside their returns."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._series import place

# Realised variance misses the night, so it is a part of the squared return, and about this one.
_USUAL_RATIO, _LEAST_RATIO, _MOST_RATIO = 0.7, 0.02, 6.0
# Earlier returns count as so many typical ones, where the new ones are too few to judge by.
_EARLIER = 3
_BLOCK, _FEWEST_BLOCKS = 10, 12
# A neighbouring day must go with the returns better by so many standard errors.
_SHIFTED, _FEWEST_DAYS = 2.0, 100
# A value is a freak at so many times both its day's squared return and the median of its month.
_FREAK, _MONTH = 200.0, 21
# Units change if the ratio to the squared returns differs by this factor between two stretches.
_STRETCH, _OTHER_UNITS = 60, 100.0
# A stretch whose returns are this share of the usual size has too few trades to judge by.
_STALE = 0.1
_MOST_REPEATS, _FEWEST_REPEATS = 0.1, 3
# The rank correlation with the returns' sizes is about 0.4. So many days tell this from that.
_LEAST_LINK, _LINK_DAYS = 0.06, 250


def in_percent_squared(values: pd.Series, returns: pd.Series, earlier: pd.Series | None) -> bool:
    """Whether they are nearer to that unit than to decimals."""
    usual = values.notna() & ~_freaks(values, returns)
    return _ratio(values[usual], returns[usual], earlier) > 100 * _USUAL_RATIO


def check_measures(
    frame: pd.DataFrame, returns: pd.Series, periods: float, earlier: pd.Series | None
) -> None:
    """Refuse wrong units, and warn of values or dates that look wrong."""
    values, freaks = frame["rv"], _freaks(frame["rv"], returns)
    usual = values.notna() & ~freaks
    _check_one_unit(values[usual], returns[usual])
    _check_units(values[usual], returns[usual], periods, earlier)
    gap = (frame.get("bv", values) / values).median()
    if gap <= 0.2 or gap >= 2:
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
        usual.sum() >= _LINK_DAYS and (link := values.corr(returns.abs(), "spearman")) < _LEAST_LINK
    ):
        warn(
            "realized hardly rises with the size of the returns: their rank correlation is "
            f"{link:.2f}. Check that it is of the same asset and the same dates.",
            DataWarning,
        )
    else:
        _check_timing(values, returns)


def _freaks(values: pd.Series, returns: pd.Series) -> pd.Series:
    level = values.rolling(_MONTH, min_periods=_MONTH // 4, center=True).median()
    return values > _FREAK * np.maximum(level, returns**2)


def _check_one_unit(values: pd.Series, returns: pd.Series) -> None:
    """Two sources may have been spliced."""
    if len(values) < 2 * _STRETCH:
        return
    # Means of sizes, unlike those of squares, do not rest on one large move at night.
    sizes, roots = (own.rolling(_STRETCH).mean() for own in (returns.abs(), np.sqrt(values)))
    ratios = (roots / sizes.where(sizes > _STALE * sizes.median())) ** 2
    if ratios.max() > _OTHER_UNITS * ratios.min():
        raise DataError(
            f"Beside the squared returns, realized is {ratios.max() / ratios.min():,.0f} times as "
            f"large in the days up to {place(ratios.idxmax())} as in those up to "
            f"{place(ratios.idxmin())}. Give it in one unit throughout, and for the same asset."
        )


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
