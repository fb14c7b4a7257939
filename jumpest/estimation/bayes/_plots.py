"""Plots of a posterior. Importing this module loads matplotlib."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jumpest._figures import DATA, MODEL, panels, times

if TYPE_CHECKING:
    from jumpest.estimation.bayes._posterior import Posterior


def trace(posterior: "Posterior") -> Figure:
    """Each parameter's histogram and chains, with divergent draws marked."""
    names, diverging = posterior.model.param_names, posterior._statistics["diverging"]
    size = 10, 0.8 + 1.15 * len(names)
    figure, axes = panels(
        f"{posterior.model._label()}: posterior", len(names), 2, size, width_ratios=[1, 2]
    )
    for name, (histogram, chains) in zip(names, axes.reshape(-1, 2), strict=True):
        draws = posterior._draws[name]
        bins: Any = 30
        if 0 < 30 * draws.min() < draws.max():
            bins = np.geomspace(draws.min(), draws.max(), 31)
            histogram.set_xscale("log")
            chains.set_yscale("log")
        histogram.hist(draws.ravel(), bins=bins, color=MODEL, alpha=0.7)
        histogram.set(ylabel=name, yticks=[])
        chains.plot(draws.T, linewidth=0.4, alpha=0.8)
        chains.plot(np.nonzero(diverging)[1], draws[diverging], "x", color="black")
        chains.margins(x=0.005)
    axes[-1].set_xlabel("Draw" + " (a cross diverged)" * bool(diverging.any()))
    return figure


def states(posterior: "Posterior", frame: pd.DataFrame) -> Figure:
    """The returns, the state with its band, and the chance of a jump unless it is always 0 or 1."""
    returns, chance = posterior.model.returns, frame["jump_probability"]
    rare, dates = chance.max() > 0 and chance.median() < 0.999, times(returns.index)
    name = (
        "intensity"
        if rare and np.ptp(frame["intensity"]) > 1e-6 * frame["intensity"].max()
        else "volatility"
    )
    rows = 2 + rare
    figure, axes = panels(
        f"{posterior.model._label()}: posterior states",
        rows,
        1,
        (10, 1.5 + 2.2 * rows),
        sharex=True,
    )
    axes[0].plot(dates, returns, color=DATA, linewidth=0.5)
    axes[0].set_ylabel("Log return")
    band = frame[f"{name}_lower"], frame[f"{name}_upper"]
    axes[1].fill_between(dates, *band, color=MODEL, alpha=0.3, linewidth=0, label="95% band")
    axes[1].plot(dates, frame[name], color=MODEL, linewidth=0.8, label="smoothed")
    axes[1].set_ylabel("Intensity (jumps per year)" if name == "intensity" else "Annual volatility")
    axes[1].set_ylim(0, 1.15 * band[1].max())
    axes[1].legend(loc="upper right", ncols=2, frameon=False)
    for axis in axes[: 1 + (name == "volatility")]:
        axis.yaxis.set_major_formatter(PercentFormatter(1.0))
    if rare:
        axes[2].plot(dates, chance, ".", color=MODEL, markersize=2.5)
        axes[2].set(ylabel="Chance of a jump", ylim=(-0.03, 1.03))
    for axis in axes:
        axis.margins(x=0.005)
        axis.grid(alpha=0.25)
    return figure
