"""Heston's stochastic volatility, alone or with jumps at a constant rate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from jumpest._core._docs import documented
from jumpest.processes._base import PRICE_EQUATION
from jumpest.processes._jumps import JumpLaw, checked_law
from jumpest.processes.affine._dynamics import Diffusion, Dynamics, Jumps
from jumpest.processes.affine._process import AffineProcess
from jumpest.processes.affine._tilt import AffineTilt


@documented
@dataclass(frozen=True, kw_only=True)
class HestonProcess(AffineProcess):
    """A price with a square-root variance, and optional jumps at a constant rate.

    Parameters
    ----------
    v0 : float or sequence of float
        The annual variance now, or its possible values.
    kappa, theta, sigma_v : float
        Its rate of reversion, its long-run mean and its volatility.
    rho : float
        The correlation of its shocks with the price's.
    jump_rate : float
        Jumps per year.
    jumps : NormalJumps or DoubleExponentialJumps, optional
        The law of a jump: Bates's model, or HKDE.
    weights : sequence of float, optional
        The probabilities of the values of `v0`.
    {mu}

    {refuses_values}

    Notes
    -----
    {price}
    Here λ is `jump_rate`, and::

        dv = kappa (theta - v) dt + sigma_v √v dB,   corr(W, B) = rho

    The Feller condition need not hold.

    References
    ----------
    {heston}

    Examples
    --------
    {import}
    >>> heston = je.HestonProcess(v0=0.04, kappa=2, theta=0.04, sigma_v=0.5, rho=-0.7)
    >>> round(je.RiskNeutral(heston, rate=0.03).price(je.European(100, 1.0), spot=100), 3)
    8.929
    """

    _equations = (
        PRICE_EQUATION,
        "dv = kappa (theta - v) dt + sigma_v sqrt(v) dB from v0, dW dB = rho dt, lambda = "
        "jump_rate",
    )

    v0: float | Sequence[float]
    kappa: float
    theta: float
    sigma_v: float
    rho: float
    jump_rate: float = 0.0
    jumps: JumpLaw | None = None
    weights: Sequence[float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.jumps is not None or self.jump_rate > 0:
            checked_law(self.jumps)

    def dynamics(self, *factors: Any) -> Dynamics:
        (v,) = factors
        return Dynamics(
            drift=[self.kappa * (self.theta - v)],
            diffusions=[Diffusion(v, [self.sigma_v], self.rho)],
            jumps=Jumps(self.jump_rate, self.jumps) if self.jumps else None,
        )

    @property
    def _esscher_tilt(self) -> "HestonTilt":
        return HestonTilt(self)


class HestonTilt(AffineTilt[HestonProcess]):
    """A change of measure moves kappa, and leaves kappa theta as it was."""

    def tilted(self, tilt: float, premium: float | None = None) -> HestonProcess:
        process = self.process
        kappa = process.kappa - process.rho * process.sigma_v * tilt
        return replace(
            process,
            kappa=kappa,
            theta=process.kappa * process.theta / kappa,
            jump_rate=process.jump_rate * self.intensity_multiplier(tilt, premium),
            jumps=process.jumps and process.jumps._jump_sizes.tilted(tilt),
        )

    def with_variance_premium(self, premium: float) -> HestonProcess:
        process = self.process
        kappa = process.kappa - premium
        return replace(process, kappa=kappa, theta=process.kappa * process.theta / kappa)
