"""The values that a calibration is pulled toward: a fit to returns, or the family's usual ones."""

import contextlib
import math

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Values
from jumpest.pricing.bridge._esscher import long_run_variance
from jumpest.pricing.calibration._scaling import can_be_scaled, scaled
from jumpest.pricing.calibration._starts import Starts
from jumpest.pricing.calibration._unknowns import calibrated_values, plausible_values
from jumpest.pricing.engines._lewis import driftless
from jumpest.processes._base import Process


def centre_at_fit(fitted: Process, starts: Starts) -> Values:
    """The parameters of a fit to returns, with the state that it has in the long run."""
    estimates = fitted._parameter_set.values()
    long_run = {
        "v0": estimates.get("theta", math.nan),
        "v0_slow": estimates.get("theta_slow", math.nan),
        "intensity": fitted._rate_moments.long_run_rates()[0],
    }
    estimates |= {name: value for name, value in long_run.items() if 0 < value < math.inf}
    return plausible_values(starts.first, estimates, starts.usual)


def at_variance(fitted: Process, variance: float) -> Process:
    """A fit's process, scaled to this long-run variance if it can be.

    Each date has a scale of its own, so only the shape of the fit matters. Its size would depend
    on the sample, and with a moving scale on the day of the last return.
    """
    own_variance = long_run_variance(fitted)
    if own_variance == math.inf or not can_be_scaled(fitted):
        return fitted
    return scaled(fitted, math.sqrt(variance / own_variance))


def starting_at(centre: Values, starts: Starts, template: Process | None = None) -> Starts:
    """`starts`, led by the process at the `centre`. Its settings are those of `template`."""
    first = starts.first
    values = calibrated_values(first)
    if template is not None and calibrated_values(template).keys() == values.keys():
        first = driftless(template)
    held = {name: values[name] for name in starts.held}
    with contextlib.suppress(ParameterError):
        return starts._replace(given=[first._parameter_set.replace(centre | held), *starts.given])
    return starts
