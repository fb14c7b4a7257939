"""Check a stress test against the assets' betas.

The copula relates the assets' scores, and not their returns. Far in the shocked asset's tail, its
score grows much more slowly than its return, and so does the others' reaction. A regression of
each asset's recent log returns r on those of the shocked assets, x, stays linear:

    r = β'x + ε
"""

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats
from jumpest.portfolio._book import Book
from jumpest.portfolio._forecast import PortfolioForecast, written_amount

# The reaction to shocks with a smaller chance is an extrapolation.
_MIN_SHOCK_CHANCE = 1e-5
# A sample holds only a few shocks with a smaller chance than this.
_RARE_SHOCK_CHANCE = 1e-3
# A beta takes the last so many dates that its assets share, and needs the second number.
_BETA_DATES = 250
_MIN_BETA_DATES = 30


def warn_of_doubts(
    book: Book, shocks: dict[int, float], chance: float, stressed: PortfolioForecast, names: str
) -> None:
    """Warn if the `shocks` to the assets `names` have a `chance` too small to trust the reaction.

    A rare shock is doubtful if the betas give a profit over a standard deviation from the mean.
    """
    if chance >= _RARE_SHOCK_CHANCE or len(shocks) == len(book.factors):
        return
    profit = _profit_by_betas(book, shocks, stressed)
    deviation = np.sqrt(stressed.variance)
    disagrees = abs(profit - stressed.mean) > deviation and not np.isclose(profit, stressed.mean)
    is_extreme = chance < _MIN_SHOCK_CHANCE
    if not (disagrees or is_extreme):
        return
    bound = _MIN_SHOCK_CHANCE if is_extreme else _RARE_SHOCK_CHANCE
    message = (
        f"For the next period, the model gives such a move of {names} a chance below 1 in "
        f"{1 / bound:,.0f}. The other assets' reaction is only a rough extrapolation."
    )
    if disagrees:
        message += (
            f" The model expects {_outcome(stressed.mean)}, and their betas over the last "
            f"{_BETA_DATES} periods give {_outcome(profit)}. For a move of the whole market, give "
            "each asset its own shock."
        )
    warn(message, AccuracyWarning)


def _profit_by_betas(book: Book, shocks: dict[int, float], stressed: PortfolioForecast) -> float:
    """The profit if each asset moves by β'x. One with no beta keeps its mean in the scenarios."""
    shocked = list(shocks)
    scenarios = stressed.returns.to_numpy()[:, np.unique(book.columns, return_index=True)[1]]
    moves: Floats = scenarios.mean(axis=0)
    has_return = ~np.isnan(book.scores)
    has_shocked = has_return[:, shocked].all(axis=1)
    # A market that is closed moves in no scenario.
    for column in np.setdiff1d(np.flatnonzero(scenarios.any(axis=0)), shocked):
        rows = np.flatnonzero(has_shocked & has_return[:, column])[-_BETA_DATES:]
        if len(rows) >= _MIN_BETA_DATES:
            returns = book.returns[rows]
            betas = np.linalg.lstsq(returns[:, shocked], returns[:, column])[0]
            moves[column] = np.expm1(betas @ list(shocks.values()))
    return float(moves[book.columns] @ stressed.positions.to_numpy())


def _outcome(profit: float) -> str:
    return f"a {'gain' if profit > 0 else 'loss'} of {written_amount(abs(profit))}"
