"""What can be doubtful about any fit of returns, and about an affine one."""

import math
from collections.abc import Callable

import numpy as np

from jumpest.estimation._findings import FOR_RARE_JUMPS, Code, Finding, having
from jumpest.estimation._nested import NestedTest
from jumpest.estimation.search._likelihood import Side
from jumpest.estimation.search._mesh import MOVED, mesh_shift
from jumpest.estimation.search._optimum import Optimum
from jumpest.estimation.search._sample import against_normal
from jumpest.estimation.search._strategy import Check, Estimate

# With a smaller share of returns that are exactly zero, a collapse has another cause.
_MANY_ZEROS = 0.01
# The ridge shows as many jumps a period that mostly trigger one another, and large relative errors.
_MANY_JUMPS = 10
_HIGH_RATIO = 0.8
_LOOSE = 0.3


def sigma_collapsed(optimum: Optimum) -> bool:
    """Whether only a limit of the search kept the density at zero from growing for ever."""
    return optimum.limits_met.get("sigma") is Side.LOWER


def variance_collapsed(optimum: Optimum) -> bool:
    """The same for Heston's. A wild one is mostly near zero, but outliers call for it too."""
    met = optimum.limits_met
    stale = optimum.problem.model._sample.is_stale
    return met.get("theta") is Side.LOWER or (stale and met.get("sigma_v") is Side.UPPER)


def floor_collapsed(optimum: Optimum) -> bool:
    """A floor may just be needless. Each zero in its spike adds -1/2 to its logarithm's slope."""
    if optimum.limits_met.get("variance_floor") is not Side.LOWER:
        return False
    problem = optimum.problem
    slopes = problem.evaluate(optimum.position.point, optimum.grid)[1]
    return bool(slopes[problem.names.index("variance_floor")] < -problem.model._sample.zeros / 10)


def any_collapsed(optimum: Optimum) -> bool:
    """For a model whose noise may be any of those."""
    return sigma_collapsed(optimum) or variance_collapsed(optimum) or floor_collapsed(optimum)


def soundness(
    noise: str = "sigma", collapsed: Callable[[Optimum], bool] = sigma_collapsed
) -> Check:
    """The check that a fit beats a normal law, and that its `noise` has not `collapsed`."""

    def check(optimum: Optimum, fit: Estimate) -> list[Finding]:
        names = tuple(fit.values)
        sample = fit.model._sample
        if not against_normal(optimum.problem, optimum.position).is_clear:
            message = (
                "The fit is no better than a normal law's, so every parameter but mu is "
                "unidentified, and has no standard error. Use Gaussian."
            )
            voids = tuple(name for name in names if name != "mu")
            return [Finding(Code.NO_JUMPS, message, voids), *having(fit.findings, Code.UNFINISHED)]
        if sample.zeros > _MANY_ZEROS * len(sample.returns) and collapsed(optimum):
            message = (
                f"{noise} has collapsed onto the {sample.zeros:,} returns that are exactly "
                "zero, where the likelihood has no maximum. Do not use this fit. Remove the days "
                "without trades, or use weekly returns."
            )
            return [Finding(Code.UNBOUNDED, message, names), *fit.findings]
        return fit.findings

    return check


def is_sound(fit: Estimate) -> bool:
    """Whether `soundness` found nothing. Otherwise no finer check is worth making."""
    return not having(fit.findings, Code.NO_JUMPS, Code.UNBOUNDED)


def nested_models(optimum: Optimum, fit: Estimate) -> list[Finding]:
    """Does an affine fit beat each model that it contains?"""
    findings = list(fit.findings)
    if optimum.problem.fixed or not is_sound(fit):
        return findings
    search = fit.model._search
    compared = []
    for (model, _, spared), values, llf, finished in search.nested_fits:
        name = type(model).__name__
        listed = ", ".join(spared)
        test = NestedTest(optimum.position.llf - llf, len(fit.values) - len(values))
        # A search that was cut short might have risen further, so a win over it proves nothing.
        if finished or not test.is_clear:
            compared.append(model)
        findings += test.findings(
            f"The fit is no better than {name}'s, so {listed} are unidentified and have no "
            f"standard errors. Use {name}.",
            f"The fit is only a little better than {name}'s (p is about {{p:.2f}}), so the "
            f"standard errors of {listed} are rough.",
            spared,
        )
    for model, _, spared in search.nested:
        if model not in compared:
            findings.append(_not_compared(type(model).__name__, spared))
    return findings


def _not_compared(name: str, spared: tuple[str, ...]) -> Finding:
    message = (
        f"The fit was not compared with {name}'s, since the search for that model's maximum did "
        f"not finish. So the data may not identify {', '.join(spared)}, whatever their standard "
        f"errors say. To see, fit {name} itself, and pass both results to compare()."
    )
    return Finding(Code.NOT_COMPARED, message)


def mesh(optimum: Optimum, fit: Estimate) -> list[Finding]:
    """Does the optimum stay put on a finer mesh?"""
    if not (shift := mesh_shift(optimum)) > MOVED:
        return fit.findings
    moved = f"moves it by about {shift:.1f} standard errors"
    message = (
        "The optimum may depend on the filter's mesh: a finer one "
        f"{moved if shift < math.inf else 'could not be run'}. Treat the estimates as rough."
    )
    return [*fit.findings, Finding(Code.COARSE_MESH, message)]


def ridge(optimum: Optimum, fit: Estimate) -> list[Finding]:
    """Is a self-exciting fit on its way to ever more, ever smaller jumps?"""
    process = fit.model._process(fit.values)
    names = fit.model._region.substitution.replaced
    many = process._long_run()[0] / fit.model.periods_per_year
    errors = dict(zip(fit.values, np.sqrt(fit.covariance.diagonal()), strict=True))
    loose = any(errors[name] > _LOOSE * fit.values[name] for name in names)
    if having(fit.findings, Code.NO_JUMPS) or not (loose or having(fit.findings, Code.UPPER_LIMIT)):
        return fit.findings
    if many <= _MANY_JUMPS or process._branching_ratio <= _HIGH_RATIO:
        return fit.findings
    message = (
        f"The likelihood has a ridge. The fit has {many:,.0f} tiny jumps a period, which act as a "
        "diffusion, and more and smaller ones fit about as well. So the jumps' number and size, "
        f"and {', '.join(names)}, are poorly determined. The volatility, the jumps' share, and the "
        "variance's half-life, volatility and correlation do not depend on that. These jumps are "
        f"no news events. {FOR_RARE_JUMPS}"
    )
    return [Finding(Code.RIDGE, message), *fit.findings]
