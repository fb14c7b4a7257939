"""The daily loop: corrections, refits, and updates that equal one pass over the whole series."""

import numpy as np
import pandas as pd
import pytest
from cases import allowing
from scale_cases import MODELS, bars_of, calendar_returns, persistent

import jumpest as je

RETURNS, EVENTS = calendar_returns(600)
INDEX = 20 * np.exp(persistent(RETURNS.index))
RETURNS = RETURNS * INDEX.shift(fill_value=20.0) / 20
BARS = bars_of(RETURNS)
OLD = 350


def fixed(model, values):
    return model.fix(dict(zip(model.param_names, [*values, 1.0, 1.3], strict=False)))


def merton(count=OLD):
    model = je.Merton(RETURNS[:count], scale="moving", events=EVENTS, implied=INDEX[:count])
    return fixed(model, MODELS["merton"][1])


def with_bars(count=OLD, **series):
    series = series or {"bars": BARS[:count]}
    options = {"scale": "moving", "events": EVENTS, "implied": INDEX[:count]}
    model = je.HestonHawkes(RETURNS[:count], 0.03, **series, **options)
    return model.fix(model._estimator.starts({})[0])


def assert_same(first, second):
    pd.testing.assert_series_equal(first.model.returns, second.model.returns, check_freq=False)
    np.testing.assert_allclose(first.llf_obs, second.llf_obs, rtol=1e-9, atol=1e-9)
    pd.testing.assert_frame_equal(first.scale, second.scale, check_freq=False, rtol=1e-12)
    np.testing.assert_allclose(first.forecast().variance, second.forecast().variance, rtol=1e-9)


@pytest.mark.parametrize("days", [10, pytest.param(250, marks=pytest.mark.slow)])
def test_daily_updates_equal_one_apply(days):
    start = result = with_bars()
    for row in range(OLD, OLD + days):
        today = slice(row, row + 1)
        result = result.append(RETURNS[today], bars=BARS[row - 1 : row + 1], implied=INDEX[today])
    whole = slice(OLD + days)
    assert_same(result, start.apply(RETURNS[whole], bars=BARS[whole], implied=INDEX[whole]))


def test_an_overlap_is_refused_with_the_remedy():
    with pytest.raises(je.DataError, match="pass revise=True"):
        merton().append(RETURNS[OLD - 2 : OLD + 1])


def test_unchanged_days_change_nothing():
    result = with_bars()
    for rows in slice(OLD), slice(OLD - 3, OLD):
        again = result.append(RETURNS[rows], bars=BARS[rows], implied=INDEX[rows], revise=True)
        assert again is result
    recomputed = je.log_returns(3 * np.exp(RETURNS[:OLD].cumsum()))
    assert result.append(recomputed, events=EVENTS, revise=True) is result


def test_a_partial_bar_is_completed_in_silence():
    start = with_bars()
    partial = RETURNS[: OLD + 1].copy()
    partial.iloc[-1] += 0.01
    today = slice(OLD, OLD + 1)
    early = start.append(partial[today], bars=bars_of(partial), implied=1.1 * INDEX[today])
    rows = slice(OLD - 10, OLD + 2)
    result = early.append(RETURNS[rows], bars=BARS[rows], implied=INDEX[rows], revise=True)
    whole = slice(OLD + 2)
    assert_same(result, start.apply(RETURNS[whole], bars=BARS[whole], implied=INDEX[whole]))


def test_bars_alone_are_corrected_or_withdrawn():
    start = with_bars()
    bars = BARS[:OLD].copy()
    bars.iloc[100, 1] *= 1.01
    bars.iloc[200, 1] = np.nan
    with pytest.warns(je.DataWarning, match="no high"):
        result = start.append([], bars=bars, revise=True)
    with pytest.warns(je.DataWarning, match="no high"):
        assert_same(result, start.apply(RETURNS[:OLD], bars=bars))
    assert result.append([], bars=bars, revise=True) is result


def test_realised_variances_are_corrected():
    measures = 0.5 * RETURNS**2 + 4e-5
    start = with_bars(realized=measures[:OLD])
    measures.iloc[OLD - 2] *= 2
    rows = slice(OLD - 3, OLD + 1)
    new = {"realized": measures[rows].to_numpy(), "implied": INDEX[rows].to_numpy()}
    result = start.append(RETURNS[rows], revise=True, **new)
    assert_same(
        result, start.apply(RETURNS[: OLD + 1], realized=measures, implied=INDEX[: OLD + 1])
    )
    assert result.append(RETURNS[rows], revise=True, **new) is result


