"""The seasonal part of the scale: the time of day, the day of the week, and breaks in trading.

Its regressors are:

- `season1`, `season2`, ...: a cubic spline over the open part of the cycle. A cycle with few bars
  has a dummy for each but the first.
- `tue`, `wed`, ...: a dummy for each trading day but the first of the week.
- `after_break`: a dummy for the first bar after a night or a pause, or the first day after a
  holiday. An intraday gap shorter than the fitted sample's breaks counts in part.
- `break_length`: for such an intraday bar, the log of its length over that of the usual break. It
  stays within the lengths of the fitted sample.

The first two kinds have the mean 0 over the fitted sample. The spline is 0 on an intraday bar after
a break, or it could stand in for `after_break`.
"""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._domains import POSITIVE, as_count, as_number
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Flags, Floats
from jumpest.data._calendar import BREAK_STEPS
from jumpest.data._splines import MAX_TERMS, MIN_TERMS, WEEKDAYS, default_terms, spline_basis
from jumpest.data.scale._part import coefficient
from jumpest.data.scale._periods import (
    DAY,
    HOUR,
    WEEK,
    Periods,
    TradingCalendar,
    midnights,
    weekdays_of,
)

_NAMED_CYCLES = {"day": DAY, "daily": DAY, "week": WEEK, "weekly": WEEK}
_AFTER_BREAK = "after_break"
_BREAK_LENGTH = "break_length"
_SPLINE_PREFIX = "season"
# A shorter gap is a few bars with no trade.
_MIN_BREAK = HOUR / 2
# A cycle has a closed part if no bar ends for this many bars' time.
_CLOSED_GAP = 1.5
# Fewer breaks than this say too little of their effect, and fewer cycles too little of a season.
_MIN_BREAKS = 5
_MIN_CYCLES = 3
# That many breaks must also differ from the usual length by this ratio, to show its effect.
_OTHER_LENGTH_RATIO = 1.25
# The standard deviations of the priors. A night may have ten times the volatility of a short bar.
_SMALL_EFFECT = 0.3
_LARGE_EFFECT = 1.0
_NIGHT_EFFECT = 2.0
# The clock of the labels is not the exchange's if this share of days opens an hour off.
_SHIFTED_SHARE = 0.1


