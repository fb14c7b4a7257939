"""Check the returns of several assets, whose markets have holidays of their own."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, collected, warn
from jumpest.data._calendar import bar_ratio
from jumpest.data._series import MAX_TYPES, as_columns, as_series, from_polars
from jumpest.data._stored import frame_from_dict, frame_to_dict
from jumpest.data.returns._continuation import check_starts_later, in_zone_of
from jumpest.data.returns._returns import Returns, checked_returns, stated_or_inferred_periods

_Checked = TypeVar("_Checked")


@dataclass(frozen=True)
class Panel:
    """Decimal log returns by date and asset, with NaN where a market was closed."""

    frame: pd.DataFrame
    periods_per_year: float
    percent: bool | None

    def like(self, data: object) -> "Panel":
        """Other returns of the same assets, read in the same way. There may be just one date."""
        frame = self._frame_of_same_assets(data)
        if frame.empty:
            raise DataError("The frame holds no returns.")
        self._check_same_bars(frame.index)
        for name, column in frame.items():
            if column.notna().any():
                checked = _check_for_asset(
                    name, self._asset_returns(name).like, column.dropna(), self.periods_per_year
                )
                frame[name] = checked.series
        return replace(self, frame=frame)

    def extended(self, data: object) -> "Panel":
        """These returns, followed by later ones. With none, they are these very returns."""
        new = self._frame_of_same_assets(data)
        if new.empty:
            return self
        new.index = in_zone_of(self.frame.index, new.index)
        check_starts_later(self.frame.index, new.index)
        self._check_same_bars(new.index)
        for name, column in new.items():
            if self.frame[name].notna().any():
                checked = _check_for_asset(
                    name, self._asset_returns(name).extended, column.dropna()
                )
            elif column.notna().any():
                checked = _check_for_asset(
                    name, self._asset_returns(name).like, column.dropna(), self.periods_per_year
                )
            else:
                continue
            new[name] = checked.series
        return replace(self, frame=pd.concat([self.frame, new]))

    def _asset_returns(self, name: Hashable) -> Returns:
        """One asset's returns, on the dates when its market was open."""
        series = self.frame[name].dropna()
        return Returns(
            series,
            self.periods_per_year,
            stated=True,
            percent=self.percent,
            missing="raise",
            dropped=0,
        )

    def _frame_of_same_assets(self, data: object) -> pd.DataFrame:
        frame = _aligned_frame(data)
        if set(frame.columns) != set(self.frame.columns):
            raise DataError(f"The model's assets are {list(self.frame)}; received {list(frame)}.")
        return frame[self.frame.columns].copy()

    def _check_same_bars(self, index: pd.Index) -> None:
        if (ratio := bar_ratio(self.frame.index, index)) != 1:
            raise DataError(
                f"The new bars are {ratio:.3g} times as long as the model's, whose thresholds and "
                "parameters do not hold for them. Pass returns of the model's frequency, or fit a "
                "model to the new ones."
            )

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types."""
        return vars(self) | {"frame": frame_to_dict(self.frame)}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Panel":
        """The inverse of `to_dict`."""
        return cls(
            frame_from_dict(content["frame"]), content["periods_per_year"], content["percent"]
        )


def checked_panel(data: object, periods_per_year: float | None, percent: bool | None) -> Panel:
    """`data` as a `Panel`, or a `DataError` that names the asset and what is wrong with it."""
    if isinstance(data, Panel):
        return data
    frame = _aligned_frame(data)
    if frame.empty:
        raise DataError("The frame holds no returns.")
    if not 2 <= frame.shape[1] <= MAX_TYPES:
        raise DataError(
            f"Contagion needs from 2 to {MAX_TYPES} assets; received {frame.shape[1]}. For one, "
            "use POTHawkes."
        )
    periods = stated_or_inferred_periods(periods_per_year, frame.index)
    for name, column in frame.items():
        checked = _check_for_asset(
            name, checked_returns, column.dropna(), periods, percent, "raise"
        )
        frame[name] = checked.series
    open_days = frame.notna().to_numpy(float)
    if not (shared := open_days.T @ open_days).all():
        first, second = frame.columns[list(np.argwhere(shared == 0)[0])]
        raise DataError(
            f"{first} and {second} share no date. Index every market by its own date, with no time "
            "of day, and use years that all of them cover."
        )
    return Panel(frame, periods, percent)


def _aligned_frame(data: object) -> pd.DataFrame:
    names, columns = as_columns(data)
    unlabelled = isinstance(data, Mapping) and not any(map(_has_labels, data.values()))
    if unlabelled and len(set(map(len, columns))) > 1:
        raise DataError(
            f"The assets have {list(map(len, columns))} returns, and no dates to match them by. "
            "Pass each as a Series indexed by date."
        )
    if names.has_duplicates:
        raise DataError(f"The asset {names[names.duplicated()][0]!r} has two columns.")
    parts = [
        _check_for_asset(name, as_series, column, "returns")
        for name, column in zip(names, columns, strict=True)
    ]
    parts = [_with_local_dates(part) for part in parts]
    labels = [name if isinstance(name, str | int) else str(name) for name in names.tolist()]
    _check_same_index_kind(labels, parts)
    # A market with no returns has no dates to add, and its empty index may be of any kind.
    nonempty = {label: part for label, part in zip(labels, parts, strict=True) if len(part)}
    frame = pd.concat(nonempty, axis=1, sort=True) if nonempty else pd.DataFrame(dtype=float)
    return frame.reindex(columns=labels).astype(float).dropna(how="all")


def _with_local_dates(series: pd.Series) -> pd.Series:
    """`series` with no time zone if it is indexed by dates, which are those of its own market."""
    index = series.index
    if getattr(index, "tz", None) and (index == index.normalize()).all():
        return series.tz_localize(None)
    return series


def _has_labels(column: object) -> bool:
    return isinstance(from_polars(column), pd.Series | Mapping)


def _check_same_index_kind(names: list[str | int], parts: list[pd.Series]) -> None:
    """Assets are matched by their dates, so all need dates of one kind."""
    nonempty = [(name, part.index) for name, part in zip(names, parts, strict=True) if len(part)]
    for (first, one), (second, other) in pairwise(nonempty):
        if _index_kind(one) != _index_kind(other):
            raise DataError(
                f"{first} is indexed by {one.dtype} and {second} by {other.dtype}, so their "
                "returns cannot be matched. Index every market by its own date."
            )


def _index_kind(index: pd.Index) -> tuple[bool, bool, bool]:
    zoned = getattr(index, "tz", None) is not None
    return isinstance(index, pd.DatetimeIndex), isinstance(index, pd.PeriodIndex), zoned


def _check_for_asset(
    name: Hashable, check: Callable[..., _Checked], *arguments: object
) -> _Checked:
    """A check's result, with the asset's name before its error or its warnings."""
    try:
        with collected() as messages:
            result = check(*arguments)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    for message in messages:
        warn(f"{name}: {message}", DataWarning)
    return result
