"""Quantiles, the distribution function, and risks in money, for every kind of forecast."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scale_cases import MODELS, calendar_returns
from scipy import integrate, stats

import jumpest as je

RETURNS, EVENTS = calendar_returns(1150)
KOU = [0.07, 0.5, 30.0, 0.5, 12, 10]


@pytest.fixture(scope="module")
def lognormal():
    """A year's forecast with a volatility of 80%, and its exact law."""
    forecast = je.Gaussian(RETURNS).fix([0.1, 0.8]).forecast(252, cumulative=True)
    return forecast, stats.norm(0.1 - 0.8**2 / 2, 0.8)


def test_a_lognormal_price_has_the_closed_forms(lognormal):
    forecast, law = lognormal
    levels = [0.001, 0.5, 0.99]
    assert forecast.quantile(levels).xs(252, axis=1, level=1).iloc[0].tolist() == pytest.approx(
        law.ppf(levels)
    )
    assert forecast.cdf([-1.0, 0.5])[0.5][252].iloc[0] == pytest.approx(law.cdf(0.5))
    for position, quantile in (2e6, law.ppf(0.025)), (-2e6, law.ppf(0.975)):
        assert forecast.value_at_risk(0.975, position=position)[252].iloc[0] == pytest.approx(
            -position * np.expm1(quantile)
        )
        # E[e^X; X < q] = e^mu Phi((q - mean) / sd - sd)
        partial = np.exp(0.1) * stats.norm.cdf(
            np.sign(position) * (quantile - law.mean()) / 0.8 - np.sign(position) * 0.8
        )
        expected = -position * (partial / 0.025 - 1)
        shortfall = forecast.expected_shortfall(0.975, position=position)[252].iloc[0]
        assert shortfall == pytest.approx(expected, rel=1e-5)


def simulated_risks(paths, position, chance=0.025):
    losses = np.sort(-position * np.expm1(paths.to_numpy()), axis=1)
    worst = losses[:, -round(chance * losses.shape[1]) :]
    return worst[:, 0], worst.mean(axis=1)


RESULTS = {
    "kou": lambda: je.Kou(RETURNS).fix(KOU),
    "heston-hawkes": lambda: MODELS["heston-hawkes"][0](RETURNS).fix(MODELS["heston-hawkes"][1]),
    "simulated": lambda: MODELS["garch"][0](RETURNS).fix(MODELS["garch"][1]),
    "scale and event": lambda: je.Kou(RETURNS, scale="moving", events={"e": EVENTS}).fix(
        [*KOU[:4], 40, 30, 1.0]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_amounts_and_quantiles_agree_with_simulation(name):
    result = RESULTS[name]()
    paths = result.simulate(6, 200_000, rng=1).cumsum()
    forecast = result.forecast(6, cumulative=True)
    assert forecast.quantile(0.975).iloc[0].to_numpy() == pytest.approx(
        paths.quantile(0.975, axis=1), rel=0.03
    )
    for position in 100.0, -100.0:
        value_at_risk, shortfall = simulated_risks(paths, position)
        assert forecast.value_at_risk(0.975, position=position).iloc[0].to_numpy() == pytest.approx(
            value_at_risk, rel=0.03
        )
        assert forecast.expected_shortfall(0.975, position=position).iloc[
            0
        ].to_numpy() == pytest.approx(shortfall, rel=0.03)


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"garch"}))
def test_every_models_price_grows_at_its_drift(name, sample):
    build, values = MODELS[name]
    result = build(sample[:400]).fix(values)
    predictive = result.forecast(3, start=-2)._predictive
    expected = np.exp(result.params["mu"] / 252)
    assert predictive.exponential_moment(3, np.ones(2)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("position", [1.0, -1.0])
def test_the_shortfall_of_a_mixture_is_the_mean_of_its_values_at_risk(position):
    mixture = je.combine([RESULTS["scale and event"](), je.Gaussian(RETURNS).fix([0.0, 0.7])])
    forecast = mixture.forecast(5, cumulative=True)
    value_at_risk = forecast.value_at_risk(0.95, position=position)[5].iloc[0]
    # It is the value at risk, plus the integral of the chance of each larger loss over 5%.
    losses = np.linspace(value_at_risk, 0.9, 41)
    below = forecast.cdf(np.log1p(-losses / position)).xs(5, axis=1, level=1).iloc[0].to_numpy()
    expected = (
        value_at_risk + integrate.simpson(below if position > 0 else 1 - below, x=losses) / 0.05
    )
    shortfall = forecast.expected_shortfall(0.95, position=position)[5].iloc[0]
    assert shortfall == pytest.approx(expected, rel=0.003)


@pytest.fixture(scope="module")
def scaled_forecast():
    return RESULTS["scale and event"]().forecast(2, start=-3)


@given(st.floats(1e-3, 1 - 1e-3))
def test_the_distribution_function_inverts_the_quantile(scaled_forecast, p):
    chances = scaled_forecast.cdf(scaled_forecast.quantile(p))
    assert chances.to_numpy() == pytest.approx(p, abs=1e-6)


def test_several_levels_and_far_values(scaled_forecast):
    table = scaled_forecast.expected_shortfall([0.95, 0.99], position=-5.0)
    assert table.columns.names == ["level", "period ahead"]
    assert table[0.99].equals(scaled_forecast.expected_shortfall(0.01, position=-5.0))
    assert scaled_forecast.cdf([-1e3, 1e3]).iloc[0].tolist() == [0, 0, 1, 1]


def test_a_short_position_may_have_an_infinite_expected_loss():
    events = {"e": RETURNS.index[-1:] + pd.offsets.BDay(2)}
    forecast = (
        je.Kou(RETURNS, events=events).fix([0.07, 0.2, 1.0, 0.5, 3, 30, np.log(4)]).forecast(2)
    )
    with pytest.warns(je.AccuracyWarning, match="short position is infinite"):
        shortfall = forecast.expected_shortfall(position=-1.0).iloc[0]
    assert np.isinf(shortfall).tolist() == [False, True]
    assert np.isfinite(forecast.value_at_risk(position=-1.0)).all(axis=None)
    assert (forecast.expected_shortfall(position=1.0) < 1).all(axis=None)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda f: f.quantile(1.0), "p must"),
        (lambda f: f.quantile([]), "a number or a list"),
        (lambda f: f.cdf(np.nan), "x must"),
        (lambda f: f.cdf(f.mean.iloc[:1]), "lacks a value"),
        (lambda f: f.value_at_risk(position=0), "position is 0"),
        (lambda f: f.expected_shortfall(position="1m"), "position must"),
    ],
)
def test_refusals(scaled_forecast, ask, message):
    with pytest.raises(je.ParameterError, match=message):
        ask(scaled_forecast)
