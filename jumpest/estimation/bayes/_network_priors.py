"""Priors for types that excite one another."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jumpest._core._declarations import Parameter, Prior, around
from jumpest._core._domains import POSITIVE
from jumpest._core._typing import Floats
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.search.network._layout import NetworkLayout


def network_priors(layout: NetworkLayout, rates: Floats, half_life: Prior, unit: str) -> Priors:
    """Priors on masses and half-lives, for types whose events come at these mean `rates`."""
    own = list(layout.parameters)
    for at, rate in zip(layout.baseline, rates.tolist(), strict=True):
        own[at] = replace(own[at], unit=f"per {unit}", prior=around(rate / 2, 2.0))
    pairs = []
    for (target, term), at in np.ndenumerate(layout.mass):
        # By default a target owes half of its events to all the terms, in equal shares.
        usual = rates[target] / rates[layout.sources[term]] / 2 / len(layout.sources)
        name, rate = own[at].name, layout.parameters[layout.rate[target, term]].name
        mass, life = (
            name.replace("excitation", "branching", 1),
            rate.replace("decay", "half_life", 1),
        )
        own[at] = Parameter(
            mass, POSITIVE, "events", "triggered directly", around(float(usual), 1.5)
        )
        spacing = (term // layout.size - (layout.scales - 1) / 2) * half_life.second
        prior = half_life._replace(first=half_life.first - spacing)
        own[layout.rate[target, term]] = Parameter(life, POSITIVE, unit, "ln 2 / decay", prior)
        pairs.append((name, mass, rate, life))

    def natural(given: dict[str, Any]) -> dict[str, Any]:
        found = dict(given)
        for name, mass, rate, life in pairs:
            found[rate] = math.log(2) / given[life]
            found[name] = given[mass] * found[rate]
        return {p.name: found[p.name] for p in layout.parameters}

    def located(values: dict[str, Any]) -> dict[str, Any]:
        found = {mass: values[name] / values[rate] for name, mass, rate, _ in pairs}
        return values | found | {life: math.log(2) / values[rate] for _, _, rate, life in pairs}

    return Priors(tuple(own), natural, located)
