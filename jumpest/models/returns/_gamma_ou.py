"""A variance that rises by self-exciting jumps."""

import math
from functools import cached_property

from jumpest._core._docs import documented
from jumpest._core._typing import Values
from jumpest.estimation.checks import _returns as checks
from jumpest.estimation.search._mesh import MeshSearch, ridge_region
from jumpest.estimation.search._sample_statistics import MIN_SIGMA
from jumpest.estimation.search._space import Region
from jumpest.filters.core._family import ProcessFamily
from jumpest.models.returns._mesh import MIN_VARIATION, MeshModel
from jumpest.processes._gamma_ou import GammaOUHawkesProcess

# What the search moves in, in place of each of these parameters.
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

    @cached_property
    def _processes(self) -> ProcessFamily[GammaOUHawkesProcess]:
        return ProcessFamily(
            GammaOUHawkesProcess(
                v0=0.0, baseline=1.0, excitation=0.0, decay=1.0, size_rate=1.0, leverage=0.0
            )
        )

    @cached_property
    def _search(self) -> MeshSearch:
        degeneracy_check = checks.degeneracy_check("variance_floor", checks.floor_collapsed)
        # With no floor at all, the likelihood of exact zeros has no maximum.
        zeros = ["excitation"] if self._sample.is_stale else ["variance_floor", "excitation"]
        return self._search_by(
            MeshSearch, checks=(degeneracy_check, checks.coarse_mesh, checks.ridge), zeros=zeros
        )

    @cached_property
    def _region(self) -> Region:
        variance = self._sample.volatility**2
        reversion = self._sample.variance_guess.reversion
        # A search that closes in on exact zeros would need ever finer meshes.
        floor = MIN_SIGMA**2 if self._sample.is_stale else 1e-5
        limits = {
            # The number of jumps grows as 1 / (1 - ratio)^2, and simulation must draw each.
            "branching_ratio": (1e-6, 0.998),
            "excitation": (1e-6 * reversion / variance, math.inf),
            "variance_floor": (floor * variance, math.inf),
            "mean_variance": (1e-5 * variance, 100 * variance),
            "variance_of_variance": (1e-10 * variance**2, 1e4 * variance**2),
        }
        region = ridge_region(self._sample, _SEARCHED, self._to_searched, _from_searched)
        return region.extended(
            limits=limits, scales={"leverage": 1 / math.sqrt(variance * reversion)}
        )

    def _to_searched(self, values: Values) -> Values:
        generator = self._filter.generator(values)
        return values | {
            "mean_variance": generator.scales.mean,
            "branching_ratio": generator.process._rate_moments.branching_ratio,
            "reversion": generator.scales.reversion,
            "variance_of_variance": generator.scales.variance,
        }

    def _starts(self, given: Values) -> list[Values]:
        """The floor has a tenth of the variance, and the price's jumps the correlation's share."""
        variation, reversion, correlation = self._sample.variance_guess
        variance = self._sample.volatility**2
        mean_variance = (0.9 - correlation**2) * variance
        variance_of_variance = max(variation, MIN_VARIATION) * mean_variance**2
        searched = {
            "mu": self._sample.drift,
            "mean_variance": mean_variance,
            "branching_ratio": 0.0 if given.get("excitation") == 0 else 0.9,
            "reversion": reversion,
            "variance_of_variance": variance_of_variance,
            "leverage": -correlation * math.sqrt(variance / (2 * reversion * variance_of_variance)),
            "variance_floor": 0.1 * variance,
        }
        values = _from_searched(searched)
        return [{name: values[name] for name in self._filter_names}]


def _from_searched(searched: Values) -> Values:
    """The inverse of `GammaOUHawkes._to_searched`."""
    mean = searched["mean_variance"]
    ratio = searched["branching_ratio"]
    reversion = searched["reversion"]
    decay = reversion / (1 - ratio)
    size_rate = mean / ((1 - ratio) * searched["variance_of_variance"])
    return searched | {
        "baseline": mean * size_rate * reversion,
        "excitation": ratio * size_rate * decay,
        "decay": decay,
        "size_rate": size_rate,
    }
