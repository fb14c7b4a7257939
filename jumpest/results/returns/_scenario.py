"""A scenario: the data as they would stand after given returns in the next periods."""

from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._errors import DataError, ParameterError, collected
from jumpest._core._typing import Floats
from jumpest.data._series import as_series
from jumpest.data.returns._returns import Returns
from jumpest.data.scale._new_data import ScaleInputs
from jumpest.data.scale._periods import TradingCalendar, as_timestamps
from jumpest.data.scale._regressors import IMPLIED

# A larger shock is a percentage, or a price.
_MAX_SHOCK = 1.0
_MAX_PERIODS = 1000


def checked_shocks(shock: Any) -> Floats:
    """The log returns of the next periods, from one number or several."""
    try:
        shocks = as_series(np.atleast_1d(shock), "shocks").to_numpy()
    except (DataError, ValueError):
        shocks = np.array([np.nan])
    if not 0 < len(shocks) <= _MAX_PERIODS or not (np.abs(shocks) < _MAX_SHOCK).all():
        raise ParameterError(
            "shock must be a decimal log return between -1 and 1, such as -0.07, or a list of up "
            f"to {_MAX_PERIODS:,} of them; received {shock!r}."
        )
    return shocks


def after_shocks(data: Returns, shocks: Floats) -> Returns:
    """`data` followed by the `shocks`, which have no ranges or realised variances.

    A volatility index or a covariate takes the value that is expected after each.
    """
    calendar = data.scale_path.scale.calendar or TradingCalendar.of(data.series.index)
    labels = _next_labels(data.series.index, calendar, len(shocks))
    # Warnings of unusual returns and of missing measures are for real data.
    with collected():
        for label, shock in zip(labels, shocks.tolist(), strict=True):
            returns = pd.Series([shock], labels[labels == label], name=data.series.name)
            data = data.extended(returns, percent=False, inputs=_expected_inputs(data, returns))
    return data


def _next_labels(index: pd.Index, calendar: TradingCalendar, count: int) -> pd.Index:
    """The labels of the `count` periods after those of `index`."""
    ends = calendar.periods(index[-1:], count).ends[1:]
    if not calendar.is_dated:
        return pd.Index(ends).astype(index.dtype)
    stamps = as_timestamps(ends)
    if isinstance(index, pd.PeriodIndex):
        return (stamps - pd.Timedelta(seconds=1)).to_period(index.freq)
    if not calendar.is_intraday:
        last = index[-1].tz_localize(None)
        stamps = stamps.normalize() + (last - last.normalize())
    is_summer = np.zeros(count, bool)
    stamps = stamps.tz_localize(index.tz, ambiguous=is_summer, nonexistent="shift_forward")
    return stamps.as_unit(index.unit)


def _expected_inputs(data: Returns, returns: pd.Series) -> ScaleInputs:
    """The mean of each regressor at the end of the next period, given its one return."""
    path = data.scale_path
    standardised = returns.iloc[0] / path.total[-1]
    values = {}
    for regressor in path.scale.regressors:
        # A daily close does not move within its day.
        if regressor.is_daily and regressor.calendar.is_intraday:
            continue
        x = regressor.dynamics.mean_after(path.designs[regressor.name][-1, 0], standardised)
        value = np.exp(x + regressor.centre) if regressor.is_index else x + regressor.centre
        values[regressor.name] = pd.Series([value], returns.index)
    return ScaleInputs(implied=values.pop(IMPLIED, None), covariates=values or None)
