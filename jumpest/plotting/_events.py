"""Plots of a model on event times."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from jumpest._core._typing import Floats
from jumpest.plotting._shared import BAND, DATA, MODEL, OTHER, correlogram, panels, quantiles

MOST_POINTS = 20_000


def states(
    title: str, unit: str, running: pd.DataFrame, rates: pd.DataFrame, kernel: pd.Series
) -> Figure:
    """The `running` count of events against its compensator, the intensity, and the kernel."""
    figure, (counts, intensity, shape) = panels(title, 3, 1, (10, 8.5))
    counts.plot(
        running["events"], drawstyle="steps-post", color=DATA, linewidth=2.5, label="events"
    )
    counts.plot(running["expected"], color=MODEL, linewidth=1, label="integrated intensity")
    counts.set_ylabel("Count so far")
    counts.legend(frameon=False, loc="lower right")

    intensity.sharex(counts)
    intensity.plot(rates["intensity"], color=MODEL, linewidth=0.7, label="intensity")
    intensity.plot(rates["baseline"], color=OTHER, linewidth=0.9, label="baseline")
    intensity.set(ylabel=f"Events per {unit}", xlabel="Time")
    intensity.set_yscale(
        "log" if rates["intensity"].max() > 30 * rates["baseline"].median() else "linear"
    )
    intensity.margins(y=0.15)
    intensity.legend(frameon=False, ncols=2, loc="upper right")

    shape.plot(kernel, color=MODEL)
    if kernel.index[0] > 0 and kernel.max() > 0:
        shape.set(xscale="log", yscale="log")
        shape.set_ylim(max(kernel.min(), 1e-9 * kernel.max()), 2 * kernel.max())
    shape.set(
        xlabel=f"Delay after an event ({unit}s)" if unit.isalpha() else "Delay after an event",
        ylabel="Added intensity",
    )
    for axis in counts, intensity, shape:
        axis.margins(x=0.005)
        axis.grid(alpha=0.25)
    return figure


def diagnostics(name: str, resid: Floats, scores: Floats) -> Figure:
    """The residuals' running sum, distribution function, Q-Q plot and autocorrelation."""
    title = f"{name}. Residuals are independent Exp(1) if the model is right"
    figure, (drift, law, tails, correlation) = panels(title, 2, 2, (10, 7))
    size = len(resid)
    shown = slice(None, None, size // MOST_POINTS + 1)
    ranks = np.arange(1, size + 1)
    bound = stats.kstwobign.isf(0.05)

    drift.axhspan(-bound * size**0.5, bound * size**0.5, **BAND, label="95% band")
    drift.plot(ranks[shown], (ranks - resid.cumsum())[shown], color="0.25", linewidth=0.8)
    drift.set(title="Events minus integrated intensity", xlabel="Event")
    uniform = -np.expm1(-np.sort(resid))
    law.axhspan(-bound / size**0.5, bound / size**0.5, **BAND, label="95% band")
    law.plot(uniform[shown], (ranks / size - uniform)[shown], color="0.25", linewidth=0.8)
    law.set(
        title="Kolmogorov-Smirnov", xlabel="Model's probability", ylabel="Sample's minus model's"
    )
    for axis in drift, law:
        axis.margins(y=0.2)
        axis.legend(frameon=False, loc="upper right")
    quantiles(tails, resid, stats.expon, "Exponential")
    correlogram(correlation, {"normal scores": scores}, "events")
    return figure
