"""A portfolio's forecasts, stress tests, backtests and jumps."""

import numpy as np
import pandas as pd
import pytest
from cases import RARE
from hypothesis import given
from hypothesis import strategies as st
from portfolio_cases import CONSTANT, SIGMA, VALUES, normal_margins, simulated_returns
from scipy import stats

import jumpest as je

RETURNS = simulated_returns(1000)
POSITIONS = pd.Series({"a": 1e6, "b": 2e6, "c": -1e6})


@pytest.fixture(scope="module")
def gaussian():
    return je.Portfolio(normal_margins(RETURNS), POSITIONS).fix(CONSTANT)


@pytest.fixture(scope="module")
def dynamic():
    return je.Portfolio(normal_margins(RETURNS[:800]), POSITIONS).fix(VALUES)


@pytest.mark.parametrize("horizon", [1, 4])
def test_a_gaussian_book_has_the_risk_of_plain_draws(gaussian, horizon):
    covariance = 1e-4 * horizon * gaussian.correlation
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 1_000_000)
    losses = -np.expm1(draws) * POSITIONS.to_numpy()
    value_at_risk = np.quantile(losses.sum(axis=1), 0.975)
    forecast = gaussian.forecast(horizon)
    assert forecast.value_at_risk(0.975) == pytest.approx(value_at_risk, rel=0.01)
    expected = losses[losses.sum(axis=1) > value_at_risk].mean(axis=0)
    assert forecast.contributions(0.975).to_numpy() == pytest.approx(
        expected, abs=0.01 * expected.sum()
    )
    assert forecast.cdf(forecast.quantile([0.3, 0.99])).tolist() == pytest.approx(
        [0.3, 0.99], abs=1e-4
    )
    quantile = stats.norm.ppf(0.05)
    all_three = stats.multivariate_normal.cdf([quantile] * 3, cov=gaussian.correlation)
    assert forecast.crash_probabilities(0.95)[3] == pytest.approx(all_three, rel=0.1)


@given(st.lists(st.floats(-1e6, 1e6).filter(lambda x: abs(x) > 1), min_size=3, max_size=3))
def test_contributions_sum_to_the_shortfall_of_any_positions(dynamic, amounts):
    forecast = dynamic.with_positions(amounts).forecast(paths=1024)
    worst = forecast.profits.nsmallest(51)
    assert forecast.contributions(0.95).sum() == pytest.approx(-worst.mean(), abs=1e-6)
    assert forecast.profits.to_numpy() == pytest.approx(forecast.returns @ amounts, abs=1e-6)


def test_the_simulation_error_is_the_spread_over_seeds(dynamic):
    forecasts = [dynamic.forecast(2, paths=8192, rng=seed) for seed in range(25)]
    spread = np.std([each.expected_shortfall(0.975) for each in forecasts])
    stated = np.mean([each.simulation_errors(0.975)["expected_shortfall"] for each in forecasts])
    assert spread < stated < 3 * spread


@pytest.mark.parametrize("position", [1e6, -1e6])
def test_a_book_of_one_asset_has_that_assets_own_forecast(sample, position):
    events = {"news": [sample.index[-1] + pd.offsets.BDay(3)]}
    own = je.HestonHawkes(sample, 0.027, scale="moving", events=events).fix(
        RARE | {"effect_news": 1.0}
    )
    book = je.Portfolio({"index": own}, {"index": position}).fit()
    assert book.llf == pytest.approx(own.llf)
    for horizon in 1, 5:
        forecast = book.forecast(horizon, paths=2**15)
        exact = own.forecast(horizon, cumulative=True)
        for measure in "value_at_risk", "expected_shortfall":
            expected = getattr(exact, measure)(0.99, position=position).iloc[0, -1]
            assert getattr(forecast, measure)(0.99) == pytest.approx(expected, rel=0.01)


def test_two_copies_long_and_short_have_no_risk():
    margins = normal_margins(RETURNS.assign(copy=RETURNS["a"]))
    with pytest.warns(je.DataWarning, match="'copy' has the same returns as 'a'"):
        result = je.Portfolio(margins, {"a": 1e6, "copy": -1e6}).fix(VALUES)
    assert result.forecast(3, paths=4096).profits.abs().max() < 1e-6
    assert result.correlation.loc["a", "copy"] == pytest.approx(1)


