"""Fit the tilt to one day's market, with the state held. A process with no state has no other way.

This is plain least squares in volatility, and a single level is met exactly. So is the anchor of
`Targets`, as far as any tilt can.
"""

import math

import numpy as np
from scipy import optimize

from jumpest._core._errors import AccuracyWarning, BoundaryWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.pricing.bridge import _esscher
from jumpest.pricing.bridge._esscher import Premia
from jumpest.pricing.bridge._solution import Crossing, Solution
from jumpest.pricing.bridge._targets import POOR_FIT, Targets
from jumpest.pricing.bridge._unknowns import Free
from jumpest.processes._base import Process

# The tilt is counted in inverse jump sizes, or else in this unit. Limits on it and on the logs.
_PLAIN_UNIT = 10.0
_MOST_TILT = 8.0
_MOST_LOG = 7.0
# The gap of a trial that has no prices.
_WORST = 1e6
# The anchor's gap counts for this many times the root of the sum of the others' weights.
_ANCHOR_WEIGHT = 100.0


class _Search:
    """The premia that are `free` as a point, with the others as `given`."""

    def __init__(self, physical: Process, given: Premia, free: Free, targets: Targets) -> None:
        self._given = given
        self._free = free
        self._targets = targets
        law = physical._jump_law
        self._unit = (
            law._jump_sizes.second_moment**-0.5
            if law and law._jump_sizes.second_moment
            else _PLAIN_UNIT
        )
        room = np.array(physical._esscher_tilt.admissible_range(given.variance)) / self._unit
        ends = [0.999 * room.clip(-_MOST_TILT, _MOST_TILT)] * free.tilt
        self.bounds = np.array(ends + [(-_MOST_LOG, _MOST_LOG)] * sum(free[1:])).T
        self.weights = np.ones(targets.count)
        if targets.anchor is not None:
            anchor = targets.quote_count + targets.anchor
            self.weights[anchor] = _ANCHOR_WEIGHT * math.sqrt(targets.count)

    def premia(self, physical: Process, point: Floats) -> Premia:
        tilt, intensity, variance = self._given
        steps = iter(point.tolist())
        if self._free.tilt:
            tilt = next(steps) * self._unit
        if self._free.intensity:
            intensity = math.exp(next(steps))
        if self._free.variance:
            variance = -physical._esscher_tilt.variance_reversion(tilt) * math.expm1(-next(steps))
        return Premia(tilt, intensity, variance)

    def gaps(self, physical: Process, point: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                pricing = _esscher.to_pricing(physical, self.premia(physical, point))
                return self.weights * np.fmin(self._targets.gaps(pricing), _WORST)
        except ValueError:
            return self.weights * _WORST

    def matching(self, physical: Process) -> float:
        """The tilt that matches one target, on the side of the least volatility that holds 0.

        Large tilts of either sign raise the volatility, so a level is often met twice.
        """

        def gap(x: float) -> float:
            return float(self.gaps(physical, np.array([x]))[0])

        here = gap(0.0)
        low, high = self.bounds[:, 0]
        calmer = 1 if gap(1e-4) < here else -1
        end = high if calmer * here > 0 else low
        near = 0.0
        seen = [here]
        for step in range(24):
            far = math.copysign(min(0.01 * 1.5**step, abs(end) * (1 - 0.6 ** (step + 1))), end)
            seen.append(gap(far))
            if seen[-1] * here <= 0:
                return float(optimize.brentq(gap, near, far, xtol=1e-13))
            if abs(seen[-1]) > abs(seen[-2]):
                break
            near = far
        raise ParameterError(
            f"No tilt matches the {self._targets.kinds[0]}: the closest is "
            f"{100 * np.abs(seen).min():.2f} volatility points too "
            f"{'high' if here > 0 else 'low'}. "
            "Check that the returns run up to its date, or use calibrate."
        )


def check_responds(physical: Process) -> None:
    """Refuse a process whose prices no tilt changes."""
    tilt = max(physical._esscher_tilt.admissible_range()[0] / 2, -1.0)
    if (
        physical._esscher_tilt.tilted(tilt)._parameter_set.values()
        == physical._parameter_set.values()
    ):
        raise ParameterError(
            "No price of this process depends on the tilt, as it has neither jumps nor "
            "leverage. Use calibrate to fit its volatility."
        )


def fit(physical: Process, given: Premia, free: Free, targets: Targets) -> Solution:
    """The premia that are closest to the market."""
    if free.tilt:
        check_responds(physical)
    else:
        _esscher.to_pricing(physical, given)
    search = _Search(physical, given, free, targets)
    start = np.zeros(sum(free))
    if targets.count == 1 and free.tilt:
        start[0] = search.matching(physical)
    found = optimize.least_squares(
        lambda x: search.gaps(physical, x + start),
        np.zeros(len(start)), bounds=search.bounds - start, x_scale=0.1, gtol=1e-14,
    )  # fmt: skip
    point = found.x + start
    notes = [
        f"Fitted to {targets.words}, with a root mean square error of "
        f"{100 * math.sqrt(np.mean((found.fun / search.weights) ** 2)):.2f} volatility points."
    ]
    if targets.quotes is not None and targets.anchor is not None:
        missed = math.sqrt(np.mean(found.fun[: targets.quote_count] ** 2))
        if missed > POOR_FIT * np.median(targets.quotes.volatility):
            warn(
                f"The tilt that comes nearest to the {targets.kinds[1]} misses the quotes by "
                f"{100 * missed:.2f} volatility points. To fit them, use calibrate.",
                AccuracyWarning,
            )
    if found.active_mask.any():
        notes.append(
            "The fit stopped at the edge of the admissible range: no tilt reaches the market."
        )
        warn(notes[-1], BoundaryWarning)
    notes += targets.missed_levels(_esscher.to_pricing(physical, search.premia(physical, point)))

    def nearby(process: Process) -> Crossing:
        step = np.linalg.lstsq(found.jac, search.gaps(process, point) - found.fun, rcond=None)[0]
        return Crossing(process, search.premia(process, point - step))

    return Solution(Crossing(physical, search.premia(physical, point)), nearby, notes)
