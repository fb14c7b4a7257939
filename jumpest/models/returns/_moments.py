"""A model of returns whose process is affine, with up to three latent factors."""

from abc import abstractmethod
from functools import cached_property

from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.moments._moment_filter import MomentFilter
from jumpest.models.returns._base import ReturnsModel
from jumpest.processes.affine._process import AffineProcess
from jumpest.results.returns._results import ReturnsResults


class MomentModel(ReturnsModel[ReturnsResults]):
    """The family's `dynamics` give the likelihood, through the moment filter."""

    @property
    @abstractmethod
    def _processes(self) -> ProcessFamily[AffineProcess]: ...

    @cached_property
    def _likelihood(self) -> MomentFilter:
        return MomentFilter(self._filter_data, self._processes)
