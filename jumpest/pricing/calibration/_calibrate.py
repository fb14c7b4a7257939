"""Fit a process to option quotes, as in section 3.2 of Agazzotti et al.

Price errors of options out of the money are weighted by vega, and minimised by a trust-region
method. Several starts race on a few of the quotes, and the best goes on to all of them. A user's
start is followed to its end too, and the better of the two fits is kept.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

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
from jumpest.pricing._market import Quotes, prepared
from jumpest.pricing._measure import check_stationary
from jumpest.pricing.calibration._calibration import Calibration
from jumpest.pricing.calibration._least_squares import EXACT, LeastSquares
from jumpest.pricing.calibration._starts import plan

# Errors that differ by less than this share are the same.
_SAME_ERROR = 1e-6
_UNFINISHED = "The search stopped before it converged. Pass the result as start= to go on."
_STUCK = (
    "The search stopped before it converged, at the edge of the processes that can be priced. "
    "Hold some parameters with fixed=, or choose a simpler model."
)
_POWERS = {"vega": 0.5, "volatility": 1.0, "equal": 0.0}


@one_thread()
@documented
def calibrate(
    quotes: Any,
    model: str | None = None,
    *,
    start: Any = None,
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
    power = _POWERS[as_choice("weights", weights, *_POWERS)]
    chain, market = prepared(quotes, spot, rate, dividend)
    central = np.argsort(np.abs(market.moneyness) / np.sqrt(market.maturity))[
        : len(market.value) // 10 + 1
    ]
    name, held, *groups = plan(model, start, fixed, np.median(market.volatility[central]) ** 2)
    given, usual = ([LeastSquares(process, held, power) for process in group] for group in groups)
    unknowns = len((given or usual)[0].names)
    if len(market.value) < unknowns:
        raise DataError(
            f"{len(market.value)} quotes cannot determine {unknowns} parameters. "
            "Hold some with fixed=, or fit only a tilt with to_risk_neutral(quotes=...)."
        )
    with counting("Calibrating"):
        best, notes = _better(_best_of(given, market), _best_of(usual, market))
    if not best.converged:
        notes.append(_STUCK if best.stuck else _UNFINISHED)
        warn(notes[-1], ConvergenceWarning)
    if limited := best.at_limits():
        notes.append(
            f"At a limit of the search: {', '.join(limited)}. A simpler model may do as well."
        )
        warn(notes[-1], BoundaryWarning)
    if doubt := best.undetermined(market):
        notes.append(doubt)
        warn(doubt, IdentificationWarning)
    process = best.process(best.point)
    check_stationary(process)
    return Calibration(name, process, chain, market, weights, held, best.converged, notes)


def _best_of(searches: list[LeastSquares], market: Quotes) -> LeastSquares | None:
    """The winner of a race on a few quotes, once it has gone on to all. None if none can start.

    If the winner does not converge, the next in the race goes on too.
    """
    few, counts = _thinned(market)
    for search in searches:
        search.run(few, 1e-4, 40, counts)
    finished = []
    for search in sorted(searches, key=lambda search: search.cost):
        if search.cost < math.inf:
            search.finish(market)
        if search.cost < math.inf:
            finished.append(search)
        if search.converged:
            break
    return min(finished, key=lambda search: search.cost, default=None)


def _better(
    given: LeastSquares | None, usual: LeastSquares | None
) -> tuple[LeastSquares, list[str]]:
    """The search with the lower cost, and a note if that is not the one from the user's start."""
    if usual is None:
        if given is None:
            raise ParameterError("The process cannot be priced at the start. Pass another start=.")
        return given, []
    if given is None:
        return usual, []
    # Of two fits that are as good, the user's keeps parameters steady from day to day.
    if given.error <= usual.error * (1 + _SAME_ERROR) + EXACT:
        return given, []
    note = (
        f"The search from start= ended at a weighted error of {100 * given.error:.3g} points. One "
        f"from the family's usual starts reached {100 * usual.error:.3g}, and is the one shown."
    )
    return usual, [note]


def _thinned(market: Quotes) -> tuple[Quotes, Floats]:
    """Up to 8 maturities with up to 25 quotes each, and how many quotes each stands for."""
    if len(market.value) <= 200:
        return market, np.ones(len(market.value))
    times = np.unique(np.quantile(market.maturity, (np.arange(8) + 0.5) / 8, method="nearest"))
    times[-1] = np.quantile(market.maturity, 0.98, method="nearest")
    nearest = times[np.abs(np.log(market.maturity[:, None] / times)).argmin(axis=1)]
    rows = []
    counts = []
    for years in np.unique(times):
        smile = np.flatnonzero(market.maturity == years)
        parts = np.array_split(smile[np.argsort(market.moneyness[smile])], min(len(smile), 25))
        rows += [part[len(part) // 2] for part in parts]
        counts += [len(part) * (nearest == years).sum() / len(smile) for part in parts]
    return market.among(rows), np.array(counts)
