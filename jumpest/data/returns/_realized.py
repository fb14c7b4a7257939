"""Put realised variances on the dates of the returns that they go with."""

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, collected, warn
from jumpest.data._series import as_series, format_label, from_polars
from jumpest.data.returns._matching import RowMatcher
from jumpest.data.returns._realized_checks import check_measures, regular_days
from jumpest.data.returns._realized_units import INTRADAY_VARIANCE_SHARE, in_percent_squared

_MATCHER = RowMatcher(
    argument="realized",
    noun="values",
    remedy_for_days="Use realized_measures(prices).",
    remedy_for_periods=(
        "Sum it over each return's period, as realized.resample('W-FRI').sum() does for weeks."
    ),
)
# Measures within this ratio of each other are the same.
_SAME_MEASURE = 1e-9


def checked_realized(
    given: object,
    returns: pd.Series,
    periods_per_year: float,
    percent: bool | None,
    level: float | None = None,
) -> pd.DataFrame:
    """The column `rv`, and any `bv`, as decimals on the dates of `returns`. NaN is a missing day.

    For new days of a model that has measures, `level` is a typical one, to judge their units by.
    """
    frame = _measure_columns(given)
    if not isinstance(from_polars(given), pd.Series | pd.DataFrame):
        # The labels of undated returns are their places before any NaN was left out.
        labelled_by_row = (
            pd.api.types.is_integer_dtype(returns.index) and returns.index[-1] == len(frame) - 1
        )
        if len(frame) == len(returns):
            frame.index = returns.index
        elif not labelled_by_row:
            raise DataError(
                f"realized has {len(frame):,} values for {len(returns):,} returns, and no dates to "
                "match them by. Pass both as Series."
            )
    rows = _MATCHER.rows(frame.index, returns.index, frame["rv"].notna().to_numpy())
    frame = frame.reset_index(drop=True).reindex(rows).set_axis(returns.index)
    invalid = (frame < 0) | np.isinf(frame)
    if invalid.any(axis=None):
        row = invalid.any(axis=1).idxmax()
        raise DataError(
            f"realized is {frame.loc[row].min():g} at {format_label(row)}. It must be a variance, "
            f"and not its log. Make a missing day NaN."
        )
    if zeros := int((frame == 0).any(axis=1).sum()):
        warn(f"realized is 0 on {zeros:,} days, which count as missing.", DataWarning)
    frame = frame.where(frame > 0)
    if frame["rv"].notna().any():
        # The returns' own unit is a natural one for their variance.
        if percent and in_percent_squared(*regular_days(frame["rv"], returns), level):
            frame = frame / 100**2
        check_measures(frame, returns, periods_per_year, level)
    elif level is None:
        raise DataError(
            f"realized has no value on the dates of the returns, {format_label(returns.index[0])} "
            f"to {format_label(returns.index[-1])}."
        )
    return frame


def revised_measures(
    given: object,
    returns: pd.Series,
    periods_per_year: float,
    percent: bool | None,
    old: pd.DataFrame,
) -> pd.DataFrame:
    """The `old` measures of `returns`, with those that are `given` for the same dates."""
    labels = _measure_columns(given).index
    covered = np.flatnonzero(_MATCHER.rows(labels, returns.index) >= 0)
    if not len(covered):
        return old
    span = slice(covered[0], covered[-1] + 1)
    level = typical_variance(old["rv"].iloc[span], returns)
    with collected() as messages:
        new = checked_realized(given, returns.iloc[span], periods_per_year, percent, level)
    revised = old.copy()
    columns = old.columns.intersection(new.columns)
    revised.loc[old.index[covered], columns] = new.loc[old.index[covered], columns]
    is_same = np.isclose(revised, old, _SAME_MEASURE, 0.0, equal_nan=True)
    for message in () if is_same.all() else messages:
        warn(message, DataWarning)
    return old.where(is_same, revised)


def typical_variance(values: pd.Series, returns: pd.Series, last: int | None = None) -> float:
    """The geometric mean of the `last` known `values`, or what the returns suggest without any."""
    known = values.dropna()
    if last:
        known = known.iloc[-last:]
    if known.empty:
        return float(INTRADAY_VARIANCE_SHARE * (returns**2).mean())
    return float(np.exp(np.log(known).mean()))


def _measure_columns(given: object) -> pd.DataFrame:
    given = from_polars(given)
    if not isinstance(given, pd.DataFrame) or given.shape[1] == 1:
        return as_series(given, "realised variances").to_frame("rv")
    columns = {}
    for kind in "rv", "bv":
        names = [name for name in given if str(name).lower().rstrip("0123456789") == kind]
        if len(names) > 1 or (kind == "rv" and not names):
            raise DataError(
                f"realized needs one column named rv, and may have one named bv; it has "
                f"{list(given)[:8]}."
            )
        if names:
            columns[kind] = as_series(given[names[0]], "realised variances")
    return pd.DataFrame(columns)