@dataclass(frozen=True)
class VolatilitySeason:
    """A season of the bars of a `calendar`.

    Attributes
    ----------
    cycle
        Its length, in the calendar's times.
    terms
        The free coefficients within a day, or within a cycle of another length.
    first, width
        Where the open part of that cycle starts, and how long it lasts.
    positions
        The shares of that part at which bars end, if they are few enough to have a dummy each.
    break_lengths
        The shortest, the median and the longest bar that spans an intraday break.
    centres
        The regressors that are used, each with the mean that is taken off.
    """

    name: ClassVar[str] = "season"

    calendar: TradingCalendar
    cycle: float
    terms: int = 0
    first: float = 0.0
    width: float = DAY
    positions: tuple[float, ...] = ()
    break_lengths: tuple[float, ...] = ()
    centres: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any, calendar: TradingCalendar, periods: Periods) -> "VolatilitySeason":
        """The season that a user's `seasonality` asks for, on a sample's `periods`."""
        terms = default_terms(len(periods.ends))
        if isinstance(given, tuple | list) and len(given) == 2:
            terms = as_count("The terms", given[1], MIN_TERMS, MAX_TERMS)
            given = given[0]
        season = cls(calendar, _checked_cycle(given, calendar))
        cycles = (periods.ends[-1] - periods.starts[0]) / season.cycle
        if cycles < _MIN_CYCLES:
            raise DataError(
                f"The returns span {cycles:.1f} cycles of seasonality={given!r}, which is too few "
                "to show a pattern. Use more returns, or a shorter cycle."
            )
        spans_night = season.spans_intraday_break(periods)
        if calendar.bar < season.short_cycle:
            season = season.with_open_part(periods.ends[~spans_night], terms)
        if spans_night.any():
            lengths = np.quantile((periods.ends - periods.starts)[spans_night], [0.0, 0.5, 1.0])
            season = replace(season, break_lengths=tuple(lengths.tolist()))
            _warn_of_another_clock(periods.ends[spans_night])
        return replace(season, centres=season.independent_centres(periods))

    @property
    def _has_weekdays(self) -> bool:
        return self.calendar.is_dated and self.cycle == WEEK

    @property
    def short_cycle(self) -> float:
        """The cycle of the spline."""
        return DAY if self._has_weekdays else self.cycle

    def with_open_part(self, ends: Floats, terms: int) -> "VolatilitySeason":
        """The season with up to so many `terms` over the part of the cycle that has `ends`."""
        cycle = self.short_cycle
        phases = np.unique(ends % cycle)
        gaps = np.diff(phases, append=phases[0] + cycle)
        season = replace(self, terms=terms, width=cycle)
        if gaps.max() > _CLOSED_GAP * self.calendar.bar:
            first = phases[(gaps.argmax() + 1) % len(phases)]
            season = replace(season, first=float(first), width=float(cycle - gaps.max()))
        if len(phases) > terms + 2:
            return season
        positions = np.sort(season.position(phases))
        return replace(season, terms=len(phases) - 1, positions=tuple(positions.tolist()))

    def position(self, ends: Floats) -> Floats:
        """The share of the open part that has passed. A closed time is like the nearer open one."""
        half_closed = (self.short_cycle - self.width) / 2
        elapsed = (ends - self.first + half_closed) % self.short_cycle - half_closed
        return (elapsed / max(self.width, self.calendar.bar)).clip(0.0, 1.0)

    def spans_intraday_break(self, periods: Periods) -> Flags:
        """Whether each period is an intraday one that spans a night or a pause."""
        longest_bar = max(BREAK_STEPS * self.calendar.bar, _MIN_BREAK)
        return (periods.ends - periods.starts > longest_bar) & self.calendar.is_intraday

    def _break_regressors(self, periods: Periods) -> dict[str, Floats]:
        calendar = self.calendar
        if calendar.slots and not calendar.is_intraday:
            follows_holiday = periods.starts < calendar.usual_starts(periods.ends)
            return {_AFTER_BREAK: follows_holiday.astype(float)}
        if not self.break_lengths:
            return {}
        shortest, usual, longest = self.break_lengths
        is_break = self.spans_intraday_break(periods)
        lengths = np.where(is_break, periods.ends - periods.starts, calendar.bar)
        # The log of the scale grows with that of the length, as it does for a Brownian motion.
        share = np.minimum(np.log(lengths / calendar.bar) / np.log(shortest / calendar.bar), 1.0)
        log_ratio = np.log(lengths.clip(shortest, longest) / usual)
        return {_AFTER_BREAK: share, _BREAK_LENGTH: share * log_ratio}

    def _regressors(self, periods: Periods) -> dict[str, Floats]:
        """All that may be used, not yet centred."""
        columns = self._break_regressors(periods)
        if self._has_weekdays:
            weekdays = weekdays_of(periods.ends)
            for day in self.calendar.weekdays[1:]:
                columns[WEEKDAYS[day].lower()] = (weekdays == day).astype(float)
        if not self.terms:
            return columns
        position = self.position(periods.ends)
        if self.positions:
            nearest = np.abs(position[:, None] - self.positions).argmin(axis=1)
            basis = np.eye(len(self.positions))[nearest]
        else:
            basis = spline_basis(position, self.terms + 1, self.width == self.short_cycle)
        return columns | {f"{_SPLINE_PREFIX}{k}": basis[:, k] for k in range(1, self.terms + 1)}

    def independent_centres(self, periods: Periods) -> dict[str, float]:
        """The centres of those regressors that do not follow from the ones before them."""
        columns = self._regressors(periods)
        for name, least in (_AFTER_BREAK, 0.0), (_BREAK_LENGTH, np.log(_OTHER_LENGTH_RATIO)):
            if name in columns and np.count_nonzero(np.abs(columns[name]) > least) < _MIN_BREAKS:
                del columns[name]
        is_within_session = ~self.spans_intraday_break(periods)
        centres = {
            name: 0.0
            if name in (_AFTER_BREAK, _BREAK_LENGTH)
            else float(x[is_within_session].mean())
            for name, x in columns.items()
        }
        is_independent = independent_columns(replace(self, centres=centres).design(periods))
        return {name: centres[name] for name in itertools.compress(centres, is_independent)}

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(self._parameter(name) for name in self.centres)

    def _parameter(self, name: str) -> Parameter:
        if name == _AFTER_BREAK:
            deviation = _NIGHT_EFFECT if self.calendar.is_intraday else _SMALL_EFFECT
            return coefficient(name, "effect of a break before the period", deviation)
        if name == _BREAK_LENGTH:
            return coefficient(name, "power of the length of that break", _SMALL_EFFECT)
        if name.startswith(_SPLINE_PREFIX):
            return coefficient(name, "a term of the cycle", _LARGE_EFFECT)
        return coefficient(name, "effect of this day, against the week's first", _SMALL_EFFECT)

    def design(self, periods: Periods) -> Floats:
        columns = self._regressors(periods)
        design = np.column_stack([columns[name] - centre for name, centre in self.centres.items()])
        is_spline = np.array([name.startswith(_SPLINE_PREFIX) for name in self.centres])
        if _AFTER_BREAK in self.centres:
            design[np.ix_(self.spans_intraday_break(periods), is_spline)] = 0.0
        return design


