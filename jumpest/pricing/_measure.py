"""A process under a pricing measure, and the prices that it gives."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, REAL, Domain, as_count, as_number
from jumpest._core._errors import (
    AccuracyWarning,
    DataWarning,
    ParameterError,
    StationarityWarning,
    warn,
)
from jumpest._core._threads import one_thread
from jumpest._core._typing import Complexes, Seed
from jumpest.data.options._curves import REFERENCE_MATURITY, Carry, Rates, ZeroCurve
from jumpest.data.options._event_moves import event_table
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._contracts import Contract, VarianceSwap, terms_of
from jumpest.pricing._coverage import Coverage
from jumpest.pricing._labels import aligned
from jumpest.pricing._terms import Terms
from jumpest.pricing.engines import _european, _selection, _variance
from jumpest.pricing.engines._engine import Request
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.pricing.engines._monte_carlo import MAX_PATHS, MonteCarloPrice
from jumpest.processes._base import Process

# An index's maturity of this many whole years or more was probably meant in days.
_MIN_SUSPICIOUS_YEARS = 9


def checked_process(process: object) -> Process:
    """Refuse anything but a process."""
    if not isinstance(process, Process):
        raise ParameterError(
            "RiskNeutral needs a process, such as SESJDProcess; received "
            f"{type(process).__name__}. For a fitted model, call result.to_risk_neutral(rate=...)."
        )
    return process


def check_stationary(process: Process) -> None:
    """Warn if the branching ratio is 1 or more, so that the intensity is not stationary."""
    moments = process._rate_moments
    if moments.branching_ratio >= 1:
        warn(
            f"Under the pricing measure the branching ratio is {moments.branching_ratio:.3f}. "
            f"{moments.explosion_warning}",
            StationarityWarning,
        )


def contract_terms(contract: object, spot: ArrayLike) -> Terms:
    """The terms of a contract with the spot."""
    if not isinstance(contract, Contract):
        raise ParameterError(
            f"contract must be a European or another contract; received {type(contract).__name__}."
        )
    return terms_of(contract, spot=(spot, POSITIVE))


class Measure:
    """The pricing half of `RiskNeutral`."""

    # None where the rates are constant.
    _curves: Carry | None = None
    # None unless the measure was fitted to option quotes.
    _coverage: Coverage | None = None
    # None unless the measure has scheduled events.
    _event_table: pd.DataFrame | None = None

    def __init__(self, process: Process, *, rate: Rates, dividend: Rates = 0.0) -> None:
        carry = Carry.of(rate, dividend)
        self.process = checked_process(process)
        self._set_carry(carry)
        check_stationary(self.process)

    def _set_carry(self, carry: Carry, maturity: float = REFERENCE_MATURITY) -> None:
        """Take these curves. `rate`, `dividend` and the process's drift are for `maturity`."""
        self._curves = None if carry.is_flat else carry
        self._quoted_for = maturity
        self.rate = float(carry.rate.at(maturity))
        self.dividend = float(carry.dividend.at(maturity))
        self.process = replace(self.process, mu=self.rate - self.dividend)

    @property
    def _carry(self) -> Carry:
        return self._curves or Carry(ZeroCurve.flat(self.rate), ZeroCurve.flat(self.dividend))

    @property
    def _events(self) -> EventSchedule:
        return NO_EVENTS if self._event_table is None else EventSchedule.of(self._event_table)

    def _request_for(self, contract: Contract, terms: Terms) -> Request:
        return Request(self.process, self._carry, contract, terms.flat, events=self._events)

    def _check_coverage(self, terms: Terms) -> None:
        """Warn of maturities far from those of the quotes that the measure was fitted to."""
        if self._coverage is not None and "maturity" in terms.flat:
            self._coverage.check(terms.flat["maturity"])

    @property
    def curves(self) -> pd.DataFrame:
        """The zero `rate` and `dividend` yield by maturity. Constant rates have one row."""
        return self._carry.frame()

    @property
    def events(self) -> pd.DataFrame:
        """The future events: each one's `name`, `date`, time in `years` and `move`.

        News after a close has the next day as its `date`.
        """
        return event_table() if self._event_table is None else self._event_table.copy()

    def forward(self, maturity: ArrayLike, *, spot: ArrayLike) -> Any:
        """The forward price. The arguments broadcast."""
        terms = Terms(maturity=(maturity, NON_NEGATIVE), spot=(spot, POSITIVE))
        years, spots = terms.flat.values()
        return terms.shaped(spots * np.exp(self._carry.growth(years)), "forward")

    def discount(self, maturity: ArrayLike) -> Any:
        """The value now of 1 that is paid at `maturity`."""
        terms = Terms(maturity=(maturity, NON_NEGATIVE))
        return terms.shaped(self._carry.discount(terms.flat["maturity"]), "discount")

    @property
    def params(self) -> pd.Series:
        """The parameters under the pricing measure. `mu` is ``rate - dividend``."""
        return self.process.params

    @one_thread()
    def characteristic_function(self, u: ArrayLike, maturity: ArrayLike) -> Complexes:
        """E exp(iu ln(S_T / S_0)) under the pricing measure. The arguments broadcast."""
        u, maturity = aligned({"u": u, "maturity": maturity}).values()
        values = self.process.characteristic_function(u, maturity)
        years = np.asarray(maturity, dtype=float)
        s = 1j * np.asarray(u)
        lead = self._carry.excess_growth(years, self.process.mu)
        return values * np.exp(s * lead + self._events.variance_by(years) * s * (s - 1) / 2)

    @one_thread()
    @documented
    def price(
        self,
        contract: Contract,
        *,
        spot: ArrayLike,
        method: str | None = None,
        tolerance: float | None = None,
    ) -> Any:
        """The present value of a contract.

        Parameters
        ----------
        contract : contract
            Such as `European`.
        spot : array_like
            The price of the asset now. It broadcasts with the contract's terms.
        method : str, optional
            For a European option, "lewis" (the default), "cos", "proj" or "fft". For the others,
            "transform". "monte_carlo" is `monte_carlo` with a seed of 0, which is also used, with
            a warning, where no transform engine applies.
        tolerance : float, optional
            The error that the engine refines to, and warns if it cannot reach. It is a share of the
            spot, of a cliquet's notional or of a variance strike. By default 1e-9 for a European
            option, 1e-8 on an even grid, and 1e-5 for the others.

        Returns
        -------
        float, ndarray or Series
            A Series if a term or the spot is one.

        Raises
        ------
        ParameterError
            If the terms do not broadcast, or `method` does not apply.

        Examples
        --------
        {black_scholes}
        >>> q.price(je.European(100, [0.5, 1.0]), spot=100).round(4).tolist()
        [6.371, 9.4134]
        """
        terms = contract_terms(contract, spot)
        if tolerance is not None:
            tolerance = as_number("tolerance", tolerance, Domain(0.0, 1.0))
        if method == "monte_carlo":
            return self.monte_carlo(contract, spot=spot, rng=0).value
        request = self._request_for(contract, terms)._replace(method=method, tolerance=tolerance)
        if method is None and (reason := _selection.reason_to_simulate(request)):
            value, error = self.monte_carlo(contract, spot=spot, rng=0)
            warn(
                f"{reason} So this price is by Monte Carlo, with a standard error of up to "
                f"{np.max(np.append(error, 0)):.2g}. Call monte_carlo to choose the paths and the "
                "seed.",
                AccuracyWarning,
            )
            return value
        self._check_coverage(terms)
        return terms.shaped(_selection.price(request), "price")

    @one_thread()
    def monte_carlo(
        self,
        contract: Contract,
        *,
        spot: ArrayLike,
        paths: int = 100_000,
        rng: Seed = None,
        threads: int | None = None,
    ) -> MonteCarloPrice:
        """The present value of a contract by simulation.

        Parameters
        ----------
        contract : Contract
            Such as `Asian`.
        spot : array_like
            The price of the asset now. It broadcasts with the contract's terms.
        paths : int
            The number of paths for each maturity.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        threads : int, optional
            By default, one for each processor. The result does not depend on it.

        Returns
        -------
        MonteCarloPrice
            With `value` and `stderr`.
        """
        from joblib import cpu_count

        terms = contract_terms(contract, spot)
        count = as_count("paths", paths, 2, MAX_PATHS)
        workers = cpu_count() if threads is None else as_count("threads", threads)
        request = self._request_for(contract, terms)
        self._check_coverage(terms)
        value, error = _selection.simulate(request, count, np.random.default_rng(rng), workers)
        return MonteCarloPrice(terms.shaped(value, "price"), terms.shaped(error, "stderr"))

    @one_thread()
    def implied_volatility(self, strike: ArrayLike, maturity: ArrayLike, *, spot: ArrayLike) -> Any:
        """The Black-Scholes volatility that gives the same European price.

        The arguments broadcast. Far wings are priced to a relative error. Where even that fails,
        the result is NaN, with an `AccuracyWarning`.
        """
        terms = Terms(
            strike=(strike, POSITIVE), maturity=(maturity, POSITIVE), spot=(spot, POSITIVE)
        )
        self._check_coverage(terms)
        strikes, years, spots = terms.flat.values()
        moneyness = np.log(spots / strikes) + self._carry.growth(years)
        volatility = _european.volatilities(self.process, moneyness, years, self._events)
        if (is_nan := np.isnan(volatility)).any():
            warn(
                f"{is_nan.sum()} implied volatilities are NaN, the first at strike "
                f"{strikes[is_nan][0]:g} and maturity {years[is_nan][0]:g}: the time value is "
                "lost in the pricing error.",
                AccuracyWarning,
            )
        return terms.shaped(volatility, "implied_volatility")

    @one_thread()
    def density(self, log_return: ArrayLike, maturity: ArrayLike) -> Any:
        """The density of ln(S_T / S_0) under the pricing measure. The arguments broadcast."""
        terms = Terms(log_return=(log_return, REAL), maturity=(maturity, POSITIVE))
        self._check_coverage(terms)
        returns, years = terms.flat.values()
        unshifted = returns - self._carry.excess_growth(years, self.process.mu)
        densities = _european.density(self.process, unshifted, years, self._events)
        return terms.shaped(densities, "density")

    @one_thread()
    def variance_swap_rate(self, maturity: ArrayLike, start: ArrayLike = 0.0) -> Any:
        """The expected annual quadratic variation from `start` to `maturity`. They broadcast."""
        # The contract checks that each maturity is after its start.
        VarianceSwap(0.0, maturity, start)
        terms = Terms(maturity=(maturity, POSITIVE), start=(start, NON_NEGATIVE))
        self._check_coverage(terms)
        dates = zip(terms.flat["maturity"], terms.flat["start"], strict=True)
        rates = [
            _variance.swap_rate(self.process, end, begin, self._events) for end, begin in dates
        ]
        return terms.shaped(np.array(rates), "variance_swap_rate")

    @one_thread()
    def vix(self, maturity: ArrayLike = _variance.VIX_MATURITY) -> Any:
        """The model's VIX, in points: the volatility that the strip of all options implies.

        `maturity` is in years. Where the price jumps, the index squared differs from the
        variance swap's rate.
        """
        terms = Terms(maturity=(maturity, POSITIVE))
        maturities = terms.flat["maturity"]
        longest = maturities.max(initial=0)
        if (maturities == maturities.round()).all() and longest >= _MIN_SUSPICIOUS_YEARS:
            warn(
                f"maturity={longest:g} means {longest:g} years. For the index over as many days, "
                f"pass {longest:g} / {DAYS_PER_YEAR}.",
                DataWarning,
            )
        self._check_coverage(terms)
        levels = [_variance.vix(self.process, years, self._events) for years in maturities]
        return terms.shaped(np.array(levels), "vix")
