"""What the results of models share whose types are flags on the periods of some returns."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd

from jumpest._core._domains import as_count
from jumpest._core._drawing import figures
from jumpest._core._labels import named_by_user
from jumpest._core._typing import Flags, Floats, Seed
from jumpest.data.returns._panel import Panel
from jumpest.data.returns._returns import Returns
from jumpest.diagnostics._ks import ks_gaps
from jumpest.estimation.search.network._flag_network import FlagNetwork, Hazards
from jumpest.results._network import NetworkModelInterface, NetworkResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A simulation has at most this many periods, and holds at most this many numbers at once.
_MAX_STEPS = 10_000
_MAX_NUMBERS_HELD = 200_000_000


class FlagModelInterface(NetworkModelInterface, Protocol):
    """What results ask of a model of flags."""

    @property
    def _data(self) -> Returns | Panel: ...

    @property
    def _excitation_network(self) -> FlagNetwork: ...


class FlagResults(NetworkResults):
    """The results of a model on flags of several types."""

    model: FlagModelInterface

    @cached_property
    def _hazards(self) -> Hazards:
        return self.model._excitation_network.hazards(self._values)

    @property
    @named_by_user
    def predicted(self) -> pd.DataFrame:
        """By period and type: the chance of a jump, given the periods before. NaN on a holiday."""
        network = self.model._excitation_network
        frame = network.frame
        chances = network.marginal_probabilities(self._hazards.probabilities)
        return pd.DataFrame(chances, frame.index, frame.columns).where(frame.notna())

    @property
    @named_by_user
    def resid(self) -> pd.DataFrame:
        """Each flag less its chance, in standard deviations."""
        chances = self.predicted
        return (self.model._excitation_network.frame - chances) / np.sqrt(chances * (1 - chances))

    @named_by_user
    def test_residuals(self) -> pd.DataFrame:
        """For each type, test the gaps between its jumps against its chances, as `ks_gaps` does.

        The p-values ignore that the parameters were estimated, which makes them too large.

        Returns
        -------
        pandas.DataFrame
            By type, the `statistic` and the `pvalue`.
        """
        rows = {}
        for name, chances in self.predicted.items():
            flags = self.model._excitation_network.frame[name].dropna()
            test = ks_gaps(flags.to_numpy(), chances.dropna().to_numpy(), lag=0, simulations=499)
            rows[name] = test.corrected_statistic, test.pvalue
        return pd.DataFrame(rows, ["statistic", "pvalue"]).T

    def _simulate_periods(
        self, steps: int, paths: int, rng: Seed, kept: int = 1
    ) -> Iterator[tuple[Floats, Flags]]:
        """The chances and the flags of each period to come, if every market is open.

        The caller holds `kept` periods in memory at once.
        """
        network = self.model._excitation_network
        layout = network.layout
        steps = as_count("horizon", steps, most=_MAX_STEPS)
        held = as_count("paths", paths) * layout.size * max(kept, layout.size)
        as_count("The paths times the types and the steps", held, most=_MAX_NUMBERS_HELD)
        is_open = np.ones((steps, layout.size), bool)
        generator = np.random.default_rng(rng)
        return network.simulate_periods(
            self._values, self._hazards.next_by_term, paths, is_open, generator
        )

    def apply(self, returns: Any) -> Self:
        """The same parameters and thresholds on other returns, with no refit and no history."""
        return self._on_data(self.model._data.like(returns))

    def append(self, returns: Any) -> Self:
        """The same parameters and thresholds on these returns and then new ones, with no refit."""
        data = self.model._data.extended(returns)
        return self if data is self.model._data else self._on_data(data)

    def plot(self) -> "Figure":
        """Plot each type's chance of a jump, with the jumps that came."""
        return figures("networks").chances(
            self.model._description.label, self.predicted, self.model._excitation_network.frame
        )
