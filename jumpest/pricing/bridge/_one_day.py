"""Fit the state and the premia together to several numbers of one day's market.

This is least squares in volatility, with the prior of `_premia_prior` on the premia. The prior on
the state is nearly flat, so the state explains what it can, and the premia explain only the rest.
The market's numbers are weighted by how well the model fits them. A model's errors are smooth
across strikes and maturities, so the effective number of observations is capped.

With quotes and levels together, the state must match the anchor of `Targets`. Each other level
counts as one independent observation.
"""

import math
from functools import partial

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats
from jumpest.pricing.bridge._esscher import to_pricing
from jumpest.pricing.bridge._premia_prior import PremiaCoordinates
from jumpest.pricing.bridge._solution import (
    MeasureChange,
    Solution,
    gauss_newton_step,
    least_squares_from,
    match_level,
    principal_steps,
)
from jumpest.pricing.bridge._state import StateCoordinates
from jumpest.pricing.bridge._targets import MAX_RELATIVE_RMSE, Targets
from jumpest.processes._base import Process

_MAX_EFFECTIVE_COUNT = 20
# The standard deviation of one number's error, as a share of the market's volatility.
_INITIAL_ERROR = 0.05
_MIN_ERROR = 0.01
# The fit is run this many times, each with the error that the one before left.
_REWEIGHTINGS = 3


def fit(
    physical: Process, state: StateCoordinates, premia: PremiaCoordinates, targets: Targets
) -> Solution:
    """The posterior mode of the state and the premia.

    A point of the search holds the state's coordinates, and then those of the premia.
    """
    maturity, variance = _median_maturity_and_variance(targets)
    volatility = math.sqrt(variance)
    default_premia = premia.at(physical, np.zeros(premia.size))
    row = state.variance_table(physical, default_premia, np.array([maturity]))[0]
    # The state's coordinates are measured from the state that gives the market's level.
    scales = state.search_scales(row, variance)
    origin = state.project(row, np.array([variance]), state.current[None])[0] / scales
    bounds = np.hstack([[-origin, state.upper_bounds / scales - origin], premia.bounds])
    # The design effect is how many numbers of a kind count as one independent observation.
    counts = np.array([targets.quote_count, len(targets.maturities)])
    design_effects = np.repeat(np.maximum(counts / _MAX_EFFECTIVE_COUNT, 1.0), counts)

    def change_at(process: Process, point: Floats) -> MeasureChange:
        state_point = np.maximum(origin + point[: state.size], 0.0) * scales
        trial_premia = premia.at(process, point[state.size :])
        if targets.anchor is None:
            return MeasureChange(state.process_at(process, state_point), trial_premia)
        anchor = targets.level(targets.anchor)
        return match_level(state, process, trial_premia, anchor, state_point)[0]

    def residuals(point: Floats, error_std: float, process: Process = physical) -> Floats:
        """The standardised errors, and then the point itself for its standard normal prior."""
        with np.errstate(all="ignore"):
            errors = targets.errors(to_pricing(*change_at(process, point)))
        return np.append(errors / error_std / np.sqrt(design_effects), point)

    point = np.zeros(bounds.shape[1])
    rmse = _INITIAL_ERROR * volatility
    for _ in range(_REWEIGHTINGS):
        error_std = max(rmse, _MIN_ERROR * volatility)
        objective = partial(residuals, error_std=error_std)
        point, result = least_squares_from(point, objective, bounds, ftol=1e-7)
        rmse = error_std * math.sqrt(np.mean(design_effects * result.fun[: targets.count] ** 2))
    # A coordinate at one of its bounds is held there.
    is_interior = result.active_mask == 0
    jacobian = result.jac * is_interior

    def for_process(process: Process) -> MeasureChange:
        difference = residuals(point, error_std, process) - residuals(point, error_std)
        return change_at(process, point + gauss_newton_step(jacobian, difference))

    subject = "The state and the premia were" if premia.size else "The state was"
    notes = [
        f"{subject} fitted to {targets.description}, with a root mean square error of "
        f"{100 * rmse:.2f} volatility points."
    ]
    if rmse > MAX_RELATIVE_RMSE * volatility:
        warn(f"{notes[0]} The model cannot reach this market. Use calibrate.", AccuracyWarning)
    perturbations = []
    if premia.size:
        notes.append(
            "One day's market says little about the premia, so a prior keeps them near their "
            "default values."
        )
        information = jacobian.T @ jacobian + np.diag(~is_interior)
        covariance = np.linalg.inv(information) * np.outer(is_interior, is_interior)
        perturbations = [change_at(physical, point + step) for step in principal_steps(covariance)]
    change = change_at(physical, point)
    notes += targets.check_levels(to_pricing(*change))
    return Solution(change, for_process, notes, perturbations)


def _median_maturity_and_variance(targets: Targets) -> tuple[float, float]:
    """A maturity and a variance that are typical of the market."""
    quotes = targets.quotes
    if quotes is None:
        return float(np.median(targets.maturities)), float(np.median(targets.variances))
    return float(np.median(quotes.maturity)), float(np.median(quotes.volatility)) ** 2
