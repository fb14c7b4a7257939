"""What a scenario needs of one asset: its quantiles, and its volatility's response to a score."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._jit import kernel
from jumpest._core._typing import Floats, Ints
from jumpest.portfolio._book import MAX_SCORE, Asset

# A margin's quantiles are tabulated at these scores. Its tails are exponential beyond the second.
SCORES = np.linspace(-MAX_SCORE, MAX_SCORE, 165)
_MAX_COMPUTED_SCORE = 4.25
_COMPUTED_SCORES = SCORES[np.abs(SCORES) < _MAX_COMPUTED_SCORE]
_FURTHER_SCORES = SCORES[SCORES > _MAX_COMPUTED_SCORE]
# Each tail's rate is measured over this many of the last steps.
_TAIL_STEPS = 5
# Beyond this score, a return is likely a jump, and has a further effect on the volatility.
_JUMP_SCORE = 2.0
_MAX_EFFECTIVE_SCORE = 5.0
# The regression takes at least this many returns, if there are so many.
_MIN_RESPONSE_DATES = 100


def quantile_table(asset: Asset, origins: Ints, counts: Ints) -> Floats:
    """The quantiles at `SCORES` of the sum of `counts` returns, after each row of `origins`."""
    source = asset.results._forecast_source
    table = np.zeros((len(origins), len(_COMPUTED_SCORES)))
    # Consecutive origins with one count share a forecast.
    breaks = np.flatnonzero((np.diff(origins) != 1) | (np.diff(counts) != 0)) + 1
    for first, stop in pairwise([0, *breaks.tolist(), len(origins)]):
        if counts[first]:
            rows = slice(origins[first], origins[stop - 1] + 1)
            predictive = source.forecast_of_sum(rows, int(counts[first]))._predictive
            table[first:stop] = predictive.quantiles(1, special.ndtr(_COMPUTED_SCORES))
    lower = _exponential_tail(table[:, ::-1])[:, ::-1]
    return np.hstack([lower, table, _exponential_tail(table)])


def _exponential_tail(table: Floats) -> Floats:
    """The quantiles beyond the last column. They are linear in the log of the tail's chance."""
    inner, outer = special.log_ndtr(-_COMPUTED_SCORES[[-1 - _TAIL_STEPS, -1]])
    slopes = (table[:, -1] - table[:, -1 - _TAIL_STEPS]) / (outer - inner)
    return table[:, -1:] + np.outer(slopes, special.log_ndtr(-_FURTHER_SCORES) - outer)


@kernel
def at_scores(tables: Floats, scores: Floats) -> Floats:
    """Each factor's row of `tables`, which is a function at `SCORES`, at its column of `scores`."""
    result = np.empty(scores.shape)
    cells = tables.shape[1] - 1
    for row in range(len(scores)):
        for k in range(len(tables)):
            place = min(max(scores[row, k] / MAX_SCORE + 1, 0.0), 2.0) * cells / 2
            cell = min(int(place), cells - 1)
            rise = tables[k, cell + 1] - tables[k, cell]
            result[row, k] = tables[k, cell] + (place - cell) * rise
    return result


class VolatilityResponse(NamedTuple):
    """A regression that mimics a margin's filter, cheaply enough to run on every path.

    With v the log of the predicted volatility, apart from seasons and events, and e the score:

        v_{t+1} = constant + persistence v_t + effect(e_t)

    `effects` has that function at `SCORES`, less its mean. `shape` has the quantiles of one return.
    Each field has an entry for every factor.
    """

    persistence: Floats
    effects: Floats
    shape: Floats

    @classmethod
    def of(cls, assets: list[Asset], origins: list[int]) -> "VolatilityResponse":
        """The least-squares fits to each asset's returns, up to its row among the `origins`."""
        each = [_response(asset, origin) for asset, origin in zip(assets, origins, strict=True)]
        return cls(*map(np.array, zip(*each, strict=True)))


def _response(asset: Asset, origin: int) -> tuple[float, Floats, Floats]:
    results = asset.results
    # It may use the whole sample that the margin was fitted to.
    known = np.flatnonzero(results._forecast_source.was_fitted).max(initial=origin) + 1
    rows = slice(max(known, _MIN_RESPONSE_DATES))
    path = results._data.scale_path
    resid, volatility = asset.predictions
    logs = np.log(path.total[:-1] * volatility / path.calendar_factor[:-1])[rows]
    features = _features(resid[rows][:-1])
    design = np.column_stack([logs[:-1] - logs.mean(), np.ones(len(features)), features])
    persistence, _, *coefficients = np.linalg.lstsq(design, logs[1:])[0]
    effects = _features(SCORES) @ coefficients
    effects -= np.average(effects, weights=np.exp(-(SCORES**2) / 2))
    shape = quantile_table(asset, np.array([origin]), np.ones(1, int))[0]
    return float(np.clip(persistence, 0.0, 1.0)), effects, shape


def _features(scores: Floats) -> Floats:
    e = scores.clip(-_MAX_EFFECTIVE_SCORE, _MAX_EFFECTIVE_SCORE)
    beyond = [np.maximum(side * e - _JUMP_SCORE, 0.0) for side in (-1, 1)]
    return np.column_stack([e, np.abs(e), *beyond])
