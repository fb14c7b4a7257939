"""Run the searches of a calibration to one chain or to several, and say how the best one ended.

Each start is first fitted to a subsample of the quotes, and the best is then followed to its end.
For one chain, that last search uses all the quotes. A user's start is also followed to its end,
and the better of the two fits is kept.
"""

import math

import numpy as np

from jumpest._core._errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    IdentificationWarning,
    ParameterError,
    warn,
)
from jumpest._core._typing import Values
from jumpest.pricing._market import Quotes
from jumpest.pricing.calibration._daily import DailyUnknowns
from jumpest.pricing.calibration._errors import Errors, OptionErrors
from jumpest.pricing.calibration._identification import few_expiries_message
from jumpest.pricing.calibration._least_squares import PRICING_NOISE, LeastSquares
from jumpest.pricing.calibration._objective import Market
from jumpest.pricing.calibration._starts import Starts
from jumpest.pricing.calibration._thinning import at_the_money_variance, shared_errors, subsample
from jumpest.pricing.calibration._unknowns import Unknowns

# Errors that differ by less than this share are the same.
_ERROR_TOLERANCE = 1e-6
# With several dates or with costly quotes, a search stops when a step saves less than this share.
_JOINT_TOLERANCE = 1e-3
_UNFINISHED_MESSAGE = "The search stopped before it converged. Pass the result as start= to go on."
_BLOCKED_MESSAGE = (
    "The search stopped before it converged, at the edge of the processes that can be priced. "
    "Hold some parameters with fixed=, or choose a simpler model."
)
_UNPRICED_MESSAGE = "The process cannot be priced at the start. Pass another start=."


def search_one(
    market: Quotes,
    starts: Starts,
    centre: Values,
    shrinkage: float,
    power: float,
    costly: Errors | None = None,
) -> tuple[LeastSquares, list[str]]:
    """The best search for one chain, and notes on it. Any `costly` quotes join it at the end."""
    given, default = (
        [LeastSquares(Unknowns(process, starts.held, centre, shrinkage)) for process in group]
        for group in (starts.given, starts.default)
    )
    _check_quote_count(len(market.time_value), (given or default)[0].unknowns)
    sample = [[subsample(market, power)]]
    whole = [[OptionErrors.weighted(market, power)]]
    best, notes = _choose_fit(
        _best_search(given, sample, whole), _best_search(default, sample, whole)
    )
    if costly is not None:
        best.converged = False
        best.finish([[*whole[0], costly]], _JOINT_TOLERANCE)
        if best.cost == math.inf:
            raise ParameterError(_UNPRICED_MESSAGE)
    notes += _warnings(best, best.identification_message(market.maturity))
    return best, notes


def search_several(
    markets: list[Quotes], starts: Starts, centre: Values, shrinkage: float, power: float
) -> tuple[LeastSquares, DailyUnknowns, list[str]]:
    """The search for the dynamics that several dates share, its unknowns, and notes on it.

    The starts are followed in turn until one converges, and the best is kept.
    """
    volatilities = np.sqrt([at_the_money_variance(market) for market in markets])
    scales = volatilities / np.exp(np.log(volatilities).mean())
    # Errors count relative to their date's volatility, so that a crisis does not decide the fit.
    units = 1 / (scales * math.sqrt(len(markets)))
    errors = [[shared_errors(m, power, unit)] for m, unit in zip(markets, units, strict=True)]
    finished = []
    for process in dict.fromkeys([*starts.given, *starts.default]):
        unknowns = DailyUnknowns(process, starts.held, centre, shrinkage, scales)
        _check_quote_count(sum(len(day[0].weights) for day in errors), unknowns)
        search = LeastSquares(unknowns)
        search.finish(errors, _JOINT_TOLERANCE)
        if search.cost < math.inf:
            finished.append((search, unknowns))
        if search.converged:
            break
    if not finished:
        raise ParameterError(_UNPRICED_MESSAGE)
    search, unknowns = min(finished, key=lambda pair: pair[0].cost)
    maturities = np.concatenate([day[0].market.maturity for day in errors])
    return search, unknowns, _warnings(search, few_expiries_message(unknowns.names, [], maturities))


def _check_quote_count(count: int, unknowns: Unknowns) -> None:
    needed = len(unknowns.start) - len(unknowns.constraints)
    if count < needed:
        raise DataError(
            f"{count} quotes cannot determine {needed} parameters. "
            "Hold some with fixed=, or fit only a tilt with to_risk_neutral(quotes=...)."
        )


def _warnings(search: LeastSquares, unidentified: str | None) -> list[str]:
    """Warn of whatever is doubtful in the end of a search, and return the messages."""
    notes = []
    if not search.converged:
        notes.append(_BLOCKED_MESSAGE if search.is_blocked else _UNFINISHED_MESSAGE)
        warn(notes[-1], ConvergenceWarning)
    if at_bounds := search.names_at_bounds():
        notes.append(
            f"These parameters reached a limit of the search: {', '.join(at_bounds)}. A simpler "
            "model may fit as well."
        )
        warn(notes[-1], BoundaryWarning)
    if unidentified:
        notes.append(unidentified)
        warn(unidentified, IdentificationWarning)
    return notes


def _best_search(
    searches: list[LeastSquares], sample: Market, market: Market
) -> LeastSquares | None:
    """Run every search on a subsample, and finish the best on all the quotes.

    If that one does not converge, the next best is finished too. The result is None if no search
    can start.
    """
    for search in searches:
        search.run(sample, tolerance=1e-4, max_evaluations=40)
    finished = []
    for search in sorted(searches, key=lambda search: search.cost):
        if search.cost < math.inf:
            search.finish(market)
        if search.cost < math.inf:
            finished.append(search)
        if search.converged:
            break
    return min(finished, key=lambda search: search.cost, default=None)


def _choose_fit(
    given: LeastSquares | None, default: LeastSquares | None
) -> tuple[LeastSquares, list[str]]:
    """The search with the lower cost, and a note if that is not the one from the user's start."""
    if default is None:
        if given is None:
            raise ParameterError(_UNPRICED_MESSAGE)
        return given, []
    if given is None:
        return default, []
    # Of two fits that are equally good, the user's keeps the parameters steady from day to day.
    if given.error <= default.error * (1 + _ERROR_TOLERANCE) + PRICING_NOISE:
        return given, []
    note = (
        f"The search from start= ended at a weighted error of {100 * given.error:.3g} points. One "
        f"from the family's usual starts reached {100 * default.error:.3g}, and is the one shown."
    )
    return default, [note]
