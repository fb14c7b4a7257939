"""A fit's moving scale, as dynamics that the pricing engines accept.

A scale multiplies the whole return, and depends on the path. No transform prices that. So the jumps
and the Brownian variance take the units of one scale, and a square-root factor makes the slow moves
of the variance in its place. The factor is matched to the log of the squared scale:

- It reverts to its level at a scale of 1, which is typical of the fitted sample.
- A shock to the variance raises the absolute returns until it fades, and the level follows them.
  So a share POWER a / kappa of the shock lasts, where a is the level's rate per year.
- An index or a covariate in the scale brings the shocks of its own autoregression.

A `HestonHawkesProcess` with one variance gets the factor as its second. With two variances, and in
a `HestonProcess`, the slowest variance does both jobs. Any other process holds the scale still.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeGuard

import numpy as np
from scipy import special

from jumpest._core._scipy import optimize
from jumpest._core._typing import Floats
from jumpest.data.scale._level import POWER
from jumpest.pricing.engines._variance import VIX_MATURITY
from jumpest.processes._base import Process
from jumpest.processes._heston import HestonProcess
from jumpest.processes._heston_hawkes import FAST, SLOW, HestonHawkesProcess

# The slow factor takes this share of `theta`. The scale moves all of it, but the fast variance
# needs some, since it cannot be negative.
_SLOW_SHARE = 0.75
# The level reverts at this share of its rate a. The fitted model has 1 - POWER, but a square-root
# factor as slow as that stops reverting at the usual tilts.
_REVERSION_SHARE = 0.5
# By default, the premia take away this share of that reversion.
_PREMIUM_SHARE = 0.5
# At most this share of a shock to the variance lasts.
_MAX_LASTING_SHARE = 0.5
# Shocks that fade at different rates are matched in their effect on the variance over these years.
_HORIZON = 0.5
# The variance of the absolute value of a normal variable, over its squared mean.
ABSOLUTE_VARIANCE = math.pi / 2 - 1

# Gives the process of the returns times a positive number.
Rescale = Callable[[Process, float], Process]


class Shocks(NamedTuple):
    """Annual shocks that fade at the rate `reversion`.

    `leverage` multiplies the price's Brownian motion, and the rest has the `residual_variance`.
    """

    leverage: float
    residual_variance: float
    reversion: float

    @property
    def volatility(self) -> float:
        """The standard deviation of both parts together."""
        return math.sqrt(self.leverage**2 + self.residual_variance)

    @property
    def correlation(self) -> float:
        """The correlation with the price."""
        return self.leverage / (self.volatility or 1.0)

    def times(self, factor: float) -> "Shocks":
        """The shocks multiplied by `factor`."""
        return Shocks(factor * self.leverage, factor**2 * self.residual_variance, self.reversion)


@dataclass(frozen=True)
class MovingScale:
    """What the bridge knows of a scale that moves.

    Attributes
    ----------
    history
        After each return, the scale of a period with no event, at the mean of the seasons.
    level_rate
        The rate a, per year, at which the level follows the absolute returns.
    periods_per_year
        That of the returns.
    has_level
        Whether the level is a part of the scale.
    regressors
        The shocks that each index or covariate gives the log of the squared scale.
    rescale
        Changes the units of a process, and leaves its state and its `mu` alone.
    """

    history: Floats
    level_rate: float
    periods_per_year: float
    has_level: bool
    regressors: Sequence[Shocks]
    rescale: Rescale

    @property
    def today(self) -> float:
        """The scale of the next period."""
        return float(self.history[-1])

    def process_at(self, held: Process, scale: float) -> Process:
        """The process whose scale starts at `scale`. `held` has the units of today's.

        The variance now is that of `held`, whatever the scale.
        """
        process = self.rescale(held, scale / self.today)
        if not can_revert(process):
            return process
        if _gets_factor(process):
            return self._with_slow_factor(process, scale)
        return self._with_slower_variance(process, scale)

    def with_typical_variance_doubled(
        self, process: Process, held: Process, scale: float
    ) -> Process:
        """Double the part of `theta` that no scale multiplies, in `process_at(held, scale)`."""
        if not can_revert(process):
            return process
        values = process._parameter_set.values()
        name = SLOW[1] if SLOW[1] in values else FAST[1]
        remaining = 0.0 if _gets_factor(held) else self._remaining_share
        share = (1 - remaining) / (1 - remaining + remaining * scale**2)
        return process._parameter_set.replace({name: values[name] * (1 + share)})

    def default_variance_premium(self, process: Process, tilt: float) -> float:
        """The premium that slows a result of `process_at` as far as the `tilt` has not.

        The tilt rests on a sample's mean return, but options charge for slow moves in any sample.
        """
        if not can_revert(process):
            return 0.0
        physical, tilted = map(process._esscher_tilt.variance_reversion, (0.0, tilt))
        if math.isinf(physical):
            return 0.0
        wanted = physical - _PREMIUM_SHARE * min(self._level_reversion, physical)
        return max(tilted - wanted, 0.0)

    @property
    def _remaining_share(self) -> float:
        """The share of today's departure from the typical scale that is left at the horizon."""
        return math.exp(-_mean_reversion(self._own_shocks()) * _HORIZON)

    @property
    def _level_reversion(self) -> float:
        return _REVERSION_SHARE * self.level_rate

    def _lasting_share(self, kappa: float) -> float:
        """The share of a shock to the variance that passes into the level."""
        return min(POWER * self.level_rate / kappa, _MAX_LASTING_SHARE) if self.has_level else 0.0

    def _own_shocks(self) -> list[Shocks]:
        """The shocks to the log of the squared scale that do not come from the variance."""
        slowest = self._level_reversion
        shocks = [each._replace(reversion=max(each.reversion, slowest)) for each in self.regressors]
        if self.has_level:
            size = 2 * POWER * self.level_rate
            shocks.append(Shocks(0.0, size**2 * ABSOLUTE_VARIANCE / self.periods_per_year, slowest))
        return shocks

    def _with_slow_factor(self, process: HestonHawkesProcess, scale: float) -> Process:
        """Split the variance in two. The fast part keeps its covariance with the price."""
        fast_mean = float(process._affine_form.long_run_mean[0])
        if not 0 < fast_mean < math.inf:
            fast_mean = process.theta
        slow_mean = _SLOW_SHARE * process.theta
        lasting = self._lasting_share(process.kappa)
        # A factor's covariance with the price is rho sigma_v times the factor.
        to_factor = (process.variance_floor + fast_mean) ** 1.5 / slow_mean
        inherited = _variance_shocks(process.sigma_v, process.rho, self._level_reversion)
        parts = [each.times(to_factor) for each in self._own_shocks()]
        parts.append(inherited.times(lasting * fast_mean / slow_mean))
        shocks = _combined(parts, _mean_reversion(parts))

        variance = np.asarray(process.v0)
        slow = slow_mean + lasting * (variance - process.theta)
        # The fast part cannot be negative. The slow one then gives up as much 30-day variance.
        persistence = special.exprel(-VIX_MATURITY * np.array([process.kappa, shocks.reversion]))
        shortfall = np.minimum(variance - slow, 0.0) * min(persistence[0] / persistence[1], 1.0)
        return replace(
            process,
            v0=np.maximum(variance - slow, 0.0).tolist(),
            theta=process.theta - slow_mean,
            sigma_v=process.sigma_v / (1 - _SLOW_SHARE),
            v0_slow=(slow + shortfall).tolist(),
            kappa_slow=shocks.reversion,
            theta_slow=slow_mean / scale**2,
            sigma_v_slow=shocks.volatility,
            rho_slow=shocks.correlation,
        )

    def _with_slower_variance(self, process: Process, scale: float) -> Process:
        """Give the slowest variance the lasting part of its own shocks, and the scale's shocks."""
        values = process._parameter_set.values()
        names = SLOW if SLOW[0] in values else FAST
        kappa, theta, sigma_v, rho = (values[name] for name in names)
        lasting = self._lasting_share(kappa)
        slowest = min(self._level_reversion, kappa)
        effect = (1 - lasting) * _effect(kappa) + lasting * _effect(slowest)
        reversion = optimize.brentq(lambda rate: _effect(rate) - effect, slowest / 2, 2 * kappa)

        variance = values.get("variance_floor", 0.0) + values["theta"] + values.get(SLOW[1], 0.0)
        parts = [each.times(variance**1.5 / theta) for each in self._own_shocks()]
        shocks = _combined([_variance_shocks(sigma_v, rho, reversion), *parts], reversion)
        # The variance reverts to where the scale is expected to be at the horizon.
        remaining = self._remaining_share
        level = theta * (remaining + (1 - remaining) / scale**2)
        changes = reversion, level, shocks.volatility, shocks.correlation
        return process._parameter_set.replace(dict(zip(names, changes, strict=True)))


