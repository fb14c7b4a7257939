"""A portfolio's forecasts, stress tests, backtests and jumps."""

import numpy as np
import pandas as pd
import pytest
from cases import RARE, allowing
from hypothesis import given
from hypothesis import strategies as st
from portfolio_cases import CONSTANT, SIGMA, VALUES, Twin, normal_margins, simulated_returns
from scipy import stats

import jumpest as je
from jumpest.portfolio._margins import SCORES, VolatilityResponse
from jumpest.portfolio._scenarios import ScenarioEngine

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
    assert result.forecast(paths=4096).crash_probabilities().index.tolist() == [1, 2, 3]


def test_a_shared_fall_raises_every_assets_later_risk_on_a_path(sample):
    other = 0.7 * sample + 0.7 * sample.sample(frac=1, random_state=0).to_numpy()
    returns = {"a": sample, "b": other}
    book = je.Portfolio(
        {k: je.HestonHawkes(r, 0.027).fix(RARE) for k, r in returns.items()}, [1, 1]
    )
    # Within a path, each margin's volatility answers a fall as its own filter does.
    response = VolatilityResponse.of(list(book._book.factors.values()), [len(sample) - 1] * 2)
    for own, effects in zip(book._book.margins.values(), response.effects, strict=True):
        falls = own.forecast(1).quantile(stats.norm.cdf([-3.0, 0.0])).iloc[0]
        after = [own.forecast(1, shock=fall).variance.iloc[0, 0] for fall in falls]
        mimicked = np.interp(-3.0, SCORES, effects) - np.interp(0.0, SCORES, effects)
        assert mimicked == pytest.approx(np.log(after[0] / after[1]) / 2, rel=0.5)
    # A backtest from the sample's first date has a response too.
    assert VolatilityResponse.of([book._book.factors["a"]], [0]).persistence[0] > 0.5
    # The market's states then make joint crashes over ten days more likely.
    still = {name: 0.0 for name in VALUES if name.endswith(("size", "leverage"))}
    with_states, without = (
        book.fix(values).forecast(10, paths=2**15).crash_probabilities(0.975)[2]
        for values in (VALUES, VALUES | still)
    )
    assert with_states > 1.15 * without


def test_the_others_fall_raises_the_risk_of_an_asset_that_stood_still(dynamic):
    day = RETURNS.index[800:801]
    after = dynamic.append(pd.DataFrame([[-0.04, -0.04, 0.0]], day, list("abc")))
    _, long_run, target = after._calibrated
    twin = Twin(VALUES, target, long_run)
    for scores in 100 * np.vstack([RETURNS[740:800], [-0.04, -0.04, 0.0]]):
        twin.update(scores, scores)
    deviation = np.log1p(after.forecast().returns["c"]).std()
    assert deviation == pytest.approx(0.01 * np.exp(twin.spillover), rel=1e-3)
    assert deviation > 0.011


def test_a_gaussian_stress_test_is_a_regression(gaussian):
    stressed = np.log1p(gaussian.stress({"a": -0.03}).returns)
    slopes = gaussian.correlation["a"]
    assert stressed.mean().to_numpy() == pytest.approx(-0.03 * slopes, abs=1e-5)
    assert stressed.std().to_numpy() == pytest.approx(0.01 * np.sqrt(1 - slopes**2), abs=1e-5)
    for shocks in {"a": -0.07}, {"a": -0.03, "b": 0.03}:
        with pytest.warns(je.AccuracyWarning, match="extrapolation"):
            gaussian.stress(shocks, paths=1024)


def test_a_backtest_of_fitted_dates_is_told_to_fit_earlier_ones(gaussian):
    for result, returns in (gaussian, RETURNS), (gaussian.assets["a"], RETURNS["a"]):
        with pytest.raises(je.DataError, match="fit the returns before them") as caught:
            result.backtest(returns[500:])
        assert "revise" not in str(caught.value)


