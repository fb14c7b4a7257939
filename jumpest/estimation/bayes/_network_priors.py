"""Priors for types that excite one another."""

import math
from dataclasses import replace

import numpy as np

from jumpest._core._declarations import Parameter, Prior, lognormal
from jumpest._core._domains import POSITIVE
from jumpest._core._typing import Floats
from jumpest.estimation.bayes._priors import Numbers, Priors
from jumpest.estimation.search.network._layout import NetworkLayout


def network_priors(layout: NetworkLayout, rates: Floats, half_life: Prior, unit: str) -> Priors:
    """Priors on masses and half-lives, for types whose events come at these mean `rates`."""
    quantities = list(layout.parameters)
    for index, event_rate in zip(layout.baseline, rates.tolist(), strict=True):
        quantities[index] = replace(
            quantities[index], unit=f"per {unit}", prior=lognormal(event_rate / 2, 2.0)
        )
    term_names = []
    for (target, term), index in np.ndenumerate(layout.mass):
        # By default a target owes half of its events to all the terms, in equal shares.
        typical_mass = rates[target] / rates[layout.sources[term]] / 2 / len(layout.sources)
        excitation = quantities[index].name
        decay = layout.parameters[layout.rate[target, term]].name
        branching = excitation.replace("excitation", "branching", 1)
        half_life_name = decay.replace("decay", "half_life", 1)
        quantities[index] = Parameter(
            branching, POSITIVE, "events", "triggered directly", lognormal(float(typical_mass), 1.5)
        )
        spacing = (term // layout.size - (layout.scales - 1) / 2) * half_life.second
        prior = half_life._replace(first=half_life.first - spacing)
        quantities[layout.rate[target, term]] = Parameter(
            half_life_name, POSITIVE, unit, "ln 2 / decay", prior
        )
        term_names.append((excitation, branching, decay, half_life_name))

    def to_parameters(given: Numbers) -> Numbers:
        values = dict(given)
        for excitation, branching, decay, half_life_name in term_names:
            values[decay] = math.log(2) / given[half_life_name]
            values[excitation] = given[branching] * values[decay]
        return {p.name: values[p.name] for p in layout.parameters}

    def to_quantities(values: Numbers) -> Numbers:
        masses = {
            branching: values[excitation] / values[decay]
            for excitation, branching, decay, _ in term_names
        }
        half_lives = {
            half_life_name: math.log(2) / values[decay]
            for _, _, decay, half_life_name in term_names
        }
        return values | masses | half_lives

    return Priors(tuple(quantities), to_parameters, to_quantities)
