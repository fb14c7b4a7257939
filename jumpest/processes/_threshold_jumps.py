"""Jumps that are large by definition."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, as_number
from jumpest._core._typing import Complexes, Floats, Ints, Values
from jumpest.processes._jump_sizes import ClosedFormSizes, Fall, Tail, squared_exponential
from jumpest.processes._jumps import JumpLaw
from jumpest.processes._record import Numeric

# At this multiple of its rate, an exponential's transform has fallen to a tenth.
_DAMPED_FREQUENCY = 10


@documented
@dataclass(frozen=True)
class ThresholdJumps(JumpLaw):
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
        self._set_field("threshold", as_number("threshold", self.threshold, NON_NEGATIVE))

    def transform(self, s: Any) -> Any:
        sizes = self._jump_sizes
        return sizes.upward_transform(s) + sizes.fall.transform(s)

    @property
    def strip(self) -> tuple[float, float]:
        return -self.rate_down, self.rate_up

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self._jump_sizes.draw(count, rng)

    @property
    def _jump_sizes(self) -> "ThresholdSizes":
        return ThresholdSizes(self)


class ThresholdSizes(ClosedFormSizes[ThresholdJumps]):
    """The closed forms of jumps beyond a threshold."""

    @property
    def rise(self) -> Fall:
        """The law of max(J, 0), which has the same form as a fall's."""
        return Fall(self.law.p_up, self.law.threshold, self.law.rate_up)

    @property
    def fall(self) -> Fall:
        return Fall(1 - self.law.p_up, self.law.threshold, self.law.rate_down)

    @property
    def mean(self) -> float:
        return self.rise.mean - self.fall.mean

    @property
    def second_moment(self) -> float:
        return self.rise.second_moment + self.fall.second_moment

    def tails(self) -> list[Tail]:
        sides = self.rise, self.fall
        return [Tail(side.chance, side.threshold, exponential=1 / side.rate) for side in sides]

    @property
    def oscillation_limit(self) -> float:
        # Jumps of nearly one size cancel at pi / threshold, and agree again at twice that.
        first_peak = sum(
            side.chance / (1 + (2 * math.pi / (side.threshold * side.rate or 1e-9)) ** 2)
            for side in (self.rise, self.fall)
        )
        if first_peak > 0.5:
            return _DAMPED_FREQUENCY * max(self.law.rate_up, self.law.rate_down)
        return 0.0

    @property
    def zero_size_values(self) -> Values:
        return {"threshold": 0.0, "rate_up": 1e12, "rate_down": 1e12}

    def upward_transform(self, s: Numeric) -> Numeric:
        return self.rise.transform(-s)

    def squared_jump_transform(self, z: Complexes) -> Complexes:
        return self.squared_jump_and_fall_transform(z, 0.0)

    def squared_jump_and_fall_transform(self, z: Complexes, per_fall: Numeric) -> Complexes:
        def one_side(side: Fall, c: Numeric) -> Complexes:
            # For a size a + y, -z (a + y)^2 + c (a + y) = (c - za) a + (c - 2za) y - z y^2.
            a = side.threshold
            excess = squared_exponential(z, 1 / side.rate, (c - 2 * z * a) / side.rate)
            return side.chance * np.exp((c - z * a) * a) * excess

        return one_side(self.rise, 0.0) + one_side(self.fall, per_fall)

    def tilted(self, tilt: float) -> ThresholdJumps:
        law = self.law
        p_up = min(self.upward_transform(tilt) / law.transform(tilt), 1.0)
        return type(law)(law.threshold, p_up, law.rate_up - tilt, law.rate_down + tilt)

    def draw_upward(self, count: int, rng: np.random.Generator) -> Floats:
        return self.law.threshold + rng.standard_exponential(count) / self.law.rate_up

    def draw_convolution(self, counts: Ints, rng: np.random.Generator) -> Floats:
        law = self.law
        ups = rng.binomial(counts, law.p_up)
        excess = rng.gamma(ups) / law.rate_up - rng.gamma(counts - ups) / law.rate_down
        return law.threshold * (2 * ups - counts) + excess
