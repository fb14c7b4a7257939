"""What can be doubtful about a fit of rare, large jumps, and what its penalty did."""

import math

import numpy as np
from scipy import special

from jumpest.data._series import place
from jumpest.estimation._findings import Code, Finding
from jumpest.estimation.checks._returns import is_sound, variance_collapsed
from jumpest.estimation.search._likelihood import Side
from jumpest.estimation.search._optimum import Optimum
from jumpest.estimation.search._strategy import Estimate
from jumpest.filters.moments._latent import residuals

# The penalty decides a quantity if it gives more than this share of the estimate's precision.
_DECIDING = 0.5
# A right model is wrongly said to miss a return in this share of samples.
_FREAK_LEVEL = 1e-3


def any_variance_collapsed(optimum: Optimum) -> bool:
    """Whether the floor, or a variance that has none, has sunk to the limit of the search."""
    met = optimum.limits_met
    floor = met.get("variance_floor") is Side.LOWER and optimum.problem.model._sample.is_stale
    return floor or variance_collapsed(optimum)


def unresolved(optimum: Optimum, fit: Estimate) -> list[Finding]:
    """Did the search end on a spike of the density that the filter does not resolve?"""
    if optimum.gain < math.inf:
        return fit.findings
    message = (
        "The variance has collapsed onto returns that are zero or nearly so, where the likelihood "
        f"has no maximum. {fit.model._sample.zeros:,} of them are exactly zero. Do not use this "
        "fit. Remove the days without trades or under a peg, or use weekly returns."
    )
    return [Finding(Code.UNBOUNDED, message, tuple(fit.values))]


def freaks(optimum: Optimum, fit: Estimate) -> list[Finding]:
    """Is there a return that not even the jumps explain, though it has bent them toward it?"""
    if not is_sound(fit):
        return fit.findings
    returns = fit.model.returns
    sizes = np.abs(residuals(fit.model._checked(fit.values).run))
    at = int(sizes.argmax())
    if 2 * special.ndtr(-sizes[at]) * len(sizes) > _FREAK_LEVEL:
        return fit.findings
    message = (
        f"The return of {returns.iloc[at]:+.3g} at {place(returns.index[at])} is too large for "
        f"this model: its residual is {sizes[at]:.1f} standard deviations. It may have bent "
        "the estimates toward it. Check it for a bad price. If it is real, as when a peg breaks, "
        "compare a fit to the returns before or after it."
    )
    return [Finding(Code.FREAK, message), *fit.findings]


def penalty(optimum: Optimum, fit: Estimate) -> list[Finding]:
    """Say that the fit is penalised, and where the penalty rather than the data decides."""
    if (used := optimum.problem.penalty) is None or not used.quantities:
        return fit.findings
    notes = [
        "The fit adds weak priors to the log-likelihood as a penalty: see model.priors. The "
        "log-likelihood shown is the plain one. fit(penalty=False) gives its own maximum."
    ]
    rows = used.at(fit.values).rows
    shares = np.einsum("ij,jk,ik->i", rows, optimum.posterior, rows)
    decided = [
        f"{name} ({min(share, 1):.0%})"
        for name, share in zip(used.quantities, shares, strict=True)
        if share > _DECIDING
    ]
    if decided and is_sound(fit):
        notes.append(
            f"The penalty, rather than the data, decides {', '.join(decided)}. Each figure is its "
            "share of the estimate's precision."
        )
    return fit.findings + [Finding(Code.PENALTY, note) for note in notes]
