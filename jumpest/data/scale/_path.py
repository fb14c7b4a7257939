"""The scale along a series of returns, and along paths that continue it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Floats, Ints, Values
from jumpest.data.scale import _sessions
from jumpest.data.scale._feedback import EventState, LevelState, scales_with_feedback
from jumpest.data.scale._level import POWER
from jumpest.data.scale._part import ScalePart
from jumpest.data.scale._periods import NOON, Periods
from jumpest.data.scale._scale import LEVEL, SESSIONS, TOTAL, Scale

# The cached members of a path that do not depend on its coefficients.
_FREE_OF_COEFFICIENTS = (
    "periods", "flags", "length_factor", "designs", "has_event", "deflated", "levels",
    "recent_sizes",
)  # fmt: skip


class Schedule(NamedTuple):
    """What the calendar says of some `periods`.

    `log_factor` is the sum of the season and the events' coefficients. `flags` says which periods
    hold an event, as (periods, kinds).
    """

    periods: Periods
    log_factor: Floats
    flags: Flags


@dataclass(frozen=True, eq=False)
class ScalePath:
    """A `scale` along the returns of `series`.

    An array of what is known before each period has one more row, for the next period.
    """

    scale: Scale
    series: pd.Series
    _schedules: dict[int, Schedule] = field(default_factory=dict, init=False, repr=False)

    def at(self, values: Values) -> "ScalePath":
        """This path with any coefficients that `values` has. The rest is not computed again."""
        other = ScalePath(self.scale.at(values), self.series)
        cached = vars(self)
        vars(other).update({name: cached[name] for name in _FREE_OF_COEFFICIENTS if name in cached})
        return other

    @cached_property
    def periods(self) -> Periods:
        """Those of the returns, and the next."""
        return self._periods(1)

    @cached_property
    def flags(self) -> Flags:
        """Which of those hold an event, as (periods, kinds)."""
        return self._flags(self.periods)

    def schedule(self, ahead: int = 1) -> Schedule:
        """That of the returns' periods, and of so many that follow."""
        if ahead not in self._schedules:
            scale = self.scale
            periods = self.periods if ahead == 1 else self._periods(ahead)
            log_factor = np.zeros(len(periods.ends))
            for part in scale.calendar_parts:
                log_factor += self._design(part, periods) @ scale.coefficients_of(part)
            self._schedules[ahead] = Schedule(periods, log_factor, self._flags(periods))
        return self._schedules[ahead]

    def _flags(self, periods: Periods) -> Flags:
        flags = np.zeros((len(periods.ends), len(self.scale.events)), bool)
        for kind, events in enumerate(self.scale.events):
            flags[:, kind] = events.flags(periods)
        return flags

    def _periods(self, ahead: int) -> Periods:
        if self.scale.calendar is not None:
            return self.scale.calendar.periods(self.series.index, ahead)
        rows = np.arange(len(self.series) + ahead, dtype=float)
        return Periods(rows - 1, rows)

    def _design(self, part: ScalePart, periods: Periods) -> Floats:
        """The regressors of a `part`. The season does not take missing sessions for a holiday."""
        if part is self.scale.season and self.scale.missing_sessions:
            closes = np.array([-np.inf, *self.scale.missing_sessions]) + NOON
            latest = closes[closes.searchsorted(periods.ends) - 1]
            periods = Periods(np.maximum(periods.starts, latest), periods.ends)
        return part.design(periods)

    @cached_property
    def length_factor(self) -> Floats:
        """√k for a return that spans k sessions. The next period is expected to span one."""
        sessions = _sessions.sessions_spanned(self.series.index, self.scale.missing_sessions)
        return np.sqrt(np.append(sessions, 1))

    @cached_property
    def designs(self) -> dict[str, Floats]:
        """The regressors of each part."""
        return {part.name: self._design(part, self.periods) for part in self.scale.parts}

    @property
    def design(self) -> Floats:
        """The derivative of the log of the scale by each coefficient."""
        return np.column_stack([np.empty((len(self.series) + 1, 0)), *self.designs.values()])

    @cached_property
    def has_event(self) -> Flags:
        """Whether each period holds a scheduled event."""
        return np.asarray(self.flags.any(axis=1))

    @property
    def lacks_measure(self) -> Flags:
        """Whether each period's range or realised variance is left out.

        Those miss a move between two sessions, which is what the scale of such a period stands for.
        After missing sessions, they cover only the last session of the return.
        """
        season = self.scale.season
        is_partial = self.has_event | (self.length_factor > 1)
        if season is None:
            return is_partial[:-1]
        return (is_partial | season.spans_intraday_break(self.periods))[:-1]

    @cached_property
    def deflated(self) -> Floats:
        """The returns of one session each, without the regressors' effects, for the level."""
        logs = sum(
            each.level_coefficient * self.designs[each.name][:-1, 0]
            for each in self.scale.regressors
        )
        return self.series.to_numpy() / np.exp(logs) / self.length_factor[:-1]

    @cached_property
    def levels(self) -> Floats:
        """The level before each period."""
        return self.scale.level.levels(np.where(self.has_event[:-1], np.nan, self.deflated))

    @property
    def relative_sizes(self) -> Floats:
        """Each absolute return over the level of ordinary ones."""
        return np.abs(self.deflated) / self.levels[:-1]

    @cached_property
    def recent_sizes(self) -> Floats:
        """The recent events' squared size over its mean, which is e, as (periods, kinds)."""
        recent = np.empty(self.flags.shape)
        for kind, events in enumerate(self.scale.events):
            rows = self.rows_led_by(kind)
            recent[:, kind] = events.recent_sizes(rows, self.relative_sizes[rows], len(recent))
        return recent

    def rows_led_by(self, kind: int) -> Ints:
        """The rows of the returns that show the size of one `kind` of event."""
        return np.flatnonzero(self._leading_kinds(self.flags[:-1]) == kind)

    def _leading_kinds(self, flags: Flags) -> Ints:
        """In each period, the kind of event with the largest mean size, or -1 if there is none."""
        sizes = flags * [events.mean_size for events in self.scale.events]
        return np.column_stack([np.zeros(len(flags)), sizes]).argmax(axis=1) - 1

    @cached_property
    def parts(self) -> dict[str, Floats]:
        """Each part's multiplier, by its name."""
        scale = self.scale
        parts = {LEVEL: scale.level.scale(self.levels)} if scale.is_moving else {}
        for part in scale.parts:
            parts[part.name] = np.exp(self.designs[part.name] @ scale.coefficients_of(part))
        for kind, events in enumerate(scale.events):
            factor = events.factor(self.recent_sizes[:, kind])
            parts[events.name] = np.where(self.flags[:, kind], parts[events.name] * factor, 1.0)
        if (self.length_factor > 1).any():
            parts[SESSIONS] = self.length_factor
        return parts

    def _product(self, names: list[str]) -> Floats:
        return math.prod((self.parts[name] for name in names), start=np.ones(len(self.series) + 1))

    @cached_property
    def total(self) -> Floats:
        """The scale."""
        return self._product(list(self.parts))

    @property
    def calendar_factor(self) -> Floats:
        """The product of the season and the events, each of which belongs to one period."""
        return self._product([part.name for part in self.scale.calendar_parts])

    @property
    def event_factor(self) -> Floats:
        """The product of the events."""
        return self._product([events.name for events in self.scale.events])

    @property
    def of_ordinary_period(self) -> float:
        """Today's scale of a period with no event, as a root mean square over the seasons."""
        season = self.calendar_factor / self.event_factor
        return float(self.total[-1] / self.calendar_factor[-1] * np.sqrt(np.mean(season**2)))

    def by_date(self) -> pd.DataFrame:
        """Each part, and their product `total`, for the periods of the returns."""
        columns = self.parts | {TOTAL: self.total}
        rows = {name: column[:-1] for name, column in columns.items()}
        return pd.DataFrame(rows, self.series.index, copy=True)

    def events_by_date(self) -> pd.DataFrame:
        """Whether each period of the returns holds each kind of event."""
        names = [events.name for events in self.scale.events]
        return pd.DataFrame(self.flags[:-1], self.series.index, names, copy=True)

    def after_each_return(self) -> Floats:
        """After each return: its period's season and events, times the other parts' new values."""
        calendar_factor = self.calendar_factor
        return calendar_factor[:-1] * (self.total / calendar_factor / self.length_factor)[1:]

    def from_row(self, row: int) -> Scale:
        """The scale of returns that start at this `row`, in the state that it has there."""
        scale = self.scale
        events = tuple(
            replace(kind, start=float(recent))
            for kind, recent in zip(scale.events, self.recent_sizes[row], strict=True)
        )
        return replace(
            scale,
            level=scale.level.starting_at(self.levels[row]),
            events=events,
            missing_sessions=_sessions.from_row(scale.missing_sessions, self.series.index, row),
        )

    def scales_in_sample(self, standardised: Floats) -> Floats:
        """The scales of other `standardised` returns on these dates, as (periods, paths).

        The regressors keep their observed values.
        """
        count = len(standardised)
        periods = self.schedule(max(count - len(self.series), 1)).periods
        regressors = [regressor.design(periods)[:count] for regressor in self.scale.regressors]
        return self._scales(0, standardised, regressors)

    def scales_after(self, origin: int, standardised: Floats, rng: np.random.Generator) -> Floats:
        """The scales of paths that follow the return in the row `origin`.

        The regressors are simulated too, from their values then.
        """
        first = origin + 1
        regressors = [
            regressor.dynamics.simulate(self.designs[regressor.name][first, 0], standardised, rng)
            for regressor in self.scale.regressors
        ]
        return self._scales(first, standardised, regressors)

    def schedule_from(self, first: int, count: int) -> Schedule:
        """That of `count` periods from the row `first` on."""
        # Every origin of a forecast then shares one schedule, and a simulated sample needs less.
        ahead = count if first else max(count - len(self.series), 1)
        (starts, ends), log_factor, flags = self.schedule(ahead)
        rows = slice(first, first + count)
        return Schedule(Periods(starts[rows], ends[rows]), log_factor[rows], flags[rows])

    def _scales(self, first: int, standardised: Floats, regressors: list[Floats]) -> Floats:
        scale = self.scale
        schedule = self.schedule_from(first, len(standardised))
        lengths = self.length_factor[first : first + len(standardised)]
        log_deflator = np.zeros((len(standardised), 1))
        log_deflator[: len(lengths), 0] = np.log(lengths)
        log_known = schedule.log_factor[:, None] + log_deflator
        for regressor, x in zip(scale.regressors, regressors, strict=True):
            log_known = log_known + scale.coefficients_of(regressor)[0] * x
            log_deflator = log_deflator + regressor.level_coefficient * x
        level = LevelState(
            start=float(self.levels[first]),
            mean=scale.level.mean,
            weight=scale.level.weight,
            power=POWER if scale.is_moving else 0.0,
        )
        events = EventState(
            flags=np.array(schedule.flags, order="C"),
            leading=self._leading_kinds(schedule.flags),
            starts=self.recent_sizes[first].copy(),
            mean_sizes=np.array([kind.mean_size for kind in scale.events], float),
            weights=np.array([kind.weight for kind in scale.events], float),
        )
        return scales_with_feedback(
            np.array(standardised, float, order="C"),
            np.exp(log_known, order="C"),
            np.exp(log_deflator, order="C"),
            level,
            events,
        )
