"""Processes whose transform is the exponential of a linear function of their state."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import integrate

from jumpest._domains import NON_NEGATIVE, as_number
from jumpest._errors import ParameterError
from jumpest._typing import Complexes, Floats
from jumpest.processes._base import Process


@dataclass(frozen=True, kw_only=True)
class AffineProcess(Process):
    """E[exp(s X + w'state)] is exp(A + B'state now). Exponents are stacked as (B, A) by s."""

    @abstractmethod
    def _exponents(
        self, s: Complexes, time: float, start: Complexes | None = None, quiet: bool = False
    ) -> Complexes:
        """The exponents after `time`, from `start` or zero. Infinite if the moment is.

        If `quiet`, paths with a jump count for nothing.
        """

    @abstractmethod
    def _now(self) -> tuple[Floats, Floats]:
        """The possible states now, one in each row, and their probabilities."""

    def _transform(self, s: Complexes, maturity: float) -> Complexes:
        # Only a moment outside [0, 1] can explode, and its real part decides.
        orders = np.unique(s.real[(s.real < 0) | (s.real > 1)])
        infinite = [
            o
            for o in orders
            if not np.isfinite(self._exponents(np.array([o + 0j]), maturity)).all()
        ]
        finite, values = ~np.isin(s.real, infinite), np.full(len(s), complex(math.inf))
        if finite.any():
            states, weights = self._now()
            values[finite] = self._from(self._exponents(s[finite], maturity), 0.0, states) @ weights
        return values

    def _over(self, s: Complexes, length: float, quiet: bool = False) -> Complexes:
        return self._exponents(s, length, None, quiet)

    def _from(self, over: Complexes, wait: float, states: Any) -> Complexes:
        if wait:
            over = self._exponents(np.zeros(over.shape[1], complex), wait, over)
        return np.exp(over[-1, :, None] + over[:-1].T @ states.T)

    def _started(self, law: Floats, nodes: Any = None) -> Self:
        return replace(self, v0=nodes, weights=law)  # type: ignore[call-arg]

    def _draw_states(self, paths: int, rng: np.random.Generator) -> Floats:
        states, weights = self._now()
        return (
            states[rng.choice(len(weights), paths, p=weights)]
            if len(weights) > 1
            else states.repeat(paths, 0)
        )

    def _check_state(self, name: str) -> None:
        """Make the field `name` one value, or a tuple that `weights` gives probabilities to."""
        given, weights = getattr(self, name), getattr(self, "weights", None)
        if weights is None and np.ndim(given) == 0:
            self._set(name, as_number(name, given, NON_NEGATIVE))
            return
        values = tuple(as_number(f"Each entry of {name}", v, NON_NEGATIVE) for v in np.ravel(given))
        law = np.asarray(weights, dtype=float)
        if law.shape != (len(values),) or not (law.min() >= 0 and abs(law.sum() - 1) < 1e-8):
            raise ParameterError(
                f"For {len(values)} values of {name}, weights must be as many probabilities that "
                f"sum to 1; received {weights!r}."
            )
        self._set(name, values)
        self._set("weights", tuple(law.tolist()))

    def _mixture(self, name: str) -> tuple[Floats, Floats]:
        weights = np.array(getattr(self, "weights", None) or [1.0])
        return np.array(getattr(self, name), dtype=float).reshape(-1, 1), weights / weights.sum()


def solve_riccati(
    slope: Callable[[Complexes], Complexes],
    start: Complexes,
    time: float,
    size: float,
    speed: float,
) -> Complexes:
    """Follow d(B, A) = `slope`(B) dt. `size` is that of a state, and `speed` the fastest rate."""
    if speed * time > 1e6:
        raise ParameterError(
            f"The process has a rate of {speed:.3g} a year, too fast to follow over {time:g} "
            "years. A lower order or a slower decay describes much the same process."
        )
    if time == 0:
        return start
    tolerance = np.full(start.shape, 1e-13 / size)
    tolerance[-1] = 1e-13
    with np.errstate(all="ignore"):
        solver = integrate.DOP853(
            lambda _, flat: slope(flat.reshape(start.shape)[:-1]).ravel(),
            0.0, start.ravel(), time, rtol=1e-12, atol=tolerance.ravel(),
        )  # fmt: skip
        while solver.status == "running":
            solver.step()
    failed = solver.status == "failed"
    return np.full(start.shape, complex(math.inf)) if failed else solver.y.reshape(start.shape)
