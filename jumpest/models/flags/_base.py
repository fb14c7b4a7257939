"""What models share whose types are flags on the periods of some returns."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from jumpest._core._declarations import DECLARED, Parameter
from jumpest._core._labels import named_by_user
from jumpest._core._typing import Floats
from jumpest.data._series import format_label
from jumpest.data.returns._panel import Panel
from jumpest.data.returns._returns import Returns
from jumpest.estimation.bayes._network_priors import network_priors
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.search._strategy import Strategy
from jumpest.estimation.search.network._flag_network import FlagNetwork
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.filters.core._interface import ExactLikelihood
from jumpest.models._network import NetworkModel, decay_fact
from jumpest.results.flags._base import FlagResults

R = TypeVar("R", bound=FlagResults)


class FlagModel(NetworkModel[R]):
    """Flags of several types, by period."""

    types: list[Any]
    # By period and type: 1 for a flag, 0 for none, and NaN where the market was closed.
    _frame: pd.DataFrame
    _data: Returns | Panel
    _layout: NetworkLayout

    def __repr__(self) -> str:
        return f"<{self._label()} on {len(self._frame):,} periods>"

    @property
    def periods_per_year(self) -> float:
        """The number of periods in a year."""
        return self._data.periods_per_year

    @property
    @named_by_user
    def flags(self) -> pd.DataFrame:
        """By period and type: whether there was a jump. It is missing where a market was closed."""
        return self._frame.astype("boolean")

    @property
    @abstractmethod
    def _excitation_network(self) -> FlagNetwork: ...

    @cached_property
    def _likelihood(self) -> ExactLikelihood:
        return ExactLikelihood(self._excitation_network.evaluate)

    @property
    def _parameters(self) -> tuple[Parameter, ...]:
        return self._layout.parameters + self._excitation_network.second_stage_parameters

    @property
    def _search(self) -> Strategy:
        return self._excitation_network

    def _priors(self) -> Priors:
        network = self._excitation_network
        rates = network.flagged_shares * self.periods_per_year
        half_life = DECLARED["half_life_years"].prior
        assert half_life is not None
        timing = network_priors(self._layout, rates, half_life, "year")
        return timing.extended(network.second_stage_parameters)

    @property
    def _observations(self) -> pd.Series:
        return self._frame.sum(axis=1)

    @property
    def _format_version(self) -> int:
        return 2

    @property
    def _window(self) -> Floats:
        return self._frame.fillna(-1.0).to_numpy().ravel()

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Sample:", format_label(self._frame.index[0])),
            ("", f"- {format_label(self._frame.index[-1])}"),
            ("Periods per Year:", f"{self.periods_per_year:g}"),
            decay_fact(self._layout.decay),
        ]
