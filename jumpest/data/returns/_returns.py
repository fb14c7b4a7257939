"""Check a series of returns, once, for every model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from jumpest._core._domains import POSITIVE, as_choice, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Flags, Floats, Values
from jumpest.data import _calendar, _units
from jumpest.data._names import warn_of_another_name
from jumpest.data._series import as_series, format_label, trim_missing
from jumpest.data._units import MIN_RETURNS, as_decimal, winsorised_std
from jumpest.data.returns import _continuation, _side_series
from jumpest.data.returns._artefacts import warn_of_artefacts
from jumpest.data.returns._bars import checked_ranges
from jumpest.data.returns._matching import is_dated
from jumpest.data.returns._realized import checked_realized, typical_variance
from jumpest.data.scale import _sessions
from jumpest.data.scale._new_data import (
    ScaleInputs,
    extended_scale,
    inputs_taken_by,
    scale_for_other,
    warn_of_horizon,
)
from jumpest.data.scale._options import ScaleOptions
from jumpest.data.scale._path import ScalePath
from jumpest.data.scale._scale import UNIT_SCALE, Scale

# Prices are stale if the zero returns exceed both this share and this count.
_MAX_ZERO_SHARE = 0.05
_MAX_ZERO_COUNT = 4
# A series is nearly constant if winsorising leaves less than this share of its standard deviation.
_MIN_WINSORISED_SHARE = 1e-3
# New bars of the old length show another market's hours if, over this many days or more, their
# number in a year differs by this ratio. Six-day weeks have 1.24 times the days of five-day ones.
_MIN_DAYS_TO_COMPARE_HOURS = 28
_OTHER_HOURS_RATIO = 1.2
# Appended realised variances are compared with this many before them.
_RECENT_MEASURES = 5
_NO_INPUTS = ScaleInputs()


@dataclass(frozen=True)
class Returns:
    """Finite decimal log returns, and how they were read.

    `percent` and `missing` say how to read further returns of the same series.
    `stated` is true if the user set `periods_per_year`. `dropped` counts the values
    removed from inside the series. `realized` holds any realised measures, on the same index.
    `ranges` holds any variances that are estimated from highs and lows, on that index too.
    `scale` gives each return a multiplier. Without one, that is 1.
    `had_scale` says that they have been divided by a scale.
    `choice` holds the reasons of `auto`, if that chose their model.
    `missing_sessions` are the days whose moves are part of the next return. A scale has them too.
    """

    series: pd.Series
    periods_per_year: float
    stated: bool
    percent: bool | None
    missing: str
    dropped: int
    realized: pd.DataFrame | None = None
    scale: Scale | None = None
    ranges: pd.Series | None = None
    had_scale: bool = False
    choice: tuple[str, ...] | None = None
    missing_sessions: _sessions.MissingSessions = ()

    def rows(self, first: int, last: int) -> "Returns":
        """The returns from the row `first` up to the row `last`, which is left out.

        They keep the scales that they have here.
        """
        realized = None if self.realized is None else self.realized.iloc[first:last]
        scale = self.scale and self.scale_path.from_row(first)
        ranges = None if self.ranges is None else self.ranges.iloc[first:last]
        series = self.series.iloc[first:last]
        part = replace(self, series=series, realized=realized, scale=scale, ranges=ranges)
        return part.lacking(_sessions.from_row(self.missing_sessions, self.series.index, first))

    def lacking(self, sessions: _sessions.MissingSessions) -> "Returns":
        """These returns, with those missing `sessions`."""
        scale = self.scale and replace(self.scale, missing_sessions=sessions)
        return replace(self, scale=scale, missing_sessions=sessions)

    def with_scale(self, options: ScaleOptions) -> "Returns":
        """These returns with the scale that a user chose. One that they have stays."""
        if self.scale is not None:
            return self
        scale = options.build(self.series, self.periods_per_year, self.missing_sessions)
        return self if scale is None else replace(self, scale=scale)

    def at(self, values: Values) -> "Returns":
        """These returns, with any coefficients of their scale that `values` has."""
        if self.scale is None:
            return self
        path = self.scale_path.at(values)
        if path.scale is self.scale:
            return self
        other = replace(self, scale=path.scale)
        vars(other)["scale_path"] = path
        return other

    @cached_property
    def scale_path(self) -> ScalePath:
        """The scale of each return, and then of the next."""
        return ScalePath(self.scale or UNIT_SCALE, self.series)

    @cached_property
    def standardised(self) -> "Returns":
        """The returns divided by their scale, which a model's process describes."""
        if self.scale is None:
            return self
        path = self.scale_path
        return replace(self.times(1 / path.total[:-1], path.lacks_measure), had_scale=True)

    def times(self, factors: Floats | float, lacks_measure: Flags | bool = False) -> "Returns":
        """The returns times `factors`, and any variances that are kept times their squares."""
        squares = np.where(lacks_measure, np.nan, np.square(factors) * np.ones(len(self.series)))
        realized = None if self.realized is None else self.realized.mul(squares, axis=0)
        ranges = None if self.ranges is None else self.ranges * squares
        series = self.series * factors
        return replace(self, series=series, realized=realized, scale=None, ranges=ranges)

    def from_standardised(self, standardised: "Returns") -> "Returns":
        """The returns that have this scale, and those `standardised` values."""
        if self.scale is None:
            return standardised
        scales = self.scale_path.scales_in_sample(standardised.series.to_numpy()[:, None])
        return replace(standardised.times(scales[:, 0]), scale=self.scale, had_scale=False)

    def future_returns(self, standardised: Floats, rng: np.random.Generator) -> Floats:
        """Paths that follow the last return, from their `standardised` values."""
        if self.scale is None:
            return standardised
        path = self.scale_path
        origin = len(self.series) - 1
        warn_of_horizon(path, np.array([origin]), len(standardised), self.periods_per_year)
        return standardised * path.scales_after(origin, standardised, rng)

    def with_realized(self, given: object) -> "Returns":
        """These returns, with realised measures."""
        return replace(
            self, realized=checked_realized(given, self.series, self.periods_per_year, self.percent)
        )

    def with_bars(self, bars: object) -> "Returns":
        """These returns, with the ranges of their `bars` if there are any."""
        return self if bars is None else replace(self, ranges=checked_ranges(bars, self.series))

    @property
    def has_season(self) -> bool:
        return self.scale is not None and self.scale.season is not None

    @property
    def options_taken(self) -> set[str]:
        """The names of the options, such as "bars", that may go with new returns."""
        series = {"realized": self.realized, "bars": self.ranges}
        kept = {name for name, values in series.items() if values is not None}
        return kept | set(inputs_taken_by(self.scale))

    def _with_side_series(
        self, new: "Returns", realized: object, bars: object, continues: bool
    ) -> "Returns":
        """`new` returns with the kinds of measure that these have. They may continue these."""
        _side_series.refuse_unused("realized", realized, self.realized)
        _side_series.refuse_unused("bars", bars, self.ranges)
        measures = ranges = None
        if self.realized is not None:
            last = _RECENT_MEASURES if continues else None
            typical = typical_variance(self.realized["rv"], self.series, last)
            measures = _side_series.new_measures(
                realized,
                new.series,
                new.periods_per_year,
                new.percent,
                self.realized.columns,
                typical * self.periods_per_year / new.periods_per_year,
            )
        if self.ranges is not None:
            ranges = _side_series.new_ranges(bars, new.series, self.ranges if continues else None)
        return replace(new, realized=measures, ranges=ranges)

    def like(
        self,
        data: object,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str | None = None,
        realized: object = None,
        bars: object = None,
        inputs: ScaleInputs = _NO_INPUTS,
    ) -> "Returns":
        """Other returns, read in the same way unless told otherwise. There may be just one."""
        percent, missing = self.reading_options(percent, missing)
        given = trim_missing(as_series(data, "returns"))
        series, dropped = finite_returns(given, missing, 1)
        if periods_per_year is None:
            periods = self._periods_per_year_of(series.index)
            stated = self.stated
        else:
            periods = as_number("periods_per_year", periods_per_year, POSITIVE)
            stated = True
        series = as_decimal(series, data, percent, periods)
        warn_of_artefacts(series, has_season=self.has_season)
        inputs.refuse_unused(self.scale)
        scale = self.scale and scale_for_other(
            self.scale_path, self.periods_per_year, series, periods, inputs
        )
        new = Returns(series, periods, stated, percent, missing, dropped, scale=scale)
        new = new.lacking(self._sessions_missing_from(series.index, _blanks(given)))
        return self._with_side_series(new, realized, bars, continues=False)

    def _sessions_missing_from(
        self, index: pd.Index, blanks: pd.Index
    ) -> _sessions.MissingSessions:
        """Those of other returns. For these and later ones, they are what `extended` finds."""
        old = self.series.index
        known: _sessions.MissingSessions = ()
        count = len(index)
        if is_dated(index) and is_dated(old) and _calendar.bar_ratio(old, index) == 1:
            days, old_days = _sessions.days_of(index), _sessions.days_of(old)
            if days[0] == old_days[0]:
                known = _sessions.still_missing(self.missing_sessions, index)
                count = int(days.searchsorted(old_days[-1], "right"))
            elif self.missing_sessions:
                later = tuple(day for day in self.missing_sessions if day > days[0])
                known = _sessions.still_missing(later, index)
        found = _sessions.among_blanks(index[:count], blanks)
        found += _sessions.skipped(index, count, blanks, known + found)
        _sessions.warn_of_missing(index, tuple(day for day in found if day not in known))
        return _sessions.still_missing(known + found, index)

    def reading_options(self, percent: bool | None, missing: str | None) -> tuple[bool | None, str]:
        """The options for reading further returns. One that is None stays as it was."""
        return _checked_options(
            self.percent if percent is None else percent,
            self.missing if missing is None else missing,
        )

    def _periods_per_year_of(self, index: pd.Index) -> float:
        """The periods in a year of other returns. Bars of the same length keep this clock."""
        old = self.series.index
        periods = self.periods_per_year
        if not self.stated and not len(_calendar.gaps_in_days(old)):
            return _periods_with_warning(_calendar.infer_frequency(index)) or periods
        ratio = _calendar.bar_ratio(old, index)
        if ratio != 1 and not self.stated:
            frequency = _calendar.frequency_of_other_bars(old, periods, index)
            return _periods_with_warning(frequency) or periods
        if ratio != 1:
            warn(
                f"The new bars are {ratio:.3g} times as long as the model's, but keep its stated "
                f"{periods:g} periods a year. Pass periods_per_year= for the new ones.",
                DataWarning,
            )
        elif other_hours := self._other_hours_message(index):
            warn(other_hours, DataWarning)
        return periods

    def _other_hours_message(self, index: pd.Index) -> str | None:
        """A warning's text, if bars of the model's length on `index` fill a year differently."""
        if self.stated or _calendar.gaps_in_days(index).sum() < _MIN_DAYS_TO_COMPARE_HOURS:
            return None
        try:
            frequency = _calendar.infer_frequency(index)
        except DataError:
            return None
        if (
            not frequency
            or 1 / _OTHER_HOURS_RATIO
            < frequency.periods / self.periods_per_year
            < _OTHER_HOURS_RATIO
        ):
            return None
        return (
            f"The new returns keep the model's {self.periods_per_year:g} periods a year, as their "
            f"bars are as long, but their dates show {frequency.periods:g}. For a market with "
            f"other hours, use apply() with periods_per_year={frequency.periods:g}."
        )

    def _check_same_clock(self, later: pd.Index) -> None:
        """Refuse or warn of `later` dates that have other bars or other trading hours."""
        if (ratio := _calendar.bar_ratio(self.series.index, later)) != 1:
            message = (
                f"The new bars are {ratio:.3g} times as long as the old ones, which have "
                f"{self.periods_per_year:g} periods per year. Use apply() for a series of another "
                "frequency."
            )
            if not self.stated:
                raise DataError(message)
            warn(message, DataWarning)
        elif other_hours := self._other_hours_message(later):
            warn(other_hours, DataWarning)
        else:
            _continuation.warn_of_another_calendar(self.series.index, later)

    def extended(
        self,
        data: object,
        percent: bool | None = None,
        missing: str | None = None,
        realized: object = None,
        bars: object = None,
        inputs: ScaleInputs = _NO_INPUTS,
    ) -> "Returns":
        """These returns followed by `data`, which is read in the same way unless told otherwise.

        If `data` holds no return, as after a holiday, only the scale's `inputs` are added.
        """
        inputs.refuse_unused(self.scale)
        percent, missing = self.reading_options(percent, missing)
        new = as_series(data, "returns")
        index = self.series.index
        if new.isna().all():
            return self._with_inputs(inputs)
        if not has_labels(data, new) and index.dtype.kind in "iu":
            new.index = new.index + index[-1] + 1
        new.index = _continuation.in_zone_of(index, new.index)
        _continuation.check_starts_later(index, new.index, can_revise=True)
        # A NaN that leads the new returns lies inside the whole series.
        joined = trim_missing(pd.concat([self.series.iloc[-1:], new]))
        warn_of_another_name(self.series.name, new.name, "returns")
        new, dropped = finite_returns(joined.iloc[1:], missing, 0)
        if new.empty:
            return replace(self._with_inputs(inputs), dropped=self.dropped + dropped)
        self._check_same_clock(new.index)
        new = as_decimal(new, data, percent, self.periods_per_year)
        series = pd.concat([self.series, new]).rename(self.series.name)
        warn_of_artefacts(series, len(self.series), has_season=self.has_season)
        known = self.missing_sessions
        skipped = _sessions.skipped(series.index, len(index), _blanks(joined), known)
        _sessions.warn_of_missing(series.index, skipped)
        scale = self.scale and extended_scale(self.scale_path, series, inputs)
        later = self._with_side_series(
            replace(self, series=new, percent=percent), realized, bars, continues=True
        )
        whole = replace(
            self,
            series=series.rename_axis(index.name),
            dropped=self.dropped + dropped,
            realized=None if self.realized is None else pd.concat([self.realized, later.realized]),
            scale=scale,
            ranges=None if self.ranges is None else pd.concat([self.ranges, later.ranges]),
        )
        return whole.lacking(_sessions.still_missing(known + skipped, series.index))

    def _with_inputs(self, inputs: ScaleInputs) -> "Returns":
        if not inputs.given:
            return self
        return replace(self, scale=extended_scale(self.scale_path, self.series, inputs))


