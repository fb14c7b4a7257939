"""A measure of each period's variance, such as realised variance, as an observation of it.

After the return has been filtered, with e its size in predicted standard deviations and v the
Brownian variance then,

    ln measure = ln(scale v Δ) + leverage e + size (|e| - √(2/π)) + noise t,

where t is Student's. The terms in e keep the return from counting twice. The sum of the variance
factors is taken as gamma, as a square-root variance nearly is, and updated by quadrature in its
log. A lognormal law would have too little mass near zero, and bias the floor and rho. The log of
each factor follows by regression on it, so every factor stays positive.

The scale may drift, as `_measure_drift.py` describes.
"""

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._declarations import Parameter, Prior, lognormal
from jumpest._core._domains import POSITIVE, REAL, Domain
from jumpest._core._dual import Dual
from jumpest._core._typing import Floats, Values
from jumpest._core.formulas._expressions import Operand, QuadratureNodes
from jumpest.data.returns._returns import Returns
from jumpest.filters.moments._update import LOG_FACTOR, PeriodState, Terms, Update
from jumpest.models.returns._measure_drift import MeasureDrift, with_drift
from jumpest.models.returns._observation import Observation, SeriesWriter, SimulatedPath

# The nodes of the trapezoid rule, in standard deviations of a log. One more, which has no weight,
# fills the last vector register.
_NODES = np.append(np.linspace(-4.5, 4.5, 19), 0.0)
_WEIGHTS = np.append(np.ones(19), 0.0)
# E|e| for a standard normal e.
_MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)
# A moment below this share of its long-run size is the inversion's error.
_RESOLUTION = 1e-6
# A factor follows a power of the summed variance. A power of 1 stays, and high ones saturate here,
# as the nodes could not integrate them.
_MAX_POWER = 4.0
# The least scale of a log measure's error.
_MIN_NOISE = 0.01
# The largest error of a simulated log measure.
_MAX_LOG_ERROR = 20.0
# The prior of each effect of the return.
_SLOPE = Prior("Normal", 0.0, 0.5)


_EFFECT = "per deviation"
# The parameters of the measurement equation. A measure puts its prefix before their names.
_PARAMETERS = (
    Parameter("scale", POSITIVE, "ratio", "the measure over the variance", lognormal(0.7, 1.0)),
    Parameter("leverage", REAL, _EFFECT, "effect of the return on its log", _SLOPE),
    Parameter("size", REAL, _EFFECT, "effect of the return's size on its log", _SLOPE),
    Parameter("noise", POSITIVE, "log", "scale of its error", lognormal(0.35, 1.0)),
    Parameter("degrees", Domain(1.0), "degrees of freedom", "of that error", lognormal(8.0, 0.7)),
)
_LIMITS = {"scale": (1e-3, 100.0), "noise": (_MIN_NOISE, 5.0), "degrees": (1.5, 500.0)}


