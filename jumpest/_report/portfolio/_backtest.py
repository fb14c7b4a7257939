"""A portfolio's backtest: forecasts of its latest dates, beside historical simulation."""

import numpy as np
import pandas as pd

from jumpest._compare_forecasts import compare_forecasts
from jumpest._core._errors import DataError, ParameterError, collected
from jumpest._report._backtest import (
    MIN_FITTED,
    MIN_RETURNS,
    Contest,
    HeldOutTest,
    TrackRecord,
    held_out_split,
)
from jumpest._report._charts import TimeChart
from jumpest._report.portfolio._earlier import refitted_book
from jumpest._report.portfolio._holdings import Holdings
from jumpest._report.portfolio._risk import least_paths
from jumpest.diagnostics._backtests import Backtest
from jumpest.diagnostics._losses import quantile_loss
from jumpest.portfolio._results import PortfolioResults, backtest_from, was_fitted
from jumpest.results._results import Results

# Each date takes a simulation, so fewer are held out than for one asset.
_MAX_HELD_OUT = 1_000
_MIN_PATHS = 2**12
# Historical simulation takes the profits of this many periods.
WINDOW = 250


def book_test(result: PortfolioResults, holdings: Holdings, chance: float) -> HeldOutTest | str:
    """The backtest, or the reason why there is none."""
    if not holdings.held:
        return "The positions cancel, so there is no loss to forecast."
    start = holdings.start
    count = len(holdings.profits) - start
    if count < MIN_RETURNS:
        return (
            f"A backtest needs at least {MIN_RETURNS} dates after every asset has begun, and the "
            f"data have {count}."
        )
    inferences = [part._inference for part in _parts(result)]
    split, origin = held_out_split(was_fitted(result)[start:], inferences, _MAX_HELD_OUT)
    split += start
    try:
        tested = refitted_book(result, split) if origin == "refitted" else result
        paths = max(least_paths(chance), _MIN_PATHS)
        test = backtest_from(tested, split, chance, horizon=1, paths=paths, rng=0)
    except (DataError, ParameterError) as error:
        return f"The model could not be tested on the dates after the first {split:,}. {error}"
    gross = float(result.positions.abs().sum())
    model = _record(test, gross, chance)
    rival = contest = None
    try:
        historical = _historical_simulation(holdings.profits, split, gross, chance)
        # Its warnings are of the model confidence set and of hindsight, which the page covers.
        with collected():
            table = compare_forecasts({"model": test, "rival": historical}, benchmark="rival")
    except DataError:
        pass
    else:
        rival = _record(historical, gross, chance)
        lead = float(np.mean(model.scores - rival.scores))
        contest = Contest(lead, float(table.at["model", "quantile_loss_dm_pvalue"]))
    losses = test.frame["loss"].to_numpy() / gross
    chart = TimeChart.of(test.frame.index, -losses, -model.value_at_risk)
    converged = all(part.converged is not False for part in _parts(tested))
    return HeldOutTest(split, origin, converged, losses, model, rival, contest, chart)


def _parts(result: PortfolioResults) -> list[Results]:
    """The results of each risk factor, and of the copula if there are several."""
    margins = [asset.results for asset in result.model._book.factors.values()]
    return [*margins, result] if len(margins) > 1 else [*margins]


def _historical_simulation(profits: pd.Series, split: int, gross: float, chance: float) -> Backtest:
    """From the row `split` on, the quantile of the earlier `profits` as the value at risk."""
    quantiles = profits.rolling(WINDOW, MIN_FITTED).quantile(chance).shift().iloc[split:]
    returns = np.log1p(profits.iloc[split:])
    return Backtest.from_forecasts(returns, -gross * quantiles, 1 - chance, position=gross)


def _record(test: Backtest, gross: float, chance: float) -> TrackRecord:
    value_at_risk = test.frame["value_at_risk"].to_numpy() / gross
    losses = test.frame["loss"].to_numpy() / gross
    scores = -quantile_loss(value_at_risk - losses, chance)
    return TrackRecord(value_at_risk, test.frame["violation"].to_numpy(), scores, chance)
