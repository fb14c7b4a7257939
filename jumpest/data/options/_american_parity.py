"""The forwards and discount factors at which converted American quotes obey put-call parity.

    (call - its premium) - (put - its premium) = D (F - strike)

The premiums depend on D and F. To convert and refit the line in turn would diverge at short
maturities, where the rate moves the premiums' slope by more than it moves D. So each expiry takes
Gauss-Newton steps in its rate and its forward, and the rates are smoothed after each step, as those
of European quotes are. Both premiums of a strike are at the volatility of its cheaper option,
since the other may be at its exercise value.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jumpest._core._errors import DataWarning, warn
from jumpest._core._typing import Floats, Ints
from jumpest.data.options import _forwards, _trinomial
from jumpest.data.options._american import START_VOLATILITY, Underlying
from jumpest.data.options._curves import ZeroCurve
from jumpest.data.options._discounts import smooth_discounts
from jumpest.data.options._dividends import CashDividends
from jumpest.data.options._parity import ParityLine, call_put_pairs, rows_by_expiry

# Puts have no premium at a negative rate, which can give a second, worse fit. This is well above.
_START_RATE = 0.04
_MAX_RATE_STEP = 0.02
_MAX_ITERATIONS = 20
# The iteration ends when no rate and no log forward moves by more than these.
_RATE_TOLERANCE = 1e-4
_FORWARD_TOLERANCE = 1e-5
# A last step of this many tolerances gives a warning.
_MAX_LAST_STEP = 20
# The steps of finite differences. That of the log forward is for each year of maturity.
_BUMP = 1e-3
# An expiry uses this many pairs, nearest the money.
_MAX_PAIRS = 40
# Residuals follow Student's t distribution, so a stale pair gets little weight.
_DEGREES_OF_FREEDOM = 4
_REWEIGHTING_STEPS = 5
_MEDIAN_TO_DEVIATION = 1.48
# No residual is known better than this share of its spread, or this share of the forward.
_MIN_SPREAD_SHARE = 0.05
_TREE_ERROR = 1e-5
# An expiry within this many years gives the spot at the time of the quotes better than a file does.
_MAX_SPOT_MATURITY = 10 / 365
# A usual fee for borrowing the asset is below this yield.
_MAX_BORROWING_FEE = 0.005
# Between two expiries, a further fall of the forward by this share looks like a dividend.
_MIN_DIVIDEND = 0.001
# An error in the rate can lift the forwards above those of the spot by this yield.
_MAX_RATE_ERROR = 0.02


@dataclass
class _PairedExpiry:
    """The pairs of one expiry, with the current estimates of its rate, forward and deviations."""

    rows: Ints
    maturity: float
    strikes: Floats
    calls: Floats
    puts: Floats
    spreads: Floats
    deviations: Floats
    rate: float
    forward: float

    def residuals(self, underlying: Underlying, rate: float, forward: float) -> Floats:
        """The errors in parity of the converted quotes, or NaN where there is no volatility."""
        schedule = underlying.schedule(self.maturity, rate, forward)
        signs = np.where(self.calls < self.puts, 1.0, -1.0)
        self.deviations, cheaper = _trinomial.implied_premiums(
            schedule, signs, self.strikes, np.minimum(self.calls, self.puts), self.deviations
        )
        dearer = _trinomial.exercise_premiums(schedule, -signs, self.strikes, self.deviations)
        parity = math.exp(-rate * self.maturity) * (forward - self.strikes)
        return self.calls - self.puts - signs * (cheaper - dearer) - parity

    def linearised(self, underlying: Underlying) -> "_LinearFit | None":
        """The Gauss-Newton step, or None if no pair has a volatility."""
        bump = _BUMP * self.maturity
        by_rate = self.residuals(underlying, self.rate + _BUMP, self.forward)
        by_forward = self.residuals(underlying, self.rate, self.forward * math.exp(bump))
        errors = self.residuals(underlying, self.rate, self.forward)
        columns = np.array([errors, (errors - by_rate) / _BUMP, (errors - by_forward) / bump])
        is_known = np.isfinite(columns).all(axis=0)
        if not is_known.any():
            return None
        spreads = self.spreads[is_known]
        widths = np.maximum(spreads, max(np.median(spreads) / 4, _TREE_ERROR * self.forward))
        min_scale = max(_MIN_SPREAD_SHARE, _TREE_ERROR * self.forward / np.median(widths))
        errors, by_rate, by_forward = columns[:, is_known] / widths
        return _robust_fit(errors, by_rate, by_forward, min_scale)


@dataclass(frozen=True)
class _LinearFit:
    """The best step in the rate, and the best step in the log forward for any step in the rate."""

    rate_step: float
    rate_error: float
    forward_step: float
    forward_by_rate: float


def _robust_fit(
    errors: Floats, by_rate: Floats, by_forward: Floats, min_scale: float
) -> _LinearFit:
    """Regress `errors` on the two slopes, by iteratively reweighted least squares."""
    residuals = errors - by_forward * np.median(errors / by_forward)
    for _ in range(_REWEIGHTING_STEPS):
        scale = max(_MEDIAN_TO_DEVIATION * np.median(np.abs(residuals)), min_scale)
        weights = (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM * scale**2 + residuals**2)
        projection = weights * by_forward / (weights @ by_forward**2)
        forward_step = float(projection @ errors)
        forward_by_rate = -float(projection @ by_rate)
        slopes = by_rate + forward_by_rate * by_forward
        # The 1 keeps the step finite if the quotes say nothing of the rate.
        precision = float(weights @ slopes**2) + 1
        rate_step = float((weights * slopes) @ errors) / precision
        residuals = errors - forward_step * by_forward - rate_step * slopes
    return _LinearFit(rate_step, precision**-0.5, forward_step, forward_by_rate)


def _paired_expiries(frame: pd.DataFrame, rate: ZeroCurve | None) -> list[_PairedExpiry]:
    """The expiries that have a call and a put at some strike."""
    expiries = []
    for rows in rows_by_expiry(frame) if "price" in frame else ():
        table = call_put_pairs(frame.iloc[rows])
        gaps = table["price", "call"] - table["price", "put"]
        table = table[gaps.abs().rank(method="first") <= _MAX_PAIRS]
        if table.empty or (forward := float(np.median((gaps + gaps.index)[table.index]))) <= 0:
            continue
        maturity = float(frame["maturity"].iloc[rows[0]])
        expiries.append(
            _PairedExpiry(
                rows,
                maturity,
                strikes=np.array(table.index, float),
                calls=np.array(table["price", "call"], float),
                puts=np.array(table["price", "put"], float),
                spreads=np.array(table["spread"].sum(axis=1), float),
                deviations=np.full(len(table), START_VOLATILITY * math.sqrt(maturity)),
                rate=_START_RATE if rate is None else float(rate.at(maturity)),
                forward=forward,
            )
        )
    return expiries


def _underlying(spot: float | None, dividends: CashDividends, terms: Floats) -> Underlying:
    """The asset, at the spot that the forwards imply if one is near or if there is no `spot`.

    `terms` has a row for each expiry, with its maturity, rate and forward.
    """
    maturities, firsts = np.unique(terms[:, 0], return_index=True)
    if spot is not None and maturities[0] > _MAX_SPOT_MATURITY:
        return Underlying(spot, dividends)
    spots = [
        forward * math.exp(-rate * maturity) + dividends.present_value(rate, maturity)
        for maturity, rate, forward in terms[firsts]
    ]
    # The usual yield between expiries is taken to hold before the first one too.
    yields = -np.diff(np.log(spots)) / np.diff(maturities)
    usual_yield = np.median(yields) if len(yields) else 0.0
    return Underlying(spots[0] * math.exp(usual_yield * maturities[0]), dividends)


def underlying_of(frame: pd.DataFrame, spot: float | None, dividends: CashDividends) -> Underlying:
    """The asset of quotes that have their forwards and discount factors."""
    rates = -np.log(frame["discount"]) / frame["maturity"]
    terms = np.column_stack([frame["maturity"], rates, frame["forward"]])
    return _underlying(spot, dividends, terms)


def _rate_line(expiry: _PairedExpiry, fit: _LinearFit) -> ParityLine:
    """A line that carries the expiry's own estimate of its discount factor, to be smoothed."""
    discount = math.exp(-(expiry.rate + fit.rate_step) * expiry.maturity)
    return ParityLine(
        expiry.rows,
        expiry.maturity,
        expiry.forward,
        discount,
        misfit=0.0,
        standard_error=fit.rate_error * expiry.maturity * discount,
        mean_strike=expiry.forward,
        spread=float(np.median(expiry.spreads)),
        brackets_forward=True,
    )