class VarianceMeasure(Observation):
    """A `measure` beside each of the `returns`, over periods of `period` years. NaN is missing.

    If it `drifts`, its ratio to the variance follows that of the earlier periods.
    A subclass gives the `prefix` of its parameters' names, and writes a simulated measure.
    """

    prefix: ClassVar[str]
    # The start values of `size` and `noise`.
    typical_size_effect: ClassVar[float] = 0.15
    typical_noise: ClassVar[float] = 0.4

    def __init_subclass__(cls) -> None:
        prefix = cls.prefix
        cls.parameters = tuple(replace(p, name=prefix + p.name) for p in _PARAMETERS)
        cls.limits = {prefix + name: ends for name, ends in _LIMITS.items()}
        cls.scales = {prefix + name: 0.2 for name in ("leverage", "size")}
        cls.unpenalised = tuple(prefix + name for name in ("scale", "leverage", "size", "noise"))

    def __init__(self, measure: Floats, returns: Floats, period: float, *, drifts: bool) -> None:
        self._returns = returns
        self._period = period
        self._measure = measure
        self._observed = ~np.isnan(measure)
        self._drift = MeasureDrift(measure, returns) if drifts else None

    @abstractmethod
    def _with_measure(self, data: Returns, measure: Floats) -> Returns:
        """`data` with a simulated `measure`, which is missing wherever this one is."""

    def _without_prefix(self, values: Values) -> Values:
        return {p.name: values[self.prefix + p.name] for p in _PARAMETERS}

    def start(self) -> Values:
        observed = self._observed
        ratio = 1.0
        if observed.any():
            ratio = float(self._measure[observed].sum() / (self._returns[observed] ** 2).sum())
        start = {"scale": ratio, "leverage": 0.0, "degrees": 8.0}
        start |= {"size": self.typical_size_effect, "noise": self.typical_noise}
        return {self.prefix + name: value for name, value in start.items()}

    def update(self, values: Values) -> Update:
        values = self._without_prefix(values)
        scale = values["scale"]
        constants = {
            name: Dual(values[name], {self.prefix + name: 1.0})
            for name in ("leverage", "size", "noise", "degrees")
        }
        by_scale = {f"{self.prefix}scale": 1 / scale}
        constants["log_scale"] = Dual(math.log(scale * self._period), by_scale)
        log_normalizer = self._log_normalizer(values["noise"], values["degrees"])
        series: dict[str, Floats | Dual] = dict(self._series)
        if self._drift is not None:
            # Dividing the scale by the drift is the same as multiplying the measure by it.
            log_drifts = self._drift.logs(scale, f"{self.prefix}scale")
            series["log_measure"] = log_drifts + series["log_measure"]
        return Update(_condition_on_measure, constants, series, log_normalizer)

    @cached_property
    def _series(self) -> dict[str, Floats | Dual]:
        scaled_returns = self._returns / math.sqrt(self._period)
        sizes = np.abs(scaled_returns)
        return {
            "scaled_return": Dual(scaled_returns, {LOG_FACTOR: scaled_returns}),
            "absolute_scaled_return": Dual(sizes, {LOG_FACTOR: sizes}),
            "log_measure": Dual(
                np.nan_to_num(np.log(self._measure)), {LOG_FACTOR: 2.0 * self._observed}
            ),
            "observed": self._observed.astype(float),
        }

    def rescaled(self, factors: Floats) -> Self:
        # The lognormal benchmark must stay as it is, or it would enter the scale's estimate.
        benchmark = self._lognormal_log_density
        other = copy.copy(self)
        vars(other).pop("_series", None)
        vars(other).update(
            _returns=self._returns * factors,
            _measure=self._measure * factors**2,
            _lognormal_log_density=benchmark,
        )
        return other

    def _log_normalizer(self, noise: float, degrees: float) -> Dual:
        """The log of the constant of Student's density, less the lognormal benchmark."""
        observed = self._observed.astype(float)
        constant = -special.betaln(degrees / 2, 0.5) - math.log(noise * math.sqrt(degrees))
        digammas = special.digamma((degrees + 1) / 2) - special.digamma(degrees / 2)
        derivatives = {
            f"{self.prefix}noise": observed * (-1 / noise),
            f"{self.prefix}degrees": observed * ((digammas - 1 / degrees) / 2),
        }
        return Dual(constant * observed - self._lognormal_log_density, derivatives)

    @cached_property
    def _lognormal_log_density(self) -> Floats:
        """That of each log measure under the best independent normal law, or 0 if missing."""
        logs = pd.Series(np.log(self._measure))
        deviation = max(logs.std(ddof=0), _MIN_NOISE)
        squares = ((logs - logs.mean()) / deviation) ** 2
        return (-(squares + np.log(2 * np.pi * deviation**2)) / 2).fillna(0.0).to_numpy()

    def simulate(
        self, values: Values, path: SimulatedPath, rng: np.random.Generator
    ) -> SeriesWriter:
        values = self._without_prefix(values)
        noise = values["noise"] * rng.standard_t(values["degrees"], len(self._measure))
        centre = values["scale"] * path.variances * self._period

        def write(data: Returns, prior_variance: Floats) -> Returns:
            e = path.returns / np.sqrt(prior_variance * self._period)
            size_effect = values["size"] * (np.abs(e) - _MEAN_ABSOLUTE_NORMAL)
            log_errors = values["leverage"] * e + size_effect + noise
            measure = centre * np.exp(log_errors.clip(-_MAX_LOG_ERROR, _MAX_LOG_ERROR))
            if self._drift is not None:
                measure = with_drift(measure, path.returns, self._observed, values["scale"])
            return self._with_measure(data, measure)

        return write