def can_revert(process: Process) -> bool:
    """Whether the process has a variance that can make the moves of a scale."""
    return type(process) in (HestonProcess, HestonHawkesProcess)


def _gets_factor(process: Process) -> TypeGuard[HestonHawkesProcess]:
    return isinstance(process, HestonHawkesProcess) and process.v0_slow is None


def _variance_shocks(sigma_v: float, rho: float, reversion: float) -> Shocks:
    return Shocks(rho * sigma_v, (1 - rho**2) * sigma_v**2, reversion)


def _effect(reversion: float) -> float:
    """The mean up to the horizon of a unit shock that fades at this rate."""
    return float(special.exprel(-reversion * _HORIZON))


def _mean_reversion(parts: Sequence[Shocks]) -> float:
    """The rates of `parts`, weighted by the variance that each causes up to the horizon."""
    weights = np.array([(part.volatility * _effect(part.reversion)) ** 2 for part in parts])
    rates = [part.reversion for part in parts]
    return float(np.average(rates, weights=weights if weights.any() else None))


def _combined(parts: Sequence[Shocks], reversion: float) -> Shocks:
    """The shocks that fade at `reversion`, and have the effect of all the `parts`."""
    matched = [part.times(_effect(part.reversion) / _effect(reversion)) for part in parts]
    leverage = sum(part.leverage for part in matched)
    return Shocks(leverage, sum(part.residual_variance for part in matched), reversion)
