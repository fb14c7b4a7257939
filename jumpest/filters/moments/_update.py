"""How series that are observed beside the returns update the state.

The law of the state is held as *terms*: the Taylor coefficients in ψ of E exp(ψ'Y), each times the
density of what the period has shown so far. The Fourier inversion gives them after the return.
Other series then act on them in two ways, in this order:

1. Evidence of a jump multiplies the weight of the paths that have one by a likelihood ratio w:
   terms = no_jump + w (terms - no_jump). The paths with no jump need a second inversion.
2. Evidence of the state is a formula (see `_core.formulas`) from the terms to new ones. Each series
   takes the result of the one before.

The whole list is recorded as one formula, so the filter's loops are the same for any list. For an
empty one, that formula copies the terms.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from jumpest._core._dual import Dual
from jumpest._core._typing import Floats, Values
from jumpest._core.formulas._expressions import Operand
from jumpest._core.formulas._formula import Formula, Inputs
from jumpest._core.formulas._numbers import Monomial
from jumpest.filters.moments._coefficients import Coefficients, Key, Structure
from jumpest.filters.moments._kernels import GIVEN_RETURN, NO_JUMP, PRIOR

Terms = Mapping[Monomial, Operand]
# In the slopes of a series, this stands for the log of a factor on that period's own data.
LOG_FACTOR = "log factor"


class PeriodState(NamedTuple):
    """What a formula of evidence is told of one period.

    Attributes
    ----------
    terms
        Those of the state at the period's end, given its return and the series before this one.
    prior
        Those of the state at its start.
    long_run
        Those of the long-run law, which give the scale of each.
    variance_floor, variance_loadings
        The Brownian variance per year is the floor, plus each of these factors times its loading.
    """

    terms: Terms
    prior: Terms
    long_run: Terms
    variance_floor: Operand
    variance_loadings: Mapping[int, Operand]


# From a period's state and the named inputs of an `Update`, the terms given that series too.
Condition = Callable[[PeriodState, Mapping[str, Operand]], Terms]


@dataclass(frozen=True)
class Update:
    """What one series does to the state, at some values of the parameters.

    A number or an array that depends on parameters is a `Dual`, which gives the gradient.

    Attributes
    ----------
    condition
        A function at the top of a module, in plain arithmetic with no branch on a value. It must
        multiply the constant term by the density of the period's observation.
    constants, series
        Its inputs by name: numbers, and finite arrays with a value for each period.
    log_normalizer
        By period, the part of the log density that `condition` leaves out, as no state enters it.
    jump_likelihood_ratio
        By period, how much likelier the observation is with a jump than with none.
    """

    condition: Condition | None = None
    constants: Mapping[str, float | Dual] = field(default_factory=dict)
    series: Mapping[str, Floats | Dual] = field(default_factory=dict)
    log_normalizer: Floats | Dual | None = None
    jump_likelihood_ratio: Floats | Dual | None = None


class ObservedSeries(Protocol):
    """What the filter asks of a series beside the returns."""

    def update(self, values: Values) -> Update:
        """Its update of the state."""

    def rescaled(self, factors: Floats) -> "ObservedSeries":
        """The same series, if each period's return were multiplied by a factor.

        Whatever that moves in an `Update` needs a slope by `LOG_FACTOR`. By default nothing moves.
        """
        return self


@runtime_checkable
class ForecastSeries(Protocol):
    """Such a series, if forecasts include it."""

    def forecast_ratio(self, values: Values, predicted_variance: Floats) -> Floats:
        """By date, the value to be expected next, for each unit of the Brownian variance.

        `predicted_variance` is the Brownian variance of each period, given the earlier ones.
        """


@dataclass(frozen=True)
class _ConditionSignature:
    """The part of an `Update` that is known before compiling."""

    condition: Condition
    constants: tuple[str, ...]
    series: tuple[str, ...]

    def __repr__(self) -> str:
        function = f"{self.condition.__module__}.{self.condition.__qualname__}"
        return f"{function}({self.constants}, {self.series})"


class _Form(NamedTuple):
    structure: Structure
    steps: tuple[_ConditionSignature, ...]
    weighs_jumps: bool


def _variance_keys(structure: Structure) -> list[Key]:
    return [key for key in structure.keys if key[0] == "variance"]


def _updated_terms(form: _Form, shared: Inputs, row: Inputs) -> list[Operand]:
    """The terms at the end of a period, given all that it showed."""
    structure = form.structure
    monomials = structure.monomials()
    terms: Terms = {m: row["terms", GIVEN_RETURN, m] for m in monomials}
    if form.weighs_jumps:
        no_jump = {m: row["terms", NO_JUMP, m] for m in monomials}
        terms = {m: no_jump[m] + row["jump_weight"] * (terms[m] - no_jump[m]) for m in monomials}
    prior = {m: row["terms", PRIOR, m] for m in monomials}
    long_run = {m: shared["long_run", m] for m in monomials}
    loadings: dict[int, Operand] = {key[1]: shared[key] for key in _variance_keys(structure)}
    floor = loadings.pop(structure.size, 0.0)
    for number, step in enumerate(form.steps):
        inputs = {name: shared[number, name] for name in step.constants}
        inputs |= {name: row[number, name] for name in step.series}
        terms = step.condition(PeriodState(terms, prior, long_run, floor, loadings), inputs)
    return [terms[m] for m in monomials]


@functools.cache
def _formula(form: _Form) -> Formula:
    monomials = form.structure.monomials()
    shared: list[Hashable] = [("long_run", m) for m in monomials]
    shared += _variance_keys(form.structure)
    sections = [PRIOR, GIVEN_RETURN, NO_JUMP] if form.weighs_jumps else [PRIOR, GIVEN_RETURN]
    row: list[Hashable] = [("terms", section, m) for section in sections for m in monomials]
    if form.weighs_jumps:
        row.append("jump_weight")
    for number, step in enumerate(form.steps):
        shared += [(number, name) for name in step.constants]
        row += [(number, name) for name in step.series]
    return Formula(_updated_terms, form, 1, tuple(shared), tuple(row))


class CombinedUpdate:
    """A list of `updates` over `count` periods, as one formula and its inputs.

    Attributes
    ----------
    formula, shared, rows
        The arguments of the kernels. A period's row starts with terms, which they fill in.
    jump_weights
        The product of the likelihood ratios of a jump, or None if no series has one.
    log_normalizer
        The sum of those of the updates.
    """

    def __init__(
        self, updates: Sequence[Update], coefficients: Coefficients, long_run: Floats, count: int
    ) -> None:
        self._structure = coefficients.structure
        self._constants: dict[Hashable, Dual] = {}
        self._series: dict[Hashable, Dual] = {}
        steps: list[_ConditionSignature] = []
        for update in updates:
            if update.condition is None:
                continue
            for name, constant in update.constants.items():
                self._constants[len(steps), name] = Dual.of(constant)
            for name, series in update.series.items():
                self._series[len(steps), name] = Dual.of(series)
            steps.append(
                _ConditionSignature(update.condition, tuple(update.constants), tuple(update.series))
            )

        ratios = [update.jump_likelihood_ratio for update in updates]
        factors = [Dual.of(ratio) for ratio in ratios if ratio is not None]
        self.jump_weights: Floats | None = None
        if factors:
            self._series["jump_weight"] = math.prod(factors[1:], start=factors[0])
            self.jump_weights = self._series["jump_weight"].value
        normalizers = [update.log_normalizer for update in updates]
        self._normalizers = [Dual.of(part) for part in normalizers if part is not None]
        self.log_normalizer = sum(part.value for part in self._normalizers)

        structure = coefficients.structure
        self.formula = _formula(_Form(structure, tuple(steps), bool(factors)))
        shared = {name: constant.value for name, constant in self._constants.items()}
        for monomial, term in zip(structure.monomials(), long_run, strict=True):
            shared["long_run", monomial] = term
        for key in _variance_keys(structure):
            shared[key] = coefficients[key]
        self.shared = np.array([shared[name] for name in self.formula.shared])
        self.rows = np.zeros((count, len(self.formula.varying)))
        for column, series in self._series.items():
            self.rows[:, self.formula.varying.index(column)] = series.value

    def pull_back(
        self, shared_adjoints: Floats, row_adjoints: Floats, joint: bool,
        gradient: defaultdict[str, float],
    ) -> tuple[Floats, Floats]:  # fmt: skip
        """The adjoints of the coefficients and of the long-run terms, through `shared`.

        What passes through the updates' own inputs is added to the `gradient` by the parameters.
        """
        shared = dict(zip(self.formula.shared, shared_adjoints.tolist(), strict=True))
        inputs: list[tuple[Dual, Floats | float]] = [
            (constant, shared[name]) for name, constant in self._constants.items()
        ]
        for name, series in self._series.items():
            inputs.append((series, row_adjoints[:, self.formula.varying.index(name)]))
        if joint:
            inputs += [(part, np.ones(len(self.rows))) for part in self._normalizers]
        for dual, adjoint in inputs:
            for parameter, derivative in dual.slopes.items():
                if parameter != LOG_FACTOR:
                    gradient[parameter] += float(np.multiply(adjoint, derivative).sum())
        by_coefficient = [shared.get(key, 0.0) for key in self._structure.keys]
        by_term = [shared["long_run", monomial] for monomial in self._structure.monomials()]
        return np.array(by_coefficient), np.array(by_term)

    def pull_back_to_factors(self, row_adjoints: Floats, joint: bool) -> Floats:
        """By period, the derivative by `LOG_FACTOR` through the series and the normalizers."""
        total = np.zeros(len(self.rows))
        for name, series in self._series.items():
            adjoint = row_adjoints[:, self.formula.varying.index(name)]
            total += adjoint * series.slopes.get(LOG_FACTOR, 0.0)
        for part in self._normalizers if joint else ():
            total += part.slopes.get(LOG_FACTOR, 0.0)
        return total
