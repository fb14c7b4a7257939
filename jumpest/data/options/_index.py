"""Levels of a volatility index: one, a term structure, or a history."""

import contextlib
import datetime
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest.data._series import place
from jumpest.data.options._index_names import VIX_DAYS, named_days, says_nothing
from jumpest.data.options._tenors import DAYS_PER_YEAR, by_tenor, may_be_row_numbers, plain_number

# A Series with no dates and more entries than this is a history, and not a term structure.
_MOST_TENORS = 24
# A Series that is named by a smaller number has the name of a column's position.
_SHORTEST_NAMED = 7
# An index above this many points is likelier a price.
_HIGHEST_LEVEL = 1000
# No index covers more days.
_LONGEST_TENOR = 10 * DAYS_PER_YEAR
# The days that indices cover. Other whole numbers in a Series may be those of its rows.
_USUAL_TENORS = {1, 7, 9, 14, 21, 28, 30, 45, 60, 61, 90, 91, 92, 93, 120, 150, 180, 182, 183, 184}
_USUAL_TENORS |= {270, 273, 360, 365, 366, 540, 547, 720, 730}
# The longest tenor of a term structure is at least this many times its shortest.
_LEAST_SPAN = 1.5
_MONTHS_PER_YEAR = 12
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d")
_OTHER_DATE = re.compile(r"\s*\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}\b")


def in_pandas(vix: Any) -> Any:
    """`vix` with any dates as the index of a Series or a frame, whatever held them."""
    vix = by_tenor(vix)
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


def _holds_dates(labels: pd.Index) -> bool:
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    if labels.dtype.kind != "O" or isinstance(labels, pd.MultiIndex) or labels.isna().all():
        return False
    first = labels.dropna()[0]
    return isinstance(first, datetime.date) or bool(_OTHER_DATE.match(str(first)))


def _as_dates(labels: pd.Index) -> pd.Index:
    if not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        times = [_as_time(label) for label in labels]
        # Text with an offset has another one in summer. Each time keeps its own clock.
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


def is_history(vix: Any) -> bool:
    """Whether `vix`, as `in_pandas` gives it, holds levels on many dates."""
    if isinstance(vix, pd.Series):
        dated = isinstance(vix.index, pd.DatetimeIndex | pd.PeriodIndex)
        return dated or len(vix) > _MOST_TENORS
    return isinstance(vix, pd.DataFrame)


def term_structure(vix: Any) -> pd.Series:
    """One day's levels in points, by rising days."""
    if not isinstance(vix, Mapping | pd.Series):
        if np.ndim(vix):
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
    tenors = _tenors(labels)
    levels = [as_number("vix", level, POSITIVE) for _, level in given.items()]
    found = pd.Series(levels, tenors).sort_index()
    if found.min() < 1 or found.max() > _HIGHEST_LEVEL:
        odd = found.min() if found.min() < 1 else found.max()
        raise ParameterError(f"vix is in points, such as 15.2; received {odd:g}.")
    return found


def _could_be_tenors(labels: list[int]) -> bool:
    days = np.sort(labels)
    if days[0] < 1 or days[-1] > _LONGEST_TENOR or (np.diff(days) == 1).any():
        return False
    if set(labels) <= _USUAL_TENORS:
        return True
    # Every fifth row, or every twentieth, has even steps.
    even = len(days) > 2 and not np.ptp(np.diff(days))
    return bool(days[-1] >= _LEAST_SPAN * days[0]) and not even


def _tenors(labels: list[Any]) -> list[float]:
    """The days that each label stands for."""
    found = []
    bare = []
    for label in labels:
        days = plain_number(label)
        # NumPy counts its spans of time among the whole numbers.
        if isinstance(days, numbers.Real) and not isinstance(days, np.timedelta64):
            bare.append(float(days))
        else:
            days = named_days(label)
        if days is None or not 1 <= float(days) <= _LONGEST_TENOR:
            raise ParameterError(
                "The tenors of vix are calendar days, such as 30, 93 and 184, or names such as "
                f"VIX3M and 3M; received {label!r}."
            )
        found.append(float(days))
    if len(set(found)) < len(found):
        raise ParameterError(f"vix has one tenor twice, among {labels}. Keep one level for each.")
    if len(bare) > 1 and max(bare) <= _MONTHS_PER_YEAR and not set(bare) <= _USUAL_TENORS:
        warn(
            f"The tenors of vix, {labels}, look like months or years, and were taken for days. "
            "Give days, or state the unit, as in '3M' and '2D'.",
            DataWarning,
        )
    return found


