"""The jumps of a portfolio's assets, and which of them the market shared."""

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats, Ints
from jumpest.portfolio._book import Book
from jumpest.portfolio._dependence import Dependence
from jumpest.portfolio._market import market_loadings, market_scores

# A jump is shared if the other assets moved its way by this score, which has a chance of 5%.
_SHARED_SCORE = 1.64
_COLUMNS = ["asset", "return", "probability", "deviations", "others", "shared"]


def jump_table(book: Book, dependence: Dependence, min_probability: float) -> pd.DataFrame:
    """A row for each jump of each asset, by the book's dates."""
    tables = []
    for column, (name, asset) in enumerate(book.factors.items()):
        own = asset.results.jump_dates(min_probability).drop(columns="episode")
        rows = book.rows_of(asset)[asset.results._data.series.index.get_indexer(own.index)]
        own = own[rows >= 0]
        rows = rows[rows >= 0]
        others = _scores_of_others(dependence, column, rows)
        is_shared = np.sign(own["return"].to_numpy()) * others >= _SHARED_SCORE
        tables.append(
            own.assign(asset=name, others=others, shared=is_shared).set_axis(book.dates[rows])
        )
    table = pd.concat(tables).sort_index(kind="stable")
    if "event" in table:
        return table[[*_COLUMNS, "event"]].fillna({"event": ""})
    return table[_COLUMNS]


def _scores_of_others(dependence: Dependence, column: int, rows: Ints) -> Floats:
    """On some `rows`, the standardised part of one factor's score that the others explain."""
    lags, correlation, _ = dependence.calibrated
    # The others count by their correlations with this asset, so a hedge counts against it.
    weights = correlation[column].copy()
    weights[column] = 0.0
    same_date = market_scores(dependence.innovations[rows], weights, correlation)
    if not lags.explained[column] or not weights.any():
        return same_date
    slope = lags.deviations[column] * market_loadings(correlation, weights)[column]
    date_before = np.where(rows > 0, lags.means_after(dependence.scores[rows - 1])[:, column], 0.0)
    return (date_before + slope * same_date) / np.sqrt(lags.explained[column] + slope**2)
