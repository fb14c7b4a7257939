"""The plot of a baseline that changes through time."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jumpest.plotting._shared import BAND_STYLE, DATA_COLOUR, MODEL_COLOUR, escape_label, new_figure

# The observed events are averaged in about this many bins.
_BINS = 60
# A step between times that is this many times the usual one is a closure of the market.
_CLOSURE_STEPS = 1.5
# The labels of a weekly cycle.
_DAYS = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"


def baseline(
    title: str, unit: str, cycle: str | float | None, parts: dict[str, dict[Hashable, pd.DataFrame]]
) -> Figure:
    """A row for each type, and a column for the cycle and for time, where those are in `parts`."""
    types = len(next(iter(parts.values())))
    figure, axes = new_figure(
        f"Baseline: {title}", types, len(parts), (5 + 4 * len(parts), 1.5 + 2.3 * types)
    )
    for column, (kind, frames) in enumerate(parts.items()):
        for axis, (name, frame) in zip(axes[column :: len(parts)], frames.items(), strict=True):
            _plot_rates(axis, frame.sort_index(), kind == "cycle")
            axis.set(title=escape_label(name), ylabel=f"Events per {unit}")
            if kind == "cycle":
                _label_cycle(axis, cycle)
            else:
                axis.tick_params("x", labelrotation=20)
    axes[0].legend(frameon=False, loc="upper center", ncols=3)
    return figure


def _plot_rates(axis: Axes, frame: pd.DataFrame, split_at_closures: bool) -> None:
    sessions = np.zeros(len(frame), int)
    if split_at_closures:
        steps = np.diff(frame.index)
        sessions[1:] = (steps > _CLOSURE_STEPS * np.median(steps)).cumsum()
    size = math.ceil(len(frame) / _BINS)
    for session, part in frame.groupby(sessions):
        # Only the first session enters the legend.
        is_first = session == 0
        groups = part.reset_index(names="when").groupby(np.arange(len(part)) // size)
        sums = groups[["events", "time"]].sum()
        observed_rate = sums["events"] / sums["time"].where(sums["time"] > 0)
        axis.plot(
            groups["when"].mean(),
            observed_rate,
            ".",
            color=DATA_COLOUR,
            label="all events" if is_first else None,
        )
        if len(part) == 1:
            axis.axhline(
                part["baseline"].item(), color=MODEL_COLOUR, label="baseline" if is_first else None
            )
        else:
            axis.plot(part["baseline"], color=MODEL_COLOUR, label="baseline" if is_first else None)
            axis.fill_between(
                part.index,
                part["lower"],
                part["upper"],
                **BAND_STYLE,
                label="95% band" if is_first else None,
            )
    axis.set_ylim(
        0, min(1.2 * axis.get_ylim()[1], 20 * frame["events"].sum() / frame["time"].sum())
    )


def _label_cycle(axis: Axes, cycle: str | float | None) -> None:
    if cycle == "week":
        axis.set_xticks(24 * np.arange(7) + 12, _DAYS)
    elif cycle == "day":
        axis.xaxis.set_major_locator(ticker.MaxNLocator(10, integer=True))
        axis.xaxis.set_major_formatter(
            lambda hour, _: f"{int(hour % 24):02d}:{round(hour % 1 * 60):02d}"
        )
    else:
        axis.set_xlabel(f"Time within the cycle of {cycle:g}")
