"""A process whose log returns are a multiple of another's."""

import math

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Values
from jumpest.pricing.engines._variance import swap_rate
from jumpest.processes._base import Process
from jumpest.processes._units import unit_powers

# The powers of what a calibration has beyond a fit's parameters. Its `mu` stays as it is.
_FURTHER_POWERS = {"mu": 0, "threshold": 1, "v0": 2, "v0_slow": 2}
_FURTHER_POWERS |= dict.fromkeys(["lambda_plus", "lambda_minus", "G", "M"], -1)
# `can_be_scaled` tries this multiple, and compares variances to this maturity in years.
_TRIAL_MULTIPLE = 0.9
_TRIAL_MATURITY = 0.25


def scaled(process: Process, multiple: float) -> Process:
    """The process whose jumps and Brownian shocks are `multiple` times as large."""
    values: Values = process._parameter_set.values() | process._latent_state.values()
    if (threshold := getattr(process._jump_law, "threshold", None)) is not None:
        values["threshold"] = threshold
    powers = unit_powers(list(values)) | _FURTHER_POWERS
    if "speed" in values:
        # Here `v0` is the rate of a clock, which has no unit.
        del powers["v0"]
    if "Y" in values:
        powers["C"] = values["Y"]
    return process._parameter_set.replace(
        {name: value * multiple ** powers.get(name, 0.0) for name, value in values.items()}
    )


def can_be_scaled(process: Process) -> bool:
    """Whether `scaled` knows the units of all the parameters, which a user's process may not."""
    try:
        variance = swap_rate(scaled(process, _TRIAL_MULTIPLE), _TRIAL_MATURITY)
    except ParameterError:
        return False
    expected = _TRIAL_MULTIPLE**2 * swap_rate(scaled(process, 1.0), _TRIAL_MATURITY)
    return math.isclose(variance, expected, rel_tol=1e-6)
