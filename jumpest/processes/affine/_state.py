"""The state of an affine process: its factors, and the means of the rates that they set."""

from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np
from scipy import linalg, special

from jumpest._core._declarations import Parameter
from jumpest._core._domains import NON_NEGATIVE
from jumpest._core._typing import Complexes, Floats, Values
from jumpest.processes._distributions import ScipyDistribution
from jumpest.processes._moments import RateMoments
from jumpest.processes._state import LatentState, ProcessProtocol, States, excited_reversion
from jumpest.processes.affine import _riccati, _stationary
from jumpest.processes.affine._form import AffineForm

# This many states stand for the law of a factor, when a monitored contract is priced.
_NODES = 64
# That law has this weight on the tail's gamma law, for each unit on the centre's.
_TAIL_WEIGHT = 0.02
# A month, in years.
_MONTH = 1 / 12


class AffineProtocol(ProcessProtocol, Protocol):
    """What the interface objects read of an affine process."""

    @property
    def factors(self) -> tuple[str, ...]:
        """The fields that hold the state now."""

    @property
    def _affine_form(self) -> AffineForm: ...

    @property
    def _latent_state(self) -> "AffineState[AffineProtocol]": ...


A_co = TypeVar("A_co", bound=AffineProtocol, covariant=True)


class AffineState(LatentState[A_co]):
    """The factors. An array of states has a row for each state and a column for each factor."""

    # The unit of a factor that has no declaration.
    unit = "per year"

    @property
    def factor_count(self) -> int:
        """The number of factors."""
        return len(self.process.factors)

    def field_distribution(self) -> tuple[Floats, Floats]:
        """The law of the fields that hold the state. A subclass may shift them to its factors."""
        process = self.process
        weights = np.array(getattr(process, "weights", None) or [1.0])
        states = np.array([getattr(process, name) for name in process.factors], dtype=float)
        return states.reshape(self.factor_count, -1).T, weights / weights.sum()

    def distribution(self) -> tuple[Floats, Floats]:
        return self.field_distribution()

    def with_state(self, row: Floats) -> A_co:
        return self.with_distribution(row[None])

    def with_distribution(self, states: Floats, weights: Floats | None = None) -> A_co:
        process = self.process
        law = np.ones(1) if weights is None else weights
        if len(law) == 1 or not hasattr(process, "weights"):
            means = dict(zip(process.factors, (law @ states).tolist(), strict=True))
            return process._parameter_set.replace(means)
        changes = dict(zip(process.factors, states.T, strict=True), weights=law.tolist())
        return replace(process, **changes)

    def at_rest(self) -> A_co:
        rest = np.array([self.process._affine_form.checked().resting_state])
        if np.array_equal(rest, self.distribution()[0]):
            return self.process
        return self.with_distribution(rest)

    def with_higher_volatility(self, step: float) -> A_co:
        process = self.process
        if "sigma" in process._parameter_set.declarations():
            return super().with_higher_volatility(step)
        variance = process.factors[0]
        return replace(process, **{variance: (np.sqrt(getattr(process, variance)) + step) ** 2})

    def values(self) -> Values:
        states, weights = self.field_distribution()
        return dict(zip(self.process.factors, (weights @ states).tolist(), strict=True))

    def declarations(self) -> dict[str, Parameter]:
        declared = self.process._parameter_set.declared_fields()
        return {
            name: declared.get(name) or Parameter(name, NON_NEGATIVE, self.unit)
            for name in self.process.factors
        }

    @property
    def reversion_rate(self) -> float:
        form = self.process._affine_form
        decay = float(np.abs(np.linalg.eigvals(form.drift_rows[:-1]).real).min())
        return excited_reversion(decay, form.branching_ratio)

    def mean_dynamics(self) -> tuple[Floats, Floats]:
        form = self.process._affine_form.checked()
        rows = [rate.row(form.factor_count) for rate in (form.intensity, form.variance)]
        return form.mean_generator, np.array(rows).T

    def linear_functions(self, states: States, coefficients: Floats) -> Floats:
        return states @ coefficients[:-1] + coefficients[-1]

    def typical_size(self) -> float:
        """The size of a typical state: the one now, at rest, or after a run of jumps."""
        form = self.process._affine_form
        run_length = max(1.0, form.intensity(form.resting_state) / form.drift_speed)
        after_run = (run_length * abs(jump) for jump in form.mean_factor_jumps)
        now = float(np.abs(self.distribution()[0]).max())
        return max(now, *map(abs, form.resting_state), *after_run) or 1.0

    def directions(self) -> Floats:
        """Rows whose sums, with any weights of at least 0, are possible states."""
        return np.eye(self.factor_count)

    def monthly_std(self) -> Floats:
        """The standard deviation that each factor gains in a month, from its long-run mean."""
        form = self.process._affine_form.checked()
        size = self.typical_size()
        variances = np.nan_to_num(form.long_run_covariation().diagonal()[1:], nan=size**2)
        decay = 2 * _MONTH * form.mean_generator.diagonal()[:-1]
        # A factor with no noise can still be set, if the others cannot.
        return np.sqrt(variances * _MONTH * special.exprel(decay)) + 1e-6 * size

    def draw(self, paths: int, rng: np.random.Generator) -> Floats:
        """A state for each path, from the law now."""
        states, weights = self.distribution()
        if len(weights) == 1:
            return states.repeat(paths, 0)
        return states[rng.choice(len(weights), paths, p=weights)]

    def exponential_moments(self, exponents: Complexes) -> Complexes:
        """E exp(A + B'Y) over the state Y now, for exponents as (times, B and then A, s)."""
        states, weights = self.distribution()
        values = np.zeros(exponents[:, 0].shape, complex)
        for state, weight in zip(states, weights, strict=True):
            values += weight * np.exp(exponents[:, -1] + state @ exponents[:, :-1])
        return values

    def covering_distribution(self, times: Floats) -> tuple[Floats, Floats]:
        """For a state of one number: a gamma law for each time, and a wider one for its tail."""
        form = self.process._affine_form.checked()
        size = self.typical_size()
        states, weights = self.distribution()
        lowest = min(float(states.min()), 0.0)
        means = [
            self.linear_functions(states, linalg.expm(form.mean_generator * time)[:, 0])
            for time in times
        ]
        mean = np.maximum(np.array(means) @ weights - lowest, 1e-12)

        def cumulant_function(u: Floats) -> Complexes:
            """The log characteristic function of the centred state, with one `u` for each time."""
            start = np.array([1j * u, -1j * u * (mean + lowest)])
            s = np.zeros(len(u), complex)
            exponents = _riccati.return_exponents(form, size, s, times, start)
            return np.log(self.exponential_moments(exponents).diagonal())

        variance = np.maximum(-2e8 * cumulant_function(1e-4 / mean).real, 0.01) * mean**2
        u = 0.05 / np.maximum(np.sqrt(variance), variance / mean)
        # A gamma law's scale is its third cumulant over twice its variance.
        tail_scale = np.maximum(-3 * cumulant_function(u).imag / u**3 / variance, variance / mean)
        scale = 1.2 * np.append(variance / mean, tail_scale)
        shape = np.append(mean, mean + 2 * tail_scale) / scale
        low, high = scale * special.gammaincinv(shape, [[1e-6], [1 - 1e-8]])
        # The points are the edges and the centres of cells, in turn.
        points = np.linspace(low.min() ** 0.25, high.max() ** 0.25, 2 * _NODES + 1) ** 4
        masses = -np.diff(special.gammaincc(shape, points[::2, None] / scale), axis=0)
        law = masses @ np.repeat([1.0, _TAIL_WEIGHT], len(times))
        return lowest + points[1::2, None], law / law.sum()


class AffineMoments(RateMoments[A_co]):
    """The rates at the long-run mean of the factors."""

    def long_run_rates(self) -> tuple[float, float]:
        form = self.process._affine_form.checked()
        return form.intensity(form.long_run_mean), form.variance(form.long_run_mean)

    def stationary_variance(self) -> ScipyDistribution:
        return _stationary.stationary_variance(self.process._affine_form.checked())

    @property
    def branching_ratio(self) -> float:
        return self.process._affine_form.branching_ratio

    @property
    def minimum_variance(self) -> float:
        return self.process._affine_form.variance.constant
