"""Fit a process to option quotes, as in section 3.2 of Agazzotti et al., on one date or several.

Price errors of options out of the money are weighted by vega (`_errors`). With a pull toward
plausible values (`_centre`, `_objective`), they are minimised by a trust-region method (`_search`).
Several dates share their dynamics, and each has a state and a scale of its own (`_daily`).
"""

from collections.abc import Iterable, Mapping

import numpy as np

from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, as_choice, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._progress import counting
from jumpest._core._threads import one_thread
from jumpest._core._typing import Values
from jumpest.data.options._curves import Rates
from jumpest.pricing._market import prepare_quotes
from jumpest.pricing._measure import check_stationary
from jumpest.pricing.bridge._state import state_coordinates
from jumpest.pricing.calibration._calibration import Calibration, Outcome
from jumpest.pricing.calibration._centre import at_variance, centre_at_fit, starting_at
from jumpest.pricing.calibration._dates import DatedQuotes, prepare_dates
from jumpest.pricing.calibration._from_index import SharedDynamics
from jumpest.pricing.calibration._joint import JointCalibration
from jumpest.pricing.calibration._search import search_one, search_several
from jumpest.pricing.calibration._starts import Starts, choose_starts
from jumpest.pricing.calibration._thinning import at_the_money_variance
from jumpest.pricing.calibration._unknowns import calibrated_values
from jumpest.pricing.calibration._vix_quotes import (
    VIXErrors,
    checked_vix_quotes,
    with_model_columns,
)
from jumpest.processes._base import Process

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
    shrinkage: float = 1.0,
    spot: float | None = None,
    rate: Rates | None = None,
    dividend: Rates | None = None,
    vix_quotes: object = None,
    events: object = None,
) -> Calibration:
    """Fit a process to European option quotes, of one date or of several.

    Parameters
    ----------
    quotes : option chain or DataFrame, or a list or dict of them
        What `read_option_chain` gives, or a frame with the columns `strike`, `maturity`, and either
        `implied_volatility`, or `kind` with `price` or with `bid` and `ask`. A list, or a dict by
        date, is fitted with shared dynamics, and a state and a scale for each date.
    model : str, optional
        A family, such as "heston", "bates", "hkde", "sesjd" or "hawkes". By default that of
        `start`. `docs/calibration.md` lists them all.
    start : fitted result, RiskNeutral, Process, dict or Series, optional
        Where a search starts, beside the family's usual starts. The better fit is kept. With
        `model`, it gives the parameters that the two share. The parameters are pulled toward a
        fit to returns, and otherwise toward the family's usual values.
    fixed : list of str, dict or Series
        Parameters to hold at their values in `start`, or at the values given.
    weights : {"vega", "volatility", "equal"}
        Squared price errors are divided by vega, by its square, or by nothing. The second is close
        to least squares in implied volatility.
    shrinkage : float
        The strength of that pull. 0 turns it off.
    spot, rate, dividend : float, optional
        For a frame without `forward` and `discount`, as in `read_option_chain`. `rate` gives the
        discount factors, and leaves the forwards to put-call parity where there are calls and puts.
        All three together give the forwards. The two rates may be dicts or Series by maturity.
    vix_quotes : DataFrame, optional
        Options on the VIX of the same date, to fit together with one chain. The columns are
        `strike`, `maturity`, `implied_volatility`, and the price of the future as `forward`.
    events : dict or DataFrame, optional
        Scheduled events, such as ``{"earnings": (dates, "after")}``, whose moves are fitted too.
        A move that is given, as `RiskNeutral` takes it, is held. By default, the events of a fit
        in `start`.

    Returns
    -------
    Calibration
        With `params`, `mape`, `rmse`, `events`, `summary()`, `plot()` and `to_risk_neutral()`. For
        several dates it is a `JointCalibration`, which prices any other day from its volatility
        index.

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

        (1 + shrinkage Σ z² / 50) Σ (model price - market price)² / vega

    Each z is a parameter's distance from the value that it is pulled toward, in standard
    deviations of its prior. So the pull fades as the errors do, and exact quotes are met exactly.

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
    shrinkage = as_number("shrinkage", shrinkage, NON_NEGATIVE)
    fitted = _fitted_process(start)
    vix = None if vix_quotes is None else checked_vix_quotes(vix_quotes)
    if not isinstance(quotes, list | tuple | Mapping):
        day = DatedQuotes(*prepare_quotes(quotes, spot, rate, dividend))
        chain, market, chain_events = day.with_events(events, start, power)
        starts = choose_starts(model, start, fixed, at_the_money_variance(market))
        centre = _centre(start, fitted, starts)
        volatility = float(np.sqrt(at_the_money_variance(market)))
        if vix is not None and market.move_groups is not None:
            raise ParameterError(
                "With vix_quotes, every event needs its move. Calibrate without them first, and "
                "pass that result's `events` as events=."
            )
        if vix is not None and state_coordinates(starts.first) is None:
            raise ParameterError(
                f"Under {starts.name} the VIX never moves, so it cannot fit vix_quotes. Calibrate "
                "a family that has a state, such as 'heston_hawkes'."
            )
        on_vix = None if vix is None else VIXErrors.of(vix, power, volatility, market.events)
        with counting("Calibrating"):
            search, notes = search_one(market, starts, centre, shrinkage, power, on_vix)
        pulled = centre if shrinkage else None
        outcome = Outcome(starts.name, weights, starts.held, pulled, search.converged, notes)
        check_stationary(search.process())
        calibration = outcome.calibration(search.process(), chain, market, chain_events)
        if vix is not None:
            calibration.vix_quotes = with_model_columns(vix, calibration.process, market.events)
        return calibration

    if vix is not None:
        raise ParameterError("vix_quotes go with one date's chain. Pass that chain alone.")
    dates = prepare_dates(quotes, spot, rate, dividend)
    dates = {label: day.with_events(events, start, power) for label, day in dates.items()}
    markets = [date.market for date in dates.values()]
    variance = float(np.exp(np.log([at_the_money_variance(market) for market in markets]).mean()))
    starts = choose_starts(model, start, fixed, variance)
    fitted = None if fitted is None else at_variance(fitted, variance)
    centre = _centre(start, fitted, starts)
    if start is None or fitted is not None:
        starts = starting_at(centre, starts, fitted)
    with counting("Calibrating"):
        search, unknowns, notes = search_several(markets, starts, centre, shrinkage, power)
    pulled = centre if shrinkage else None
    outcome = Outcome(starts.name, weights, starts.held, pulled, search.converged, notes)
    check_stationary(search.process())
    return JointCalibration(outcome, SharedDynamics(unknowns, *unknowns.split(search.point)), dates)


def _fitted_process(start: object) -> Process | None:
    """The process of `start`, if that is a fit to returns."""
    process = getattr(start, "process", None) if hasattr(start, "model") else None
    return process if isinstance(process, Process) else None


def _centre(start: object, fitted: Process | None, starts: Starts) -> Values:
    """The values to pull toward. A calibration that goes on from another keeps that one's."""
    if fitted is not None:
        return centre_at_fit(fitted, starts)
    if isinstance(start, Calibration) and start.centre is not None:
        is_same_family = set(start.params.index) == set(calibrated_values(starts.first))
        return starts.usual | start.centre.to_dict() if is_same_family else starts.usual
    return starts.usual
