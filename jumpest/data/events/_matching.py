"""Match what comes with each event, such as its type or its mark, to the event times by label."""

from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Ints
from jumpest.data._calendar import timestamps


def align_to_events(times: object, labels: pd.Index, values: Any, what: str) -> Any:
    """`values`, with a row for each event, in the order of the events.

    A Series is matched to a Series of `times` by their labels. It may also be indexed by the times
    themselves, which are `labels`. Anything else has no labels, and keeps its order.
    """
    if not isinstance(values, pd.Series):
        return values
    if not isinstance(times, pd.Series | pd.DataFrame):
        rows = _rows_at_times(values.index, labels, what)
        return values if rows is None else values.iloc[rows]
    if values.index.equals(times.index):
        return values
    if values.index.is_unique and times.index.isin(values.index).all():
        return values.reindex(times.index)
    if (rows := _rows_at_times(values.index, labels, what)) is not None:
        return values.iloc[rows]
    if len(values) == len(times) and values.index.equals(pd.RangeIndex(len(values))):
        warn(
            f"The times have labels, such as {_first_unmatched(times.index, values.index)!r}, and "
            f"the {what} only row numbers, so the two are matched by position. If they are in the "
            f"same order, say so by passing the {what} with .to_numpy().",
            DataWarning,
        )
        return values
    raise _mismatch_error(times.index, values.index, what)


def check_same_order(times: object, types: object, marks: object) -> None:
    """Refuse types and marks whose labels disagree in order, if the times have no labels."""
    if isinstance(times, pd.Series | pd.DataFrame):
        return
    if not isinstance(types, pd.Series) or not isinstance(marks, pd.Series):
        return
    if not types.index.equals(marks.index) and _same_labels(types.index, marks.index):
        raise DataError(
            "types and marks have their labels in different orders, and the times have no labels "
            "to match them by. Take all three from one frame, sorted by time."
        )


def _same_labels(first: pd.Index, second: pd.Index) -> bool:
    return len(first) == len(second) and bool(first.isin(second).all() and second.isin(first).all())


def _rows_at_times(index: pd.Index, labels: pd.Index, what: str) -> Ints | None:
    """The row of each event in an `index` that holds the event times. None for any other index."""
    index = timestamps(index)
    dated = isinstance(index, pd.DatetimeIndex) and isinstance(labels, pd.DatetimeIndex)
    numeric = index.dtype.kind == "f" and labels.dtype.kind in "fi"
    # Whole numbers are times only if they are the very same, since they may be row numbers.
    same_integers = index.dtype.kind == labels.dtype.kind == "i" and _same_labels(index, labels)
    if not (dated or numeric or same_integers):
        return None
    if dated and (index.tz is None) != (labels.tz is None):
        index = index.tz_localize(None)
        labels = labels.tz_localize(None)
    elif dated and labels.tz is not None:
        index = index.tz_convert(labels.tz)
    if len(index) == len(labels):
        # Tied events keep the order in which they were given.
        index_order = index.argsort(kind="stable")
        event_order = labels.argsort(kind="stable")
        if (index[index_order] == labels[event_order]).all():
            return index_order[event_order.argsort()]
    if index.is_unique and labels.isin(index).all():
        return index.get_indexer(labels)
    if len(index) == len(labels) and not index.is_monotonic_increasing:
        raise _mismatch_error(labels, index, what)
    return None


def _first_unmatched(wanted: pd.Index, available: pd.Index) -> object:
    """The first of the `wanted` labels that is not among those `available`."""
    return wanted[[int(np.argmin(wanted.isin(available)))]].tolist()[0]


def _mismatch_error(wanted: pd.Index, available: pd.Index, what: str) -> DataError:
    if wanted.isin(available).all():
        cause = f"their labels repeat, such as {available[available.duplicated()].tolist()[0]!r}"
    else:
        cause = f"they have no row with the label {_first_unmatched(wanted, available)!r}"
    return DataError(
        f"The {what} cannot be matched to the times, since {cause}. Take both from one frame, "
        f"sorted by time. If they are already in the same order, pass the {what} with .to_numpy()."
    )
