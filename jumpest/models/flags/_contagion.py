"""Jumps in several assets, which excite one another across markets."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from jumpest._core._declarations import CORRELATION, Parameter, Prior
from jumpest._core._docs import documented
from jumpest._core._domains import POSITIVE, Domain, as_choice, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._labels import named_by_user
from jumpest._core._typing import Flags, Floats, Values
from jumpest.data.returns._panel import Panel, checked_panel
from jumpest.estimation.search._strategy import Estimate
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.models.flags._base import FlagModel
from jumpest.processes.kernels import _copula
from jumpest.results.flags._contagion import ContagionResults

_SHARE = 0.05
_MOST_CORRELATION = 0.999
_STEP = 1e-4
# A market whose return follows another's of the day before by this much more than it leads it
# closes earlier.
_LAGGING = 0.15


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
        self._pairs = list(itertools.combinations(range(len(self.types)), 2))
        names = self._layout.names
        flat = Prior("Uniform", -1.0, 1.0)
        self._extra = tuple(
            Parameter(
                f"correlation[{names[a]},{names[b]}]",
                CORRELATION,
                "correlation",
                "of jumps on one date",
                flat,
            )
            for a, b in self._pairs
        )
        if frame is not self._data:
            self._check_counts()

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

    def _correlation(self, values: Values) -> Floats:
        found = np.eye(len(self.types))
        for (a, b), parameter in zip(self._pairs, self._extra, strict=True):
            found[a, b] = found[b, a] = values[parameter.name]
        return found

    def _extra_estimate(self, values: Values, fixed: Values, cov_type: str) -> Estimate:
        chances = -np.expm1(-self._hazards(values)[0])
        found = {}
        variances = []
        for pair, parameter in zip(self._pairs, self._extra, strict=True):
            rows = np.ix_(self._open[:, pair].all(axis=1), np.array(pair))
            name = parameter.name
            found[name], variance = (
                (fixed[name], 0.0) if name in fixed else _fit_pair(chances[rows], self._hits[rows])
            )
            variances.append(variance)
        return Estimate(self, found, np.diag(variances), [])

    @cached_property
    def _fitted_correlations(self) -> Estimate:
        return self._extra_estimate(
            self._network_search.estimate(self, {}, None, "hessian").values, {}, "hessian"
        )

    def _auxiliary_log_density(self, values: dict[str, Any]) -> Any:
        """The likelihood leaves the correlations out, so they enter by a normal approximation."""
        _, fitted, covariance, _ = self._fitted_correlations
        variances = np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0).tolist()
        return (
            -sum(
                (values[n] - x) * (values[n] - x) / v
                for (n, x), v in zip(fitted.items(), variances, strict=True)
            )
            / 2
        )

    def _next_flags(self, values: Values) -> Any:
        loadings = _copula.factor(self._correlation(values)).T
        return lambda chances, rng: (
            rng.standard_normal(chances.shape) @ loadings < special.ndtri(chances)
        )

    def _simulate_data(self, values: Values, rng: np.random.Generator) -> Panel:
        """The likelihood is of flags, so those are drawn. Each gets a real return of its kind."""
        flags = self._drawn_flags(values, rng)
        frame = self._data.frame.copy()
        for at, (name, column) in enumerate(frame.items()):
            kinds = self._hits[:, at], self._open[:, at] & ~self._hits[:, at]
            jumps, calm = (rng.choice(column.to_numpy()[kind], len(frame)) for kind in kinds)
            frame[name] = np.where(self._open[:, at], np.where(flags[:, at], jumps, calm), np.nan)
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
        return self._labelled("target")

    def _facts(self) -> list[tuple[str, str]]:
        counts = self._hits.sum(axis=0)
        own = [
            ("Tails:", self.tails),
            ("Jumps per Asset:", f"{counts.min():,} to {counts.max():,}"),
        ]
        return [("Assets:", f"{len(self.types)}"), *super()._facts(), *own]

    def _remarks(self, values: Values) -> list[str]:
        notes = [
            "Parameters are annual. The likelihood is of each asset's jump dates, given the past "
            "of all. An error that spans assets, such as the spectral radius's, needs "
            "cov_type='robust'.",
            "Returns of one date count as simultaneous, and a jump excites from the next date on.",
        ]
        frame = self._data.frame
        follows = pd.DataFrame({name: frame.corrwith(frame[name].shift()) for name in frame})
        if (early := (follows - follows.T).max(axis=1) > _LAGGING).any():
            notes[-1] += (
                f" The returns of {', '.join(map(str, early.index[early]))} follow others' by a "
                "day, as they do in a market that closes earlier. Part of their excitation is the "
                "same news, a date later."
            )
        if (least := np.linalg.eigvalsh(self._correlation(values))[0]) < 0:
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


def _fit_pair(chances: Floats, hits: Flags) -> tuple[float, float]:
    """The correlation of two assets' flags, given each one's chances, and its variance."""
    own = np.where(hits, chances, 1 - chances).T
    # The chance that a flag is not set is that of the opposite normal variable.
    signs = np.where(hits[:, 0] == hits[:, 1], 1.0, -1.0)

    def loss(correlation: float) -> float:
        return -float(
            np.log(np.maximum(_copula.both(own[0], own[1], signs * correlation), 1e-300)).sum()
        )

    best = optimize.minimize_scalar(loss, bounds=(-_MOST_CORRELATION, _MOST_CORRELATION))
    curvature = (loss(best.x + _STEP) - 2 * best.fun + loss(best.x - _STEP)) / _STEP**2
    # With no joint jump, or with no other, the estimate runs to a limit and has no error.
    inside = curvature > 1 and abs(best.x) < _MOST_CORRELATION - 10 * _STEP
    return float(best.x), 1 / curvature if inside else 0.0
