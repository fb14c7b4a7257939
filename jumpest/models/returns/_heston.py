"""Heston's model, and its versions with normal and with double-exponential jumps."""

import math
from functools import cached_property
from typing import ClassVar

from jumpest._core._docs import documented
from jumpest._core._typing import Values
from jumpest.estimation.checks import _returns as checks
from jumpest.estimation.search._mesh import MeshSearch, NestedModel
from jumpest.filters.core._family import ProcessFamily
from jumpest.models.returns._base import search_of
from jumpest.models.returns._independent import DOUBLE_EXPONENTIAL_JUMPS, NORMAL_JUMPS, Kou, Merton
from jumpest.models.returns._mesh import MIN_VARIATION, MeshModel
from jumpest.processes._heston import HestonProcess
from jumpest.processes._jumps import DoubleExponentialJumps, NormalJumps, law_of_size

_CHECKS = (
    checks.degeneracy_check("The variance", checks.variance_collapsed),
    checks.nested_models,
    checks.coarse_mesh,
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

    # The law of the jumps, if there are any, and the model that has them with a constant variance.
    _jump_law: ClassVar[NormalJumps | DoubleExponentialJumps | None] = None
    _with_constant_variance: ClassVar[type[Merton | Kou]]

    @cached_property
    def _processes(self) -> ProcessFamily[HestonProcess]:
        return ProcessFamily(
            HestonProcess(v0=1.0, kappa=1.0, theta=1.0, sigma_v=1.0, rho=0.0, jumps=self._jump_law)
        )

    @property
    def _has_stochastic_volatility(self) -> bool:
        return True

    @cached_property
    def _search(self) -> MeshSearch:
        if self._jump_law is None:
            return self._search_by(MeshSearch, checks=_CHECKS)
        rare, _ = self._jump_starts()
        no_jumps = rare | {"jump_rate": 0.0}
        constant = {"kappa": self._sample.variance_guess.reversion, "sigma_v": 0.0, "rho": 0.0}
        without_jumps = NestedModel(
            search=search_of(Heston(self._data)),
            embed=lambda values: values | no_jumps,
            unidentified=tuple(no_jumps),
        )
        with_constant_variance = NestedModel(
            search=search_of(self._with_constant_variance(self._data)),
            embed=lambda values: values | constant | {"theta": values["sigma"] ** 2},
            unidentified=tuple(constant),
        )
        nested = without_jumps, with_constant_variance
        return self._search_by(MeshSearch, checks=_CHECKS, nested=nested)

    def _starts(self, given: Values) -> list[Values]:
        variation, kappa, rho = self._sample.variance_guess
        theta = self._sample.volatility**2
        # In the long run, the variance of v is theta sigma_v^2 / (2 kappa).
        sigma_v = math.sqrt(2 * kappa * theta * max(variation, MIN_VARIATION))
        guess = {"mu": self._sample.drift, "kappa": kappa, "theta": theta}
        guess |= {"sigma_v": sigma_v, "rho": rho}
        if self._jump_law is None:
            return [guess]
        without_jumps = self._search.nested[0]
        fits = (fit.values for fit in self._search.nested_fits if fit.nested is without_jumps)
        fitted = next(fits, guess)
        rare, frequent = self._jump_starts()
        # To explain a jump or two, Heston's own fit may need a variance that moves far too fast.
        with_rare_jumps = guess if fitted["kappa"] > 5 * kappa else fitted
        return [with_rare_jumps | rare, fitted | frequent]

    def _jump_starts(self) -> tuple[Values, Values]:
        """A few of the largest moves, and small jumps in one period of five."""
        law = self._jump_law
        assert law is not None
        largest = self._sample.jump_guesses()[0]
        rare = law_of_size(law, largest.size)._parameter_set.values()
        frequent = law_of_size(law, 0.7 * self._sample.typical_size)._parameter_set.values()
        return (
            {"jump_rate": largest.rate / 3} | rare,
            {"jump_rate": self.periods_per_year / 5} | frequent,
        )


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

    _jump_law = NORMAL_JUMPS
    _with_constant_variance = Merton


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

    _jump_law = DOUBLE_EXPONENTIAL_JUMPS
    _with_constant_variance = Kou
