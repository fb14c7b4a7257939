"""The variance that a bar gives, and what becomes of bars that are flawed."""

import math

import numpy as np
import pandas as pd
import pytest

import jumpest as je
from jumpest.data.returns._bars import checked_ranges

SIGMA = 0.01


def brownian_bars(count, steps, night=0.4):
    rng = np.random.default_rng(1)
    moves = rng.normal(0, SIGMA / math.sqrt(steps), (count, steps + 1))
    moves[:, 0] = rng.normal(0, night * SIGMA, count)
    path = 100 * np.exp(moves.cumsum().reshape(moves.shape))
    prices = {"open": path[:, 0], "high": path.max(1), "low": path.min(1), "close": path[:, -1]}
    return pd.DataFrame(prices, pd.bdate_range("2010-01-04", periods=count))


def returns_of(bars):
    return np.log(bars["close"]).diff().iloc[1:]


BARS = brownian_bars(300, 100)
RETURNS = returns_of(BARS)
CLEAN = checked_ranges(BARS, RETURNS)
DAY = BARS.index[100]


def reported(bars, returns, message):
    with pytest.warns(je.DataWarning, match=message) as caught:
        ranges = checked_ranges(bars, returns)
    assert len(caught) == 1
    assert ranges.index.equals(returns.index) and (ranges.dropna() > 0).all()
    return ranges


def test_one_bar_by_hand():
    bar = np.exp(pd.DataFrame({"open": 0, "high": 0.03, "low": -0.01, "close": 0.02}, [DAY]))
    # 0.511 * 16 - 0.019 * (4 + 6) - 0.383 * 4 = 6.454
    assert checked_ranges(bar, RETURNS[[DAY]]).item() == pytest.approx(6.454e-4)


def test_each_estimate_has_the_variance_of_a_brownian_motion():
    bars = brownian_bars(2000, 2000)
    returns = returns_of(bars)
    # Steps of 1 / 2000 miss about 4% of the variance, and the sampling error is 1.5%.
    expected = pytest.approx(0.96 * SIGMA**2, rel=0.04)
    assert checked_ranges(bars, returns).mean() == expected
    assert reported(bars.drop(columns="open"), returns, "Parkinson").mean() == expected
    with pytest.warns(je.DataWarning, match="stale opens|Parkinson"):
        assert checked_ranges(bars.assign(open=bars["close"].shift()), returns).mean() == expected


@pytest.mark.parametrize(
    "form",
    [
        lambda bars: bars.rename(columns=str.upper).assign(Volume=3),
        lambda bars: bars.rename(columns=str.title).assign(**{"Adj Close": bars["close"] / 2}),
        lambda bars: bars.add_prefix("adj_"),
        lambda bars: pd.concat({"LOW": bars}, axis=1).swaplevel(axis=1),
        lambda bars: bars.tz_localize("Asia/Tokyo").shift(15, "h"),
        lambda bars: bars.to_period("D"),
        lambda bars: bars.rename_axis("Date").reset_index().astype({"Date": str}),
        lambda bars: bars.to_numpy()[1:],
        lambda bars: pytest.importorskip("polars").from_pandas(bars.reset_index()),
    ],
)
def test_forms(form):
    pd.testing.assert_series_equal(checked_ranges(form(BARS), RETURNS), CLEAN)


def test_undated_and_intraday_bars():
    undated = BARS.reset_index(drop=True)
    np.testing.assert_array_equal(checked_ranges(undated, returns_of(undated)), CLEAN)
    hourly = BARS.set_axis(pd.date_range("2020-01-01", periods=300, freq="h", tz="UTC"))
    returns = returns_of(hourly).tz_convert("Asia/Tokyo")
    np.testing.assert_array_equal(checked_ranges(hourly, returns), CLEAN)
    assert checked_ranges(hourly, returns[-1:]).item() == CLEAN.iloc[-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda bar: bar * np.nan, "no high, low or close"),
        (lambda bar: bar * [1, 1, 0, 1], "not positive"),
        (lambda bar: bar * [1, np.inf, 1, 1], "not positive"),
        (lambda bar: bar.to_numpy()[[0, 2, 1, 3]], "high below the low"),
        (lambda bar: bar["close"], "is flat"),
        (lambda bar: bar * [1.1, 1.1, 1.1, 1], "close outside"),
    ],
)
def test_a_flawed_bar_is_missing(change, message):
    bars = BARS.copy()
    bars.loc[DAY] = change(bars.loc[DAY])
    ranges = reported(bars, RETURNS, f"{message}.* in 1 of 299 periods, first at {DAY.date()}")
    pd.testing.assert_series_equal(ranges, CLEAN.mask(CLEAN.index == DAY))
    assert reported(bars.loc[[DAY]], RETURNS[[DAY]], message).isna().all()


