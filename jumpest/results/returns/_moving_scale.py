"""Describe a fit's moving scale to the bridge."""

import math
from dataclasses import replace

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes
from jumpest.data.scale._path import ScalePath
from jumpest.data.scale._regressors import Regressor
from jumpest.pricing.bridge._scale import ABSOLUTE_VARIANCE, MovingScale, Shocks
from jumpest.processes._base import Process
from jumpest.processes._threshold_jumps import ThresholdJumps
from jumpest.processes._units import unit_factors

# A change of units is checked on the characteristic function, at these frequencies per standard
# deviation. The multiples are small, so that the drift's terms in the variance vanish.
_TRIAL_MULTIPLES = 0.01, 0.02
_TRIAL_FREQUENCIES = 0.5, 1.0, 2.0, 4.0
_TRIAL_MATURITY = 0.25
_TOLERANCE = 0.02


def moving_scale(path: ScalePath, periods_per_year: float) -> MovingScale | None:
    """The parts of the scale that move at random, if it has any."""
    scale = path.scale
    if not (scale.is_moving or scale.regressors):
        return None
    # The seasons and the events belong to single periods, so they are no part of the dynamics.
    ordinary = (path.total / path.calendar_factor / path.length_factor)[1:]
    return MovingScale(
        history=ordinary * path.of_ordinary_period / ordinary[-1],
        level_rate=math.log(2) * periods_per_year / scale.level.half_life,
        periods_per_year=periods_per_year,
        has_level=scale.is_moving,
        regressors=[
            _regressor_shocks(each, periods_per_year).times(2 * scale.coefficients_of(each)[0])
            for each in scale.regressors
        ],
        rescale=rescaled,
    )


def _regressor_shocks(regressor: Regressor, periods_per_year: float) -> Shocks:
    """The annual shocks of a regressor's autoregression, if the returns are normal."""
    dynamics = regressor.dynamics
    each_period = Shocks(
        leverage=dynamics.leverage * math.sqrt(1 + ABSOLUTE_VARIANCE),
        residual_variance=dynamics.size**2 * ABSOLUTE_VARIANCE + dynamics.noise**2,
        reversion=(1 - dynamics.persistence) * periods_per_year,
    )
    return each_period.times(math.sqrt(periods_per_year))


def rescaled(process: Process, multiple: float) -> Process:
    """The process whose moves are `multiple` times as large. Its state and `mu` are unchanged."""
    if multiple == 1:
        return process
    values = process._parameter_set.values()
    factors = unit_factors([name for name in values if name != "mu"], multiple)
    changes = {name: factor * values[name] for name, factor in factors.items()}
    if isinstance(law := process._jump_law, ThresholdJumps):
        changes["threshold"] = multiple * law.threshold
    return process._parameter_set.replace(changes)


def check_units_are_known(process: Process, title: str) -> None:
    """Refuse a process whose returns `rescaled` does not simply multiply."""
    moments = process._rate_moments
    deviation = math.sqrt(moments.total_variance(*moments.integrated_rates(_TRIAL_MATURITY)))

    def transform(multiple: float) -> Complexes:
        trial = rescaled(replace(process, mu=0.0), multiple)._latent_state.at_rest()
        u = np.array(_TRIAL_FREQUENCIES) / (multiple * deviation)
        return trial.characteristic_function(u, _TRIAL_MATURITY)

    smaller, larger = map(transform, _TRIAL_MULTIPLES)
    if not np.abs(larger - smaller).max() < _TOLERANCE:
        raise ParameterError(
            f"The market cannot set the scale of {title}, since jumpest does not know the units of "
            "all its parameters. Pass state='filtered' to keep today's scale, or fit it with a "
            "fixed scale."
        )
