"""Bars that were filled in, that change their length, or that seldom move."""

import numpy as np
import pandas as pd
import pytest
from cases import allowing, outside_file
from markets import market_bars, true_measures
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.data.intraday._bars import sampling_faults

METHODS = ["pot", "iterative", "lee_mykland"]

pytestmark = pytest.mark.filterwarnings("ignore:.*bad tick", "ignore:No jumps")


def returns_of(prices):
    return np.log(prices).diff().iloc[1:]


def with_jump(frame, time="2024-03-06 11:00"):
    return frame["price"] * np.where(frame.index >= time, 1.03, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("fill", ["ffill", "bfill", "interpolate"])
@pytest.mark.parametrize(
    ("name", "minutes"), [("New York", 15), ("futures", 60), ("Tokyo", 30), ("currencies", 60)]
)
def test_filled_closures_change_no_measure(name, minutes, fill):
    prices = market_bars(name, minutes)["price"].tz_convert("UTC")
    filled = getattr(prices.resample(f"{minutes}min").last(), fill)()
    with pytest.warns(je.DataWarning, match="seem to be filled in"):
        daily = je.realized_measures(filled)
    assert daily.equals(je.realized_measures(prices))
    remedy = prices.resample(f"{minutes}min").last().dropna()
    assert daily.equals(je.realized_measures(remedy))


@pytest.mark.parametrize("method", METHODS)
def test_filled_closures_change_no_jump(method):
    prices = with_jump(market_bars("New York", 15))
    filled = prices.resample("15min").last().ffill()
    with pytest.warns(je.DataWarning, match="first at 2024-02-26 16:15.*filled in"):
        jumps = je.detect_jumps(returns_of(filled), method)
    plain = je.detect_jumps(returns_of(prices), method)
    assert len(plain) > 0
    assert jumps.times.tolist() == plain.times.tolist()
    assert jumps.sessions.equals(plain.sessions)


def test_filled_closures_with_declared_hours():
    prices = market_bars("New York", 15)["price"]
    with pytest.warns(je.DataWarning, match="filled in"):
        daily = je.realized_measures(prices.resample("15min").ffill(), sessions=("09:30", "16:00"))
    assert daily.equals(je.realized_measures(prices))


def test_bars_filled_onto_a_finer_grid():
    prices = market_bars("New York", 15)["price"]
    with pytest.warns(je.DataWarning):
        daily = je.realized_measures(prices.resample("5min").ffill())
    assert_allclose(daily[["return", "rv"]], je.realized_measures(prices)[["return", "rv"]])


def test_a_jump_is_found_in_bars_filled_onto_a_finer_grid():
    prices = with_jump(market_bars("New York", 15)).resample("5min").ffill()
    with pytest.warns(je.DataWarning, match="filled in"):
        jumps = je.detect_jumps(returns_of(prices), "lee_mykland")
    assert jumps.times.tolist() == [pd.Timestamp("2024-03-06 11:00-05:00")]


def test_a_filled_outage_is_no_calm_day():
    prices = market_bars("currencies", 15)["price"].copy()
    prices["2024-03-13 00:00":"2024-03-13 16:00"] = np.nan
    daily = allowing(je.DataWarning, je.realized_measures, prices.ffill())
    assert daily.index[daily["rv"].isna()].tolist() == [pd.Timestamp("2024-03-13")]
    assert not len(
        allowing(je.DataWarning, je.detect_jumps, returns_of(prices.ffill()), "lee_mykland")
    )


def test_an_open_at_the_last_close_is_not_a_fill():
    frame = market_bars("New York", 15, "both")
    frame["price"] = np.exp(frame["return"].mask(frame["night"], 0.0).cumsum())
    assert_allclose(je.realized_measures(frame["price"])["rv"], true_measures(frame)["rv"])


def test_spy_filled_in():
    prices = je.read_prices(outside_file("intraday", "SPY_5min.csv"))
    filled = prices.resample("5min").last().ffill()
    plain = je.realized_measures(prices)
    daily = allowing(je.DataWarning, je.realized_measures, filled)
    assert_allclose(daily[["return", "rv"]], plain[["return", "rv"]], atol=1e-12)
    assert not sampling_faults(returns_of(prices))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("longer_first", [True, False])
def test_bars_of_both_lengths_are_tested(method, longer_first):
    frame = market_bars("New York", 5, "both", days=50)
    prices = with_jump(frame) * np.where(frame.index >= "2024-04-24 11:00", 1.03, 1.0)
    prices = prices[
        ((prices.index >= "2024-04-01") == longer_first) | (prices.index.minute % 30 == 0)
    ]
    lengths = "30 minutes to 5" if longer_first else "5 minutes to 30"
    with pytest.warns(je.DataWarning, match=f"from {lengths} minutes at 2024-04-01"):
        jumps = je.detect_jumps(returns_of(prices), method)
    assert jumps.flags[["2024-03-06 11:00-05:00", "2024-04-24 11:00-04:00"]].all()
    untested = jumps.thresholds["upper"]["2024-03-06":].isna()
    assert untested.equals(untested & (untested.index.strftime("%H:%M") == "09:30"))
    if method == "lee_mykland":
        assert len(jumps) == 2


@pytest.mark.parametrize("name", ["New York", "futures", "currencies"])
@pytest.mark.parametrize("label", ["open", "close"])
def test_measures_across_a_change_of_length(name, label):
    frame = market_bars(name, 5, label)
    frame = frame[(frame.index >= "2024-03-20 12:00") | (frame.index.minute == 0)].copy()
    frame["night"] = ~frame["date"].duplicated()
    if name == "currencies":
        frame["night"] &= frame["date"].dt.day_of_week == 0
    with pytest.warns(je.DataWarning, match="changes from 1 hour to 5 minutes"):
        daily = je.realized_measures(frame["price"].tz_convert("UTC"))
    assert_allclose(daily[["return", "rv"]], true_measures(frame), atol=1e-12)


@pytest.mark.parametrize(("start", "days"), [("2024-02-26", 60), ("2022-01-03", 595)])
def test_daily_bars_before_intraday_ones(start, days):
    frame = market_bars("New York", 15, start=start, days=days)
    closes = frame["price"].groupby(frame["date"]).last()
    prices = pd.concat([closes[:"2024-03-31"], frame["price"]["2024-04-01":].tz_localize(None)])
    with pytest.warns(je.DataWarning, match="from 1 day to 15 minutes"):
        daily = je.realized_measures(prices)
    assert_allclose(daily["return"], np.log(closes).diff()[1:])
    assert daily["rv"].first_valid_index() == pd.Timestamp("2024-04-01")


def seldom_moving(kind):
    frame = market_bars("New York")
    idle = np.random.default_rng(1).random(len(frame)) < 0.7
    if kind == "zeroed":
        return 100 * np.exp(frame["return"].mask(idle, 0.0).cumsum())
    if kind == "stale":
        return frame["price"].mask(idle).ffill().dropna()
    return (frame["price"] / 0.125).round() * 0.125


@pytest.mark.parametrize("kind", ["zeroed", "stale", "ticks"])
def test_mostly_zero_returns_warn_and_give_no_false_jumps(kind):
    prices = seldom_moving(kind)
    prices[prices.index >= "2024-03-20 12:00"] *= 1.03
    for method in METHODS:
        with pytest.warns(je.DataWarning, match="exactly zero"):
            je.detect_jumps(returns_of(prices), method)
    # Only this method bounds the chance of a false jump.
    with pytest.warns(je.DataWarning, match="exactly zero"):
        jumps = je.detect_jumps(returns_of(prices), "lee_mykland")
    assert jumps.times.tolist() == [pd.Timestamp("2024-03-20 12:00", tz="America/New_York")]
    # The bars cover 40 days, and no run of zeros splits a day's session.
    assert len(jumps.sessions) <= 40


@pytest.mark.parametrize("kind", ["zeroed", "stale", "ticks"])
def test_mostly_zero_returns_have_no_bipower_variation(kind):
    with pytest.warns(je.DataWarning, match="exactly zero.*lowers bv"):
        daily = je.realized_measures(seldom_moving(kind))
    assert daily["bv"].count() < 5
    assert daily["rv"].count() == 40
    assert je.HestonHawkes(daily["return"], realized=daily).periods_per_year == 252


def test_a_stale_open_does_not_put_the_night_into_the_day():
    daily = allowing(je.DataWarning, je.realized_measures, seldom_moving("stale"))
    ratio = daily["rv"].sum() / true_measures(market_bars("New York"))["rv"].sum()
    assert 0.7 < ratio < 1.1


@pytest.mark.parametrize("method", METHODS)
def test_daily_series_with_many_zeros_warn(sample, method):
    stale = sample.mask(np.arange(len(sample)) % 5 == 0, 0.0)
    with pytest.warns(je.DataWarning, match="of the 2,500 values are exactly zero"):
        je.detect_jumps(stale, method)


def test_the_faults_that_a_model_would_take_for_trading():
    prices = market_bars("New York")["price"]
    assert sampling_faults(returns_of(prices)) == []
    (message,) = sampling_faults(returns_of(prices.resample("5min").ffill()))
    assert "filled in" in message
    joined = prices[(prices.index >= "2024-04-01") | (prices.index.minute % 15 == 0)]
    (message,) = sampling_faults(returns_of(joined))
    assert "from 15 minutes to 5 minutes at 2024-04-01" in message


def test_a_model_warns_of_flawed_bars_and_the_remedy_ends_that():
    prices = market_bars("New York")["price"]
    joined = prices[(prices.index >= "2024-04-01") | (prices.index.minute % 15 == 0)]
    returns = returns_of(joined)
    within_days = returns[returns.index.to_series().diff() < pd.Timedelta("1h")]
    # A year has 252 days of 78 five-minute bars.
    with pytest.warns(je.DataWarning, match="from 15 minutes to 5 minutes") as caught:
        je.Gaussian(within_days, periods_per_year=19_656)
    assert len(caught) == 1
    je.Gaussian(within_days["2024-04-02":], periods_per_year=19_656)
