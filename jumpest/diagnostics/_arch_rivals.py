"""The forecasts of a model from the package `arch`, in the units and on the dates of a backtest."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Floats
from jumpest.data._series import place

_PATHS, _QUANTILES, _ORIGINS_AT_ONCE = 5000, 100_000, 100
# Returns that were rounded may differ by this share of a standard deviation.
_ROUNDING = 0.01
_FEWEST_SHARED = 20


class _Reading(NamedTuple):
    """A fit's data are `unit` times the log or `simple` returns, from `start` until `cut`."""

    unit: float
    simple: bool
    start: int
    cut: int


def is_arch_result(thing: Any) -> bool:
    """Whether it comes from the `fit` or the `fix` of one of `arch`'s models."""
    return any(kind.__name__ == "ARCHModelFixedResult" for kind in type(thing).__mro__)


def arch_forecasts(
    fits: list[Any],
    returns: pd.Series,
    first: int,
    span: int,
    chance: float,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, bool]:
    """Forecasts of each `span` of `returns` from position `first` on, and whether out of sample.

    Each date takes the latest of `fits` that ended before it.
    """
    read = sorted(((_reading(fit, returns), fit) for fit in fits), key=lambda own: own[0].cut)
    stop = len(returns) - span + 1
    cuts = np.clip([first, *(reading.cut for reading, _ in read[1:]), stop], first, stop)
    parts = [
        _forecasts(fit, reading, returns.to_numpy(), range(begin, end), span, chance, rng)
        for (reading, fit), begin, end in zip(read, cuts, cuts[1:], strict=False)
        if begin < end
    ]
    columns = ["log_score", "value_at_risk", "variance"]
    frame = pd.DataFrame(np.vstack(parts), returns.index[first + span - 1 :], columns)
    return frame, read[0][0].cut <= first


def _reading(fit: Any, returns: pd.Series) -> _Reading:
    """Find the unit of the fit's data, by setting them beside `returns`."""
    given = pd.Series(np.ravel(fit.model.y))
    # The residuals are NaN outside the sample, and are in the unit of any rescaling.
    used = np.flatnonzero(np.isfinite(np.asarray(fit.resid)))
    dates, own = getattr(fit.resid, "index", None), returns.index
    if isinstance(dates, pd.DatetimeIndex) and isinstance(own, pd.DatetimeIndex):
        dates, own = dates.tz_localize(None), own.tz_localize(None)
        places, cut = own.get_indexer(dates), int(own.searchsorted(dates[used[-1]], "right"))
    else:
        places, cut = np.where(given.index < len(own), given.index, -1), int(used[-1]) + 1
    theirs, ours = given.to_numpy()[places >= 0], returns.to_numpy()[places[places >= 0]]
    misses = {}
    for simple, moves in {False: ours, True: np.expm1(ours)}.items():
        if len(ours) >= _FEWEST_SHARED and (unit := theirs @ moves / (moves @ moves)) > 0:
            misses[simple, float(unit)] = np.std(theirs / unit - moves) + abs(
                np.mean(theirs / unit - moves)
            )
    if not misses or not min(misses.values()) < _ROUNDING * ours.std():
        raise DataError(
            "The arch model was not given the returns of the backtests, from "
            f"{place(returns.index[0])} on: on the {len(ours):,} dates that they share, its data "
            "are no multiple of them. Fit it to 100 * returns."
        )
    simple, unit = min(misses, key=lambda key: misses[key])
    # Its own `y` is as it was given, or as it was rescaled.
    rescaled = np.std(np.asarray(fit.model._y)) / given.std(ddof=0)
    start = places[np.arange(len(places)) >= used[0] - _lags(fit.model)].clip(0)[0]
    return _Reading(unit * rescaled, simple, int(start), cut)


def _lags(model: Any) -> int:
    lags = getattr(model, "lags", None)
    return 0 if lags is None else int(np.max(lags, initial=0))


def _on(fit: Any, values: Floats) -> Any:
    """The same parameters on other data."""
    old, name = fit.model, type(fit.model).__name__
    if (
        name not in ("ConstantMean", "ZeroMean", "ARX", "HARX")
        or getattr(old, "x", None) is not None
    ):
        raise ParameterError(
            "The mean of an arch model must be zero, constant, AR or HAR, with no regressors; "
            f"received {old.name}."
        )
    options = {"lags": old.lags, "constant": old.constant} if name.endswith("ARX") else {}
    options |= {"use_rotated": old.use_rotated} if name == "HARX" else {}
    if name == "ARX" and old.lags is not None:
        # It keeps each lag as both ends of a range.
        options["lags"] = np.unique(old.lags)
    model = type(old)(
        values, volatility=old.volatility, distribution=old.distribution, rescale=False, **options
    )
    return model.fix(np.asarray(fit.params))


def _forecasts(
    fit: Any,
    reading: _Reading,
    returns: Floats,
    places: range,
    span: int,
    chance: float,
    rng: np.random.Generator,
) -> Floats:
    """The log score, the value at risk and the variance, for the spans that start at `places`."""
    unit, simple, start = reading.unit, reading.simple, min(reading.start, places.start - 1)
    values = unit * (np.expm1(returns) if simple else returns)

    def as_log(own: Any) -> Floats:
        return np.log1p(np.maximum(own / unit, -1 + 1e-12)) if simple else own / unit

    law = fit.model.distribution
    shape = np.asarray(fit.params)[len(fit.params) - law.num_params :]
    if span > 1:
        # Picking among the law's quantiles is far quicker than drawing from it.
        shocks, found = law.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES, shape), []
        for begin in places[::_ORIGINS_AT_ONCE]:
            fixed = _on(fit, values[start : min(begin + _ORIGINS_AT_ONCE, places.stop) - 1])
            paths = fixed.forecast(
                horizon=span,
                start=begin - 1 - start,
                method="simulation",
                simulations=_PATHS,
                rng=partial(rng.choice, shocks),
                reindex=False,
            )
            sums = as_log(paths.simulations.values).sum(axis=2)
            # A simulation gives no density in the tails, and so no fair log score.
            found.append(
                [np.full(len(sums), np.nan), -np.quantile(sums, chance, axis=1), sums.var(axis=1)]
            )
        return np.hstack(found).T
    fixed = _on(fit, values[start : places.stop - 1])
    future = fixed.forecast(start=places.start - 1 - start, reindex=False)
    mean, variance = (frame.to_numpy()[:, 0] for frame in (future.mean, future.variance))
    scores = law.loglikelihood(shape, values[places] - mean, variance, individual=True)
    # The density of a log return r is that of the data y, times dy/dr.
    scores = scores + math.log(unit) + simple * returns[places]
    risk = -as_log(mean + np.sqrt(variance) * law.ppf(chance, shape))
    return np.column_stack([scores, risk, variance / unit**2])
