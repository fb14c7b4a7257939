"""Fit a process to option quotes, as in section 3.2 of Agazzotti et al.

Price errors of options out of the money are weighted by vega, and minimised by a trust-region
method. Several starts race on a few of the quotes, and the best goes on to all of them.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jumpest._core._docs import documented
from jumpest._core._domains import as_choice, as_number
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
from jumpest.data._curves import Rates
from jumpest.pricing._market import Quotes, prepared
from jumpest.pricing._measure import check_stationary
from jumpest.pricing.calibration._calibration import Calibration
from jumpest.pricing.calibration._families import ALIASES, FAMILIES, starts
from jumpest.pricing.calibration._least_squares import LeastSquares, with_state
from jumpest.pricing.engines._lewis import driftless
from jumpest.processes._base import Process
from jumpest.processes._heston_hawkes import SLOW

# A start that has these is still of the family that was named.
_OPTIONAL = {"variance_jump", "v0_slow", *SLOW}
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
    start : fitted result, RiskNeutral, Process or dict, optional
        Where the search starts. With `model`, it gives the parameters that the two share.
    fixed : list of str, or dict
        Parameters to hold at their values in `start`, or at the values given.
    weights : {"vega", "volatility", "equal"}
        Squared price errors are divided by vega, by its square, or by nothing. The second is close
        to least squares in implied volatility.
    spot, rate, dividend : float, optional
        These give forwards to a frame without `forward` and `discount`. The two rates may be dicts
        or Series by maturity. By default put-call parity gives them.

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
    name, candidates, held = _candidates(
        model, start, fixed, np.median(market.volatility[central]) ** 2
    )
    searches = [LeastSquares(process, held, power) for process in candidates]
    if len(market.value) < len(searches[0].names):
        raise DataError(
            f"{len(market.value)} quotes cannot determine {len(searches[0].names)} parameters. "
            "Hold some with fixed=, or fit only a tilt with to_risk_neutral(quotes=...)."
        )
    few, counts = _thinned(market)
    with counting("Calibrating"):
        for search in searches:
            search.run(few, 1e-4, 40, counts)
        best = min(searches, key=lambda search: search.cost)
        if best.cost == math.inf:
            raise ParameterError("The process cannot be priced at the start. Pass another start=.")
        converged, notes = best.run(market, 1e-9, 200), []
    if not converged:
        notes.append("The search stopped before it converged. Pass the result as start= to go on.")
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
    return Calibration(name, process, chain, market, weights, held, converged, notes)


def _candidates(
    model: str | None, start: Any, fixed: Any, variance: float
) -> tuple[str, list[Process], list[str]]:
    """The model's name, the processes to start from, and the parameters to hold."""
    source = getattr(start, "process", start)
    if not isinstance(source, Process | Mapping | None):
        raise ParameterError(
            f"start must be a fitted result, a process or a dict; received {type(start).__name__}."
        )
    given = with_state(source) if isinstance(source, Process) else dict(source or {})
    if model is None and isinstance(source, Process):
        name, found = type(source).__name__, [source]
    else:
        name = str(model).lower().replace("-", "_").replace(" ", "_")
        name = as_choice("model", ALIASES.get(name, name) if model else model, *FAMILIES)
        found = starts(name, variance)
        if (
            type(source) is type(found[0])
            and given.keys() >= with_state(found[0]).keys()
            and (given.keys() - _OPTIONAL <= with_state(found[0]).keys())
        ):
            found = [source]  # type: ignore[list-item]
    known = with_state(found[0])
    held = [fixed] if isinstance(fixed, str) else list(fixed)
    chosen = dict(fixed) if isinstance(fixed, Mapping) else {}
    named = [*held, *(given if isinstance(source, Mapping) else ())]
    if unknown := [n for n in named if n not in known]:
        raise ParameterError(f"{unknown} are not among the parameters of {name}: {list(known)}.")
    if lacking := [n for n in held if n not in given | chosen]:
        raise ParameterError(
            f"There is no value to hold {lacking} at. Pass start=, or fixed= as a dict."
        )
    if known.keys() <= set(held):
        raise ParameterError("Every parameter is fixed, so there is nothing to calibrate.")
    values = ({} if found[0] is source else given) | {n: as_number(n, v) for n, v in chosen.items()}
    return name, list(dict.fromkeys(driftless(p._with(values)) for p in found)), held


def _thinned(market: Quotes) -> tuple[Quotes, Floats]:
    """Up to 8 maturities with up to 25 quotes each, and how many quotes each stands for."""
    if len(market.value) <= 200:
        return market, np.ones(len(market.value))
    times = np.unique(np.quantile(market.maturity, (np.arange(8) + 0.5) / 8, method="nearest"))
    times[-1] = np.quantile(market.maturity, 0.98, method="nearest")
    nearest = times[np.abs(np.log(market.maturity[:, None] / times)).argmin(axis=1)]
    rows, counts = [], []
    for years in np.unique(times):
        smile = np.flatnonzero(market.maturity == years)
        parts = np.array_split(smile[np.argsort(market.moneyness[smile])], min(len(smile), 25))
        rows += [part[len(part) // 2] for part in parts]
        counts += [len(part) * (nearest == years).sum() / len(smile) for part in parts]
    return market.among(rows), np.array(counts)
