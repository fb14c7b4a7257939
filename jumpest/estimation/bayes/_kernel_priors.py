"""Priors for a baseline and a kernel, which keep the kernel admissible."""

import math
from dataclasses import replace

from jumpest._core._declarations import DECLARED, Parameter, Prior, lognormal
from jumpest._core._domains import POSITIVE, Domain
from jumpest.estimation.bayes._priors import Numbers, Priors
from jumpest.estimation.search.kernels._charts import RealChart
from jumpest.processes.kernels._kernel import KernelForm


def kernel_priors(form: KernelForm, baseline: Parameter, half_life: Parameter) -> Priors:
    """Priors for a baseline and a kernel of this `form`, over the kernels of `RealChart`.

    `half_life` is that of the slowest root. `speedup{j}` is root j over the one before it,
    minus 1. `share{j}` is component j's part of the mass that those before it left.
    """
    p, q = form.order
    quantities = [baseline, DECLARED["branching_ratio"], half_life]
    for j in range(2, p + 1):
        meaning = "a root over the one before, less 1"
        quantities.append(Parameter(f"speedup{j}", POSITIVE, "ratio", meaning, lognormal(5, 1.5)))
    for j in range(1, q + 1):
        meaning = "of the excitation not yet assigned"
        prior = Prior("Beta", 1.0, q + 1.0 - j)
        quantities.append(Parameter(f"share{j}", Domain(0.0, 1.0), "share", meaning, prior))

    def to_parameters(given: Numbers) -> Numbers:
        rates = [math.log(2) / given[half_life.name]]
        remaining = given["branching_ratio"]
        masses = []
        for j in range(2, p + 1):
            rates.append(rates[-1] * (1 + given[f"speedup{j}"]))
        for j in range(1, q + 1):
            share = given[f"share{j}"]
            masses.append(remaining * share)
            remaining = remaining * (1 - share)
        return form.named(given["baseline"], RealChart.mixture(rates, [*masses, remaining]))

    def to_quantities(values: Numbers) -> Numbers:
        rates, masses = RealChart.components(form.kernel(values))
        given = {"branching_ratio": sum(masses), half_life.name: math.log(2) / rates[0]}
        given |= {f"speedup{j}": rates[j - 1] / rates[j - 2] - 1 for j in range(2, p + 1)}
        given |= {f"share{j}": masses[j - 1] / sum(masses[j - 1 :]) for j in range(1, q + 1)}
        return values | given

    return Priors(tuple(quantities), to_parameters, to_quantities)


def event_priors(form: KernelForm, gap: float, unit: str) -> Priors:
    """Events have no year to go by, so the priors are centred on their mean `gap`."""
    baseline = replace(DECLARED["baseline"], unit=f"per {unit}", prior=lognormal(0.5 / gap, 2.0))
    meaning = "half-life of the slowest excitation"
    return kernel_priors(
        form, baseline, Parameter("half_life", POSITIVE, unit, meaning, lognormal(gap, 3.0))
    )
