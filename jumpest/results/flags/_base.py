"""What the results of models share whose types are flags on the periods of some returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from jumpest._core._domains import as_count
from jumpest._core._drawing import figures
from jumpest._core._labels import named_by_user
from jumpest._core._typing import Floats, Seed
from jumpest.diagnostics._ks import ks_gaps
from jumpest.results._network import NetworkResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STEPS = 10_000
_MOST_HELD = 200_000_000


class FlagResults(NetworkResults):
    """The results of a model on flags of several types."""

    @cached_property
    def _hazards(self) -> tuple[Floats, Floats]:
        return self.model._hazards(self._values)

    def _unconditional(self, chances: Floats) -> Floats:
        """The chance of each type's flag, from its chance given that it can come."""
        return chances

    @property
    @named_by_user
    def predicted(self) -> pd.DataFrame:
        """By period and type: the chance of a jump, given the periods before. NaN on a holiday."""
        frame = self.model._frame
        chances = self._unconditional(-np.expm1(-self._hazards[0]))
        return pd.DataFrame(chances, frame.index, frame.columns).where(frame.notna())

    @property
    @named_by_user
    def resid(self) -> pd.DataFrame:
        """Each flag less its chance, in standard deviations."""
        chances = self.predicted
        return (self.model._frame - chances) / np.sqrt(chances * (1 - chances))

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
            flags = self.model._frame[name].dropna()
            test = ks_gaps(flags.to_numpy(), chances.dropna().to_numpy(), lag=0, simulations=499)
            rows[name] = test.corrected_statistic, test.pvalue
        return pd.DataFrame(rows, ["statistic", "pvalue"]).T

    def _future(self, steps: Any, paths: Any, rng: Seed, kept: int = 1) -> Any:
        """The chances and the flags of each period to come, if every market is open."""
        layout = self.model._layout
        steps = as_count("horizon", steps, most=_MOST_STEPS)
        held = as_count("paths", paths) * layout.size * max(kept, layout.size)
        as_count("The paths times the types and the steps", held, most=_MOST_HELD)
        is_open = np.ones((steps, layout.size), bool)
        generator = np.random.default_rng(rng)
        return self.model._steps(self._values, self._hazards[1], paths, is_open, generator)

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
            self.model._description.label, self.predicted, self.model._frame
        )
