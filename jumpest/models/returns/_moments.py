"""A model of returns whose process is affine, with up to three latent factors."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats, Values
from jumpest.data._series import place
from jumpest.filters.core._outputs import Evaluation, Latent
from jumpest.filters.moments._checked import Checked, checked
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._filter import ROUGH, Accuracy, MomentPass
from jumpest.filters.moments._latent import latent
from jumpest.models.returns._base import ReturnsModel
from jumpest.results.returns._results import ReturnsResults


def evaluation(
    run: MomentPass, values: Values, gradient: bool, tied: dict[str, list[str]]
) -> Evaluation:
    """What a search is told of a pass at `values`, of which those `tied` stand for several."""
    if not gradient:
        return Evaluation(run.llf_obs, None, run.effort)
    return Evaluation(run.llf_obs, in_order(run.gradient(), values, tied), run.effort)


def in_order(slopes: Values, values: Values, tied: dict[str, list[str]]) -> Floats:
    """A process's `slopes` in the order of `values`. One that is `tied` gets the sum of several."""
    return np.array([sum(slopes[name] for name in tied.get(own, [own])) for own in values])


class MomentModel(ReturnsModel[ReturnsResults]):
    """The family's `dynamics` give the likelihood, through the moment filter."""

    _sampling_grid = ROUGH

    def _coefficients(self, values: Values) -> Coefficients:
        return Coefficients(self._family._with(self._for_process(values)))

    @cached_property
    def _last(self) -> dict[Any, Checked]:
        """The latest checked pass, under its values."""
        return {}

    def _checked(self, values: Values) -> Checked:
        if (found := self._last.get(key := tuple(values.items()))) is None:
            found = checked(partial(self._pass, values))
            self._last = {key: found}
        return found

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        if grid is None:
            run = self._checked(values).run
            for doubt in self._doubts(values):
                warn(doubt, AccuracyWarning)
        else:
            run = self._pass(values, grid)
        return self._evaluation(run, values, gradient, grid is not None)

    def _pointwise(self, values: Values) -> Floats:
        return self._pass(values, self._sampling_grid).llf_obs

    def _pass(self, values: Values, effort: Accuracy) -> MomentPass:
        period = 1 / self.periods_per_year
        return MomentPass(self._coefficients(values), period, self._sample.returns, effort)

    def _evaluation(self, run: Any, values: Values, gradient: bool, searching: bool) -> Evaluation:
        return evaluation(run, values, gradient, self._tied)

    def _doubts(self, values: Values) -> list[str]:
        """Why the likelihood at `values` is inaccurate, if it is."""
        if (at := self._checked(values).doubtful) is None:
            return []
        return [
            "At these parameters the variance comes so near to zero, or the tails are so long, "
            "that the filter cannot resolve the density of some returns, as at "
            f"{place(self._data.series.index[at])}. The log-likelihood and the states are only "
            "rough. Remove days without trades and bad prices, or use weekly returns."
        ]

    def _remarks(self, values: Values) -> list[str]:
        return self._doubts(values) + super()._remarks(values)

    def _latent(self, values: Values) -> Latent:
        return latent(self._checked(values).run)
