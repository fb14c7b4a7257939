"""Tempered stable jumps and compound Poisson jumps together, as one measure."""

from dataclasses import dataclass

import numpy as np

from jumpest._core._typing import Complexes, Floats, Values
from jumpest.processes._jump_sizes import JumpSizes
from jumpest.processes._jumps import JumpLaw, JumpMeasure
from jumpest.processes._record import Numeric
from jumpest.processes._tempered import OneSided, TemperedJumps


@dataclass(frozen=True)
class CombinedJumps(JumpMeasure):
    """A unit of exposure brings the `tempered` jumps, and on average `rate` jumps of `law`."""

    tempered: TemperedJumps
    rate: float
    law: JumpLaw

    def transform(self, s: Numeric) -> Numeric:
        return self.tempered.transform(s) + self.rate * (self.law.transform(s) - 1)

    @property
    def strip(self) -> tuple[float, float]:
        lows, highs = zip(self.tempered.strip, self.law.strip, strict=True)
        return max(lows), min(highs)

    def per_poisson_jump(self) -> "CombinedJumps":
        """The measure in the unit of exposure that brings one jump of `law`."""
        tempered = self.tempered
        up = OneSided(tempered.up.activity / self.rate, tempered.up.rate)
        down = OneSided(tempered.down.activity / self.rate, tempered.down.rate)
        return CombinedJumps(TemperedJumps(up, down, tempered.index), 1.0, self.law)

    @property
    def _jump_sizes(self) -> "CombinedSizes":
        return CombinedSizes(self)


class CombinedSizes(JumpSizes[CombinedJumps]):
    """The moments and the draws of the two kinds of jump add up."""

    def __init__(self, law: CombinedJumps) -> None:
        super().__init__(law)
        self.tempered = law.tempered._jump_sizes
        self.poisson = law.law._jump_sizes
        self.has_squared_jump_transform = self.poisson.has_squared_jump_transform

    @property
    def mean(self) -> float:
        return self.tempered.mean + self.law.rate * self.poisson.mean

    @property
    def second_moment(self) -> float:
        return self.tempered.second_moment + self.law.rate * self.poisson.second_moment

    def has_moment(self, order: float) -> bool:
        return self.tempered.has_moment(order) and self.poisson.has_moment(order)

    @property
    def oscillation_limit(self) -> float:
        return self.poisson.oscillation_limit

    @property
    def zero_size_values(self) -> Values:
        return self.poisson.zero_size_values

    def squared_jump_transform(self, z: Complexes) -> Complexes:
        per_jump = self.poisson.squared_jump_transform(z) - 1
        return self.tempered.squared_jump_transform(z) + self.law.rate * per_jump

    def draw_counts(self, exposure: Floats, rng: np.random.Generator) -> Floats:
        return exposure

    def draw_sums(self, counts: Numeric, rng: np.random.Generator, squares: bool = False) -> Floats:
        poisson_counts = self.poisson.draw_counts(self.law.rate * counts, rng)
        poisson_sums = self.poisson.draw_sums(poisson_counts, rng, squares)
        return self.tempered.draw_sums(counts, rng, squares) + poisson_sums
