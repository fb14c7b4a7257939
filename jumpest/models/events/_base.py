"""What all models of event times share: the checked events, their baseline and their future."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from jumpest._core._domains import NON_NEGATIVE
from jumpest._core._errors import DataError
from jumpest._core._typing import Floats, Values
from jumpest.data._clock import Clock
from jumpest.data._sessions import Spans, session_offsets
from jumpest.data.events._events import Events
from jumpest.data.events._reading import checked_events
from jumpest.data.events._seasons import Season, cells_of
from jumpest.estimation._derived import Derived
from jumpest.estimation.search.kernels._arrivals import shortest_gap
from jumpest.estimation.search.kernels._baseline import Regressors
from jumpest.filters.events._timeline import Background, Timeline, Trace
from jumpest.models._base import Model
from jumpest.processes.kernels import _future
from jumpest.processes.kernels._future import Drawn, Excitation, Stretches
from jumpest.results.events._base import TimesResults
from jumpest.results.events._one_type import EventResults

R = TypeVar("R", bound=TimesResults)

# The share of a kernel in open hours is judged at so many delays after so many events.
_DELAYS = 300
_SAMPLED = 2000
_UNITS = {"D": "day", "h": "hour", "min": "minute", "s": "second", "ms": "millisecond"}


class EventModel(Model[R]):
    """A baseline and an excitation, for events with no history before each realisation."""

    _likelihood_of: ClassVar[str] = "event times"
    # A model that release 0.1 pickled has no season of its own.
    _season: Season | None = None

    def __init__(self, times: Any, seasonality: Any, **reading: Any) -> None:
        self._events = checked_events(times, **reading)
        self._season = Season.of(seasonality, self._events)

    def __repr__(self) -> str:
        return f"<{self._label()} on {len(self._events.times):,} events>"

    @property
    def times(self) -> pd.Index:
        """The times of the events that the model uses, after any jitter or merging."""
        events = self._events
        return events.labelled(events.times) if events.resolution else events.labels

    @cached_property
    def _regressors(self) -> Regressors:
        return Regressors(self._events, self._season)

    @property
    def _suffixes(self) -> list[str]:
        """What follows the names of each type's baseline and its coefficients."""
        return [f"[{name}]" for name in self._events.names] or [""]

    def _baselines(self, values: Values, design: Floats) -> Floats:
        """The baseline of each type (columns) at each row of regressors."""
        return np.column_stack(
            [
                values[f"baseline{suffix}"] * np.exp(design @ self._regressors.of(values, suffix))
                for suffix in self._suffixes
            ]
        )

    def _stretches(self, values: Values, events: Events, spans: Spans, start: float) -> Stretches:
        """The baselines in `spans`, counted from `start`, under the covariates of `events`."""
        cells = cells_of(events, self._season, spans)
        baselines = self._baselines(values, cells.design)[cells.rows]
        return Stretches(cells.starts - start, cells.ends - start, baselines)

    @cached_property
    def _openness(self) -> tuple[Floats, Floats, Floats]:
        """Delays, the width that each stands for, and the chance that it leads into open hours."""
        events = self._events
        spans = self._events.spans
        edges = np.geomspace(shortest_gap(events) / 100, spans.longest, _DELAYS)
        some = events.times[:: len(events.times) // _SAMPLED + 1]
        return np.sqrt(edges[1:] * edges[:-1]), np.diff(edges), spans.open_shares(some, edges)

    def _open_share(self, kernel: Callable[[Floats], Floats]) -> Any:
        """The share of a kernel's integral that falls in open hours. Delays are its last axis."""
        if not self._events.spans.declared:
            return 1.0
        delays, widths, shares = self._openness
        masses = kernel(delays) * widths
        return masses @ shares / np.maximum(masses.sum(axis=-1), np.finfo(float).tiny)

    @abstractmethod
    def _excitation(self, values: Values, state: Floats | None, longest: float) -> Excitation:
        """The excitation, good for delays up to `longest`, in a `state` or at rest."""

    def _simulated(
        self,
        values: Values,
        system: Excitation,
        stretches: Stretches,
        horizon: float,
        paths: int,
        rng: np.random.Generator,
    ) -> Drawn:
        """Exact paths up to `horizon`."""
        return _future.simulate(system, stretches, horizon, paths, rng)

    @cached_property
    def _marks_by_type(self) -> list[Floats]:
        """The marks that each type has had, which future events draw from. Empty with no marks."""
        events = self._events
        if events.marks is None:
            return []
        if events.types is None:
            return [events.marks]
        # Parameters may be carried to a stretch that lacks a type.
        parts = (events.marks[events.types == at] for at in range(len(events.names)))
        return [part if len(part) else events.marks for part in parts]

    def _drawn_marks(self, drawn: Drawn) -> Floats | None:
        if not (marks := self._marks_by_type):
            return None
        firsts = np.cumsum([0, *map(len, marks)])
        return np.concatenate(marks)[firsts[drawn.types] + drawn.rows]

    def _simulate_data(self, values: Values, rng: np.random.Generator) -> Events:
        events = self._events
        spans = self._events.spans
        parts = []
        system = self._excitation(values, None, spans.longest)
        whole = self._stretches(values, events, spans, 0.0)
        for start, end in zip(
            spans.opens[spans.fresh], spans.closes[np.roll(spans.fresh, -1)], strict=True
        ):
            own = slice(*whole.starts.searchsorted([start, end]))
            stretches = Stretches(
                whole.starts[own] - start, whole.ends[own] - start, whole.baselines[own]
            )
            drawn = self._simulated(values, system, stretches, end - start, 1, rng)
            parts.append(drawn._replace(times=np.minimum(drawn.times + start, end)))
        drawn = Drawn(*map(np.concatenate, zip(*parts, strict=True)))
        if len(drawn.times) < 2:
            raise DataError(f"Too few events: the simulated sample has {len(drawn.times)}.")
        return replace(
            events, times=drawn.times, labels=events.labelled(drawn.times),
            resolution=0.0, merged=0,
            types=None if events.types is None else drawn.types, marks=self._drawn_marks(drawn),
        )  # fmt: skip

    def _options(self) -> dict[str, Any]:
        return {} if self._season is None else {"seasonality": self._season.to_dict()}

    def _saved_data(self) -> dict[str, Any]:
        return {"events": self._events.to_dict()}

    @property
    def _format_version(self) -> int:
        if self._season is not None and self._season.phase:
            return 3
        return 1 if self._events.is_plain and self._season is None else 2

    def _with_data(self, data: object, **changes: object) -> Self:
        if self._season is not None and isinstance(data, Events):
            season = self._season.moved(self._events.clock, data.clock)
            changes = {"seasonality": season.to_dict()} | changes
        return super()._with_data(data, **changes)

    @property
    def _observations(self) -> pd.Series:  # type: ignore[override]
        return pd.Series(self._events.times, self._events.labels)

    @property
    def _window(self) -> Any:
        return self._events.spans.total

    @property
    def _mean_gap(self) -> float:
        return self._events.spans.total / len(self._events.times)

    @property
    def _unit(self) -> str:
        unit = self._events.clock.unit
        return "unit of time" if unit is None else _UNITS.get(unit, unit)

    def _facts(self) -> list[tuple[str, str]]:
        events = self._events
        spans = self._events.spans
        facts = [("Model:", self._label())]
        if (realisations := int(spans.fresh.sum())) > 1:
            facts.append(("Realisations:", f"{realisations:,}"))
        else:
            start, end = (events.clock.shown(at - spans.shifts[0]) for at in (0.0, events.length))
            facts += [("Window:", start), ("", f"- {end}")]
        facts.append(("Unit of Time:", self._unit if events.clock.unit else "as given"))
        if spans.declared:
            facts.append(("Sessions:", f"{len(spans.opens):,}"))
        if self._season is not None:
            cycle = self._season.cycle
            facts.append(("Seasonality:", cycle if isinstance(cycle, str) else f"{cycle:g}"))
        if events.resolution:
            facts.append(("Ties, Spread Over:", f"{events.resolution:.4g}"))
        return facts + ([("Ties, Merged:", f"{events.merged}")] if events.merged else [])

    def _remarks(self, values: Values) -> list[str]:
        notes = [f"Rates are per {self._unit}. No events before the window are assumed."]
        if self._events.spans.declared:
            notes.append(
                "Between sessions the excitation fades and triggers nothing. Figures that do not "
                "name the trading hours are those of a market that stays open."
            )
        if self._season is not None:
            notes.append(
                "baseline is the geometric mean over a cycle. The season's coefficients are those "
                "of a spline: plot_baseline() shows it."
            )
        return notes


class OneTypeModel(EventModel[EventResults]):
    """A model whose events are all of one type."""

    _results_class = EventResults
    # Whether it has a `_form`, whose counts have moments in closed form.
    _has_carma_kernel: ClassVar[bool] = False

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline.of(self._events.times, self._events.spans, self._events.length)

    @cached_property
    def _background(self) -> Background:
        return Background(self._timeline, self._regressors.cells)

    @abstractmethod
    def _branching_ratio(self, values: Values) -> float:
        """The events that one triggers directly, if the market stays open."""

    def _ratio_in_hours(self, values: Values) -> float:
        """The same within the trading hours."""
        return self._branching_ratio(values) * self._open_share(partial(self._response, values))

    def _in_hours(self, values: Values) -> list[Derived]:
        """Its row in a summary, if there are trading hours."""
        names = "branching_ratio_in_hours", "the same, in trading hours"
        found = Derived(*names, NON_NEGATIVE, self._ratio_in_hours(values))
        return [found] * self._events.spans.declared

    def _explodes(self, values: Values) -> bool:
        return self._ratio_in_hours(values) >= 1

    @abstractmethod
    def _trace(self, values: Values, timeline: Timeline, longest: float) -> Trace:
        """The intensity along the events' `timeline`, with a state that suits `_excitation`."""

    @abstractmethod
    def _response(self, values: Values, delays: Floats) -> Floats:
        """The kernel."""

    @abstractmethod
    def _time_scales(self, values: Values) -> tuple[float, float]:
        """The kernel's shortest and longest."""


def constant_stretches(baselines: Any, end: float, sessions: Any) -> Stretches:
    """Constant `baselines` from 0 to `end`, or in the `sessions` of that time."""
    pairs = np.array([[0.0, end]])
    if sessions is not None:
        pairs = session_offsets(sessions, Clock(0, None), pd.Index([]))
    spans = Spans.of(pairs, end, True)
    return Stretches(spans.opens, spans.closes, np.tile(baselines, (len(spans.opens), 1)))
