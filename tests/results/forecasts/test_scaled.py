"""Forecasts over several periods while the scale moves, against plain simulation."""

import numpy as np
import pytest
from cases import RARE

import jumpest as je

STEPS = 20
PATHS = 200_000


@pytest.fixture(scope="module")
def result(sample):
    """On this day the volatility was far above its level, so the scale was about to rise."""
    return je.HestonHawkes(sample[:"2008-10-10"], 0.027, scale="moving").fix(RARE)


@pytest.fixture(scope="module")
def paths(result):
    return result.simulate(STEPS, PATHS, rng=1).to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("cumulative", [False, True])
def test_it_agrees_with_simulation(result, paths, cumulative):
    forecast = result.forecast(STEPS, cumulative=cumulative)
    draws = paths.cumsum(axis=0) if cumulative else paths
    deviations = draws.std(axis=1)
    assert np.sqrt(forecast.variance.iloc[0].to_numpy()) == pytest.approx(deviations, rel=0.02)
    assert (np.abs(forecast.mean.iloc[0] - draws.mean(axis=1)) < 0.01 * deviations).all()
    for chance in 0.01, 0.1:
        quantiles = np.quantile(draws, chance, axis=1)
        below = np.nanmean(np.where(draws < quantiles[:, None], draws, np.nan), axis=1)
        risk = forecast.value_at_risk(chance).iloc[0].to_numpy()
        assert risk == pytest.approx(-quantiles, rel=0.03)
        assert forecast.expected_shortfall(chance).iloc[0].to_numpy() == pytest.approx(
            -below, rel=0.03
        )


def test_holding_the_scale_would_understate_the_risk(result, paths):
    held = result._at_constant_scale.forecast(STEPS, cumulative=True).value_at_risk().iloc[0, -1]
    assert held < -0.95 * np.quantile(paths.sum(axis=0), 0.01)


def test_the_density_the_distribution_function_and_its_integral_agree(result):
    predictive = result.forecast(STEPS, cumulative=True)._predictive
    step = 1e-5
    for x in -0.5, -0.1, 0.0, 0.2:
        below, at, above = (
            predictive.distribution(STEPS, np.array([x + h])) for h in (-step, 0, step)
        )
        assert (above.cdf - below.cdf) / (2 * step) == pytest.approx(at.density, rel=1e-3)
        slope = (above.lower_partial_moment - below.lower_partial_moment) / (2 * step)
        assert slope == pytest.approx(at.cdf, rel=1e-3)


def test_a_backtest_has_the_forecast_of_the_sum(result, sample):
    later = sample["2008-10-11":][:12]
    first = result.backtest(later, horizon=10).frame.iloc[0]
    forecast = result.forecast(10, cumulative=True)
    assert first["value_at_risk"] == pytest.approx(forecast.value_at_risk().iloc[0, -1], rel=1e-4)
    lower_partial_moment = forecast.expected_shortfall().iloc[0, -1]
    assert first["expected_shortfall"] == pytest.approx(lower_partial_moment, rel=1e-4)
