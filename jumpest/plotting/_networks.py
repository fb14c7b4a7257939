"""Plots of types that excite one another."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, patches, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from jumpest._core._typing import Flags, Floats
from jumpest.plotting._shared import MODEL, OTHER, correlogram, literal, panels, quantiles, times

# Beyond so many types, the cells of the matrix have no room for numbers.
_MOST_NUMBERED = 12


def network(title: str, matrix: pd.DataFrame, shown: Flags, tested: bool) -> Figure:
    """The branching matrix, and as arrows the links that are `shown`."""
    values = matrix.to_numpy()
    names = [literal(name) for name in matrix.index]
    side = min(4 + 0.3 * len(names), 9)
    figure, (table, graph) = panels(f"Who excites whom: {title}", 1, 2, (2.2 * side, side))
    image = table.imshow(values, cmap="Blues", vmin=0, vmax=values.max() or 1.0)
    figure.colorbar(image, ax=table, shrink=0.8, label="Events triggered by one event")
    table.set_xticks(
        range(len(names)),
        names,
        rotation=45 * (len(names) > 4),
        ha="right" if len(names) > 4 else "center",
    )
    table.set_yticks(range(len(names)), names)
    table.set(xlabel="Source", ylabel="Target", title="Branching matrix")
    for (row, column), value in np.ndenumerate(values) if len(names) <= _MOST_NUMBERED else ():
        text = f"{value:.2f}" if shown[row, column] or not value else f"({value:.2f})"
        colour = "white" if value > 0.6 * values.max() else "black"
        table.text(column, row, text, ha="center", va="center", color=colour, fontsize=9)
    _arrows(graph, values * shown, names)
    graph.set_title("Links that are significant at 5%" if tested else "Links")
    return figure


def _arrows(axis: Axes, values: Floats, names: list[str]) -> None:
    angles = np.pi - 2 * np.pi * np.arange(len(names)) / len(names)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    widths = 0.6 + 5 * values / (values.max() or 1.0)
    for (target, source), value in np.ndenumerate(values):
        style: dict[str, Any] = {"color": MODEL, "linewidth": widths[target, source], "alpha": 0.75}
        if value and target == source:
            axis.add_patch(patches.Circle(1.17 * places[target], 0.17, fill=False, **style))
        elif value:
            style |= {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.2", "mutation_scale": 16}
            axis.add_patch(
                patches.FancyArrowPatch(
                    places[source], places[target], shrinkA=26, shrinkB=26, **style
                )
            )
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "0.4"}
    for place, name in zip(places, names, strict=True):
        axis.text(place[0], place[1], name, ha="center", va="center", bbox=box, fontsize=9)
    axis.set(xlim=(-1.45, 1.45), ylim=(-1.45, 1.45), aspect="equal")
    axis.set_axis_off()


def intensities(
    title: str, unit: str, intensity: pd.DataFrame, baseline: pd.DataFrame, kernels: pd.DataFrame
) -> Figure:
    """For each type: its intensity, and the kernels from each source."""
    count = intensity.shape[1]
    figure, axes = panels(
        title, count, 2, (11, 1.2 + 2.2 * count), width_ratios=[2, 1], sharex="col"
    )
    colours = colormaps["tab10" if count <= 10 else "tab20"]
    for name, rates, shapes in zip(intensity, axes[::2], axes[1::2], strict=True):
        rates.plot(intensity[name], color=MODEL, linewidth=0.6, label="intensity")
        rates.plot(baseline[name], color=OTHER, linewidth=0.9, label="baseline")
        rates.set(title=literal(name), ylabel=f"Events per {unit}", yscale="log")
        for at, (source, kernel) in enumerate(kernels[name].items()):
            # On a log scale of delays, the area under this curve is the branching ratio.
            shapes.plot(kernel * kernel.index, color=colours(at % colours.N), label=literal(source))
        shapes.set(xscale="log", ylabel="Kernel times delay", title=f"What excites {literal(name)}")
    axes[0].legend(frameon=False, ncols=2)
    axes[1].legend(frameon=False, fontsize="small", ncols=count // 6 + 1)
    axes[-1].set_xlabel(f"Delay ({unit}s)" if unit.isalpha() else "Delay")
    return figure


def residuals(title: str, parts: dict[Any, tuple[Floats, Floats]]) -> Figure:
    """For each type: a Q-Q plot of its residuals, and their scores' autocorrelation."""
    heading = f"{title}. Residuals are independent Exp(1) if the model is right"
    figure, axes = panels(heading, len(parts), 2, (10, 0.8 + 2.8 * len(parts)))
    for (name, (resid, scores)), law, order in zip(
        parts.items(), axes[::2], axes[1::2], strict=True
    ):
        quantiles(law, resid, stats.expon, "Exponential")
        correlogram(order, {"normal scores": scores}, "events")
        law.set_title(f"{literal(name)}: {law.get_title()}")
    return figure


def chances(title: str, predicted: pd.DataFrame, flags: pd.DataFrame) -> Figure:
    """For each type: the chance of a jump, with the jumps that came."""
    count = predicted.shape[1]
    figure, axes = panels(title, count, 1, (10, 1.2 + 1.6 * count), sharex=True)
    for axis, (name, chance) in zip(axes, predicted.items(), strict=True):
        chance = chance.dropna()
        hits = times(flags.index[flags[name].fillna(0) > 0])
        axis.plot(times(chance.index), chance, color=MODEL, linewidth=0.7, label="chance of a jump")
        axis.plot(hits, np.full(len(hits), -0.06 * chance.max()), "|", color=OTHER, label="jump")
        axis.set_ylabel(literal(name))
        axis.yaxis.set_major_formatter(ticker.PercentFormatter(1, 0))
        axis.margins(x=0.005)
    axes[0].legend(frameon=False, ncols=2, loc="upper left")
    return figure
