"""Estimate the premia from the history of a volatility index.

Each date has a leading tenor, the one nearest to 30 days. The premia should give

- that level from the state that the returns alone show, and
- every other level from the state that the leading level sets, as it does for a price.

A filtered state is a conditional mean, and a squared index is linear in the state. So the model's
square m is the expectation of the market's y, and the estimate minimises the gamma deviance,
Σ y/m - 1 - ln(y/m), which is unbiased for such a mean whatever the law of the errors. Each series
of errors weighs by its long-run variance, and the plausible premia of `_unknowns` settle what the
history leaves open. Standard errors are Newey and West's, after prewhitening by an autoregression.

Part of the gap between the market's state and the filter's never averages out. Taken for a premium,
it would grow with the maturity, as the market's does not. So the errors of the leading tenor count
as no more than a few independent ones, however many dates there are.
"""

import numpy as np
import pandas as pd
from scipy import optimize

from jumpest._core._typing import Floats
from jumpest.data.options._index_names import VIX_DAYS
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing.bridge._esscher import Premia, to_pricing
from jumpest.pricing.bridge._solution import (
    Crossing,
    Solution,
    nudges,
    out_of_reach,
    set_by_one_level,
)
from jumpest.pricing.bridge._state import State
from jumpest.pricing.bridge._unknowns import Unknowns
from jumpest.pricing.engines._variance import vix
from jumpest.processes._base import Process

# Errors as shares of a level: what is assumed at first and of a few dates, and the least.
_FIRST_ERROR = 0.1
_LEAST_ERROR = 1e-4
_FEWEST_DATES = 20
_ROUNDS = 3
_MOST_INDEPENDENT_LEADS = 4


class _History:
    """The `levels` by date and tenor, and the model's. `points` are the filtered states."""

    def __init__(self, levels: pd.DataFrame, state: State | None, points: Floats) -> None:
        self.years = levels.columns.to_numpy() / DAYS_PER_YEAR
        self.market = (levels.to_numpy() / 100) ** 2
        self._state = state
        self._points = points
        distance = np.abs(np.log(levels.columns.to_numpy() / VIX_DAYS))
        self.leading = np.where(np.isnan(self.market), np.inf, distance).argmin(axis=1)
        self.leads = self.leading[:, None] == np.arange(len(self.years))

    def variances(self, physical: Process, premia: Premia) -> tuple[Floats, Floats]:
        """The model's squared levels from the filtered states, and from those the market sets."""
        if self._state is None:
            pricing = to_pricing(physical, premia)
            row = [(vix(pricing, years) / 100) ** 2 for years in self.years]
            return (np.broadcast_to(row, self.market.shape),) * 2
        table = self._state.table(physical, premia, self.years)
        points = self._points.copy()
        for tenor in np.unique(self.leading):
            rows = self.leading == tenor
            points[rows] = self._state.nearest(table[tenor], self.market[rows, tenor], points[rows])
        return self._state.variances(table, self._points), self._state.variances(table, points)

    def errors(self, physical: Process, premia: Premia) -> Floats:
        """Signed roots of the deviance, about shares of a level, with the leading tenors apart."""
        ratios = self.market / np.where(self.leads, *self.variances(physical, premia))
        excess = ratios - 1
        roots = np.sign(excess) * np.sqrt(np.maximum(excess - np.log1p(excess), 0.0) / 2)
        return np.hstack([np.where(side, roots, np.nan) for side in (self.leads, ~self.leads)])