def has_labels(data: object, series: pd.Series) -> bool:
    """Whether the index of `series` came with the `data` that it was made from."""
    return isinstance(data, pd.Series | pd.DataFrame) or series.index.dtype.kind == "M"


def _blanks(series: pd.Series) -> pd.Index:
    """The labels that have no finite value."""
    return series.index[~np.isfinite(series.to_numpy())]


def is_stale(zeros: int, count: int) -> bool:
    """Whether so many of `count` returns are exactly zero that a fit may collapse onto them."""
    return zeros > max(_MAX_ZERO_SHARE * count, _MAX_ZERO_COUNT)


def checked_returns(
    data: object,
    periods_per_year: float | None,
    percent: bool | None,
    missing: str,
    has_season: bool = False,
) -> Returns:
    """`data` as `Returns`, or a `DataError` that names what is wrong with it.

    A model that `has_season` needs no warning of overnight gaps.
    """
    if isinstance(data, Returns):
        return data
    percent, missing = _checked_options(percent, missing)
    given = trim_missing(as_series(data, "returns"))
    series, dropped = finite_returns(given, missing, MIN_RETURNS)
    periods = stated_or_inferred_periods(periods_per_year, series.index)
    series = as_decimal(series, data, percent, periods)
    if winsorised_std(series.to_numpy()) < _MIN_WINSORISED_SHARE * series.std():
        raise DataError(
            "The series is constant but for a few values, such as the one at "
            f"{format_label((series - series.median()).abs().idxmax())}. There is no diffusion to "
            f"fit."
        )
    zeros = int((series == 0).sum())
    if is_stale(zeros, len(series)):
        warn(
            f"{zeros:,} of the {len(series):,} returns are exactly zero, as when an asset trades "
            "rarely or holidays are filled in. A jump model takes them for calm diffusion, so "
            "sigma will be too low and may collapse. Remove the days without trades, or use "
            "weekly returns.",
            DataWarning,
        )
    warn_of_artefacts(series, has_season=has_season)
    sessions = _sessions.among_blanks(series.index, _blanks(given))
    _sessions.warn_of_missing(series.index, sessions)
    stated = periods_per_year is not None
    return Returns(series, periods, stated, percent, missing, dropped, missing_sessions=sessions)


