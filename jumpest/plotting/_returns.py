"""Plots of a model on returns."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import stats

from jumpest.plotting._shared import (
    BAND,
    DATA,
    MODEL,
    OTHER,
    apart,
    correlogram,
    mark_jumps,
    panels,
    quantiles,
    times,
)


def states(
    title: str, returns: pd.Series, periods: float,
    predicted: pd.DataFrame, filtered: pd.DataFrame, smoothed: pd.DataFrame,
) -> Figure:  # fmt: skip
    """Returns inside their predicted band, any state that moves, and the chance of a jump."""
    dates = times(returns.index)
    # Where jumps are taken as seen, later returns add nothing, and the chance is a forecast.
    seen = smoothed.equals(filtered) and not filtered.equals(predicted)
    pair = {"predicted": predicted} if seen else {}
    pair |= {"filtered": filtered} | ({} if seen else {"smoothed": smoothed})
    states = smoothed[["intensity", "volatility"]]
    moving = [name for name, state in states.items() if np.ptp(state) > 1e-9 * state.max()]
    # A jump that is certain in every period makes no picture, and nor does their number.
    rare = smoothed["intensity"].any() and smoothed["jump_probability"].median() < 0.999
    state = apart(smoothed, moving) if rare else moving[-1:]
    rows = 1 + len(state) + bool(rare)
    figure, axes = panels(title, rows, 1, (10, 1.5 + 2.2 * rows), sharex=True)

    band = 2 * predicted["volatility"] / math.sqrt(periods)
    axes[0].plot(dates, returns, color=DATA, linewidth=0.5, label="return")
    axes[0].plot(dates, band, color=MODEL, linewidth=0.9, label="2 predicted standard deviations")
    axes[0].plot(dates, -band, color=MODEL, linewidth=0.9)
    mark_jumps(axes[0], returns, smoothed, periods)
    axes[0].set_ylabel("Log return")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1.0))
    axes[0].legend(loc="upper right", ncols=3, frameon=False)
    for axis, name in zip(axes[1:], state, strict=False):
        for (label, frame), colour, width in zip(
            pair.items(), (OTHER, MODEL), (0.7, 0.9), strict=True
        ):
            axis.plot(dates, frame[name], color=colour, linewidth=width, label=label)
        axis.set_ylabel(
            "Intensity (jumps per year)" if name == "intensity" else "Annual volatility"
        )
        if name == "volatility":
            axis.yaxis.set_major_formatter(PercentFormatter(1.0))
        axis.set_ylim(0, 1.15 * axis.get_ylim()[1])
        axis.legend(loc="upper right", ncols=2, frameon=False)
    if rare:
        if seen:
            axes[-1].plot(dates, predicted["jump_probability"], color=OTHER, linewidth=0.7)
        axes[-1].plot(dates, smoothed["jump_probability"], ".", color=MODEL, markersize=2.5)
        axes[-1].set(ylabel=f"Chance of a jump ({list(pair)[1]})", ylim=(-0.03, 1.03))
    for axis in axes:
        axis.margins(x=0.005)
        axis.grid(alpha=0.25)
    return figure


def diagnostics(heading: str, resid: pd.Series) -> Figure:
    """The residuals over time, their histogram and QQ plot, and two autocorrelations."""
    title = f"{heading}. Residuals are independent N(0, 1) if the model is right"
    figure, (trace, histogram, tails, correlation) = panels(title, 2, 2, (10, 7))

    trace.plot(times(resid.index), resid, color=DATA, linewidth=0.5)
    trace.set_title("Residuals")
    trace.tick_params(axis="x", labelrotation=30)

    points = np.linspace(-4.5, 4.5, 200)
    histogram.hist(resid, 45, range=(-4.5, 4.5), density=True, color="0.75", label="residuals")
    histogram.plot(points, stats.norm.pdf(points), color=MODEL, label="N(0, 1)")
    histogram.set_title("Histogram")
    histogram.legend(frameon=False)

    quantiles(tails, resid, stats.norm, "Normal")
    correlogram(correlation, {"residuals": resid, "squared": resid**2}, "periods")
    return figure


def sensitivity(heading: str, fits: dict[int, pd.DataFrame], own: int) -> Figure:
    """Each `value` with its `lower` and `upper` end, by the number of jumps detected."""
    counts = sorted(fits)
    tables = [fits[count] for count in counts]
    scale = "half_life" if "half_life" in tables[0].index else "mean_delay"
    names = ["sigma", "baseline", "branching_ratio", scale]
    names += ["p_up", "rate_up", "rate_down", "volatility"]
    title = f"{heading}. Estimates by threshold, with 95% intervals; the line marks this fit"
    figure, axes = panels(title, 2, 4, (11, 5.5), sharex=True)
    for axis, name in zip(axes, names, strict=True):
        rows = pd.DataFrame([table.loc[name] for table in tables])
        axis.fill_between(counts, rows["lower"], rows["upper"], **BAND)
        axis.plot(counts, rows["value"], "o-", color=MODEL, markersize=4)
        axis.axvline(own, color=OTHER, linewidth=0.9)
        axis.set_title(f"{name} (periods)" if name == scale else name, fontsize="medium")
        axis.grid(alpha=0.25)
    figure.supxlabel(
        "Jumps detected (more to the right, where the thresholds are lower)", fontsize="medium"
    )
    return figure


def forecast(title: str, table: pd.DataFrame) -> Figure:
    """By step: the `volatility`, and the `value at risk` and `expected shortfall`."""
    figure, (volatility, losses) = panels(title, 1, 2, (10, 4))
    steps = table.index
    style: dict[str, Any] = {"marker": "o" if len(steps) <= 30 else None, "markersize": 4}
    volatility.plot(table["volatility"], color=MODEL, **style)
    volatility.set_title("Annualised volatility")
    for name, colour in ("expected shortfall", OTHER), ("value at risk", MODEL):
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
