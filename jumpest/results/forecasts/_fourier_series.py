"""Many distributions at once, from their characteristic functions.

Each is a Fourier series on one interval. The interval and the number of terms are
doubled until they suffice, for each distribution by itself, so that no row depends on
another.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Complexes, Floats, Ints
from jumpest.results.forecasts._predictive import DistributionAtPoint, LowerTail

# Given the frequencies from `first` to `last` times `step`, and some rows: (rows, frequencies).
Transform = Callable[[float, int, int, Ints], Complexes]
# A series starts with this many terms, and may reach the second number.
_MIN_TERMS = 64
_MAX_TERMS = 1 << 15
# Its interval is doubled at most this many times.
_MAX_DOUBLINGS = 6
# The size of a term that may be left out, and of the density at the ends of the interval.
_TOLERANCE = 1e-7
# This many distributions are expanded at once.
_CHUNK = 256


class FourierSeries(NamedTuple):
    """Densities on `centre` ± `half_width`.

    Each is a constant plus the real part of the sum of `terms` exp(-iu (x - low)), where low is the
    interval's lower end.
    """

    centre: Floats
    half_width: float
    terms: Complexes

    @property
    def _frequencies(self) -> Floats:
        return np.arange(1, self.terms.shape[1] + 1) * (math.pi / self.half_width)

    def at(self, x: Floats) -> DistributionAtPoint:
        """For each row at its own x: the density, its integral, and the integral of that."""
        u = self._frequencies
        distance = x - (self.centre - self.half_width)
        waves = np.exp(-1j * np.outer(distance, u))
        integrated = self.terms / (-1j * u)
        level = 1 / (2 * self.half_width)
        start = integrated.real.sum(axis=1)
        density = level + (self.terms * waves).real.sum(axis=1)
        cdf = level * distance + (integrated * waves).real.sum(axis=1) - start
        lower_partial_moment = (
            level * distance**2 / 2
            + (integrated / (-1j * u) * (waves - 1)).real.sum(axis=1)
            - start * distance
        )
        return DistributionAtPoint(density, cdf, lower_partial_moment)

    def put(self, x: Floats, orders: Floats) -> Floats:
        """E (e^(bx) - e^(bX))⁺ at each row's x and order b, as the integral of b e^(by) cdf(y)."""
        u = self._frequencies
        distance = x - (self.centre - self.half_width)
        integrated = self.terms / (-1j * u)
        # Each integral runs from the interval's lower end, and is relative to e^(bx).
        decayed = np.exp(-orders * distance)
        of_constant = -np.expm1(-orders * distance)
        of_distance = distance - of_constant / orders
        b = orders[:, None]
        of_waves = b / (b - 1j * u) * (np.exp(-1j * np.outer(distance, u)) - decayed[:, None])
        total = of_distance / (2 * self.half_width) - integrated.real.sum(axis=1) * of_constant
        return np.exp(orders * x) * (total + (integrated * of_waves).real.sum(axis=1))

    def lower_tail(self, probability: float) -> LowerTail:
        """The quantile, and the mean of what lies below it."""
        size = 4 * self.terms.shape[1]
        integrated = np.pad(self.terms / (-1j * self._frequencies), ((0, 0), (1, 0)))
        cdfs = np.arange(size) / size + fft.fft(integrated, size).real
        cdfs -= cdfs[:, :1]
        step = 2 * self.half_width / size
        rows = np.arange(len(cdfs))
        cell = (cdfs >= probability).argmax(axis=1) - 1
        low = self.centre - self.half_width + step * cell
        x = low + step * (probability - cdfs[rows, cell]) / (
            cdfs[rows, cell + 1] - cdfs[rows, cell]
        )
        for _ in range(2):
            density, cdf, lower_partial_moment = self.at(x)
            # At the quantile this is stationary, so the last Newton step is not needed for it.
            mean = x - lower_partial_moment / probability
            x = (x + (probability - cdf) / np.maximum(density, 1e-300)).clip(low, low + step)
        return LowerTail(x, mean)


def fourier_expansions(
    transform: Transform, centre: Floats, reach: Floats
) -> Iterator[tuple[Ints, FourierSeries]]:
    """The series of each row, in batches. Its interval is at least `centre` ± `reach`."""
    octaves = np.ceil(np.log2(reach))
    is_approximate = False
    first = octaves.copy()
    while (octave := octaves.min()) < math.inf:
        half_width = 2.0**octave
        waiting = np.flatnonzero(octaves == octave)
        octaves[waiting] = math.inf
        step = math.pi / half_width
        for rows in np.array_split(waiting, math.ceil(len(waiting) / _CHUNK)):
            values = transform(step, 1, _MIN_TERMS, rows)
            while len(rows):
                count = values.shape[1]
                has_decayed = np.abs(values[:, count // 2 :]).max(axis=1) < 30 * _TOLERANCE
                done = has_decayed | (count >= _MAX_TERMS)
                u = step * np.arange(1, count + 1)
                taper = special.erfc(16 * (np.arange(count) / count - 0.75)) / 2
                terms = (
                    values[done]
                    * taper
                    * np.exp(-1j * np.outer(centre[rows[done]] - half_width, u))
                    / half_width
                )
                is_wide_enough = np.abs(0.5 + half_width * terms.real.sum(axis=1)) < 10 * _TOLERANCE
                kept = (
                    is_wide_enough
                    | (octave >= first[rows[done]] + _MAX_DOUBLINGS)
                    | ~has_decayed[done]
                )
                is_approximate |= not (is_wide_enough & has_decayed[done])[kept].all()
                octaves[rows[done][~kept]] = octave + 1
                if kept.any():
                    yield (
                        rows[done][kept],
                        FourierSeries(centre[rows[done][kept]], half_width, terms[kept]),
                    )
                rows = rows[~done]
                values = values[~done]
                if len(rows):
                    values = np.hstack([values, transform(step, count + 1, 2 * count, rows)])
    if is_approximate:
        warn(
            "Some forecast distributions have so sharp a peak, or so long a tail, that their "
            "quantiles are only approximate.",
            AccuracyWarning,
        )
