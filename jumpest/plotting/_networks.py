"""Plots of types that excite one another."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib import colormaps, patches, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from jumpest._core._typing import Flags, Floats
from jumpest.plotting._shared import (
    ACCENT_COLOUR,
    MODEL_COLOUR,
    Style,
    axis_dates,
    correlogram,
    escape_label,
    new_figure,
    qq_plot,
)

# Beyond this many types, the cells of the matrix have no room for numbers.
_MAX_LABELLED_TYPES = 12


def network(title: str, matrix: pd.DataFrame, shown: Flags, tested: bool) -> Figure:
    """The branching matrix, and as arrows the links that are `shown`."""
    values = matrix.to_numpy()
    names = [escape_label(name) for name in matrix.index]
    side = min(4 + 0.3 * len(names), 9)
    figure, (table, graph) = new_figure(f"Who excites whom: {title}", 1, 2, (2.2 * side, side))
    image = table.imshow(values, cmap="Blues", vmin=0, vmax=values.max() or 1.0)
    figure.colorbar(image, ax=table, shrink=0.8, label="Events triggered by one event")
    table.set_xticks(
        range(len(names)),
        names,
        rotation=45 if len(names) > 4 else 0,
        ha="right" if len(names) > 4 else "center",
    )
    table.set_yticks(range(len(names)), names)
    table.set(xlabel="Source", ylabel="Target", title="Branching matrix")
    if len(names) <= _MAX_LABELLED_TYPES:
        _label_cells(table, values, shown)
    _draw_graph(graph, values * shown, names)
    graph.set_title("Links that are significant at 5%" if tested else "Links")
    return figure


def _label_cells(axis: Axes, values: Floats, shown: Flags) -> None:
    """Write each value in its cell, in brackets if its link is not `shown`."""
    for (row, column), value in np.ndenumerate(values):
        text = f"{value:.2f}" if shown[row, column] or not value else f"({value:.2f})"
        colour = "white" if value > 0.6 * values.max() else "black"
        axis.text(column, row, text, ha="center", va="center", color=colour, fontsize=9)


def _draw_graph(axis: Axes, values: Floats, names: list[str]) -> None:
    angles = np.pi - 2 * np.pi * np.arange(len(names)) / len(names)
    positions = np.column_stack([np.cos(angles), np.sin(angles)])
    widths = 0.6 + 5 * values / (values.max() or 1.0)
    for (target, source), value in np.ndenumerate(values):
        style: Style = {"color": MODEL_COLOUR, "linewidth": widths[target, source], "alpha": 0.75}
        if value and target == source:
            axis.add_patch(patches.Circle(1.17 * positions[target], 0.17, fill=False, **style))
        elif value:
            style |= {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.2", "mutation_scale": 16}
            axis.add_patch(
                patches.FancyArrowPatch(
                    positions[source], positions[target], shrinkA=26, shrinkB=26, **style
                )
            )
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "0.4"}
    for position, name in zip(positions, names, strict=True):
        axis.text(position[0], position[1], name, ha="center", va="center", bbox=box, fontsize=9)
    axis.set(xlim=(-1.45, 1.45), ylim=(-1.45, 1.45), aspect="equal")
    axis.set_axis_off()


def intensities(
    title: str, unit: str, intensity: pd.DataFrame, baseline: pd.DataFrame, kernels: pd.DataFrame
) -> Figure:
    """For each type: its intensity, and the kernels from each source."""
    count = intensity.shape[1]
    figure, axes = new_figure(
        title, count, 2, (11, 1.2 + 2.2 * count), width_ratios=[2, 1], sharex="col"
    )
    colours = colormaps["tab10" if count <= 10 else "tab20"]
    for name, intensity_axis, kernel_axis in zip(intensity, axes[::2], axes[1::2], strict=True):
        intensity_axis.plot(intensity[name], color=MODEL_COLOUR, linewidth=0.6, label="intensity")
        intensity_axis.plot(baseline[name], color=ACCENT_COLOUR, linewidth=0.9, label="baseline")
        intensity_axis.set(title=escape_label(name), ylabel=f"Events per {unit}", yscale="log")
        for index, (source, kernel) in enumerate(kernels[name].items()):
            # On a log scale of delays, the area under this curve is the branching ratio.
            kernel_axis.plot(
                kernel * kernel.index, color=colours(index % colours.N), label=escape_label(source)
            )
        kernel_axis.set(
            xscale="log", ylabel="Kernel times delay", title=f"What excites {escape_label(name)}"
        )
    axes[0].legend(frameon=False, ncols=2)
    axes[1].legend(frameon=False, fontsize="small", ncols=count // 6 + 1)
    axes[-1].set_xlabel(f"Delay ({unit}s)" if unit.isalpha() else "Delay")
    return figure


def residuals(title: str, parts: dict[Hashable, tuple[Floats, Floats]]) -> Figure:
    """For each type: a Q-Q plot of its residuals, and their scores' autocorrelation."""
    heading = f"{title}. Residuals are independent Exp(1) if the model is right"
    figure, axes = new_figure(heading, len(parts), 2, (10, 0.8 + 2.8 * len(parts)))
    for (name, (resid, scores)), qq_axis, correlation_axis in zip(
        parts.items(), axes[::2], axes[1::2], strict=True
    ):
        qq_plot(qq_axis, resid, stats.expon, "Exponential")
        correlogram(correlation_axis, {"normal scores": scores}, "events")
        qq_axis.set_title(f"{escape_label(name)}: {qq_axis.get_title()}")
    return figure


def chances(title: str, predicted: pd.DataFrame, flags: pd.DataFrame) -> Figure:
    """For each type: the chance of a jump, with the jumps that came."""
    count = predicted.shape[1]
    figure, axes = new_figure(title, count, 1, (10, 1.2 + 1.6 * count), sharex=True)
    for axis, (name, chance) in zip(axes, predicted.items(), strict=True):
        chance = chance.dropna()
        jump_dates = axis_dates(flags.index[flags[name].fillna(0) > 0])
        axis.plot(
            axis_dates(chance.index),
            chance,
            color=MODEL_COLOUR,
            linewidth=0.7,
            label="chance of a jump",
        )
        axis.plot(
            jump_dates,
            np.full(len(jump_dates), -0.06 * chance.max()),
            "|",
            color=ACCENT_COLOUR,
            label="jump",
        )
        axis.set_ylabel(escape_label(name))
        axis.yaxis.set_major_formatter(ticker.PercentFormatter(1, 0))
        axis.margins(x=0.005)
    axes[0].legend(frameon=False, ncols=2, loc="upper left")
    return figure
