"""The jumps of a portfolio's assets, and which of them the market shared."""

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats, Ints
from jumpest.portfolio._book import Asset, Book
from jumpest.portfolio._dependence import Dependence
from jumpest.portfolio._market import market_loadings, market_scores

# A jump is shared if the other assets moved its way by this score, which has a chance of 5%.
_SHARED_SCORE = 1.64
# It is shared too if others with this share of the weight jumped with it.
_SHARED_WEIGHT = 0.25
_COLUMNS = ["asset", "return", "probability", "deviations", "others", "shared"]


def jump_table(book: Book, dependence: Dependence, min_probability: float) -> pd.DataFrame:
    """A row for each jump of each asset, by the book's dates."""
    listed = [_jumps_on_dates(book, asset, min_probability) for asset in book.factors.values()]
    directions = np.zeros(book.scores.shape)
    for column, (own, rows) in enumerate(listed):
        directions[rows, column] = np.sign(own["return"])
    tables = []
    for column, (name, (own, rows)) in enumerate(zip(book.factors, listed, strict=True)):
        # The others count by their correlations with this asset, so a hedge counts against it.
        weights = dependence.calibrated.correlation[column].copy()
        weights[column] = 0.0
        signs = np.sign(own["return"].to_numpy())
        others = _scores_of_others(dependence, column, weights, rows)
        jumped_too = signs * (directions[rows] @ weights) > _SHARED_WEIGHT * np.abs(weights).sum()
        is_shared = (signs * others >= _SHARED_SCORE) | jumped_too
        labelled = own.assign(asset=name, others=others, shared=is_shared)
        tables.append(labelled.set_axis(book.dates[rows]))
    table = pd.concat(tables).sort_index(kind="stable")
    if "event" in table:
        return table[[*_COLUMNS, "event"]].fillna({"event": ""})
    return table[_COLUMNS]


def _jumps_on_dates(book: Book, asset: Asset, min_probability: float) -> tuple[pd.DataFrame, Ints]:
    """An asset's jumps within the book's dates, and the book's row of each."""
    own = asset.results.jump_dates(min_probability).drop(columns="episode")
    rows = book.rows_of(asset)[asset.results._data.series.index.get_indexer(own.index)]
    return own[rows >= 0], rows[rows >= 0]


def _scores_of_others(dependence: Dependence, column: int, weights: Floats, rows: Ints) -> Floats:
    """On some `rows`, the standardised part of one factor's score that the others explain."""
    lags, correlation, _ = dependence.calibrated
    same_date = market_scores(dependence.innovations[rows], weights, correlation)
    if not lags.explained[column] or not weights.any():
        return same_date
    slope = lags.deviations[column] * market_loadings(correlation, weights)[column]
    date_before = np.where(rows > 0, lags.means_after(dependence.scores[rows - 1])[:, column], 0.0)
    return (date_before + slope * same_date) / np.sqrt(lags.explained[column] + slope**2)
