"""What processes, filters and engines need of a jump law: moments, tails, tilts and sums.

The versions here follow from the law's transform and its draws, so they serve a user's law too.
Each built-in law replaces them by closed forms.
"""

import math
from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import special

from jumpest._core._typing import Complexes, Floats, Ints, Values
from jumpest.processes._record import Numeric, RecordProtocol

# The most jumps that are drawn one by one at a time.
_BATCH = 1_000_000
# Im f(x + ih) / h is f'(x) to rounding for so small an h.
_COMPLEX_STEP = 1e-30
# Two laws of a family are the same if their transforms agree at these frequencies, in units of one
# over the size of a jump.
_TEST_FREQUENCIES = 1j * np.array([0.25, 0.5, 1.0, 2.0])


class Tail(NamedTuple):
    """A `chance` of a jump that is `distance` from 0, plus a normal and an exponential part."""

    chance: float
    distance: float = 0.0
    std: float = 0.0
    exponential: float = 0.0


class Fall(NamedTuple):
    """The law of max(-J, 0): with some `chance`, `threshold` plus an exponential at a `rate`."""

    chance: Numeric
    threshold: Numeric
    rate: Numeric

    @property
    def mean(self) -> Numeric:
        """Its mean."""
        return self.chance * (self.threshold + 1 / self.rate)

    @property
    def second_moment(self) -> Numeric:
        """The mean of its square."""
        return self.chance * ((self.threshold + 1 / self.rate) ** 2 + 1 / self.rate**2)

    def transform(self, z: Numeric) -> Numeric:
        """E exp(zJ), over the jumps that are falls."""
        return self.chance * self.rate * np.exp(-z * self.threshold) / (self.rate + z)


NO_FALL = Fall(0.0, 0.0, 1.0)


class MeasureProtocol(RecordProtocol, Protocol):
    """What `JumpSizes` reads of a jump measure."""

    def transform(self, s: Numeric) -> Numeric:
        """E exp(sJ)."""

    @property
    def strip(self) -> tuple[float, float]:
        """The open interval of real s on which `transform` is finite."""


