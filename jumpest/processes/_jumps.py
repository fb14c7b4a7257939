"""Laws of the size of a jump in the log price."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from jumpest._core._docs import documented
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats, Ints, Values
from jumpest.processes._record import Record

# The most jumps that are drawn one by one at a time.
_BATCH = 1_000_000
# Im f(x + ih) / h is f'(x) to rounding for so small an h.
_COMPLEX_STEP = 1e-30
# Two laws of a family are the same if their transforms agree at these frequencies, in units of one
# over the size of a jump.
_PROBES = 1j * np.array([0.25, 0.5, 1.0, 2.0])


class Tail(NamedTuple):
    """A `chance` of a jump that is `distance` from 0, plus a normal and an exponential part."""

    chance: float
    distance: float = 0.0
    std: float = 0.0
    exponential: float = 0.0


class Fall(NamedTuple):
    """The law of max(-J, 0): with some `chance`, `threshold` plus an exponential at a `rate`."""

    chance: Any
    threshold: Any
    rate: Any

    @property
    def mean(self) -> Any:
        """Its mean."""
        return self.chance * (self.threshold + 1 / self.rate)

    @property
    def square(self) -> Any:
        """The mean of its square."""
        return self.chance * ((self.threshold + 1 / self.rate) ** 2 + 1 / self.rate**2)

    def transform(self, z: Any) -> Any:
        """E exp(zJ), over the jumps that are falls."""
        return self.chance * self.rate * np.exp(-z * self.threshold) / (self.rate + z)


NO_FALL = Fall(0.0, 0.0, 1.0)


@dataclass(frozen=True)
class JumpMeasure(Record, ABC):
    """What a unit of exposure brings: one jump J on average, or an infinity of small ones."""

    # Whether `_squared` has a formula.
    _has_squares: ClassVar[bool] = True

    @abstractmethod
    def transform(self, s: Any) -> Any:
        """E exp(sJ), for real or complex `s`, or an array, whose real part lies inside `strip`."""

    @property
    def strip(self) -> tuple[float, float]:
        """The open interval of real s on which `transform` is finite."""
        return -math.inf, math.inf

    def _slope(self, s: float) -> float:
        return float(self.transform(s + 1j * _COMPLEX_STEP).imag / _COMPLEX_STEP)

    @property
    def _mean(self) -> float:
        """E J, the slope of the transform at 0."""
        return self._slope(0.0)

    @property
    def _second_moment(self) -> float:
        """E J^2, its curvature. The step leaves a relative error of (step J)^2."""
        step = 1e-3 * min(1.0, -self.strip[0])
        return (self._slope(step) - self._slope(-step)) / (2 * step)

    def _squared(self, z: Complexes) -> Complexes:
        """E exp(-z J^2), for `z` in the right half-plane."""
        raise NotImplementedError

    @abstractmethod
    def _drawn(self, counts: Any, rng: np.random.Generator, squares: bool = False) -> Floats:
        """For each count, the sum of that many jumps, or of their squares."""

    @abstractmethod
    def _counts(self, exposure: Floats, rng: np.random.Generator) -> Any:
        """What `_drawn` takes, for each integral of a rate that the jumps leave alone."""

    def _tails(self) -> list[Tail]:
        """A rough picture of the law, which says how far a grid of returns must reach."""
        std = math.sqrt(max(self._second_moment - self._mean**2, 0.0))
        return [Tail(1.0, abs(self._mean), std, max(1 / abs(end) for end in self.strip))]

    @property
    def _fall(self) -> Fall | None:
        """The law of a fall, if it has that form. The law then has `_upward` and `_rises` too."""
        return None

    @property
    def _echo(self) -> float:
        """The frequency up to which `transform` can fall and then rise again."""
        return 0.0

    @property
    def _vanishing(self) -> Values:
        """For a law with an `_echo`, the values at which its jumps have no size."""
        return {"mean": 0.0, "std": 0.0}

    def _revival(self, frequency: float) -> float | None:
        """A bound on Re `transform` - 1 at its peaks beyond `frequency`, if it has any."""
        return None

    @property
    def _compensator(self) -> Any:
        """E exp(J) - 1: the mean relative change of the price at a jump."""
        return self.transform(1.0) - 1.0

    def _fingerprint(self, size: float, tilt: float = 0.0) -> Floats:
        """Numbers that tell the tilted law from others of its family, for jumps of about `size`."""
        values = self.transform(_PROBES / size + tilt) / self.transform(tilt)
        return np.append(values.real, values.imag)


@documented
@dataclass(frozen=True)
class JumpLaw(JumpMeasure):
    """The base of the law of one jump J in the log price.

    A subclass is a frozen dataclass whose fields are its parameters. It defines `transform` and
    `draw`, and `strip` if a tail is exponential. Any process that takes `jumps` then takes it.

    Raises
    ------
    ParameterError
        If a parameter lies outside its domain.

    Notes
    -----
    All else follows from ``transform(s) = E exp(sJ)``. Its derivatives at 0 give the moments, and
    the Esscher transform with the tilt h is the member of the family that has::

        transform(s + h) / transform(h)

    Write `transform` with arithmetic and NumPy's exp, expm1, log, log1p and sqrt, through which a
    fit carries derivatives. Options on the quadratic variation are priced by Monte Carlo.

    Examples
    --------
    {import}
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Falls(je.extend.JumpLaw):
    ...     rate_down: float
    ...     strip = property(lambda self: (-self.rate_down, float("inf")))
    ...     def transform(self, s):
    ...         return self.rate_down / (self.rate_down + s)
    ...     def draw(self, count, rng):
    ...         return -rng.exponential(1 / self.rate_down, count)
    >>> process = je.JumpDiffusionProcess(sigma=0.2, jump_rate=3, jumps=Falls(20))
    >>> q = je.RiskNeutral.from_physical(process, rate=0.03, esscher=-2)
    >>> round(q.process.jumps.rate_down, 6)
    18.0
    """

    _has_squares = False

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """An array of `count` independent jumps."""

    def _tilted(self, tilt: float) -> Self:
        """The law whose density is this one's times exp(tilt J), rescaled."""
        size = math.sqrt(self._second_moment)
        wanted = self._fingerprint(size, tilt)
        return self._solved(lambda law, _: law._fingerprint(size) - wanted)[0]

    def _counts(self, exposure: Floats, rng: np.random.Generator) -> Any:
        return rng.poisson(exposure)

    def _drawn(self, counts: Any, rng: np.random.Generator, squares: bool = False) -> Floats:
        left = counts.flatten()
        total = np.zeros(counts.size)
        while len(busy := np.flatnonzero(left)):
            taken = np.minimum(left[busy], max(_BATCH // len(busy), 1))
            sizes = self.draw(taken.sum(), rng)
            total[busy] += np.add.reduceat(sizes**2 if squares else sizes, taken.cumsum() - taken)
            left[busy] -= taken
        return total.reshape(counts.shape)


@dataclass(frozen=True)
class Summable(JumpLaw):
    """A law whose sums can be drawn at once."""

    _has_squares = True

    @abstractmethod
    def _sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        """For each count, the sum of that many independent jumps."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self._sums(np.ones(count, np.int64), rng)

    def _drawn(self, counts: Any, rng: np.random.Generator, squares: bool = False) -> Floats:
        return super()._drawn(counts, rng, squares) if squares else self._sums(counts, rng)


def squared_exponential(z: Complexes, size: float, shift: Any = 0.0) -> Complexes:
    """E exp(`shift` Z - z (`size` Z)^2) for a standard exponential Z."""
    if size == 0:
        return np.ones_like(z) / (1 - shift)
    root = 2 * abs(size) * np.sqrt(z)
    return math.sqrt(math.pi) / root * special.erfcx((1 - shift) / root)


def checked_law(jumps: object) -> None:
    """Refuse anything but a jump law."""
    if not isinstance(jumps, JumpLaw):
        raise ParameterError(
            "jumps must be NormalJumps or DoubleExponentialJumps, ThresholdJumps or another "
            f"JumpLaw; received {jumps!r}."
        )


@documented
@dataclass(frozen=True)
class NormalJumps(Summable):
    """Normal jumps in the log price, as in Merton's model.

    Parameters
    ----------
    mean, std : float
        The mean and the standard deviation of a jump.

    {refuses_values}

    Notes
    -----
    The transform is ``E exp(sJ) = exp(mean s + std² s² / 2)``. An Esscher tilt h adds ``h std²``
    to the mean.

    References
    ----------
    {merton}

    Examples
    --------
    {import}
    >>> print(f"{je.NormalJumps(mean=-0.05, std=0.1).transform(1.0):.4f}")
    0.9560
    """

    _equations = ("J is normal with mean mean and standard deviation std",)

    mean: float
    std: float

    def transform(self, s: Any) -> Any:
        return np.exp(s * self.mean + 0.5 * (s * self.std) ** 2)

    @property
    def _mean(self) -> float:
        return self.mean

    @property
    def _second_moment(self) -> float:
        return self.mean**2 + self.std**2

    @property
    def _echo(self) -> float:
        # Jumps of nearly one size cancel at some frequencies, and agree again at higher ones.
        return 3 / max(self.std, 1e-300) if self.std < 0.4 * abs(self.mean) else 0.0

    def _revival(self, frequency: float) -> float | None:
        if not self.mean:
            return None
        # The real part first turns positive again after three quarters of a turn.
        return math.expm1(-((max(frequency, 1.5 * math.pi / abs(self.mean)) * self.std) ** 2) / 2)

    def _tails(self) -> list[Tail]:
        return [Tail(1.0, abs(self.mean), self.std)]

    def _squared(self, z: Complexes) -> Complexes:
        widened = 1 + 2 * z * self.std**2
        return np.asarray(np.exp(-z * self.mean**2 / widened) / np.sqrt(widened), complex)

    def _tilted(self, tilt: float) -> Self:
        return type(self)(mean=self.mean + tilt * self.std**2, std=self.std)

    def _sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        return rng.normal(counts * self.mean, np.sqrt(counts) * self.std)

    @classmethod
    def _of_size(cls, size: float, lean: float = 0.0) -> Self:
        """The law whose root mean square is `size`, and whose mean is `lean` times that."""
        return cls(lean * size, size * math.sqrt(1 - lean**2))


@documented
@dataclass(frozen=True)
class DoubleExponentialJumps(Summable):
    """Exponential jumps in the log price, upward or downward, as in Kou's model.

    Parameters
    ----------
    p_up : float
        The chance that a jump is upward.
    rate_up, rate_down : float
        One over the mean size of an upward and of a downward jump. Both are positive,
        and `rate_up` exceeds 1 so that the price has a mean.

    {refuses_values}

    Notes
    -----
    For s between ``-rate_down`` and `rate_up`, the transform is::

        E exp(sJ) = p_up rate_up / (rate_up - s) + (1 - p_up) rate_down / (rate_down + s)

    References
    ----------
    {kou}

    Examples
    --------
    {import}
    >>> je.DoubleExponentialJumps(p_up=0.3, rate_up=50, rate_down=25).strip
    (-25.0, 50.0)
    """

    _equations = (
        "J is exponential with rate rate_up with probability p_up, else minus an exponential with "
        "rate rate_down",
    )

    p_up: float
    rate_up: float
    rate_down: float

    def _upward(self, s: Any) -> Any:
        return self.p_up * self.rate_up / (self.rate_up - s)

    def transform(self, s: Any) -> Any:
        return self._upward(s) + (1 - self.p_up) * self.rate_down / (self.rate_down + s)

    @property
    def strip(self) -> tuple[float, float]:
        return -self.rate_down, self.rate_up

    @property
    def _mean(self) -> float:
        return self.p_up / self.rate_up - (1 - self.p_up) / self.rate_down

    @property
    def _second_moment(self) -> float:
        return 2 * (self.p_up / self.rate_up**2 + (1 - self.p_up) / self.rate_down**2)

    def _tails(self) -> list[Tail]:
        sides = (self.p_up, self.rate_up), (1 - self.p_up, self.rate_down)
        return [Tail(chance, exponential=1 / rate) for chance, rate in sides]

    @property
    def _fall(self) -> Fall:
        return Fall(1 - self.p_up, 0.0, self.rate_down)

    def _rises(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_exponential(count) / self.rate_up

    def _squared(self, z: Complexes, per_fall: Any = 0.0) -> Complexes:
        up = squared_exponential(z, 1 / self.rate_up)
        down = squared_exponential(z, 1 / self.rate_down, per_fall / self.rate_down)
        return self.p_up * up + (1 - self.p_up) * down

    def _tilted(self, tilt: float) -> Self:
        p_up = min(self._upward(tilt) / self.transform(tilt), 1.0)
        return type(self)(p_up, self.rate_up - tilt, self.rate_down + tilt)

    def _sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        ups = rng.binomial(counts, self.p_up)
        return rng.gamma(ups) / self.rate_up - rng.gamma(counts - ups) / self.rate_down

    @classmethod
    def _of_size(cls, size: float, lean: float = 0.0) -> Self:
        """The law whose root mean square is `size`, and whose mean is `lean` times that."""
        rate = max(math.sqrt(2) / size, 2.0)
        return cls((1 + lean * math.sqrt(2)) / 2, rate, rate)
