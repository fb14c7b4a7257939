"""Put realised variances on the dates of the returns that they go with."""

from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._calendar import timestamps
from jumpest.data._series import as_series, from_polars, place
from jumpest.data.returns._realized_checks import check_measures, usual_days
from jumpest.data.returns._realized_units import USUAL_RATIO, in_percent_squared

# With so many dated values for each return, they are of shorter periods.
_TOO_MANY = 1.8
_FEWEST_RETURNS = 5


def checked_realized(
    given: Any,
    returns: pd.Series,
    periods_per_year: float,
    percent: bool | None,
    level: float | None = None,
) -> pd.DataFrame:
    """The column `rv`, and any `bv`, as decimals on the dates of `returns`. NaN is a missing day.

    For new days of a model that has measures, `level` is a typical one, to judge their units by.
    """
    frame = _columns(given)
    if not isinstance(from_polars(given), pd.Series | pd.DataFrame):
        # The labels of undated returns are their places before any NaN was left out.
        whole = pd.api.types.is_integer_dtype(returns.index) and returns.index[-1] == len(frame) - 1
        if len(frame) == len(returns):
            frame.index = returns.index
        elif not whole:
            raise DataError(
                f"realized has {len(frame):,} values for {len(returns):,} returns, and no dates to "
                "match them by. Pass both as Series."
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
    if frame["rv"].notna().any():
        # The returns' own unit is a natural one for their variance.
        if percent and in_percent_squared(*usual_days(frame["rv"], returns), level):
            frame = frame / 100**2
        check_measures(frame, returns, periods_per_year, level)
    elif level is None:
        raise DataError(
            f"realized has no value on the dates of the returns, {place(returns.index[0])} to "
            f"{place(returns.index[-1])}."
        )
    return frame


def typical_level(values: pd.Series, returns: pd.Series, last: int | None = None) -> float:
    """The geometric mean of the `last` known `values`, or what the returns suggest without any."""
    known = values.dropna().iloc[-(last or 0) :]
    return float(np.exp(np.log(known).mean()) if len(known) else USUAL_RATIO * (returns**2).mean())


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
    both = [timestamps(frame.index), timestamps(dates)]
    if len({isinstance(index, pd.DatetimeIndex) for index in both}) > 1:
        raise DataError(
            "Only one of realized and the returns has dates. Give both a DatetimeIndex."
        )
    if isinstance(both[0], pd.DatetimeIndex):
        days = [index.tz_localize(None).normalize() for index in both]
        if days[0].has_duplicates and not days[1].has_duplicates:
            raise DataError("realized has several values on a day. Use realized_measures(prices).")
        both = both if days[1].has_duplicates else days
        within = frame["rv"][(both[0] >= both[1][0]) & (both[0] <= both[1][-1])].count()
        if len(dates) >= _FEWEST_RETURNS and within > _TOO_MANY * len(dates):
            raise DataError(
                f"realized has {within:,} values in the span of {len(dates):,} returns. Sum it "
                "over each return's period, as realized.resample('W-FRI').sum() does for weeks."
            )
    return frame.set_axis(both[0]).reindex(both[1]).set_axis(dates)
