"""Check a series of returns, once, for every model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from jumpest._core._domains import POSITIVE, as_choice, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data import _calendar, _units
from jumpest.data._names import warn_of_another_name
from jumpest.data._series import as_series, format_label, from_polars, trim_missing
from jumpest.data._units import MIN_RETURNS, as_decimal, winsorised_std
from jumpest.data.returns import _continuation, _new_level
from jumpest.data.returns._artefacts import warn_of_artefacts
from jumpest.data.returns._bars import checked_ranges
from jumpest.data.returns._level import MovingLevel
from jumpest.data.returns._realized import checked_realized, typical_variance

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


@dataclass(frozen=True)
class Returns:
    """Finite decimal log returns, and how they were read.

    `percent` and `missing` say how to read further returns of the same series.
    `stated` is true if the user set `periods_per_year`. `dropped` counts the values
    removed from inside the series. `realized` holds any realised measures, on the same index.
    `ranges` holds any variances that are estimated from highs and lows, on that index too.
    `level` gives the returns a moving scale. Without one, their scale is 1.
    """

    series: pd.Series
    periods_per_year: float
    stated: bool
    percent: bool | None
    missing: str
    dropped: int
    realized: pd.DataFrame | None = None
    level: MovingLevel | None = None
    ranges: pd.Series | None = None

    def rows(self, first: int, last: int) -> "Returns":
        """The returns from the row `first` up to the row `last`, which is left out.

        They keep the scales that they have here.
        """
        realized = None if self.realized is None else self.realized.iloc[first:last]
        level = self.level and self.level.starting_at(self.levels[first])
        ranges = None if self.ranges is None else self.ranges.iloc[first:last]
        series = self.series.iloc[first:last]
        return replace(self, series=series, realized=realized, level=level, ranges=ranges)

    def with_scale(self, scale: object) -> "Returns":
        """These returns with the `scale` that a user chose. A moving one that they have stays."""
        if as_choice("scale", scale, "fixed", "moving") == "fixed" or self.level is not None:
            return self
        return replace(self, level=MovingLevel.of(self.series.to_numpy(), self.periods_per_year))

    @cached_property
    def levels(self) -> Floats:
        """The moving level before each return, and then after the last."""
        assert self.level is not None
        return self.level.levels(self.series.to_numpy())

    @cached_property
    def scale(self) -> Floats:
        """The scale of each return, and then of the next."""
        if self.level is None:
            return np.ones(len(self.series) + 1)
        return self.level.scale(self.levels)

    @cached_property
    def standardised(self) -> "Returns":
        """The returns divided by their scale, which a model's process describes."""
        return self if self.level is None else self.times(1 / self.scale[:-1])

    def times(self, factors: Floats | float) -> "Returns":
        """The returns times `factors`, and the variances beside them times their squares."""
        realized = None if self.realized is None else self.realized.mul(factors**2, axis=0)
        ranges = None if self.ranges is None else self.ranges * factors**2
        series = self.series * factors
        return replace(self, series=series, realized=realized, level=None, ranges=ranges)

    def from_standardised(self, standardised: "Returns") -> "Returns":
        """The returns that have this level, and those `standardised` values."""
        if self.level is None:
            return standardised
        scales = self.level.scales_along(standardised.series.to_numpy()[:, None])
        return replace(standardised.times(scales[:, 0]), level=self.level)

    def unstandardise(self, paths: Floats, start: int = 0) -> Floats:
        """Standardised `paths`, as (periods, paths), with the scale of the row `start` at first."""
        if self.level is None:
            return paths
        return paths * self.level.starting_at(self.levels[start]).scales_along(paths)

    def future_returns(self, standardised: Floats) -> Floats:
        """Paths that follow the last return, from their `standardised` values."""
        if self.level is not None:
            _new_level.warn_of_drift(len(standardised) / self.periods_per_year)
        return self.unstandardise(standardised, start=-1)

    def scale_by_date(self) -> pd.DataFrame:
        """Each part of the scale, and their product `total`."""
        scale = self.scale[:-1]
        parts = {} if self.level is None else {"level": scale}
        return pd.DataFrame(parts | {"total": scale}, self.series.index, copy=True)

    def with_realized(self, given: object) -> "Returns":
        """These returns, with realised measures."""
        return replace(
            self, realized=checked_realized(given, self.series, self.periods_per_year, self.percent)
        )

    def with_bars(self, bars: object) -> "Returns":
        """These returns, with the ranges of their `bars` if there are any."""
        return self if bars is None else replace(self, ranges=checked_ranges(bars, self.series))

    def _new_ranges(
        self, bars: object, new: pd.Series, continues: bool = False
    ) -> pd.Series | None:
        """The ranges of `new` returns, if these have ranges. `continues` says that they follow."""
        if self.ranges is None:
            if bars is not None:
                raise ParameterError(
                    "This model was built without bars=, so it cannot use them. Fit "
                    "HestonHawkes(returns, bars=...)."
                )
            return None
        if bars is not None:
            return checked_ranges(bars, new, self.ranges if continues else None)
        warn(
            "The new returns have no highs and lows, so they are filtered alone. Pass bars= with "
            "their dates.",
            DataWarning,
        )
        return pd.Series(np.nan, new.index, name=self.ranges.name)

    def _new_realized(
        self, given: object, new: "Returns", last: int | None = None
    ) -> pd.DataFrame | None:
        """The measures of `new` returns, with the columns that these have.

        If they are few, their unit is checked against the `last` old measures, or against all.
        """
        if self.realized is None:
            if given is not None:
                raise ParameterError(
                    "This model was built without realized=, so it cannot use it. Fit "
                    "HestonHawkes(returns, realized=...)."
                )
            return None
        if given is None:
            frame = pd.DataFrame(index=new.series.index)
        else:
            level = typical_variance(self.realized["rv"], self.series, last)
            level *= self.periods_per_year / new.periods_per_year
            frame = checked_realized(given, new.series, new.periods_per_year, new.percent, level)
        if frame.isna().all(axis=None):
            warn(
                "The new returns have no realised variance, so they are filtered alone. Pass "
                "realized= with values on their dates.",
                DataWarning,
            )
        return frame.reindex(columns=self.realized.columns).astype(float)

    def like(
        self,
        data: object,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str | None = None,
        realized: object = None,
        bars: object = None,
    ) -> "Returns":
        """Other returns, read in the same way unless told otherwise. There may be just one."""
        percent, missing = self._reading_options(percent, missing)
        series, dropped = _finite_returns(trim_missing(as_series(data, "returns")), missing, 1)
        if periods_per_year is None:
            periods = self._periods_per_year_of(series.index)
            stated = self.stated
        else:
            periods = as_number("periods_per_year", periods_per_year, POSITIVE)
            stated = True
        series = as_decimal(series, data, percent, periods)
        warn_of_artefacts(series)
        level = self._level_for(series, periods)
        new = Returns(series, periods, stated, percent, missing, dropped, level=level)
        new_realized = self._new_realized(realized, new)
        return replace(new, realized=new_realized, ranges=self._new_ranges(bars, series))

    def _level_for(self, other: pd.Series, periods_per_year: float) -> MovingLevel | None:
        """The moving level of `other` returns. It starts where this one stood on that date."""
        if self.level is None:
            return None
        start = _new_level.level_before(other, self.series, self.levels, self.level)
        level = self.level.starting_at(start or self.level.mean)
        level = level.for_other_bars(self.periods_per_year, periods_per_year)
        if start is None:
            _new_level.warn_of_unknown_start(len(other), level)
        _new_level.warn_of_stale_prices(other)
        return level

    def _reading_options(
        self, percent: bool | None, missing: str | None
    ) -> tuple[bool | None, str]:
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
    ) -> "Returns":
        """These returns followed by `data`, which is read in the same way unless told otherwise.

        If `data` holds no return, as after a holiday, they are these very returns.
        """
        percent, missing = self._reading_options(percent, missing)
        new = as_series(data, "returns")
        index = self.series.index
        if new.isna().all():
            return self
        labelled = isinstance(data, pd.Series | pd.DataFrame) or new.index.dtype.kind == "M"
        if not labelled and index.dtype.kind in "iu":
            new.index = new.index + index[-1] + 1
        new.index = _continuation.in_zone_of(index, new.index)
        _continuation.check_starts_later(index, new.index)
        # A NaN that leads the new returns lies inside the whole series.
        joined = trim_missing(pd.concat([self.series.iloc[-1:], new]))
        warn_of_another_name(self.series.name, new.name, "returns")
        new, dropped = _finite_returns(joined.iloc[1:], missing, 0)
        if new.empty:
            return replace(self, dropped=self.dropped + dropped)
        self._check_same_clock(new.index)
        new = as_decimal(new, data, percent, self.periods_per_year)
        series = pd.concat([self.series, new]).rename(self.series.name)
        warn_of_artefacts(series, len(self.series))
        if self.level is not None:
            _new_level.warn_of_stale_prices(series)
        new_realized = self._new_realized(
            realized, replace(self, series=new, percent=percent), _RECENT_MEASURES
        )
        new_ranges = self._new_ranges(_numbered_like(bars, new.index), new, continues=True)
        return replace(
            self,
            series=series.rename_axis(index.name),
            dropped=self.dropped + dropped,
            realized=None if new_realized is None else pd.concat([self.realized, new_realized]),
            ranges=None if new_ranges is None else pd.concat([self.ranges, new_ranges]),
        )


