"""The parts of the peaks-over-threshold method that have closed forms."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from jumpest._errors import DataError, IdentificationWarning
from jumpest.estimation._inference import Finding
from jumpest.estimation._likelihood import Estimate
from jumpest.filters._flags import probability
from jumpest.filters._outputs import Latent, normal_scores
from jumpest.models._shared import exponential_law

if TYPE_CHECKING:
    from jumpest.models._pot import POTHawkes

STAGES = "mu", "sigma", "p_up", "rate_up", "rate_down"
_FEW = 5


def estimate_stages(model: "POTHawkes", fixed: dict[str, float]) -> Estimate:
    """The diffusion and the jump law.

    Each estimate's error is, to first order, a sum of one term for each return. The
    covariance is that of those sums, so it does not assume that the sizes are exponential.
    """
    returns, flags, periods = model._array, model._flags, model.periods_per_year
    upper, lower = model.thresholds
    if not lower < 0 < upper:
        raise DataError(
            f"The thresholds {lower:.3g} and {upper:.3g} lie on one side of zero, so a jump's sign "
            "is not its side. Pass higher levels."
        )
    calm, up, findings = np.where(flags, 0.0, returns - returns[~flags].mean()), returns > upper, []
    variance, share = float((calm**2).sum() / (~flags).sum()), float(up.sum() / flags.sum())
    values = {"sigma": math.sqrt(variance * periods), "p_up": share}
    terms = {
        "sigma": (calm**2 / variance - 1) * ~flags / (~flags).sum() * values["sigma"] / 2,
        "p_up": (up - share) * flags / flags.sum(),
    }
    for name, side, edge in ("rate_up", up, upper), ("rate_down", flags & ~up, lower):
        count = int(side.sum())
        values[name] = rate = 1 / abs(float(returns[side].mean()) if count else edge)
        terms[name] = rate * (1 - rate * np.abs(returns)) * side / max(count, 1)
        if count < _FEW and name not in fixed:
            basis = (
                "is one over the threshold, for want of any"
                if count == 0
                else f"rests on only {count}"
            )
            message = f"{name} {basis} jumps on that side, and has no standard error."
            findings.append(Finding(message, IdentificationWarning, (name,)))
    values |= {name: value for name, value in fixed.items() if name in STAGES}
    if values["rate_up"] <= 1:
        raise DataError(
            f"The upward jumps average {1 / values['rate_up']:.3g}, so an exponential law gives "
            "the price no mean. Check the data for a split, or hold rate_up with fixed=."
        )
    law = exponential_law(values)
    convexity = law._compensator - law._mean
    growth = (returns + convexity * flags) * periods
    values.setdefault("mu", float(growth.mean()) + values["sigma"] ** 2 / 2)
    terms["mu"] = (growth - growth.mean()) / len(returns)
    stacked = np.array([terms[name] * (name not in fixed) for name in STAGES])
    return Estimate(model, values, stacked @ stacked.T, findings)


def latent(model: "POTHawkes", values: dict[str, float]) -> Latent:
    """The scaled states, and residuals under the method's own law of a return.

    That law is one jump with the flag's chance, and otherwise a normal move.
    """
    run, law, period = model._run(values), exponential_law(values), 1 / model.periods_per_year
    chance, returns = probability(run.hazard, model.scheme == "paper"), model._array
    drift = (values["mu"] - values["sigma"] ** 2 / 2) * period - law._compensator * chance
    scores = (returns - drift) / (values["sigma"] * math.sqrt(period))
    with np.errstate(divide="ignore"):
        beyond = np.where(
            returns > 0,
            np.log(law.p_up) - law.rate_up * returns,
            np.log1p(-law.p_up) + law.rate_down * returns,
        )
        within = np.log(-np.expm1(beyond))
        tails = [
            np.logaddexp(
                np.log1p(-chance) + special.log_ndtr(side * scores),
                np.log(chance) + np.where((returns > 0) == (side < 0), beyond, within),
            )
            for side in (1, -1)
        ]
    seen = model._flags.astype(float)
    return Latent(
        (run.expected, run.states, run.states), (chance, seen, seen), normal_scores(*tails)
    )