def test_a_rare_shock_is_set_beside_the_betas():
    # The margin of a has far heavier tails than that of b, whose beta is 1.
    returns = RETURNS[["a"]].assign(b=RETURNS["a"] + 0.3 * RETURNS["c"])
    jumpy = je.Merton(returns["a"]).fix([0.0, SIGMA, 0.3, 0.0, 0.08])
    margins = normal_margins(returns) | {"a": jumpy}
    book = je.Portfolio(margins, {"b": 1e6}).fix(CONSTANT)
    book.stress({"a": -0.02}, paths=1024)
    with pytest.warns(je.AccuracyWarning, match="below 1 in 1,000. ") as caught:
        stressed = book.stress({"a": -0.08}, paths=1024)
    a, b = returns[-250:].to_numpy().T
    loss = -1e6 * np.expm1(-0.08 * (a @ b) / (a @ a))
    assert -stressed.mean < loss / 2
    assert f"a loss of {-stressed.mean:,.0f}, and" in str(caught[0].message)
    assert f"give a loss of {loss:,.0f}." in str(caught[0].message)
    assert f"Expected profit: {stressed.mean:,.0f}" in repr(stressed)
    shocked = book.stress({"a": -0.08, "b": -0.08}, paths=1024)
    assert shocked.mean == pytest.approx(1e6 * np.expm1(-0.08))


@pytest.mark.slow
def test_a_stress_test_has_the_density_of_the_likelihood(dynamic):
    grid = np.linspace(-0.06, 0.06, 41)
    day = RETURNS.index[800:801]
    outcomes = (pd.DataFrame([[-0.025, 0.01, c]], day, list("abc")) for c in grid)
    density = np.exp([dynamic.append(each).llf_obs.iloc[-1] for each in outcomes])
    mean = np.average(grid, weights=density)
    deviation = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    stressed = np.log1p(dynamic.stress({"a": -0.025, "b": 0.01}).returns["c"])
    assert (stressed.mean(), stressed.std()) == pytest.approx((mean, deviation), rel=0.005)


def test_the_forecast_has_the_law_of_the_twins_draws(dynamic):
    _, long_run, target = dynamic._calibrated
    twin = Twin(VALUES, target, long_run)
    for scores in 100 * RETURNS[600:800].to_numpy():
        twin.update(twin.variables(scores / np.exp(twin.spillover)), scores)
    law = stats.multivariate_t(shape=twin.scale**2 * twin.correlation, df=twin.nu, seed=0)
    chance, shifts = twin.cases[1]
    x = law.rvs(500_000) + np.outer(np.arange(500_000) < chance * 500_000, shifts)
    profits = np.expm1(np.exp(twin.spillover) * twin.normal_scores(x) / 100).sum(axis=1)
    quantiles = dynamic.with_positions([1, 1, 1]).forecast().quantile([0.01, 0.99])
    assert quantiles.to_numpy() == pytest.approx(np.quantile(profits, [0.01, 0.99]), rel=0.01)
    assert -quantiles[0.01] > quantiles[0.99]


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
        (lambda r: r.backtest(level=0.999, paths=4096), "paths=100000"),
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


def test_a_net_short_position_with_no_finite_mean_has_an_infinite_shortfall(monkeypatch):
    monkeypatch.setattr(ScenarioEngine, "has_finite_mean", lambda engine, asset: False)
    margins = normal_margins(RETURNS[:200].assign(copy=RETURNS["a"]))
    result = allowing(je.DataWarning, je.Portfolio(margins, {"a": 1, "copy": -2}).fix, VALUES)
    with pytest.warns(je.AccuracyWarning, match="short positions in 'copy' is infinite"):
        assert result.forecast(paths=1024).expected_shortfall() == np.inf
    loss = result.stress({"a": 0.02}, paths=1024).expected_shortfall()
    assert loss == pytest.approx(np.expm1(0.02))
