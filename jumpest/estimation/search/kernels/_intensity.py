"""The conditional intensity of event times: all that searches and results ask of such a model.

The intensity of each type is a baseline, which may follow a season and covariates, plus the
excitation by earlier events. No events are assumed before each realisation. Everything here has an
axis of types, which has length 1 for a model with no types.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import DataError
from jumpest._core._typing import Floats, Ints, Values
from jumpest.data._sessions import Spans
from jumpest.data.events._events import Events
from jumpest.data.events._seasons import Season, baseline_cells
from jumpest.estimation.search.kernels._arrivals import shortest_gap
from jumpest.estimation.search.kernels._baseline import Regressors
from jumpest.filters.core._interface import Evaluation
from jumpest.filters.events._timeline import BaselineShape, Timeline, Trace
from jumpest.processes.kernels import _future
from jumpest.processes.kernels._future import Excitation, SimulatedEvents, Stretches

# The share of a kernel in open hours is judged at this many delays, after this many events.
_DELAYS = 300
_SAMPLED_EVENTS = 2000
# The names of pandas' units of time.
_UNIT_NAMES = {"D": "day", "h": "hour", "min": "minute", "s": "second", "ms": "millisecond"}


class IntensityPath(NamedTuple):
    """One type's intensity, as a `trace` over the steps of its `timeline`."""

    timeline: Timeline
    trace: Trace

    @property
    def compensator_increments(self) -> Floats:
        """The integral of the intensity up to each event from the one before it."""
        return self.timeline.up_to_events(self.trace.exposure)[0]


