"""What a portfolio's summary says of its copula and its calendar."""

import math

import numpy as np

from jumpest._core._domains import POSITIVE
from jumpest._core._typing import Values
from jumpest.estimation._derived import Derived
from jumpest.portfolio._book import Book
from jumpest.portfolio._composite import blocks_of
from jumpest.portfolio._dependence import Dependence
from jumpest.portfolio._inputs import listed
from jumpest.portfolio._target import needs_shrinkage


def copula_derived(values: Values) -> list[Derived]:
    """The half-lives of the copula's three states."""
    persistences = {
        "correlation": values["dcc_alpha"] + values["dcc_beta"],
        "common_part": values["common_persistence"],
        "spillover": values["spillover_persistence"],
    }
    return [
        Derived(
            name=f"{name}_half_life",
            label=f"half-life of {name.replace('_', ' ')} (periods)",
            domain=POSITIVE,
            value=-math.log(2) / math.log(persistence),
        )
        for name, persistence in persistences.items()
        if 0 < persistence < 1
    ]


def copula_remarks(book: Book, dependence: Dependence) -> list[str]:
    """How the fit was made, and how each unusual asset is treated."""
    remarks = [
        "The standard errors are those of the copula's stage alone. They take each asset's own "
        "model and the long-run correlation as known. The fit adds weak priors as a penalty.",
        "The log-likelihood is that of all the returns. The information criteria count only the "
        "copula's parameters.",
    ]
    if (blocks := len(blocks_of(len(book.factors)))) > 1:
        remarks.append(
            f"The fit maximises a composite likelihood, of {blocks} blocks of "
            "assets. Its standard errors are therefore robust ones."
        )
    if needs_shrinkage(book.scores):
        remarks.append("The long-run correlation is shrunk toward that of one common factor.")
    names = np.array(list(book.factors))
    if followers := names[dependence.calibrated.lags.explained > 0].tolist():
        remarks.append(
            f"The book's returns predict the next ones of {listed(followers)}, as when a "
            "market closes earlier. The forecasts allow for that lag."
        )
    coins = [name for name, asset in book.factors.items() if asset.never_closes]
    if 0 < len(coins) < len(names):
        remarks.append(
            f"The weekends and holidays of {listed(coins)} count in the book's next date."
        )
    return remarks
