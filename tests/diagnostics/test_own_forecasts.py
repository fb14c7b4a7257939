"""Backtests of positions in money, and of a user's own forecasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

import jumpest as je

RETURNS = je.datasets.sp500_returns("2005", "2012")
EARLY, LATER = RETURNS[:"2008"], RETURNS["2009":]
HISTORICAL = -RETURNS.rolling(250).quantile(0.01).shift()


@pytest.fixture(scope="module")
def result():
    return je.Gaussian(EARLY, scale="moving").fit()


def test_a_short_position_is_a_long_one_in_the_mirrored_returns(result):
    short = result.backtest(LATER, position=-1e6)
    frame = short.frame
    assert frame["loss"].to_numpy() == pytest.approx(1e6 * np.expm1(LATER))
    assert frame["violation"].equals((frame["pit"] > 0.99).rename("violation"))
    mirrored = je.Backtest.from_forecasts(
        -LATER, np.log1p(frame["value_at_risk"] / 1e6), pit=1 - frame["pit"]
    )
    tests = ["kupiec", "independence", "pit_ks", "berkowitz", "expected_shortfall"]
    assert short.tests.loc[tests].to_numpy() == pytest.approx(mirrored.tests.loc[tests].to_numpy())
    assert "-1,000,000" in str(short.summary())
    assert short.plot().axes[0].get_ylabel() == "Profit on a position of -1,000,000"


@pytest.mark.parametrize(("horizon", "position"), [(1, None), (5, -2.0)])
def test_a_models_forecasts_give_the_same_backtest_as_ones_own(horizon, position):
    test = je.Gaussian(EARLY).fit().backtest(LATER, horizon=horizon, position=position)
    frame = test.frame
    own = je.Backtest.from_forecasts(
        RETURNS,
        frame["value_at_risk"],
        expected_shortfall=frame["expected_shortfall"],
        variance=test.variance,
        pit=frame["pit"],
        log_score=frame["log_score"],
        horizon=horizon,
        position=position,
    )
    pd.testing.assert_frame_equal(own.frame, frame)
    pd.testing.assert_frame_equal(own.tests, test.tests, atol=1e-4)


def test_historical_simulation_takes_the_tests_and_a_comparison(result):
    own = je.Backtest.from_forecasts(LATER, HISTORICAL, name="historical")
    count = int((HISTORICAL[LATER.index] < -LATER).sum())
    assert own.frame["violation"].sum() == count
    ratio = stats.binom.logpmf(count, len(LATER), count / len(LATER)) - stats.binom.logpmf(
        count, len(LATER), 0.01
    )
    assert own.tests.loc["kupiec", "statistic"] == pytest.approx(2 * ratio)
    assert own.tests["pvalue"].isna().sum() == 3
    assert "need pit=" in str(pickle.loads(pickle.dumps(own)).summary())
    assert len(own.plot().axes) == 1
    table = je.compare_forecasts([own, result.backtest(LATER)], benchmark="historical")
    assert table["quantile_loss"].is_monotonic_increasing
    errors = LATER + HISTORICAL[LATER.index]
    assert table.loc["historical", "quantile_loss"] == pytest.approx(
        (errors * (0.01 - (errors < 0))).mean()
    )
    assert table["quantile_loss_dm_pvalue"].count() == 1


def test_an_arch_rival_takes_the_position(result):
    rival = arch_model(100 * RETURNS).fit(last_obs=len(EARLY), disp="off")
    table = je.compare_forecasts({"ours": result.backtest(LATER, position=-1e3), "GARCH": rival})
    deviations = np.sqrt(rival.forecast(start=len(EARLY) - 1).variance.to_numpy()[:-1, 0])
    quantiles = (rival.params["mu"] + stats.norm.ppf(0.99) * deviations) / 100
    errors = 1e3 * (np.exp(quantiles) - np.exp(LATER))
    assert table.loc["GARCH", "violations"] == (errors < 0).sum()
    assert table.loc["GARCH", "quantile_loss"] == pytest.approx(
        (errors * (0.01 - (errors < 0))).mean(), rel=1e-3
    )
    with pytest.raises(je.ParameterError, match="position=None"):
        je.compare_forecasts(
            {"a": result.backtest(LATER, position=1.0), "b": result.backtest(LATER)}
        )


@pytest.mark.parametrize(
    "unlagged",
    [-RETURNS.rolling(250).quantile(0.01), 2.33 * np.sqrt((RETURNS**2).ewm(alpha=0.06).mean())],
)
def test_a_value_at_risk_that_has_seen_its_return_is_noticed(unlagged):
    with pytest.warns(je.DataWarning, match=r"value_at_risk.shift\(\)"):
        je.Backtest.from_forecasts(RETURNS, unlagged)
    assert je.Backtest.from_forecasts(RETURNS, unlagged.shift()).out_of_sample


def test_arrays_and_a_constant():
    by_array = je.Backtest.from_forecasts(RETURNS.to_numpy(), HISTORICAL.to_numpy())
    assert len(by_array.frame) == len(RETURNS) - 250
    assert (
        je.Backtest.from_forecasts(RETURNS, 0.05).frame["violation"].sum()
        == (RETURNS < -0.05).sum()
    )


@pytest.mark.parametrize(
    ("returns", "risk", "options", "message"),
    [
        (RETURNS, -HISTORICAL, {}, "pass minus that"),
        (RETURNS, 100 * HISTORICAL, {}, "Give it as a decimal"),
        (RETURNS, HISTORICAL, {"position": 1e6}, "same money as position"),
        (100 * RETURNS, 100 * HISTORICAL, {}, "Pass decimal log returns"),
        (RETURNS, HISTORICAL.drop(RETURNS.index[400]), {}, "missing or infinite at 2006-08-04"),
        (RETURNS, HISTORICAL.to_numpy()[1:], {}, "no dates to match"),
        (EARLY, HISTORICAL["2009":], {}, "no value on the dates"),
        (RETURNS, HISTORICAL, {"expected_shortfall": HISTORICAL / 2}, "at least the value at risk"),
        (RETURNS, HISTORICAL, {"pit": RETURNS}, "a probability"),
    ],
)
def test_refusals(returns, risk, options, message):
    with pytest.raises(je.DataError, match=message):
        je.Backtest.from_forecasts(returns, risk, **options)
