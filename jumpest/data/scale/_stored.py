"""A scale as plain data, for saved files."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from jumpest.data._stored import index_from_dict, index_to_dict
from jumpest.data.scale._events import ScheduledEvents
from jumpest.data.scale._level import MovingLevel
from jumpest.data.scale._periods import TradingCalendar, as_timestamps
from jumpest.data.scale._regressors import Autoregression, Regressor
from jumpest.data.scale._scale import Scale
from jumpest.data.scale._season import VolatilitySeason
from jumpest.data.scale._sessions import days_of

_SEASON_TUPLES = "positions", "break_lengths"


def scale_to_dict(scale: Scale) -> dict[str, Any]:
    """The entries that `scale` adds to the saved returns: `level`, and `scale` for other parts."""
    level: dict[str, Any] = {"level": asdict(scale.level)}
    if scale.missing_sessions:
        days = as_timestamps(np.array(scale.missing_sessions))
        level["missing_sessions"] = days.strftime("%Y-%m-%d").tolist()
    if scale.calendar is None:
        return level
    parts = {
        "is_moving": scale.is_moving,
        "calendar": asdict(scale.calendar) | {"slots": list(scale.calendar.slots)},
        "regressors": [_regressor_to_dict(regressor) for regressor in scale.regressors],
        "season": scale.season and _season_to_dict(scale.season),
        "events": [vars(kind) | {"times": index_to_dict(kind.times)} for kind in scale.events],
        "coefficients": scale.coefficients,
    }
    return level | {"scale": parts}


def _season_to_dict(season: VolatilitySeason) -> dict[str, Any]:
    content = {field.name: getattr(season, field.name) for field in fields(season)}
    del content["calendar"]
    # The order of the regressors matters, and a JSON object need not keep it.
    centres = [list(pair) for pair in season.centres.items()]
    lists = {name: list(content[name]) for name in _SEASON_TUPLES}
    return content | lists | {"centres": centres}


def _regressor_to_dict(regressor: Regressor) -> dict[str, Any]:
    return {
        "name": regressor.name,
        "index": index_to_dict(regressor.values.index),
        "values": regressor.values.tolist(),
        "centre": regressor.centre,
        "deviation": regressor.deviation,
        "largest": regressor.largest,
        "level_coefficient": regressor.level_coefficient,
        "is_daily": regressor.is_daily,
        "dynamics": regressor.dynamics._asdict(),
    }


def scale_from_dict(returns: dict[str, Any]) -> Scale | None:
    """The scale of some saved `returns`, if they have one."""
    if "level" not in returns:
        return None
    level = MovingLevel(**returns["level"])
    days = pd.DatetimeIndex(returns.get("missing_sessions", []))
    missing = tuple(np.unique(days_of(days)).tolist())
    if "scale" not in returns:
        return Scale(level, missing_sessions=missing)
    content = returns["scale"]
    calendar = TradingCalendar(
        **content["calendar"] | {"slots": tuple(content["calendar"]["slots"])}
    )
    scale = Scale(
        level=level,
        is_moving=content["is_moving"],
        calendar=calendar,
        regressors=tuple(_regressor_from_dict(each, calendar) for each in content["regressors"]),
        season=content["season"] and _season_from_dict(content["season"], calendar),
        events=tuple(
            ScheduledEvents(**kind | {"times": index_from_dict(kind["times"])})
            for kind in content["events"]
        ),
        coefficients=content["coefficients"],
        missing_sessions=missing,
    )
    if set(scale.coefficients) != {parameter.name for parameter in scale.parameters}:
        raise ValueError("the coefficients do not match the parts of the scale")
    return scale


def _season_from_dict(content: dict[str, Any], calendar: TradingCalendar) -> VolatilitySeason:
    restored: dict[str, Any] = {name: tuple(content[name]) for name in _SEASON_TUPLES}
    restored["centres"] = dict(content["centres"])
    return VolatilitySeason(calendar, **content | restored)


def _regressor_from_dict(content: dict[str, Any], calendar: TradingCalendar) -> Regressor:
    return Regressor(
        name=content["name"],
        values=pd.Series(content["values"], index_from_dict(content["index"]), float),
        calendar=calendar,
        centre=content["centre"],
        deviation=content["deviation"],
        largest=content["largest"],
        level_coefficient=content["level_coefficient"],
        is_daily=content["is_daily"],
        dynamics=Autoregression(**content["dynamics"]),
    )
