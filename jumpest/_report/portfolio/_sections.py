"""Compute each section of a portfolio's report."""

from typing import Any

import numpy as np

from jumpest._core._errors import collected
from jumpest._report._dates import PeriodWords
from jumpest._report._outlook import HORIZON
from jumpest._report._position import Exposure
from jumpest._report._record import provenance, provenance_of
from jumpest._report.portfolio._backtest import WINDOW, book_test
from jumpest._report.portfolio._change import book_change
from jumpest._report.portfolio._comovement import comovement
from jumpest._report.portfolio._events import book_events
from jumpest._report.portfolio._holdings import Holdings
from jumpest._report.portfolio._jumps import book_jumps
from jumpest._report.portfolio._risk import book_outlook, resolved_forecast
from jumpest._report.portfolio._stress import SHOCK_CHANCE, stress_tests
from jumpest._report.portfolio._warnings import book_data_warnings, book_fit_warnings
from jumpest.portfolio._forecast import still_assets
from jumpest.portfolio._results import PortfolioResults


def portfolio_sections(result: PortfolioResults, exposure: Exposure) -> dict[str, Any]:
    """What the templates say of a portfolio, by the names that they use."""
    book = result.model._book
    chance = exposure.chance
    words = PeriodWords.of(book.dates)
    holdings = Holdings.of(result)
    margins = {name: asset.results for name, asset in book.factors.items()}
    scales = {name: margin._data.scale_path.scale for name, margin in margins.items()}
    returns = np.concatenate([margin.model.returns for margin in result.assets.values()])
    with collected() as of_forecasts:
        forecasts = {steps: resolved_forecast(result, steps, chance) for steps in (1, HORIZON)}
        scenarios = forecasts[1].returns
        change, mover = book_change(result, scenarios, holdings, chance)
        outlook = book_outlook(forecasts, holdings, chance)
        sections = {
            "title": "Portfolio risk report",
            "book": book,
            "words": words,
            "holdings": holdings,
            "outlook": outlook,
            "closed": still_assets(scenarios[holdings.held]),
            "events": book_events(book, holdings.held),
            "change": change,
            "mover": mover,
            "together": comovement(result, forecasts[1], chance),
            "stresses": stress_tests(result, holdings, outlook.risks[0].contributions),
            "jumps": book_jumps(result, holdings, words),
            "margins": margins,
            "unconverged": [name for name, each in margins.items() if each.converged is False],
            "scheduled": [name for name, scale in scales.items() if scale.events],
            "records": {name: provenance(margin) for name, margin in margins.items()},
            "record": provenance_of(result, returns, []),
            "SHOCK_CHANCE": SHOCK_CHANCE,
            "WINDOW": WINDOW,
        }
    with collected() as of_backtest:
        test = book_test(result, holdings, chance)
    groups = {
        "data": book_data_warnings(result),
        "fit": book_fit_warnings(result),
        "forecasts": of_forecasts,
        "backtest": of_backtest,
    }
    return sections | {"test": test, "warnings": groups}
