"""The report's backtest: one-period forecasts of the latest returns, beside those of EGARCH."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Flags, Floats
from jumpest._report._charts import TimeChart
from jumpest._report._position import Exposure
from jumpest._report._refit import refitted_before
from jumpest.diagnostics._arch_rivals import arch_forecasts
from jumpest.diagnostics._loss_tests import diebold_mariano
from jumpest.diagnostics._risk_tests import BASEL_DAYS, basel_zone
from jumpest.estimation._inference import Inference
from jumpest.results.returns._results import ReturnsResults

# This share of the returns is held out, up to a number that bounds the time.
_HELD_OUT_SHARE = 0.3
_MAX_HELD_OUT = 5_000
MIN_RETURNS = 250
# A rival needs this many earlier returns, even where the model's own fit needs none of them.
MIN_FITTED = 175
_SIGNIFICANCE = 0.05
# With fewer violations expected, their count says little.
_MIN_EXPECTED = 5


class TrackRecord(NamedTuple):
    """The forecasts of one model. A violation should have the probability `chance`.

    Higher `scores` are better. They are log scores, or for a portfolio minus the quantile losses.
    """

    value_at_risk: Floats
    violations: Flags
    scores: Floats
    chance: float

    @property
    def total(self) -> int:
        return int(self.violations.sum())

    @property
    def expected(self) -> float:
        return self.chance * len(self.violations)

    @property
    def is_short(self) -> bool:
        return self.expected < _MIN_EXPECTED

    @property
    def by_chance(self) -> tuple[int, int]:
        """The range that holds the count of a correct model at least 95% of the time."""
        from scipy import stats

        low, high = stats.binom.interval(1 - _SIGNIFICANCE, len(self.violations), self.chance)
        return int(low), int(high)

    @property
    def recent(self) -> Flags:
        """The violations that the traffic light counts."""
        return self.violations[-BASEL_DAYS:]

    @property
    def light(self) -> str:
        return basel_zone(self.recent, self.chance)


class Contest(NamedTuple):
    """The mean `lead` of the model's score over the rival's, and Diebold and Mariano's test."""

    lead: float
    pvalue: float

    @property
    def is_significant(self) -> bool:
        return self.pvalue < _SIGNIFICANCE


class HeldOutTest(NamedTuple):
    """The `losses` from the row `split` on, and the records of the `model` and of its `rival`.

    The parameters' `origin` is "refitted", "unfitted" if they are the result's own and were fitted
    to none of these returns, or "given". If the rival failed, it has no record and no `contest`.
    """

    split: int
    origin: str
    converged: bool
    losses: Floats
    model: TrackRecord
    rival: TrackRecord | None
    contest: Contest | None
    chart: TimeChart

    @property
    def violation_rows(self) -> list[int]:
        return np.flatnonzero(self.model.violations).tolist()


def held_out_test(result: ReturnsResults, exposure: Exposure) -> HeldOutTest | str:
    """The backtest, or the reason why there is none."""
    series = result._data.series
    if len(series) < MIN_RETURNS:
        return f"A backtest needs at least {MIN_RETURNS} returns, and the data have {len(series)}."
    was_fitted = result._forecast_source.was_fitted
    split, origin = held_out_split(was_fitted, [result._inference], _MAX_HELD_OUT)
    try:
        tested = refitted_before(result, split) if origin == "refitted" else result
        source = tested._forecast_source
        forecast = source.forecast_of_sum(slice(split - 1, len(series) - 1), 1)
        value_at_risk = exposure.value_at_risk(forecast)[:, 0]
        log_scores = source.one_step_scores(split, forecast).log_scores
    except (DataError, ParameterError) as error:
        return f"The model could not be tested on the returns after the first {split:,}. {error}"
    losses = exposure.loss(series.to_numpy()[split:])
    model = TrackRecord(value_at_risk, losses > value_at_risk, log_scores, exposure.chance)
    egarch = _egarch_record(series, split, exposure)
    contest = None
    if egarch is not None:
        leads = model.scores - egarch.scores
        contest = Contest(float(leads.mean()), diebold_mariano(leads, 1).pvalue)
    chart = TimeChart.of(series.index[split:], -losses, -value_at_risk)
    converged = tested.converged is not False
    return HeldOutTest(split, origin, converged, losses, model, egarch, contest, chart)


def held_out_split(
    was_fitted: Flags, inferences: Sequence[Inference | None], most: int
) -> tuple[int, str]:
    """The first row to forecast, and the origin of the parameters that do so.

    Each part of the model has one of the `inferences`. At `most` so many rows are held out.
    """
    count = len(was_fitted)
    usual = count - min(round(_HELD_OUT_SHARE * count), most)
    spans = [inference.fitted for inference in inferences if inference is not None]
    if not spans:
        return usual, "given"
    fitted_rows = np.flatnonzero(was_fitted)
    unfitted = int(fitted_rows[-1]) + 1 if len(fitted_rows) else 0
    # A fit to later returns has none of these either, but it knows their future.
    is_later = not unfitted and any(span is None or span.rows[0] > 0 for span in spans)
    if is_later or count - unfitted < BASEL_DAYS:
        return usual, "refitted"
    return (usual if unfitted < MIN_FITTED else max(unfitted, count - most)), "unfitted"


def _egarch_record(series: pd.Series, split: int, exposure: Exposure) -> TrackRecord | None:
    """The record of a fit to the returns before `split`, or None if that fails."""
    from arch import arch_model

    returns = series.reset_index(drop=True)
    early = returns.iloc[:split]
    probability = 1 - exposure.chance if exposure.is_short else exposure.chance
    # A fit changes the filters of warnings, and a failure shows in what is checked below.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            # The optimiser of arch wants returns of about unit size.
            model = arch_model(early / early.std(), vol="EGARCH", o=1, dist="skewt", rescale=False)
            fit = model.fit(disp="off", show_warning=False)
            rng = np.random.default_rng(0)
            frame, _ = arch_forecasts([fit], returns, split, 1, probability, rng)
        except (ValueError, ArithmeticError):
            return None
        value_at_risk = exposure.loss(-frame["value_at_risk"].to_numpy())
    # The optimiser may report success at a point that is worse than a constant normal law.
    normal_loglike = -split * (1 + math.log(2 * math.pi)) / 2
    if fit.convergence_flag or not fit.loglikelihood > normal_loglike - 1:
        return None
    log_scores = frame["log_score"].to_numpy()
    if not np.isfinite([value_at_risk, log_scores]).all():
        return None
    violations = exposure.loss(returns.to_numpy()[split:]) > value_at_risk
    return TrackRecord(value_at_risk, violations, log_scores, exposure.chance)
