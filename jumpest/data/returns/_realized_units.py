"""The unit of realised variances, as their returns and any earlier values show it."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._series import place

# Realised variance misses the night, so it is a part of the squared return, and about this one.
USUAL_RATIO = 0.7
_LEAST_RATIO = 0.02
_MOST_RATIO = 6.0
# Fewer squared returns are too noisy to judge by, so earlier measures serve, if there are any.
_FEWEST_DAYS = 20
# Over what was expected of them, such values are doubted outside one range, and refused outside
# the other. A real day passes 10 about once in ten years, and the nearest wrong units give 100.
_DOUBTED = 1 / 50, 10.0
_REFUSED = 1 / 500, 50.0
# A unit fits such values if it brings them within this factor of what was expected.
_FARTHEST_GUESS = 20.0
_BLOCK = 10
_FEWEST_BLOCKS = 12
# Units change if the ratio to the squared returns differs by this factor between two stretches.
_STRETCH = 60
_OTHER_UNITS = 100.0
# A stretch whose returns are this share of the usual size has too few trades to judge by.
_STALE = 0.1
_RULE = "must be each period's variance in decimals, such as 0.0001 for a volatility of 1%."


def in_percent_squared(values: pd.Series, returns: pd.Series, level: float | None) -> bool:
    """Whether they are nearer to that unit than to decimals."""
    return _over_expected(values, returns, level) > 100


def check_units(values: pd.Series, returns: pd.Series, periods: float, level: float | None) -> None:
    """Refuse `values` that are no daily variances. `level` is that of any earlier ones."""
    _check_one_unit(values, returns)
    factor = _over_expected(values, returns, level)
    if math.isnan(factor):
        return
    if level is None or len(values) >= _FEWEST_DAYS:
        if not _LEAST_RATIO < (ratio := factor * USUAL_RATIO) < _MOST_RATIO:
            raise DataError(
                f"realized is {ratio:.3g} times the squared returns, and {_RULE}"
                + _likely_units(values, returns, periods, level)
            )
    elif not _DOUBTED[0] < factor < _DOUBTED[1]:
        message = (
            f"From {place(values.index[0])} on, realized is {factor:.3g} times what the earlier "
            f"values and the new returns suggest. It {_RULE}"
        ) + _likely_units(values, returns, periods, level)
        if not _REFUSED[0] < factor < _REFUSED[1]:
            raise DataError(f"{message} If a bad price is the cause, make the day NaN.")
        warn(f"{message} If the values are right, nothing need be done.", DataWarning)


def _over_expected(values: pd.Series, returns: pd.Series, level: float | None) -> float:
    """The mean of `values` over the one expected. NaN if nothing is known."""
    expected = USUAL_RATIO * (returns**2).mean()
    if level is not None and len(values) < _FEWEST_DAYS:
        # A large return explains a large measure, but a small one says little.
        expected = max(level, min(expected, values.mean()))
    return values.mean() / (expected or math.nan)


def _likely_units(
    values: pd.Series, returns: pd.Series, periods: float, level: float | None
) -> str:
    """Each unit that fits, with its remedy. A few days may fit several."""
    year = f"{periods:g}"
    # The power that makes a variance of each, and what that is then divided by.
    units = {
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
        words: abs(math.log(_over_expected(values**own / divisor, returns, level)))
        for words, (own, divisor) in units.items()
        if power in (None, own)
    }
    limit = _MOST_RATIO if len(values) >= _FEWEST_DAYS else _FARTHEST_GUESS
    likely = [
        words for words in sorted(misses, key=misses.__getitem__) if misses[words] < math.log(limit)
    ]
    if len(likely) > 1:
        listed = " ".join(
            f"({at}) {words[0].upper()}{words[1:]}." for at, words in enumerate(likely, 1)
        )
        return f" Several units fit, so see which their source gives. {listed}"
    return "".join(f" They look like {words}." for words in likely)


def _power(values: pd.Series, returns: pd.Series) -> int | None:
    """1 if the squared returns rise as the values do, 2 if as their squares, or None if unclear."""
    blocks = np.arange(len(values)) // _BLOCK
    x, y = (np.log(part.groupby(blocks).mean() + 1e-300) for part in (values, returns**2))
    if len(x) < _FEWEST_BLOCKS or not x.std() > 0 or not x.corr(y) > 0.5:
        return None
    return 1 if x.cov(y) / x.var() < 1.45 else 2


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
