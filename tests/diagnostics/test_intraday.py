"""From intraday bars to jumps, and to each day's realised variance."""

import numpy as np
import pandas as pd
import pytest
from cases import outside_file, quietly
from numpy.testing import assert_allclose

import jumpest as je

SHAPE = np.append(10, 0.7 + 2 * np.exp(-np.arange(78) / 8) + np.exp(-np.arange(78)[::-1] / 6))


def bars(days=100, seed=0, opening=570):
    """Returns with U-shaped volatility and large nights, and no jumps."""
    clock = pd.to_timedelta(opening + 5 * np.arange(79), "min").values
    times = np.add.outer(pd.bdate_range("2023", periods=days).values, clock).ravel()
    noise = np.random.default_rng(seed).standard_normal(len(times))
    return pd.Series(5e-4 * np.tile(SHAPE, days) * noise, pd.DatetimeIndex(times))


def test_a_quiet_noon_is_searched_as_closely_as_a_busy_open():
    returns = bars()
    noon = returns.index[79 * np.arange(10, 90, 10) + 40]
    returns[noon] = 0.004
    jumps = je.detect_jumps(returns, "lee_mykland")
    assert jumps.times.equals(noon)
    assert len(quietly(je.detect_jumps, returns, "lee_mykland", intraday=False)) > 30
    assert jumps.thresholds.at_time("09:30").isna().all(axis=None)
    assert jumps.sessions.iloc[-1].dt.strftime("%H:%M").tolist() == ["09:30", "16:00"]
    assert quietly(je.Hawkes(jumps.times, sessions=jumps.sessions).fit).nobs == 8
    for test in je.ks_gaps, je.ks_arrivals:
        assert test(jumps.times, sessions=jumps.sessions).statistic == pytest.approx(
            test(jumps).statistic
        )


@pytest.mark.parametrize("method", ["pot", "iterative"])
def test_the_other_methods_allow_for_the_time_of_day(method):
    options = {"levels": 0.99} if method == "pot" else {}
    times = je.detect_jumps(bars(250), method, **options).times
    assert (times.hour < 10).mean() < 0.15


@pytest.mark.slow
def test_false_alarms_come_at_the_stated_rate():
    alarms = [
        len(quietly(je.detect_jumps, bars(150, seed), "lee_mykland", alpha=0.2)) > 0
        for seed in range(200)
    ]
    assert np.mean(alarms) == pytest.approx(0.2, abs=0.08)


def test_spys_jumps_are_not_its_opens():
    prices = je.read_prices(outside_file("intraday", "SPY_5min.csv"))
    times = je.detect_jumps(quietly(je.log_returns, prices), "lee_mykland").times
    assert 10 < len(times) < 60
    assert times.strftime("%H:%M").value_counts().max() <= 4


@pytest.mark.parametrize("opening", [570, 1320])
def test_realised_measures_are_the_sums_of_each_session(opening):
    returns = bars(30, opening=opening)
    returns.iloc[79 * 5 + 40] = 0.03
    daily, table = (
        quietly(je.realized_measures, 100 * np.exp(returns.cumsum())),
        returns.to_numpy().reshape(30, 79),
    )
    assert daily.index.equals(returns.index[78::79].normalize())
    assert np.isnan(daily["return"].iloc[0])
    assert_allclose(daily["return"][1:], table.sum(axis=1)[1:])
    assert_allclose(daily["rv"], (table[:, 1:] ** 2).sum(axis=1))
    assert_allclose(
        daily["bv"], np.abs(table[:, 1:-1] * table[:, 2:]).sum(axis=1) * np.pi / 2 * 78 / 77
    )
    assert daily["bv"].iloc[5] < daily["rv"].iloc[5] / 5


def test_a_market_that_never_closes_has_calendar_days():
    times = pd.date_range("2024-01-01 12:00", "2024-01-05", freq="1h", tz="UTC")
    returns = pd.Series(np.random.default_rng(0).normal(0, 0.002, len(times)), times)
    daily = je.realized_measures(np.exp(returns.cumsum()))
    assert daily.iloc[0].isna().all()
    assert daily["rv"]["2024-01-02"] == pytest.approx(
        (returns["2024-01-02 01:00":"2024-01-03 00:00"] ** 2).sum()
    )


def test_daily_prices_are_refused():
    with pytest.raises(je.DataError, match="several on each day"):
        je.realized_measures(np.exp(je.datasets.sp500_returns().cumsum()))
