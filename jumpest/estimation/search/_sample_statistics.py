"""Rough statistics of a series of returns, from which searches take their starts and limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats
from jumpest.data._units import winsorised_std
from jumpest.data.returns._returns import is_stale
from jumpest.estimation.search._space import Limits, Region, Side

# The smallest Brownian volatility tried, as a share of the returns'. The likelihood of
# any jump diffusion is unbounded as sigma shrinks onto one return, so there must be one.
MIN_SIGMA = 0.05
# The smallest jump tried, in typical returns. Smaller ones cannot be told from the diffusion.
MIN_JUMP = 1 / 30
# The periods over which the level of the variance is measured: about a month of days.
_WINDOW = 20
# The same for a measure such as the range, which is less noisy than a return.
_MEASURE_WINDOW = 10
# Such a measure's autocovariances need about a year of days.
_MIN_MEASURED_PERIODS = 250
# The ranges within which a guess is a safe start.
_VARIATION_RANGE = 0.1, 1.5
_FADING_RATE_RANGE = 0.01, 0.1
_FLOOR_SHARE_RANGE = 0.05, 0.5
# A traded price's largest return is some tens of times its usual move in its calmest quarter. A peg
# that breaks, or a bad price, gives hundreds.
_QUARTER = 63
_MAX_VOLATILITY_RANGE = 200.0


class JumpGuess(NamedTuple):
    """The returns as a diffusion, and `rate` jumps a year of root mean square `size`."""

    sigma: float
    rate: float
    size: float


class VarianceGuess(NamedTuple):
    """How the variance seems to move.

    `variation` is the squared coefficient of variation of its level, `reversion` its annual rate,
    and `correlation` that of its changes with the returns.
    """

    variation: float
    reversion: float
    correlation: float


class MeasuredVariance(NamedTuple):
    """How the variance moves, by a measure of it in each period.

    `variation` and `reversion` are as in a `VarianceGuess`. `floor_share` is its lowest level, as
    a share of its mean.
    """

    variation: float
    reversion: float
    floor_share: float


def measured_variance(measure: Floats, periods_per_year: float) -> MeasuredVariance | None:
    """From a `measure` in which NaN is missing. None if too few periods have one.

    The measure's errors are independent, so the autocovariances of its log are those of the log of
    the variance. Each figure is held to a range that is safe.
    """
    logs = np.log(measure[measure > 0])
    if len(logs) < _MIN_MEASURED_PERIODS:
        return None
    logs -= logs.mean()
    # A lognormal law's squared coefficient of variation is exp(the variance of its log) - 1.
    variation = np.expm1(np.mean(logs[1:] * logs[:-1]))
    level = np.exp(np.convolve(logs, np.ones(_MEASURE_WINDOW) / _MEASURE_WINDOW, "valid"))
    return MeasuredVariance(
        variation=float(np.clip(variation, *_VARIATION_RANGE)),
        reversion=_fading_rate(logs, _MEASURE_WINDOW) * periods_per_year,
        floor_share=float(np.clip(level.min() / level.mean(), *_FLOOR_SHARE_RANGE)),
    )


def _fading_rate(series: Floats, window: int) -> float:
    """The rate per period at which its autocovariance falls, from one `window` to the next."""
    centred = series - series.mean()
    span = min(window, len(centred) // 4)
    covariance = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, 2 * span + 1)])
    near = covariance[:span].sum()
    far = covariance[span:].sum()
    if near > far > 0:
        rate = math.log(near / far) / span
    elif far > 0:
        rate = 0.0
    else:
        rate = math.inf
    return float(np.clip(rate, *_FADING_RATE_RANGE))


@dataclass(frozen=True, eq=False)
class SampleStatistics:
    """The `returns`, with their number in a year. `locate` names one by its position."""

    returns: Floats
    periods_per_year: float
    locate: Callable[[int], str]

    @cached_property
    def typical_size(self) -> float:
        """The size of a typical return, which one outlier does not sway."""
        return winsorised_std(self.returns)

    @property
    def years(self) -> float:
        """The time observed."""
        return len(self.returns) / self.periods_per_year

    @property
    def largest_size(self) -> float:
        """The size of the largest return."""
        return float(np.abs(self.returns).max())

    @property
    def zero_count(self) -> int:
        """The number of returns that are exactly zero."""
        return int((self.returns == 0).sum())

    @property
    def is_stale(self) -> bool:
        """Whether those are so many that a fit may collapse onto them."""
        return is_stale(self.zero_count, len(self.returns))

    @property
    def is_ordinary(self) -> bool:
        """Whether they show no sign of stale prices, of a peg or of a bad price."""
        window = min(_QUARTER, len(self.returns))
        calmest = np.convolve(np.abs(self.returns), np.ones(window) / window, "valid").min()
        return not self.is_stale and self.largest_size < _MAX_VOLATILITY_RANGE * float(calmest)

    @property
    def volatility(self) -> float:
        """The typical return, annualised."""
        return self.typical_size * math.sqrt(self.periods_per_year)

    @property
    def drift(self) -> float:
        """The sample's estimate of `mu`."""
        return float(self.returns.mean()) * self.periods_per_year + self.volatility**2 / 2

    def data_anomalies(self) -> str:
        """For a message: what may keep a filter from following these returns, and a remedy."""
        largest_at = self.locate(int(np.abs(self.returns).argmax()))
        return (
            f"{self.zero_count:,} of them are exactly zero, and the largest, at {largest_at}, is "
            f"{self.largest_size / self.typical_size:.0f} times a typical one. Remove days without "
            "trades and bad prices, or use weekly returns."
        )

    def jump_guesses(self) -> list[JumpGuess]:
        """Jumps as the top 1% of moves, as the top 15%, and as many with 3/4 of the variance."""
        centred = np.abs(self.returns - np.median(self.returns))
        guesses = []
        for level in (0.99, 0.85):
            large = centred >= np.quantile(centred, level)
            calm = math.sqrt(np.mean(centred[~large] ** 2)) if not large.all() else 0.0
            sigma = max(calm, self.typical_size / 4) * math.sqrt(self.periods_per_year)
            size = math.sqrt(np.mean(centred[large] ** 2))
            guesses.append(JumpGuess(sigma, float(large.mean()) * self.periods_per_year, size))
        many_small = JumpGuess(
            self.volatility / 2, 1.5 * self.periods_per_year, self.typical_size * math.sqrt(0.5)
        )
        return [*guesses, many_small]

    @cached_property
    def variance_guess(self) -> VarianceGuess:
        """From a moving mean of absolute returns. Each figure is held to a range that is safe."""
        centred = (self.returns - np.median(self.returns)).clip(
            -6 * self.typical_size, 6 * self.typical_size
        )
        window = max(min(_WINDOW, len(centred) // 10), 2)
        level = np.convolve(np.abs(centred), np.ones(window) / window, "valid")
        # A variance varies twice as much as its root. Noise alone gives (pi / 2 - 1) / window.
        variation = 4 * (float(level.var() / level.mean() ** 2) - 0.6 / window)
        before = level[: -window - 1]
        after = level[window + 1 :]
        with np.errstate(all="ignore"):
            autocorrelation = np.nan_to_num(np.corrcoef(level[:-window], level[window:])[0, 1])
            change = (after - before) / (before + level.mean())
            # One return explains a root of the window's share of the change, about a quarter.
            correlation = 4 * np.nan_to_num(np.corrcoef(centred[window:-window], change)[0, 1])
        reversion = (
            -math.log(float(np.clip(autocorrelation, 0.3, 0.9))) / window * self.periods_per_year
        )
        return VarianceGuess(
            float(np.clip(variation, *_VARIATION_RANGE)),
            reversion,
            float(correlation.clip(-0.6, 0.6)),
        )

    def persistence(self) -> float:
        """The annual rate at which the autocorrelation of absolute returns fades."""
        size = np.abs(self.returns - np.median(self.returns))
        size = np.minimum(size, np.quantile(size, 0.995))
        return _fading_rate(size, _WINDOW) * self.periods_per_year

    def exponential_limits(self, smallest: float = MIN_JUMP) -> Limits:
        """Limits for an exponential jump whose mean is at least `smallest` typical returns.

        Nor may it exceed twice the largest return. Jumps that are never seen would otherwise
        serve to shift the drift through their compensator, and would then be priced.
        """
        lowest = max(0.5 / self.largest_size, 1.1)
        rates = lowest, max(1 / (smallest * self.typical_size), 2 * lowest)
        return {"p_up": (1e-5, 1 - 1e-5), "rate_up": rates, "rate_down": rates}

    def region(self) -> Region:
        """The region of every parameter whose name means the same in all models on returns."""
        periods = self.periods_per_year
        variance = self.volatility**2
        once_per_sample = 1 / self.years
        limits = self.exponential_limits() | {
            "sigma": (MIN_SIGMA * self.volatility, math.inf),
            # From a thousandth of a jump in the whole sample to twenty in a period.
            "jump_rate": (1e-3 * once_per_sample, 20 * periods),
            "mean": (-20.0, 20.0),
            "std": (self.typical_size * MIN_JUMP, 10.0),
            # From a tenth of an e-folding in the whole sample to two in a period.
            "kappa": (0.1 * once_per_sample, 2 * periods),
            "theta": (MIN_SIGMA**2 * variance, 100 * variance),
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
        scales = {"mu": drift, "mean": max(self.typical_size, self.largest_size / 5)}
        return Region(limits, scales, {("sigma", Side.LOWER): collapse})
