"""The likelihood ratio of a self-exciting fit against the same data with no excitation.

Jumps cluster only if there are jumps, and if they excite one another. Where volatility has a longer
right tail than the model's, a few "jumps" with a high branching ratio can stand in for its bursts.
They then beat independent jumps, but hardly beat no jumps at all. So the null is the union of "no
excitation" and "no jumps", and an intersection-union test rejects it only if it rejects both:

    p = max(p against no excitation, p against no jumps)

The summary and `clustering_test` both take their statistics from here.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Values
from jumpest.estimation._model import Fit, ModelInterface
from jumpest.estimation._nested import STRONG_EVIDENCE_LEVEL, WEAK_EVIDENCE_LEVEL, NestedTest

# A smaller gain in log-likelihood lies within the tolerance of the searches.
_MIN_LOGLIKE_GAIN = 0.01


class ExcitationRatio(NamedTuple):
    """The `gain` in log-likelihood that a fit has over the `null`, with `degrees` of freedom.

    The null lies on a boundary and leaves the decay unidentified, so the statistic has no
    chi-squared law. That law's quantiles serve only as cautious thresholds. For an exponential
    kernel whose decay is searched over a factor K, Davies's bound for large samples is

        P(statistic > c) <= Phi(-sqrt(c)) + ln(K) / (4 pi) exp(-c / 2)

    Two degrees of freedom give exp(-c / 2), which is larger at both thresholds if K < 10,000.

    `direct_gain` is over the fit's own values with the excitation set to 0. Those values belong to
    the null, so they bound the true gain even if the null's search missed its highest maximum.
    """

    gain: float
    direct_gain: float
    degrees: int
    null: Fit

    @property
    def statistic(self) -> float:
        """Twice the gain, and 0 if there is none."""
        return float(lr_statistic(self.gain))

    @property
    def weak_threshold(self) -> float:
        """A smaller statistic is no evidence of clustering."""
        return float(special.chdtri(self.degrees, WEAK_EVIDENCE_LEVEL))

    @property
    def strong_threshold(self) -> float:
        """A larger statistic is strong evidence of clustering."""
        return float(special.chdtri(self.degrees, STRONG_EVIDENCE_LEVEL))


def excitation_ratio(model: ModelInterface, values: Values, fixed: Values) -> ExcitationRatio:
    """Fit the null, and compare it with the estimates `values` of a fit that held `fixed`."""
    null = fit_null(*model._estimator.without_clustering(fixed))
    loglike = joint_loglike(model, values)
    return ExcitationRatio(
        gain=loglike - joint_loglike(null.model, null.values),
        direct_gain=loglike - _loglike_at_zero_excitation(model, values),
        degrees=_degrees_of_freedom(model, fixed, null),
        null=null,
    )


def _loglike_at_zero_excitation(model: ModelInterface, values: Values) -> float:
    """Minus infinity where zeros are impossible, as for the coefficients of a CARMA kernel."""
    try:
        return joint_loglike(model, values | dict.fromkeys(model._estimator.excitations, 0.0))
    except ParameterError:
        return -math.inf


def _degrees_of_freedom(model: ModelInterface, fixed: Values, null: Fit) -> int:
    """How many more parameters the data determine in the fit than in the `null`."""
    if model._estimator.is_penalised:
        # The prior all but fixes the decay, so only the excitation counts.
        return 1
    in_fit = set(model._estimator.in_likelihood) - set(fixed)
    in_null = set(null.model._estimator.in_likelihood) - set(null.inference.fixed)
    if "decay" in null.inference.voided:
        # The null of a user's model leaves the decay free, even where it then has no effect.
        in_null.discard("decay")
    return len(in_fit) - len(in_null)


class JumpsRatio(NamedTuple):
    """The `test` of a fit against stochastic volatility with no jumps, whose fit `converged`.

    Its p-value is from the chi-squared law, which is cautious on this boundary. A simulated law
    would not be, and would hold only if the volatility were exactly the model's.
    """

    test: NestedTest
    converged: bool


def jumps_ratio(model: ModelInterface, values: Values, fixed: Values) -> JumpsRatio | None:
    """Fit the model without jumps, if there is one, and compare it with the estimates `values`."""
    restriction = model._estimator.without_jumps(fixed)
    if restriction is None:
        return None
    null = fit_null(model, restriction.fixed)
    gain = joint_loglike(model, values) - joint_loglike(null.model, null.values)
    return JumpsRatio(NestedTest(gain, restriction.degrees), null.inference.converged)


def fit_null(null_model: ModelInterface, null_fixed: Values) -> Fit:
    """The fit of a null, from the model's own starts.

    The full fit's estimates are no safe start. Without their excitation they can imply far too few
    jumps, and a search from there can end on a poor maximum, which would pass for evidence.
    """
    return null_model._estimator.fit(null_fixed, None, "hessian")


def joint_loglike(model: ModelInterface, values: Values, llf: float | None = None) -> float:
    """The log-likelihood of all the series that were fitted, such as realised variances.

    `llf` is that of the first series, if it is known already.
    """
    if llf is None:
        llf = model.loglike(values)
    return float(llf + model._likelihood.llf_of_other_series(values))


def lr_statistic(gain: float | Floats) -> Floats:
    """Twice the gain in log-likelihood. A negligible gain counts as 0, so such samples tie."""
    return np.where(gain < _MIN_LOGLIKE_GAIN, 0.0, 2 * gain)


def is_self_exciting(model: ModelInterface) -> bool:
    """Whether the model has an excitation to test."""
    return set(model._estimator.excitations) <= set(model.param_names)


def held_excitations(model: ModelInterface, fixed: Values) -> list[str]:
    """Those of the `fixed` parameters that a test needs to be free."""
    return [name for name in fixed if name in model._estimator.excitations]
