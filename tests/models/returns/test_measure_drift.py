"""The drift in the ratio of a variance measure to the variance."""

import functools
import math

import numpy as np
import pandas as pd
import pytest
from cases import RARE
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.models.returns._measure_drift import MeasureDrift, with_drift, without_weekday_pattern
from jumpest.models.returns._realized import realized_observations

SCALE = 0.7
MEASUREMENT = {"scale": SCALE, "leverage": -0.03, "size": 0.1, "noise": 0.3, "degrees": 8.0}
VALUES = RARE | {f"rv_{name}": value for name, value in MEASUREMENT.items()}
THRESHOLD = 0.03


class Drifting(je.HestonHawkes):
    def _observations_in(self, data):
        return realized_observations(data, self.threshold, drifts=True)


def sample(count):
    """Normal returns, and a measure of their variance that is missing every seventh day."""
    rng = np.random.default_rng(0)
    deviations = 0.01 * np.exp(0.4 * np.sin(np.arange(count) / 20))
    measure = SCALE * deviations**2 * rng.lognormal(0, 0.2, count)
    measure[::7] = np.nan
    return measure, rng.normal(0, deviations)


def dated(count):
    dates = pd.bdate_range("2010", periods=count)
    return tuple(pd.Series(values, dates) for values in sample(count))


def test_it_is_the_recursion():
    measure, returns = sample(200)
    returns[50] = 0.2
    expected = [1.0]
    for variance, change in zip(measure, returns, strict=True):
        size = math.sqrt(SCALE * math.pi / 2) * min(abs(change) / math.sqrt(variance), 6)
        weight = 1 - 2 ** (-1 / 60)
        step = 0 if math.isnan(variance) else weight * (size - expected[-1])
        expected.append(expected[-1] + step)
    assert_allclose(MeasureDrift(measure, returns).path(SCALE), expected)
    assert (MeasureDrift(measure * np.nan, returns).path(SCALE) == 1).all()


def test_it_undoes_half_of_a_change_in_the_log_of_the_ratio():
    measure, returns = sample(20_000)
    measure[10_000:] /= 4
    drifts = MeasureDrift(measure, returns).path(SCALE)
    assert drifts[:10_000].mean() == pytest.approx(1, rel=0.03)
    assert drifts[10_500:].mean() == pytest.approx(2, rel=0.03)


def test_it_is_the_same_under_any_scale_of_the_returns():
    measure, returns = sample(200)
    factors = np.random.default_rng(1).lognormal(0, 1, 200)
    scaled = MeasureDrift(measure * factors**2, returns * factors)
    assert_allclose(scaled.path(SCALE), MeasureDrift(measure, returns).path(SCALE))


def test_a_simulated_measure_has_the_drift_that_the_likelihood_takes_out():
    measure, returns = sample(500)
    returns[50] = 0.2
    observed = ~np.isnan(measure)
    simulated = with_drift(np.nan_to_num(measure, nan=1.0), returns, observed, SCALE)
    simulated[~observed] = np.nan
    assert_allclose(simulated * MeasureDrift(simulated, returns).path(SCALE)[:-1], measure)


def test_a_fit_finds_the_values_of_a_simulation():
    measure, returns = dated(1500)
    model = Drifting(returns, THRESHOLD, realized=measure)
    data = model._simulate_data(VALUES, np.random.default_rng(0))
    fit = Drifting(data, THRESHOLD).fit(fixed=RARE)
    names = [f"rv_{name}" for name in MEASUREMENT]
    assert ((fit.params - pd.Series(VALUES)).abs() < 3 * fit.bse)[names].all()
    undrifted = je.HestonHawkes(data, THRESHOLD)._likelihood.evaluate(VALUES, joint=True)
    assert fit.model._likelihood.evaluate(VALUES, joint=True).llf > undrifted.llf


@pytest.mark.parametrize("joint", [True, False])
def test_the_gradient_is_that_of_differences(joint):
    measure, returns = dated(250)
    likelihood = Drifting(returns, THRESHOLD, realized=measure / 2)._likelihood
    accuracy = likelihood.evaluate(VALUES).accuracy._replace(deviation=0.01)
    evaluate = functools.partial(likelihood.evaluate, accuracy=accuracy, joint=joint)

    def moved(name, step):
        return evaluate(VALUES | {name: VALUES[name] * (1 + step)}).llf

    slopes = [(moved(name, 1e-4) - moved(name, -1e-4)) / 2e-4 for name in VALUES]
    gradient = evaluate(VALUES, gradient=True).gradient * list(VALUES.values())
    assert_allclose(gradient, slopes, rtol=5e-3, atol=5e-3)


def test_forecasts_of_the_measure_are_causal_and_follow_its_ratio():
    measure, returns = dated(1500)
    measure[1000:] /= 2

    def forecasts(model, count):
        result = model(returns[:count], THRESHOLD, realized=measure).fix(VALUES)
        return result.forecast(start=999).realized_variance[1].to_numpy()

    whole = forecasts(Drifting, 1500)
    assert_allclose(forecasts(Drifting, 1100), whole[:101], rtol=1e-4)
    seen = measure[1200:].mean()
    assert whole[200:].mean() == pytest.approx(seen, rel=0.15)


def test_realised_variance_drifts_under_a_moving_scale_alone():
    measure, returns = dated(400)
    model = functools.partial(je.HestonHawkes, returns, THRESHOLD, realized=measure / 3)
    assert model()._other_series[0]._drift is None
    moving = model(scale="moving").fix(VALUES)
    assert moving.model._other_series[0]._drift is not None
    # The fit that gives the process has no scale of its own, but must filter the same state.
    assert moving._at_constant_scale.model._other_series[0]._drift is not None


def test_a_coins_calm_weekends_are_taken_out_of_its_measure_causally():
    dates = pd.date_range("2020-01-06", periods=7 * 200)
    is_weekend = dates.day_of_week >= 5
    noise = np.random.default_rng(0).lognormal(0, 0.3, len(dates))
    measure = pd.Series(np.where(is_weekend, 0.4, 1.0) * noise, dates)
    adjusted = without_weekday_pattern(measure, 1 / 365)
    late = np.log(adjusted[700:])
    assert late[is_weekend[700:]].mean() == pytest.approx(late[~is_weekend[700:]].mean(), abs=0.05)
    assert_allclose(without_weekday_pattern(measure[:500], 1 / 365), adjusted[:500])
    weekdays = measure[~is_weekend]
    assert_allclose(without_weekday_pattern(weekdays, 1 / 252), weekdays)
