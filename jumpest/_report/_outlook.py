"""Today's state against the past, the risk of the next periods, and the events among those."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import collected
from jumpest._core._typing import Floats
from jumpest._report._charts import TimeChart
from jumpest._report._position import Exposure
from jumpest.data.returns._returns import Returns
from jumpest.data.scale._periods import as_seconds, as_timestamps
from jumpest.processes._threshold_jumps import ThresholdJumps
from jumpest.results.returns._results import ReturnsResults

HORIZON = 10
# The next event of each kind is looked for over a year, or over this many periods if that is less.
_MAX_PERIODS_AHEAD = 20_000
# A history whose range is below this share of its size is constant.
_CONSTANT_RANGE = 1e-6


class Gauge(NamedTuple):
    """The `history` of a quantity, which ends with its value now."""

    history: Floats
    chart: TimeChart

    @classmethod
    def of(cls, history: Floats, index: pd.Index) -> "Gauge":
        return cls(history, TimeChart.of(index, history))

    @property
    def now(self) -> float:
        return float(self.history[-1])

    @property
    def median(self) -> float:
        return float(np.median(self.history))

    @property
    def moves(self) -> bool:
        return bool(np.ptp(self.history) > _CONSTANT_RANGE * np.abs(self.history).max())

    @property
    def share_lower(self) -> float:
        """The share of the earlier periods in which it was lower than now."""
        return float(np.mean(self.history[:-1] < self.now))


class HorizonRisk(NamedTuple):
    """The risk over so many `periods`, and the value at risk if those held no scheduled event."""

    periods: int
    value_at_risk: float
    expected_shortfall: float
    jump_probability: float
    without_events: float | None


class EventAhead(NamedTuple):
    """An event that multiplies the return of `label`, which is so many `steps` ahead."""

    name: str
    label: object
    steps: int
    multiplier: float


class Outlook(NamedTuple):
    """The `volatility` has no event or season. A model with no jumps has no `jump_chance`.

    `smallest_jump` is the next period's threshold, as a log return, in a model that has one.
    The horizon `spans_break` if it holds a night or a pause that the model's season allows for.
    """

    volatility: Gauge
    jump_chance: Gauge | None
    smallest_jump: float | None
    risks: list[HorizonRisk]
    events: list[EventAhead]
    spans_break: bool


def outlook(result: ReturnsResults, exposure: Exposure) -> Outlook:
    """What `result` says of now and of the next periods."""
    data = result._data
    index = data.series.index
    path = data.scale_path
    events = events_ahead(data)
    risks = _risks(result, exposure, events)

    # The calendar would hide the state behind a spike at each event and each open.
    season = path.calendar_factor / path.event_factor
    ordinary = np.sqrt(np.mean(season**2)) / path.calendar_factor[:-1]
    volatility = Gauge.of(result.filtered["volatility"].to_numpy() * ordinary, index)

    # Each date has the chance of a jump in the period after it.
    chances = result.predicted["jump_probability"].to_numpy()[1:]
    chances = np.append(chances, risks[0].jump_probability)
    jump_chance = Gauge.of(chances, index) if chances.any() else None
    law = result.model._processes.at_rest(result._values)._jump_law
    threshold = law.threshold * path.total[-1] if isinstance(law, ThresholdJumps) else None
    return Outlook(volatility, jump_chance, threshold, risks, events, _spans_break(data))


def _spans_break(data: Returns) -> bool:
    path = data.scale_path
    if path.scale.season is None:
        return False
    periods = path.schedule_from(len(data.series), HORIZON).periods
    return bool(path.scale.season.spans_intraday_break(periods).any())


def _risks(
    result: ReturnsResults, exposure: Exposure, events: list[EventAhead]
) -> list[HorizonRisk]:
    first_event = min((event.steps for event in events), default=math.inf)
    risks = []
    for periods in 1, HORIZON:
        forecast = result.forecast(periods, cumulative=True)
        without_events = None
        if first_event <= periods:
            without_events = _value_at_risk_without_events(result, exposure, periods)
        risks.append(
            HorizonRisk(
                periods=periods,
                value_at_risk=exposure.value_at_risk(forecast)[0, -1],
                expected_shortfall=exposure.expected_shortfall(forecast)[0, -1],
                jump_probability=forecast.jump_probability.iloc[0, -1],
                without_events=without_events,
            )
        )
    return risks


def _value_at_risk_without_events(
    result: ReturnsResults, exposure: Exposure, periods: int
) -> float:
    data = result.model._data
    assert data.scale is not None
    now = data.scale_path.periods.starts[-1]
    past = tuple(
        replace(kind, times=kind.times[as_seconds(kind.times) < now]) for kind in data.scale.events
    )
    # This would warn that the events' dates have run out.
    with collected():
        calm = result._on_data(replace(data, scale=replace(data.scale, events=past)))
        return float(exposure.value_at_risk(calm.forecast(periods, cumulative=True))[0, -1])


def events_ahead(data: Returns) -> list[EventAhead]:
    """Every event within the horizon, and the next one of any other kind, soonest first."""
    path = data.scale_path
    scale = path.scale
    if not scale.events:
        return []
    assert scale.calendar is not None
    ahead = max(min(math.ceil(data.periods_per_year), _MAX_PERIODS_AHEAD), HORIZON)
    schedule = path.schedule_from(len(data.series), ahead)
    ends = schedule.periods.ends
    labels = as_timestamps(ends) if scale.calendar.is_dated else ends
    found = []
    for kind, events in enumerate(scale.events):
        multiplier = math.exp(scale.coefficients_of(events)[0])
        multiplier *= events.factor(path.recent_sizes[-1, kind])
        rows = np.flatnonzero(schedule.flags[:, kind]).tolist()
        for row in [row for row in rows if row < HORIZON] or rows[:1]:
            found.append(EventAhead(events.name, labels[row], row + 1, multiplier))
    return sorted(found, key=lambda event: event.steps)
