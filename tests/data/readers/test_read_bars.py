"""`read_bars` finds the four prices under their vendors' headers, and adjusts them alike."""

import numpy as np
import pandas as pd
import pytest
from cases import outside_file

import jumpest as je
from jumpest.data.readers._bulk import MIN_BULK_LINES


def some_bars(count=40, freq="B"):
    rng = np.random.default_rng(0)
    path = 500 * np.exp(rng.normal(0, 0.002, 10 * count).cumsum()).reshape(count, 10).round(4)
    prices = {"open": path[:, 0], "high": path.max(1), "low": path.min(1), "close": path[:, -1]}
    return pd.DataFrame(prices, pd.date_range("2021-01-04", periods=count, freq=freq, name="date"))


BARS = some_bars().round(2)
FACTOR = np.where(np.arange(len(BARS)) < 25, 0.49, 1.0)
ADJUSTED = BARS.mul(FACTOR, axis=0)


@pytest.fixture
def saved(tmp_path):
    def save(frame, **options):
        frame.to_csv(tmp_path / "bars.csv", **options)
        return tmp_path / "bars.csv"

    return save


def assert_same(bars, expected):
    assert list(bars) == ["open", "high", "low", "close"]
    assert list(bars.index) == list(expected.index)
    np.testing.assert_allclose(bars, expected, rtol=1e-12)


@pytest.mark.parametrize(
    "headers",
    [
        "Open,High,Low,Close/Last",
        "Open,High,Low,Price",
        "<OPEN>,<HIGH>,<LOW>,<CLOSE>",
        "PX_OPEN,PX_HIGH,PX_LOW,PX_LAST",
        "1. open,2. high,3. low,4. close",
        "Open Price,High Price,Low Price,Close Price",
        "SPY.Open,SPY.High,SPY.Low,SPY.Close",
        "OPENPRC,ASKHI,BIDLO,PRC",
        "Otwarcie,Najwyzszy,Najnizszy,Zamkniecie",
        "Eröffnungskurs,Tageshoch,Tagestief,Schlusskurs",
        "Ouv.,Plus Haut,Plus Bas,Dernier",
        "Apertura,Máximo,Mínimo,Último",
        "Abertura,Máxima,Mínima,Fechamento",
        "Açılış,Yüksek,Düşük,Şimdi",
        "Откр.,Макс.,Мин.,Цена",
        "开盘价,最高价,最低价,收盘价",
        "始値,高値,安値,終値",
        "시가,고가,저가,종가",
    ],
)
def test_headers(saved, headers):
    frame = BARS.set_axis(headers.split(","), axis=1).iloc[::-1, [3, 2, 0, 1]]
    for decoy in "Open Interest", "52 Week High", "52W L", "High-Low", "Prev Low", "Volume":
        frame[decoy] = 7
    assert_same(je.read_bars(saved(frame)), BARS)


def test_an_adjusted_close_adjusts_the_others(saved):
    path = saved(BARS.assign(**{"Adj Close": ADJUSTED["close"]}), sep=";", decimal=",")
    bars = je.read_bars(path)
    assert_same(bars, ADJUSTED)
    assert bars["close"].equals(je.read_prices(path))
    assert (bars["close"] <= bars["high"]).all() and (bars["close"] >= bars["low"]).all()
    assert "High: 'high' times 'Adj Close' over 'close'" in bars.attrs["reading"]
    assert_same(je.read_bars(path, "close"), BARS)


def test_four_adjusted_columns_are_used_as_they_are(saved):
    rounded = ADJUSTED.round(1)
    path = saved(BARS.join(rounded.rename(columns=lambda name: f"adj{name.title()}")))
    assert_same(je.read_bars(path), rounded)
    assert_same(je.read_bars(path, "close"), BARS)


def test_an_adjusted_close_alone(saved):
    frame = BARS.drop(columns="close").assign(adj_close=ADJUSTED["close"])
    with pytest.raises(je.DataError, match="25 of 40 bars, first at 2021-01-04.*adjusted alike"):
        je.read_bars(saved(frame))
    with pytest.warns(je.DataWarning, match="outside the range in 3 bars"):
        je.read_bars(saved(frame[22:]))


def test_several_assets(saved):
    wide = pd.concat({"AAPL": BARS, "LOW": 2 * BARS}, axis=1).swaplevel(axis=1).sort_index(axis=1)
    path = saved(wide.rename_axis(columns=["Price", "Ticker"]))
    assert_same(je.read_bars(path, symbol="AAPL"), BARS)
    assert_same(je.read_bars(path, "close LOW"), 2 * BARS)
    long = pd.concat([BARS.assign(ticker="A"), (2 * BARS).assign(ticker="B")])
    assert_same(je.read_bars(saved(long), symbol="B"), 2 * BARS)
    sides = BARS.add_prefix("Bid ").join((BARS + 1).add_prefix("Ask "))
    assert_same(je.read_bars(saved(sides), "Ask close"), BARS + 1)


def test_no_header(saved):
    assert_same(je.read_bars(saved(BARS.assign(volume=12), header=False)), BARS)
    for order in ["low", "high", "open", "close"], ["close", "high", "low", "open"]:
        path = saved(BARS[order], header=False)
        with pytest.raises(je.DataError, match="high="):
            je.read_bars(path)
        numbers = {name: order.index(name) + 2 for name in order}
        assert_same(je.read_bars(path, numbers.pop("close"), **numbers), BARS)


def test_columns_that_are_absent_or_unknown(saved):
    with pytest.raises(je.DataError, match="no highs and no lows.*read_prices"):
        je.read_bars(saved(BARS[["open", "close"]]))
    with pytest.raises(je.DataError, match="gives no lows"):
        je.read_bars(saved(BARS.assign(low=0)))
    assert_same(je.read_bars(saved(BARS.drop(columns="open"))), BARS.assign(open=np.nan))
    path = saved(BARS.rename(columns={"high": "top"}))
    assert_same(je.read_bars(path, high="top"), BARS)
    with pytest.raises(je.DataError, match="high=9 must be one of"):
        je.read_bars(path, high=9)
    with pytest.raises(je.DataError, match="two prices"):
        je.read_bars(path, high="close")


def test_duplicates_that_differ_only_in_the_high(saved):
    path = saved(pd.concat([BARS, BARS[-1:].assign(high=999.0)]))
    with pytest.raises(je.DataError, match="Lines 41 and 42 disagree on 'high'"):
        je.read_bars(path)
    assert_same(je.read_bars(path, duplicates="first"), BARS)
    assert je.read_bars(path, duplicates="last")["high"].iloc[-1] == 999


def test_a_download_that_stops_inside_the_low(saved):
    path = saved(BARS[["close", "open", "high", "low"]], float_format="%.2f")
    path.write_text(path.read_text().rstrip()[:-4])
    with pytest.warns(je.DataWarning, match="Line 41 is cut short"):
        assert np.isnan(je.read_bars(path)["low"].iloc[-1])


def test_a_long_file(saved):
    bars = some_bars(MIN_BULK_LINES + 100, "min").round(2)
    assert_same(je.read_bars(saved(bars.assign(adj_close=bars["close"] / 2))), bars / 2)


@pytest.mark.parametrize("name", ["nasdaq_goog", "yfinance_gspc", "investing_es_ibex"])
def test_downloads(name):
    path = outside_file("price-files", f"{name}.csv")
    bars = je.read_bars(path)
    assert bars["close"].equals(je.read_prices(path))
    assert bars["open"].between(bars["low"], bars["high"]).all()
