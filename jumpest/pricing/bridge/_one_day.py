"""Fit the state and the premia together to several numbers of one day's market.

This is least squares in volatility, with the prior of `_premia_prior` on the premia. The prior on
the state is nearly flat, so the state explains what it can, and the premia explain only the rest.
The market's numbers are weighted by how well the model fits them. A model's errors are smooth
across strikes and maturities, so the effective number of observations is capped.

With quotes and levels together, the state must match the anchor of `Targets`. Each other level
counts as one independent observation.

A moving scale is one more coordinate, with a normal prior on its log.
"""

import math
from functools import partial

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats
from jumpest.pricing.bridge._esscher import to_pricing
from jumpest.pricing.bridge._premia_prior import PremiaCoordinates
from jumpest.pricing.bridge._solution import (
    Match,
    MeasureChange,
    Rescaling,
    Solution,
    gauss_newton_step,
    least_squares_from,
    match_level_or_scale,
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
# The prior standard deviation of the log of a moving scale, and how many of those it may move.
_LOG_SCALE_STD = 0.15
_MAX_SCALE_COORDINATE = 4.0


def fit(
    physical: Process,
    state: StateCoordinates | None,
    premia: PremiaCoordinates,
    targets: Targets,
    rescaling: Rescaling | None = None,
) -> Solution:
    """The posterior mode of the state and the premia, and with `rescaling`, of the scale.

    A point of the search holds the coordinates of the state, the premia and the scale, in turn.
    """
    maturity, variance, _ = targets.typical_level
    volatility = math.sqrt(variance)
    bounds = premia.bounds
    scales = origin = np.zeros(0)
    if state is not None:
        default_premia = premia.at(physical, np.zeros(premia.size))
        row = state.variance_table(physical, default_premia, np.array([maturity]))[0]
        # The state's coordinates are measured from the state that gives the market's level.
        scales = state.search_scales(row, variance)
        origin = state.project(row, np.array([variance]), state.current[None])[0] / scales
        bounds = np.hstack([[-origin, state.upper_bounds / scales - origin], bounds])
    if rescaling is not None:
        bounds = np.column_stack([bounds, [-_MAX_SCALE_COORDINATE, _MAX_SCALE_COORDINATE]])
    # The design effect is how many numbers of a kind count as one independent observation.
    counts = np.array([targets.quote_count, len(targets.maturities)])
    design_effects = np.repeat(np.maximum(counts / _MAX_EFFECTIVE_COUNT, 1.0), counts)

    def match_at(process: Process, point: Floats) -> Match:
        state_point = np.maximum(origin + point[: len(origin)], 0.0) * scales
        change = MeasureChange(process, premia.at(process, point[len(origin) :]))
        multiple = 1.0
        if rescaling is not None:
            multiple = math.exp(_LOG_SCALE_STD * point[-1])
            change = rescaling.apply(change, multiple)
        if targets.anchor is not None:
            anchor = targets.level(targets.anchor)
            match = match_level_or_scale(state, change, anchor, rescaling, state_point)
            return match._replace(multiple=multiple * match.multiple)
        if state is not None:
            change = change._replace(physical=state.process_at(change.physical, state_point))
        return Match(change, multiple=multiple)

    def change_at(process: Process, point: Floats) -> MeasureChange:
        return match_at(process, point).change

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

    parts = {"the state": state, "the scale": rescaling, "the premia": premia.size}
    *others, last = (name for name, is_fitted in parts.items() if is_fitted)
    subject = f"{', '.join(others)} and {last}" if others else last
    verb = "were" if others or premia.size else "was"
    notes = [
        f"{subject.capitalize()} {verb} fitted to {targets.description}, with a root mean square "
        f"error of {100 * rmse:.2f} volatility points."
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
    change, _, multiple = match_at(physical, point)
    notes += targets.check_levels(to_pricing(*change))
    return Solution(change, for_process, notes, perturbations, multiple=multiple)
