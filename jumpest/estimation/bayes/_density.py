"""The log density of a posterior on unbounded coordinates.

They are those of PyMC's model, except that a normal jump's are polar, as `_polar.py` describes.
The default priors have closed forms here, so that they need neither PyMC's import nor its compiler.
A prior that only PyMC knows goes through `_pymc_prior`.
"""

import contextlib
import math
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from jumpest._core._declarations import Parameter, Prior
from jumpest._core._domains import POSITIVE, REAL, Domain
from jumpest._core._dual import Dual
from jumpest._core._errors import ParameterError
from jumpest._core._progress import tick
from jumpest._core._saving import Cached
from jumpest._core._typing import Floats, Values
from jumpest.estimation._parameters import all_values
from jumpest.estimation.bayes import _arviz
from jumpest.estimation.bayes._polar import PolarJumps
from jumpest.estimation.bayes._priors import EVALUATION_ERRORS, Priors, checked_priors
from jumpest.estimation.bayes._sampled_model import SampledModel, evaluate_for_sampling

if TYPE_CHECKING:
    from jumpest.estimation.bayes._pymc_prior import PyMCPrior

# The families of priors that `_log_prior` knows.
_CLOSED_FORMS = "Normal", "LogNormal", "Beta", "Uniform"
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class _CoordinateTerms(NamedTuple):
    """A quantity's value and its coordinate's log prior, each with its derivative by that."""

    value: float
    jacobian: float
    log_prior: float
    log_prior_slope: float


class _Coordinate:
    """One quantity whose prior has a closed form, and its coordinate."""

    def __init__(self, quantity: Parameter) -> None:
        assert quantity.prior is not None
        self.name = quantity.name
        self.prior = quantity.prior
        family, first, second = self.prior
        self.domain = {
            "Normal": REAL,
            # It is truncated to the quantity's domain.
            "LogNormal": Domain(max(quantity.domain.low, 0.0), quantity.domain.high),
            "Beta": Domain(0.0, 1.0),
            "Uniform": Domain(first, second),
        }[family]

    @property
    def centre(self) -> float:
        """The coordinate of a typical value."""
        family, first, second = self.prior
        if family == "Beta":
            return math.log(first / second)
        value = math.exp(first) if family == "LogNormal" else first
        return self.domain.to_unconstrained(value) if value in self.domain else 0.0

    def evaluate(self, coordinate: float) -> _CoordinateTerms:
        """The terms at `coordinate`. Its log prior includes the Jacobian."""
        domain = self.domain
        value = domain.from_unconstrained(coordinate)
        if value not in domain:
            raise ParameterError(f"{self.name} is at an end of its range.")
        jacobian = domain.slope(value)
        log_prior, by_value = _log_prior(self.prior, value)
        if domain.high < math.inf:  # The coordinate is a logit.
            log_jacobian_slope = -math.tanh(coordinate / 2)
        elif domain != REAL:  # It is a logarithm.
            log_jacobian_slope = 1.0
        else:
            log_jacobian_slope = 0.0
        slope = by_value * jacobian + log_jacobian_slope
        return _CoordinateTerms(value, jacobian, log_prior + math.log(jacobian), slope)


def _log_prior(prior: Prior, x: float) -> tuple[float, float]:
    """The log density, and its slope."""
    family, a, b = prior
    if family == "Uniform":
        return -math.log(b - a), 0.0
    if family == "Beta":
        log_density = (a - 1) * math.log(x) + (b - 1) * math.log1p(-x) - special.betaln(a, b)
        return log_density, (a - 1) / x - (b - 1) / (1 - x)
    if family == "Normal":
        return -(((x - a) / b) ** 2) / 2 - math.log(b) - _LOG_ROOT_TWO_PI, (a - x) / b**2
    log_density, slope = _log_prior(Prior("Normal", a, b), math.log(x))
    return log_density - math.log(x), (slope - 1) / x


def _polar_jumps(coordinates: list[_Coordinate]) -> PolarJumps | None:
    """None unless a normal jump's mean and the log of its standard deviation are among these."""
    positions = {(c.name, c.domain): position for position, c in enumerate(coordinates)}
    mean = positions.get(("mean", REAL))
    std = positions.get(("std", POSITIVE))
    return None if mean is None or std is None else PolarJumps(mean, std)


