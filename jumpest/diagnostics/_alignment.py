"""Give each period the intensity that was known before it began."""

import numpy as np
import pandas as pd

from jumpest._core._domains import as_count
from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Ints
from jumpest.data._series import as_series, format_label, trim_missing

# The check for look-ahead needs this many changes of the intensity.
_MIN_CHANGES = 20
# A correlation shows look-ahead only if it lies this many standard errors above zero.
_LOOK_AHEAD_Z_SCORE = 6


def align_intensity(intensity: object, flags: pd.Series, lag: int | None) -> pd.Series:
    """The intensity of each period of `flags`. It is NaN in leading periods that have none yet."""
    series = as_series(intensity, "intensities")
    periods = flags.index
    steps = 1 if lag is None else as_count("lag", lag, 0)
    # A polars frame has labels only if it has a column of dates.
    if isinstance(intensity, pd.Series | pd.DataFrame) or series.index.dtype.kind == "M":
        series = trim_missing(series)
        rows = _lagged_rows(series.index, periods, steps)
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
    uncovered = int((rows < 0).sum())
    if uncovered > steps or uncovered == len(periods):
        raise DataError(
            f"The intensity starts too late: {uncovered:,} periods, from "
            f"{format_label(periods[0])}, have no earlier value. Extend it, or detect the jumps on "
            f"the dates that it covers."
        )
    rows = rows[uncovered:]
    values = series.to_numpy()[rows]
    is_invalid = ~(np.isfinite(values) & (values >= 0))
    if is_invalid.any():
        date = series.index[rows[is_invalid][0]]
        raise DataError(
            f"The intensity is {values[is_invalid][0]:g} at {format_label(date)}. It must be "
            f"finite and not negative: pass levels, such as the squared VIX, not their changes."
        )
    aligned = pd.Series(values, periods[uncovered:])
    _warn_of_look_ahead(aligned, flags.iloc[uncovered:])
    return aligned.reindex(periods)


def _lagged_rows(intensity_index: pd.Index, jump_index: pd.Index, lag: int) -> Ints:
    """For each period of the jumps, the row of the intensity that lies `lag` rows before it."""
    known = _period_ends(intensity_index)
    periods = _period_ends(jump_index)
    is_dated = isinstance(periods, pd.DatetimeIndex)
    if not len(known) or isinstance(known, pd.DatetimeIndex) != is_dated:
        raise DataError(
            f"The intensity has {len(known):,} values indexed by {known.dtype}, and the jumps are "
            f"indexed by {jump_index.dtype}. Give both dates, or both numbers."
        )
    if is_dated:
        # A date with no time of day stands for that day's close, not for its midnight.
        if _is_daily(known) or _is_daily(periods):
            known = known.tz_localize(None).normalize()
            periods = periods.tz_localize(None).normalize()
        elif (known.tz is None) != (periods.tz is None):
            raise DataError(
                "Only one of the intensity and the jumps has a time zone. Give both one."
            )
        known = known.as_unit("ns")
        periods = periods.as_unit("ns")
    # The last value of the intensity may be as old as the widest spacing in either series.
    max_age = max(np.diff(index.values).max() for index in (known, periods) if len(index) > 1)
    if known[-1] + max_age < periods[-1]:
        raise DataError(
            f"The intensity ends at {format_label(known[-1])}, and the jumps run to "
            f"{format_label(periods[-1])}. Extend it, or detect the jumps on the dates that it "
            f"covers."
        )
    if lag == 0:
        return known.searchsorted(periods, "right") - 1
    return known.searchsorted(periods) - lag


def _period_ends(index: pd.Index) -> pd.Index:
    """`index` with each period replaced by its end, which is when its value becomes known."""
    if not isinstance(index, pd.PeriodIndex):
        return index
    ends = index.to_timestamp(how="end")
    return ends.normalize() if _is_daily(ends.ceil("s")) else ends


def _is_daily(index: pd.Index) -> bool:
    return bool((index == index.normalize()).all())


def _warn_of_look_ahead(intensity: pd.Series, flags: pd.Series) -> None:
    """Warn if the intensity rises in the period of a jump. It should rise in the period after."""
    changes = np.diff(intensity.rank().to_numpy())
    indicators = flags.to_numpy(dtype=float)
    current = indicators[1:]
    previous = indicators[:-1]
    if len(changes) < _MIN_CHANGES or not (changes.std() and current.std() and previous.std()):
        return
    correlation = np.corrcoef(changes, current)[0, 1]
    lagged_correlation = np.corrcoef(changes, previous)[0, 1]
    if correlation > max(lagged_correlation, _LOOK_AHEAD_Z_SCORE / np.sqrt(len(changes))):
        warn(
            "The intensity rises in the very periods of the jumps, more than after them, so it "
            "probably looks ahead and will fit too well. Date each value by when it became known, "
            "and leave lag at its default.",
            DataWarning,
        )
