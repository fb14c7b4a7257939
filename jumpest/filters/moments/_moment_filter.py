"""The moment filter, as other layers see it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats, Values
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import Evaluation, FilterData, FilteredStates, Latent
from jumpest.filters.core._resumable import Continuation, Latest, Progress, ResumableFilter
from jumpest.filters.core._state_laws import GammaLaw, StateLaw
from jumpest.filters.core._work_budget import WorkBudget
from jumpest.filters.moments._accuracy import COARSE, ROUGH, Accuracy
from jumpest.filters.moments._checked import Checked, checked
from jumpest.filters.moments._coefficients import Coefficients, Structure
from jumpest.filters.moments._continuation import PassInputs, continued
from jumpest.filters.moments._filter import MomentPass
from jumpest.filters.moments._latent import latent, predicted_states
from jumpest.filters.moments._update import ForecastSeries, ObservedSeries
from jumpest.processes.affine._process import AffineProcess


class _End(NamedTuple):
    """Where the filter has come to.

    `inputs` cover all the periods, and the passes of `checked` the latest ones.
    `earlier_variance` is the predicted variance of the others, if a forecast needs that.
    """

    inputs: PassInputs
    checked: Checked
    earlier_variance: Floats


class MomentFilter(ResumableFilter[Accuracy, _End]):
    """The filter of `data`, and of any other `observations`, under a `family`.

    Passes at a stated accuracy count against `budget`.
    """

    # The family's, once the coefficients of one of its processes have shown it.
    _structure: Structure | None = None

    def __init__(
        self,
        data: FilterData,
        family: ProcessFamily[AffineProcess],
        budget: WorkBudget | None = None,
        observations: Sequence[ObservedSeries] = (),
    ) -> None:
        super().__init__(data)
        self.family = family
        self._budget = budget
        self._observations = observations
        self._latest = Latest[Checked]()

    @property
    def sampling_accuracy(self) -> Accuracy:
        return ROUGH

    def hessian_accuracies(self, accuracy: Accuracy) -> list[Accuracy]:
        cheaper = [other for other in (COARSE, ROUGH) if other.fineness < accuracy.fineness]
        return [*(other._replace(deviation=accuracy.deviation) for other in cheaper), accuracy]

    def coefficients(self, values: Values) -> Coefficients:
        """Those of the process at `values`, or a `ParameterError` if it cannot be filtered."""
        coefficients = Coefficients(self.family.with_values(values), self._structure)
        self._structure = coefficients.structure
        return coefficients

    def run(self, values: Values, accuracy: Accuracy) -> MomentPass:
        """One pass, with no check of its accuracy."""
        coefficients, period, returns, updates = self._inputs(values)
        return MomentPass(coefficients, period, returns, accuracy, updates)

    def _inputs(self, values: Values) -> PassInputs:
        coefficients = self.coefficients(values)
        updates = [observation.update(values) for observation in self._observations]
        return PassInputs(coefficients, self.data.period, self.data.returns, updates)

    def checked(self, values: Values) -> Checked:
        """The pass that is refined until it agrees with the one before."""
        if (latest := self._latest.at(values)) is None:
            latest = checked(partial(self.run, values))
            self._latest.keep(values, latest)
        return latest

    def evaluate(
        self,
        values: Values,
        *,
        gradient: bool = False,
        accuracy: Accuracy | None = None,
        joint: bool = False,
    ) -> Evaluation:
        resumed = self._resumed_evaluation(values, gradient, accuracy)
        if resumed is not None and not joint:
            return resumed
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
        if (series := self._forecast_series) is None:
            return result
        variance = self._period_variance(result.states.predicted, values)
        return result._replace(realized_ratio=series.forecast_ratio(values, variance))

    def last_state(self, values: Values) -> FilteredStates:
        resumed = self._resumed.at(values)
        end = self._whole_end(values) if resumed is None else resumed.end
        run = end.checked.run
        ratio = None
        if (series := self._forecast_series) is not None:
            ratio = series.forecast_ratio(values, self._predicted_variance(values, end))[-1:]
        return FilteredStates(GammaLaw(run.mixtures(run.laws[-1:])), ratio)

    def _whole_end(self, values: Values) -> _End:
        return _End(self._inputs(values), self.checked(values), np.zeros(0))

    def _whole_progress(self, values: Values) -> Progress[_End] | None:
        if (latest := self._latest.at(values)) is None:
            return None
        evaluation = Evaluation(latest.run.llf_obs, None, latest.run.accuracy)
        return Progress(evaluation, self._whole_end(values))

    def _continued(self, values: Values, end: _End, first: int) -> Continuation[_End] | None:
        inputs = self._inputs(values)
        if not inputs.starts_with(end.inputs):
            return None
        if first == len(inputs.returns):
            return Continuation.with_no_returns(end)
        if (later := continued(end.checked, inputs.from_row(first))) is None:
            return None
        new_end = _End(inputs, later, self._predicted_variance(values, end))
        return Continuation(later.run.llf_obs, new_end, partial(latent, later.run))

    @property
    def _forecast_series(self) -> ForecastSeries | None:
        return next((s for s in self._observations if isinstance(s, ForecastSeries)), None)

    def _predicted_variance(self, values: Values, end: _End) -> Floats:
        """That of every period so far. It is empty if no forecast needs it."""
        if self._forecast_series is None:
            return np.zeros(0)
        latest = self._period_variance(predicted_states(end.checked.run), values)
        return np.append(end.earlier_variance, latest)

    def _period_variance(self, states: StateLaw, values: Values) -> Floats:
        """The Brownian variance over one period, under each of the `states`."""
        _, variance = states.expected_rates(self.family.at_rest(values))
        return variance * self.data.period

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