def _solve(
    expiries: list[_PairedExpiry], spot: float | None, dividends: CashDividends, fits_rates: bool
) -> tuple[list[_PairedExpiry], list[ParityLine]]:
    """The expiries that can be fitted, at their estimates, and their lines before smoothing."""
    for iteration in range(_MAX_ITERATIONS):
        terms = np.array([(expiry.maturity, expiry.rate, expiry.forward) for expiry in expiries])
        underlying = _underlying(spot, dividends, terms)
        fits = [(expiry, fit) for expiry in expiries if (fit := expiry.linearised(underlying))]
        expiries = [expiry for expiry, _ in fits]
        if not fits:
            return [], []
        lines = [_rate_line(expiry, fit) for expiry, fit in fits]
        steps = np.zeros(len(fits))
        # The first step only brings the forwards near.
        if fits_rates and iteration:
            rates = [-math.log(line.discount) / line.maturity for line in smooth_discounts(lines)]
            steps = np.subtract(rates, [expiry.rate for expiry in expiries])
        # Later steps are halved, which ends any cycle between two sets of weights.
        damping = 1.0 if 2 * iteration < _MAX_ITERATIONS else 0.5
        steps = np.clip(steps, -_MAX_RATE_STEP, _MAX_RATE_STEP)
        largest_step = np.abs(steps).max() / _RATE_TOLERANCE
        for (expiry, fit), step in zip(fits, steps.tolist(), strict=True):
            forward_step = fit.forward_step + fit.forward_by_rate * step
            expiry.rate += damping * step
            expiry.forward *= math.exp(damping * forward_step)
            largest_step = max(largest_step, abs(forward_step) / _FORWARD_TOLERANCE)
        if iteration and largest_step < 1:
            break
    if largest_step > _MAX_LAST_STEP:
        remedy = "Pass rate=, and check" if fits_rates else "Check"
        warn(
            f"The forwards and rates of the American quotes did not converge. {remedy} the spot "
            "and the dividends.",
            DataWarning,
        )
    return expiries, lines


