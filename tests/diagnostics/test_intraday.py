"""From intraday bars to jumps, and to each day's realised variance."""

import numpy as np
import pandas as pd
import pytest
from cases import allowing, outside_file
from hypothesis import given
from hypothesis import strategies as st
from markets import market_bars
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.data.intraday._bars import intraday_bars
from jumpest.diagnostics._periodicity import estimate_periodicity, shortest_half_scale

# The volatility of the night, and then of each of a day's 78 five-minute bars
SHAPE = np.append(10, 0.7 + 2 * np.exp(-np.arange(78) / 8) + np.exp(-np.arange(78)[::-1] / 6))


def bars(days=100, seed=0, opening=570):
    """Returns with U-shaped volatility and large nights, and no jumps.

    `opening` is in minutes after midnight, so 570 is 09:30.
    """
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
    assert (
        len(allowing(je.DataWarning, je.detect_jumps, returns, "lee_mykland", intraday=False)) > 30
    )
    assert jumps.thresholds.at_time("09:30").isna().all(axis=None)
    assert jumps.sessions.iloc[-1].dt.strftime("%H:%M").tolist() == ["09:30", "16:00"]
    assert (
        allowing(je.IdentificationWarning, je.Hawkes(jumps.times, sessions=jumps.sessions).fit).nobs
        == 8
    )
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
        len(allowing(je.DataWarning, je.detect_jumps, bars(150, seed), "lee_mykland", alpha=0.2))
        > 0
        for seed in range(200)
    ]
    # The share of 200 samples has a standard error of 0.028.
    assert np.mean(alarms) == pytest.approx(0.2, abs=0.08)


def test_spys_jumps_are_not_its_opens():
    prices = je.read_prices(outside_file("intraday", "SPY_5min.csv"))
    times = je.detect_jumps(allowing(je.DataWarning, je.log_returns, prices), "lee_mykland").times
    assert 10 < len(times) < 60
    assert times.strftime("%H:%M").value_counts().max() <= 4


@pytest.mark.parametrize("opening", [570, 1320])
def test_realised_measures_are_the_sums_of_each_session(opening):
    returns = bars(30, opening=opening)
    returns.iloc[79 * 5 + 40] = 0.03
    daily = allowing(je.DataWarning, je.realized_measures, 100 * np.exp(returns.cumsum()))
    table = returns.to_numpy().reshape(30, 79)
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


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=30))
def test_the_shortest_half_is_the_shortest_of_all(values):
    ends = [*values, 0.0]
    shortest = min(
        high - low
        for low in ends
        for high in ends
        if low <= 0 <= high and sum(low <= v <= high for v in values) > len(values) / 2
    )
    # The shortest half of a standard normal law has the length 2 * 0.6745 = 1 / 0.7413.
    assert shortest_half_scale(np.array(values)) == pytest.approx(0.7413 * shortest)


def test_the_factor_is_the_true_pattern_though_one_time_of_day_often_jumps():
    frame = market_bars("New York", days=1000)
    returns = frame["return"].copy()
    returns[frame.at_time("14:00").index[::3]] += 0.005
    factor = estimate_periodicity(returns.to_numpy(), intraday_bars(returns)).scale
    ratios = (factor / frame["shape"])[~frame["night"]]
    # Each has a standard error of 1 / √(2 · 0.69 · 1000), or 2.7%.
    release = ratios.index.strftime("%H:%M") == "14:00"
    assert_allclose(ratios[~release], ratios.mean(), rtol=0.1)
    # A plain standard deviation would be over six times too large.
    assert 1 < ratios[release].mean() / ratios.mean() < 1.25


@pytest.mark.parametrize("exponent", [0, 0.5])
def test_trades_at_irregular_times_are_not_jumps(exponent):
    rng = np.random.default_rng(0)
    waits = rng.exponential(300, 8000)
    times = pd.Timestamp("2024") + pd.to_timedelta(waits.cumsum(), "s")
    returns = pd.Series(1e-4 * waits**exponent * rng.standard_normal(8000), times)
    assert not len(allowing(je.DataWarning, je.detect_jumps, returns, "lee_mykland"))


@pytest.mark.parametrize("signs", [[1], [-1, 1]])
def test_a_release_on_three_days_in_ten_is_found(signs):
    returns = bars(205)
    rng = np.random.default_rng(1)
    releases = returns.index[79 * (5 + np.sort(rng.choice(200, 60, replace=False))) + 54]
    returns[releases] += 12 * 5e-4 * SHAPE[54] * rng.choice(signs, 60)
    assert je.detect_jumps(returns, "lee_mykland").times.equals(releases)


@pytest.mark.parametrize("name", ["New York", "Sydney", "futures", "currencies"])
def test_the_time_of_day_is_the_markets_own_across_a_clock_change(name):
    returns = market_bars(name, 15)["return"]
    local = allowing(je.DataWarning, je.detect_jumps, returns, "lee_mykland")
    in_utc = allowing(je.DataWarning, je.detect_jumps, returns.tz_convert("UTC"), "lee_mykland")
    assert_allclose(in_utc.thresholds, local.thresholds)


def test_only_declared_hours_are_tested():
    returns = market_bars("extended hours", 15)["return"].tz_convert("UTC")
    returns[["2024-03-20 11:00Z", "2024-03-20 15:00Z"]] = 0.02
    hours = {"sessions": ("09:30", "16:00"), "tz": "America/New_York"}
    jumps = je.detect_jumps(returns, "lee_mykland", **hours)
    assert jumps.times.tolist() == [pd.Timestamp("2024-03-20 15:00Z")]
    assert jumps.sessions.iloc[-1].dt.strftime("%H:%M").tolist() == ["13:30", "20:00"]
    with pytest.raises(je.ParameterError, match="several bars on a day"):
        je.detect_jumps(je.datasets.sp500_returns(), **hours)
