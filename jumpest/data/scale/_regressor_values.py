"""Turn what users give as `implied` and `covariates` into series on the returns' wall clock."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._calendar import bar_in_days
from jumpest.data._covariates import checked_covariates, covariate_frame
from jumpest.data._series import as_series, format_label, from_polars, trim_missing
from jumpest.data.scale._periods import DAY, TradingCalendar, is_labelled_by_start, labels_of
from jumpest.data.scale._regressors import IMPLIED, Regressor

# The name of a covariate that was given with none.
UNNAMED = "x"
# Values this many days apart, or more, are closes.
_MIN_DAILY_GAP = 0.9
_MIN_MONTHLY_GAP = 27


def read_values(implied: Any, covariates: Any, labels: pd.Index) -> dict[str, pd.Series]:
    """By name, the values of each regressor, for returns with these `labels`."""
    values = {} if implied is None else {IMPLIED: _index_levels(implied, labels)}
    columns = {} if covariates is None else _columns(covariates, labels)
    for name, column in columns.items():
        if name == IMPLIED:
            raise DataError(
                "No covariate may be named 'implied'. Pass it as implied=, or rename it."
            )
        if column.isna().all():
            raise DataError(f"The covariate {name!r} has no values. Leave it out.")
        # Each covariate may cover its own span.
        column = trim_missing(column).rename(name)
        if isinstance(column.index, pd.PeriodIndex):
            column = column.set_axis(labels_of(column.index))
        values[name] = checked_covariates(column)[name]
    return values


def _index_levels(given: Any, labels: pd.Index) -> pd.Series:
    """The positive levels of a volatility index. A NaN is left out."""
    levels = as_series(labelled(given, labels, "implied"), "levels of implied").dropna()
    if levels.empty:
        raise DataError("implied has no values. Check the dates that were selected.")
    if (is_invalid := ~((levels > 0) & (levels < np.inf))).any():
        label = is_invalid.idxmax()
        raise DataError(
            f"implied is {levels[label]:g} at {format_label(label)}. It must be the level of a "
            "volatility index, and not its change or its log. Make a missing day NaN."
        )
    return levels


def _columns(given: Any, labels: pd.Index) -> dict[str, pd.Series]:
    if not isinstance(given, Mapping):
        frame = covariate_frame(labelled(given, labels, "covariates"))
        return {str(name): column for name, column in frame.items()}
    columns = {}
    for name, values in given.items():
        frame = pd.DataFrame(labelled(values, labels, f"The covariate {name!r}"))
        if not isinstance(name, str) or frame.shape[1] != 1:
            raise DataError(
                "A dict of covariates must map each name to one series. For values by date, pass "
                "pandas.Series(values)."
            )
        columns[name] = frame.iloc[:, 0]
    return columns


def labelled(given: Any, labels: pd.Index, what: str) -> pd.Series | pd.DataFrame:
    """`given` with labels. Plain values take those of the returns, if there is one for each."""
    data = from_polars(given)
    if isinstance(given, pd.Series) or isinstance(data, pd.DataFrame):
        return data
    values = np.atleast_1d(np.asarray(data, dtype=object if isinstance(data, list) else None))
    # The labels of undated returns are their places before any NaN was left out.
    if labels.dtype.kind in "iu" and len(values) == labels[-1] + 1:
        labels = pd.RangeIndex(len(values))
    if values.ndim > 2 or len(values) != len(labels):
        raise DataError(
            f"{what} must be a Series or a frame with the dates of its values, or an array with a "
            f"row for each of the {len(labels):,} returns; received {type(given).__name__}."
        )
    if values.ndim == 1:
        return pd.Series(values, labels).infer_objects()
    names = [f"{UNNAMED}{k + 1}" for k in range(values.shape[1])]
    return pd.DataFrame(values, labels, names).infer_objects()


def new_regressor(
    name: str, values: pd.Series, labels: pd.Index, calendar: TradingCalendar
) -> Regressor:
    """The regressor with these `values`, for returns with these `labels`."""
    stamps = values.index
    is_daily = isinstance(stamps, pd.DatetimeIndex | pd.PeriodIndex) and (
        bar_in_days(stamps) > _MIN_DAILY_GAP or len(stamps) == 1
    )
    regressor = Regressor(name, values, calendar, is_daily)
    is_monthly = bar_in_days(stamps) >= _MIN_MONTHLY_GAP
    if is_monthly and is_labelled_by_start(stamps) and calendar.bar < _MIN_MONTHLY_GAP * DAY:
        warn(
            f"{regressor.title} is labelled by the first days of months, and each value is used "
            "from that day on. If it describes the month that follows, as FRED's do, the fit looks "
            "ahead. Label each value with the day by which it was known, or use .to_period('M').",
            DataWarning,
        )
    return Regressor(name, on_clock_of(regressor, values, labels), calendar, is_daily)


def on_clock_of(regressor: Regressor, values: pd.Series, labels: pd.Index) -> pd.Series:
    """Some `values` of the `regressor`, on the wall clock of returns with these `labels`."""
    stamps = values.index
    if isinstance(stamps, pd.DatetimeIndex | pd.PeriodIndex) != regressor.calendar.is_dated:
        raise DataError(
            f"Only one of {regressor.option} and the returns has dates. Give both a DatetimeIndex."
        )
    if isinstance(stamps, pd.DatetimeIndex) and regressor.is_daily:
        stamps = _dates_of(stamps)
    elif isinstance(stamps, pd.DatetimeIndex) and regressor.calendar.is_intraday:
        stamps = in_zone_of_returns(stamps, labels, regressor.title)
    moved = values.set_axis(labels_of(stamps)).sort_index(kind="stable")
    return moved[~moved.index.duplicated(keep="last")].rename(None).rename_axis(None)


def _dates_of(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The dates of daily `stamps`. Midnight in UTC is the day before in a western zone."""
    if stamps.tz is not None:
        in_utc = stamps.tz_convert("UTC")
        stamps = in_utc if (in_utc == in_utc.normalize()).all() else stamps
    return stamps.tz_localize(None).normalize()


def in_zone_of_returns(stamps: pd.DatetimeIndex, labels: pd.Index, what: str) -> pd.DatetimeIndex:
    """Time stamps in the zone of intraday returns with these `labels`."""
    if stamps.tz is None:
        return stamps
    if (zone := getattr(labels, "tz", None)) is None:
        raise DataError(
            f"{what}: the time stamps have a zone, and the returns have none. Give the returns "
            "their own, with .tz_localize()."
        )
    return stamps.tz_convert(zone)
