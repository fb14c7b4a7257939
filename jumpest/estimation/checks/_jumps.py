"""What can be doubtful about a fit of rare, large jumps, and what its penalty did."""

import math

import numpy as np
from scipy import special

from jumpest.estimation._findings import Code, Finding
from jumpest.estimation.checks._returns import is_nondegenerate
from jumpest.estimation.search._moments import MomentSearch
from jumpest.estimation.search._optimum import Optimum
from jumpest.estimation.search._strategy import Estimate
from jumpest.filters.moments._latent import may_lie_beyond, residuals
from jumpest.filters.moments._moment_filter import MomentFilter

# The penalty decides a quantity if it gives more than this share of the estimate's precision.
_DOMINANT_PRECISION_SHARE = 0.5
# The family-wise level of the test for an outlier.
_OUTLIER_LEVEL = 1e-3


def abandoned_search(
    search: MomentSearch, optimum: Optimum[MomentFilter], fit: Estimate
) -> list[Finding]:
    """Did the search end on a spike of the density that the filter does not resolve?"""
    if optimum.gain < math.inf:
        return fit.findings
    zeros = search.sample.zero_count
    if zeros:
        message = (
            "The variance has collapsed onto returns that are zero or nearly so, where the "
            f"likelihood has no maximum. {zeros:,} of them are exactly zero. Do not use this "
            "fit. Remove the days without trades or under a peg, or use weekly returns."
        )
    else:
        message = (
            "The search ended where the density has a spike that the filter cannot resolve, as "
            "when the variance collapses onto returns that are nearly equal. Do not use this fit. "
            "Remove the days without trades or under a peg, or use weekly returns."
        )
    return [Finding(Code.UNBOUNDED, message, tuple(fit.values))]


def outliers(search: MomentSearch, optimum: Optimum[MomentFilter], fit: Estimate) -> list[Finding]:
    """Is there a return that not even the jumps explain, although it biases their estimates?"""
    if not is_nondegenerate(fit):
        return fit.findings
    run = search.space.likelihood.checked(fit.values).run
    # Bonferroni's bound on the chance of so large a residual among them all.
    tail = _OUTLIER_LEVEL / (2 * len(run.returns))
    rows = may_lie_beyond(run, tail)
    sizes = np.abs(residuals(run, rows))
    if not len(rows) or special.ndtr(-sizes.max()) > tail:
        return fit.findings
    worst = int(rows[sizes.argmax()])
    sample = search.sample
    message = (
        f"The return of {sample.returns[worst]:+.3g} at {sample.locate(worst)} is too large for "
        f"this model: its residual is {sizes.max():.1f} standard deviations. It may have bent "
        "the estimates toward it. Check it for a bad price. If it is real, as when a peg breaks, "
        "compare a fit to the returns before or after it."
    )
    return [Finding(Code.OUTLIER, message), *fit.findings]


def penalty(search: MomentSearch, optimum: Optimum[MomentFilter], fit: Estimate) -> list[Finding]:
    """Say that the fit is penalised, and where the penalty rather than the data decides."""
    if (used := optimum.problem.penalty) is None or not used.quantities:
        return fit.findings
    notes = [
        "The fit adds weak priors to the log-likelihood as a penalty: see model.priors. The "
        "log-likelihood shown is the plain one. fit(penalty=False) gives its own maximum."
    ]
    roots = used.at(fit.values).curvature_roots
    shares = np.einsum("ij,jk,ik->i", roots, optimum.inverse_information, roots)
    decided = [
        f"{name} ({min(share, 1):.0%})"
        for name, share in zip(used.quantities, shares, strict=True)
        if share > _DOMINANT_PRECISION_SHARE
    ]
    if decided and is_nondegenerate(fit):
        notes.append(
            f"The penalty, rather than the data, decides {', '.join(decided)}. Each figure is its "
            "share of the estimate's precision."
        )
    return fit.findings + [Finding(Code.REMARK, note) for note in notes]
