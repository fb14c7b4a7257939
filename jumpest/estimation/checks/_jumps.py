"""What can be doubtful about a fit of rare, large jumps, and what its penalty did."""

import numpy as np

from jumpest.data._series import place
from jumpest.estimation._findings import Code, Finding
from jumpest.estimation.checks._returns import is_sound, variance_collapsed
from jumpest.estimation.search._likelihood import Side
from jumpest.estimation.search._optimum import Optimum
from jumpest.estimation.search._strategy import Estimate

# The penalty decides a quantity if it gives more than this share of the estimate's precision.
_DECIDING = 0.5
# A right model has a residual beyond this once in a billion returns.
_FREAK_RESIDUAL = 6.1


def any_variance_collapsed(optimum: Optimum) -> bool:
    """Whether the floor, or a variance that has none, has sunk to the limit of the search."""
    met = optimum.limits_met
    floor = met.get("variance_floor") is Side.LOWER and optimum.problem.model._sample.is_stale
    return floor or variance_collapsed(optimum)


def freaks(optimum: Optimum, fit: Estimate) -> list[Finding]:
    """Is there a return that not even the jumps explain, and that has bent them toward it?"""
    return fit.findings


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
    decided = [f"{name} ({min(share, 1):.0%})" for name, share in zip(used.quantities, shares, strict=True) if share > _DECIDING]
    if decided and is_sound(fit):
        notes.append(
            f"The penalty, rather than the data, decides {', '.join(decided)}. Each figure is its "
            "share of the estimate's precision."
        )
    return fit.findings + [Finding(Code.PENALTY, note) for note in notes]
