"""Least squares over the free parameters of a process, by SciPy's trust-region method."""

import math

import numpy as np
from scipy import optimize

from jumpest._core._domains import REAL
from jumpest._core._errors import ParameterError
from jumpest._core._progress import tick
from jumpest._core._typing import Floats
from jumpest.pricing._market import Quotes
from jumpest.pricing.calibration._determined import undetermined
from jumpest.pricing.calibration._families import LIMITS
from jumpest.pricing.engines._lewis import TimeValues
from jumpest.processes._base import Process

# The error of a price, as a share of the spot, and the step of a slope on the line.
_TOLERANCE = 1e-9
_STEP = 1e-5
# An error in volatility below this is that of the prices, and not of the fit.
EXACT = 1e-7
# A search has converged if no step of this size on the line promises this share of its cost.
_PROBE = 0.1
_GAIN = 0.01
# How often a search that has not converged starts afresh from where it stands.
_RESTARTS = 3
# A search stands still if five steps take off less than this share of its cost.
_STALLED = 1e-3
# A fit within this error in volatility, a hundredth of a point, has nothing left to gain.
_CLOSE = 1e-4


def with_state(process: Process) -> dict[str, float]:
    """The parameters but `mu`, and the state now."""
    return {
        n: v
        for n, v in (process._parameter_set.values() | process._latent_state.values()).items()
        if n != "mu"
    }


