"""The self-exciting switching jump diffusion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, as_choice, as_count, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats, Values
from jumpest.processes._base import PRICE_EQUATION, ContinuousTimeProcess, ProcessParameters
from jumpest.processes._distributions import ScipyDistribution, discrete_distribution
from jumpest.processes._jumps import JumpLaw, checked_law
from jumpest.processes._moments import RateMoments
from jumpest.processes._simulator import Activity, PathSimulator
from jumpest.processes._state import LatentState, States, excited_reversion
from jumpest.processes._tilt import EsscherTilt
from jumpest.processes._transform import ReturnTransform
from jumpest.processes.chains._chain import PAPER_TIME_STEP, Chain
from jumpest.processes.chains._exponential import exponential_action, mean_exponential_action

# The highest n that is accepted.
MAX_TOP_STATE = 2048


def check_states(m: object, n: object) -> tuple[int, int]:
    """`m` and `n` as whole numbers that describe a chain."""
    step = as_count("m", m, most=MAX_TOP_STATE)
    top = as_count("n", n, most=MAX_TOP_STATE)
    if top < step:
        raise ParameterError(f"n must be at least m, the height of one jump; received {n=}, {m=}.")
    return step, top


@documented
@dataclass(frozen=True, kw_only=True)
class SESJDProcess(ContinuousTimeProcess):
    """A jump diffusion whose intensity is a Markov chain that climbs at each jump.

    Parameters
    ----------
    sigma : float
        Annual volatility of the Brownian part in state 0.
    baseline, excitation, decay : float
        The lowest intensity, its rise at a jump and its rate of decay, all per year.
    jumps : NormalJumps or DoubleExponentialJumps
        The law of a jump.
    m, n : int
        The number of states that a jump climbs, and the top state.
    state : int or array_like, optional
        The current state, or its n + 1 probabilities. By default, the long-run law.
    {mu}
    variance_jump : float
        The rise of the Brownian variance at a jump.
    scheme : {"exact", "paper"}
        How the chain falls: one state at rate ``decay * i``, or ``ceil(decay * time_step * i)``
        states at rate ``1 / time_step - intensity / intensity_multiplier``.
    time_step, intensity_multiplier : float
        Used by ``scheme="paper"`` alone. A change of measure sets the multiplier, so
        that it scales the jumps and leaves the falls as they were.

    {refuses_values}

    Notes
    -----
    {price}
    In state i of 0 to n::

        λ = baseline + i excitation / m,   v = sigma² + i variance_jump / m

    A jump moves the chain up by m states, or to n.

    References
    ----------
    {hainaut}

    Examples
    --------
    {import}
    >>> jumps = je.DoubleExponentialJumps(p_up=0.4, rate_up=47, rate_down=47)
    >>> process = je.SESJDProcess(
    ...     sigma=0.11, baseline=3, excitation=17, decay=21, jumps=jumps, m=1, n=40, state=0
    ... )
    >>> round(je.RiskNeutral(process, rate=0.03).vix(), 2)
    12.85
    """

    _equations = (
        PRICE_EQUATION,
        "in state i of 0..n: v = sigma^2 + i variance_jump / m, lambda = baseline + i excitation / "
        "m",
        "a jump moves i to min(i + m, n)",
        "scheme exact: i falls by 1 at rate decay i",
        "scheme paper: i > 0 falls by ceil(decay time_step i), to no less than 0, at rate "
        "1 / time_step - lambda / intensity_multiplier",
        "state is i now, or its n + 1 probabilities, or null for the stationary law",
    )

    sigma: float
    baseline: float
    excitation: float
    decay: float
    jumps: JumpLaw
    m: int
    n: int
    state: int | Sequence[float] | Floats | None = field(default=None, repr=False)
    variance_jump: float = 0.0
    scheme: str = "exact"
    time_step: float = field(default=PAPER_TIME_STEP, repr=False)
    intensity_multiplier: float = field(default=1.0, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_law(self.jumps)
        for name, count in zip("mn", check_states(self.m, self.n), strict=True):
            self._set_field(name, count)
        for name in ("time_step", "intensity_multiplier"):
            self._set_field(name, as_number(name, getattr(self, name), POSITIVE))
        if as_choice("scheme", self.scheme, "exact", "paper") == "paper":
            highest = self._latent_state.chain.intensity[-1] / self.intensity_multiplier
            if highest * self.time_step >= 1:
                raise ParameterError(
                    f"With scheme='paper' the top intensity, baseline + n * excitation / m = "
                    f"{highest:g}, must stay below 1 / time_step = {1 / self.time_step:g}. "
                    "Lower n or time_step, or use scheme='exact'."
                )
        self._set_field("state", self._checked_state())

    @property
    def generator(self) -> pd.DataFrame:
        """The generator of the chain: the annual rate from each row's state to each column's.

        Each row sums to 0, and ``scipy.linalg.expm(t * generator)`` has the probabilities of the
        transitions over t years. A jump in the top state changes no state, so it is not shown.
        """
        states = pd.RangeIndex(self.n + 1)
        return pd.DataFrame(
            self._latent_state.generator, states.rename("from"), states.rename("to")
        )

    def _checked_state(self) -> int | tuple[float, ...] | None:
        if self.state is None:
            return None
        if np.ndim(self.state) == 0:
            return as_count("state", self.state, 0, self.n)
        law = np.asarray(self.state, dtype=float)
        if law.shape != (self.n + 1,) or not (law.min() >= 0 and abs(law.sum() - 1) < 1e-8):
            raise ParameterError(
                f"state must be a state, or n + 1 = {self.n + 1} probabilities that sum to 1; "
                f"received shape {law.shape} with sum {law.sum():g}."
            )
        return tuple(law.tolist())

    @property
    def _parameter_set(self) -> "ChainParameters[Self]":
        return ChainParameters(self)

    @property
    def _latent_state(self) -> "ChainState":
        return ChainState(self)

    @property
    def _rate_moments(self) -> "ChainMoments":
        return ChainMoments(self)

    @property
    def _return_transform(self) -> "ChainTransform":
        return ChainTransform(self)

    @property
    def _esscher_tilt(self) -> "ChainTilt":
        return ChainTilt(self)

    @property
    def _path_simulator(self) -> "ChainSimulator":
        return ChainSimulator(self)


S_co = TypeVar("S_co", bound=SESJDProcess, covariant=True)


class ChainParameters(ProcessParameters[S_co]):
    """A `variance_jump` of 0 is no parameter, and the name `intensity` sets the state."""

    def declarations(self) -> dict[str, Parameter]:
        declared = super().declarations()
        if self.record.variance_jump == 0:
            del declared["variance_jump"]
        return declared

    def replace(self, values: Mapping[str, Any]) -> S_co:
        changed = super().replace(values)
        if "intensity" not in values:
            return changed
        # The state gets the law on two neighbouring states whose mean is that intensity.
        states = np.arange(changed.n + 1)
        position = np.interp(values["intensity"], changed._latent_state.chain.intensity, states)
        return replace(changed, state=np.maximum(1 - np.abs(states - position), 0))


class ChainState(LatentState[SESJDProcess]):
    """The state of the Markov chain. Every function of it is a vector over all the states."""

    @property
    def chain(self) -> Chain:
        """The chain's rates and transitions."""
        process = self.process
        return Chain(
            process.baseline,
            process.excitation,
            process.decay,
            process.m,
            process.n,
            process.scheme,
            process.time_step,
            process.intensity_multiplier,
        )

    @property
    def generator(self) -> Floats:
        """The generator of the chain."""
        return self.chain.matrices()[0]

    @property
    def probabilities(self) -> Floats:
        """The probability of each state now."""
        state = self.process.state
        if state is None:
            return self.chain.stationary()
        if isinstance(state, int):
            return (np.arange(self.process.n + 1) == state).astype(float)
        return np.array(state)

    @property
    def variances(self) -> Floats:
        """The Brownian variance in each state."""
        process = self.process
        return process.sigma**2 + np.arange(process.n + 1) * (process.variance_jump / process.m)

    def distribution(self) -> tuple[States, Floats]:
        return None, self.probabilities

    def with_distribution(self, states: States, weights: Floats | None = None) -> SESJDProcess:
        assert weights is not None
        return replace(self.process, state=weights / weights.sum())

    def values(self) -> Values:
        return {"intensity": float(self.probabilities @ self.chain.intensity)}

    def declarations(self) -> dict[str, Parameter]:
        return {"intensity": Parameter("intensity", NON_NEGATIVE, "per year")}

    @property
    def reversion_rate(self) -> float:
        return excited_reversion(self.process.decay, self.process._rate_moments.branching_ratio)

    def mean_dynamics(self) -> tuple[Floats, Floats]:
        return self.generator, np.column_stack([self.chain.intensity, self.variances])

    def covering_distribution(self, times: Floats) -> tuple[States, Floats]:
        generator = self.generator
        now = self.probabilities
        law = np.abs(np.mean([now @ linalg.expm(time * generator) for time in times], axis=0))
        return None, law / law.sum()

    def as_markov_chain(self) -> tuple[Floats, Floats]:
        return self.chain.matrices()


