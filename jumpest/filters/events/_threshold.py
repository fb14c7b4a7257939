"""The latent states of the peaks-over-threshold method, which takes its jumps as seen."""

import math
from typing import Any

import numpy as np
from scipy import special

from jumpest._core._typing import Floats
from jumpest.filters.core._interface import ByInformation, Latent, normal_scores
from jumpest.filters.core._state_laws import PointLaw
from jumpest.filters.events._flags import Run, probability


def latent(run: Run, process: Any, returns: Floats, period: float, euler: bool) -> Latent:
    """The process's states, and residuals under the method's own law of a return.

    That law is one jump with the flag's chance, and otherwise a normal move.
    """
    law = process.jumps
    chance = probability(run.hazard, euler)
    drift = (process.mu - process.sigma**2 / 2) * period - law._jump_sizes.compensator * chance
    scores = (returns - drift) / (process.sigma * math.sqrt(period))
    with np.errstate(divide="ignore"):
        excess = np.maximum(np.abs(returns) - law._jump_sizes.fall.threshold, 0.0)
        above = np.log(law.p_up) - law.rate_up * excess
        beyond = np.where(returns > 0, above, np.log1p(-law.p_up) - law.rate_down * excess)
        within = np.log(-np.expm1(beyond))
        tails = [
            np.logaddexp(
                np.log1p(-chance) + special.log_ndtr(side * scores),
                np.log(chance) + np.where((returns > 0) == (side < 0), beyond, within),
            )
            for side in (1, -1)
        ]
    seen = run.flags.astype(float)
    kick = process._latent_state.jump_increment
    states = kick * run.expected, kick * run.states, kick * run.states
    return Latent(
        states=ByInformation(*map(PointLaw, states)),
        jump_probability=ByInformation(chance, seen, seen),
        resid=normal_scores(*tails),
        log_scores=None,
    )
