"""Plots of a model on returns. Importing this module loads matplotlib."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import stats

if TYPE_CHECKING:
    from jumpest.estimation._returns_results import ReturnsResults

_DATA, _MODEL, _OTHER = "0.55", "#1f5fa8", "#d1611e"


def _times(index: pd.Index) -> Any:
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def _heading(results: "ReturnsResults") -> str:
    name = results.model.returns.name
    label = results.model._label()
    return label if name is None else f"{label}: {name}".replace("$", r"\$")


def states(results: "ReturnsResults") -> Figure:
    """Returns inside their predicted band, the intensity, and the chance of a jump."""
    returns, smoothed = results.model.returns, results.smoothed
    times, has_jumps = _times(returns.index), bool(smoothed["intensity"].any())
    rows = 3 if has_jumps else 1
    figure, grid = plt.subplots(
        rows, 1, figsize=(10, 1.5 + 2.2 * rows), sharex=True, squeeze=False, layout="constrained"
    )
    axes = grid[:, 0]
    figure.suptitle(_heading(results))

    band = 2 * results.predicted["volatility"] / math.sqrt(results.model.periods_per_year)
    axes[0].plot(times, returns, color=_DATA, linewidth=0.5, label="return")
    axes[0].plot(times, band, color=_MODEL, linewidth=0.9, label="2 predicted standard deviations")
    axes[0].plot(times, -band, color=_MODEL, linewidth=0.9)
    axes[0].set_ylabel("Log return")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1.0))
    axes[0].legend(loc="upper right", ncols=2, frameon=False)
    if has_jumps:
        axes[1].plot(
            times, results.filtered["intensity"], color=_OTHER, linewidth=0.7, label="filtered"
        )
        axes[1].plot(times, smoothed["intensity"], color=_MODEL, linewidth=0.9, label="smoothed")
        axes[1].set_ylabel("Intensity (jumps per year)")
        axes[1].set_ylim(0, 1.15 * axes[1].get_ylim()[1])
        axes[1].legend(loc="upper right", ncols=2, frameon=False)
        axes[2].plot(times, smoothed["jump_probability"], ".", color=_MODEL, markersize=2.5)
        axes[2].set_ylabel("Chance of a jump (smoothed)")
        axes[2].set_ylim(-0.03, 1.03)
    for axis in axes:
        axis.margins(x=0.005)
        axis.grid(alpha=0.25)
    return figure


def diagnostics(results: "ReturnsResults") -> Figure:
    """The residuals over time, their histogram and QQ plot, and two autocorrelations."""
    from statsmodels.tsa.stattools import acf

    resid = results.resid
    size = len(resid)
    figure, ((trace, histogram), (quantiles, correlation)) = plt.subplots(
        2, 2, figsize=(10, 7), layout="constrained"
    )
    figure.suptitle(f"{_heading(results)}. Residuals are independent N(0, 1) if the model is right")

    trace.plot(_times(resid.index), resid, color=_DATA, linewidth=0.5)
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
    histogram.plot(points, stats.norm.pdf(points), color=_MODEL, label="N(0, 1)")
    histogram.set_title("Histogram")
    histogram.legend(frameon=False)

    ranks = np.arange(1, size + 1)
    expected = stats.norm.ppf((ranks - 0.5) / size)
    low, high = (stats.norm.ppf(stats.beta.ppf(q, ranks, size + 1 - ranks)) for q in (0.025, 0.975))
    quantiles.fill_between(
        expected, low, high, color=_MODEL, alpha=0.2, linewidth=0, label="95% pointwise band"
    )
    quantiles.plot(expected, np.sort(resid), ".", color="0.25", markersize=3)
    quantiles.set(title="Normal Q-Q", xlabel="Normal quantile", ylabel="Residual quantile")
    quantiles.legend(frameon=False)

    lags = np.arange(1, min(30, size // 2) + 1)
    for shift, series, colour, label in (
        (-0.2, resid, _DATA, "residuals"),
        (0.2, resid**2, _OTHER, "squared"),
    ):
        if len(lags):
            correlation.bar(
                lags + shift, acf(series, nlags=len(lags))[1:], 0.4, color=colour, label=label
            )
    bound = 1.96 / math.sqrt(size)
    correlation.axhspan(-bound, bound, color=_MODEL, alpha=0.2, linewidth=0, label="95% band")
    correlation.set(title="Autocorrelation", xlabel="Lag (periods)")
    correlation.margins(y=0.2)
    correlation.legend(frameon=False, ncols=3, loc="upper right")
    return figure
