"""A Lévy process on a clock whose rate is a square-root process."""

from dataclasses import dataclass, replace
from typing import Any

from jumpest._core._docs import documented
from jumpest._core._errors import ParameterError
from jumpest.processes._levy import LevyProcess
from jumpest.processes.affine._dynamics import Diffusion, Dynamics, Jumps
from jumpest.processes.affine._process import AffineProcess
from jumpest.processes.affine._state import AffineState
from jumpest.processes.affine._tilt import AffineTilt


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
    {mu}

    {refuses_values}

    Notes
    -----
    With X the log price of `levy`::

        ln(S_t / S_0) = mu t + X(T_t),   dT = v dt,   dv = speed (1 - v) dt + vol √v dB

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

    def dynamics(self, *factors: Any) -> Dynamics:
        (v,) = factors
        law = self.levy._jump_law
        return Dynamics(
            drift=[self.speed * (1 - v)],
            diffusions=[Diffusion(v, [self.vol], self.rho, price=self.levy.sigma)],
            jumps=Jumps(self.levy._rate_moments.intensity * v, law) if law else None,
        )

    @property
    def _latent_state(self) -> "ClockState":
        return ClockState(self)

    @property
    def _esscher_tilt(self) -> "ClockTilt":
        return ClockTilt(self)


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
        mean = process.speed / speed
        return replace(
            process,
            levy=process.levy._esscher_tilt.time_scaled(mean),
            v0=process.v0 / mean,
            speed=speed,
            vol=process.vol / mean**0.5,
        )
