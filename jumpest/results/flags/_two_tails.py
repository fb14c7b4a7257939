"""Results of peaks over threshold with falls and rises apart."""

from typing import Any, NoReturn, Protocol, Self

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Seed
from jumpest.data.returns._returns import Returns
from jumpest.data.returns._revision import NewData
from jumpest.data.scale._new_data import ScaleInputs
from jumpest.diagnostics._losses import tail_chance
from jumpest.estimation.search.network._two_tails import TwoTailNetwork
from jumpest.results._updating import appended
from jumpest.results.flags._base import FlagModelInterface, FlagResults


class TwoTailModelInterface(FlagModelInterface, Protocol):
    """What the results ask of `POTHawkes` with separate tails."""

    @property
    def _data(self) -> Returns: ...

    @property
    def _excitation_network(self) -> TwoTailNetwork: ...


@documented
class TwoTailResults(FlagResults):
    """The results of ``POTHawkes(returns, tails="separate")``. The types are "down" and "up".

    Examples
    --------
    {import}
    >>> result = je.POTHawkes(je.datasets.sp500_returns(), 0.975, tails="separate").fit()
    >>> print(result.branching_matrix.sum().idxmax())
    down
    """

    model: TwoTailModelInterface

    @property
    def scale(self) -> pd.DataFrame:
        """By date, the parts of the scale, and their `total`, which multiplies the thresholds."""
        return self.model._data.scale_path.by_date()

    def apply(
        self, returns: Any, *, implied: Any = None, events: Any = None, covariates: Any = None
    ) -> Self:
        """The same parameters on other returns, with any other inputs of the scale."""
        inputs = ScaleInputs(implied, events, covariates)
        return self._on_data(self.model._data.like(returns, inputs=inputs))

    def append(
        self,
        returns: Any,
        *,
        implied: Any = None,
        events: Any = None,
        covariates: Any = None,
        revise: bool = False,
        refit: bool = False,
    ) -> Self:
        """The same thresholds on these returns and later ones, as in `ReturnsResults.append`."""
        new = NewData(returns, inputs=ScaleInputs(implied, events, covariates))
        return appended(self, self.model._data, new, revise, refit)

    @documented
    def forecast(self, horizon: int = 1, *, paths: int = 50_000, rng: Seed = 0) -> pd.DataFrame:
        """The chance of a jump `down` and `up` in each period to come.

        The first period's are exact, and the rest are simulated.

        Parameters
        ----------
        horizon : int
            The number of periods.
        paths : int
            The number of simulated paths.
        {rng}
        """
        network = self.model._excitation_network
        rows = [
            network.marginal_probabilities(chances).mean(axis=0)
            for chances, _ in self._simulate_periods(horizon, paths, rng)
        ]
        return pd.DataFrame(rows, pd.RangeIndex(1, horizon + 1, name="step"), self.model.types)

    def value_at_risk(self, level: float = 0.99) -> pd.Series:
        """By period: the log loss that is passed with the chance 1 - `level`, given the past.

        Where a jump down is less likely than that, the loss is a quantile of the returns between
        the thresholds.
        """
        network = self.model._excitation_network
        tail = tail_chance(level)
        down, up = self.predicted.to_numpy().T
        beyond = network.sizes.law(self._values, "down").isf(np.minimum(tail / down, 1.0))
        levels_inside = ((tail - down) / (1 - down - up)).clip(0, 1)
        inside = np.quantile(network.returns_between_thresholds, levels_inside)
        losses = np.where(tail < down, beyond - network.lower, -inside)
        losses *= self.model._data.scale_path.total[:-1]
        return pd.Series(losses, network.frame.index, name="value_at_risk")

    def simulate(self, steps: int, paths: int = 1, *, rng: Seed = None) -> pd.DataFrame:
        """Draw future returns, by step and path. One that is no jump is drawn from the sample's."""
        generator = np.random.default_rng(rng)
        flags = np.array(
            [drawn for _, drawn in self._simulate_periods(steps, paths, generator, steps)]
        )
        returns = self.model._excitation_network.simulate_returns(self._values, flags, generator)
        returns = self.model._data.future_returns(returns, generator)
        return pd.DataFrame(
            returns, pd.RangeIndex(1, steps + 1, name="step"), pd.RangeIndex(paths, name="path")
        )

    def to_risk_neutral(self, **_: Any) -> NoReturn:
        """There is none: the pricing engines have one intensity, and this model has two."""
        raise ParameterError(
            "With tails='separate' there is no pricing measure, as the engines have one intensity. "
            "To price, fit HestonHawkes, whose falls raise the variance."
        )
