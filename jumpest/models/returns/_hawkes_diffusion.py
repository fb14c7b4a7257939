"""A jump diffusion whose jumps raise their own intensity, which is filtered from the returns."""

import math
from functools import cached_property
from typing import Any

from jumpest._core._docs import documented
from jumpest._core._domains import as_choice
from jumpest._core._typing import Values
from jumpest.estimation._model import ModelInterface
from jumpest.estimation.checks import _returns as checks
from jumpest.estimation.search._mesh import MeshSearch, NestedModel, ridge_region
from jumpest.estimation.search._sample_statistics import JumpGuess
from jumpest.estimation.search._space import Region
from jumpest.filters.core._family import ProcessFamily
from jumpest.models._base import label_with_options
from jumpest.models.returns._base import search_of
from jumpest.models.returns._independent import (
    DOUBLE_EXPONENTIAL_JUMPS,
    NORMAL_JUMPS,
    Kou,
    Merton,
    as_constant_intensity,
)
from jumpest.models.returns._mesh import MIN_VARIATION, MeshModel
from jumpest.processes._hawkes import HawkesJumpProcess
from jumpest.processes._jumps import DoubleExponentialJumps, NormalJumps, law_of_size

# For each option `jumps`: the law, and the model that has it at a constant intensity.
_LAWS: dict[str, NormalJumps | DoubleExponentialJumps] = {
    "double_exponential": DOUBLE_EXPONENTIAL_JUMPS,
    "normal": NORMAL_JUMPS,
}
_CONSTANT_INTENSITY: dict[str, type[Kou | Merton]] = {"double_exponential": Kou, "normal": Merton}
# What the search moves in, in place of each of these parameters.
_SEARCHED = {"baseline": "jumps_per_year", "excitation": "branching_ratio", "decay": "reversion"}


@documented
class HawkesJumpDiffusion(MeshModel):
    """A constant volatility, and jumps whose latent intensity is a Hawkes process.

    The parameters are `mu`, `sigma`, `baseline`, `excitation` and `decay`, and then those of the
    jump law. A period may hold any number of jumps.

    Parameters
    ----------
    {returns}
    jumps : {"double_exponential", "normal"}
        The law of a jump, with `p_up`, `rate_up` and `rate_down`, or with `mean` and `std`.
    {reading}

    {refuses_returns}

    Notes
    -----
    {price}
    Here v is ``sigma²``, and::

        dλ = decay (baseline - λ) dt + excitation dN

    {mesh}
    On most assets it rises along a ridge toward many tiny jumps, which mimic stochastic
    volatility. The fit then warns.

    References
    ----------
    Aït-Sahalia, Cacho-Diaz and Laeven, "Modeling financial contagion using mutually exciting jump
    processes".

    Examples
    --------
    {sample}
    >>> result = je.HawkesJumpDiffusion(returns, "normal").fix([0.1, 0.11, 8, 22, 30, -0.01, 0.025])
    >>> print(result.smoothed["intensity"].idxmax().date())
    2008-10-28
    """

    def __init__(
        self,
        returns: Any,
        jumps: str = "double_exponential",
        *,
        periods_per_year: float | None = None,
        percent: bool | None = None,
        missing: str = "raise",
        scale: str = "fixed",
        implied: Any = None,
        events: Any = None,
        seasonality: Any = None,
        covariates: Any = None,
    ) -> None:
        super().__init__(
            returns,
            periods_per_year=periods_per_year,
            percent=percent,
            missing=missing,
            scale=scale,
            implied=implied,
            events=events,
            seasonality=seasonality,
            covariates=covariates,
        )
        self.jumps = as_choice("jumps", jumps, *_LAWS)

    def _options(self) -> dict[str, Any]:
        return {"jumps": self.jumps}

    def _label(self) -> str:
        options = ["jumps='normal'"] if self.jumps == "normal" else []
        return label_with_options("HawkesJumpDiffusion", options)

    @cached_property
    def _processes(self) -> ProcessFamily[HawkesJumpProcess]:
        law = _LAWS[self.jumps]
        return ProcessFamily(
            HawkesJumpProcess(sigma=1.0, baseline=1.0, excitation=0.0, decay=1.0, jumps=law)
        )

    def _without_clustering(self, fixed: Values) -> tuple[ModelInterface, Values]:
        simpler = _CONSTANT_INTENSITY[self.jumps](self._data)
        return simpler, as_constant_intensity(simpler, fixed)

    @cached_property
    def _search(self) -> MeshSearch:
        constant = {"excitation": 0.0, "decay": self._sample.variance_guess.reversion}
        nested = NestedModel(
            search=search_of(_CONSTANT_INTENSITY[self.jumps](self._data)),
            embed=lambda values: values | constant | {"baseline": values["jump_rate"]},
            unidentified=tuple(_SEARCHED),
        )
        return self._search_by(
            MeshSearch,
            checks=(
                checks.degeneracy_check(),
                checks.nested_models,
                checks.coarse_mesh,
                checks.ridge,
            ),
            nested=[nested],
        )

    @cached_property
    def _region(self) -> Region:
        region = ridge_region(self._sample, _SEARCHED, self._to_searched, _from_searched)
        rates = region.limits["jump_rate"][0], 2000 * self.periods_per_year
        limits = {"jumps_per_year": rates, "baseline": rates}
        return region.extended(limits=limits, scales={"mean": self._sample.typical_size / 2})

    def _to_searched(self, values: Values) -> Values:
        generator = self._filter.generator(values)
        return values | {
            "jumps_per_year": generator.scales.jump_rate,
            "branching_ratio": generator.process._rate_moments.branching_ratio,
            "reversion": generator.scales.reversion,
        }

    def _starts(self, given: Values) -> list[Values]:
        """Many small jumps that carry most of the variance, and a few large ones."""
        sample = self._sample
        # The diffusion has 16% of the variance, and each of six jumps in a period 14%.
        many_small = JumpGuess(
            sigma=sample.volatility * 0.4,
            rate=6 * sample.periods_per_year,
            size=sample.typical_size * math.sqrt(0.14),
        )
        return [
            self._start_from(many_small, sample.variance_guess.correlation),
            self._start_from(sample.jump_guesses()[1], 0.0),
        ]

    def _start_from(self, guess: JumpGuess, skew: float) -> Values:
        variation, reversion, _ = self._sample.variance_guess
        # The variance of the intensity is rate * excitation^2 / (2 * reversion).
        excitation = math.sqrt(2 * reversion * guess.rate * max(variation, MIN_VARIATION))
        decay = excitation + reversion
        return {
            "mu": self._sample.drift,
            "sigma": guess.sigma,
            "baseline": guess.rate * reversion / decay,
            "excitation": excitation,
            "decay": decay,
        } | law_of_size(_LAWS[self.jumps], guess.size, skew)._parameter_set.values()


def _from_searched(searched: Values) -> Values:
    """The inverse of `HawkesJumpDiffusion._to_searched`."""
    ratio = searched["branching_ratio"]
    decay = searched["reversion"] / (1 - ratio)
    baseline = searched["jumps_per_year"] * (1 - ratio)
    return searched | {"baseline": baseline, "excitation": ratio * decay, "decay": decay}
