"""Laws of the size of a jump in the log price."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from jumpest._core._docs import documented
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats, Ints
from jumpest.processes._jump_sizes import (
    ClosedFormSizes,
    Fall,
    FiniteActivitySizes,
    JumpSizes,
    Tail,
    squared_exponential,
)
from jumpest.processes._record import Numeric, Record

# The transform of normal jumps oscillates if their standard deviation is below this share of their
# mean, up to this many times one over that standard deviation.
_OSCILLATING_SHARE = 0.4
_OSCILLATION_WIDTHS = 3


@dataclass(frozen=True)
class JumpMeasure(Record, ABC):
    """What a unit of exposure brings: one jump J on average, or an infinity of small ones."""

    @abstractmethod
    def transform(self, s: Any) -> Any:
        """E exp(sJ), for real or complex `s`, or an array, whose real part lies inside `strip`."""

    @property
    def strip(self) -> tuple[float, float]:
        """The open interval of real s on which `transform` is finite."""
        return -math.inf, math.inf

    @property
    @abstractmethod
    def _jump_sizes(self) -> JumpSizes["JumpMeasure"]:
        """The moments, the tails and the draws. Other layers use no other private member."""


def strip_of(law: JumpMeasure | None) -> tuple[float, float]:
    """The open interval of orders for which a jump, if there is any, has an exponential moment."""
    return (-math.inf, math.inf) if law is None else law.strip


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

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """An array of `count` independent jumps."""

    @property
    def _jump_sizes(self) -> FiniteActivitySizes["JumpLaw"]:
        return FiniteActivitySizes(self)


def checked_law(jumps: object) -> None:
    """Refuse anything but a jump law."""
    if not isinstance(jumps, JumpLaw):
        raise ParameterError(
            "jumps must be NormalJumps or DoubleExponentialJumps, ThresholdJumps or another "
            f"JumpLaw; received {jumps!r}."
        )


@documented
@dataclass(frozen=True)
class NormalJumps(JumpLaw):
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

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self._jump_sizes.draw(count, rng)

    @property
    def _jump_sizes(self) -> "NormalSizes":
        return NormalSizes(self)


class NormalSizes(ClosedFormSizes[NormalJumps]):
    """The closed forms of normal jumps."""

    @property
    def mean(self) -> float:
        return self.law.mean

    @property
    def second_moment(self) -> float:
        return self.law.mean**2 + self.law.std**2

    @property
    def oscillation_limit(self) -> float:
        # Jumps of nearly one size cancel at some frequencies, and agree again at higher ones.
        if self.law.std < _OSCILLATING_SHARE * abs(self.law.mean):
            return _OSCILLATION_WIDTHS / max(self.law.std, 1e-300)
        return 0.0

    def oscillation_bound(self, frequency: float) -> float | None:
        if not self.law.mean:
            return None
        # The real part first turns positive again after three quarters of a turn.
        first_peak = max(frequency, 1.5 * math.pi / abs(self.law.mean))
        return math.expm1(-((first_peak * self.law.std) ** 2) / 2)

    def tails(self) -> list[Tail]:
        return [Tail(1.0, abs(self.law.mean), self.law.std)]

    def squared_jump_transform(self, z: Complexes) -> Complexes:
        scale = 1 + 2 * z * self.law.std**2
        return np.asarray(np.exp(-z * self.law.mean**2 / scale) / np.sqrt(scale), complex)

    def tilted(self, tilt: float) -> NormalJumps:
        law = self.law
        return type(law)(mean=law.mean + tilt * law.std**2, std=law.std)

    def draw_convolution(self, counts: Ints, rng: np.random.Generator) -> Floats:
        return rng.normal(counts * self.law.mean, np.sqrt(counts) * self.law.std)


@documented
@dataclass(frozen=True)
class DoubleExponentialJumps(JumpLaw):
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

    def transform(self, s: Any) -> Any:
        upward = self._jump_sizes.upward_transform(s)
        return upward + (1 - self.p_up) * self.rate_down / (self.rate_down + s)

    @property
    def strip(self) -> tuple[float, float]:
        return -self.rate_down, self.rate_up

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self._jump_sizes.draw(count, rng)

    @property
    def _jump_sizes(self) -> "DoubleExponentialSizes":
        return DoubleExponentialSizes(self)


class DoubleExponentialSizes(ClosedFormSizes[DoubleExponentialJumps]):
    """The closed forms of double exponential jumps."""

    @property
    def mean(self) -> float:
        law = self.law
        return law.p_up / law.rate_up - (1 - law.p_up) / law.rate_down

    @property
    def second_moment(self) -> float:
        law = self.law
        return 2 * (law.p_up / law.rate_up**2 + (1 - law.p_up) / law.rate_down**2)

    def tails(self) -> list[Tail]:
        law = self.law
        upward = Tail(law.p_up, exponential=1 / law.rate_up)
        downward = Tail(1 - law.p_up, exponential=1 / law.rate_down)
        return [upward, downward]

    @property
    def fall(self) -> Fall:
        return Fall(1 - self.law.p_up, 0.0, self.law.rate_down)

    def upward_transform(self, s: Numeric) -> Numeric:
        law = self.law
        return law.p_up * law.rate_up / (law.rate_up - s)

    def squared_jump_transform(self, z: Complexes) -> Complexes:
        return self.squared_jump_and_fall_transform(z, 0.0)

    def squared_jump_and_fall_transform(self, z: Complexes, per_fall: Numeric) -> Complexes:
        law = self.law
        up = squared_exponential(z, 1 / law.rate_up)
        down = squared_exponential(z, 1 / law.rate_down, per_fall / law.rate_down)
        return law.p_up * up + (1 - law.p_up) * down

    def tilted(self, tilt: float) -> DoubleExponentialJumps:
        law = self.law
        p_up = min(self.upward_transform(tilt) / law.transform(tilt), 1.0)
        return type(law)(p_up, law.rate_up - tilt, law.rate_down + tilt)

    def draw_upward(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_exponential(count) / self.law.rate_up

    def draw_convolution(self, counts: Ints, rng: np.random.Generator) -> Floats:
        law = self.law
        ups = rng.binomial(counts, law.p_up)
        return rng.gamma(ups) / law.rate_up - rng.gamma(counts - ups) / law.rate_down


Law = TypeVar("Law", bound=JumpLaw)


def law_of_size(family: Law | type[Law], size: float, relative_mean: float = 0.0) -> Law:
    """The normal or double exponential law whose root mean square is `size`.

    `family` is the class or any member of it. The mean is `relative_mean` times `size`.
    """
    kind: Any = family if isinstance(family, type) else type(family)
    if issubclass(kind, NormalJumps):
        return kind(relative_mean * size, size * math.sqrt(1 - relative_mean**2))
    rate = max(math.sqrt(2) / size, 2.0)
    return kind((1 + relative_mean * math.sqrt(2)) / 2, rate, rate)
