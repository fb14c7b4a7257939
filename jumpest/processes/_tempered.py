"""Tempered stable jumps: those of bilateral gamma motion and of CGMY.

Jumps of size x come at the rate `activity` exp(-`rate` x) / x^(1 + `index`) on each side. There
may be infinitely many, so they are taken less their mean, and `transform` is one plus their
exponent over a year. Every formula for jumps of a law at a rate of 1 then holds for them too.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._jit import kernel
from jumpest._core._typing import Complexes, Floats
from jumpest.processes._jump_sizes import JumpSizes
from jumpest.processes._jumps import JumpMeasure
from jumpest.processes._record import Numeric

# Jumps drawn one by one on each side in a period. The smaller ones are drawn as their two moments.
_EXACT_JUMPS = 32
# Dividing by a power below this could overflow, so the limit at 0 is taken.
_TINY = 1e-300


class OneSided(NamedTuple):
    """The jumps of one sign."""

    activity: float
    rate: float


@dataclass(frozen=True)
class TemperedJumps(JumpMeasure):
    """Both sides, with their shared index."""

    up: OneSided
    down: OneSided
    index: float

    def sides(self) -> list[tuple[int, float, float]]:
        """For each side: its sign, its activity with sizes in units of 1 / rate, and its rate."""
        pairs = (1, self.up), (-1, self.down)
        return [(sign, c * rate**self.index, rate) for sign, (c, rate) in pairs if c]

    def transform(self, s: Numeric) -> Numeric:
        y = self.index
        total = 1.0 + 0 * s
        for sign, activity, rate in self.sides():
            # Gamma(-Y) ((1 - z)^Y - 1 + Yz), in forms that hold at Y = 0 and at Y = 1.
            z = sign * s / rate
            log = special.log1p(-z)
            power = y if y < 0.5 else y - 1
            box_cox = special.expm1(power * log) / power if abs(power) > _TINY else log
            shape = (box_cox + z) / (y - 1) if y < 0.5 else ((1 - z) * box_cox + z) / y
            total = total + activity * math.gamma(2 - y) * shape
        return total

    @property
    def strip(self) -> tuple[float, float]:
        return -self.down.rate, self.up.rate

    @property
    def _jump_sizes(self) -> "TemperedSizes":
        return TemperedSizes(self)


class TemperedSizes(JumpSizes[TemperedJumps]):
    """The moments and the draws of tempered stable jumps, less their mean."""

    has_squared_jump_transform = True

    @property
    def mean(self) -> float:
        return 0.0

    @property
    def second_moment(self) -> float:
        return math.gamma(2 - self.law.index) * sum(c / rate**2 for _, c, rate in self.law.sides())

    def has_moment(self, order: float) -> bool:
        # With a positive index, the power of x leaves the moment finite at the rate itself.
        return all(
            sign * order < rate or (sign * order == rate and self.law.index > 0)
            for sign, _, rate in self.law.sides()
        )

    def squared_jump_transform(self, z: Complexes) -> Complexes:
        # The trapezoid rule in ln x, along a ray on which nothing oscillates much.
        y = self.law.index
        step = 0.06
        total = np.ones_like(z)
        direction = np.exp(-0.4j * np.angle(z))
        for _, activity, rate in self.law.sides():
            scaled = z * (direction / rate) ** 2
            lowest = -23 - max(math.log(np.abs(scaled).max()), 0) / 2
            # Below the grid the terms are a geometric series.
            sums = -scaled * math.exp((2 - y) * lowest) / math.expm1((2 - y) * step)
            for x in np.exp(np.arange(lowest, 4.5, step)):
                sums += special.expm1(-scaled * x**2) * np.exp(-direction * x) * x**-y
            total += activity * step * sums * direction**-y
        return total

    def draw_counts(self, exposure: Floats, rng: np.random.Generator) -> Floats:
        return exposure

    def draw_sums(self, counts: Numeric, rng: np.random.Generator, squares: bool = False) -> Floats:
        y = self.law.index
        total = np.zeros(counts.shape)
        for sign, activity, rate in self.law.sides():
            mass = activity * counts
            if y <= 0 and not squares:
                shape = -y * rng.poisson(mass * math.gamma(-y)) if y < -1e-9 else mass
                total += sign * (rng.gamma(shape) - mass * math.gamma(1 - y)) / rate
                continue
            for row, masses in zip(total, mass, strict=True):
                drawn = _draw_truncated(masses, y, squares, rng)
                row += drawn / rate**2 if squares else sign * drawn / rate
        return total


def _draw_truncated(mass: Floats, y: float, squares: bool, rng: np.random.Generator) -> Floats:
    """Centred sums, or sums of squares, of jumps at the rates `mass` exp(-x) / x^(1 + y).

    The small ones follow Asmussen and Rosinski, "Approximations of small jumps of Lévy processes".
    """
    typical = max(float(mass.mean()), 1e-12)
    reach = math.log1p(y * _EXACT_JUMPS / typical) / y if y > 1e-9 else _EXACT_JUMPS / typical
    cutoff = min(max(math.exp(-reach), 1e-9), 0.2)
    small = special.gammainc(2 - y, cutoff) * math.gamma(2 - y) * mass
    large = _draw_large_jumps(mass, y, cutoff, 2 if squares else 1, rng)
    if squares:
        return large + small
    logs, weights = np.polynomial.legendre.leggauss(96)
    length = math.log(50 / cutoff) / 2
    x = cutoff * np.exp(length * (logs + 1))
    mean = length * weights @ (np.exp(-x) * x ** (1 - y))
    return large - mass * mean + rng.normal(0.0, np.sqrt(small))


@kernel
def _draw_large_jumps(
    mass: Floats, y: float, cutoff: float, power: int, rng: np.random.Generator
) -> Floats:
    """Sums of a power of the jumps above `cutoff`, by thinning on each side of the size 1."""
    total = np.zeros(len(mass))
    log = math.log(cutoff)
    below = math.expm1(-y * log) / y if y != 0 else -log
    # Above 1, the density is at most `height` exp(-`slope` x).
    slope = 1.0 if y >= -1 else 0.5
    top = max(1.0, -2 * (1 + y))
    height = top ** (-1 - y) * math.exp((slope - 1) * top)
    for path in range(len(mass)):
        for _ in range(rng.poisson(mass[path] * below)):
            share = rng.random() * below
            x = math.exp(-math.log1p(y * share) / y if y != 0 else -share)
            if rng.standard_exponential() > x:
                total[path] += x**power
        for _ in range(rng.poisson(mass[path] * height * math.exp(-slope) / slope)):
            x = 1 + rng.standard_exponential() / slope
            if rng.random() * height < x ** (-1 - y) * math.exp((slope - 1) * x):
                total[path] += x**power
    return total
