"""The forecasts of a mixture of models, with fixed weights or those that scored best so far."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from jumpest._core._threads import one_thread
from jumpest._core._typing import Flags, Floats, PathLike
from jumpest.data.returns._returns import Returns
from jumpest.results.forecasts._forecast import Forecast
from jumpest.results.forecasts._mixed_forecast import MixedForecast
from jumpest.results.returns._forecast_source import ForecastSource, RefitWindow, Scores

# Weights are fitted again whenever the record has grown by one part in this many.
_GROWTH = 100
# Newton's method takes at most this many steps, and stops at a decrement below the tolerance.
_MAX_STEPS = 200
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class MixedSource:
    """The mixture of `parts`, which describe the same returns. With no `fixed_weights`, fitted."""

    parts: Sequence[ForecastSource]
    fixed_weights: list[float] | None

    @property
    def returns(self) -> Returns:
        return self.parts[0].returns

    @property
    def name(self) -> str:
        name = f"Mixture of {len(self.parts)}"
        return f"{name}, fitted" if self.fixed_weights is None else name

    @property
    def was_fitted(self) -> Flags:
        return np.any([part.was_fitted for part in self.parts], axis=0)

    @cached_property
    def weights(self) -> Floats:
        """By date and part, the weights of the forecast that is made after that date's return."""
        if self.fixed_weights is None:
            return _fitted_weights(self._scores_of_parts.log_scores)
        return np.tile(self.fixed_weights, (len(self.returns.series), 1))

    @cached_property
    def _scores_of_parts(self) -> Scores:
        """From the second return on, as (dates, parts)."""
        if len(self.returns.series) < 2:
            return Scores(*np.empty((2, 0, len(self.parts))))
        each = [part.one_step_scores(1, part.forecast(slice(-1))) for part in self.parts]
        return Scores(*np.transpose(each, (1, 2, 0)))

    def forecast(self, origins: slice, horizon: int = 1, cumulative: bool = False) -> Forecast:
        parts = [part.forecast(origins, horizon, cumulative) for part in self.parts]
        return MixedForecast(parts, self.weights[origins])

    def forecast_of_sum(self, origins: slice, count: int) -> Forecast:
        parts = [part.forecast_of_sum(origins, count) for part in self.parts]
        return MixedForecast(parts, self.weights[origins])

    def one_step_scores(self, first: int, forecast: Forecast) -> Scores:
        weights = self.weights[first - 1 : -1]
        log_scores = self._scores_of_parts.log_scores[first - 1 :]
        resid = self._scores_of_parts.resid[first - 1 :]
        below = special.logsumexp(special.log_ndtr(resid), axis=1, b=weights)
        above = special.logsumexp(special.log_ndtr(-resid), axis=1, b=weights)
        # The nearer tail is the more precise.
        mixed_resid = np.sign(above - below) * special.ndtri_exp(np.minimum(below, above))
        return Scores(special.logsumexp(log_scores, axis=1, b=weights), mixed_resid)

    def after(self, shocks: Floats) -> ForecastSource:
        return MixedSource([part.after(shocks) for part in self.parts], self.fixed_weights)

    def refitted(
        self, windows: list[RefitWindow], n_jobs: int | None, checkpoint: PathLike | None
    ) -> Iterator[ForecastSource]:
        by_part = [list(part.refitted(windows, n_jobs, checkpoint)) for part in self.parts]
        for _ in windows:
            # Each refit is let go after its use, since it holds its filter's output.
            yield MixedSource([refits.pop(0) for refits in by_part], self.fixed_weights)


@one_thread()
def _fitted_weights(scores: Floats) -> Floats:
    """Row t has the best weights for the first t rows of log `scores`, or for nearly as many."""
    count, size = scores.shape
    densities = special.softmax(scores, axis=1)
    weights = np.full((count + 1, size), 1 / size)
    seen = 1
    while seen <= count:
        until = seen + 1 + seen // _GROWTH
        weights[seen:until] = _best_weights(densities[:seen], weights[seen - 1])
        seen = until
    return weights


def _best_weights(densities: Floats, weights: Floats) -> Floats:
    """Maximise Σ ln(f·w) + Σ ln w - (n + k) Σ w, whose maximum has Σ w = 1.

    The function is self-concordant, so Newton's steps over 1 + their decrement stay positive.
    """
    for _ in range(_MAX_STEPS):
        shares = densities / (densities @ weights)[:, None]
        slope = shares.sum(axis=0) + 1 / weights - sum(densities.shape)
        step = np.linalg.solve(shares.T @ shares + np.diag(weights**-2), slope)
        decrement = np.sqrt(abs(slope @ step))
        weights = weights + step / (1 + decrement)
        if decrement < _TOLERANCE:
            break
    return weights / weights.sum()
