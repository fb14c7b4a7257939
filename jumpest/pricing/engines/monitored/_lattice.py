"""Values on an even lattice of log prices, and one period back in time."""

import math

import numpy as np
from scipy import fft, sparse

from jumpest._core._typing import Complexes, Floats
from jumpest.pricing.engines import _lewis
from jumpest.pricing.engines.monitored._basis import Basis
from jumpest.pricing.engines.monitored._kernel import Period


class PriceLattice:
    """Values are held as (x, basis functions, contracts), divided by exp(x / 2)."""

    def __init__(self, kernel: Period, x: Floats, spacing: float) -> None:
        self.x = x
        self.roots = np.exp(x / 2)
        self._spacing = spacing
        self._shift = 0.0
        count = len(x)
        rows = kernel.size + 1

        def parts(s: Complexes, matrices: Complexes) -> Complexes:
            sums = -1 / np.expm1(-s * spacing), 1 / np.expm1((1 - s) * spacing)
            tails = [matrices[:, :, 0] * factor[:, None] for factor in sums]
            return spacing * np.hstack([*tails, matrices.reshape(len(s), -1)])

        found = kernel.inverse(spacing * np.arange(count, -count, -1.0), spacing, parts)
        self._length = fft.next_fast_len(2 * count - 1, real=True)
        masses = found[1:, 2 * rows :].reshape(-1, rows, kernel.size)
        self._spectrum = fft.rfft(masses, self._length, axis=0)
        # What 1 and exp(x) are worth where they are paid below the lattice, and above it.
        above = found[:, :rows]
        below = found[:, rows : 2 * rows]
        low = math.exp(x[0] / 2)
        high = math.exp((x[-1] + spacing) / 2)
        whole = np.arange(rows) < 2
        roots = self.roots[:, None]
        self._beyond = np.stack(
            [
                whole / roots - above[count:] / low,
                below[count:] * low,
                above[:count] / high,
                kernel.growth * whole * roots - below[:count] * high,
            ],
            axis=2,
        ).reshape(-1, 4)

    def back(self, values: Floats, beyond: Floats, shift: float) -> Floats:
        """The values a period earlier, with one for the state now ahead of the basis functions.

        Off the lattice a contract is worth a + b exp(x). The rows of `beyond` are a and b below it,
        and then above it. A return that is larger by `shift` is one that starts so much higher.
        """
        spectrum = self._spectrum[:, :, : values.shape[1]] @ fft.rfft(values, self._length, axis=0)
        inside = fft.irfft(spectrum, self._length, axis=0)[len(self.x) - 1 : 2 * len(self.x) - 1]
        earlier = inside + (self._beyond @ beyond).reshape(inside.shape)
        if not shift:
            return earlier
        if shift != self._shift:
            self._shift, self._shifting = shift, self.interpolation(self.x + shift)
        moved = self._shifting @ earlier.reshape(len(self.x), -1)
        return (moved / self.roots[:, None]).reshape(earlier.shape)

    def interpolation(self, x: Floats) -> sparse.csr_array:
        """From values as they are held to plain values at `x`, by six points. The ends extend."""
        place = np.clip((x - self.x[0]) / self._spacing, 0, len(self.x) - 1)
        first = np.clip(place.astype(int) - 2, 0, len(self.x) - 6)
        points = np.arange(6)
        powers = np.vander(place - first - 2.5, 6) @ np.linalg.inv(np.vander(points - 2.5))
        columns = first[:, None] + points
        entries = (powers * self.roots[columns]).ravel(), columns.ravel(), 6 * np.arange(len(x) + 1)
        return sparse.csr_array(entries, (len(x), len(self.x)))

    def kinked(self, values: Floats, at: float, bend: float) -> Floats:
        """Plain `values` whose slope rises by `bend` at a point, mended so that sums integrate."""
        place = (at - self.x[0]) / self._spacing
        share = place % 1
        hat = np.maximum(1 - np.abs(np.arange(len(self.x)) - place), 0)
        return values + hat * bend * self._spacing * (share**2 - share + 1 / 6) / 2


class Tails:
    """How far the log price strays by maturity, as European prices show it."""

    def __init__(self, basis: Basis) -> None:
        maturity = basis.period * basis.steps
        self._distance = np.geomspace(min(basis.deviation, 1.0), 16, 80)
        moneyness = np.append(-self._distance, self._distance)
        values = _lewis.time_values(basis.process, moneyness, np.full(160, maturity), 1e-10)[0]
        # Calls over the forward, and puts over their strike.
        self._up, self._down = values.reshape(2, -1) * np.exp(self._distance / 2)
        self._drift = abs(basis.process.mu * maturity) + np.abs(basis.shifts.cumsum()).max()

    def round_trip(self, tolerance: float) -> float:
        """A distance from which a price that has gone so far is unlikely to come back."""
        chance = np.minimum(self._up, self._down) * np.sqrt(np.maximum(self._up, self._down))
        return self._first(chance < tolerance / 30, 16.0)

    def one_way(self, side: int, tolerance: float) -> float:
        """A distance, up or down, that the price does not reach. It may be infinite."""
        chance = (self._up if side > 0 else self._down) / -np.expm1(-self._distance / 4)
        return 1.25 * self._first(chance < tolerance / 100, math.inf)

    def _first(self, enough: Floats, otherwise: float) -> float:
        return self._drift + (float(self._distance[enough.argmax()]) if enough.any() else otherwise)
