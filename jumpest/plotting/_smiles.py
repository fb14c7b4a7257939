"""Plots of smiles and surfaces."""

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.figure import Figure

from jumpest._core._typing import Floats
from jumpest.plotting._shared import DATA_COLOUR, MODEL_COLOUR, new_figure


def _maturity_label(years: float) -> str:
    """A maturity in words: in days, unless it is about a year or more."""
    if years < 0.9:
        days = round(365 * years)
        return "1 day" if days == 1 else f"{days} days"
    unit = "year" if round(float(years), 1) == 1 else "years"
    return f"{years:.2g} {unit}"


def smiles(name: str, by_maturity: dict[float, pd.Series], spot: float) -> Figure:
    """A smile for each maturity."""
    figure, (axis,) = new_figure(f"Implied volatility: {name}", 1, 1, (7.5, 4.5))
    shades = np.linspace(0.05, 0.8, len(by_maturity))
    for (years, smile), shade in zip(by_maturity.items(), shades, strict=True):
        axis.plot(smile, color=colormaps["viridis"](shade), label=_maturity_label(years))
    axis.axvline(spot, color=DATA_COLOUR, linewidth=0.6, linestyle=":")
    axis.set(xlabel="Strike", ylabel="Implied volatility")
    axis.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    axis.legend(frameon=False)
    return figure


def surface(name: str, grid: Floats, maturities: Floats, table: Floats) -> Figure:
    """The implied volatility by strike and maturity, as contours."""
    figure, (axis,) = new_figure(f"Implied volatility: {name}", 1, 1, (7.5, 4.5))
    # A flat surface still needs a range of levels.
    is_flat = np.nanmax(table) - np.nanmin(table) < 1e-4
    margin = 0.005 if is_flat else 0.0
    levels = ticker.MaxNLocator(14).tick_values(
        np.nanmin(table) - margin, np.nanmax(table) + margin
    )
    filled = axis.contourf(grid, maturities, table, levels)
    figure.colorbar(filled, format=ticker.PercentFormatter(1), label="Implied volatility")
    axis.set(xlabel="Strike", ylabel="Maturity (years)")
    return figure


def fits(title: str, quotes: pd.DataFrame, maturities: Floats) -> Figure:
    """Market and model smiles, in a panel for each maturity."""
    panels = [(_maturity_label(years), quotes[quotes["maturity"] == years]) for years in maturities]
    return _fit_panels(title, panels)


def fits_by_date(title: str, by_date: dict[str, pd.DataFrame]) -> Figure:
    """Market and model smiles, in a panel for each date."""
    panels = []
    for date, quotes in by_date.items():
        maturities = ", ".join(map(_maturity_label, np.unique(quotes["maturity"])))
        panels.append((f"{date}: {maturities}", quotes))
    return _fit_panels(title, panels)


def _fit_panels(title: str, panels: list[tuple[str, pd.DataFrame]]) -> Figure:
    columns = min(len(panels), max(3, math.ceil(math.sqrt(len(panels)))))
    rows = math.ceil(len(panels) / columns)
    figure, axes = new_figure(title, rows, columns, (1 + 3.3 * columns, 0.8 + 2.7 * rows))
    for axis, (label, quotes) in zip(axes, panels, strict=False):
        for _, smile in quotes.sort_values("strike").set_index("strike").groupby("maturity"):
            axis.plot(smile["implied_volatility"], ".", color=DATA_COLOUR, markersize=4)
            axis.plot(smile["model_volatility"], color=MODEL_COLOUR)
        axis.set_title(label, fontsize="medium")
        axis.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    for axis in axes[len(panels) :]:
        axis.remove()
    axes[0].legend(axes[0].lines[:2], ["Market", "Model"], frameon=False)
    figure.supxlabel("Strike", fontsize="medium")
    figure.supylabel("Implied volatility", fontsize="medium")
    return figure
