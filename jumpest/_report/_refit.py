"""Fit a result's model to its early returns alone, so that nothing in a backtest looks ahead."""

from dataclasses import replace
from typing import cast

import numpy as np

from jumpest._core._errors import DataError, collected
from jumpest.data.returns._returns import Returns
from jumpest.data.scale._events import ScheduledEvents
from jumpest.data.scale._level import MovingLevel
from jumpest.data.scale._new_data import ScaleInputs, extended_scale
from jumpest.data.scale._options import _estimated
from jumpest.data.scale._periods import Periods, TradingCalendar
from jumpest.data.scale._regressors import Regressor
from jumpest.data.scale._scale import Scale
from jumpest.estimation._findings import emit_warnings
from jumpest.estimation._model import ModelInterface, ReturnsModelInterface
from jumpest.pricing.bridge._sample import Moments
from jumpest.results._results import Results, held_values, results_of
from jumpest.results.returns._results import ReturnsResults

# Each of these groups of options is taken from the data if it is None.
_DEFAULTS_FROM_DATA = ("threshold",), ("levels", "thresholds"), ("thresholds",)
_RELATIVE_TOLERANCE = 1e-9


def fitted_model(result: ReturnsResults) -> ReturnsModelInterface | None:
    """The model on the returns that it was fitted to, if `result` still starts with those."""
    inference = result._inference
    if inference is None:
        return None
    if not inference.carried:
        return result.model
    count = int(result._forecast_source.was_fitted.sum())
    if not count or not inference.sample:
        return None
    # Another asset may have the same dates.
    standardised = result._data.standardised.series.to_numpy()[:count]
    moments = Moments.of(standardised, result.model.periods_per_year)
    if not np.allclose(moments, inference.sample, rtol=_RELATIVE_TOLERANCE, atol=0.0):
        return None
    model = result.model._builder.with_data(result.model._data.rows(0, count))
    return cast(ReturnsModelInterface, model)


def refitted_before(result: ReturnsResults, split: int) -> ReturnsResults:
    """The results on all the returns, of a fit to those before the row `split`.

    The fit holds the values that `result` held, and does not start from its estimates.
    """
    data = result.model._data
    early = data.rows(0, split)
    early = replace(early, scale=_scale_settled_by(early))
    model = result.model._builder.with_data(early, **dict.fromkeys(_defaulted_options(result)))
    fitted = cast(ReturnsResults, fitted_like(result, model))
    scale = early.scale and extended_scale(early.scale_path, data.series, ScaleInputs())
    return fitted._on_data(replace(data, scale=scale))


def fitted_like(result: Results, model: ModelInterface) -> Results:
    """A fit of `model` that holds the values which `result` held."""
    fit = model._estimator.fit(held_values(result), None, "hessian")
    emit_warnings(fit.findings)
    return results_of(fit)


def _defaulted_options(result: ReturnsResults) -> tuple[str, ...]:
    """The options, such as a threshold, that came from the data and not from the user."""
    options = result.model._builder.options()
    groups = [names for names in _DEFAULTS_FROM_DATA if set(names) <= set(options)]
    model = fitted_model(result)
    if model is None or model._data.choice is not None:
        # Their origin is unknown, or `auto` chose the model. New defaults cannot look ahead.
        return groups[0] if groups else ()
    for names in groups:
        with collected():
            defaults = model._builder.with_data(model._data, **dict.fromkeys(names))
        given = options[names[-1]]
        if np.allclose(defaults._builder.options()[names[-1]], given, _RELATIVE_TOLERANCE, 0.0):
            return names
    return ()


def _scale_settled_by(data: Returns) -> Scale | None:
    """A scale with the parts of that of `data`, and every mean and coefficient taken from them.

    The season keeps its terms, which follow from the calendar and not from any return.
    """
    old = data.scale
    if old is None:
        return None
    series = data.series
    if not series.any():
        raise DataError("The price does not move in the earlier returns.")
    if not old.parts:
        return replace(old, level=MovingLevel.of(data.scale_path.deflated, data.periods_per_year))
    calendar = TradingCalendar.of(series.index)
    starts, ends = calendar.periods(series.index, ahead=1)
    periods = Periods(starts[:-1], ends[:-1])
    scale = replace(
        old,
        level=MovingLevel.of(series.to_numpy(), data.periods_per_year),
        calendar=calendar,
        regressors=tuple(
            Regressor(each.name, each.values, calendar, each.is_daily).centred_on(periods)
            for each in old.regressors
        ),
        events=tuple(ScheduledEvents(each.name, each.times) for each in old.events),
    )
    priors = {p.name: p.prior[1] for p in scale.parameters if p.prior}
    return _estimated(replace(scale, coefficients=priors), series, data.periods_per_year)
