"""What the results of types that excite one another share: the branching matrix and its tests."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from jumpest._core import _tables
from jumpest._core._drawing import figures
from jumpest._core._errors import ParameterError
from jumpest._core._labels import named_by_user
from jumpest._core._progress import progress
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats
from jumpest.estimation._model import ModelInterface
from jumpest.estimation.search.network._excitation_network import ExcitationNetwork
from jumpest.estimation.search.network._fit import listed_names, spectral_radius
from jumpest.estimation.search.network._layout import NOTATION
from jumpest.results._network_tables import LEGEND, strongest_links, table_of_links, table_of_types
from jumpest.results._results import Results, held_values, is_own_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

# The plot draws the links that are significant at this level.
_LEVEL = 0.05
# A summary of more types than this is abridged.
_MAX_UNABRIDGED_TYPES = 2


class NetworkModelInterface(ModelInterface, Protocol):
    """What results ask of a model whose types excite one another."""

    @property
    def types(self) -> list[Any]: ...

    @property
    def _excitation_network(self) -> ExcitationNetwork: ...


class NetworkResults(Results):
    """The results of a model whose types excite one another."""

    model: NetworkModelInterface

    @named_by_user
    def _matrix(self, values: Floats) -> pd.DataFrame:
        types = self.model.types
        return pd.DataFrame(values, pd.Index(types, name="target"), pd.Index(types, name="source"))

    @property
    def branching_matrix(self) -> pd.DataFrame:
        """The events of each target (rows) that one of each source (columns) triggers directly."""
        return self._matrix(self.model._excitation_network.branching_matrix(self._values))

    @property
    def branching_bse(self) -> pd.DataFrame:
        """The standard errors of `branching_matrix`. An entry of 0 has none."""
        network = self.model._excitation_network
        matrix = network.branching_matrix(self._values)
        slopes = network.branching_jacobian(self._values)
        errors = np.sqrt(np.abs(((slopes @ self._covariance) * slopes).sum(axis=2)))
        return self._matrix(np.where((errors > 0) & (matrix > 0), errors, np.nan))

    @property
    def spectral_radius(self) -> float:
        """The spectral radius of `branching_matrix`. Below 1 the process is stationary."""
        return spectral_radius(self.model._excitation_network.branching_matrix(self._values))

    @one_thread()
    @named_by_user
    def test_excitation(self) -> pd.DataFrame:
        """For each pair of types, test that the source does not excite the target.

        Each test is a likelihood ratio, and refits the model without that link. Its p-value allows
        for a null on the boundary, and for a decay that was searched for. It takes the rest of the
        model as right: a season or a trend that is left out makes every type seem to excite.

        Returns
        -------
        pandas.DataFrame
            By `target` and `source`: the `branching` ratio, its `bse`, the `statistic` and the
            `pvalue`. A link that the fit held has no test.

        Raises
        ------
        ParameterError
            If the parameters were not fitted to these data.
        """
        if not is_own_fit(self):
            raise ParameterError(
                "The test needs a fit to these very data, and not given parameters."
            )
        types = self.model.types
        search = self.model._excitation_network.search
        links = list(np.ndindex(len(types), len(types)))
        rows = [
            search.link_test(self._values, held_values(self), *link)
            for link in progress(links, "Tests")
        ]
        index = pd.MultiIndex.from_product([types, types], names=["target", "source"])
        table = pd.DataFrame(rows, index, ["statistic", "pvalue"])
        table.insert(0, "branching", self.branching_matrix.to_numpy().ravel())
        table.insert(1, "bse", self.branching_bse.to_numpy().ravel())
        return table

    def summary(self, alpha: float = 0.05, *, full: bool = False) -> "Summary":
        """A statsmodels `Summary`, which prints, and has `as_html`, `as_latex` and `as_csv`.

        With three or more types, it prints a line for each type and the strongest links. Its
        `tables`, `as_html`, `as_latex` and `as_csv` always have every parameter.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 - `alpha`.
        full : bool
            Whether to print every parameter and every note.
        """
        from jumpest._core._summary import AbridgedSummary

        whole = super().summary(alpha)
        layout = self.model._excitation_network.layout
        if full or layout.size <= _MAX_UNABRIDGED_TYPES:
            return whole
        matrix = self.branching_matrix.to_numpy()
        tables = [table_of_types(layout, self.params, self.bse, matrix)]
        if pvalues := self._pvalues_of_strongest_links:
            errors = self.branching_bse.to_numpy()
            tables.append(table_of_links(layout.names, matrix, errors, pvalues, alpha))
        remarks = [remark for remark in self._remarks() if remark != NOTATION]
        shown = self._summary_of(tables, [*remarks, LEGEND], self._network_facts(), listed_names)
        return AbridgedSummary(whole, shown)

    @cached_property
    def _pvalues_of_strongest_links(self) -> dict[tuple[int, int], float]:
        """By target and source, as in `test_excitation`. They are NaN with no fit to these data."""
        links = strongest_links(self.branching_matrix.to_numpy())
        if not is_own_fit(self):
            return dict.fromkeys(links, math.nan)
        search = self.model._excitation_network.search
        held = held_values(self)
        with one_thread():
            return {link: search.link_test(self._values, held, *link)[1] for link in links}

    def _network_facts(self) -> _tables.Facts:
        """What the head of an abridged summary adds."""
        return [("Spectral Radius:", _tables.number(self.spectral_radius))]

    def plot_network(self) -> "Figure":
        """Plot who excites whom: the branching matrix, and its links as arrows.

        After a fit, a link is drawn only if `test_excitation` finds it at the 5% level.
        """
        matrix = self.branching_matrix
        shown = matrix.to_numpy() > 0
        if is_own_fit(self):
            shown &= ~(self.test_excitation()["pvalue"].to_numpy().reshape(shown.shape) >= _LEVEL)
        return figures("networks").network(
            self.model._description.label, matrix, shown, is_own_fit(self)
        )
