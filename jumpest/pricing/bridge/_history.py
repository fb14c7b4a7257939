"""Estimate the premia from the history of a volatility index.

Each date has a leading tenor, the one nearest to 30 days. The premia should give

- that level from the state that is filtered from the returns alone, and
- every other level from the state that the leading level implies, as is done for a price.

A filtered state is a conditional mean, and a squared index is linear in the state. So the model's
square m is the expectation of the market's y, and the estimate minimises the gamma deviance,
Σ y/m - 1 - ln(y/m), which is unbiased for such a mean whatever the law of the errors. Each series
of errors is weighted by its long-run variance, and the prior of `_premia_prior` decides what the
history does not. Standard errors are Newey and West's, after prewhitening by an autoregression.

Part of the gap between the market's state and the filter's never averages out. Taken for a premium,
it would grow with the maturity, as the market's does not. So the effective number of observations
of the leading tenor is capped, however many dates there are.

With a moving scale, each date's index is a process's own times that date's multiple of its scale.
Only the variance that the scale reverts to is not multiplied. The fit's scale goes with the
filtered state, and the market's scale with the market-implied state.
"""

import numpy as np
import pandas as pd

from jumpest._core._typing import Flags, Floats
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing.bridge._esscher import Premia, to_pricing
from jumpest.pricing.bridge._market_scale import ScaleHistory
from jumpest.pricing.bridge._premia_prior import PremiaCoordinates
from jumpest.pricing.bridge._solution import (
    Match,
    MeasureChange,
    Rescaling,
    Solution,
    check_level_met,
    gauss_newton_step,
    least_squares_from,
    match_level_or_scale,
    principal_steps,
)
from jumpest.pricing.bridge._state import StateCoordinates
from jumpest.pricing.bridge._targets import VarianceLevel, nearest_by_date
from jumpest.pricing.engines._variance import VIX_MATURITY, vix
from jumpest.processes._base import Process

# With fewer dates, the relative error of a level is not estimated, but taken to be the default.
_MIN_DATES = 20
_DEFAULT_ERROR = 0.1
_MIN_ERROR = 1e-4
# The fit is run this many times, each with the errors that the one before left.
_REWEIGHTINGS = 3
# The most independent observations that the levels of a leading tenor count as.
_MAX_EFFECTIVE_COUNT = 4


class _IndexHistory:
    """The market's `levels` by date and tenor, and the scales and filtered states on each date."""

    def __init__(
        self, levels: pd.DataFrame, state: StateCoordinates | None, scales: ScaleHistory
    ) -> None:
        self.maturities = levels.columns.to_numpy() / DAYS_PER_YEAR
        self._market_variances = (levels.to_numpy() / 100) ** 2
        self._state = state
        self._scales = scales
        self._leading = nearest_by_date(self._market_variances, self.maturities, VIX_MATURITY)
        self.is_leading = self._leading[:, None] == np.arange(len(self.maturities))

    @property
    def last_level(self) -> VarianceLevel:
        """The level of the leading tenor on the last date."""
        tenor = self._leading[-1]
        return VarianceLevel(self.maturities[tenor], self._market_variances[-1, tenor])

    def model_variances(self, physical: Process, premia: Premia) -> tuple[Floats, Floats]:
        """The model's squared index in the filtered states, and in the market-implied states."""
        state = self._state
        fitted, market, doubled = self._scales
        fitted_factors = fitted.multiples[:, None] ** 2
        market_factors = market.multiples[:, None] ** 2
        if state is None:
            pricing = to_pricing(physical, premia)
            row = np.array([(vix(pricing, maturity) / 100) ** 2 for maturity in self.maturities])
            return fitted_factors * row, market_factors * row
        table = state.variance_table(physical, premia, self.maturities)
        unscaled = np.zeros(len(self.maturities))
        if (other := doubled(physical)) is not physical:
            unscaled = (state.variance_table(other, premia, self.maturities) - table)[:, -1]
        offsets = (1 - market_factors) * unscaled
        targets = (self._market_variances - offsets) / market_factors
        implied = market.states.copy()
        for tenor in np.unique(self._leading):
            rows = self._leading == tenor
            implied[rows] = state.project(table[tenor], targets[rows, tenor], implied[rows])
        return (
            fitted_factors * state.variances(table, fitted.states)
            + (1 - fitted_factors) * unscaled,
            market_factors * state.variances(table, implied) + offsets,
        )

    def deviance_residuals(self, physical: Process, premia: Premia) -> Floats:
        """The signed roots of the deviance, which are close to the relative errors of the levels.

        Each tenor has two columns: in the first half for the dates on which it leads, and in the
        second for the other dates. The remaining cells are NaN.
        """
        model = np.where(self.is_leading, *self.model_variances(physical, premia))
        excess = self._market_variances / model - 1
        residuals = np.sign(excess) * np.sqrt(np.maximum(excess - np.log1p(excess), 0.0) / 2)
        leading = np.where(self.is_leading, residuals, np.nan)
        others = np.where(self.is_leading, np.nan, residuals)
        return np.hstack([leading, others])


