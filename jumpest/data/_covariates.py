"""Check covariates, which are values that hold from given times on."""

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Floats
from jumpest.data._clock import as_times
from jumpest.data._series import as_series, format_label, from_polars

MAX_COVARIATES = 30


def covariate_frame(given: object) -> pd.DataFrame:
    """A frame with a distinct name for each column. Its values are yet to be checked."""
    covariates = from_polars(given)
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame("x" if covariates.name is None else covariates.name)
    if not isinstance(covariates, pd.DataFrame) or covariates.empty:
        raise DataError(
            "covariates must be a Series or a frame, indexed by the time from which each value "
            f"holds; received {type(covariates).__name__}. One value for each event is a mark."
        )
    names = [str(name) for name in covariates.columns]
    if len(set(names)) < len(names) or len(names) > MAX_COVARIATES:
        raise DataError(
            f"The covariates need at most {MAX_COVARIATES} distinct names: {names[:9]}."
        )
    return covariates.set_axis(names, axis=1)


def checked_covariates(given: object) -> pd.DataFrame:
    """Finite numbers by rising time, with a name for each column."""
    covariates = covariate_frame(given)
    numeric = covariates.astype(dict.fromkeys(covariates.select_dtypes(bool), float))
    columns = [as_series(column, "covariates") for _, column in numeric.items()]
    frame = pd.concat(columns, axis=1, keys=list(covariates))
    if not (finite := np.isfinite(frame)).all(axis=None):
        row = finite.all(axis=1).idxmin()
        raise DataError(
            f"The covariate {finite.loc[row].idxmin()} is missing or infinite at "
            f"{format_label(row)}. Fill it in, for example with .ffill()."
        )
    return frame.set_axis(as_times(frame.index, "times of the covariates"))


def check_coverage(changes: Floats, labels: pd.Index, start: float, end: float) -> None:
    """Covariates that change at these offsets must cover the time from `start` to `end`."""
    if changes[0] > start:
        raise DataError(
            f"The covariates start at {labels[0]}, after observation does. Add an earlier row, or "
            "move start= and leave out the events before it."
        )
    # The last values may hold for three times the longest step, or for a tenth of the window.
    if len(changes) > 2 and end - changes[-1] > max(3 * np.diff(changes).max(), (end - start) / 10):
        warn(
            f"The covariates end at {labels[-1]}, long before the events do, and their last values "
            "are held. Check that their index is the time, in the events' unit.",
            DataWarning,
        )
