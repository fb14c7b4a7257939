"""Backtests: forecasts beside the returns that followed, with the tests of their calibration."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
from scipy import special

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._drawing import figures
from jumpest._core._typing import Flags
from jumpest.data._series import format_label
from jumpest.diagnostics import _risk_tests

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_TEST_LABELS = {
    "kupiec": "Share of violations is right (Kupiec)",
    "independence": "Violations are independent (Christoffersen)",
    "conditional_coverage": "Share is right and they are independent (Christoffersen)",
    "pit_ks": "Forecast distribution is right (Kolmogorov-Smirnov)",
    "berkowitz": "Residuals are independent standard normals (Berkowitz)",
    "dynamic_quantile": "Violations cannot be predicted (Engle-Manganelli)",
    "expected_shortfall": "Expected shortfall is right (Du-Escanciano)",
}
# With fewer violations expected, the chi-squared p-values of the coverage tests are inaccurate.
_MIN_EXPECTED_VIOLATIONS = 5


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
        The name of the model.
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
    # All the returns, from the first one of the fit on. An `arch` rival is run over them.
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
        dates = self.frame.index
        left = [
            ("Model:", self.name),
            ("Sample:", format_label(dates[0])),
            ("", f"- {format_label(dates[-1])}"),
            ("Out of sample:", "yes" if self.out_of_sample else "no"),
        ]
        right = [
            ("Number of forecasts:", f"{len(dates)}"),
            ("Level of the value at risk:", f"{self.level:g}"),
            ("Number of refits:", f"{self.refits}"),
            ("Mean log score:", f"{self.log_score:.4f}"),
        ]
        tests = self.tests.map(lambda value: f"{value:.3f}".replace("nan", "-"))
        tests = tests.rename(index=_TEST_LABELS, columns={"pvalue": "p-value"})
        steps = "One" if self.horizon == 1 else self.horizon
        title = f"Backtest of {steps}-Step Forecasts"
        return _tables.summary(title, left, right, [self._violation_table(), tests], self._notes())

    @property
    def _expected_violations(self) -> float:
        return (1 - self.level) * len(self.frame)

    def _violation_table(self) -> pd.DataFrame:
        violations = self.frame[self.frame["violation"]]
        loss_ratio = "-"
        if len(violations):
            total_loss = -violations["return"].sum()
            loss_ratio = f"{total_loss / violations['expected_shortfall'].sum():.2f}"
        recent = self._recent_violations
        rows = {
            "Violations (losses beyond the value at risk)": f"{len(violations)}",
            "Expected number of violations": f"{self._expected_violations:.1f}",
            "Mean loss in violations / forecast expected shortfall": loss_ratio,
            f"Violations in the last {len(recent)} forecasts": f"{recent.sum()}",
            "Basel traffic light for those forecasts": self.traffic_light,
        }
        return pd.Series(rows).to_frame("value")

    def _notes(self) -> list[str]:
        notes = ["Each test is named by its null hypothesis. A small p-value rejects it."]
        if not self.out_of_sample:
            notes.append(self._in_sample_note())
        if self.horizon > 1:
            notes.append(
                f"The tests and the traffic light use one forecast in {self.horizon}, so that no "
                "two overlap."
            )
        if self._expected_violations < _MIN_EXPECTED_VIOLATIONS * self.horizon:
            notes.append(
                "So few violations are expected that the p-values of Kupiec's and Christoffersen's "
                "tests are only approximate."
            )
        return notes

    def _in_sample_note(self) -> str:
        dates = self._in_sample
        if dates is None or len(dates) == len(self.frame):
            return "The parameters were fitted to these returns, which flatters the forecasts."
        return (
            f"{len(dates):,} of these forecasts, from {format_label(dates[0])} to "
            f"{format_label(dates[-1])}, are of the period that the parameters were fitted to, "
            f"which flatters them. To score later returns alone, pass those to the fit's "
            f"backtest()."
        )

    def plot(self) -> "Figure":
        """Plot the returns against the value at risk, and the histogram of the transforms."""
        return figures("diagnostics").backtest(self.name, self.frame, self.level, self.horizon)


def returns_history(backtest: Backtest) -> pd.Series:
    """All the returns behind a backtest, from the first one of its fit on."""
    # Pickles hold the field under this name, and it is no part of the public interface.
    return backtest._history  # noqa: SLF001


def backtest(
    frame: pd.DataFrame,
    tail_probability: float,
    name: str,
    horizon: int,
    refits: int,
    history: pd.Series,
) -> Backtest:
    """Test the forecasts in `frame`, whose column `resid` holds the quantile residuals."""
    residuals = frame.pop("resid").to_numpy()
    variance = frame.pop("variance")
    in_sample = frame.index[frame.pop("in_sample")]
    column = frame.columns.get_loc("log_score")
    frame.insert(column, "violation", -frame["return"] > frame["value_at_risk"])
    frame.insert(column + 1, "pit", special.ndtr(residuals))

    # The tests need forecasts that do not overlap.
    disjoint = frame.iloc[::horizon]
    violations = disjoint["violation"].to_numpy()
    rows = _risk_tests.coverage_tests(violations, tail_probability)
    rows |= _risk_tests.pit_tests(residuals[::horizon])
    rows["dynamic_quantile"] = _risk_tests.dynamic_quantile_test(
        violations, disjoint["value_at_risk"].to_numpy(), tail_probability
    )
    rows["expected_shortfall"] = _risk_tests.shortfall_test(
        disjoint["pit"].to_numpy(), tail_probability
    )
    return Backtest(
        frame=frame,
        tests=pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"]),
        level=1 - tail_probability,
        out_of_sample=in_sample.empty,
        name=name,
        horizon=horizon,
        refits=refits,
        variance=variance,
        _history=history,
        _in_sample=in_sample,
    )
