"""Types that excite one another: all that results ask of such a model."""

from abc import ABC, abstractmethod

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Values
from jumpest.estimation.search.network._fit import NetworkSearch, spectral_radius
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.estimation.search.network._network import NetworkLikelihood


class ExcitationNetwork(ABC):
    """Event times or flags of several types, whose parameters have this `layout`."""

    layout: NetworkLayout

    @property
    @abstractmethod
    def likelihood(self) -> NetworkLikelihood:
        """The log-likelihood with its derivatives, by the layout's coordinates."""

    @property
    @abstractmethod
    def search(self) -> NetworkSearch:
        """The search for the layout's parameters, or a `DataError` if a type is too rare."""

    def score(self, values: Values) -> Floats:
        """The gradient of the log-likelihood by the layout's parameters."""
        point = self.layout.point(values)
        derivatives = self.likelihood.evaluate(point)
        if not np.isfinite(derivatives.llf):
            raise ParameterError("The intensity is not a positive number at these parameters.")
        return self.layout.by_parameters(point, derivatives.gradient)

    def outer_product(self, point: Floats) -> Floats:
        """The outer product of the scores of single observations."""
        return self.likelihood.evaluate(point).outer

    def branching_matrix(self, values: Values) -> Floats:
        """The events of each target (rows) that one of each source triggers directly."""
        return self.likelihood.branching(self.layout.point(values))

    def branching_jacobian(self, values: Values) -> Floats:
        """The derivatives of that matrix, as (targets, sources, `values`).

        A term adds excitation / decay times the mean weight of its source's events.
        """
        layout = self.layout
        point = layout.point(values)
        decays = np.exp(point[layout.rate])
        jacobian = np.zeros((layout.size, layout.size, len(values)))
        for (target, term), position in np.ndenumerate(layout.mass):
            source = layout.sources[term]
            decay = decays[target, term]
            mass = point[position]
            entry = jacobian[target, source]
            weight = 1.0
            if self.likelihood.marks:
                mark_weight = float(point[layout.mark[source]])
                weights = self.likelihood.marks[source].weights(mark_weight)
                weight, by_mark_weight, _ = weights.mean(axis=1)
                entry[layout.mark[source]] += by_mark_weight * mass
            entry[position] = weight / decay
            entry[layout.rate[target, term]] = -weight * mass / decay
        return jacobian

    def is_explosive(self, values: Values) -> bool:
        """Whether the intensities have no long-run mean."""
        return spectral_radius(self.branching_matrix(values)) >= 1
