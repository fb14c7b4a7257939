"""A series that the scale follows: a volatility index, or a covariate.

Its regressor x is the latest value that is known when a period starts, less its mean over the
fitted sample. An index enters by its logarithm, so that its coefficient is a power.

Beyond the next period x is not known, and is simulated from an autoregression:

    x_{t+1} = persistence x_t + leverage e_t + size (|e_t| - 1) + noise ε_t

Here e is the standardised return over its mean absolute value, and ε is standard normal.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._errors import DataError, DataWarning, warn
from jumpest._core._typing import Floats, Ints
from jumpest.data._calendar import MAX_HOLIDAY_DAYS
from jumpest.data._covariates import checked_covariates, covariate_frame
from jumpest.data._series import as_series, format_label, from_polars, trim_missing
from jumpest.data.scale._part import EFFECT_PREFIX, coefficient
from jumpest.data.scale._periods import (
    DAY,
    NOON,
    Periods,
    TradingCalendar,
    as_seconds,
    labels_of,
    midnights,
)

IMPLIED = "implied"
# The prior of an index's power, and that of a covariate's effect for each standard deviation.
_POWER_MEAN = 1.0
_POWER_DEVIATION = 0.2
_EFFECT_DEVIATION = 0.5
# In the autoregression, a return counts as at most so many of the mean size.
_MAX_SHOCK = 8.0
# A series whose values are at most this many bars apart should have one for every period.
_DENSE_BARS = 1.5
# The last value of a sparser series may hold for this many times its longest step.
_MAX_STEPS_HELD = 3


class Autoregression(NamedTuple):
    """The coefficients above, and the `mean_size` of a standardised return."""

    persistence: float = 1.0
    leverage: float = 0.0
    size: float = 0.0
    noise: float = 0.0
    mean_size: float = 1.0

    @classmethod
    def of(cls, x: Floats, standardised: Floats) -> "Autoregression":
        """The least-squares fit to `x`, which has one more value than there are returns."""
        mean_size = float(np.abs(standardised).mean())
        shocks = (standardised / mean_size).clip(-_MAX_SHOCK, _MAX_SHOCK)
        design = np.column_stack([x[:-1], shocks, np.abs(shocks) - 1])
        coefficients = np.linalg.lstsq(design, x[1:])[0]
        persistence, leverage, size = coefficients.tolist()
        noise = float(np.std(x[1:] - design @ coefficients))
        return cls(min(max(persistence, -1.0), 1.0), leverage, size, noise, mean_size)

    def simulate(self, first: float, standardised: Floats, rng: np.random.Generator) -> Floats:
        """x in each period of some paths, as (periods, paths). It is `first` in the first."""
        shocks = (standardised[:-1] / self.mean_size).clip(-_MAX_SHOCK, _MAX_SHOCK)
        x = np.full(standardised.shape, first)
        x[1:] = self.leverage * shocks + self.size * (np.abs(shocks) - 1)
        x[1:] += self.noise * rng.standard_normal(shocks.shape)
        for t in range(1, len(x)):
            x[t] += self.persistence * x[t - 1]
        return x


@dataclass(frozen=True, eq=False)
class Regressor:
    """The `values` of the series called `name`, labelled on the returns' wall clock.

    `centre` and `deviation` are the mean and the standard deviation of the fitted sample's.
    The level follows the returns over exp(`deflator` x), so that it does not count x again. That is
    a first estimate of the coefficient, which stays as it is while a fit moves the coefficient.
    """

    name: str
    values: pd.Series
    calendar: TradingCalendar
    centre: float = 0.0
    deviation: float = 1.0
    deflator: float = 0.0
    dynamics: Autoregression = Autoregression()  # noqa: RUF009  It is a tuple.

    @property
    def is_index(self) -> bool:
        """Whether it is the volatility index."""
        return self.name == IMPLIED

    @property
    def option(self) -> str:
        """The argument that gives it."""
        return "implied=" if self.is_index else "covariates="

    @property
    def title(self) -> str:
        """Its name at the start of a message."""
        return "The volatility index" if self.is_index else f"The covariate {self.name!r}"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        name = EFFECT_PREFIX + self.name
        if self.is_index:
            return (coefficient(name, "power of the index", _POWER_DEVIATION, _POWER_MEAN),)
        meaning = f"effect of a unit of {self.name}"
        return (coefficient(name, meaning, _EFFECT_DEVIATION / self.deviation),)

    @property
    def known_at(self) -> Floats:
        """When each value becomes known. One with a date and no time is that day's close."""
        seconds = as_seconds(self.values.index)
        calendar = self.calendar
        if calendar.is_intraday:
            return seconds + DAY if self._has_dates_alone else seconds
        return midnights(seconds) + NOON if calendar.is_dated else seconds

    @property
    def _has_dates_alone(self) -> bool:
        return not (as_seconds(self.values.index) % DAY).any()

    def _rows_known(self, periods: Periods) -> Ints:
        """For each period, the row of the latest value at its start, or -1 if there is none."""
        return self.known_at.searchsorted(periods.starts, "right") - 1

    def design(self, periods: Periods) -> Floats:
        values = self.values.to_numpy()
        x = (np.log(values) if self.is_index else values) - self.centre
        rows = self._rows_known(periods)
        return np.where(rows < 0, 0.0, x[rows])[:, None]

    def centred_on(self, periods: Periods) -> "Regressor":
        """The same series, with the centre and the deviation that it has over these `periods`."""
        x = self.design(periods)[self._rows_known(periods) >= 0, 0] + self.centre
        if not np.ptp(x) > 0:
            raise DataError(f"{self.title} is constant over the returns' dates. Leave it out.")
        return replace(self, centre=float(x.mean()), deviation=float(x.std()))

    def check_coverage(self, index: pd.Index, periods: Periods, first_row: int = 0) -> None:
        """Refuse or warn of returns on `index`, from `first_row` on, that have no fresh value.

        `periods` are theirs and the next one. The first return needs no value, since its own prices
        often begin on the same date as this series does.
        """
        known_at = self.known_at
        rows = self._rows_known(periods)
        labels = self.values.index
        waits_for_first_close = periods.starts < midnights(periods.ends[0]) + DAY
        is_excused = waits_for_first_close & self.calendar.is_intraday
        if ((rows < 0) & ~is_excused)[1:].any():
            raise DataError(
                f"{self.title} starts on {format_label(labels[0])}, and the returns on "
                f"{format_label(index[0])}. Give earlier values, or keep only the later returns."
            )
        steps = np.diff(known_at)
        if len(steps) < 2:
            return
        bar = self.calendar.bar
        is_daily = self.calendar.is_intraday and self._has_dates_alone
        is_dense = np.median(steps) <= _DENSE_BARS * (DAY if is_daily else bar)
        last_end = periods.ends[-2]
        if is_dense:
            needed = midnights(periods.starts[midnights(periods.ends) == midnights(last_end)][0])
            has_ended = known_at[-1] < (min(needed + DAY, last_end) if is_daily else last_end)
        else:
            has_ended = last_end - known_at[-1] > _MAX_STEPS_HELD * steps.max()
        if has_ended:
            warn(
                f"{self.title} ends on {format_label(labels[-1])}, and the returns on "
                f"{format_label(index[-1])}. Its last value is held, so the forecasts ignore any "
                f"change since. Pass {self.option} with the later values.",
                DataWarning,
            )
        longest = MAX_HOLIDAY_DAYS * max(bar, DAY if self.calendar.is_dated else 0.0)
        is_stale = (periods.starts - known_at[rows] > longest) & (rows < len(known_at) - 1)
        is_stale[: max(first_row, 1)] = False
        if is_dense and is_stale.any():
            row = rows[is_stale.argmax()]
            warn(
                f"{self.title} has no value between {format_label(labels[row])} and "
                f"{format_label(labels[row + 1])}, so the earlier one is held. Fill the gap.",
                DataWarning,
            )


