"""A jump diffusion whose jumps raise their own intensity, which is filtered from the returns."""

import math
from functools import cached_property
from typing import Any

from jumpest._core._docs import documented
from jumpest._core._domains import as_choice
from jumpest._core._typing import Values
from jumpest.estimation.checks import _returns as checks
from jumpest.estimation.search._likelihood import Region
from jumpest.estimation.search._mesh import MeshSearch, NestedModel, along_the_ridge
from jumpest.models.returns._independent import Kou, Merton
from jumpest.models.returns._mesh import LEAST_VARIATION, MeshModel
from jumpest.processes._hawkes import HawkesJumpProcess

_CONSTANT: dict[str, Any] = {"double_exponential": Kou, "normal": Merton}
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
    ) -> None:
        super().__init__(
            returns, periods_per_year=periods_per_year, percent=percent, missing=missing
        )
        self.jumps = as_choice("jumps", jumps, *_CONSTANT)

    def _options(self) -> dict[str, Any]:
        return {"jumps": self.jumps}

    def _label(self) -> str:
        return "HawkesJumpDiffusion" + "(jumps='normal')" * (self.jumps == "normal")

    @cached_property
    def _family(self) -> HawkesJumpProcess:  # type: ignore[override]
        law = _CONSTANT[self.jumps]._family.jumps
        return HawkesJumpProcess(sigma=1.0, baseline=1.0, excitation=0.0, decay=1.0, jumps=law)

    def _unclustered(self, held: Values) -> tuple[Any, Values]:
        return _CONSTANT[self.jumps](self._data)._as_special_case(held)

    @cached_property
    def _search(self) -> MeshSearch:  # type: ignore[override]
        still = {"excitation": 0.0, "decay": self._sample.variance_reading.reversion}

        def embed(values: Values) -> Values:
            return values | still | {"baseline": values["jump_rate"]}

        return MeshSearch(
            checks=(checks.soundness(), checks.nested_models, checks.mesh, checks.ridge),
            nested=[NestedModel(self._unclustered({})[0], embed, tuple(_SEARCHED))],
        )

    @cached_property
    def _region(self) -> Region:
        region = along_the_ridge(self._sample, _SEARCHED, self._steady, _parameters)
        rates = region.limits["jump_rate"][0], 2000 * self.periods_per_year
        limits = {"jumps_per_year": rates, "baseline": rates}
        return region.extended(limits=limits, scales={"mean": self._sample.size / 2})

    def _steady(self, values: Values) -> Values:
        generator = self._generator(values)
        found = (
            generator.scales.jump_rate,
            generator.process._branching_ratio,
            generator.scales.reversion,
        )
        return values | dict(zip(_SEARCHED.values(), found, strict=True))

    def _starts(self, given: Values) -> list[Values]:
        """A stream of small jumps that carries most of the variance, and a few large ones."""
        sample = self._sample
        law = self._family.jumps
        starts = []
        variation, reversion, correlation = sample.variance_reading
        # The diffusion has 16% of the variance, and each of six jumps in a period 14%.
        stream = sample.volatility * 0.4, 6 * sample.periods, sample.size * math.sqrt(0.14)
        for (sigma, rate, size), lean in (stream, correlation), (sample.jump_readings()[1], 0.0):
            # The variance of the intensity is rate * excitation^2 / (2 * reversion).
            excitation = math.sqrt(2 * reversion * rate * max(variation, LEAST_VARIATION))
            decay = excitation + reversion
            rates = {"baseline": rate * reversion / decay, "excitation": excitation, "decay": decay}
            sizes = law._of_size(size, lean)._values()  # type: ignore[attr-defined]
            starts.append({"mu": sample.growth, "sigma": sigma} | rates | sizes)
        return starts


def _parameters(steady: Values) -> Values:
    """The inverse of `HawkesJumpDiffusion._steady`."""
    ratio = steady["branching_ratio"]
    decay = steady["reversion"] / (1 - ratio)
    baseline = steady["jumps_per_year"] * (1 - ratio)
    return steady | {"baseline": baseline, "excitation": ratio * decay, "decay": decay}
