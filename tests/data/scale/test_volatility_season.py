"""`seasonality=` on returns: weekdays, the time of day and breaks."""

import numpy as np
import pandas as pd
import pytest
from cases import allowing
from scale_cases import calendar_returns

import jumpest as je

DAILY, _ = calendar_returns(multiplier=1.0)


def sessions(days=120, bars=27, zone=None):
    """Returns with a U shape through the day and a large one overnight, and their true scale."""
    opens = pd.bdate_range("2024-01-08", periods=days) + pd.Timedelta("9h30min")
    stamps = np.add.outer(opens.values, np.arange(bars) * np.timedelta64(15, "m")).ravel()
    shape = 1 + 4 * (np.linspace(0, 1, bars) - 0.55) ** 2
    shape[0] = 8.0
    scale = pd.Series(np.tile(shape, days), pd.DatetimeIndex(stamps).tz_localize(zone))
    return scale * np.random.default_rng(0).normal(0, 0.001, len(scale)), scale


def test_weekdays_are_the_log_ratios_of_their_root_mean_squares():
    returns, _ = calendar_returns(1400, multiplier=1.0, freq="D")
    returns *= np.where(returns.index.day_of_week >= 5, 0.6, 1.0)
    result = je.Gaussian(returns, seasonality="week").fit()
    sizes = np.sqrt((returns**2).groupby(returns.index.day_of_week).mean())
    weekdays = ["tue", "wed", "thu", "fri", "sat", "sun"]
    assert list(result.params.index[2:]) == weekdays
    assert result.params[weekdays].to_numpy() == pytest.approx(
        np.log(sizes[1:] / sizes[0]), abs=0.01
    )
    assert result.bse[weekdays].to_numpy() == pytest.approx(np.sqrt(1 / 200), rel=0.02)
    # The sample ends on a Sunday.
    deviations = np.sqrt(result.forecast(7).variance.iloc[0].to_numpy())
    assert deviations == pytest.approx(sizes, rel=0.015)


@pytest.mark.parametrize("bars", [27, 7])
def test_the_time_of_day_and_the_night_are_recovered(bars):
    returns, scale = sessions(bars=bars)
    result = je.Gaussian(returns, seasonality="day").fit()
    errors = np.log(result.scale["season"] / scale)
    # With a dummy for each bar, 120 days give each an error of 1 / sqrt(2 * 120).
    assert errors.std() < 1.5 / np.sqrt(2 * 120)
    assert abs(result.tvalues["break_length"]) < 3
    variance = result.forecast(bars + 1).variance.iloc[0]
    assert set(variance.nlargest(2).index) == {1, bars + 1}


def test_without_a_season_the_warning_of_nights_names_it():
    with pytest.warns(je.DataWarning, match="Pass seasonality='day'"):
        je.Gaussian(sessions()[0])


def test_the_day_after_a_holiday_has_its_own_effect():
    returns = je.datasets.sp500_returns("2010", "2017-01-13")
    result = je.Gaussian(returns, seasonality="week").fix([0.0, 0.2, 0.5, 0, 0, 0, 0])
    after_holidays = result.scale.index[result.scale["season"] > 1]
    assert after_holidays[-3:].strftime("%F").tolist() == ["2016-11-25", "2016-12-27", "2017-01-03"]
    # The next return is that of the Tuesday after Martin Luther King Day.
    first, second = result.forecast(2).variance.iloc[0]
    assert first / second == pytest.approx(np.e)


def test_other_cycles():
    hourly, _ = calendar_returns(2400, multiplier=1.0, freq="h")
    hourly *= np.where(hourly.index.hour % 8 == 0, 0.3, 0.1)
    for returns, cycle in (hourly, "8h"), (hourly.to_numpy(), 8):
        season = je.Gaussian(returns, seasonality=cycle).fit().scale["season"].to_numpy()
        assert season[0] / season[1:8].mean() == pytest.approx(3, rel=0.1)


def test_labels_that_ignore_daylight_saving_are_doubted():
    returns, _ = sessions(zone="America/New_York")
    with pytest.warns(je.DataWarning, match="daylight saving"):
        je.Gaussian(returns.tz_convert("UTC"), seasonality="day")
    result = je.Gaussian(returns, seasonality="day").fit()
    with pytest.raises(je.DataError, match="time zone"):
        result.apply(returns.tz_convert("UTC"))


@pytest.mark.parametrize(
    ("returns", "cycle", "message"),
    [
        (DAILY, "day", "Use seasonality='week'"),
        (DAILY, True, "must be 'day', 'week'"),
        (DAILY, 5, "must be 'day', 'week'"),
        (DAILY, "month", "must be 'day', 'week'"),
        (DAILY.to_numpy(), "week", "such as seasonality=5"),
        (DAILY.resample("W").sum(), "week", "bars of a day or less"),
        (sessions(days=8)[0], "week", "too few to show a pattern"),
    ],
)
def test_refusals(returns, cycle, message):
    with pytest.raises((je.ParameterError, je.DataError), match=message):
        je.Gaussian(returns, seasonality=cycle)


def test_bars_of_another_length_are_refused():
    result = je.Gaussian(DAILY, seasonality="week").fit()
    with pytest.raises(je.DataError, match="do not hold for them"):
        result.apply(DAILY.resample("W").sum())


def test_a_gap_unlike_any_in_the_fit_gets_a_scale_between_a_bars_and_a_nights():
    returns, _ = sessions()
    result = je.Gaussian(returns[:-27], seasonality="day").fit()
    last_day = returns[-27:].drop(returns.index[-20:-15])
    season = allowing(je.DataWarning, result.append, last_day).scale["season"]
    assert season.iloc[-16] < season.iloc[-15] < season.iloc[-22]
    assert result.params["after_break"] == pytest.approx(np.log(8 / 1.35), abs=0.2)
