"""The margins of a portfolio on one calendar.

The book has a date whenever one of its markets has a return. A market that never closes adds no
dates beside markets that do: its returns since the book's previous date count as one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Floats, Ints
from jumpest.data._series import format_label
from jumpest.data.scale._periods import (
    DAY,
    DAYS_PER_WEEK,
    NOON,
    TradingCalendar,
    as_seconds,
    as_timestamps,
)
from jumpest.portfolio._inputs import Margins, listed
from jumpest.results.returns._predictions import Predictions
from jumpest.results.returns._results import ReturnsResults

# A score beyond this is at the limit of a double's precision.
MAX_SCORE = 8.2
# Two assets need this many dates in common for a correlation.
_MIN_SHARED_DATES = 30
# Months differ in length by less than this ratio.
_SAME_BAR_RATIO = 1.25
_LONG_BARS = {"W": 7.0, "M": 30.4, "Q": 91.3}
# An asset that lacks a smaller share of the book's dates has no holidays of its own.
_MAX_MISSING_SHARE = 0.005


class Asset(NamedTuple):
    """A margin's `results`, its `calendar`, and the times at which its returns end."""

    results: ReturnsResults
    calendar: TradingCalendar
    ends: Floats

    @classmethod
    def of(cls, results: ReturnsResults) -> "Asset":
        index = results._data.series.index
        calendar = results._data.scale_path.scale.calendar or TradingCalendar.of(index)
        return cls(results, calendar, _on_common_ends(calendar, calendar.ends(index)))

    @property
    def predictions(self) -> Predictions:
        """Its residuals and predicted volatilities, which an `append` does not compute again."""
        return self.results._predictions

    @property
    def never_closes(self) -> bool:
        return self.calendar.bar == DAY and len(self.calendar.weekdays) == DAYS_PER_WEEK

    def ends_with(self, ahead: int) -> Floats:
        """Its `ends`, and those of so many periods that are expected to follow."""
        last = self.results._data.series.index[-1:]
        later = self.calendar.periods(last, ahead).ends[1:]
        return np.append(self.ends, _on_common_ends(self.calendar, later))


def _on_common_ends(calendar: TradingCalendar, ends: Floats) -> Floats:
    """Long bars end with their week, month or quarter, on whichever day a market last traded."""
    for frequency, days in _LONG_BARS.items():
        if calendar.is_dated and 1 / _SAME_BAR_RATIO < calendar.bar / DAY / days < _SAME_BAR_RATIO:
            last_days = as_timestamps(ends).to_period(frequency).end_time.normalize()
            return as_seconds(last_days) + NOON
    return ends


