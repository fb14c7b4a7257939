"""The number of periods in a year, and the clock that new data get."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jumpest as je

SIX_DAYS = "Mon Tue Wed Thu Fri Sat"
NORMAL = {"mu": 0.05, "sigma": 0.6}


def noise(index, size=0.002):
    return pd.Series(np.random.default_rng(0).normal(0, size, len(index)), index)


def bars(start, days, freq="h", **options):
    count = round(pd.Timedelta(days=days) / pd.Timedelta(pd.tseries.frequencies.to_offset(freq)))
    return pd.date_range(start, periods=count, freq=freq, **options)


def week_of(weekmask, periods, start="2020-01-01"):
    return pd.bdate_range(start, periods=periods, freq="C", weekmask=weekmask)


def sessions(index, start="09:31", end="16:00"):
    index = index[index.indexer_between_time(start, end)]
    return index[index.day_of_week < 5]


def currencies(index):
    """From Sunday 17:00 to Friday 17:00."""
    return index[(index + pd.Timedelta(hours=7)).day_of_week < 5]


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        # Weeks of six days have 365.25 * 6 / 7 days a year.
        (week_of(SIX_DAYS, 1000), 313),
        (week_of(SIX_DAYS, 25), 313),
        (week_of("Sun Mon Tue Wed Thu Fri", 400), 313),
        # A year of 365 days has 105,120 bars of five minutes, 8,760 of an hour and 1,251 of seven.
        (bars("2024-01-01", 5, "5min"), 105_120),
        (bars("2024-01-03 13:00", 1), 8760),
        (bars("2024-01-01", 5, "5min").delete([7, 500, 501]), 105_120),
        (bars("2024-03-29", 4, tz="Europe/Paris"), 8760),
        (bars("2024-01-01", 200, "7h"), 1251),
        # A session of 6.5 hours has 78 bars of five minutes.
        (sessions(bars("2024-01-01", 5, "5min")), 78 * 252),
        (sessions(bars("2024-01-04", 5, "5min")), 78 * 252),
        (currencies(bars("2024-01-01", 300)), 24 * 252),
        (pd.date_range("2000-01-01", periods=100, freq="4W"), 13),
        (pd.date_range("2000-01-01", periods=200, freq="SMS"), 24),
        (pd.bdate_range("2020-01-01", periods=30).delete(range(10, 15)), 252),
    ],
)
def test_the_periods_agree_with_the_elapsed_time(index, expected):
    assert je.Gaussian(noise(index)).periods_per_year == expected


@pytest.mark.parametrize(
    "index",
    [
        week_of(SIX_DAYS, 3000).delete(range(0, 3000, 17)),
        week_of(SIX_DAYS, 1500, "1947-01-01").append(pd.bdate_range("1951-10-17", periods=1300)),
    ],
    ids=["six days with holidays", "six days and then five"],
)
def test_a_calendar_with_no_customary_figure_is_counted(index):
    counted = (len(index) - 1) / ((index[-1] - index[0]).days / 365.25)
    assert je.Gaussian(noise(index)).periods_per_year == pytest.approx(counted, abs=1)


def test_a_hole_in_the_data_is_not_a_sparse_calendar():
    index = pd.bdate_range("2015-01-01", periods=1500).delete(range(400, 700))
    with pytest.warns(je.DataWarning, match="gap of") as caught:
        assert je.Gaussian(noise(index)).periods_per_year == 252
    assert len(caught) == 1


def test_days_without_trades_leave_the_annual_volatility_right():
    prices = np.exp(noise(pd.bdate_range("2000-01-03", periods=8000), 0.2 / 261**0.5).cumsum())
    returns = je.log_returns(prices[np.random.default_rng(1).random(8000) < 0.75])
    # Three quarters of 261 weekdays are about 196 returns a year.
    with pytest.warns(je.DataWarning, match="dates are missing.*periods_per_year=19.*=252"):
        model = je.Gaussian(returns)
    assert model.fit().params["sigma"] == pytest.approx(0.2, rel=0.025)


@pytest.fixture(scope="module")
def hourly():
    return je.Gaussian(noise(bars("2024-01-01", 91), 0.006)).fix(NORMAL)


def normal_risk(periods):
    mean = (NORMAL["mu"] - NORMAL["sigma"] ** 2 / 2) / periods
    return -stats.norm.ppf(0.01, mean, NORMAL["sigma"] / periods**0.5)


@given(skipped=st.integers(0, 200), count=st.integers(1, 400))
def test_new_data_of_the_same_bars_keep_the_clock(hourly, skipped, count):
    new = noise(bars("2024-04-01", 30)[skipped : skipped + count], 0.006)
    for result in hourly.apply(new), hourly.append(new):
        assert result.model.periods_per_year == 8760
        risk = result.forecast().value_at_risk(0.99).iloc[0, 0]
        assert risk == pytest.approx(normal_risk(8760), rel=1e-4)


def test_a_backtest_of_one_day_of_bars(hourly):
    frame = hourly.backtest(noise(bars("2024-04-01", 1), 0.006)).frame
    assert frame["value_at_risk"].tolist() == pytest.approx([normal_risk(8760)] * 24, rel=1e-4)


@given(first=st.integers(0, 2400), count=st.integers(1, 40))
def test_no_stretch_of_real_days_passes_for_other_bars(sample, first, count):
    result = je.Gaussian(sample[:30]).fix(NORMAL)
    with je._core._errors.collected():
        assert result.apply(sample[first : first + count]).model.periods_per_year == 252


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (bars("2024-04-01", 0.2, "5min"), 105_120),
        (bars("2024-04-01", 60, "D"), 365),
        (pd.date_range("2024-04-01", periods=5, freq="W"), 52),
    ],
)
def test_other_bars_get_their_own_clock(hourly, index, expected):
    assert hourly.apply(noise(index)).model.periods_per_year == expected
    with pytest.raises(je.DataError, match="times as long.*Use apply"):
        hourly.append(noise(index))


def test_apply_takes_the_periods_that_it_asks_for(hourly):
    few = noise(bars("2024-04-01", 5, "D"))
    # Seven hourly bars on each of 252 days make 1,764 periods a year.
    weekdays = noise(sessions(bars("2024-04-01", 60)))
    with pytest.raises(je.DataError, match="too few.*periods_per_year="):
        hourly.apply(few)
    assert hourly.apply(few, periods_per_year=365).model.periods_per_year == 365
    with pytest.warns(je.DataWarning, match="keep the model's 8760.*periods_per_year=1764"):
        assert hourly.apply(weekdays).model.periods_per_year == 8760
    assert hourly.apply(weekdays, periods_per_year=1764).model.periods_per_year == 1764


def test_a_stated_clock_on_other_bars_warns(sample):
    result = je.Gaussian(sample, periods_per_year=250).fix(NORMAL)
    with pytest.warns(je.DataWarning, match="7 times as long.*periods_per_year="):
        assert result.apply(sample.resample("W").sum()).model.periods_per_year == 250


@pytest.mark.parametrize(
    "start",
    [
        "2024-03-10",
        datetime.date(2024, 3, 10),
        datetime.datetime(2024, 3, 10),
        pd.Timestamp("2024-03-10"),
        np.datetime64("2024-03-10"),
        pd.Period("2024-03-10"),
        pd.Timestamp("2024-03-10 05:00", tz="UTC"),
        "2024-03-10T06:00+01:00",
    ],
    ids=repr,
)
def test_every_kind_of_start_on_a_zoned_index(start):
    result = je.Gaussian(noise(bars("2024-03-01", 260, tz="America/New_York"))).fix(NORMAL)
    first = result.forecast(start=start).variance.index[0]
    assert first == pd.Timestamp("2024-03-10", tz="America/New_York")


def test_a_start_whose_midnight_does_not_exist():
    index = bars("2018-11-01 03:00", 9, tz="UTC").tz_convert("America/Sao_Paulo")
    result = je.Gaussian(noise(index)).fix(NORMAL)
    assert str(result.forecast(start=datetime.date(2018, 11, 4)).mean.index[0].time()) == "01:00:00"


@pytest.mark.parametrize("convert", [lambda r: r, lambda r: r.to_period("D")])
def test_a_zoned_start_on_plain_dates(sample, convert):
    result = je.Gaussian(convert(sample)).fix(NORMAL)
    assert len(result.forecast(start=pd.Timestamp("2017-05-19", tz="Asia/Tokyo")).mean) == 2
