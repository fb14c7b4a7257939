"""The log density of a posterior on unbounded coordinates, as PyMC's model of it has it.

The default priors have closed forms here, so that they need neither PyMC's import nor its compiler.
A prior that only PyMC knows goes through `_own_density`.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from jumpest._core._declarations import Parameter, Prior
from jumpest._core._domains import REAL, Domain
from jumpest._core._dual import Dual
from jumpest._core._errors import ParameterError
from jumpest._core._progress import tick
from jumpest._core._saving import Cached
from jumpest._core._typing import Floats, Values
from jumpest.estimation._model import ModelInterface
from jumpest.estimation._parameters import all_values
from jumpest.estimation.bayes import _arviz
from jumpest.estimation.bayes._priors import REFUSALS, Priors, checked_priors
from jumpest.filters.core._interface import Evaluation

_CLOSED_FORMS = "Normal", "LogNormal", "Beta", "Uniform"
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class _Coordinate:
    """One quantity whose prior has a closed form, and its coordinate."""

    def __init__(self, quantity: Parameter) -> None:
        assert quantity.prior is not None
        self.name, self.prior = quantity.name, quantity.prior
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
        return self.domain.to_line(value) if value in self.domain else 0.0

    def at(self, coordinate: float) -> tuple[float, float, float, float]:
        """The quantity and its slope, and the coordinate's log density and its slope."""
        domain, value = self.domain, self.domain.from_line(coordinate)
        if value not in domain:
            raise ParameterError(f"{self.name} is at an end of its range.")
        stretch, (height, by_value) = domain.slope(value), _log_prior(self.prior, value)
        # The derivative of ln `stretch`: for a logit, a logarithm and the identity.
        bend = -math.tanh(coordinate / 2) if domain.high < math.inf else float(domain != REAL)
        return value, stretch, height + math.log(stretch), by_value * stretch + bend


def _log_prior(prior: Prior, x: float) -> tuple[float, float]:
    """The log density, and its slope."""
    family, a, b = prior
    if family == "Uniform":
        return -math.log(b - a), 0.0
    if family == "Beta":
        height = (a - 1) * math.log(x) + (b - 1) * math.log1p(-x) - special.betaln(a, b)
        return height, (a - 1) / x - (b - 1) / (1 - x)
    if family == "Normal":
        return -(((x - a) / b) ** 2) / 2 - math.log(b) - _LOG_ROOT_TWO_PI, (a - x) / b**2
    height, slope = _log_prior(Prior("Normal", a, b), math.log(x))
    return height - math.log(x), (slope - 1) / x


def evaluate_for_sampling(model: ModelInterface, values: Values, gradient: bool) -> Evaluation:
    """The joint likelihood, at the accuracy of a sampler."""
    likelihood = model._likelihood
    accuracy = likelihood.sampling_accuracy
    return likelihood.evaluate(values, gradient=gradient, accuracy=accuracy, joint=True)


class Density(Cached):
    """That of `model` under the user's `priors`. `gradients` counts the calls."""

    def __init__(self, model: ModelInterface, priors: Any) -> None:
        self.model, self.gradients = model, 0
        self.lines, self.fixed, others = list[_Coordinate](), dict[str, float](), {}
        for quantity, prior in checked_priors(model, priors).items():
            if isinstance(prior, int | float | np.number):
                self.fixed[quantity.name] = quantity.check(prior)
            elif prior is None and quantity.prior.family in _CLOSED_FORMS:  # type: ignore[union-attr]
                self.lines.append(_Coordinate(quantity))
            else:
                others[quantity] = prior
        self.own: Any = None
        if others:
            _arviz.load()
            from jumpest.estimation.bayes._own_density import OwnDensity

            self.own = OwnDensity(others)
        own = self.own.centre if self.own else []
        self.centre = np.array([*(line.centre for line in self.lines), *own], float)
        if not len(self.centre):
            raise ParameterError(
                "Every prior is a fixed number, so there is nothing to sample. Use fix()."
            )

    @cached_property
    def _maps(self) -> Priors:
        return self.model._estimator.priors()

    def _prior(self, point: Floats) -> tuple[float, Values, Floats]:
        """The log prior, the quantities, and the rows that `_Coordinate.at` gives."""
        coordinates = zip(self.lines, point.tolist(), strict=False)
        rows = np.reshape([line.at(coordinate) for line, coordinate in coordinates], (-1, 4))
        given = dict(zip((line.name for line in self.lines), rows[:, 0].tolist(), strict=True))
        height, own = self.own.at(point[len(self.lines) :]) if self.own else (0.0, {})
        return height + float(rows[:, 2].sum()), given | own | self.fixed, rows

    def values(self, point: Floats) -> Values:
        """The parameters, and then the other quantities."""
        given = self._prior(point)[1]
        values = self._maps.natural(given)
        found = {name: values[name] for name in self.model.param_names}
        return found | {quantity.name: given[quantity.name] for quantity in self._maps.quantities}

    def _likelihood(self, given: Values, gradient: bool) -> tuple[float, Any]:
        model = self.model
        values = all_values(model._estimator.parameters, self._maps.natural(given))
        llf_obs, slopes, _ = evaluate_for_sampling(model, values, gradient)
        return float(llf_obs.sum() + model._estimator.auxiliary_log_density(values)), slopes

    def height(self, point: Floats) -> float:
        """The log density, which is minus infinity where the model has no value."""
        try:
            prior, given, _ = self._prior(point)
            found = prior + self._likelihood(given, False)[0] if prior > -math.inf else prior
        except REFUSALS:
            return -math.inf
        return found if math.isfinite(found) else -math.inf

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        self.gradients += 1
        tick()
        try:
            height, gradient = self._with_gradient(point)
        except REFUSALS:
            return -math.inf, np.zeros(len(point))
        usable = math.isfinite(height) and np.isfinite(gradient).all()
        return (height, gradient) if usable else (-math.inf, np.zeros(len(point)))

    def _with_gradient(self, point: Floats) -> tuple[float, Floats]:
        prior, given, rows = self._prior(point)
        llf, slopes = self._likelihood(given, True)
        # The chain rule, from the parameters to the quantities and on to the coordinates.
        values = self._maps.natural({n: Dual(value, {n: 1.0}) for n, value in given.items()})
        terms = zip(self.model.param_names, slopes.tolist(), strict=True)
        change = sum((values[name] * slope for name, slope in terms), Dual(0.0))
        by_name = (change + self.model._estimator.auxiliary_log_density(values)).slopes
        gradient = [by_name.get(line.name, 0.0) for line in self.lines] * rows[:, 1] + rows[:, 3]
        own = self.own.gradient(point[len(self.lines) :], by_name) if self.own else []
        return prior + llf, np.append(gradient, own)

    def point(self, values: Values) -> Floats:
        """The coordinates of the parameters `values`. One outside its prior goes to its centre."""
        wanted = self._maps.located(values)
        found = [
            line.domain.to_line(wanted[line.name]) if wanted[line.name] in line.domain else centre
            for line, centre in zip(self.lines, self.centre, strict=False)
        ]
        return np.append(found, self.own.point(wanted) if self.own else [])

    def other_starts(self, mode: Floats) -> Iterator[Floats]:
        """Places from which a climb may lead to another mode than `mode`."""
        yield self.centre
        for values in self.model._estimator.starts({}):
            try:
                yield self.point(values)
            except REFUSALS:
                continue
        for peak in self.own.peaks(mode[len(self.lines) :]) if self.own else []:
            yield np.append(mode[: len(self.lines)], peak)
