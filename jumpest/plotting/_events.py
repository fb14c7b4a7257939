"""Plots of a model on event times."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from jumpest._core._typing import Floats
from jumpest.plotting._shared import (
    ACCENT_COLOUR,
    BAND_STYLE,
    DATA_COLOUR,
    MODEL_COLOUR,
    correlogram,
    new_figure,
    qq_plot,
)

# A curve is thinned to at most this many points.
MAX_POINTS = 20_000


def states(
    title: str, unit: str, running: pd.DataFrame, rates: pd.DataFrame, kernel: pd.Series
) -> Figure:
    """The `running` count of events against its compensator, the intensity, and the kernel."""
    figure, (counts, intensity, kernel_axis) = new_figure(title, 3, 1, (10, 8.5))
    counts.plot(
        running["events"], drawstyle="steps-post", color=DATA_COLOUR, linewidth=2.5, label="events"
    )
    counts.plot(running["expected"], color=MODEL_COLOUR, linewidth=1, label="integrated intensity")
    counts.set_ylabel("Count so far")
    counts.legend(frameon=False, loc="lower right")

    intensity.sharex(counts)
    intensity.plot(rates["intensity"], color=MODEL_COLOUR, linewidth=0.7, label="intensity")
    intensity.plot(rates["baseline"], color=ACCENT_COLOUR, linewidth=0.9, label="baseline")
    intensity.set(ylabel=f"Events per {unit}", xlabel="Time")
    intensity.set_yscale(
        "log" if rates["intensity"].max() > 30 * rates["baseline"].median() else "linear"
    )
    intensity.margins(y=0.15)
    intensity.legend(frameon=False, ncols=2, loc="upper right")

    kernel_axis.plot(kernel, color=MODEL_COLOUR)
    if kernel.index[0] > 0 and kernel.max() > 0:
        kernel_axis.set(xscale="log", yscale="log")
        kernel_axis.set_ylim(max(kernel.min(), 1e-9 * kernel.max()), 2 * kernel.max())
    kernel_axis.set(
        xlabel=f"Delay after an event ({unit}s)" if unit.isalpha() else "Delay after an event",
        ylabel="Added intensity",
    )
    for axis in counts, intensity, kernel_axis:
        axis.margins(x=0.005)
        axis.grid(alpha=0.25)
    return figure


def diagnostics(name: str, resid: Floats, scores: Floats) -> Figure:
    """The residuals' running sum, distribution function, Q-Q plot and autocorrelation."""
    title = f"{name}. Residuals are independent Exp(1) if the model is right"
    figure, (martingale_axis, cdf_axis, qq_axis, correlation) = new_figure(title, 2, 2, (10, 7))
    size = len(resid)
    shown = slice(None, None, size // MAX_POINTS + 1)
    ranks = np.arange(1, size + 1)
    bound = stats.kstwobign.isf(0.05)

    martingale_axis.axhspan(-bound * size**0.5, bound * size**0.5, **BAND_STYLE, label="95% band")
    martingale_axis.plot(ranks[shown], (ranks - resid.cumsum())[shown], color="0.25", linewidth=0.8)
    martingale_axis.set(title="Events minus integrated intensity", xlabel="Event")
    uniform = -np.expm1(-np.sort(resid))
    cdf_axis.axhspan(-bound / size**0.5, bound / size**0.5, **BAND_STYLE, label="95% band")
    cdf_axis.plot(uniform[shown], (ranks / size - uniform)[shown], color="0.25", linewidth=0.8)
    cdf_axis.set(
        title="Kolmogorov-Smirnov", xlabel="Model's probability", ylabel="Sample's minus model's"
    )
    for axis in martingale_axis, cdf_axis:
        axis.margins(y=0.2)
        axis.legend(frameon=False, loc="upper right")
    qq_plot(qq_axis, resid, stats.expon, "Exponential")
    correlogram(correlation, {"normal scores": scores}, "events")
    return figure
