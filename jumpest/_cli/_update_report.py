"""The forecast that `jumpest update` prints, as plain data and as text."""

import math
from typing import Any

import numpy as np
import pandas as pd

import jumpest as je
from jumpest.data._series import format_label
from jumpest.data.scale._periods import as_timestamps

Fit = je.ReturnsResults | je.Combination

# Beyond the horizon, the next event of each kind is looked for over this many periods.
_PERIODS_AHEAD = 260


def parts_of(fit: Fit) -> list[je.ReturnsResults]:
    """The results in a mixture, or the one result."""
    return list(fit.results.values()) if isinstance(fit, je.Combination) else [fit]


def forecast_facts(fit: Fit, level: float, horizon: int, position: float | None) -> dict[str, Any]:
    """The risk after the last return, in JSON's types. An infinite loss is None."""
    model = parts_of(fit)[0].model
    forecast = fit.forecast(horizon, cumulative=True)
    losses = {
        "value_at_risk": forecast.value_at_risk(level, position=position).iloc[0],
        "expected_shortfall": forecast.expected_shortfall(level, position=position).iloc[0],
    }
    risk = [
        {"periods": periods} | {name: _finite(loss[periods]) for name, loss in losses.items()}
        for periods in sorted({1, horizon})
    ]
    return {
        "volatility": math.sqrt(forecast.variance.iloc[0, 0] * model.periods_per_year),
        "jump_probability": float(forecast.jump_probability.iloc[0, 0]),
        "level": max(level, 1 - level),
        "position": position,
        "risk": risk,
        "events": _events_ahead(fit, horizon),
    }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _events_ahead(fit: Fit, horizon: int) -> list[dict[str, Any]]:
    """Each event within the `horizon`, and the next of any kind that has none there."""
    found = set()
    for result in parts_of(fit):
        path = result.model._data.scale_path
        calendar = path.scale.calendar
        if calendar is None or not path.scale.events:
            continue
        schedule = path.schedule_from(len(path.series), max(horizon, _PERIODS_AHEAD))
        ends = as_timestamps(schedule.periods.ends)
        labels = ends if calendar.is_intraday else ends.normalize()
        for events, flags in zip(path.scale.events, schedule.flags.T, strict=True):
            rows = np.flatnonzero(flags)
            for row in rows[: max(np.count_nonzero(rows < horizon), 1)].tolist():
                found.add((row + 1, events.name, format_label(labels[row])))
    return [{"name": name, "date": date, "step": step} for step, name, date in sorted(found)]


def as_text(report: dict[str, Any]) -> str:
    """The `report` for a reader. Its warnings have gone to the standard error."""
    changes = [f"{_counted(report['rows_added'], 'row')} added"]
    if report["rows_revised"]:
        changes.append(f"{report['rows_revised']:,} revised")
    if report["refitted"]:
        changes.append("fitted again")
    saving = "Nothing changed." if report["saved"] is None else f"Saved to {report['saved']}."
    lines = [
        f"Forecast from {report['date']}: {', '.join(changes)}. {saving}",
        f"Volatility of the next period: {report['volatility']:.1%} a year",
        f"Chance of a jump in it: {report['jump_probability']:.1%}",
        "",
        _risk_table(report),
    ]
    if report["events"]:
        lines.append("")
    for event in report["events"]:
        ahead = _counted(event["step"], "period")
        lines.append(f"Event: {event['name']} moves the return of {event['date']}, {ahead} ahead.")
    return "\n".join(lines)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _risk_table(report: dict[str, Any]) -> str:
    position = report["position"]
    unit = "as minus a log return" if position is None else f"on a position of {position:,.10g}"

    def amount(loss: float | None) -> str:
        if loss is None:
            return "infinite"
        if position is None:
            return f"{loss:.2%}"
        # This shows about a millionth of the position.
        decimals = max(6 - math.floor(math.log10(abs(position) or 1.0)), 0)
        return f"{loss:,.{decimals}f}"

    rows = {
        _counted(row["periods"], "period"): {
            "value at risk": amount(row["value_at_risk"]),
            "expected shortfall": amount(row["expected_shortfall"]),
        }
        for row in report["risk"]
    }
    table = pd.DataFrame.from_dict(rows, orient="index").to_string()
    return f"Losses at {100 * report['level']:g}%, {unit}:\n{table}"
