"""Plots of a posterior."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jumpest._core._typing import Flags, Floats
from jumpest.plotting._shared import (
    CERTAIN_JUMP,
    DATA_COLOUR,
    MODEL_COLOUR,
    axis_dates,
    distinct_states,
    escape_label,
    label_state_axis,
    mark_jumps,
    new_figure,
)

# The bins of a histogram.
_BINS = 30
# Positive draws whose range spans more than this factor are shown on a log scale.
_LOG_SCALE_RATIO = 30


def trace(label: str, by_name: dict[str, Floats], diverging: Flags) -> Figure:
    """Each parameter's histogram and chains, with divergent draws marked."""
    size = 10, 0.8 + 1.15 * len(by_name)
    figure, axes = new_figure(f"{label}: posterior", len(by_name), 2, size, width_ratios=[1, 2])
    for (name, draws), (histogram, chains) in zip(
        by_name.items(), axes.reshape(-1, 2), strict=True
    ):
        bins: int | list[float] = _BINS
        if 0 < _LOG_SCALE_RATIO * draws.min() < draws.max():
            bins = np.geomspace(draws.min(), draws.max(), _BINS + 1).tolist()
            histogram.set_xscale("log")
            chains.set_yscale("log")
        histogram.hist(draws.ravel(), bins=bins, color=MODEL_COLOUR, alpha=0.7)
        histogram.set(ylabel=escape_label(name), yticks=[])
        chains.plot(draws.T, linewidth=0.4, alpha=0.8)
        chains.plot(np.nonzero(diverging)[1], draws[diverging], "x", color="black")
        chains.margins(x=0.005)
    axes[-1].set_xlabel("Draw (a cross marks a divergence)" if diverging.any() else "Draw")
    return figure


def states(label: str, returns: pd.Series, periods_per_year: float, frame: pd.DataFrame) -> Figure:
    """The returns, the states with their bands, and the chance of a jump unless it is 0 or 1."""
    jump_probability = frame["jump_probability"]
    intensity = frame["intensity"]
    show_jumps = bool(jump_probability.max() > 0 and jump_probability.median() < CERTAIN_JUMP)
    dates = axis_dates(returns.index)
    intensity_varies = show_jumps and np.ptp(intensity) > 1e-6 * intensity.max()
    names = (
        distinct_states(frame, ["intensity", "volatility"]) if intensity_varies else ["volatility"]
    )
    rows = 1 + len(names)
    if show_jumps:
        rows += 1
    figure, axes = new_figure(
        f"{label}: posterior states", rows, 1, (10, 1.5 + 2.2 * rows), sharex=True
    )
    axes[0].plot(dates, returns, color=DATA_COLOUR, linewidth=0.5, label="return")
    mark_jumps(axes[0], returns, frame, periods_per_year)
    axes[0].set_ylabel("Log return")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1.0))
    for axis, name in zip(axes[1:], names, strict=False):
        lower = frame[f"{name}_lower"]
        upper = frame[f"{name}_upper"]
        axis.fill_between(
            dates, lower, upper, color=MODEL_COLOUR, alpha=0.3, linewidth=0, label="95% band"
        )
        axis.plot(dates, frame[name], color=MODEL_COLOUR, linewidth=0.8, label="smoothed")
        label_state_axis(axis, name)
        axis.set_ylim(0, 1.15 * upper.max())
    for axis in axes[: 1 + len(names)]:
        axis.legend(loc="upper right", ncols=2, frameon=False)
    if show_jumps:
        axes[-1].plot(dates, jump_probability, ".", color=MODEL_COLOUR, markersize=2.5)
        axes[-1].set(ylabel="Chance of a jump", ylim=(-0.03, 1.03))
    for axis in axes:
        axis.margins(x=0.005)
        axis.grid(alpha=0.25)
    return figure
