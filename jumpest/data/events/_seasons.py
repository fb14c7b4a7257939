"""A baseline that changes through time: the cells in which it is constant, and their regressors.

The log of the baseline is linear in the regressors. A cycle is cut into a few hundred slots, and a
cubic spline is read at the middle of each. So the baseline is a step function, whose integral is
exact. The spline covers the open part of the cycle, with its knots closer at the open and the
close.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._domains import as_count
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Floats, Ints
from jumpest.data._clock import Clock
from jumpest.data._sessions import Spans
from jumpest.data._splines import (
    DEGREE,
    MAX_TERMS,
    MIN_TERMS,
    WEEKDAYS,
    default_terms,
    spline_basis,
)
from jumpest.data.events._events import Events

# A day has slots of one minute if a part of it is closed, and otherwise of five minutes.
_FINE_SLOTS = 1440
_COARSE_SLOTS = 288
_MAX_CELLS = 20_000_000
_DAYS_PER_WEEK = 7
# A phase is rounded, so that a whole number of cycles leaves none.
_PHASE_DIGITS = 9


class Cells(NamedTuple):
    """Rising stretches of open time. Each has a row of `design`, which holds the regressors."""

    starts: Floats
    ends: Floats
    rows: Ints
    design: Floats
    # The slot of each in the week, or in another cycle.
    places: Ints

    def holding(self, offsets: Floats) -> Ints:
        """The cell of each time. One that ends a cell belongs to it."""
        return np.minimum(self.ends.searchsorted(offsets), len(self.ends) - 1)

    @property
    def time_by_row(self) -> Floats:
        """How long each row holds in all."""
        return np.bincount(self.rows, self.ends - self.starts, len(self.design)).astype(float)


@dataclass(frozen=True)
class Season:
    """A cycle: "day", "week" or a length. Its spline has `terms` free coefficients.

    Of its `slots`, `width` are open from the slot `first` on. A week is a day, with a level for
    each of the `weekdays`, or with a spline through the week if the market never closes.

    For timestamps, a cycle of some other length counts from the midnight before the window, when
    the share `phase` of it has passed.
    """

    cycle: str | float
    terms: int
    slots: int
    first: int
    width: int
    weekdays: tuple[int, ...] = ()
    phase: float = 0.0

    @classmethod
    def of(cls, given: object, events: Events) -> "Season | None":
        """The season that a user's `seasonality` asks for, or the one that `to_dict` described."""
        if given is None:
            return None
        if isinstance(given, dict):
            return replace(cls(**given), weekdays=tuple(given["weekdays"]))
        terms = default_terms(len(events.times) / max(len(events.names), 1))
        if isinstance(given, tuple | list) and len(given) == 2:
            terms = as_count("The terms", given[1], MIN_TERMS, MAX_TERMS)
            given = given[0]
        cycle = _checked_cycle(given, events.clock)
        whole = cls(cycle, terms, slots=_FINE_SLOTS, first=0, width=_FINE_SLOTS)
        if events.spans.total > _MAX_CELLS * whole.period(events.clock) / _FINE_SLOTS:
            whole = cls(cycle, terms, slots=_COARSE_SLOTS, first=0, width=_COARSE_SLOTS)
        return _restrict_to_open_slots(whole, _partition(events, events.spans, whole).places)

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types."""
        content = asdict(self) | {"weekdays": list(self.weekdays)}
        if not self.phase:
            del content["phase"]
        return content

    def origin(self, clock: Clock) -> float:
        """The offset of a time at which a cycle, or for a week a day, begins."""
        if clock.unit is None:
            return -clock.start
        return clock.time("start", clock.start.normalize()) - self.phase * self.period(clock)

    def moved(self, old: Clock, new: Clock) -> "Season":
        """The same season for a window on the clock `new`, with every instant at the same phase."""
        if old.unit is None or isinstance(self.cycle, str):
            return self
        midnight = new.start.normalize()
        if old.start.tz is None:
            midnight = midnight.tz_localize(None)
        cycles = (old.time("start", midnight) - self.origin(old)) / self.cycle
        return replace(self, phase=round(cycles % 1, _PHASE_DIGITS) % 1)

    def period(self, clock: Clock) -> float:
        """The length of the cycle, or of a day for a week."""
        return clock.span("A day", "1D") if isinstance(self.cycle, str) else self.cycle

    @property
    def _never_closes(self) -> bool:
        return self.width == self.slots and len(self.weekdays) == _DAYS_PER_WEEK

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        days = [f"week{k}" if self._never_closes else WEEKDAYS[k] for k in self.weekdays[1:]]
        return [f"season{k}" for k in range(1, self.terms + 1)] + [day.lower() for day in days]

    @property
    def open_places(self) -> Ints:
        """The open slots of one cycle, in order."""
        slots = self.first + np.arange(self.width)
        if not self.weekdays:
            return slots
        return (slots % self.slots + self.slots * np.array(self.weekdays)[:, None]).ravel()

    def hours(self, places: Ints) -> Floats:
        """The middles of these slots: in hours for a day or a week, and else in the times' unit."""
        return (places + 0.5) / self.slots * (24 if isinstance(self.cycle, str) else self.cycle)

    def design(self, places: Ints) -> Floats:
        """The regressors in these slots. Each has mean 0 over a cycle."""
        return self._uncentred_design(places) - self._uncentred_design(self.open_places).mean(
            axis=0
        )

    def _uncentred_design(self, places: Ints) -> Floats:
        # A closed slot, which other sessions may have open, is like the nearer open one.
        half_closed = (self.slots - self.width) // 2
        fraction = (
            (places - self.first + half_closed) % self.slots - half_closed + 0.5
        ) / self.width
        columns = spline_basis(fraction.clip(0, 1), self.terms + 1, self.width == self.slots)
        if self._never_closes:
            week = spline_basis(
                (places + 0.5) / (_DAYS_PER_WEEK * self.slots), _DAYS_PER_WEEK, True
            )
        else:
            week = (places[:, None] // self.slots == np.array(self.weekdays, int)).astype(float)
        return np.hstack([columns[:, 1:], week[:, 1:]])


def _restrict_to_open_slots(whole: Season, places: Ints) -> Season:
    """The season of a market that is open in these slots of the week, or of the cycle."""
    open_slots = np.unique(places % whole.slots)
    closed_runs = np.diff(open_slots, append=open_slots[0] + whole.slots) - 1
    weekdays: tuple[int, ...] = ()
    if whole.cycle == "week":
        weekdays = tuple(np.unique(places // whole.slots).tolist())
    if not closed_runs.any():
        return replace(whole, slots=_COARSE_SLOTS, first=0, width=_COARSE_SLOTS, weekdays=weekdays)
    first = int(open_slots[(closed_runs.argmax() + 1) % len(open_slots)])
    width = whole.slots - int(closed_runs.max())
    if width <= DEGREE * whole.terms:
        raise DataError(
            "The events cover too little of the cycle to show a pattern. Check that "
            "seasonality is in their unit of time."
        )
    return replace(whole, first=first, width=width, weekdays=weekdays)


def _checked_cycle(given: object, clock: Clock) -> str | float:
    named = {"day": "day", "daily": "day", "week": "week", "weekly": "week"}
    if isinstance(given, str) and given in named and clock.unit is not None:
        return named[given]
    if isinstance(given, bool) or (isinstance(given, str) and not given[:1].isdigit()):
        raise ParameterError(
            "seasonality must be 'day' or 'week' for timestamps, or the length of the cycle, such "
            f"as 86400 for times in seconds; received {given!r}."
        )
    length = clock.span("seasonality", given)
    # A day or a week follows the wall clock, even if it was given as a length.
    if clock.unit and length == clock.span("A cycle", "1D"):
        return "day"
    if clock.unit and length == clock.span("A cycle", "7D"):
        return "week"
    return length


class _Partition(NamedTuple):
    """For each cell: its start, its end, its slot in the cycle, and its row of covariates."""

    starts: Floats
    ends: Floats
    places: Ints
    covariate_rows: Ints


def _partition(events: Events, spans: Spans, season: Season | None) -> _Partition:
    """Cut the open time wherever a covariate changes or a slot of the cycle begins."""
    clock = events.clock
    edges = [spans.opens, spans.closes]
    opens = spans.opens - spans.shifts
    closes = spans.closes - spans.shifts
    frame = events.covariates
    changes = np.array([-np.inf]) if frame is None else clock.offsets(frame.index)
    inside, span = _concatenated_ranges(
        changes.searchsorted(opens, "right"), changes.searchsorted(closes)
    )
    edges.append(changes[inside] + spans.shifts[span])
    if season is not None:
        slot = season.period(clock) / season.slots
        if spans.total / slot > _MAX_CELLS:
            raise DataError(
                f"The time holds {spans.total / slot / season.slots:,.0f} cycles, and the limit is "
                f"{_MAX_CELLS // season.slots:,}. Check the unit of seasonality."
            )
        # Clocks change by whole slots, so one grid serves summer and winter.
        origin = season.origin(clock) % slot if clock.unit is None else season.origin(clock)
        low = np.ceil((opens - origin) / slot).astype(int)
        high = np.ceil((closes - origin) / slot).astype(int)
        inside, span = _concatenated_ranges(low, high)
        edges.append(origin + slot * inside + spans.shifts[span])
    cuts = np.unique(np.concatenate(edges))
    middles = (cuts[1:] + cuts[:-1]) / 2
    kept = spans.is_open(middles)
    unshifted = (middles - spans.shifts[spans.holding(middles)])[kept]
    places = (
        np.zeros(len(unshifted), int) if season is None else _slots_of(unshifted, clock, season)
    )
    covariate_rows = np.maximum(changes.searchsorted(unshifted, "right") - 1, 0)
    return _Partition(cuts[:-1][kept], cuts[1:][kept], places, covariate_rows)


def _concatenated_ranges(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """The whole numbers from each `low` up to its `high`, and the range that each is from."""
    counts = np.maximum(high - low, 0)
    which = np.repeat(np.arange(len(low)), counts)
    return np.arange(len(which)) - (counts.cumsum() - counts - low)[which], which


def _slots_of(offsets: Floats, clock: Clock, season: Season) -> Ints:
    """The slot of each offset in the cycle. A week counts its slots from Monday."""
    days: Ints | int = 0
    if isinstance(season.cycle, str):
        wall = clock.labels(offsets).tz_localize(None)
        phases = np.asarray((wall - wall.normalize()) / pd.Timedelta(days=1))
        if season.cycle == "week":
            days = np.asarray(wall.day_of_week, np.int64)
    else:
        phases = (offsets - season.origin(clock)) / season.cycle % 1
    return (phases * season.slots).astype(int) % season.slots + season.slots * days


def baseline_cells(events: Events, season: Season | None, spans: Spans | None = None) -> Cells:
    """The cells of the events' own spans, or of others on their clock."""
    starts, ends, places, covariate_rows = _partition(events, spans or events.spans, season)
    stride = int(places.max(initial=0)) + 1
    keys, rows = np.unique(covariate_rows * stride + places, return_inverse=True)
    parts = [np.zeros((len(keys), 0)) if season is None else season.design(keys % stride)]
    if events.covariates is not None:
        parts.append(events.covariates.to_numpy()[keys // stride])
    return Cells(starts, ends, rows, np.hstack(parts), places)
