"""The moves that a fit forecasts for its scheduled events.

An event multiplies its period's return by M. The period's ordinary variance stays with the process,
so the event's own move has M² - 1 times that variance. An M below 1 gives no move.
"""

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats
from jumpest.data.options._event_moves import dated_events, event_table, joined, years_between
from jumpest.data.scale._event_dates import CLOSE_HOUR
from jumpest.data.scale._events import ScheduledEvents
from jumpest.data.scale._path import ScalePath
from jumpest.data.scale._periods import as_seconds, labels_of
from jumpest.pricing.bridge._fitted_events import FittedEvents
from jumpest.pricing.engines._variance import swap_rate
from jumpest.processes._base import Process


def fitted_events(path: ScalePath, process: Process, periods_per_year: float) -> FittedEvents:
    """The events along a `path`. The `process` is that of ordinary periods from its end on."""
    ends = _return_ends(path)
    is_dated = isinstance(ends, pd.DatetimeIndex)
    if is_dated:
        return_years = np.array(years_between(ends[-1], ends))
    else:
        return_years = as_seconds(ends - ends[-1]) / _unit_of_year(path, periods_per_year)
    tables = []
    next_moves = {}
    for kind, events in enumerate(path.scale.events):
        if is_dated:
            table = dated_events(events.name, events.times, ends[-1], np.zeros(len(events.times)))
        else:
            years = as_seconds(events.times - ends[-1]) / _unit_of_year(path, periods_per_year)
            table = event_table([events.name] * len(years), [pd.NaT] * len(years), years, 0 * years)
        years = table["years"].to_numpy()
        future = _future_moves(
            path, kind, process, np.append(0.0, years[years > 0]), periods_per_year
        )
        past = _past_moves(path, events)[return_years.searchsorted(years[years <= 0])]
        tables.append(table.assign(move=np.append(past, future[1:])))
        next_moves[events.name] = float(future[0])
    return FittedEvents(joined(tables), return_years, ends[-1] if is_dated else None, next_moves)


def _return_ends(path: ScalePath) -> pd.Index:
    """When each return ends. A bar of a day or more ends at its date's close."""
    labels = labels_of(path.series.index)
    calendar = path.scale.calendar
    assert calendar is not None
    if isinstance(labels, pd.DatetimeIndex) and not calendar.is_intraday:
        return labels.normalize() + pd.Timedelta(hours=CLOSE_HOUR)
    return labels


def _unit_of_year(path: ScalePath, periods_per_year: float) -> float:
    """The length of a year in the labels of returns that have no dates."""
    assert path.scale.calendar is not None
    return path.scale.calendar.bar * periods_per_year


def _future_moves(
    path: ScalePath, kind: int, process: Process, years: Floats, periods_per_year: float
) -> Floats:
    """The moves of one `kind` of event at these times."""
    events = path.scale.events[kind]
    usual = np.exp(path.scale.coefficients_of(events)[0])
    multiplier = usual * events.factor(path.recent_sizes[-1, kind])
    period = 1 / periods_per_year
    ordinary = period * np.array([swap_rate(process, time + period, time) for time in years])
    # Events may come at a busy time of the day or the week.
    seasons = (path.calendar_factor / path.event_factor) ** 2
    has_event = path.flags[:, kind]
    season = seasons[has_event].mean() / seasons.mean() if has_event.any() else 1.0
    return np.sqrt(max(multiplier**2 - 1, 0.0) * season * ordinary)


def _past_moves(path: ScalePath, events: ScheduledEvents) -> Floats:
    """For each return, the move that the scale gave these events, with the state at its mean."""
    scales = path.total[:-1]
    own_share = np.maximum(1 - path.parts[events.name][:-1] ** -2, 0.0)
    return scales * np.sqrt(own_share) * np.std(path.series.to_numpy() / scales)
