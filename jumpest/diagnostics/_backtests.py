"""Backtests: forecasts beside the returns that followed, with the tests of their calibration."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._domains import as_count
from jumpest._core._drawing import figures
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Flags
from jumpest.data._series import format_label
from jumpest.diagnostics import _risk_tests
from jumpest.diagnostics._losses import checked_position, is_short, loss_of, tail_chance
from jumpest.diagnostics._own_forecasts import checked_series, forecast_frame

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
    position
        The amount held, if the risks are in money. The frame then has the `loss` in money too.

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
    position: float | None = None

    @classmethod
    @documented
    def from_forecasts(
        cls,
        returns: Any,
        value_at_risk: Any,
        level: float = 0.99,
        *,
        expected_shortfall: Any = None,
        variance: Any = None,
        pit: Any = None,
        log_score: Any = None,
        position: float | None = None,
        horizon: int = 1,
        name: str = "Own forecasts",
    ) -> "Backtest":
        """Test a value at risk of your own, which can then enter `compare_forecasts`.

        Parameters
        ----------
        returns : Series or array_like
            Decimal log returns of one period each.
        value_at_risk : Series, array_like or float
            Positive losses. Each has the date of the return that it forecasts, and not the date on
            which it was made. The returns that have one are scored.
        level : float
            Its confidence level.
        expected_shortfall, variance, pit, log_score : Series or array_like, optional
            Further forecasts, as a backtest's `frame` has them. Without `pit`, only the violations
            are tested.
        position : float, optional
            The amount held, which is negative if short, if the risks are in money. By default they
            are minus log returns.
        horizon : int
            Each forecast is of the sum of so many returns, and has the date of the last of them.
        name : str
            What summaries and comparisons call these forecasts.

        Raises
        ------
        DataError
            If a forecast is missing among the scored dates, or has the wrong sign or unit.

        Warns
        -----
        DataWarning
            If the value at risk seems to have seen the return that it forecasts.

        Examples
        --------
        Historical simulation, from the 250 returns before each day:

        {sample}
        >>> value_at_risk = -returns.rolling(250).quantile(0.01).shift()
        >>> test = je.Backtest.from_forecasts(returns, value_at_risk, 0.99)
        >>> int(test.frame["violation"].sum()), len(test.frame)
        (16, 758)
        """
        chance = tail_chance(level)
        amount = checked_position(position)
        series = checked_series(returns)
        span = as_count("horizon", horizon, most=len(series))
        if value_at_risk is None:
            raise ParameterError("value_at_risk must be a Series, an array or a number.")
        forecasts = {
            "value_at_risk": value_at_risk,
            "expected_shortfall": expected_shortfall,
            "variance": variance,
            "pit": pit,
            "log_score": log_score,
        }
        frame = forecast_frame(series, forecasts, span, amount)
        return backtest(frame, chance, str(name), span, 0, series.loc[: frame.index[-1]], amount)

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
        if self.position is not None:
            left.append(("Position:", f"{self.position:,.10g}"))
        right = [
            ("Number of forecasts:", f"{len(dates)}"),
            ("Level of the value at risk:", f"{self.level:g}"),
            ("Number of refits:", f"{self.refits}"),
            ("Mean log score:", f"{self.log_score:.4f}".replace("nan", "-")),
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
        if len(violations) and violations["expected_shortfall"].notna().all():
            total_loss = loss_of(self.position, violations["return"]).sum()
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
        if self.frame["pit"].isna().all():
            notes.append("The tests of the whole distribution and of its tail need pit=.")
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
        return figures("diagnostics").backtest(
            self.name, self.frame, self.level, self.horizon, self.position
        )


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
    position: float | None = None,
) -> Backtest:
    """Test the forecasts in `frame`, whose column `resid` holds the quantile residuals."""
    residuals = frame.pop("resid").to_numpy()
    variance = frame.pop("variance")
    in_sample = frame.index[frame.pop("in_sample")]
    column = frame.columns.get_loc("log_score")
    losses = loss_of(position, frame["return"])
    frame.insert(column, "violation", losses > frame["value_at_risk"])
    frame.insert(column + 1, "pit", special.ndtr(residuals))
    if position is not None:
        frame.insert(1, "loss", losses)

    # The tests need forecasts that do not overlap.
    disjoint = frame.iloc[::horizon]
    violations = disjoint["violation"].to_numpy()
    rows = _risk_tests.coverage_tests(violations, tail_probability)
    rows["dynamic_quantile"] = _risk_tests.dynamic_quantile_test(
        violations, disjoint["value_at_risk"].to_numpy(), tail_probability
    )
    if not np.isnan(residuals).any():
        rows |= _risk_tests.pit_tests(residuals[::horizon])
        # The chance of a return that is at least as bad for the position.
        worse = special.ndtr(-residuals if is_short(position) else residuals)
        rows["expected_shortfall"] = _risk_tests.shortfall_test(worse[::horizon], tail_probability)
    return Backtest(
        frame=frame,
        tests=pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"]).reindex(
            list(_TEST_LABELS)
        ),
        level=1 - tail_probability,
        out_of_sample=in_sample.empty,
        name=name,
        horizon=horizon,
        refits=refits,
        variance=variance,
        _history=history,
        _in_sample=in_sample,
        position=position,
    )
