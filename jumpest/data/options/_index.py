"""Levels of a volatility index: one, a term structure, or a history."""

import contextlib
import datetime
import numbers
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest.data._series import format_label
from jumpest.data.options._index_names import VIX_DAYS, is_generic_name, named_days
from jumpest.data.options._tenors import (
    DAYS_PER_YEAR,
    as_series_by_tenor,
    may_be_row_numbers,
    parse_numeric_label,
)

# A Series with no dates and more entries than this is a history, and not a term structure.
_MAX_TENORS = 24
# A Series that is named by a smaller number has the name of a column's position.
_MIN_DAYS_IN_NAME = 7
# A level below the minimum is probably a decimal, and one above the maximum is probably a price.
_MIN_LEVEL = 1
_MAX_LEVEL = 1000
# No index covers more days than this.
_MAX_TENOR_DAYS = 10 * DAYS_PER_YEAR
# Indices usually cover these numbers of days. Other integer labels may be row numbers.
_USUAL_TENORS = {1, 7, 9, 14, 21, 28, 30, 45, 60, 61, 90, 91, 92, 93, 120, 150, 180, 182, 183, 184}
_USUAL_TENORS |= {270, 273, 360, 365, 366, 540, 547, 720, 730}
# The longest tenor of a term structure is at least this many times its shortest.
_MIN_TENOR_RATIO = 1.5
_MONTHS_PER_YEAR = 12
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d")
_OTHER_DATE = re.compile(r"\s*\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}\b")


def in_pandas(vix: object) -> object:
    """`vix` as a Series or a frame indexed by date, if it holds dates in any container."""
    vix = as_series_by_tenor(vix)
    if isinstance(vix, Mapping) and len(vix):
        if all(isinstance(column, pd.Series) for column in vix.values()):
            return pd.DataFrame({name: in_pandas(column) for name, column in vix.items()})
        if _holds_dates(pd.Index(list(vix))):
            vix = pd.Series(vix)
    if isinstance(vix, pd.DataFrame) and not _holds_dates(vix.index):
        dated = [name for name, column in vix.items() if _holds_dates(pd.Index(column))]
        if len(dated) == 1:
            vix = vix.set_index(dated[0])
    if isinstance(vix, pd.Series | pd.DataFrame) and _holds_dates(vix.index):
        return vix.set_axis(_as_dates(vix.index))
    return vix


def _is_date_index(labels: pd.Index) -> bool:
    return isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)


def _holds_dates(labels: pd.Index) -> bool:
    if _is_date_index(labels):
        return True
    if labels.dtype.kind != "O" or isinstance(labels, pd.MultiIndex) or labels.isna().all():
        return False
    first = labels.dropna()[0]
    return isinstance(first, datetime.date) or bool(_OTHER_DATE.match(str(first)))


def _as_dates(labels: pd.Index) -> pd.Index:
    if not _is_date_index(labels):
        times = [_as_time(label) for label in labels]
        # The offset from UTC changes in summer, so each label keeps its local time.
        if len({time.tz for time in times}) > 1:
            times = [time.tz_localize(None) for time in times]
        labels = pd.DatetimeIndex(times)
    if labels.hasnans:
        row = labels.isna().argmax()
        raise DataError(f"The history of vix has no date in row {row}. Remove that row.")
    return labels


def _as_time(label: object) -> pd.Timestamp:
    if pd.isna(label) or isinstance(label, datetime.date) or _ISO_DATE.match(str(label)):
        with contextlib.suppress(ValueError):
            return pd.Timestamp(label)
    raise DataError(
        f"The history of vix has the label {label!r}, which is no date such as '2024-01-05'. "
        "Convert its dates with pandas.to_datetime, or read the file with read_prices."
    )


def is_history(vix: object) -> bool:
    """Whether `vix`, as `in_pandas` gives it, holds levels on many dates."""
    if isinstance(vix, pd.Series):
        return _is_date_index(vix.index) or len(vix) > _MAX_TENORS
    return isinstance(vix, pd.DataFrame)


