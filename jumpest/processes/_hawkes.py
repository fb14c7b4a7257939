"""Jump diffusions whose jumps arrive as a Hawkes or a CARMA-Hawkes process."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import integrate

from jumpest._domains import NON_NEGATIVE, as_number
from jumpest._errors import ParameterError
from jumpest._typing import Complexes, Floats
from jumpest.processes import _thinning
from jumpest.processes._base import Activity, Process
from jumpest.processes._count_moments import mean_rate
from jumpest.processes._declarations import declaration
from jumpest.processes._jumps import JumpLaw, checked_law
from jumpest.processes._kernel import Kernel, checked_order, coefficient_names


@dataclass(frozen=True, kw_only=True)
class _SelfExciting(Process):
    """A constant volatility, and an intensity that is linear in a state that jumps kick."""

    baseline: float
    jumps: JumpLaw

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_law(self.jumps)

    @property
    @abstractmethod
    def _kernel(self) -> Kernel:
        """The kernel."""

    @abstractmethod
    def _system(self) -> tuple[Kernel, float, Floats]:
        """A kernel, what a jump adds to its scaled state's last component, and that state now."""

    @property
    def _branching_ratio(self) -> float:
        return self._kernel.branching_ratio

    def _long_run(self) -> tuple[float, float]:
        return mean_rate(self.baseline, self._kernel), self.sigma**2

    def _activity(
        self, steps: int, paths: int, period: float, rng: np.random.Generator
    ) -> Activity:
        kernel, kick, state = self._system()
        states = np.broadcast_to(state, (paths, len(state)))
        found = _thinning.simulate(self.baseline, kernel, states, steps, period, rng, kick=kick)
        variance = np.broadcast_to(self.sigma**2 * period, found.counts.shape)
        return Activity(found.counts, found.intensity, found.exposure, variance)

    def _transform(self, s: Complexes, maturity: float) -> Complexes:
        # Only a moment outside [0, 1] can explode, and its real part decides.
        orders = np.unique(s.real[(s.real < 0) | (s.real > 1)])
        infinite = [o for o in orders if np.isinf(self._exponent(np.array([o + 0j]), maturity)[0])]
        finite, values = ~np.isin(s.real, infinite), np.full(len(s), complex(math.inf))
        s = s[finite]
        diffusion = maturity * s * (self.mu + 0.5 * self.sigma**2 * (s - 1))
        values[finite] = np.exp(diffusion + self._exponent(s, maturity))
        return values

    def _exponent(self, s: Complexes, maturity: float) -> Complexes:
        """ln E exp(s times the compensated jumps), from the Riccati equations."""
        if maturity == 0 or len(s) == 0:
            return np.zeros(len(s), complex)
        kernel, kick, state = self._system()
        if kernel.speed * maturity > 1e6:
            raise ParameterError(
                f"The kernel has a rate of {abs(kernel.roots[-1]):.3g} a year, too fast to price "
                f"over {maturity:g} years. A lower order describes the same process."
            )
        sizes, drift = self.jumps._transform(s), 1 + s * self.jumps._compensator
        matrix, loadings = kernel.matrix.T, kernel.loadings[:, None]

        def slope(_: float, flat: Complexes) -> Complexes:
            beta = flat.reshape(-1, len(s))[:-1]
            g = sizes * np.exp(kick * beta[-1]) - drift
            return np.append(matrix @ beta + loadings * g, self.baseline * g)

        # An error in beta counts in proportion to the state, or to what a jump adds.
        weight = max(float(np.abs(state).max()), kick, self.baseline / kernel.speed)
        tolerance = np.repeat([1e-13 / weight] * len(state) + [1e-13], len(s))
        start = np.zeros(len(tolerance), complex)
        with np.errstate(all="ignore"):
            solver = integrate.DOP853(slope, 0.0, start, maturity, rtol=1e-12, atol=tolerance)
            while solver.status == "running":
                solver.step()
        if solver.status == "failed":
            return np.full(len(s), complex(math.inf))
        return np.append(state, 1.0) @ solver.y.reshape(-1, len(s))


@dataclass(frozen=True, kw_only=True)
class HawkesJumpProcess(_SelfExciting):
    """A jump diffusion whose intensity rises at each jump and decays exponentially.

    Parameters
    ----------
    sigma : float
        Annual volatility of the Brownian part.
    baseline, excitation, decay : float
        The lowest intensity, its rise at a jump and its rate of decay, all per year.
    jumps : NormalJumps or DoubleExponentialJumps
        The law of a jump.
    intensity : float, optional
        The intensity now. By default the baseline, as if there had been no jump yet.
    mu : float
        Expected arithmetic rate of return.
    """

    excitation: float
    decay: float
    intensity: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        now = self.baseline if self.intensity is None else self.intensity
        self._set("intensity", as_number("intensity", now, NON_NEGATIVE))

    @property
    def _kernel(self) -> Kernel:
        return Kernel((self.decay,), (self.excitation,))

    def _system(self) -> tuple[Kernel, float, Floats]:
        # The state is the excess intensity itself, which can exist without excitation.
        return (
            Kernel((self.decay,), (1.0,)),
            self.excitation,
            np.array([self.intensity]) - self.baseline,
        )

    def _tilted(self, tilt: float) -> Self:
        factor = float(self.jumps._transform(tilt))
        rates = {
            name: getattr(self, name) * factor for name in ("baseline", "excitation", "intensity")
        }
        return replace(self, jumps=self.jumps._tilted(tilt), **rates)


@dataclass(frozen=True, kw_only=True)
class CARMAHawkesProcess(_SelfExciting):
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
    mu : float
        Expected arithmetic rate of return.
    """

    a: Sequence[float]
    b: Sequence[float]
    state: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("a", _numbers("a", self.a))
        self._set("b", _numbers("b", self.b))
        checked_order((len(self.a), len(self.b) - 1))
        for name, value in self._coefficients().items():
            declaration(name).check(value)
        state = (0.0,) * len(self.a) if self.state is None else _numbers("state", self.state)
        if len(state) != len(self.a):
            raise ParameterError(f"state needs p = {len(self.a)} numbers; received {len(state)}.")
        self._set("state", state)
        kernel = self._kernel.checked()
        time = kernel.first_dip(self._system()[2], self.baseline) if any(state) else None
        if time is not None:
            raise ParameterError(
                f"From state = {state} the intensity is negative after {time:.4g} years without "
                "a jump. Use a state that past jumps can lead to."
            )

    @property
    def _kernel(self) -> Kernel:
        return Kernel(tuple(self.a), tuple(self.b))

    def _coefficients(self) -> dict[str, float]:
        return dict(zip(coefficient_names(self._kernel.order), (*self.a, *self.b), strict=True))

    def _values(self) -> dict[str, float]:
        values = super()._values()
        first = {name: values[name] for name in ("mu", "sigma", "baseline")}
        return first | self._coefficients() | values

    def _system(self) -> tuple[Kernel, float, Floats]:
        kernel = self._kernel
        return kernel, 1.0, np.array(self.state) * kernel.scale

    def _tilted(self, tilt: float) -> Self:
        factor = float(self.jumps._transform(tilt))
        return replace(
            self,
            baseline=self.baseline * factor,
            b=tuple(b * factor for b in self.b),
            jumps=self.jumps._tilted(tilt),
        )


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    listed = np.atleast_1d(np.asarray(values, dtype=object))
    return tuple(as_number(f"Each entry of {name}", value) for value in listed)
