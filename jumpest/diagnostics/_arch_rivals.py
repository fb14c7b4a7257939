"""The forecasts of a model from the package `arch`, in the units and on the dates of a backtest."""

import math
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jumpest._core._errors import AccuracyWarning, DataError, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data._calendar import timestamps
from jumpest.data._series import format_label

# An `ARCHModelFixedResult`. The package is slow to import, and ships no types.
ArchResult: TypeAlias = Any

_SIMULATED_PATHS = 5000
_INNOVATION_QUANTILES = 100_000
_ORIGINS_PER_BATCH = 100
# If one path holds this share of a simulated variance, a trimmed mean replaces the mean.
_MAX_SHARE_OF_ONE_PATH = 0.1
_TRIMMED_PATHS = 50
# Returns that were rounded may differ from ours by this share of a standard deviation.
_ROUNDING_TOLERANCE = 0.01
_MIN_SHARED_DATES = 20


class _ArchSample(NamedTuple):
    """How the data of an `arch` fit relate to the backtest's log returns.

    The data are `scale` times the log returns, or the simple returns if `is_simple`. The fit used
    the returns from the position `start` to before `stop`.
    """

    scale: float
    is_simple: bool
    start: int
    stop: int

    def from_log_returns(self, returns: Floats) -> Floats:
        """Log returns in the units of the fit."""
        return self.scale * (np.expm1(returns) if self.is_simple else returns)

    def to_log_returns(self, data: Floats) -> Floats:
        """The inverse of `from_log_returns`. A loss of 100% or more gives minus infinity."""
        if not self.is_simple:
            return data / self.scale
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(data / self.scale, -1))


def is_arch_result(candidate: object) -> bool:
    """Whether `candidate` comes from the `fit` or the `fix` of one of `arch`'s models."""
    return any(base.__name__ == "ARCHModelFixedResult" for base in type(candidate).__mro__)


def arch_label(fit: ArchResult) -> str:
    """The names of the model's volatility process and distribution."""
    return f"{fit.model.volatility.name}, {fit.model.distribution.name}"


def arch_forecasts(
    fits: list[ArchResult],
    returns: pd.Series,
    first: int,
    horizon: int,
    tail_probability: float,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, bool]:
    """The forecasts of sums of `horizon` returns, and whether they are all out of sample.

    The first sum starts at the position `first`. Each forecast comes from the latest of `fits` that
    ended before it.
    """
    matched = [(_match_sample(fit, returns), fit) for fit in fits]
    matched.sort(key=lambda pair: pair[0].stop)
    sample_ends = [sample.stop for sample, _ in matched]
    stop = len(returns) - horizon + 1
    edges = np.clip([first, *sample_ends[1:], stop], first, stop)
    values = returns.to_numpy()
    blocks = []
    for (sample, fit), begin, end in zip(matched, edges, edges[1:], strict=False):
        if begin >= end:
            continue
        positions = range(begin, end)
        if horizon == 1:
            block = _one_step_forecasts(fit, sample, values, positions, tail_probability)
        else:
            block = _multi_step_forecasts(
                fit, sample, values, positions, horizon, tail_probability, rng
            )
        blocks.append(block)
    columns = ["log_score", "value_at_risk", "variance"]
    frame = pd.DataFrame(np.vstack(blocks), returns.index[first + horizon - 1 :], columns)
    is_total_loss = np.isposinf(frame["value_at_risk"])
    if is_total_loss.any():
        raise DataError(
            f"The arch model {arch_label(fits[0])} was fitted to simple returns, and its value at "
            f"risk for {format_label(is_total_loss.idxmax())} is a loss of everything, which no "
            f"log return can be. Fit it to the log returns."
        )
    return frame, sample_ends[0] <= first


