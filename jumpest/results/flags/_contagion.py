"""Results of the model of contagion, and its forecasts of jumps alone and together."""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._errors import DataError
from jumpest._core._labels import guarded, named_by_user
from jumpest._core._tables import Facts
from jumpest._core._typing import Seed
from jumpest.data.returns._fitted_span import FittedSpan
from jumpest.data.returns._panel import Panel
from jumpest.diagnostics._contagion_backtest import ContagionBacktest
from jumpest.estimation.search.network._contagion import ContagionNetwork
from jumpest.processes.kernels._copula import joint_probability
from jumpest.results._results import is_own_fit
from jumpest.results.flags._backtest import backtest_contagion
from jumpest.results.flags._base import FlagModelInterface, FlagResults


class ContagionModelInterface(FlagModelInterface, Protocol):
    """What the results ask of `Contagion`."""

    @property
    def _data(self) -> Panel: ...

    @property
    def _excitation_network(self) -> ContagionNetwork: ...


@documented
class ContagionForecast(NamedTuple):
    """Chances of jumps on each of the dates to come, which are numbered from 1.

    Attributes
    ----------
    probability
        By step and asset: the chance of a jump.
    joint
        By step and asset, and by asset: the chance that both jump on that date.
    at_least
        By step and number: the chance that at least so many assets jump on that date.

    Examples
    --------
    {two_assets}
    >>> forecast = je.Contagion(frame, decay="shared", percent=False).fit().forecast(5)
    >>> forecast.probability.shape, forecast.joint.loc[1].shape
    ((5, 2), (2, 2))
    """

    probability: pd.DataFrame
    joint: pd.DataFrame
    at_least: pd.DataFrame


@documented
class ContagionResults(FlagResults):
    """The results of `Contagion`.

    Examples
    --------
    {two_assets}
    >>> je.Contagion(frame, decay="shared", percent=False).fit().branching_matrix.shape
    (2, 2)
    """

    model: ContagionModelInterface

    @property
    @named_by_user
    def correlation(self) -> pd.DataFrame:
        """The correlation matrix of the Gaussian copula which joins the jumps of one date."""
        assets = self.model.types
        return pd.DataFrame(
            self.model._excitation_network.correlation(self._values), assets, assets
        )

    @documented
    def forecast(
        self, horizon: int = 1, *, paths: int = 50_000, rng: Seed = 0
    ) -> ContagionForecast:
        """The chance of a jump in each asset, and of joint jumps, if every market is open.

        The first date's `probability` and `joint` are exact. The rest are simulated.

        Parameters
        ----------
        horizon : int
            The number of dates.
        paths : int
            The number of simulated paths.
        {rng}

        Returns
        -------
        ContagionForecast
        """
        assets = self.model.types
        marginal = []
        joint = []
        at_least = []
        for chances, flags in self._simulate_periods(horizon, paths, rng):
            marginal.append(chances.mean(axis=0))
            joint.append(flags.T.astype(float) @ flags / paths)
            if len(marginal) == 1:
                joint[0] = joint_probability(
                    marginal[0][:, None], marginal[0], self.correlation.to_numpy()
                )
            np.fill_diagonal(joint[-1], marginal[-1])
            exactly = np.bincount(flags.sum(axis=1), minlength=len(assets) + 1) / paths
            at_least.append(exactly[:0:-1].cumsum()[::-1])
        steps = pd.RangeIndex(1, horizon + 1, name="step")
        rows = pd.MultiIndex.from_product([steps, assets], names=["step", "asset"])
        return ContagionForecast(
            guarded(pd.DataFrame(marginal, steps, assets)),
            guarded(pd.DataFrame(np.vstack(joint), rows, assets)),
            pd.DataFrame(at_least, steps, pd.RangeIndex(1, len(assets) + 1, name="assets")),
        )

    @documented
    def backtest(self, returns: Any = None) -> ContagionBacktest:
        """Forecast each asset's probability of a jump from the date before, and test that.

        The parameters and the thresholds stay as they are. The forecasts are scored against two
        baselines, which are fitted to the same returns as the parameters were: a constant rate for
        each asset, and each asset's own excitation alone.

        Parameters
        ----------
        returns : DataFrame or dict, optional
            Returns that continue the sample. By default the sample's own, from the second on.

        Returns
        -------
        ContagionBacktest
            With `frame`, `counts`, `tests`, `scores`, `log_score`, `summary()` and `plot()`.

        Raises
        ------
        DataError
            If `returns` do not continue the sample, or have other assets or bars.

        Examples
        --------
        {two_assets}
        >>> result = je.Contagion(frame[:"2016"], decay="shared", percent=False).fit()
        >>> result.backtest(frame["2017":]).counts["observed"].tolist()
        [28, 25, 53]
        """
        results = self if returns is None else self.append(returns)
        first = 1 if returns is None else self.nobs
        if results.nobs <= first:
            raise DataError("There are no returns to forecast. Check the dates that were selected.")
        span = self._span_in(results.model._data)
        return backtest_contagion(
            self.model._description.label,
            results.model._excitation_network,
            self._values,
            results.model._data.frame,
            first,
            fitted=range(*span.rows) if span else range(0),
            training=self._training_rows,
        )

    @property
    def _fitted_span(self) -> FittedSpan | None:
        """Where the fit's sample lies. None with no fit, and in files of release 0.2."""
        if is_own_fit(self):
            return FittedSpan.of(_summed(self.model._data))
        return self._inference.fitted if self._inference else None

    @property
    def _training_rows(self) -> range:
        """The rows of the fit's sample if these results still hold it, and else all the rows."""
        span = self._fitted_span
        if span is not None and len(rows := range(*span.rows)):
            held = FittedSpan.of(_summed(self.model._data).iloc[rows])
            if held.dates == span.dates:
                return rows
        return range(self.nobs)

    def _span_in(self, data: Panel) -> FittedSpan | None:
        """Where the fit's sample lies among other returns."""
        span = self._fitted_span
        return span and span.moved(_summed(self.model._data), _summed(data))

    def _on_data(self, data: object) -> Self:
        moved = super()._on_data(data)
        if moved._inference is not None:
            moved._inference = replace(moved._inference, fitted=self._span_in(moved.model._data))
        return moved

    def _network_facts(self) -> Facts:
        matrix = self.correlation.to_numpy()
        pairs = matrix[np.triu_indices(len(matrix), 1)]
        spread = f"{pairs.min():.2f} to {pairs.max():.2f}"
        return [*super()._network_facts(), ("Correlations:", spread)]

    @named_by_user
    def simulate(self, steps: int, paths: int = 1, *, rng: Seed = None) -> pd.DataFrame:
        """Draw the jumps to come, if every market is open: flags by path, step and asset."""
        flags = np.array([drawn for _, drawn in self._simulate_periods(steps, paths, rng, steps)])
        rows = pd.MultiIndex.from_product(
            [range(paths), range(1, steps + 1)], names=["path", "step"]
        )
        return pd.DataFrame(flags.transpose(1, 0, 2).reshape(len(rows), -1), rows, self.model.types)


def _summed(data: Panel) -> pd.Series:
    """One number for each period, by which returns with no dates can be recognised."""
    return data.frame.sum(axis=1)
