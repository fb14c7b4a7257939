"""Jumps in several assets, which excite one another across markets."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import POSITIVE, Domain, as_choice, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._labels import named_by_user
from jumpest._core._typing import Values
from jumpest.data.returns._panel import Panel, checked_panel
from jumpest.estimation.search.network._contagion import ContagionNetwork
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.models.flags._base import FlagModel
from jumpest.results.flags._contagion import ContagionResults

# By default, this share of each asset's returns count as jumps.
_SHARE = 0.05
# A market whose return follows another's of the day before by this much more than it leads it
# closes earlier.
_LEAD_LAG_GAP = 0.15


@documented
class Contagion(FlagModel[ContagionResults]):
    """Large daily moves in several assets, each of which makes more of them likely in all.

    A return beyond its asset's threshold is a jump. The parameters are ``baseline[a]``,
    ``excitation[a<-b]`` for the effect of b on a, the decays, all per year, and
    ``correlation[a,b]`` for jumps on one date.

    Parameters
    ----------
    frame : DataFrame or dict
        Log returns, with a column for each of 2 to 30 assets, and NaN where a market was closed.
    share : float, optional
        The share of each asset's returns that count as jumps, by default 0.05.
    thresholds : float, dict or Series, optional
        In its place, the size beyond which a return is a jump, as a positive decimal.
    tails : {"down", "up", "both"}
        Whether the jumps are falls, rises or either.
    decay : {"target", "pair", "source", "shared"}
        A decay for each asset that is excited, for each pair, for each that excites, or one for
        all.
    scales : int
        The number of exponentials in each kernel. The names then have a number, as in ``decay2``.
    periods_per_year : float, optional
        By default inferred from the dates on which any market was open.
    percent : bool, optional
        True if the returns are in percent.

    Raises
    ------
    DataError
        If a column looks like prices or percentages, or an asset has fewer than two jumps.

    Notes
    -----
    With Δ a period, q = exp(-decay Δ), and b's jumps k periods ago, a jumps with the chance::

        1 - exp(-baseline[a] Δ - Σ_b Σ_k excitation[a<-b] / decay (1 - q) q^(k - 1))

    A market cannot jump on its holidays, and its excitation fades through them.

    Returns of one date count as simultaneous, whatever the hours at which their markets close. So
    a jump excites from the next date on, and jumps of one date are joined by a Gaussian copula.
    A market that closes early answers a later one's news on the next date. That counts as
    excitation, which is right for a forecast, but is no proof of contagion.

    The likelihood is the sum of each asset's own, given the past of all. The correlations are
    fitted afterwards, pair by pair.

    References
    ----------
    {hawkes}

    Examples
    --------
    {two_assets}
    >>> result = je.Contagion(frame, decay="shared", percent=False).fit()
    >>> print(f"{result.correlation.iloc[0, 1]:.1f}")
    0.9
    """

    _results_class = ContagionResults
    _likelihood_of = "jump dates in several assets"

    def __init__(
        self,
        frame: Any,
        share: float | None = None,
        *,
        thresholds: Any = None,
        tails: str = "down",
        decay: str = "target",
        scales: int = 1,
        periods_per_year: float | None = None,
        percent: bool | None = None,
    ) -> None:
        self._data: Panel = checked_panel(frame, periods_per_year, percent)
        returns = self._data.frame
        self.tails = as_choice("tails", tails, "down", "up", "both")
        self.types = list(returns.columns)
        self._layout = NetworkLayout(self.types, decay, scales)
        moves = {"down": -returns, "up": returns, "both": returns.abs()}[tails]
        if thresholds is None:
            level = 1 - as_number("share", _SHARE if share is None else share, Domain(0.0, 0.5))
            self._thresholds = moves.quantile(level)
        elif share is None:
            self._thresholds = _checked_sizes(thresholds, self.types)
        else:
            raise ParameterError("Pass share or thresholds, not both.")
        self._frame = (moves > self._thresholds).astype(float).where(returns.notna())
        # A checked panel comes from results that were moved or loaded, and may have few jumps.
        if not isinstance(frame, Panel):
            self._excitation_network.require_two_of_each_type()

    @property
    @named_by_user
    def returns(self) -> pd.DataFrame:
        """The decimal log returns that the model uses."""
        return self._data.frame.copy()

    @property
    @named_by_user
    def thresholds(self) -> pd.Series:
        """For each asset, the size beyond which a return is a jump."""
        return self._thresholds.rename("threshold")

    @property
    def _in_likelihood(self) -> list[str]:
        return [parameter.name for parameter in self._layout.parameters]

    @cached_property
    def _excitation_network(self) -> ContagionNetwork:
        return ContagionNetwork(self._frame, self._layout, self.periods_per_year)

    def _auxiliary_log_density(self, values: dict[str, Any]) -> Any:
        """The likelihood leaves the correlations out, so they enter by a normal approximation."""
        return self._excitation_network.correlation_log_density(values)

    def _simulate_data(self, values: Values, rng: np.random.Generator) -> Panel:
        """The likelihood is of flags, so those are drawn. Each gets a real return of its kind."""
        network = self._excitation_network
        flags = network.simulate_flags(values, rng)
        frame = self._data.frame.copy()
        for asset, (name, column) in enumerate(frame.items()):
            returns = column.to_numpy()
            was_jump = network.flags[:, asset]
            was_open = network.at_risk[:, asset]
            jumps = rng.choice(returns[was_jump], len(frame))
            others = rng.choice(returns[was_open & ~was_jump], len(frame))
            frame[name] = np.where(was_open, np.where(flags[:, asset], jumps, others), np.nan)
        return replace(self._data, frame=frame)

    def _saved_data(self) -> dict[str, Any]:
        return {"frame": self._data.to_dict()}

    def _options(self) -> dict[str, Any]:
        return {
            "thresholds": self._thresholds.tolist(),
            "tails": self.tails,
            "decay": self._layout.decay,
            "scales": self._layout.scales,
        }

    def _label(self) -> str:
        return self._network_label(default_decay="target")

    def _facts(self) -> list[tuple[str, str]]:
        counts = self._excitation_network.flags.sum(axis=0)
        of_jumps = [
            ("Tails:", self.tails),
            ("Jumps per Asset:", f"{counts.min():,} to {counts.max():,}"),
        ]
        return [("Assets:", f"{len(self.types)}"), *super()._facts(), *of_jumps]

    def _remarks(self, values: Values) -> list[str]:
        notes = [
            "Parameters are annual. The likelihood is of each asset's jump dates, given the past "
            "of all. An error that spans assets, such as the spectral radius's, needs "
            "cov_type='robust'.",
            "Returns of one date count as simultaneous, and a jump excites from the next date on.",
        ]
        frame = self._data.frame
        lagged_correlation = pd.DataFrame(
            {name: frame.corrwith(frame[name].shift()) for name in frame}
        )
        if (
            closes_early := (lagged_correlation - lagged_correlation.T).max(axis=1) > _LEAD_LAG_GAP
        ).any():
            assets = ", ".join(map(str, closes_early.index[closes_early]))
            notes[-1] += (
                f" The returns of {assets} follow others' by a "
                "day, as they do in a market that closes earlier. Part of their excitation is the "
                "same news, a date later."
            )
        if (least := np.linalg.eigvalsh(self._excitation_network.correlation(values))[0]) < 0:
            notes.append(
                f"The correlations form no valid matrix: it has the root {least:.2g}. Simulations "
                "use the one that dropping such roots leaves."
            )
        return self._network_remarks(values) + notes


def _checked_sizes(thresholds: Any, assets: list[Any]) -> pd.Series:
    if isinstance(thresholds, Mapping | pd.Series):
        if lacking := [name for name in assets if name not in thresholds]:
            raise ParameterError(f"thresholds has no value for {lacking}.")
        thresholds = [thresholds[name] for name in assets]
    if np.shape(thresholds) not in ((), (len(assets),)):
        raise ParameterError(f"thresholds needs one size, or one for each of {assets}.")
    sizes = np.broadcast_to(np.asarray(thresholds, dtype=object), len(assets))
    return pd.Series(
        [as_number("Each of thresholds, a size,", size, POSITIVE) for size in sizes], assets
    )
