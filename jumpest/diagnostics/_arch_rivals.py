"""The forecasts of a model from the package `arch`, in the units and on the dates of a backtest."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import AccuracyWarning, DataError, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data._calendar import timestamps
from jumpest.data._series import place

_PATHS = 5000
_QUANTILES = 100_000
_ORIGINS_AT_ONCE = 100
# If one path holds this share of a simulated variance, so many of the wildest are left out.
_MOST_OF_ONE_PATH = 0.1
_TRIMMED_PATHS = 50
# Returns that were rounded may differ by this share of a standard deviation.
_ROUNDING = 0.01
_FEWEST_SHARED = 20


class _Reading(NamedTuple):
    """A fit's data are `unit` times the log or `simple` returns, from `start` until `cut`."""

    unit: float
    simple: bool
    start: int
    cut: int

    def as_data(self, returns: Floats) -> Floats:
        """Log returns in the fit's own terms."""
        return self.unit * (np.expm1(returns) if self.simple else returns)

    def as_log(self, data: Floats) -> Floats:
        """The reverse. A loss of everything, or of more, is minus infinity."""
        if not self.simple:
            return data / self.unit
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(data / self.unit, -1))


def is_arch_result(thing: Any) -> bool:
    """Whether it comes from the `fit` or the `fix` of one of `arch`'s models."""
    return any(kind.__name__ == "ARCHModelFixedResult" for kind in type(thing).__mro__)


def arch_label(fit: Any) -> str:
    """The model's volatility and distribution."""
    return f"{fit.model.volatility.name}, {fit.model.distribution.name}"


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
    parts = []
    for (reading, fit), begin, end in zip(read, cuts, cuts[1:], strict=False):
        if begin >= end:
            continue
        given = fit, reading, returns.to_numpy(), range(begin, end)
        if span == 1:
            parts.append(_one_period(*given, chance))
        else:
            parts.append(_several_periods(*given, span, chance, rng))
    columns = ["log_score", "value_at_risk", "variance"]
    frame = pd.DataFrame(np.vstack(parts), returns.index[first + span - 1 :], columns)
    if (ruined := np.isposinf(frame["value_at_risk"])).any():
        raise DataError(
            f"The arch model {arch_label(fits[0])} was fitted to simple returns, and its value at "
            f"risk for {place(ruined.idxmax())} is a loss of everything, which no log return can "
            "be. Fit it to the log returns."
        )
    return frame, read[0][0].cut <= first


def _reading(fit: Any, returns: pd.Series) -> _Reading:
    """Find the unit of the fit's data, by setting them beside `returns`."""
    given = pd.Series(np.ravel(fit.model.y))
    # The residuals are NaN outside the sample, and are in the unit of any rescaling.
    used = np.flatnonzero(np.isfinite(np.asarray(fit.resid)))
    if labels := _comparable_labels(fit.resid, returns.index):
        dates, own = labels
        places = own.get_indexer(dates)
        cut = int(own.searchsorted(dates[used[-1]], "right"))
    else:
        own = returns.index
        places = np.where(given.index < len(own), given.index, -1)
        cut = int(used[-1]) + 1
    theirs = given.to_numpy()[places >= 0]
    ours = returns.to_numpy()[places[places >= 0]]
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


def _comparable_labels(data: object, ours: pd.Index) -> tuple[pd.Index, pd.Index] | None:
    """The labels of `data` and `ours` in one form, or None if they cannot be matched by label."""
    if not isinstance(data, pd.Series):
        return None
    theirs = timestamps(data.index)
    ours = timestamps(ours)
    if not isinstance(ours, pd.DatetimeIndex):
        return (theirs, ours) if theirs.dtype.kind in "iuf" else None
    if theirs.inferred_type in ("date", "string"):
        theirs = pd.to_datetime(theirs, format="ISO8601", errors="coerce")
    if not isinstance(theirs, pd.DatetimeIndex) or theirs.hasnans:
        return None
    local = theirs.tz_localize(None), ours.tz_localize(None)
    is_daily = any(index.equals(index.normalize()) for index in local)
    if is_daily and all(index.normalize().is_unique for index in local):
        return local[0].normalize(), local[1].normalize()
    return (theirs.tz_convert(ours.tz), ours) if theirs.tz and ours.tz else local


