import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from cases import ROOT, allowing
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.api import OLS

import jumpest as je
from jumpest.diagnostics import _risk_tests
from jumpest.estimation.runner import _runner
from jumpest.results.returns._mixed_source import _best_weights

RETURNS = je.datasets.sp500_returns("2005", "2011")
EARLY, LATER = RETURNS[:1200], RETURNS[1200:]


@pytest.fixture(scope="module")
def fits():
    heston = je.Heston(EARLY).fix([0.05, 5.0, 0.04, 0.7, -0.75])
    return [je.Gaussian(EARLY).fit(), je.Kou(EARLY).fit(), heston]


@pytest.fixture(scope="module")
def tests(fits):
    return [fit.backtest(LATER) for fit in fits]


def normal_law(returns, days=1):
    return stats.norm(days * returns.mean(), np.sqrt(days) * returns.std(ddof=0))


def test_several_days_against_the_normal_law(fits):
    test, law = fits[0].backtest(LATER, 0.95, horizon=10), normal_law(EARLY, 10)
    sums = LATER.rolling(10).sum().dropna()
    assert test.frame.index.equals(sums.index)
    assert_allclose(test.frame["value_at_risk"], -law.ppf(0.05), rtol=1e-4)
    assert_allclose(test.frame["log_score"], law.logpdf(sums), atol=1e-3)
    assert test.tests["statistic"]["pit_ks"] == pytest.approx(
        stats.kstest(sums[::10], law.cdf)[0], abs=1e-4
    )
    assert "10-Step" in str(test) and "10-step" in test.plot().get_suptitle()


def test_several_days_are_the_cumulative_forecast(fits):
    test = fits[2].backtest(LATER[:30], horizon=5)
    future = fits[2].append(LATER[:25]).forecast(5, start=1199, cumulative=True)
    assert_allclose(test.frame["expected_shortfall"], future.expected_shortfall()[5], rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "size"), [({}, 1200), ({"window": 300}, 300), ({"expanding": True}, 9999)]
)
def test_refits_against_the_normal_law(fits, options, size, tmp_path):
    test = allowing(
        je.AccuracyWarning,
        fits[0].backtest,
        LATER,
        refit=200,
        horizon=3,
        checkpoint=tmp_path,
        **options,
    )
    laws = [
        normal_law(EARLY, 3),
        *(normal_law(RETURNS[max(cut - size, 0) : cut], 3) for cut in (1400, 1600)),
    ]
    wanted = np.repeat([-law.ppf(0.01) for law in laws], 200)[: len(LATER) - 2]
    assert_allclose(test.frame["value_at_risk"], wanted, rtol=1e-4)
    assert test.refits == len(list(tmp_path.iterdir())) == 2


def test_a_failed_refit_keeps_the_parameters(fits, tests, monkeypatch):
    monkeypatch.setattr(_runner, "_fit", lambda *_: "DataError: no good.")
    with pytest.warns(je.JumpestWarning, match="2 failed.*no good"):
        test = fits[1].backtest(LATER, refit=200)
    assert_allclose(test.frame["log_score"], tests[1].frame["log_score"], atol=1e-4)


@pytest.mark.parametrize(
    ("returns", "options", "message"),
    [
        (None, {"refit": 20}, "refit= needs later returns"),
        (LATER, {"window": 200}, "window= needs refit="),
        (LATER, {"refit": 0}, "refit"),
        (LATER, {"refit": 99, "window": 200, "expanding": True}, "cannot go with"),
        (LATER[:5], {"horizon": 6}, "exceeds the 5 returns"),
        (LATER, {"realized": LATER**2}, "built without realized="),
    ],
)
def test_options_that_cannot_work(fits, returns, options, message):
    with pytest.raises((je.ParameterError, je.DataError), match=message):
        fits[0].backtest(returns, **options)


@pytest.mark.parametrize("day", [29, 30, 45])
def test_no_forecast_of_a_refitted_mixture_sees_its_own_day(fits, day):
    mixture, changed = je.combine(fits[:2], "fitted"), LATER[:60].copy()
    changed.iloc[day] = -0.06
    before, after = (
        mixture.backtest(own, refit=30).frame["value_at_risk"] for own in (LATER[:60], changed)
    )
    assert_allclose(after[: day + 1], before[: day + 1], rtol=1e-9)


