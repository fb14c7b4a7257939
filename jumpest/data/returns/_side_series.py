"""The realised measures and the ranges that go with new returns, for a model that has such."""

import numpy as np
import pandas as pd

from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest.data._series import from_polars
from jumpest.data.returns._bars import checked_ranges
from jumpest.data.returns._realized import checked_realized


def refuse_unused(option: str, given: object, old: object) -> None:
    """Refuse what was `given` for an `option` if the model has no such `old` series."""
    if old is None and given is not None:
        raise ParameterError(
            f"This model was built without {option}=, so it cannot use any now. Fit "
            f"HestonHawkes(returns, {option}=...)."
        )


def new_ranges(bars: object, new: pd.Series, earlier: pd.Series | None) -> pd.Series:
    """The ranges of `new` returns, which may continue some `earlier` ranges."""
    if bars is not None:
        numbered = bars if earlier is None else _numbered_like(bars, new.index)
        return checked_ranges(numbered, new, earlier)
    warn(
        "The new returns have no highs and lows, so they are filtered alone. Pass bars= with "
        "their dates.",
        DataWarning,
    )
    return pd.Series(np.nan, new.index, name="range")


def new_measures(
    given: object,
    new: pd.Series,
    periods_per_year: float,
    percent: bool | None,
    columns: pd.Index,
    typical: float,
) -> pd.DataFrame:
    """The realised measures of `new` returns, in these `columns`.

    If they are few, their unit is checked against a `typical` variance.
    """
    frame = pd.DataFrame(index=new.index)
    if given is not None:
        frame = checked_realized(given, new, periods_per_year, percent, typical)
    if frame.isna().all(axis=None):
        warn(
            "The new returns have no realised variance, so they are filtered alone. Pass "
            "realized= with values on their dates.",
            DataWarning,
        )
    return frame.reindex(columns=columns).astype(float)


def _numbered_like(bars: object, index: pd.Index) -> object:
    """`bars`, with the numbers of undated new returns if it has a row for each, counted from 0."""
    frame = from_polars(bars)
    is_unlabelled = isinstance(frame, pd.DataFrame) and frame.index.equals(
        pd.RangeIndex(len(index))
    )
    return frame.set_axis(index) if is_unlabelled and index.dtype.kind in "iu" else bars