def fit(
    physical: Process,
    state: State | None,
    unknowns: Unknowns,
    levels: pd.DataFrame,
    points: Floats,
    sets_state: bool,
) -> Solution:
    """The premia from all the dates of `levels`, and if `sets_state`, the state from the last."""
    history = _History(levels, state, points)

    def errors(point: Floats, process: Process = physical) -> Floats:
        return history.errors(process, unknowns.premia(process, point))

    def residuals(point: Floats, process: Process = physical) -> Floats:
        return np.append(errors(point, process)[known] / scales[known], point)

    point = np.zeros(unknowns.size)
    leads = np.inf if state is None else _MOST_INDEPENDENT_LEADS
    most = np.repeat([leads, np.inf], len(history.years))
    known = ~np.isnan(errors(point))
    slopes = np.zeros((0, 0))
    for _ in range(_ROUNDS if unknowns.size else 0):
        columns = zip(errors(point).T, most, strict=True)
        scales = np.broadcast_to([_long_run_error(*column) for column in columns], known.shape)
        # SciPy's first step is as long as the start, so the start is made 1.
        found = optimize.least_squares(
            lambda x, shift=point - 1: residuals(x + shift),
            np.ones(len(point)), bounds=unknowns.bounds - point + 1, diff_step=1e-5,
        )  # fmt: skip
        point = point + found.x - 1
        slopes = found.jac
    last = history.years[history.leading[-1]], history.market[-1, history.leading[-1]]

    def crossing(process: Process, point: Floats) -> tuple[Crossing, float]:
        premia = unknowns.premia(process, point)
        if state is None or not sets_state:
            return Crossing(process, premia), 0.0
        return set_by_one_level(state, process, premia, *last, False)

    def nearby(process: Process) -> Crossing:
        if not unknowns.size:
            return crossing(process, point)[0]
        change = residuals(point, process) - found.fun
        return crossing(process, point - np.linalg.lstsq(slopes, change, rcond=None)[0])[0]

    reached, gap = crossing(physical, point)
    frame = _frame(history, levels, physical, reached.premia)
    notes = out_of_reach("last VIX level", last[1], gap)
    nudged = []
    if unknowns.size:
        # The score of each date is the sum over its tenors.
        scores = np.zeros((*known.shape, unknowns.size))
        scores[known] = (slopes * found.fun[:, None])[: -unknowns.size]
        inverse = np.linalg.inv(slopes.T @ slopes)
        spread = slopes.T @ slopes
        if len(levels) >= _FEWEST_DATES:
            spread = _long_run_covariance(scores.sum(axis=1)) + np.eye(unknowns.size)
        nudged = [
            crossing(physical, point + step)[0] for step in nudges(inverse @ spread @ inverse)
        ]
        notes.insert(0, _note(frame, history.leads))
    return Solution(reached, nearby, notes, nudged, frame)


def _persistence(series: Floats) -> float:
    """The first autocorrelation about zero, with Kendall's correction for a short series."""
    slope = series[1:] @ series[:-1] / (series @ series or 1.0)
    return float(np.clip(slope + (1 + 3 * slope) / len(series), 0.0, 1 - 2 / len(series)))


def _long_run_error(errors: Floats, most: float) -> float:
    """The size of independent errors that tell as much as these, which count as `most` at most."""
    errors = errors[~np.isnan(errors)]
    if len(errors) < _FEWEST_DATES:
        return _FIRST_ERROR * np.sqrt(max(len(errors), 1))
    slope = _persistence(errors - errors.mean())
    repeats = max((1 + slope) / (1 - slope), len(errors) / most)
    return max(np.sqrt(np.mean(errors**2) * repeats), _LEAST_ERROR)


def _long_run_covariance(scores: Floats) -> Floats:
    """The covariance of the sum of autocorrelated rows."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    scores = scores - scores.mean(axis=0)
    slope = max(_persistence(column) for column in scores.T)
    whitened = scores[1:] - slope * scores[:-1]
    # Errors in volatility fade more slowly than their first lag shows, so the window is wide.
    return S_hac_simple(whitened, int(2 * np.sqrt(len(scores)))) / (1 - slope) ** 2


def _frame(
    history: _History, levels: pd.DataFrame, physical: Process, premia: Premia
) -> pd.DataFrame:
    """In points: the market, the model from either state, and the expectation under P."""
    variances = *history.variances(physical, premia), history.variances(physical, Premia())[0]
    parts = [pd.DataFrame(100 * np.sqrt(v), levels.index, levels.columns) for v in variances]
    return pd.concat([levels, *parts], axis=1, keys=["market", "filtered", "model", "physical"])


def _note(frame: pd.DataFrame, leads: Floats) -> str:
    misses = frame["market"] - frame["filtered"].where(leads, frame["model"])
    sizes = ", ".join(
        f"{size:.2f} at {days:g} days" for days, size in ((misses**2).mean() ** 0.5).items()
    )
    return (
        f"The premia were fitted to the index on {len(frame):,} dates, and their standard errors "
        f"allow for autocorrelation. The root mean square error in points is {sizes}."
    )
