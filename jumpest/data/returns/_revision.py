"""Add new returns to checked ones, and take corrections of the days that they share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, DataWarning, ParameterError, collected, warn
from jumpest.data._names import warn_of_another_name
from jumpest.data._series import as_series, format_label, from_polars, trim_missing
from jumpest.data._units import as_decimal
from jumpest.data.returns import _continuation, _side_series
from jumpest.data.returns._artefacts import warn_of_artefacts
from jumpest.data.returns._bar_frame import as_bars
from jumpest.data.returns._bars import revised_ranges
from jumpest.data.returns._realized import revised_measures
from jumpest.data.returns._returns import Returns, finite_returns, has_labels
from jumpest.data.returns._stored import returns_to_dict
from jumpest.data.scale import _sessions
from jumpest.data.scale._new_data import ScaleInputs, revised_scale
from jumpest.data.scale._regressor_values import labelled

# Returns that differ by less than this are the same number, computed in another order.
_SAME_RETURN = 1e-12
# A difference below this share of the mean absolute return comes from the rounding of prices.
_ROUNDING_SHARE = 0.1
# Vendors complete or correct their latest few bars as a matter of course.
_LATEST_BARS = 5
# Returns seem to be another asset's if more than this share differ, among at least so many.
_OTHER_ASSET_SHARE = 0.5
_MIN_RETURNS_TO_TELL = 10


class NewData(NamedTuple):
    """The arguments of `append` that describe data, as the user gave them."""

    returns: Any
    percent: bool | None = None
    missing: str | None = None
    realized: Any = None
    bars: Any = None
    inputs: ScaleInputs = ScaleInputs()


def updated(old: Returns, new: NewData, revise: bool) -> Returns:
    """`old` followed by the `new` data, which may `revise` it. If nothing changes, it is `old`."""
    if revise not in (True, False):
        raise ParameterError(f"revise must be True or False; received {revise!r}.")
    data = old
    if revise:
        data, new = _with_corrections(old, new)
    data = data.extended(*new)
    if data is old or len(data.series) != len(old.series):
        return data
    return old if returns_to_dict(data) == returns_to_dict(old) else data


def rounding_of(returns: pd.Series) -> float:
    """The largest change of one of the `returns` that the rounding of prices explains."""
    return _ROUNDING_SHARE * float(returns.abs().mean())


def is_another_asset(differences: pd.Series, returns: pd.Series) -> bool:
    """Whether these `differences` from some of the `returns` are too many for corrections."""
    differs = differences.abs() > rounding_of(returns)
    return len(differs) >= _MIN_RETURNS_TO_TELL and differs.mean() > _OTHER_ASSET_SHARE


def _with_corrections(old: Returns, new: NewData) -> tuple[Returns, NewData]:
    """`old` with what the `new` data say of its own dates, and the rest of those data."""
    new.inputs.refuse_unused(old.scale)
    _side_series.refuse_unused("realized", new.realized, old.realized)
    _side_series.refuse_unused("bars", new.bars, old.ranges)
    percent, missing = old.reading_options(new.percent, new.missing)
    given = as_series(new.returns, "returns")
    data = old
    if given.notna().any():
        if not has_labels(new.returns, given):
            raise DataError(
                "revise=True needs to know which periods the returns are of. Pass a Series on the "
                "labels of result.model.returns."
            )
        given.index = _continuation.in_zone_of(old.series.index, given.index)
        new = _with_labels(new, given.index)
        index = _continuation.restamped(old.series.index, given.index)
        if given.last_valid_index() < index[0]:
            raise DataError(
                f"The new returns end before the old ones start, at {format_label(index[0])}. Use "
                "apply() for a separate series."
            )
        # A NaN at either end of the given returns corrects nothing.
        shared = trim_missing(given).loc[index[0] : index[-1]]
        later = given[given.index > index[-1]]
        if len(shared):
            if later.isna().all():
                warn_of_another_name(old.series.name, given.name, "returns")
            data = _with_returns(_on_index(old, index), shared, new.returns, percent, missing)
        later.attrs = getattr(new.returns, "attrs", {})
        new = new._replace(returns=later)
    return _with_side_series(data, new, percent), new


def _with_labels(new: NewData, index: pd.Index) -> NewData:
    """`new`, in which any plain values have the `index` of the returns that they came with."""

    def with_index(values: Any, name: str) -> Any:
        if isinstance(values, Mapping):
            return {key: with_index(each, name) for key, each in values.items()}
        return None if values is None else labelled(values, index, name)

    inputs = new.inputs._replace(
        implied=with_index(new.inputs.implied, "implied"),
        covariates=with_index(new.inputs.covariates, "covariates"),
    )
    bars = new.bars
    if isinstance(from_polars(bars), np.ndarray):
        bars = as_bars(bars, index).drop(columns="other_close")
    return new._replace(realized=with_index(new.realized, "realized"), bars=bars, inputs=inputs)


def _on_index(data: Returns, index: pd.Index) -> Returns:
    """The same periods with other labels."""
    if index is data.series.index:
        return data
    return replace(
        data,
        series=data.series.set_axis(index),
        realized=None if data.realized is None else data.realized.set_axis(index),
        ranges=None if data.ranges is None else data.ranges.set_axis(index),
    )


def _with_returns(
    old: Returns, shared: pd.Series, source: object, percent: bool | None, missing: str
) -> Returns:
    """`old` with the returns of `shared`, which lie within its span and came from `source`."""
    before = old.series
    # A blank on a date that has no return was dealt with when it first came.
    shared = shared[shared.notna() | shared.index.isin(before.index)]
    values, _ = finite_returns(shared, missing, 0)
    blanks = shared.index.difference(values.index)
    if len(values):
        values = as_decimal(values, source, percent, old.periods_per_year)
    differences = values - before.reindex(values.index)
    changed = values[~(differences.abs() <= _SAME_RETURN)]
    removed = blanks.union(_absorbed(before, values))
    if changed.empty and removed.empty:
        return old
    _warn_of_surprises(differences.dropna(), before)
    kept = before[~before.index.isin(removed) & ~before.index.isin(changed.index)]
    series = pd.concat([kept, changed]).sort_index() if len(changed) else kept
    series = series.rename(before.name).rename_axis(before.index.name)
    if series.index.equals(before.index):
        series.index = before.index
    index = series.index
    _warn_of_new_artefacts(before, series, old.has_season)
    lost = _sessions.among_blanks(index, blanks)
    _sessions.warn_of_missing(index, lost)
    filled = len(changed.index.difference(before.index))
    data = replace(
        old,
        series=series,
        dropped=max(old.dropped - filled, 0) + len(blanks),
        realized=None if old.realized is None else old.realized.reindex(index),
        ranges=None if old.ranges is None else old.ranges.reindex(index),
    )
    return data.lacking(_sessions.still_missing(old.missing_sessions + lost, index))


def _absorbed(before: pd.Series, values: pd.Series) -> pd.Index:
    """The old dates that `values` leave out, and whose moves the next of the `values` includes.

    That is what the removal of a price does. Any other date that is left out keeps its return.
    """
    if values.empty:
        return before.index[:0]
    inside = before.loc[values.index[0] : values.index[-1]]
    left_out = inside[~inside.index.isin(values.index)]
    following = values.index[values.index.searchsorted(left_out.index)]
    moves = left_out.groupby(following).sum()
    changes = values[moves.index] - before.reindex(moves.index)
    # The change must be nearer to those moves than to none, unless the price never moved.
    misfit = (changes - moves).abs()
    includes = (misfit < rounding_of(before)) & (misfit <= changes.abs())
    return left_out.index[includes[following].to_numpy(bool)]


def _warn_of_surprises(differences: pd.Series, before: pd.Series) -> None:
    """Warn of changes that are neither rounding, nor recent, nor all that the user passed."""
    large = differences[differences.abs() > rounding_of(before)]
    if is_another_asset(differences, before):
        warn(
            f"{len(large):,} of the {len(differences):,} returns that were revised differ from the "
            "old ones by more than rounding. Check that they are of the same asset, in the same "
            "unit and on the right dates.",
            DataWarning,
        )
        return
    early = large[~large.index.isin(before.index[-_LATEST_BARS:])]
    if len(early) and len(differences) - len(large) > _LATEST_BARS:
        label = early.abs().idxmax()
        others = f" In all, {len(large):,} changed by more than rounding." if len(large) > 1 else ""
        warn(
            f"The return at {format_label(label)} was revised from {before[label]:+.4f} to "
            f"{before[label] + early[label]:+.4f}.{others} If that is no correction, check that "
            "the prices are adjusted for dividends and splits as they were before.",
            DataWarning,
        )


def _warn_of_new_artefacts(before: pd.Series, series: pd.Series, has_season: bool) -> None:
    """Warn of a split or a bad tick, if the corrections have brought one in."""
    differences = (series - before.reindex(series.index, fill_value=0.0)).abs()
    is_large = (differences > rounding_of(before)).to_numpy()
    if not is_large.any():
        return
    with collected() as known:
        warn_of_artefacts(before, int(is_large.argmax()), has_season=has_season)
    with collected() as found:
        warn_of_artefacts(series, int(is_large.argmax()), has_season=has_season)
    for message in found:
        if message not in known:
            warn(message, DataWarning)


def _with_side_series(data: Returns, new: NewData, percent: bool | None) -> Returns:
    """`data` with the bars, measures and regressors' values that `new` has for its dates."""
    if new.bars is not None and data.ranges is not None:
        data = replace(data, ranges=revised_ranges(new.bars, data.series, data.ranges))
    if new.realized is not None and data.realized is not None:
        measures = revised_measures(
            new.realized, data.series, data.periods_per_year, percent, data.realized
        )
        data = replace(data, realized=measures)
    if data.scale is not None:
        data = replace(data, scale=revised_scale(data.scale, data.series.index, new.inputs))
    return data
