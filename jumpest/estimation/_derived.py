"""Functions of the parameters that a summary reports with standard errors."""

import math
from typing import NamedTuple

from jumpest._core._declarations import CORRELATION
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, PROBABILITY, Domain
from jumpest.filters.mesh._generator import Generator
from jumpest.processes._base import Process
from jumpest.processes.kernels._kernel import Kernel


class Derived(NamedTuple):
    """One of them. If it `is_identified`, it has an error even where its parameters have none."""

    name: str
    label: str
    domain: Domain
    value: float
    is_identified: bool = False


def branching(ratio: float) -> Derived:
    """The jumps that one jump triggers directly."""
    return Derived("branching_ratio", "branching ratio", NON_NEGATIVE, ratio)


def of_long_run(process: Process) -> list[Derived]:
    """What the long-run intensity and Brownian variance come to. The volatility is the last."""
    intensity, diffusion = process._rate_moments.long_run_rates()
    jumps = process._rate_moments.total_variance(intensity, 0.0)
    quantities = [
        Derived("jumps_per_year", "jumps per year", NON_NEGATIVE, intensity),
        Derived("jump_share", "jumps' share of variance", PROBABILITY, jumps / (jumps + diffusion)),
        Derived("volatility", "long-run volatility", NON_NEGATIVE, math.sqrt(jumps + diffusion)),
    ]
    return quantities if process._jump_law else quantities[-1:]


def of_factor(generator: Generator) -> list[Derived]:
    """How an affine model's variance moves. These are constant along a ridge of its likelihood."""
    scales = generator.scales
    long_run = of_long_run(generator.process)
    covariance, factor_variance = generator.process._affine_form.long_run_covariation()[1].tolist()
    total = long_run[-1].value ** 2
    half_life = math.log(2) / scales.reversion / generator.period
    volatility = scales.total.row(1)[0] * math.sqrt(factor_variance / total)
    correlation = covariance / math.sqrt(factor_variance * total) if factor_variance else math.nan
    quantities = [
        *long_run,
        Derived("variance_half_life", "half-life of variance (periods)", POSITIVE, half_life),
        Derived("variance_volatility", "volatility of variance", NON_NEGATIVE, volatility),
        Derived("correlation", "correlation of variance and returns", CORRELATION, correlation),
    ]
    quantities = [quantity._replace(is_identified=True) for quantity in quantities]
    if generator.process._affine_form.is_self_exciting:
        quantities.insert(0, branching(generator.process._rate_moments.branching_ratio))
    return quantities


def of_kernel(kernel: Kernel, units: float = 1.0, unit: str = "") -> list[Derived]:
    """The branching ratio, and lengths of time, of which there are `units` in the kernel's unit."""
    if kernel.order != (1, 0):
        delay = Derived("mean_delay", f"mean delay{unit}", POSITIVE, units * kernel.mean_delay)
        return [branching(kernel.branching_ratio), delay]
    (decay,) = kernel.a
    (excitation,) = kernel.b
    half = units * math.log(2)
    cluster = half / (decay - excitation) if excitation < decay else math.inf
    return [
        branching(kernel.branching_ratio),
        Derived("half_life", f"half-life of excitation{unit}", POSITIVE, half / decay),
        Derived("cluster_half_life", f"half-life of a cluster{unit}", POSITIVE, cluster),
    ]
