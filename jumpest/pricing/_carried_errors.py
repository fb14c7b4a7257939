"""Carry a fit's uncertainty across the Esscher bridge, by the delta method."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Values
from jumpest.pricing._risk_neutral import RiskNeutral
from jumpest.pricing.bridge._bridge import Bridge

# The step, as a share of each standard error, and the relative change that is only rounding.
_STEP, _ROUNDING = 1e-4, 1e-13


def add_errors(
    measure: RiskNeutral,
    bridge: Bridge,
    values: Values,
    covariance: Floats,
    bse: pd.Series,
    tied: dict[str, list[str]],
) -> None:
    """Give `measure` the errors of a fit's `values`, with the state and the market held.

    A name in `tied` stands for several parameters of the process.
    """
    known, physical = bse.notna().to_numpy(), measure.physical
    if not known.any():
        return
    assert physical is not None
    centre = measure._reached(physical, bridge)
    slopes = np.zeros((len(centre), len(known)))
    for at in np.flatnonzero(covariance.diagonal()):
        name = bse.index[at]
        value, names, error = values[name], tied.get(name, [name]), math.sqrt(covariance[at, at])
        domain = physical._declared()[names[0]].domain
        step = _STEP * (error if domain.low == -math.inf else min(error, domain.slope(value)))
        for move in (step, -step) if step else ():
            try:
                moved = measure._reached(physical._with(dict.fromkeys(names, value + move)), bridge)
            except ParameterError:
                # A kernel on the edge of turning negative can move one way only.
                continue
            change = (moved - centre)[centre.index].to_numpy()
            slopes[:, at] = np.where(np.abs(change) > _ROUNDING * centre.abs(), change / move, 0.0)
            break
    errors = pd.Series(np.sqrt(np.abs(((slopes @ covariance) * slopes).sum(axis=1))), centre.index)
    # What has no standard error under P has none under Q.
    kept = (
        (errors > 0) & (slopes[:, known] != 0).any(axis=1) & ~errors.index.isin(bse.index[~known])
    )
    own = {name: error for at, error in bse.dropna().items() for name in tied.get(at, [at])}
    measure._errors = {"physical": own, "process": errors[kept].to_dict()}
    held = "the filtered state and the market's quotes" if bridge.fitted else "the filtered state"
    measure._notes.append(f"Standard errors are by the delta method, with {held} held.")
    tilt, error = measure.esscher, errors["esscher"]
    if not bridge.fitted and bridge._tilt is None and tilt is not None and tilt > -2 * error:
        measure._notes.append(
            "The default tilt rests on mu, which this fit does not put clearly above the interest "
            "rate. A tilt fitted with vix= or quotes= is firmer."
        )