def test_a_mixture_is_the_mean_of_its_laws(fits, tests):
    weights = [0.2, 0.3, 0.5]
    mixture = je.combine(fits, weights)
    frame = mixture.backtest(LATER).frame
    densities, transforms = (
        np.column_stack([own.frame[name] for own in tests]) for name in ("log_score", "pit")
    )
    assert_allclose(frame["log_score"], np.log(np.exp(densities) @ weights))
    assert_allclose(frame["pit"], transforms @ weights)
    risk = mixture.forecast().value_at_risk().iloc[0, 0]
    worst = pd.Series(-risk, LATER.index[:1])
    assert [fit.backtest(worst).frame["pit"].item() for fit in fits] @ np.array(
        weights
    ) == pytest.approx(0.01, rel=1e-3)
    assert mixture.forecast(3).plot().axes


def test_fitted_weights_use_earlier_days_only(fits):
    mixture = je.combine(fits, "fitted")
    longer = mixture.append(LATER)
    assert_allclose(longer.weights[:1200], mixture.weights, atol=1e-4)
    assert_allclose(longer.weights.iloc[0], 1 / 3)
    assert longer.weights.iloc[-1].idxmax() == "Heston"
    frame = mixture.backtest(LATER).frame
    assert (frame["violation"] == (frame["pit"] < 0.01)).all()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(1, 300))
def test_the_weights_are_those_of_a_general_optimiser(seed, days):
    densities = np.random.default_rng(seed).lognormal([0, 0.3, -2], 1, (days, 3))

    def height(weights):
        return np.log(densities @ weights).sum() + np.log(weights).sum()

    best = optimize.minimize(lambda x: -height(np.exp(x) / np.exp(x).sum()), np.zeros(3))
    assert height(_best_weights(densities, np.full(3, 1 / 3))) == pytest.approx(-best.fun, abs=1e-6)


def test_a_mixture_is_checked_and_saved(fits):
    with pytest.raises(je.DataError, match="different returns"):
        je.combine([fits[0], fits[1].append(LATER)])
    for weights in [0.5, 0.6], [1.5, -0.5], [1], "best", {"Kou": 1}:
        with pytest.raises(je.ParameterError, match="weights must be"):
            je.combine(fits[:2], weights)
    mixture = je.combine(fits[:2], {"Kou": 0.75, "Gaussian": 0.25})
    assert_allclose(
        pickle.loads(pickle.dumps(mixture)).forecast().variance, mixture.forecast().variance
    )
    assert je.load(ROOT / "tests/fixtures/v2-combination.json").weights.iloc[-1].tolist() == [
        0.25,
        0.75,
    ]


def test_the_basel_zones():
    zones = [_risk_tests.basel_zone(np.arange(250) < count, 0.01) for count in (0, 4, 5, 9, 10)]
    assert zones == ["green", "green", "yellow", "yellow", "red"]


def test_the_dynamic_quantile_statistic_is_a_regression(tests):
    frame = tests[2].frame
    hits = frame["violation"] - 0.01
    design = pd.concat(
        [*(hits.shift(lag) for lag in (1, 2, 3, 4)), frame["value_at_risk"]], axis=1
    ).assign(one=1)
    explained = OLS(hits[4:].to_numpy(), design[4:].to_numpy()).fit().fittedvalues
    assert tests[2].tests["statistic"]["dynamic_quantile"] == pytest.approx(
        explained @ explained / 0.0099
    )


@pytest.mark.slow
def test_the_new_tests_have_their_size_and_some_power():
    rng = np.random.default_rng(0)
    found = np.array([_risk_tests.shortfall_test(rng.random(300), 0.025)[1] for _ in range(600)])
    assert stats.kstest(found, "uniform").pvalue > 0.01
    found = [
        _risk_tests.dynamic_quantile_test(rng.random(200) < 0.05, 1 + rng.random(200), 0.05)[1]
        for _ in range(60)
    ]
    assert stats.kstest(found, "uniform").pvalue > 0.01
    assert _risk_tests.shortfall_test(stats.norm.cdf(rng.normal(0, 1.3, 1000)), 0.025)[1] < 0.001
    runs = np.repeat(rng.random(500) < 0.01, 2)
    assert _risk_tests.dynamic_quantile_test(runs, np.ones(1000), 0.01)[1] < 0.05


