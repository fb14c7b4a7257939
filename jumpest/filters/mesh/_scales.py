"""The scales of a process with one factor, from which a mesh is chosen."""

import math
from typing import NamedTuple

from jumpest._core._errors import ParameterError
from jumpest.processes._jump_sizes import Tail
from jumpest.processes.affine._form import AffineForm
from jumpest.processes.affine._linear import Linear

# Beyond five jumps a period, the chance of none is too small to leave a sharp peak.
_MOST_JUMPS = 5.0
# The state is taken to reach so many of its deviations and jumps above its mean.
_STATE_REACH = 10
# A period is taken to hold so many times the usual jumps, or so many more of one size.
_CROWDING = 3
# An intensity matters down to this share of its mean.
_LEAST_INTENSITY = 1 / 30


class Scales(NamedTuple):
    """Rates and variances are annual.

    Attributes
    ----------
    mean, variance, reversion
        Of the state in the long run.
    leap
        The size of one jump of the state.
    knee
        The likelihood varies with the logarithm of the state plus this.
    brownian, total
        The return's variance without and with the jumps, by the state.
    jump_rate, tails
        The long-run intensity, and the kinds of jump in the price.
    displacement
        If jumps act through the state, how far they can move a period's return from its centre.
    """

    mean: float
    variance: float
    reversion: float
    leap: float
    knee: float
    brownian: Linear
    total: Linear
    jump_rate: float
    tails: list[Tail]
    displacement: float


def scales_of(dynamics: AffineForm, period: float) -> Scales:
    """The scales, or a `ParameterError` if the state has no long-run law."""
    if not dynamics.branching_ratio < 1:
        raise ParameterError(
            f"The branching ratio is {dynamics.branching_ratio:.6g}. The filter starts from the "
            "long-run law of the state, which exists only below 1."
        )
    law = dynamics.jump_law
    intensity = dynamics.intensity
    brownian = dynamics.variance
    (mean,) = dynamics.long_run_mean
    reversion = -float(dynamics.mean_generator[0, 0])
    # In the long run, the variance that the noise adds is the variance that reversion removes.
    variance = float(dynamics.long_run_covariation()[1, 1]) / (2 * reversion)
    rate = intensity([mean])
    leap = dynamics.mean_factor_jumps[0]
    total = brownian + intensity * law._jump_sizes.second_moment if law else brownian

    if dynamics.factor_diffusions:
        # Even from zero, a period gathers this much.
        knee = -dynamics.resting_state[0] * math.expm1(dynamics.drift_rows[0, 0] * period)
    elif brownian.slopes:
        knee = total.constant / total.slopes[0]
    else:
        knee = max(intensity.constant, rate * _LEAST_INTENSITY) / (intensity.row(1)[0] or 1.0)

    jumps = dynamics.jump_terms
    displacement = abs(jumps.price_rise) * min(_CROWDING * rate * period, _MOST_JUMPS)
    if jumps.law and dynamics.jumps_move_state:
        busiest = intensity([mean + _STATE_REACH * (leap + variance**0.5)]) * period
        displacement += abs(jumps.law._jump_sizes.compensator) * min(busiest, _MOST_JUMPS)
        displacement += _CROWDING * jumps.law._jump_sizes.tails()[0].distance
    tails = law._jump_sizes.tails() if law else []
    return Scales(mean, variance, reversion, leap, knee, brownian, total, rate, tails, displacement)
