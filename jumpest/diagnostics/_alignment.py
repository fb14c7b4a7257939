"""Give each period the intensity that was known before it began."""

from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import as_count
from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._series import as_series, place, trim_missing


def aligned(intensity: Any, flags: pd.Series, lag: int | None) -> pd.Series:
    """The intensity of each period of `flags`. NaN in leading periods that have none yet."""
    series = as_series(intensity, "intensities")
    periods = flags.index
    steps = 1 if lag is None else as_count("lag", lag, 0)
    # A polars frame has labels only if it has a column of dates.
    if isinstance(intensity, pd.Series | pd.DataFrame) or series.index.dtype.kind == "M":
        series = trim_missing(series)
        rows = _rows(series.index, periods, steps)
    else:
        extra = len(series) - len(periods)
        if extra not in (0, 1) or (extra == 0 and lag is None):
            raise DataError(
                f"The intensity is an array of {len(series):,} values for {len(periods):,} "
                "periods, so its timing is unclear. Pass a dated Series; or one more value than "
                "there are periods, starting before the first; or one for each period, with "
                "lag=1 if it is known at the period's end and lag=0 if at its start."
            )
        rows = np.arange(len(periods)) + extra - steps
    late = int((rows < 0).sum())
    if late > steps or late == len(periods):
        raise DataError(
            f"The intensity starts too late: {late:,} periods, from {place(periods[0])}, have no "
            "earlier value. Extend it, or detect the jumps on the dates that it covers."
        )
    values = series.to_numpy()[rows[late:]]
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise DataError(
            f"The intensity is {values[bad][0]:g} at {place(series.index[rows[late:][bad][0]])}. "
            "It must be finite and not negative: pass levels, such as the squared VIX, not their "
            "changes."
        )
    weights = pd.Series(values, periods[late:])
    _check_for_look_ahead(weights, flags.iloc[late:])
    return weights.reindex(periods)


def _rows(known: pd.Index, periods: pd.Index, lag: int) -> Any:
    """For each period, the row of `known` that is `lag` before it."""
    first = periods
    known, periods = (_comparable(index) for index in (known, periods))
    dated = isinstance(periods, pd.DatetimeIndex)
    if not len(known) or isinstance(known, pd.DatetimeIndex) != dated:
        raise DataError(
            f"The intensity has {len(known):,} values indexed by {known.dtype}, and the jumps are "
            f"indexed by {first.dtype}. Give both dates, or both numbers."
        )
    if dated:
        # A date with no time of day stands for that day's close, not for its midnight.
        if _daily(known) or _daily(periods):
            known, periods = (index.tz_localize(None).normalize() for index in (known, periods))
        elif (known.tz is None) != (periods.tz is None):
            raise DataError(
                "Only one of the intensity and the jumps has a time zone. Give both one."
            )
        known = known.as_unit("ns")
        periods = periods.as_unit("ns")
    # The usual spacing, of either series, is how old a value may be at the end.
    spacing = max(np.diff(index.values).max() for index in (known, periods) if len(index) > 1)
    if known[-1] + spacing < periods[-1]:
        raise DataError(
            f"The intensity ends at {place(known[-1])}, and the jumps run to {place(periods[-1])}. "
            "Extend it, or detect the jumps on the dates that it covers."
        )
    return (
        known.searchsorted(periods, "right") - 1 if lag == 0 else known.searchsorted(periods) - lag
    )


def _comparable(index: pd.Index) -> pd.Index:
    """A period's value is known at its end."""
    if not isinstance(index, pd.PeriodIndex):
        return index
    ends = index.to_timestamp(how="end")
    return ends.normalize() if _daily(ends.ceil("s")) else ends


def _daily(index: pd.Index) -> bool:
    return bool((index == index.normalize()).all())


def _check_for_look_ahead(weights: pd.Series, flags: pd.Series) -> None:
    """An intensity should rise after a jump. One that rises with the jump has seen it."""
    rises = np.diff(weights.rank().to_numpy())
    marks = flags.to_numpy(dtype=float)
    if len(rises) < 20 or not rises.std() or not (marks[1:].std() and marks[:-1].std()):
        return
    same, after = (np.corrcoef(rises, part)[0, 1] for part in (marks[1:], marks[:-1]))
    if same > max(after, 6 / np.sqrt(len(rises))):
        warn(
            "The intensity rises in the very periods of the jumps, more than after them, so it "
            "probably looks ahead and will fit too well. Date each value by when it became known, "
            "and leave lag at its default.",
            DataWarning,
        )