class LawProtocol(MeasureProtocol, Protocol):
    """What `FiniteActivitySizes` reads of a jump law."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """An array of `count` independent jumps."""


M_co = TypeVar("M_co", bound=MeasureProtocol, covariant=True)
L_co = TypeVar("L_co", bound=LawProtocol, covariant=True)


class JumpSizes(ABC, Generic[M_co]):
    """The distribution of the jump J in the log price."""

    # Whether `squared_jump_transform` has a formula.
    has_squared_jump_transform = False

    def __init__(self, law: M_co) -> None:
        self.law = law

    @property
    def mean(self) -> float:
        """E J, the slope of the transform at 0."""
        return self._transform_slope(0.0)

    @property
    def second_moment(self) -> float:
        """E J^2, the curvature of the transform at 0, to a relative error of (step J)^2."""
        step = 1e-3 * min(1.0, -self.law.strip[0])
        return (self._transform_slope(step) - self._transform_slope(-step)) / (2 * step)

    @property
    def compensator(self) -> Numeric:
        """E exp(J) - 1: the mean relative change of the price at a jump."""
        return self.law.transform(1.0) - 1.0

    def has_moment(self, order: float) -> bool:
        """Whether E exp(`order` J) is finite. A side that has no jumps does not limit it."""
        low, high = self.law.strip
        if (fall := self.fall) is not None:
            return (order > low or fall.chance == 0) and (order < high or fall.chance == 1)
        return low < order < high

    def tails(self) -> list[Tail]:
        """An approximation of the law, which says how far a grid of returns must reach."""
        std = math.sqrt(max(self.second_moment - self.mean**2, 0.0))
        return [Tail(1.0, abs(self.mean), std, max(1 / abs(end) for end in self.law.strip))]

    def squared_jump_transform(self, z: Complexes) -> Complexes:
        """E exp(-z J^2), for `z` in the right half-plane."""
        raise NotImplementedError

    @property
    def oscillation_limit(self) -> float:
        """The frequency up to which the transform can fall and then rise again."""
        return 0.0

    @property
    def zero_size_values(self) -> Values:
        """For a law whose transform oscillates, the parameters at which its jumps have no size."""
        return {"mean": 0.0, "std": 0.0}

    def oscillation_bound(self, frequency: float) -> float | None:
        """A bound on Re E exp(iuJ) - 1 at its peaks beyond `frequency`, if it has any."""
        return None

    def transform_samples(self, size: float, tilt: float = 0.0) -> Floats:
        """Values of the tilted transform that identify it in its family, for jumps near `size`."""
        values = self.law.transform(_TEST_FREQUENCIES / size + tilt) / self.law.transform(tilt)
        return np.append(values.real, values.imag)

    @property
    def fall(self) -> Fall | None:
        """The law of max(-J, 0), if it has that form. The next three members need it."""
        return None

    def upward_transform(self, s: Numeric) -> Numeric:
        """E exp(sJ), over the jumps that are upward."""
        raise NotImplementedError

    def squared_jump_and_fall_transform(self, z: Complexes, per_fall: Numeric) -> Complexes:
        """E exp(`per_fall` max(-J, 0) - z J^2)."""
        raise NotImplementedError

    def draw_upward(self, count: int, rng: np.random.Generator) -> Floats:
        """An array of `count` jumps, given that they are upward."""
        raise NotImplementedError

    @abstractmethod
    def draw_counts(self, exposure: Floats, rng: np.random.Generator) -> Ints | Floats:
        """The numbers of jumps, for integrals of an intensity that the jumps do not move.

        With infinitely many jumps, the integrals themselves stand for the counts.
        """

    @abstractmethod
    def draw_sums(
        self, counts: Ints | Floats, rng: np.random.Generator, squares: bool = False
    ) -> Floats:
        """For each count, the sum of that many jumps, or of their squares."""

    def _transform_slope(self, s: float) -> float:
        return float(self.law.transform(s + 1j * _COMPLEX_STEP).imag / _COMPLEX_STEP)


class FiniteActivitySizes(JumpSizes[L_co]):
    """The sizes of jumps that come at a finite rate, and so can be drawn one by one."""

    def tilted(self, tilt: float) -> L_co:
        """The law whose density is this one's times exp(tilt J), rescaled."""
        size = math.sqrt(self.second_moment)
        wanted = self.transform_samples(size, tilt)

        def residuals(trial: LawProtocol, _: Floats) -> Floats:
            return FiniteActivitySizes(trial).transform_samples(size) - wanted

        return self.law._parameter_set.solve(residuals)[0]

    def draw_counts(self, exposure: Floats, rng: np.random.Generator) -> Ints:
        return rng.poisson(exposure)

    def draw_sums(self, counts: Numeric, rng: np.random.Generator, squares: bool = False) -> Floats:
        remaining = counts.flatten()
        total = np.zeros(counts.size)
        while len(unfinished := np.flatnonzero(remaining)):
            taken = np.minimum(remaining[unfinished], max(_BATCH // len(unfinished), 1))
            sizes = self.law.draw(taken.sum(), rng)
            terms = sizes**2 if squares else sizes
            total[unfinished] += np.add.reduceat(terms, taken.cumsum() - taken)
            remaining[unfinished] -= taken
        return total.reshape(counts.shape)


class ClosedFormSizes(FiniteActivitySizes[L_co]):
    """The sizes of a built-in law, whose sums can be drawn at once."""

    has_squared_jump_transform = True

    @abstractmethod
    def draw_convolution(self, counts: Ints, rng: np.random.Generator) -> Floats:
        """For each count, one draw from the law of the sum of that many jumps."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """An array of `count` independent jumps."""
        return self.draw_convolution(np.ones(count, np.int64), rng)

    def draw_sums(self, counts: Numeric, rng: np.random.Generator, squares: bool = False) -> Floats:
        if squares:
            return super().draw_sums(counts, rng, squares)
        return self.draw_convolution(counts, rng)


def squared_exponential(z: Complexes, size: float, shift: Numeric = 0.0) -> Complexes:
    """E exp(`shift` Z - z (`size` Z)^2) for a standard exponential Z."""
    if size == 0:
        return np.ones_like(z) / (1 - shift)
    root = 2 * abs(size) * np.sqrt(z)
    return math.sqrt(math.pi) / root * special.erfcx((1 - shift) / root)
