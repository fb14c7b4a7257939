"""The models of a batch: one for each series, or for each window of one."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._domains import as_count
from jumpest._core._errors import DataError, ParameterError, collected
from jumpest.data._series import as_columns, as_series
from jumpest.data._units import MIN_RETURNS
from jumpest.data.returns._panel import checked_panel
from jumpest.data.returns._returns import checked_returns, inferred_periods
from jumpest.estimation._model import ModelInterface
from jumpest.estimation.runner._runner import digest
from jumpest.models._base import Model
from jumpest.models.events._base import EventModel
from jumpest.models.returns._base import ReturnsModel

# Each row of a table keeps its results, and so its data.
MAX_RETURNS_IN_WINDOWS = 100_000_000
# These options of a model of returns may differ by series.
_OPTIONS_BY_SERIES = "bars", "implied", "events", "covariates"


class ModelFactory(NamedTuple):
    """`build` makes a model, and `key` is a digest of all that goes into it."""

    key: str
    build: Callable[[], ModelInterface]


def factories_by_series(
    model_class: type, data: object, options: dict[str, Any]
) -> tuple[pd.Index, list[ModelFactory]]:
    """The names of the series in `data`, and a factory for the model of each."""
    _check_model_class(model_class)
    if issubclass(model_class, ReturnsModel):
        names, columns = as_columns(data)
        return names, [
            _factory_on_returns(model_class, column, _options_of(name, names, options))
            for name, column in zip(names, columns, strict=True)
        ]
    if not isinstance(data, Mapping) or not data:
        raise DataError(
            f"For {model_class.__name__}, frame must be a dict with the data of each fit."
        )
    factories = [_factory_of(_constructor(model_class, part, options)) for part in data.values()]
    return pd.Index(list(data)), factories


def factories_by_window(
    model_class: type,
    data: object,
    window: int,
    step: int,
    expanding: bool,
    options: dict[str, Any],
) -> tuple[pd.Index, list[ModelFactory]]:
    """The last date of each window, and a factory for its model."""
    _check_model_class(model_class)
    split = partial(_split_into_windows, window=window, step=step, expanding=expanding)
    if issubclass(model_class, EventModel):
        model: Any = _constructor(model_class, data, options)()
        events = model._conditional_intensity.events
        dates, windows = split(events.labels)
        samples = (events.between(rows.start, rows.stop) for rows in windows)
        options = model._builder.options()
        return dates, [_factory_of(_constructor(model_class, part, options)) for part in samples]

    periods_per_year = options.get("periods_per_year")
    percent = options.get("percent")
    if not issubclass(model_class, ReturnsModel):
        panel = checked_panel(data, periods_per_year, percent)
        dates, windows = split(panel.frame.index)
        frames = (panel.frame.iloc[rows] for rows in windows)
        options = options | {"periods_per_year": panel.periods_per_year, "percent": False}
        return dates, [_factory_of(_constructor(model_class, frame, options)) for frame in frames]

    # The warnings about the whole series are dropped, because each window's go into the table.
    with collected():
        whole = checked_returns(data, periods_per_year, percent, options.get("missing", "raise"))
    if not whole.stated:
        # No window infers the number of periods in a year, so any warning about it is given here.
        inferred_periods(whole.series.index)
    given = as_series(data, "returns")
    series = given.loc[whole.series.index]
    # A window finds its values by their labels, so an array takes those of the whole series.
    for option in "implied", "covariates":
        values = options.get(option)
        if isinstance(values, np.ndarray) and len(values) == len(given):
            labelled = pd.Series if values.ndim == 1 else pd.DataFrame
            options = options | {option: labelled(values, given.index)}
    # The whole series has settled the units, which a volatile or a short window could misjudge.
    options = options | {"periods_per_year": whole.periods_per_year, "percent": bool(whole.percent)}
    dates, windows = split(series.index)
    return dates, [_factory_on_returns(model_class, series.iloc[rows], options) for rows in windows]


def _options_of(name: object, names: pd.Index, options: dict[str, Any]) -> dict[str, Any]:
    """The options of one of the series. Some may be dicts, with an entry under each one's name."""
    own = {}
    for option in _OPTIONS_BY_SERIES:
        given = options.get(option)
        if not isinstance(given, Mapping):
            continue
        # A dict of events or of covariates may also name those that all the series share.
        if option in ("events", "covariates") and not any(key in names for key in given):
            continue
        if name not in given:
            raise DataError(
                f"{option} has no entry for {name!r}. For a fit without {option}, give it None."
            )
        own[option] = given[name]
    return options | own


def _check_model_class(model_class: object) -> None:
    if not (isinstance(model_class, type) and issubclass(model_class, Model)):
        raise ParameterError(
            f"model_class must be a class of model, such as SESJD; received {model_class!r}."
        )


def _split_into_windows(
    index: pd.Index, window: int, step: int, expanding: bool
) -> tuple[pd.Index, list[slice]]:
    """The last label of each window, and its rows."""
    size = as_count("window", window, MIN_RETURNS, len(index))
    ends = [*range(size, len(index), as_count("step", step)), len(index)]
    total = sum(ends) if expanding else size * len(ends)
    if total > MAX_RETURNS_IN_WINDOWS:
        raise ParameterError(
            f"The {len(ends):,} windows hold {total:,} returns in all, over the limit of "
            f"{MAX_RETURNS_IN_WINDOWS:,}. Raise step."
        )
    windows = [slice(0 if expanding else end - size, end) for end in ends]
    return index[np.array(ends) - 1], windows


def _factory_on_returns(
    model_class: type, returns: pd.Series, options: dict[str, Any]
) -> ModelFactory:
    """A factory whose key comes from the returns alone, so that no model has to be built yet."""
    values_hash = pd.util.hash_pandas_object(returns.dropna()).to_numpy().tobytes().hex()
    # The distance from the first value to the last shows whether any are missing in between.
    valid_rows = np.flatnonzero(returns.notna())
    extent = int(np.ptp(valid_rows)) if len(valid_rows) else 0
    index_type = str(returns.index.dtype)
    key = digest(model_class.__name__, options, returns.name, index_type, values_hash, extent)
    return ModelFactory(key, partial(model_class, returns, **options))


def _constructor(
    model_class: type, data: Any, options: dict[str, Any]
) -> Callable[[], ModelInterface]:
    """The call that builds a model on `data`. A frame of events gives their types and marks too."""
    if issubclass(model_class, EventModel) and isinstance(data, pd.DataFrame) and "time" in data:
        columns = {f"{name}s": data[name] for name in ("type", "mark") if name in data}
        return partial(model_class, data["time"], **columns | options)
    return partial(model_class, data, **options)


def _factory_of(build: Callable[[], ModelInterface]) -> ModelFactory:
    """A factory whose key comes from the saved form of its model."""
    try:
        with collected():
            key = digest(build()._builder.to_dict())
    except DataError as error:
        # The fit will fail in the same way, and its row will say so.
        key = digest(str(error))
    return ModelFactory(key, build)