@dataclass(frozen=True, eq=False)
class Book:
    """The `margins` by name. Assets with the same returns are one *risk factor*."""

    margins: Margins

    @cached_property
    def factor_of(self) -> dict[str, str]:
        """For each asset, the first one that has the same returns."""
        first_with: dict[bytes, str] = {}
        factors = {}
        for name, results in self.margins.items():
            hashes = pd.util.hash_pandas_object(results._data.series).to_numpy()
            factors[name] = first_with.setdefault(hashes.tobytes(), name)
        return factors

    @cached_property
    def factors(self) -> dict[str, Asset]:
        """The risk factors, which the copula joins."""
        return {
            name: Asset.of(self.margins[name]) for name in dict.fromkeys(self.factor_of.values())
        }

    @property
    def columns(self) -> Ints:
        """For each asset, the position of its factor."""
        return pd.Index(self.factors).get_indexer(list(self.factor_of.values()))

    @cached_property
    def _dating_assets(self) -> list[Asset]:
        """Those whose dates are the book's."""
        assets = list(self.factors.values())
        return [asset for asset in assets if not asset.never_closes] or assets

    @cached_property
    def ends(self) -> Floats:
        """When the book's periods end."""
        return np.unique(np.concatenate([asset.ends for asset in self._dating_assets]))

    def ends_with(self, ahead: int) -> Floats:
        """The same, and then those of so many periods that are expected to follow."""
        ends = np.unique(np.concatenate([asset.ends_with(ahead) for asset in self._dating_assets]))
        return np.append(self.ends, ends[ends > self.ends[-1]][:ahead])

    @cached_property
    def dates(self) -> pd.Index:
        """The label of each period."""
        first = self._dating_assets[0]
        calendar = first.calendar
        if not calendar.is_dated:
            return pd.Index(self.ends).astype(first.results._data.series.index.dtype)
        # A week or a month has the latest label that any asset gives it.
        labels = np.full(len(self.ends), -np.inf)
        for asset in self._dating_assets:
            own = asset.calendar.ends(asset.results._data.series.index)
            np.maximum.at(labels, self.rows_of(asset), own)
        stamps = as_timestamps(labels).as_unit("us")
        return (stamps if calendar.is_intraday else stamps.normalize()).rename("date")

    def rows_of(self, asset: Asset) -> Ints:
        """For each return of an `asset`, the book's period that holds it, or -1 if none does."""
        rows = self.ends.searchsorted(asset.ends)
        is_outside = (asset.ends < self.ends[0]) | (rows == len(self.ends))
        return np.where(is_outside, -1, rows)

    def _sums(self, asset: Asset, values: Floats) -> Floats:
        rows = self.rows_of(asset)
        return np.bincount(rows[rows >= 0], values[rows >= 0], len(self.ends)).astype(float)

    @cached_property
    def scores(self) -> Floats:
        """By date and factor, the standard normal score. It is NaN where there is no return."""
        columns = []
        for asset in self.factors.values():
            # A period's several returns count by their seasons, which are known beforehand.
            weights = asset.results._data.scale_path.calendar_factor[:-1]
            own = asset.predictions.resid.clip(-MAX_SCORE, MAX_SCORE)
            norms = np.sqrt(self._sums(asset, weights**2))
            columns.append(self._sums(asset, weights * own) / np.where(norms > 0, norms, np.nan))
        return np.column_stack(columns).clip(-MAX_SCORE, MAX_SCORE)

    @cached_property
    def returns(self) -> Floats:
        """By date and factor, the log return. It is 0 where there is none."""
        assets = self.factors.values()
        return np.column_stack([self._sums(a, a.results._data.series.to_numpy()) for a in assets])

    @cached_property
    def llf_of_margins(self) -> Floats:
        """By date, the sum of the factors' own log densities."""
        each = [
            self._sums(asset, asset.results.llf_obs.to_numpy()) for asset in self.factors.values()
        ]
        return np.sum(each, axis=0)

    def check_calendars(self) -> None:
        """Refuse assets whose periods cannot be matched, and warn of one that has ended early."""
        (first_name, first), *others = self.factors.items()
        if single := [name for name, asset in self.factors.items() if len(asset.ends) < 2]:
            raise DataError(
                f"There is only one return for {listed(single)}, which shows no calendar. To add a "
                "day to a portfolio, use append."
            )
        for name, asset in others:
            if asset.calendar.is_dated != first.calendar.is_dated:
                raise DataError(
                    f"Only one of {first_name!r} and {name!r} has dates. Give each asset's returns "
                    "a DatetimeIndex."
                )
            if not 1 / _SAME_BAR_RATIO < asset.calendar.bar / first.calendar.bar < _SAME_BAR_RATIO:
                raise DataError(
                    f"The bars of {name!r} are {asset.calendar.bar / first.calendar.bar:.3g} times "
                    f"as long as those of {first_name!r}. Fit both to bars of one length."
                )
            zones = {str(getattr(a.results._data.series.index, "tz", None)) for a in (first, asset)}
            if first.calendar.is_intraday and len(zones) > 1:
                raise DataError(
                    f"The intraday returns of {first_name!r} and {name!r} have different time "
                    "zones. Give them one, with .tz_convert()."
                )
        self._warn_of_early_ends()
        self._warn_of_late_ends()

    def _warn_of_early_ends(self) -> None:
        ended = [name for name, a in self.factors.items() if a.ends_with(1)[-1] <= self.ends[-1]]
        if ended:
            last = self.margins[ended[0]]._data.series.index[-1]
            warn(
                f"The book's last date is {format_label(self.dates[-1])}, and there is no return "
                f"then for {listed(ended)}. That of {ended[0]!r} is on {format_label(last)}, and "
                "its forecasts start from there. Unless its market was closed, add the missing "
                "prices.",
                DataWarning,
            )

    def _warn_of_late_ends(self) -> None:
        next_end = self.ends_with(1)[-1]
        if ahead := [name for name, asset in self.factors.items() if asset.ends[-1] >= next_end]:
            warn(
                f"The book's last date is {format_label(self.dates[-1])}, and the returns of "
                f"{listed(ahead)} already cover its next one. Those are known, so the forecasts "
                "give them no risk. Add the other assets' prices, or leave out the later returns.",
                DataWarning,
            )

    def check_overlap(self) -> None:
        """Refuse assets that share too few dates, and warn of copies and of missing prices."""
        names = list(self.factors)
        has_score = ~np.isnan(self.scores)
        shared = has_score.T.astype(float) @ has_score
        first, second = np.unravel_index(shared.argmin(), shared.shape)
        if len(names) > 1 and shared[first, second] < _MIN_SHARED_DATES:
            raise DataError(
                f"{names[first]!r} and {names[second]!r} share {shared[first, second]:.0f} dates, "
                f"and a correlation needs at least {_MIN_SHARED_DATES}. Check their dates, or "
                "leave one out."
            )
        for name, factor in self.factor_of.items():
            if name != factor:
                warn(
                    f"{name!r} has the same returns as {factor!r}, so their correlation is "
                    f"singular. They count as one asset, with the model of {factor!r}.",
                    DataWarning,
                )
        self._warn_of_missing_prices(names, has_score)

    def _warn_of_missing_prices(self, names: list[str], has_score: np.ndarray) -> None:
        has_begun = np.logical_or.accumulate(has_score)
        has_later = np.logical_or.accumulate(has_score[::-1])[::-1]
        is_expected = has_begun & has_later
        # A day that most of the markets lack is a holiday of theirs.
        most_trade = 2 * has_score.sum(axis=1) >= is_expected.sum(axis=1)
        is_missing = is_expected & ~has_score & most_trade[:, None]
        counts = is_missing.sum(axis=0)
        columns = np.flatnonzero(
            (counts > 0) & (counts < _MAX_MISSING_SHARE * has_score.sum(axis=0))
        )
        if len(columns):
            date = self.dates[is_missing[:, columns[0]].argmax()]
            warn(
                f"A few prices are missing for {listed([names[column] for column in columns])}, "
                f"such as that of {names[columns[0]]!r} on {format_label(date)}, when the other "
                "assets traded. Each such day counts as a holiday of that asset. If it was none, "
                "add the price.",
                DataWarning,
            )