def test_a_shared_fall_raises_every_assets_later_risk(sample):
    other = 0.7 * sample + 0.7 * sample.sample(frac=1, random_state=0).to_numpy()
    margins = {
        name: je.HestonHawkes(r, 0.027).fix(RARE) for name, r in {"a": sample, "b": other}.items()
    }
    book = je.Portfolio(margins, [1, 1])
    crashes = [
        book.fix(values).forecast(horizon, paths=2**15).crash_probabilities(0.975)[2]
        for values, horizon in ((CONSTANT, 1), (CONSTANT, 10), (CONSTANT | VALUES, 10))
    ]
    assert crashes == sorted(crashes)


def test_a_stress_test_is_the_conditional_law(gaussian, dynamic):
    stressed = np.log1p(gaussian.stress({"a": -0.03}).returns)
    slopes = gaussian.correlation["a"]
    assert stressed.mean().to_numpy() == pytest.approx(-0.03 * slopes, abs=1e-5)
    assert stressed.std().to_numpy() == pytest.approx(0.01 * np.sqrt(1 - slopes**2), abs=1e-5)
    # With a Student copula, against the scenarios that happen to have that return.
    scenarios = np.log1p(dynamic.forecast(paths=2**20).returns)
    near = scenarios[(scenarios["a"] + 0.025).abs() < 0.001]
    stressed = np.log1p(dynamic.stress({"a": -0.025}).returns)
    assert stressed["b"].mean() == pytest.approx(near["b"].mean(), rel=0.03)
    assert stressed["c"].std() == pytest.approx(near["c"].std(), rel=0.03)
    with pytest.warns(je.AccuracyWarning, match="extrapolated"):
        dynamic.stress({"a": -0.07})


def test_scenarios_are_simple_returns_by_asset(dynamic):
    frame = dynamic.simulate(5, 300, rng=0)
    assert (frame.shape, list(frame)) == ((300, 3), ["a", "b", "c"])
    assert frame.std().to_numpy() == pytest.approx(SIGMA * np.sqrt(5 / 252), rel=0.15)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_repeats_each_dates_forecast(dynamic, horizon):
    later = RETURNS[800:900]
    test = dynamic.backtest(later, 0.95, horizon=horizon, paths=1024)
    frame = test.frame
    profits = np.expm1(later.rolling(horizon).sum().dropna()) @ POSITIONS
    assert frame["loss"].to_numpy() == pytest.approx(-profits)
    forecast = dynamic.append(later[:40]).forecast(horizon, paths=1024)
    assert frame["value_at_risk"].iloc[40] == pytest.approx(forecast.value_at_risk(0.95), rel=1e-6)
    assert test.out_of_sample
    assert stats.kstest(frame["pit"][::horizon], "uniform").pvalue > 0.01


def test_a_comparison_keeps_the_joint_log_score_apart(dynamic, gaussian):
    later = RETURNS[800:900]
    test = dynamic.backtest(later, 0.95, paths=1024)
    assert test.log_score == pytest.approx(dynamic.append(later).llf_obs[800:].mean())
    book_returns = np.log1p(np.expm1(RETURNS[:900]) @ POSITIONS / test.position)
    single = (
        je.Gaussian(book_returns[:800])
        .fit()
        .backtest(book_returns[800:], 0.95, position=test.position)
    )
    table = je.compare_forecasts({"copula": test, "single": single})
    assert table["log_score"].isna().to_dict() == {"copula": False, "single": True}
    assert table["quantile_loss"].notna().all()


def test_shared_jumps_are_told_from_an_assets_own():
    returns = RETURNS.copy()
    returns.iloc[100] = -0.07, -0.06, -0.02
    returns.iloc[200] = 0.0, 0.08, 0.001
    margins = {name: je.Merton(r).fix([0.0, SIGMA, 1.0, 0.0, 0.06]) for name, r in returns.items()}
    table = je.Portfolio(margins, POSITIONS).fix(VALUES).jump_dates(0.99)
    assert table[["asset", "shared"]].to_numpy().tolist() == [
        ["a", True],
        ["b", True],
        ["b", False],
    ]
    assert table.index.tolist() == returns.index[[100, 100, 200]].tolist()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.forecast(paths=500).value_at_risk(0.99), "paths=10000"),
        (lambda r: r.stress({"d": -0.05}), "no asset for"),
        (lambda r: r.stress({"a": -7}), "decimal log return"),
        (lambda r: r.stress({}), "shocks is empty"),
        (lambda r: r.with_positions({"a": 0}), "Every position is 0"),
        (lambda r: r.append(RETURNS[800:], bars=RETURNS), "dict by asset"),
        (lambda r: r.model.sample(), "no posterior"),
    ],
)
def test_refusals(dynamic, ask, message):
    with pytest.raises(je.ParameterError, match=message):
        ask(dynamic)