def test_rounding_after_an_adjustment_is_taken_in_silence():
    start = merton()
    adjusted = je.log_returns((97.3 * np.exp(RETURNS[: OLD + 1].cumsum())).round(2))
    result = start.append(adjusted, implied=INDEX, revise=True)
    assert_same(
        result, start.apply(pd.concat([RETURNS[:1], adjusted]), implied=INDEX, events=EVENTS)
    )


def test_old_history_that_changes_is_reported_unless_it_comes_alone():
    start = merton()
    corrected = RETURNS[:OLD].copy()
    corrected.iloc[[0, 50]] += np.array([0.02, 0.03])
    with pytest.warns(je.DataWarning, match="2015-03-16 was revised from .* In all, 2"):
        result = start.append(corrected, revise=True)
    assert_same(result, start.apply(corrected))
    assert_same(result, start.append(corrected.iloc[[0, 50]], revise=True))
    with pytest.warns(je.DataWarning, match="same asset"):
        start.append(-RETURNS[OLD - 30 : OLD], revise=True)


def test_a_removed_price_does_not_count_twice():
    start = merton()
    prices = np.exp(RETURNS[:OLD].cumsum()).drop(RETURNS.index[OLD - 3])
    result = start.append(je.log_returns(prices[-6:]), revise=True)
    assert result.nobs == OLD - 1
    assert result.model.returns.sum() == pytest.approx(RETURNS[:OLD].sum())


def test_a_partial_week_is_replaced_under_its_new_stamp():
    weeks = RETURNS.resample("W-FRI").sum()
    partial = weeks.rename({weeks.index[-1]: weeks.index[-1] - pd.Timedelta(days=2)})
    result = je.Gaussian(partial).fit()
    with pytest.raises(je.DataError, match="pass revise=True"):
        result.append(weeks[-1:])
    assert result.append(weeks[-1:], revise=True).model.returns.equals(weeks)


def test_what_cannot_be_a_revision_is_refused():
    result = je.Gaussian(RETURNS[100:OLD]).fit()
    with pytest.raises(je.DataError, match="Pass a Series"):
        result.append([0.01], revise=True)
    with pytest.raises(je.DataError, match="end before"):
        result.append(RETURNS[:50], revise=True)
    with pytest.raises(je.ParameterError, match="True or False"):
        result.append(RETURNS[OLD:], refit=252)
    assert result.append(RETURNS, revise=True).model.returns.equals(RETURNS[100:])


def test_a_refit_is_an_own_fit_that_keeps_its_settings():
    start = je.Gaussian(RETURNS[:OLD]).fit(fixed={"mu": 0.0}, cov_type="robust")
    result = start.append(RETURNS[OLD:], refit=True)
    fresh = je.Gaussian(RETURNS).fit(start.params, fixed={"mu": 0.0}, cov_type="robust")
    assert result.params.equals(fresh.params)
    assert result.bse.equals(fresh.bse)
    assert "other data" not in str(result.summary())
    assert result.append([], refit=True) is result
    later = start.append(RETURNS[OLD:]).append([], refit=True)
    assert later.params.equals(result.params)


def test_a_refit_keeps_the_constants_of_the_scale():
    start = je.Gaussian(RETURNS[:OLD], scale="moving", events=EVENTS).fit()
    result = start.append(RETURNS[OLD:], refit=True)
    assert result.scale["level"][:OLD].equals(start.scale["level"])
    assert result.llf > start.append(RETURNS[OLD:]).llf


def test_a_mixture_and_two_tails_are_revised_and_refitted():
    returns = je.datasets.sp500_returns("2005", "2012")
    wrong = returns[:-20].copy()
    wrong.iloc[-1] = 0.0
    mixture = je.combine({"a": je.Gaussian(wrong).fit(), "b": je.Gaussian(wrong).fix([0, 0.3])})
    moved = mixture.append(returns[-25:], revise=True, refit=True)
    assert moved.results["b"].params["sigma"] == pytest.approx(returns.std() * 252**0.5, 1e-3)
    assert moved.append(returns, revise=True, refit=True) is moved
    tails = allowing(je.BoundaryWarning, je.POTHawkes(wrong, 0.975, tails="separate").fit)
    refitted = allowing(je.BoundaryWarning, tails.append, returns[-25:], revise=True, refit=True)
    assert tails.append(returns[-25:], revise=True).llf == tails.apply(returns).llf
    assert refitted.llf >= tails.apply(returns).llf
    assert refitted.model.thresholds == tails.model.thresholds