def term_structure(vix: object) -> pd.Series:
    """One day's levels in points, indexed by their tenors in days, in rising order."""
    if not isinstance(vix, Mapping | pd.Series):
        if np.ndim(vix):  # type: ignore[arg-type]
            raise ParameterError(
                "vix must be a level, a dict from days to levels, or a Series or frame by date; "
                f"received {type(vix).__name__}."
            )
        vix = {VIX_DAYS: vix}
    # A row of a history may lack a tenor.
    given = vix.dropna() if isinstance(vix, pd.Series) else vix
    if not len(given):
        raise ParameterError("vix has no level. Pass one in points, such as {30: 15.2}.")
    labels = list(given.keys())
    if may_be_row_numbers(given) and not _could_be_tenors(labels):
        raise ParameterError(
            f"vix has no dates, and its labels, {labels}, look like row numbers. For a history, "
            "index it by date, as in frame.set_index('date'). For today's level, pass "
            "vix.iloc[-1]. For tenors in days, pass a dict."
        )
    tenors = _tenors_in_days(labels)
    levels = [as_number("vix", level, POSITIVE) for _, level in given.items()]
    by_days = pd.Series(levels, tenors).sort_index()
    if by_days.min() < _MIN_LEVEL or by_days.max() > _MAX_LEVEL:
        invalid = by_days.min() if by_days.min() < _MIN_LEVEL else by_days.max()
        raise ParameterError(f"vix is in points, such as 15.2; received {invalid:g}.")
    return by_days


def _could_be_tenors(labels: Sequence[float]) -> bool:
    """Whether integer labels are plausible as days, rather than as row numbers."""
    days = np.sort(labels)
    if days[0] < 1 or days[-1] > _MAX_TENOR_DAYS or (np.diff(days) == 1).any():
        return False
    if set(labels) <= _USUAL_TENORS:
        return True
    # Every fifth row, or every twentieth, has even steps.
    evenly_spaced = len(days) > 2 and not np.ptp(np.diff(days))
    return bool(days[-1] >= _MIN_TENOR_RATIO * days[0]) and not evenly_spaced


def _tenors_in_days(labels: Sequence[object]) -> list[float]:
    """The days that each label stands for."""
    tenors = []
    unitless = []
    for label in labels:
        days = parse_numeric_label(label)
        # NumPy counts its spans of time among the whole numbers.
        if isinstance(days, numbers.Real) and not isinstance(days, np.timedelta64):
            unitless.append(float(days))
        else:
            days = named_days(label)
        if days is None or not 1 <= float(days) <= _MAX_TENOR_DAYS:
            raise ParameterError(
                "The tenors of vix are calendar days, such as 30, 93 and 184, or names such as "
                f"VIX3M and 3M; received {label!r}."
            )
        tenors.append(float(days))
    if len(set(tenors)) < len(tenors):
        raise ParameterError(f"vix has one tenor twice, among {labels}. Keep one level for each.")
    if (
        len(unitless) > 1
        and max(unitless) <= _MONTHS_PER_YEAR
        and not set(unitless) <= _USUAL_TENORS
    ):
        warn(
            f"The tenors of vix, {labels}, look like months or years, and were taken for days. "
            "Give days, or state the unit, as in '3M' and '2D'.",
            DataWarning,
        )
    return tenors


def _days_of_series(name: object) -> float:
    """The tenor in days of a history, as its name implies it."""
    number = parse_numeric_label(name)
    if isinstance(number, numbers.Real):
        return float(number) if float(number) >= _MIN_DAYS_IN_NAME else VIX_DAYS
    if (days := named_days(name)) is not None:
        return days
    if not is_generic_name(name):
        warn(
            f"The history of vix is named {name!r}, which is no known index, and was taken to "
            "cover 30 days. Name it by the days that it covers, as in vix.rename('30D').",
            DataWarning,
        )
    return VIX_DAYS


