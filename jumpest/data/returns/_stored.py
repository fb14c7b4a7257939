"""A series of returns as plain data, for saved files."""

from typing import Any

import pandas as pd

from jumpest.data._series import as_series
from jumpest.data._stored import (
    index_from_dict,
    index_to_dict,
    name_from_json,
    name_to_json,
    nan_to_none,
)
from jumpest.data.returns._returns import Returns
from jumpest.data.scale._stored import scale_from_dict, scale_to_dict


def format_version(returns: Returns) -> int:
    """The oldest version of the saved format that has the returns' scale and ranges."""
    return 1 if returns.scale is None and returns.ranges is None else 3


def returns_to_dict(returns: Returns) -> dict[str, Any]:
    """`returns` in JSON's types."""
    content = {
        "name": name_to_json(returns.series.name),
        "periods_per_year": returns.periods_per_year,
        "stated": returns.stated,
        "percent": returns.percent,
        "missing": returns.missing,
        "dropped": returns.dropped,
        "index": index_to_dict(returns.series.index),
        "values": returns.series.tolist(),
    }
    if returns.choice is not None:
        content["choice"] = list(returns.choice)
    if returns.realized is not None:
        content["realized"] = nan_to_none(returns.realized).to_dict("list")
    if returns.ranges is not None:
        content["ranges"] = nan_to_none(returns.ranges.to_frame()).iloc[:, 0].tolist()
    if returns.scale is not None:
        content |= scale_to_dict(returns.scale)
    return content


def returns_from_dict(content: dict[str, Any]) -> Returns:
    """The inverse of `returns_to_dict`."""
    index = index_from_dict(content["index"])
    name = name_from_json(content["name"])
    series = as_series(pd.Series(content["values"], index, name=name), "returns")
    if series.isna().any():
        raise ValueError("a return is missing")
    realized = content.get("realized") and pd.DataFrame(content["realized"], index, dtype=float)
    ranges = None
    if "ranges" in content:
        ranges = pd.Series(content["ranges"], index, dtype=float, name="range")
    scale = scale_from_dict(content)
    return Returns(
        series,
        periods_per_year=content["periods_per_year"],
        stated=content["stated"],
        percent=content["percent"],
        missing=content["missing"],
        dropped=content["dropped"],
        choice=tuple(map(str, content["choice"])) if "choice" in content else None,
        realized=realized,
        ranges=ranges,
        scale=scale,
        missing_sessions=() if scale is None else scale.missing_sessions,
    )
