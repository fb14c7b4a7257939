"""Check the returns of several assets, whose markets have holidays of their own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import DataError, DataWarning, collected, warn
from jumpest.data._event_details import MAX_TYPES
from jumpest.data._returns import Returns, checked_returns, inferred_periods
from jumpest.data._series import as_columns, as_series, place
from jumpest.data._stored import frame_from_dict, frame_to_dict


@dataclass(frozen=True)
class Panel:
    """Decimal log returns by date and asset, with NaN where a market was closed."""

    frame: pd.DataFrame
    periods_per_year: float
    percent: bool | None

    def like(self, data: Any) -> "Panel":
        """Other returns of the same assets, read in the same way. There may be just one date."""
        frame = _aligned(data)
        if set(frame.columns) != set(self.frame.columns):
            raise DataError(f"The model's assets are {list(self.frame)}; received {list(frame)}.")
        for name, column in frame.items():
            old = Returns(
                self.frame[name].dropna(), self.periods_per_year, True, self.percent, "raise", 0
            )
            if column.notna().any():
                frame[name] = _named(name, old.like, column.dropna(), self.periods_per_year).series
        return replace(self, frame=frame[self.frame.columns])

    def extended(self, data: Any) -> "Panel":
        """These returns, followed by later ones."""
        new, last = self.like(data).frame, self.frame.index[-1]
        if new.index.dtype.kind != self.frame.index.dtype.kind or not new.index[0] > last:
            raise DataError(
                f"The new returns start at {place(new.index[0])}, and must start after the last "
                f"old one, at {place(last)}. Use apply() for a separate stretch."
            )
        return replace(self, frame=pd.concat([self.frame, new]))

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types."""
        return vars(self) | {"frame": frame_to_dict(self.frame)}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Panel":
        """The inverse of `to_dict`."""
        return cls(
            frame_from_dict(content["frame"]), content["periods_per_year"], content["percent"]
        )


def checked_panel(data: Any, periods_per_year: float | None, percent: bool | None) -> Panel:
    """`data` as a `Panel`, or a `DataError` that names the asset and what is wrong with it."""
    if isinstance(data, Panel):
        return data
    frame = _aligned(data)
    if not 2 <= frame.shape[1] <= MAX_TYPES:
        raise DataError(
            f"Contagion needs from 2 to {MAX_TYPES} assets; received {frame.shape[1]}. For one, "
            "use POTHawkes."
        )
    if periods_per_year is None:
        periods = inferred_periods(frame.index)
    else:
        periods = as_number("periods_per_year", periods_per_year, POSITIVE)
    for name, column in frame.items():
        frame[name] = _named(
            name, checked_returns, column.dropna(), periods, percent, "raise"
        ).series
    open_days = frame.notna().to_numpy(float)
    if not (shared := open_days.T @ open_days).all():
        first, second = frame.columns[list(np.argwhere(shared == 0)[0])]
        raise DataError(
            f"{first} and {second} share no date. Index every market by its own date, with no time "
            "of day, and use years that all of them cover."
        )
    return Panel(frame, periods, percent)


def _aligned(data: Any) -> pd.DataFrame:
    names, columns = as_columns(data)
    if names.has_duplicates:
        raise DataError(f"The asset {names[names.duplicated()][0]!r} has two columns.")
    parts = [
        _named(name, as_series, column, "returns")
        for name, column in zip(names, columns, strict=True)
    ]
    # Each market's dates are those of its own zone.
    parts = [
        p.tz_localize(None)
        if getattr(p.index, "tz", None) and (p.index == p.index.normalize()).all()
        else p
        for p in parts
    ]
    labels = [name if isinstance(name, str | int) else str(name) for name in names.tolist()]
    frame = pd.concat(parts, axis=1, keys=labels, sort=True).dropna(how="all")
    if frame.empty:
        raise DataError("The frame holds no returns.")
    return frame


def _named(name: Any, check: Any, *arguments: Any) -> Any:
    """A check's result, with the asset's name before its error or its warnings."""
    try:
        with collected() as messages:
            found = check(*arguments)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    for message in messages:
        warn(f"{name}: {message}", DataWarning)
    return found
