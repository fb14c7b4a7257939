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

# Given the frequencies from `first` to `last` times `step`, and some rows: (rows, frequencies).
Transform = Callable[[float, int, int, Ints], Complexes]
_FEWEST_TERMS = 64
_MOST_TERMS = 1 << 15
_MOST_DOUBLINGS = 6
_TOLERANCE = 1e-7
_CHUNK = 256


class Series(NamedTuple):
    """Densities on `centre` ± `half`: the real part of the sum of `terms` exp(-iu (x - low))."""

    centre: Floats
    half: float
    terms: Complexes

    @property
    def _frequencies(self) -> Floats:
        return np.arange(1, self.terms.shape[1] + 1) * (math.pi / self.half)

    def at(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row at its own x: the density, its integral, and the integral of that."""
        u = self._frequencies
        gone = x - (self.centre - self.half)
        waves = np.exp(-1j * np.outer(gone, u))
        once = self.terms / (-1j * u)
        level = 1 / (2 * self.half)
        start = once.real.sum(axis=1)
        density = level + (self.terms * waves).real.sum(axis=1)
        tail = level * gone + (once * waves).real.sum(axis=1) - start
        area = (
            level * gone**2 / 2 + (once / (-1j * u) * (waves - 1)).real.sum(axis=1) - start * gone
        )
        return density, tail, area

    def quantile(self, chance: float) -> tuple[Floats, Floats]:
        """The quantile, and the mean of what lies below it."""
        size = 4 * self.terms.shape[1]
        once = np.pad(self.terms / (-1j * self._frequencies), ((0, 0), (1, 0)))
        tails = np.arange(size) / size + fft.fft(once, size).real
        tails -= tails[:, :1]
        step = 2 * self.half / size
        rows = np.arange(len(tails))
        cell = (tails >= chance).argmax(axis=1) - 1
        low = self.centre - self.half + step * cell
        x = low + step * (chance - tails[rows, cell]) / (tails[rows, cell + 1] - tails[rows, cell])
        for _ in range(2):
            density, tail, area = self.at(x)
            # At the quantile this is stationary, so the last Newton step is not needed for it.
            mean = x - area / chance
            x = (x + (chance - tail) / np.maximum(density, 1e-300)).clip(low, low + step)
        return x, mean


def expand(transform: Transform, centre: Floats, reach: Floats) -> Iterator[tuple[Ints, Series]]:
    """The series of each row, in batches. Its interval is at least `centre` ± `reach`."""
    octaves = np.ceil(np.log2(reach))
    doubtful = False
    first = octaves.copy()
    while (octave := octaves.min()) < math.inf:
        half = 2.0**octave
        waiting = np.flatnonzero(octaves == octave)
        octaves[waiting] = math.inf
        step = math.pi / half
        for rows in np.array_split(waiting, math.ceil(len(waiting) / _CHUNK)):
            values = transform(step, 1, _FEWEST_TERMS, rows)
            while len(rows):
                count = values.shape[1]
                faded = np.abs(values[:, count // 2 :]).max(axis=1) < 30 * _TOLERANCE
                done = faded | (count >= _MOST_TERMS)
                u = step * np.arange(1, count + 1)
                taper = special.erfc(16 * (np.arange(count) / count - 0.75)) / 2
                terms = (
                    values[done]
                    * taper
                    * np.exp(-1j * np.outer(centre[rows[done]] - half, u))
                    / half
                )
                wide = np.abs(0.5 + half * terms.real.sum(axis=1)) < 10 * _TOLERANCE
                kept = wide | (octave >= first[rows[done]] + _MOST_DOUBLINGS) | ~faded[done]
                doubtful |= not (wide & faded[done])[kept].all()
                octaves[rows[done][~kept]] = octave + 1
                if kept.any():
                    yield rows[done][kept], Series(centre[rows[done][kept]], half, terms[kept])
                rows = rows[~done]
                values = values[~done]
                if len(rows):
                    values = np.hstack([values, transform(step, count + 1, 2 * count, rows)])
    if doubtful:
        warn(
            "Some forecast distributions have so sharp a peak, or so long a tail, that their "
            "quantiles are only approximate.",
            AccuracyWarning,
        )
