"""What a portfolio holds, and what that would have earned."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest.portfolio._results import PortfolioResults

# A share of the gross amount that is smaller than this is an error of rounding.
NEGLIGIBLE = 1e-12


class Holdings(NamedTuple):
    """Shares of the gross amount: the `weights` by asset, and the `net` ones by risk factor.

    `profits` has what they would have earned on each date. Before the row `start`, some asset had
    not begun.
    """

    weights: pd.Series
    net: pd.Series
    profits: pd.Series
    start: int

    @classmethod
    def of(cls, result: PortfolioResults) -> "Holdings":
        book = result.model._book
        weights = result.positions / result.positions.abs().sum()
        net = weights.groupby(book.factor_of).sum()[list(book.factors)]
        net = net.where(net.abs() > NEGLIGIBLE, 0.0)
        profits = pd.Series(np.expm1(book.returns) @ net.to_numpy(), book.dates)
        return cls(weights, net, profits, int(np.isfinite(book.scores).argmax(axis=0).max()))

    @property
    def long(self) -> pd.Series:
        return self.weights[self.weights > 0]

    @property
    def short(self) -> pd.Series:
        return self.weights[self.weights < 0]

    @property
    def held(self) -> list[str]:
        """The risk factors with a net position."""
        return list(self.net.index[self.net != 0])
