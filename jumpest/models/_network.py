"""What models of several types that excite one another share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from jumpest._core._domains import NON_NEGATIVE
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Values
from jumpest.estimation._derived import Derived
from jumpest.estimation.search.network._fit import EXPLOSIVE_NETWORK, NetworkSearch, spectral_radius
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.estimation.search.network._network import Network

# A summary lists the branching matrix of so many types at most.
_MOST_LISTED_TYPES = 6


class NetworkModel:
    """A part of a model whose `_network` has a target for each type."""

    _layout: NetworkLayout

    @property
    @abstractmethod
    def _network(self) -> Network:
        """The likelihood."""

    @property
    @abstractmethod
    def _network_search(self) -> NetworkSearch:
        """The way to fit it."""

    def _outer_product(self, point: Floats) -> Floats:
        """That of the scores of single events."""
        return self._network.at(point).outer

    def _network_gradient(self, values: Values) -> Floats:
        point = self._layout.point(values)
        local = self._network.at(point)
        if not np.isfinite(local.llf):
            raise ParameterError("The intensity is not a positive number at these parameters.")
        return self._layout.by_parameters(point, local.gradient)

    def _branching(self, values: Values) -> Floats:
        return self._network.branching(self._layout.point(values))

    def _derived(self, values: Values) -> list[Derived]:
        matrix = self._branching(values)
        names = self._layout.names
        found = [
            Derived(
                "spectral_radius", "spectral radius", NON_NEGATIVE, spectral_radius(matrix), True
            )
        ]
        for (i, j), value in np.ndenumerate(matrix) if len(names) <= _MOST_LISTED_TYPES else ():
            link = f"[{names[i]}<-{names[j]}]"
            found.append(Derived(f"branching{link}", f"branching{link}", NON_NEGATIVE, value, True))
        return found

    def _explodes(self, values: Values) -> bool:
        return spectral_radius(self._branching(values)) >= 1

    def _network_remarks(self, values: Values) -> list[str]:
        notes = [EXPLOSIVE_NETWORK] * self._explodes(values)
        return [*notes, "A name that ends in [a<-b] is of the effect on a of an event of b."]

    @property
    def _excitations(self) -> list[str]:
        return self._layout.named(self._layout.mass)

    def _without_clustering(self, held: Values) -> tuple[Any, Values]:
        layout = self._layout
        search = self._network_search
        idle = layout.values(search.poisson)
        names = layout.named(
            np.concatenate([layout.mass.ravel(), layout.rate.ravel(), layout.mark])
        )
        return self, {name: idle[name] for name in names} | held

    def _labelled(self, usual_decay: str) -> str:
        layout = self._layout
        options = [f"decay={layout.decay!r}"] * (layout.decay != usual_decay)
        options += [f"scales={layout.scales}"] * (layout.scales > 1)
        return type(self).__name__ + f"({', '.join(options)})" * bool(options)
