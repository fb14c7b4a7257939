"""Results of a model whose latent state is continuous."""

from typing import Any

from jumpest._typing import Floats
from jumpest.estimation._returns_results import ReturnsResults
from jumpest.filters._affine_latent import probabilities
from jumpest.processes._base import Process


class AffineResults(ReturnsResults):
    """The results of `HawkesJumpDiffusion`, `GammaOUHawkes`, `Heston`, `Bates` and `HKDE`."""

    def _laws(self, information: int) -> tuple[Floats | None, Any]:
        assert self._latent.nodes is not None
        return self._latent.states[information], self._latent.nodes[:, None]

    @property
    def process(self) -> Process:
        """The process with these parameters, and its state's filtered law after the last return."""
        assert self._latent.nodes is not None
        nodes, weights = probabilities(self._latent.nodes, self._latent.states[1][-1])
        return self.model._process(self._values)._started(weights, nodes)
