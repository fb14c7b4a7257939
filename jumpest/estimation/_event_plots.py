"""Plots of a model on event times. Importing this module loads matplotlib."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from jumpest._figures import DATA, MODEL, OTHER, correlogram, panels, quantiles

if TYPE_CHECKING:
    from jumpest.estimation._event_results import EventResults

_MOST_POINTS = 20_000


def states(results: "EventResults") -> Figure:
    """The count against its compensator, the intensity, and the kernel."""
    events, kernel, unit = results._events, results._kernel, results.model._unit
    figure, (counts, intensity, shape) = panels(results.model._label(), 3, 1, (10, 8.5))
    stride = len(events.times) // _MOST_POINTS + 1
    times = events.times[::stride]
    labels = events.clock.labels(times)
    counts.step(
        labels,
        np.arange(1, len(events.times) + 1)[::stride],
        where="post",
        color=DATA,
        linewidth=2.5,
        label="events",
    )
    compensator = results._trace.exposure[:-2].cumsum()[::stride]
    counts.plot(labels, compensator, color=MODEL, linewidth=1, label="integrated intensity")
    counts.set_ylabel("Count so far")
    counts.legend(frameon=False, loc="lower right")

    grid = np.concatenate([times, np.nextafter(times, np.inf), np.linspace(0, events.length, 4000)])
    grid = np.sort(grid[grid <= events.length])
    intensity.sharex(counts)
    values, baseline = results._intensity(grid), results._values["baseline"]
    intensity.plot(events.clock.labels(grid), values, color=MODEL, linewidth=0.7, label="intensity")
    intensity.axhline(baseline, color=OTHER, linewidth=0.9, label="baseline")
    intensity.set(ylabel=f"Events per {unit}", xlabel="Time")
    intensity.set_yscale("log" if values.max() > 30 * baseline else "linear")
    intensity.margins(y=0.15)
    intensity.legend(frameon=False, ncols=2, loc="upper right")

    rates = np.abs(kernel.roots)
    longest = min(6 * max(1 / rates[0], kernel.mean_delay), events.length)
    shortest = max(0.05 / rates[-1], float(events.gaps[events.gaps > 0].min()) / 2)
    wide = longest > 1000 * shortest
    delays = np.geomspace(shortest, longest, 1000) if wide else np.linspace(0, longest, 1000)
    heights = kernel.response(kernel.kick, delays)
    shape.plot(delays, heights, color=MODEL)
    if wide and heights.max() > 0:
        shape.set(xscale="log", yscale="log")
        shape.set_ylim(max(heights.min(), 1e-9 * heights.max()), 2 * heights.max())
    shape.set(
        xlabel=f"Delay after an event ({unit}s)" if unit.isalpha() else "Delay after an event",
        ylabel="Added intensity",
    )
    for axis in counts, intensity, shape:
        axis.margins(x=0.005)
        axis.grid(alpha=0.25)
    return figure


def diagnostics(results: "EventResults") -> Figure:
    """The residuals' running sum, distribution function, Q-Q plot and autocorrelation."""
    resid = results.resid.to_numpy()
    title = f"{results.model._label()}. Residuals are independent Exp(1) if the model is right"
    figure, (drift, law, tails, correlation) = panels(title, 2, 2, (10, 7))
    size = len(resid)
    shown = slice(None, None, size // _MOST_POINTS + 1)
    ranks, bound = np.arange(1, size + 1), stats.kstwobign.isf(0.05)
    band = {"color": MODEL, "alpha": 0.2, "linewidth": 0, "label": "95% band"}

    drift.axhspan(-bound * size**0.5, bound * size**0.5, **band)
    drift.plot(ranks[shown], (ranks - resid.cumsum())[shown], color="0.25", linewidth=0.8)
    drift.set(title="Events minus integrated intensity", xlabel="Event")
    uniform = -np.expm1(-np.sort(resid))
    law.axhspan(-bound / size**0.5, bound / size**0.5, **band)
    law.plot(uniform[shown], (ranks / size - uniform)[shown], color="0.25", linewidth=0.8)
    law.set(
        title="Kolmogorov-Smirnov", xlabel="Model's probability", ylabel="Sample's minus model's"
    )
    for axis in drift, law:
        axis.margins(y=0.2)
        axis.legend(frameon=False, loc="upper right")
    quantiles(tails, resid, stats.expon, "Exponential")
    correlogram(correlation, {"normal scores": results._normal_resid}, "events")
    return figure
