"""A Lévy process on a clock whose rate is a square-root process."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE
from jumpest._core._errors import ParameterError
from jumpest._core._scipy import optimize
from jumpest.processes._combined_jumps import CombinedJumps
from jumpest.processes._jumps import JumpMeasure
from jumpest.processes._levy import LevyProcess
from jumpest.processes._record import added_field
from jumpest.processes.affine._dynamics import Diffusion, Dynamics, Jumps
from jumpest.processes.affine._process import AffineProcess
from jumpest.processes.affine._state import AffineState
from jumpest.processes.affine._tilt import AffineTilt

_CLOCK_JUMP = added_field(
    "at each jump that levy has at the rate jump_rate, y rises by an independent exponential of "
    "mean clock_jump, and the drift of y is lower by jump_rate clock_jump y",
    parameter=Parameter(
        "clock_jump", NON_NEGATIVE, "of the mean rate", "mean rise of the clock's rate at a jump"
    ),
)
# The search for the end of the admissible tilts goes no farther, and stays this far inside a pole.
_LARGEST_TILT = 1e4
_INSIDE = 1 - 1e-9
# If a tilt of 0 is not admissible, one that is admissible is sought among this many.
_SEARCH_POINTS = 2001


@documented
@dataclass(frozen=True, kw_only=True)
class TimeChangedProcess(AffineProcess):
    """A Lévy process that runs on a clock whose rate is a square-root process.

    Its Brownian part, its jumps and their compensator all run on that clock.

    Parameters
    ----------
    levy : JumpDiffusionProcess, BilateralGammaProcess or CGMYProcess
        The process at a rate of 1, with no `mu` of its own.
    v0 : float
        The rate of the clock now.
    speed, vol : float
        Its rate of reversion and its volatility.
    rho : float
        The correlation of its shocks with the price's Brownian part.
    clock_jump : float
        The mean of an exponential rise in the clock's rate, at each of the jumps that `levy` has
        at its `jump_rate`. Those jumps then cluster.
    {mu}

    {refuses_values}

    Notes
    -----
    With X the log price of `levy`::

        ln(S_t / S_0) = mu t + X(T_t),   dT = v dt,   dv = speed (1 - v) dt + vol √v dB

    With a `clock_jump`, those jumps N come at the rate ``jump_rate v``. For a standard exponential
    Z, dv then gains ``clock_jump (Z dN - jump_rate v dt)``, so the long-run mean of v is still 1.

    References
    ----------
    Carr and Wu, "Time-changed Lévy processes and option pricing".

    Examples
    --------
    {import}
    >>> black = je.JumpDiffusionProcess(sigma=0.2)
    >>> clocked = je.TimeChangedProcess(levy=black, v0=1, speed=2, vol=2.5, rho=-0.7)
    >>> round(je.RiskNeutral(clocked, rate=0.03).price(je.European(100, 1.0), spot=100), 3)
    8.929
    """

    _equations = (
        "ln(S_t / S_0) = mu t + X(T_t), where X is the log price of levy, and dT = y dt",
        "dy = speed (1 - y) dt + vol sqrt(y) dB from v0, and B has correlation rho with X's W",
    )

    levy: LevyProcess
    v0: float
    speed: float
    vol: float
    rho: float
    clock_jump: float = field(default=0.0, metadata=_CLOCK_JUMP)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.levy, LevyProcess):
            raise ParameterError(
                "levy must be a JumpDiffusionProcess, a BilateralGammaProcess or a CGMYProcess; "
                f"received {type(self.levy).__name__}."
            )
        if self.levy.mu:
            raise ParameterError(
                f"levy has mu = {self.levy.mu:g}, but the drift does not run on the clock. Give mu "
                "to TimeChangedProcess instead."
            )
        if self.clock_jump and not _poisson_rate(self.levy):
            raise ParameterError(
                "With a clock_jump, the clock rises at the jumps that levy has at its jump_rate, "
                "and it has none. Pass a JumpDiffusionProcess or a CGMYProcess with jump_rate= "
                "and jumps=."
            )

    def dynamics(self, *factors: Any) -> Dynamics:
        (v,) = factors
        law = self.levy._jump_law
        drift = self.speed * (1 - v)
        jumps = Jumps(self.levy._rate_moments.intensity * v, law) if law else None
        if self.clock_jump:
            intensity = _poisson_rate(self.levy) * v
            drift -= intensity * self.clock_jump
            law = law.per_poisson_jump() if isinstance(law, CombinedJumps) else law
            jumps = Jumps(intensity, law, rise=[self.clock_jump])
        diffusion = Diffusion(v, [self.vol], self.rho, price=self.levy.sigma)
        return Dynamics([drift], [diffusion], jumps)

    @property
    def _jump_law(self) -> JumpMeasure | None:
        # The rise of the clock adds nothing to the price's jump.
        return self._affine_form.jump_terms.law

    @property
    def _latent_state(self) -> "ClockState":
        return ClockState(self)

    @property
    def _esscher_tilt(self) -> "ClockTilt":
        return JumpingClockTilt(self) if self.clock_jump else ClockTilt(self)


def _poisson_rate(levy: LevyProcess) -> float:
    """The rate of the jumps that can raise the clock."""
    return getattr(levy, "jump_rate", 0.0)


class ClockState(AffineState[TimeChangedProcess]):
    """The rate of the clock."""

    unit = "of the mean rate"


class ClockTilt(AffineTilt[TimeChangedProcess]):
    """A change of measure tilts the Lévy process, and moves the reversion of the clock."""

    def tilted(self, tilt: float, premium: float | None = None) -> TimeChangedProcess:
        process = self.process
        price_covariance = process.rho * process.levy.sigma * process.vol
        tilted = replace(process, levy=process.levy._esscher_tilt.tilted(tilt, premium))
        return ClockTilt(tilted).with_variance_premium(price_covariance * tilt)

    def with_size_premium(self, premium: float) -> TimeChangedProcess:
        levy = self.process.levy._esscher_tilt.with_size_premium(premium)
        return replace(self.process, levy=levy)

    def with_variance_premium(self, premium: float) -> TimeChangedProcess:
        # The clock's mean rate changes, so its unit is changed to make that 1 again.
        process = self.process
        speed = process.speed - premium
        if speed <= 0:
            raise ParameterError(
                "At these premia the clock's rate would not revert. Use a smaller variance_premium "
                "or intensity_premium."
            )
        mean = process.speed / speed
        return replace(
            process,
            levy=process.levy._esscher_tilt.time_scaled(mean),
            v0=process.v0 / mean,
            speed=speed,
            vol=process.vol / mean**0.5,
            clock_jump=process.clock_jump / mean,
        )


class JumpingClockTilt(ClockTilt):
    """A tilt changes the rate of the clock's jumps, but not the drift that compensated them."""

    def tilted(self, tilt: float, premium: float | None = None) -> TimeChangedProcess:
        process = self.process
        levy = process.levy._esscher_tilt.tilted(tilt, premium)
        reversion = self._reversion(tilt, _poisson_rate(levy))
        if reversion <= 0:
            raise ParameterError(
                f"At {_poisson_rate(levy):g} jumps a year the clock's rate would not revert. Use a "
                "smaller intensity_premium, or a tilt nearer 0."
            )
        tilted = replace(process, levy=levy)
        return ClockTilt(tilted).with_variance_premium(process.speed - reversion)

    def variance_reversion(self, tilt: float) -> float:
        return self._reversion(tilt) if self.process.vol else math.inf

    def admissible_range(self, variance_premium: float = 0.0) -> tuple[float, float]:
        def margin(tilt: float) -> float:
            # Far from 0 the rate of jumps overflows, and only the sign matters there.
            return max(self._reversion(tilt) - variance_premium, -self.process.speed)

        # The reversion is concave in the tilt, so it has at most one root on each side of its peak.
        low, high = super().admissible_range(variance_premium)
        if variance_premium == -math.inf:
            return low, high
        inner = np.clip([low, high], -_LARGEST_TILT, _LARGEST_TILT) * _INSIDE
        start = 0.0
        if margin(start) <= 0:
            start = max(np.linspace(inner[0], inner[1], _SEARCH_POINTS), key=margin)
        if margin(start) <= 0:
            return 0.0, 0.0
        low, high = (
            end if margin(inside) > 0 else optimize.brentq(margin, start, inside)
            for end, inside in zip((low, high), inner, strict=True)
        )
        return low, high

    def _reversion(self, tilt: float, jump_rate: float | None = None) -> float:
        """The rate at which the mean of the clock's rate reverts, after a tilt."""
        process = self.process
        levy: Any = process.levy
        if jump_rate is None:
            with np.errstate(over="ignore"):
                jump_rate = levy.jump_rate * float(levy.jumps.transform(tilt))
        price_covariance = process.rho * levy.sigma * process.vol
        added_rise = (jump_rate - levy.jump_rate) * process.clock_jump
        return process.speed - price_covariance * tilt - added_rise