def _match_sample(fit: ArchResult, returns: pd.Series) -> _ArchSample:
    """Find the units and the dates of the fit's data, by comparing them with `returns`."""
    data = pd.Series(np.ravel(fit.model.y))
    # The residuals are NaN outside the sample of the fit.
    fitted_rows = np.flatnonzero(np.isfinite(np.asarray(fit.resid)))
    if labels := _comparable_labels(fit.resid, returns.index):
        their_dates, our_dates = labels
        positions = our_dates.get_indexer(their_dates)
        stop = int(our_dates.searchsorted(their_dates[fitted_rows[-1]], "right"))
    else:
        positions = np.where(data.index < len(returns), data.index, -1)
        stop = int(fitted_rows[-1]) + 1
    is_shared = positions >= 0
    theirs = data.to_numpy()[is_shared]
    ours = returns.to_numpy()[positions[is_shared]]

    # The data are regressed through the origin on the log returns, and on the simple returns.
    errors = {}
    if len(ours) >= _MIN_SHARED_DATES:
        for is_simple, regressor in (False, ours), (True, np.expm1(ours)):
            scale = float(theirs @ regressor / (regressor @ regressor))
            if scale > 0:
                residuals = theirs / scale - regressor
                errors[is_simple, scale] = np.std(residuals) + abs(np.mean(residuals))
    if not errors or not min(errors.values()) < _ROUNDING_TOLERANCE * ours.std():
        raise DataError(
            "The arch model was not given the returns of the backtests, from "
            f"{format_label(returns.index[0])} on: on the {len(ours):,} dates that they share, its "
            f"data are no multiple of them. Fit it to 100 * returns."
        )
    is_simple, scale = min(errors, key=lambda key: errors[key])

    # arch may have rescaled the data, and a result of its `fix` has no public record of that.
    rescaled_data = np.asarray(fit.model._y)  # noqa: SLF001
    rescaling = np.std(rescaled_data) / data.std(ddof=0)
    first_row = max(fitted_rows[0] - _max_lag(fit), 0)
    start = max(int(positions[first_row]), 0)
    return _ArchSample(scale * rescaling, is_simple, start, stop)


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
    their_local = theirs.tz_localize(None)
    our_local = ours.tz_localize(None)
    their_days = their_local.normalize()
    our_days = our_local.normalize()
    is_daily = their_local.equals(their_days) or our_local.equals(our_days)
    if is_daily and their_days.is_unique and our_days.is_unique:
        return their_days, our_days
    if theirs.tz and ours.tz:
        return theirs.tz_convert(ours.tz), ours
    return their_local, our_local


def _max_lag(fit: ArchResult) -> int:
    """The longest lag in the model's mean."""
    lags = getattr(fit.model, "lags", None)
    return 0 if lags is None else int(np.max(lags, initial=0))


def _apply_parameters(fit: ArchResult, data: Floats) -> ArchResult:
    """The result of the same model and parameters on other data."""
    model = fit.model
    mean = type(model).__name__
    has_regressors = getattr(model, "x", None) is not None
    if mean not in ("ConstantMean", "ZeroMean", "ARX", "HARX") or has_regressors:
        raise ParameterError(
            "The mean of an arch model must be zero, constant, AR or HAR, with no regressors; "
            f"received {model.name}."
        )
    options = {"volatility": model.volatility, "distribution": model.distribution}
    if mean == "ARX":
        # arch stores each lag twice, as both ends of a range.
        lags = None if model.lags is None else np.unique(model.lags)
        options |= {"lags": lags, "constant": model.constant}
    elif mean == "HARX":
        options |= {"lags": model.lags, "constant": model.constant}
        options["use_rotated"] = model.use_rotated
    return type(model)(data, rescale=False, **options).fix(np.asarray(fit.params))


def _distribution_parameters(fit: ArchResult) -> Floats:
    """The parameters of the innovations' distribution."""
    return np.asarray(fit.params)[len(fit.params) - fit.model.distribution.num_params :]