def _days_of_series(name: Any) -> float:
    """The tenor of a history that has only its name to show one."""
    number = plain_number(name)
    if isinstance(number, numbers.Real):
        return float(number) if float(number) >= _SHORTEST_NAMED else VIX_DAYS
    if (days := named_days(name)) is not None:
        return days
    if not says_nothing(name):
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
    ours, theirs = _comparable(dates, frame.index)
    frame = frame.set_axis(theirs)
    # Several levels in a period leave the last, and several returns in a day likewise.
    frame = frame[~theirs.duplicated(keep="last")]
    positions = pd.Series(np.arange(len(ours)), ours)[~ours.duplicated(keep="last")]
    if ours.has_duplicates and _ends_early(dates):
        positions = positions.iloc[:-1]
    shared = frame.index.intersection(positions.index).sort_values()
    if shared.empty:
        raise DataError(
            f"The history of vix, from {place(frame.index[0])} to {place(frame.index[-1])}, has "
            f"no date of the returns, which run from {place(dates[0])} to {place(dates[-1])}. "
            "Bring the fit up to date with result.append(new_returns)."
        )
    outside = {"after the last return": frame.index > ours[-1]}
    outside["before the first"] = frame.index < ours[0]
    counts = {why: int(rows.sum()) for why, rows in outside.items()}
    counts["on days with no return"] = len(frame) - len(shared) - sum(counts.values())
    left = ", ".join(f"{count:,} {why}" for why, count in counts.items() if count)
    kept = frame.loc[shared].set_axis(positions[shared].to_numpy()).dropna(axis=1, how="all")
    _check_levels(kept.set_axis(shared))
    return kept, [f"Dates of the index that were not used: {left}."] * bool(left)


def _checked_frame(vix: pd.Series | pd.DataFrame) -> pd.DataFrame:
    # A lone column is named as freely as a Series is. A number there is always its days.
    lone = isinstance(vix, pd.DataFrame) and vix.shape[1] == 1
    if lone and not isinstance(plain_number(vix.columns[0]), numbers.Real):
        vix = vix.iloc[:, 0]
    if isinstance(vix, pd.Series):
        vix = vix.to_frame(_days_of_series(vix.name))
    tenors = _tenors(list(vix.columns))
    try:
        frame = vix.astype(float).set_axis(tenors, axis=1).sort_index(axis=1)
    except (TypeError, ValueError) as error:
        raise DataError(f"The history of vix must hold numbers: {error}.") from None
    frame = frame.dropna(how="all").sort_index()
    if frame.empty:
        raise DataError("The history of vix has no level.")
    if frame.index.has_duplicates:
        twice = frame.index[frame.index.duplicated()][0]
        raise DataError(f"The history of vix has {place(twice)} twice. Keep one row for each date.")
    return frame


def _check_levels(frame: pd.DataFrame) -> None:
    odd = frame.stack().loc[lambda levels: (levels < 1) | (levels > _HIGHEST_LEVEL)]
    if len(odd):
        raise DataError(
            f"vix is in points, such as 15.2, but its {odd.index[0][1]:g}-day level on "
            f"{place(odd.index[0][0])} is {odd.iloc[0]:g}. Multiply decimals by 100, and make a "
            "missing level NaN."
        )


def _comparable(ours: pd.Index, theirs: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Both indexes in the coarser of their units: periods, days or times."""
    dated = [isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) for index in (ours, theirs)]
    if dated[0] != dated[1]:
        raise DataError(
            f"{'The returns have' if dated[0] else 'The history of vix has'} dates, and the "
            f"{'history of vix has' if dated[0] else 'returns have'} none. Give both a "
            "DatetimeIndex."
        )
    if not dated[0]:
        return ours, theirs
    if isinstance(theirs, pd.PeriodIndex):
        theirs = theirs.end_time.normalize()
    if isinstance(ours, pd.PeriodIndex):
        return ours, theirs.tz_localize(None).to_period(ours.freq)
    if not all(index.normalize().has_duplicates for index in (ours, theirs)):
        return ours.tz_localize(None).normalize(), theirs.tz_localize(None).normalize()
    if ours.tz is not None and theirs.tz is not None:
        return ours, theirs.tz_convert(ours.tz)
    return ours.tz_localize(None), theirs.tz_localize(None)


def _ends_early(times: pd.Index) -> bool:
    """Whether intraday returns stop before the hour at which their days usually close."""
    closes = pd.Series(times - times.normalize()).groupby(times.normalize()).last()
    return bool(closes.iloc[-1] < closes.median())
