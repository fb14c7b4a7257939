"""Jump diffusions whose jumps arrive as a Hawkes or a CARMA-Hawkes process."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import REAL, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Values
from jumpest.processes._base import PRICE_EQUATION, Activity
from jumpest.processes._jumps import JumpLaw, checked_law
from jumpest.processes.affine._dynamics import Diffusion, Dynamics, Jumps
from jumpest.processes.affine._process import AffineProcess
from jumpest.processes.kernels import _thinning
from jumpest.processes.kernels._kernel import Kernel, KernelForm, checked_order

# The years after which a path of a higher order is taken to have forgotten where it began.
_CARMA_MEMORY = 2


@dataclass(frozen=True, kw_only=True)
class _KernelProcess(AffineProcess):
    """A constant volatility, and an intensity that is linear in a state that jumps kick."""

    sigma: float
    baseline: float
    jumps: JumpLaw

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_law(self.jumps)

    @abstractmethod
    def _system(self) -> tuple[Kernel, float]:
        """A kernel, and what a jump adds to its scaled state's last component."""

    def _thinned(
        self, periods: Floats, paths: int, rng: np.random.Generator, quick: bool = False
    ) -> Activity:
        """The exact simulator."""
        kernel, kick = self._system()
        states = self._draw_states(paths, rng)
        found = _thinning.simulate(self.baseline, kernel, states, periods, rng, kick=kick)
        variance = np.broadcast_to(self.sigma**2 * periods[:, None], found.counts.shape)
        return Activity(found.counts, found.intensity, found.exposure, variance)


