"""Any filter, behind a scale that is known before each period.

With r_t = s_t z_t, the log density of r_t is that of z_t less ln s_t. The filter sees z alone. The
log of s is linear in some coefficients β, with the regressors x. If g_t is the derivative of the
filter's log-likelihood by the log of a factor on the data of period t, then that of the returns' is

    d llf / d β = -Σ_t (g_t + 1) x_t.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Values
from jumpest.filters.core._interface import AnyFilter, Evaluation, Filter, FilteredStates, Latent

# The step in the log of the scale, for a filter that has no derivatives by its data.
_STEP = 1e-5


class _Standardised(NamedTuple):
    """The `filter` of the returns over a scale, and the log of that scale."""

    filter: AnyFilter
    log_scale: Floats | float


class ScaledFilter(Filter[Any]):
    """The filter of the returns, given that of the `standardised` ones and each `log_scale`.

    Both hold at these `coefficients`, whose regressors are the columns of `design`. Among a model's
    values, the coefficients come last.
    """

    def __init__(
        self,
        standardised: AnyFilter,
        log_scale: Floats | float,
        design: Floats,
        coefficients: Values,
    ) -> None:
        self._given = _Standardised(standardised, log_scale)
        self._design = design
        self._coefficients = coefficients
        self._latest = np.zeros(len(coefficients)), self._given

    @property
    def sampling_accuracy(self) -> Any:
        return self._given.filter.sampling_accuracy

    def cheapest_accuracy(self, typical: Sequence[Values]) -> Any:
        (inner, _), _ = self.split(typical[0])
        return inner.cheapest_accuracy([self._own(values) for values in typical])

    def hessian_accuracies(self, accuracy: Any) -> Sequence[Any]:
        return self._given.filter.hessian_accuracies(accuracy)

    def split(self, values: Values) -> tuple[_Standardised, Values]:
        """The filter at the coefficients among `values`, and the other values."""
        change = np.array([values[name] - old for name, old in self._coefficients.items()])
        # A filter remembers its latest work, so the latest filter is kept.
        latest_change, standardised = self._latest
        if not np.array_equal(change, latest_change):
            shift = self._design @ change
            rescaled = self._given.filter.rescaled(np.exp(-shift))
            standardised = _Standardised(rescaled, self._given.log_scale + shift)
            self._latest = change, standardised
        return standardised, self._own(values)

    def _own(self, values: Values) -> Values:
        """The values that are not coefficients of the scale."""
        return {name: value for name, value in values.items() if name not in self._coefficients}

    def evaluate(
        self, values: Values, *, gradient: bool = False, accuracy: Any = None, joint: bool = False
    ) -> Evaluation:
        (inner, log_scale), own = self.split(values)
        if not gradient or not self._coefficients:
            evaluation = inner.evaluate(own, gradient=gradient, accuracy=accuracy, joint=joint)
            return evaluation._replace(llf_obs=evaluation.llf_obs - log_scale)
        evaluation, by_log_factor = inner.evaluate_with_data_gradient(own, accuracy, joint)
        if by_log_factor is None:
            by_coefficient = self._by_differences(inner, own, evaluation.accuracy, joint)
        else:
            by_coefficient = -(by_log_factor + 1) @ self._design
        assert evaluation.gradient is not None
        whole_gradient = np.append(evaluation.gradient, by_coefficient)
        return Evaluation(evaluation.llf_obs - log_scale, whole_gradient, evaluation.accuracy)

    def _by_differences(self, inner: AnyFilter, own: Values, accuracy: Any, joint: bool) -> Floats:
        def llf(shift: Floats) -> float:
            moved = inner.rescaled(np.exp(-shift))
            return moved.evaluate(own, accuracy=accuracy, joint=joint).llf - float(shift.sum())

        steps = _STEP / np.abs(self._design).max(axis=0, initial=_STEP)
        shifts = (self._design * steps).T
        return np.array([llf(shift) - llf(-shift) for shift in shifts]) / (2 * steps)

    def llf_of_other_series(self, values: Values) -> float:
        (inner, _), own = self.split(values)
        return inner.llf_of_other_series(own)

    def latent(self, values: Values) -> Latent:
        """The states are those of the standardised returns."""
        (inner, log_scale), own = self.split(values)
        latent = inner.latent(own)
        if latent.log_scores is None:
            return latent
        return latent._replace(log_scores=latent.log_scores - log_scale)

    def last_state(self, values: Values) -> FilteredStates | None:
        (inner, _), own = self.split(values)
        return inner.last_state(own)

    def resume(self, values: Values, earlier: AnyFilter) -> None:
        if isinstance(earlier, ScaledFilter):
            (inner, _), own = self.split(values)
            (earlier_inner, _), _ = earlier.split(values)
            inner.resume(own, earlier_inner)

    def latent_since_resuming(self, values: Values) -> Latent | None:
        (inner, _), own = self.split(values)
        return inner.latent_since_resuming(own)

    def accuracy_warnings(self, values: Values) -> list[str]:
        (inner, _), own = self.split(values)
        return inner.accuracy_warnings(own)