class LeastSquares:
    """Least squares over the free parameters of a process, each mapped to the real line."""

    def __init__(self, start: Process, held: list[str], power: float) -> None:
        values = with_state(start)
        self.names = [name for name in values if name not in held]
        self._start = start
        self._power = power
        self.cost = math.inf
        declared = start._parameter_set.declarations() | start._latent_state.declarations()
        self._domains = [declared[name].domain for name in self.names]
        self.converged = False
        # Whether the search ended against processes that cannot be priced.
        self.stuck = False
        # Whether the last run tried a process that could not be priced.
        self._blocked = False
        self._slopes = np.zeros((0, len(self.names)))
        self._gaps = np.zeros(0)
        ends = [
            LIMITS.get(n, (d.low, d.high)) for n, d in zip(self.names, self._domains, strict=True)
        ]
        lines = [
            [d.to_line(v) for v in (*pair, values[n])]
            for n, d, pair in zip(self.names, self._domains, ends, strict=True)
        ]
        low, high, point = np.array(lines).T
        self._bounds = np.array([low, high])
        self.point = np.clip(np.maximum(point, -30), low + 1e-3, high - 1e-3)
        # A parameter on the whole line moves in units of its own size.
        self._units = np.where(
            [d == REAL for d in self._domains], np.maximum(np.abs(self.point), 0.1), 1.0
        )

    @property
    def error(self) -> float:
        """The weighted root mean square error, in volatility."""
        return math.sqrt(2 * self.cost)

    def process(self, point: Floats) -> Process:
        """The process at a point of the search."""
        values = (d.from_line(x) for d, x in zip(self._domains, point, strict=True))
        return self._start._parameter_set.replace(dict(zip(self.names, values, strict=True)))

    def _nearby(self, point: Floats) -> list[tuple[Process, float]]:
        """For each parameter, the process a small step away, and that step."""

        def moved(axis: Floats) -> tuple[Process, float]:
            # A kernel on the edge of turning negative can move one way only.
            for step in _STEP, -_STEP:
                try:
                    return self.process(point + step * axis), step
                except ParameterError:
                    continue
            return self.process(point), _STEP

        return [moved(axis) for axis in np.diag(self._units)]

    def at_limits(self) -> list[str]:
        """The parameters that have reached an end of their range."""
        near = np.abs(self._bounds - self.point).min(axis=0) < 0.02
        return [name for name, flag in zip(self.names, near, strict=True) if flag]

    def undetermined(self, market: Quotes) -> str | None:
        """A message on the parameters that the last run, on `market`, has left open."""
        values = with_state(self.process(self.point))
        # A large step is a unit of the line, or a quarter of a bounded range.
        steps = [
            (d.high - d.low) / 4 / d.slope(values[name]) if d.high < math.inf else 1.0
            for name, d in zip(self.names, self._domains, strict=True)
        ]
        inside = ~np.isin(self.names, self.at_limits())
        return undetermined(self.names, inside, self._slopes * steps, self.error, market.maturity)

    def finish(self, market: Quotes) -> None:
        """Go on to a minimum on all the quotes, and set `converged`.

        The method also stops where its steps have shrunk against processes that cannot be priced.
        So a stop counts only if the slopes there promise no gain, or a fresh start finds none.
        """
        self.cost = math.inf
        for _ in range(1 + _RESTARTS):
            before = self.point, self.cost
            if not self.run(market, 1e-9, 200):
                return
            has_slopes = bool(self._slopes.any())
            if has_slopes and (self.error < _CLOSE or self._promised_gain() < _GAIN * self.cost):
                self.converged = True
                return
            if before[1] - self.cost < _STALLED * self.cost:
                self.stuck = self._blocked or not has_slopes
                self.converged = not self.stuck
                if before[1] < self.cost:
                    self.point, self.cost = before
                return

    def _promised_gain(self) -> float:
        """What a short step within the limits takes off the cost, if the errors are linear."""
        room = np.clip((self._bounds - self.point) / self._units, -_PROBE, _PROBE)
        return self.cost - optimize.lsq_linear(self._slopes, -self._gaps, room, "bvls").cost

    def run(
        self, market: Quotes, tolerance: float, most: int, counts: Floats | float = 1.0
    ) -> bool:
        """Move `point` to a minimum, and say whether the method stopped by itself."""
        scale = np.sqrt(counts) * market.size / (market.size * market.vega) ** self._power
        scale /= np.linalg.norm(scale * market.vega)
        # Near a bound the map to the line is flat, and would hold a parameter that should leave.
        reach = np.array([4.0 if d.high < math.inf else math.inf for d in self._domains])
        origin = np.clip(self.point, -reach, reach)
        last = dict[bytes, TimeValues | None]()

        def priced(move: Floats) -> TimeValues | None:
            if (key := move.tobytes()) not in last:
                last.clear()
                tick()
                try:
                    with np.errstate(all="ignore"):
                        process = self.process(origin + move * self._units)
                        last[key] = TimeValues(
                            process, market.moneyness, market.maturity, _TOLERANCE
                        )
                except ParameterError:
                    last[key] = None
                    self._blocked = True
            return last[key]

        def gaps(move: Floats) -> Floats:
            return scale * ((found.values if (found := priced(move)) else math.nan) - market.value)

        def slopes(move: Floats) -> Floats:
            here = priced(move)
            assert here is not None
            nearby, steps = zip(*self._nearby(origin + move * self._units), strict=True)
            try:
                with np.errstate(all="ignore"):
                    changes = here.changes(list(nearby)) * scale[:, None] / steps
            except ParameterError:  # The search stands at the very edge of what can be priced.
                return np.zeros((len(scale), len(move)))
            return np.where(np.isfinite(changes), changes, 0.0)

        self._blocked = False
        still = np.zeros(len(origin))
        if np.isnan(gaps(still)).any():
            return False
        # Where a parameter drifts along a ridge, the fit stands still long before the steps do.
        stalled = False
        history = list[float]()

        def watched(move: Floats) -> Floats:
            nonlocal stalled
            history.append(float(gaps(move) @ gaps(move)))
            stalled = len(history) > 5 and history[-6] - history[-1] < _STALLED * history[-1]
            self._slopes = slopes(move)
            # Slopes of zero end the search.
            return np.zeros_like(self._slopes) if stalled else self._slopes.copy()

        found = optimize.least_squares(
            gaps, still, watched, (self._bounds - origin) / self._units,
            ftol=tolerance, xtol=1e-9, gtol=1e-14, max_nfev=most,
        )  # fmt: skip
        self.point = origin + found.x * self._units
        self.cost = found.cost
        self._gaps = found.fun
        return bool(found.success)