class LogPosterior(Cached):
    """The posterior density of `model` under the user's `priors`.

    A point holds the coordinates of the `closed_form` priors, and then those of the `pymc_prior`.
    The quantities in `fixed` have no coordinate. The likelihood is computed at `accuracy`.
    """

    def __init__(self, model: SampledModel, priors: object) -> None:
        self.model = model
        self.accuracy: Hashable = None
        self.gradient_evaluations = 0
        self.closed_form: list[_Coordinate] = []
        self.fixed: Values = {}
        needing_pymc = {}
        for quantity, prior in checked_priors(priors, self._priors, model.param_names).items():
            if isinstance(prior, int | float | np.number):
                self.fixed[quantity.name] = quantity.check(prior)
            elif prior is None and quantity.prior and quantity.prior.family in _CLOSED_FORMS:
                self.closed_form.append(_Coordinate(quantity))
            else:
                needing_pymc[quantity] = prior
        self.centre = np.array([coordinate.centre for coordinate in self.closed_form], float)
        self.pymc_prior: PyMCPrior | None = None
        if needing_pymc:
            _arviz.load()
            from jumpest.estimation.bayes import _pymc_prior

            self.pymc_prior = _pymc_prior.PyMCPrior(needing_pymc)
            self.centre = np.append(self.centre, self.pymc_prior.centre)
        if not len(self.centre):
            raise ParameterError(
                "Every prior is a fixed number, so there is nothing to sample. Use fix()."
            )
        self.polar = _polar_jumps(self.closed_form)
        self.centre = self._from_plain(self.centre)

    def _from_plain(self, plain: Floats) -> Floats:
        """The point for one in PyMC's coordinates."""
        return plain if self.polar is None else self.polar.to_polar(plain)

    @cached_property
    def _priors(self) -> Priors:
        return self.model._estimator.priors()

    def _log_prior(self, point: Floats) -> tuple[float, Values, list[_CoordinateTerms]]:
        """The log prior, the quantities, and the terms of each closed-form coordinate."""
        log_jacobian = 0.0
        if self.polar is not None:
            point, log_jacobian = self.polar.to_plain(point)
        terms = []
        quantities = {}
        for coordinate, position in zip(self.closed_form, point.tolist(), strict=False):
            term = coordinate.evaluate(position)
            terms.append(term)
            quantities[coordinate.name] = float(term.value)
        log_prior = log_jacobian + float(np.sum([term.log_prior for term in terms]))
        if self.pymc_prior:
            pymc_log_prior, pymc_quantities = self.pymc_prior.evaluate(point[len(terms) :])
            log_prior += pymc_log_prior
            quantities |= pymc_quantities
        return log_prior, quantities | self.fixed, terms

    def values(self, point: Floats) -> Values:
        """The parameters, and then the other quantities."""
        _, quantities, _ = self._log_prior(point)
        values = self._priors.to_parameters(quantities)
        parameters = {name: values[name] for name in self.model.param_names}
        return parameters | {q.name: quantities[q.name] for q in self._priors.quantities}

    def _parameters(self, quantities: Values) -> Values:
        """The parameters, or a `ParameterError` if one is outside its domain."""
        return all_values(self.model._estimator.parameters, self._priors.to_parameters(quantities))

    def choose_accuracy(self, typical: Floats) -> None:
        """From now on, use the cheapest accuracy that serves at these `typical` points."""
        draws = []
        for point in typical:
            with contextlib.suppress(*EVALUATION_ERRORS):
                _, quantities, _ = self._log_prior(point)
                draws.append(self._parameters(quantities))
        self.accuracy = self.model._likelihood.cheapest_accuracy(draws)

    def _log_likelihood(self, quantities: Values, gradient: bool) -> tuple[float, Floats | None]:
        """The log-likelihood with the auxiliary density, and the gradient without it."""
        estimator = self.model._estimator
        values = self._parameters(quantities)
        llf_obs, by_parameter, _ = evaluate_for_sampling(
            self.model, values, gradient, self.accuracy
        )
        return float(llf_obs.sum() + estimator.auxiliary_log_density(values)), by_parameter

    def log_density(self, point: Floats) -> float:
        """The log density, which is minus infinity where the model has no value."""
        try:
            log_density, quantities, _ = self._log_prior(point)
            if log_density > -math.inf:
                llf, _ = self._log_likelihood(quantities, gradient=False)
                log_density += llf
        except EVALUATION_ERRORS:
            return -math.inf
        return log_density if math.isfinite(log_density) else -math.inf

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        self.gradient_evaluations += 1
        tick()
        try:
            log_density, gradient = self._value_and_gradient(point)
        except EVALUATION_ERRORS:
            return -math.inf, np.zeros(len(point))
        if math.isfinite(log_density) and np.isfinite(gradient).all():
            return log_density, gradient
        return -math.inf, np.zeros(len(point))

    def _value_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        log_prior, quantities, terms = self._log_prior(point)
        llf, by_parameter = self._log_likelihood(quantities, gradient=True)
        assert by_parameter is not None
        # The chain rule leads from the parameters to the quantities, and on to the coordinates.
        duals = {name: Dual(value, {name: 1.0}) for name, value in quantities.items()}
        values = self._priors.to_parameters(duals)
        slopes = zip(self.model.param_names, by_parameter.tolist(), strict=True)
        linearised = sum((values[name] * slope for name, slope in slopes), Dual(0.0))
        by_quantity = (linearised + self.model._estimator.auxiliary_log_density(values)).slopes
        gradient = [
            by_quantity.get(coordinate.name, 0.0) * term.jacobian + term.log_prior_slope
            for coordinate, term in zip(self.closed_form, terms, strict=True)
        ]
        if self.pymc_prior:
            gradient.extend(self.pymc_prior.gradient(point[len(terms) :], by_quantity))
        by_plain = np.array(gradient, float)
        by_point = by_plain if self.polar is None else self.polar.gradient(point, by_plain)
        return log_prior + llf, by_point

    def coordinates(self, values: Values) -> Floats:
        """The point of the parameters `values`. A quantity outside its prior goes to its centre."""
        quantities = self._priors.to_quantities(values)
        point = []
        for coordinate in self.closed_form:
            value = quantities[coordinate.name]
            is_inside = value in coordinate.domain
            point.append(
                coordinate.domain.to_unconstrained(value) if is_inside else coordinate.centre
            )
        if self.pymc_prior:
            point.extend(self.pymc_prior.coordinates(quantities))
        return self._from_plain(np.array(point, float))

    def other_starts(self, mode: Floats) -> Iterator[Floats]:
        """Points from which an ascent may lead to another mode than `mode`."""
        yield self.centre
        for values in self.model._estimator.starts({}):
            try:
                yield self.coordinates(values)
            except EVALUATION_ERRORS:
                continue
        if self.pymc_prior:
            split = len(self.closed_form)
            for prior_mode in self.pymc_prior.modes(mode[split:]):
                yield np.append(mode[:split], prior_mode)
