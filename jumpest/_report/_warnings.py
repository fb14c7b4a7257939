"""Gather every warning that bears on a report, each once."""

import contextlib
from collections.abc import Callable, Mapping, Sequence

from jumpest._core._errors import DataError, collected
from jumpest.data.returns._returns import Returns, checked_returns
from jumpest.data.scale._event_checks import warn_of_doubtful_dates, warn_of_ended_dates
from jumpest.data.scale._new_level import warn_of_stale_prices
from jumpest.data.scale._regressor_checks import check_coverage
from jumpest.data.scale._sessions import warn_of_missing
from jumpest.results.returns._results import ReturnsResults


def data_warnings(data: Returns) -> list[str]:
    """Those that the checks of `data` give. A model does not keep them, so they are run again."""
    path = data.scale_path
    periods = data.periods_per_year if data.stated else None
    has_season = path.scale.season is not None
    with collected() as messages:
        # `apply` takes returns that are too few for a new model.
        with contextlib.suppress(DataError):
            checked_returns(data.series, periods, False, data.missing, has_season)
        warn_of_missing(data.series.index, data.missing_sessions)
        if path.scale.is_moving:
            warn_of_stale_prices(data.series)
        for regressor in path.scale.regressors:
            check_coverage(regressor, data.series.index, path.periods)
        if path.scale.events:
            warn_of_doubtful_dates(path)
            warn_of_ended_dates(path)
    return messages


def fit_warnings(result: ReturnsResults) -> list[str]:
    """Those of the fit, and any doubt about the filter's accuracy at its values."""
    notes = () if result._inference is None else result._inference.notes
    return [*notes, *result.model._likelihood.accuracy_warnings(result._values)]


def each_once(
    groups: Mapping[str, Sequence[str]], reword: Callable[[str], str]
) -> dict[str, list[str]]:
    """The `groups` that are not empty once each message is kept only where it first comes."""
    first_group: dict[str, str] = {}
    for group, messages in groups.items():
        for message in messages:
            first_group.setdefault(reword(message), group)
    kept: dict[str, list[str]] = {}
    for message, group in first_group.items():
        kept.setdefault(group, []).append(message)
    return kept
