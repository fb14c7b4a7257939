"""What models of several types that excite one another share."""

from abc import abstractmethod

import numpy as np

from jumpest._core._domains import NON_NEGATIVE
from jumpest._core._typing import Values
from jumpest.estimation._derived import Derived
from jumpest.estimation._model import ModelInterface
from jumpest.estimation.search.network._excitation_network import ExcitationNetwork
from jumpest.estimation.search.network._fit import EXPLOSIVE_NETWORK, spectral_radius
from jumpest.estimation.search.network._layout import NOTATION
from jumpest.models._base import Model, R, label_with_options

# A summary lists the branching matrix of at most this many types.
_MAX_LISTED_TYPES = 6


class NetworkModel(Model[R]):
    """A model in which every type may excite every type."""

    @property
    @abstractmethod
    def _excitation_network(self) -> ExcitationNetwork:
        """All that the results ask of the network."""

    def _derived(self, values: Values) -> list[Derived]:
        matrix = self._excitation_network.branching_matrix(values)
        names = self._excitation_network.layout.names
        radius = spectral_radius(matrix)
        derived = [Derived("spectral_radius", "spectral radius", NON_NEGATIVE, radius, True)]
        if len(names) <= _MAX_LISTED_TYPES:
            for (target, source), ratio in np.ndenumerate(matrix):
                name = f"branching[{names[target]}<-{names[source]}]"
                derived.append(Derived(name, name, NON_NEGATIVE, ratio, True))
        return derived

    def _network_remarks(self, values: Values) -> list[str]:
        if self._excitation_network.is_explosive(values):
            return [EXPLOSIVE_NETWORK, NOTATION]
        return [NOTATION]

    @property
    def _excitations(self) -> list[str]:
        layout = self._excitation_network.layout
        return layout.names_at(layout.mass)

    def _without_clustering(self, fixed: Values) -> tuple[ModelInterface, Values]:
        layout = self._excitation_network.layout
        poisson = layout.values(self._excitation_network.search.poisson)
        of_kernels = np.concatenate([layout.mass.ravel(), layout.rate.ravel(), layout.mark])
        return self, {name: poisson[name] for name in layout.names_at(of_kernels)} | fixed

    def _network_label(self, default_decay: str) -> str:
        layout = self._excitation_network.layout
        options = []
        if layout.decay != default_decay:
            options.append(f"decay={layout.decay!r}")
        if layout.scales > 1:
            options.append(f"scales={layout.scales}")
        return label_with_options(type(self).__name__, options)


def decay_fact(decay: str) -> tuple[str, str]:
    """The line of a summary that says what the option `decay` means."""
    return "One Decay For:", "all types" if decay == "shared" else f"each {decay}"
