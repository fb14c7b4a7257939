"""The jumps of a portfolio's assets, and which of them the market shared."""

import numpy as np
import pandas as pd

from jumpest.portfolio._book import Book
from jumpest.portfolio._dependence import Dependence
from jumpest.portfolio._target import market_scores

# A jump is shared if the other assets moved its way by this score, which has a chance of 1%.
_SHARED_SCORE = 2.33
_COLUMNS = ["asset", "return", "probability", "deviations", "others", "shared"]


def jump_table(book: Book, dependence: Dependence, min_probability: float) -> pd.DataFrame:
    """A row for each jump of each asset, by the book's dates."""
    correlation = dependence.calibrated.correlation
    tables = []
    for column, (name, asset) in enumerate(book.factors.items()):
        own = asset.results.jump_dates(min_probability).drop(columns="episode")
        rows = book.rows_of(asset)[asset.results._data.series.index.get_indexer(own.index)]
        own = own[rows >= 0]
        rows = rows[rows >= 0]
        # The others count by their correlations with this asset, so a hedge counts against it.
        weights = correlation[column].copy()
        weights[column] = 0.0
        others = market_scores(book.scores[rows], weights, correlation)
        is_shared = np.sign(own["return"].to_numpy()) * others >= _SHARED_SCORE
        tables.append(
            own.assign(asset=name, others=others, shared=is_shared).set_axis(book.dates[rows])
        )
    table = pd.concat(tables).sort_index(kind="stable")
    if "event" in table:
        return table[[*_COLUMNS, "event"]].fillna({"event": ""})
    return table[_COLUMNS]
