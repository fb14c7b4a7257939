"""The moment filter, as other layers see it."""

from collections.abc import Sequence
from functools import partial

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats, Values
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import Evaluation, Filter, FilterData, Latent
from jumpest.filters.core._work_budget import WorkBudget
from jumpest.filters.moments._accuracy import COARSE, ROUGH, Accuracy
from jumpest.filters.moments._checked import Checked, checked
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._filter import MomentPass
from jumpest.filters.moments._latent import latent
from jumpest.filters.moments._update import ObservedSeries
from jumpest.processes.affine._process import AffineProcess


class MomentFilter(Filter[Accuracy]):
    """The filter of `data`, and of any other `observations`, under a `family`.

    Passes at a stated accuracy count against `budget`.
    """

    def __init__(
        self,
        data: FilterData,
        family: ProcessFamily[AffineProcess],
        budget: WorkBudget | None = None,
        observations: Sequence[ObservedSeries] = (),
    ) -> None:
        self.data = data
        self.family = family
        self._budget = budget
        self._observations = observations
        self._latest: tuple[Values, Checked] | None = None

    @property
    def sampling_accuracy(self) -> Accuracy:
        return ROUGH

    def hessian_accuracies(self, accuracy: Accuracy) -> list[Accuracy]:
        cheaper = [other for other in (COARSE, ROUGH) if other.fineness < accuracy.fineness]
        return [*(other._replace(deviation=accuracy.deviation) for other in cheaper), accuracy]

    def coefficients(self, values: Values) -> Coefficients:
        """Those of the process at `values`, or a `ParameterError` if it cannot be filtered."""
        return Coefficients(self.family.with_values(values))

    def run(self, values: Values, accuracy: Accuracy) -> MomentPass:
        """One pass, with no check of its accuracy."""
        coefficients = self.coefficients(values)
        updates = [observation.update(values) for observation in self._observations]
        return MomentPass(coefficients, self.data.period, self.data.returns, accuracy, updates)

    def checked(self, values: Values) -> Checked:
        """The pass that is refined until it agrees with the one before."""
        latest = self._latest
        if latest is None or latest[0] != values:
            latest = dict(values), checked(partial(self.run, values))
            self._latest = latest
        return latest[1]

    def evaluate(
        self,
        values: Values,
        *,
        gradient: bool = False,
        accuracy: Accuracy | None = None,
        joint: bool = False,
    ) -> Evaluation:
        run = self._run_at(values, accuracy)
        return self._evaluation(run, values, run.gradient(joint) if gradient else None, joint)

    def evaluate_with_data_gradient(
        self, values: Values, accuracy: Accuracy | None, joint: bool
    ) -> tuple[Evaluation, Floats]:
        run = self._run_at(values, accuracy)
        by_name, by_log_factor = run.gradients(joint)
        return self._evaluation(run, values, by_name, joint), by_log_factor

    def rescaled(self, factors: Floats) -> "MomentFilter":
        observations = [observation.rescaled(factors) for observation in self._observations]
        return MomentFilter(self.data.times(factors), self.family, self._budget, observations)

    def _run_at(self, values: Values, accuracy: Accuracy | None) -> MomentPass:
        if accuracy is None:
            for message in self.accuracy_warnings(values):
                warn(message, AccuracyWarning)
            return self.checked(values).run
        if self._budget is None:
            return self.run(values, accuracy)
        self._budget.check()
        run = self.run(values, accuracy)
        self._budget.spend(run.operations)
        return run

    def _evaluation(
        self, run: MomentPass, values: Values, by_name: Values | None, joint: bool
    ) -> Evaluation:
        llf_obs = run.llf_obs + run.other_series_llf_obs if joint else run.llf_obs
        gradient = None if by_name is None else self.family.gradient(by_name, values)
        return Evaluation(llf_obs, gradient, run.held_accuracy)

    def llf_of_other_series(self, values: Values) -> float:
        if not self._observations:
            return 0.0
        return float(self.checked(values).run.other_series_llf_obs.sum())

    def latent(self, values: Values) -> Latent:
        result = latent(self.checked(values).run)
        if not self._observations:
            return result
        _, variance = result.states.predicted.expected_rates(self.family.at_rest(values))
        for observation in self._observations:
            result = observation.extend_latent(result, values, variance * self.data.period)
        return result

    def accuracy_warnings(self, values: Values) -> list[str]:
        position = self.checked(values).unresolved
        if position is None:
            return []
        return [
            "At these parameters the variance comes so near to zero, or the tails are so long, "
            "that the filter cannot resolve the density of some returns, as at "
            f"{self.data.locate(position)}. The log-likelihood and the states are only "
            "rough. Remove days without trades and bad prices, or use weekly returns."
        ]
