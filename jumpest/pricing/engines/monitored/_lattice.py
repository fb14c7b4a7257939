"""Values on an even lattice of log prices, and one period back in time."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from jumpest._core._typing import Complexes, Flags, Floats
from jumpest.pricing.engines import _lewis
from jumpest.pricing.engines._events import EventSchedule
from jumpest.pricing.engines.monitored._basis import Basis, PeriodTerms
from jumpest.pricing.engines.monitored._kernel import PeriodKernel

# The furthest that the tails are examined, in log price.
_MAX_DISTANCE = 16.0


class _LatticeStep(NamedTuple):
    """One period: the `spectrum` of its masses, and the values of what is paid off the lattice."""

    spectrum: Complexes
    outside_values: Floats


class PriceLattice:
    """Values are held as (x, basis functions, contracts), divided by exp(x / 2)."""

    def __init__(self, kernel: PeriodKernel, x: Floats, spacing: float) -> None:
        self.x = x
        self.scaling = np.exp(x / 2)
        self._spacing = spacing
        self._shift = 0.0
        self._kernel = kernel
        self._length = fft.next_fast_len(2 * len(x) - 1, real=True)
        self._transitions: dict[float, _LatticeStep] = {}

    def _transition(self, event_variance: float) -> _LatticeStep:
        """That of a period. Only the ordinary one and the latest with an event are kept."""
        if event_variance not in self._transitions:
            self._transitions = {key: kept for key, kept in self._transitions.items() if not key}
            kernel = self._kernel.with_event(event_variance)
            self._transitions[event_variance] = self._build_transition(kernel)
        return self._transitions[event_variance]

    def _build_transition(self, kernel: PeriodKernel) -> _LatticeStep:
        x = self.x
        spacing = self._spacing
        count = len(x)
        rows = kernel.size + 1

        def integrands(s: Complexes, matrices: Complexes) -> Complexes:
            sums = -1 / np.expm1(-s * spacing), 1 / np.expm1((1 - s) * spacing)
            tails = [matrices[:, :, 0] * factor[:, None] for factor in sums]
            return spacing * np.hstack([*tails, matrices.reshape(len(s), -1)])

        integrals = kernel.inverse(spacing * np.arange(count, -count, -1.0), spacing, integrands)
        masses = integrals[1:, 2 * rows :].reshape(-1, rows, kernel.size)
        # What 1 and exp(x) are worth where they are paid below the lattice, and above it.
        above = integrals[:, :rows]
        below = integrals[:, rows : 2 * rows]
        low = math.exp(x[0] / 2)
        high = math.exp((x[-1] + spacing) / 2)
        # The constant 1 has the value 1 now, and the coordinate 1 on the first basis function.
        is_constant_row = np.arange(rows) < 2
        scaling = self.scaling[:, None]
        outside_values = np.stack(
            [
                is_constant_row / scaling - above[count:] / low,
                below[count:] * low,
                above[:count] / high,
                kernel.growth * is_constant_row * scaling - below[:count] * high,
            ],
            axis=2,
        ).reshape(-1, 4)
        return _LatticeStep(fft.rfft(masses, self._length, axis=0), outside_values)

    def step_back(self, values: Floats, outside: Floats, period: PeriodTerms) -> Floats:
        """The values a period earlier, with one for the state now ahead of the basis functions.

        Off the lattice a contract is worth a + b exp(x). The rows of `outside` are a and b below
        it, and then above it. A return that is larger by a shift is one that starts so much higher.
        """
        shift = period.shift
        masses, outside_values = self._transition(period.event_variance)
        spectrum = masses[:, :, : values.shape[1]] @ fft.rfft(values, self._length, axis=0)
        inside = fft.irfft(spectrum, self._length, axis=0)[len(self.x) - 1 : 2 * len(self.x) - 1]
        earlier = inside + (outside_values @ outside).reshape(inside.shape)
        if not shift:
            return earlier
        if shift != self._shift:
            self._shift = shift
            self._shift_matrix = self.interpolation(self.x + shift)
        shifted = self._shift_matrix @ earlier.reshape(len(self.x), -1)
        return (shifted / self.scaling[:, None]).reshape(earlier.shape)

    def interpolation(self, x: Floats) -> sparse.csr_array:
        """The matrix that interpolates the scaled values on the lattice to plain values at `x`.

        It is Lagrange's interpolation on six points, and is constant beyond the ends.
        """
        index = np.clip((x - self.x[0]) / self._spacing, 0, len(self.x) - 1)
        first = np.clip(index.astype(int) - 2, 0, len(self.x) - 6)
        points = np.arange(6)
        powers = np.vander(index - first - 2.5, 6) @ np.linalg.inv(np.vander(points - 2.5))
        columns = first[:, None] + points
        entries = (powers * self.scaling[columns]).ravel()
        row_starts = 6 * np.arange(len(x) + 1)
        return sparse.csr_array((entries, columns.ravel(), row_starts), (len(x), len(self.x)))

    def correct_kink(self, values: Floats, position: float, slope_change: float) -> Floats:
        """Correct plain `values` beside a kink, so that sums over the lattice integrate them.

        The slope rises by `slope_change` at `position`. The correction is the Euler-Maclaurin term
        for that kink, with the Bernoulli polynomial x^2 - x + 1/6.
        """
        index = (position - self.x[0]) / self._spacing
        share = index % 1
        hat = np.maximum(1 - np.abs(np.arange(len(self.x)) - index), 0)
        return values + hat * slope_change * self._spacing * (share**2 - share + 1 / 6) / 2


class TailBounds:
    """How far the log price strays by maturity, as European prices show it."""

    def __init__(self, basis: Basis, events: EventSchedule) -> None:
        maturity = basis.period * basis.steps
        self._distance = np.geomspace(min(basis.deviation, 1.0), _MAX_DISTANCE, 80)
        moneyness = np.append(-self._distance, self._distance)
        values = _lewis.time_values(
            basis.process,
            moneyness,
            np.full(len(moneyness), maturity),
            tolerance=1e-10,
            events=events,
        )[0]
        # Calls over the forward, and puts over their strike.
        self._up, self._down = values.reshape(2, -1) * np.exp(self._distance / 2)
        self._drift = abs(basis.process.mu * maturity) + np.abs(basis.shifts.cumsum()).max()

    def return_distance(self, tolerance: float) -> float:
        """A distance from which a price that has gone so far is unlikely to come back."""
        tail_value = np.minimum(self._up, self._down) * np.sqrt(np.maximum(self._up, self._down))
        return self._first_distance(tail_value < tolerance / 30, _MAX_DISTANCE)

    def unreachable_distance(self, side: int, tolerance: float) -> float:
        """A distance, up or down, that the price does not reach. It may be infinite."""
        tail_value = (self._up if side > 0 else self._down) / -np.expm1(-self._distance / 4)
        return 1.25 * self._first_distance(tail_value < tolerance / 100, math.inf)

    def _first_distance(self, is_negligible: Flags, default: float) -> float:
        distance = float(self._distance[is_negligible.argmax()]) if is_negligible.any() else default
        return self._drift + distance