def _condition_on_measure(state: PeriodState, inputs: Mapping[str, Operand]) -> Terms:
    """The terms given the measure too, but for the constant of Student's density."""
    terms = state.terms
    floor = state.variance_floor
    loadings = state.variance_loadings
    factors = [monomial[0] for monomial in terms if len(monomial) == 1]

    def moment(of: Terms, *product: int) -> Operand:
        """E of a product of factors, which is kept above 0. A pair not carried is independent."""
        monomial = tuple(sorted(product))
        if monomial not in of:
            return moment(of, product[0]) * moment(of, product[1])
        least = _RESOLUTION * state.long_run[monomial]
        term = np.sqrt((of[monomial] / of[()]) ** 2 + least**2)
        # The Taylor term of a square is half of its mean.
        return term * 2 if len(set(product)) < len(product) else term

    def moment_with_sum(of: Terms, *product: int) -> Operand:
        """The same, times the sum of the variance factors."""
        return sum(loading * moment(of, *product, i) for i, loading in loadings.items())

    mean = moment_with_sum(terms)
    cross_moments = [moment_with_sum(terms, i) for i in factors]
    second_moment = sum(loading * cross_moments[i] for i, loading in loadings.items())
    log_variance = np.log1p(second_moment / mean**2 - 1)
    deviation = np.sqrt(np.sqrt(log_variance**2 + _RESOLUTION**2))
    shape = 1 / (np.exp(deviation**2) - 1)
    # Under a gamma law, the power p of the sum has the relative covariance p / shape with it.
    powers = [shape * (cross_moments[i] / moment(terms, i) / mean - 1) for i in factors]
    limit = _MAX_POWER**2
    slopes = [deviation * p * np.sqrt(limit / (limit - 1 + p**2)) for p in powers]

    size = inputs["size"]
    degrees = inputs["degrees"]
    volatility = np.sqrt(floor + moment_with_sum(state.prior))
    effects = inputs["leverage"] * inputs["scaled_return"]
    effects += size * inputs["absolute_scaled_return"]
    centre = inputs["log_scale"] + effects / volatility - size * _MEAN_ABSOLUTE_NORMAL

    # At the node z, the sum is its mean times e^x, with x = deviation (z - deviation / 2). A gamma
    # law gives x a density in proportion to exp(shape (x - e^x)).
    z = QuadratureNodes(_NODES)
    x = deviation * (z - deviation / 2)
    ratio = np.exp(x)
    log_total_variance = np.log1p(floor - 1 + mean * ratio)
    error = (inputs["log_measure"] - centre - log_total_variance) / inputs["noise"]
    log_likelihood = np.log1p(error**2 / degrees) * (inputs["observed"] * (degrees + 1) * -0.5)
    prior = np.exp(shape * (1 + x - ratio)) * QuadratureNodes(_WEIGHTS)
    posterior = prior * np.exp(log_likelihood)

    levels = [np.exp(slope * z) for slope in slopes]
    updated = {}
    for monomial, term in terms.items():
        product = math.prod(levels[i] for i in monomial)
        updated[monomial] = term * (posterior * product).sum() / (prior * product).sum()
    return updated
