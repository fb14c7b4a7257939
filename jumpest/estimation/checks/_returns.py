"""What can be doubtful about any fit of returns, and about an affine one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jumpest.estimation._findings import FOR_RARE_JUMPS, Code, Finding, with_code
from jumpest.estimation._nested import NestedTest
from jumpest.estimation.search._mesh import LARGE_SHIFT, MeshSearch, mesh_shift
from jumpest.estimation.search._optimum import Optimum
from jumpest.estimation.search._returns import AnyReturnsSearch
from jumpest.estimation.search._sample_statistics import SampleStatistics
from jumpest.estimation.search._space import Side
from jumpest.estimation.search._strategy import Estimate
from jumpest.filters.mesh._filter import MeshFilter

# With a smaller share of returns that are exactly zero, a collapse has another cause.
_MANY_ZEROS = 0.01
# The signs of a ridge are more than this many jumps a period,
_MANY_JUMPS = 10
# a branching ratio above this,
_HIGH_RATIO = 0.8
# and relative standard errors above this.
_LARGE_ERROR = 0.3

AnyOptimum = Optimum[Any]
CollapseTest = Callable[[AnyOptimum, SampleStatistics], bool]


def sigma_collapsed(optimum: AnyOptimum, sample: SampleStatistics) -> bool:
    """Whether only a limit of the search kept the density at zero from growing for ever."""
    return optimum.binding_limits.get("sigma") is Side.LOWER


def variance_collapsed(optimum: AnyOptimum, sample: SampleStatistics) -> bool:
    """The same for Heston's variance.

    With a very high `sigma_v` it is mostly near zero too. Outliers also call for that, so it counts
    only where prices are stale.
    """
    limits = optimum.binding_limits
    is_mostly_zero = sample.is_stale and limits.get("sigma_v") is Side.UPPER
    return limits.get("theta") is Side.LOWER or is_mostly_zero


def floor_collapsed(optimum: AnyOptimum, sample: SampleStatistics) -> bool:
    """The same for a variance floor, which may also be at its limit because it is needless.

    Each zero in the density's spike adds -1/2 to the slope by the floor's logarithm.
    """
    if optimum.binding_limits.get("variance_floor") is not Side.LOWER:
        return False
    problem = optimum.problem
    _, gradient = problem.evaluate(optimum.position.point, optimum.accuracy)
    return bool(gradient[problem.names.index("variance_floor")] < -sample.zero_count / 10)


def floor_or_variance_collapsed(optimum: AnyOptimum, sample: SampleStatistics) -> bool:
    """The same for Heston's variance on top of a floor."""
    floor_is_least = optimum.binding_limits.get("variance_floor") is Side.LOWER
    return (floor_is_least and sample.is_stale) or variance_collapsed(optimum, sample)


def any_collapsed(optimum: AnyOptimum, sample: SampleStatistics) -> bool:
    """The same for a model whose diffusion may be any of those."""
    tests = sigma_collapsed, variance_collapsed, floor_collapsed
    return any(collapsed(optimum, sample) for collapsed in tests)


def degeneracy_check(
    diffusion: str = "sigma", collapsed: CollapseTest = sigma_collapsed
) -> Callable[[AnyReturnsSearch, AnyOptimum, Estimate], list[Finding]]:
    """The check that a fit beats a normal law, and that its `diffusion` has not `collapsed`."""

    def check(search: AnyReturnsSearch, optimum: AnyOptimum, fit: Estimate) -> list[Finding]:
        sample = search.sample
        if not search.test_against_normal(optimum.problem, optimum.position).is_significant:
            message = (
                "The fit is no better than a normal law's, so every parameter but mu is "
                "unidentified, and has no standard error. Use Gaussian."
            )
            invalid_errors = tuple(name for name in fit.values if name != "mu")
            return [
                Finding(Code.NO_JUMPS, message, invalid_errors),
                *with_code(fit.findings, Code.UNFINISHED),
            ]
        if sample.zero_count > _MANY_ZEROS * len(sample.returns) and collapsed(optimum, sample):
            message = (
                f"{diffusion} has collapsed onto the {sample.zero_count:,} returns that are "
                "exactly zero, where the likelihood has no maximum. Do not use this fit. Remove "
                "the days without trades, or use weekly returns."
            )
            return [Finding(Code.UNBOUNDED, message, tuple(fit.values)), *fit.findings]
        return fit.findings

    return check