def fit(
    physical: Process,
    state: StateCoordinates | None,
    premia: PremiaCoordinates,
    levels: pd.DataFrame,
    scale_history: ScaleHistory,
    market_sets_state: bool,
    rescaling: Rescaling | None,
) -> Solution:
    """Fit the premia to all dates of `levels`. If `market_sets_state`, the last gives the state."""
    history = _IndexHistory(levels, state, scale_history)

    def errors(point: Floats, process: Process = physical) -> Floats:
        return history.deviance_residuals(process, premia.at(process, point))

    def residuals(point: Floats, process: Process = physical) -> Floats:
        """The standardised errors, and then the point itself for its standard normal prior."""
        return np.append(errors(point, process)[observed] / scales[observed], point)

    def change_at(process: Process, point: Floats) -> Match:
        change = MeasureChange(process, premia.at(process, point))
        if not market_sets_state or (state is None and rescaling is None):
            return Match(change)
        return match_level_or_scale(state, change, history.last_level, rescaling)

    point = np.zeros(premia.size)
    max_leading_count = np.inf if state is None and rescaling is None else _MAX_EFFECTIVE_COUNT
    max_counts = np.repeat([max_leading_count, np.inf], len(history.maturities))
    observed = ~np.isnan(errors(point))
    if premia.size:
        for _ in range(_REWEIGHTINGS):
            columns = zip(errors(point).T, max_counts, strict=True)
            scales = np.broadcast_to([_long_run_std(*column) for column in columns], observed.shape)
            point, result = least_squares_from(point, residuals, premia.bounds)

    def for_process(process: Process) -> MeasureChange:
        if not premia.size:
            return change_at(process, point).change
        step = gauss_newton_step(result.jac, residuals(point, process) - result.fun)
        return change_at(process, point + step).change

    change, excess, multiple = change_at(physical, point)
    frame = _index_frame(history, levels, physical, premia.at(physical, point))
    notes = check_level_met("last VIX level", history.last_level.variance, excess)
    perturbations = []
    if premia.size:
        steps = principal_steps(_sandwich_covariance(result.jac, result.fun, observed))
        perturbations = [change_at(physical, point + step).change for step in steps]
        notes.insert(0, _fit_note(frame, history.is_leading))
    return Solution(change, for_process, notes, perturbations, frame, multiple)


def _sandwich_covariance(jacobian: Floats, residuals: Floats, observed: Flags) -> Floats:
    """The covariance of the estimate. The last residuals, one a coordinate, are the prior's."""
    size = jacobian.shape[1]
    information = jacobian.T @ jacobian
    score_covariance = information
    if len(observed) >= _MIN_DATES:
        scores = np.zeros((*observed.shape, size))
        scores[observed] = (jacobian * residuals[:, None])[:-size]
        # The score of each date is the sum over its tenors.
        score_covariance = _long_run_covariance(scores.sum(axis=1)) + np.eye(size)
    inverse = np.linalg.inv(information)
    return inverse @ score_covariance @ inverse


def _autocorrelation(series: Floats) -> float:
    """The first autocorrelation about zero, with Kendall's correction for a short series."""
    rho = series[1:] @ series[:-1] / (series @ series or 1.0)
    return float(np.clip(rho + (1 + 3 * rho) / len(series), 0.0, 1 - 2 / len(series)))


def _long_run_std(errors: Floats, max_effective_count: float) -> float:
    """The standard deviation of independent errors that would be as informative as these."""
    errors = errors[~np.isnan(errors)]
    if len(errors) < _MIN_DATES:
        return _DEFAULT_ERROR * np.sqrt(max(len(errors), 1))
    rho = _autocorrelation(errors - errors.mean())
    design_effect = max((1 + rho) / (1 - rho), len(errors) / max_effective_count)
    return max(np.sqrt(np.mean(errors**2) * design_effect), _MIN_ERROR)


def _long_run_covariance(scores: Floats) -> Floats:
    """The covariance of the sum of autocorrelated rows."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    scores = scores - scores.mean(axis=0)
    rho = max(_autocorrelation(column) for column in scores.T)
    whitened = scores[1:] - rho * scores[:-1]
    # Errors in volatility decay more slowly than their first lag shows, so the window is wide.
    return S_hac_simple(whitened, int(2 * np.sqrt(len(scores)))) / (1 - rho) ** 2


def _index_frame(
    history: _IndexHistory, levels: pd.DataFrame, physical: Process, premia: Premia
) -> pd.DataFrame:
    """The index in points: the market's, the model's in either state, and that with no premia."""
    filtered, implied = history.model_variances(physical, premia)
    without_premia, _ = history.model_variances(physical, Premia())
    frames = [
        pd.DataFrame(100 * np.sqrt(variances), levels.index, levels.columns)
        for variances in (filtered, implied, without_premia)
    ]
    return pd.concat([levels, *frames], axis=1, keys=["market", "filtered", "model", "physical"])


def _fit_note(frame: pd.DataFrame, is_leading: Flags) -> str:
    errors = frame["market"] - frame["filtered"].where(is_leading, frame["model"])
    rmse = (errors**2).mean() ** 0.5
    by_tenor = ", ".join(f"{error:.2f} at {days:g} days" for days, error in rmse.items())
    return (
        f"The premia were fitted to the index on {len(frame):,} dates, and their standard errors "
        f"allow for autocorrelation. The root mean square error in points is {by_tenor}."
    )
