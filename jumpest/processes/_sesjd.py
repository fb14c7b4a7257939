"""The self-exciting switching jump diffusion."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import linalg

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, as_choice, as_count, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats, Values
from jumpest.processes._base import PRICE_EQUATION, Activity, Process
from jumpest.processes._jumps import JumpLaw, checked_law
from jumpest.processes.chains._chain import PAPER_TIME_STEP, Chain
from jumpest.processes.chains._exponential import averaged, propagated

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
class SESJDProcess(Process):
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
    _when_explosive = (
        "Only the top state holds the intensity down, so long-dated prices depend on n."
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
            self._set(name, count)
        for name in ("time_step", "intensity_multiplier"):
            self._set(name, as_number(name, getattr(self, name), POSITIVE))
        if as_choice("scheme", self.scheme, "exact", "paper") == "paper":
            highest = self._chain.intensity[-1] / self.intensity_multiplier
            if highest * self.time_step >= 1:
                raise ParameterError(
                    f"With scheme='paper' the top intensity, baseline + n * excitation / m = "
                    f"{highest:g}, must stay below 1 / time_step = {1 / self.time_step:g}. "
                    "Lower n or time_step, or use scheme='exact'."
                )
        self._set("state", self._checked_state())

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
    def _chain(self) -> Chain:
        rates = self.baseline, self.excitation, self.decay
        return Chain(*rates, self.m, self.n, self.scheme, self.time_step, self.intensity_multiplier)

    @property
    def _state_law(self) -> Floats:
        if self.state is None:
            return self._chain.stationary()
        if isinstance(self.state, int):
            return (np.arange(self.n + 1) == self.state).astype(float)
        return np.array(self.state)

    @property
    def _variances(self) -> Floats:
        """The Brownian variance in each state."""
        return self.sigma**2 + np.arange(self.n + 1) * (self.variance_jump / self.m)

    @property
    def _branching_ratio(self) -> float:
        return self.excitation / self.decay

    def _declared(self) -> dict[str, Parameter]:
        found = super()._declared()
        return {n: p for n, p in found.items() if n != "variance_jump" or self.variance_jump != 0}

    def _state_declared(self) -> dict[str, Parameter]:
        return {"intensity": Parameter("intensity", NON_NEGATIVE, "per year")}

    def _state_values(self) -> Values:
        return {"intensity": float(self._state_law @ self._chain.intensity)}

    def _with(self, values: dict[str, Any]) -> Self:
        changed = super()._with(values)
        if "intensity" not in values:
            return changed
        # The law on two neighbouring states whose mean is that intensity.
        states = np.arange(changed.n + 1)
        place = np.interp(values["intensity"], changed._chain.intensity, states)
        return replace(changed, state=np.maximum(1 - np.abs(states - place), 0))

    def _now(self) -> tuple[Any, Floats]:
        return None, self._state_law

    def _rough_transforms(self, s: Complexes, times: Floats) -> Complexes:
        return self._transforms(s, times, checked=False)

    def _transforms(self, s: Complexes, times: Floats, checked: bool = True) -> Complexes:
        lengths = np.diff(times, prepend=0.0)
        values = averaged(self._chain, *self._terms(s), lengths, self._state_law, checked)
        return values * np.exp(np.outer(times, s * self.mu))

    def _terms(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """What multiplies the rates of jumping, and what is added to the generator's diagonal."""
        local = np.outer(s * (s - 1) / 2, self._variances)
        local -= np.outer(s * self.jumps._compensator, self._chain.intensity)
        return self.jumps.transform(s), local

    def _over(
        self, s: Complexes, length: float, quiet: bool = False, then: Complexes | None = None
    ) -> Complexes:
        factor, local = self._terms(s)
        over = propagated(self._chain, factor * (not quiet), local, length, then)
        return np.exp(s * self.mu * length) * over

    def _over_squares(self, z: Complexes, length: float) -> Complexes:
        rises = -np.outer(z, self._variances - self.sigma**2)
        over = propagated(self._chain, self.jumps._squared(z), rises, length)
        return np.exp(-z * self.sigma**2 * length) * over

    def _from(self, over: Complexes, wait: float, states: Any) -> Complexes:
        return (linalg.expm(wait * self._chain.matrices()[0]) @ over if wait else over).T

    def _from_each(self, over: Complexes, first: float, period: float, count: int) -> Complexes:
        generator = self._chain.matrices()[0]
        found = np.empty((count, over.shape[1]), complex)
        law = self._state_law @ linalg.expm(first * generator)
        step = linalg.expm(period * generator)
        for at in range(count):
            found[at] = law @ over
            law = law @ step
        return found

    def _occupied(self, times: Floats) -> tuple[Any, Floats]:
        generator = self._chain.matrices()[0]
        laws = np.mean([self._state_law @ linalg.expm(time * generator) for time in times], axis=0)
        return None, np.abs(laws) / np.abs(laws).sum()

    def _activity(
        self, periods: Floats, paths: int, rng: np.random.Generator, quick: bool = False
    ) -> Activity:
        chain = self._chain
        start = rng.choice(self.n + 1, paths, p=self._state_law)
        jumps, states, integral = chain.simulate(start, periods, rng)
        exposure = self.baseline * periods[:, None] + self.excitation / self.m * integral
        variance = self.sigma**2 * periods[:, None] + self.variance_jump / self.m * integral
        return Activity(jumps, chain.intensity[states], exposure, variance)

    def _long_run(self) -> tuple[float, float]:
        chain = self._chain
        law = chain.stationary()
        return float(law @ chain.intensity), float(law @ self._variances)

    def _linear(self) -> tuple[Floats, Floats]:
        return self._chain.matrices()[0], np.column_stack([self._chain.intensity, self._variances])

    def _at(self, states: Any, weights: Floats) -> Self:
        return replace(self, state=weights / weights.sum())

    def _as_chain(self) -> tuple[Floats, Floats]:
        return self._chain.matrices()

    @property
    def _reversion(self) -> float:
        return self.decay

    def _tilted(self, tilt: float, premium: float | None = None) -> Self:
        factor = self._factor(tilt, premium)
        return replace(
            self,
            baseline=self.baseline * factor,
            excitation=self.excitation * factor,
            jumps=self.jumps._tilted(tilt),
            state=self._state_law if self.state is None else self.state,
            intensity_multiplier=self.intensity_multiplier
            * (factor if self.scheme == "paper" else 1),
        )
