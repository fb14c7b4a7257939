"""A model of returns whose process is affine, with one latent factor."""

from functools import cached_property
from typing import Any

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Values
from jumpest.data._series import place
from jumpest.estimation._derived import Derived, of_factor
from jumpest.estimation.search._mesh import ROUGH
from jumpest.filters.core._outputs import Evaluation, Latent
from jumpest.filters.mesh._filter import MeshFilter, Stretch
from jumpest.filters.mesh._generator import Generator
from jumpest.filters.mesh._latent import latent
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._filter import Accuracy, MomentPass
from jumpest.models.returns._base import ReturnsModel
from jumpest.models.returns._moments import evaluation
from jumpest.results.returns._results import ReturnsResults

# A start's variance varies at least this widely, which is safe: it can reach any return.
LEAST_VARIATION = 0.7


class MeshModel(ReturnsModel[ReturnsResults]):
    """The family's `dynamics` give the likelihood, through the mesh filter."""

    _sampling_grid = ROUGH

    @cached_property
    def _filter(self) -> MeshFilter:
        return MeshFilter(self._sample.returns)

    def _generator(self, values: Values) -> Generator:
        return Generator(self._family._with(values), 1 / self.periods_per_year)

    def _stretches(self, values: Values) -> list[Stretch]:
        return self._filter.checked(self._generator(values))

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        if isinstance(grid, Accuracy):
            # The search scouts with the moment filter, which is approximate and much cheaper.
            self._filter.allowance.check()
            coefficients = Coefficients(self._family._with(values))
            period = 1 / self.periods_per_year
            run = MomentPass(coefficients, period, self._sample.returns, grid)
            self._filter.allowance.spend(run.operations)
            return evaluation(run, values, gradient, self._tied)
        if grid is None:
            grid = self._stretches(values)[-1].run
            for doubt in self._doubts(values):
                warn(doubt, AccuracyWarning)
        return self._filter.evaluate(self._generator(values), gradient, grid)

    def _doubts(self, values: Values) -> list[str]:
        """Why the likelihood at `values` is inaccurate, if it is."""
        run = self._stretches(values)[-1].run
        if run.lost.any() and run.density.all():
            return [
                f"The return at {place(self._data.series.index[run.lost.argmax()])} is all but "
                "impossible at these parameters. Its density is lost in rounding, so the "
                "log-likelihood is too high, and a fit ignores that return. Check it for a bad "
                "price, or use a model with rare, large jumps."
            ]
        return run.clipped * [
            "The returns take the state so far into its tails at these parameters that no mesh "
            "converged. The log-likelihood and the states are only rough."
        ]

    def _remarks(self, values: Values) -> list[str]:
        return self._doubts(values) + super()._remarks(values)

    def _latent(self, values: Values) -> Latent:
        return latent(self._stretches(values))

    def _derived(self, values: Values) -> list[Derived]:
        return of_factor(self._generator(values))
