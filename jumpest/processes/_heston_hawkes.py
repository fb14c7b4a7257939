"""Stochastic volatility, and self-exciting jumps whose falls raise the variance."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.processes._base import PRICE_EQUATION
from jumpest.processes._jumps import JumpLaw, checked_law
from jumpest.processes.affine._dynamics import Diffusion, Dynamics, Jumps
from jumpest.processes.affine._process import AffineParameters, AffineProcess
from jumpest.processes.affine._state import AffineState
from jumpest.processes.affine._tilt import AffineTilt

# The parameters of the first variance, and those of the second.
FAST = "kappa", "theta", "sigma_v", "rho"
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
            self._set_field("intensity", np.full(count, self.baseline) if count else self.baseline)
        super().__post_init__()
        checked_law(self.jumps)
        if not self.jumps._jump_sizes.fall:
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
        slow_zeros = [0.0] * len(slow)
        drift = [self.kappa * (self.theta - v)]
        shocks = [
            Diffusion(self.variance_floor),
            Diffusion(v, [self.sigma_v, *slow_zeros, 0.0], self.rho),
        ]
        for u in slow:
            drift.append(self.kappa_slow * (self.theta_slow - u))
            shocks.append(Diffusion(u, [0.0, self.sigma_v_slow, 0.0], self.rho_slow))
        shift = [0.0, *slow_zeros, self.excitation]
        per_fall = [self.cojump, *slow_zeros, 0.0]
        jumps = Jumps(self.baseline + excess, self.jumps, shift=shift, per_fall=per_fall)
        return Dynamics([*drift, -self.decay * excess], shocks, jumps)

    @property
    def _parameter_set(self) -> "HestonHawkesParameters[Self]":
        return HestonHawkesParameters(self)

    @property
    def _latent_state(self) -> "HestonHawkesState":
        return HestonHawkesState(self)

    @property
    def _esscher_tilt(self) -> "HestonHawkesTilt":
        return HestonHawkesTilt(self)


H_co = TypeVar("H_co", bound=HestonHawkesProcess, covariant=True)


class HestonHawkesParameters(AffineParameters[H_co]):
    """The slow variance's parameters count only if there is one."""

    def direct_declarations(self) -> dict[str, Parameter]:
        declared = super().direct_declarations()
        if self.record.v0_slow is not None:
            return declared
        return {name: parameter for name, parameter in declared.items() if name not in SLOW}


class HestonHawkesState(AffineState[HestonHawkesProcess]):
    """The last field holds the intensity, and the last factor its excess over the baseline."""

    def distribution(self) -> tuple[Floats, Floats]:
        states, weights = self.field_distribution()
        return states - self._offsets, weights

    def with_distribution(
        self, states: Floats, weights: Floats | None = None
    ) -> HestonHawkesProcess:
        return super().with_distribution(states + self._offsets, weights)

    @property
    def _offsets(self) -> Floats:
        return np.append(np.zeros(self.factor_count - 1), self.process.baseline)


class HestonHawkesTilt(AffineTilt[HestonHawkesProcess]):
    """A change of measure scales the intensity, and moves each kappa but not kappa theta."""

    def tilted(self, tilt: float, premium: float | None = None) -> HestonHawkesProcess:
        process = self.process
        factor = self.intensity_multiplier(tilt, premium)
        values = vars(process)
        changes = {
            name: np.multiply(values[name], factor)
            for name in ("baseline", "excitation", "intensity")
        }
        variances = [FAST] if process.v0_slow is None else [FAST, SLOW]
        for kappa, theta, sigma_v, rho in variances:
            changes[kappa] = values[kappa] - values[rho] * values[sigma_v] * tilt
            changes[theta] = values[kappa] * values[theta] / changes[kappa]
        return replace(process, jumps=process.jumps._jump_sizes.tilted(tilt), **changes)

    def with_variance_premium(self, premium: float) -> HestonHawkesProcess:
        values = vars(self.process)
        changes = {}
        for factor in self.process._affine_form.square_root_factors:
            kappa, theta, _, _ = FAST if factor == 0 else SLOW
            changes[kappa] = values[kappa] - premium
            changes[theta] = values[kappa] * values[theta] / changes[kappa]
        return replace(self.process, **changes)
