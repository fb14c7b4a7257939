"""Least squares over the unknowns of a calibration, by SciPy's trust-region method."""

import math

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._scipy import optimize
from jumpest._core._typing import Floats
from jumpest.pricing.calibration._identification import identification_message
from jumpest.pricing.calibration._objective import Market, Objective
from jumpest.pricing.calibration._unknowns import Unknowns, calibrated_values
from jumpest.processes._base import Process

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
# A parameter with an upper limit starts each run within this distance of 0.
_MAX_BOUNDED_START = 4.0
# A parameter this close to a bound counts as having reached it.
_BOUND_TOLERANCE = 0.02


class LeastSquares:
    """A search for the minimum of an `Objective`, which stands at `point`."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns = unknowns
        self.point = unknowns.start
        self.cost = math.inf
        self.converged = False
        # Whether the search ended against processes that cannot be priced.
        self.is_blocked = False
        # Whether the last run tried a process that could not be priced.
        self._met_unpriceable = False
        self._jacobian = np.zeros((0, len(self.point)))
        self._residuals = np.zeros(0)
        # The residuals begin with this many errors of quotes.
        self._error_count = 0

    @property
    def error(self) -> float:
        """The weighted root mean square error, in volatility, with the penalty."""
        return math.sqrt(2 * self.cost)

    def process(self, date: int = 0) -> Process:
        """The process of a date, where the search stands."""
        return self.unknowns.process(self.unknowns.input_matrix(date) @ self.point)

    def names_at_bounds(self) -> list[str]:
        """The parameters that have reached an end of their range."""
        near = np.abs(self.unknowns.bounds - self.point).min(axis=0) < _BOUND_TOLERANCE
        return [name for name, flag in zip(self.unknowns.names, near, strict=False) if flag]

    def identification_message(self, maturities: Floats) -> str | None:
        """A message on the parameters that one date's quotes, in the last run, leave open."""
        names = self.unknowns.names
        values = calibrated_values(self.process())
        # A large step is a unit of the line, or a quarter of a bounded range.
        steps = [
            (domain.high - domain.low) / 4 / domain.slope(values[name])
            if domain.high < math.inf
            else 1.0
            for name, domain in zip(names, self.unknowns.domains, strict=True)
        ]
        is_interior = ~np.isin(names, self.names_at_bounds())
        jacobian = self._jacobian[: self._error_count] * steps
        error = float(np.linalg.norm(self._residuals[: self._error_count]))
        return identification_message(names, is_interior, jacobian, error, maturities)

    def finish(self, market: Market, tolerance: float = 1e-9) -> None:
        """Go on to a minimum, and set `converged`.

        The method also stops where its steps have shrunk against processes that cannot be priced.
        So a stop counts only if the Jacobian there promises no gain, or a restart finds none.
        """
        self.cost = math.inf
        for _ in range(1 + _MAX_RESTARTS):
            previous_point = self.point
            previous_cost = self.cost
            if not self.run(market, tolerance, max_evaluations=200):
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
            (self.unknowns.bounds - self.point) / self.unknowns.units, -_PROBE_RADIUS, _PROBE_RADIUS
        )
        return (
            self.cost
            - optimize.lsq_linear(self._jacobian, -self._residuals, step_bounds, "bvls").cost
        )

    def run(self, market: Market, tolerance: float, max_evaluations: int) -> bool:
        """Move `point` to a minimum, and return whether the method stopped by itself."""
        unknowns = self.unknowns
        # Near a bound the map to the line is flat, and would hold a parameter that should leave.
        bounded = [i for i, domain in enumerate(unknowns.domains) if domain.high < math.inf]
        origin = self.point.copy()
        origin[bounded] = np.clip(origin[bounded], -_MAX_BOUNDED_START, _MAX_BOUNDED_START)
        cache = dict[bytes, Objective | None]()

        def objective(offset: Floats) -> Objective | None:
            if (key := offset.tobytes()) not in cache:
                cache.clear()
                try:
                    cache[key] = Objective(unknowns, market, origin + offset * unknowns.units)
                except (ParameterError, OverflowError):
                    cache[key] = None
                    self._met_unpriceable = True
            return cache[key]

        self._met_unpriceable = False
        no_offset = np.zeros(len(origin))
        first = objective(no_offset)
        if first is None or np.isnan(first.residuals).any():
            return False
        self._error_count = len(first.errors)
        unpriced = np.full(len(first.residuals), math.nan)

        def residuals(offset: Floats) -> Floats:
            found = objective(offset)
            return unpriced if found is None else found.residuals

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
            found = objective(offset)
            assert found is not None
            self._jacobian = found.jacobian()
            # A Jacobian of zero ends the search.
            return np.zeros_like(self._jacobian) if stalled else self._jacobian.copy()

        bounds = (unknowns.bounds - origin) / unknowns.units
        result = optimize.least_squares(
            residuals, no_offset, jacobian_until_stalled, bounds,
            ftol=tolerance, xtol=1e-9, gtol=1e-14, max_nfev=max_evaluations,
        )  # fmt: skip
        self.point = origin + result.x * unknowns.units
        self.cost = result.cost
        self._residuals = result.fun
        return bool(result.success)