class ConditionalIntensity(ABC):
    """The intensity of `events`, whose baseline may follow a `season`, at any parameters."""

    def __init__(self, events: Events, season: Season | None) -> None:
        self.events = events
        self.season = season

    @abstractmethod
    def evaluate(self, values: Values, gradient: bool) -> Evaluation:
        """The log-likelihood."""

    @abstractmethod
    def paths(self, values: Values, probes: Floats | None = None) -> list[IntensityPath]:
        """Each type's intensity through the window. A step also ends at each of the `probes`."""

    @abstractmethod
    def kernels(self, values: Values, delays: Floats) -> Floats:
        """What an event of weight 1 adds to an intensity, as (targets, sources, delays)."""

    @abstractmethod
    def excitation(self, values: Values, states: Floats | None, longest: float) -> Excitation:
        """The excitation for delays up to `longest`, in each type's state or else at rest."""

    @abstractmethod
    def is_explosive(self, values: Values) -> bool:
        """Whether the intensity has no long-run mean, given the trading hours."""

    def final_excitation(
        self, values: Values, paths: list[IntensityPath], horizon: float
    ) -> Excitation:
        """The excitation at the end of these `paths`, which is accurate for `horizon` more."""
        states = np.array([path.trace.state for path in paths])
        return self.excitation(values, states, self.events.length + horizon)

    def at_times(self, values: Values, offsets: Floats) -> Floats:
        """The intensity just before each of `offsets`, as (times, types). It is 0 when closed."""
        paths = self.paths(values, offsets)
        by_type = np.array([path.trace.intensity[path.timeline.probes] for path in paths])
        return (by_type * self.events.spans.is_open(offsets)).T

    @cached_property
    def rows_by_type(self) -> list[Ints]:
        """The positions of each type's events."""
        events = self.events
        if events.types is None:
            return [np.arange(len(events.times))]
        return [np.flatnonzero(events.types == kind) for kind in range(len(events.names))]

    @property
    def mean_gap(self) -> float:
        """The open time for each event."""
        return self.events.spans.total / len(self.events.times)

    @property
    def unit(self) -> str:
        """The name of the unit of time."""
        unit = self.events.clock.unit
        return "unit of time" if unit is None else _UNIT_NAMES.get(unit, unit)

    # The baseline.

    @cached_property
    def regressors(self) -> Regressors:
        """The regressors of the log baseline."""
        return Regressors(self.events, self.season)

    @property
    def suffixes(self) -> list[str]:
        """What follows the names of each type's baseline and its coefficients."""
        return [f"[{name}]" for name in self.events.names] or [""]

    def baselines(self, values: Values, design: Floats) -> Floats:
        """The baseline of each type (columns) at each row of regressors."""
        columns = []
        for suffix in self.suffixes:
            shape = np.exp(design @ self.regressors.coefficients(values, suffix))
            columns.append(values[f"baseline{suffix}"] * shape)
        return np.column_stack(columns)

    def baselines_at_times(self, values: Values, offsets: Floats) -> Floats:
        """The baseline at each of `offsets`, as (times, types). It is 0 in closed hours."""
        cells = self.regressors.cells
        baselines = self.baselines(values, cells.design)[cells.rows[cells.holding(offsets)]]
        return baselines * self.events.spans.is_open(offsets)[:, None]

    def stretches(self, values: Values, events: Events, spans: Spans, start: float) -> Stretches:
        """The baselines in `spans`, counted from `start`, under the covariates of `events`."""
        cells = baseline_cells(events, self.season, spans)
        baselines = self.baselines(values, cells.design)[cells.rows]
        return Stretches(cells.starts - start, cells.ends - start, baselines)

    # Trading hours.

    def open_share(self, kernel: Callable[[Floats], Floats]) -> Floats | float:
        """The share of a kernel's integral that falls in open hours. Delays are its last axis."""
        if not self.events.spans.declared:
            return 1.0
        delays, widths, chances = self._open_chances
        masses = kernel(delays) * widths
        return masses @ chances / np.maximum(masses.sum(axis=-1), np.finfo(float).tiny)

    @cached_property
    def _open_chances(self) -> tuple[Floats, Floats, Floats]:
        """Delays, the width that each stands for, and the chance that it leads into open hours."""
        events = self.events
        edges = np.geomspace(shortest_gap(events) / 100, events.spans.longest, _DELAYS)
        sampled = events.times[:: len(events.times) // _SAMPLED_EVENTS + 1]
        delays = np.sqrt(edges[1:] * edges[:-1])
        return delays, np.diff(edges), events.spans.open_shares(sampled, edges)

    # Simulation.

    def simulate(
        self,
        values: Values,
        excitation: Excitation,
        stretches: Stretches,
        horizon: float,
        paths: int,
        rng: np.random.Generator,
    ) -> SimulatedEvents:
        """Exact paths up to `horizon`."""
        return _future.simulate(excitation, stretches, horizon, paths, rng)

    @cached_property
    def marks_by_type(self) -> list[Floats]:
        """The marks that each type has had, which future events draw from. Empty with no marks."""
        marks = self.events.marks
        if marks is None:
            return []
        # Parameters may be carried to a stretch that lacks a type.
        return [marks[rows] if len(rows) else marks for rows in self.rows_by_type]

    def marks_of(self, drawn: SimulatedEvents) -> Floats | None:
        """The marks of simulated events, if the model has marks."""
        marks = self.marks_by_type
        if not marks:
            return None
        first_of_type = np.cumsum([0, *map(len, marks)])
        return np.concatenate(marks)[first_of_type[drawn.types] + drawn.rows]

    def simulate_events(self, values: Values, rng: np.random.Generator) -> Events:
        """New events in the same window, with the same hours, realisations and covariates."""
        events = self.events
        spans = events.spans
        excitation = self.excitation(values, None, spans.longest)
        whole = self.stretches(values, events, spans, 0.0)
        starts = spans.opens[spans.fresh]
        ends = spans.closes[np.roll(spans.fresh, -1)]
        realisations = []
        for start, end in zip(starts, ends, strict=True):
            rows = slice(*whole.starts.searchsorted([start, end]))
            stretches = Stretches(
                whole.starts[rows] - start, whole.ends[rows] - start, whole.baselines[rows]
            )
            drawn = self.simulate(values, excitation, stretches, end - start, 1, rng)
            realisations.append(drawn._replace(times=np.minimum(drawn.times + start, end)))
        drawn = SimulatedEvents(*map(np.concatenate, zip(*realisations, strict=True)))
        if len(drawn.times) < 2:
            raise DataError(f"Too few events: the simulated sample has {len(drawn.times)}.")
        return replace(
            events,
            times=drawn.times,
            labels=events.labelled(drawn.times),
            resolution=0.0,
            merged=0,
            types=None if events.types is None else drawn.types,
            marks=self.marks_of(drawn),
        )


class UnivariateIntensity(ConditionalIntensity):
    """The intensity of events that are all of one type."""

    @abstractmethod
    def trace(self, values: Values, timeline: Timeline) -> Trace:
        """The intensity along a `timeline` of the events."""

    @abstractmethod
    def response(self, values: Values, delays: Floats) -> Floats:
        """The kernel at `delays`."""

    @abstractmethod
    def time_scales(self, values: Values) -> tuple[float, float]:
        """The kernel's shortest and longest time scale."""

    @abstractmethod
    def branching_ratio(self, values: Values) -> float:
        """The number of events that one triggers directly, if the market stays open."""

    @cached_property
    def timeline(self) -> Timeline:
        """The events, with the opens and closes."""
        return Timeline.of(self.events.times, self.events.spans, self.events.length)

    @cached_property
    def baseline_shape(self) -> BaselineShape:
        """The shape of the baseline along that timeline."""
        return BaselineShape(self.timeline, self.regressors.cells)

    def paths(self, values: Values, probes: Floats | None = None) -> list[IntensityPath]:
        if probes is None:
            timeline = self.timeline
        else:
            timeline = Timeline.of(self.events.times, self.events.spans, self.events.length, probes)
        return [IntensityPath(timeline, self.trace(values, timeline))]

    def kernels(self, values: Values, delays: Floats) -> Floats:
        return self.response(values, delays)[None, None]

    def branching_ratio_in_hours(self, values: Values) -> float:
        """The number of events that one triggers directly within the trading hours."""
        share = self.open_share(partial(self.response, values))
        return float(self.branching_ratio(values) * share)

    def is_explosive(self, values: Values) -> bool:
        return self.branching_ratio_in_hours(values) >= 1
