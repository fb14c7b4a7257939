"""What all plots share."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jumpest._core._escaping import printable

DATA, MODEL, OTHER = "0.55", "#1f5fa8", "#d1611e"
BAND: dict[str, Any] = {"color": MODEL, "alpha": 0.2, "linewidth": 0}


def literal(name: Any) -> str:
    """A user's name as text that matplotlib draws as it is, and does not read as mathematics."""
    return printable(str(name)).replace("$", r"\$")


def panels(
    title: str, rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """A titled figure, and its axes in a flat array."""
    figure, grid = plt.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **options
    )
    figure.suptitle(literal(title))
    return figure, grid.ravel()


def times(index: pd.Index) -> Any:
    """`index` in a form that matplotlib can put on an axis."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def mark_jumps(axis: Axes, returns: pd.Series, states: pd.DataFrame, periods: float) -> None:
    """Mark the returns that are likelier jumps than not, unless jumps are too many to be events."""
    likely = returns[states["jump_probability"] >= 0.5]
    if len(likely) and states["intensity"].mean() <= periods:
        style: dict[str, Any] = {"color": OTHER, "markersize": 3.5, "label": "likely jump"}
        axis.plot(times(likely.index), likely, "o", **style)
    # Room for the legend.
    low, high = axis.get_ylim()
    axis.set_ylim(low, high + 0.12 * (high - low))


def apart(states: pd.DataFrame, moving: list[str]) -> list[str]:
    """Of the `moving` intensity and volatility: the first, or both if they tell two stories."""
    if len(moving) == 2 and states["intensity"].corr(states["volatility"] ** 2) < 0.999:
        return moving[::-1]
    return moving[:1]


def correlogram(axis: Axes, series: dict[str, Any], unit: str) -> None:
    """Autocorrelations of one or two series of equal length, against the band of white noise."""
    from statsmodels.tsa.stattools import acf

    size = len(next(iter(series.values())))
    lags = np.arange(1, min(30, size // 2) + 1)
    width = 0.8 / len(series)
    for at, (label, values) in enumerate(series.items()):
        if len(lags):
            heights = acf(values, nlags=len(lags))[1:]
            shift = (at + 0.5) * width - 0.4
            axis.bar(lags + shift, heights, width, color=(DATA, OTHER)[at], label=label)
    bound = 1.96 / math.sqrt(size)
    axis.axhspan(-bound, bound, **BAND, label="95% band")
    axis.set(title="Autocorrelation", xlabel=f"Lag ({unit})")
    axis.margins(y=0.2)
    axis.legend(frameon=False, ncols=3, loc="upper right")


def quantiles(axis: Axes, values: Any, law: Any, name: str) -> None:
    """A Q-Q plot against a SciPy law. A long sample is thinned, but not in its tails."""
    from scipy import stats

    size = len(values)
    ranks = np.arange(1, size + 1)
    ranks = ranks[(np.minimum(ranks, size + 1 - ranks) <= 2500) | (ranks % (size // 2000 + 1) == 0)]
    expected = law.ppf((ranks - 0.5) / size)
    low, high = (law.ppf(stats.beta.ppf(q, ranks, size + 1 - ranks)) for q in (0.025, 0.975))
    axis.fill_between(expected, low, high, **BAND, label="95% pointwise band")
    axis.plot(expected, np.sort(values)[ranks - 1], ".", color="0.25", markersize=3)
    axis.set(title=f"{name} Q-Q", xlabel=f"{name} quantile", ylabel="Sample quantile")
    axis.legend(frameon=False, loc="upper left")
