"""Fit the premia to one day's market, with the state held fixed or with no state at all.

This is plain least squares in volatility, and a single level is matched exactly. So is the anchor
of `Targets`, as far as any tilt can match it.
"""

import math

import numpy as np

from jumpest._core._errors import AccuracyWarning, BoundaryWarning, ParameterError, warn
from jumpest._core._scipy import optimize
from jumpest._core._typing import Floats
from jumpest.pricing.bridge import _esscher
from jumpest.pricing.bridge._esscher import Premia
from jumpest.pricing.bridge._premia_prior import FreePremia
from jumpest.pricing.bridge._solution import MeasureChange, Solution, gauss_newton_step
from jumpest.pricing.bridge._targets import MAX_RELATIVE_RMSE, Targets
from jumpest.processes._base import Process

# The bounds of the search: on the tilt in its unit, on its share of the admissible range, and on
# the coordinates of the other premia, which are logs.
_MAX_TILT = 8.0
_MAX_ADMISSIBLE_SHARE = 0.999
_MAX_LOG = 7.0
# The error that is assigned to premia under which nothing can be priced.
_MAX_ERROR = 1e6
# The weight of the anchor's error is this many times the root of the number of targets.
_ANCHOR_WEIGHT = 100.0
_MAX_BRACKETING_STEPS = 24


class _PremiaSearch:
    """The weighted errors as a function of the `free` premia, with the others as `given`."""

    def __init__(
        self, physical: Process, given: Premia, free: FreePremia, targets: Targets
    ) -> None:
        self._given = given
        self._free = free
        self._targets = targets
        self._tilt_unit = 1 / _esscher.typical_jump(physical)
        self.bounds = np.outer([-_MAX_LOG, _MAX_LOG], np.ones(free.size))
        if free.tilt:
            self.bounds[:, 0] = self._limits(
                _esscher.tilt_range(physical, given.variance, given.size)
            )
        if free.jump_size:
            self.bounds[:, -1] = self._limits(_esscher.jump_tilt_range(physical))
        self.weights = np.ones(targets.count)
        if targets.anchor is not None:
            anchor = targets.quote_count + targets.anchor
            self.weights[anchor] = _ANCHOR_WEIGHT * math.sqrt(targets.count)

    def _limits(self, admissible: tuple[float, float]) -> Floats:
        limits = (np.array(admissible) / self._tilt_unit).clip(-_MAX_TILT, _MAX_TILT)
        return _MAX_ADMISSIBLE_SHARE * limits

    def premia(self, physical: Process, point: Floats) -> Premia:
        """The premia that have the coordinates `point`."""
        tilt, intensity, variance, size = self._given
        coordinates = iter(point.tolist())
        if self._free.tilt:
            tilt = next(coordinates) * self._tilt_unit
        if self._free.intensity:
            intensity = math.exp(next(coordinates))
        if self._free.variance:
            reversion = physical._esscher_tilt.variance_reversion(tilt)
            variance = -reversion * math.expm1(-next(coordinates))
        if self._free.jump_size:
            size = next(coordinates) * self._tilt_unit - tilt
        return Premia(tilt, intensity, variance, size)

    def errors(self, physical: Process, point: Floats) -> Floats:
        """The weighted errors in volatility at `point`."""
        try:
            with np.errstate(all="ignore"):
                pricing = _esscher.to_pricing(physical, self.premia(physical, point))
                return self.weights * np.fmin(self._targets.errors(pricing), _MAX_ERROR)
        except ValueError:
            return self.weights * _MAX_ERROR

    def matching_tilt(self, physical: Process) -> float:
        """The coordinate of the tilt that matches a single target.

        Large tilts of either sign raise the volatility, so two tilts often match a level. This is
        the one that lies on the same side of the volatility's minimum as a tilt of 0.
        """

        def error(x: float) -> float:
            return float(self.errors(physical, np.array([x]))[0])

        at_zero = error(0.0)
        low, high = self.bounds[:, 0]
        downhill = 1 if error(1e-4) < at_zero else -1
        end = high if downhill * at_zero > 0 else low
        near = 0.0
        trial_errors = [at_zero]
        for step in range(_MAX_BRACKETING_STEPS):
            far = math.copysign(min(0.01 * 1.5**step, abs(end) * (1 - 0.6 ** (step + 1))), end)
            trial_errors.append(error(far))
            if trial_errors[-1] * at_zero <= 0:
                return float(optimize.brentq(error, near, far, xtol=1e-13))
            if abs(trial_errors[-1]) > abs(trial_errors[-2]):
                break
            near = far
        raise ParameterError(
            f"No tilt matches the {self._targets.kinds[0]}: the closest is "
            f"{100 * np.abs(trial_errors).min():.2f} volatility points too "
            f"{'high' if at_zero > 0 else 'low'}. "
            "Check that the returns run up to its date, or use calibrate."
        )


def check_tilt_has_effect(physical: Process) -> None:
    """Refuse a process whose prices no tilt changes."""
    tilt = max(physical._esscher_tilt.admissible_range()[0] / 2, -1.0)
    tilted = physical._esscher_tilt.tilted(tilt)
    if tilted._parameter_set.values() == physical._parameter_set.values():
        raise ParameterError(
            "No price of this process depends on the tilt, as it has neither jumps nor "
            "leverage. Use calibrate to fit its volatility."
        )


def fit(physical: Process, given: Premia, free: FreePremia, targets: Targets) -> Solution:
    """The premia that are closest to the market."""
    if free.tilt:
        check_tilt_has_effect(physical)
    else:
        # This raises an error if the given premia are not admissible.
        _esscher.to_pricing(physical, given)
    search = _PremiaSearch(physical, given, free, targets)
    start = np.zeros(free.size)
    if targets.count == 1 and free.tilt:
        start[0] = search.matching_tilt(physical)
    result = optimize.least_squares(
        lambda x: search.errors(physical, x + start),
        np.zeros(len(start)), bounds=search.bounds - start, x_scale=0.1, gtol=1e-14,
    )  # fmt: skip
    point = result.x + start
    rmse = math.sqrt(np.mean((result.fun / search.weights) ** 2))
    notes = [
        f"The premia were fitted to {targets.description}, with a root mean square error of "
        f"{100 * rmse:.2f} volatility points."
    ]
    if targets.quotes is not None and targets.anchor is not None:
        quote_rmse = math.sqrt(np.mean(result.fun[: targets.quote_count] ** 2))
        if quote_rmse > MAX_RELATIVE_RMSE * np.median(targets.quotes.volatility):
            warn(
                f"The tilt that comes nearest to the {targets.kinds[1]} misses the quotes by "
                f"{100 * quote_rmse:.2f} volatility points. To fit them, use calibrate.",
                AccuracyWarning,
            )
    if result.active_mask.any():
        notes.append(
            "The fit stopped at the edge of the admissible range: no tilt reaches the market."
        )
        warn(notes[-1], BoundaryWarning)
    change = MeasureChange(physical, search.premia(physical, point))
    notes += targets.check_levels(_esscher.to_pricing(*change))

    def for_process(process: Process) -> MeasureChange:
        step = gauss_newton_step(result.jac, search.errors(process, point) - result.fun)
        return MeasureChange(process, search.premia(process, point + step))

    return Solution(change, for_process, notes)
