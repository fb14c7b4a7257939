"""The plot of a portfolio."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from jumpest._core._grouping import largest_and_rest
from jumpest.plotting._shared import (
    ACCENT_COLOUR,
    DATA_COLOUR,
    MODEL_COLOUR,
    axis_dates,
    escape_label,
    new_figure,
)

_MAX_LABEL_LENGTH = 24
# Heights in inches: of the correlation, of one bar, and of the labels around the bars.
_CORRELATION_HEIGHT = 2.6
_BAR_HEIGHT = 0.24
_LABELS_HEIGHT = 0.5


def risk(correlation: pd.Series | None, contributions: pd.Series, level: float) -> Figure:
    """The mean `correlation` by date, if there are several assets, and the `contributions`."""
    groups = largest_and_rest(contributions)
    heights = [_LABELS_HEIGHT + _BAR_HEIGHT * len(groups)]
    if correlation is not None:
        heights.insert(0, _CORRELATION_HEIGHT)
    title = f"Portfolio of {len(contributions):,} asset{'s' if len(contributions) > 1 else ''}"
    size = 10, 1.5 + sum(heights)
    figure, axes = new_figure(title, len(heights), 1, size, height_ratios=heights)
    if correlation is not None:
        dates = axis_dates(correlation.index)
        axes[0].plot(dates, correlation, color=MODEL_COLOUR, linewidth=0.9, label="predicted")
        axes[0].axhline(correlation.median(), color=DATA_COLOUR, linestyle="--", label="median")
        axes[0].set_ylabel("Mean correlation")
        axes[0].margins(y=0.15)
        axes[0].legend(loc="upper right", ncols=2, frameon=False)
    _draw_bars(axes[-1], contributions, groups)
    axes[-1].set_xlabel(f"Contribution to the next period's {100 * level:g}% expected shortfall")
    return figure


def _draw_bars(axis: Axes, contributions: pd.Series, groups: list[pd.Index]) -> None:
    amounts = np.array([contributions[group].sum() for group in groups])
    is_finite = np.isfinite(amounts)
    colours = [ACCENT_COLOUR if amount > 0 else MODEL_COLOUR for amount in amounts]
    rows = np.arange(len(groups))
    bars = axis.barh(rows, np.where(is_finite, amounts, 0.0), color=colours)
    axis.bar_label(bars, np.where(is_finite, "", "infinite"), padding=3, color=ACCENT_COLOUR)
    axis.axvline(0.0, color=DATA_COLOUR, linewidth=0.8)
    axis.set_yticks(rows, [_label(group) for group in groups])
    axis.invert_yaxis()
    axis.xaxis.set_major_locator(MaxNLocator(7))
    axis.xaxis.set_major_formatter(StrMethodFormatter("{x:,.12g}"))


def _label(group: pd.Index) -> str:
    if len(group) > 1:
        return f"{len(group):,} others"
    name = group[0]
    if len(name) > _MAX_LABEL_LENGTH:
        name = f"{name[:_MAX_LABEL_LENGTH]}..."
    return escape_label(name)
