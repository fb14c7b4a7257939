"""Check a user's own forecasts, and put them beside the returns that they were for."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._errors import DataError, DataWarning, warn
from jumpest.data._series import as_series, format_label, trim_missing
from jumpest.data.returns._matching import RowMatcher
from jumpest.diagnostics._losses import loss_of

# Decimal returns have a smaller median size, even over a month.
_MAX_USUAL_RETURN = 0.2
# The usual value at risk lies within this factor of the losses' standard deviation.
_MAX_RATIO_TO_DEVIATION = 25.0
# A value at risk has seen its own return if its changes correlate with the size of that return by
# this many standard errors, and by more than with that of the return before.
_LOOK_AHEAD_ERRORS = 4.0
_MIN_FORECASTS_TO_CHECK = 50
# A transform of 0 or 1 has no normal quantile.
_MIN_TAIL = 1e-15


def checked_series(returns: Any) -> pd.Series:
    """Finite decimal log returns. Unlike a model's, they may be few, and need no frequency."""
    series = trim_missing(as_series(returns, "returns"))
    if series.empty:
        raise DataError("Too few returns: received none. Check the dates that were selected.")
    if (is_missing := ~np.isfinite(series)).any():
        raise DataError(
            f"The returns are missing or infinite at {format_label(is_missing.idxmax())}. Repair "
            "them, or leave those periods out with .dropna()."
        )
    if series.abs().median() > _MAX_USUAL_RETURN:
        raise DataError(
            f"The returns are usually {series.abs().median():.3g} in size, as prices or "
            "percentages are. Pass decimal log returns, such as log_returns(prices) gives."
        )
    return series


def forecast_frame(
    returns: pd.Series, forecasts: dict[str, Any], horizon: int, position: float | None
) -> pd.DataFrame:
    """The columns that a backtest needs, on the dates that have a value at risk.

    `forecasts` has the series that the user gave, by the names of the arguments.
    """
    sums = returns.rolling(horizon).sum().iloc[horizon - 1 :]
    given = {
        name: _on_dates_of(sums, values, name)
        for name, values in forecasts.items()
        if values is not None
    }
    dates = trim_missing(given["value_at_risk"]).index
    if dates.empty:
        raise DataError(
            "value_at_risk has no value on the dates of the returns, "
            f"{format_label(returns.index[0])} to {format_label(returns.index[-1])}."
        )
    frame = pd.DataFrame({"return": sums} | given).loc[dates]
    for name in given:
        _refuse_missing(frame[name], name)
    _check_value_at_risk(frame["value_at_risk"], loss_of(position, frame["return"]), position)
    if horizon == 1:
        _warn_of_look_ahead(frame["value_at_risk"], loss_of(position, frame["return"]))
    _check_other_forecasts(frame)
    columns = ["return", "value_at_risk", "expected_shortfall", "log_score", "variance", "pit"]
    frame = frame.reindex(columns=columns)
    resid = special.ndtri(frame.pop("pit").clip(_MIN_TAIL, 1 - _MIN_TAIL))
    return frame.assign(resid=resid, in_sample=False)


def _on_dates_of(returns: pd.Series, given: Any, name: str) -> pd.Series:
    """`given` on the index of the `returns`. One number holds on every date."""
    if isinstance(given, int | float | np.number):
        return pd.Series(float(given), returns.index)
    values = as_series(given, f"values of {name}")
    if isinstance(given, pd.Series | pd.DataFrame) or values.index.dtype.kind == "M":
        remedy = "Give one for each return."
        matcher = RowMatcher(
            argument=name, noun="values", remedy_for_days=remedy, remedy_for_periods=remedy
        )
        rows = matcher.rows(values.index, returns.index)
        return pd.Series(np.append(values, np.nan)[rows], returns.index)
    if len(values) != len(returns):
        raise DataError(
            f"{name} has {len(values):,} values for {len(returns):,} returns, and no dates to "
            "match them by. Pass both as Series."
        )
    return values.set_axis(returns.index)


def _refuse_missing(values: pd.Series, name: str) -> None:
    is_missing = values.isna() if name == "expected_shortfall" else ~np.isfinite(values)
    if is_missing.any():
        raise DataError(
            f"{name} is missing or infinite at {format_label(is_missing.idxmax())} "
            f"({is_missing.sum():,} in all). Give a forecast for every return that is scored."
        )


def _check_value_at_risk(
    value_at_risk: pd.Series, losses: pd.Series, position: float | None
) -> None:
    """Refuse one with the wrong sign, or in another unit than the `losses`."""
    usual = float(value_at_risk.median())
    if usual <= 0:
        raise DataError(
            f"value_at_risk is usually {usual:.3g}. It must be a loss, which is positive. For a "
            "quantile of the returns, pass minus that."
        )
    deviation = float(np.sqrt((losses**2).mean()))
    if len(losses) < _MIN_FORECASTS_TO_CHECK or not deviation:
        return
    if not 1 / _MAX_RATIO_TO_DEVIATION < usual / deviation < _MAX_RATIO_TO_DEVIATION:
        remedy = "Give it in the same money as position."
        if position is None:
            remedy = "Give it as a decimal, as the returns are. If it is money, pass position=."
        raise DataError(
            f"value_at_risk is usually {usual:.3g}, and the losses have a standard deviation of "
            f"{deviation:.3g}. {remedy}"
        )


def _warn_of_look_ahead(value_at_risk: pd.Series, losses: pd.Series) -> None:
    if len(losses) < _MIN_FORECASTS_TO_CHECK or value_at_risk.min() <= 0:
        return
    changes = np.log(value_at_risk).diff()
    sizes = losses.abs() / value_at_risk
    if not changes.std() > 0:
        return
    own, earlier = changes.corr(sizes), changes.corr(sizes.shift())
    if own > max(earlier, _LOOK_AHEAD_ERRORS / np.sqrt(len(losses))):
        warn(
            "The value at risk rises on the very days of large returns, as if it had seen them. "
            "Each value needs the date of the return that it forecasts. If it has the date on "
            "which it was made, pass value_at_risk.shift().",
            DataWarning,
        )


def _check_other_forecasts(frame: pd.DataFrame) -> None:
    rules = {
        "expected_shortfall": (lambda x: x >= frame["value_at_risk"], "at least the value at risk"),
        "variance": (lambda x: x > 0, "positive"),
        "pit": (lambda x: x.between(0, 1), "a probability"),
    }
    for name, (is_valid, requirement) in rules.items():
        if name in frame and not (valid := is_valid(frame[name])).all():
            label = valid.idxmin()
            raise DataError(
                f"{name} is {frame.at[label, name]:g} at {format_label(label)}, and must be "
                f"{requirement}."
            )
