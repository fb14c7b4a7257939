"""A variance that rises by self-exciting jumps."""

import math
from functools import cached_property

from jumpest._core._docs import documented
from jumpest._core._typing import Values
from jumpest.estimation.checks import _returns as checks
from jumpest.estimation.search._likelihood import Region
from jumpest.estimation.search._mesh import MeshSearch, along_the_ridge
from jumpest.estimation.search._sample import LEAST_SIGMA
from jumpest.models.returns._mesh import LEAST_VARIATION, MeshModel
from jumpest.processes._gamma_ou import GammaOUHawkesProcess

_SEARCHED = {"baseline": "mean_variance", "excitation": "branching_ratio", "decay": "reversion"}
_SEARCHED |= {"size_rate": "variance_of_variance"}


@documented
class GammaOUHawkes(MeshModel):
    """A variance that rises by self-exciting jumps, each of which also moves the price.

    The parameters are `mu`, `baseline`, `excitation`, `decay`, `size_rate`, `leverage` and
    `variance_floor`. ``fit(fixed={"variance_floor": 0})`` gives the model of Bernis, Scotti and
    Sgarra. Fixing `excitation` at 0 too gives that of Barndorff-Nielsen and Shephard.

    Parameters
    ----------
    {returns}
    {reading}

    {refuses_returns}

    Notes
    -----
    {price}
    With Z exponential at the rate `size_rate`::

        v = variance_floor + y,   λ = baseline + excitation y
        dy = -decay y dt + Z dN,   J = -leverage Z

    {mesh}

    References
    ----------
    {bernis}

    Examples
    --------
    {sample}
    >>> result = je.GammaOUHawkes(returns).fix([0.07, 20, 3000, 20, 200, 1.2, 0.006])
    >>> print(f"{result.derived()['value']['branching_ratio']:.2f}")
    0.75
    """

    _family = GammaOUHawkesProcess(
        v0=0.0, baseline=1.0, excitation=0.0, decay=1.0, size_rate=1.0, leverage=0.0
    )

    @cached_property
    def _search(self) -> MeshSearch:  # type: ignore[override]
        soundness = checks.soundness("variance_floor", checks.floor_collapsed)
        # With no floor at all, the likelihood of exact zeros has no maximum.
        zeros = ["excitation"] if self._sample.is_stale else ["variance_floor", "excitation"]
        return MeshSearch(checks=(soundness, checks.mesh, checks.ridge), zeros=zeros)

    @cached_property
    def _region(self) -> Region:
        variance = self._sample.volatility**2
        reversion = self._sample.variance_reading.reversion
        # A search that closes in on exact zeros would need ever finer meshes.
        floor = LEAST_SIGMA**2 if self._sample.is_stale else 1e-5
        limits = {
            # The number of jumps grows as 1 / (1 - ratio)^2, and simulation must draw each.
            "branching_ratio": (1e-6, 0.998),
            "excitation": (1e-6 * reversion / variance, math.inf),
            "variance_floor": (floor * variance, math.inf),
            "mean_variance": (1e-5 * variance, 100 * variance),
            "variance_of_variance": (1e-10 * variance**2, 1e4 * variance**2),
        }
        region = along_the_ridge(self._sample, _SEARCHED, self._steady, _parameters)
        return region.extended(
            limits=limits, scales={"leverage": 1 / math.sqrt(variance * reversion)}
        )

    def _steady(self, values: Values) -> Values:
        generator = self._generator(values)
        mean, variance, reversion = generator.scales[:3]
        found = mean, generator.process._branching_ratio, reversion, variance
        return values | dict(zip(_SEARCHED.values(), found, strict=True))

    def _starts(self, given: Values) -> list[Values]:
        """The floor has a tenth of the variance, and the price's jumps the correlation's share."""
        variation, reversion, correlation = self._sample.variance_reading
        variance = self._sample.volatility**2
        mean = (0.9 - correlation**2) * variance
        ratio = 0.0 if given.get("excitation") == 0 else 0.9
        spread = max(variation, LEAST_VARIATION) * mean**2
        steady = dict(zip(_SEARCHED.values(), (mean, ratio, reversion, spread), strict=True))
        leverage = -correlation * math.sqrt(variance / (2 * reversion * spread))
        rest = {"mu": self._sample.growth, "leverage": leverage, "variance_floor": 0.1 * variance}
        values = _parameters(steady | rest)
        return [{name: values[name] for name in self.param_names}]


def _parameters(steady: Values) -> Values:
    """The inverse of `GammaOUHawkes._steady`."""
    mean, ratio, reversion, variance = (steady[name] for name in _SEARCHED.values())
    decay = reversion / (1 - ratio)
    size_rate = mean / ((1 - ratio) * variance)
    rates = {"baseline": mean * size_rate * reversion, "excitation": ratio * size_rate * decay}
    return steady | rates | {"decay": decay, "size_rate": size_rate}
