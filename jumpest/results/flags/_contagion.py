"""Results of the model of contagion, and its forecasts of jumps alone and together."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._labels import guarded, named_by_user
from jumpest._core._typing import Seed
from jumpest.estimation.search.network._contagion import ContagionNetwork
from jumpest.processes.kernels._copula import both
from jumpest.results.flags._base import FlagModelInterface, FlagResults


class ContagionModelInterface(FlagModelInterface, Protocol):
    """What the results ask of `Contagion`."""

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
                joint[0] = both(marginal[0][:, None], marginal[0], self.correlation.to_numpy())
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

    @named_by_user
    def simulate(self, steps: int, paths: int = 1, *, rng: Seed = None) -> pd.DataFrame:
        """Draw the jumps to come, if every market is open: flags by path, step and asset."""
        flags = np.array([drawn for _, drawn in self._simulate_periods(steps, paths, rng, steps)])
        rows = pd.MultiIndex.from_product(
            [range(paths), range(1, steps + 1)], names=["path", "step"]
        )
        return pd.DataFrame(flags.transpose(1, 0, 2).reshape(len(rows), -1), rows, self.model.types)