def _numbered_like(bars: object, index: pd.Index) -> object:
    """`bars`, with the numbers of undated new returns if it has a row for each, counted from 0."""
    frame = from_polars(bars)
    is_unlabelled = isinstance(frame, pd.DataFrame) and frame.index.equals(
        pd.RangeIndex(len(index))
    )
    return frame.set_axis(index) if is_unlabelled and index.dtype.kind in "iu" else bars


def is_stale(zeros: int, count: int) -> bool:
    """Whether so many of `count` returns are exactly zero that a fit may collapse onto them."""
    return zeros > max(_MAX_ZERO_SHARE * count, _MAX_ZERO_COUNT)


def checked_returns(
    data: object, periods_per_year: float | None, percent: bool | None, missing: str
) -> Returns:
    """`data` as `Returns`, or a `DataError` that names what is wrong with it."""
    if isinstance(data, Returns):
        return data
    percent, missing = _checked_options(percent, missing)
    series, dropped = _finite_returns(
        trim_missing(as_series(data, "returns")), missing, MIN_RETURNS
    )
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
    warn_of_artefacts(series)
    return Returns(series, periods, periods_per_year is not None, percent, missing, dropped)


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
    series, _ = _finite_returns(trim_missing(as_series(data, "returns")), missing, MIN_RETURNS)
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


def _finite_returns(series: pd.Series, missing: str, min_count: int) -> tuple[pd.Series, int]:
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
