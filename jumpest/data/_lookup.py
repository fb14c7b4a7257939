"""Find the rows of an index that a user names by position or by date."""

import contextlib
import datetime
import numbers

import numpy as np
import pandas as pd

from jumpest._core._errors import ParameterError
from jumpest.data._series import format_label


def row_position(index: pd.Index, given: object, name: str) -> int:
    """The row that a whole number counts to, or the first row at or after a date."""
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        if not -len(index) <= int(given) < len(index):
            raise ParameterError(f"{name}={given} is no position among {len(index):,} returns.")
        return int(given) % len(index)
    row = -1
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated and not isinstance(given, numbers.Number):
        with contextlib.suppress(TypeError, ValueError, KeyError):
            row = rows_between(index, given, None).start
    if not 0 <= row < len(index):
        raise ParameterError(
            f"{name} must be a position, or a date up to {format_label(index[-1])}; received "
            f"{given!r}."
        )
    return row


def rows_between(index: pd.Index, start: object, end: object) -> slice:
    """The rows from one date to another, both included. Either may be None.

    A date with no zone is in the zone of `index`. One with a zone, on an `index` that has none, is
    read by its own clock. Text, a period or a `date` covers the whole of what it names.
    """
    first = 0 if start is None else _slice_bound(index, start, "left")
    stop = len(index) if end is None else _slice_bound(index, end, "right")
    return slice(first, stop)


def _slice_bound(index: pd.Index, given: object, side: str) -> int:
    if isinstance(given, pd.Period):
        given = given.start_time if side == "left" else given.end_time
    if pd.isna(when := pd.Timestamp(given)):
        raise ValueError(f"{given!r} is no date")
    if getattr(index, "tz", None) is not None:
        if when.tz is not None:
            return int((index < when if side == "left" else index <= when).sum())
        # The hour that repeats when clocks go back stands still, which keeps the order.
        index = pd.DatetimeIndex(np.maximum.accumulate(index.tz_localize(None).to_numpy()))
    names_a_period = when.tz is None and (isinstance(given, str) or type(given) is datetime.date)
    return int(
        index.get_slice_bound(str(given) if names_a_period else when.tz_localize(None), side)
    )
