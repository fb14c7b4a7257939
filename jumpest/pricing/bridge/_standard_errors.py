"""Standard errors of the risk-neutral parameters and the premia, by the delta method.

The errors have two independent sources: the fit to the returns, and the fit to the market.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Values
from jumpest.pricing.bridge._bridge import Bridge
from jumpest.pricing.bridge._esscher import risk_premia, to_pricing
from jumpest.pricing.bridge._solution import PERTURBATION, MeasureChange, Solution
from jumpest.pricing.bridge._specification import MeasureSpecification
from jumpest.processes._base import Process

# The step of a finite difference, as a share of the parameter's standard error.
_RELATIVE_STEP = 1e-4
# Relative changes below these are rounding errors: for the fit to returns, and to the market.
_FIT_ROUNDING = 1e-13
_MARKET_ROUNDING = 1e-12


def _estimates(change: MeasureChange, drift: float) -> pd.Series:
    """The risk-neutral parameters and the premia that a change of measure gives."""
    pricing = replace(to_pricing(*change), mu=drift)
    premia = risk_premia(change.physical, pricing, change.premia)
    return pd.Series(pricing._parameter_set.values() | premia)


def market_errors(solution: Solution, drift: float) -> Values:
    """The standard errors that come from fitting the premia to the market."""
    if not solution.perturbations:
        return {}
    perturbed = pd.DataFrame([_estimates(change, drift) for change in solution.perturbations])
    estimates = _estimates(solution.change, drift)
    errors = ((perturbed - estimates) ** 2).sum() ** 0.5
    return (errors[errors > _MARKET_ROUNDING * estimates.abs()] / PERTURBATION).to_dict()


def with_fit_errors(
    specification: MeasureSpecification,
    bridge: Bridge,
    solution: Solution,
    physical: Process,
    values: Values,
    covariance: Floats,
    bse: pd.Series,
    tied: dict[str, list[str]],
) -> MeasureSpecification:
    """Add the errors that come from a fit's `values` to those of `specification`.

    `physical` is the fit's process. A name in `tied` stands for several of its parameters.
    """
    if bridge.mu_error is not None:
        # The bridge replaced the fit's mu by one that is independent of the other parameters.
        others = np.asarray(bse.index != "mu")
        covariance = covariance * np.outer(others, others) + np.diag(~others) * bridge.mu_error**2
        values = values | {"mu": solution.change.physical.mu}
        physical = physical._parameter_set.replace({"mu": values["mu"]})
        bse = bse.where(others, bridge.mu_error or None)
    has_error = bse.notna().to_numpy()
    if not has_error.any():
        return specification

    declarations = physical._parameter_set.declarations()
    estimates = _estimates(solution.for_process(physical), bridge.drift)

    def derivative(names: list[str], value: float, error: float) -> Floats | float:
        """The derivative of `estimates` with respect to the common value of `names`."""
        domain = declarations[names[0]].domain
        scale = error if domain.low == -math.inf else min(error, domain.slope(value))
        if not (size := _RELATIVE_STEP * scale):
            return 0.0
        for step in size, -size:
            try:
                process = physical._parameter_set.replace(dict.fromkeys(names, value + step))
                perturbed = _estimates(solution.for_process(process), bridge.drift)
            except ParameterError:
                # A kernel on the edge of turning negative can move one way only.
                continue
            change = (perturbed - estimates)[estimates.index].fillna(0.0).to_numpy()
            return np.where(np.abs(change) > _FIT_ROUNDING * estimates.abs(), change / step, 0.0)
        return 0.0

    jacobian = np.zeros((len(estimates), len(bse)))
    for column in np.flatnonzero(covariance.diagonal()):
        name = bse.index[column]
        # Any other parameter belongs to an observation, and not to the process.
        if name in tied or name in declarations:
            error = math.sqrt(covariance[column, column])
            jacobian[:, column] = derivative(tied.get(name, [name]), values[name], error)

    # The variances are the diagonal of J C J'.
    variances = np.abs(((jacobian @ covariance) * jacobian).sum(axis=1))
    from_fit = pd.Series(np.sqrt(variances), estimates.index)
    from_fit = from_fit.where((from_fit > 0) & (jacobian[:, has_error] != 0).any(axis=1), 0.0)
    from_market = pd.Series(specification.pricing_errors, dtype=float)
    from_market = from_market.reindex(estimates.index).fillna(0.0)
    # A parameter with no standard error in the fit gets none from the fit under Q either.
    lacks_error = estimates.index.isin(bse.index[~has_error])
    errors = np.hypot(from_fit, from_market).mask(lacks_error, from_market)

    physical_errors = {
        name: error
        for fitted_name, error in bse.dropna().items()
        for name in tied.get(fitted_name, [fitted_name])
        if name in declarations
    }
    return replace(
        specification,
        physical_errors=physical_errors,
        pricing_errors=errors[errors > 0].to_dict(),
        notes=specification.notes + _notes(bridge, solution.change.premia.tilt, errors["esscher"]),
    )


def _notes(bridge: Bridge, tilt: float, tilt_error: float) -> list[str]:
    taken_as_known = "the filtered state"
    if bridge.has_market:
        taken_as_known += " and the market's quotes"
    notes = [
        f"The standard errors come from the delta method, which treats {taken_as_known} as known."
    ]
    if bridge.tilt_rests_on_mean and tilt > -2 * tilt_error:
        notes.append(
            "The default tilt rests on the expected return, which this sample does not put clearly "
            "above the interest rate. A history of the index, passed as vix=, determines the "
            "premia better."
        )
    return notes
