"""Fit a process to option quotes, as in section 3.2 of Agazzotti et al.

Price errors of options out of the money are weighted by vega, and minimised by a trust-region
method. Several starts race on a few of the quotes, and the best goes on to all of them.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import optimize

from jumpest._core._docs import documented
from jumpest._core._domains import REAL, as_choice, as_number
from jumpest._core._errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    IdentificationWarning,
    ParameterError,
    warn,
)
from jumpest._core._progress import progress
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats
from jumpest.pricing._market import Quotes, prepared
from jumpest.pricing._measure import check_stationary
from jumpest.pricing.calibration._calibration import Calibration
from jumpest.pricing.calibration._determined import undetermined
from jumpest.pricing.calibration._families import ALIASES, FAMILIES, LIMITS, starts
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
    rate: float | None = None,
    dividend: float | None = None,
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
    start : fitted result, RiskNeutral, process or dict, optional
        Where the search starts. With `model`, it gives the parameters that the two share.
    fixed : list of str, or dict
        Parameters to hold at their values in `start`, or at the values given.
    weights : {"vega", "volatility", "equal"}
        Squared price errors are divided by vega, by its square, or by nothing. The second is close
        to least squares in implied volatility.
    spot, rate, dividend : float, optional
        These give forwards to a frame without `forward` and `discount`. By default put-call parity
        does.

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
    searches = [_LeastSquares(process, held, power) for process in candidates]
    if len(market.value) < len(searches[0].names):
        raise DataError(
            f"{len(market.value)} quotes cannot determine {len(searches[0].names)} parameters. "
            "Hold some with fixed=, or fit only a tilt with to_risk_neutral(quotes=...)."
        )
    few, counts = _thinned(market)
    for search in progress(searches, "Starts"):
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


def _all_values(process: Process) -> dict[str, float]:
    return {n: v for n, v in (process._values() | process._state_values()).items() if n != "mu"}


def _candidates(
    model: str | None, start: Any, fixed: Any, variance: float
) -> tuple[str, list[Process], list[str]]:
    """The model's name, the processes to start from, and the parameters to hold."""
    source = getattr(start, "process", start)
    if not isinstance(source, Process | Mapping | None):
        raise ParameterError(
            f"start must be a fitted result, a process or a dict; received {type(start).__name__}."
        )
    given = _all_values(source) if isinstance(source, Process) else dict(source or {})
    if model is None and isinstance(source, Process):
        name, found = type(source).__name__, [source]
    else:
        name = str(model).lower().replace("-", "_").replace(" ", "_")
        name = as_choice("model", ALIASES.get(name, name) if model else model, *FAMILIES)
        found = starts(name, variance)
        if (
            type(source) is type(found[0])
            and given.keys() >= _all_values(found[0]).keys()
            and (given.keys() - _OPTIONAL <= _all_values(found[0]).keys())
        ):
            found = [source]  # type: ignore[list-item]
    known = _all_values(found[0])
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


class _LeastSquares:
    """Least squares over the free parameters of a process, each mapped to the real line."""

    def __init__(self, start: Process, held: list[str], power: float) -> None:
        values = _all_values(start)
        self.names = [name for name in values if name not in held]
        self._start, self._power, self.cost = start, power, math.inf
        declared = start._declared() | start._state_declared()
        self._domains = [declared[name].domain for name in self.names]
        self._slopes = np.zeros((0, len(self.names)))
        ends = [
            LIMITS.get(n, (d.low, d.high)) for n, d in zip(self.names, self._domains, strict=True)
        ]
        lines = [
            [d.to_line(v) for v in (*pair, values[n])]
            for n, d, pair in zip(self.names, self._domains, ends, strict=True)
        ]
        low, high, point = np.array(lines).T
        self._bounds = np.array([low, high])
        self.point = np.clip(np.maximum(point, -30), low + 1e-3, high - 1e-3)
        # A parameter on the whole line moves in units of its own size.
        self._units = np.where(
            [d == REAL for d in self._domains], np.maximum(np.abs(self.point), 0.1), 1.0
        )

    def process(self, point: Floats) -> Process:
        values = (d.from_line(x) for d, x in zip(self._domains, point, strict=True))
        return self._start._with(dict(zip(self.names, values, strict=True)))

    def at_limits(self) -> list[str]:
        near = np.abs(self._bounds - self.point).min(axis=0) < 0.02
        return [name for name, flag in zip(self.names, near, strict=True) if flag]

    def undetermined(self, market: Quotes) -> str | None:
        """A message on the parameters that the last run, on `market`, has left open."""
        values = _all_values(self.process(self.point))
        # A large step is a unit of the line, or a quarter of a bounded range.
        steps = [
            (d.high - d.low) / 4 / d.slope(values[name]) if d.high < math.inf else 1.0
            for name, d in zip(self.names, self._domains, strict=True)
        ]
        inside = ~np.isin(self.names, self.at_limits())
        return undetermined(
            self.names, inside, self._slopes * steps, math.sqrt(2 * self.cost), market.maturity
        )

    def run(
        self, market: Quotes, tolerance: float, most: int, counts: Floats | float = 1.0
    ) -> bool:
        """Move `point` to a minimum, and say whether it is one."""
        scale = np.sqrt(counts) * market.size / (market.size * market.vega) ** self._power
        scale /= np.linalg.norm(scale * market.vega)
        # Near a bound the map to the line is flat, and would hold a parameter that should leave.
        reach = np.array([4.0 if d.high < math.inf else math.inf for d in self._domains])
        origin, last = np.clip(self.point, -reach, reach), dict[bytes, Floats]()

        def gaps(move: Floats) -> Floats:
            if (key := move.tobytes()) not in last:
                last.clear()
                try:
                    with np.errstate(all="ignore"):
                        last[key] = scale * market.gaps(self.process(origin + move * self._units))
                except ParameterError:
                    last[key] = np.full(len(scale), math.nan)
            return last[key]

        def slopes(move: Floats) -> Floats:
            here, columns = gaps(move), []
            for step in 1e-5 * np.eye(len(move)):
                # A kernel on the edge of turning negative can move one way only.
                column = gaps(move + step) - here
                columns.append(here - gaps(move - step) if np.isnan(column).any() else column)
            return np.nan_to_num(np.array(columns).T / 1e-5)

        still = np.zeros(len(origin))
        if np.isnan(gaps(still)).any():
            return False
        # Where a parameter drifts along a ridge, the fit stands still long before the steps do.
        stalled, history = False, list[float]()

        def watched(move: Floats) -> Floats:
            nonlocal stalled
            history.append(float(gaps(move) @ gaps(move)))
            stalled = len(history) > 5 and history[-6] - history[-1] < 1e-3 * history[-1]
            if stalled:
                return np.zeros((len(scale), len(move)))
            self._slopes = slopes(move)
            return self._slopes.copy()

        found = optimize.least_squares(
            gaps, still, watched, (self._bounds - origin) / self._units,
            ftol=tolerance, xtol=1e-9, gtol=1e-14, max_nfev=most,
        )  # fmt: skip
        self.point, self.cost = origin + found.x * self._units, found.cost
        return bool(found.success)
