"""Least squares over the free parameters of a process, by SciPy's trust-region method."""

import math

import numpy as np
from scipy import optimize

from jumpest._core._domains import REAL
from jumpest._core._errors import ParameterError
from jumpest._core._progress import tick
from jumpest._core._typing import Floats
from jumpest.pricing._market import Quotes
from jumpest.pricing.calibration._families import SEARCH_BOUNDS
from jumpest.pricing.calibration._identification import identification_message
from jumpest.pricing.engines._lewis import TimeValues
from jumpest.processes._base import Process

# The error allowed in a price, as a share of the spot.
_PRICE_TOLERANCE = 1e-9
# An error in volatility below this comes from the pricing engine, and not from the fit.
PRICING_NOISE = 1e-7
# A fit within this error in volatility, a hundredth of a point, has nothing left to gain.
_NEGLIGIBLE_ERROR = 1e-4
# A search has converged if no step within this radius promises to save this share of its cost.
_PROBE_RADIUS = 0.1
_MIN_PROMISED_GAIN = 0.01
# A search has stalled if this many steps save less than this share of its cost.
_STALL_STEPS = 5
_MIN_GAIN = 1e-3
# How often a search that has not converged starts afresh from where it stands.
_MAX_RESTARTS = 3

# The remaining constants are in the unconstrained coordinates of the search.
_DIFFERENCE_STEP = 1e-5
# A search starts at least this far inside its bounds, and above this coordinate.
_START_MARGIN = 1e-3
_MIN_START = -30
# A parameter with an upper limit starts each run within this distance of 0.
_MAX_BOUNDED_START = 4.0
# A parameter this close to a bound counts as having reached it.
_BOUND_TOLERANCE = 0.02


def calibrated_values(process: Process) -> dict[str, float]:
    """The parameters other than `mu`, and the current state."""
    values = process._parameter_set.values() | process._latent_state.values()
    return {name: value for name, value in values.items() if name != "mu"}


