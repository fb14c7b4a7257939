"""Plots of detected jumps and of tests. Importing this module loads matplotlib."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jumpest._figures import DATA, MODEL, OTHER, panels, times

if TYPE_CHECKING:
    from jumpest.diagnostics._backtests import Backtest
    from jumpest.diagnostics._detection import Jumps
    from jumpest.diagnostics._ks import KSResult


def jumps(found: "Jumps") -> Figure:
    """The series, its thresholds, and the jumps of each sign."""
    series = found.series
    title = repr(found)[1:-1] if series.name is None else f"{series.name}: {repr(found)[1:-1]}"
    figure, (axis,) = panels(title, 1, 1, (10, 4))
    axis.plot(times(series.index), series, color=DATA, linewidth=0.5)
    for side, label in ("upper", "threshold"), ("lower", None):
        edge = found.thresholds[side]
        axis.plot(
            times(series.index),
            edge.where(np.isfinite(edge)),
            color="0.1",
            linewidth=0.6,
            label=label,
        )
    for part, colour, label in (found.up, MODEL, "up"), (found.down, OTHER, "down"):
        if len(part):
            axis.plot(
                times(part.sizes.index), part.sizes, ".", color=colour, markersize=5, label=label
            )
    axis.set_ylabel("Change in the period")
    axis.margins(x=0.005, y=0.1)
    axis.grid(alpha=0.25)
    axis.legend(frameon=False, ncols=3, loc="upper right")
    return figure


def tests(results: list["KSResult"]) -> Figure:
    """Each sample's distribution function on its null's scale, inside its own 95% band."""
    names = " and ".join(dict.fromkeys(result.name for result in results))
    figure, (axis,) = panels(
        f"Kolmogorov-Smirnov test of {names}", 1, 1, (6.5, 6.5 + 0.4 * len(results))
    )
    ends = np.array([0.0, 1.0])
    axis.plot(ends, ends, color="0.1", linewidth=0.8)
    for result, colour in zip(results, cycle([MODEL, OTHER, "#2a8a4a", "#7a4aa8"])):
        reach, (points, heights, _) = result.critical_value / result.nobs**0.5, result._curve
        label = f"{result.null}\nscaled statistic {result.scaled_statistic:.2f}"
        label += f", corrected {result.corrected_statistic:.2f}, p = {result.pvalue:.4f}"
        corners = (np.concatenate([[0], part, [1]]) for part in (points, heights))
        axis.plot(*corners, color=colour, label=label.replace("$", r"\$"))
        for side in -1, 1:
            axis.plot(ends, ends + side * reach, color=colour, linewidth=0.7, linestyle="--")
    axis.set(
        xlim=(0, 1), ylim=(0, 1), xlabel="Probability under the null", ylabel="Share of the sample"
    )
    axis.set_title("A curve that crosses its dashed lines is rejected at 5%", fontsize="medium")
    axis.grid(alpha=0.25)
    figure.legend(frameon=False, loc="outside lower center")
    return figure


def backtest(test: "Backtest") -> Figure:
    """The returns against the value at risk, and the histogram of the transforms."""
    frame, hits = test.frame, test.frame[test.frame["violation"]]
    figure, (series, histogram) = panels(
        f"{test.name}: one-step forecasts", 1, 2, (11, 4), width_ratios=[3, 1]
    )
    dates = times(frame.index)
    series.plot(dates, frame["return"], color=DATA, linewidth=0.5, label="return")
    series.plot(
        dates,
        -frame["value_at_risk"],
        color=MODEL,
        linewidth=0.9,
        label=f"value at risk, {100 * test.level:g}%",
    )
    label = f"{len(hits)} violations, {(1 - test.level) * len(frame):.1f} expected"
    series.plot(times(hits.index), hits["return"], "o", color=OTHER, markersize=4, label=label)
    series.set_ylabel("Log return")
    series.yaxis.set_major_formatter(PercentFormatter(1.0))
    series.margins(x=0.005, y=0.12)
    series.grid(alpha=0.25)
    series.legend(frameon=False, ncols=3, loc="upper right")
    histogram.hist(
        frame["pit"], bins=10, range=(0, 1), density=True, color="0.75", edgecolor="white"
    )
    reach = 1.96 * (9 / len(frame)) ** 0.5
    histogram.axhspan(
        max(1 - reach, 0), 1 + reach, color=MODEL, alpha=0.2, linewidth=0, label="95% band"
    )
    histogram.set(xlabel="Probability integral transform", xlim=(0, 1))
    histogram.margins(y=0.15)
    histogram.legend(frameon=False, loc="upper right")
    return figure
