"""Stochastic volatility, and self-exciting jumps whose falls raise the variance."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.processes._base import PRICE_EQUATION
from jumpest.processes._jumps import JumpLaw, checked_law
from jumpest.processes.affine._dynamics import Diffusion, Dynamics, Jumps
from jumpest.processes.affine._process import AffineProcess

SLOW = "kappa_slow", "theta_slow", "sigma_v_slow", "rho_slow"


@documented
@dataclass(frozen=True, kw_only=True)
class HestonHawkesProcess(AffineProcess):
    """A price with one or two square-root variances, and jumps that excite further jumps.

    Parameters
    ----------
    v0 : float or sequence of float
        The annual variance V now, without the floor, or its possible values.
    kappa, theta, sigma_v : float
        Its rate of reversion, the level that it reverts to between jumps, and its volatility.
    rho : float
        The correlation of its shocks with the price's.
    variance_floor : float
        A constant variance that is added to it.
    baseline, excitation, decay : float
        The lowest intensity, its rise at a jump and its rate of decay, all per year.
    jumps : ThresholdJumps or DoubleExponentialJumps
        The law of a jump.
    cojump : float
        What V gains at a downward jump, for each unit of the fall in the log price.
    intensity : float or sequence of float, optional
        The intensity now, or its possible values. By default the baseline.
    v0_slow, kappa_slow, theta_slow, sigma_v_slow, rho_slow : float, optional
        The same for a second variance U, which does not jump. Give all five or none.
    weights : sequence of float, optional
        The probabilities of the possible states, if `v0`, `intensity` and any `v0_slow` list them.
    {mu}

    {refuses_values}

    Notes
    -----
    {heston_hawkes}
    It is stationary if the branching ratio, ``excitation / decay``, is below 1.

    References
    ----------
    {duffie}

    Examples
    --------
    {import}
    >>> process = je.HestonHawkesProcess(
    ...     v0=0.03, kappa=8, theta=0.026, sigma_v=0.7, rho=-0.8, variance_floor=0.004,
    ...     baseline=1.2, excitation=70, decay=100, jumps=je.ThresholdJumps(0.025, 0.3, 85, 85),
    ...     cojump=0.5, intensity=21.2,
    ... )
    >>> round(je.RiskNeutral(process, rate=0.02).price(je.European(100, 0.5), spot=100), 3)
    6.103
    """

    _equations = (
        PRICE_EQUATION,
        "v = variance_floor + V + U, and U is 0 if v0_slow is null",
        "dV = kappa (theta - V) dt + sigma_v sqrt(V) dB + cojump max(-J, 0) dN from v0",
        "dU = kappa_slow (theta_slow - U) dt + sigma_v_slow sqrt(U) dB_slow from v0_slow",
        "sqrt(v) dW = sqrt(variance_floor) dW_0 + sqrt(V) dW_1 + sqrt(U) dW_2, dW_1 dB = rho dt, "
        "dW_2 dB_slow = rho_slow dt, and no others are correlated",
        "d lambda = decay (baseline - lambda) dt + excitation dN from intensity",
    )

    v0: float | Sequence[float]
    kappa: float
    theta: float
    sigma_v: float
    rho: float
    variance_floor: float = 0.0
    baseline: float
    excitation: float
    decay: float
    jumps: JumpLaw
    cojump: float = 0.0
    intensity: float | Sequence[float] | None = None
    v0_slow: float | Sequence[float] | None = None
    kappa_slow: float | None = None
    theta_slow: float | None = None
    sigma_v_slow: float | None = None
    rho_slow: float | None = None
    weights: Sequence[float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        absent = [name for name in ("v0_slow", *SLOW) if getattr(self, name) is None]
        if 0 < len(absent) <= len(SLOW):
            raise ParameterError(f"A slow variance also needs {', '.join(absent)}.")
        if self.intensity is None:
            count = np.asarray(self.weights).shape
            self._set("intensity", np.full(count, self.baseline) if count else self.baseline)
        super().__post_init__()
        checked_law(self.jumps)
        if not self.jumps._fall:
            raise ParameterError(
                "The variance jumps with the size of a fall, so jumps must be ThresholdJumps or "
                f"DoubleExponentialJumps; received {self.jumps!r}."
            )

    @property
    def factors(self) -> tuple[str, ...]:  # type: ignore[override]
        """The fields that hold the state now."""
        return ("v0", "intensity") if self.v0_slow is None else ("v0", "v0_slow", "intensity")

    def dynamics(self, *factors: Any) -> Dynamics:
        """The factors are the variances, and then the intensity above its baseline."""
        v, *slow, excess = factors
        none = [0.0] * len(slow)
        drift = [self.kappa * (self.theta - v)]
        shocks = [
            Diffusion(self.variance_floor),
            Diffusion(v, [self.sigma_v, *none, 0.0], self.rho),
        ]
        for u in slow:
            drift.append(self.kappa_slow * (self.theta_slow - u))
            shocks.append(Diffusion(u, [0.0, self.sigma_v_slow, 0.0], self.rho_slow))
        shift = [0.0, *none, self.excitation]
        per_fall = [self.cojump, *none, 0.0]
        jumps = Jumps(self.baseline + excess, self.jumps, shift=shift, per_fall=per_fall)
        return Dynamics([*drift, -self.decay * excess], shocks, jumps)

    def _own(self) -> dict[str, Parameter]:
        absent = SLOW if self.v0_slow is None else ()
        return {name: known for name, known in super()._own().items() if name not in absent}

    @property
    def _offsets(self) -> Floats:
        """What the fields of the state have beyond the factors."""
        return np.append(np.zeros(self._size - 1), self.baseline)

    def _now(self) -> tuple[Floats, Floats]:
        states, weights = super()._now()
        return states - self._offsets, weights

    def _at(self, states: Floats, weights: Floats | None = None) -> Self:
        return super()._at(states + self._offsets, weights)

    def _tilted(self, tilt: float, premium: float | None = None) -> Self:
        factor = self._factor(tilt, premium)
        values = vars(self)
        changes = {
            n: np.multiply(values[n], factor) for n in ("baseline", "excitation", "intensity")
        }
        for kappa, theta, sigma_v, rho in [("kappa", "theta", "sigma_v", "rho"), SLOW][
            : self._size - 1
        ]:
            changes[kappa] = values[kappa] - values[rho] * values[sigma_v] * tilt
            changes[theta] = values[kappa] * values[theta] / changes[kappa]
        return replace(self, jumps=self.jumps._tilted(tilt), **changes)

    def _slowed(self, premium: float) -> Self:
        values = vars(self)
        changes = {}
        for at in self._dynamics._square_roots:
            kappa, theta = (("kappa", "theta"), SLOW[:2])[at]
            changes[kappa] = values[kappa] - premium
            changes[theta] = values[kappa] * values[theta] / changes[kappa]
        return replace(self, **changes)
