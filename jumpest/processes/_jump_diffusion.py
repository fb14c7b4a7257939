"""Black-Scholes, Merton and Kou: a constant volatility and a constant intensity."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jumpest._typing import Complexes
from jumpest.processes._base import Activity, Process
from jumpest.processes._jumps import JumpLaw, checked_law


@dataclass(frozen=True, kw_only=True)
class JumpDiffusionProcess(Process):
    """Geometric Brownian motion with compound Poisson jumps.

    Parameters
    ----------
    sigma : float
        Annual volatility of the Brownian part.
    jump_rate : float
        Jumps per year.
    jumps : NormalJumps or DoubleExponentialJumps, optional
        The law of a jump: Merton's model or Kou's. Without one, Black-Scholes.
    mu : float
        Expected arithmetic rate of return.
    """

    sigma: float
    jump_rate: float = 0.0
    jumps: JumpLaw | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.jumps is not None or self.jump_rate > 0:
            checked_law(self.jumps)

    def _transform(self, s: Complexes, maturity: float) -> Complexes:
        exponent = s * self.mu + 0.5 * self.sigma**2 * s * (s - 1)
        if self.jumps is not None:
            exponent += self.jump_rate * (
                self.jumps._transform(s) - 1 - s * self.jumps._compensator
            )
        return np.exp(maturity * exponent)

    def _activity(
        self, steps: int, paths: int, period: float, rng: np.random.Generator
    ) -> Activity:
        intensity = np.full((steps, paths), self.jump_rate)
        variance = np.broadcast_to(self.sigma**2 * period, intensity.shape)
        return Activity(rng.poisson(intensity * period), intensity, intensity * period, variance)

    def _long_run(self) -> tuple[float, float]:
        return self.jump_rate, self.sigma**2

    def _tilted(self, tilt: float) -> Self:
        if self.jumps is None:
            return self
        jump_rate = self.jump_rate * self.jumps._transform(tilt)
        return replace(self, jump_rate=jump_rate, jumps=self.jumps._tilted(tilt))
