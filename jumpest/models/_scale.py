"""What a summary says of a model's scale, and what is doubtful about its events."""

import math

import numpy as np
import pandas as pd

from jumpest._core._domains import POSITIVE
from jumpest._core._typing import Values
from jumpest.data._series import format_label
from jumpest.data.returns._returns import Returns
from jumpest.data.scale._events import ScheduledEvents
from jumpest.data.scale._path import ScalePath
from jumpest.data.scale._periods import as_seconds, as_timestamps
from jumpest.data.scale._scale import LEVEL, Scale
from jumpest.estimation._derived import Derived
from jumpest.estimation._findings import Code, Finding
from jumpest.estimation._model import Description

# With fewer events than this, the standard error of their multiplier is above 30%.
_MIN_EVENTS = 6
# The next event is looked for over this many years.
_YEARS_AHEAD = 1.0
_MAX_PERIODS_AHEAD = 20_000


def described_with_scale(description: Description, data: Returns) -> Description:
    """The `description` of a model, with the scale of its `data` if they have one."""
    scale = data.scale
    if scale is None:
        return description

    def facts() -> list[tuple[str, str]]:
        return description.facts() + _facts(data.scale_path)

    def derived(values: Values) -> list[Derived]:
        multipliers = [
            Derived(
                name=f"multiplier_{events.name}",
                label=f"usual multiplier of {events.name}",
                domain=POSITIVE,
                value=math.exp(scale.at(values).coefficients_of(events)[0]),
            )
            for events in scale.events
        ]
        return description.derived(values) + multipliers

    def remarks(values: Values) -> list[str]:
        return _remarks(data.at(values), values) + description.remarks(values)

    options = ", ".join(_options(scale))
    if description.label.endswith(")"):
        label = f"{description.label[:-1]}, {options})"
    else:
        label = f"{description.label}({options})"
    return description._replace(label=label, facts=facts, derived=derived, remarks=remarks)


def _options(scale: Scale) -> list[str]:
    used = {
        "scale='moving'": scale.is_moving,
        "implied": scale.implied,
        "events": scale.events,
        "seasonality": scale.season,
        "covariates": scale.covariates,
    }
    return [option for option, part in used.items() if part]


def _facts(path: ScalePath) -> list[tuple[str, str]]:
    facts = []
    if path.scale.is_moving:
        facts.append(("Scale:", f"moving, now {path.parts[LEVEL][-1]:.2f}"))
    for events, count in _event_counts(path):
        facts.append((f"Periods with {events.name}:", f"{count:,}"))
    return facts


def _event_counts(path: ScalePath) -> list[tuple[ScheduledEvents, int]]:
    counts = path.flags[:-1].sum(axis=0).tolist()
    return list(zip(path.scale.events, counts, strict=True))


def _remarks(data: Returns, values: Values) -> list[str]:
    path = data.scale_path
    now = float(path.total[-1])
    remarks = [
        "The parameters, and any thresholds, are those of the returns divided by their scale. At "
        f"the next period's scale of {now:.2f}, volatilities and jumps are {now:.2f} times as "
        "large as shown."
    ]
    coefficients = path.scale.coefficients
    if coefficients and coefficients.keys() <= values.keys():
        first = next(iter(coefficients))
        remarks.append(
            f"The parameters from {first} on are effects on the log of the scale: see result.scale."
        )
    elif coefficients:
        listed = ", ".join(f"{name} = {value:.3f}" for name, value in coefficients.items())
        remarks.append(
            f"The scale's coefficients were estimated before the jumps were detected, and count as "
            f"known: {listed}."
        )
    ahead = min(math.ceil(_YEARS_AHEAD * data.periods_per_year), _MAX_PERIODS_AHEAD)
    return remarks + [_next_event(path, kind, ahead) for kind in range(len(path.scale.events))]


def _next_event(path: ScalePath, kind: int, ahead: int) -> str:
    """When the next event of one `kind` moves the returns, and by how much."""
    events = path.scale.events[kind]
    schedule = path.schedule_from(len(path.series), ahead)
    steps = np.flatnonzero(schedule.flags[:, kind])
    if not len(steps):
        has_later = (as_seconds(events.times) >= schedule.periods.ends[-1]).any()
        when = "in the near future" if has_later else "after the sample"
        return f"No event {events.name!r} is scheduled {when}."
    end = schedule.periods.ends[steps[:1]]
    calendar = path.scale.calendar
    assert calendar is not None
    label: pd.Timestamp | float = float(end[0])
    if calendar.is_dated:
        stamp = as_timestamps(end)[0]
        label = stamp if calendar.is_intraday else stamp.normalize()
    multiplier = math.exp(path.scale.coefficients_of(events)[0])
    multiplier *= events.factor(path.recent_sizes[-1, kind])
    return (
        f"The next event {events.name!r} moves the return of {format_label(label)}, which is step "
        f"{steps[0] + 1} of a forecast. After the recent ones, its multiplier is {multiplier:.2f}."
    )


def few_event_findings(path: ScalePath, fixed: Values, can_be_fixed: bool) -> list[Finding]:
    """A finding for each kind of event that the sample has too few of to estimate."""
    findings = []
    for events, count in _event_counts(path):
        (parameter,) = events.parameters
        if count >= _MIN_EVENTS or parameter.name in fixed:
            continue
        effect = "its multiplier is very uncertain, and forecasts take it as known"
        if count == 0:
            effect = "its multiplier is unknown, and forecasts ignore it"
        remedy = "Add earlier dates, or give one name to events that are alike."
        if can_be_fixed:
            remedy += f" To assume a multiplier of 2, pass fixed={{{parameter.name!r}: 0.69}}."
        message = f"The sample has {count} of the event {events.name!r}, so {effect}. {remedy}"
        findings.append(Finding(Code.FEW_EVENTS, message))
    return findings
