"""The result of fitting the bridge, and the steps that its fitting methods share."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import BoundaryWarning, warn
from jumpest._core._scipy import optimize
from jumpest._core._typing import Floats
from jumpest.pricing.bridge._esscher import Premia, to_pricing
from jumpest.pricing.bridge._scale import Rescale
from jumpest.pricing.bridge._state import StateCoordinates
from jumpest.pricing.bridge._targets import VarianceLevel
from jumpest.processes._base import Process

# The size of the steps for the delta method, in standard errors.
PERTURBATION = 1e-4
# A level counts as matched within this many volatility points.
_LEVEL_TOLERANCE = 1e-6
# The search for a scale takes steps of this size in its log, and at most so many.
_LOG_SCALE_STEP = 0.1
_MAX_SCALE_STEPS = 20
_ADD_TENORS = (
    "To fit the premia too, pass the index at several tenors, such as vix={30: ..., 93: ...}."
)


class MeasureChange(NamedTuple):
    """A physical process, in today's state, and the premia that lead from it to Q."""

    physical: Process
    premia: Premia


class Rescaling(NamedTuple):
    """How a moving scale changes a measure. Tilts that the user gave are kept as they are."""

    rescale: Rescale
    keeps_tilts: bool

    def apply(self, change: MeasureChange, multiple: float) -> MeasureChange:
        """The same change of measure, for returns that are `multiple` times as large."""
        physical, premia = change
        if not self.keeps_tilts:
            premia = premia._replace(tilt=premia.tilt / multiple, size=premia.size / multiple)
        return MeasureChange(self.rescale(physical, multiple), premia)


class Match(NamedTuple):
    """A change of measure, the `excess` that it leaves over a level, and its scale's `multiple`."""

    change: MeasureChange
    excess: float = 0.0
    multiple: float = 1.0


@dataclass
class Solution:
    """A change of measure, with what its standard errors need.

    Attributes
    ----------
    for_process
        Gives the change of measure for a process whose parameters are slightly different.
    perturbations
        The changes of measure that lie `PERTURBATION` standard errors away, along each principal
        axis of the covariance of the fit to the market.
    history
        The market's and the model's volatility index by date, for the plot.
    multiple
        What the fit multiplied a moving scale by.
    """

    change: MeasureChange
    for_process: Callable[[Process], MeasureChange]
    notes: list[str] = field(default_factory=list)
    perturbations: list[MeasureChange] = field(default_factory=list)
    history: pd.DataFrame | None = None
    multiple: float = 1.0


def principal_steps(covariance: Floats) -> Floats:
    """A row for each principal axis of `covariance`, `PERTURBATION` standard deviations long."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    return PERTURBATION * (eigenvectors * np.sqrt(np.abs(eigenvalues))).T


def least_squares_from(
    start: Floats, residuals: Callable[[Floats], Floats], bounds: Floats, **options: float
) -> tuple[Floats, optimize.OptimizeResult]:
    """Minimise the sum of the squared `residuals`, and return the minimiser and SciPy's result.

    SciPy's first step is as long as its starting vector, so the coordinates are shifted to make
    that a vector of ones.
    """
    shift = start - 1
    result = optimize.least_squares(
        lambda x: residuals(x + shift),
        np.ones(len(start)),
        bounds=bounds - start + 1,
        diff_step=1e-5,
        **options,
    )
    return start + result.x - 1, result


def gauss_newton_step(jacobian: Floats, residuals: Floats) -> Floats:
    """The step that best cancels `residuals`, if they are linear in it."""
    return -np.asarray(np.linalg.lstsq(jacobian, residuals, rcond=None)[0], dtype=float)


def match_level(
    state: StateCoordinates | None,
    physical: Process,
    premia: Premia,
    level: VarianceLevel,
    start: Floats | None = None,
) -> tuple[MeasureChange, float]:
    """Move the state so that Q gives `level`. Also return the excess left, in volatility points.

    The state moves as little as it can from `start`, which by default is the process's own.
    """
    if state is None:
        return MeasureChange(physical, premia), 100 * level.error(to_pricing(physical, premia))
    start = state.current if start is None else start
    table = state.variance_table(physical, premia, np.array([level.maturity]), level.is_swap)
    point = state.project(table[0], np.array([level.variance]), start[None])
    model_variance = state.variances(table, point).item()
    change = MeasureChange(state.process_at(physical, point[0]), premia)
    return change, 100 * (math.sqrt(model_variance) - math.sqrt(level.variance))


def match_level_or_scale(
    state: StateCoordinates | None,
    change: MeasureChange,
    level: VarianceLevel,
    rescaling: Rescaling | None,
    start: Floats | None = None,
) -> Match:
    """Like `match_level`, but a moving scale makes up for what no state can reach."""
    nearest, excess = match_level(state, *change, level, start)
    if rescaling is None or abs(excess) < _LEVEL_TOLERANCE:
        return Match(nearest, excess)

    def error(log_multiple: float) -> float:
        return level.error(to_pricing(*rescaling.apply(nearest, math.exp(log_multiple))))

    step = -math.copysign(_LOG_SCALE_STEP, excess)
    for near in step * np.arange(_MAX_SCALE_STEPS):
        if excess * error(near + step) <= 0:
            multiple = math.exp(optimize.brentq(error, near, near + step, xtol=1e-14))
            return Match(rescaling.apply(nearest, multiple), 0.0, multiple)
    return Match(nearest, excess)


def check_level_met(
    label: str, variance: float, excess: float, remedy: str = _ADD_TENORS
) -> list[str]:
    """Warn if `match_level` left an `excess`, and return the warning as a note."""
    if abs(excess) < _LEVEL_TOLERANCE:
        return []
    level = 100 * math.sqrt(variance)
    side = "below" if excess > 0 else "above"
    extreme = "lowest" if excess > 0 else "highest"
    note = (
        f"The {label} of {level:.2f} points is {side} what the model can reach: its {extreme} "
        f"state gives {level + excess:.2f}, and the measure is in that state. {remedy}"
    )
    warn(note, BoundaryWarning)
    return [note]
