"""Jump diffusions whose jumps arrive as a Hawkes or a CARMA-Hawkes process."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import REAL, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Values
from jumpest.processes._base import PRICE_EQUATION
from jumpest.processes._jumps import JumpLaw, checked_law
from jumpest.processes._simulator import Activity, PathSimulator
from jumpest.processes.affine._dynamics import Diffusion, Dynamics, Jumps
from jumpest.processes.affine._process import AffineParameters, AffineProcess
from jumpest.processes.affine._state import A_co, AffineState
from jumpest.processes.affine._tilt import AffineTilt
from jumpest.processes.kernels import _thinning
from jumpest.processes.kernels._kernel import Kernel, KernelForm, checked_order

# The years after which a path of a higher order is taken to have forgotten where it began.
_CARMA_MEMORY = 2


class KernelState(AffineState[A_co]):
    """The scaled state of a Hawkes kernel."""

    @property
    @abstractmethod
    def kernel(self) -> Kernel:
        """The kernel whose state this is."""

    @property
    def jump_increment(self) -> float:
        """What a jump adds to the last component."""
        return 1.0


@dataclass(frozen=True, kw_only=True)
class _KernelProcess(AffineProcess):
    """A constant volatility, and an intensity that is linear in a state that each jump raises."""

    sigma: float
    baseline: float
    jumps: JumpLaw

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_law(self.jumps)

    @property
    @abstractmethod
    def _latent_state(self) -> KernelState["_KernelProcess"]: ...


class ThinningSimulator(PathSimulator[_KernelProcess]):
    """The exact simulation, by thinning."""

    def draw_activity(
        self, periods: Floats, paths: int, rng: np.random.Generator, approximate: bool = False
    ) -> Activity:
        process = self.process
        state = process._latent_state
        starts = state.draw(paths, rng)
        events = _thinning.simulate(
            process.baseline, state.kernel, starts, periods, rng, kick=state.jump_increment
        )
        variance = np.broadcast_to(process.sigma**2 * periods[:, None], events.counts.shape)
        return Activity(events.counts, events.intensity, events.exposure, variance)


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

    factors: ClassVar[tuple[str, ...]] = ("intensity",)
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
            self._set_field("intensity", self.baseline)
        super().__post_init__()

    def dynamics(self, *factors: Any) -> Dynamics:
        """The factor is the intensity above its baseline."""
        (excess,) = factors
        jumps = Jumps(self.baseline + excess, self.jumps, shift=[self.excitation])
        return Dynamics([-self.decay * excess], [Diffusion(self.sigma**2)], jumps)

    @property
    def _latent_state(self) -> "HawkesState":
        return HawkesState(self)

    @property
    def _esscher_tilt(self) -> "HawkesTilt":
        return HawkesTilt(self)

    @property
    def _path_simulator(self) -> "ThinningSimulator":
        return ThinningSimulator(self)


class HawkesState(KernelState[HawkesJumpProcess]):
    """The intensity above its baseline, which can be positive even with no excitation."""

    @property
    def kernel(self) -> Kernel:
        return Kernel((self.process.decay,), (1.0,))

    @property
    def jump_increment(self) -> float:
        return self.process.excitation

    def distribution(self) -> tuple[Floats, Floats]:
        intensities, weights = self.field_distribution()
        return intensities - self.process.baseline, weights

    def with_distribution(self, states: Floats, weights: Floats | None = None) -> HawkesJumpProcess:
        return super().with_distribution(self.process.baseline + states, weights)


class HawkesTilt(AffineTilt[HawkesJumpProcess]):
    """The tilt scales the whole intensity."""

    def tilted(self, tilt: float, premium: float | None = None) -> HawkesJumpProcess:
        process = self.process
        factor = self.intensity_multiplier(tilt, premium)
        rates = {
            name: np.multiply(getattr(process, name), factor)
            for name in ("baseline", "excitation", "intensity")
        }
        return replace(process, jumps=process.jumps._jump_sizes.tilted(tilt), **rates)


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

    factors: ClassVar[tuple[str, ...]] = ()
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
        self._set_field("a", _numbers("a", self.a))
        self._set_field("b", _numbers("b", self.b))
        checked_order((len(self.a), len(self.b) - 1))
        coefficients = self._parameter_set.coefficients
        for parameter, value in zip(coefficients, (*self.a, *self.b), strict=True):
            parameter.check(value)
        state = (0.0,) * len(self.a) if self.state is None else _numbers("state", self.state)
        if len(state) != len(self.a):
            raise ParameterError(f"state needs p = {len(self.a)} numbers; received {len(state)}.")
        self._set_field("state", state)
        kernel = self._latent_state.kernel.checked()
        scaled = np.array(state) * kernel.scale
        time = kernel.first_negative_time(scaled, self.baseline) if any(state) else None
        if time is not None:
            raise ParameterError(
                f"From state = {state} the intensity is negative after {time:.4g} years without "
                "a jump. Use a state that past jumps can lead to."
            )

    def dynamics(self, *factors: Any) -> Dynamics:
        """The factors are the components of the state, each in a unit that keeps it near 1."""
        kernel = self._latent_state.kernel
        *drift, excess = (
            sum(slope * factor for slope, factor in zip(row, factors, strict=True))
            for row in (*kernel.matrix.tolist(), kernel.loadings.tolist())
        )
        jumps = Jumps(self.baseline + excess, self.jumps, shift=kernel.kick.tolist())
        return Dynamics(drift, [Diffusion(self.sigma**2)], jumps)

    @property
    def _parameter_set(self) -> "CARMAParameters[Self]":
        return CARMAParameters(self)

    @cached_property
    def _latent_state(self) -> "CARMAState":
        return CARMAState(self)

    @property
    def _esscher_tilt(self) -> "CARMATilt":
        return CARMATilt(self)

    @property
    def _path_simulator(self) -> "ThinningSimulator":
        return ThinningSimulator(self)


C_co = TypeVar("C_co", bound=CARMAHawkesProcess, covariant=True)


class CARMAParameters(AffineParameters[C_co]):
    """Each entry of `a`, `b` and `state` has a name of its own, such as a1, b0 and state1."""

    @property
    def coefficients(self) -> tuple[Parameter, ...]:
        """The declarations of a1 to ap, and then of b0 to bq."""
        return KernelForm((len(self.record.a), len(self.record.b) - 1)).coefficients

    def declarations(self) -> dict[str, Parameter]:
        coefficients = {parameter.name: parameter for parameter in self.coefficients}
        of_jumps = self.record.jumps._parameter_set.declarations()
        return self.direct_declarations() | coefficients | of_jumps

    def direct_values(self) -> Values:
        names = (parameter.name for parameter in self.coefficients)
        coefficients = dict(zip(names, (*self.record.a, *self.record.b), strict=True))
        return super().direct_values() | coefficients

    def replace(self, values: Mapping[str, Any]) -> C_co:
        latent = self.record._latent_state
        known = {**self.direct_values(), **latent.values(), **values}
        p = len(self.record.a)
        numbers = [known[parameter.name] for parameter in self.coefficients]
        state = [known[name] for name in latent.declarations()]
        return super().replace({"a": numbers[:p], "b": numbers[p:], "state": state, **values})


class CARMAState(KernelState[CARMAHawkesProcess]):
    """The field `state` holds X, and the factors are the scaled state."""

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(tuple(self.process.a), tuple(self.process.b))

    @property
    def factor_count(self) -> int:
        return len(self.process.a)

    def distribution(self) -> tuple[Floats, Floats]:
        return np.array([self.process.state]) * self.kernel.scale, np.ones(1)

    def with_distribution(
        self, states: Floats, weights: Floats | None = None
    ) -> CARMAHawkesProcess:
        return replace(self.process, state=states[0] / self.kernel.scale)

    def values(self) -> Values:
        return dict(zip(self.declarations(), self.process.state or (), strict=True))

    def declarations(self) -> dict[str, Parameter]:
        components = range(1, self.factor_count + 1)
        return {f"state{j}": Parameter(f"state{j}", REAL, f"years^(p - {j})") for j in components}

    def directions(self) -> Floats:
        # This is the state after jumps at a steady rate, from which the intensity stays positive.
        return np.array([self.process._affine_form.checked().jump_response])

    def burn_in(self, periods_per_year: float) -> int:
        return _CARMA_MEMORY * int(periods_per_year)


class CARMATilt(AffineTilt[CARMAHawkesProcess]):
    """The tilt scales the baseline and the kernel."""

    def tilted(self, tilt: float, premium: float | None = None) -> CARMAHawkesProcess:
        process = self.process
        factor = self.intensity_multiplier(tilt, premium)
        return replace(
            process,
            baseline=process.baseline * factor,
            b=tuple(b * factor for b in process.b),
            jumps=process.jumps._jump_sizes.tilted(tilt),
        )


def _numbers(name: str, values: object) -> tuple[float, ...]:
    listed = np.atleast_1d(np.asarray(values, dtype=object))
    return tuple(as_number(f"Each entry of {name}", value) for value in listed)
