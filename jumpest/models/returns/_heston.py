"""Heston's model, and its versions with normal and with double-exponential jumps."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

from jumpest._core._docs import documented
from jumpest._core._typing import Values
from jumpest.estimation.checks import _returns as checks
from jumpest.estimation.search._mesh import MeshSearch, NestedModel
from jumpest.models.returns._independent import Kou, Merton
from jumpest.models.returns._mesh import LEAST_VARIATION, MeshModel
from jumpest.processes._heston import HestonProcess

_CHECKS = (
    checks.soundness("The variance", checks.variance_collapsed),
    checks.nested_models,
    checks.mesh,
)


@documented
class Heston(MeshModel):
    """Stochastic volatility with leverage, filtered from the returns alone.

    The parameters are `mu`, `kappa`, `theta`, `sigma_v` and `rho`.

    Parameters
    ----------
    {returns}
    {reading}

    {refuses_returns}

    Notes
    -----
    With time in years, the log price and its variance follow::

        d ln S = (mu - v/2) dt + √v dW
        dv     = kappa (theta - v) dt + sigma_v √v dB,   corr(W, B) = rho

    {mesh}

    References
    ----------
    {heston}

    Examples
    --------
    {sample}
    >>> print(f"{je.Heston(returns).fit().params['rho']:.2f}")
    -0.87
    """

    _family = HestonProcess(v0=1.0, kappa=1.0, theta=1.0, sigma_v=1.0, rho=0.0)
    # The model that has this one's jumps and a constant variance, if it has jumps.
    _constant: ClassVar[Any] = None

    @cached_property
    def _search(self) -> MeshSearch:  # type: ignore[override]
        if self._constant is None:
            return MeshSearch(checks=_CHECKS)
        none = self._jump_starts()[0] | {"jump_rate": 0.0}
        still = {"kappa": self._sample.variance_reading.reversion, "sigma_v": 0.0, "rho": 0.0}

        def steady(values: Values) -> Values:
            return values | still | {"theta": values["sigma"] ** 2}

        nested = (
            NestedModel(Heston(self._data), lambda values: values | none, tuple(none)),
            NestedModel(self._constant(self._data), steady, tuple(still)),
        )
        return MeshSearch(checks=_CHECKS, nested=nested)

    def _starts(self, given: Values) -> list[Values]:
        variation, kappa, rho = self._sample.variance_reading
        theta = self._sample.volatility**2
        # In the long run, the variance of v is theta sigma_v^2 / (2 kappa).
        sigma_v = math.sqrt(2 * kappa * theta * max(variation, LEAST_VARIATION))
        read = {"mu": self._sample.growth, "kappa": kappa, "theta": theta}
        read |= {"sigma_v": sigma_v, "rho": rho}
        if self._constant is None:
            return [read]
        fits = (fit.values for fit in self._search.nested_fits if type(fit.nested.model) is Heston)
        fitted = next(fits, read)
        rare, frequent = self._jump_starts()
        # With a jump or two, the variance that Heston's own fit needs may be far too wild.
        return [(read if fitted["kappa"] > 5 * kappa else fitted) | rare, fitted | frequent]

    def _jump_starts(self) -> list[Values]:
        """A few of the largest moves, and then small jumps in one period of five."""
        law: Any = self._family.jumps
        _, rate, size = self._sample.jump_readings()[0]
        sizes = (rate / 3, size), (self.periods_per_year / 5, 0.7 * self._sample.size)
        return [{"jump_rate": rate} | law._of_size(size)._values() for rate, size in sizes]


@documented
class Bates(Heston):
    """Heston's stochastic volatility, and normal jumps at a constant rate.

    The parameters are `mu`, `kappa`, `theta`, `sigma_v`, `rho`, `jump_rate`, and the `mean` and
    `std` of a jump.

    Parameters
    ----------
    {returns}
    {reading}

    {refuses_returns}

    Notes
    -----
    {price}
    Here λ is `jump_rate`, J is normal, and::

        dv = kappa (theta - v) dt + sigma_v √v dB,   corr(W, B) = rho

    {mesh}

    References
    ----------
    Bates, "Jumps and Stochastic Volatility: Exchange Rate Processes Implicit in Deutsche Mark
    Options".

    Examples
    --------
    {sample}
    >>> values = [0.05, 5.0, 0.04, 0.7, -0.75, 6.0, -0.025, 0.03]
    >>> print(f"{je.Bates(returns).loglike(values):.1f}")
    2975.7
    """

    _family = replace(Heston._family, jumps=Merton._family.jumps)
    _constant = Merton


@documented
class HKDE(Heston):
    """Heston's stochastic volatility, and double-exponential jumps at a constant rate.

    The parameters are `mu`, `kappa`, `theta`, `sigma_v`, `rho`, `jump_rate`, `p_up`, `rate_up` and
    `rate_down`.

    Parameters
    ----------
    {returns}
    {reading}

    {refuses_returns}

    Notes
    -----
    {price}
    Here λ is `jump_rate`. With the chance `p_up`, J is exponential at the rate `rate_up`, and
    otherwise -J is at `rate_down`. The variance follows::

        dv = kappa (theta - v) dt + sigma_v √v dB,   corr(W, B) = rho

    {mesh}

    References
    ----------
    {agazzotti}

    Examples
    --------
    {sample}
    >>> values = [0.05, 5.0, 0.04, 0.7, -0.75, 12.0, 0.35, 50.0, 35.0]
    >>> print(f"{je.HKDE(returns).loglike(values):.1f}")
    2973.8
    """

    _family = replace(Heston._family, jumps=Kou._family.jumps)
    _constant = Kou