class ChainMoments(RateMoments[SESJDProcess]):
    """The rates under the stationary law of the chain."""

    explosion_warning = (
        "Only the top state holds the intensity down, so long-dated prices depend on n."
    )

    def long_run_rates(self) -> tuple[float, float]:
        state = self.process._latent_state
        chain = state.chain
        law = chain.stationary()
        return float(law @ chain.intensity), float(law @ state.variances)

    def stationary_variance(self) -> ScipyDistribution:
        state = self.process._latent_state
        return discrete_distribution(state.variances, state.chain.stationary())

    @property
    def branching_ratio(self) -> float:
        return self.process.excitation / self.process.decay


class ChainTransform(ReturnTransform[SESJDProcess]):
    """By Feynman and Kac, the transform in each state is exp(tA) 1, for a tilted generator A."""

    def evaluate_by_maturity(self, s: Complexes, times: Floats) -> Complexes:
        return self._by_maturity(s, times, check_convergence=True)

    def approximate_by_maturity(self, s: Complexes, times: Floats) -> Complexes:
        return self._by_maturity(s, times, check_convergence=False)

    def transform_exponents(
        self,
        s: Complexes,
        length: float,
        no_jumps: bool = False,
        followed_by: Complexes | None = None,
    ) -> Complexes:
        jump_factor, diagonal = self._generator_terms(s)
        if no_jumps:
            jump_factor = 0 * jump_factor
        chain = self.process._latent_state.chain
        by_state = exponential_action(chain, jump_factor, diagonal, length, followed_by)
        return np.exp(s * self.process.mu * length) * by_state

    def transform_given_state(self, exponents: Complexes, wait: float, states: States) -> Complexes:
        if wait:
            exponents = linalg.expm(wait * self.process._latent_state.generator) @ exponents
        return exponents.T

    def transform_by_period(
        self, exponents: Complexes, first_wait: float, period: float, count: int
    ) -> Complexes:
        state = self.process._latent_state
        generator = state.generator
        values = np.empty((count, exponents.shape[1]), complex)
        law = state.probabilities @ linalg.expm(first_wait * generator)
        transition = linalg.expm(period * generator)
        for row in range(count):
            values[row] = law @ exponents
            law = law @ transition
        return values

    def quadratic_variation_exponents(self, z: Complexes, length: float) -> Complexes:
        process = self.process
        state = process._latent_state
        diagonal = -np.outer(z, state.variances - process.sigma**2)
        jump_factor = process.jumps._jump_sizes.squared_jump_transform(z)
        by_state = exponential_action(state.chain, jump_factor, diagonal, length)
        return np.exp(-z * process.sigma**2 * length) * by_state

    def count_generating_function(self, z: Complexes, maturity: float) -> Complexes:
        chain = self.process._latent_state.chain
        by_state = exponential_action(chain, z, np.zeros((len(z), chain.n + 1), complex), maturity)
        return self.transform_given_current_state(by_state)

    def _by_maturity(self, s: Complexes, times: Floats, check_convergence: bool) -> Complexes:
        state = self.process._latent_state
        jump_factor, diagonal = self._generator_terms(s)
        lengths = np.diff(times, prepend=0.0)
        values = mean_exponential_action(
            state.chain, jump_factor, diagonal, lengths, state.probabilities, check_convergence
        )
        return values * np.exp(np.outer(times, s * self.process.mu))

    def _generator_terms(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """What multiplies the rates of jumping, and what is added to the generator's diagonal."""
        state = self.process._latent_state
        jumps = self.process.jumps
        diagonal = np.outer(s * (s - 1) / 2, state.variances)
        diagonal -= np.outer(s * jumps._jump_sizes.compensator, state.chain.intensity)
        return jumps.transform(s), diagonal


class ChainTilt(EsscherTilt[SESJDProcess]):
    """The tilt scales the intensity in every state, and leaves the rates of falling alone."""

    def tilted(self, tilt: float, premium: float | None = None) -> SESJDProcess:
        process = self.process
        factor = self.intensity_multiplier(tilt, premium)
        multiplier = process.intensity_multiplier
        if process.scheme == "paper":
            multiplier *= factor
        return replace(
            process,
            baseline=process.baseline * factor,
            excitation=process.excitation * factor,
            jumps=process.jumps._jump_sizes.tilted(tilt),
            state=process._latent_state.probabilities if process.state is None else process.state,
            intensity_multiplier=multiplier,
        )


class ChainSimulator(PathSimulator[SESJDProcess]):
    """The exact simulation of the chain, one transition after another."""

    def draw_activity(
        self, periods: Floats, paths: int, rng: np.random.Generator, approximate: bool = False
    ) -> Activity:
        process = self.process
        state = process._latent_state
        chain = state.chain
        start = rng.choice(process.n + 1, paths, p=state.probabilities)
        jumps, states, integral = chain.simulate(start, periods, rng)
        lengths = periods[:, None]
        exposure = process.baseline * lengths + process.excitation / process.m * integral
        variance = process.sigma**2 * lengths + process.variance_jump / process.m * integral
        return Activity(jumps, chain.intensity[states], exposure, variance, states=states)
