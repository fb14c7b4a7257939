"""The backtest of contagion: forecast probabilities beside the jumps that followed."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._drawing import figures
from jumpest._core._labels import named_by_user
from jumpest._core._typing import Flags, Floats
from jumpest.data._series import format_label
from jumpest.diagnostics._probability_tests import (
    INDEPENDENCE_LAGS,
    MIN_TESTED_DATES,
    JumpForecasts,
    brier_loss,
    log_loss,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_ALL_ASSETS = "All assets"
# Each forecast's name in `scores`, and its column in `frame`.
_FORECASTS = {
    "contagion": "probability",
    "own_excitation": "own_excitation",
    "constant_rate": "constant_rate",
}
_TEST_HEADINGS = {"count": "count p", "slope": "slope p", "independence": "indep. p"}
# Each score is a loss times a sign.
_SCORES = {"log_score": (log_loss, -1), "brier_score": (brier_loss, 1)}
# With fewer jumps expected in an asset, the normal p-values are inaccurate.
_MIN_EXPECTED_JUMPS = 10
_LEVEL = 0.05
# A gain in log score is shown per so many forecasts.
_GAIN_UNIT = 1000


@documented
@dataclass(frozen=True, repr=False, eq=False)
class ContagionBacktest:
    """Each asset's forecast probability of a jump, beside the jumps that came and two baselines.

    Attributes
    ----------
    frame
        By date, with a column for each asset under each of these: the `return`, the `jump` as 1 or
        0, its `probability` as forecast the date before, and the baselines' probabilities,
        `own_excitation` and `constant_rate`. All are NaN where a market was closed.
    out_of_sample
        False if the model or the baselines were fitted to any of these dates.
    name
        The name of the model.

    References
    ----------
    Cox, "Two Further Applications of a Model for Binary Regression".

    Diebold and Mariano, "Comparing Predictive Accuracy".

    Examples
    --------
    {two_assets}
    >>> result = je.Contagion(frame[:"2016"], decay="shared", percent=False).fit()
    >>> test = result.backtest(frame["2017":])
    >>> test.out_of_sample, test.frame["probability"].shape
    (True, (502, 2))
    """

    frame: pd.DataFrame
    out_of_sample: bool
    name: str
    # The correlation of the copula, which the tests of all the assets together need.
    _correlation: Floats
    # What the summary says of how the model and the baselines were fitted.
    _notes_on_fits: tuple[str, ...]

    def __repr__(self) -> str:
        return str(self.summary())

    @cached_property
    def _groups(self) -> list[tuple[Hashable, JumpForecasts, dict[str, Floats]]]:
        """For each asset and then all: its label, the model's forecasts, and every forecast."""
        assets = self.frame["jump"].columns
        jumps = self.frame["jump"].to_numpy()
        selections = [(asset, [position]) for position, asset in enumerate(assets)]
        groups = []
        for label, columns in [*selections, (_ALL_ASSETS, list(range(len(assets))))]:
            cells = np.ix_(~np.isnan(jumps[:, columns]).all(axis=1), columns)
            every = {name: self.frame[key].to_numpy()[cells] for name, key in _FORECASTS.items()}
            correlation = self._correlation[np.ix_(columns, columns)]
            forecasts = JumpForecasts(every["contagion"], jumps[cells] == 1, correlation)
            groups.append((label, forecasts, every))
        return groups

    def _by_asset(
        self, table: Callable[[JumpForecasts, dict[str, Floats]], pd.DataFrame], rows: str
    ) -> pd.DataFrame:
        labels = [label for label, _, _ in self._groups]
        tables = [table(forecasts, every) for _, forecasts, every in self._groups]
        return pd.concat(tables, keys=labels, names=["asset", rows])

    @property
    @named_by_user
    def counts(self) -> pd.DataFrame:
        """By asset, and for "All assets": the `forecasts`, and jumps `expected` and `observed`."""
        rows = [
            (np.isfinite(each.probabilities).sum(), np.nansum(each.probabilities), each.jumps.sum())
            for _, each, _ in self._groups
        ]
        labels = pd.Index([label for label, _, _ in self._groups], name="asset")
        return pd.DataFrame(rows, labels, ["forecasts", "expected", "observed"])

    @property
    @named_by_user
    def tests(self) -> pd.DataFrame:
        """By asset, and for "All assets": each test's normal `statistic` and two-sided `pvalue`.

        `count` is positive if more jumps came than were expected. `slope` is positive if the
        probabilities vary too little, and negative if too much. `independence` is positive if the
        errors of the forecasts cluster within five dates.
        """

        def table(forecasts: JumpForecasts, _: dict[str, Floats]) -> pd.DataFrame:
            return pd.DataFrame(forecasts.calibration_tests(), ["statistic", "pvalue"]).T

        return self._by_asset(table, "test")

    @property
    @named_by_user
    def scores(self) -> pd.DataFrame:
        """By asset, and for "All assets": the mean scores of the model and of each baseline.

        A higher `log_score` is better, and a lower `brier_score`. After each come Diebold and
        Mariano's statistic, `_dm`, which is positive if the baseline is worse than the model, and
        its two-sided `_dm_pvalue`. They are NaN in sample, and if the two forecasts are the same.
        """
        return self._scores.copy()

    @cached_property
    def _scores(self) -> pd.DataFrame:
        return self._by_asset(self._score_table, "forecast")

    def _score_table(self, forecasts: JumpForecasts, every: dict[str, Floats]) -> pd.DataFrame:
        rows: dict[str, dict[str, float]] = {name: {} for name in every}
        for name, probabilities in every.items():
            for score, (loss, sign) in _SCORES.items():
                losses = loss(probabilities, forecasts.jumps)
                test = math.nan, math.nan
                if self.out_of_sample:
                    test = forecasts.comparison(probabilities, loss)
                rows[name][score] = sign * np.nanmean(losses) if losses.size else math.nan
                rows[name][f"{score}_dm"], rows[name][f"{score}_dm_pvalue"] = test
        return pd.DataFrame(rows).T

    @property
    def log_score(self) -> float:
        """The mean log of the probability of what happened, over all assets. Higher is better."""
        return -float(np.nanmean(log_loss(*self._probabilities_and_jumps)))

    @property
    def brier_score(self) -> float:
        """The mean squared error of the probabilities, over all assets. Lower is better."""
        return float(np.nanmean(brier_loss(*self._probabilities_and_jumps)))

    @property
    def _probabilities_and_jumps(self) -> tuple[Floats, Flags]:
        return self.frame["probability"].to_numpy(), self.frame["jump"].to_numpy() == 1

    def summary(self) -> "Summary":
        """The counts, the tests and the scores, as a statsmodels `Summary`."""
        dates = self.frame.index
        left = [
            ("Model:", self.name),
            ("Sample:", format_label(dates[0])),
            ("", f"- {format_label(dates[-1])}"),
        ]
        scores = self.scores
        pooled = scores.tail(len(_FORECASTS)).droplevel("asset")
        right = [
            ("Number of dates:", f"{len(dates)}"),
            ("Out of sample:", "yes" if self.out_of_sample else "no"),
            ("Better than own excitation:", _verdict(pooled.loc["own_excitation"])),
        ]
        tables = [self._table_of_assets(scores), _table_of_scores(pooled)]
        title = "Backtest of One-Step Jump Probabilities"
        return _tables.summary(title, left, right, tables, self._notes())

    def _table_of_assets(self, scores: pd.DataFrame) -> pd.DataFrame:
        counts = self.counts
        table = pd.DataFrame({"expected": _fixed(counts["expected"], 1)}, counts.index.map(str))
        table["observed"] = _fixed(counts["observed"], 0)
        for test, pvalues in self.tests["pvalue"].groupby("test", sort=False):
            table[_TEST_HEADINGS[test]] = _fixed(pvalues, 3)
        model = scores.xs("contagion", level="forecast")
        baseline = scores.xs("own_excitation", level="forecast")
        table["gain"] = _fixed(_GAIN_UNIT * (model["log_score"] - baseline["log_score"]), 1)
        table["gain p"] = _fixed(baseline["log_score_dm_pvalue"], 3)
        return table

    def _notes(self) -> list[str]:
        notes = [
            "Each p is a p-value. Those of count, slope and independence test that the "
            "number of jumps is right, that the probabilities vary by the right amount, and that "
            f"the errors are unrelated to those of the last {INDEPENDENCE_LAGS} dates.",
            f"The gain is in log score per {_GAIN_UNIT:,} forecasts, over each asset's own "
            "excitation alone. A higher log score is better, and a lower Brier score. Their "
            "p-values are Diebold and Mariano's, against the model.",
            *self._notes_on_fits,
        ]
        counts = self.counts
        if (counts["forecasts"] < MIN_TESTED_DATES).any():
            notes.append(f"An asset with fewer than {MIN_TESTED_DATES} forecasts is not tested.")
        if (
            counts["expected"][counts["forecasts"] >= MIN_TESTED_DATES] < _MIN_EXPECTED_JUMPS
        ).any():
            notes.append(
                f"Where fewer than {_MIN_EXPECTED_JUMPS} jumps are expected, the p-values are only "
                "approximate."
            )
        return notes

    def plot(self) -> "Figure":
        """Plot each asset's forecast probability, with the jumps that came."""
        title = f"{self.name}: one-step forecasts"
        return figures("networks").chances(title, self.frame["probability"], self.frame["jump"])


def _fixed(values: pd.Series, decimals: int) -> list[str]:
    return [_tables.fixed(value, decimals) for value in values]


def _table_of_scores(pooled: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "log score": _fixed(pooled["log_score"], 4),
        "log p": _fixed(pooled["log_score_dm_pvalue"], 3),
        "Brier score": _fixed(pooled["brier_score"], 5),
        "Brier p": _fixed(pooled["brier_score_dm_pvalue"], 3),
    }
    return pd.DataFrame(columns, ["Contagion", "Own excitation alone", "Constant rate"])


def _verdict(baseline: pd.Series) -> str:
    """Whether the model's log score is significantly better than that of `baseline`."""
    if math.isnan(baseline["log_score_dm_pvalue"]):
        return "not tested"
    if baseline["log_score_dm_pvalue"] > _LEVEL:
        return "unclear"
    return "yes" if baseline["log_score_dm"] > 0 else "no, worse"