@documented
@dataclass(frozen=True, kw_only=True)
class HawkesJumpProcess(_KernelProcess):
    """A jump diffusion whose intensity rises at each jump and decays exponentially.

    Parameters
    ----------
    sigma : float
        Annual volatility of the Brownian part.
    baseline, excitation, decay : float
        The lowest intensity, its rise at a jump and its rate of decay, all per year.
    jumps : NormalJumps or DoubleExponentialJumps
        The law of a jump.
    intensity : float or sequence of float, optional
        The intensity now, or its possible values. By default the baseline, as if there had
        been no jump yet.
    weights : sequence of float, optional
        The probabilities of the values of `intensity`.
    {mu}

    {refuses_values}

    Notes
    -----
    {price}
    Here v is ``sigma²``, and::

        dλ = decay (baseline - λ) dt + excitation dN

    It is stationary if the branching ratio, ``excitation / decay``, is below 1.

    References
    ----------
    {hawkes}

    Examples
    --------
    {import}
    >>> jumps = je.NormalJumps(mean=-0.03, std=0.04)
    >>> calm = je.HawkesJumpProcess(sigma=0.15, baseline=2, excitation=6, decay=10, jumps=jumps)
    >>> round(je.RiskNeutral(calm, rate=0.03).vix(), 2)
    16.87
    """

    factors = ("intensity",)
    _activity = _KernelProcess._thinned
    _equations = (
        PRICE_EQUATION,
        "v = sigma^2, d lambda = decay (baseline - lambda) dt + excitation dN from intensity",
    )

    excitation: float
    decay: float
    intensity: float | Sequence[float] | None = None
    weights: Sequence[float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.intensity is None:
            self._set("intensity", self.baseline)
        super().__post_init__()

    def dynamics(self, *factors: Any) -> Dynamics:
        """The factor is the intensity above its baseline."""
        (excess,) = factors
        jumps = Jumps(self.baseline + excess, self.jumps, shift=[self.excitation])
        return Dynamics([-self.decay * excess], [Diffusion(self.sigma**2)], jumps)

    def _system(self) -> tuple[Kernel, float]:
        # The state is the excess intensity itself, which can exist without excitation.
        return Kernel((self.decay,), (1.0,)), self.excitation

    def _now(self) -> tuple[Floats, Floats]:
        intensities, weights = super()._now()
        return intensities - self.baseline, weights

    def _at(self, states: Floats, weights: Floats | None = None) -> Self:
        return super()._at(self.baseline + states, weights)

    def _tilted(self, tilt: float, premium: float | None = None) -> Self:
        factor = self._factor(tilt, premium)
        rates = {
            name: np.multiply(getattr(self, name), factor)
            for name in ("baseline", "excitation", "intensity")
        }
        return replace(self, jumps=self.jumps._tilted(tilt), **rates)


@documented
@dataclass(frozen=True, kw_only=True)
class CARMAHawkesProcess(_KernelProcess):
    """A jump diffusion whose jumps arrive as a CARMA(p, q)-Hawkes process.

    Parameters
    ----------
    sigma : float
        Annual volatility of the Brownian part.
    baseline : float
        The lowest intensity, per year.
    a, b : sequence of float
        The coefficients (a1, ..., ap) and (b0, ..., bq) of a kernel that is nowhere
        negative, with time in years.
    jumps : NormalJumps or DoubleExponentialJumps
        The law of a jump.
    state : sequence of float, optional
        The p components of the state now. By default zeros, as if there had been no jump yet.
    {mu}

    Raises
    ------
    ParameterError
        If an argument lies outside its domain, or the intensity could turn negative.

    Notes
    -----
    {price}
    Here v is ``sigma²``, and with X the state::

        λ = baseline + b0 X_1 + ... + bq X_(q+1)
        dX_j = X_(j+1) dt for j < p,   dX_p = -(ap X_1 + ... + a1 X_p) dt + dN

    It is stationary if the branching ratio, ``b0 / ap``, is below 1.

    References
    ----------
    {mercuri}

    Examples
    --------
    {import}
    >>> jumps = je.NormalJumps(mean=-0.03, std=0.04)
    >>> carma = je.CARMAHawkesProcess(sigma=0.15, baseline=3, a=(3, 2), b=(1, 0.3), jumps=jumps)
    >>> round(je.RiskNeutral(carma, rate=0.03).vix(), 2)
    17.3
    """

    factors = ()
    _activity = _KernelProcess._thinned
    _equations = (
        PRICE_EQUATION,
        "v = sigma^2, lambda = baseline + b[0] X_1 + ... + b[q] X_(q+1)",
        "dX_j = X_(j+1) dt for j < p, dX_p = -(a[p-1] X_1 + ... + a[0] X_p) dt + dN, from state",
    )

    a: Sequence[float]
    b: Sequence[float]
    state: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("a", _numbers("a", self.a))
        self._set("b", _numbers("b", self.b))
        checked_order((len(self.a), len(self.b) - 1))
        for parameter, value in zip(self._coefficients, (*self.a, *self.b), strict=True):
            parameter.check(value)
        state = (0.0,) * len(self.a) if self.state is None else _numbers("state", self.state)
        if len(state) != len(self.a):
            raise ParameterError(f"state needs p = {len(self.a)} numbers; received {len(state)}.")
        self._set("state", state)
        kernel = self._kernel.checked()
        time = kernel.first_dip(self._now()[0][0], self.baseline) if any(state) else None
        if time is not None:
            raise ParameterError(
                f"From state = {state} the intensity is negative after {time:.4g} years without "
                "a jump. Use a state that past jumps can lead to."
            )

    def dynamics(self, *factors: Any) -> Dynamics:
        """The factors are the components of the state, each in a unit that keeps it near 1."""
        kernel = self._kernel
        *drift, excess = (
            sum(slope * factor for slope, factor in zip(row, factors, strict=True))
            for row in (*kernel.matrix.tolist(), kernel.loadings.tolist())
        )
        jumps = Jumps(self.baseline + excess, self.jumps, shift=kernel.kick.tolist())
        return Dynamics(drift, [Diffusion(self.sigma**2)], jumps)

    @property
    def _size(self) -> int:
        return len(self.a)

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(tuple(self.a), tuple(self.b))

    @property
    def _coefficients(self) -> tuple[Parameter, ...]:
        return KernelForm(self._kernel.order).coefficients

    def _declared(self) -> dict[str, Parameter]:
        return self._own() | {p.name: p for p in self._coefficients} | self.jumps._declared()

    def _own_values(self) -> Values:
        names = (parameter.name for parameter in self._coefficients)
        return super()._own_values() | dict(zip(names, (*self.a, *self.b), strict=True))

    def _state_declared(self) -> dict[str, Parameter]:
        places = range(1, len(self.a) + 1)
        return {f"state{j}": Parameter(f"state{j}", REAL, f"years^(p - {j})") for j in places}

    def _state_values(self) -> Values:
        return dict(zip(self._state_declared(), self.state or (), strict=True))

    def _with(self, values: dict[str, Any]) -> Self:
        known = self._own_values() | self._state_values() | values
        p = len(self.a)
        numbers = [known[parameter.name] for parameter in self._coefficients]
        state = [known[name] for name in self._state_declared()]
        return super()._with({"a": numbers[:p], "b": numbers[p:], "state": state} | values)

    def _at(self, states: Floats, weights: Floats | None = None) -> Self:
        return replace(self, state=states[0] / self._kernel.scale)

    def _state_directions(self) -> Floats:
        # The state after jumps at a steady rate, from which the intensity stays positive.
        return np.array([self._valid._response])

    def _burn_in(self, periods_per_year: float) -> int:
        return _CARMA_MEMORY * int(periods_per_year)

    def _system(self) -> tuple[Kernel, float]:
        return self._kernel, 1.0

    def _now(self) -> tuple[Floats, Floats]:
        return np.array([self.state]) * self._kernel.scale, np.ones(1)

    def _tilted(self, tilt: float, premium: float | None = None) -> Self:
        factor = self._factor(tilt, premium)
        return replace(
            self,
            baseline=self.baseline * factor,
            b=tuple(b * factor for b in self.b),
            jumps=self.jumps._tilted(tilt),
        )


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    listed = np.atleast_1d(np.asarray(values, dtype=object))
    return tuple(as_number(f"Each entry of {name}", value) for value in listed)