def assign_forwards(
    frame: pd.DataFrame, spot: float | None, rate: ZeroCurve | None, dividends: CashDividends
) -> pd.DataFrame:
    """The American quotes with their `forward` and their `discount`, or else NaN."""
    expiries = _paired_expiries(frame, rate)
    lines: list[ParityLine] = []
    if expiries and (rate is not None or any(len(expiry.strikes) > 1 for expiry in expiries)):
        expiries, lines = _solve(expiries, spot, dividends, fits_rates=rate is None)
        if rate is None and spot is None and len({each.maturity for each in expiries}) == 1:
            warn(
                "With one expiry and no spot, American quotes do not determine the rate, and the "
                "one inferred may be several points off. Pass rate= or spot=.",
                DataWarning,
            )
    years = frame["maturity"].to_numpy()
    if not lines:
        if rate is None or spot is None:
            raise _forwards.no_parity_error(frame)
        frame = frame.assign(discount=rate.discount(years))
        frame["forward"] = _forwards_without_yield(frame, Underlying(spot, dividends))
        _forwards.check_intrinsic_values(frame, "spot=, rate= and dividends=")
        return frame

    if rate is None:
        rates = pd.Series([expiry.rate for expiry in expiries])
        rates = rates.groupby(np.array([expiry.maturity for expiry in expiries])).mean()
        rate = ZeroCurve(rates.index.to_numpy(), rates.to_numpy())
    else:
        _forwards.check_rate(rate, lines)
    forwards = np.full(len(frame), math.nan)
    for expiry in expiries:
        forwards[expiry.rows] = expiry.forward
    frame = frame.assign(forward=forwards, discount=rate.discount(years))
    underlying = underlying_of(frame.dropna(subset="forward"), spot, dividends)
    without_yield = _forwards_without_yield(frame, underlying)
    cumulative_yields = _forwards.fill_from_neighbours(forwards, years, without_yield)
    _check_spot(spot, underlying.spot)
    _check_yields(cumulative_yields, dividends)
    return frame.assign(forward=forwards)


def _forwards_without_yield(frame: pd.DataFrame, underlying: Underlying) -> Floats:
    """The forwards that the spot, the discount factors and the cash dividends give."""
    forwards = np.empty(len(frame))
    for (maturity, discount), rows in frame.groupby(["maturity", "discount"]).indices.items():
        rate = -math.log(discount) / maturity
        forwards[rows] = underlying.prepaid_forward(rate, maturity) / discount
    return forwards


def _check_spot(spot: float | None, implied_spot: float) -> None:
    if spot is not None and abs(implied_spot / spot - 1) > _forwards.FORWARD_ERROR:
        warn(
            f"The nearest expiry implies a spot of {implied_spot:.5g}, and not {spot:g}. The "
            "premiums for early exercise use the former. Check that spot= is of the quotes' time, "
            "and that dividends= has any that goes ex before that expiry.",
            DataWarning,
        )


def _check_yields(cumulative_yields: pd.Series, dividends: CashDividends) -> None:
    """Warn of forwards that the spot, the rate and the cash dividends do not explain."""
    years = cumulative_yields.index.to_numpy()
    shortfalls = cumulative_yields.to_numpy() - _MAX_BORROWING_FEE * years
    surpluses = -cumulative_yields.to_numpy() - _MAX_RATE_ERROR * years
    is_low = shortfalls > _forwards.FORWARD_ERROR
    is_low[1:] |= np.diff(shortfalls) > _MIN_DIVIDEND
    if is_low.any():
        source = "the dividends given" if len(dividends.years) else "no dividend"
        warn(
            f"The forward at {years[is_low][0]:.3g} years is too low for {source}. The shortfall "
            "is taken as a continuous yield. That suits a fee for borrowing the asset, but for "
            "cash dividends it biases the calls and the rates. List them all in dividends=, up to "
            "the last expiry, and check any spot= and rate=.",
            DataWarning,
        )
    elif (is_high := surpluses > _forwards.FORWARD_ERROR).any():
        warn(
            f"The forward at {years[is_high][0]:.3g} years is too high for the spot, the rate and "
            "the dividends, which biases the premiums for early exercise. Check spot=, rate= and "
            "dividends=.",
            DataWarning,
        )
