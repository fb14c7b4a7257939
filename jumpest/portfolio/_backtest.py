"""Forecast a portfolio's profit from each date, and test those forecasts."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from jumpest._core._errors import DataError
from jumpest._core._progress import progress
from jumpest._core._typing import Flags, Floats
from jumpest.data._series import format_label
from jumpest.diagnostics._backtests import Backtest, backtest
from jumpest.portfolio._forecast import tail_risks
from jumpest.portfolio._scenarios import ScenarioEngine


def backtest_positions(
    engine: ScenarioEngine,
    positions: pd.Series,
    first: int,
    chance: float,
    llf_obs: Floats,
    was_fitted: Flags,
) -> Backtest:
    """The backtest of the book's periods from the row `first` on, with constant amounts.

    A backtest describes one position and its log return. Here those are the gross amount, and the
    return that gives it the portfolio's profit.
    """
    book = engine.book
    horizon = engine.horizon
    stop = len(book.dates) - horizon + 1
    if stop <= first:
        raise DataError("There are no returns to forecast. Check the dates, and the horizon.")
    amounts = np.bincount(book.columns, positions.to_numpy()).astype(float)
    gross = float(positions.abs().sum())
    sums = sliding_window_view(book.returns[first:], horizon, axis=0).sum(axis=2)
    profits = np.expm1(sums) @ amounts
    dates = book.dates[first + horizon - 1 :]
    if profits.min() <= -gross:
        raise DataError(
            f"On {format_label(dates[profits.argmin()])} the short positions lose more than the "
            "gross amount, which no return can express. Check those prices."
        )

    rows = []
    draws = progress(engine.returns(first - 1, stop - 1), "Forecasts", total=len(profits))
    for profit, returns in zip(profits, draws, strict=True):
        simulated = np.expm1(returns) @ amounts
        pit = (np.count_nonzero(simulated < profit) + 0.5) / (len(simulated) + 1)
        rows.append(
            [*tail_risks(-simulated, chance), special.ndtri(pit), simulated.var() / gross**2]
        )
    frame = pd.DataFrame(rows, dates, ["value_at_risk", "expected_shortfall", "resid", "variance"])
    frame.insert(0, "return", np.log1p(profits / gross))
    frame["log_score"] = llf_obs[first:] if horizon == 1 else np.nan
    frame["in_sample"] = sliding_window_view(was_fitted[first:], horizon).any(axis=1)
    daily = np.maximum(np.expm1(book.returns) @ amounts / gross, np.nextafter(-1, 0))
    history = pd.Series(np.log1p(daily), book.dates)
    name = f"Portfolio of {len(positions)}"
    return backtest(frame, chance, name, horizon, 0, history, gross, tuple(book.factors))
