"""Polar coordinates for the mean m and the standard deviation s of a normal jump.

Returns determine the jumps' variance, rate (m² + s²), far better than its factors. In m and ln s
that ridge is curved, and it narrows as the jumps become small and frequent. A surrogate needs fewer
points to follow it in the *log size* a and the *direction* b:

    a = ln √(m² + s²),    b = asinh(m / s),    so that    m = eᵃ tanh b,    ln s = a - ln cosh b.

The Jacobian of (m, ln s) by (a, b) has the absolute determinant eᵃ (tanh² b + sech² b) = eᵃ.
"""

import math
from typing import NamedTuple

from jumpest._core._typing import Floats


class PolarJumps(NamedTuple):
    """The positions of m and ln s in a *plain* point. A *polar* point has b and a there."""

    mean: int
    std: int

    def to_polar(self, plain: Floats) -> Floats:
        """The polar point for a `plain` one."""
        mean = plain[self.mean]
        std = math.exp(plain[self.std])
        polar = plain.copy()
        polar[self.mean] = math.asinh(mean / std)
        polar[self.std] = math.log(math.hypot(mean, std))
        return polar

    def to_plain(self, polar: Floats) -> tuple[Floats, float]:
        """The plain point for a `polar` one, and the log of the Jacobian's determinant."""
        direction = polar[self.mean]
        log_size = float(polar[self.std])
        plain = polar.copy()
        plain[self.mean] = math.exp(log_size) * math.tanh(direction)
        plain[self.std] = log_size - math.log(math.cosh(direction))
        return plain, log_size

    def gradient(self, polar: Floats, by_plain: Floats) -> Floats:
        """That of a log density in polar coordinates, given that of the plain one."""
        size = math.exp(polar[self.std])
        tanh = math.tanh(polar[self.mean])
        by_mean = by_plain[self.mean]
        by_log_std = by_plain[self.std]
        by_polar = by_plain.copy()
        by_polar[self.mean] = by_mean * size * (1 - tanh**2) - by_log_std * tanh
        # The 1 is the slope of the log of the Jacobian's determinant.
        by_polar[self.std] = by_mean * size * tanh + by_log_std + 1
        return by_polar
