"""The base of every process whose transform is the exponential of a line in its state."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import linalg, special

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats, Values
from jumpest.processes._base import Activity, Process
from jumpest.processes._jumps import JumpMeasure
from jumpest.processes._record import declarations
from jumpest.processes.affine import _riccati, _simulation, _tilt
from jumpest.processes.affine._dynamics import Dynamics
from jumpest.processes.affine._gamma_mixture import GammaMixture
from jumpest.processes.affine._linear import Linear
from jumpest.processes.affine._square_root import as_square_root

# The states that stand for the law of a factor, when a monitored contract is priced.
_NODES = 64
_MONTH = 1 / 12
# Closed forms that a subclass with other dynamics must not inherit.
_CLOSED_FORMS = "_tilted", "_slowed", "_activity", "_least_squares", "_equations"


@documented
@dataclass(frozen=True, kw_only=True)
class AffineProcess(Process):
    """The base of a price whose drift, diffusion and jumps are linear in some latent factors.

    A subclass is a frozen dataclass with keyword-only fields. It names in `factors` the fields that
    hold the state now, and defines `dynamics`. Its other fields are parameters, if jumpest knows
    their names or `parameter` declares them, or jump laws. With a field `weights`, the state may be
    several values with those probabilities, as a filter leaves it.

    Parameters
    ----------
    {mu}

    Raises
    ------
    ParameterError
        If a field lies outside its domain, or the dynamics are not affine, do not revert, or give
        the price no mean.

    Notes
    -----
    With X the log return and Y the factors, ``E exp(sX) = exp(A + B'Y)``, where A and B solve
    Riccati equations. Prices, forecasts, the Esscher transform and simulation all follow from
    `dynamics`. Simulation takes short steps that end at each jump, so it is close to exact.

    References
    ----------
    {duffie}

    Examples
    --------
    Two variances that add up:

    {import}
    >>> from dataclasses import dataclass
    >>> from jumpest.extend import AffineProcess, Diffusion, Dynamics
    >>> @dataclass(frozen=True, kw_only=True)
    ... class TwoVariances(AffineProcess):
    ...     factors = ("fast", "slow")
    ...     fast: float
    ...     slow: float
    ...     theta: float
    ...     def dynamics(self, fast, slow):
    ...         drift = [8 * (self.theta - fast), self.theta - slow]
    ...         shocks = [Diffusion(fast, [0.5, 0], -0.7), Diffusion(slow, [0, 0.1])]
    ...         return Dynamics(drift, shocks)
    >>> q = je.RiskNeutral(TwoVariances(fast=0.02, slow=0.02, theta=0.02), rate=0.0)
    >>> round(q.vix(), 6)
    20.0
    """

    factors: ClassVar[tuple[str, ...]] = ("v0",)
    _state_unit: ClassVar[str] = "per year"

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in _CLOSED_FORMS if "dynamics" in vars(cls) else ():
            if name not in vars(cls):
                setattr(cls, name, getattr(AffineProcess, name))

    def __post_init__(self) -> None:
        super().__post_init__()
        self._match_states_by_label()
        for name in self.factors:
            self._check_state(self._state_declared()[name])

    @abstractmethod
    def dynamics(self, *factors: Any) -> Dynamics:
        """The drift, diffusion and jumps, with one argument for each factor.

        The arguments stand for any values of the factors: add them, and multiply them by numbers.
        Use arithmetic, and NumPy's exp, expm1, log, log1p and sqrt, on the parameters.
        """

    @property
    def _size(self) -> int:
        return len(self.factors)

    @cached_property
    def _dynamics(self) -> Dynamics:
        dynamics = self.dynamics(*(Linear(0.0, {at: 1.0}) for at in range(self._size)))
        if not isinstance(dynamics, Dynamics):
            raise ParameterError(
                f"{type(self).__name__}.dynamics must return a Dynamics; it gave {dynamics!r}."
            )
        if not dynamics._size == self._size > 0:
            raise ParameterError(
                f"{type(self).__name__} needs a drift for each factor, and at least one factor. It "
                f"has {dynamics._size} and {self._size}."
            )
        return dynamics

    @cached_property
    def _valid(self) -> Dynamics:
        """`_dynamics`, if they revert and give the price a mean."""
        dynamics = self._dynamics
        name = type(self).__name__
        slopes = dynamics._drift_rows[:-1]
        # A root far slower than the rest may come out as a rounding error of either sign.
        roots = slopes[0] if self._size == 1 else np.linalg.eigvals(slopes).real
        if not roots.max() < 1e-12 * -roots.min():
            raise ParameterError(f"The drift of {name} does not pull its factors to a level.")
        if dynamics._law and not dynamics._law.strip[1] > 1:
            raise ParameterError(
                f"The upward jumps of {name} are so large that the price has no mean."
            )
        if not all(abs(diffusion.correlation) <= 1 for diffusion in dynamics.diffusions):
            raise ParameterError(f"A correlation of {name} lies outside -1 to 1.")
        return dynamics

    def _flow(
        self, s: Complexes, times: Floats, start: Complexes | None = None, quiet: bool = False
    ) -> Complexes:
        """The exponents (B, A) after each of the rising `times`, from `start` or zero.

        They are infinite if the moment is. If `quiet`, paths with a jump count for nothing.
        """
        found = _riccati.of_return(self._valid, self._state_size, s, times, start, quiet)
        found[:, -1] += np.outer(times, s * self.mu)
        return found

    def _over_squares(self, z: Complexes, length: float) -> Complexes:
        return _riccati.of_squares(self._valid, self._state_size, z, length)

    @cached_property
    def _state_size(self) -> float:
        """The size of a typical state: the one now, at rest, or after a run of jumps."""
        dynamics = self._dynamics
        run = max(1.0, dynamics._intensity(dynamics._rest) / dynamics._speed)
        leaps = (run * abs(move) for move in dynamics._mean_moves)
        return max(float(np.abs(self._now()[0]).max()), *map(abs, dynamics._rest), *leaps) or 1.0

    def _activity(
        self, periods: Floats, paths: int, rng: np.random.Generator, quick: bool = False
    ) -> Activity:
        states = self._draw_states(paths, rng)
        if root := as_square_root(self._valid):
            return root.simulate(self._valid, states[:, 0], periods, rng, quick)
        return _simulation.simulate(self._valid, states, periods, rng)

    def _simulation_steps(self, periods: Floats) -> float:
        if type(self)._activity is not AffineProcess._activity or as_square_root(self._valid):
            return super()._simulation_steps(periods)
        return len(periods) + periods.sum() * _simulation.step_rate(self._valid, periods)

    def _tilted(self, tilt: float, premium: float | None = None) -> Self:
        return _tilt.tilted(self, tilt, self._factor(tilt, premium))

    def _slowed(self, premium: float) -> Self:
        return _tilt.tilted(self, 0.0, 1.0, premium)

    def _variance_reversion(self, tilt: float) -> float:
        dynamics = self._dynamics
        slopes = dynamics._drift_rows + tilt * dynamics._covariances[:, 0, 1:]
        return min((-float(slopes[at, at]) for at in dynamics._square_roots), default=math.inf)

    def _tilt_range(self, variance_premium: float = 0.0) -> tuple[float, float]:
        # The tilt acts on the price's Brownian motion too, and each factor must still revert.
        low, high = super()._tilt_range()
        for at in range(self._size):
            if pull := self._dynamics._covariances[at, 0, at + 1]:
                edge = (-self._dynamics._drift_rows[at, at] - variance_premium) / pull
                low, high = (max(low, edge), high) if pull < 0 else (low, min(high, edge))
        return low, high

    @property
    def _law(self) -> JumpMeasure | None:
        return self._dynamics._law

    @property
    def _has_squares(self) -> bool:
        return self._dynamics._has_squares

    @property
    def _branching_ratio(self) -> float:
        return self._dynamics._branching_ratio

    @property
    def _least_variance(self) -> float:
        return self._dynamics._variance.constant

    def _long_run(self) -> tuple[float, float]:
        dynamics = self._valid
        return dynamics._intensity(dynamics._mean), dynamics._variance(dynamics._mean)

    def _linear(self) -> tuple[Floats, Floats]:
        rates = self._valid._intensity, self._valid._variance
        return self._valid._mean_flow, np.array([rate.row(self._size) for rate in rates]).T

    @property
    def _reversion(self) -> float:
        return float(np.abs(np.linalg.eigvals(self._dynamics._drift_rows[:-1]).real).min())

    def _described(self) -> dict[str, list[str]]:
        found = super()._described()
        return found | {type(self).__name__: list(self._equations) or self._written_out()}

    def _written_out(self) -> list[str]:
        """The dynamics with their numbers, for a class that brings no equations of its own."""
        header = "Dynamics as in jumpest.extend, with the factors " + ", ".join(self.factors)
        return [header, repr(self._dynamics)]

    def _own(self) -> dict[str, Parameter]:
        return {name: p for name, p in super()._own().items() if name not in self.factors}

    def _state_declared(self) -> dict[str, Parameter]:
        own = declarations(self._class)
        return {n: own.get(n) or Parameter(n, NON_NEGATIVE, self._state_unit) for n in self.factors}

    def _now(self) -> tuple[Floats, Floats]:
        weights = np.array(getattr(self, "weights", None) or [1.0])
        states = np.array([getattr(self, name) for name in self.factors], dtype=float)
        return states.reshape(self._size, -1).T, weights / weights.sum()

    def _at(self, states: Floats, weights: Floats | None = None) -> Self:
        """The inverse of `_now`. A class with no field `weights` gets the mean of the states."""
        law = np.ones(1) if weights is None else weights
        if len(law) == 1 or not hasattr(self, "weights"):
            return self._with(dict(zip(self.factors, (law @ states).tolist(), strict=True)))
        return replace(self, weights=law.tolist(), **dict(zip(self.factors, states.T, strict=True)))  # type: ignore[call-arg]

    def _state_directions(self) -> Floats:
        """Rows whose sums, with any weights of at least 0, are possible states."""
        return np.eye(self._size)

    def _state_spread(self) -> Floats:
        """The standard deviation that each factor gains in a month, from its long-run mean."""
        dynamics = self._valid
        shocks = np.nan_to_num(dynamics._covariation().diagonal()[1:], nan=self._state_size**2)
        fading = 2 * _MONTH * dynamics._mean_flow.diagonal()[:-1]
        # A factor with no noise can still be set, if the others cannot.
        return np.sqrt(shocks * _MONTH * special.exprel(fading)) + 1e-6 * self._state_size

    def _at_rest(self) -> Self:
        rest = np.array([self._valid._rest])
        return self if np.array_equal(rest, self._now()[0]) else self._at(rest)

    def _state_values(self) -> Values:
        states, weights = AffineProcess._now(self)
        return dict(zip(self.factors, (weights @ states).tolist(), strict=True))

    def _more_volatile(self, step: float) -> Self:
        if "sigma" in self._declared():
            return super()._more_volatile(step)
        first = self.factors[0]
        return replace(self, **{first: (np.sqrt(getattr(self, first)) + step) ** 2})

    def _with(self, values: dict[str, Any]) -> Self:
        if any(name in values and np.ndim(values[name]) == 0 for name in self.factors):
            # One value of a factor leaves one of each.
            values = self._state_values() | values | {"weights": None}
        return super()._with(values)

    def _rows(self, states: Any, columns: Floats) -> Floats:
        return states @ columns[:-1] + columns[-1]

    def _transforms(self, s: Complexes, times: Floats) -> Complexes:
        return self._mixed(self._flow(s, times))

    def _rough_transforms(self, s: Complexes, times: Floats) -> Complexes:
        terms = self._valid, self._state_size, s, times, None, False, _riccati.ROUGH
        return self._mixed(_riccati.of_return(*terms))

    def _mixed(self, exponents: Complexes) -> Complexes:
        """The transforms from the state now, for exponents as `_flow` gives them."""
        states, weights = self._now()
        values = np.zeros(exponents[:, 0].shape, complex)
        for state, weight in zip(states, weights, strict=True):
            values += weight * np.exp(exponents[:, -1] + state @ exponents[:, :-1])
        return values

    def _transform(self, s: Complexes, maturity: float) -> Complexes:
        # Only a moment outside [0, 1] can explode, and its real part decides.
        orders = np.unique(s.real[(s.real < 0) | (s.real > 1)])
        infinite = [o for o in orders if not np.isfinite(self._over(o[None] + 0j, maturity)).all()]
        finite = ~np.isin(s.real, infinite)
        values = np.full(len(s), complex(math.inf))
        if finite.any():
            values[finite] = super()._transform(s[finite], maturity)
        return values

    def _over(
        self, s: Complexes, length: float, quiet: bool = False, then: Complexes | None = None
    ) -> Complexes:
        return self._flow(s, np.array([length]), then, quiet)[0]

    def _from(self, over: Complexes, wait: float, states: Any) -> Complexes:
        if wait:
            over = self._over(np.zeros(over.shape[1], complex), wait, then=over)
        if isinstance(states, GammaMixture):
            return states.transform(over)
        return np.exp(over[-1, :, None] + over[:-1].T @ states.T)

    def _from_each(self, over: Complexes, first: float, period: float, count: int) -> Complexes:
        waits = first + period * np.arange(count)
        return self._mixed(self._flow(np.zeros(over.shape[1], complex), waits, over))

    def _occupied(self, times: Floats) -> tuple[Any, Floats]:
        """For a state of one number: a gamma law for each time, and a wider one for its tail."""
        states, weights = self._now()
        flow = self._linear()[0]
        least = min(float(states.min()), 0.0)
        rows = [self._rows(states, linalg.expm(flow * time)[:, 0]) for time in times]
        mean = np.maximum(np.array(rows) @ weights - least, 1e-12)

        def logs(u: Floats) -> Complexes:
            """The log of each time's characteristic function, less its mean, at its own `u`."""
            start = np.array([1j * u, -1j * u * (mean + least)])
            return np.log(
                self._mixed(self._flow(np.zeros(len(u), complex), times, start)).diagonal()
            )

        variance = np.maximum(-2e8 * logs(1e-4 / mean).real, 0.01) * mean**2
        u = 0.05 / np.maximum(np.sqrt(variance), variance / mean)
        tail = np.maximum(-3 * logs(u).imag / u**3 / variance, variance / mean)
        scale = 1.2 * np.append(variance / mean, tail)
        shape = np.append(mean, mean + 2 * tail) / scale
        ends = scale * special.gammaincinv(shape, [[1e-6], [1 - 1e-8]])
        points = np.linspace(ends[0].min() ** 0.25, ends[1].max() ** 0.25, 2 * _NODES + 1) ** 4
        masses = -np.diff(special.gammaincc(shape, points[::2, None] / scale), axis=0)
        law = masses @ np.repeat([1.0, 0.02], len(times))
        return least + points[1::2, None], law / law.sum()

    def _draw_states(self, paths: int, rng: np.random.Generator) -> Floats:
        states, weights = self._now()
        return (
            states[rng.choice(len(weights), paths, p=weights)]
            if len(weights) > 1
            else states.repeat(paths, 0)
        )

    def _match_states_by_label(self) -> None:
        """Put those of the factors and their `weights` that are Series in one order."""
        given = {name: getattr(self, name, None) for name in (*self.factors, "weights")}
        labelled = {name: own for name, own in given.items() if isinstance(own, pd.Series)}
        if not labelled:
            return
        first, leader = next(iter(labelled.items()))
        for name, own in labelled.items():
            if own.index.equals(leader.index):
                continue
            if not own.index.is_unique or set(own.index) != set(leader.index):
                raise ParameterError(
                    f"{first} and {name} have different labels. Give them the same, or pass lists."
                )
            self._set(name, own.reindex(leader.index))

    def _check_state(self, parameter: Parameter) -> None:
        """Make a factor one value, or a tuple that `weights` gives probabilities to."""
        name = parameter.name
        given = getattr(self, name)
        weights = getattr(self, "weights", None)
        if weights is None and np.ndim(given) == 0:
            self._set(name, parameter.check(given))
            return
        values = tuple(
            as_number(f"Each entry of {name}", v, parameter.domain) for v in np.ravel(given)
        )
        law = np.asarray(weights, dtype=float)
        if law.shape != (len(values),) or not (law.min() >= 0 and abs(law.sum() - 1) < 1e-8):
            raise ParameterError(
                f"For {len(values)} values of {name}, weights must be as many probabilities that "
                f"sum to 1; received {weights!r}."
            )
        self._set(name, values)
        self._set("weights", tuple(law.tolist()))
