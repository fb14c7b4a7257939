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
from jumpest._core._typing import Floats
from jumpest.filters.mesh._scales import Scales, scales_of
from jumpest.processes.affine._form import AffineForm
from jumpest.processes.affine._linear import Linear
from jumpest.processes.affine._process import AffineProcess

# With no jump of the state at all, the filter would skip the states that its derivative needs. So
# a jump is at least this share of the state's scale.
_LEAST_LEAP = 1e-13


class Operators(NamedTuple):
    """L at the frequencies s.

    Attributes
    ----------
    weights
        What multiplies each operator. "value" is f and "curve" f''. "slope", "rise", "fall" and
        "offset" are f', and "mend" is 0: see `_stencils`. "shift" is f(v + `leap`), "shift_slope"
        f'(v + `leap`), and "resolvent" the integral of exp(-`pole` z) f(v + z) over z > 0.
    """

    weights: dict[str, Linear]
    leap: float = 0.0
    pole: Dual | None = None


class Generator:
    """That of `process`, whose periods last `period` years.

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
    def _dual(self) -> AffineProcess:
        return self.process._parameter_set.replace_unchecked(
            {n: Dual(v, {n: 1.0}) for n, v in self.values.items()}
        )

    @property
    def _jumps_need_matrices(self) -> bool:
        return self.process._affine_form.jumps_move_state

    def _jumping(self, s: Any, quiet: bool) -> tuple[Any, Any]:
        """E exp(s J0), or 0 if `quiet`, where paths with a jump are void. Then what it replaces."""
        dynamics = self._dual._affine_form
        gain = (
            dynamics.jump_terms.law.transform(s)
            if dynamics.jump_terms.law and not quiet
            else not quiet
        )
        return gain * 1.0, 1 + s * dynamics.jump_law._jump_sizes.compensator

    def scalar(self, s: Any, quiet: bool) -> Dual:
        """The part that is a constant times f."""
        dynamics = self._dual._affine_form
        found = s * self._dual.mu + s * (s - 1) / 2 * dynamics.variance.constant
        if dynamics.jumps and not self._jumps_need_matrices:
            gain, loss = self._jumping(s, quiet)
            found = found + dynamics.intensity.constant * (gain - loss)
        return found

    def operators(self, s: Any, quiet: bool) -> Operators:
        """The rest."""
        dynamics = self._dual._affine_form
        drift = Linear.of(dynamics.drift[0])
        weights = {
            "value": Linear(0.0, dynamics.variance.slopes) * (s * (s - 1) / 2),
            "fall": Linear(0.0, drift.slopes),
        }
        inflow = Dual.of(drift.constant)
        if inflow.value or any(inflow.slopes.values()):
            weights["rise"] = Linear(inflow)
        for diffusion in dynamics.factor_diffusions:
            variance, (volatility,) = Linear.of(diffusion.variance), diffusion.volatility  # type: ignore[misc]
            leverage = diffusion.correlation * diffusion.price * volatility
            weights["slope"] = variance * leverage * s + weights.get("slope", 0.0)
            weights["curve"] = variance * (volatility**2 / 2) + weights.get("curve", 0.0)
        if not self._jumps_need_matrices:
            return Operators(weights)
        return self._with_jumps(weights, dynamics, s, quiet)

    def _with_jumps(
        self, weights: dict[str, Linear], dynamics: AffineForm, s: Any, quiet: bool
    ) -> Operators:
        intensity = dynamics.intensity
        gain, loss = self._jumping(s, quiet)
        (shift,), (rise,), _ = dynamics.factor_jumps()
        least = _LEAST_LEAP * self.scales.knee
        # Jumps that come with the state undo this much of its decay, on average.
        feedback = Linear(0.0, intensity.slopes) * ((shift + rise) * (not quiet))
        weights["value"] = weights["value"] - intensity * loss
        weights |= {"fall": weights["fall"] + feedback, "offset": -feedback}
        if dynamics.jump_terms.rise is None:
            weights["shift"] = intensity * gain
            weights["shift_slope"] = weights["shift"] * (shift - value_of(shift))
            return Operators(weights, leap=max(value_of(shift), least))
        # For a jump z = rise Z, the density times exp(s price_rise Z) is exp(-pole z) / rise.
        rise = rise + max(least - value_of(rise), 0.0)
        pole = Dual.of((1 - s * dynamics.jump_terms.price_rise) / rise)
        resolvent = intensity * (gain / rise)
        return Operators(weights | {"mend": resolvent / pole**3, "resolvent": resolvent}, pole=pole)

    def echo(self, states: Floats, frequency: float) -> Any:
        """A bound on how far a transform that has faded by `frequency` can come back."""
        dynamics = self.process._affine_form
        law = dynamics.jump_terms.law if self._jumps_need_matrices else None
        if law is None or (revival := law._jump_sizes.oscillation_bound(frequency)) is None:
            return 0.0
        return np.exp(dynamics.intensity([states]) * self.period * revival)
