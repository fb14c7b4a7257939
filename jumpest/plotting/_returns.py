"""Plots of a model on returns."""

import itertools
import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter
from scipy import stats

from jumpest._core._typing import Flags
from jumpest.plotting._shared import (
    ACCENT_COLOUR,
    BAND_STYLE,
    CERTAIN_JUMP,
    DATA_COLOUR,
    MODEL_COLOUR,
    Style,
    axis_dates,
    correlogram,
    distinct_states,
    escape_label,
    label_state_axis,
    mark_jumps,
    new_figure,
    qq_plot,
)

_LEGEND_COLUMNS = 5
_MAX_LABEL_LENGTH = 16
# With more returns than this, a band that follows a season would hide them.
_MAX_RETURNS_UNDER_BAND = 8000
# Each kind of scheduled event has its own colour, and so has each other part of the scale.
_EVENT_COLOURS = "#2a8c4a", "#7b4fa3", "#b8930f", "#1a9aa8"
_PART_COLOURS = MODEL_COLOUR, ACCENT_COLOUR, "#a33a5c", "0.25"
_SEASON_COLOUR = "0.75"
# On its log axis, the scale leaves this share of its range free for the legend.
_LEGEND_ROOM = 0.25


def states(
    title: str, returns: pd.Series, periods_per_year: float,
    predicted: pd.DataFrame, filtered: pd.DataFrame, smoothed: pd.DataFrame,
    may_be_jump: Flags, scale: pd.DataFrame, events: pd.DataFrame,
) -> Figure:  # fmt: skip
    """Returns in their predicted band, the states and the scale that move, and chances of jumps."""
    dates = axis_dates(returns.index)
    # Where jumps are taken as observed, later returns add nothing, and the chance is a forecast.
    jumps_are_observed = smoothed.equals(filtered) and not filtered.equals(predicted)
    if jumps_are_observed:
        frames = {"predicted": predicted, "filtered": filtered}
    else:
        frames = {"filtered": filtered, "smoothed": smoothed}
    states = smoothed[["intensity", "volatility"]]
    varying = [name for name, state in states.items() if np.ptp(state) > 1e-9 * state.max()]
    # A jump that is certain in every period makes no picture, and nor does their number.
    show_jumps = (
        smoothed["intensity"].any() and smoothed["jump_probability"].median() < CERTAIN_JUMP
    )
    shown = distinct_states(smoothed, varying) if show_jumps else varying[-1:]
    parts_of_scale = scale.drop(columns="total")
    has_scale = len(parts_of_scale.columns) > 0
    rows = 1 + len(shown)
    if has_scale:
        rows += 1
    if show_jumps:
        rows += 1
    figure, axes = new_figure(title, rows, 1, (10, 1.5 + 2.2 * rows), sharex=True)

    band = 2 * predicted["volatility"] / math.sqrt(periods_per_year)
    is_on_top = "season" in scale and len(returns) > _MAX_RETURNS_UNDER_BAND
    layer = 2.1 if is_on_top else 2
    axes[0].plot(dates, returns, color=DATA_COLOUR, linewidth=0.5, label="return", zorder=layer)
    axes[0].plot(
        dates, band, color=MODEL_COLOUR, linewidth=0.9, label="2 predicted standard deviations"
    )
    axes[0].plot(dates, -band, color=MODEL_COLOUR, linewidth=0.9)
    mark_jumps(axes[0], returns.where(may_be_jump), smoothed, periods_per_year)
    _mark_events(axes[0], returns, events)
    axes[0].set_ylabel("Log return")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1.0))
    axes[0].legend(loc="upper right", ncols=_LEGEND_COLUMNS, frameon=False)
    for axis, name in zip(axes[1:], shown, strict=False):
        for (label, frame), colour, width in zip(
            frames.items(), (ACCENT_COLOUR, MODEL_COLOUR), (0.7, 0.9), strict=True
        ):
            axis.plot(dates, frame[name], color=colour, linewidth=width, label=label)
        label_state_axis(axis, name)
        axis.set_ylim(0, 1.15 * axis.get_ylim()[1])
        axis.legend(loc="upper right", ncols=2, frameon=False)
    if has_scale:
        _draw_scale(axes[1 + len(shown)], parts_of_scale, events)
    if show_jumps:
        if jumps_are_observed:
            axes[-1].plot(dates, predicted["jump_probability"], color=ACCENT_COLOUR, linewidth=0.7)
        axes[-1].plot(dates, smoothed["jump_probability"], ".", color=MODEL_COLOUR, markersize=2.5)
        axes[-1].set(ylabel=f"Chance of a jump ({list(frames)[1]})", ylim=(-0.03, 1.03))
    for axis in axes:
        axis.margins(x=0.005)
        axis.grid(alpha=0.25)
    return figure


def _short_label(name: object) -> str:
    text = str(name)
    return escape_label(
        text if len(text) <= _MAX_LABEL_LENGTH else f"{text[: _MAX_LABEL_LENGTH - 3]}..."
    )


def _event_styles(events: pd.DataFrame) -> dict[str, Style]:
    marker: Style = {"linestyle": "", "marker": "D", "markersize": 3, "markerfacecolor": "none"}
    return {
        name: marker | {"color": colour, "markeredgewidth": 0.8, "label": _short_label(name)}
        for name, colour in zip(events, itertools.cycle(_EVENT_COLOURS))
    }


