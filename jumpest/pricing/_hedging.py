"""The derivatives of a measure's prices, and the hedges that follow from them."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, as_count, as_number
from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats, Seed
from jumpest.pricing._contracts import Contract
from jumpest.pricing._measure import Measure, contract_terms
from jumpest.pricing._terms import Terms
from jumpest.pricing.engines import _greeks, _selection
from jumpest.pricing.engines._engine import Request
from jumpest.pricing.engines._minimum_variance import minimum_variance_deltas
from jumpest.pricing.engines._monte_carlo import BATCHES, MAX_PATHS, MonteCarloPrice
from jumpest.pricing.engines._repricing import Repricer, engine_repricer, simulating_repricer
from jumpest.pricing.engines._sensitivities import sensitivities

_DEFAULT_PATHS = 100_000

# Gives named derivatives of a request's prices.
_Derivatives = Callable[[Request, Repricer], dict[str, Floats]]


class HedgingMeasure(Measure):
    """The hedging methods of `RiskNeutral`."""

    @documented
    def greeks(
        self, contract: Contract, *, spot: ArrayLike, vega: str = "parameter"
    ) -> pd.Series | pd.DataFrame:
        """The `price`, and its derivatives with the rest of the state held fixed.

        `delta` and `gamma` are with respect to the spot, and `rho` to a shift of all interest
        rates. `theta` is minus the derivative with respect to the maturity. Each is per unit: a
        year, or 100 points. A contract with no transform engine is simulated, with a warning.
        Scheduled events keep their places among the contract's dates, so `theta` leaves out the
        change in value as one passes.

        Parameters
        ----------
        contract : Contract
            Such as `European`.
        spot : array_like
            The price of the asset now. It broadcasts with the contract's terms.
        vega : {"parameter", "implied"}
            "parameter" is with respect to `sigma`, or to the root of `v0` in a process that has
            no `sigma`. "implied" means the same in every model. It is with respect to the implied
            volatility at the forward and at the contract's maturity, as a constant is added to
            the Brownian variance.

        Returns
        -------
        Series or DataFrame
            A Series for one contract, and else a row for each.

        Examples
        --------
        {black_scholes}
        >>> print(f"{q.greeks(je.European(100, 1.0), spot=100, vega='implied')['vega']:.2f}")
        38.67
        """
        return self._derivatives(
            partial(_greeks.greeks, vega=vega), contract, spot, "monte_carlo_greeks"
        )

    def monte_carlo_greeks(
        self,
        contract: Contract,
        *,
        spot: ArrayLike,
        vega: str = "parameter",
        paths: int = _DEFAULT_PATHS,
        rng: Seed = None,
        threads: int | None = None,
    ) -> MonteCarloPrice:
        """`greeks` by simulation, with common random numbers.

        The other arguments are those of `monte_carlo`.

        Returns
        -------
        MonteCarloPrice
            Its `value` and its `stderr` each have the form that `greeks` gives.
        """
        return self._simulated_derivatives(
            partial(_greeks.greeks, vega=vega), contract, spot, paths, rng, threads
        )

    @documented
    def sensitivities(
        self, contract: Contract, *, spot: ArrayLike, parameters: Sequence[str] | None = None
    ) -> pd.Series | pd.DataFrame:
        """The derivative of the price with respect to each parameter, with the others fixed.

        A contract with no transform engine is simulated, with a warning.

        Parameters
        ----------
        contract : Contract
            Such as `European`.
        spot : array_like
            The price of the asset now. It broadcasts with the contract's terms.
        parameters : sequence of str, optional
            By default, all of `params` but `mu`, and the factors of an affine process, such as
            `v0`. Scheduled events add one such as `move_earnings` for each name.

        Returns
        -------
        Series or DataFrame
            A Series by parameter for one contract, and else a row for each.

        Examples
        --------
        {black_scholes}
        >>> q.sensitivities(je.European(100, 1.0), spot=100).round(2).to_dict()
        {'sigma': 38.67}
        """
        return self._derivatives(
            partial(sensitivities, names=parameters), contract, spot, "monte_carlo_sensitivities"
        )

    def monte_carlo_sensitivities(
        self,
        contract: Contract,
        *,
        spot: ArrayLike,
        parameters: Sequence[str] | None = None,
        paths: int = _DEFAULT_PATHS,
        rng: Seed = None,
        threads: int | None = None,
    ) -> MonteCarloPrice:
        """`sensitivities` by simulation, with common random numbers.

        The other arguments are those of `monte_carlo`.

        Returns
        -------
        MonteCarloPrice
            Its `value` and its `stderr` each have the form that `sensitivities` gives.
        """
        return self._simulated_derivatives(
            partial(sensitivities, names=parameters), contract, spot, paths, rng, threads
        )

    @one_thread()
    @documented
    def minimum_variance_delta(
        self, contract: Contract, *, spot: ArrayLike, horizon: float = 0.0
    ) -> Any:
        """The number of shares that best hedges a European option, under the pricing measure.

        It is the covariance of the option's gain with a share's, over the variance of the share's.
        Unlike `delta`, it allows for jumps, and for the state moving with the price.

        Parameters
        ----------
        contract : European
        spot : array_like
            The price of the asset now. It broadcasts with the contract's terms.
        horizon : float
            The years until the hedge is next adjusted. By default it is adjusted continuously.

        Returns
        -------
        float, ndarray or Series

        Raises
        ------
        ParameterError
            If the contract is of another kind or expires before `horizon`, or the price's variance
            is infinite.

        Examples
        --------
        {black_scholes}
        >>> round(q.minimum_variance_delta(je.European(100, 1.0), spot=100), 4)
        0.5987
        """
        terms, request = self._request(contract, spot)
        deltas = minimum_variance_deltas(request, as_number("horizon", horizon, NON_NEGATIVE))
        return terms.shaped(deltas, "minimum_variance_delta")

    def _request(self, contract: Contract, spot: ArrayLike) -> tuple[Terms, Request]:
        terms = contract_terms(contract, spot)
        self._check_coverage(terms)
        return terms, self._request_for(contract, terms)

    @one_thread()
    def _derivatives(
        self, derivatives: _Derivatives, contract: Contract, spot: ArrayLike, simulating_method: str
    ) -> pd.Series | pd.DataFrame:
        """By the contract's engine, or else by simulation with a seed of 0."""
        if isinstance(contract, Contract) and (
            reason := _selection.missing_engine_reason(self.process, contract, self._events)
        ):
            value, error = self._simulated_derivatives(
                derivatives, contract, spot, _DEFAULT_PATHS, 0, None
            )
            largest = pd.DataFrame(error).T.max() if error.ndim == 1 else error.max()
            listed = ", ".join(f"{name} {size:.2g}" for name, size in largest.items())
            warn(
                f"{reason} So these values are by Monte Carlo, with standard errors of up to: "
                f"{listed}. Call {simulating_method} to choose the paths and the seed.",
                AccuracyWarning,
            )
            return value
        terms, request = self._request(contract, spot)
        return _table(terms, derivatives(request, engine_repricer(request)))

    @one_thread()
    def _simulated_derivatives(
        self,
        derivatives: _Derivatives,
        contract: Contract,
        spot: ArrayLike,
        paths: int,
        rng: Seed,
        threads: int | None,
    ) -> MonteCarloPrice:
        from joblib import cpu_count

        terms, request = self._request(contract, spot)
        count = as_count("paths", paths, BATCHES, MAX_PATHS)
        workers = cpu_count() if threads is None else as_count("threads", threads)
        repricer = simulating_repricer(request, count, np.random.default_rng(rng), workers)
        batches = derivatives(request, repricer).items()
        means = {name: values.mean(axis=0) for name, values in batches}
        errors = {name: values.std(axis=0, ddof=1) / math.sqrt(BATCHES) for name, values in batches}
        return MonteCarloPrice(_table(terms, means), _table(terms, errors))


def _table(terms: Terms, columns: dict[str, Floats]) -> pd.Series | pd.DataFrame:
    frame = terms.framed(columns)
    return frame if terms.shape else frame.iloc[0].rename(None)
