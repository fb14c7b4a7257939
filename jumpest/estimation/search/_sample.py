"""Rough statistics of a series of returns, from which searches take their starts and limits."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.data._returns import is_stale
from jumpest.data._units import typical_size
from jumpest.estimation._nested import NestedTest
from jumpest.estimation.search._likelihood import Limits, Region, Side
from jumpest.estimation.search._problem import Position, Problem

# The smallest Brownian volatility tried, as a share of the returns'. The likelihood of
# any jump diffusion is unbounded as sigma shrinks onto one return, so there must be one.
LEAST_SIGMA = 0.05
# The smallest jump tried, in typical returns. Smaller ones cannot be told from the diffusion.
LEAST_JUMP = 1 / 30
# The periods over which the level of the variance is measured: about a month of days.
_WINDOW = 20
# A traded price's largest return is some tens of times its usual move in its calmest quarter. A peg
# that breaks, or a bad price, gives hundreds.
_QUARTER = 63
_WIDEST_RANGE = 200.0


class JumpReading(NamedTuple):
    """The returns as a diffusion, and `rate` jumps a year of root mean square `size`."""

    sigma: float
    rate: float
    size: float


class VarianceReading(NamedTuple):
    """How the variance seems to move.

    `variation` is the squared coefficient of variation of its level, `reversion` its annual rate,
    and `correlation` that of its changes with the returns.
    """

    variation: float
    reversion: float
    correlation: float


@dataclass(frozen=True, eq=False)
class Sample:
    """The `returns`, of which there are `periods` in a year."""

    returns: Floats
    periods: float

    @cached_property
    def size(self) -> float:
        """The size of a typical return, which one outlier does not sway."""
        return typical_size(self.returns)

    @property
    def years(self) -> float:
        """The time observed."""
        return len(self.returns) / self.periods

    @property
    def largest(self) -> float:
        """The size of the largest return."""
        return float(np.abs(self.returns).max())

    @property
    def zeros(self) -> int:
        """The number of returns that are exactly zero."""
        return int((self.returns == 0).sum())

    @property
    def is_stale(self) -> bool:
        """Whether those are so many that a fit may collapse onto them."""
        return is_stale(self.zeros, len(self.returns))

    @property
    def is_ordinary(self) -> bool:
        """Whether they show no sign of stale prices, of a peg or of a bad price."""
        window = min(_QUARTER, len(self.returns))
        calmest = np.convolve(np.abs(self.returns), np.ones(window) / window, "valid").min()
        return not self.is_stale and self.largest < _WIDEST_RANGE * float(calmest)

    @property
    def volatility(self) -> float:
        """The typical return, annualised."""
        return self.size * math.sqrt(self.periods)

    @property
    def growth(self) -> float:
        """The sample's estimate of `mu`."""
        return float(self.returns.mean()) * self.periods + self.volatility**2 / 2

    def jump_readings(self) -> list[JumpReading]:
        """Jumps as the top 1% of moves, the top 15%, and a stream with 3/4 of the variance."""
        centred = np.abs(self.returns - np.median(self.returns))
        readings = []
        for level in (0.99, 0.85):
            large = centred >= np.quantile(centred, level)
            calm = math.sqrt(np.mean(centred[~large] ** 2)) if not large.all() else 0.0
            sigma = max(calm, self.size / 4) * math.sqrt(self.periods)
            size = math.sqrt(np.mean(centred[large] ** 2))
            readings.append(JumpReading(sigma, float(large.mean()) * self.periods, size))
        stream = JumpReading(self.volatility / 2, 1.5 * self.periods, self.size * math.sqrt(0.5))
        return [*readings, stream]

    @cached_property
    def variance_reading(self) -> VarianceReading:
        """From a moving mean of absolute returns. Each figure is held to a range that is safe."""
        centred = (self.returns - np.median(self.returns)).clip(-6 * self.size, 6 * self.size)
        window = max(min(_WINDOW, len(centred) // 10), 2)
        level = np.convolve(np.abs(centred), np.ones(window) / window, "valid")
        # A variance varies twice as much as its root. Noise alone gives (pi / 2 - 1) / window.
        variation = 4 * (float(level.var() / level.mean() ** 2) - 0.6 / window)
        before = level[: -window - 1]
        after = level[window + 1 :]
        with np.errstate(all="ignore"):
            kept = np.nan_to_num(np.corrcoef(level[:-window], level[window:])[0, 1])
            change = (after - before) / (before + level.mean())
            # One return explains a root of the window's share of the change, about a quarter.
            lean = 4 * np.nan_to_num(np.corrcoef(centred[window:-window], change)[0, 1])
        reversion = -math.log(float(np.clip(kept, 0.3, 0.9))) / window * self.periods
        return VarianceReading(
            min(max(variation, 0.1), 1.5), reversion, float(lean.clip(-0.6, 0.6))
        )

    def persistence(self) -> float:
        """The annual rate at which the autocorrelation of absolute returns fades."""
        size = np.abs(self.returns - np.median(self.returns))
        size = np.minimum(size, np.quantile(size, 0.995))
        size -= size.mean()
        span = min(_WINDOW, len(size) // 4)
        covariance = np.array([size[lag:] @ size[:-lag] for lag in range(1, 2 * span + 1)])
        near = covariance[:span].sum()
        far = covariance[span:].sum()
        rate = math.log(near / far) / span if near > far > 0 else (0.0 if far > 0 else math.inf)
        return min(max(rate, 0.01), 0.1) * self.periods

    def exponential_limits(self, smallest: float = LEAST_JUMP) -> Limits:
        """Limits for an exponential jump whose mean is at least `smallest` typical returns.

        Nor may it exceed twice the largest return. Jumps that are never seen would otherwise
        serve to shift the drift through their compensator, and would then be priced.
        """
        lowest = max(0.5 / self.largest, 1.1)
        rates = lowest, max(1 / (smallest * self.size), 2 * lowest)
        return {"p_up": (1e-5, 1 - 1e-5), "rate_up": rates, "rate_down": rates}

    def region(self) -> Region:
        """The region of every parameter whose name means the same in all models on returns."""
        periods = self.periods
        variance = self.volatility**2
        once = 1 / self.years
        limits = self.exponential_limits() | {
            "sigma": (LEAST_SIGMA * self.volatility, math.inf),
            # From a thousandth of a jump in the whole sample to twenty in a period.
            "jump_rate": (1e-3 * once, 20 * periods),
            "mean": (-20.0, 20.0),
            "std": (self.size * LEAST_JUMP, 10.0),
            # From a tenth of an e-folding in the whole sample to two in a period.
            "kappa": (0.1 * once, 2 * periods),
            "theta": (LEAST_SIGMA**2 * variance, 100 * variance),
            # At the top, a period's shock to the variance is three times its level.
            "sigma_v": (1e-5 * math.sqrt(variance * periods), 3 * math.sqrt(variance * periods)),
            # The likelihood grows rough as the correlation nears 1, which it never needs to reach.
            "rho": (-0.98, 0.98),
        }
        # Short samples say little about the drift, and that is no failure to identify it.
        drift = (float(self.returns.std()) or 1.0) * math.sqrt(periods / min(self.years, 1.0))
        collapse = (
            "The diffusion has collapsed, and jumps explain every move. Hold sigma with fixed=."
        )
        scales = {"mu": drift, "mean": max(self.size, self.largest / 5)}
        return Region(limits, scales, {("sigma", Side.LOWER): collapse})


def against_normal(problem: Problem, position: Position) -> NestedTest:
    """The test of a fit against the best normal law that has its fixed `mu` and `sigma`."""
    fixed = problem.fixed
    sample = problem.model._sample
    returns = sample.returns
    periods = sample.periods
    variance = fixed["sigma"] ** 2 / periods if "sigma" in fixed else float(returns.var())
    mean = fixed["mu"] / periods - variance / 2 if "mu" in fixed else float(returns.mean())
    squares = float(((returns - mean) ** 2).sum())
    normal = -(len(returns) * math.log(2 * math.pi * variance) + squares / variance) / 2
    extra = int(problem.free.sum()) - len({"mu", "sigma"} - set(fixed))
    llf = position.llf - problem.pull(position.point).height
    return NestedTest(llf - normal, extra)