def _one_step_forecasts(
    fit: ArchResult, sample: _ArchSample, returns: Floats, positions: range, tail_probability: float
) -> Floats:
    """The log score, the value at risk and the variance, for the returns at `positions`."""
    data = sample.from_log_returns(returns)
    start = min(sample.start, positions.start - 1)
    applied = _apply_parameters(fit, data[start : positions.stop - 1])
    forecast = applied.forecast(start=positions.start - 1 - start, reindex=False)
    mean = forecast.mean.to_numpy()[:, 0]
    variance = forecast.variance.to_numpy()[:, 0]
    distribution = fit.model.distribution
    shape = _distribution_parameters(fit)
    scores = distribution.loglikelihood(shape, data[positions] - mean, variance, individual=True)
    # The density of a log return r is that of the data y, times the Jacobian dy/dr.
    scores = scores + math.log(sample.scale)
    if sample.is_simple:
        scores += returns[positions]
    quantile = mean + np.sqrt(variance) * distribution.ppf(tail_probability, shape)
    return np.column_stack([scores, -sample.to_log_returns(quantile), variance / sample.scale**2])


def _multi_step_forecasts(
    fit: ArchResult,
    sample: _ArchSample,
    returns: Floats,
    positions: range,
    horizon: int,
    tail_probability: float,
    rng: np.random.Generator,
) -> Floats:
    """The columns of `_one_step_forecasts`, for the sums of `horizon` returns from `positions`.

    The value at risk is simulated. The variance is that of the sum of the model's own returns, as
    `arch` forecasts it. A model of simple returns allows losses beyond 100%, so its log returns
    have no variance, and the paths with such losses would dominate a simulated one.
    """
    data = sample.from_log_returns(returns)
    start = min(sample.start, positions.start - 1)
    # Resampling a fine grid of the distribution's quantiles is far quicker than drawing from it.
    probabilities = (np.arange(_INNOVATION_QUANTILES) + 0.5) / _INNOVATION_QUANTILES
    innovations = fit.model.distribution.ppf(probabilities, _distribution_parameters(fit))
    weights = _cumulative_impulse_responses(fit, horizon) ** 2 / sample.scale**2
    values_at_risk = []
    variances = []
    trimmed_variances = []
    is_explosive = False
    for begin in positions[::_ORIGINS_PER_BATCH]:
        end = min(begin + _ORIGINS_PER_BATCH, positions.stop)
        applied = _apply_parameters(fit, data[start : end - 1])
        forecast = partial(
            applied.forecast, horizon=horizon, start=begin - 1 - start, reindex=False
        )
        paths = forecast(
            method="simulation", simulations=_SIMULATED_PATHS, rng=partial(rng.choice, innovations)
        ).simulations
        sums = sample.to_log_returns(paths.values).sum(axis=2)
        values_at_risk.append(-np.quantile(sums, tail_probability, axis=1, method="nearest"))
        try:
            variances.append(forecast(method="analytic").residual_variance.to_numpy() @ weights)
        except ValueError:
            # This kind of volatility has no closed form beyond one period.
            by_path = np.sort(paths.residual_variances @ weights, axis=1)
            variances.append(by_path.mean(axis=1))
            trimmed_variances.append(by_path[:, :-_TRIMMED_PATHS].mean(axis=1))
            if not (by_path.max(axis=1) < _MAX_SHARE_OF_ONE_PATH * by_path.sum(axis=1)).all():
                is_explosive = True
    if is_explosive:
        variances = trimmed_variances
        warn(
            f"The {horizon}-period variance of the arch model {arch_label(fit)} is set by a few "
            "simulated paths, and may be infinite. Its QLIKE leaves out the most volatile "
            f"{_TRIMMED_PATHS / _SIMULATED_PATHS:.0%} of them. GARCH and GJR-GARCH need no such "
            "treatment.",
            AccuracyWarning,
        )
    # A simulation gives no density in the tails, and so no fair log score.
    scores = np.full(len(positions), np.nan)
    return np.column_stack([scores, np.concatenate(values_at_risk), np.concatenate(variances)])


def _cumulative_impulse_responses(fit: ArchResult, horizon: int) -> Floats:
    """How much a unit innovation in each period adds to the sum of `horizon` returns."""
    from scipy import signal

    model = fit.model
    # arch has no public way to write a HAR mean as an autoregression.
    coefficients = model._har_to_ar(np.asarray(fit.params)[: model.num_params])  # noqa: SLF001
    if model.constant:
        coefficients = coefficients[1:]
    lag_polynomial = np.append(1.0, -coefficients)
    return signal.lfilter([1.0], lag_polynomial, np.ones(horizon))[::-1]
