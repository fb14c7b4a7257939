"""What all plots share."""

import math
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jumpest._core._escaping import printable
from jumpest._core._typing import Floats

# Keyword arguments of a matplotlib call.
Style = dict[str, Any]

# Observations are grey.
DATA_COLOUR = "0.55"
# What a model gives is blue.
MODEL_COLOUR = "#1f5fa8"
# Jumps, and a second curve of a model, are orange.
ACCENT_COLOUR = "#d1611e"
# The shading of a confidence band.
BAND_STYLE: Style = {"color": MODEL_COLOUR, "alpha": 0.2, "linewidth": 0}
# The normal quantile of a two-sided 95% band.
Z_95 = 1.96
# If the median probability of a jump is at least this, every period has one.
CERTAIN_JUMP = 0.999

# An intensity and a variance that are at least this correlated would give the same picture.
_SAME_PATH_CORRELATION = 0.999
# A correlogram shows at most this many lags.
_MAX_LAGS = 30
# A Q-Q plot shows all of this many points in each tail.
_TAIL_POINTS = 2500
# It thins the points between the tails to about this many.
_CENTRAL_POINTS = 2000


class ReferenceLaw(Protocol):
    """A SciPy law, as far as a Q-Q plot needs it."""

    def ppf(self, q: Floats, /) -> Floats: ...


def escape_label(name: object) -> str:
    """A user's name as text that matplotlib draws as it is, and does not read as mathematics."""
    return printable(str(name)).replace("$", r"\$")


def new_figure(
    title: str, rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """A titled figure, and its axes in a flat array."""
    figure, grid = plt.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **options
    )
    figure.suptitle(escape_label(title))
    return figure, grid.ravel()


def axis_dates(index: pd.Index) -> pd.Index:
    """`index` in a form that matplotlib can put on an axis."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def mark_jumps(
    axis: Axes, returns: pd.Series, states: pd.DataFrame, periods_per_year: float
) -> None:
    """Mark the returns that are likelier jumps than not, unless jumps are too many to be events."""
    likely = returns[states["jump_probability"] >= 0.5].dropna()
    if len(likely) and states["intensity"].mean() <= periods_per_year:
        style: Style = {
            "color": ACCENT_COLOUR,
            "markersize": 3.5,
            "label": "likely jump",
            "zorder": 4,
        }
        axis.plot(axis_dates(likely.index), likely, "o", **style)
    # Leave room for the legend.
    low, high = axis.get_ylim()
    axis.set_ylim(low, high + 0.12 * (high - low))


def distinct_states(states: pd.DataFrame, moving: list[str]) -> list[str]:
    """Of the `moving` intensity and volatility: the first, or both if their paths differ."""
    if (
        len(moving) == 2
        and states["intensity"].corr(states["volatility"] ** 2) < _SAME_PATH_CORRELATION
    ):
        return moving[::-1]
    return moving[:1]


def correlogram(axis: Axes, series: dict[str, Floats | pd.Series], unit: str) -> None:
    """Autocorrelations of one or two series of equal length, against the band of white noise."""
    from statsmodels.tsa.stattools import acf

    size = len(next(iter(series.values())))
    lags = np.arange(1, min(_MAX_LAGS, size // 2) + 1)
    width = 0.8 / len(series)
    for position, (label, values) in enumerate(series.items()):
        if len(lags):
            autocorrelations = acf(values, nlags=len(lags))[1:]
            shift = (position + 0.5) * width - 0.4
            axis.bar(
                lags + shift,
                autocorrelations,
                width,
                color=(DATA_COLOUR, ACCENT_COLOUR)[position],
                label=label,
            )
    bound = Z_95 / math.sqrt(size)
    axis.axhspan(-bound, bound, **BAND_STYLE, label="95% band")
    axis.set(title="Autocorrelation", xlabel=f"Lag ({unit})")
    axis.margins(y=0.2)
    axis.legend(frameon=False, ncols=3, loc="upper right")


def qq_plot(axis: Axes, values: Floats | pd.Series, law: ReferenceLaw, name: str) -> None:
    """A Q-Q plot against a SciPy law. A long sample is thinned, but not in its tails."""
    from scipy import stats

    size = len(values)
    ranks = np.arange(1, size + 1)
    in_tail = np.minimum(ranks, size + 1 - ranks) <= _TAIL_POINTS
    ranks = ranks[in_tail | (ranks % (size // _CENTRAL_POINTS + 1) == 0)]
    expected = law.ppf((ranks - 0.5) / size)
    # A uniform order statistic has a beta law.
    order_statistic = stats.beta(ranks, size + 1 - ranks)
    low = law.ppf(order_statistic.ppf(0.025))
    high = law.ppf(order_statistic.ppf(0.975))
    axis.fill_between(expected, low, high, **BAND_STYLE, label="95% pointwise band")
    axis.plot(expected, np.sort(values)[ranks - 1], ".", color="0.25", markersize=3)
    axis.set(title=f"{name} Q-Q", xlabel=f"{name} quantile", ylabel="Sample quantile")
    axis.legend(frameon=False, loc="upper left")


def label_state_axis(axis: Axes, name: str) -> None:
    """Label the vertical axis of the "intensity" or the "volatility"."""
    if name == "intensity":
        axis.set_ylabel("Intensity (jumps per year)")
    else:
        axis.set_ylabel("Annual volatility")
        axis.yaxis.set_major_formatter(PercentFormatter(1.0))
