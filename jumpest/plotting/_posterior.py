"""Plots of a posterior."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jumpest._core._typing import Flags, Floats
from jumpest.plotting._shared import DATA, MODEL, apart, literal, mark_jumps, panels, times


def trace(label: str, by_name: dict[str, Floats], diverging: Flags) -> Figure:
    """Each parameter's histogram and chains, with divergent draws marked."""
    size = 10, 0.8 + 1.15 * len(by_name)
    figure, axes = panels(f"{label}: posterior", len(by_name), 2, size, width_ratios=[1, 2])
    for (name, draws), (histogram, chains) in zip(
        by_name.items(), axes.reshape(-1, 2), strict=True
    ):
        bins: Any = 30
        if 0 < 30 * draws.min() < draws.max():
            bins = np.geomspace(draws.min(), draws.max(), 31)
            histogram.set_xscale("log")
            chains.set_yscale("log")
        histogram.hist(draws.ravel(), bins=bins, color=MODEL, alpha=0.7)
        histogram.set(ylabel=literal(name), yticks=[])
        chains.plot(draws.T, linewidth=0.4, alpha=0.8)
        chains.plot(np.nonzero(diverging)[1], draws[diverging], "x", color="black")
        chains.margins(x=0.005)
    axes[-1].set_xlabel("Draw" + " (a cross diverged)" * bool(diverging.any()))
    return figure


def states(label: str, returns: pd.Series, periods: float, frame: pd.DataFrame) -> Figure:
    """The returns, the states with their bands, and the chance of a jump unless it is 0 or 1."""
    chance = frame["jump_probability"]
    intensity = frame["intensity"]
    rare = bool(chance.max() > 0 and chance.median() < 0.999)
    dates = times(returns.index)
    moves = rare and np.ptp(intensity) > 1e-6 * intensity.max()
    names = apart(frame, ["intensity", "volatility"]) if moves else ["volatility"]
    rows = 1 + len(names) + rare
    figure, axes = panels(
        f"{label}: posterior states", rows, 1, (10, 1.5 + 2.2 * rows), sharex=True
    )
    axes[0].plot(dates, returns, color=DATA, linewidth=0.5, label="return")
    mark_jumps(axes[0], returns, frame, periods)
    axes[0].set_ylabel("Log return")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1.0))
    for axis, name in zip(axes[1:], names, strict=False):
        band = frame[f"{name}_lower"], frame[f"{name}_upper"]
        axis.fill_between(dates, *band, color=MODEL, alpha=0.3, linewidth=0, label="95% band")
        axis.plot(dates, frame[name], color=MODEL, linewidth=0.8, label="smoothed")
        axis.set_ylabel(
            "Intensity (jumps per year)" if name == "intensity" else "Annual volatility"
        )
        axis.set_ylim(0, 1.15 * band[1].max())
        if name == "volatility":
            axis.yaxis.set_major_formatter(PercentFormatter(1.0))
    for axis in axes[: rows - rare]:
        axis.legend(loc="upper right", ncols=2, frameon=False)
    if rare:
        axes[-1].plot(dates, chance, ".", color=MODEL, markersize=2.5)
        axes[-1].set(ylabel="Chance of a jump", ylim=(-0.03, 1.03))
    for axis in axes:
        axis.margins(x=0.005)
        axis.grid(alpha=0.25)
    return figure
