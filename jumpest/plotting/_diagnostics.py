"""Plots of detected jumps and of tests."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jumpest._core._typing import Floats
from jumpest.plotting._shared import (
    ACCENT_COLOUR,
    BAND_STYLE,
    DATA_COLOUR,
    MODEL_COLOUR,
    Z_95,
    axis_dates,
    new_figure,
)


def jumps(
    title: str, series: pd.Series, thresholds: pd.DataFrame, up: pd.Series, down: pd.Series
) -> Figure:
    """The series, its thresholds, and the jumps of each sign."""
    figure, (axis,) = new_figure(title, 1, 1, (10, 4))
    axis.plot(axis_dates(series.index), series, color=DATA_COLOUR, linewidth=0.5)
    for side, label in ("upper", "threshold"), ("lower", None):
        edge = thresholds[side].where(np.isfinite(thresholds[side]))
        axis.plot(axis_dates(series.index), edge, color="0.1", linewidth=0.6, label=label)
    for sizes, colour, label in (up, MODEL_COLOUR, "up"), (down, ACCENT_COLOUR, "down"):
        if len(sizes):
            axis.plot(axis_dates(sizes.index), sizes, ".", color=colour, markersize=5, label=label)
    axis.set_ylabel("Change in the period")
    axis.margins(x=0.005, y=0.1)
    axis.grid(alpha=0.25)
    axis.legend(frameon=False, ncols=3, loc="upper right")
    return figure


def tests(names: str, curves: list[tuple[str, Floats, Floats, float]]) -> Figure:
    """Each sample's distribution function on its null's scale, inside its own 95% band."""
    size = 6.5, 6.5 + 0.4 * len(curves)
    figure, (axis,) = new_figure(f"Kolmogorov-Smirnov test of {names}", 1, 1, size)
    ends = np.array([0.0, 1.0])
    colours = cycle([MODEL_COLOUR, ACCENT_COLOUR, "#2a8a4a", "#7a4aa8"])
    axis.plot(ends, ends, color="0.1", linewidth=0.8)
    for (label, points, sample_cdf, half_width), colour in zip(curves, colours, strict=False):
        corners = (np.concatenate([[0], part, [1]]) for part in (points, sample_cdf))
        axis.plot(*corners, color=colour, label=label.replace("$", r"\$"))
        for side in -1, 1:
            axis.plot(ends, ends + side * half_width, color=colour, linewidth=0.7, linestyle="--")
    axis.set(
        xlim=(0, 1), ylim=(0, 1), xlabel="Probability under the null", ylabel="Share of the sample"
    )
    axis.set_title("A curve that crosses its dashed lines is rejected at 5%", fontsize="medium")
    axis.grid(alpha=0.25)
    figure.legend(frameon=False, loc="outside lower center")
    return figure


def backtest(
    name: str, frame: pd.DataFrame, level: float, horizon: int, position: float | None
) -> Figure:
    """The returns or a position's profits against the value at risk, and any transforms."""
    dates = axis_dates(frame.index)
    title = f"{name}: {'one' if horizon == 1 else horizon}-step forecasts"
    widths = [3, 1] if frame["pit"].notna().all() else [1]
    figure, (series, *others) = new_figure(title, 1, len(widths), (11, 4), width_ratios=widths)
    gains = frame["return"] if position is None else -frame["loss"]
    violations = gains[frame["violation"]]
    label = "return" if position is None else "profit"
    series.plot(dates, gains, color=DATA_COLOUR, linewidth=0.5, label=label)
    label = f"value at risk, {100 * level:g}%"
    series.plot(dates, -frame["value_at_risk"], color=MODEL_COLOUR, linewidth=0.9, label=label)
    label = f"{len(violations)} violations, {(1 - level) * len(frame):.1f} expected"
    series.plot(
        axis_dates(violations.index),
        violations,
        "o",
        color=ACCENT_COLOUR,
        markersize=4,
        label=label,
    )
    if position is None:
        series.set_ylabel("Log return")
        series.yaxis.set_major_formatter(PercentFormatter(1.0))
    else:
        series.set_ylabel(f"Profit on a position of {position:,.10g}")
        series.yaxis.set_major_formatter("{x:,.10g}")
    series.margins(x=0.005, y=0.12)
    series.grid(alpha=0.25)
    series.legend(frameon=False, ncols=3, loc="upper right")
    for histogram in others:
        # Only forecasts that do not overlap are independent.
        _histogram_of_transforms(histogram, frame["pit"].iloc[::horizon])
    return figure


def _histogram_of_transforms(histogram: Axes, transforms: pd.Series) -> None:
    histogram.hist(transforms, bins=10, range=(0, 1), density=True, color="0.75", edgecolor="white")
    # Each of the ten bars has a binomial count, whose relative variance is 9 / observations.
    half_width = Z_95 * (9 / len(transforms)) ** 0.5
    histogram.axhspan(max(1 - half_width, 0), 1 + half_width, **BAND_STYLE, label="95% band")
    histogram.set(xlabel="Probability integral transform", xlim=(0, 1))
    histogram.margins(y=0.15)
    histogram.legend(frameon=False, loc="upper right")