def read_index(given: Any, index: pd.Index, calendar: TradingCalendar) -> pd.Series:
    """The positive levels of a volatility index, for returns on `index`. A NaN is left out."""
    levels = as_series(_labelled(given, index, "implied"), "levels of implied").dropna()
    if levels.empty:
        raise DataError("implied has no values. Check the dates that were selected.")
    if (is_invalid := ~((levels > 0) & (levels < np.inf))).any():
        label = is_invalid.idxmax()
        raise DataError(
            f"implied is {levels[label]:g} at {format_label(label)}. It must be the level of a "
            "volatility index, and not its change or its log. Make a missing day NaN."
        )
    return _on_clock_of(levels, index, calendar, "implied")


def read_covariates(given: Any, index: pd.Index, calendar: TradingCalendar) -> dict[str, pd.Series]:
    """Each covariate by its name, without the missing values at its start and at its end."""
    data = _labelled(pd.DataFrame(given) if isinstance(given, dict) else given, index, "covariates")
    if isinstance(data.index, pd.PeriodIndex):
        data = data.set_axis(labels_of(data.index))
    # Each column may cover its own span, so the names are checked apart from the values.
    frame = covariate_frame(data)
    if empty := [name for name in frame if frame[name].isna().all()]:
        raise DataError(f"The covariate {empty[0]!r} has no values. Leave it out.")
    checked = [checked_covariates(trim_missing(frame[name])) for name in frame]
    return {
        name: _on_clock_of(values.iloc[:, 0], index, calendar, "covariates")
        for name, values in zip(frame, checked, strict=True)
    }


def _labelled(given: Any, index: pd.Index, what: str) -> pd.Series | pd.DataFrame:
    """`given` with labels. Plain values take those of the returns, if there is one for each."""
    data = from_polars(given)
    if isinstance(data, pd.Series | pd.DataFrame):
        return data
    values = np.asarray(data)
    if values.ndim not in (1, 2) or len(values) != len(index):
        raise DataError(
            f"{what} must be a Series or a frame with the dates of its values, or an array with a "
            f"row for each of the {len(index):,} returns; received {type(given).__name__}."
        )
    if values.ndim == 1:
        return pd.Series(values, index)
    return pd.DataFrame(values, index, [f"x{k + 1}" for k in range(values.shape[1])])


def _on_clock_of(
    series: pd.Series, index: pd.Index, calendar: TradingCalendar, what: str
) -> pd.Series:
    """`series` on the wall clock of returns on `index`."""
    labels = series.index
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) != calendar.is_dated:
        raise DataError(f"Only one of {what} and the returns has dates. Give both a DatetimeIndex.")
    if calendar.is_intraday and isinstance(labels, pd.DatetimeIndex):
        labels = in_zone_of_returns(labels, index, what)
    moved = series.set_axis(labels_of(labels)).sort_index(kind="stable")
    return moved[~moved.index.duplicated(keep="last")].rename(None).rename_axis(None)


def in_zone_of_returns(stamps: pd.DatetimeIndex, index: pd.Index, what: str) -> pd.DatetimeIndex:
    """Time stamps in the zone of intraday returns on `index`. Dates alone stay as they are."""
    if stamps.tz is None or (stamps == stamps.normalize()).all():
        return stamps
    if (zone := getattr(index, "tz", None)) is None:
        raise DataError(
            f"{what} has a time zone, and the returns have none. Give them their own, with "
            ".tz_localize()."
        )
    return stamps.tz_convert(zone)
