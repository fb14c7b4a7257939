"""The generator of an affine process with one factor v, acting on exp(s x) f(v).

Over a time t, E[exp(sX) f(v')] is exp(t scalar) exp(t L) f. With the terms of `Dynamics`,

    (scalar + L) f = (mu s + variance (s^2 - s)/2) f + (drift + s cov(X, v)) f' + var(v) f'' / 2
                     + intensity (E[exp(sJ) f(v + jump)] - (1 + s E[exp(J) - 1]) f).

`scalar` takes what is a constant times f. L is a sum of operators on f, each times a constant plus
a multiple of v. All these coefficients carry their derivatives by the parameters.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._dual import Dual, value_of
from jumpest._core._typing import Complexes, Floats
from jumpest.filters.mesh._scales import Scales, scales_of
from jumpest.processes.affine._form import AffineForm
from jumpest.processes.affine._linear import Linear
from jumpest.processes.affine._process import AffineProcess

# With no jump of the state at all, the filter would skip the states that its derivative needs. So
# a jump is at least this share of the state's scale.
_MIN_JUMP_SIZE = 1e-13

# An array by frequency, or a dual number of such arrays.
_Coefficient = Any


class Operators(NamedTuple):
    """L at the frequencies s.

    Attributes
    ----------
    weights
        What multiplies each operator. "identity" is f and "second" is f''. "central", "upward",
        "downward" and "matched" are stencils of f', and "correction" is 0 on a fine mesh: see
        `_stencils`. "shift" is f(v + `jump_size`), and "shift_derivative" is f'(v + `jump_size`).
        "resolvent" is the integral of exp(-`pole` z) f(v + z) over z > 0.
    """

    weights: dict[str, Linear]
    jump_size: float = 0.0
    pole: Dual | None = None


class Generator:
    """The generator of `process`, whose periods last `period` years.

    Its jumps move the state by a shift or by a rise, or else come at a constant rate.
    """

    def __init__(self, process: AffineProcess, period: float) -> None:
        self.process = process
        self.period = period
        self.values = process._parameter_set.values()

    @cached_property
    def scales(self) -> Scales:
        """What a mesh is chosen from, or a `ParameterError` if the state has no long-run law."""
        return scales_of(self.process._affine_form.checked(), self.period)

    @cached_property
    def _dual_process(self) -> AffineProcess:
        return self.process._parameter_set.replace_unchecked(
            {n: Dual(v, {n: 1.0}) for n, v in self.values.items()}
        )

    @property
    def _jumps_need_matrices(self) -> bool:
        return self.process._affine_form.jumps_move_state

    def _gain_and_loss(
        self, s: Complexes, without_jumps: bool
    ) -> tuple[_Coefficient, _Coefficient]:
        """The factors of the jump term: E exp(s J0), and the 1 + s E[exp(J) - 1] that it replaces.

        `without_jumps` keeps only the paths that have no jump, so the first factor is 0.
        """
        dynamics = self._dual_process._affine_form
        gain: _Coefficient = 1.0
        if without_jumps:
            gain = 0.0
        elif dynamics.jump_terms.law:
            gain = dynamics.jump_terms.law.transform(s)
        return gain, 1 + s * dynamics.jump_law._jump_sizes.compensator

    def scalar(self, s: Complexes, without_jumps: bool) -> Dual:
        """The part that is a constant times f."""
        dynamics = self._dual_process._affine_form
        scalar = s * self._dual_process.mu + s * (s - 1) / 2 * dynamics.variance.constant
        if dynamics.jumps and not self._jumps_need_matrices:
            gain, loss = self._gain_and_loss(s, without_jumps)
            scalar = scalar + dynamics.intensity.constant * (gain - loss)
        return scalar

    def operators(self, s: Complexes, without_jumps: bool) -> Operators:
        """The operator L, which is all that `scalar` leaves."""
        dynamics = self._dual_process._affine_form
        drift = Linear.of(dynamics.drift[0])
        weights = {
            "identity": Linear(0.0, dynamics.variance.slopes) * (s * (s - 1) / 2),
            "downward": Linear(0.0, drift.slopes),
        }
        inflow = Dual.of(drift.constant)
        if inflow.value or any(inflow.slopes.values()):
            weights["upward"] = Linear(inflow)
        for diffusion in dynamics.factor_diffusions:
            variance = Linear.of(diffusion.variance)
            (volatility,) = diffusion.volatility  # type: ignore[misc]
            leverage = diffusion.correlation * diffusion.price * volatility
            weights["central"] = variance * leverage * s + weights.get("central", 0.0)
            weights["second"] = variance * (volatility**2 / 2) + weights.get("second", 0.0)
        if not self._jumps_need_matrices:
            return Operators(weights)
        return self._with_jumps(weights, dynamics, s, without_jumps)

    def _with_jumps(
        self, weights: dict[str, Linear], dynamics: AffineForm, s: Complexes, without_jumps: bool
    ) -> Operators:
        intensity = dynamics.intensity
        gain, loss = self._gain_and_loss(s, without_jumps)
        (shift,), (rise,), _ = dynamics.factor_jumps()
        min_jump = _MIN_JUMP_SIZE * self.scales.log_offset
        # Jumps that come with the state undo this much of its decay, on average.
        jump_share = 0.0 if without_jumps else 1.0
        feedback = Linear(0.0, intensity.slopes) * ((shift + rise) * jump_share)
        weights["identity"] = weights["identity"] - intensity * loss
        weights |= {"downward": weights["downward"] + feedback, "matched": -feedback}
        if dynamics.jump_terms.rise is None:
            weights["shift"] = intensity * gain
            weights["shift_derivative"] = weights["shift"] * (shift - value_of(shift))
            return Operators(weights, jump_size=max(value_of(shift), min_jump))
        # For a jump z = rise Z, the density times exp(s price_rise Z) is exp(-pole z) / rise.
        rise = rise + max(min_jump - value_of(rise), 0.0)
        pole = Dual.of((1 - s * dynamics.jump_terms.price_rise) / rise)
        resolvent = intensity * (gain / rise)
        return Operators(
            weights | {"correction": resolvent / pole**3, "resolvent": resolvent}, pole=pole
        )

    def revival_bound(self, states: Floats, frequency: float) -> Floats | float:
        """A bound on how far a transform that has decayed at `frequency` can rise again."""
        dynamics = self.process._affine_form
        law = dynamics.jump_terms.law if self._jumps_need_matrices else None
        if law is None or (revival := law._jump_sizes.oscillation_bound(frequency)) is None:
            return 0.0
        return np.exp(dynamics.intensity([states]) * self.period * revival)
