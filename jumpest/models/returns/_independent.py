"""Baselines whose returns are independent: no jumps, normal jumps, exponential jumps."""

import math
from functools import cached_property
from typing import ClassVar

from jumpest._core._docs import documented
from jumpest._core._typing import Values
from jumpest.estimation._model import ModelInterface
from jumpest.estimation.checks._returns import degeneracy_check
from jumpest.estimation.search._returns import AnyReturnsSearch, ReturnsSearch
from jumpest.filters._independent import IndependentFilter
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import AnyFilter
from jumpest.filters.switching._filter import SwitchingFilter
from jumpest.filters.switching._inputs import SwitchingParameters
from jumpest.filters.switching._switching import Grid
from jumpest.models.returns._base import ReturnsModel
from jumpest.processes._jumps import DoubleExponentialJumps, NormalJumps, law_of_size
from jumpest.processes._levy import JumpDiffusionProcess
from jumpest.processes.chains._chain import Chain
from jumpest.results.returns._results import ReturnsResults

# Any member of each family of jump laws, to build a prototype with.
NORMAL_JUMPS = law_of_size(NormalJumps, 1.0)
DOUBLE_EXPONENTIAL_JUMPS = law_of_size(DoubleExponentialJumps, 1.0)


class _ConstantRate(ReturnsModel[ReturnsResults]):
    """Jumps at a constant rate. The likelihood here is that of normal ones, or of none."""

    _jump_law: ClassVar[NormalJumps | DoubleExponentialJumps | None]

    @cached_property
    def _processes(self) -> ProcessFamily[JumpDiffusionProcess]:
        return ProcessFamily(JumpDiffusionProcess(sigma=1.0, jumps=self._jump_law))

    @cached_property
    def _filter(self) -> AnyFilter:
        return IndependentFilter(self._filter_data)

    def _starts(self, given: Values) -> list[Values]:
        assert self._jump_law is not None
        return [
            {"mu": self._sample.drift, "sigma": guess.sigma, "jump_rate": guess.rate}
            | law_of_size(self._jump_law, guess.size)._parameter_set.values()
            for guess in self._sample.jump_guesses()
        ]


def as_constant_intensity(simpler: ModelInterface, fixed: Values) -> Values:
    """Those of a self-exciting model's `fixed` values that a `simpler` model has, by its names."""
    renamed = {name.replace("baseline", "jump_rate"): value for name, value in fixed.items()}
    return {name: value for name, value in renamed.items() if name in simpler.param_names}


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

    _jump_law = None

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

    _jump_law = NORMAL_JUMPS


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

    _jump_law = DOUBLE_EXPONENTIAL_JUMPS

    @cached_property
    def _filter(self) -> SwitchingFilter:
        """This is a switching model with one state, whose intensity is the baseline."""
        names = [name.replace("jump_rate", "baseline") for name in self._filter_names]
        return SwitchingFilter(self._filter_data, 0, self._filter_inputs, names)

    def _filter_inputs(self, values: Values) -> SwitchingParameters:
        return SwitchingParameters(
            mu=values["mu"],
            sigma=values["sigma"],
            variance_jump=0.0,
            chain=Chain(values["jump_rate"], 0.0, 1.0, m=1, n=0),
            jumps=DOUBLE_EXPONENTIAL_JUMPS._parameter_set.replace(values),
            period=self._filter_data.period,
        )

    @cached_property
    def _search(self) -> AnyReturnsSearch:
        rough = Grid(cutoff=1e-12)
        return self._search_by(ReturnsSearch, checks=[degeneracy_check()], rough_accuracy=rough)
