"""The Gamma-OU Hawkes process of Bernis, Scotti and Sgarra, with a floor under its variance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from jumpest._errors import ParameterError
from jumpest._jit import kernel
from jumpest._typing import Complexes, Floats, Ints
from jumpest.processes._affine import AffineProcess, solve_riccati
from jumpest.processes._base import Activity
from jumpest.processes._jumps import JumpLaw, OneSidedJumps
from jumpest.processes._thinning import MAX_EVENTS


@dataclass(frozen=True, kw_only=True)
class GammaOUHawkesProcess(AffineProcess):
    """A variance that decays, and rises by jumps that also move the price and raise their own rate.

    The Brownian variance is ``variance_floor + v``. Jumps come at the rate ``baseline +
    excitation * v``. Each adds an exponential Z to v, and ``-leverage * Z`` to the log price.

    Parameters
    ----------
    v0 : float or sequence of float
        v now, or its possible values.
    baseline, excitation, decay : float
        The lowest intensity, its rise per unit of v, and the rate at which v decays. With
        no excitation, this is the model of Barndorff-Nielsen and Shephard.
    size_rate : float
        One over the mean of Z.
    leverage : float
        Positive if the price falls when the variance jumps.
    variance_floor : float
        0 in the paper.
    weights : sequence of float, optional
        The probabilities of the values of `v0`.
    mu : float
        Expected arithmetic rate of return.
    """

    v0: float | Sequence[float]
    baseline: float
    excitation: float
    decay: float
    size_rate: float
    leverage: float
    variance_floor: float = 0.0
    weights: Sequence[float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_state("v0")
        if not self.leverage > -self.size_rate:
            raise ParameterError(
                f"leverage must exceed -size_rate = {-self.size_rate:g}, or the price has no mean; "
                f"received {self.leverage:g}."
            )

    @property
    def _law(self) -> JumpLaw:
        return OneSidedJumps(-self.leverage / self.size_rate)

    @property
    def _branching_ratio(self) -> float:
        return self.excitation / (self.size_rate * self.decay)

    @property
    def _least_variance(self) -> float:
        return self.variance_floor

    def _unit(self, name: str) -> str:
        return "per year and variance" if name == "excitation" else super()._unit(name)

    def _now(self) -> tuple[Floats, Floats]:
        return self._mixture("v0")

    def _exponents(
        self, s: Complexes, time: float, start: Complexes | None = None, quiet: bool = False
    ) -> Complexes:
        convexity, shift, drift = s * (s - 1) / 2, s * self.leverage, s * self._law._compensator

        def slope(b: Complexes) -> Complexes:
            # E exp(bZ - shift Z) - 1, in a form that tiny jumps do not cancel.
            g = (-1.0 if quiet else (b[0] - shift) / (self.size_rate + shift - b[0])) - drift
            steady = s * self.mu + convexity * self.variance_floor
            return np.array(
                [convexity - self.decay * b[0] + self.excitation * g, steady + self.baseline * g]
            )

        start = np.zeros((2, len(s)), complex) if start is None else start
        size = max(
            float(np.max(self.v0)),
            1 / self.size_rate,
            self.baseline / (self.size_rate * self.decay),
        )
        found = solve_riccati(slope, start, time, size, self.decay)
        return (
            found
            if quiet
            else np.where((self.size_rate + shift - found[0]).real > 0, found, math.inf)
        )

    def _activity(
        self, steps: int, paths: int, period: float, rng: np.random.Generator
    ) -> Activity:
        start, rates = (
            self._draw_states(paths, rng)[:, 0],
            (self.baseline, self.excitation, self.decay, self.size_rate),
        )
        counts, ends, integral, sums = _paths(start, rates, steps, period, rng, 20 * MAX_EVENTS)
        if counts[0, 0] < 0:
            raise ParameterError(
                f"The simulation passed {20 * MAX_EVENTS:,} jumps; the branching ratio is "
                f"{self._branching_ratio:.3g}. Ask for a shorter time or fewer paths."
            )
        exposure = self.baseline * period + self.excitation * integral
        variance = self.variance_floor * period + integral
        return Activity(
            counts,
            self.baseline + self.excitation * ends,
            exposure,
            variance,
            sums=-self.leverage * sums,
        )

    def _long_run(self) -> tuple[float, float]:
        ratio = self._branching_ratio
        rate = self.baseline / (1 - ratio) if ratio < 1 else math.nan
        return rate, self.variance_floor + rate / (self.size_rate * self.decay)

    def _rates(self, states: Any, time: float = 0.0) -> tuple[Floats, Floats]:
        reversion = self.decay - self.excitation / self.size_rate
        span = -math.expm1(-reversion * time) / reversion if reversion else time
        v = states[:, 0] + (self.baseline / self.size_rate - reversion * states[:, 0]) * span
        return self.baseline + self.excitation * v, self.variance_floor + v

    def _tilted(self, tilt: float) -> Self:
        size_rate = self.size_rate + tilt * self.leverage
        factor = self.size_rate / size_rate
        return replace(
            self,
            size_rate=size_rate,
            baseline=self.baseline * factor,
            excitation=self.excitation * factor,
        )


@kernel
def _paths(
    start: Floats,
    rates: tuple[float, float, float, float],
    steps: int,
    period: float,
    rng: np.random.Generator,
    most: int,
) -> tuple[Ints, Floats, Floats, Floats]:
    """For each period: the number of jumps, v at its end, the integral of v, and the sum of Z.

    The intensity only falls between jumps, so its last value bounds it.
    """
    baseline, excitation, decay, size_rate = rates
    counts = np.zeros((steps, len(start)), np.int64)
    ends, integral, sums = np.zeros((3, steps, len(start)))
    for path in range(len(start)):
        v = start[path]
        for step in range(steps):
            left = period
            while left > 0:
                bound = baseline + excitation * v
                wait = rng.standard_exponential() / bound
                lost = -v * math.expm1(-decay * min(wait, left))
                v, left = v - lost, left - wait
                integral[step, path] += lost / decay
                if left > 0 and rng.random() * bound < baseline + excitation * v:
                    size = rng.standard_exponential() / size_rate
                    v, most = v + size, most - 1
                    sums[step, path] += size
                    counts[step, path] += 1
                    if most < 0:
                        return -np.ones_like(counts), ends, integral, sums
            ends[step, path] = v
    return counts, ends, integral, sums
