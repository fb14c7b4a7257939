"""Baselines whose returns are independent: no jumps, normal jumps, exponential jumps."""

import math
from typing import Any

import numpy as np

from jumpest._core._docs import documented
from jumpest._core._typing import Floats, Values
from jumpest.estimation.checks._returns import soundness
from jumpest.estimation.search._strategy import MultiStart
from jumpest.filters.core._outputs import Evaluation, Latent
from jumpest.filters.switching import _normal_jumps, _switching
from jumpest.filters.switching._inputs import GRADIENT_ORDER, Switching
from jumpest.models.returns._base import ReturnsModel
from jumpest.processes._jumps import DoubleExponentialJumps, NormalJumps
from jumpest.processes._levy import JumpDiffusionProcess
from jumpest.processes.chains._chain import Chain
from jumpest.results.returns._results import ReturnsResults


class _ConstantRate(ReturnsModel[ReturnsResults]):
    """Jumps at a constant rate. The likelihood here is that of normal ones, or of none."""

    _search = MultiStart(checks=[soundness()])

    def _starts(self, given: Values) -> list[Values]:
        law = self._family.jumps
        growth = self._sample.growth
        return [
            {"mu": growth, "sigma": sigma, "jump_rate": rate} | law._of_size(size)._values()
            for sigma, rate, size in self._sample.jump_readings()
        ]

    def _inputs(self, values: Values) -> tuple[Floats, float, Floats]:
        vector = np.array([values.get(name, 0.0) for name in _normal_jumps.GRADIENT_ORDER])
        return vector, 1 / self.periods_per_year, self._sample.returns

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        return _normal_jumps.evaluate(*self._inputs(values), gradient).select(range(len(values)))

    def _latent(self, values: Values) -> Latent:
        return _normal_jumps.latent(*self._inputs(values))

    def _as_special_case(self, held: Values) -> tuple["_ConstantRate", Values]:
        """This model inside a self-exciting one, with those of the `held` values that it has."""
        named = {name.replace("baseline", "jump_rate"): value for name, value in held.items()}
        return self, {name: value for name, value in named.items() if name in self.param_names}


@documented
class Gaussian(_ConstantRate):
    """Geometric Brownian motion, with the parameters `mu` and `sigma`.

    Parameters
    ----------
    {returns}
    {reading}

    {refuses_returns}

    Notes
    -----
    With time in years, the log price follows::

        d ln S = (mu - sigma² / 2) dt + sigma dW

    References
    ----------
    Black and Scholes, "The Pricing of Options and Corporate Liabilities".

    Examples
    --------
    {sample}
    >>> print(f"{je.Gaussian(returns).fit().params['sigma']:.3f}")
    0.275
    """

    _family = JumpDiffusionProcess(sigma=1.0)

    def _starts(self, given: Values) -> list[Values]:
        returns = self._sample.returns
        periods = self.periods_per_year
        mean = float(returns.mean()) * periods
        variance = float(returns.var()) * periods
        return [{"mu": mean + variance / 2, "sigma": math.sqrt(variance)}]


@documented
class Merton(_ConstantRate):
    """A diffusion with normal jumps at a constant rate, any number in a period.

    The parameters are `mu`, `sigma`, `jump_rate`, and the `mean` and `std` of a jump.

    Parameters
    ----------
    {returns}
    {reading}

    {refuses_returns}

    Notes
    -----
    {price}
    Here v is ``sigma²``, λ is `jump_rate`, and J is normal. The density of a return is a Poisson
    mixture of normal ones.

    References
    ----------
    {merton}

    Examples
    --------
    {sample}
    >>> print(f"{je.Merton(returns).fit().params['jump_rate']:.0f} jumps a year")
    207 jumps a year
    """

    _family = JumpDiffusionProcess(sigma=1.0, jumps=NormalJumps._of_size(1.0))


@documented
class Kou(_ConstantRate):
    """A diffusion with double-exponential jumps at a constant rate, any number in a period.

    The parameters are `mu`, `sigma`, `jump_rate`, `p_up`, `rate_up` and `rate_down`.

    Parameters
    ----------
    {returns}
    {reading}

    {refuses_returns}

    Notes
    -----
    {price}
    Here v is ``sigma²`` and λ is `jump_rate`. With the chance `p_up`, J is exponential at the rate
    `rate_up`, and otherwise -J is at `rate_down`.

    References
    ----------
    {kou}

    Examples
    --------
    {sample}
    >>> print(f"{je.Kou(returns).fit().llf:.1f}")
    2833.3
    """

    _family: Any = JumpDiffusionProcess(sigma=1.0, jumps=DoubleExponentialJumps._of_size(1.0))
    _search = MultiStart(checks=[soundness()], rough_grid=_switching.Grid(cutoff=1e-12))

    def _switching(self, values: Values) -> Switching:
        """This is a switching model with one state."""
        chain = Chain(values["jump_rate"], 0.0, 1.0, m=1, n=0)
        law = self._family.jumps._with(values)
        return Switching(values["mu"], values["sigma"], 0.0, chain, law, 1 / self.periods_per_year)

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        found = _switching.evaluate(self._switching(values), self._sample.returns, gradient, grid)
        names = (name.replace("jump_rate", "baseline") for name in self.param_names)
        return found.select([GRADIENT_ORDER.index(name) for name in names])

    def _latent(self, values: Values) -> Latent:
        return _switching.latent(self._switching(values), self._sample.returns)
