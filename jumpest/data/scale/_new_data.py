"""Carry a scale over to returns that continue its sample, or to other returns."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, ParameterError, warn
from jumpest._core._typing import Ints
from jumpest.data._calendar import bar_ratio
from jumpest.data._series import format_label
from jumpest.data.scale import _new_level
from jumpest.data.scale._event_checks import warn_of_ended_dates
from jumpest.data.scale._event_dates import DEFAULT_NAME, read_events
from jumpest.data.scale._events import ScheduledEvents
from jumpest.data.scale._path import ScalePath
from jumpest.data.scale._periods import as_seconds, labels_of
from jumpest.data.scale._regressor_checks import check_coverage, check_unit, warn_of_simulated_dummy
from jumpest.data.scale._regressor_values import UNNAMED, on_clock_of, read_values
from jumpest.data.scale._regressors import Regressor
from jumpest.data.scale._scale import Scale

# A new date replaces a future one that lies within this share of the usual gap between events.
_RESCHEDULED_SHARE = 0.25
# Returns are another asset's if this share of those with the same labels differ.
_OTHER_ASSET_SHARE = 0.9


class ScaleInputs(NamedTuple):
    """New values and dates for the parts of a scale, as the user gave them."""

    implied: Any = None
    events: Any = None
    covariates: Any = None

    @property
    def given(self) -> list[str]:
        """The names of those that are not None."""
        return [name for name, value in self._asdict().items() if value is not None]

    def refuse_unused(self, scale: Scale | None) -> None:
        """Raise a `ParameterError` if `scale` has no part for one of them."""
        for name in self.given:
            if name not in inputs_taken_by(scale):
                raise ParameterError(
                    f"This model was built without {name}=, so it cannot use any now. Fit a model "
                    f"that has {name}=."
                )


def inputs_taken_by(scale: Scale | None) -> list[str]:
    """The names of the `ScaleInputs` that `scale` has parts for."""
    if scale is None:
        return []
    parts = ScaleInputs(scale.implied, scale.events or None, scale.covariates or None)
    return parts.given


def extended_scale(old: ScalePath, series: pd.Series, inputs: ScaleInputs) -> Scale:
    """The scale of `series`, which starts with the returns of `old`."""
    scale = old.scale
    if scale.is_moving:
        _new_level.warn_of_stale_prices(series)
    if scale.calendar is None:
        return scale
    count = len(old.series)
    values, times = _read(scale, inputs, series.index[count:], series.index)
    now = old.periods.ends[-2]
    scale = replace(
        scale,
        calendar=scale.calendar.with_holidays_of(series.index),
        regressors=tuple(_with_later_values(each, values, now) for each in scale.regressors),
        events=tuple(_with_more_dates(each, times, now) for each in scale.events),
    )
    _check_coverage(ScalePath(scale, series), count)
    return scale


def revised_scale(scale: Scale, index: pd.Index, inputs: ScaleInputs) -> Scale:
    """The `scale` of returns on `index`, in which the values in `inputs` replace any older ones."""
    if not scale.regressors:
        return scale
    values, _ = _read(scale, inputs._replace(events=None), index, index)
    regressors = tuple(
        _with_values(each, values[each.name].combine_first(each.values))
        if each.name in values
        else each
        for each in scale.regressors
    )
    return replace(scale, regressors=regressors)


def scale_for_other(
    old: ScalePath, old_rate: float, series: pd.Series, new_rate: float, inputs: ScaleInputs
) -> Scale:
    """The scale of the other returns of `series`. The rates are the periods in a year of both.

    It starts in the state that it had on their first date, if it had one.
    """
    row = _new_level.row_of_start(series, old.series, old.scale.level)
    if row is None:
        level = old.scale.level
        events = tuple(replace(kind, start=1.0) for kind in old.scale.events)
        scale = replace(old.scale, level=level.starting_at(level.mean), events=events)
    else:
        scale = old.from_row(row)
    scale = replace(scale, level=scale.level.for_other_bars(old_rate, new_rate))
    if scale.is_moving:
        if row is None:
            _new_level.warn_of_unknown_start(len(series), scale.level)
        _new_level.warn_of_stale_prices(series)
    if scale.calendar is None:
        return scale

    _check_same_bars(old, series.index)
    _check_inputs_of_other_asset(old, series, inputs)
    if len(series) > len(old.series):
        scale = replace(scale, calendar=scale.calendar.with_holidays_of(series.index))
    values, times = _read(scale, inputs, series.index, series.index)
    scale = replace(
        scale,
        regressors=tuple(
            replace(each, values=values.get(each.name, each.values)) for each in scale.regressors
        ),
        events=tuple(
            replace(each, times=times.get(each.name, each.times)) for each in scale.events
        ),
    )
    _check_coverage(ScalePath(scale, series), 0)
    return scale


def warn_of_horizon(path: ScalePath, origins: Ints, periods: int, periods_per_year: float) -> None:
    """Warn if the scale cannot be trusted for so many `periods` after the rows `origins`."""
    if path.scale.is_moving:
        _new_level.warn_of_drift(periods / periods_per_year)
    for covariate in path.scale.covariates if periods > 1 else ():
        warn_of_simulated_dummy(covariate)
    if len(path.series) - 1 in origins:
        warn_of_ended_dates(path, periods)


def _read(
    scale: Scale, inputs: ScaleInputs, new: pd.Index, whole: pd.Index
) -> tuple[dict[str, pd.Series], dict[str, pd.Index]]:
    """By name, the values and the times in `inputs`. Plain values go with the `new` returns."""
    calendar = scale.calendar
    assert calendar is not None
    index = new if len(new) else whole
    covariates = read_values(None, inputs.covariates, index)
    values = _by_known_name(covariates, [each.name for each in scale.covariates], "covariates")
    values |= read_values(inputs.implied, None, index)
    for regressor in scale.regressors:
        if regressor.name in values:
            check_unit(regressor, values[regressor.name])
            values[regressor.name] = on_clock_of(regressor, values[regressor.name], index)
    times = {} if inputs.events is None else read_events(inputs.events, index, calendar)
    return values, _by_known_name(times, [each.name for each in scale.events], "events")


def _by_known_name(given: dict[str, Any], known: list[str], what: str) -> dict[str, Any]:
    """`given`, once its names are among the `known` ones. A sole part needs no name."""
    if len(known) == 1 and list(given) in ([UNNAMED], [DEFAULT_NAME]):
        return dict(zip(known, given.values(), strict=True))
    if unknown := [name for name in given if name not in known]:
        raise ParameterError(
            f"The model has the {what} {known}, and no estimate of the effect of {unknown[0]!r}. "
            "Use those names, or fit a model with the new one."
        )
    return given


def _with_later_values(old: Regressor, values: dict[str, pd.Series], now: float) -> Regressor:
    """`old` with further values. Those that it has from before `now` stay as they are."""
    if old.name not in values:
        return old
    new = replace(old, values=values[old.name])
    used = old.values[old.known_at < now]
    shared = used.index.intersection(new.values.index)
    differs = ~np.isclose(used[shared], new.values[shared])
    if differs.any():
        warn(
            f"{old.title} has another value at {format_label(shared[differs][0])} than it had "
            "before. The earlier one is kept. To take the new one, pass revise=True.",
            DataWarning,
        )
    merged = used.combine_first(new.values).combine_first(old.values)
    return _with_values(old, merged)


def _with_values(old: Regressor, values: pd.Series) -> Regressor:
    return old if values.equals(old.values) else replace(old, values=values)


def _with_more_dates(
    old: ScheduledEvents, times: dict[str, pd.Index], now: float
) -> ScheduledEvents:
    """`old` with further dates. A future date gives way to a new one close to it."""
    new = times.get(old.name)
    if new is None or new.isin(old.times).all():
        return old
    seconds = as_seconds(old.times)
    added = as_seconds(new.difference(old.times))
    is_moved = np.zeros(len(seconds), bool)
    if len(seconds) > 2 and len(added):
        distances = np.abs(seconds[:, None] - added).min(axis=1)
        is_close = distances < _RESCHEDULED_SHARE * np.median(np.diff(seconds))
        is_moved = is_close & (seconds >= now) & ~old.times.isin(new)
    if is_moved.any():
        warn(
            f"The event {old.name!r} that was due to move the return of "
            f"{format_label(old.times[is_moved][0])} is taken to be rescheduled, since a new date "
            "lies close to it. To keep both, pass both.",
            DataWarning,
        )
    return replace(old, times=old.times[~is_moved].union(new))


def _check_coverage(path: ScalePath, first_row: int) -> None:
    for regressor in path.scale.regressors:
        check_coverage(regressor, path.series.index, path.periods, first_row)
    warn_of_ended_dates(path)


def _check_inputs_of_other_asset(old: ScalePath, series: pd.Series, inputs: ScaleInputs) -> None:
    """Refuse or warn if returns that are not the model's would get its events or regressors."""
    kept = " and ".join(
        f"{name}=" for name in inputs_taken_by(old.scale) if name not in inputs.given
    )
    own, other = (each.set_axis(labels_of(each.index)) for each in (old.series, series))
    shared = own.index.intersection(other.index)
    if not kept or not len(shared) or own.index.has_duplicates or other.index.has_duplicates:
        return
    if np.mean(~np.isclose(own[shared], other[shared])) < _OTHER_ASSET_SHARE:
        return
    if not isinstance(shared, pd.DatetimeIndex):
        raise DataError(
            f"These returns have no dates and are not the model's, so its {kept} cannot be matched "
            "to them. Pass their own. For returns that continue the sample, use append()."
        )
    warn(
        f"These returns are another asset's, and keep the model's own {kept}. Pass that asset's, "
        "or the same again if they are shared.",
        DataWarning,
    )


def _check_same_bars(old: ScalePath, index: pd.Index) -> None:
    """The coefficients hold only for bars of the fitted length, on the fitted clock."""
    calendar = old.scale.calendar
    assert calendar is not None
    names = [part.name for part in old.scale.parts]
    if isinstance(labels_of(index), pd.DatetimeIndex) != calendar.is_dated:
        raise DataError(
            f"Only one of the new returns and the model's has dates, so {names} cannot be placed. "
            "Give the new ones an index of the same kind."
        )
    if (ratio := bar_ratio(old.series.index, index)) != 1:
        raise DataError(
            f"The new bars are {ratio:.3g} times as long as the model's, so the effects of {names} "
            "do not hold for them. Fit a model to the new returns."
        )
    zone = getattr(old.series.index, "tz", None)
    new_zone = getattr(index, "tz", None)
    if calendar.is_intraday and str(zone) != str(new_zone):
        raise DataError(
            f"The model's returns have the time zone {zone}, and the new ones {new_zone}. Give "
            f"them the same, since {names} follow its clock."
        )
