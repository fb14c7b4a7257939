"""From the options of a model of returns to its scale."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._domains import as_choice
from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest.data._series import format_label
from jumpest.data.scale._event_checks import warn_of_doubtful_dates, warn_of_ended_dates
from jumpest.data.scale._event_dates import read_events
from jumpest.data.scale._events import ScheduledEvents
from jumpest.data.scale._level import MovingLevel
from jumpest.data.scale._path import ScalePath
from jumpest.data.scale._periods import Periods, TradingCalendar, is_labelled_by_start
from jumpest.data.scale._preliminary import preliminary_coefficients
from jumpest.data.scale._regressor_checks import check_coverage
from jumpest.data.scale._regressor_values import new_regressor, read_values
from jumpest.data.scale._regressors import IMPLIED, Autoregression
from jumpest.data.scale._scale import LEVEL, SESSIONS, TOTAL, Scale
from jumpest.data.scale._season import VolatilitySeason, independent_columns
from jumpest.data.scale._sessions import MissingSessions, sessions_spanned

# Events may take up at most this share of the periods.
_MAX_EVENT_SHARE = 0.5
# A series that the returns' size follows with a lower power is no index of their volatility.
_MIN_INDEX_POWER = 0.3


class ScaleOptions(NamedTuple):
    """The arguments of a model that describe its scale, as the user gave them."""

    scale: Any = "fixed"
    implied: Any = None
    events: Any = None
    seasonality: Any = None
    covariates: Any = None

    def build(
        self, series: pd.Series, periods_per_year: float, missing: MissingSessions = ()
    ) -> Scale | None:
        """The scale of the returns of `series`, or None if it is 1."""
        is_moving = as_choice("scale", self.scale, "fixed", "moving") == "moving"
        has_parts = any(option is not None for option in self[1:])
        if not is_moving and not has_parts:
            return None
        per_session = series.to_numpy() / np.sqrt(sessions_spanned(series.index, missing))
        level = MovingLevel.of(per_session, periods_per_year)
        scale = Scale(level, is_moving, missing_sessions=missing)
        if has_parts:
            scale = self._with_parts(scale, series.index)
        if scale.parts:
            return _estimated(scale, series, periods_per_year)
        return replace(scale, calendar=None) if is_moving else None

    def _with_parts(self, scale: Scale, index: pd.Index) -> Scale:
        calendar = TradingCalendar.of(index)
        with_next = calendar.periods(index, ahead=1)
        periods = Periods(with_next.starts[:-1], with_next.ends[:-1])
        if is_labelled_by_start(index):
            _warn_of_start_labels()
        values = read_values(self.implied, self.covariates, index)
        times = {} if self.events is None else read_events(self.events, index, calendar)
        _check_names([*(name for name in values if name != IMPLIED), *times])
        regressors = [new_regressor(name, each, index, calendar) for name, each in values.items()]
        for regressor in regressors:
            check_coverage(regressor, index, with_next)
        season = None
        if self.seasonality is not None:
            season = VolatilitySeason.of(self.seasonality, calendar, periods)
        scale = replace(
            scale,
            calendar=calendar,
            regressors=tuple(regressor.centred_on(periods) for regressor in regressors),
            season=season,
            events=tuple(ScheduledEvents(name, dates) for name, dates in times.items()),
        )
        return replace(
            scale, coefficients={p.name: p.prior[1] for p in scale.parameters if p.prior}
        )


def _warn_of_start_labels() -> None:
    warn(
        "The returns look labelled by the start of each week or month, and the scale takes each "
        "label for the end. Events and regressors then fall a period off. Label the returns by "
        "their periods, as returns.to_period('W') or returns.to_period('M') does. For weeks that "
        "do end on Monday, use 'W-MON'.",
        DataWarning,
    )


def _check_names(names: list[str]) -> None:
    taken = [LEVEL, SESSIONS, TOTAL, IMPLIED, VolatilitySeason.name]
    for name in names:
        if name in taken:
            raise ParameterError(
                f"{name!r} already names a column of the scale. Give that event or covariate "
                "another name."
            )
        taken.append(name)


def _estimated(scale: Scale, series: pd.Series, periods_per_year: float) -> Scale:
    """`scale` with what the sample settles: its means, first coefficients and autoregressions."""
    path = ScalePath(scale, series)
    _check_identified(path)
    if scale.regressors:
        path = ScalePath(_with_level_coefficients(path), series)
    ordinary = path.deflated[~path.has_event[:-1]]
    path = ScalePath(replace(path.scale, level=MovingLevel.of(ordinary, periods_per_year)), series)
    warn_of_doubtful_dates(path)
    warn_of_ended_dates(path)
    path = ScalePath(_with_mean_sizes(path), series)
    path = ScalePath(path.scale.at(preliminary_coefficients(path)), series)
    _warn_of_unrelated_index(path.scale)
    standardised = series.to_numpy() / path.total[:-1]
    regressors = tuple(
        replace(each, dynamics=Autoregression.of(path.designs[each.name][:, 0], standardised))
        for each in path.scale.regressors
    )
    return replace(path.scale, regressors=regressors)


def _with_level_coefficients(path: ScalePath) -> Scale:
    """The scale with each regressor's effect as it is estimated without the level."""
    without_level = replace(path.scale, is_moving=False)
    estimated = path.scale.at(preliminary_coefficients(ScalePath(without_level, path.series)))
    regressors = tuple(
        replace(each, level_coefficient=estimated.coefficients_of(each)[0])
        for each in estimated.regressors
    )
    return replace(estimated, regressors=regressors)


def _with_mean_sizes(path: ScalePath) -> Scale:
    """The scale with the mean size of each kind of event, in the periods that it leads."""
    sizes = path.relative_sizes
    kinds = list(enumerate(path.scale.events))
    flags = path.flags[:-1]
    # The means over all their periods rank the kinds.
    ranked = tuple(events.with_mean_of(sizes[flags[:, kind]]) for kind, events in kinds)
    path = ScalePath(replace(path.scale, events=ranked), path.series)
    leading = tuple(events.with_mean_of(sizes[path.rows_led_by(kind)]) for kind, events in kinds)
    return replace(path.scale, events=leading)


def _check_identified(path: ScalePath) -> None:
    """Refuse parts whose effects the sample cannot tell apart."""
    share = path.has_event[:-1].mean()
    if share > _MAX_EVENT_SHARE:
        raise DataError(
            f"{share:.0%} of the periods hold an event, so too few are left to compare them with. "
            "Pass only the dates of the events, or use shorter bars."
        )
    design = path.design[:-1]
    names = [part.name for part in path.scale.parts for _ in part.parameters]
    # A kind of event that has not yet occurred is kept, for the future.
    is_redundant = design.any(axis=0) & ~np.array(independent_columns(design))
    if is_redundant.any():
        index = path.series.index
        raise DataError(
            f"From {format_label(index[0])} to {format_label(index[-1])}, "
            f"{names[is_redundant.argmax()]!r} follows from the other parts of the scale, so their "
            "effects cannot be told apart. Leave one of them out."
        )


def _warn_of_unrelated_index(scale: Scale) -> None:
    if scale.implied is not None and scale.coefficients_of(scale.implied)[0] < _MIN_INDEX_POWER:
        warn(
            "The size of the returns hardly follows implied, as it would follow their own "
            "volatility index. Check that it is no price, and no other market's index.",
            DataWarning,
        )
