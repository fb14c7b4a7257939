"""The Markov chain that carries a self-exciting intensity.

State i of 0..n has intensity baseline + i * excitation / m, and a jump moves the chain
to min(i + m, n). Between jumps it falls, in one of two ways:

- ``exact``: by one state, at rate decay * i, so its mean reverts as a Hawkes intensity does;
- ``paper``: by ceil(decay * time_step * i) states, at rate 1 / time_step - intensity, as in
  Hainaut and Deelstra, "A Self-Exciting Switching Jump Diffusion".
"""

from typing import NamedTuple

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._typing import Complexes, Floats, Ints

# The time step of Hainaut and Deelstra, in years.
PAPER_TIME_STEP = 1 / 200
# Im f(x + ih) / h is f'(x) to rounding for so small an h.
_COMPLEX_STEP = 1e-30


class Chain(NamedTuple):
    """A chain with annual rates.

    `multiplier` is a factor by which a change of measure has scaled the intensities.
    It leaves the rates of falling as they were.
    """

    baseline: float
    excitation: float
    decay: float
    m: int
    n: int
    scheme: str = "exact"
    time_step: float = PAPER_TIME_STEP
    multiplier: float = 1.0

    @property
    def intensity(self) -> Floats:
        """The rate of jumps in each state."""
        return self.baseline + np.arange(self.n + 1) * (self.excitation / self.m)

    @property
    def down_rate(self) -> Floats:
        """The rate of falling from each state."""
        if self.scheme == "exact":
            return self.decay * np.arange(self.n + 1.0)
        rate = 1 / self.time_step - self.intensity / self.multiplier
        rate[0] = 0.0
        return rate

    @property
    def down_target(self) -> Ints:
        """Where a fall from each state ends."""
        states = np.arange(self.n + 1)
        if self.scheme == "exact":
            return np.maximum(states - 1, 0)
        # The allowance keeps a product such as 20 / 200 * 30 from rounding up to 4.
        fall = np.ceil(self.decay * self.time_step * states * (1 - 1e-12)).astype(np.int64)
        return np.maximum(states - fall, 0)

    @property
    def jump_target(self) -> Ints:
        """Where a jump from each state ends."""
        return np.minimum(np.arange(self.n + 1) + self.m, self.n)

    def matrices(self) -> tuple[Floats, Floats]:
        """The generator, and the matrix of jump rates. The top state jumps onto itself."""
        states = np.arange(self.n + 1)
        jumps = np.zeros((self.n + 1, self.n + 1))
        jumps[states, self.jump_target] = self.intensity
        generator = jumps.copy()
        generator[states, self.down_target] += self.down_rate
        generator[states, states] -= generator.sum(axis=1)
        return generator, jumps

    def slopes(self) -> tuple[Floats, Floats]:
        """Derivatives of `intensity` and `down_rate` by baseline, excitation and decay."""
        states = np.arange(self.n + 1.0)
        rise = np.array([np.ones_like(states), states / self.m, 0 * states])
        if self.scheme == "exact":
            return rise, np.array([0 * states, 0 * states, states])
        return rise, -rise * (states > 0) / self.multiplier

    def stationary(self) -> Floats:
        """The long-run law of the state."""
        rise = self.intensity.astype(complex)
        fall = self.down_rate.astype(complex)
        return _stationary(rise, fall, self.down_target, self.m).real

    def stationary_slopes(self) -> Floats:
        """Derivatives of `stationary` by baseline, excitation and decay, by a complex step."""
        intensity = self.intensity
        fall = self.down_rate
        target = self.down_target
        laws = [
            _stationary(
                intensity + _COMPLEX_STEP * 1j * rise,
                fall + _COMPLEX_STEP * 1j * drop,
                target,
                self.m,
            )
            for rise, drop in zip(*self.slopes(), strict=True)
        ]
        return np.array(laws).imag / _COMPLEX_STEP

    def simulate(
        self, start: Ints, periods: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """For each period and path: the jumps, the last state, and the integral of the state."""
        targets = self.jump_target, self.down_target
        return _simulate(self.intensity, self.down_rate, *targets, start, periods, rng)


@kernel
def _stationary(rise: Complexes, fall: Complexes, target: Ints, m: int) -> Complexes:
    """The elimination of Grassmann, Taksar and Heyman, from the top state down.

    It never subtracts, so the tiniest probability is accurate. Removing a state
    changes only the m states below it, since no others can jump to it.
    """
    n = len(rise) - 1
    bandwidth = m
    for i in range(n + 1):
        bandwidth = max(bandwidth, i - target[i] + m)
    # rates[i, bandwidth + j - i] is the rate from i to j.
    rates = np.zeros((n + 1, bandwidth + m + 1), dtype=np.complex128)
    for i in range(n + 1):
        rates[i, bandwidth + min(m, n - i)] += rise[i]
        rates[i, bandwidth + target[i] - i] += fall[i]
    for top in range(n, 0, -1):
        leaving = rates[top, :bandwidth].sum()
        for gap in range(1, min(m, top) + 1):
            rates[top - gap, bandwidth + gap] /= leaving
            for column in range(bandwidth):
                rates[top - gap, column + gap] += (
                    rates[top - gap, bandwidth + gap] * rates[top, column]
                )
    law = np.zeros(n + 1, dtype=np.complex128)
    law[0] = 1.0
    for top in range(1, n + 1):
        for gap in range(1, min(m, top) + 1):
            law[top] += law[top - gap] * rates[top - gap, bandwidth + gap]
        if law[top].real > 1e50:
            for i in range(top + 1):
                law[i] *= 1e-50
    mass = law.sum()
    for i in range(n + 1):
        law[i] /= mass
    return law


@kernel
def _simulate(
    rise: Floats,
    fall: Floats,
    jump_target: Ints,
    down_target: Ints,
    start: Ints,
    periods: Floats,
    rng: np.random.Generator,
) -> tuple[Ints, Ints, Floats]:
    steps = len(periods)
    jumps = np.zeros((steps, len(start)), dtype=np.int64)
    states = np.zeros((steps, len(start)), dtype=np.int64)
    integral = np.zeros((steps, len(start)))
    for step in range(steps):
        for path in range(len(start)):
            state = start[path] if step == 0 else states[step - 1, path]
            left = periods[step]
            while True:
                rate = rise[state] + fall[state]
                wait = rng.standard_exponential() / rate
                integral[step, path] += state * min(wait, left)
                left -= wait
                if left <= 0.0:
                    break
                if rng.random() * rate < rise[state]:
                    jumps[step, path] += 1
                    state = jump_target[state]
                else:
                    state = down_target[state]
            states[step, path] = state
    return jumps, states, integral
