"""Carry a moving level over to new returns, and warn where it cannot be trusted."""

import numpy as np
import pandas as pd

from jumpest._core._errors import AccuracyWarning, DataWarning, warn
from jumpest.data._series import format_label
from jumpest.data.scale._level import MovingLevel

# A level has forgotten its first value after this many half-lives.
_HALF_LIVES_TO_FORGET = 4
# Prices are stale if this share of the latest returns, of this many, are exactly zero.
_STALE_SHARE = 1 / 3
_LATEST_RETURNS = 30
# Beyond this many years, a simulated scale may have drifted far.
_MAX_YEARS_AHEAD = 1.0


def row_of_start(new: pd.Series, old: pd.Series, level: MovingLevel) -> int | None:
    """The row of the `old` returns at which the `new` ones start, if they meet or nearly follow."""
    if new.iloc[0] == old.iloc[0] and new.index[0] == old.index[0]:
        return 0
    dates = old.index
    if not isinstance(dates, pd.DatetimeIndex) or not isinstance(new.index, pd.DatetimeIndex):
        return None
    # Zones may differ, and a few hours hardly move the level.
    dates = dates.tz_localize(None)
    first = new.index.tz_localize(None)[0]
    half_life = (dates[-1] - dates[0]) / max(len(dates) - 1, 1) * level.half_life
    if not dates[0] <= first <= dates[-1] + half_life:
        return None
    return int(np.count_nonzero(dates < first))


def warn_of_unknown_start(count: int, level: MovingLevel) -> None:
    """Warn if the last of `count` returns still has a scale that rests on a guessed start."""
    needed = round(_HALF_LIVES_TO_FORGET * level.half_life)
    if count < needed:
        warn(
            f"The moving scale starts at 1, since no dates tie these {count:,} returns to the "
            f"fit's. It needs about {needed:,} returns to find its level, so the volatilities and "
            "forecasts are only rough. Pass earlier returns too, or use append() for returns that "
            "continue the sample.",
            DataWarning,
        )


def warn_of_stale_prices(series: pd.Series) -> None:
    """Warn if zero returns at the end of `series` are pulling its moving level down."""
    latest = series.iloc[-_LATEST_RETURNS:]
    zeros = int((latest == 0).sum())
    if zeros > _STALE_SHARE * _LATEST_RETURNS:
        warn(
            f"{zeros} of the last {len(latest)} returns, up to {format_label(latest.index[-1])}, "
            "are exactly zero. They lower the moving scale, and so every forecast of risk. Leave "
            "out the periods in which the asset did not trade.",
            DataWarning,
        )


def warn_of_drift(years: float) -> None:
    """Warn of a forecast or a simulation so long that the scale's feedback decides it."""
    if years > _MAX_YEARS_AHEAD and not np.isclose(years, _MAX_YEARS_AHEAD):
        warn(
            f"Over {years:.3g} years the moving scale follows the simulated returns, and magnifies "
            "any error in their mean size. The volatility may drift far from the sample's. Beyond "
            "a year, use a fit without scale='moving'.",
            AccuracyWarning,
        )
