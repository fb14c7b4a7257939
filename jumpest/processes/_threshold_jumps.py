"""Jumps that are large by definition."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, as_number
from jumpest._core._typing import Complexes, Floats, Ints, Values
from jumpest.processes._jumps import Fall, Summable, Tail, squared_exponential

# At this multiple of its rate, an exponential's transform has fallen to a tenth.
_BLURRED = 10


@documented
@dataclass(frozen=True)
class ThresholdJumps(Summable):
    """Jumps in the log price whose size is a threshold plus an exponential excess.

    No jump is smaller than the threshold, so a model cannot spend them on mimicking a diffusion.

    Parameters
    ----------
    threshold : float
        The size of the smallest jump, as a log return. It is a definition, which no fit,
        calibration or tilt changes.
    p_up : float
        The chance that a jump is upward.
    rate_up, rate_down : float
        One over the mean excess of an upward and of a downward jump. Both are positive, and
        `rate_up` exceeds 1 so that the price has a mean.

    {refuses_values}

    Notes
    -----
    With a the threshold, and s between ``-rate_down`` and `rate_up`::

        E exp(sJ) = p_up exp(sa) rate_up / (rate_up - s)
                    + (1 - p_up) exp(-sa) rate_down / (rate_down + s)

    A threshold of 0 gives `DoubleExponentialJumps`.

    Examples
    --------
    {import}
    >>> jumps = je.ThresholdJumps(threshold=0.025, p_up=0.3, rate_up=85, rate_down=85)
    >>> print(f"{jumps.transform(1.0) - 1:.4f}")
    -0.0140
    """

    _equations = (
        "J is threshold plus an exponential with rate rate_up with probability p_up, else minus "
        "the sum of threshold and an exponential with rate rate_down",
    )

    threshold: float
    p_up: float
    rate_up: float
    rate_down: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("threshold", as_number("threshold", self.threshold, NON_NEGATIVE))

    @property
    def _rise(self) -> Fall:
        """The law of max(J, 0), which has the same form as a fall's."""
        return Fall(self.p_up, self.threshold, self.rate_up)

    @property
    def _fall(self) -> Fall:
        return Fall(1 - self.p_up, self.threshold, self.rate_down)

    def _upward(self, s: Any) -> Any:
        return self._rise.transform(-s)

    def transform(self, s: Any) -> Any:
        return self._upward(s) + self._fall.transform(s)

    @property
    def strip(self) -> tuple[float, float]:
        return -self.rate_down, self.rate_up

    @property
    def _mean(self) -> float:
        return self._rise.mean - self._fall.mean

    @property
    def _second_moment(self) -> float:
        return self._rise.square + self._fall.square

    def _tails(self) -> list[Tail]:
        sides = self._rise, self._fall
        return [Tail(side.chance, self.threshold, exponential=1 / side.rate) for side in sides]

    @property
    def _echo(self) -> float:
        # Jumps of nearly one size cancel at pi / threshold, and agree again at twice that.
        sides = self._rise, self._fall
        agreeing = sum(
            chance / (1 + (2 * math.pi / (a * rate or 1e-9)) ** 2) for chance, a, rate in sides
        )
        return _BLURRED * max(self.rate_up, self.rate_down) if agreeing > 0.5 else 0.0

    @property
    def _vanishing(self) -> Values:
        return {"threshold": 0.0, "rate_up": 1e12, "rate_down": 1e12}

    def _squared(self, z: Complexes, per_fall: Any = 0.0) -> Complexes:
        # For a size a + y, -z (a + y)^2 + c (a + y) = (c - za) a + (c - 2za) y - z y^2.
        a = self.threshold
        return sum(  # type: ignore[return-value]
            chance
            * np.exp((c - z * a) * a)
            * squared_exponential(z, 1 / rate, (c - 2 * z * a) / rate)
            for (chance, _, rate), c in ((self._rise, 0.0), (self._fall, per_fall))
        )

    def _tilted(self, tilt: float) -> Self:
        p_up = min(self._upward(tilt) / self.transform(tilt), 1.0)
        return type(self)(self.threshold, p_up, self.rate_up - tilt, self.rate_down + tilt)

    def _rises(self, count: int, rng: np.random.Generator) -> Floats:
        return self.threshold + rng.standard_exponential(count) / self.rate_up

    def _sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        ups = rng.binomial(counts, self.p_up)
        excess = rng.gamma(ups) / self.rate_up - rng.gamma(counts - ups) / self.rate_down
        return self.threshold * (2 * ups - counts) + excess