def test_losses_and_tests_of_their_differences(tests):
    table = je.compare_forecasts([*tests, tests[2]], benchmark="Kou")
    assert table.index.tolist() == ["Heston #1", "Heston #2", "Kou", "Gaussian"]
    assert table["log_score_in_mcs"].tolist() == [True, True, False, False]
    frame, row = tests[0].frame, table.loc["Gaussian"]
    gap = frame["return"] + frame["value_at_risk"]
    assert row["quantile_loss"] == pytest.approx(np.maximum(0.01 * gap, -0.99 * gap).mean())
    assert row["qlike"] == pytest.approx(
        np.log(EARLY.var(ddof=0)) + (LATER**2).mean() / EARLY.var(ddof=0), rel=1e-5
    )
    lead = (tests[1].frame["log_score"] - frame["log_score"]).to_numpy()
    peer = OLS(lead, np.ones(len(lead))).fit(cov_type="HAC", cov_kwds={"maxlags": 8})
    assert row["log_score_dm"] == pytest.approx(peer.tvalues[0], rel=2e-3)
    judged = je.compare_forecasts(tests, realized=(0.5 * LATER**2).clip(1e-12))
    assert judged["qlike"]["Gaussian"] == pytest.approx(row["qlike"])


@pytest.mark.parametrize(
    ("data", "options", "fitting"),
    [
        (100 * EARLY, {}, {}),
        (EARLY, {"rescale": True}, {}),
        (100 * RETURNS, {}, {"last_obs": 1200}),
        (100 * EARLY.to_numpy(), {}, {}),
        (50 * EARLY.tz_localize("America/New_York"), {"rescale": False}, {}),
    ],
)
def test_a_constant_normal_model_of_arch_is_ours_in_any_unit(tests, data, options, fitting):
    rival = arch_model(data, vol="constant", **options).fit(disp="off", **fitting)
    table = je.compare_forecasts({"ours": tests[0], "theirs": rival})
    columns = ["log_score", "quantile_loss", "qlike", "violations"]
    assert_allclose(*table[columns].to_numpy(float), rtol=2e-4)


@pytest.mark.parametrize(
    "mean", [{}, {"mean": "AR", "lags": [1, 3]}, {"mean": "HAR", "lags": [1, 5]}]
)
def test_a_garch_rival_scores_as_arch_does(tests, mean):
    whole = arch_model(100 * RETURNS, o=1, dist="t", **mean)
    rival = whole.fit(last_obs=1200, disp="off")
    fixed = whole.fix(rival.params)
    errors, variances = fixed.resid[1200:], fixed.conditional_volatility[1200:] ** 2
    gain = whole.distribution.loglikelihood(rival.params[-1:].to_numpy(), errors, variances)
    found = je.compare_forecasts({"ours": tests[2], "theirs": rival})["log_score"]["theirs"]
    assert found == pytest.approx(gain / len(LATER) + np.log(100), abs=1e-6)


def test_rivals_on_simple_returns_with_refits_and_over_several_days(fits, tests):
    simple = np.expm1(RETURNS)
    rival = arch_model(100 * simple[:1200], vol="constant").fit(disp="off")
    wanted = (normal_law(simple[:1200]).logpdf(simple[1200:]) + LATER).mean()
    assert je.compare_forecasts({"a": tests[0], "b": rival})["log_score"]["b"] == pytest.approx(
        wanted, rel=1e-4
    )
    refits = [
        arch_model(100 * RETURNS[at : at + 1200], vol="constant").fit(disp="off") for at in (0, 300)
    ]
    table = je.compare_forecasts([fits[0].backtest(LATER, refit=300, horizon=5), refits])
    assert_allclose(*table[["quantile_loss", "qlike"]].to_numpy(float), rtol=0.02)
    assert table["log_score"].isna().sum() == 1


def test_unfair_comparisons_are_named(fits, tests):
    with pytest.warns(je.DataWarning, match="in the fit of GARCH"):
        je.compare_forecasts([tests[0], arch_model(100 * RETURNS).fit(disp="off")])
    with pytest.raises(je.DataError, match="no multiple"):
        je.compare_forecasts([tests[0], arch_model(100 * EARLY.shift().dropna()).fit(disp="off")])
    with pytest.raises(je.DataError, match="different returns"):
        je.compare_forecasts([tests[0], fits[1].backtest(LATER[:99])])
    with pytest.raises(je.ParameterError, match="level=0.95"):
        je.compare_forecasts([tests[0], fits[1].backtest(LATER, 0.95)])
    with pytest.raises(je.ParameterError, match="result.backtest"):
        je.compare_forecasts(fits)


def test_names_stay_plain_in_comparisons(fits, tests):
    names = "=cmd()", "\x1b[2Jb"
    tables = (
        je.compare(dict(zip(names, fits, strict=False))),
        je.compare_forecasts(dict(zip(names, tests, strict=False))),
    )
    for table in tables:
        assert set(table.index) == set(names)
        for part in table, table.iloc[:, 0]:
            assert "'=cmd()" in part.to_csv()
            assert "\x1b" not in repr(part) + part.to_csv()