def is_nondegenerate(fit: Estimate) -> bool:
    """Whether `degeneracy_check` found nothing. Otherwise no finer check is worth making."""
    return not with_code(fit.findings, Code.NO_JUMPS, Code.UNBOUNDED)


def nested_models(search: MeshSearch, optimum: Optimum[MeshFilter], fit: Estimate) -> list[Finding]:
    """Does an affine fit beat each model that it contains?"""
    findings = list(fit.findings)
    if optimum.problem.fixed or not is_nondegenerate(fit):
        return findings
    compared = set()
    for simpler in search.nested_fits:
        name = simpler.nested.search.label
        listed = ", ".join(simpler.nested.unidentified)
        test = NestedTest(optimum.position.llf - simpler.llf, len(fit.values) - len(simpler.values))
        # A search that was cut short might have risen further, so a win over it proves nothing.
        if simpler.finished or not test.is_significant:
            compared.add(name)
        findings += test.findings(
            f"The fit is no better than {name}'s, so {listed} are unidentified and have no "
            f"standard errors. Use {name}.",
            f"The fit is only a little better than {name}'s (p is about {{p:.2f}}), so the "
            f"standard errors of {listed} are rough.",
            simpler.nested.unidentified,
        )
    for nested in search.nested:
        if nested.search.label not in compared:
            findings.append(_not_compared(nested.search.label, nested.unidentified))
    return findings


def _not_compared(name: str, unidentified: tuple[str, ...]) -> Finding:
    message = (
        f"The fit was not compared with {name}'s, since the search for that model's maximum did "
        f"not finish. So the data may not identify {', '.join(unidentified)}, whatever their "
        f"standard errors say. To see, fit {name} itself, and pass both results to compare()."
    )
    return Finding(Code.NOT_COMPARED, message)


def coarse_mesh(search: MeshSearch, optimum: Optimum[MeshFilter], fit: Estimate) -> list[Finding]:
    """Does the optimum move on a finer mesh?"""
    shift = mesh_shift(optimum)
    if not shift > LARGE_SHIFT:
        return fit.findings
    moved = f"moves it by about {shift:.1f} standard errors"
    message = (
        "The optimum may depend on the filter's mesh: a finer one "
        f"{moved if shift < math.inf else 'could not be run'}. Treat the estimates as rough."
    )
    return [*fit.findings, Finding(Code.COARSE_MESH, message)]


def ridge(search: MeshSearch, optimum: Optimum[MeshFilter], fit: Estimate) -> list[Finding]:
    """Is a self-exciting fit on its way to ever more, ever smaller jumps?"""
    substitution = search.space.region.substitution
    assert substitution is not None
    names = list(substitution.replaced)
    errors = dict(zip(fit.values, np.sqrt(fit.covariance.diagonal()), strict=True))
    is_imprecise = any(errors[name] > _LARGE_ERROR * fit.values[name] for name in names)
    is_at_a_limit = bool(with_code(fit.findings, Code.UPPER_LIMIT))
    if with_code(fit.findings, Code.NO_JUMPS) or not (is_imprecise or is_at_a_limit):
        return fit.findings
    process = search.space.likelihood.family.at_rest(fit.values)
    intensity, _ = process._rate_moments.long_run_rates()
    per_period = intensity / search.sample.periods_per_year
    if per_period <= _MANY_JUMPS or process._rate_moments.branching_ratio <= _HIGH_RATIO:
        return fit.findings
    message = (
        f"The likelihood has a ridge. The fit has {per_period:,.0f} tiny jumps a period, which act "
        "as a diffusion, and more and smaller ones fit about as well. So the jumps' number and "
        f"size, and {', '.join(names)}, are poorly determined. The volatility, the jumps' share, "
        "and the variance's half-life, volatility and correlation do not depend on that. These "
        f"jumps are no news events. {FOR_RARE_JUMPS}"
    )
    return [Finding(Code.RIDGE, message), *fit.findings]
