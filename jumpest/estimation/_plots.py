"""Plots of a model on returns. Importing this module loads matplotlib."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import stats

from jumpest._figures import DATA, MODEL, OTHER, correlogram, panels, quantiles, times

if TYPE_CHECKING:
    from jumpest.estimation._returns_results import ReturnsResults


def _heading(results: "ReturnsResults") -> str:
    name = results.model.returns.name
    label = results.model._label()
    return label if name is None else f"{label}: {name}"


def states(results: "ReturnsResults") -> Figure:
    """Returns inside their predicted band, the intensity, and the chance of a jump."""
    returns, smoothed = results.model.returns, results.smoothed
    dates, has_jumps = times(returns.index), bool(smoothed["intensity"].any())
    rows = 3 if has_jumps else 1
    figure, axes = panels(_heading(results), rows, 1, (10, 1.5 + 2.2 * rows), sharex=True)

    band = 2 * results.predicted["volatility"] / math.sqrt(results.model.periods_per_year)
    axes[0].plot(dates, returns, color=DATA, linewidth=0.5, label="return")
    axes[0].plot(dates, band, color=MODEL, linewidth=0.9, label="2 predicted standard deviations")
    axes[0].plot(dates, -band, color=MODEL, linewidth=0.9)
    axes[0].set_ylabel("Log return")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1.0))
    axes[0].legend(loc="upper right", ncols=2, frameon=False)
    if has_jumps:
        # Where jumps are taken as seen, later returns add nothing, and the chance is a forecast.
        seen = smoothed.equals(results.filtered)
        first, second = ("predicted", "filtered") if seen else ("filtered", "smoothed")
        for name, colour, width in (first, OTHER, 0.7), (second, MODEL, 0.9):
            axes[1].plot(
                dates,
                getattr(results, name)["intensity"],
                color=colour,
                linewidth=width,
                label=name,
            )
        if seen:
            axes[2].plot(dates, results.predicted["jump_probability"], color=OTHER, linewidth=0.7)
        axes[1].set_ylabel("Intensity (jumps per year)")
        axes[1].set_ylim(0, 1.15 * axes[1].get_ylim()[1])
        axes[1].legend(loc="upper right", ncols=2, frameon=False)
        axes[2].plot(dates, smoothed["jump_probability"], ".", color=MODEL, markersize=2.5)
        axes[2].set_ylabel(f"Chance of a jump ({second})")
        axes[2].set_ylim(-0.03, 1.03)
    for axis in axes:
        axis.margins(x=0.005)
        axis.grid(alpha=0.25)
    return figure


def diagnostics(results: "ReturnsResults") -> Figure:
    """The residuals over time, their histogram and QQ plot, and two autocorrelations."""
    resid = results.resid
    title = f"{_heading(results)}. Residuals are independent N(0, 1) if the model is right"
    figure, (trace, histogram, tails, correlation) = panels(title, 2, 2, (10, 7))

    trace.plot(times(resid.index), resid, color=DATA, linewidth=0.5)
    trace.set_title("Residuals")
    trace.tick_params(axis="x", labelrotation=30)

    points = np.linspace(-4.5, 4.5, 200)
    histogram.hist(
        resid,
        bins=np.linspace(-4.5, 4.5, 46).tolist(),
        density=True,
        color="0.75",
        label="residuals",
    )
    histogram.plot(points, stats.norm.pdf(points), color=MODEL, label="N(0, 1)")
    histogram.set_title("Histogram")
    histogram.legend(frameon=False)

    quantiles(tails, resid, stats.norm, "Normal")
    correlogram(correlation, {"residuals": resid, "squared": resid**2}, "periods")
    return figure


def sensitivity(results: "ReturnsResults", fits: dict[int, "ReturnsResults"], own: int) -> Figure:
    """Each estimate with its interval, against the number of jumps that its fit detected."""
    counts = sorted(fits)
    tables = [
        pd.concat([fit.conf_int().assign(value=fit.params), fit.derived()])
        for fit in map(fits.__getitem__, counts)
    ]
    scale = "half_life" if "half_life" in tables[0].index else "mean_delay"
    names = [
        "sigma",
        "baseline",
        "branching_ratio",
        scale,
        "p_up",
        "rate_up",
        "rate_down",
        "volatility",
    ]
    title = (
        f"{_heading(results)}. Estimates by threshold, with 95% intervals; the line marks this fit"
    )
    figure, axes = panels(title, 2, 4, (11, 5.5), sharex=True)
    for axis, name in zip(axes, names, strict=True):
        rows = pd.DataFrame([table.loc[name] for table in tables])
        axis.fill_between(counts, rows["lower"], rows["upper"], color=MODEL, alpha=0.2, linewidth=0)
        axis.plot(counts, rows["value"], "o-", color=MODEL, markersize=4)
        axis.axvline(own, color=OTHER, linewidth=0.9)
        axis.set_title(f"{name} (periods)" if name == scale else name, fontsize="medium")
        axis.grid(alpha=0.25)
    figure.supxlabel(
        "Jumps detected (more to the right, where the thresholds are lower)", fontsize="medium"
    )
    return figure