def _mark_events(axis: Axes, returns: pd.Series, events: pd.DataFrame) -> None:
    # Where kinds coincide, the first is on top.
    for rank, (name, style) in enumerate(_event_styles(events).items()):
        scheduled = returns[events[name]]
        axis.plot(axis_dates(scheduled.index), scheduled, zorder=2 + 1 / (rank + 1), **style)


def _draw_scale(axis: Axes, parts: pd.DataFrame, events: pd.DataFrame) -> None:
    """Each part of the scale. They multiply, so the axis is logarithmic."""
    colours = itertools.cycle(_PART_COLOURS)
    for name, part in parts.drop(columns=events.columns).items():
        if name == "season":
            style: Style = {"color": _SEASON_COLOUR, "linewidth": 0.4, "zorder": 1}
        else:
            style = {"color": next(colours), "linewidth": 0.9}
        axis.plot(axis_dates(part.index), part, label=_short_label(name), **style)
    for name, style in _event_styles(events).items():
        multipliers = parts.loc[events[name], name]
        axis.plot(axis_dates(multipliers.index), multipliers, **style)
    axis.axhline(1.0, color=DATA_COLOUR, linewidth=0.5)
    axis.set(ylabel="Scale", yscale="log")
    low, high = axis.get_ylim()
    axis.set_ylim(low, high * (high / low) ** _LEGEND_ROOM)
    axis.yaxis.set_major_locator(LogLocator(subs=(1.0, 1.5, 2.0, 3.0, 5.0, 7.0)))
    axis.yaxis.set_major_formatter("{x:g}")
    axis.yaxis.set_minor_formatter(NullFormatter())
    axis.legend(loc="upper right", ncols=_LEGEND_COLUMNS, frameon=False)


def diagnostics(heading: str, resid: pd.Series) -> Figure:
    """The residuals over time, their histogram and QQ plot, and two autocorrelations."""
    title = f"{heading}. Residuals are independent N(0, 1) if the model is right"
    figure, (trace, histogram, qq_axis, correlation) = new_figure(title, 2, 2, (10, 7))

    trace.plot(axis_dates(resid.index), resid, color=DATA_COLOUR, linewidth=0.5)
    trace.set_title("Residuals")
    trace.tick_params(axis="x", labelrotation=30)

    points = np.linspace(-4.5, 4.5, 200)
    histogram.hist(resid, 45, range=(-4.5, 4.5), density=True, color="0.75", label="residuals")
    histogram.plot(points, stats.norm.pdf(points), color=MODEL_COLOUR, label="N(0, 1)")
    histogram.set_title("Histogram")
    histogram.legend(frameon=False)

    qq_plot(qq_axis, resid, stats.norm, "Normal")
    correlogram(correlation, {"residuals": resid, "squared": resid**2}, "periods")
    return figure


def sensitivity(heading: str, fits: dict[int, pd.DataFrame], fitted_count: int) -> Figure:
    """Each `value` with its `lower` and `upper` end, by the number of jumps detected."""
    counts = sorted(fits)
    tables = [fits[count] for count in counts]
    scale = "half_life" if "half_life" in tables[0].index else "mean_delay"
    names = ["sigma", "baseline", "branching_ratio", scale]
    names += ["p_up", "rate_up", "rate_down", "volatility"]
    title = f"{heading}. Estimates by threshold, with 95% intervals; the line marks this fit"
    figure, axes = new_figure(title, 2, 4, (11, 5.5), sharex=True)
    for axis, name in zip(axes, names, strict=True):
        rows = pd.DataFrame([table.loc[name] for table in tables])
        axis.fill_between(counts, rows["lower"], rows["upper"], **BAND_STYLE)
        axis.plot(counts, rows["value"], "o-", color=MODEL_COLOUR, markersize=4)
        axis.axvline(fitted_count, color=ACCENT_COLOUR, linewidth=0.9)
        axis.set_title(f"{name} (periods)" if name == scale else name, fontsize="medium")
        axis.grid(alpha=0.25)
    figure.supxlabel(
        "Jumps detected (more to the right, where the thresholds are lower)", fontsize="medium"
    )
    return figure


def forecast(title: str, table: pd.DataFrame) -> Figure:
    """By step: the `volatility`, and the `value at risk` and `expected shortfall`."""
    figure, (volatility, losses) = new_figure(title, 1, 2, (10, 4))
    steps = table.index
    style: Style = {"marker": "o" if len(steps) <= 30 else None, "markersize": 4}
    volatility.plot(table["volatility"], color=MODEL_COLOUR, **style)
    volatility.set_title("Annualised volatility")
    for name, colour in ("expected shortfall", ACCENT_COLOUR), ("value at risk", MODEL_COLOUR):
        losses.plot(table[name], color=colour, label=name, **style)
    losses.set_title("Loss at 99%, in log return")
    losses.legend(frameon=False, loc="lower right")
    for axis in volatility, losses:
        axis.set_xlabel(str(steps.name).capitalize())
        axis.set_ylim(0, 1.05 * axis.get_ylim()[1])
        axis.yaxis.set_major_formatter(PercentFormatter(1.0))
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        axis.grid(alpha=0.25)
    return figure