def stated_or_inferred_periods(periods_per_year: float | None, index: pd.Index) -> float:
    """The user's `periods_per_year`, or if that is None, what the dates of `index` show."""
    if periods_per_year is None:
        return inferred_periods(index)
    return as_number("periods_per_year", periods_per_year, POSITIVE)


def inferred_periods(index: pd.Index) -> float:
    """The periods in a year of returns on `index`, with a warning if that is in doubt."""
    return _periods_with_warning(_calendar.infer_frequency(index)) or _calendar.TRADING_DAYS


def checked_increments(data: object, missing: str, nights: bool = True) -> pd.Series:
    """Finite changes of any quantity, in any unit. Overnight gaps give a warning if `nights`."""
    as_choice("missing", missing, "raise", "drop")
    series, _ = finite_returns(trim_missing(as_series(data, "returns")), missing, MIN_RETURNS)
    values = series.to_numpy()
    _units.refuse_constant(values)
    if not _units.is_marked_as_log_returns(data, values):
        _units.check_increments(values, _calendar.TRADING_DAYS)
    warn_of_artefacts(series, nights=nights)
    return series


def _checked_options(percent: bool | None, missing: str) -> tuple[bool | None, str]:
    if percent not in (None, True, False):
        raise ParameterError(f"percent must be True, False or None; received {percent!r}.")
    flag = None if percent is None else bool(percent)
    return flag, as_choice("missing", missing, "raise", "drop")


