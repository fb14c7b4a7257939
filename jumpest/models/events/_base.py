"""What all models of event times share: the checked events, and their conditional intensity."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._domains import NON_NEGATIVE
from jumpest._core._typing import Values
from jumpest.data._clock import Clock
from jumpest.data._sessions import Spans, session_offsets
from jumpest.data.events._events import Events
from jumpest.data.events._reading import checked_events
from jumpest.data.events._seasons import Season
from jumpest.estimation._derived import Derived
from jumpest.estimation.search.kernels._intensity import ConditionalIntensity, UnivariateIntensity
from jumpest.filters.core._interface import ExactLikelihood
from jumpest.models._base import Model
from jumpest.processes.kernels._future import Stretches
from jumpest.results.events._base import TimesResults

R = TypeVar("R", bound=TimesResults)


class EventModel(Model[R]):
    """A baseline and an excitation, for events with no history before each realisation."""

    _likelihood_of: ClassVar[str] = "event times"
    # A model that release 0.1 pickled has no season of its own.
    _season: Season | None = None

    def __init__(self, times: object, seasonality: object, **reading: Any) -> None:
        self._events = checked_events(times, **reading)
        self._season = Season.of(seasonality, self._events)

    def __repr__(self) -> str:
        return f"<{self._label()} on {len(self._events.times):,} events>"

    @property
    def times(self) -> pd.Index:
        """The times of the events that the model uses, after any jitter or merging."""
        events = self._events
        return events.labelled(events.times) if events.resolution else events.labels

    @property
    @abstractmethod
    def _conditional_intensity(self) -> ConditionalIntensity:
        """All that the search and the results ask of the model."""

    @cached_property
    def _likelihood(self) -> ExactLikelihood:
        return ExactLikelihood(self._conditional_intensity.evaluate)

    def _simulate_data(self, values: Values, rng: np.random.Generator) -> Events:
        return self._conditional_intensity.simulate_events(values, rng)

    def _options(self) -> dict[str, Any]:
        return {} if self._season is None else {"seasonality": self._season.to_dict()}

    def _saved_data(self) -> dict[str, Any]:
        return {"events": self._events.to_dict()}

    @property
    def _format_version(self) -> int:
        if self._season is not None and self._season.phase:
            return 3
        return 1 if self._events.is_plain and self._season is None else 2

    def _with_data(self, data: object, **options: object) -> Self:
        if self._season is not None and isinstance(data, Events):
            season = self._season.moved(self._events.clock, data.clock)
            options = {"seasonality": season.to_dict()} | options
        return super()._with_data(data, **options)

    @property
    def _observations(self) -> pd.Series:
        return pd.Series(self._events.times, self._events.labels)

    @property
    def _window(self) -> ArrayLike:
        return self._events.spans.total

    def _facts(self) -> list[tuple[str, str]]:
        return [("Model:", self._label()), *self._facts_of_events()]

    def _facts_of_events(self) -> list[tuple[str, str]]:
        events = self._events
        spans = events.spans
        facts = []
        if (realisations := int(spans.fresh.sum())) > 1:
            facts.append(("Realisations:", f"{realisations:,}"))
        else:
            start = events.clock.format_offset(0.0 - spans.shifts[0])
            end = events.clock.format_offset(events.length - spans.shifts[0])
            facts += [("Window:", start), ("", f"- {end}")]
        unit = self._conditional_intensity.unit if events.clock.unit else "as given"
        facts.append(("Unit of Time:", unit))
        if spans.declared:
            facts.append(("Sessions:", f"{len(spans.opens):,}"))
        if self._season is not None:
            cycle = self._season.cycle
            facts.append(("Seasonality:", cycle if isinstance(cycle, str) else f"{cycle:g}"))
        if events.resolution:
            facts.append(("Ties Spread Over:", f"{events.resolution:.4g}"))
        if events.merged:
            facts.append(("Tied Events Merged:", f"{events.merged}"))
        return facts

    def _remarks(self, values: Values) -> list[str]:
        unit = self._conditional_intensity.unit
        notes = [f"Rates are per {unit}. No events before the window are assumed."]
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


def derived_in_trading_hours(intensity: UnivariateIntensity, values: Values) -> list[Derived]:
    """The branching ratio within the trading hours, if the events have such hours."""
    if not intensity.events.spans.declared:
        return []
    ratio = intensity.branching_ratio_in_hours(values)
    label = "branching ratio in trading hours"
    return [Derived("branching_ratio_in_hours", label, NON_NEGATIVE, ratio)]


def constant_stretches(baselines: ArrayLike, end: float, sessions: object) -> Stretches:
    """Constant `baselines` from 0 to `end`, or in the `sessions` of that time."""
    pairs = np.array([[0.0, end]])
    if sessions is not None:
        pairs = session_offsets(sessions, Clock(0, None), pd.Index([]))
    spans = Spans.of(pairs, end, True)
    return Stretches(spans.opens, spans.closes, np.tile(baselines, (len(spans.opens), 1)))
