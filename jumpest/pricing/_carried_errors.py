"""Carry a fit's uncertainty across the Esscher bridge, by the delta method."""

import math

import numpy as np
import pandas as pd

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Values
from jumpest.pricing._risk_neutral import RiskNeutral
from jumpest.pricing.bridge._bridge import Bridge
from jumpest.pricing.bridge._solution import Solution
from jumpest.processes._base import Process

# The step, as a share of each standard error, and the relative change that is only rounding.
_STEP = 1e-4
_ROUNDING = 1e-13


def add_errors(
    measure: RiskNeutral,
    bridge: Bridge,
    solution: Solution,
    physical: Process,
    values: Values,
    covariance: Floats,
    bse: pd.Series,
    tied: dict[str, list[str]],
) -> None:
    """Give `measure` the errors of a fit's `values`, and those that the market leaves.

    `physical` is the fit's process. A name in `tied` stands for several of its parameters.
    """
    if bridge.mu_error is not None:
        # The fit's mu has been replaced by one that owes nothing to the other parameters.
        others = np.asarray(bse.index != "mu")
        covariance = covariance * np.outer(others, others) + np.diag(~others) * bridge.mu_error**2
        values = values | {"mu": solution.crossing.physical.mu}
        physical = physical._parameter_set.replace({"mu": values["mu"]})
        bse = bse.where(others, bridge.mu_error or None)
    known = bse.notna().to_numpy()
    if not known.any():
        return
    centre = measure._reached(solution.nearby(physical))
    slopes = np.zeros((len(centre), len(known)))
    for at in np.flatnonzero(covariance.diagonal()):
        name = bse.index[at]
        if name not in tied and name not in physical._parameter_set.declarations():
            # It belongs to an observation, and not to the process.
            continue
        value = values[name]
        names = tied.get(name, [name])
        error = math.sqrt(covariance[at, at])
        domain = physical._parameter_set.declarations()[names[0]].domain
        step = _STEP * (error if domain.low == -math.inf else min(error, domain.slope(value)))
        for move in (step, -step) if step else ():
            try:
                other = physical._parameter_set.replace(dict.fromkeys(names, value + move))
                moved = measure._reached(solution.nearby(other))
            except ParameterError:
                # A kernel on the edge of turning negative can move one way only.
                continue
            change = (moved - centre)[centre.index].fillna(0.0).to_numpy()
            slopes[:, at] = np.where(np.abs(change) > _ROUNDING * centre.abs(), change / move, 0.0)
            break
    errors = pd.Series(np.sqrt(np.abs(((slopes @ covariance) * slopes).sum(axis=1))), centre.index)
    # What has no standard error under P has none under Q.
    void = errors.index.isin(bse.index[~known])
    kept = (errors > 0) & (slopes[:, known] != 0).any(axis=1)
    market = pd.Series(measure._errors["process"], dtype=float).reindex(centre.index).fillna(0.0)
    errors = np.hypot(errors.where(kept, 0.0), market).mask(void, market)
    own = {name: error for at, error in bse.dropna().items() for name in tied.get(at, [at])}
    own = {
        name: error for name, error in own.items() if name in physical._parameter_set.declarations()
    }
    measure._errors = {"physical": own, "process": errors[errors > 0].to_dict()}
    held = "the filtered state" + " and the market's quotes" * bridge.has_market
    measure._notes.append(f"Standard errors are by the delta method, with {held} held.")
    tilt = solution.crossing.premia.tilt
    error = errors["esscher"]
    if bridge.rests_on_mean and tilt > -2 * error:
        measure._notes.append(
            "The default tilt rests on the expected return, which this sample does not put clearly "
            "above the interest rate. Premia from a history of vix= are firmer."
        )
