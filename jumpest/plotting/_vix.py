"""The plot of a model's volatility index against the market's."""

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jumpest.plotting._shared import (
    ACCENT_COLOUR,
    DATA_COLOUR,
    MODEL_COLOUR,
    axis_dates,
    new_figure,
)

# The tenor of the usual index, in days.
_MONTH = 30


def index(
    name: str, as_of: str | None, curves: pd.DataFrame, levels: pd.Series, past: pd.DataFrame | None
) -> Figure:
    """Today's term structure, below any history of the index and of the variance premium."""
    tenors = [] if past is None else list(past["market"].columns)
    # The history shows the tenor nearest to a month, and the longest.
    shown = sorted({min(tenors, key=lambda d: abs(d - _MONTH)), max(tenors)}) if tenors else []
    # Each of those has a panel, as have the variance premium and the term structure.
    rows = len(shown) + 2 if shown else 1
    figure, axes = new_figure(f"Volatility index: {name}", rows, 1, (9, 2 + 2.1 * rows))
    if past is not None:
        for axis, days, source in zip(axes, shown, ("filtered", "model"), strict=False):
            given = "the returns" if source == "filtered" else f"the {shown[0]:g}-day level"
            _plot_market_and_model(
                axis, past["market", days], past[source, days], f"Model, given {given}"
            )
            axis.set(title=f"{days:g}-day index", ylabel="Points")
        squares = past.xs(shown[0], axis=1, level=1) ** 2 / 100
        premium = squares.sub(squares["physical"], axis=0)
        _plot_market_and_model(axes[-2], premium["market"], premium["filtered"], "Model")
        axes[-2].axhline(0, color="0.2", linewidth=0.6)
        title = f"Variance premium: the {shown[0]:g}-day index squared, less what returns predict"
        axes[-2].set(title=title, ylabel="Annual variance (%)")
    for (label, curve), colour in zip(curves.items(), (MODEL_COLOUR, ACCENT_COLOUR), strict=False):
        axes[-1].plot(curve, color=colour, label=label)
    if len(levels):
        axes[-1].plot(levels, "o", color="0.25", label="Market")
    title = "Term structure" + (f" on {as_of}" if as_of else "")
    axes[-1].set(title=title, xlabel="Days", ylabel="Points")
    axes[-1].yaxis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
    axes[-1].legend(frameon=False)
    return figure


def _plot_market_and_model(axis: Axes, market: pd.Series, model: pd.Series, label: str) -> None:
    known = market.notna()
    dates = axis_dates(market.index[known])
    axis.plot(dates, market[known], color=DATA_COLOUR, linewidth=0.8, label="Market")
    axis.plot(dates, model[known], color=MODEL_COLOUR, linewidth=0.8, label=label)
    axis.margins(y=0.15)
    axis.legend(frameon=False, ncols=2, loc="upper right")
