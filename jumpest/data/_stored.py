"""A series of returns, or an index, as plain data, for saved files."""

import contextlib
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jumpest.data._series import as_series
from jumpest.data.returns._returns import Returns


def returns_to_dict(returns: Returns) -> dict[str, Any]:
    """`returns` in JSON's types."""
    return {
        "name": _label(returns.series.name),
        "periods_per_year": returns.periods_per_year,
        "stated": returns.stated,
        "percent": returns.percent,
        "missing": returns.missing,
        "dropped": returns.dropped,
        "index": index_to_dict(returns.series.index),
        "values": returns.series.tolist(),
    } | (
        {} if returns.realized is None else {"realized": _nulled(returns.realized).to_dict("list")}
    )


def returns_from_dict(content: dict[str, Any]) -> Returns:
    """The inverse of `returns_to_dict`."""
    index = index_from_dict(content["index"])
    name = _hashable(content["name"])
    series = as_series(pd.Series(content["values"], index, name=name), "returns")
    if series.isna().any():
        raise ValueError("a return is missing")
    settings = (
        content[key] for key in ("periods_per_year", "stated", "percent", "missing", "dropped")
    )
    realized = content.get("realized") and pd.DataFrame(content["realized"], index, dtype=float)
    return replace(Returns(series, *settings), realized=realized)


def _nulled(frame: pd.DataFrame) -> pd.DataFrame:
    """With None for NaN, which JSON lacks."""
    return frame.astype(object).where(frame.notna(), None)


def _label(name: Any) -> Any:
    if isinstance(name, tuple):
        return [_label(part) for part in name]
    name = name.item() if hasattr(name, "item") else name
    return name if name is None or isinstance(name, str | int) else str(name)


def _hashable(name: Any) -> Any:
    return tuple(map(_hashable, name)) if isinstance(name, list) else name


def index_to_dict(index: pd.Index) -> dict[str, Any]:
    """`index` in JSON's types."""
    content: dict[str, Any] = {"name": _label(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else _zone(index)
        naive = index if zone is None else index.tz_convert(None)
        # A frequency with holidays or hours of its own has no name that restores it.
        freq = index.freqstr if _frequency(index.freqstr) == index.freq else None
        content |= {"type": "datetime", "unit": index.unit, "timezone": zone, "freq": freq}
        return content | {"values": naive.astype(str).tolist()}
    if isinstance(index, pd.PeriodIndex):
        starts = index.to_timestamp().astype(str).tolist()
        return content | {"type": "period", "freq": index.freqstr, "values": starts}
    if isinstance(index, pd.RangeIndex):
        return content | {"type": "range", "values": [index.start, index.stop, index.step]}
    return content | {"type": "number", "values": index.tolist()}


def _zone(index: pd.DatetimeIndex) -> str:
    """The name of a time zone that pandas can look up again."""
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    if name is None and hasattr(index.tz, "_filename"):
        name = str(index.tz._filename).split("zoneinfo/")[-1]  # type: ignore[union-attr]
    offset = index[0].strftime("%z")
    return name or ("UTC" if offset == "+0000" else f"{offset[:3]}:{offset[3:5]}")


def index_from_dict(content: dict[str, Any]) -> pd.Index:
    """The inverse of `index_to_dict`."""
    kind = content["type"]
    values = content["values"]
    name = _hashable(content["name"])
    if kind == "range":
        return pd.RangeIndex(*values).rename(name)
    if kind == "number":
        return pd.Index(values, name=name, tupleize_cols=False)
    dates = pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601"), name=name)
    if kind == "period":
        return pd.PeriodIndex(dates, freq=content["freq"], name=name)
    if content["timezone"] is not None:
        dates = dates.tz_localize("UTC").tz_convert(content["timezone"])
    dates = dates.as_unit(content["unit"])
    # Release 0.1 also wrote names that do not describe the dates, such as "bh" for any opening
    # hours. The dates themselves are whole, and nothing is computed from the frequency.
    with contextlib.suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        dates = pd.DatetimeIndex(dates, freq=_frequency(content["freq"]))
    return dates


def _frequency(name: str | None) -> Any:
    """The offset of a name such as "B" or "<2 * DateOffsets: months=1>", if it has one."""
    found = re.fullmatch(
        r"<(?:(\d+) \* )?DateOffsets?(?:: ((?:[a-z]+=-?\d+(?:, )?)+))?>", name or ""
    )
    try:
        if not found:
            return pd.tseries.frequencies.to_offset(name)
        parts = re.findall(r"([a-z]+)=(-?\d+)", found[2] or "")
        return pd.DateOffset(int(found[1] or 1), **{unit: int(count) for unit, count in parts})
    except (TypeError, ValueError):
        return None


def frame_to_dict(frame: pd.DataFrame) -> dict[str, Any]:
    """A frame of numbers in JSON's types, column by column. A missing value is null."""
    values = _nulled(frame).to_numpy().T.tolist()
    names = [_label(name) for name in frame.columns]
    return {"columns": names, "values": values, "index": index_to_dict(frame.index)}


def frame_from_dict(content: dict[str, Any]) -> pd.DataFrame:
    """The inverse of `frame_to_dict`."""
    values = np.array(content["values"], dtype=float).T
    names = map(_hashable, content["columns"])
    return pd.DataFrame(values, index_from_dict(content["index"]), list(names))
