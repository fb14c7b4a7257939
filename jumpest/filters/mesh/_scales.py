"""The scales of a process with one factor, from which a mesh is chosen."""

import math
from typing import NamedTuple

from jumpest._core._errors import ParameterError
from jumpest.processes._jump_sizes import Tail
from jumpest.processes.affine._form import AffineForm
from jumpest.processes.affine._linear import Linear

# Beyond five jumps a period, the chance of none is too small to leave a sharp peak.
_MAX_JUMPS = 5.0
# The state is taken to reach this many of its deviations and jumps above its mean.
_STATE_REACH = 10
# A period is taken to hold this many times the usual jumps, or this many more of one size.
_JUMP_COUNT_MARGIN = 3
# An intensity matters down to this share of its mean.
_MIN_INTENSITY_SHARE = 1 / 30


class Scales(NamedTuple):
    """Rates and variances are annual.

    Attributes
    ----------
    mean, variance, reversion
        The state's long-run mean and variance, and its rate of mean reversion.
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
    jump_size: float
    log_offset: float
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
    jump_size = dynamics.mean_factor_jumps[0]
    total = brownian + intensity * law._jump_sizes.second_moment if law else brownian

    if dynamics.factor_diffusions:
        # Even from zero, the state reaches this level in one period.
        log_offset = -dynamics.resting_state[0] * math.expm1(dynamics.drift_rows[0, 0] * period)
    elif brownian.slopes:
        log_offset = total.constant / total.slopes[0]
    else:
        log_offset = max(intensity.constant, rate * _MIN_INTENSITY_SHARE) / (
            intensity.row(1)[0] or 1.0
        )

    jumps = dynamics.jump_terms
    displacement = abs(jumps.price_rise) * min(_JUMP_COUNT_MARGIN * rate * period, _MAX_JUMPS)
    if jumps.law and dynamics.jumps_move_state:
        max_expected_jumps = intensity([mean + _STATE_REACH * (jump_size + variance**0.5)]) * period
        displacement += abs(jumps.law._jump_sizes.compensator) * min(max_expected_jumps, _MAX_JUMPS)
        displacement += _JUMP_COUNT_MARGIN * jumps.law._jump_sizes.tails()[0].distance
    tails = law._jump_sizes.tails() if law else []
    return Scales(
        mean, variance, reversion, jump_size, log_offset, brownian, total, rate, tails, displacement
    )
