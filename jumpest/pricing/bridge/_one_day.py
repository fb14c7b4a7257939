"""Fit the state, and the premia with it, to several numbers of one day's market.

This is least squares in volatility, with the plausible premia of `_unknowns` as a prior. The state
is all but free, so it takes up what it can, and the premia move only for the shape that is left.
The market's numbers weigh by how well the model fits them, but however many they are, as no more
than a few independent ones: a model's errors are smooth across strikes and maturities.

With quotes and levels together, the state is held to the anchor of `Targets`, and each other level
counts as one independent number.
"""

import math

import numpy as np
from scipy import optimize

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats
from jumpest.pricing.bridge._esscher import to_pricing
from jumpest.pricing.bridge._solution import Crossing, Solution, nudges, set_by_one_level
from jumpest.pricing.bridge._state import State
from jumpest.pricing.bridge._targets import POOR_FIT, Targets
from jumpest.pricing.bridge._unknowns import Unknowns
from jumpest.processes._base import Process

_MOST_INDEPENDENT = 20
# The error of one number, as a share of the market's volatility: at first, and at the least.
_FIRST_ERROR = 0.05
_LEAST_ERROR = 0.01
_ROUNDS = 3


def fit(physical: Process, state: State, unknowns: Unknowns, targets: Targets) -> Solution:
    """The most likely state and premia."""
    years, variance = _typical(targets)
    size = state.size
    volatility = math.sqrt(variance)
    premia = unknowns.premia(physical, np.zeros(unknowns.size))
    row = state.table(physical, premia, np.array([years]))[0]
    # The coordinates of the state are counted from the one that gives the market's level.
    reach = state.reach(row, variance)
    origin = state.nearest(row, np.array([variance]), state.now[None])[0] / reach
    bounds = np.hstack([[-origin, state.highest / reach - origin], unknowns.bounds])

    def crossing(process: Process, point: Floats) -> Crossing:
        coordinates = np.maximum(origin + point[:size], 0.0) * reach
        premia = unknowns.premia(process, point[size:])
        if (at := targets.anchor) is None:
            return Crossing(state.placed(process, coordinates), premia)
        level = targets.years[at], targets.variances[at], targets.swaps[at]
        return set_by_one_level(state, process, premia, *level, coordinates)[0]

    def residuals(point: Floats, error: float, process: Process = physical) -> Floats:
        with np.errstate(all="ignore"):
            gaps = targets.gaps(to_pricing(*crossing(process, point)))
        return np.append(gaps / error / np.sqrt(repeats), point)

    # How many numbers of its kind count as one independent number.
    kinds = np.array([targets.quote_count, len(targets.years)])
    repeats = np.repeat(np.maximum(kinds / _MOST_INDEPENDENT, 1.0), kinds)
    point = np.zeros(bounds.shape[1])
    missed = _FIRST_ERROR * volatility
    for _ in range(_ROUNDS):
        error = max(missed, _LEAST_ERROR * volatility)
        # SciPy's first step is as long as the start, so the start is made 1.
        found = optimize.least_squares(
            lambda x, error=error, shift=point - 1: residuals(x + shift, error),
            np.ones(len(point)), bounds=bounds - point + 1, diff_step=1e-5, ftol=1e-7,
        )  # fmt: skip
        point = point + found.x - 1
        missed = error * math.sqrt(np.mean(repeats * found.fun[: targets.count] ** 2))
    moving = found.active_mask == 0
    slopes = found.jac * moving

    def nearby(process: Process) -> Crossing:
        change = residuals(point, error, process) - residuals(point, error)
        return crossing(process, point - np.linalg.lstsq(slopes, change, rcond=None)[0])

    fitted = "The state and the premia were" if unknowns.size else "The state was"
    notes = [
        f"{fitted} fitted to {targets.words}, with a root mean square error of "
        f"{100 * missed:.2f} volatility points."
    ]
    if missed > POOR_FIT * volatility:
        warn(f"{notes[0]} The model cannot reach this market. Use calibrate.", AccuracyWarning)
    if unknowns.size:
        notes.append("One day says little about the premia, so they are held near their defaults.")
    notes += targets.missed_levels(to_pricing(*crossing(physical, point)))
    # A coordinate at its limit is held there.
    covariance = np.linalg.inv(slopes.T @ slopes + np.diag(~moving)) * np.outer(moving, moving)
    nudged = [crossing(physical, point + step) for step in nudges(covariance) if unknowns.size]
    return Solution(crossing(physical, point), nearby, notes, nudged)


def _typical(targets: Targets) -> tuple[float, float]:
    """A maturity and a variance that stand for the market's level."""
    if targets.quotes is None:
        return float(np.median(targets.years)), float(np.median(targets.variances))
    quotes = targets.quotes
    return float(np.median(quotes.maturity)), float(np.median(quotes.volatility)) ** 2