def independent_columns(design: Floats) -> list[bool]:
    """Whether each column adds to the rank of a constant and the columns before it."""
    columns = np.column_stack([np.ones(len(design)), design])
    norms = np.linalg.norm(columns, axis=0)
    columns = columns / np.where(norms > 0, norms, 1.0)
    products = columns.T @ columns
    ranks = [
        np.linalg.matrix_rank(products[:count, :count], hermitian=True, rtol=1e-10)
        for count in range(1, len(products) + 1)
    ]
    return (np.diff(ranks) > 0).tolist()


def _checked_cycle(given: Any, calendar: TradingCalendar) -> float:
    """The length of the cycle, which holds at least two bars."""
    if not calendar.is_dated:
        if isinstance(given, str | bool):
            raise ParameterError(
                f"seasonality={given!r} needs returns with a DatetimeIndex. For returns with no "
                "dates, give the number of periods in the cycle, such as seasonality=5."
            )
        cycle = as_number("seasonality", given, POSITIVE)
    elif isinstance(given, str) and given in _NAMED_CYCLES:
        cycle = _NAMED_CYCLES[given]
    else:
        cycle = _seconds_in(given)
    if calendar.is_dated and calendar.bar > DAY:
        raise ParameterError(
            f"seasonality= needs bars of a day or less, and these span {calendar.bar / DAY:g} "
            "days. Leave it out."
        )
    if cycle < 2 * calendar.bar:
        remedy = "Use seasonality='week'." if calendar.is_dated else "Use a longer cycle."
        raise ParameterError(f"The cycle of seasonality={given!r} holds only one bar. {remedy}")
    return cycle


def _seconds_in(given: Any) -> float:
    try:
        if isinstance(given, bool | int | float | np.number):
            raise ValueError("a number has no unit")
        return as_number("seasonality", pd.Timedelta(given).total_seconds(), POSITIVE)
    except (TypeError, ValueError):
        raise ParameterError(
            "seasonality must be 'day', 'week' or the length of a cycle, such as '8h'; received "
            f"{given!r}."
        ) from None


def _warn_of_another_clock(opens: Floats) -> None:
    """Warn if the first bars after breaks move by an hour with daylight saving."""
    _, first_of_day = np.unique(midnights(opens), return_index=True)
    times, counts = np.unique(opens[first_of_day] % DAY, return_counts=True)
    if len(first_of_day) < _MIN_BREAKS:
        return
    is_shifted = np.abs(times - times[counts.argmax()]) == HOUR
    if counts[is_shifted].sum() > _SHIFTED_SHARE * counts.sum():
        warn(
            f"On {counts[is_shifted].sum():,} of {counts.sum():,} days the market opens an hour "
            "off its usual time, so the labels do not follow its daylight saving, and the season "
            "is blurred. Give the returns the exchange's time zone, as "
            "returns.tz_convert('America/New_York') does.",
            DataWarning,
        )