def history(vix: pd.Series | pd.DataFrame, dates: pd.Index) -> tuple[pd.DataFrame, list[str]]:
    """The levels on those of the returns' `dates` that have any, with notes on what was left out.

    The frame has a column for each tenor, and the positions in `dates` as its index.
    """
    frame = _checked_frame(vix)
    return_dates, level_dates = _at_common_resolution(dates, frame.index)
    frame = frame.set_axis(level_dates)
    # Of several levels in one period, or several returns in one day, the last is used.
    frame = frame[~level_dates.duplicated(keep="last")]
    positions = pd.Series(np.arange(len(return_dates)), return_dates)[
        ~return_dates.duplicated(keep="last")
    ]
    if return_dates.has_duplicates and _ends_early(dates):
        positions = positions.iloc[:-1]
    shared = frame.index.intersection(positions.index).sort_values()
    if shared.empty:
        raise DataError(
            f"The history of vix, from {format_label(frame.index[0])} to "
            f"{format_label(frame.index[-1])}, has no date of the returns, which run from "
            f"{format_label(dates[0])} to {format_label(dates[-1])}. Bring the fit up to date with "
            f"result.append(new_returns)."
        )
    outside = {"after the last return": frame.index > return_dates[-1]}
    outside["before the first"] = frame.index < return_dates[0]
    counts = {reason: int(rows.sum()) for reason, rows in outside.items()}
    counts["on days with no return"] = len(frame) - len(shared) - sum(counts.values())
    unused = ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
    kept = frame.loc[shared].set_axis(positions[shared].to_numpy()).dropna(axis=1, how="all")
    _check_levels(kept.set_axis(shared))
    if not unused:
        return kept, []
    return kept, [f"Dates of the index that were not used: {unused}."]


def _checked_frame(vix: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """The history as a sorted frame of floats, with tenors in days as its columns."""
    # A single column may have any name, as a Series may. A number there always means days.
    has_one_column = isinstance(vix, pd.DataFrame) and vix.shape[1] == 1
    if has_one_column and not isinstance(parse_numeric_label(vix.columns[0]), numbers.Real):
        vix = vix.iloc[:, 0]
    if isinstance(vix, pd.Series):
        vix = vix.to_frame(_days_of_series(vix.name))
    tenors = _tenors_in_days(list(vix.columns))
    try:
        frame = vix.astype(float).set_axis(tenors, axis=1).sort_index(axis=1)
    except (TypeError, ValueError) as error:
        raise DataError(f"The history of vix must hold numbers: {error}.") from None
    frame = frame.dropna(how="all").sort_index()
    if frame.empty:
        raise DataError("The history of vix has no level.")
    if frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()][0]
        raise DataError(
            f"The history of vix has {format_label(repeated)} twice. Keep one row for each date."
        )
    return frame


def _check_levels(frame: pd.DataFrame) -> None:
    """Refuse levels that cannot be in points."""
    invalid = frame.stack().loc[lambda levels: (levels < _MIN_LEVEL) | (levels > _MAX_LEVEL)]
    if len(invalid):
        date, tenor = invalid.index[0]
        raise DataError(
            f"vix is in points, such as 15.2, but its {tenor:g}-day level on "
            f"{format_label(date)} is {invalid.iloc[0]:g}. Multiply decimals by 100, and make a "
            "missing level NaN."
        )


def _at_common_resolution(
    return_dates: pd.Index, level_dates: pd.Index
) -> tuple[pd.Index, pd.Index]:
    """Both indexes in the coarser of their units: periods, days or times."""
    returns_are_dated = _is_date_index(return_dates)
    if returns_are_dated != _is_date_index(level_dates):
        if returns_are_dated:
            problem = "The returns have dates, and the history of vix has none."
        else:
            problem = "The history of vix has dates, and the returns have none."
        raise DataError(f"{problem} Give both a DatetimeIndex.")
    if not returns_are_dated:
        return return_dates, level_dates
    if isinstance(level_dates, pd.PeriodIndex):
        level_dates = level_dates.end_time.normalize()
    if isinstance(return_dates, pd.PeriodIndex):
        return return_dates, level_dates.tz_localize(None).to_period(return_dates.freq)
    if not all(index.normalize().has_duplicates for index in (return_dates, level_dates)):
        return return_dates.tz_localize(None).normalize(), level_dates.tz_localize(None).normalize()
    if return_dates.tz is not None and level_dates.tz is not None:
        return return_dates, level_dates.tz_convert(return_dates.tz)
    return return_dates.tz_localize(None), level_dates.tz_localize(None)


def _ends_early(times: pd.Index) -> bool:
    """Whether intraday returns stop before the hour at which their days usually close."""
    closes = pd.Series(times - times.normalize()).groupby(times.normalize()).last()
    return bool(closes.iloc[-1] < closes.median())
