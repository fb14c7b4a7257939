"""Tests of forecasts against what then happened."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._drawing import figures
from jumpest._core._typing import Flags, Floats
from jumpest.data._series import place

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_LABELS = {
    "kupiec": "Kupiec: share of violations",
    "independence": "Christoffersen: independence",
    "conditional_coverage": "Christoffersen: both together",
    "pit_ks": "Kolmogorov-Smirnov: uniform PIT",
    "berkowitz": "Berkowitz: normal, independent PIT",
}


def _bernoulli(hits: Flags, chance: float | None = None) -> float:
    """The log-likelihood of `hits` at `chance`, or at their own share."""
    count = int(hits.sum())
    share = count / max(len(hits), 1) if chance is None else chance
    return float(special.xlogy(count, share) + special.xlog1py(len(hits) - count, -share))


def coverage_tests(hits: Flags, chance: float) -> dict[str, tuple[float, float]]:
    """The likelihood ratios of Kupiec and of Christoffersen, with their chi-squared p-values."""
    before, after = hits[:-1], hits[1:]
    share = max(2 * (_bernoulli(hits) - _bernoulli(hits, chance)), 0.0)
    runs = max(
        2 * (_bernoulli(after[before]) + _bernoulli(after[~before]) - _bernoulli(after)), 0.0
    )
    ratios = {
        "kupiec": (share, 1),
        "independence": (runs, 1),
        "conditional_coverage": (share + runs, 2),
    }
    return {name: (ratio, float(special.chdtrc(df, ratio))) for name, (ratio, df) in ratios.items()}


def pit_tests(scores: Floats) -> dict[str, tuple[float, float]]:
    """Tests of the probability integral transforms, given as their normal quantiles."""
    from scipy import stats

    uniform = stats.kstest(scores, "norm")
    ratio = math.nan
    if len(scores) > 3:
        # Against an autoregression with its own mean and variance, given the first score.
        design = np.column_stack([np.ones(len(scores) - 1), scores[:-1]])
        errors = scores[1:] - design @ np.linalg.lstsq(design, scores[1:], rcond=None)[0]
        ratio = float(scores[1:] @ scores[1:] - len(errors) * (1 + np.log(np.mean(errors**2))))
    return {
        "pit_ks": (float(uniform.statistic), float(uniform.pvalue)),
        "berkowitz": (ratio, float(special.chdtrc(3, ratio))),
    }


@documented
@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """One-step forecasts beside the returns that they were for.

    Attributes
    ----------
    frame
        For each period: the `return`, the `value_at_risk` and `expected_shortfall` made the
        period before, whether the loss was a `violation`, the probability integral transform
        `pit`, and the `log_score`, which is the log of the forecast density at the return.
    tests
        The `statistic` and `pvalue` of `kupiec`, Christoffersen's `independence` and
        `conditional_coverage`, and for the transforms, `pit_ks` and `berkowitz`.
    level
        The confidence level of the value at risk.
    out_of_sample
        False if the parameters were fitted to these returns.
    name
        The model's.

    References
    ----------
    Kupiec, "Techniques for Verifying the Accuracy of Risk Measurement Models".

    Christoffersen, "Evaluating Interval Forecasts".

    Berkowitz, "Testing Density Forecasts, With Applications to Risk Management".

    Examples
    --------
    {sample}
    >>> bool(je.Gaussian(returns).fit().backtest().tests["pvalue"]["kupiec"] < 0.01)
    True
    """

    frame: pd.DataFrame
    tests: pd.DataFrame
    level: float
    out_of_sample: bool
    name: str

    def __repr__(self) -> str:
        return str(self.summary())

    @property
    def log_score(self) -> float:
        """The mean log score. Higher is better."""
        return float(self.frame["log_score"].mean())

    def summary(self) -> "Summary":
        """The counts and the tests, as a statsmodels `Summary`."""
        frame, hits = self.frame, self.frame["violation"]
        expected = (1 - self.level) * len(frame)
        promised = frame["expected_shortfall"][hits].sum()
        shortfall = f"{-frame['return'][hits].sum() / promised:.2f}" if hits.any() else "-"
        left = [
            ("Model:", self.name),
            ("Sample:", place(frame.index[0])),
            ("", f"- {place(frame.index[-1])}"),
            ("Out of Sample:", "yes" if self.out_of_sample else "no"),
            ("Mean Log Score:", f"{self.log_score:.4f}"),
        ]
        right = [
            ("No. Forecasts:", f"{len(frame)}"),
            ("Level:", f"{self.level:g}"),
            ("Violations:", f"{hits.sum()}"),
            ("Expected:", f"{expected:.1f}"),
            ("Their Loss / Shortfall:", shortfall),
        ]
        table = self.tests.map(lambda value: f"{value:.3f}".replace("nan", "-")).rename(_LABELS)
        notes = []
        if not self.out_of_sample:
            notes.append(
                "The parameters were fitted to these returns, which flatters the forecasts."
            )
        if expected < 5:
            notes.append(
                "With so few violations expected, the first three p-values are only rough."
            )
        return _tables.summary("Backtest of One-Step Forecasts", left, right, [table], notes)

    def plot(self) -> "Figure":
        """Plot the returns against the value at risk, and the histogram of the transforms."""
        return figures("diagnostics").backtest(self.name, self.frame, self.level)


def backtest(
    frame: pd.DataFrame, scores: Floats, chance: float, out_of_sample: bool, name: str
) -> Backtest:
    """Test the forecasts in `frame`. `scores` are the normal quantiles of the transforms."""
    hits = -frame["return"] > frame["value_at_risk"]
    frame.insert(3, "violation", hits)
    frame.insert(4, "pit", special.ndtr(scores))
    rows = coverage_tests(hits.to_numpy(), chance) | pit_tests(scores)
    tests = pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"])
    return Backtest(frame, tests, 1 - chance, out_of_sample, name)