def _lags(model: Any) -> int:
    lags = getattr(model, "lags", None)
    return 0 if lags is None else int(np.max(lags, initial=0))


def _on(fit: Any, values: Floats) -> Any:
    """The same parameters on other data."""
    old = fit.model
    name = type(fit.model).__name__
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


def _shape(fit: Any) -> Floats:
    """The parameters of the shocks' distribution."""
    return np.asarray(fit.params)[len(fit.params) - fit.model.distribution.num_params :]


def _one_period(
    fit: Any, reading: _Reading, returns: Floats, places: range, chance: float
) -> Floats:
    """The log score, the value at risk and the variance, for the returns at `places`."""
    values = reading.as_data(returns)
    start = min(reading.start, places.start - 1)
    fixed = _on(fit, values[start : places.stop - 1])
    future = fixed.forecast(start=places.start - 1 - start, reindex=False)
    mean = future.mean.to_numpy()[:, 0]
    variance = future.variance.to_numpy()[:, 0]
    law = fit.model.distribution
    scores = law.loglikelihood(_shape(fit), values[places] - mean, variance, individual=True)
    # The density of a log return r is that of the data y, times dy/dr.
    scores = scores + math.log(reading.unit)
    if reading.simple:
        scores += returns[places]
    risk = -reading.as_log(mean + np.sqrt(variance) * law.ppf(chance, _shape(fit)))
    return np.column_stack([scores, risk, variance / reading.unit**2])


def _several_periods(
    fit: Any,
    reading: _Reading,
    returns: Floats,
    places: range,
    span: int,
    chance: float,
    rng: np.random.Generator,
) -> Floats:
    """The same for the sums of `span` returns that start at `places`.

    The value at risk is simulated. The variance is that of the sum of the model's own returns, as
    `arch` forecasts it. A model of simple returns allows losses beyond 100%, so the logs of its
    returns have no variance, and that of their simulated paths would be set by the ruined ones.
    """
    values = reading.as_data(returns)
    start = min(reading.start, places.start - 1)
    # Picking among the law's quantiles is far quicker than drawing from it.
    shocks = fit.model.distribution.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES, _shape(fit))
    weights = _effects_on_the_sum(fit, span) ** 2 / reading.unit**2
    risks = []
    variances = []
    trimmed = []
    is_explosive = False
    for begin in places[::_ORIGINS_AT_ONCE]:
        fixed = _on(fit, values[start : min(begin + _ORIGINS_AT_ONCE, places.stop) - 1])
        forecast = partial(fixed.forecast, horizon=span, start=begin - 1 - start, reindex=False)
        paths = forecast(
            method="simulation", simulations=_PATHS, rng=partial(rng.choice, shocks)
        ).simulations
        sums = reading.as_log(paths.values).sum(axis=2)
        risks.append(-np.quantile(sums, chance, axis=1, method="nearest"))
        try:
            variances.append(forecast(method="analytic").residual_variance.to_numpy() @ weights)
        except ValueError:
            # This kind of volatility has no closed form beyond one period.
            by_path = np.sort(paths.residual_variances @ weights, axis=1)
            variances.append(by_path.mean(axis=1))
            trimmed.append(by_path[:, :-_TRIMMED_PATHS].mean(axis=1))
            is_explosive |= not (by_path[:, -1] < _MOST_OF_ONE_PATH * by_path.sum(axis=1)).all()
    if is_explosive:
        variances = trimmed
        warn(
            f"The {span}-period variance of the arch model {arch_label(fit)} is set by a few "
            "simulated paths, and may be infinite. Its QLIKE leaves out the wildest "
            f"{_TRIMMED_PATHS / _PATHS:.0%} of them. GARCH and GJR-GARCH need no such treatment.",
            AccuracyWarning,
        )
    # A simulation gives no density in the tails, and so no fair log score.
    scores = np.full(len(places), np.nan)
    return np.column_stack([scores, np.concatenate(risks), np.concatenate(variances)])


def _effects_on_the_sum(fit: Any, span: int) -> Floats:
    """How much a unit shock in each period adds to the sum of `span` returns, through the mean."""
    from scipy import signal

    model = fit.model
    coefficients = model._har_to_ar(np.asarray(fit.params)[: model.num_params])
    autoregression = np.append(1.0, -coefficients[int(model.constant) :])
    return signal.lfilter([1.0], autoregression, np.ones(span))[::-1]