def test_gaps():
    assert reported(BARS.drop(DAY), RETURNS, "no high").dropna().equals(CLEAN.drop(DAY))
    assert reported(BARS[:0], RETURNS[-1:], "no high").isna().all()
    filled = BARS.drop(DAY).reindex(BARS.index).ffill()
    assert np.isnan(reported(filled, returns_of(filled), "repeats")[DAY])


def test_false_opens_and_bad_prices():
    bars = BARS.copy()
    bars.loc[DAY, "open"] *= 1.1
    parkinson = np.log(BARS["high"] / BARS["low"]) ** 2 / math.log(16)
    assert reported(bars, RETURNS, "Parkinson")[DAY] == pytest.approx(parkinson[DAY])
    copied = reported(BARS.assign(open=BARS["close"]), RETURNS, "copy of a close")
    np.testing.assert_allclose(copied[DAY:], parkinson[DAY:])
    bars.loc[DAY] = BARS.loc[DAY] * [1, 1, 0.1, 1]
    assert reported(bars, RETURNS, "bad price").notna().all()


def test_opens_at_the_close_before_are_stale_only_across_breaks():
    bars = brownian_bars(300, 100, night=0)
    assert reported(bars, returns_of(bars), "stale opens.* 299 of 299").notna().all()
    coin = bars.set_axis(pd.date_range("2020-01-01", periods=300))
    assert checked_ranges(coin, returns_of(coin)).notna().all()


def test_dividends_and_splits():
    adjusted = RETURNS + 0.015 * (np.arange(299) % 21 == 0)
    assert checked_ranges(BARS, adjusted).equals(CLEAN)
    assert reported(BARS, adjusted[21:22], "Unless a dividend").item() == CLEAN.iloc[21]
    unsplit = BARS.mul(np.where(BARS.index < DAY, 2, 1), axis=0)
    assert reported(unsplit, RETURNS, "more than dividends").isna().sum() == 1
    assert checked_ranges(unsplit.assign(adj_close=BARS["close"]), RETURNS).notna().all()


WEEKLY = BARS.resample("W-FRI").agg({"open": "first", "high": "max", "low": "min", "close": "last"})


@pytest.mark.parametrize(
    ("bars", "returns", "message"),
    [
        (BARS.shift(1), RETURNS, r"late.*bars.shift\(-1\)"),
        (BARS.shift(-1), RETURNS, r"early.*bars.shift\(1\)"),
        (BARS[::-1].set_axis(BARS.index), RETURNS, "same asset"),
        (WEEKLY, RETURNS, "one row for every 5 returns"),
        (BARS, returns_of(WEEKLY), "resample"),
        (BARS.assign(close=0.97 * BARS["close"]), RETURNS, "not adjusted alike"),
        (BARS.rename(columns={"high": "low", "low": "high"}), RETURNS, "swapped"),
        (BARS.shift(1000, "D"), RETURNS, "No range is left"),
        (BARS[["open", "close"]], RETURNS, "no column named high or low"),
        (pd.concat({"A": BARS, "B": BARS}, axis=1), RETURNS, "one asset"),
        (BARS.reset_index(drop=True), RETURNS, "Only one"),
        (BARS.to_numpy(), RETURNS, "no dates"),
        (BARS[::-1], RETURNS, "sort_index"),
        ("bars.csv", RETURNS, "read_bars"),
    ],
)
def test_refusals(bars, returns, message):
    with pytest.raises(je.DataError, match=message):
        checked_ranges(bars, returns)


def test_no_value_depends_on_later_data():
    bars = BARS.copy()
    bars.iloc[100:130] = BARS.shift().iloc[100:130]
    bars.iloc[150:170, 0] = bars.iloc[150:170, 3]
    with pytest.warns(je.DataWarning):
        whole = checked_ranges(bars, RETURNS)
        for last in *range(99, 105), 131, 152, 155:
            assert checked_ranges(bars[: last + 1], RETURNS[:last]).equals(whole[:last])
    assert whole.iloc[105:128].isna().mean() > 0.8