class LeastSquares:
    """Least squares over the free parameters of a process, each mapped to the real line.

    Price errors are divided by vega to the given `power`.
    """

    def __init__(self, start: Process, held: list[str], power: float) -> None:
        values = calibrated_values(start)
        self.names = [name for name in values if name not in held]
        self._start = start
        self._power = power
        self.cost = math.inf
        declared = start._parameter_set.declarations() | start._latent_state.declarations()
        self._domains = [declared[name].domain for name in self.names]
        self.converged = False
        # Whether the search ended against processes that cannot be priced.
        self.is_blocked = False
        # Whether the last run tried a process that could not be priced.
        self._met_unpriceable = False
        self._jacobian = np.zeros((0, len(self.names)))
        self._residuals = np.zeros(0)
        coordinates = []
        for name, domain in zip(self.names, self._domains, strict=True):
            limits = SEARCH_BOUNDS.get(name, (domain.low, domain.high))
            coordinates.append(
                [domain.to_unconstrained(value) for value in (*limits, values[name])]
            )
        low, high, point = np.array(coordinates).T
        self._bounds = np.array([low, high])
        self.point = np.clip(
            np.maximum(point, _MIN_START), low + _START_MARGIN, high - _START_MARGIN
        )
        # A parameter with no limits moves in units of its own size.
        is_unbounded = [domain == REAL for domain in self._domains]
        self._units = np.where(is_unbounded, np.maximum(np.abs(self.point), 0.1), 1.0)

    @property
    def error(self) -> float:
        """The weighted root mean square error, in volatility."""
        return math.sqrt(2 * self.cost)

    def process(self, point: Floats) -> Process:
        """The process at a point of the search."""
        values = (
            domain.from_unconstrained(x) for domain, x in zip(self._domains, point, strict=True)
        )
        return self._start._parameter_set.replace(dict(zip(self.names, values, strict=True)))

    def _perturbed_processes(self, point: Floats) -> list[tuple[Process, float]]:
        """For each parameter, the process a small step away, and that step."""

        def perturbed(axis: Floats) -> tuple[Process, float]:
            # A kernel on the edge of turning negative can move one way only.
            for step in _DIFFERENCE_STEP, -_DIFFERENCE_STEP:
                try:
                    return self.process(point + step * axis), step
                except ParameterError:
                    continue
            return self.process(point), _DIFFERENCE_STEP

        return [perturbed(axis) for axis in np.diag(self._units)]

    def names_at_bounds(self) -> list[str]:
        """The parameters that have reached an end of their range."""
        near = np.abs(self._bounds - self.point).min(axis=0) < _BOUND_TOLERANCE
        return [name for name, flag in zip(self.names, near, strict=True) if flag]

    def identification_message(self, market: Quotes) -> str | None:
        """A message on the parameters that the last run, on `market`, has not identified."""
        values = calibrated_values(self.process(self.point))
        # A large step is a unit of the line, or a quarter of a bounded range.
        steps = [
            (domain.high - domain.low) / 4 / domain.slope(values[name])
            if domain.high < math.inf
            else 1.0
            for name, domain in zip(self.names, self._domains, strict=True)
        ]
        is_interior = ~np.isin(self.names, self.names_at_bounds())
        return identification_message(
            self.names, is_interior, self._jacobian * steps, self.error, market.maturity
        )

    def finish(self, market: Quotes) -> None:
        """Go on to a minimum on all the quotes, and set `converged`.

        The method also stops where its steps have shrunk against processes that cannot be priced.
        So a stop counts only if the Jacobian there promises no gain, or a restart finds none.
        """
        self.cost = math.inf
        for _ in range(1 + _MAX_RESTARTS):
            previous_point = self.point
            previous_cost = self.cost
            if not self.run(market, tolerance=1e-9, max_evaluations=200):
                return
            has_gradient = bool(self._jacobian.any())
            if has_gradient and self._has_nothing_to_gain():
                self.converged = True
                return
            if previous_cost - self.cost < _MIN_GAIN * self.cost:
                self.is_blocked = self._met_unpriceable or not has_gradient
                self.converged = not self.is_blocked
                if previous_cost < self.cost:
                    self.point = previous_point
                    self.cost = previous_cost
                return

    def _has_nothing_to_gain(self) -> bool:
        return (
            self.error < _NEGLIGIBLE_ERROR or self._promised_gain() < _MIN_PROMISED_GAIN * self.cost
        )

    def _promised_gain(self) -> float:
        """What a short step within the limits takes off the cost, if the errors are linear."""
        step_bounds = np.clip(
            (self._bounds - self.point) / self._units, -_PROBE_RADIUS, _PROBE_RADIUS
        )
        return (
            self.cost
            - optimize.lsq_linear(self._jacobian, -self._residuals, step_bounds, "bvls").cost
        )

    def run(
        self, market: Quotes, tolerance: float, max_evaluations: int, counts: Floats | float = 1.0
    ) -> bool:
        """Move `point` to a minimum, and return whether the method stopped by itself.

        `counts` says how many quotes each quote of a subsample stands for.
        """
        scale = (
            np.sqrt(counts) * market.price_unit / (market.price_unit * market.vega) ** self._power
        )
        scale /= np.linalg.norm(scale * market.vega)
        # Near a bound the map to the line is flat, and would hold a parameter that should leave.
        max_start = np.array(
            [_MAX_BOUNDED_START if domain.high < math.inf else math.inf for domain in self._domains]
        )
        origin = np.clip(self.point, -max_start, max_start)
        cache = dict[bytes, TimeValues | None]()

        def time_values(offset: Floats) -> TimeValues | None:
            if (key := offset.tobytes()) not in cache:
                cache.clear()
                tick()
                try:
                    with np.errstate(all="ignore"):
                        process = self.process(origin + offset * self._units)
                        cache[key] = TimeValues(
                            process, market.moneyness, market.maturity, _PRICE_TOLERANCE
                        )
                except ParameterError:
                    cache[key] = None
                    self._met_unpriceable = True
            return cache[key]

        def residuals(offset: Floats) -> Floats:
            prices = time_values(offset)
            model_values = math.nan if prices is None else prices.values
            return scale * (model_values - market.time_value)

        def jacobian(offset: Floats) -> Floats:
            prices = time_values(offset)
            assert prices is not None
            point = origin + offset * self._units
            processes, steps = zip(*self._perturbed_processes(point), strict=True)
            try:
                with np.errstate(all="ignore"):
                    changes = prices.changes(list(processes)) * scale[:, None] / steps
            except ParameterError:  # The search stands at the very edge of what can be priced.
                return np.zeros((len(scale), len(offset)))
            return np.where(np.isfinite(changes), changes, 0.0)

        self._met_unpriceable = False
        no_offset = np.zeros(len(origin))
        if np.isnan(residuals(no_offset)).any():
            return False
        # Along a ridge, the cost stops falling long before the steps shrink.
        stalled = False
        costs = list[float]()

        def jacobian_until_stalled(offset: Floats) -> Floats:
            nonlocal stalled
            costs.append(float(residuals(offset) @ residuals(offset)))
            stalled = (
                len(costs) > _STALL_STEPS
                and costs[-1 - _STALL_STEPS] - costs[-1] < _MIN_GAIN * costs[-1]
            )
            self._jacobian = jacobian(offset)
            # A Jacobian of zero ends the search.
            return np.zeros_like(self._jacobian) if stalled else self._jacobian.copy()

        result = optimize.least_squares(
            residuals, no_offset, jacobian_until_stalled, (self._bounds - origin) / self._units,
            ftol=tolerance, xtol=1e-9, gtol=1e-14, max_nfev=max_evaluations,
        )  # fmt: skip
        self.point = origin + result.x * self._units
        self.cost = result.cost
        self._residuals = result.fun
        return bool(result.success)
