"""An index or a frame as plain data, for saved files."""

import contextlib
import re
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd


def nan_to_none(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with None in place of NaN, which JSON lacks."""
    return frame.astype(object).where(frame.notna(), None)


def name_to_json(name: object) -> object:
    """The name of a series or a column in JSON's types. A tuple becomes a list."""
    if isinstance(name, tuple):
        return [name_to_json(part) for part in name]
    name = name.item() if hasattr(name, "item") else name
    return name if name is None or isinstance(name, str | int) else str(name)


def name_from_json(name: object) -> Hashable:
    """The inverse of `name_to_json`."""
    return tuple(map(name_from_json, name)) if isinstance(name, list) else name


def index_to_dict(index: pd.Index) -> dict[str, Any]:
    """`index` in JSON's types."""
    content: dict[str, Any] = {"name": name_to_json(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else _zone_name(index)
        naive = index if zone is None else index.tz_convert(None)
        # A frequency with holidays or hours of its own has no name that restores it.
        freq = index.freqstr if _parse_frequency(index.freqstr) == index.freq else None
        content |= {"type": "datetime", "unit": index.unit, "timezone": zone, "freq": freq}
        return content | {"values": naive.astype(str).tolist()}
    if isinstance(index, pd.PeriodIndex):
        starts = index.to_timestamp().astype(str).tolist()
        return content | {"type": "period", "freq": index.freqstr, "values": starts}
    if isinstance(index, pd.RangeIndex):
        return content | {"type": "range", "values": [index.start, index.stop, index.step]}
    return content | {"type": "number", "values": index.tolist()}


def _zone_name(index: pd.DatetimeIndex) -> str:
    """The name of a time zone that pandas can look up again."""
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    if name is None and hasattr(index.tz, "_filename"):
        # A zone of dateutil has no public name, only the path of the file that it was read from.
        path = index.tz._filename  # type: ignore[union-attr]  # noqa: SLF001
        name = str(path).split("zoneinfo/")[-1]
    offset = index[0].strftime("%z")
    return name or ("UTC" if offset == "+0000" else f"{offset[:3]}:{offset[3:5]}")


def index_from_dict(content: dict[str, Any]) -> pd.Index:
    """The inverse of `index_to_dict`."""
    kind = content["type"]
    values = content["values"]
    name = name_from_json(content["name"])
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
        dates = pd.DatetimeIndex(dates, freq=_parse_frequency(content["freq"]))
    return dates


def _parse_frequency(name: str | None) -> pd.DateOffset | None:
    """The offset of a name such as "B" or "<2 * DateOffsets: months=1>", if it has one."""
    match = re.fullmatch(
        r"<(?:(\d+) \* )?DateOffsets?(?:: ((?:[a-z]+=-?\d+(?:, )?)+))?>", name or ""
    )
    try:
        if not match:
            return pd.tseries.frequencies.to_offset(name)
        parts = re.findall(r"([a-z]+)=(-?\d+)", match[2] or "")
        return pd.DateOffset(int(match[1] or 1), **{unit: int(count) for unit, count in parts})
    except (TypeError, ValueError):
        return None


def frame_to_dict(frame: pd.DataFrame) -> dict[str, Any]:
    """A frame of numbers in JSON's types, column by column. A missing value is null."""
    values = nan_to_none(frame).to_numpy().T.tolist()
    names = [name_to_json(name) for name in frame.columns]
    return {"columns": names, "values": values, "index": index_to_dict(frame.index)}


def frame_from_dict(content: dict[str, Any]) -> pd.DataFrame:
    """The inverse of `frame_to_dict`."""
    values = np.array(content["values"], dtype=float).T
    names = map(name_from_json, content["columns"])
    return pd.DataFrame(values, index_from_dict(content["index"]), list(names))
