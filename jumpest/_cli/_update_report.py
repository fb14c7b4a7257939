"""The forecast that `jumpest update` prints, as plain data and as text."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import jumpest as je
from jumpest.data._series import format_label
from jumpest.data.scale._periods import as_timestamps
from jumpest.portfolio._forecast import closed_note, closed_positions

Fit = je.ReturnsResults | je.Combination

# Beyond the horizon, the next event of each kind is looked for over this many periods.
_PERIODS_AHEAD = 260
_CONTRIBUTIONS_SHOWN = 10
_LAST_DATE = slice(-1, None)


def parts_of(fit: Fit) -> list[je.ReturnsResults]:
    """The results in a mixture, or the one result."""
    return list(fit.results.values()) if isinstance(fit, je.Combination) else [fit]


def forecast_facts(fit: Fit, level: float, horizon: int, position: float | None) -> dict[str, Any]:
    """The risk after the last return, in JSON's types. An infinite loss is None."""
    model = parts_of(fit)[0].model
    forecast = fit.forecast(horizon, cumulative=True)
    if any(part.model._data.scale is not None for part in parts_of(fit)):
        # The moves of a scale are simulated for all the steps together.
        losses = _losses(forecast, level, position).loc[sorted({1, horizon})]
    else:
        # The steps in between are not needed.
        forecast = fit.forecast()
        sums = {1: forecast, horizon: fit._forecast_source.forecast_of_sum(_LAST_DATE, horizon)}
        rows = [_losses(each, level, position) for each in sums.values()]
        losses = pd.concat(rows).set_axis(list(sums))
    risk = [
        {"periods": periods} | {name: _finite(loss) for name, loss in row.items()}
        for periods, row in losses.to_dict("index").items()
    ]
    return {
        "volatility": math.sqrt(forecast.variance.iloc[0, 0] * model.periods_per_year),
        "jump_probability": float(forecast.jump_probability.iloc[0, 0]),
        "level": max(level, 1 - level),
        "position": position,
        "risk": risk,
        "events": _events_ahead(fit, horizon),
    }


def _losses(forecast: je.Forecast, level: float, position: float | None) -> pd.DataFrame:
    """By step, those of a forecast from one date."""
    columns = {
        "value_at_risk": forecast.value_at_risk(level, position=position).iloc[0],
        "expected_shortfall": forecast.expected_shortfall(level, position=position).iloc[0],
    }
    return pd.DataFrame(columns)


def portfolio_facts(book: je.PortfolioResults, level: float, horizon: int) -> dict[str, Any]:
    """The same for a portfolio. Its assets are in the order of their contributions' sizes."""
    forecasts = {periods: book.forecast(periods) for periods in sorted({1, horizon})}
    risk = [
        {
            "periods": periods,
            "value_at_risk": _finite(forecast.value_at_risk(level)),
            "expected_shortfall": _finite(forecast.expected_shortfall(level)),
            **forecast.simulation_errors(level).add_suffix("_error").to_dict(),
        }
        for periods, forecast in forecasts.items()
    ]
    positions = book.positions
    margins = book.assets
    contributions = forecasts[1].contributions(level)
    assets = [
        {
            "name": name,
            "position": float(positions[name]),
            # Adding 0 turns the -0.0 of an asset with no position into 0.0.
            "contribution": _finite(contributions[name] + 0.0),
            "date": format_label(margins[name].model.returns.index[-1]),
        }
        for name in contributions.abs().sort_values(ascending=False, kind="stable").index
    ]
    closed = closed_positions(forecasts[1])
    return {"level": max(level, 1 - level), "risk": risk, "assets": assets, "closed": closed}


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
    if report.get("positions_changed"):
        changes.append("new positions")
    saving = "Nothing changed." if report["saved"] is None else f"Saved to {report['saved']}."
    heading = f"Forecast from {report['date']}: {', '.join(changes)}. {saving}"
    body = _portfolio_lines(report) if "assets" in report else _asset_lines(report)
    return "\n".join([heading, *body])


def _portfolio_lines(report: dict[str, Any]) -> list[str]:
    held = [asset for asset in report["assets"] if asset["position"]]
    long = sum(max(asset["position"], 0) for asset in held)
    short = sum(max(-asset["position"], 0) for asset in held)
    amount = partial(_amount, position=long + short)
    rows = {
        asset["name"]: {key: amount(asset[key]) for key in ("position", "contribution")}
        for asset in held[:_CONTRIBUTIONS_SHOWN]
    }
    if rest := held[_CONTRIBUTIONS_SHOWN:]:
        rows[_counted(len(rest), "other")] = {
            key: amount(_finite(sum(math.inf if a[key] is None else a[key] for a in rest)))
            for key in ("position", "contribution")
        }
    lines = [
        "",
        _risk_table(report, long + short, f"on {amount(long)} long and {amount(short)} short"),
        "",
        "Contributions to the expected shortfall of 1 period:",
        pd.DataFrame.from_dict(rows, orient="index").to_string(),
    ]
    if report["closed"]:
        lines += ["", closed_note(report["closed"])]
    return lines


def _asset_lines(report: dict[str, Any]) -> list[str]:
    position = report["position"]
    unit = "as minus a log return" if position is None else f"on a position of {position:,.10g}"
    lines = [
        f"Volatility of the next period: {report['volatility']:.1%} a year",
        f"Chance of a jump in it: {report['jump_probability']:.1%}",
        "",
        _risk_table(report, position, unit),
    ]
    if report["events"]:
        lines.append("")
    for event in report["events"]:
        ahead = _counted(event["step"], "period")
        lines.append(f"Event: {event['name']} moves the return of {event['date']}, {ahead} ahead.")
    return lines


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _amount(loss: float | None, position: float | None) -> str:
    if loss is None:
        return "infinite"
    if position is None:
        return f"{loss:.2%}"
    # This shows about a millionth of the position.
    decimals = max(6 - math.floor(math.log10(abs(position) or 1.0)), 0)
    return f"{loss:,.{decimals}f}"


def _risk_table(report: dict[str, Any], position: float | None, unit: str) -> str:
    amount = partial(_amount, position=position)
    rows = {
        _counted(row["periods"], "period"): {
            "value at risk": amount(row["value_at_risk"]),
            "expected shortfall": amount(row["expected_shortfall"]),
        }
        for row in report["risk"]
    }
    table = pd.DataFrame.from_dict(rows, orient="index").to_string()
    return f"Losses at {100 * report['level']:g}%, {unit}:\n{table}"
