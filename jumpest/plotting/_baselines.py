"""The plot of a baseline that changes through time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jumpest.plotting._shared import BAND, DATA, MODEL, literal, panels

# The events seen are averaged over about so many stretches.
_BINS = 60
_DAYS = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"


def baseline(
    title: str, unit: str, cycle: Any, parts: dict[str, dict[Any, pd.DataFrame]]
) -> Figure:
    """A row for each type, and a column for the cycle and for time, where those are in `parts`."""
    types = len(next(iter(parts.values())))
    figure, axes = panels(
        f"Baseline: {title}", types, len(parts), (5 + 4 * len(parts), 1.5 + 2.3 * types)
    )
    for column, (kind, frames) in enumerate(parts.items()):
        for axis, (name, frame) in zip(axes[column :: len(parts)], frames.items(), strict=True):
            _rates(axis, frame.sort_index(), kind == "cycle")
            axis.set(title=literal(name), ylabel=f"Events per {unit}")
            if kind == "cycle":
                _label_cycle(axis, cycle)
            else:
                axis.tick_params("x", labelrotation=20)
    axes[0].legend(frameon=False, loc="upper center", ncols=3)
    return figure


def _rates(axis: Axes, frame: pd.DataFrame, may_close: bool) -> None:
    runs = np.zeros(len(frame), int)
    if may_close:
        steps = np.diff(frame.index)
        runs[1:] = (steps > 1.5 * np.median(steps)).cumsum()
    size = -(-len(frame) // _BINS)
    for run, part in frame.groupby(runs):
        labels = ["all events", "baseline", "95% band"] if run == 0 else [None] * 3
        groups = part.reset_index(names="when").groupby(np.arange(len(part)) // size)
        sums = groups[["events", "time"]].sum()
        seen = sums["events"] / sums["time"].where(sums["time"] > 0)
        axis.plot(groups["when"].mean(), seen, ".", color=DATA, label=labels[0])
        if len(part) == 1:
            axis.axhline(part["baseline"].item(), color=MODEL, label=labels[1])
        else:
            axis.plot(part["baseline"], color=MODEL, label=labels[1])
            axis.fill_between(part.index, part["lower"], part["upper"], **BAND, label=labels[2])
    axis.set_ylim(
        0, min(1.2 * axis.get_ylim()[1], 20 * frame["events"].sum() / frame["time"].sum())
    )


def _label_cycle(axis: Axes, cycle: Any) -> None:
    if cycle == "week":
        axis.set_xticks(24 * np.arange(7) + 12, _DAYS)
    elif cycle == "day":
        axis.xaxis.set_major_locator(ticker.MaxNLocator(10, integer=True))
        axis.xaxis.set_major_formatter(
            lambda hour, _: f"{int(hour % 24):02d}:{round(hour % 1 * 60):02d}"
        )
    else:
        axis.set_xlabel(f"Time within the cycle of {cycle:g}")
