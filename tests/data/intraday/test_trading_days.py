"""Realised measures by trading day: days found from the breaks, and days that are declared."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import outside_file
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import MARKETS, market_bars, true_measures
from numpy.testing import assert_allclose

import jumpest as je

FAULTS = Path(__file__).parents[2] / "faults"
NEW_YORK = "America/New_York"
REGULAR = "09:30", "16:00"

pytestmark = pytest.mark.filterwarnings("ignore:.*bad tick")


def assert_true_measures(daily, frame):
    truth = true_measures(frame)
    assert daily.index.tolist() == truth.index.tolist()
    assert_allclose(daily[["return", "rv"]], truth, atol=1e-12)


def in_utc(frame):
    return frame["price"].tz_convert("UTC")


def hours_of(name):
    return [
        tuple(f"{int(hour % 24):02}:{int(hour % 1 * 60):02}" for hour in pair)
        for pair in MARKETS[name][1]
    ]


def coin(days=20, start="2024-03-01", freq="15min"):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=freq, tz="UTC")
    return pd.Series(np.exp(np.random.default_rng(0).normal(0, 1e-3, len(times)).cumsum()), times)


@pytest.mark.parametrize(
    ("name", "first", "last", "date", "ratio"),
    [
        # Each ratio is the file's last price of that trading day, over that of the day before.
        ("day_late", "2024-01-11", "2024-01-19", "2024-01-15", 98.77 / 99.07),
        ("sunday_24x5", "2025-02-03", "2025-02-18", "2025-02-10", 100.51 / 99.23),
        ("futures_dst", "2024-03-04", "2024-03-15", "2024-03-11", 96.46 / 95.67),
    ],
)
def test_files_that_the_reader_puts_in_utc(name, first, last, date, ratio):
    daily = je.realized_measures(je.read_prices(FAULTS / f"{name}.csv"))
    assert daily.index.tolist() == pd.bdate_range(first, last).tolist()
    assert daily["return"][date] == pytest.approx(np.log(ratio), abs=5e-7)


@pytest.mark.parametrize("name", MARKETS)
def test_days_are_found_in_utc_across_clock_changes(name):
    frame = market_bars(name, 15, "open")
    assert_true_measures(je.realized_measures(in_utc(frame)), frame)


@pytest.mark.parametrize("name", MARKETS)
def test_declared_hours_give_the_same_days(name):
    frame = market_bars(name, 15, "open", days=15)
    daily = je.realized_measures(in_utc(frame), sessions=hours_of(name), tz=MARKETS[name][0])
    assert_true_measures(daily, frame)


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.sampled_from(list(MARKETS)),
    st.sampled_from([5, 15]),
    st.sampled_from(["open", "close", "both"]),
    st.dates(datetime.date(2023, 1, 1), datetime.date(2024, 12, 31)),
    st.integers(15, 150),
    st.sampled_from(["UTC", "Europe/London", None]),
)
def test_days_do_not_depend_on_the_zone_or_the_label(name, minutes, label, start, days, zone):
    frame = market_bars(name, minutes, label, start, days)
    prices = frame["price"].tz_convert(zone) if zone else frame["price"].tz_localize(None)
    daily = je.realized_measures(prices)
    # A currency's first price may be the close of the day before.
    daily.iloc[0, 0] = np.nan
    assert_true_measures(daily, frame)


@pytest.mark.parametrize("name", ["currencies", "futures", "extended hours"])
@pytest.mark.parametrize("start", ["2024-03-04", "2024-10-28"])
def test_a_fortnight_of_hourly_bars_with_a_clock_change(name, start):
    frame = market_bars(name, 60, "open", start, days=10)
    assert_true_measures(je.realized_measures(in_utc(frame)), frame)


@pytest.mark.parametrize("name", ["New York", "Sydney", "Tokyo", "futures"])
@pytest.mark.parametrize("days", [1, 2])
def test_a_day_or_two(name, days):
    frame = market_bars(name, days=days)
    assert_true_measures(je.realized_measures(in_utc(frame)), frame)


def test_a_short_pause_is_found_in_four_days_with_a_clock_change():
    frame = market_bars("a short pause", 15, start="2024-11-01", days=4)
    assert_true_measures(je.realized_measures(in_utc(frame)), frame)


def test_a_currencys_missing_bar_between_two_days_is_no_night():
    frame = market_bars("currencies", 15)
    frame = frame.drop(frame["2024-03-13 17:15":"2024-03-13 17:15"].index)
    assert_true_measures(je.realized_measures(in_utc(frame)), frame)


def test_a_week_of_over_five_whole_days_has_no_weekend():
    prices = coin(28, "2024-01-08").tz_localize(None)
    hours = prices.index.day_of_week * 24 + prices.index.hour
    daily = je.realized_measures(prices[(hours < 4 * 24 + 23) | (hours >= 6 * 24 + 21)])
    assert daily.index.day_of_week.max() == 4
    assert daily["rv"].iloc[:-1].notna().all()


def test_holes_and_holidays_do_not_move_the_days():
    frame = market_bars("futures", 15)
    hole = frame["2024-03-13 02:00":"2024-03-13 07:00"].index
    frame = frame[frame["date"] != "2024-03-29"].drop(hole)
    assert_true_measures(je.realized_measures(in_utc(frame)), frame)


def test_thin_extended_hours():
    frame = market_bars("extended hours")
    thin = ~frame.index.isin(frame.between_time(*REGULAR).index)
    frame = frame[~thin | (np.random.default_rng(1).random(len(frame)) < 0.3)].copy()
    frame["night"] = ~frame["date"].duplicated()
    assert_true_measures(je.realized_measures(in_utc(frame)), frame)


def test_trades_at_irregular_times():
    frame = market_bars("Sydney", 1, days=30)
    rng = np.random.default_rng(0)
    frame = frame[rng.random(len(frame)) < 0.3].copy()
    frame.index -= pd.to_timedelta(rng.integers(0, 59_000, len(frame)), "ms")
    frame["night"] = ~frame["date"].duplicated()
    assert_true_measures(je.realized_measures(in_utc(frame)), frame)


def test_a_thinly_traded_coin_keeps_calendar_days():
    prices = coin(30)
    prices = prices[np.random.default_rng(0).random(len(prices)) < 0.6]
    closes = np.log(prices).resample("D", closed="right").last()
    daily = je.realized_measures(prices)
    assert_allclose(daily["return"]["2024-03-02":], closes.diff()["2024-03-02":"2024-03-30"])


@pytest.mark.parametrize(
    ("name", "close"), [("New York", "13:00"), ("London", "12:30"), ("Hong Kong", "12:00")]
)
def test_a_half_day_is_measured(name, close):
    frame = market_bars(name)
    frame = frame.drop(frame[f"2024-03-11 {close}:01" : "2024-03-11 23:00"].index)
    assert_true_measures(je.realized_measures(in_utc(frame)), frame)


@pytest.mark.parametrize("name", ["New York", "currencies", "futures"])
@pytest.mark.parametrize("left", ["start", "end", "ends", "scattered"])
def test_a_day_that_is_mostly_missing_is_not_a_calm_one(name, left):
    frame = market_bars(name)
    day = frame.index[frame["date"] == "2024-03-20"]
    share = np.linspace(0, 1, len(day))
    missing = {
        "start": share > 0.3,
        "end": share < 0.7,
        "ends": np.abs(share - 0.5) < 0.35,
        "scattered": np.random.default_rng(0).random(len(day)) < 0.8,
    }[left]
    with pytest.warns(je.DataWarning, match="NaN on 1 of 40 days.*2024-03-20"):
        daily = je.realized_measures(in_utc(frame.drop(day[missing])))
    assert daily.index[daily["rv"].isna()].tolist() == [pd.Timestamp("2024-03-20")]
    assert daily["return"].sum() == pytest.approx(true_measures(frame)["return"].sum())


def test_weeks_that_lack_most_of_the_declared_hours_are_not_calm():
    frame = market_bars("New York", 15, days=120)
    frame = frame.drop(frame["2024-04-01":"2024-05-10"].between_time("11:01", "16:00").index)
    with pytest.warns(je.DataWarning, match="NaN on 30 of 120 days.*2024-04-01"):
        daily = je.realized_measures(frame["price"], sessions=REGULAR)
    assert daily["rv"]["2024-04-01":"2024-05-10"].isna().all()


def test_sessions_that_hold_one_bar_warn():
    prices = market_bars("New York", 15)["price"]
    with pytest.warns(je.DataWarning, match="no day has 3 returns"):
        daily = je.realized_measures(prices, sessions=("09:30", "09:45"))
    assert daily["rv"].isna().all()


def test_a_coin_has_no_half_days():
    prices = coin()
    prices = prices.drop(prices["2024-03-10 15:00":"2024-03-11 00:00"].index)
    with pytest.warns(je.DataWarning, match="NaN on 1 of 20 days.*2024-03-10"):
        assert je.realized_measures(prices)["rv"].isna().sum() == 1


def test_a_declared_early_close_is_measured():
    frame = market_bars("New York")
    frame = frame.drop(frame["2024-03-20 11:01":"2024-03-20 23:00"].index)
    ends = frame.index.to_series().groupby(frame["date"]).agg(["min", "max"])
    ends["min"] -= pd.Timedelta("5min")
    assert_true_measures(je.realized_measures(in_utc(frame), sessions=ends), frame)


def test_a_change_of_hours_warns_unless_the_hours_are_declared():
    frame = market_bars("extended hours", 15, "both", days=60)
    regular = frame.between_time(*REGULAR)
    prices = pd.concat([regular[:"2024-04-05"], frame["2024-04-06":]])["price"]
    # Days of 6.5 and 16 hours each have one more bar of 15 minutes, which is stamped at the open.
    with pytest.warns(je.DataWarning, match="cover 6.75 hours a day.*and 16.2"):
        assert je.realized_measures(prices)["rv"].notna().all()
    daily = je.realized_measures(prices, sessions=REGULAR)
    assert daily.equals(je.realized_measures(regular["price"]))


@pytest.mark.parametrize("label", ["open", "close"])
@pytest.mark.parametrize("stated", [True, False])
def test_regular_hours_are_cut_from_extended_ones(label, stated):
    frame = market_bars("extended hours", label=label)
    ends = frame.shift(freq="5min") if label == "open" else frame
    inside = ends.between_time("09:35", "16:00")
    daily = je.realized_measures(
        in_utc(frame), sessions=REGULAR, tz=NEW_YORK, label=label if stated else None
    )
    assert_allclose(daily["rv"], (inside["return"] ** 2).groupby(inside["date"]).sum())
    assert_allclose(daily["return"], np.log(ends["price"].at_time("16:00")).diff())


@pytest.mark.parametrize("form", [list, pd.DataFrame, pd.IntervalIndex.from_tuples, iter])
@pytest.mark.parametrize("name", ["extended hours", "Tokyo", "currencies"])
def test_sessions_as_pairs_of_timestamps(form, name):
    frame = market_bars(name, 30, days=15)
    zone, hours = MARKETS[name]
    pairs = [
        tuple((date + pd.Timedelta(hours=h)).tz_localize(zone).tz_convert("UTC") for h in pair)
        for date in frame["date"].unique()
        for pair in hours
    ]
    assert_true_measures(je.realized_measures(in_utc(frame), sessions=form(pairs)), frame)


def test_fridays_evening_session_belongs_to_monday():
    prices = coin(28, "2024-01-08").tz_localize(None)
    prices = prices[prices.index.day_of_week < 5]
    sessions = [("21:00", "23:00"), (datetime.time(9), datetime.time(15))]
    daily = je.realized_measures(prices[:"2024-02-02 15:00"], sessions=sessions, label="close")
    assert daily.index.tolist() == pd.bdate_range("2024-01-08", "2024-02-02").tolist()
    assert_allclose(daily["return"], np.log(prices.at_time("15:00")).diff())
    logs = np.log(prices)
    evening = logs["2024-01-12 21:00":"2024-01-12 23:00"]
    day = logs["2024-01-15 09:00":][:25]
    assert daily["rv"]["2024-01-15"] == pytest.approx(
        (evening.diff() ** 2).sum() + (day.diff() ** 2).sum()
    )


@pytest.mark.parametrize("zone", ["UTC", NEW_YORK, "Asia/Tokyo"])
@pytest.mark.parametrize("label", ["open", "close"])
def test_a_coins_days_end_at_midnight_in_the_zone(zone, label):
    prices = coin()
    squares = np.log(prices).diff().tz_convert(zone) ** 2
    expected = squares.resample("D", closed="left" if label == "open" else "right").sum()
    daily = je.realized_measures(prices, tz=zone, label=label)
    assert_allclose(daily["rv"]["2024-03-02":"2024-03-19"], expected["2024-03-02":"2024-03-19"])


def test_a_coins_day_may_end_at_any_hour():
    prices = coin()
    daily = je.realized_measures(prices, sessions=("16:00", "16:00"), tz=NEW_YORK)
    closes = np.log(prices).tz_convert(NEW_YORK).at_time("16:00").tz_localize(None)
    assert_allclose(daily["return"][closes.index.normalize()][1:], closes.diff()[1:])


def test_periods_are_stamped_at_their_open_and_polars_is_read():
    prices = coin().tz_localize(None)
    expected = je.realized_measures(prices, label="open")
    assert_allclose(je.realized_measures(prices.to_period("15min")), expected)
    table = pl.DataFrame({"time": prices.index.to_numpy(), "close": prices.to_numpy()})
    assert_allclose(je.realized_measures(table, label="open"), expected)


def test_hours_in_the_wrong_zone_warn():
    with pytest.warns(je.DataWarning, match="read in UTC"):
        je.realized_measures(in_utc(market_bars("extended hours")), sessions=REGULAR)
    unmarked = in_utc(market_bars("New York")).tz_localize(None)
    with pytest.warns(je.DataWarning, match="fill only .*tz_localize"):
        je.realized_measures(unmarked, sessions=REGULAR, tz=NEW_YORK)


def test_days_that_fall_on_saturdays_warn():
    frame = market_bars("New York")
    prices = frame["price"].tz_convert("Asia/Tokyo")
    with pytest.warns(je.DataWarning, match="Tuesday to Saturday"):
        je.realized_measures(prices)
    assert_true_measures(je.realized_measures(prices, tz=NEW_YORK), frame)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"tz": "Nowhere/Land"}, je.ParameterError, "tz must be a time zone"),
        ({"tz": 5}, je.ParameterError, "tz must be a time zone"),
        ({"tz": NEW_YORK}, je.DataError, "clocks skip 2024-03-10 02:00"),
        ({"label": "left"}, je.ParameterError, "label must be one of 'open', 'close'"),
        ({"sessions": "09:30-16:00"}, je.DataError, "sessions must be pairs"),
        ({"sessions": (9.5, 16)}, je.DataError, "numbers such as 9.5"),
        ({"sessions": [("2020-01-01", "2020-01-02")]}, je.DataError, "hold 0 of the bars"),
        ({"sessions": [("09:00", "12:00"), ("11:00", "16:00")]}, je.DataError, "overlap"),
        ({"sessions": ("2024-03-04 09:00Z", "2024-03-04 16:00Z")}, je.DataError, "no time zone"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        je.realized_measures(coin().tz_localize(None), **options)


@pytest.mark.parametrize("name", ["currencies", "futures", "extended hours", "Sydney"])
def test_the_measures_are_a_models_input(name):
    daily = je.realized_measures(in_utc(market_bars(name, 30, days=120)))
    assert je.HestonHawkes(daily["return"], realized=daily).periods_per_year == 252


def test_a_coin_has_365_days_a_year():
    daily = je.realized_measures(coin(120))
    assert je.HestonHawkes(daily["return"], realized=daily).periods_per_year == 365


def test_spy_in_utc_and_with_its_hours_declared():
    prices = je.read_prices(outside_file("intraday", "SPY_5min.csv"))
    daily = je.realized_measures(prices)
    # This count is jumpest's own, pinned against changes.
    assert daily["rv"].count() == 256
    utc = prices.tz_localize(NEW_YORK).tz_convert("UTC")
    assert je.realized_measures(utc).equals(daily)
    assert je.realized_measures(utc, sessions=REGULAR, tz=NEW_YORK).equals(daily)
