"""The models of a batch: one for each series, or for each window of one."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import as_count
from jumpest._core._errors import DataError, ParameterError, collected
from jumpest.data._series import as_columns, as_series
from jumpest.data._units import MIN_RETURNS
from jumpest.data.returns._panel import checked_panel
from jumpest.data.returns._returns import checked_returns, inferred_periods
from jumpest.estimation.runner._runner import digest
from jumpest.models._base import Model
from jumpest.models.events._base import EventModel
from jumpest.models.returns._base import ReturnsModel

# Each row of a table keeps its results, and so its data.
MAX_HELD = 100_000_000
# A digest of all that goes into a model, and the call that makes it.
Build = tuple[str, Callable[[], Any]]


def _check_class(kind: Any) -> None:
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        raise ParameterError(
            f"model_class must be a class of model, such as SESJD; received {kind!r}."
        )


def of_each(kind: type, data: Any, options: dict[str, Any]) -> tuple[pd.Index, list[Build]]:
    """The names in `data`, and a model for each."""
    _check_class(kind)
    if issubclass(kind, ReturnsModel):
        names, columns = as_columns(data)
        return names, [_on_returns(kind, column, options) for column in columns]
    if not isinstance(data, Mapping) or not data:
        raise DataError(f"For {kind.__name__}, frame must be a dict with the data of each fit.")
    return pd.Index(list(data)), [_keyed(_call(kind, part, options)) for part in data.values()]


def of_windows(
    kind: Any, data: Any, window: int, step: int, expanding: bool, options: dict[str, Any]
) -> tuple[pd.Index, list[Build]]:
    """The last date of each window, and its model."""
    _check_class(kind)

    def rows(index: pd.Index) -> tuple[pd.Index, list[slice]]:
        size = as_count("window", window, MIN_RETURNS, len(index))
        ends = [*range(size, len(index), as_count("step", step)), len(index)]
        if (held := sum(ends) if expanding else size * len(ends)) > MAX_HELD:
            raise ParameterError(
                f"The {len(ends):,} windows hold {held:,} returns in all, over the limit of "
                f"{MAX_HELD:,}. Raise step."
            )
        return index[np.array(ends) - 1], [
            slice(0 if expanding else end - size, end) for end in ends
        ]

    if issubclass(kind, EventModel):
        model = _call(kind, data, options)()
        dates, windows = rows(model._events.labels)
        parts = (model._events.between(part.start, part.stop) for part in windows)
        return dates, [_keyed(partial(kind, part, **model._builder.options())) for part in parts]
    reading = options.get("periods_per_year"), options.get("percent")
    if not issubclass(kind, ReturnsModel):
        panel = checked_panel(data, *reading)
        dates, windows = rows(panel.frame.index)
        options = options | {"periods_per_year": panel.periods_per_year, "percent": False}
        return dates, [_keyed(partial(kind, panel.frame.iloc[part], **options)) for part in windows]
    # Each window's own warnings go into the table.
    with collected():
        whole = checked_returns(data, *reading, options.get("missing", "raise"))
    if not whole.stated:
        # No window infers the clock, so its warning is given here.
        inferred_periods(whole.series.index)
    series = as_series(data, "returns").loc[whole.series.index]
    # The whole series has settled the units, which a wild or a short window could misjudge.
    options = options | {"periods_per_year": whole.periods_per_year, "percent": bool(whole.percent)}
    dates, windows = rows(series.index)
    return dates, [_on_returns(kind, series.iloc[part], options) for part in windows]


def _on_returns(kind: type, column: pd.Series, options: dict[str, Any]) -> Build:
    data = pd.util.hash_pandas_object(column.dropna()).to_numpy().tobytes().hex()
    gaps = np.flatnonzero(column.notna())
    span = int(np.ptp(gaps)) if len(gaps) else 0
    key = digest(kind.__name__, options, column.name, str(column.index.dtype), data, span)
    return key, partial(kind, column, **options)


def _call(kind: type, data: Any, options: dict[str, Any]) -> Callable[[], Any]:
    """A frame of events holds their types and marks too."""
    if issubclass(kind, EventModel) and isinstance(data, pd.DataFrame) and "time" in data:
        columns = {f"{name}s": data[name] for name in ("type", "mark") if name in data}
        return partial(kind, data["time"], **columns | options)
    return partial(kind, data, **options)


def _keyed(build: Callable[[], Any]) -> Build:
    try:
        with collected():
            return digest(build()._builder.to_dict()), build
    except DataError as error:
        # The fit will fail in the same way, and its row will say so.
        return digest(str(error)), build
