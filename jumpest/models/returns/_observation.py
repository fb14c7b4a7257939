"""A series that a model observes beside its returns, such as realised variance."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._typing import Floats, Values
from jumpest.data.returns._returns import Returns
from jumpest.filters.moments._update import ObservedSeries, Update


class SimulatedPath(NamedTuple):
    """By period: the return, the Brownian variance per year at its end, and the sum of jumps."""

    returns: Floats
    variances: Floats
    jumps: Floats


# Writes a simulated series into the data. The array is the filter's mean of the Brownian variance
# per year at the start of each period. It is called until those means settle, so it draws nothing.
SeriesWriter = Callable[[Returns, Floats], Returns]


class Observation(ObservedSeries):
    """One such series, with its data. A `MomentModel` holds a list of them.

    Its log density is measured relative to that of the best independent lognormal law. The joint
    likelihood can then be compared with that of a Gaussian model of the returns alone.

    Attributes
    ----------
    parameters
        Those that it adds to the model, with their priors.
    limits, scales
        As in a search's `Region`.
    unpenalised
        The parameters that the data determine so well that a penalised fit ignores their priors.
    label
        What it adds to the options in the model's label, if anything.
    plural_name
        Its name in a summary's note, or None if the name of another series covers it.
    format_version
        The oldest version of the saved format that holds its data.
    """

    parameters: ClassVar[tuple[Parameter, ...]]
    limits: ClassVar[Mapping[str, tuple[float, float]]] = {}
    scales: ClassVar[Mapping[str, float]] = {}
    unpenalised: ClassVar[tuple[str, ...]] = ()
    label: ClassVar[str | None] = None
    plural_name: ClassVar[str | None] = None
    format_version: ClassVar[int]

    @abstractmethod
    def start(self) -> Values:
        """Values of its parameters to search from."""

    @abstractmethod
    def update(self, values: Values) -> Update:
        """Its update of the state in each period."""

    @abstractmethod
    def simulate(
        self, values: Values, path: SimulatedPath, rng: np.random.Generator
    ) -> SeriesWriter:
        """Draw its errors along a `path`. The series is missing on the same days as this one."""

    def facts(self) -> list[tuple[str, str]]:
        """Its lines in the head of a summary."""
        return []
