"""Levels of a volatility index: one, a term structure, or a history."""

import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import DataError, ParameterError
from jumpest.data._series import place

VIX_DAYS, DAYS_PER_YEAR = 30.0, 365
# Cboe's indices, and the days that each covers.
_CBOE = {"vix9d": 9.0, "vxst": 9.0, "vix": VIX_DAYS, "vix3m": 93.0, "vxv": 93.0}
_CBOE |= {"vix6m": 184.0, "vxmt": 184.0, "vix1y": 366.0}
# A Series with no dates and more entries than this is a history, and not a term structure.
_MOST_TENORS = 24
# A Series that is named by a smaller number has the name of a column's position.
_SHORTEST_NAMED = 7
# An index above this many points is likelier a price.
_HIGHEST_LEVEL = 1000


def is_history(vix: Any) -> bool:
    """Whether `vix` holds levels on many dates."""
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
    levels = [as_number("vix", level, POSITIVE) for _, level in given.items()]
    found = pd.Series(levels, _tenors(list(given.keys()))).sort_index()
    if found.min() < 1 or found.max() > _HIGHEST_LEVEL:
        odd = found.min() if found.min() < 1 else found.max()
        raise ParameterError(f"vix is in points, such as 15.2; received {odd:g}.")
    return found


def _cboe_days(label: Any) -> float | None:
    return _CBOE.get(re.sub(r"[\W_]", "", str(label).lower()))


def _tenors(labels: list[Any]) -> list[float]:
    found = []
    for label in labels:
        if isinstance(label, pd.Timedelta):
            label = label / pd.Timedelta(days=1)
        elif isinstance(label, str):
            label = float(label) if label.isdecimal() else _cboe_days(label) or label
        if not isinstance(label, numbers.Real) or not 1 <= float(label) < np.inf:
            raise ParameterError(
                "The tenors of vix are calendar days, such as 30, 93 and 184, or Cboe's names, "
                f"such as VIX3M; received {label!r}."
            )
        found.append(float(label))
    if len(set(found)) < len(found):
        raise ParameterError(f"vix has one tenor twice, among {labels}.")
    return found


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
    if isinstance(vix, pd.Series):
        name: Any = vix.name
        numbered = isinstance(name, numbers.Real) and float(name) >= _SHORTEST_NAMED
        vix = vix.to_frame(name if numbered else _cboe_days(name) or VIX_DAYS)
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
