"""Fit a process to option quotes, as in section 3.2 of Agazzotti et al.

Price errors of options out of the money are weighted by vega, and minimised by a trust-region
method. Each start is first fitted to a subsample of the quotes, and the best is then fitted to all
of them. A user's start is also followed to its end, and the better of the two fits is kept.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from jumpest._core._docs import documented
from jumpest._core._domains import as_choice
from jumpest._core._errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    IdentificationWarning,
    ParameterError,
    warn,
)
from jumpest._core._progress import counting
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats
from jumpest.data.options._curves import Rates
from jumpest.pricing._market import Quotes, prepare_quotes
from jumpest.pricing._measure import check_stationary
from jumpest.pricing.calibration._calibration import Calibration
from jumpest.pricing.calibration._least_squares import PRICING_NOISE, LeastSquares
from jumpest.pricing.calibration._starts import choose_starts

# Errors that differ by less than this share are the same.
_ERROR_TOLERANCE = 1e-6
_UNFINISHED_MESSAGE = "The search stopped before it converged. Pass the result as start= to go on."
_BLOCKED_MESSAGE = (
    "The search stopped before it converged, at the edge of the processes that can be priced. "
    "Hold some parameters with fixed=, or choose a simpler model."
)
# The subsample has up to this many maturities, with up to this many quotes each.
_SUBSAMPLE_MATURITIES = 8
_SUBSAMPLE_STRIKES = 25
# For each choice of weights, the power of vega that divides a price error.
_VEGA_POWERS = {"vega": 0.5, "volatility": 1.0, "equal": 0.0}


@one_thread()
@documented
def calibrate(
    quotes: object,
    model: str | None = None,
    *,
    start: object = None,
    fixed: Iterable[str] | Mapping[str, float] = (),
    weights: str = "vega",
    spot: float | None = None,
    rate: Rates | None = None,
    dividend: Rates | None = None,
) -> Calibration:
    """Fit a process to European option quotes.

    Parameters
    ----------
    quotes : option chain or DataFrame
        What `read_option_chain` gives, or a frame with the columns `strike`, `maturity`, and either
        `implied_volatility`, or `kind` with `price` or with `bid` and `ask`.
    model : str, optional
        A family, such as "heston", "bates", "hkde", "sesjd" or "hawkes". By default that of
        `start`. `docs/calibration.md` lists them all.
    start : fitted result, RiskNeutral, Process, dict or Series, optional
        Where a search starts, beside the family's usual starts. The better fit is kept. With
        `model`, it gives the parameters that the two share.
    fixed : list of str, dict or Series
        Parameters to hold at their values in `start`, or at the values given.
    weights : {"vega", "volatility", "equal"}
        Squared price errors are divided by vega, by its square, or by nothing. The second is close
        to least squares in implied volatility.
    spot, rate, dividend : float, optional
        For a frame without `forward` and `discount`, as in `read_option_chain`. `rate` gives the
        discount factors, and leaves the forwards to put-call parity where there are calls and puts.
        All three together give the forwards. The two rates may be dicts or Series by maturity.

    Returns
    -------
    Calibration
        With `params`, `mape`, `rmse`, `summary()`, `plot()` and `to_risk_neutral()`.

    Warns
    -----
    IdentificationWarning
        Of parameters that the quotes do not determine, as with fewer than three expiries.

    Raises
    ------
    DataError
        If the quotes are too few, give no forwards, or are in other units than their strikes.

    Notes
    -----
    With the default weights it minimises, over the options out of the money::

        Σ (model price - market price)² / vega

    References
    ----------
    Section 3.2 of:
    {agazzotti}

    Examples
    --------
    {quotes}
    >>> fit = je.calibrate(quotes, "black_scholes", spot=100, rate=0.03)
    >>> round(fit.params["sigma"].item(), 3)
    0.2
    """
    power = _VEGA_POWERS[as_choice("weights", weights, *_VEGA_POWERS)]
    chain, market = prepare_quotes(quotes, spot, rate, dividend)
    name, held, given_starts, default_starts = choose_starts(
        model, start, fixed, _at_the_money_variance(market)
    )
    given = [LeastSquares(process, held, power) for process in given_starts]
    default = [LeastSquares(process, held, power) for process in default_starts]
    unknowns = len((given or default)[0].names)
    if len(market.time_value) < unknowns:
        raise DataError(
            f"{len(market.time_value)} quotes cannot determine {unknowns} parameters. "
            "Hold some with fixed=, or fit only a tilt with to_risk_neutral(quotes=...)."
        )
    with counting("Calibrating"):
        best, notes = _choose_fit(_best_search(given, market), _best_search(default, market))
    if not best.converged:
        notes.append(_BLOCKED_MESSAGE if best.is_blocked else _UNFINISHED_MESSAGE)
        warn(notes[-1], ConvergenceWarning)
    if at_bounds := best.names_at_bounds():
        notes.append(
            f"These parameters reached a limit of the search: {', '.join(at_bounds)}. A simpler "
            "model may fit as well."
        )
        warn(notes[-1], BoundaryWarning)
    if message := best.identification_message(market):
        notes.append(message)
        warn(message, IdentificationWarning)
    process = best.process(best.point)
    check_stationary(process)
    return Calibration(name, process, chain, market, weights, held, best.converged, notes)


def _at_the_money_variance(market: Quotes) -> float:
    """The square of the median volatility of the tenth of the quotes nearest to the money."""
    distances = np.abs(market.moneyness) / np.sqrt(market.maturity)
    nearest = np.argsort(distances)[: len(distances) // 10 + 1]
    return np.median(market.volatility[nearest]) ** 2


def _best_search(searches: list[LeastSquares], market: Quotes) -> LeastSquares | None:
    """Run every search on a subsample, and finish the best on all the quotes.

    If that one does not converge, the next best is finished too. The result is None if no search
    can start.
    """
    subsample, counts = _subsample(market)
    for search in searches:
        search.run(subsample, tolerance=1e-4, max_evaluations=40, counts=counts)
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
            raise ParameterError("The process cannot be priced at the start. Pass another start=.")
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


def _subsample(market: Quotes) -> tuple[Quotes, Floats]:
    """Quotes that are spread over the surface, and how many quotes each of them stands for."""
    if len(market.time_value) <= _SUBSAMPLE_MATURITIES * _SUBSAMPLE_STRIKES:
        return market, np.ones(len(market.time_value))
    levels = (np.arange(_SUBSAMPLE_MATURITIES) + 0.5) / _SUBSAMPLE_MATURITIES
    maturities = np.unique(np.quantile(market.maturity, levels, method="nearest"))
    # The last one is moved out to the long end, which has few quotes.
    maturities[-1] = np.quantile(market.maturity, 0.98, method="nearest")
    nearest = maturities[np.abs(np.log(market.maturity[:, None] / maturities)).argmin(axis=1)]
    rows = []
    counts = []
    for maturity in np.unique(maturities):
        smile = np.flatnonzero(market.maturity == maturity)
        smile = smile[np.argsort(market.moneyness[smile])]
        strata = np.array_split(smile, min(len(smile), _SUBSAMPLE_STRIKES))
        represented = (nearest == maturity).sum()
        rows += [stratum[len(stratum) // 2] for stratum in strata]
        counts += [len(stratum) * represented / len(smile) for stratum in strata]
    return market.subset(np.array(rows)), np.array(counts)
