"""What may come with event times: a type and a mark for each, and covariates through time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import as_number
from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Floats, Ints
from jumpest.data._clock import as_times, named_row
from jumpest.data._series import MAX_TYPES, as_series, from_polars, place

MAX_COVARIATES = 30
# No exponential law puts a mark so many standard deviations above the mean.
_SKEWED = 20


def _one_each(given: Any, labels: pd.Index, what: str) -> pd.Series:
    values = (
        pd.Series(from_polars(given), dtype=None if len(labels) else float)
        if np.ndim(given) == 1
        else None
    )
    if values is None or len(values) != len(labels):
        raise DataError(
            f"There are {len(labels):,} events, so {what} needs one {what[:-1]} for each; received "
            f"{type(given).__name__} of shape {np.shape(given)}."
        )
    if values.isna().any():
        row = int(values.isna().to_numpy().argmax())
        raise DataError(
            f"The {what[:-1]} of the event at {named_row(labels, row)} is missing "
            f"({values.isna().sum():,} in all). Fill it in, or leave that event out."
        )
    return values.reset_index(drop=True)


def type_names(parts: list[Any]) -> tuple[Any, ...]:
    """The distinct types in all the realisations, in order."""
    columns = [pd.Series(from_polars(part)) for part in parts if np.ndim(part) == 1 and len(part)]
    found = pd.unique(pd.concat(columns).dropna()) if columns else np.zeros(0)
    if len(found) > MAX_TYPES:
        raise DataError(
            f"There are {len(found):,} types of event, and the limit is {MAX_TYPES}. Group the "
            "rare ones. If these are sizes, pass them as marks=."
        )
    names = [name if isinstance(name, str | int | float) else str(name) for name in found.tolist()]
    return tuple(sorted(names, key=lambda name: (isinstance(name, str), name)))


def type_codes(types: Any, labels: pd.Index, names: tuple[Any, ...]) -> Ints:
    """The position in `names` of each event's type."""
    codes, found = pd.factorize(_one_each(types, labels, "types"))
    places = {name: at for at, name in enumerate(names)}
    for name in (name for name in found if name not in places and str(name) not in places):
        raise DataError(f"The type {name!r} is not among the model's, {list(names)}.")
    return np.array([places.get(name, places.get(str(name))) for name in found], int)[codes]


def checked_marks(marks: Any, labels: pd.Index) -> Floats:
    """A finite number for each event."""
    values = as_series(_one_each(marks, labels, "marks"), "marks").to_numpy()
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise DataError(f"The mark of the event at {named_row(labels, row)} is infinite.")
    return values


def checked_covariates(covariates: Any) -> pd.DataFrame:
    """Finite numbers by rising time, with a name for each column."""
    covariates = from_polars(covariates)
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
    plain = covariates.astype(dict.fromkeys(covariates.select_dtypes(bool), float))
    columns = [as_series(column, "covariates") for _, column in plain.items()]
    frame = pd.concat(columns, axis=1, keys=names)
    if not (finite := np.isfinite(frame)).all(axis=None):
        row = finite.all(axis=1).idxmin()
        raise DataError(
            f"The covariate {finite.loc[row].idxmin()} is missing or infinite at {place(row)}. "
            "Fill it in, for example with .ffill()."
        )
    return frame.set_axis(as_times(frame.index, "times of the covariates"))


def check_cover(changes: Floats, labels: pd.Index, start: float, end: float) -> None:
    """Covariates that change at these offsets must cover the time from `start` to `end`."""
    if changes[0] > start:
        raise DataError(
            f"The covariates start at {labels[0]}, after observation does. Add an earlier row, or "
            "move start= and leave out the events before it."
        )
    if len(changes) > 2 and end - changes[-1] > max(3 * np.diff(changes).max(), (end - start) / 10):
        warn(
            f"The covariates end at {labels[-1]}, long before the events do, and their last values "
            "are held. Check that their index is the time, in the events' unit.",
            DataWarning,
        )


@dataclass(frozen=True)
class Marks:
    """Marks, as their `excess` over the `origin` at which an event has the weight 1."""

    origin: float
    excess: Floats

    @classmethod
    def of(cls, marks: Floats | None, origin: float | None) -> "Marks | None":
        """By default the origin is the smallest mark."""
        if marks is None:
            if origin is not None:
                raise DataError("This model weighs events by their marks, so it needs marks=.")
            return None
        if origin is None:
            _check_spread(marks)
        origin = float(marks.min()) if origin is None else as_number("mark_origin", origin)
        return cls(origin, marks - origin)

    @property
    def spread(self) -> float:
        """The standard deviation."""
        return float(self.excess.std()) or 1.0

    def weights(self, mark_weight: float) -> Floats:
        """exp(`mark_weight` times the excess), and its first two derivatives, as rows."""
        with np.errstate(over="ignore"):
            return np.exp(mark_weight * self.excess) * self.excess ** np.arange(3)[:, None]


def _check_spread(marks: Floats) -> None:
    if not np.ptp(marks):
        raise DataError(f"Every mark is {marks[0]:g}, so marks can have no effect. Leave them out.")
    if marks.min() > 0 and (marks.max() - marks.mean()) > _SKEWED * marks.std():
        warn(
            f"The largest mark, {marks.max():g}, lies far beyond the rest. An event weighs as the "
            "exponential of its mark, so that one decides mark_weight. For sizes, pass their logs.",
            DataWarning,
        )
