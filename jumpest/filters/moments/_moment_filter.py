"""The moment filter, as other layers see it."""

from collections.abc import Sequence
from functools import partial

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Values
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import Evaluation, Filter, FilterData, Latent
from jumpest.filters.core._work_budget import WorkBudget
from jumpest.filters.moments._checked import Checked, checked
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._filter import ROUGH, Accuracy, MomentPass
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
        if accuracy is None:
            run = self.checked(values).run
            for message in self.accuracy_warnings(values):
                warn(message, AccuracyWarning)
        elif self._budget is None:
            run = self.run(values, accuracy)
        else:
            self._budget.check()
            run = self.run(values, accuracy)
            self._budget.spend(run.operations)
        llf_obs = run.llf_obs + run.other_series_llf_obs if joint else run.llf_obs
        by_parameter = self.family.gradient(run.gradient(joint), values) if gradient else None
        return Evaluation(llf_obs, by_parameter, run.accuracy)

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
