"""Check the type and the mark that each event may have."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import as_number
from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Floats, Ints
from jumpest.data._clock import describe_event
from jumpest.data._series import MAX_TYPES, as_series, from_polars

TypeName = str | int | float

# No exponential law puts a mark this many standard deviations above the mean.
_MAX_MARK_DEVIATIONS = 20


def _one_per_event(given: Any, labels: pd.Index, what: str) -> pd.Series:
    """`given` as a Series with one value for each event, none of which is missing."""
    values = None
    if np.ndim(given) == 1:
        values = pd.Series(from_polars(given), dtype=None if len(labels) else float)
    if values is None or len(values) != len(labels):
        raise DataError(
            f"There are {len(labels):,} events, so {what} needs one {what[:-1]} for each; received "
            f"{type(given).__name__} of shape {np.shape(given)}."
        )
    if values.isna().any():
        row = int(values.isna().to_numpy().argmax())
        raise DataError(
            f"The {what[:-1]} of the event at {describe_event(labels, row)} is missing "
            f"({values.isna().sum():,} in all). Fill it in, or leave that event out."
        )
    return values.reset_index(drop=True)


def type_names(parts: list[Any]) -> tuple[TypeName, ...]:
    """The distinct types in all the realisations, in order."""
    columns = [pd.Series(from_polars(part)) for part in parts if np.ndim(part) == 1 and len(part)]
    distinct = pd.unique(pd.concat(columns).dropna()) if columns else np.zeros(0)
    if len(distinct) > MAX_TYPES:
        raise DataError(
            f"There are {len(distinct):,} types of event, and the limit is {MAX_TYPES}. Group the "
            "rare ones. If these are sizes, pass them as marks=."
        )
    names = [
        name if isinstance(name, str | int | float) else str(name) for name in distinct.tolist()
    ]
    return tuple(sorted(names, key=lambda name: (isinstance(name, str), name)))


def type_codes(types: object, labels: pd.Index, names: tuple[TypeName, ...]) -> Ints:
    """The position in `names` of each event's type."""
    codes, distinct = pd.factorize(_one_per_event(types, labels, "types"))
    positions = {name: position for position, name in enumerate(names)}
    for name in distinct:
        if name not in positions and str(name) not in positions:
            raise DataError(f"The type {name!r} is not among the model's, {list(names)}.")
    known = [positions.get(name, positions.get(str(name))) for name in distinct]
    return np.array(known, int)[codes]


def checked_marks(marks: object, labels: pd.Index) -> Floats:
    """A finite number for each event."""
    values = as_series(_one_per_event(marks, labels, "marks"), "marks").to_numpy()
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise DataError(f"The mark of the event at {describe_event(labels, row)} is infinite.")
    return values


@dataclass(frozen=True)
class Marks:
    """Marks, as their `excess` over the `origin` at which an event has the weight 1."""

    origin: float
    excess: Floats

    @classmethod
    def of(cls, marks: Floats | None, origin: float | None) -> "Marks | None":
        """The marks, or None if there are none. By default the origin is the smallest mark."""
        if marks is None:
            if origin is not None:
                raise DataError("This model weighs events by their marks, so it needs marks=.")
            return None
        if origin is None:
            _check_mark_spread(marks)
        origin = float(marks.min()) if origin is None else as_number("mark_origin", origin)
        return cls(origin, marks - origin)

    @property
    def spread(self) -> float:
        """The standard deviation of the marks, or 1 if they are all equal."""
        return float(self.excess.std()) or 1.0

    def weights(self, mark_weight: float) -> Floats:
        """exp(`mark_weight` times the excess), and its first two derivatives, as rows."""
        with np.errstate(over="ignore"):
            return np.exp(mark_weight * self.excess) * self.excess ** np.arange(3)[:, None]


def _check_mark_spread(marks: Floats) -> None:
    if not np.ptp(marks):
        raise DataError(f"Every mark is {marks[0]:g}, so marks can have no effect. Leave them out.")
    if marks.min() > 0 and (marks.max() - marks.mean()) > _MAX_MARK_DEVIATIONS * marks.std():
        warn(
            f"The largest mark, {marks.max():g}, lies far beyond the rest. An event weighs as the "
            "exponential of its mark, so that one decides mark_weight. For sizes, pass their logs.",
            DataWarning,
        )
