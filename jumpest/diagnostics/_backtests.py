"""Tests of forecasts against what then happened."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
from scipy import special

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._drawing import figures
from jumpest._core._typing import Flags
from jumpest.data._series import place
from jumpest.diagnostics import _risk_tests

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_LABELS = {
    "kupiec": "Kupiec: share of violations",
    "independence": "Christoffersen: independence",
    "conditional_coverage": "Christoffersen: both together",
    "pit_ks": "Kolmogorov-Smirnov: uniform PIT",
    "berkowitz": "Berkowitz: normal, independent PIT",
    "dynamic_quantile": "Engle-Manganelli: dynamic quantile",
    "expected_shortfall": "Du-Escanciano: expected shortfall",
}


@documented
@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """Forecasts beside the returns that they were for.

    Attributes
    ----------
    frame
        For each period: the `return`, the `value_at_risk` and `expected_shortfall` made the
        period before, whether the loss was a `violation`, the probability integral transform
        `pit`, and the `log_score`, which is the log of the forecast density at the return.
        With a `horizon`, a row is of the sum of so many returns, and has the date of the last.
    tests
        The `statistic` and `pvalue` of `kupiec`, Christoffersen's `independence` and
        `conditional_coverage`, and for the transforms, `pit_ks` and `berkowitz`. Then come
        `dynamic_quantile` and `expected_shortfall`. They use the rows that do not overlap.
    level
        The confidence level of the value at risk.
    out_of_sample
        False if the parameters were fitted to any of these returns, or to others of their dates.
    name
        The model's.
    horizon
        The number of returns in each forecast.
    refits
        How often the model was fitted again.
    variance
        Each forecast's variance.

    References
    ----------
    Kupiec, "Techniques for Verifying the Accuracy of Risk Measurement Models".

    Christoffersen, "Evaluating Interval Forecasts".

    Berkowitz, "Testing Density Forecasts, With Applications to Risk Management".

    Engle and Manganelli, "CAViaR: Conditional Autoregressive Value at Risk by Regression
    Quantiles".

    Du and Escanciano, "Backtesting Expected Shortfall: Accounting for Tail Risk".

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
    horizon: int = 1
    refits: int = 0
    variance: pd.Series | None = None
    # All the returns, from the first of the fit, which a rival's forecasts need.
    _history: pd.Series | None = None
    # The dates of the forecasts that are in sample. Earlier releases did not keep them.
    _in_sample: pd.Index | None = None

    def __repr__(self) -> str:
        return str(self.summary())

    @property
    def log_score(self) -> float:
        """The mean log score. Higher is better."""
        return float(self.frame["log_score"].mean())

    @property
    def _recent_violations(self) -> Flags:
        return self.frame["violation"].to_numpy()[:: self.horizon][-_risk_tests.BASEL_DAYS :]

    @property
    def traffic_light(self) -> str:
        """The Basel zone of the last 250 forecasts: "green", "yellow" or "red".

        At a level of 99%, yellow starts at 5 violations and red at 10. Other levels and shorter
        records get the zones that have the same chances.
        """
        return _risk_tests.basel_zone(self._recent_violations, 1 - self.level)

    def summary(self) -> "Summary":
        """The counts and the tests, as a statsmodels `Summary`."""
        frame = self.frame
        hits = self.frame["violation"]
        recent = self._recent_violations
        expected = (1 - self.level) * len(frame)
        promised = frame["expected_shortfall"][hits].sum()
        shortfall = f"{-frame['return'][hits].sum() / promised:.2f}" if hits.any() else "-"
        left = [
            ("Model:", self.name),
            ("Sample:", place(frame.index[0])),
            ("", f"- {place(frame.index[-1])}"),
            ("Out of Sample:", "yes" if self.out_of_sample else "no"),
            ("Mean Log Score:", f"{self.log_score:.4f}"),
            ("Refits:", f"{self.refits}"),
        ]
        right = [
            ("No. Forecasts:", f"{len(frame)}"),
            ("Level:", f"{self.level:g}"),
            ("Violations:", f"{hits.sum()}"),
            ("Expected:", f"{expected:.1f}"),
            ("Their Loss / Shortfall:", shortfall),
            ("Basel Zone:", f"{self.traffic_light}, {recent.sum()} in {len(recent)}"),
        ]
        table = self.tests.map(lambda value: f"{value:.3f}".replace("nan", "-")).rename(_LABELS)
        notes = []
        if not self.out_of_sample:
            notes.append(self._in_sample_note())
        if self.horizon > 1:
            notes.append(
                f"The tests and the zone use one forecast in {self.horizon}, so that none overlap."
            )
        if expected < 5 * self.horizon:
            notes.append(
                "With so few violations expected, the first three p-values are only rough."
            )
        steps = "One" if self.horizon == 1 else self.horizon
        return _tables.summary(f"Backtest of {steps}-Step Forecasts", left, right, [table], notes)

    def _in_sample_note(self) -> str:
        dates = self._in_sample
        if dates is None or len(dates) == len(self.frame):
            return "The parameters were fitted to these returns, which flatters the forecasts."
        return (
            f"{len(dates):,} of these forecasts, from {place(dates[0])} to {place(dates[-1])}, are "
            "of the period that the parameters were fitted to, which flatters them. To score later "
            "returns alone, pass those to the fit's backtest()."
        )

    def plot(self) -> "Figure":
        """Plot the returns against the value at risk, and the histogram of the transforms."""
        return figures("diagnostics").backtest(self.name, self.frame, self.level, self.horizon)


def backtest(
    frame: pd.DataFrame, chance: float, name: str, horizon: int, refits: int, history: pd.Series
) -> Backtest:
    """Test the forecasts in `frame`, whose `resid` holds the normal quantiles of the transforms."""
    resid = frame.pop("resid").to_numpy()
    variance = frame.pop("variance")
    in_sample = frame.index[frame.pop("in_sample")]
    frame.insert(3, "violation", -frame["return"] > frame["value_at_risk"])
    frame.insert(4, "pit", special.ndtr(resid))
    hits, risk, transforms = (
        frame[column].to_numpy()[::horizon] for column in ("violation", "value_at_risk", "pit")
    )
    rows = _risk_tests.coverage_tests(hits, chance) | _risk_tests.pit_tests(resid[::horizon])
    rows["dynamic_quantile"] = _risk_tests.dynamic_quantile(hits, risk, chance)
    rows["expected_shortfall"] = _risk_tests.shortfall_test(transforms, chance)
    tests = pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"])
    return Backtest(
        frame, tests, 1 - chance, in_sample.empty, name, horizon, refits, variance, history,
        in_sample,
    )  # fmt: skip
