"""A model of returns whose process is affine, with one latent factor."""

from abc import abstractmethod
from functools import cached_property

from jumpest._core._typing import Values
from jumpest.estimation._derived import Derived, of_factor
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.mesh._filter import MeshFilter
from jumpest.models.returns._base import ReturnsModel
from jumpest.processes.affine._process import AffineProcess
from jumpest.results.returns._results import ReturnsResults

# The squared coefficient of variation of a start's variance is at least this. So wide a law is
# safe, since it can reach any return.
MIN_VARIATION = 0.7


class MeshModel(ReturnsModel[ReturnsResults]):
    """The family's `dynamics` give the likelihood, through the mesh filter."""

    @property
    @abstractmethod
    def _processes(self) -> ProcessFamily[AffineProcess]: ...

    @cached_property
    def _filter(self) -> MeshFilter:
        return MeshFilter(self._filter_data, self._processes)

    def _derived(self, values: Values) -> list[Derived]:
        return of_factor(self._filter.generator(values))