def _periods_with_warning(frequency: _calendar.AnnualFrequency | None) -> float | None:
    """The inferred periods in a year, with a warning if missing dates have lowered them."""
    if frequency is not None and frequency.customary is not None:
        warn(
            f"Many dates are missing, so a year has {frequency.periods:g} returns and not "
            f"{frequency.customary:g}. That is right if each return spans the time since the one "
            f"before: pass periods_per_year={frequency.periods:g} to say so. If returns were left "
            f"out, pass periods_per_year={frequency.customary:g}.",
            DataWarning,
        )
    return None if frequency is None else frequency.periods


def finite_returns(series: pd.Series, missing: str, min_count: int) -> tuple[pd.Series, int]:
    """The finite values of `series`, and the number of others, which `missing` may let go."""
    bad = ~np.isfinite(series.to_numpy())
    if bad.any() and missing == "raise":
        first = int(bad.argmax())
        value = "NaN" if math.isnan(series.iloc[first]) else "an infinity"
        raise DataError(
            f"The returns have {value} at {format_label(series.index[first])} ({bad.sum():,} "
            f"missing or infinite in all). Repair the data, or pass missing='drop' to leave those "
            f"periods out."
        )
    kept = series[~bad] if bad.any() else series
    if min_count == 1 and kept.empty:
        raise DataError("Too few returns: received none. Check the dates that were selected.")
    if len(kept) < min_count:
        raise DataError(
            f"Too few returns: received {len(kept)}, and need at least {min_count}. "
            "A model with jumps needs hundreds."
        )
    return kept, int(bad.sum())
